"""What a summary, a table and a plot hold, checked against the attributes and other packages."""

import csv
import io
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from designs import draw, words
from linearmodels import IV2SLS, AbsorbingLS, PanelOLS
from linearmodels.datasets import wage_panel
from maketables import ETable
from studies import ROBUST, by, lags, load, study

from weakiv import LPIV, ConfidenceSet, WeakIVModel, WeakIVWarning, compare

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
OPTIONS = [
    {},
    {"small_sample": "f"},
    {"cov_type": "kronecker"},
    ROBUST,
    ROBUST | {"small_sample": "none"},
    by("unit") | {"small_sample": "bootstrap", "draws": 199},
    by("unit") | {"small_sample": "score"},
    by("unit", "period"),
    lags(3),
    {"cov_type": "driscoll-kraay"},
]
DECIMAL = re.compile(r"-?\d+\.\d+")


def messy_fit(k, options):
    """Weak, heteroskedastic and weighted, with absorbed effects and a missing value."""
    rng = np.random.default_rng(k)
    unit, period = np.divmod(np.arange(1200), 40)
    data = pd.DataFrame(rng.normal(size=(1200, k))).add_prefix("z")
    instruments, error = " + ".join(data), rng.normal(size=1200) * (0.3 + data.z0.abs())
    data = data.assign(unit=unit, period=period, w=1 + unit % 3, c=rng.normal(size=1200))
    data["x"] = 0.08 * data.z0 + 0.5 * error + rng.normal(size=1200)
    data["y"] = (data.x + error).mask(data.index == 1199)
    panel = None if options.get("cov_type") == "kernel" else ("unit", "period")
    model = WeakIVModel.from_formula(
        f"y ~ c | unit | x ~ {instruments}", data, weights="w", panel=panel
    )
    return model.fit(**options)


def attributes(res, refit):
    """Every figure that a summary may show, by its public name."""
    calls = [
        lambda: [res.params, res.std_errors, res.conf_int(), res.first_stage_table],
        lambda: [res.ar.stat, res.ar.pval, res.ar.df_denom, res.effective_count, res.conf_set()],
        lambda: [res.critical_value_table, res.diagnostics[["stat", "critical_value"]]],
        lambda: [res.asymptotic.conf_set(), res.asymptotic.ar.pval],
        lambda: [res.overidentification.stat, res.overidentification.pval],
        lambda: [res.conf_set(method="tf")],
        lambda: [res.conf_set(method="clr"), res.test(method="clr").pval],
        lambda: [refit(small_sample="score").conf_set(), refit(small_sample="cr2").conf_set()],
        lambda: [refit(small_sample="auto").conf_set(method=method) for method in ("ar", "clr")],
        lambda: [res.robust.conf_set(method="clr")],
        lambda: [res.nagar_bias_interval()],
        lambda: [res.size_distortion_interval()],
        lambda: [res.conf_set(method="late"), res.test(method="late").pval],
        lambda: [res.to_frame("x", method="auto").iloc[0, :5], res.recommendation().pval],
        lambda: [res.recommendation().conf_set, *res.recommendation().beside.values()],
        lambda: [res.robust.test(method="late").pval, res.robust.overidentification.pval],
        lambda: [res.stock_yogo, res.concentration_interval(), res.size_distortion_interval()],
        lambda: [res.bias_interval()],
        lambda: [res.asymptotic.conf_set(method="clr"), res.asymptotic.test(method="clr").pval],
        lambda: [res.lewis_mertens(criterion="relative").critical_value],
        lambda: [refit(small_sample="score").ar.pval, refit(small_sample="cr2").ar.pval],
        lambda: [res.heteroskedasticity_pval],
        lambda: [res.stock_yogo, res.concentration_interval()],
    ]
    values = []
    for call in calls:
        try:
            found = call()
        except ValueError:
            continue
        values += [np.ravel(v.intervals if isinstance(v, ConfidenceSet) else v) for v in found]
    return np.concatenate(values).astype(float)


