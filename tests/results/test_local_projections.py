"""Local projections, against IV2SLS on leads and lags built by hand."""

import pickle
import tracemalloc

import direct
import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, is_subset
from linearmodels.iv import IV2SLS
from scipy.signal import lfilter

from weakiv import LPIV, WeakIVWarning

# n, estimate, se, effective F; Nagar bias; AR set; estimates at zlb = 1 and 0.
TABLE_7 = {
    ("newsy", 7): (
        "493 .6637 .0671 19.951",
        ".002778 .128502",
        ".562300 .875017",
        ".7708 .6291",
    ),
    ("newsy", 15): (
        "485 .7134 .0436 11.551",
        "-.015120 .239188",
        ".630947 .845970",
        ".7709 .7746",
    ),
    ("g", 7): (
        "497 .3835 .1106 36.722",
        "-.074724 -.005437",
        ".078032 .555163",
        ".6390 .1001",
    ),
    ("g", 15): (
        "489 .4736 .1102 20.112",
        "-.212948 -.004803",
        ".123601 .638427",
        ".7130 .1238",
    ),
    ("newsy g", 7): ("493 .4175 .0979 37.853", "", "", ".6718 .2608"),
    ("newsy g", 15): ("485 .5639 .0837 14.899", "", "", ".7588 .2106"),
}


@pytest.fixture
def series():
    z, w, u, v, s = np.random.default_rng(0).normal(size=(5, 240))
    x = lfilter([1], [1, -0.6], 0.8 * z + 0.3 * w + v + 0.5 * u)
    y = lfilter([1], [1, -0.7], 0.5 * x + u)
    state = lfilter([1], [1, -0.8], s) > 0
    index = pd.period_range("1950Q1", periods=240, freq="Q")
    return pd.DataFrame({"y": y, "x": x, "z": z, "w": w, "s": state * 1}, index=index)


def project(data, instruments="z", **options):
    defaults = {"controls": ["y", "x"], "lags": 2, "horizons": [0, 1, 5]}
    return LPIV(data, "y", "x", instruments, **(defaults | options))


def shifted(data, h, cumulative=False):
    lags = {f"{name}{lag}": data[name].shift(lag) for name in "yx" for lag in (1, 2)}
    y, x = (sum(data[name].shift(-j) for j in range(h + 1)) for name in "yx")
    outcome = {"y": y, "x": x} if cumulative else {"y": data.y.shift(-h), "x": data.x}
    return pd.DataFrame({"const": 1.0, **lags, **outcome, "z": data.z, "w": data.w})


@pytest.mark.filterwarnings("ignore:There are missing")
@pytest.mark.parametrize(("instruments", "horizon"), TABLE_7)
def test_ramey_zubairy(data_file, instruments, horizon):
    data, names = pd.read_csv(data_file("ramey_zubairy.csv")), instruments.split()
    options = {"controls": ["y", "g", *names], "horizons": [horizon], "cumulative": True}
    row = (
        LPIV(data, "y", "g", names, **options)
        .fit(bandwidth=28, small_sample="none")
        .irf.loc[horizon]
    )
    figures, nagar, ar, by_state = TABLE_7[instruments, horizon]
    assert_digits([row.nobs, row.estimate, row.std_error, row.effective_f], figures)
    assert_digits(row.nagar_bias.intervals, nagar)
    assert_digits(row.ar_set.intervals, ar)
    states = LPIV(data, "y", "g", names, state="zlb", **options).fit(bandwidth=28).irf.loc[horizon]
    assert_digits(states.estimate[[1, 0]], by_state)


