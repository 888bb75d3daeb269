"""UJIVE, Fuller and the jackknife test, against R's ManyIV and formulas on the raw rows."""

import direct
import numpy as np
import pandas as pd
import pytest
from arena_designs import rejection_rates
from designs import (
    assert_inverts,
    assert_reference,
    assert_same_inference,
    assert_same_set,
    draw,
    words,
)
from hypothesis import given
from hypothesis import strategies as st
from judge_designs import JUDGE_DESIGNS, judges
from linearmodels.iv import IVLIML
from scipy import sparse
from studies import ROBUST, by, lags, load

from weakiv import WeakIVModel, WeakIVWarning, compare

pytestmark = pytest.mark.filterwarnings(
    "ignore:Dropped collinear",
    "ignore:.*singletons",
    "ignore:The jackknife and UJIVE drop",
    "ignore:In one direction",
    "ignore:With only",
    "ignore:.*ignores the absorbed",
)
CENSUS, PATENTS = "angrist_krueger.csv.gz", "patent_examiners.csv.gz"
AK30 = "lwage ~ 1 + C(yob) + [education ~ C(qob):C(yob)]"
AK180 = "lwage ~ 1 + C(yob) + C(sob) + [education ~ C(qob):C(yob) + C(qob):C(sob)]"
EXAMINERS = "log_applications ~ 1 + C(cell) + [approved ~ C(examiner)]"
ABSORBED = "log_applications ~ 1 | art_unit^year | approved ~ C(examiner)"
MODELS = {
    "Card": (
        "card",
        "",
        "lwage ~ 1 + exper + expersq + black + smsa + C(region) + [educ ~ nearc2:C(region) + "
        "nearc4:C(region)]",
    ),
    "AK30": (CENSUS, "", AK30),
    "Alaska": (CENSUS, "sob == 'AK'", AK30),
    "AK180": (CENSUS, "", AK180),
    "AK180c": (CENSUS, "", f"{AK180} + black + smsa + married + C(division)"),
    "Patents": (PATENTS, "", ABSORBED),
    "Patents 1000": (PATENTS, "index < 1000", EXAMINERS),
    "Patents 2002": (PATENTS, "year <= 2002", EXAMINERS),
    "Patents 2002, absorbed": (PATENTS, "year <= 2002", ABSORBED),
}


def model_of(name):
    source, rows, formula = MODELS[name]
    return WeakIVModel.from_formula(formula, load(source).query(rows) if rows else load(source))


@pytest.mark.parametrize(
    ("name", "ujive", "counts", "jackknife"),
    [
        ("Card", "", (3010, 18, 13), "4.869331 3.035670 .060673 .311176"),
        ("AK30", ".09375219 .02224862", (329509, 30, 10), "15.045679 2.552789 .016416 .176671"),
        ("Alaska", "", (67, 13, 9), ""),
        ("AK180", "", (329509, 180, 60), "14.987813 2.951200 .020888 .209079"),
        ("AK180c", "", (329509, 180, 71), "13.407866 2.060184 .007537 .201346"),
        (
            "Patents 1000",
            "",
            (725, 185, 57),
            ".795137 1.305274 -inf -4.571908 -.425706 inf",
        ),
        (
            "Patents 2002",
            "",
            (9535, 1871, 622),
            "6.323868 1.388315 -.832791 .329149",
        ),
        (
            "Patents 2002, absorbed",
            "",
            (9535, 1871, 622),
            "6.323868 1.388315 -.832791 .329149",
        ),
        ("Patents", ".310580 .099633", (32515, 4238, 2401), "19.946086 2.414760"),
    ],
)
@pytest.mark.slow
def test_reference_values(name, ujive, counts, jackknife):
    """ManyIV's UJIVE is listed where it is invariant to the controls, as ours always is."""
    res = model_of(name).fit(**ROBUST if name.startswith("Patents") else {})
    found = res.ujive
    if ujive:
        assert_reference([found.params.iloc[0], found.std_errors.iloc[0]], ujive, 1e-6)
    assert (found.nobs, found.n_instruments, found.n_controls) == counts
    if jackknife:
        ends = np.ravel(res.conf_set(method="jackknife").intervals)
        assert_reference(
            [res.jackknife_f, res.test(method="jackknife").stat, *ends], jackknife, 1e-6
        )
    if name == "Card":
        assert_reference(
            [
                res.test(method="jackknife").pval,
                *res.conf_set(method="jackknife", alpha=0.01).intervals[0],
            ],
            ".00120001 .030213 .404591",
            1e-6,
        )
    if name == "Patents":
        text = str(res.summary)
        for expected in (
            "approved 0.3106 0.0996",
            "assuming a constant effect empty",
            "Jackknife F 19.95",
            "drop 1,920 of 34,435",
            "The jackknife test rejects the overidentifying restrictions",
        ):
            assert expected in words(text)
        assert len(text.splitlines()) <= 60


