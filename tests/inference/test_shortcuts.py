"""Each quick route gives what the plain one gives."""

import numpy as np
import pytest
from designs import assert_inverts, assert_same_inference, assert_same_set, draw, panel
from hypothesis import given
from hypothesis import strategies as st
from inversion_check import check_robust
from numpy.testing import assert_allclose
from scipy import sparse
from studies import ROBUST, by

from weakiv._api.model import WeakIVModel
from weakiv._errors import WeakIVWarning
from weakiv._inference.nuisance.definite import DefiniteRatios
from weakiv._inference.nuisance.ratios import WaldRatios
from weakiv._moments.effects.level_solver import _gram_by_pairs
from weakiv._moments.moments import split_blocks


@pytest.mark.parametrize("k", [3, 20])
def test_the_shared_covariance_gives_the_same_derivatives(k):
    rng = np.random.default_rng(k)
    scores = split_blocks(np.cov(rng.normal(size=(4 * k, 400))), 4)
    signal, loadings, points = (rng.normal(size=s) for s in [(5, k, 3), (5, 4, 3), (5, 3)])
    blocks = np.einsum("nia,njb,ijkl->nabkl", loadings, loadings, scores)
    expected = WaldRatios(signal, blocks, loadings).objective(points, 0.0)
    found = DefiniteRatios(signal, loadings, scores).objective(points, 0.0)
    for left, right in zip(found, expected, strict=True):
        assert_allclose(left, right, rtol=1e-8, atol=1e-10)


@given(st.integers(0, 9999), st.integers(1, 4), st.sampled_from([0.3, 1, 2, 6]))
def test_the_set_of_a_control_inverts_the_search(seed, k, strength):
    sample = draw(
        seed, n=400, m=1, k=k, strength=strength, invalid=seed % 3 * 3, heteroskedastic=True
    )
    assert_inverts(sample.model().fit("exog.1", **ROBUST), 201)


@given(st.integers(0, 9999), st.sampled_from([0.3, 2, 1e4]), st.sampled_from(["robust", "kernel"]))
def test_fiellers_set_of_one_instrument_inverts_the_test(seed, strength, cov_type):
    sample = draw(seed, m=1, k=1, strength=strength, heteroskedastic=True)
    assert_inverts(sample.model().fit(cov_type=cov_type), 201)


@pytest.mark.parametrize("seed", [529, 987])
def test_a_ray_of_a_controls_set_reaches_infinity(seed):
    found, agrees = check_robust(seed)
    assert agrees
    assert found.lower == -np.inf


@pytest.mark.parametrize(("m", "weighted"), [(1, False), (2, True)])
def test_many_controls_at_once_are_each_control_alone(m, weighted):
    rng = np.random.default_rng(0)
    sample = draw(0, n=300, m=m, k=3, strength=8, heteroskedastic=True)
    sample.X = np.hstack([sample.X, rng.lognormal(size=(300, 17))])
    model = sample.model(weights=rng.uniform(1, 3, 300) if weighted else None)
    frame = model.fit(**ROBUST).to_frame()
    for name in frame.index[::4]:
        alone = model.fit(name, **ROBUST)
        assert frame.robust_pval[name] == pytest.approx(alone.ar.pval, rel=1e-7)
        assert_same_set(frame.robust_set[name], alone.conf_set())


@pytest.mark.parametrize(("clusters", "strength"), [(100, 3), (100, 0.7), (14, 3)])
def test_the_bootstrap_set_of_many_instruments_inverts_every_draw(clusters, strength):
    model = draw(1, n=700, m=1, k=9, strength=strength, heteroskedastic=True).model()
    res = model.fit(**by(np.arange(700) % clusters), small_sample="bootstrap", draws=499)
    assert_inverts(res, 101)


@pytest.mark.parametrize("level", [1, 1e5])
def test_effects_that_explain_nearly_all_lose_no_digits(level):
    frame = panel().eval(f"c = c + {level} * i").eval(f"y = y + {level} * t")
    absorbed = WeakIVModel.from_formula("y ~ c | i + t | x ~ z", frame, weights="w")
    dummies = WeakIVModel.from_formula("y ~ 1 + c + C(i) + C(t) + [x ~ z]", panel(), weights="w")
    assert_same_inference(absorbed.fit(debiased=True), dummies.fit(debiased=True), rtol=1e-6)


def test_a_column_that_two_effects_explain_to_eight_digits_is_dropped_with_a_warning():
    frame = panel().eval("c = c + 1e7 * i").eval("y = y + 1e7 * t")
    with pytest.warns(WeakIVWarning, match="Dropped collinear controls 'c'"):
        WeakIVModel.from_formula("y ~ c | i + t | x ~ z", frame, weights="w")


def test_the_gram_matrix_by_pairs_of_entries():
    values = np.random.default_rng(0).normal(size=(300, 700))
    values[values < 2.5] = 0.0
    assert_allclose(_gram_by_pairs(sparse.csr_array(values)), values.T @ values)
