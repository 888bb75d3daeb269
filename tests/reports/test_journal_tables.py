"""Panels, chosen rows, other formats and the figures that go with a table."""

import pickle
import shutil
import subprocess
import sys

import docx
import maketables
import numpy as np
import pandas as pd
import pytest
from designs import panel, places_and_dummies, words
from linearmodels import PanelOLS
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from weakiv import WeakIVModel, compare

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
ROWS = places_and_dummies().assign(g=np.arange(400) % 40, t=np.arange(400) % 7)
AWKWARD = r"a|b *c* $5 @d #e <f> [g](h) `i` ~j // R2 <= \k _l_"


def fit(formula="y ~ 1 + w + [x ~ z]", rows=ROWS, absorb=None, **options):
    return WeakIVModel.from_formula(formula, rows, absorb=absorb).fit(**options)


def rows_of(table):
    return [list(row) for row in table.tables[0].data]


def row(table, title):
    return next(one[1:] for one in rows_of(table) if one[0] == title)


def with_panels(**options):
    first, second = fit(cov_type="robust"), fit(rows=ROWS[:200], cov_type="robust")
    panels = {"Panel A": {"OLS": first.ols, "IV": first}, "Panel B": {"IV": second}}
    return compare(panels, **options), first, second


def test_panels_hold_the_figures_of_their_own_tables():
    table, first, second = with_panels(stats=["nobs", "dependent_mean", "cov_type"], digits=3)
    assert table.to_frame().loc[("Panel B", "IV", "x"), "robust_set"] == second.conf_set()
    rows = rows_of(table)
    start = rows.index(["Panel B", "", ""])
    assert ["x", f"{first.ols.params.x:.3f}", f"{first.params.x:.3f}"] in rows[:start]
    assert ["x", "", f"{second.params.x:.3f}"] in rows[start:]
    assert ["Mean of dep. variable", "", f"{ROWS.y[:200].mean():.3f}"] in rows[start:]
    assert [one[0] for one in rows[-3:]] == [
        "Observations",
        "Mean of dep. variable",
        "Standard errors",
    ]
    stored = pickle.loads(pickle.dumps(table))
    assert stored.as_latex() == table.as_latex()
    assert stored.plot().get_xlim() == table.plot().get_xlim()


def test_the_mean_is_weighted_and_before_effects():
    rows = ROWS.assign(size=np.exp(ROWS.u))
    model = WeakIVModel.from_formula("y ~ C(t) + [x ~ z]", rows, absorb="g", weights="size")
    peer = pytest.importorskip("pyfixest").feols("y ~ x | g", rows, weights="size")
    table = compare([model.fit(), model.fit().ols, peer], stats="dependent_mean", digits=6)
    expected = f"{np.average(rows.y, weights=rows['size']):.6f}"
    assert row(table, "Mean of dep. variable") == [expected] * 3


@pytest.mark.parametrize("container", [dict, pd.Series])
def test_further_rows_are_matched_by_label(container):
    table = compare({"A": fit(), "B": fit()}, rows={"Effects": container({"B": "yes", "A": "no"})})
    assert row(table, "Effects") == ["no", "yes"]


@pytest.mark.parametrize(
    "options", [{"stats": ["obs"]}, {"digits": {"q": 2}}, {"rows": {"a": {"C": 1}}}]
)
def test_unknown_names_are_refused(options):
    with pytest.raises(ValueError, match="Unknown"):
        compare({"A": fit()}, **options)


def test_one_row_can_have_more_decimals():
    results = fit(rows=ROWS.assign(z=200 * ROWS.z))
    table = compare([results], digits={None: 3, "z": 5})
    assert row(table, "First stage: z") == [f"{results.first_stage_table.estimate.iloc[0]:.5f}"]
    assert row(table, "x") == [f"{results.params.x:.3f}"]


def four_columns(results):
    return [results.ols, results.first_stage.individual["x"], results.reduced_form, results]


@pytest.mark.parametrize("absorb", [None, "t"])
def test_each_stage_is_named_and_stands_once(absorb):
    table = compare(four_columns(fit(absorb=absorb, cov_type="robust")), stars=True, notes="Mine.")
    assert row(table, "Estimator") == ["OLS", "First stage", "Reduced form", "TSLS"]
    assert "First stage: z" not in str(table)
    assert "Mine. Stars follow" in words(table)


def test_every_label_can_be_replaced():
    columns = four_columns(fit(absorb="t", cov_type="clustered", clusters="g"))
    labels = {one[0]: "#" for one in rows_of(compare(columns)) if one[0]}
    assert {one[0] for one in rows_of(compare(columns, labels=labels))} == {"", "#"}


def test_the_note_says_what_is_corrected_and_nothing_of_the_data_cleaning():
    results = fit("y ~ C(g) + [x ~ z]", absorb="g", cov_type="clustered", clusters="g")
    text = words(compare([results.reduced_form, results]))
    assert "collinear" not in text
    assert "robust to weak instruments and have a CR2" in text
    assert "no standard errors" not in text
    assert "have a CR2" not in words(compare([results.reduced_form, results.asymptotic]))


def test_an_effect_for_each_pair_holds_its_parts():
    rows = ROWS.assign(region=ROWS.g % 3)
    table = compare([fit(rows=rows, absorb="t"), fit(rows=rows, absorb="region^t")])
    assert row(table, "Absorbed: t") == ["yes", "yes"]
    assert row(table, "Absorbed: region^t") == ["no", "yes"]


