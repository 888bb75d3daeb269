"""Exposure-robust inference, against Borusyak, Hull and Jaravel's table and direct formulas."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from designs import assert_inverts, assert_reference, assert_same_inference, assert_same_set, words
from scipy import sparse
from studies import load

from weakiv import LPIV, NotAvailableError, WeakIVModel, WeakIVWarning, compare

CONTROLS = "l_sh_popedu_c + l_sh_popfborn + l_sh_empl_f + l_sh_routine33 + l_task_outsource"
TABLE = {
    "1": "-.596360 .114033 185.586 9.1274",
    "2": "-.488605 .100121 166.730 8.8049",
    "3": "-.266679 .099223 123.638 8.8400",
    "4": "-.313851 .107247 272.349 8.8400",
    "5": "-.309961 .134495 64.590 8.8274",
    "no clusters": "-.266679 .092466 60.803 9.9498",
    "three instruments": "-.259850 .097373 27.774 20.3992",
}
# "none": statistic and set. "cr2": statistic, nu, p and set. "score": statistic, p and set.
TESTS = {
    "1": (
        "31.27114 -.834175 -.381874",
        "13.50087 8.19496 .0060139 -.912625 -.281340",
        "10.44082 .00104757 -1.057991 -.395792",
    ),
    "2": (
        "25.02450 -.694999 -.297631",
        "12.17980 7.85636 .00843542 -.732796 -.211972",
        "11.71601 .000499655 -.830525 -.309207",
    ),
    "3": (
        "8.71234 -.481738 -.085182",
        "4.70172 7.86722 .0625437 -.508958 .023419",
        "4.35271 .0365864 -.566860 -.028331",
    ),
    "5": (
        "7.25498 -.626685 -.076694",
        "4.09123 7.80422 .078624 -.676423 .052816",
        "3.87938 .0499648 -.708903 -.000072",
    ),
    "no clusters": (
        "9.78664 -.473724 -.097348",
        "5.70543 9.00791 .0406273 -.489999 -.017816",
        "5.78081 .0161757 -.493808 -.066679",
    ),
    "three instruments": (
        "11.57870 -.443431 -.122834",
        "9.35889 12.73433 .103761 -.633999 .110403",
        "8.38699 .0369614 -.306903 -.024377",
    ),
}


@cache
def china_shock(case):
    """The model and the options of one column of their Table 4, or of a variation on the third."""
    zones = load("adh.csv").assign(year=lambda d: 1990 + 10 * d.t2)
    shocks = load("adh_shocks.csv.gz").set_index(["year", "sic"], drop=False)
    long = load("adh_shares.csv.gz")
    rows = pd.MultiIndex.from_frame(zones[["czone", "year"]]).get_indexer(
        pd.MultiIndex.from_frame(long[["czone", "year"]])
    )
    columns = shocks.index.get_indexer(pd.MultiIndex.from_frame(long[["year", "sic"]]))
    shares = sparse.csr_array((long.share, (rows, columns)), shape=(len(zones), len(shocks)))
    late = 1.0 * (shocks.year == 2000).to_numpy()
    values = shocks[["g"]].to_numpy()
    clusters = None if case == "no clusters" else shocks.sic3.to_numpy()
    controls = None if case in ("1", "2") else late[:, None]
    exog = zones[["t2", *([] if case == "4" else CONTROLS.split(" + "))]]
    endog = zones[["shock"]]
    instruments = zones[["IV"]]
    if case == "1":
        rest = (1 - shares.sum(axis=1))[:, None] * np.eye(2)[zones.t2]
        shares = sparse.hstack([shares, sparse.csr_array(rest)])
        values = np.append(values, [0, 0])
        clusters = np.append(clusters, [0, 0])
        exog = exog.assign(manufacturing=zones.l_shind_manuf_cbp)
    else:
        exog = exog.assign(total=shares.sum(axis=1))
    if case == "5":
        controls = np.column_stack([late, pd.get_dummies(shocks.sector, drop_first=True)])
    if controls is not None:
        exog = exog.join(pd.DataFrame(shares @ controls).add_prefix("exposure"))
    if case == "three instruments":
        values = shocks[["g_deu", "g_jpn", "g_esp"]].to_numpy()
        instruments = shares @ values
    if case == "two regressors":
        by_period = np.eye(2)[zones.t2]
        values = values * np.column_stack([1 - late, late])
        endog = pd.DataFrame(endog.to_numpy() * by_period, columns=["shock", "later"])
        instruments = instruments.to_numpy() * by_period
    model = WeakIVModel(
        zones.d_sh_empl_mfg,
        exog.assign(one=1.0) if case == "4" else exog,
        endog,
        instruments,
        weights=zones.weights,
        absorb=None if case == "4" else zones.division,
    )
    options = {"shares": shares, "shocks": values, "shock_controls": controls}
    return model, options | {"cov_type": "shift-share", "shock_clusters": clusters}


@pytest.mark.parametrize("case", TABLE)
def test_estimates_match_the_published_table(case):
    model, options = china_shock(case)
    res = model.fit(**options)
    f_stat = res.diagnostics.stat["kleibergen_paap_f"]
    found = res.params["shock"], res.std_errors["shock"], f_stat, res.effective_count
    assert_reference(found, TABLE[case])


@pytest.mark.parametrize("case", TESTS)
def test_each_form_matches_its_reference(case):
    model, options = china_shock(case)
    none, cr2, score = (model.fit(**options, small_sample=f) for f in ("none", "auto", "score"))
    nu = cr2.ar.df_denom + cr2.ar.df - 1
    assert_reference([none.ar.stat, *none.conf_set().intervals[0]], TESTS[case][0])
    assert_reference([cr2.ar.stat, nu, cr2.ar.pval, *cr2.conf_set().intervals[0]], TESTS[case][1])
    assert_reference([score.ar.stat, score.ar.pval, *score.conf_set().intervals[0]], TESTS[case][2])


def test_effective_shocks_and_two_regressors():
    fits = [model.fit(**options) for model, options in map(china_shock, ("3", "no clusters"))]
    assert_reference([res.effective_shocks for res in fits], "58.364 191.574")
    assert fits[0].robust.effective_shocks is None
    model, options = china_shock("two regressors")
    res = model.fit(**options)
    assert_reference([res.params[-2:], res.std_errors[-2:]], "-.491274 -.224711 .265990 .102917")
    found = res.ar.stat, res.ar.pval, *res.conf_set().intervals[0]
    assert_reference(found, "4.29595 .186217 -2.079277 .199147")


def regions(seed=0, n=300, n_shocks=60):
    """Two regressors and three instruments, with incomplete shares and one shock control."""
    rng = np.random.default_rng(seed)
    names = [f"industry {j}" for j in range(n_shocks)]
    shares = rng.dirichlet(np.full(n_shocks, 0.1), n) * rng.uniform(0.3, 1, (n, 1))
    shocks = pd.DataFrame(rng.normal(size=(n_shocks, 4)), names, ["g1", "g2", "g3", "b"])
    frame = pd.DataFrame(shares @ shocks.to_numpy(), columns=["z1", "z2", "z3", "exposure"])
    u, v, c = rng.normal(size=(3, n)) * 0.1
    frame = frame.assign(
        total=shares.sum(axis=1), c=c, w=rng.uniform(1, 3, n), state=np.arange(n) % 6
    )
    frame = frame.assign(x=frame.z1 + frame.z3 + u + v, x2=frame.z2 + v)
    frame["y"] = frame.x + frame.x2 + shares @ rng.normal(size=n_shocks) + u
    options = {
        "cov_type": "shift-share",
        "shares": pd.DataFrame(shares, columns=names),
        "shocks": shocks[["g1", "g2", "g3"]],
        "shock_controls": shocks.b,
        "shock_clusters": pd.Series(np.arange(n_shocks) // 2, names),
    }
    return frame, options


FRAME, OPTIONS = regions()
FORMULA = "y ~ c + total + exposure | state | x + x2 ~ z1 + z2 + z3"
SINGLE = "y ~ 1 + total + exposure + [x ~ z1]"


def fit(formula=FORMULA, frame=FRAME, **changes):
    return WeakIVModel.from_formula(formula, frame, weights="w").fit(**OPTIONS | changes)


@pytest.mark.parametrize("form", ["cr2", "score"])
@pytest.mark.parametrize("target", ["x", "x - 2*x2"])
def test_corrected_tests_are_those_of_the_shock_level_data(form, target):
    shares, w = OPTIONS["shares"].to_numpy(), FRAME.w.to_numpy()
    X = np.column_stack([FRAME[["c", "total", "exposure"]], np.eye(6)[FRAME.state]])
    outcomes = FRAME[["y", "x", "x2"]].to_numpy()
    net = outcomes - X @ np.linalg.solve(X.T * w @ X, X.T * w @ outcomes)
    s = shares.T @ w
    by_shock = OPTIONS["shocks"].assign(
        s=s, b=OPTIONS["shock_controls"], g=OPTIONS["shock_clusters"]
    )
    by_shock[["y", "x", "x2"]] = shares.T * w @ net / s[:, None]
    model = WeakIVModel.from_formula("y ~ 1 + b + [x + x2 ~ g1 + g2 + g3]", by_shock, weights="s")
    expected = model.fit(target, cov_type="clustered", clusters="g", small_sample=form)
    res = fit(target=target, small_sample=form)
    assert res.ar.pval == pytest.approx(expected.ar.pval)
    assert_same_set(assert_inverts(res, 101), expected.conf_set())


def test_the_kind_and_order_of_the_inputs_do_not_matter():
    shares, shuffled = OPTIONS["shares"], np.random.default_rng(0).permutation(60)
    arrays = {name: np.asarray(value) for name, value in list(OPTIONS.items())[1:]}
    for changes in [
        arrays,
        arrays | {"shares": sparse.coo_matrix(shares.to_numpy())},
        {"shares": shares.astype(pd.SparseDtype(float, 0))},
        {"shares": shares.iloc[:, shuffled]},
        {"shocks": OPTIONS["shocks"].iloc[shuffled]},
        {"shocks": 100 * OPTIONS["shocks"] + 3},
    ]:
        assert_same_inference(fit(**changes), fit(), rtol=1e-6)


def test_missing_rows_and_unexposed_shocks_are_dropped_with_a_warning():
    frame = FRAME.assign(y=FRAME.y.mask(FRAME.index < 20))
    with pytest.warns(WeakIVWarning, match="Dropped 20 of 300 rows"):
        on_all_rows = fit(frame=frame)
    assert_same_inference(on_all_rows, fit(frame=FRAME[20:], shares=OPTIONS["shares"][20:]))
    more = {n: OPTIONS[n].reindex([*OPTIONS["shares"], "idle"]) for n in list(OPTIONS)[2:]}
    with pytest.warns(WeakIVWarning, match="Dropped 1 of 61 shocks"):
        assert_same_inference(fit(**more), fit())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shocks": OPTIONS["shocks"] ** 2}, "not these shares times these shocks"),
        ({"formula": "y ~ 1 + exposure + [x ~ z1]"}, "sum of the shares"),
        ({"formula": "y ~ 1 + total + [x ~ z1]"}, "shock control 'b'"),
        ({"shares": OPTIONS["shares"] - 1e-3}, "negative.*industry 0"),
        ({"shares": OPTIONS["shares"].mask(OPTIONS["shares"] > 0.1)}, "missing"),
        ({"shares": OPTIONS["shares"][:100]}, "shares has 100 rows"),
        ({"shares": OPTIONS["shares"][::-1]}, "shares"),
        ({"shares": "total"}, "values themselves"),
        ({"shares": None}, "needs shares="),
        ({"shocks": OPTIONS["shocks"][1:]}, "no row labelled 'industry 0'"),
        ({"shocks": np.ones(59)}, "59 rows"),
        ({"shocks": OPTIONS["shocks"].mask(OPTIONS["shocks"] > 2)}, "shocks is missing"),
        ({"shock_clusters": np.arange(60) % 3}, "Too few shock_clusters"),
        ({"shock_clusters": np.ones((60, 2))}, "one column"),
        ({"target": "c"}, "control has no shock"),
        ({"target": "x + c", "small_sample": "none"}, "control has no shock"),
        ({"debiased": True}, "no factor"),
        ({"small_sample": "bootstrap"}, "does not apply"),
        ({"cov_type": "robust"}, "belongs to"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        fit(**changes)


def test_what_has_no_theory_is_refused_by_name():
    import dask.dataframe as dd

    res = fit(SINGLE)
    for request, message in [
        (lambda: res.conf_set(method="jackknife"), "shift-share"),
        (lambda: res.endogeneity, "shift-share"),
        (lambda: res.wald_test(formula="x = total"), "control has no variance"),
        (lambda: res.sensitivity((0, 1)), "sensitivity covers only"),
        (lambda: LPIV(FRAME, "y", "x", "z1").fit(cov_type="shift-share"), "LPIV does not take"),
        (lambda: fit(SINGLE, dd.from_pandas(FRAME, 2)), "shift-share"),
    ]:
        with pytest.raises(ValueError, match=message):
            request()
    counted = WeakIVModel.from_formula(
        SINGLE, FRAME.assign(f=2), weights="f", weight_type="frequency"
    )
    with pytest.raises(ValueError, match="no frequency weights"):
        counted.fit(**OPTIONS)


@pytest.mark.parametrize("formula", [FORMULA, SINGLE])
def test_reports(formula):
    res = fit(formula)
    shown = str(res.conf_set())
    assert np.isnan(res.std_errors["total"])
    assert res.wald_test(formula="x = 0").stat == pytest.approx(res.tstats["x"] ** 2)
    assert "60 shocks in 30 clusters" in words(res.summary("all"))
    assert shown in words(res.summary)
    assert shown in words(compare([res, res.reduced_form, res.first_stage.individual["x"]]))
    assert shown in res.plot().get_title()
    plt.close("all")
    assert res.fuller().std_errors["x"] > 0
    with pytest.warns(WeakIVWarning, match="OLS has no standard errors"):
        assert res.ols.std_errors.isna().all()
    before = str(res.summary)
    res.remove_data()
    assert str(pickle.loads(pickle.dumps(res)).summary) == before
    with pytest.raises(NotAvailableError, match="remove_data"):
        res.resids  # noqa: B018
