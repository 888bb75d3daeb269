"""Robust, clustered, kernel and Kronecker tests, against the formulas of direct.py."""

import direct
import numpy as np
import pandas as pd
import pytest
from designs import Draw, assert_digits, assert_inverts, assert_same_inference, draw, weak_draw
from linearmodels.iv import IV2SLS

from weakiv import ConvergenceError, WeakIVModel, WeakIVWarning

N = 240
FIRMS, YEARS = np.arange(N) % 60, np.arange(N) // 5
CASES = {
    "robust": ({"cov_type": "robust"}, None),
    "one-way": ({"cov_type": "clustered", "clusters": FIRMS}, direct.cluster_link(FIRMS)),
    "two-way": (
        {"cov_type": "clustered", "clusters": np.column_stack([FIRMS, YEARS])},
        direct.cluster_link(FIRMS, YEARS),
    ),
    "kernel": ({"cov_type": "kernel", "bandwidth": 5}, direct.bartlett_link(N, 5)),
}
OPTIONS = [options for options, _ in CASES.values()] + [
    {"cov_type": "unadjusted"},
    {"cov_type": "HCCM"},
    {"cov_type": "kernel"},
    {"cov_type": "kernel", "kernel": "parzen"},
    {"cov_type": "kernel", "kernel": "qs"},
    {"cov_type": "kernel", "kernel": "qs", "bandwidth": 2.5},
    {"cov_type": "kernel", "bandwidth": 0},
]


def test_card_matches_stata(card_simple):
    res = card_simple.fit(cov_type="robust")
    table = card_simple.fit(cov_type="robust", debiased=True).diagnostics
    found = [res.ar.stat, *table.stat[["cragg_donald_f", "kleibergen_paap_f"]]]
    np.testing.assert_allclose(found, [55.83266, 19.682985, 20.420008], rtol=1e-5)
    assert_digits(res.conf_set().intervals, ".174694 .359841")
    assert table.covariance.tolist() == ["unadjusted", "robust", "robust", "robust"]
    assert table.critical_value.notna().tolist() == [False, False, True, False]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("debiased", [False, True])
@pytest.mark.parametrize("options", OPTIONS)
def test_tsls_figures_equal_linearmodels(options, debiased, weighted):
    d = draw(0, n=N, heteroskedastic=True)
    weights = np.random.default_rng(1).uniform(0.2, 3, N) if weighted else None
    ours = d.model(weights=weights).fit(debiased=debiased, **options)
    theirs = IV2SLS(*d.arrays, weights=weights).fit(debiased=debiased, **options)
    for name in ("params", "std_errors", "tstats", "pvalues", "cov"):
        np.testing.assert_allclose(
            getattr(ours, name), getattr(theirs, name), rtol=1e-8, atol=1e-14
        )
    np.testing.assert_allclose(ours.conf_int(0.9), theirs.conf_int(0.9), rtol=1e-8)
    np.testing.assert_allclose(ours.tsls.cov, theirs.cov, rtol=1e-8)
    assert ours.bandwidth == theirs.cov_config.get("bandwidth")


@pytest.mark.parametrize("case", CASES)
def test_statistics_equal_the_direct_formula(case):
    (options, link), d = CASES[case], draw(1, n=N, k=3, strength=2, heteroskedastic=True)
    y, Y, Z = direct.partialled(d)
    res = d.model().fit(beta0=0.2, small_sample="none", **options)
    assert res.ar.stat == pytest.approx(direct.robust_minimum(d, 0.2, link), rel=1e-7)
    joint = res.test([0.2, 0.7], ["endog.0", "endog.1"])
    assert joint.stat == pytest.approx(direct.robust_statistic(y - Y @ [0.2, 0.7], Z, link))
    assert (res.ar.df, d.model().fit(critical_values="chi2", **options).ar.df) == (3, 2)
    assert res.critical_value_table.index.tolist() == ["chi2", "projection"]

    others = Y[:, 1:] - direct.residual(Y[:, 1:], Z)
    own = Y[:, 0] - Y[:, 1:] @ np.linalg.lstsq(others, Y[:, 0], rcond=None)[0]
    expected = direct.robust_statistic(own, Z, link) / 2
    assert res.diagnostics.stat["sanderson_windmeijer_f[endog.0]"] == pytest.approx(expected)