def test_other_libraries_clusters_and_laws():
    two_way = pytest.importorskip("pyfixest").feols("y ~ x", ROWS, vcov={"CRV1": "g + t"})
    assert row(compare([two_way]), "Clusters") == ["40, 7"]
    counts = pytest.importorskip("pyfixest").fepois(
        "count ~ x", ROWS.assign(count=ROWS.rel + 3), vcov={"CRV1": "t"}
    )
    within = PanelOLS.from_formula("y ~ x", panel().set_index(["i", "t"])).fit(debiased=False)
    for peer in (two_way, counts, within):
        figures = compare([peer], ["x", "1*x"]).to_frame()[["wald_lower", "wald_upper"]]
        assert_allclose(figures.iloc[0], figures.iloc[1])


@pytest.mark.parametrize("absorb", [None, "t"])
def test_other_table_makers(absorb):
    results = fit(absorb=absorb)
    frame = maketables.ETable(four_columns(results)).df
    assert "ar_set" not in frame.to_string()
    assert "AR set" in frame.to_string()
    assert [heading[0] for heading in frame.columns] == ["y", "x", "y", "y"]
    assert f"{results.ols.params.x:.4f}" in str(summary_col([results.ols, results]))


def test_a_brief_summary_shows_its_target():
    terms = " ~ ".join(f"{one}:C(s)" for one in "xz")
    target = "x:C(s)[19] - x:C(s)[18]"
    results = fit(f"y ~ C(s) + [{terms}]", ROWS.assign(s=ROWS.g % 20), target=target)
    assert results.summary(brief=True).tables[1].data[-1][0] == target


def test_text_stays_text_in_every_format(tmp_path):
    table = with_panels(labels={"x": AWKWARD}, notes=AWKWARD)[0]
    for ending in ("docx", "typ", "md", "txt", "csv", "html", "tex"):
        table.save(tmp_path / f"table.{ending}", caption=AWKWARD, label="tab:iv")
    document = docx.Document(tmp_path / "table.docx")
    assert [one.cells[0].text for one in document.tables[0].rows].count(AWKWARD) == 2
    assert document.paragraphs[0].text.endswith(AWKWARD)
    typst = r"a|b \*c\* \$5 \@d \#e \<f\> \[g\](h) \`i\` \~j \/\/ R2 \<\= \\k \_l\_"
    source = (tmp_path / "table.typ").read_text("utf-8").replace(" \\ ", " ")
    assert source.count(typst) == 4
    if shutil.which("pandoc"):
        command = ["pandoc", "-f", "gfm", "-t", "plain", "--wrap=none", tmp_path / "table.md"]
        assert subprocess.check_output(command, text=True).count(AWKWARD) == 4
    with pytest.raises(ValueError, match=r"\.docx"):
        table.save(tmp_path / "table.pdf")


def test_word_needs_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match=r"weakiv\[tables\]"):
        compare([fit()]).save(tmp_path / "table.docx")


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs LaTeX and poppler")
@pytest.mark.parametrize(("paper", "is_whole"), [("30cm", True), ("11cm", False)])
def test_a_label_wraps_only_if_the_page_needs_it(paper, is_whole, tmp_path):
    label = "Growth in imports from China per worker, in thousands of dollars"
    latex = with_panels(labels={"x": label})[0].as_latex(caption="50% & more", label="tab:iv")
    page = rf"\pdfpagewidth40cm\setlength\textwidth{{{paper}}}"
    source = rf"\documentclass{{article}}{page}\begin{{document}}{latex}\end{{document}}"
    (tmp_path / "t.tex").write_text(source)
    log = subprocess.check_output(["pdflatex", "-halt-on-error", "t"], cwd=tmp_path, text=True)
    text = subprocess.check_output(["pdftotext", "-layout", "t.pdf", "-"], cwd=tmp_path, text=True)
    assert "Overfull" not in log
    assert (label in text) == is_whole
    assert any(c.isdigit() for line in text.splitlines() if "dollars" in line for c in line)


def test_the_plot_draws_every_shape():
    split = fit("y ~ 1 + w + [x ~ lat]", ROWS.assign(y=ROWS.y + ROWS.lat / 3))
    empty = fit("y ~ 1 + [x ~ z + w]", cov_type="robust")
    assert len(split.conf_set().intervals) == 2
    assert empty.conf_set().is_empty
    ax = compare([split, empty, fit()], method="ar").plot()
    ends = {m: [one.get_xdata()[0] for one in ax.lines if one.get_marker() == m] for m in "<>|"}
    assert (*ends["<"], *ends[">"]) == ax.get_xlim()
    assert_allclose(
        ends["|"], [*np.ravel(split.conf_set().intervals)[1:3], *fit().conf_set().intervals[0]]
    )
    assert [text.get_text() for text in ax.texts] == ["empty set"]


@pytest.mark.parametrize("block", ["x ~ z", "x ~ z + z2", "x + v ~ z + z2 + lat"])
def test_the_binned_slopes_give_tsls(block):
    rows = ROWS.assign(size=np.exp(ROWS.w))
    results = WeakIVModel.from_formula(f"y ~ w + [{block}]", rows, absorb="g", weights="size").fit()
    first, reduced = (
        np.polyfit(*ax.lines[0].get_data(), 1)[0] for ax in results.plot_first_stage(bins=10)
    )
    assert_allclose(reduced / first, results.params.x)


def test_a_binary_instrument_has_two_bins_of_means():
    rows = ROWS.assign(z=1.0 * (ROWS.z > 0))
    points = fit("y ~ 1 + [x ~ z]", rows).plot_first_stage()[0].collections[0].get_offsets()
    assert_allclose(points, (rows - rows.mean()).groupby("z", as_index=False).x.mean())
