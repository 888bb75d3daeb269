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
        "lwage on educ",
        "nearc4 as the instrument",
        "3,010 observations",
        f"{res.params['educ']:.4f} (standard error {res.std_errors['educ']:.4f})",
        f"is {strength.stat:.2f}, below its threshold of {strength.critical_value:.2f}",
        f"is {res.conf_set()}.",
        f"rejects a coefficient of zero (p = {res.ar.pval:.3f})",
    ):
        assert expected in text
    assert f"{res.conf_set():.2f}" in res.write_up(digits=2)
    assert (
        "does not reject educ = 0.1 " in study("Card: nearc4").fit(beta0=0.1, **ROBUST).write_up()
    )


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("empty", ["is empty", "Every value is rejected"]),
        ("whole_line", ["the whole real line", "It is unbounded"]),
        ("two_rays", ["a union of 2 pieces", "It is unbounded"]),
        ("two_bounded", ["a union of 2 pieces"]),
        ("three_pieces", ["a union of 3 pieces"]),
    ],
)
def test_odd_sets(name, phrases):
    res = shape_model(name).fit(cov_type="unadjusted")
    text = res.write_up()
    assert all(phrase in text for phrase in phrases)
    assert ("It is unbounded" in text) == (not res.conf_set().is_bounded)


@given(st.integers(0, 999), st.sampled_from(OPTIONS))
def test_the_paragraph_reports_the_set_that_the_summary_advises(seed, options):
    res = weak_draw(seed, m=1 + seed % 2, heteroskedastic=seed % 3 == 0).model().fit(**options)
    brief, text = res.summary(brief=True), res.write_up()
    assert len(str(brief).splitlines()) <= 30
    assert max(map(len, str(brief).splitlines())) <= 88
    advice = brief.extra_txt.splitlines()[-1]
    shown = str(res.conf_set(method="auto"))
    assert shown in advice
    shown = shown.replace("(-inf, inf)", "the whole real line")
    assert f"robust to weak instruments, is {shown}" in text
    assert ("may be weak, so" in advice) <= ("cannot rule out weak" in text)
    assert ("The sample is small" in advice) == ("is rough" in text)
    assert not re.search(r'\w="|\bnan\b|  ', text)
    cited = {key for key in bibliography() if author_and_year(key) in text}
    assert set(re.findall(r"@\w+\{(\w+),", res.references())) == cited


def test_a_warning_reaches_the_paragraph():
    frame = panel().assign(c=lambda d: d.c.mask(d.index < 7), twin=lambda d: 2 * d.z)
    res = WeakIVModel.from_formula("y ~ c + [x ~ z + twin]", frame).fit(**by("g"))
    text = res.write_up()
    for expected in (
        "dropping 7",
        "1 collinear column.",
        "no constant",
        "clustered by g (8",
        "is rough",
    ):
        assert expected in text


def test_a_rejection_of_homoskedasticity_changes_what_is_reported(card_model):
    res = card_model.fit()
    text = res.write_up()
    assert f"weak instruments, is {res.conf_set(method='auto')}" in text
    assert f"which is published, is {res.robust.conf_set()}" in text
    assert f"homoskedastic errors, the Anderson-Rubin set would be {res.conf_set()}" in text
    res.remove_data()
    assert pickle.loads(pickle.dumps(res)).write_up() == text


def test_many_instruments_joint_tests_and_combinations():
    many = draw(0, n=900, m=1, k=30).model().fit(**ROBUST)
    for text in (many.write_up(), words(many.summary(brief=True))):
        assert f"{many.ujive.params.iloc[0]:.4f}" in text
        assert str(many.conf_set(method="jackknife")) in text
    model = study("Mroz-2")
    joint = model.fit(["educ", "exper"], **ROBUST)
    of_exper = joint.conf_set("exper", method="auto")
    assert f"for exper, which is robust to weak instruments, is {of_exper}" in joint.write_up()
    assert "Joint AR test: educ = 0, exper = 0" in words(joint.summary(brief=True))
    assert "estimate of educ - exper is" in model.fit("educ - exper", **ROBUST).write_up()


def test_a_crowded_brief_summary_keeps_its_warnings_and_advice():
    frame = draw(0, m=6, k=8, n=200).frame().assign(g=np.arange(200) % 14, twin=lambda d: d.c1)
    frame.loc[:5, "c2"] = np.nan
    block = f"[{' + '.join(frame.filter(like='x'))} ~ {' + '.join(frame.filter(like='z'))}]"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = WeakIVModel.from_formula(f"y ~ c1 + c2 + twin + {block}", frame).fit()
    brief = res.summary("all", brief=True)
    assert len(str(brief).splitlines()) <= 30
    assert all(str(one.message)[:25] in words(brief) for one in caught)
    assert "summary() has more" in str(brief)
    assert brief.extra_txt.splitlines()[-1] == res.summary().extra_txt.splitlines()[-1]


def test_the_summary_says_why_two_intervals_disagree():
    weak = words(study("AJR").fit(**ROBUST).summary(brief=True))
    assert "differs from the Wald interval: it allows for weak instruments" in weak
    assert "differs" not in str(draw(0, n=3000, m=1, k=1, strength=200).model().fit().summary())


def test_citations():
    assert author_and_year("kolesar2013") == "Kolesár 2013"
    assert author_and_year("gkm2019") == "Guggenberger, Kleibergen and Mavroeidis 2019"
    assert all(entry.count("{") == entry.count("}") for entry in bibliography().values())


def test_a_table_reads_an_empty_set_as_the_summary_does():
    res = WeakIVModel.from_formula(
        "lwage ~ 1 + exper + [hours ~ married + union]", load("wages")
    ).fit(**by("year"))
    assert res.conf_set().is_empty
    assert "no proof that the instruments disagree" in words(res.summary(brief=True))
    assert "no proof that the instruments disagree" in words(compare([res]))
