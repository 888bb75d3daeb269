"""Which standard errors a local projection is recommended, and its table and figures."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from designs import assert_same_set, words
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels.iv.covariance import kernel_optimal_bandwidth
from numpy.testing import assert_allclose
from scipy import signal
from studies import load

from weakiv import LPIV, ConfidenceSet, PathTest, WeakIVModel, WeakIVWarning, compare

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
AUGMENTED = {"controls": ["y", "x", "z"], "horizons": [0, 2, 5]}
INF = np.inf


def series(seed=0, length=240):
    z, z2, u, v = np.random.default_rng(seed).normal(size=(4, length))
    x = signal.lfilter([1], [1, -0.6], z + 0.5 * z2 + v)
    y = signal.lfilter([1], [1, -0.7], 0.5 * x + u + v)
    index = pd.period_range("1960Q1", periods=length, freq="Q")
    return pd.DataFrame({"y": y, "x": x, "z": z, "z2": z2, "s": np.arange(length) // 25 % 2}, index)


def ramey_zubairy(instruments=("newsy",)):
    data = load("ramey_zubairy.csv").set_index("quarter")
    return LPIV(data, "y", "g", instruments, controls=["y", "g", "newsy"], cumulative=True)


def stock_watson(controls=("R", "ip", "p", "EBP", "FFF")):
    data = load("stock_watson.csv").drop(columns="month")
    data = data.assign(ip=100 * np.log(data.IP), p=100 * np.log(data.P))
    return LPIV(data, "ip", "R", "FFF", controls=controls, horizons=[0, 12, 24])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        (
            ramey_zubairy,
            {
                0: ([(-INF, -1.2422), (0.5822, INF)], 3.30, [(-INF, INF)], 30, 8.04),
                4: ([(0.3130, 2.4772)], 8.73, [(0.3849, 2.8609)], 10, 14.44),
                7: ([(0.3676, 1.3988)], 10.63, [(0.4796, 1.6740)], 9, 16.42),
                15: ([(0.4472, 0.9890)], 10.73, [(-INF, 0.2904), (0.4274, INF)], 15, 11.96),
                20: ([(0.3919, 1.0890)], 9.95, [(-INF, INF)], 20, 11.12),
            },
        ),
        (
            stock_watson,
            {
                0: ([(-1.0212, 2.6159)], 15.66, [(-0.8434, 2.5531)], 3, 14.57),
                12: ([(-15.5531, 7.6139)], 15.57, [(-22.4226, 5.5247)], 12, 11.38),
                24: ([(-9.1999, 12.3944)], 15.48, [(-13.7598, 23.6574)], 24, 11.67),
            },
        ),
    ],
)
def test_reference_values(study, expected):
    model = study()
    res, invariant = model.fit(), model.fit(bandwidth="invariant").irf
    for horizon, (recommended, f_stat, hac_set, bandwidth, hac_f) in expected.items():
        found = res.at(horizon).recommendation()
        assert_allclose(found.conf_set.intervals, recommended, atol=5.1e-5)
        assert_allclose(invariant.ar_set[horizon].intervals, hac_set, atol=5.1e-5)
        assert invariant.bandwidth[horizon] == bandwidth
        stats = found.strength.stat, invariant.effective_f[horizon]
        assert_allclose(stats, [f_stat, hac_f], atol=0.0051)


def test_how_many_sets_are_unbounded_and_what_happens_without_the_lags():
    res = ramey_zubairy().fit()
    assert sum(not one.is_bounded for one in res.irf.ar_set) == 12
    assert sum(not res.at(h).conf_set(method="auto").is_bounded for h in range(21)) == 3
    bare = stock_watson(("R", "ip", "p", "EBP")).fit()
    assert_allclose(
        bare.at(12).conf_set(method="auto").intervals, [(-14.9197, 6.5601)], atol=5.1e-5
    )
    assert "do not include two lags of each instrument" in words(bare.summary())


def test_a_rejected_model_is_said_and_drawn():
    res = ramey_zubairy(["newsy", "g"]).fit(bandwidth=28)
    rejected = [
        h for h in range(21) if "model is rejected" in " ".join(res.at(h).recommendation().caveats)
    ]
    assert rejected and "model is rejected" in words(res.summary(brief=True))
    (marks,) = (line for line in res.plot().lines if line.get_label() == "Model rejected")
    assert list(marks.get_xdata()) == rejected


@pytest.mark.parametrize(
    ("design", "options", "expected"),
    [
        (AUGMENTED, {}, "robust"),
        ({"lags": {"y": 1, "z": 2}}, {}, "robust"),
        ({"lags": {"y": 4, "z": 1}}, {}, "kernel"),
        ({"controls": ["y", "x"]}, {}, "kernel"),
        (AUGMENTED | {"instruments": ["z", "z2"]}, {}, "kernel"),
        (AUGMENTED, {"cov_type": "kernel"}, "kernel"),
        (AUGMENTED, {"kernel": "bartlett"}, "kernel"),
        (AUGMENTED, {"bandwidth": 3}, "kernel"),
    ],
)
def test_the_rule(design, options, expected):
    model = LPIV(series(), "y", "x", **{"instruments": "z", "horizons": [0, 2, 5]} | design)
    res = model.fit(**options)
    advised = (
        {"cov_type": "robust"} if expected == "robust" else {"bandwidth": "invariant"} | options
    )
    refit = model.fit(**advised)
    for horizon in (0, 2, 5):
        found = res.at(horizon).recommendation()
        assert found.options["cov_type"] == expected
        assert_same_set(found.conf_set, refit.at(horizon).conf_set(method=found.method))
    for ours, theirs in zip(res.band(method="auto").band, refit.band().band, strict=True):
        assert_same_set(ours, theirs)
    assert res.test_path(0.4, method="auto").pval == pytest.approx(refit.test_path(0.4).pval)


def test_the_invariant_bandwidth_is_newey_and_wests_for_the_partialled_score():
    data = series().assign(c=lambda d: d.x.shift(1)).dropna()
    res = WeakIVModel.from_formula("y ~ 1 + c + [x ~ z + z2]", data).fit(
        cov_type="kernel", bandwidth="invariant"
    )
    controls = np.column_stack([np.ones(len(data)), data.c])
    exogenous = np.column_stack([controls, data.z, data.z2])
    fitted = [one @ np.linalg.lstsq(one, data.x, rcond=None)[0] for one in (exogenous, controls)]
    assert res.bandwidth == kernel_optimal_bandwidth(
        (fitted[0] - fitted[1]) * res.resids.to_numpy()
    )
    assert_same_set(
        res.model.fit(cov_type="kernel").conf_set(method="auto"), res.conf_set(method="auto")
    )
    with pytest.raises(ValueError, match='"invariant" or None'):
        res.model.fit(cov_type="kernel", bandwidth="auto")


FACTORS = st.sampled_from([-100.0, -0.01, 0.5, 100.0])


@settings(max_examples=12)
@given(
    st.integers(0, 999),
    st.tuples(FACTORS, FACTORS, FACTORS),
    st.sampled_from([1, 4]),
    st.booleans(),
)
def test_the_recommended_sets_follow_each_variables_units_sign_and_origin(
    seed, factors, lags, is_cumulative
):
    data = series(seed)
    moved = data[["y", "x", "z"]] * factors + [3, -7, 11]
    design = AUGMENTED | {"lags": lags, "cumulative": is_cumulative}
    first, second = (LPIV(one, "y", "x", "z", **design).fit() for one in (data, moved))
    for horizon in design["horizons"]:
        pieces = (
            np.array(first.at(horizon).conf_set(method="auto").intervals) * factors[0] / factors[1]
        )
        assert_same_set(second.at(horizon).conf_set(method="auto"), ConfidenceSet(np.sort(pieces)))


def test_a_predictable_instrument_is_flagged_on_the_recommended_fit(monkeypatch):
    monkeypatch.setattr("weakiv._fit.dependence._PREDICTABLE", -1)
    res = LPIV(series(), "y", "x", "z", **AUGMENTED).fit()
    assert "instruments have an autocorrelation of" in words(res.summary(brief=True))


def test_a_table_has_a_row_for_each_horizon_and_a_column_for_each_state():
    data = series()
    own, by_state = (
        LPIV(data, y, "x", "z", state=s, **AUGMENTED).fit() for y, s in (("x", None), ("y", "s"))
    )
    table = compare({"Own": own, "Output": by_state}, horizons=[0, 5], method="auto", digits=3)
    frame = table.to_frame()
    assert list(frame.index.unique("model")) == ["Own", "Output: s = 0", "Output: s = 1"]
    assert frame.estimate["Own", 0] == 1 and "holds by construction" in words(table)
    for state in (0, 1):
        found = by_state.at(5, state).recommendation()
        row = frame.loc[f"Output: s = {state}", 5]
        assert (row.estimate, row.std_error) == pytest.approx((found.estimate, found.std_error))
        assert f"{found.conf_set:.3f}" in words(table)
    assert pickle.loads(pickle.dumps(table)).to_frame().index.equals(frame.index)
    figure = table.plot(alpha=[0.32, 0.1], scale=0.25).figure
    assert len(figure.axes) == 3 and len(figure.legends) == 1
    (line,) = (one for one in figure.axes[0].lines if one.get_label() == "TSLS")
    assert_allclose(line.get_ydata(), 0.25 * own.irf.estimate)
    for arguments, message in (
        ({"horizons": [7]}, "not fitted"),
        ({"targets": "x"}, "not targets"),
    ):
        with pytest.raises(ValueError, match=message):
            compare([own], **arguments)
    with pytest.raises(TypeError, match="cannot mix"):
        compare([own, own.at(2)])


def test_a_table_of_single_horizons_describes_each_regression():
    data = series()
    a = LPIV(data, "x", "x", "z", **AUGMENTED).fit()
    b = LPIV(data, "y", "x", "z", response="difference", state="s", **AUGMENTED).fit()
    table = compare({"x": a.at(2), "0": b.at(5, 0), "1": b.at(5, 1), "Gap": b.at(5, "difference")})
    regressions = next(row for row in table.tables[0].data if row[0] == "Regression")
    assert (
        regressions[1] == "x at t+2 on x at t" and "change in y from t-1 to t+5" in regressions[2]
    )
    estimates = table.to_frame().estimate
    assert estimates["Gap", "x"] == pytest.approx(estimates["1", "x"] - estimates["0", "x"])


def test_a_response_that_is_fixed_by_construction_counts():
    own = LPIV(series(), "x", "x", "z", horizons=[0, 30]).fit()
    assert own.test_path(0.0) == PathTest(pval=0.0, reject=True)
    assert own.test_path([1, 0]).pval == own.test_path({30: 0}).pval > 0
    text = own.write_up()
    assert "is 1 by construction" in text and "zero at every horizon (" not in text


def test_overlaid_plots_keep_their_own_labels():
    data = series()
    ax = LPIV(data, "y", "x", "z", **AUGMENTED).fit().plot(wald=False, labels={"y": "output"})
    assert ax.get_ylabel() == "Response of output to x"
    plain = LPIV(data, "y", "x", "x", **AUGMENTED).fit()
    plain.plot(ax, wald=False, label="Naive", color="red")
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert "TSLS" in legend and "Naive: OLS" in legend
    assert plain.plot(legend=False).get_legend() is None
    assert "by OLS" in plain.write_up()
    with pytest.raises(ValueError, match="color must be"):
        plain.plot(color="rainbow")


def test_reports_take_horizons_and_give_the_dates():
    res = LPIV(series(), "y", "x", "z", **AUGMENTED).fit()
    text = res.write_up(horizons=[2, 5], labels={"y": "output"})
    assert "from 1961Q1 to 2019Q2" in text and "regress output at t+h" in text
    assert all(str(res.at(h).conf_set(method="auto")) in text for h in (2, 5))
    assert "h = 0" not in text and "critical value" in text
    assert [row[0] for row in res.summary(horizons=[5]).tables[1].data[1:]] == ["5"]
    assert "1961Q1 to 2019Q4" in words(res.summary(brief=True))
    with pytest.raises(ValueError, match="not fitted"):
        res.summary(horizons=[3])
    assert (
        repr(LPIV(series(), "y", "x", "z"))
        == "LPIV(y at t+h on x at t; instruments: z; h = 0 to 20)"
    )


def test_the_small_sample_warning_quotes_the_count_that_triggers_it():
    data = series().assign(z=lambda d: d.z * (np.arange(240) % 40 == 0))
    model = LPIV(data, "y", "x", "z", horizons=[0])
    count = model.fit(bandwidth=0).irf.effective_count[0]
    with pytest.warns(WeakIVWarning, match=f"{count:.1f} effective observations.*before allowing"):
        model.fit(bandwidth=12)