def test_a_control_as_target():
    d = draw(2, n=N, m=1, heteroskedastic=True)
    moved = Draw(
        d.y, d.X[:, :2], np.column_stack([d.X[:, 2], d.Y]), np.column_stack([d.Z, d.X[:, 2]])
    )
    found = d.model().fit("exog.2", 0.8, cov_type="robust", small_sample="none").ar.stat
    assert found == pytest.approx(direct.robust_minimum(moved, 0.8), rel=1e-7)


def test_debiased_applies_statas_factors():
    model = draw(3, n=N).model()
    for case, factor in (("robust", N / (N - 7)), ("one-way", (N - 1) / (N - 7) * 60 / 59)):
        plain, debiased = (
            model.fit(debiased=flag, small_sample="none", **CASES[case][0])
            for flag in (False, True)
        )
        assert plain.ar.stat / debiased.ar.stat == pytest.approx(factor)


@pytest.mark.parametrize("case", CASES)
def test_block_size_does_not_matter(case, monkeypatch):
    d = draw(4, n=2600, heteroskedastic=True)
    rng = np.random.default_rng(0)
    options = dict(CASES[case][0])
    if "clusters" in options:
        options["clusters"] = rng.integers(90, size=(2600, *options["clusters"].shape[1:]))
    whole = d.model().fit(**options)
    monkeypatch.setattr("weakiv._moments.rows._LEAST_ROWS", 17)
    monkeypatch.setattr("weakiv._moments.rows._CACHE_CELLS", 1)
    monkeypatch.setattr("weakiv._numerics.lags._CHUNK", 50)
    assert_same_inference(d.model().fit(**options), whole)


@pytest.mark.parametrize("whiten", [True, False])
def test_kronecker_equals_the_direct_formula(whiten):
    d = draw(5, m=3, k=5, heteroskedastic=True)
    y, Y, Z = direct.partialled(d)
    expected = direct.kronecker_roots(np.column_stack([y - 0.3 * Y[:, 0], Y[:, 1:]]), Z, whiten)
    res = d.model().fit(beta0=0.3, cov_type="kronecker", whiten=whiten)
    np.testing.assert_allclose(res.ar.roots, expected, rtol=1e-8)
    assert_inverts(res)
    np.testing.assert_allclose(res.bse, IV2SLS(*d.arrays).fit().std_errors)


@pytest.mark.parametrize("m", [1, 2])
@pytest.mark.parametrize("cov_type", ["kronecker", "robust", "clustered", "kernel"])
def test_sets_agree_with_a_dense_scan(cov_type, m):
    options = {"clusters": FIRMS} if cov_type == "clustered" else {}
    draws = [weak_draw(seed, m, n=N, heteroskedastic=True) for seed in range(15)]
    draws.append(draw(0, n=N, m=m, k=6, strength=30, invalid=15))
    sets = [assert_inverts(d.model().fit(cov_type=cov_type, **options), 301) for d in draws]
    shapes = {"empty" if found.is_empty else found.is_bounded for found in sets}
    assert shapes == {"empty", True, False}


def test_clusters_by_name_and_at_full_length():
    frame = draw(6, n=N, m=1, k=2).frame().assign(firm=[f"f{j}" for j in FIRMS], year=YEARS)
    frame.loc[:4, "y"] = np.nan
    with pytest.warns(WeakIVWarning, match="Dropped 5"):
        model = WeakIVModel.from_formula("y ~ 1 + c1 + [x1 ~ z1 + z2]", frame)
    expected = model.fit(cov_type="clustered", clusters=np.column_stack([FIRMS, YEARS])[5:])
    for clusters in (["firm", "year"], frame[["firm", "year"]], [frame.firm[5:], YEARS]):
        assert_same_inference(model.fit(cov_type="clustered", clusters=clusters), expected)
    assert "60 and 47 clusters" in str(expected.summary)
    with pytest.raises(ValueError, match="index of clusters"):
        model.fit(cov_type="clustered", clusters=frame.firm[::-1])


