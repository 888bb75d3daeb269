"""Sentences that reports once printed falsely, and each method's own account of itself."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from designs import assert_same_set, draw, words
from studies import ROBUST, by, study

from weakiv import LPIV, NotAvailableError, WeakIVModel, compare, from_estimates
from weakiv._api.results import fit_of
from weakiv._inference.methods.registry import METHODS
from weakiv._report.citations import author_and_year

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
model = WeakIVModel.from_formula
UNADJUSTED = {"cov_type": "unadjusted"}
TWELVE = " + ".join(f"z{j}" for j in range(12))


def twenty_clusters(seed):
    """x has twelve strong instruments, and w has weak ones."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(200, 12))).add_prefix("z")
    u, v, e = rng.normal(size=(3, 200))
    x = frame.sum(axis=1) + u + v
    return frame.assign(x=x, w=0.1 * frame.z1 + u + e, y=x + u, g=np.arange(200) % 20)


TWO = model("y ~ 1 + [x + w ~ z0 + z1 + z2]", twenty_clusters(0))


def first_fit(formula, holds, **options):
    fits = (model(formula, twenty_clusters(seed)).fit(**by("g"), **options) for seed in range(40))
    return next(res for res in fits if holds(res))


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
@pytest.mark.parametrize("m", [1, 2])
@pytest.mark.parametrize(
    ("covariance", "critical_values"),
    [
        *((UNADJUSTED, one) for one in ("hw", "gkm", "chi2", "projection")),
        *((ROBUST, one) for one in ("projection", "chi2", "conditional")),
    ],
)
def test_the_paragraph_says_what_the_method_declares(method, m, covariance, critical_values):
    k = 1 if method.name == "tf" else m + 2
    res = (
        draw(0, n=300, m=m, k=max(k, m)).model().fit(**covariance, critical_values=critical_values)
    )
    try:
        res.conf_set(method=method.name)
    except NotAvailableError:
        with pytest.raises(NotAvailableError):
            res.write_up(method=method.name)
        return
    text = res.write_up(targets=res.ar.target, method=method.name)
    tester = fit_of(res).tester
    declared = method.describe(tester, tester.positions(res.ar.target))
    nuisance = declared.nuisance
    assert f"inverts the {declared.name} test" in text
    assert (nuisance is not None) == (m > 1)
    assert ("to be weakly identified" in text) == bool(nuisance and nuisance.may_be_weak)
    assert ("are strongly identified" in text) == bool(nuisance and not nuisance.may_be_weak)
    assert ("assumes a constant effect" in text) == declared.assumes_constant_effect
    assert ("allows heterogeneous effects" in text) == declared.allows_heterogeneity
    assert bool(declared.extension) <= ("not peer reviewed" in text)
    for key in (*declared.sources, *(nuisance.sources if nuisance else ())):
        assert author_and_year(key) in text and f"{{{key}," in res.references(method=method.name)
    is_conditional = (
        method.name == "ar" and m > 1 and critical_values in ("hw", "gkm", "conditional")
    )
    assert ("condition on their strength" in text) == is_conditional


@pytest.mark.parametrize(
    ("method", "options", "cited", "absent"),
    [
        ("clr", UNADJUSTED, "Kleibergen 2021", "Guggenberger"),
        ("lm", UNADJUSTED, "Londschien and Bühlmann 2024", "Guggenberger"),
        ("lc", UNADJUSTED, "Andrews 2016", "Mikusheva"),
        ("ar", UNADJUSTED, "Hoekstra and Windmeijer 2026", "not peer reviewed"),
        ("ar", ROBUST, "Dufour and Taamouti 2005", "Guggenberger"),
        ("ar", UNADJUSTED | {"critical_values": "chi2"}, "Mavroeidis and Chen 2012", "2019"),
        (
            "kj",
            UNADJUSTED | {"critical_values": "chi2"},
            "strongly identified",
            "weakly identified",
        ),
    ],
)
def test_each_subvector_test_has_its_own_sources(method, options, cited, absent):
    text = TWO.fit("x", **options).write_up(method=method)
    assert cited in text and absent not in text


