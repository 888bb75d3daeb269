"""The effective F, the Nagar-bias interval and Appendix E."""

import direct
import numpy as np
import pytest
from designs import assert_digits, draw
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from weakiv import WeakIVModel


@pytest.mark.parametrize(
    ("outcome", "regressor", "figures", "nagar"),
    [
        ("dc", "rrf", "8.139 15.49 7.75", "-.001987 .030640"),
        ("rrf", "dc", "2.647 13.99 7.04", "-inf inf"),
    ],
)
def test_yogo(yogo, outcome, regressor, figures, nagar):
    model = WeakIVModel.from_formula(f"{outcome} ~ 1 + [{regressor} ~ z1 + z2 + z3 + z4]", yogo)
    res = model.fit(cov_type="kernel", bandwidth=6)
    row = res.diagnostics.loc["effective_f"]
    assert_digits([row.stat, row.critical_value, res.effective_f(0.3).critical_value], figures)
    assert_digits(res.nagar_bias_interval().intervals, nagar)


def test_mroz_effective_f_matches_stata(mroz):
    formula = "lwage ~ 1 + exper + expersq + [educ ~ age + kidslt6 + kidsge6]"
    model = WeakIVModel.from_formula(formula, mroz)
    plain, res = model.fit(cov_type="robust"), model.fit(cov_type="robust", debiased=True)
    assert_digits([plain.effective_f().stat, res.effective_f().stat], "4.617 4.552")
    values = [res.effective_f(tau).critical_value for tau in (0.05, 0.1, 0.2, 0.3)]
    assert_digits(values, "15.711 9.957 6.749 5.56")


class JointSet:
    """GIR's set for (beta, C) and their Nagar bias, from the raw rows."""

    def __init__(self, d):
        y, Y, Z = direct.partialled(d)
        self.basis, self.k = np.linalg.qr(Z)[0], Z.shape[1]
        columns = np.column_stack([y, Y])
        self.estimate = (self.basis.T @ columns).T.ravel()
        self.covariance = direct.score_covariance(direct.residual(columns, Z), self.basis)
        self.bound = stats.chi2.isf(0.05, 2 * self.k)

    def distance(self, beta, C):
        miss = self.estimate - np.hstack([beta[:, None] * C, C])
        return (miss * np.linalg.solve(self.covariance, miss.T).T).sum(axis=1)

    def bias(self, beta, C):
        k = self.k
        S12 = self.covariance[:k, k:] - beta[:, None, None] * self.covariance[k:, k:]
        norm = (C**2).sum(axis=1)
        return (np.einsum("nii->n", S12) - 2 * np.einsum("ni,nij,nj->n", C, S12, C) / norm) / norm

    def sample(self, rng, count):
        """Points near the set, by projecting draws from the Wald ellipsoid onto the model."""
        ball = rng.normal(size=(count, 2 * self.k))
        ball *= np.sqrt(self.bound / (ball**2).sum(axis=1, keepdims=True))
        reduced, C = np.hsplit(self.estimate + ball @ np.linalg.cholesky(self.covariance).T, 2)
        beta = (reduced * C).sum(axis=1) / (C**2).sum(axis=1)
        inside = self.distance(beta, C) <= self.bound
        return beta[inside], C[inside]


@pytest.mark.parametrize(("seed", "k"), [(0, 1), (1, 2), (2, 3), (3, 5), (4, 2)])
def test_nagar_interval_is_the_range_of_the_bias(seed, k):
    d = draw(seed, n=400, m=1, k=k, strength=15, heteroskedastic=True)
    res, joint = d.model().fit(cov_type="robust"), JointSet(d)
    found = res.nagar_bias_interval()
    assert found.is_bounded
    beta, C = joint.sample(np.random.default_rng(seed), 100_000)
    biases = joint.bias(beta, C)
    assert biases.size >= 10_000
    slack = 1e-7 * (found.upper - found.lower)
    assert found.lower - slack <= biases.min() < biases.max() <= found.upper + slack

    ours = res._fit.rows.reduction.columns("This result", res._sample.reduced_form.instruments()).T
    ends = res._fit.strength.nagar(0.05).attained_at
    beta, C = np.array([b for b, _ in ends]), np.array([c @ ours.T @ joint.basis for _, c in ends])
    assert (joint.distance(beta, C) <= joint.bound * (1 + 1e-8)).all()
    np.testing.assert_allclose(joint.bias(beta, C), found.intervals[0], rtol=1e-7)