@pytest.mark.filterwarnings("ignore:There are missing")
@pytest.mark.parametrize(
    ("horizon", "state", "bandwidth", "published"),
    [(7, 1, 27, "22.61"), (7, 0, 26, "43.68"), (15, 1, 26, "10.21"), (15, 0, 27, "24.06")],
)
def test_effective_f_by_state(data_file, horizon, state, bandwidth, published):
    # The table's bandwidths are automatic and unprinted; these are the ones that match it.
    data = pd.read_csv(data_file("ramey_zubairy.csv"))
    options = {"controls": ["y", "g", "newsy"], "horizons": [horizon], "cumulative": True}
    res = LPIV(data, "y", "g", "newsy", state="zlb", **options).fit(bandwidth=bandwidth)
    assert_digits(res.irf.effective_f[horizon, state], published)


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("kernel", ["bartlett", "parzen"])
def test_each_horizon_equals_iv2sls(series, cumulative, kernel):
    res = project(series, ["z", "w"], cumulative=cumulative, horizons=[0, 3, 40]).fit(kernel=kernel)
    for h, row in res.irf.iterrows():
        d = shifted(series, h, cumulative).dropna()
        model = IV2SLS(d.y, d.iloc[:, :5], d.x, d[["z", "w"]])
        automatic = model.fit(cov_type="kernel", kernel=kernel).cov_config["bandwidth"]
        assert row.bandwidth == max(automatic, h) == res.at(h).bandwidth
        fit = model.fit(cov_type="kernel", kernel=kernel, bandwidth=row.bandwidth)
        expected = [fit.params.x, fit.std_errors.x, *fit.conf_int().loc["x"]]
        np.testing.assert_allclose(row.iloc[:4].astype(float), expected, rtol=1e-8)
        assert res.at(h).resids.index.equals(d.index)


def test_states_equal_the_interacted_model(series):
    res = project(series, state="s").fit(bandwidth=6)
    d, state = shifted(series, 5).dropna(), series.s.shift(1)

    def both(columns):
        parts = [d[columns].mul(state[d.index] == s, axis=0).add_suffix(f"_{s}") for s in (0, 1)]
        return pd.concat(parts, axis=1)

    model = IV2SLS(d.y, both(list(d.columns[:5])), both(["x"]), both(["z"]))
    fit = model.fit(cov_type="kernel", bandwidth=6)
    np.testing.assert_allclose(res.irf.loc[5].estimate, fit.params[-2:])
    np.testing.assert_allclose(res.irf.loc[5].std_error, fit.std_errors[-2:])
    assert res.at(5, 0).nobs + res.at(5, 1).nobs == len(d)


def test_bands_are_nested(series):
    frames = [project(series).fit(alpha=alpha).irf for alpha in (0.32, 0.10, 0.05)]
    for inner, outer in zip(frames, frames[1:], strict=False):  # noqa: RUF007
        assert ((outer.wald_lower < inner.wald_lower) & (inner.wald_upper < outer.wald_upper)).all()
        for column in ("ar_set", "nagar_bias"):
            assert all(map(is_subset, inner[column], outer[column]))


def test_missing_values_keep_calendar_distances(series):
    series.iloc[100:104, :2] = np.nan
    with pytest.warns(WeakIVWarning, match="missing values in 'y'"):
        res = project(series).fit(bandwidth=12, small_sample="none").at(1)
    d = shifted(series, 1)
    kept = d.notna().all(axis=1).to_numpy()
    y, z = (
        direct.residual(d[kept][[name]].to_numpy(), d[kept].iloc[:, :5].to_numpy()) for name in "yz"
    )
    link = direct.bartlett_link(240, 12)[kept][:, kept]
    assert res.ar.stat == pytest.approx(direct.robust_statistic(y[:, 0], z, link))
    assert res.nobs == kept.sum()


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1950Q1", periods=240, freq="Q"),
        pd.date_range("1950-01-01", periods=240, freq="QS"),
        pd.date_range("1950-01-01", periods=240, freq="MS") + pd.offsets.MonthEnd(),
        pd.date_range("2001-01-01", periods=240, freq="B"),
        pd.date_range("2001-01-01", periods=240, freq="W"),
        pd.date_range("2001-01-01", periods=240, freq="D", tz="Europe/Paris"),
        pd.Index(np.round(1950 + np.arange(240) / 12, 2)),
        pd.RangeIndex(240),
    ],
)
def test_gaps_are_missing_values_and_dates_are_sorted(series, index):
    data, absent = series.set_axis(index), np.isin(np.arange(240), [50, 51, 130])
    with pytest.warns(WeakIVWarning, match="missing values"):
        expected = project(data.mask(np.tile(absent[:, None], 5))).fit().irf
    gapped = data[~absent]
    if not pd.api.types.is_numeric_dtype(index):
        gapped = gapped.sample(frac=1, random_state=0)
    with pytest.warns(WeakIVWarning, match="lacks 3 periods"):
        pd.testing.assert_frame_equal(project(gapped).fit().irf, expected)


