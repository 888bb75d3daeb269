"""The conditional subvector test under robust covariances.

The figures on Card's data come from two direct implementations, written apart. As the test
simulates, p-values must match to 10% and the ends of sets to 5% of the width.
"""

import pickle
from functools import partial

import dask.dataframe as dd
import direct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from arena_designs import rejection_rates
from designs import (
    Draw,
    assert_digits,
    assert_inverts,
    assert_same_set,
    draw,
    is_subset,
    panel,
    weak_draw,
    words,
)
from nuisance_designs import NUISANCE_DESIGNS, turned_errors
from numpy.testing import assert_allclose
from scipy import stats
from studies import MODELS, ROBUST, by

from weakiv._api.compare import compare
from weakiv._api.model import WeakIVModel
from weakiv._errors import NotAvailableError, WeakIVWarning

model = WeakIVModel.from_formula
CONDITIONAL = {"critical_values": "conditional"}
PLAIN = {"small_sample": "none"}
BY_REGION = "lwage ~ 1 + (exper + expersq)*south + [educ + educ:south ~ nearc4 + nearc4:south]"


@pytest.mark.parametrize(
    ("formula", "target", "expected"),
    [
        (
            MODELS["Card: three regressors"][1],
            "educ",
            {
                "stat": "12.161843",
                "pval": 0.00229,
                "projection": "0.0405 3.2804",
                "chi2": "0.0869 0.4652",
                "conditional": (0.0871, 0.4641),
            },
        ),
        (
            BY_REGION,
            "educ:south",
            {
                "stat": "1.700644",
                "pval": 0.189,
                "projection": "-0.1359 0.4525",
                "chi2": "-0.0671 0.3364",
                "conditional": (-0.0653, 0.3358),
            },
        ),
    ],
)
def test_card(card, formula, target, expected):
    def fit(critical_values):
        return model(formula, card).fit(target, **ROBUST, **PLAIN, critical_values=critical_values)

    res = fit("conditional")
    assert_digits(res.ar.stat, expected["stat"])
    assert res.ar.pval == pytest.approx(expected["pval"], rel=0.1)
    assert_allclose(
        res.conf_set().intervals,
        [expected["conditional"]],
        atol=0.05 * np.ptp(expected["conditional"]),
    )
    for choice in ("projection", "chi2"):
        assert_digits(fit(choice).conf_set().intervals, expected[choice])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_the_set_inverts_the_test_inside_the_projection(seed):
    sample = weak_draw(seed, m=2 + seed % 2, heteroskedastic=True)
    options = by(np.arange(150) // 3) if seed % 3 else ROBUST
    res = sample.model().fit(**options, **CONDITIONAL)
    projection = sample.model().fit(**options)
    assert is_subset(assert_inverts(res, 101), projection.conf_set())
    grid = np.linspace(-3, 3, 7)
    profile = res.profile(grid)
    assert (profile.pval <= projection.profile(grid).pval * (1 + 1e-9)).all()
    assert (profile.reject == (profile.pval < 0.05)).all()
    assert (profile.reject == (profile.stat > profile.critical_value)).all()


@pytest.mark.parametrize("seed", range(4))
def test_no_unit_or_order_matters(seed):
    sample = draw(seed, m=3, k=5, strength=3, heteroskedastic=True)
    rows = np.random.default_rng(seed).permutation(150)
    Y = sample.Y[rows][:, [0, 2, 1]] * [-1e3, 1e-3, -7]
    other = Draw(-1e3 * sample.y[rows], sample.X[rows], Y, -3 * sample.Z[rows, ::-1])
    first, second = (one.model().fit(**ROBUST, **CONDITIONAL) for one in (sample, other))
    assert first.ar.pval == pytest.approx(second.ar.pval, rel=1e-6)
    assert_same_set(first.conf_set(), second.conf_set(), rtol=1e-5)


@pytest.mark.parametrize("k", [3, 12])
def test_strong_nuisance_regressors_give_chi2(k):
    res = (
        draw(1, n=600, m=3, k=k, strength=3000, heteroskedastic=True)
        .model()
        .fit(beta0=0.5, **ROBUST, **PLAIN, **CONDITIONAL)
    )
    assert res.ar.pval == pytest.approx(stats.chi2.sf(res.ar.stat, k - 2), rel=5e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_kronecker_covariance_gives_the_papers_test(seed):
    """Every row of errors meets every row of instruments, so the covariance is an exact product."""
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(12, 3)) @ (np.eye(3) + 0.5 * rng.normal(size=(3, 3)))
    Z = rng.normal(size=(20, 4)).repeat(12, axis=0)
    columns = np.tile(errors - errors.mean(axis=0), (20, 1)) + Z @ (
        rng.normal(size=(4, 3)) * [0.1, 0.1, 0.4]
    )
    fitted = WeakIVModel(columns[:, 0], np.ones(240), columns[:, 1:], Z)
    papers = fitted.fit().ar
    robust = fitted.fit(**ROBUST, **PLAIN, **CONDITIONAL, debiased=True).ar
    assert papers.conditioning_stat > 10 * papers.df
    assert robust.stat == pytest.approx(papers.stat)
    assert robust.critical_value == pytest.approx(papers.critical_value, rel=0.04)


def test_the_pvalue_is_continuous():
    res = draw(3, strength=2, heteroskedastic=True).model().fit(**ROBUST, **CONDITIONAL)
    pvalues = res.profile(np.linspace(-0.3, -0.29, 41)).pval
    assert 0.001 < pvalues.mean() < 0.9
    assert np.abs(np.diff(pvalues, 2)).max() < 1e-4


@pytest.mark.slow
def test_it_holds_where_chi2_fails():
    tests = [("ar", {"critical_values": choice}) for choice in ("chi2", "conditional")]
    design = partial(turned_errors, count=200)
    chi2, conditional = rejection_rates(design, 200, [(m, o | PLAIN) for m, o in tests])[:, 0]
    assert chi2 > 0.1 and conditional < 0.075


def test_the_seed_alone_decides():
    fitted = draw(0, strength=1.5).model()
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    pvalues = [fitted.fit(**ROBUST, **CONDITIONAL, seed=seed).ar.pval for seed in (0, 1, 0)]
    assert pvalues[0] == pvalues[2] != pvalues[1]
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_where_there_is_nothing_to_simulate():
    fitted = draw(0).model()
    for cov_type in ("unadjusted", "kronecker"):
        res = fitted.fit(cov_type=cov_type, **CONDITIONAL)
        assert res.critical_values == "hw"
        assert res.ar.pval == fitted.fit(cov_type=cov_type).ar.pval
    alone = draw(0, m=1).model()
    for form in ("auto", "score", "bootstrap"):
        options = ROBUST | {"small_sample": form, "draws": 199}
        assert alone.fit(**options, **CONDITIONAL).ar.pval == alone.fit(**options).ar.pval


@pytest.mark.parametrize("form", ["score", "bootstrap"])
def test_other_forms_are_refused_by_name(form):
    with pytest.raises(NotAvailableError, match=f'small_sample="{form}"'):
        draw(0).model().fit(**ROBUST, **CONDITIONAL, small_sample=form)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    "options", [ROBUST, by("i"), by("i", "t")], ids=["robust", "one-way", "two-way"]
)
@pytest.mark.parametrize("target", ["x", "c"])
def test_with_weights_effects_missing_rows_and_dask(options, target):
    frame = panel(30, 20).eval("x2 = z2 + y / 4")
    frame.loc[::17, "c"] = np.nan

    def fit(data, **more):
        fitted = model("y ~ c + [x + x2 ~ z + z2 + z:z2]", data, absorb="i", weights="w")
        return fitted.fit(target, **options, **more)

    res = fit(frame, **CONDITIONAL)
    assert is_subset(assert_inverts(res, 21), fit(frame).conf_set())
    assert fit(dd.from_pandas(frame, 3), **CONDITIONAL).ar.pval == pytest.approx(
        res.ar.pval, rel=1e-6
    )


