"""The first-stage table, the table of interactions and the robustness table, in every format."""

import gc
import pickle
import re

import docx
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from designs import assert_same_set, draw, words
from linearmodels import IV2SLS, IVGMM, IVLIML, AbsorbingLS, PanelOLS
from numpy.testing import assert_allclose
from studies import by

from weakiv import WeakIVModel, WeakIVWarning, compare

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
model = WeakIVModel.from_formula
FRAME = draw(0, n=600, m=2, k=3, strength=8).frame()
FRAME = FRAME.assign(g=FRAME.index % 30, t=FRAME.index // 30, w=1.0 + FRAME.index % 4)
ONE = "y ~ 1 + c1 + [x1 ~ z1 + z2]"
TWO = "y ~ 1 + c1 + [x1 + x2 ~ z1 + z2 + z3]"
RES = model(ONE, FRAME).fit(**by("g"))


def rows_of(table):
    return {row[0]: row[1:] for row in table.tables[0].data if row[0]}


@pytest.mark.parametrize("options", [{}, {"absorb": "t", "weights": "w"}])
def test_a_first_stage_table_has_the_instruments_and_each_regressors_f(options):
    res = model(TWO, FRAME, **options).fit(**by("g"))
    table = compare(res.first_stage)
    assert_allclose(table.to_frame()[["estimate", "std_error"]], res.first_stage_table)
    expected = [res.diagnostics.stat[f"sanderson_windmeijer_f[{x}]"] for x in ("x1", "x2")]
    assert rows_of(table)["Sanderson-Windmeijer F"] == [f"{one:.2f}" for one in expected]
    assert rows_of(table)["Dep. variable"] == ["x1", "x2"]
    assert "First-stage estimates. Standard errors, in parentheses, are clustered by g" in words(
        table
    )


def test_one_first_stage_is_headed_so_and_has_its_f():
    table = compare([RES.first_stage.individual["x1"]], stats=["strength"])
    assert list(rows_of(table)) == ["Dep. variable", "z1", "z2", "Kleibergen-Paap F", "Effective F"]
    assert rows_of(table)["Effective F"] == [f"{RES.effective_f().stat:.2f}"]
    assert "OLS" not in words(table)
    foreign = compare(IV2SLS.from_formula(TWO, FRAME).fit().first_stage)
    assert list(foreign.to_frame().index.unique("coefficient")) == ["z1", "z2", "z3"]


def test_coefficients_stand_beside_their_sum():
    res = model(TWO, FRAME).fit(**by("g"))
    frame = compare([res.ols, res], ["x1", "x2", "x1 + x2"]).to_frame()
    for column in ("(1)", "(2)"):
        first, second, total = frame.loc[column].estimate
        assert total == pytest.approx(first + second)
    assert_same_set(frame.robust_set["(2)", "x1 + x2"], res.conf_set("x1 + x2"))
    assert len(res.to_frame(["x1", "x2", "x1 + x2"])) == 3


def test_iv_fits_of_linearmodels_are_shown_as_they_are():
    clustered = {"cov_type": "clustered", "clusters": FRAME.g}
    fits = {
        "TSLS": IV2SLS.from_formula(ONE, FRAME).fit(**clustered),
        "LIML": IVLIML.from_formula(ONE, FRAME).fit(**clustered),
        "Fuller": IVLIML.from_formula(ONE, FRAME, fuller=1).fit(**clustered),
        "GMM": IVGMM.from_formula(ONE, FRAME).fit(),
    }
    table = compare([RES, *fits.values(), RES.liml], stars=True)
    assert rows_of(table)["Estimator"] == ["TSLS", *fits, "LIML"]
    for j, fit in enumerate([*fits.values(), fits["LIML"]], 2):
        row = table.to_frame().loc[f"({j})", "x1"]
        expected = fit.params["x1"], fit.std_errors["x1"], fit.pvalues["x1"]
        assert_allclose([row.estimate, row.std_error, row.wald_pval], expected, atol=1e-12)
        assert row.robust_set is None
    assert "(5) and (6) are not robust to weak instruments" in words(table)
    assert list(compare([fits["LIML"]]).to_frame().index) == [("(1)", "x1")]


def test_each_new_row_holds_the_fits_own_figure():
    res = model(ONE, FRAME).fit(cov_type="unadjusted")
    keys = ["rsquared", "effective_f", "kleibergen_paap_f", "sanderson_windmeijer_f"]
    rows = rows_of(compare([res, RES], stats=[*keys, "effective_count"]))
    assert rows["R-squared"] == [f"{res.rsquared:.3f}"] * 2
    assert rows["Effective F"] == [f"{one.effective_f().stat:.2f}" for one in (res, RES)]
    assert rows["Kleibergen-Paap F"][1] == f"{RES.diagnostics.stat['kleibergen_paap_f']:.2f}"
    assert rows["Effective clusters"] == ["", f"{RES.effective_count:.1f}"]
    three = model("y ~ 1 + [x1 ~ z1 + z2 + z3]", FRAME).fit(cov_type="unadjusted")
    table = compare([three], stats=["bias", "size_distortion", "nagar_bias"])
    assert rows_of(table)["TSLS bias interval"] == [str(three.bias_interval())]
    assert rows_of(table)["Size distortion interval"] == [str(three.size_distortion_interval())]
    assert rows_of(table)["Nagar bias interval"] == [str(three.nagar_bias_interval())]
    assert "95% intervals of Ganics, Inoue and Rossi" in words(table)
    with pytest.warns(WeakIVWarning, match="no row for 'bias'"):
        compare([model("y ~ 1 + [x1 ~ z1]", FRAME).fit()], stats=["bias"])


def test_the_note_is_short_and_in_the_users_words():
    frame = FRAME.assign(c1=FRAME.c1.mask(FRAME.index < 6))
    fits = [model(ONE, frame[start:]).fit(**by("g")) for start in range(0, 80, 10)]
    note = compare(fits, labels={"g": "state"}, method="ar").extra_txt
    assert "clustered by state" in note and len(note.split()) < 60
    assert not re.search("Dropped|similarly|=", note)


def test_the_note_names_the_kernel_and_the_cutoff():
    places = FRAME.assign(lat=FRAME.g / 3, lon=FRAME.t / 3)
    res = model(ONE, places).fit(cov_type="conley", coordinates=["lat", "lon"], cutoff=50)
    assert re.search("50 km.*kernel|kernel.*50 km", compare([res]).extra_txt)
    serial = model(ONE, FRAME).fit(cov_type="kernel", bandwidth=4)
    assert "Bartlett kernel and a bandwidth of 4" in compare([serial]).extra_txt


def test_conventions_that_differ_get_a_row_and_a_warning():
    built = model(ONE, FRAME, absorb="t")
    fits = [built.fit(**by("g")), built.fit(**by("g", "t"))]
    assert [one.debiased for one in fits] == ["stata", False]
    with pytest.warns(WeakIVWarning, match="differ in debiased"):
        table = compare(fits, stats=["nobs"])
    assert rows_of(table)["Degrees-of-freedom adjustment"] == ["as in Stata", "none"]
    assert "adjustment" not in words(compare([fits[0], fits[0]]))


def test_latex_in_labels_notes_and_caption_on_request(tmp_path):
    frame = FRAME.rename(columns={"z1": "z_1"})
    res = model(ONE.replace("z1", "z_1"), frame).fit(**by("g"))
    label, note, caption = r"$\Delta \log p_{t}$", r"See \cite{a_b}.", r"Effects on $y_t$"
    table = compare([res] * 8, labels={"x1": label, "z2": r"$z^2$"}, notes=note)
    for one in (table, pickle.loads(pickle.dumps(table))):
        source = one.as_latex(escape=False, caption=caption)
        assert all(text in source for text in (label, note, caption, "$z^2$", r"z\_1", r"95\%"))
    assert label not in table.as_latex()
    table.save(tmp_path / "t.tex", escape=False)
    assert label in (tmp_path / "t.tex").read_text()


def test_arguments_of_a_plausible_type():
    expected = str(compare([RES], labels={"x1": "Schooling"}, digits={"x1": 2}, rows={"A": ["b"]}))
    plausible = {
        "labels": pd.Series({"x1": "Schooling"}),
        "digits": pd.Series({"x1": 2}),
        "rows": pd.DataFrame([["b"]], ["A"]),
    }
    assert str(compare(iter([RES]), np.array(["x1"]), **plausible)) == expected
    assert "0." in compare([RES.ols, RES]).to_frame().fillna("").to_csv()
    for name, value in {"labels": ["a"], "rows": ["a"], "digits": "three", "stats": 3}.items():
        with pytest.raises((TypeError, ValueError), match=name):
            compare([RES], **{name: value})
    with pytest.raises(TypeError, match="path must be a file name"):
        compare([RES]).save(None)


def test_other_packages_fits_are_described_truly():
    light = smf.ols("y ~ x1", FRAME).fit()
    light.summary()
    light.remove_data()
    assert f"{light.params.iloc[1]:.4f}" in words(compare([light], stats=["dependent_mean"]))
    panel = PanelOLS.from_formula("y ~ x1 + EntityEffects", FRAME.set_index(["g", "t"])).fit()
    absorbing = AbsorbingLS(FRAME.y, FRAME[["x1"]], absorb=FRAME[["g"]].astype("category")).fit()
    assert rows_of(compare([panel, absorbing, RES]))["Absorbed: g"] == ["yes", "yes", "no"]


def test_pyfixest_without_its_data_shows_no_unweighted_mean():
    pyfixest = pytest.importorskip("pyfixest")
    fits = [pyfixest.feols("y ~ x1", FRAME, weights="w", store_data=keep) for keep in (True, False)]
    mean = f"{np.average(FRAME.y, weights=FRAME.w):.3f}"
    shown = rows_of(compare(fits, stats=["dependent_mean"], digits=3))["Mean of dep. variable"]
    assert shown == [mean, ""]
    assert "not robust" in words(compare([pyfixest.feols("y ~ 1 | x1 ~ z1", FRAME)]))


def tall_table():
    weak = model("y ~ 1 + [x1 ~ c2]", FRAME).fit(**by("g"))
    return compare({f"Panel\x07{p}": [RES.ols, RES, weak] for p in "ABCD"}, stars=True)


def test_a_word_file_has_proper_signs_a_repeated_header_and_no_stranded_title(tmp_path):
    tall_table().save(tmp_path / "t.docx", caption="A\x00caption")
    (table,) = docx.Document(tmp_path / "t.docx").tables
    texts = [cell.text for row in table.rows for cell in row.cells]
    assert any("\N{INFINITY}" in text for text in texts)
    assert not any(re.search(r"\binf\b| U ", text) for text in texts)
    assert table.rows[0]._tr.xpath("w:trPr/w:tblHeader")
    titles = [row.cells[0].paragraphs[0] for row in table.rows if "Panel" in row.cells[0].text]
    assert len(titles) == 4 and all(one.paragraph_format.keep_with_next for one in titles)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "t.docx"
    path.write_text("old")
    monkeypatch.setattr("docx.document.Document.save", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        tall_table().save(path)
    assert path.read_text() == "old"


def test_a_tall_typst_table_runs_over_pages(tmp_path):
    typst = pytest.importorskip("typst")
    tall_table().save(tmp_path / "t.typ", caption="c", label="tab:c")
    source = (tmp_path / "t.typ").read_text("utf-8")
    (tmp_path / "t.typ").write_text(f"#set page(height: 14cm)\n{source}See @tab:c.", "utf-8")
    assert len(typst.compile(tmp_path / "t.typ", format="svg")) > 1
    assert source.count("colspan: 4") >= 4


def test_a_tables_plot_has_a_panel_for_each_coefficient():
    res = model(TWO, FRAME).fit(**by("g"), alpha=0.1)
    figure = compare({"IV": res}, labels={"x2": "Tenure"}, method="ar").plot().figure
    assert [axes.get_xlabel() for axes in figure.axes] == ["x1", "Tenure"]
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["90% robust set", "90% Wald interval"]
    drawn = [tuple(line.get_xdata()) for line in figure.axes[1].lines]
    assert tuple(res.conf_int(level=0.9).loc["x2"]) in [pytest.approx(one) for one in drawn]
    plt.close("all")


def test_every_figure_takes_labels():
    labels = {"x1": "Schooling", "y": "Pay"}
    assert "Schooling" in RES.plot(labels=labels).get_xlabel()
    first, reduced = RES.plot_first_stage(labels=labels)
    assert (first.get_ylabel(), reduced.get_ylabel()) == ("Schooling", "Pay")
    plt.close("all")


def test_leave_one_out_uses_the_whole_samples_method_throughout():
    def refits(frame):
        return [model(ONE, frame[frame.g != g]).fit(**by("g")) for g in range(30)]

    frames = (FRAME.assign(y=FRAME.y + direct * FRAME.z1) for direct in np.arange(0, 1, 0.05))
    frame = next(
        f for f in frames if 0.03 < model(ONE, f).fit(**by("g")).overidentification.pval < 0.07
    )
    res = model(ONE, frame).fit(**by("g"))
    fits = refits(frame)
    assert {one.recommendation().method for one in fits} == {"clr", "late"}
    for g, row in res.leave_one_out(top=15, method="auto").iterrows():
        assert_same_set(row.robust_set, fits[g].conf_set(method=res.recommendation().method))


def test_leave_one_out_by_period_in_an_event_study():
    frame = FRAME.assign(s=FRAME.t % 4)
    formula = "y ~ C(s) + [x1:C(s) ~ z1:C(s)]"
    res = model(formula, frame).fit("x1:C(s)[1]", **by("g"))
    found = res.leave_one_out("s")
    assert found.estimate.isna().tolist() == [False, False, False, True]
    for s in (0, 2, 3):
        refit = model(formula, frame[frame.s != s]).fit("x1:C(s)[1]", **by("g"))
        assert found.std_error[s] == pytest.approx(refit.std_errors["x1:C(s)[1]"])
        assert_same_set(found.robust_set[s], refit.conf_set())


def test_leave_one_out_does_not_depend_on_the_garbage_collector():
    res = model(ONE, FRAME[FRAME.z1 > -2]).fit(cov_type="robust")
    gc.collect()
    assert len(res.leave_one_out("t")) == len(res.robust.leave_one_out("t")) == 20
