"""Under published_only no report uses or mentions an extension. Otherwise each one is marked."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from designs import draw, weak_draw, words
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import ROBUST, by, lags

from weakiv import LPIV, WeakIVModel, WeakIVWarning, compare, from_estimates

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
PUBLISHED = {"published_only": True}
MARK = "not peer reviewed"
MENTIONS = re.compile(
    r"\(\*\)|\N{DAGGER}|extension|LATE|null-imposed|\"score\"|guard|"
    r"simulated\b(?! tables)|sup-t|AR\(1\)"
)
COVARIANCES = [
    {},
    {"cov_type": "unadjusted"},
    {"cov_type": "kronecker"},
    ROBUST,
    by(np.arange(150) % 9),
    by(np.arange(150) % 50),
    by(np.arange(150) % 30, np.arange(150) // 5),
    lags(3),
]
DESIGNS = st.tuples(
    st.integers(0, 999), st.integers(1, 2), st.integers(0, 2), st.sampled_from(COVARIANCES)
)


def fit(design, **options):
    seed, m, extra, covariance = design
    sample = draw(seed, m=m, k=m + extra, strength=1 + seed % 7, invalid=4 * (seed % 5 == 0))
    if seed % 3 == 0:
        sample.y[:] = np.exp(sample.y)
    return sample.model().fit(**covariance, **options)


def reports(res):
    axes = res.plot(method="auto")
    figure = " ".join(text.get_text() for text in axes.figure.findobj(plt.Text))
    plt.close("all")
    return [
        words(res.summary()),
        words(res.summary(brief=True)),
        res.write_up(),
        words(compare([res])),
        words(compare([res], method="auto", notes="Our own note.")),
        " ".join(res.recommendation().caveats),
        " ".join(figure.split()),
    ]


def is_in_the_literature(res, found):
    """By the table in docs/reference/extensions.md, from the public record alone."""
    refit = res.model.fit(**found.options)
    has_nuisance = res.n_endog > 1
    is_corrected = refit.small_sample != "none"
    has_independent_groups = refit.cov_type != "kernel" and len(refit.n_clusters) < 2
    if found.method == "late" or refit.critical_values == "conditional":
        return False
    if is_corrected and not (has_independent_groups and found.method == "ar"):
        return False
    if is_corrected and has_nuisance and refit.critical_values != "projection":
        return False
    named = res.model.fit(**{**found.options, "small_sample": refit.small_sample})
    unguarded = named.conf_set(method=found.method).intervals
    shown = found.conf_set.intervals
    return len(unguarded) == len(shown) and np.allclose(unguarded, shown, rtol=1e-7)


@settings(max_examples=30)
@given(DESIGNS)
def test_no_report_uses_or_mentions_an_extension(design):
    res = fit(design, **PUBLISHED)
    assert is_in_the_literature(res, res.recommendation())
    assert not res.recommendation().beside
    assert [found for text in reports(res) for found in MENTIONS.findall(text)] == []


@settings(max_examples=30)
@given(DESIGNS)
def test_otherwise_no_extension_is_used_unmarked(design):
    res = fit(design)
    if not is_in_the_literature(res, res.recommendation()):
        assert all(MARK in text for text in reports(res))
        assert "published_only=True" in words(res.summary(brief=True))


@pytest.mark.parametrize(
    ("design", "options", "usual", "published"),
    [
        ({"m": 2}, ROBUST, ("ar", "conditional", "none"), ("ar", "projection", "none")),
        ({"k": 30}, ROBUST, ("late", "projection", "cr2"), ("jackknife", "projection", "cr2")),
        (
            {"invalid": 20, "strength": 20},
            ROBUST,
            ("late", "projection", "none"),
            ("clr", "projection", "none"),
        ),
        ({"n": 200}, ROBUST, ("clr", "projection", "cr2"), ("ar", "projection", "cr2")),
        ({"n": 200}, lags(2), ("clr", "projection", "cr2"), ("clr", "projection", "none")),
    ],
)
def test_what_replaces_each_extension(design, options, usual, published):
    model = draw(1, **{"n": 3000, "m": 1, "k": 3} | design).model()
    for changes, expected in (({}, usual), (PUBLISHED, published)):
        found = model.fit(**options, **changes).recommendation()
        refit = model.fit(**found.options)
        assert (found.method, refit.critical_values, refit.small_sample) == expected
        assert refit.conf_set(method=found.method) == found.conf_set
    assert ("model is rejected" in " ".join(found.caveats)) == ("invalid" in design)
    assert found.estimator == ("UJIVE" if "k" in design else "TSLS")


def test_a_correction_of_ours_gives_way_to_the_asymptotic_test_and_a_warning():
    model = draw(0, m=1, k=2).model()
    with pytest.warns(WeakIVWarning, match="asymptotic 5% test may reject"):
        res = model.fit(**lags(3), **PUBLISHED)
    assert res.conf_set() == model.fit(**lags(3), small_sample="none").conf_set()
    assert "may over-reject" in res.write_up()


def test_a_guard_gives_way_to_a_warning():
    sample = draw(0, n=3000, m=1, k=1)
    sample.y[:] = np.arange(3000) < 3
    with pytest.warns(WeakIVWarning, match="very skewed.*may over-reject"):
        res = sample.model().fit(**ROBUST, **PUBLISHED)
    assert res.ar.pval == sample.model().fit(**ROBUST, small_sample=res.small_sample).ar.pval
    assert res.ar.pval < sample.model().fit(**ROBUST).ar.pval


def test_a_call_that_names_an_extension_gives_it_marked():
    model = weak_draw(0, m=1).model()
    res = model.fit(**ROBUST, **PUBLISHED)
    assert res.conf_set(method="late") == model.fit(**ROBUST).conf_set(method="late")
    assert MARK in res.write_up(method="late")
    named = model.fit(**ROBUST, small_sample="score", **PUBLISHED)
    assert named.small_sample == "score" and MARK not in named.write_up()


@pytest.mark.parametrize("cov_type", ["robust", "kernel"])
@pytest.mark.parametrize("state", [None, "s"])
def test_local_projections(cov_type, state):
    frame = draw(0, n=300, m=1, k=1).frame().assign(s=lambda d: d.index // 25 % 2)
    model = LPIV(frame, "y", "x1", "z1", horizons=range(3), state=state)
    res, usual = model.fit(cov_type=cov_type, **PUBLISHED), model.fit(cov_type=cov_type)
    assert not MENTIONS.findall(words(res.summary()) + res.write_up())
    assert MARK in words(usual.summary()) and MARK in usual.write_up()
    which = {} if state is None else {"state": 0}
    at_impact = res.at(0, **which).conf_set(alpha=0.05 / 3)
    assert res.band(**which).band.iloc[0] == at_impact


def test_estimates_from_elsewhere():
    rng = np.random.default_rng(0)
    given = rng.normal(size=3), rng.normal(size=(3, 2))
    res = from_estimates(*given, cov=0.1 * np.eye(9), **PUBLISHED)
    assert res.conf_set(method="auto") == res.conf_set()
    assert not MENTIONS.findall(words(res.summary()))
    assert MARK in from_estimates(*given, cov=0.1 * np.eye(9)).write_up()


def test_the_option_is_checked():
    with pytest.raises(ValueError, match="published_only must be True or False"):
        WeakIVModel(*draw(0).arrays).fit(published_only="yes")
