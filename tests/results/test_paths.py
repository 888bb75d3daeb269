"""Whole paths of a local projection: the band, its test, the figure and the paragraph."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, assert_inverts, assert_same_set, words
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from path_coverage import draw
from studies import load

from weakiv import LPIV, WeakIVModel, WeakIVWarning, compare
from weakiv._caveats.record import Caveat, gather
from weakiv._caveats.words import p_in_prose

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
ROWS = draw(np.random.default_rng(0), 300, 0.8, 0.5).assign(s=np.arange(300) // 20 % 2)


def project(outcome="y", horizons=range(5), **options):
    return LPIV(ROWS, outcome, "x", "z", controls=["y"], lags=2, horizons=horizons, **options)


def test_ramey_and_zubairys_band():
    rows = load("ramey_zubairy.csv")
    model = LPIV(rows, "y", "g", "newsy", controls=["y", "g", "newsy"], cumulative=True)
    results = model.fit(alpha=0.1, cov_type="robust", small_sample="cr2")
    assert_digits(results.irf.ar_set[7].intervals[0], "0.5453 0.9982")
    with pytest.warns(WeakIVWarning, match="unbounded at h = 0 to 20"):
        assert_allclose(results.band().level, 0.0075, rtol=0.05)  # a seed moves it that much
    assert_allclose(results.test_path().pval, 0.12, atol=0.01)
    assert_digits([21 * results.irf.ar_pval.min()], "0.197")


def test_stock_and_watsons_band():
    rows = load("stock_watson.csv")
    rows = rows.assign(IP=100 * np.log(rows.IP), P=100 * np.log(rows.P))
    model = LPIV(
        rows, "IP", "R", "FFF", controls=["R", "IP", "P", "EBP", "FFF"], horizons=range(49)
    )
    results = model.fit(alpha=0.1, cov_type="robust", small_sample="cr2")
    assert_digits(results.irf.ar_set[12].intervals[0], "-11.2671 6.2227")
    band = results.band()
    assert_allclose(band.level, 0.0051, rtol=0.05)
    assert np.isfinite(band[["lower", "upper"]]).all(axis=None)
    assert_allclose(results.test_path().pval, 0.73, atol=0.02)


BY_STATE = {name: project(state="s").fit(alpha=0.1, cov_type=name) for name in ("robust", "kernel")}


@given(st.sampled_from(list(BY_STATE)), st.sampled_from([0, 1, "difference"]), st.integers(0, 999))
def test_a_path_is_rejected_exactly_if_it_leaves_the_band(cov_type, state, seed):
    results = BY_STATE[cov_type]
    band = results.band(state=state)
    path = 0.8 ** np.arange(5) * (state != "difference") + np.random.default_rng(seed).normal(
        0, 0.5, 5
    )
    test = results.test_path(path, state=state)
    assert test.reject == (test.pval < 0.1)
    assert test.reject != all(value in one for value, one in zip(path, band.band, strict=True))


def test_bonferronis_band_leaves_out_an_identity():
    results = project("x").fit()
    band = results.band(0.1)
    assert list(band.index) == [1, 2, 3, 4]
    assert_same_set(band.band[2], results.at(2).conf_set(alpha=0.025))
    expected = min(4 * results.irf.ar_pval.min(), 1)
    for values in ([1, 0, 0, 0, 0], dict.fromkeys(range(1, 5), 0) | {0: 1}):
        assert_allclose(results.test_path(values).pval, expected)
    assert results.test_path(0).pval == 0
    with pytest.raises(ValueError, match="horizon 9 was not fitted"):
        results.band(horizons=[9])


def test_negative_horizons_and_lags_by_control():
    results = LPIV(ROWS, "y", "x", "z", lags={"y": 1, "x": 3}, horizons=[-3, -1, 2]).fit(
        bandwidth=lambda horizon: abs(horizon) + 1
    )
    formula = "y.shift(3) ~ 1 + y.shift(1) + x.shift(1) + x.shift(2) + x.shift(3) + [x ~ z]"
    by_hand = WeakIVModel.from_formula(formula, ROWS).fit(cov_type="kernel", bandwidth=4)
    assert_same_set(results.irf.ar_set[-3], by_hand.conf_set())
    assert results.irf.estimate[-1] == 0
    assert results.irf.bandwidth[2] == 3
    assert "We regress y at t-3 on x at t" in results.at(-3).write_up()
    with pytest.raises(ValueError, match="no negative horizons"):
        project(horizons=[-1], cumulative=True)


def test_robust_errors_warn_of_a_predictable_instrument():
    rows = ROWS.assign(z=ROWS.z.ewm(alpha=0.2).mean())
    with pytest.warns(WeakIVWarning, match="1 to 6: Net of the controls.*their lags"):
        LPIV(rows, "y", "x", "z", horizons=range(7)).fit(cov_type="robust")
    mended = LPIV(rows, "y", "x", "z", controls="z", horizons=range(7)).fit(cov_type="robust")
    assert "autocorrelation" not in words(mended.summary)


def test_reports_by_state_lead_with_the_difference():
    results = BY_STATE["robust"]
    brief = results.summary(brief=True)
    assert len(str(brief).splitlines()) <= 50
    for report in (brief, results.summary):
        assert report.tables[1].title.startswith("The difference")
    paragraph = results.write_up(digits=3)
    assert paragraph.index("the difference") < paragraph.index("with s = 0")
    rows = results.irf.xs(1, level="state")
    peak = rows.estimate.abs().idxmax()
    assert f"{rows.estimate[peak]:.3f} (s.e." in paragraph
    assert f"its set is {rows.ar_set[peak]:.3f}" in paragraph
    assert "jorda2005" in results.references()
    assert "where s = 1 at t-1" in results.at(2, 1).write_up()


def test_a_figure_has_several_levels_and_a_scale():
    results = project(horizons=range(15)).fit(cov_type="robust")
    ax = results.plot(alpha=[0.32, 0.1], wald=False, scale=-0.25, simultaneous=True)
    bands = {one.get_label(): one for one in ax.collections if "band" in one.get_label()}
    assert list(bands) == ["90% simultaneous AR† band", "90% AR band", "68% AR band"]
    corners = pd.DataFrame(bands["68% AR band"].get_paths()[0].vertices).groupby(0)[1]
    expected = -0.25 * np.array(results.at(3).conf_set(alpha=0.32).intervals[0])
    assert_allclose([corners.max()[3], corners.min()[3]], expected)


def test_drawing_again_cuts_nothing_and_the_legend_covers_nothing():
    results = project().fit()
    ax = plt.subplots(figsize=(4, 3))[1]
    results.plot(ax, alpha=[0.32, 0.1])
    results.plot(ax, scale=0.1)
    ax.figure.canvas.draw()
    assert ax.get_ylim()[1] > max(results.at(h).conf_set(alpha=0.1).upper for h in range(5))
    legend_top = ax.get_legend().get_window_extent().transformed(ax.transData.inverted()).y1
    assert legend_top < min(0, *(results.at(h).conf_set(alpha=0.1).lower for h in range(5)))


@given(st.integers(0, 999))
@example(259)  # the states' variances nearly tie
def test_the_difference_has_a_set_under_kronecker_errors(seed):
    rows = draw(np.random.default_rng(seed), 300, 0.8, 0.7).assign(s=ROWS.s.to_numpy())
    results = LPIV(rows, "y", "x", "z", state="s", horizons=[1]).fit(cov_type="kronecker")
    assert_inverts(results.at(1, "difference"), 201)


def test_a_warning_names_its_horizons_once():
    rows = ROWS.assign(z=ROWS.z.where(ROWS.index != ROWS.index[100]))
    brief = words(LPIV(rows, "y", "x", "z", state="s").fit().summary(brief=True))
    assert "There are missing values" in brief
    assert ": There are missing values" not in brief
    note = Caveat("code", "Text.")
    (gathered,) = gather({"0": [], "1": [note], "2": [note], "3": [note]}, "horizon")
    assert gathered.text == "Horizons 1 to 3: Text."


def test_reports_say_why_they_lack_the_difference():
    results = project(state="s").fit(
        cov_type="clustered", clusters=np.arange(300) // 10, small_sample="bootstrap", draws=99
    )
    for report in (results.summary, results.summary(brief=True)):
        assert 'the difference at horizon 0: small_sample="bootstrap" does not' in words(report)
    assert "We do not test the difference" in results.write_up()
    assert "We do not test" not in BY_STATE["robust"].write_up()


def test_the_paragraph_gives_the_bandwidths_of_every_path():
    results = BY_STATE["kernel"]
    recommended = project(state="s").fit(alpha=0.1, bandwidth="invariant")
    bandwidths = pd.concat([recommended.irf.bandwidth, recommended.difference.bandwidth])
    assert f"bandwidths from {bandwidths.min():g} to {bandwidths.max():g}." in results.write_up()
    assert "ignore autocorrelation" not in results.write_up()


def test_the_paragraph_describes_the_errors_behind_its_sets():
    rng = np.random.default_rng(0)
    rows = ROWS.assign(y=rng.normal(size=300) * ROWS.z, x=ROWS.z + rng.normal(size=300))
    results = LPIV(rows, "y", "x", "z", lags={"y": 1}, horizons=range(3)).fit(cov_type="unadjusted")
    advice = [results.at(h).recommendation().options["cov_type"] for h in range(3)]
    assert advice == ["robust", "unadjusted", "unadjusted"]
    paragraph = results.write_up()
    assert "heteroskedasticity at some horizons, and assume homoskedastic" in paragraph
    assert "1 lag of y" in paragraph
    assert "(Montiel Olea and Plagborg-Møller 2021)" in paragraph
    assert "sup-t critical value for Anderson-Rubin sets is an extension" in paragraph


def bars(ax):
    """The ends of the recommended sets' bars, by their label."""
    return {
        one.get_label(): np.array(one.get_segments())[:, :, 1]
        for one in ax.collections
        if "recommended" in one.get_label()
    }