def test_the_other_citations():
    judges = draw(0, n=900, m=1, k=30).model().fit(**by(np.arange(900) // 3)).write_up()
    assert all(one in judges for one in ("Yap 2025", "Ligtenberg 2023", "McIntyre 2025"))
    one = draw(0, m=1, k=1)
    resampled = one.model().fit(**ROBUST, small_sample="bootstrap", draws=199)
    assert "Davidson and MacKinnon 2010" in resampled.write_up()
    lp = LPIV(one.frame(), "y", "x1", "z1", horizons=range(3)).fit(**ROBUST)
    assert "Stock and Watson 2018" in lp.write_up() and "{montielolea2019," in lp.references()
    assert "Python package, version 0.5.0" in resampled.references()
    assert "the Python package weakiv (version 0.5.0)" in judges


def test_a_verdict_on_strength_names_its_criterion():
    card = study("Card: nearc4")
    plain, robust = card.fit(**UNADJUSTED), card.fit(**ROBUST)
    assert "are rejected" in words(plain.summary(brief=True))
    assert "for a maximal size of 10% in a nominal 5% Wald test" in words(plain.summary(brief=True))
    assert (
        "16.57 for a maximal size of 10% in a nominal 5% Wald test (computed by the criterion"
        in plain.write_up()
    )
    assert "for a TSLS bias of 10% of its worst case" in words(robust.summary(brief=True))
    assert str(robust.recommendation().strength).endswith("cannot be ruled out")


def test_a_failed_test_of_strength_promises_nothing():
    res = TWO.fit(**by("g"))
    test = res.lewis_mertens()
    text = words(res.summary())
    assert test.stat < test.critical_value
    assert f"{test.stat:.2f} critical value {test.critical_value:.2f}" in text
    assert "cannot be ruled out" in text and "is under" not in text and "above" not in text


def test_a_corrected_row_names_its_own_distribution():
    res = TWO.fit(**by("g"))
    text = words(res.summary())
    assert f"Projection: scaled F(3, {res.ar.df_denom:.1f})" in text and "chi-squared(" not in text
    assert "Projection: chi-squared(3)" in words(TWO.fit(**UNADJUSTED).summary())


def test_an_empty_set_in_a_small_sample_is_no_evidence_against_the_model():
    formula = f"y ~ 1 + [x ~ {TWELVE}]"
    res = first_fit(formula, lambda res: res.conf_set().is_empty, small_sample="none")
    text = res.write_up(method="ar")
    assert "may be due to the small sample" in text and "An empty set means" not in text


def test_an_asymptotic_sliver_is_called_one():
    def is_sliver(res):
        plain = res.asymptotic
        is_nearly_empty = plain.conf_set(alpha=0.2).is_empty and not plain.conf_set().is_empty
        return is_nearly_empty and 0 in res.conf_set() and 0 not in plain.conf_set()

    res = first_fit(f"y ~ 1 + [x + w ~ {TWELVE}]", is_sliver)
    text = res.write_up()
    assert f"the asymptotic sets are {res.asymptotic.conf_set()}" in text
    assert "may over-reject" in text and "nearly empty" in text and "published" not in text


@pytest.mark.parametrize("seed", range(6))
def test_no_general_remark_contradicts_the_set_above_it(seed):
    res = draw(seed, m=1 + seed % 2, k=3, strength=1 + seed).model().fit(**ROBUST)
    text = words(res.summary())
    sets = res.to_frame(None, method="auto").robust_set
    assert ("unbounded" in text) == any(not one.is_bounded for one in sets)
    assert "loses less" not in text


def test_every_report_has_the_same_overidentification_pvalue():
    frame = draw(3, n=200, m=1, k=2, strength=12).frame().assign(i=np.arange(200) // 2)
    res = model("y ~ 1 + C(i) + [x1 ~ z1 + z2]", frame).fit(**ROBUST)
    pval = res.overidentification.pval
    assert f"(p = {pval:.3f})" in res.write_up() and f"p = {pval:.3f}" in words(res.summary())
    assert f"p-value {pval:.4f}" in words(compare([res]))
    assert "over-rejects with so many controls" in res.write_up()


def test_a_verdict_near_the_level_has_the_digits_to_show_it():
    res = from_estimates(-0.19597, 1.0, std_errors=(0.1, 0.05), correlation=0.0)
    upper, pval = re.search(r", (\S+)\] \(p = (\S+) for", res.write_up()).groups()
    assert float(upper) > 0 and float(pval) > 0.05


def test_a_brief_summary_cuts_no_sentence():
    res = model(f"y ~ 1 + [x + w ~ {TWELVE}]", twenty_clusters(0)).fit(**by("g"))
    notes = res.summary(brief=True).extra_txt.splitlines()
    assert len(notes) > 1 and all(note in res.summary().extra_txt for note in notes[:-2])
    assert all(note.endswith(".") and "..." not in note for note in notes[:-1])


def test_a_table_keeps_the_disclosure_under_the_users_notes():
    res = draw(0, m=1, k=3).model().fit(**ROBUST)
    assert res.recommendation().method == "clr"
    sentence = "The CR2 correction of the conditional likelihood ratio test"
    assert sentence in res.write_up() and "not peer reviewed" in res.write_up()
    assert f"† {sentence} is an extension" in words(compare([res], method="auto", notes="Our own."))


def test_frequency_weights_get_the_recommendation_of_their_copies():
    frame = draw(1, n=600, m=1, k=3, invalid=9).frame().assign(n=lambda d: 1 + d.index % 3)
    formula = "y ~ 1 + c1 + [x1 ~ z1 + z2 + z3]"
    weighted = model(formula, frame, weights="n", weight_type="frequency").fit(**ROBUST)
    copies = model(formula, frame.loc[frame.index.repeat(frame.n)].reset_index()).fit(**ROBUST)
    assert weighted.recommendation().method == copies.recommendation().method == "late"
    for method in ("late", "jackknife"):
        assert_same_set(weighted.conf_set(method=method), copies.conf_set(method=method))
    np.testing.assert_allclose(weighted.ujive.std_errors, copies.ujive.std_errors)
    partitioned = model(formula, dd.from_pandas(frame, npartitions=2)).fit(**ROBUST)
    assert "the recommendation may therefore differ" in words(partitioned.summary(brief=True))


def test_a_paragraph_takes_targets_and_labels():
    res = TWO.fit(**by("g"))
    labels = pd.Series({"x": "schooling", "w": "tenure", "y": "pay", "g": "state", "z0": "rain"})
    text = res.write_up(labels=labels)
    assert "effects of schooling and tenure on pay" in text and "clustered by state" in text
    assert not re.search(r"\b(x|w|y|g|z0)\b", text)
    assert "for x" not in res.write_up(targets="w")
    with pytest.raises(TypeError, match="labels must be a dict"):
        res.write_up(labels=["schooling"])


def test_small_records_read_well_at_a_prompt_and_in_a_notebook():
    res = study("Card").fit(**ROBUST)
    shown = {
        res.effective_f(): f"{res.effective_f().stat:.2f}",
        res.lewis_mertens(): f"{res.lewis_mertens().critical_value:.2f}",
        res.overidentification: f"{res.overidentification.pval:.4f}",
        res.kronecker_test(): f"{res.kronecker_test().stat:.3f}",
        res.two_step(): str(res.two_step().robust_set),
    }
    for record, figure in (*shown.items(), (res.recommendation(), str(res.conf_set(method="clr")))):
        assert figure in repr(record) and figure in record._repr_html_()
        assert not re.search(r"\d\.\d{7}|np\.float", repr(record))
