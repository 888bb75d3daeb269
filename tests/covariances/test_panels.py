"""Panels against pyfixest, published figures and columns built by hand."""

import warnings

import direct
import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, assert_reference, assert_same_inference, assert_same_set, words
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from studies import ADH_CONTROLS, ROBUST, by, load, study

from weakiv import LPIV, WeakIVModel, WeakIVWarning

pytestmark = pytest.mark.filterwarnings(
    r"ignore:Dropped \d[\d,]* of", "ignore:There are missing", "ignore:The two-way covariance"
)
PANEL, TWO = ("i", "t"), "y~c+[x~z+z2]"


def panel(units=40, years=10, seed=0):
    rng = np.random.default_rng(seed)
    i, t = np.divmod(np.arange(units * years), years)
    z, z2, c, u, v = rng.normal(size=(5, i.size))
    a = rng.normal(size=units)[i]
    x = z + z2 / 2 + c + a + u + v
    columns = {"i": i, "t": t, "g": i // 5, "w": 1 + i % 3, "z": z, "z2": z2, "c": c, "x": x}
    return pd.DataFrame(columns | {"y": x + c + 3 * a + u})


def fit(data, absorb=("i", "t"), formula="y~c+[x~z]", model=None, debiased="stata", **options):
    return WeakIVModel.from_formula(formula, data, absorb=absorb, **model or {}).fit(
        debiased=debiased, **options
    )


d, series = panel(), panel(1, 200)
jobs = np.random.default_rng(1).integers(300, size=(3000, 2))
WORKERS = panel(3000).assign(f=lambda e: jobs[e.i, 1 * ((e.i % 10 == 0) & (e.t > 4))])
CHAIN = panel(500).assign(f=lambda e: e.i // 5 + e.t // 5)
DK = {"model": {"panel": PANEL}, "cov_type": "driscoll-kraay", "bandwidth": 2}


@pytest.mark.parametrize(
    ("call", "estimate", "error"),
    [
        (lambda: fit(panel(200, 2), debiased=None, **ROBUST), "", "0.07639"),
        (lambda: fit(panel(200, 2), debiased=None), "", "0.08521"),
        (lambda: fit(panel(200, 2), **by("i")), "", "0.07630"),
        (lambda: fit(panel(seed=8), formula=TWO, **by("i", "t")), "1.02458", "0.02921"),
        (lambda: fit(d.assign(w=d.i % 3), model={"weights": "w"}, **ROBUST), "1.02679", "0.06891"),
        (lambda: fit(d, model={"weights": "w", "weight_type": "frequency"}), "", "0.03733"),
        (lambda: fit(WORKERS, ["i", "f"]), "1.00007", ""),
        (lambda: fit(CHAIN, ["i", "f"], model={"weights": "w"}), "0.98100", ""),
        (lambda: fit(d, ["i", "g^t"]), "1.02181", ""),
        (lambda: fit(d, ["i", "i[t]", "t"]), "1.00278", "0.05733"),
        (lambda: fit(d, None, "y ~ c | i[t] + t | x ~ z"), "1.00278", "0.05733"),
        (lambda: fit(d.set_index(["i", "t"])), "1.01383", ""),
        (
            lambda: fit(d[d.t != 4], formula="y~lag(c,1)+[x~z]", model={"panel": PANEL}),
            "1.02084",
            "",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*that no unit has")
def test_cases(call, estimate, error):
    res = call()
    assert_digits(
        [res.params.x][: bool(estimate)] + [res.std_errors.x][: bool(error)], f"{estimate} {error}"
    )


@pytest.mark.filterwarnings("ignore:.*singleton")
@pytest.mark.parametrize("data", [panel(200, 2), d.query("i<10 or t==0")])
def test_period_effects_count_whichever_effect_comes_first(data):
    """pyfixest 0.60 gives this for "i + t". For "t + i" it takes t, too, as nested in i."""
    theirs = (
        pytest.importorskip("pyfixest")
        .feols("y ~ c | i + t | x ~ z", data, vcov={"CRV1": "i"})
        .se()
        .x
    )
    for absorb in (["i", "t"], ["t", "i"]):
        assert fit(data, absorb, **by("i")).std_errors.x == pytest.approx(theirs)


@pytest.mark.filterwarnings("ignore:debiased=False ignores")
def test_other_cases():
    with pytest.warns(WeakIVWarning, match="30 of 130 observations are singletons"):
        res = fit(d.query("i<10 or t==0"), **by("i"))
    assert (res.nobs, res.n_singletons, res.n_clusters) == (130, 30, (10,))
    assert_digits([res.std_errors.x, fit(d, "t", **by("g")).pvalues.x], "0.10121 0.01448")
    assert_digits(fit(d, formula=TWO, debiased=False, **by("i")).overidentification.stat, "1.9506")
    assert_digits(fit(d, debiased=False, **DK).std_errors.x, "0.02872")
    row = (
        LPIV(d, "y", "x", "z", controls=["y"], lags=1, horizons=[2], panel=PANEL)
        .fit(cov_type="clustered", debiased="stata")
        .irf.loc[2]
    )
    assert_digits([row.estimate, row.nobs, row.std_error], "-0.08645 280 0.18583")
    long = LPIV(series, "y", "x", "z", horizons=[2], response="difference").fit()
    current = LPIV(series, "y", "x", "z", current_controls=["c"], lags=0, horizons=[0]).fit()
    assert_digits([long.irf.estimate[2], current.irf.estimate[0]], "0.10165 1.05777")


@pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
@given(
    st.integers(0, 10**6),
    st.sampled_from(["i", "i + t", "i + t + h", "t + h^k"]),
    st.sampled_from([None, "w"]),
    st.sampled_from(["iid", "hetero", "i", "g", "i+t"]),
)
def test_unbalanced_weighted_panels_equal_pyfixests(seed, effects, weights, errors):
    rng = np.random.default_rng(seed)
    data = panel(60, 8, seed).assign(
        w=rng.uniform(0.2, 4, 480), h=rng.integers(5, size=480), k=rng.integers(3, size=480)
    )
    data = data[rng.random(480) < rng.uniform(0.2, 1, 60)[data.i]].reset_index(drop=True)
    formula = f"y ~ c | {effects} | x ~ z + z2"
    options = {"iid": {}, "hetero": ROBUST}.get(errors, by(*errors.split("+")))
    ours = WeakIVModel.from_formula(formula, data, weights=weights).fit(debiased="stata", **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        vcov = errors if errors in ("iid", "hetero") else {"CRV1": errors}
        theirs = pytest.importorskip("pyfixest").feols(formula, data, vcov=vcov, weights=weights)
    found = [ours.params.x, ours.std_errors.x, *ours.conf_int().loc["x"]]
    np.testing.assert_allclose(
        found, [theirs.coef().x, theirs.se().x, *theirs.confint().loc["x"]], rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
@pytest.mark.parametrize("form", ["none", "cr2", "score"])
@pytest.mark.parametrize("options", [ROBUST, by("g"), by("i", "t"), DK])
def test_frequency_weights_equal_repeated_rows(options, form):
    data, options = d.query("i < 35 or t == 0"), options | {"small_sample": form}
    model = options.pop("model", {})
    ours = fit(
        data, formula=TWO, model=model | {"weights": "w", "weight_type": "frequency"}, **options
    )
    rows = data.loc[data.index.repeat(data.w)].reset_index(drop=True).rename_axis("row")
    repeated = fit(rows, formula=TWO, model=model and {"panel": ("row", "t")}, **options)
    assert_same_inference(ours, repeated)
    for name in ("nobs", "n_singletons", "effective_count", "heteroskedasticity_pval"):
        assert getattr(ours, name) == pytest.approx(getattr(repeated, name))
    assert ours.overidentification.stat == pytest.approx(repeated.overidentification.stat)


@pytest.mark.filterwarnings("ignore:.*singletons")
@pytest.mark.parametrize("form", ["cr2", "score", "bootstrap"])
def test_singletons_change_no_corrected_test(form):
    data, options = d.query("i < 10 or t == 0"), by("i") | {"small_sample": form}
    fits = fit(data, **options), fit(data.query("i < 10"), **options)
    assert_same_inference(*fits)
    assert fits[0].ar.pval == pytest.approx(fits[1].ar.pval)


@pytest.mark.filterwarnings("ignore:With three or more")
@pytest.mark.parametrize("data", [WORKERS[:4000], CHAIN[:2000], d.assign(f=np.arange(400) % 23)])
@pytest.mark.parametrize("effects", [["i", "f"], ["i", "f", "t"]])
def test_every_solver_equals_dummies(data, effects, monkeypatch):
    dummies = (
        np.hstack([pd.get_dummies(data[name]) for name in effects])
        * np.sqrt(data.w.to_numpy())[:, None]
    )
    y, x, z = direct.residual(
        data[["y", "x", "z"]].mul(np.sqrt(data.w), axis=0).to_numpy(), dummies
    ).T
    for limit in (3000, 0):
        monkeypatch.setattr("weakiv._moments.effects.level_solver._DENSE_LEVELS", limit)
        res = fit(data, effects, "y~[x~z]", {"weights": "w"})
        assert res.params.x == pytest.approx(z @ y / (z @ x), rel=1e-9)
        assert res.absorbed_df >= (rank := np.linalg.matrix_rank(dummies))
        assert res.absorbed_df == rank or not (limit or len(effects) == 2)


def test_columns_that_are_already_demeaned():
    net = d.copy()
    net[["y", "x", "z", "c"]] = direct.residual(
        d[["y", "x", "z", "c"]].to_numpy(), np.hstack([np.eye(40)[d.i], np.eye(10)[d.t]])
    )
    assert_same_inference(fit(net), fit(d))


def test_slopes_equal_interactions_and_predict():
    data = d.assign(year=d.t + 1990.0, s=np.sin(np.arange(400)))
    ours = fit(data, ["i[year, s]", "t"], debiased=True)
    with pytest.warns(WeakIVWarning, match="collinear"):
        dummies = fit(data, None, "y~1+c+C(t)+C(i)+C(i):year+C(i):s+[x~z]", debiased=True)
    assert_same_inference(ours, dummies)
    np.testing.assert_allclose(ours.predict(data=data[::7]), dummies.fitted_values[::7], atol=1e-7)


@pytest.mark.filterwarnings("ignore:.*singletons")
def test_leads_lags_and_differences_follow_the_calendar():
    data = d.assign(t=pd.period_range("2000Q1", periods=10, freq="Q")[d.t]).sample(
        frac=0.8, random_state=0
    )
    full = data.set_index(["i", "t"]).unstack().stack(future_stack=True)
    grouped = full.groupby("i")
    built = full.assign(a=grouped.c.shift(2), b=grouped.z.shift(-1), dx=grouped.x.diff())
    ours = fit(data, formula="y~lag(c,2)+lead(z)+[diff(x)~z]", model={"panel": PANEL})
    np.testing.assert_allclose(ours.params, fit(built, formula="y~a+b+[dx~z]").params)


@pytest.mark.filterwarnings("ignore:.*that no unit has")
def test_driscoll_kraay_cr2_equals_the_direct_formula():
    data = panel(5, 24).query("t != 9 and not (i == 0 and t < 5)")
    res = fit(data, None, "y~1+c+[x~z+z2]", **DK)
    root = direct.symmetric_power(direct.bartlett_link(24, 2), 0.5)
    X, Z = data[["c"]].assign(one=1).to_numpy(), data[["z", "z2"]].to_numpy()
    np.testing.assert_allclose(
        [res.ar.stat, res.ar.df_denom + 1],
        direct.cr2(data.y.to_numpy(), X, Z, data.t.to_numpy(), root),
    )


def test_fixests_form_has_a_constant():
    assert fit(d, None, "y ~ c | x ~ z").params.index.tolist() == ["Intercept", "c", "x"]
    assert fit(d, None, "y ~ 0 + c | x ~ z").params.index.tolist() == ["c", "x"]
    assert_same_inference(fit(d, None, "y ~ 1 | i + t | x ~ z"), fit(d, formula="y~[x~z]"))


def test_the_default_convention_and_its_notes():
    assert [fit(data, "i", debiased=None).debiased for data in (d, panel(5, 100))] == [
        "stata",
        False,
    ]
    assert fit(d, "i", debiased=None, **by("i")).debiased is False
    for options, message in (
        ({"debiased": False}, "ignores 49"),
        ({"debiased": True, **by("i")}, "nested"),
    ):
        with pytest.warns(WeakIVWarning, match=message):
            assert message in words(fit(d, **options).summary)
    with pytest.warns(WeakIVWarning, match="ignores"):
        plain = fit(d, debiased=False, small_sample="none", **ROBUST)
    assert_same_set(
        fit(d, debiased=None, small_sample="none", **ROBUST).conf_set(), plain.conf_set()
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(d, cov_type="driscoll-kraay"), "needs a model with panel="),
        (lambda: fit(d, model={"panel": PANEL}, cov_type="kernel"), "driscoll-kraay"),
        (lambda: fit(d, formula="y~lag(c)+[x~z]"), "needs panel="),
        (lambda: fit(d, model={"panel": ("g", "t")}), "Several rows have g = 0 and t = 0"),
        (lambda: LPIV(d, "y", "x", "z", panel=("g", "t")), "Several rows have g = 0 and t = 0"),
        (lambda: fit(d, formula="y~lag(c,[1,2])+[x~z]", model={"panel": PANEL}), "each lag"),
        (lambda: fit(d, formula="y~lag(C(w))+[x~z]", model={"panel": PANEL}), r"C\(lag"),
        (lambda: fit(d, model={"panel": "i"}), "unit and the time"),
        (lambda: fit(d, ["i^tt"]), "'tt'"),
        (
            lambda: fit(d.assign(w=1.5), model={"weights": "w", "weight_type": "frequency"}),
            r"whole numbers.*'w'.*1\.5",
        ),
        (lambda: LPIV(d, "y", "x", "z", horizons=[1], panel=PANEL).fit(), "needs cov_type="),
        (lambda: LPIV(d.set_index("t"), "y", "x", "z"), "panel="),
        (lambda: LPIV(series, "y", "x", "z", cumulative=True, response="sum"), "excludes"),
        (lambda: LPIV(series, "y", "x", "z", sample="t"), "logical column"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


YEARS = d.assign(year=1990 + d.t).drop(columns="t")
DATES = d.assign(day=pd.Timestamp("2000") + pd.to_timedelta(d.t, unit="D")).drop(columns="t")
USES_OF_ORDER = [
    lambda data: LPIV(data, "y", "x", "z", horizons=[2]),
    lambda data: WeakIVModel.from_formula("y~1+[x~z]", data).fit(cov_type="kernel"),
    lambda data: WeakIVModel.from_formula("y~1+I(c.diff().fillna(0))+[x~z]", data),
]


@pytest.mark.parametrize("use", USES_OF_ORDER)
@pytest.mark.parametrize(
    ("data", "pair"),
    [
        (d, "'i', 't'"),
        (d.rename(columns={"t": "step"}), "'i', 'step'"),
        (YEARS.sort_values(["year", "i"], ignore_index=True), "'i', 'year'"),
    ],
)
def test_stacked_units_warn(data, pair, use):
    with pytest.warns(WeakIVWarning, match=rf"panel=\({pair}\)"):
        use(data)


@pytest.mark.parametrize("use", USES_OF_ORDER[:2])
@pytest.mark.parametrize(
    ("data", "pair"),
    [
        (YEARS.drop(columns=["i", "g"]), "unit, 'year'"),
        (YEARS.query("i < 4").sort_values(["year", "i"], ignore_index=True), "unit, 'year'"),
        (DATES.sample(frac=1, random_state=0, ignore_index=True), "unit, 'day'"),
    ],
)
def test_repeated_dates_warn(data, pair, use):
    with pytest.warns(WeakIVWarning, match=rf"panel=\({pair}\)"):
        use(data)


def test_stacked_units_in_an_index_warn():
    data = YEARS.set_index(["i", "year"])
    with pytest.warns(WeakIVWarning, match=r"panel=\('i', 'year'\)"):
        WeakIVModel(data.y, None, data.x, data.z).fit(cov_type="kernel")


def test_one_series_is_quiet():
    plain = series.drop(columns="t")
    quarterly = plain.assign(year=series.t // 4, quarter=series.t % 4 + 1)
    for data in (
        quarterly,
        quarterly.assign(quarter="Q" + quarterly.quarter.astype(str)),
        quarterly.drop(columns="quarter").set_axis(pd.period_range("1970", periods=200, freq="Q")),
        plain.assign(yr=series.t // 12, mo=series.t % 12 + 1),
        plain.assign(year=series.t // 4, yq=series.t + 120),
        plain.assign(month=series.t % 12 + 1, election_year=series.t % 48 < 12),
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("error", WeakIVWarning)
            assert LPIV(data, "y", "x", "z", horizons=[0]).fit().irf.nobs[0] == 200
            for use in USES_OF_ORDER:
                use(data)


def test_dates_written_as_digits_warn():
    with pytest.warns(WeakIVWarning, match="as digits"):
        months = d.assign(t=200008 + d.t + 88 * (d.t > 4))
        fit(months, model={"panel": PANEL}, cov_type="driscoll-kraay")


def test_crossing_units_warns():
    with pytest.warns(WeakIVWarning, match="crosses units"):
        fit(d, formula="y~c.shift(1)+[x~z]", model={"panel": PANEL})


def test_a_weighted_panel_projection_equals_its_regression():
    options = {"response": "sum", "weights": "w", "absorb": ["i", "t"], "sample": d.t[::-1] > 2}
    res = LPIV(d[::-1], "y", "x", "z", controls="c", lags=1, horizons=[1], panel=PANEL, **options)
    built = fit(
        d,
        formula="I(np.where(t > 2, y + lead(y), np.nan))~lag(c)+[x~z]",
        model={"panel": PANEL, "weights": "w"},
        **by("g"),
    )
    assert_same_inference(
        res.fit(cov_type="clustered", clusters="g", debiased="stata").at(1), built
    )


@pytest.mark.filterwarnings("ignore:debiased=", "ignore:.*ignores the absorbed")
@pytest.mark.parametrize(
    ("instruments", "expected"),
    [("sales", "-0.938014 0.207502 0.206323"), ("sales + excise", "-1.202403 0.196943 0.195824")],
)
def test_cigarettes(instruments, expected):
    data = load("cigarettes.csv").eval(
        "sales = (taxs - tax) / cpi\nexcise = tax / cpi\np = log(price / cpi)"
    )
    formula = f"log(packs) ~ log(income / population / cpi) | state + year | p ~ {instruments}"
    model = WeakIVModel.from_formula(formula, data)
    robust, clustered = model.fit(**ROBUST), model.fit(**by("state"))
    assert_reference([robust.params.p, robust.std_errors.p, clustered.std_errors.p], expected)
    if "excise" in instruments:
        assert_digits(clustered.overidentification.stat, "4.0852")


def test_adh_and_ajr():
    formula = f"d_sh_empl_mfg ~ {ADH_CONTROLS} | division | shock ~ IV"
    model = WeakIVModel.from_formula(formula, load("adh.csv"), weights="weights")
    errors = [model.fit(**options).std_errors.shock for options in ({}, ROBUST, by("statefip"))]
    stata = model.fit(debiased="stata", **by("statefip"))
    assert_reference(
        [stata.params.shock, *errors, stata.std_errors.shock, stata.pvalues.shock],
        "-0.5963601 0.0539690 0.0952159 0.0987739 0.100377 3.30e-7",
    )
    res, stata = study("AJR").fit(**ROBUST), study("AJR").fit(debiased="stata", **ROBUST)
    assert_reference(
        [res.params.avexpr, res.std_errors.avexpr, *stata.diagnostics.stat[:2]],
        "0.944279 0.176096 22.947 16.32",
    )


@pytest.mark.filterwarnings("ignore:debiased=")
def test_nunn_qian():
    data = load("nunn_qian.csv.gz")
    weather = " + ".join(f"{name}{j}" for name in ("rain", "temp") for j in range(1, 13))
    averages = " + ".join(
        f"{name}_avg" for name in ("gdp", "military", "economic", "cereal", "import")
    )
    controls = (
        f"{weather} + fadum_avg:({weather} + oil + democrat + log(us_gdp)) + ({averages}):C(year)"
    )
    with pytest.warns(WeakIVWarning, match="collinear controls"):
        model = WeakIVModel.from_formula(
            f"any_war ~ {controls} | country + region^year | wheat_aid ~ lag_wheat:fadum_avg", data
        )
    plain, counted, stata = (
        model.fit(debiased=flag, small_sample="none", **by("country"))
        for flag in (False, True, "stata")
    )
    assert (plain.n_controls, plain.n_clusters) == (226, (125,))
    assert_reference(
        [plain.params.wheat_aid, plain.std_errors.wheat_aid, plain.ar.stat],
        "0.0029872 0.0009648 13.05",
    )
    assert_reference(
        [
            counted.ar.stat,
            counted.diagnostics.stat["kleibergen_paap_f"],
        ],
        "11.17 12.10",
    )
    # The region-year effects are not nested in countries, so they count.
    spent = 227 + len(data[["region", "year"]].drop_duplicates())
    factor = 4088 / (4089 - spent) * 125 / 124
    assert stata.std_errors.wheat_aid == pytest.approx(plain.std_errors.wheat_aid * factor**0.5)


@pytest.mark.parametrize(
    ("horizon", "expected"),
    [
        (0, "266 0.2126 0.5805 0.1379 0.3962"),
        (6, "260 -3.8049 2.9204 2.0756 3.1364"),
        (12, "254 -6.7047 4.6147 3.4803 4.6968"),
        (24, "242 -9.5136 7.7030 1.9903 7.7030"),
    ],
)
def test_stock_watson(horizon, expected):
    data = load("stock_watson.csv").assign(ip=lambda e: 100 * np.log(e.IP))
    data = data.assign(dip=data.ip.diff(), dp=100 * np.log(data.P).diff())
    model = LPIV(
        data,
        "ip",
        "R",
        "FFF",
        controls=["R", "dip", "dp", "EBP", "FFF"],
        horizons=[horizon],
        response="difference",
    )
    res, wide = (
        model.fit(bandwidth=lags, small_sample="none").at(horizon) for lags in (horizon + 1, 25)
    )
    assert_digits(
        [res.nobs, res.params.R, res.std_errors.R, res.ar.stat, wide.std_errors.R], expected
    )


@pytest.mark.filterwarnings("ignore:The units share their instruments")
@pytest.mark.parametrize(
    ("horizon", "expected"),
    [
        (0, "1124 0.7256 0.1671 0.1616 0.2680 8.441"),
        (2, "1090 -0.4065 0.2401 0.2322 0.5389 0.571"),
        (4, "1056 -0.3632 0.3264 0.3156 0.9582 0.141"),
    ],
)
def test_jorda_schularick_taylor(horizon, expected):
    data = load("jst.csv").assign(
        y=lambda e: 100 * np.log(e.rgdpbarro), p=lambda e: 100 * np.log(e.cpi)
    )
    data[["dy", "dp", "dr"]] = data.groupby("iso")[["y", "p", "stir"]].diff()
    options = {"lags": 2, "horizons": [horizon], "panel": ("iso", "year")}
    model = LPIV(
        data,
        "y",
        "dr",
        "JSTtrilemmaIV",
        controls=["dy", "dp", "dr"],
        response="difference",
        sample=data.year >= 1950,
        **options,
    )
    with pytest.warns(WeakIVWarning, match="The units share their instruments"):
        stata, plain = (
            model.fit(cov_type="clustered", debiased=flag).at(horizon) for flag in ("stata", None)
        )
    kraay = model.fit(cov_type="driscoll-kraay", bandwidth=horizon + 1, small_sample="none").at(
        horizon
    )
    assert_digits(
        [stata.nobs, stata.params.dr, stata.bse.dr, plain.bse.dr, kraay.bse.dr, kraay.ar.stat],
        expected,
    )
    if horizon == 4:
        recent, options = (
            data.query("year >= 1950").reset_index(drop=True),
            options | {"controls": ["y", "dp", "dr"]},
        )
        models = (
            LPIV(recent, "y", "dr", "JSTtrilemmaIV", absorb=absorb, **options)
            for absorb in ([], None)
        )
        assert_digits(
            [own.fit(cov_type="clustered").irf.estimate[4] for own in models], "-0.8340 -0.7877"
        )
        with pytest.warns(WeakIVWarning, match=r"panel=\('iso', 'year'\)"):
            LPIV(recent, "y", "dr", "JSTtrilemmaIV", horizons=[4])


@pytest.mark.filterwarnings("ignore:.*singletons")
@pytest.mark.parametrize(
    ("absorb", "options", "model", "error", "df"),
    [
        ("state", by("state"), None, ".1893396", 45),
        ("state", by("state"), {"weights": "pop"}, ".070836", 45),
        (["state", "year"], by("state"), None, ".7013328", 45),
        ("state", by("year"), None, ".0969230", 29),
        ("state", ROBUST, None, ".0534407", 1332),
        ("state", by("state", "year"), None, ".2061814", 29),
        (["state", "year"], by("state", "year"), None, ".6714455", 29),
        ("state", by("state"), {}, ".1041232", 37),
    ],
)
def test_degrees_of_freedom_on_cigar(absorb, options, model, error, df):
    data = load("cigar.csv").query("state > 10 or year == 63" if model == {} else "state > 0")
    res = fit(data, absorb, "sales ~ ndi + [price ~ pimin]", model, **options)
    assert_reference(res.std_errors.price, error)
    assert res.pvalues.price == pytest.approx(
        2 * stats.t.sf(abs(res.tstats.price), df), rel=1e-9, abs=0
    )


def test_other_degrees_of_freedom():
    res = fit(load("cigar.csv"), None, "sales ~ 1 + cpi + [price ~ pimin]", **by("state", "year"))
    assert_reference(res.diagnostics.stat["kleibergen_paap_f"], "421.9651")
    fits = [
        study("Two-way").fit(debiased=flag, **by("firm_id", "year_id"))
        for flag in ("stata", False, True)
    ]
    assert_reference(
        [fits[0].params.endo1, *(own.bse.endo1 for own in fits)],
        "1.634125 .0711047 .0673206 .0725670",
    )
    fits = [study("Wages").fit(debiased=flag, **by("nr", "year")) for flag in (False, "stata")]
    assert_reference(
        [fits[0].params.hours, *(own.bse.hours for own in fits)], ".00621891 .00352624 .00377188"
    )
    res = fit(
        load("wages"), ["nr", "year"], "lwage ~ expersq + [hours ~ married + union]", **by("nr")
    )
    assert_reference(res.bse.hours, ".000751380")