def test_a_figure_adds_the_recommended_sets_where_they_differ():
    rows = ROWS.assign(other=np.random.default_rng(1).normal(size=len(ROWS)))
    results = LPIV(rows, "y", "x", ["z", "other"], lags={"y": 2}, horizons=range(3))
    results = results.fit(bandwidth="invariant")
    advice = [results.at(h).recommendation() for h in range(3)]
    assert {found.method for found in advice} == {"clr"}
    expected = [2 * np.array(found.conf_set.intervals[0]) for found in advice]
    assert_allclose(bars(results.plot(scale=2))["95% CLR† (recommended)"], expected)
    for method in ("ar", "auto"):
        assert not bars(results.plot(method=method))
    assert not bars(project().fit(bandwidth="invariant").plot())


def test_a_recommended_figures_band_has_the_recommended_errors():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame([(i, t) for i in range(30) for t in range(60)], columns=["i", "t"])
    z, shock = rng.normal(size=(2, 60))[:, rows.t]
    v, u = rng.normal(size=(2, len(rows)))
    rows = rows.assign(z=z, x=z + v, y=z + v + shock + u)
    model = LPIV(rows, "y", "x", "z", panel=("i", "t"), horizons=range(3))
    ax = model.fit(cov_type="clustered").plot(method="auto", simultaneous=True)
    (band,) = (one for one in ax.collections if one.get_label() == "95% simultaneous AR† band")
    tops = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1].max()
    assert_allclose(tops, model.fit(cov_type="driscoll-kraay").band().upper)