def test_a_missing_cluster_label_drops_its_row():
    d, labels = draw(7, n=N), pd.Series(FIRMS).where(np.arange(N) > 2)
    model = d.model()
    with pytest.warns(WeakIVWarning, match="Dropped 3"):
        res = model.fit(cov_type="clustered", clusters=labels)
    clean = WeakIVModel(*(a[3:] for a in d.arrays)).fit(cov_type="clustered", clusters=FIRMS[3:])
    assert_same_inference(res, clean)
    assert (res.n_dropped, res.tsls.nobs, model.fit().nobs) == (3, N - 3, N)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "clustered"}, "needs clusters"),
        ({"cov_type": "clustered", "clusters": FIRMS[1:]}, "239 rows"),
        ({"cov_type": "clustered", "clusters": "firm"}, "'firm' names a column"),
        ({"clusters": FIRMS}, 'belongs to cov_type="clustered"'),
        ({"cov_type": "robust", "critical_values": "hw"}, "no theory"),
        ({"cov_type": "kernel", "critical_values": "gkm"}, "no theory"),
        ({"cov_type": "robust", "tabulated": True}, "no theory"),
        ({"cov_type": "kernel", "kernel": "bartlet"}, "Did you mean 'bartlett'"),
        ({"cov_type": "kernel", "bandwidth": -1}, "bandwidth"),
        ({"cov_type": "kernel", "bandwidth": N}, "bandwidth"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        draw(0, n=N).model().fit(**options)


def test_too_few_clusters_refuse_the_test_alone():
    res = draw(0, n=N).model().fit(cov_type="clustered", clusters=FIRMS % 4)
    assert np.isfinite(res.params).all()
    with pytest.raises(ValueError, match="Too few clusters"):
        res.test()


def test_singular_covariance_is_refused():
    d = draw(0)
    d.Z[:, 0] = np.arange(150) == 0
    with pytest.raises(ValueError, match="not positive definite"):
        WeakIVModel(d.y, None, d.Y, d.Z).fit(cov_type="robust", small_sample="cr2")


def test_a_dummy_for_one_row_warns():
    d = draw(0, n=2000, m=1)
    d.X[:, 2] = np.arange(2000) == 0
    res = d.model().fit(cov_type="robust")
    with pytest.warns(WeakIVWarning, match="very few observations"):
        res.conf_set("exog.2")


def test_few_clusters_warn():
    with pytest.warns(WeakIVWarning, match="Few clusters: 12"):
        res = draw(0, n=N).model().fit(cov_type="clustered", clusters=FIRMS % 12)
    assert "Few clusters: 12" in str(res.summary)


def test_homoskedastic_results_are_refused_under_robust():
    res = draw(0, m=1).model().fit(cov_type="robust")
    with pytest.raises(ValueError, match="nagar_bias_interval"):
        res.plot_strength()
    res = draw(0, m=1).model().fit(cov_type="kronecker")
    for call in (res.bias_interval, res.size_distortion_interval):
        with pytest.raises(ValueError, match="nagar_bias_interval"):
            call()
    for method in ("clr", "lm", "kj", "lc"):
        with pytest.raises(ValueError, match=r"homoskedastic|no theory"):
            res.conf_set(method=method)


def test_a_failed_search_says_so(monkeypatch):
    monkeypatch.setattr("weakiv._numerics.sphere.MAX_STEPS", 1)
    with pytest.raises(ConvergenceError, match="nuisance"):
        draw(0, heteroskedastic=True).model().fit(cov_type="robust")
    with pytest.raises(ConvergenceError, match="Nagar"):
        draw(0, m=1, strength=9).model().fit(cov_type="robust").nagar_bias_interval()
