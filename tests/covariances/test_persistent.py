"""The persistent form and the automatic bandwidth, against formulas on whole matrices."""

import pickle
from dataclasses import replace

import direct
import numpy as np
import pytest
from designs import Draw, assert_digits, assert_inverts, is_subset, panel, words
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.signal import lfilter
from studies import lags, published

from weakiv._api.lp_model import LPIV
from weakiv._api.model import WeakIVModel
from weakiv._errors import WeakIVWarning

model = WeakIVModel.from_formula
PHILLIPS = "inf ~ 1 + inflag + [inffut + lbs ~ lbslag + ygaplag + spreadlag + dwlag + dcplag]"


def series(seed, n=120, k=2, m=1, memory=0.8):
    rng = np.random.default_rng(seed)
    columns = lfilter([1], [1, -memory], rng.normal(size=(n, k + m + 2)), axis=0)
    Z, errors, control = np.split(columns, [k, -1], axis=1)
    Y = Z @ rng.normal(size=(k, m)) + errors[:, 1:] + 0.5 * errors[:, :1]
    return Draw(0.5 * Y.sum(axis=1) + errors[:, 0], np.column_stack([np.ones(n), control]), Y, Z)


def by_the_formula(e, X, Z, bandwidth, dates):
    """The statistic and nu."""
    Q = np.linalg.qr(np.hstack([X, Z]))[0]
    q = Q[:, X.shape[1] :]
    k = q.shape[1]
    M = np.eye(len(e)) - Q @ Q.T
    distance = np.abs(np.subtract.outer(dates, dates))
    K = np.maximum(1 - distance / (bandwidth + 1), 0)
    r = M @ e

    def gap(rho):
        G = M @ rho**distance @ M
        return (G * (distance == 1)).sum() / np.trace(G) - r @ (distance == 1) @ r / (r @ r)

    rho = optimize.brentq(gap, 0, 0.98)
    V = rho**distance
    G = M @ V @ M
    a = q / np.sqrt(M.diagonal())[:, None]
    a = a @ direct.symmetric_power(a.T @ (G * K) @ a, -0.5)
    products = [a @ a.T, *(np.outer(one, other) for one in a.T for other in a.T)]
    variance = sum(np.trace(np.linalg.matrix_power(K @ (G * X), 2)) for X in products)
    root = direct.symmetric_power(q.T @ V @ q, 0.5)
    S = root @ (a * r[:, None]).T @ K @ (a * r[:, None]) @ root
    return q.T @ e @ np.linalg.solve(S, q.T @ e), k * (k + 1) / variance


@pytest.mark.parametrize(("n", "k", "rtol"), [(120, 1, 0.003), (120, 3, 0.003), (400, 2, 0.01)])
def test_against_the_formula(n, k, rtol):
    sample = series(k, n, k)
    test = sample.model().fit(beta0=0.3, **lags(6)).ar
    expected = by_the_formula(sample.y - 0.3 * sample.Y[:, 0], sample.X, sample.Z, 6, np.arange(n))
    assert test.small_sample == "persistent"
    assert_allclose([test.stat, test.df_denom + k - 1], expected, rtol=rtol)


def test_a_long_series_gets_nearly_the_same_degrees_of_freedom(monkeypatch):
    fitted = series(0, 1800).model()
    sampled = fitted.fit(**lags(8)).ar
    monkeypatch.setattr("weakiv._covariance.small_sample.persistent.PERSISTENT_DATES", 2000)
    exact = fitted.fit(**lags(8)).ar
    assert sampled.stat == pytest.approx(exact.stat)
    assert sampled.df_denom == pytest.approx(exact.df_denom, rel=0.1)


@pytest.mark.filterwarnings("ignore:There are missing")
def test_a_local_projection_counts_its_gaps():
    sample = series(1)
    frame = sample.frame()
    frame.loc[[30, 31, 32, 70], "y"] = np.nan
    res = LPIV(frame, "y", "x1", ["z1", "z2"], horizons=[0]).fit(bandwidth=5)
    rows = frame.dropna()
    stat, nu = by_the_formula(
        rows.y.to_numpy(),
        np.ones((116, 1)),
        rows[["z1", "z2"]].to_numpy(),
        5,
        rows.index.to_numpy(),
    )
    assert res.irf.small_sample[0] == "persistent"
    assert_allclose([res.at(0).ar.stat, res.irf.df_denom[0] + 1], [stat, nu], rtol=0.003)


@pytest.mark.parametrize(
    ("beta0", "stat", "nu", "pval"),
    [(0, 0.65973, 5.9935, 0.44771), (0.1, 4.84167, 6.2317, 0.068402)],
)
def test_the_phillips_curve(beta0, stat, nu, pval):
    """From a separate implementation, to 1%."""
    test = model("inf ~ 1 + [lbs ~ lbslag]", published("nkpc")).fit(beta0=beta0, **lags(10)).ar
    assert_allclose([test.stat, test.df_denom, test.pval], [stat, nu, pval], rtol=0.01)


def test_auto_reads_the_instruments_alone():
    shocks = series(0, memory=0.0)
    persistent = series(0, 5000, k=1)
    assert replace(shocks, y=series(0).y).model().fit(**lags(4)).small_sample == "cr2"
    assert persistent.model().fit(**lags(1)).small_sample == "persistent"
    assert "as the instruments are persistent" in words(series(0).model().fit(**lags(4)).summary())


def test_residuals_with_no_persistence_give_cr2():
    sample = series(0)
    fitted = replace(
        sample, y=np.random.default_rng(0).normal(size=120) + (-1) ** np.arange(120)
    ).model()
    assert fitted.fit(**lags(4)).ar.pval == pytest.approx(
        fitted.fit(**lags(4), small_sample="cr2").ar.pval
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["ar", "clr", "lm", "lc"])
def test_sets_invert_their_tests(seed, method):
    assert_inverts(series(seed, k=3).model().fit(**lags(5)), 201, method)


def test_with_nuisance_regressors_and_every_report():
    fitted = series(2, k=3, m=2).model()
    res = fitted.fit(**lags(5))
    conditional = fitted.fit(**lags(5), critical_values="conditional")
    assert is_subset(assert_inverts(conditional, 21), assert_inverts(res, 101))
    assert str(conditional.conf_set()) in words(res.summary())
    restored = pickle.loads(pickle.dumps(res))
    assert restored.test(0.4).pval == res.test(0.4).pval
    assert 0.05 <= series(2).model().fit(**lags(5)).two_step().cutoff < 1


def test_driscoll_kraay_refuses_it():
    with pytest.raises(ValueError, match="'persistent' does not apply"):
        model("y ~ 1 + [x ~ z]", panel(), panel=("i", "t")).fit(
            cov_type="driscoll-kraay", small_sample="persistent"
        )


def test_a_runaway_bandwidth_is_capped_for_the_tests_alone():
    fitted = model(PHILLIPS, published("nkpc"))
    with pytest.warns(WeakIVWarning, match="bandwidth is 130 for 151 periods"):
        res = fitted.fit(cov_type="kernel")
    assert (res.bandwidth, res.test_bandwidth, res.asymptotic.test_bandwidth) == (130, 10, 130)
    assert_digits(res.std_errors["inffut"], ".039")
    assert res.ar.pval == pytest.approx(fitted.fit(**lags(10)).ar.pval)
    assert "with a bandwidth of 10," in words(res.summary())
    assert fitted.fit(**lags(60)).test_bandwidth == 60
