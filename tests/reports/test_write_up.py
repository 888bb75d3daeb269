"""The brief summary and the write-up say what the results hold, for sets of every shape."""

import pickle
import re
import warnings

import numpy as np
import pytest
from designs import draw, panel, shape_model, weak_draw, words
from hypothesis import given
from hypothesis import strategies as st
from studies import ROBUST, by, lags, load, study

from weakiv._api.compare import compare
from weakiv._api.model import WeakIVModel
from weakiv._report.citations import author_and_year, bibliography

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
OPTIONS = [
    {},
    ROBUST,
    ROBUST | {"small_sample": "none"},
    ROBUST | {"critical_values": "chi2"},
    {"cov_type": "kronecker"},
    by(np.arange(150) % 9),
    by(np.arange(150) % 30, np.arange(150) // 5),
    lags(3),
]


def test_the_paragraph_has_the_fits_own_figures():
    res = study("Card: nearc4").fit(**ROBUST)
    text, strength = res.write_up(), res.effective_f()
    for expected in (
        "educ on lwage",
        "nearc4 as the instrument",
        "3,010 observations",
        f"{res.params['educ']:.3f} (s.e. {res.std_errors['educ']:.4f})",
        f"is {strength.stat:.2f}, below the 5% critical value of {strength.critical_value:.2f}",
        f"is {res.conf_set()} (p = {res.ar.pval:.3f} for the null of zero).",
    ):
        assert expected in text
    assert f"{res.conf_set():.2f}" in res.write_up(digits=2)
    assert (
        "does not reject the hypothesis educ = 0.1 "
        in study("Card: nearc4").fit(beta0=0.1, **ROBUST).write_up()
    )


@pytest.mark.parametrize("name", ["empty", "whole_line", "two_rays", "two_bounded", "three_pieces"])
def test_odd_sets(name):
    res = shape_model(name).fit(cov_type="unadjusted")
    text = res.write_up()
    shown = str(res.conf_set()).replace("(-inf, inf)", "the whole real line")
    assert shown in text
    assert ("An empty set means" in text) == res.conf_set().is_empty


@given(st.integers(0, 999), st.sampled_from(OPTIONS))
def test_the_paragraph_reports_the_set_that_the_summary_advises(seed, options):
    res = weak_draw(seed, m=1 + seed % 2, heteroskedastic=seed % 3 == 0).model().fit(**options)
    brief, text = res.summary(brief=True), res.write_up()
    assert max(map(len, str(brief).splitlines())) <= 88
    shown = res.conf_set(method="auto")
    assert brief.tables[1].data[1][4] == str(shown)
    assert str(shown).replace("(-inf, inf)", "the whole real line") in text
    assert ("cannot be ruled out" in words(brief)) == ("cannot be ruled out" in text)
    assert ("may be unreliable" in words(brief)) == ("may be unreliable" in text)
    assert not re.search(r'\w="|\bnan\b|  ', text)
    cited = {key for key in bibliography() if author_and_year(key) in text} | {"weakiv"}
    assert set(re.findall(r"@\w+\{(\w+),", res.references())) == cited


def test_a_warning_reaches_the_paragraph():
    frame = panel().assign(c=lambda d: d.c.mask(d.index < 7), twin=lambda d: 2 * d.z)
    res = WeakIVModel.from_formula("y ~ c + [x ~ z + twin]", frame).fit(**by("g"))
    text = res.write_up()
    for expected in ("393 observations", "clustered by g (8", "may be unreliable"):
        assert expected in text
    assert "collinear" not in text and "missing" not in text


def test_a_rejection_of_homoskedasticity_changes_what_is_reported(card_model):
    res = card_model.fit()
    text = res.write_up()
    assert "robust to heteroskedasticity" in text
    assert f"weak instruments are {res.conf_set(method='auto')}" in text
    assert f"the sets are {res.robust.conf_set()} for educ" in text
    res.remove_data()
    assert pickle.loads(pickle.dumps(res)).write_up() == text


def test_many_instruments_joint_tests_and_combinations():
    many = draw(0, n=900, m=1, k=30).model().fit(**ROBUST)
    for text in (many.write_up(), words(many.summary())):
        assert any(f"{many.ujive.params.iloc[0]:.{digits}f}" in text for digits in (3, 4))
        assert str(many.conf_set(method="jackknife")) in text
    model = study("Mroz-2")
    joint = model.fit(["educ", "exper"], **ROBUST)
    of_exper = joint.conf_set("exper", method="auto")
    assert str(of_exper).replace("(-inf, inf)", "the whole real line") in joint.write_up()
    assert "educ = 0, exper = 0" in words(joint.summary(brief=True))
    assert ") for educ - exper" in model.fit("educ - exper", **ROBUST).write_up()


def test_the_brief_summary_is_the_top_of_the_full_one():
    frame = draw(0, m=6, k=8, n=200).frame().assign(g=np.arange(200) % 14, twin=lambda d: d.c1)
    frame.loc[:5, "c2"] = np.nan
    block = f"[{' + '.join(frame.filter(like='x'))} ~ {' + '.join(frame.filter(like='z'))}]"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = WeakIVModel.from_formula(f"y ~ c1 + c2 + twin + {block}", frame).fit()
    brief = res.summary("all", brief=True)
    full = res.summary("all")
    assert [one.data for one in brief.tables] == [one.data for one in full.tables[:3]]
    assert "(6 dropped)" in words(brief) and "collinear" in words(full)
    assert all(note in full.extra_txt.splitlines() for note in brief.extra_txt.splitlines()[:-2])
    assert caught


def test_citations():
    assert author_and_year("kolesar2013") == "Kolesár 2013"
    assert author_and_year("gkm2019") == "Guggenberger, Kleibergen and Mavroeidis 2019"
    assert all(entry.count("{") == entry.count("}") for entry in bibliography().values())


def test_a_table_reads_an_empty_set_as_the_summary_does():
    res = WeakIVModel.from_formula(
        "lwage ~ 1 + exper + [hours ~ married + union]", load("wages")
    ).fit(**by("year"))
    assert res.conf_set().is_empty
    assert "may be due to the small sample" in words(res.summary(brief=True))
    assert "may be due to the small sample" in words(compare([res]))