@given(st.integers(0, 9999), st.sampled_from([2, 6, 50, 1e5]))
def test_with_one_instrument_it_is_the_range_on_an_ellipse(seed, strength):
    d = draw(seed, m=1, k=1, strength=strength, heteroskedastic=True)
    joint = JointSet(d)
    phases = np.linspace(0, 2 * np.pi, 100_000)
    circle = joint.bound**0.5 * np.column_stack([np.cos(phases), np.sin(phases)])
    reduced, C = (joint.estimate + circle @ np.linalg.cholesky(joint.covariance).T).T
    biases = joint.bias(reduced / C, C[:, None])
    expected = (-np.inf, np.inf) if C.min() < 0 < C.max() else (biases.min(), biases.max())
    found = d.model().fit(cov_type="robust").nagar_bias_interval()
    np.testing.assert_allclose(found.intervals, [expected], rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "text", "words"),
    [
        ({"strength": 0}, "(-inf, inf)", "irrelevant instruments cannot be ruled out"),
        ({"strength": 20, "invalid": 30}, "empty", "rejects the model"),
    ],
)
def test_special_nagar_cases_are_explained(options, text, words):
    res = draw(1, m=1, **options).model().fit(cov_type="robust", published_only=True)
    assert str(res.nagar_bias_interval()) == text
    assert words in " ".join(str(res.summary).split())


@pytest.mark.parametrize("m", [1, 2])
def test_appendix_e_is_the_range_over_the_wald_set(m):
    d = draw(3, n=400, m=m, k=2, strength=25, heteroskedastic=True)
    _, Y, Z = direct.partialled(d)
    basis = np.linalg.qr(Z)[0]
    covariance = direct.score_covariance(direct.residual(Y, Z), basis)
    ball = np.random.default_rng(0).normal(size=(100_000, 2 * m))
    ball *= np.sqrt(stats.chi2.isf(0.05, 2 * m) / (ball**2).sum(axis=1, keepdims=True))
    C = (basis.T @ Y).T + (ball @ np.linalg.cholesky(covariance).T).reshape(-1, m, 2)
    values = np.linalg.eigvalsh(C @ C.swapaxes(1, 2))[:, 0] / np.trace(covariance)
    found = d.model().fit(cov_type="robust").concentration_interval()
    assert found.lower <= values.min() + 1e-9 and values.max() <= found.upper + 1e-9
    np.testing.assert_allclose(
        found.intervals, [(values.min(), values.max())], atol=0.01 * values.max()
    )


def test_kleibergen_paap_approaches_cragg_donald_under_homoskedasticity():
    table = draw(0, n=100_000, m=3, k=5).model().fit(cov_type="robust").diagnostics.stat
    assert table["kleibergen_paap_f"] == pytest.approx(table["cragg_donald_f"], rel=0.03)


def test_one_regressor_measures_refuse_several():
    res = draw(0).model().fit(cov_type="robust")
    for call in (res.effective_f, res.nagar_bias_interval):
        with pytest.raises(ValueError, match="one endogenous regressor"):
            call()
    assert "effective_f" not in res.diagnostics.index


def test_appendix_e_with_very_strong_instruments():
    res = draw(0, m=1, k=1, strength=1e5).model().fit(cov_type="kernel")
    reach = np.array([-1, 1]) * stats.norm.isf(0.025)
    expected = (np.sqrt(res.effective_f().stat) + reach) ** 2
    np.testing.assert_allclose(res.concentration_interval().intervals[0], expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_homoskedastic_nagar_bias_vanishes_with_two_instruments(seed):
    found = draw(seed, m=1, k=2, strength=50).model().fit().nagar_bias_interval(alpha=0.001)
    assert found.intervals == ((0, 0),)
