"""Each quick route gives what the plain one gives."""

import numpy as np
import pytest
from benchmark_reports import event_fit
from designs import assert_inverts, assert_same_inference, assert_same_set, draw, panel
from event_designs import event_study
from hypothesis import given
from hypothesis import strategies as st
from inversion_check import check_robust
from numpy.testing import assert_allclose
from scipy import sparse
from studies import ROBUST, by

from weakiv import WeakIVModel, compare
from weakiv._api.results import fit_of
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


def test_a_strong_unbalanced_event_study_is_recommended_the_chi_squared_set():
    results = event_fit(is_balanced=False)
    found = results.recommendation()
    assert found.options["critical_values"] == "chi2"
    assert "strongly identified" in results.write_up(targets=found.target)
    # Each end is checked by the full search, which the set itself did not need.
    profile = (
        fit_of(results).under(critical_values="chi2").tester.tests((found.target,), "ar", 0.05)[0]
    )
    ends = profile.pencil.directions(np.array(found.conf_set.intervals).T)
    searched = profile.profile._searched(ends, 0.0)
    assert searched == pytest.approx(profile.distribution.quantile(0.05), rel=1e-8)


def test_a_weak_one_is_recommended_the_projection_set():
    found = event_study(np.random.default_rng(1), 0.3).fit().recommendation()
    assert found.options.get("critical_values", "projection") == "projection"


@pytest.mark.parametrize("seed", range(6))
def test_the_bounds_for_the_whole_line_agree_with_the_search(seed):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(400, 5))
    u = rng.normal(size=400) * np.exp(z[:, 0] / 3)
    slopes = rng.normal(size=(5, 2)) @ [[1, 0, 1], [0, 1, 1]] + 0.03 * seed * rng.normal(
        size=(5, 3)
    )
    x = z @ slopes + u[:, None] + rng.normal(size=(400, 3))
    results = WeakIVModel(x.sum(axis=1) + u, np.ones(400), x, z).fit(cov_type="robust")
    (test,) = fit_of(results).tester.tests(("endog.0",), "ar", 0.05)
    is_settled = test.profile.accepts_all(test.distribution.quantile(0.05))
    assert is_settled or seed
    if is_settled:
        assert not results.profile(1 + np.tan(np.linspace(-1.57, 1.57, 301))).reject.any()


@pytest.mark.parametrize("size", [4, 25])
def test_clustered_controls_share_their_rows_and_keep_their_sets(size):
    rng = np.random.default_rng(0)
    exog = np.column_stack([np.ones(600), rng.normal(size=(600, 11))])
    z, u = rng.normal(size=(2, 600))
    model = WeakIVModel(z + 2 * u, exog, z + u, z, weights=rng.uniform(1, 2, 600))
    options = {"cov_type": "clustered", "clusters": rng.integers(600 // size + 30, size=600)}
    shared = model.fit(**options).to_frame()
    for name in ("exog.0", "exog.7"):
        assert_same_set(shared.robust_set[name], model.fit(name, **options).conf_set())


def test_a_table_of_many_judges_leaves_out_the_slow_test_unless_it_is_named(monkeypatch):
    rng = np.random.default_rng(0)
    judges = np.eye(31)[np.arange(3100) % 31, 1:]
    u = rng.normal(size=3100)
    x = judges @ rng.normal(size=30) + u
    results = WeakIVModel(x + u + rng.normal(size=3100), np.ones(3100), x, judges).fit(
        cov_type="robust"
    )
    assert "AR set" in str(compare([results]))
    monkeypatch.setattr("weakiv._findings.coefficients.BESIDE_JACKKNIFE_PRODUCTS", 0)
    table = str(compare([results]))
    assert "AR set" not in table and str(results.conf_set(method="auto")) in table
    assert str(results.conf_set()) in str(compare([results], method="ar"))
    assert f"{results.effective_f().stat:.2f}" in str(compare([results], stats=["effective_f"]))