@pytest.mark.parametrize("k", [1, 3, 10])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_summary_fits_a_page_and_its_numbers_are_attributes(k, options):
    res = messy_fit(k, options)
    text = str(res.summary())
    assert len(text.splitlines()) <= 75
    assert max(map(len, text.splitlines())) <= 88
    assert "To reproduce" in text.rsplit("=" * 88)[-1]
    assert "Restricted LIML" not in text
    assert not re.search(r"-0\.0+\b", text)
    known = np.concatenate(
        [
            attributes(messy_fit(k, own), lambda own=own, **changes: messy_fit(k, own | changes))
            for own in (options, res.recommendation().options)
        ]
    )
    for shown in DECIMAL.findall(re.sub(r"< ?0\.0+1|0\.5\.0|less 0\.05|[\d.]+%", "", text)):
        assert np.nanmin(np.abs(known - float(shown))) <= 0.5001 * 10.0 ** -len(
            shown.split(".")[1]
        ), (shown, text)


def test_the_summary_shows_the_first_stage_and_ivreg2s_names():
    res = study("Card").fit()
    text, first = words(res.summary), res.robust.first_stage.individual["educ"]
    for name in ("nearc2", "nearc4"):
        assert f"{name} {first.params[name]:.4f} ({first.std_errors[name]:.4f})" in text
    assert f"Hansen J test {res.robust.overidentification.stat:.2f}" in text
    assert f"{res.stock_yogo.iloc[1]:.2f} 15% maximal size" in text
    np.testing.assert_allclose(res.stock_yogo, [19.93, 11.59], rtol=0.03)
    assert "educ 0.24 0.04 [0.16, 0.32]" in words(res.summary(digits=2))


def test_a_rejection_of_homoskedasticity_comes_with_the_robust_set():
    robust = study("Card: three regressors").fit(**ROBUST).conf_set()
    assert f"by projection {robust}" in words(study("Card: three regressors").fit().summary)


def test_ols_columns_and_stars():
    data = load("mroz").assign(const=1.0)
    ols = smf.ols("lwage ~ exper + expersq + educ", data).fit()
    other = IV2SLS(data.lwage, data[["const", "educ"]], None, None).fit()
    iv = study("Mroz: educ").fit(**ROBUST)
    text = words(compare([ols, other, iv], digits=3, stars=True))
    assert "Estimator OLS OLS TSLS" in text
    assert f"{ols.params.educ:.3f}*** {other.params.educ:.3f}*** {iv.params.educ:.3f} " in text
    assert f"({ols.bse.educ:.3f}) ({other.std_errors.educ:.3f}) ({iv.bse.educ:.3f})" in text
    assert "Stars follow the robust test" in text


def test_ols_columns_with_fixed_effects():
    data = wage_panel.load()
    within = PanelOLS.from_formula("lwage ~ union + EntityEffects", data.set_index(["nr", "year"]))
    within = within.fit(cov_type="clustered", cluster_entity=True)
    absorbing = AbsorbingLS(data.lwage, data[["union"]], absorb=data[["nr"]].astype("category"))
    absorbing = absorbing.fit(cov_type="robust")
    text = words(compare([within, absorbing], digits=4))
    assert f"union {within.params.union:.4f} {absorbing.params.union:.4f}" in text
    assert f"({within.std_errors.union:.4f}) ({absorbing.std_errors.union:.4f})" in text
    assert "Dep. variable lwage lwage" in text
    assert "Standard errors clustered heteroskedasticity-robust" in text


def test_stars_follow_the_robust_test_and_not_the_wald_test():
    fits = (draw(seed, m=1, strength=1).model().fit() for seed in range(100))
    res = next(own for own in fits if own.pvalues.iloc[-1] < 0.01 and own.ar.pval > 0.1)
    assert "*" not in str(compare([res], stars=True)).split("Stars follow")[0]


