"""Summaries and tables, against the results that they show."""

import csv
import io
import shutil
import subprocess

import linearmodels.iv
import numpy as np
import pytest
from designs import draw, shape_model, words
from maketables import ETable
from maketables.extractors import PluginExtractor
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

from weakiv import LPIV, WeakIVModel, compare

ODD = {"y": "<b>y</b> & 5%", "x1": "=1+x_1 $", "x2": "[é]~β^#{\\}中", "c1": "*" + "long name " * 9}
SHAPES = ["three_pieces", "two_bounded", "far_endpoint", "empty", "two_rays", "whole_line"]


@pytest.fixture(scope="module")
def odd():
    data = draw(0, strength=0.5).frame().rename(columns=ODD).assign(const=1.0)
    endog, exog = data[[ODD["x1"], ODD["x2"]]], data[["const", ODD["c1"]]]
    return WeakIVModel(data[ODD["y"]], exog, endog, data[["z1", "z2", "z3"]]).fit()


def test_card_summary(card_model):
    res = card_model.fit()
    text = res.summary().as_text()
    assert isinstance(res.summary(), Summary)
    assert text == str(res.summary) == str(res)
    assert len(text.splitlines()) <= 80
    for expected in (
        "the fit's own is homoskedastic",
        "educ 0.1524 0.0529 [0.049, 0.256] [0.088, 0.446] 0.0025",
        "Statistic 11.92, conditioning root 523.3",
        "4.596 5.980 9.193 0.0025",
        f"exper {res.restricted_liml.params['exper']:.4f}",
        f"Concentration {res.concentration_interval()}",
        f"Size distortion {res.size_distortion_interval()}",
    ):
        assert expected in words(text)
    assert str(res.conf_set("black")) in str(res.summary(targets="all"))
    together = str(res.summary(methods=["ar", "clr", "lm"]))
    assert str(res.conf_set(method="clr")) in together
    assert "Lagrange multiplier" in together


@pytest.mark.parametrize("name", SHAPES)
def test_unusual_sets_fit_and_are_explained(name):
    res = shape_model(name).fit(cov_type="unadjusted")
    summary = res.summary(targets="x1")
    assert ("is unbounded" in words(summary)) == (not res.conf_set().is_bounded)
    assert ("is empty" in words(summary)) == res.conf_set().is_empty
    wide = str(res.summary(targets="all", methods=["ar", "clr", "lm"]))
    assert max(map(len, wide.splitlines())) <= 88


@pytest.mark.parametrize("cov_type", ["kronecker", "robust", "kernel"])
@pytest.mark.parametrize("m", [1, 2])
def test_robust_summaries_show_nothing_homoskedastic(cov_type, m):
    res = draw(0, m=m).model().fit(cov_type=cov_type)
    text = words(res.summary)
    assert not [w for w in ("Cragg", "Stock-Yogo", "that of OLS", "LIML") if w in text]
    assert ("second-smallest root" in text) == (cov_type == "kronecker" and m > 1)
    assert ("Effective F" in text) == ("Size distortion (*)" in text) == (m == 1)
    assert (f"bandwidth {res.bandwidth}" in text) == (cov_type == "kernel")
    if cov_type == "kronecker" or m > 1:
        with pytest.raises(ValueError, match='method="ar"'):
            res.summary(methods=["ar", "clr"])


def test_heteroskedasticity_note():
    pvalues = [
        draw(seed, n=500, strength=1).model().fit().heteroskedasticity_pval for seed in range(300)
    ]
    assert 0.02 < np.mean(np.array(pvalues) < 0.05) < 0.09
    note = "residuals reject homoskedasticity"
    assert note in str(draw(0, n=500, heteroskedastic=True).model().fit().summary)
    assert note not in str(draw(int(np.argmax(pvalues)), n=500, strength=1).model().fit().summary)


def test_to_frame(card_model):
    res = card_model.fit(alpha=0.1)
    frame = res.to_frame()
    assert frame.index.tolist() == res.params.index.tolist()
    row = frame.loc["black"]
    assert (row.robust_set, row.robust_pval) == (res.conf_set("black"), res.test(0, "black").pval)
    assert [row.wald_lower, row.wald_upper] == res.conf_int(0.9).loc["black"].tolist()


def test_compare(card_model, card_simple):
    fits = {"Three": card_model.fit(), "Robust": card_simple.fit(cov_type="robust")}
    table = compare(fits)
    for expected in (
        "Three Robust",
        "95% AR set [0.088, 0.446] [0.175, 0.360]",
        f"(0.0529) ({fits['Robust'].bse['educ']:.4f})",
        "Cragg-Donald F 2.53 Kleibergen-Paap F",
        "Effective F 20.15",
    ):
        assert expected in words(table)
    assert table.to_frame().loc[("Robust", "educ"), "estimate"] == fits["Robust"].params["educ"]
    assert "(1) (2)" in words(compare(list(fits.values()), "smsa").summary)
    with pytest.raises(TypeError, match=r"Entry \(1\) of compare is a DataFrame"):
        compare([fits["Three"].to_frame()])
    with pytest.raises(ValueError, match="'edu'"):
        compare(fits, "edu")


def test_other_table_makers(card_simple):
    res = card_simple.fit(cov_type="robust")
    estimate = res.params["educ"]
    assert f"{estimate:.4f}" in str(summary_col([res, card_simple.fit()]))
    assert f"{estimate:.4f}" in str(linearmodels.iv.compare([res.tsls, res.liml]))
    assert f"{estimate:.3f}" in ETable([res]).df.to_string()
    plugin = PluginExtractor()
    assert plugin.coef_table(res).loc["educ", "se"] == res.bse["educ"]
    stats = [plugin.stat(res, key) for key in ("N", "ar_set", "cragg_donald_f")]
    assert (plugin.depvar(res), stats) == ("lwage", [3010, "[0.175, 0.360]", None])


def test_names_stay_text(odd):
    assert max(map(len, str(odd.summary(targets="all")).splitlines())) <= 88
    for report in (odd.summary(), compare({"=A": odd})):
        assert "<b>" not in report.as_html()
        assert "&lt;b&gt;y&lt;/b&gt; &amp; 5%" in report._repr_html_()
        assert r"x\_1 \$" in report.as_latex()
        cells = [cell for row in csv.reader(io.StringIO(report.as_csv())) for cell in row]
        assert "'=1+x_1 $" in cells
        assert not [cell for cell in cells if cell.startswith(("=", "'-"))]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(odd, card_model, tmp_path):
    series = draw(0, m=1, strength=2).frame().rename(columns=ODD)
    reports = [
        card_model.fit().summary(),
        odd.summary(targets="all", methods=["ar", "lm"]),
        compare({"a_1 & b": odd, "split": shape_model("three_pieces").fit()}),
        LPIV(series, ODD["y"], ODD["x1"], "z1", horizons=range(3)).fit().summary(),
    ]
    body = "\n\\clearpage\n".join(report.as_latex() for report in reports)
    source = f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    (tmp_path / "page.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
    assert r"Overfull \hbox" not in run.stdout
