"""The set for the average effect, against its n by n formula and the reference values."""

import numpy as np
import pytest
from designs import assert_inverts, assert_reference, assert_same_set, draw, panel
from direct import ujive_matrix
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from studies import ROBUST, by, lags, load, study

from weakiv import NotAvailableError, WeakIVModel, WeakIVWarning

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
model = WeakIVModel.from_formula


def block_power(matrix, clusters, power):
    result = np.zeros_like(matrix)
    for rows in (np.ix_(clusters == c, clusters == c) for c in np.unique(clusters)):
        values, vectors = np.linalg.eigh(matrix[rows])
        kept = values > 1e-8
        result[rows] = vectors[:, kept] * values[kept] ** power @ vectors[:, kept].T
    return result


def by_definition(y, x, X, Z, weights, clusters, beta):
    """The estimate and the statistic at `beta`. No row may have leverage one."""
    roots = np.sqrt(weights)
    y, x = y * roots, x * roots
    short, M = (
        np.eye(y.size) - (A := B * roots[:, None]) @ np.linalg.pinv(A)
        for B in (X, np.hstack([X, Z]))
    )
    G = short - M
    if Z.shape[1] > 7:
        G = ujive_matrix(X * roots[:, None], Z * roots[:, None], clusters)
    e = y - beta * x
    terms = (G @ x) * (block_power(short, clusters, -0.5) @ short @ e)
    terms += (G.T @ e) * (block_power(M, clusters, -0.5) @ M @ x)
    return y @ G @ x / (x @ G @ x), (e @ G @ x) ** 2 / np.square(np.bincount(clusters, terms)).sum()


@given(st.integers(0, 9999), st.sampled_from([1, 2, 7, 8, 12]), *[st.booleans()] * 3)
def test_it_is_its_formula(seed, k, weighted, absorbs, clustered):
    sample = draw(seed, n=120, m=1, k=k, strength=1 + seed % 4)
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.5, 3, 120) if weighted else np.ones(120)
    cells = rng.permutation(120) % 10 if seed % 2 else np.arange(120) // 12
    clusters = np.arange(120) // (4 if clustered else 1)
    res = sample.model(weights=weights, absorb=cells if absorbs else None).fit(
        small_sample="none", **(by(clusters) if clustered else ROBUST)
    )
    X = np.hstack([sample.X, np.eye(10)[cells]]) if absorbs else sample.X
    centre, stat = by_definition(sample.y, sample.Y[:, 0], X, sample.Z, weights, clusters, 0.3)
    test = res.test(0.3, method="late")
    assert test.stat == pytest.approx(stat, rel=1e-7)
    assert test.pval == pytest.approx(stats.chi2.sf(stat, 1), rel=1e-6)
    assert res.test(centre, method="late").stat < 1e-12
    assert centre in assert_inverts(res, method="late")


@pytest.mark.parametrize(
    ("source", "formula", "figures"),
    [
        (
            "card",
            "lwage ~ 1 + exper + expersq + black + south + [educ ~ nearc2 + nearc4]",
            ".240315 16.560636 .176467 .403917",
        ),
        pytest.param(
            "angrist_krueger.csv.gz",
            "lwage ~ 1 | yob | education ~ C(qob):C(yob)",
            ".093752 11.621029 .048916 .144812",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "patent_examiners.csv.gz",
            "log_applications ~ 1 | cell | approved ~ C(examiner)",
            ".310580 6.677164 .078515 .537828",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_reference_values(source, formula, figures):
    res = model(formula, load(source)).fit(**ROBUST)
    centre = res.params.iloc[-1] if res.n_instruments < 8 else res.ujive.params.iloc[0]
    found = [centre, res.test(method="late").stat, *res.conf_set(method="late").intervals[0]]
    assert_reference(found, figures)


@pytest.mark.parametrize(
    "options",
    [
        {},
        ROBUST,
        by(
            "t",
        ),
    ],
)
def test_origins_units_and_missing_rows_change_nothing(options):
    rows = panel(12, 45)
    rows.loc[::50, "c"] = np.nan
    formula = "y ~ c | g | x ~ z + C(i)"
    res = model(formula, rows, weights="w").fit(**options)
    moved = rows.dropna().assign(y=lambda d: 3 * d.y + 1000, x=lambda d: d.x - 50)
    other = model(formula, moved, weights="w").fit(**options)
    assert other.ujive.params.iloc[0] == pytest.approx(3 * res.ujive.params.iloc[0])
    assert other.ujive.std_errors.iloc[0] == pytest.approx(3 * res.ujive.std_errors.iloc[0])
    ends = np.array(res.conf_set(method="late").intervals)
    np.testing.assert_allclose(other.conf_set(method="late").intervals, 3 * ends, rtol=1e-6)


def test_a_row_of_leverage_one_is_dropped_with_a_warning():
    rows = panel().assign(lone=lambda d: 1.0 * (d.index == 0))
    res = model("y ~ 1 + c + [x ~ z + z2 + lone]", rows).fit()
    with pytest.warns(WeakIVWarning, match="drops 1 of 400 observations"):
        found = res.conf_set(method="late")
    assert_same_set(
        found, model("y ~ 1 + c + [x ~ z + z2]", rows[1:]).fit().conf_set(method="late")
    )


@pytest.mark.parametrize(
    ("fit", "reason"),
    [
        (lambda: study("Card").fit(**lags(3)), 'method="late" needs.*"kernel"'),
        (lambda: study("Card").fit(**by("region", "age")), 'method="late" needs.*two-way'),
        (lambda: study("Mroz-2").fit(), 'method="late" is for one endogenous regressor'),
        (lambda: study("Card").fit("black"), 'method="late" is for one endogenous regressor'),
    ],
)
def test_refusals(fit, reason):
    with pytest.raises(NotAvailableError, match=reason):
        fit().conf_set(method="late")


def test_partitions_are_refused_by_name():
    import dask.dataframe as dd

    res = model("y ~ 1 + [x ~ z + z2]", dd.from_pandas(panel(), 2)).fit(**ROBUST)
    with pytest.raises(NotAvailableError, match=r'method="late", needs all rows'):
        res.conf_set(method="late")