@pytest.mark.parametrize(
    ("state", "cov_type", "advised"),
    [
        (None, "unadjusted", {"cov_type": "robust"}),
        ("s", "robust", {"critical_values": "conditional"}),
    ],
)
def test_the_brief_summary_names_the_fit_behind_its_test_of_the_path(state, cov_type, advised):
    noise = np.random.default_rng(1).normal(size=len(ROWS))
    model = LPIV(ROWS.assign(y=noise * ROWS.z**2), "y", "x", "z", horizons=range(2), state=state)
    own, refit = model.fit(cov_type=cov_type), model.fit(**{"cov_type": cov_type, **advised})
    own_p, refit_p = (one.test_path(state=state and "difference").pval for one in (own, refit))
    assert p_in_prose(own_p) != p_in_prose(refit_p)
    ((name, value),) = advised.items()
    remark = f'To reproduce: fit(..., {name}="{value}")'
    assert f"({p_in_prose(refit_p)}). {remark}" in words(own.summary(brief=True))
    assert "To reproduce" not in words(refit.summary(brief=True))


def test_trends_before_the_shock_are_reported_apart():
    rows = ROWS.assign(y=ROWS.y + 9 * ROWS.z.shift(-4))
    results = LPIV(rows, "y", "x", "z", lags={"y": 2}, horizons=range(-4, 3)).fit()
    assert results.irf.estimate.abs().idxmax() == -4
    after = results.test_path(horizons=range(3), method="auto").pval
    for report in (results.write_up(), words(results.summary(brief=True))):
        assert f"zero at every horizon from 0 on ({p_in_prose(after)})" in report
        assert "value rejects that the response is zero at every horizon before the shock" in report
        assert "At h = -2, -1, the response is 0 by construction" in report
    peak = results.irf.estimate.loc[0:].abs().idxmax()
    assert f"is largest in absolute value at h = {peak}," in results.write_up()
    with pytest.raises(ValueError, match="a lag among the controls"):
        results.test_path(horizons=[-2, -1])