@pytest.mark.parametrize(
    ("name", "fuller", "liml"),
    [
        ("AK30", ".09269889 .01766998 1.0000740378", ".0928764165 .0177441446"),
        ("AK180", ".10626953 .01161782 1.0004873189", ".1063979834 .0116383738"),
        ("Card", ".15332811 .04260336 1.0070958862", ""),
    ],
)
def test_fuller_reference_values(name, fuller, liml):
    res = model_of(name).fit()
    assert_reference(
        [res.fuller().params.iloc[-1], res.fuller().std_errors.iloc[-1], res.fuller().kappa],
        fuller,
        1e-6,
    )
    assert_reference(
        [res.fuller(0).params.iloc[-1], res.fuller(0).std_errors.iloc[-1]][: 2 * bool(liml)],
        liml,
        1e-6,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "unadjusted"},
        ROBUST,
        {"cov_type": "clustered", "clusters": np.arange(150) % 30},
        lags(3),
    ],
)
def test_fuller_equals_linearmodels(options):
    d = draw(0, heteroskedastic=True)
    ours, theirs = (
        d.model().fit(debiased=True, **options).fuller(4),
        IVLIML(*d.arrays, fuller=4).fit(debiased=True, **options),
    )
    np.testing.assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-8)


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_the_jackknife_equals_the_direct_formula(seed, crossed, weighted):
    rng = np.random.default_rng(seed)
    case = judges(rng, 24, 6, 6, crossed=crossed, unequal=True, heteroskedastic=True)
    weights = rng.uniform(1, 1 + 2 * weighted, case.y.size)
    res = WeakIVModel(
        case.y, case.controls, case.x, case.z, absorb=case.absorb, weights=weights
    ).fit()
    X = np.column_stack([case.controls, np.eye(6)[case.absorb]])
    y, x = (values - np.average(values, weights=weights) for values in (case.y, case.x))
    y, x, X, Z = ((a.T * np.sqrt(weights)).T for a in (y, x, X, case.z.toarray()))
    found = res.test(0.7, method="jackknife").stat, res.ujive.params.iloc[0]
    np.testing.assert_allclose(found, direct.jackknife(y, x, X, Z, 0.7), rtol=1e-6)
    assert_inverts(res, 301, "jackknife")


@pytest.mark.parametrize("absorb", [None, "cell", ["cell", "shift"]])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.slow
def test_the_sparse_route_equals_the_dense_one(absorb, weights, monkeypatch):
    rng = np.random.default_rng(0)
    case = judges(rng, 60, 10, 12, crossed=absorb != "cell")
    data = pd.DataFrame({"y": case.y, "x": case.x, "cell": case.absorb, "judge": case.z.indices})
    data = data.assign(
        year=rng.integers(1990, 2010, 720),
        w=rng.uniform(1, 3, 720),
        shift=rng.integers(3, size=720),
    )
    formula = "y ~ 1 + year + I(year**2) + I(2 * year) + C(shift) + [x ~ C(judge) + w]"
    fits = []
    for cells in (10**9, 0):
        monkeypatch.setattr("weakiv._moments.in_memory._MANY_CELLS", cells)
        monkeypatch.setattr("weakiv._moments.jackknife.sums._SMALL_CELLS", cells)
        fits.append(
            WeakIVModel.from_formula(formula, data, absorb=absorb, weights=weights).fit(**ROBUST)
        )
        assert fits[-1].jackknife_f > 0
    assert [res._fit.rows.reduction.decomposition.is_sparse is None for res in fits] == [
        True,
        False,
    ]
    assert_same_inference(*fits)
    assert fits[0].dropped_columns == fits[1].dropped_columns
    assert_same_set(*(res.conf_set(method="jackknife") for res in fits))
    np.testing.assert_allclose(fits[1].predict(data=data), fits[0].fitted_values, atol=1e-7)


def test_sparse_matrices_are_accepted():
    d = draw(0)
    Z = np.where(np.abs(d.Z) > 0.5, d.Z, 0)
    Z[3, 1] = np.nan
    with pytest.warns(WeakIVWarning, match=r"'instruments.1' \(1\)"):
        fits = [
            WeakIVModel(d.y, convert(d.X), d.Y, convert(Z)).fit(**ROBUST)
            for convert in (np.array, sparse.csc_matrix)
        ]
    assert_same_inference(*fits)


@pytest.mark.parametrize("name", list(JUDGE_DESIGNS)[1::3] + list(JUDGE_DESIGNS)[2:3])
@pytest.mark.slow
def test_the_jackknife_holds_its_level(name):
    size, power = rejection_rates(JUDGE_DESIGNS[name], 150, [("jackknife", {})])[0]
    assert size <= 0.085 < power


def test_the_robust_test_waits_until_it_is_asked_for(monkeypatch):
    case = judges(np.random.default_rng(0), 60, 10, 8)
    monkeypatch.delattr("weakiv._covariance.robust.Robust.sum_scores")
    assert np.isfinite(case.fit().ujive.params.iloc[0])


def test_the_summary_leaves_out_a_test_that_does_not_exist():
    case = judges(np.random.default_rng(0), 50, 1, 8)
    case.z = sparse.hstack([case.z, sparse.eye_array(400).tocsr()[:, :2]])
    case.controls[1] = case.controls[0]
    res = case.fit(small_sample="cr2")
    with pytest.warns(WeakIVWarning, match="drop 2 of 400 observations"):
        text = words(res.summary)
    assert "95% AR set p-value" in text and "n/a" in text
    assert f"{res.jackknife_f:.2f}" in text
    assert "Estimator: UJIVE" in text
    assert f"Jackknife F {res.jackknife_f:.2f}" in words(compare([res], method="jackknife"))


@pytest.mark.parametrize(
    ("m", "options", "message"),
    [
        (1, by(np.arange(150) % 30, np.arange(150) // 5), "two-way clusters"),
        (1, lags(2), "independent observations"),
        (2, {}, "one endogenous regressor"),
        (1, {"limit": 5}, "too much memory"),
    ],
)
def test_refusals(m, options, message, monkeypatch):
    options = dict(options)
    monkeypatch.setattr("weakiv._moments.jackknife.sums.MOST_COLUMNS", options.pop("limit", 100))
    res = draw(0, m=m).model().fit(**options)
    for call in (
        lambda: res.ujive,
        lambda: res.jackknife_f,
        lambda: res.conf_set(method="jackknife"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