def test_the_regressor_as_its_own_instrument_gives_ols_at_impact(series):
    res = project(series, "x", cumulative=True).fit(bandwidth=4, small_sample="none")
    d = shifted(series, 0).dropna()
    ols = IV2SLS(d.y, d.drop(columns=["y", "z", "w"]), None, None).fit(
        cov_type="kernel", bandwidth=4
    )
    row = res.irf.loc[0]
    np.testing.assert_allclose([row.estimate, row.std_error], [ols.params.x, ols.std_errors.x])
    np.testing.assert_allclose(row.ar_set.intervals, [(row.wald_lower, row.wald_upper)])
    assert (row.effective_f, row.nagar_lower, row.nagar_upper) == (np.inf, 0, 0)
    assert np.isfinite(res.irf.effective_f[1:]).all()
    assert "TSLS is OLS" in " ".join(str(res.summary).split())
    assert "inf" in str(res.at(0).summary)
    assert f">{res.irf.ar_set[5]}</td>" in res.summary().as_html()


def test_the_regressors_own_response_starts_at_one(series):
    res = LPIV(series, "x", "x", "z", controls="x", horizons=range(3)).fit()
    assert res.irf.loc[0, ["estimate", "std_error"]].tolist() == [1, 0]
    assert "by construction" in str(pickle.loads(pickle.dumps(res)).summary())
    with pytest.raises(ValueError, match="exactly 1"):
        res.at(0)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"horizons": [500]}, "horizon 500.*beyond the sample"),
        (None, {"horizons": [235]}, "horizon 235.*Too few observations"),
        (None, {"horizons": [-1.5]}, "horizons must be"),
        (None, {"controls": ["y", "gdp"]}, "controls 'gdp'"),
        (None, {"state": "z"}, "'z' must hold only 0 and 1"),
        (lambda d: d.assign(s=0), {"state": "s"}, "s = 1 never occurs"),
        (lambda d: pd.concat([d, d[-1:]]), {}, "repeated period 2009Q4"),
        (lambda d: d.reset_index()[::-1], {}, "unsorted"),
        (lambda d: d.set_axis(d.index.astype(str)), {}, "dates, periods or numbers"),
        (lambda d: d.set_axis(np.arange(240) ** 2), {}, "not evenly spaced"),
        (lambda d: d.astype({"z": str}), {}, "'z' is text"),
    ],
)
def test_refusals(series, change, options, message):
    with pytest.raises(ValueError, match=message):
        project(change(series) if change else series, **options)


def test_at_refuses_what_was_not_fitted(series):
    with pytest.raises(ValueError, match="horizon 2 was not fitted"):
        project(series).fit().at(2)
    with pytest.raises(ValueError, match="state must be 0 or 1"):
        project(series, state="s").fit().at(1)


def test_the_difference_is_that_of_the_data_when_the_model_was_built(series):
    rng = np.random.default_rng(1)
    columns = series[["y", "x", "z"]].assign(s=np.arange(len(series)) // 20 % 2).to_numpy(copy=True)
    weights, labels = rng.uniform(1, 2, len(series)), np.arange(len(series)) // 4

    def fit():
        frame = pd.DataFrame(columns, columns=["y", "x", "z", "s"], copy=False)
        design = {"state": "s", "horizons": [0, 2], "cumulative": True, "weights": weights}
        return LPIV(frame, "y", "x", "z", **design).fit(cov_type="clustered", clusters=labels)

    expected, later = fit().difference, fit()
    for values in (columns, weights, labels):
        rng.shuffle(values)
    pd.testing.assert_frame_equal(later.difference, expected)


def test_the_horizons_of_one_series_hold_their_controls_once():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(5000, 3)), columns=["y", "x", "z"])
    tracemalloc.start()
    model = LPIV(rows, "y", "x", "z", controls=["y", "x", "z"], lags=20)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    one_copy = 8 * 60 * len(rows)
    assert held < 4 * one_copy
    assert len(model.fit(cov_type="unadjusted").irf) == 21
