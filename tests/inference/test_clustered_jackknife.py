"""The jackknife with clusters left out, against reference values and n by n matrices."""

import pickle

import direct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from designs import assert_inverts, assert_reference, assert_same_set, words
from hypothesis import given
from hypothesis import strategies as st
from studies import by, load, published

from weakiv import NotAvailableError, WeakIVModel, WeakIVWarning, compare

pytestmark = pytest.mark.filterwarnings(
    "ignore:Dropped collinear",
    "ignore:.*singletons",
    "ignore:In one direction",
    "ignore:.*instruments rests? ",
)
EXAMINERS = "log_applications ~ 1 | cell | approved ~ C(examiner)"
CARD = (
    "lwage ~ 1 + exper + expersq + black + smsa + C(region) + "
    "[educ ~ nearc2:C(region) + nearc4:C(region)]"
)


def patents(rows):
    return load("patent_examiners.csv.gz").query(rows).assign(row=lambda d: d.index)


def card():
    return load("card").assign(row=lambda d: d.index, ten=lambda d: d.index // 10)


@pytest.mark.filterwarnings("ignore:The jackknife and UJIVE drop")
@pytest.mark.parametrize(
    ("formula", "data", "clusters", "expected"),
    [
        (
            EXAMINERS,
            lambda: patents("art_unit <= 1614"),
            "examiner^year",
            "33 1.686933 -.705496 .747815 -inf 5.314535 32.072572 inf",
        ),
        (
            EXAMINERS,
            lambda: patents("index < 1000"),
            "row",
            "185 .924497 1.411269 .083506 -inf -4.953767 -.410366 inf",
        ),
        (
            EXAMINERS,
            lambda: patents("year <= 2002"),
            "examiner^year",
            "1347 4.980834 .857520 .194602 -1.405229 .763339",
        ),
        (
            EXAMINERS,
            lambda: patents("year <= 2002"),
            "cell",
            "1426 4.255320 .857962 .194511 -1.468321 .841347",
        ),
        (CARD, card, "row", "18 4.808601 3.020872 .00679985 .052648 .332772"),
        (CARD, card, "ten", "18 2.623820 2.467292 .0176264 .039066 .677165"),
        (
            "guilt ~ black + white | bailDate | jail3 ~ C(judge_pre)",
            lambda: published("stevenson"),
            "bailDate",
            "7 24.433064 -.392034 .595189 -.132709 .530942",
        ),
    ],
    ids=["art units", "1000 rows", "by year", "by cell", "Card", "Card by ten", "Stevenson"],
)
def test_reference_values(formula, data, clusters, expected):
    res = WeakIVModel.from_formula(formula, data()).fit(**by(clusters))
    ujive, test = res.ujive, res.test(method="jackknife")
    found = [ujive.n_instruments, res.jackknife_f]
    ends = np.ravel(res.conf_set(method="jackknife").intervals)
    assert_reference([*found, test.stat, test.pval, *ends], expected)


def test_ujive_is_as_published_where_the_clusters_are_absorbed():
    formula = "guilt ~ black + white | bailDate | jail3 ~ C(judge_pre)"
    ujive = WeakIVModel.from_formula(formula, published("stevenson")).fit(**by("bailDate")).ujive
    assert_reference([*ujive.params, *ujive.std_errors], ".17421361 .09778761")


def shifts(seed=0, judges=40, each=4):
    """Shifts of two to four cases, with a court that crosses them."""
    rng = np.random.default_rng(seed)
    shift = np.repeat(np.arange(judges * each), rng.integers(2, 5, judges * each))
    u, v, c = rng.normal(size=(3, shift.size))
    u += rng.normal(size=judges * each)[shift]
    x = rng.normal(size=judges)[shift // each] + u + v
    labels = {"shift": shift, "judge": shift // each, "court": rng.integers(3, size=shift.size)}
    return pd.DataFrame(labels | {"x": x, "y": x + u + 10, "c": c, "w": 1 + shift % 3})


FRAME = shifts()


def fit(frame=FRAME, clusters=("shift",), **options):
    model = WeakIVModel.from_formula("y ~ c | court | x ~ C(judge)", frame, **options)
    return model.fit(**by(*clusters))


@given(st.integers(0, 999), st.booleans())
def test_the_figures_are_those_of_the_full_matrices(seed, weighted):
    frame = shifts(seed, judges=10)
    roots = np.sqrt(frame[["w"]].to_numpy()) ** weighted
    y, x = (frame[["y", "x"]].to_numpy() * roots).T
    X = np.column_stack([frame.c, np.eye(3)[frame.court]]) * roots
    Z = np.eye(10)[frame.judge, 1:] * roots
    res = fit(frame, weights="w" if weighted else None)
    found = res.test(0.5, method="jackknife").stat, res.ujive.params["x"], res.ujive.std_errors["x"]
    assert found == pytest.approx(
        direct.cluster_jackknife(y, x, X, Z, frame["shift"].to_numpy(), 0.5)
    )
    assert_inverts(res, 101, method="jackknife")


def test_frequencies_missing_labels_and_the_level_of_y():
    expected = fit(FRAME.loc[FRAME.index.repeat(FRAME.w)]).conf_set(method="jackknife")
    counted = fit(FRAME.assign(y=FRAME.y + 1e4), weights="w", weight_type="frequency")
    assert_same_set(counted.conf_set(method="jackknife"), expected)
    with pytest.warns(WeakIVWarning, match="Dropped 2 of"):
        holed = fit(FRAME.assign(shift=FRAME["shift"].mask(FRAME.index < 2)))
    assert holed.jackknife_f == pytest.approx(fit(FRAME[2:]).jackknife_f)


def test_a_judge_with_one_shift_becomes_a_control():
    frame = FRAME.assign(judge=FRAME.judge.mask(FRAME["shift"] == 0, 99))
    with pytest.warns(WeakIVWarning, match="1 of 40 instruments"):
        estimate = fit(frame).ujive.params["x"]
    formula = "y ~ c + I(1.0 * (judge == 99)) | court | x ~ C(judge)"
    controlled = WeakIVModel.from_formula(formula, frame).fit(**by("shift"))
    assert estimate == pytest.approx(controlled.ujive.params["x"])


def test_refusals_and_warnings(monkeypatch):
    with pytest.raises(NotAvailableError, match="not by judge"):
        fit(clusters=["judge"]).ujive  # noqa: B018
    assert "not by judge" in words(fit(clusters=["judge"]).summary)
    with pytest.raises(NotAvailableError, match="two-way clusters"):
        fit(clusters=["shift", "judge"]).conf_set(method="jackknife")
    with pytest.warns(WeakIVWarning, match="only 12 clusters"):
        fit(FRAME.assign(shift=FRAME["shift"] % 12)).ujive  # noqa: B018
    monkeypatch.setattr("weakiv._moments.jackknife.by_cluster.MOST_ENTRIES", 100)
    with pytest.raises(NotAvailableError, match="too much memory"):
        fit().ujive  # noqa: B018


def test_reports():
    res = fit()
    shown = str(res.conf_set(method="jackknife"))
    assert f"assuming a constant effect {shown}" in words(res.summary)
    assert "Estimator: UJIVE" in words(res.summary)
    assert shown in words(compare([res], method="jackknife"))
    assert shown in res.plot(method="jackknife").get_title()
    plt.close("all")
    res.remove_data()
    assert str(pickle.loads(pickle.dumps(res)).conf_set(method="jackknife")) == shown