def test_a_test_that_rejects_no_path_says_so():
    rows = load("ramey_zubairy.csv")
    design = {"controls": ["y", "g", "newsy"], "cumulative": True, "state": "zlb"}
    results = LPIV(rows, "y", "g", "newsy", **design).fit()
    with pytest.warns(WeakIVWarning, match="in state 1 rejects no path at all"):
        assert not any(results.test_path(value, state=1).reject for value in np.arange(-9, 9, 0.5))
    assert "cannot tell whether the difference" in results.write_up()
    assert "cannot tell" not in BY_STATE["robust"].write_up()


def test_reports_name_the_subsample_and_the_weights():
    rows = ROWS.assign(early=np.arange(300) < 200, size=np.linspace(1, 2, 300))
    results = LPIV(rows, "y", "x", "z", horizons=[0], sample="early", weights="size").fit()
    assert "restricted to those where early holds" in results.write_up()
    assert "weighted by size" in results.write_up()
    for report in (results.summary, results.summary(brief=True)):
        assert "those where early holds Weights: size" in words(report)


def test_mistakes_name_their_cause():
    with pytest.warns(WeakIVWarning, match="lags=12 has no effect"):
        LPIV(ROWS, "y", "x", "z", lags=12)
    with pytest.raises(ValueError, match="state s = 0: that state occurs at no date"):
        project(state="s", sample=ROWS.s.shift(1) == 1)


def test_a_figure_marks_what_holds_by_construction_and_names_its_scale():
    ax = project(horizons=range(-3, 3)).fit().plot(scale=0.25)
    (marks,) = (line for line in ax.lines if line.get_label() == "Fixed by construction")
    assert list(marks.get_xdata()) == [-2, -1]
    assert ax.get_ylabel() == "Response of y to x, times 0.25"
    with pytest.raises(ValueError, match="ax must hold matplotlib Axes"):
        project().fit().plot(ax.figure)


def test_states_share_a_scale_or_are_drawn_alone():
    first, second = BY_STATE["robust"].plot()
    assert first.get_ylim() == second.get_ylim()
    assert BY_STATE["robust"].plot(state=1).get_title() == "s = 1 at t-1"


def test_shading_shows_each_set_where_split_ones_break_the_band():
    rows = load("ramey_zubairy.csv")
    model = LPIV(rows, "y", "g", "newsy", controls=["y", "g", "newsy"], cumulative=True)
    results = model.fit(cov_type="robust")
    assert {len(one.intervals) for one in results.irf.ar_set} == {1, 2}
    ax = results.plot(wald=False)
    shapes = [path for one in ax.collections for path in one.get_paths()]
    for horizon, accepted in results.irf.ar_set.items():
        beside = horizon + (1e-9 if horizon < 20 else -1e-9)
        for value in np.linspace(*ax.get_ylim(), 40)[1:-1]:
            assert any(one.contains_point((beside, value)) for one in shapes) == (value in accepted)


def test_a_table_of_horizons_says_what_its_columns_are():
    rows = load("ramey_zubairy.csv")
    model = LPIV(rows, "y", "g", "newsy", controls=["y", "g", "newsy"], cumulative=True)
    results = model.fit(cov_type="kernel")
    text = words(compare({f"h{h}": results.at(h) for h in (10, 0, 20)}, method="auto"))
    assert "y summed from t to t+10" in text and "y summed from t to t+20" in text
    assert "In columns h0 and h20, the small number of effective" in text
    assert text.count("unbounded") == 1
