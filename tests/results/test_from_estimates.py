"""Results from a reduced form and first stages alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, assert_reference, assert_same_set, words
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from studies import load

from weakiv import NotAvailableError, WeakIVModel, compare, from_estimates

NAMES = ["a", "b", "c"]
REDUCED = pd.Series([0.5, 0.2, 0.35], NAMES, name="y")
FIRST = pd.Series([0.4, 0.25, 0.3], NAMES, name="x")
ERRORS = pd.Series([0.1, 0.2, 0.15], NAMES)


def three(**changes):
    options = {
        "reduced_form": REDUCED,
        "first_stage": FIRST,
        "std_errors": (ERRORS, ERRORS / 2),
        "correlation": 0.2,
    }
    return from_estimates(**options | changes)


@pytest.mark.parametrize(
    ("figures", "estimate", "ends"),
    [
        # Card's model in the README; DoubleML 0.11.4 on any college; rdrobust 2.1.1 on retirement.
        ((0.0446238, 0.0163608, 0.337321, 0.0805106, 0.324885), None, (0.041664, 0.260042)),
        (
            (0.0278087799, 0.016464974, 0.0706733206, 0.021495919, 0.13303855),
            "0.393483 0.247348",
            (-0.070615, 1.179085),
        ),
        (
            (-0.207337531, 0.0820327102, 0.293866549, 0.0832273265, -0.0741254911),
            "-0.705550 0.331035",
            (-1.816553, -0.157903),
        ),
    ],
)
def test_one_instrument(figures, estimate, ends):
    reduced, reduced_error, first, first_error, rho = figures
    results = from_estimates(
        reduced, first, std_errors=(reduced_error, first_error), correlation=rho
    )
    assert_allclose(results.conf_set().intervals, [ends], atol=1e-6)  # they have six decimals
    if estimate:
        assert_digits([results.params.endog, results.std_errors.endog], estimate)


def test_correlated_variants():
    rows = load("calcium_glucose.csv")
    linkage = rows.filter(like="ld").to_numpy()
    cov = tuple(np.outer(se, se) * linkage for se in (rows.fastglucse, rows.calciumse))
    results = from_estimates(rows.fastgluc, rows.calcium, cov=cov)
    assert_digits(results.params, "2.244615")  # R's MendelianRandomization 0.10.0
    assert_reference(results.conf_set().intervals, "0.15552 5.33154")
    assert_reference(results.conf_set(method="clr").intervals, "0.96303 3.93797")


def test_variants_that_disagree_get_no_clr():
    rows = load("lipids_chd.csv")
    errors = rows.chdloddsse, rows.ldlcse
    results = from_estimates(rows.chdlodds, rows.ldlc, std_errors=errors, correlation=0)
    assert_digits([results.params.ldlc, results.overidentification.stat], "2.834214 85.972")
    assert results.recommendation().method == "ar"
    assert results.recommendation().conf_set.is_empty


@pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(0, 2))
def test_a_fits_own_coefficients_give_its_asymptotic_sets(seed, m, spare):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(200, m + spare)) * 10.0 ** rng.integers(-3, 4, m + spare)
    errors = rng.normal(size=(200, m + 1)) * np.exp(z[:, :1] / z[:, 0].std() / 3)
    x = z / z.std(axis=0) @ rng.normal(size=(m + spare, m)) / 2 + errors[:, 1:] + errors[:, :1] / 2
    y = x.sum(axis=1) + errors[:, 0]
    fit = WeakIVModel(y, None, x, z).fit(cov_type="robust", small_sample="none")

    bread = np.linalg.pinv(z)
    outcomes = np.column_stack([y, x])
    slopes = bread @ outcomes
    scores = ((outcomes - z @ slopes).T[:, None] * bread).reshape(-1, 200)
    results = from_estimates(
        slopes[:, 0], slopes[:, 1:], cov=scores @ scores.T, instrument_cov=z.T @ z / 7
    )
    assert_allclose(results.params, fit.params)
    for method in ("ar", "clr") if m == 1 else ("ar",):
        assert_same_set(results.conf_set(method=method), fit.conf_set(method=method))
    if m == 1:
        assert_allclose(results.effective_f().stat, fit.effective_f().stat)


def test_degrees_of_freedom_give_hotellings_law():
    from scipy import stats

    test = three(df=14).ar
    assert_allclose(test.pval, stats.f.sf(test.stat * 12 / (14 * 3), 3, 12))
    assert_allclose(three(df=14).asymptotic.ar.pval, three().ar.pval)


def test_labels_are_matched():
    shuffled = three(first_stage=FIRST[::-1], std_errors=(ERRORS[["b", "a", "c"]], ERRORS / 2))
    assert shuffled.conf_set() == three().conf_set()
    blocks = [
        pd.DataFrame(np.diag(one**2), NAMES, NAMES).iloc[::-1] for one in (ERRORS, ERRORS / 2)
    ]
    assert_same_set(
        from_estimates(REDUCED, FIRST, cov=tuple(blocks)).conf_set(),
        three(correlation=0).conf_set(),
    )


BY_COV = {"std_errors": None, "correlation": None}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cov": np.eye(6)}, "not both"),
        (BY_COV, "either cov or std_errors"),
        ({"correlation": None}, "needs correlation"),
        ({"correlation": 1.2}, "from -1 to 1"),
        ({"first_stage": FIRST.rename({"a": "d"})}, "labels of first_stage"),
        ({"first_stage": FIRST[::-1], "std_errors": ([0.1] * 3, ERRORS)}, "another order"),
        ({"first_stage": FIRST[:2]}, "a row for each"),
        ({"reduced_form": [0.1, np.nan, 0.2]}, "reduced_form must be finite"),
        ({"first_stage": np.ones((3, 4))}, "at least one for each"),
        ({"reduced_form": np.ones(401), "first_stage": np.ones(401)}, "at most 400"),
        ({"std_errors": (ERRORS, -ERRORS)}, "positive"),
        ({"df": 2}, "df must be"),
        (BY_COV | {"cov": np.eye(5)}, "6 by 6"),
        (BY_COV | {"cov": np.eye(6) + np.eye(6, k=1) / 9}, "symmetric"),
        (BY_COV | {"cov": 2 - np.eye(6)}, "negative variance"),
        (BY_COV | {"cov": (np.ones((3, 3)), np.eye(3))}, "singular"),
        ({"critical_values": "hw"}, "no theory"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        three(**changes)


@pytest.mark.parametrize("df", [None, 20])
def test_reports_say_what_was_assumed_and_imitate_no_rows(df):
    results = pickle.loads(pickle.dumps(three(correlation=0, df=df)))
    accepted = f"{results.conf_set(method='auto'):.3f}"
    table = compare([results], method="auto", digits=3)
    for report in (
        results.summary(digits=3),
        results.summary(brief=True, digits=3),
        results.write_up(digits=3),
        table,
    ):
        text = words(report)
        assert accepted in text
        assert "IVW" in text
        assert "TSLS" not in text
        assert "separate samples" in text or report is table
    assert "Observations" not in str(table)
    assert "x" in results.plot().get_xlabel()
    assert "TSLS" in three(instrument_cov=np.eye(3)).write_up()


@pytest.mark.parametrize(
    "name",
    [
        *(
            "nobs",
            "df_resid",
            "df_model",
            "rsquared",
            "ols",
            "reduced_form",
            "first_stage",
            "tsls",
            "liml",
        ),
        *(
            "restricted_liml",
            "resids",
            "ujive",
            "robust",
            "endogeneity",
            "underidentification",
            "stock_yogo",
        ),
        *(
            "heteroskedasticity_pval",
            "jackknife_f",
            "sargan",
            "f_statistic",
            "fuller",
            "fixef",
            "predict",
        ),
        *(
            "leave_one_out",
            "plot_first_stage",
            "kronecker_test",
            "bias_interval",
            "robustness_value",
        ),
    ],
)
def test_what_needs_rows_says_so(name):
    with pytest.raises(NotAvailableError):
        getattr(three(), name)()