def test_rows_for_effects_clusters_and_instruments():
    fits = [messy_fit(3, by("unit")), study("Card").fit(**ROBUST)]
    table = compare(fits, rows={"Trend": ["no", "yes"]}, labels={"x": "Price", "unit": "state"})
    pvalues = " ".join(f"{res.overidentification.pval:.4f}" for res in fits)
    for line in ("Absorbed: state yes no", "Trend no yes", "Clusters 30", "First stage: nearc4"):
        assert line in words(table)
    assert f"Overidentification p-value {pvalues}" in words(table)
    assert f"Price {fits[0].params.x:.4f}" in words(table)
    with pytest.raises(ValueError, match="'Trend' of rows needs a list of 2"):
        compare(fits, rows={"Trend": ["no"]})


@pytest.fixture(scope="module")
def awkward():
    labels = {"educ": r"<i>a_b</i> & \input{x}", "lwage": "=SUM(A1) 5%"}
    return compare([study("Card").fit()], stars=True, labels=labels, rows={"@r_1": ["+$<u>#"]})


def test_labels_and_rows_stay_text(awkward):
    assert not re.search("<[iu]>", awkward.as_html())
    assert "&lt;i&gt;a_b&lt;/i&gt; &amp;" in awkward.as_html()
    assert r"\input" not in awkward.as_latex()
    assert r"@r\_1" in awkward.as_latex()
    cells = {cell for row in csv.reader(io.StringIO(awkward.as_csv())) for cell in row}
    assert {"'=SUM(A1) 5%", "'@r_1", "'+$<u>#"} <= cells
    assert r"\toprule" not in awkward.as_latex()
    assert r"\hline" not in awkward.as_latex(booktabs=True)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_booktabs_compiles(awkward, tmp_path):
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "page.tex").write_text(
        f"{head}\n{awkward.as_latex(booktabs=True)}\n\\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_maketables_shows_the_robust_set():
    table = ETable([study("Card").fit(**ROBUST)], model_stats=["N", "ar_set"])
    assert "[0.175, 0.360]" in table.df.to_string()


def test_bse_hides_from_maketables_alone():
    res = study("Card").fit()
    asks = "hasattr(res, 'bse')"
    assert eval(asks, {"res": res, "__name__": "a_script"})
    assert not eval(asks, {"res": res, "__name__": "maketables.extractors"})


def test_a_warning_that_fits_or_horizons_share_is_given_once():
    data = draw(0, n=60, m=1).frame()
    with pytest.warns(WeakIVWarning) as caught:
        res = LPIV(data, "y", "x1", "z1", horizons=range(8)).fit(small_sample="none")
    assert sum("Small sample" in str(own.message) for own in caught) == 1
    assert words(res.summary()).count("The asymptotic 5% test") == 1
    fits = [res.at(horizon) for horizon in range(3)]
    assert words(compare(fits)).count("The test is asymptotic") == 1


def test_a_plot_marks_the_wald_interval_and_overlays_methods():
    res = study("Card").fit(**ROBUST)
    ax = res.plot(method=["ar", "clr", "lm"])
    lines = {line.get_label(): line for line in ax.lines}
    np.testing.assert_allclose(lines["95% Wald interval"].get_xdata(), res.conf_int().loc["educ"])
    for method in ("ar", "clr", "lm"):
        grid, stat = lines[f"{method.upper()} statistic"].get_data()
        assert stat[7] == pytest.approx(res.test(grid[7], method=method).stat)
    plt.close("all")


@pytest.mark.parametrize(("count", "label"), [(6, "95% AR† set"), (30, "95% AR† band")])
def test_a_long_projection_is_a_band(count, label):
    data = draw(0, n=400, m=1, strength=30).frame()
    ax = LPIV(data, "y", "x1", "z1", horizons=range(count)).fit().plot()
    assert [text for text in ax.get_legend_handles_labels()[1] if " AR" in text] == [label]
    plt.close("all")
