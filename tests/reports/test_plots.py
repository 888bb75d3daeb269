"""What the plots draw, against the sets and profiles behind them."""

import subprocess
import sys
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from designs import draw, shape_model

from weakiv import LPIV, WeakIVModel


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def labels(ax):
    return ax.get_legend_handles_labels()[1]


@pytest.mark.parametrize("name", ["three_pieces", "far_endpoint", "empty", "whole_line"])
def test_each_piece_is_shaded_and_each_end_shows(name):
    res = shape_model(name).fit()
    ax = plt.subplots()[1]
    assert res.plot(ax=ax, method="ar") is ax
    left, right = ax.get_xlim()
    ends = np.ravel(res.conf_set().intervals)
    assert all(left < end < right for end in ends[np.isfinite(ends)])
    corners = [
        patch.get_patch_transform().transform(patch.get_path().vertices) for patch in ax.patches
    ]
    shaded = [(points[:, 0].min(), points[:, 0].max()) for points in corners]
    np.testing.assert_allclose(np.ravel(shaded), np.clip(ends, left, right))
    marks = {line.get_label(): np.ravel(line.get_xdata())[0] for line in ax.lines}
    assert marks["TSLS"] == res.params["x1"]
    assert marks["LIML"] == pytest.approx(res.liml.params["x1"])
    assert "Conditional critical value" in marks


@pytest.mark.parametrize("cov_type", ["unadjusted", "robust"])
def test_joint_region_lies_inside_the_frame(cov_type):
    res = draw(0, strength=8).model().fit(["endog.0", "endog.1"], cov_type=cov_type)
    ax = res.plot()
    assert (ax.get_title(), ax.get_ylabel()) == ("95% AR region", "endog.1")
    border = np.vstack([path.vertices for path in ax.collections[0].get_paths()])
    np.testing.assert_allclose(res.profile(border).pval, 0.05, atol=0.01)


def test_strength_plot_maps_the_interval(card_simple):
    res = card_simple.fit()
    bold = [line for line in res.plot_strength().lines if line.get_linewidth() == 3]
    for line, found in zip(
        bold, (res.size_distortion_interval(), res.bias_interval()), strict=True
    ):
        assert line.get_ydata()[[-1, 0]].tolist() == list(found.intervals[0])


def test_dollar_signs_are_not_mathematics():
    data = draw(0, m=1).frame().rename(columns={"x1": r"$\bad$ x"})
    WeakIVModel(data.y, None, data.iloc[:, 3], data.z1).fit().plot().figure.canvas.draw()
    ax = LPIV(data, "y", r"$\bad$ x", "z1", horizons=[0, 1]).fit().plot()
    ax.figure.canvas.draw()
    assert r"\$\bad\$ x" in ax.get_ylabel()


def test_projection_plot_shows_each_kind_of_set():
    data = draw(2, n=300, m=1, strength=0, invalid=0).frame().assign(s=np.arange(300) // 50 % 2)
    data[["x1", "y"]] += (
        data[["z2", "z1"]].mul(data.s, axis=0).to_numpy()
    )  # strong and invalid in one state, weak in the other
    res = LPIV(data, "y", "x1", ["z1", "z2"], horizons=range(8), state="s").fit()
    axes = res.plot()
    assert [ax.get_title() for ax in axes] == ["s = 0 at t-1", "s = 1 at t-1"]
    for state, ax in enumerate(axes):
        sets = res.irf.xs(state, level="state").ar_set
        assert len(ax.collections[1].get_segments()) == sum(len(s.intervals) for s in sets)
        assert ("Unbounded" in labels(ax)) == any(not s.is_bounded for s in sets)
        assert ("Empty AR† set" in labels(ax)) == any(s.is_empty for s in sets)
    assert {"Unbounded", "Empty AR† set"} <= {label for ax in axes for label in labels(ax)}


def test_matplotlib_is_optional(monkeypatch):
    code = "import sys, weakiv; print({'matplotlib', 'maketables'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        draw(0).model().fit().plot()


@pytest.mark.parametrize("shape", [(1, 1), (2, 2)])
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_legend_stays_in_view_on_the_callers_axes(card_model, card_simple, shape, layout):
    res = card_simple.fit()
    series = LPIV(draw(0, m=1).frame(), "y", "x1", "z1", horizons=range(2)).fit()
    for plot in (
        res.plot,
        res.plot_strength,
        res.sensitivity((0, 0.01), "nearc4").plot,
        partial(card_model.fit().plot, ["educ", "exper"]),
        series.plot,
    ):
        figure, axes = plt.subplots(*shape, layout=layout, squeeze=False)
        plot(ax=axes[-1, 0])
        figure.canvas.draw()
        corners = axes[-1, 0].get_legend().get_window_extent().corners()
        assert all(figure.bbox.contains(*corner) for corner in corners)
        plt.close(figure)