def test_a_joint_target_and_the_plots():
    res = draw(0, m=3, k=5).model().fit(["endog.0", "endog.1"], 0.5, **ROBUST, **CONDITIONAL)
    assert res.ar.df == 4 and not res.ar.reject
    assert (0.5, 0.5) in res.conf_set(grid=[[0.5, 0.5], [9, -9]])
    ax = res.plot("endog.0", grid=np.linspace(0, 1, 9))
    assert str(res.conf_set("endog.0")) in ax.get_title()
    plt.close("all")
    assert pickle.loads(pickle.dumps(res)).ar.critical_value == res.ar.critical_value


def test_nu_comes_from_the_directions_left_to_test_with():
    case = NUISANCE_DESIGNS["50 clusters, an interaction in 10"](np.random.default_rng(0))
    z = direct.residual(case.z, case.controls)
    spent = z @ np.linalg.lstsq(z, case.x[:, 1:], rcond=None)[0]
    left = direct.residual(z[:, :1], spent)
    nu = direct.cr2(case.y, np.hstack([case.controls, spent]), left, case.options["clusters"])[1]
    projection = case.fit()
    assert nu < projection.ar.df_denom
    for choice in ("chi2", "conditional"):
        res = case.fit(critical_values=choice)
        assert res.ar.df_denom == pytest.approx(nu)
        assert res.effective_count < projection.effective_count
        assert res.test(method="lc").pval == pytest.approx(projection.test(method="lc").pval)
    assert projection.critical_value_table.pval["chi2"] == pytest.approx(
        case.fit(critical_values="chi2").ar.pval
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_skewed_design_warns(seed):
    case = NUISANCE_DESIGNS["250 rows, skewed, 2 others"](np.random.default_rng(seed))
    with pytest.warns(WeakIVWarning, match="Small sample.*projection"):
        case.fit(**CONDITIONAL)


def test_the_summary_shows_both_sets_or_names_the_option(card_model):
    res = card_model.fit(**ROBUST)
    conditional = card_model.fit(**ROBUST, **CONDITIONAL)
    assert res.critical_values == "projection"
    assert str(conditional.conf_set()) in res.summary().tables[1].as_text()
    assert "not peer reviewed" in words(res.summary())
    assert f"by projection {res.conf_set()}" in words(conditional.summary())
    assert conditional.critical_value_table.pval["conditional"] == conditional.ar.pval
    assert "95% conditional AR set" in words(compare([conditional]))
    many = words(draw(0, n=400, k=11).model().fit(**ROBUST).summary())
    assert "conditional Anderson-Rubin" not in many and 'critical_values="conditional"' in many
