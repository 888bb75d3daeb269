"""Formulas, against linearmodels and columns built by hand."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from designs import assert_same_inference, draw
from linearmodels import datasets
from linearmodels.datasets import card, meps, mroz, wage  # noqa: F401
from linearmodels.iv import IV2SLS

from weakiv import WeakIVModel, WeakIVWarning

FORMULAS = [
    ("card", "lwage ~ 1 + exper + expersq + [educ ~ nearc4]"),
    ("card", "lwage ~ [educ ~ nearc2 + nearc4] + 1 + exper"),
    ("card", "lwage ~ 1 + black + [educ ~ nearc4] + south + smsa"),
    ("card", "np.log(wage) ~ 1 + exper + I(exper**2) + [educ ~ nearc4]"),
    ("card", "lwage ~ 1 + black * south + [educ + educ:black ~ nearc4 + nearc4:black]"),
    ("card", "lwage ~ 1 + C(married) + [educ ~ fatheduc + motheduc]"),
    ("card", "lwage ~ 0 + C(south) + exper + [educ ~ nearc4]"),
    ("card", "lwage ~ 1 + (black + south + smsa)**2 + [educ ~ nearc2 * nearc4]"),
    ("card", "lwage ~ 1 + C(south):exper + [np.log(educ) ~ nearc4 + np.sqrt(IQ)]"),
    ("card", "lwage ~ 1 + C(south) * C(black) + [educ ~ nearc4]"),
    ("card", "lwage ~ exper + black - 1 + [educ ~ nearc4]"),
    ("card", "lwage ~ 1 + center(exper) + scale(age) + [KWW ~ nearc4 + libcrd14]"),
    ("card", "lwage ~ 1 + bs(exper, df=4) + C(south, Sum) / black + [educ ~ nearc4]"),
    ("card", "lwage ~ 0 + cr(age, df=3) + [educ ~ nearc4]"),
    ("mroz", "lwage ~ 1 + exper + expersq + [educ ~ fatheduc + motheduc + huseduc]"),
    ("mroz", "lwage ~ 1 + [educ + exper ~ age + kidslt6 + kidsge6]"),
    ("mroz", "hours ~ 1 + educ + age + C(city) + nwifeinc + [lwage ~ exper + expersq]"),
    ("mroz", "I(hours / 100) ~ 1 + log(faminc) + [educ ~ I(age * motheduc) + fatheduc]"),
    ("mroz", "lwage ~ 1 + C(city, Treatment(1)) + [educ ~ motheduc]"),
    ("meps", "ldrugexp ~ 1 + totchr + female + age + linc + [hi_empunion ~ ssiratio]"),
    ("meps", "ldrugexp ~ 1 + totchr + [hi_empunion ~ ssiratio + lowincome + multlc + firmsz]"),
    ("meps", "ldrugexp ~ 1 + female:age + female + [hi_empunion ~ multlc + multlc:female]"),
    ("wage", "np.log(wage) ~ 1 + exper + [educ ~ sibs + brthord]"),
    ("wage", "lwage ~ 1 + tenure + `married` + [educ + IQ ~ sibs + meduc + feduc + KWW]"),
    ("wage", "lwage ~ 1 + exper:tenure + exper\n + [educ ~ np.exp(-sibs) + I(sibs**2)]"),
]


@cache
def load(name):
    return getattr(datasets, name).load()


@pytest.fixture
def frame():
    return draw(0, m=1, k=3).frame().assign(g=np.arange(150) % 3, h=np.arange(150) // 40)


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("name", "formula"), FORMULAS)
def test_same_estimates_as_linearmodels(name, formula, weighted, engine):
    data = load(name)
    if "C(married)" in formula:  # formulaic cannot code a missing category
        data = data.dropna(subset="married")
    weights = pd.Series(np.linspace(1, 4, len(data)), data.index) if weighted else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = IV2SLS.from_formula(formula, data, weights=weights).fit()
        model = WeakIVModel.from_formula(formula, data, weights=weights, engine=engine)
    ours = model.fit(cov_type="robust")
    pd.testing.assert_series_equal(ours.params, theirs.params, rtol=1e-8, atol=0)
    pd.testing.assert_series_equal(ours.std_errors, theirs.std_errors, rtol=1e-8, atol=0)
    assert ours.nobs == theirs.nobs


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
@pytest.mark.parametrize("odd", ["my var", "éducation", "a[1]", "a ~ b", "x+y (%)", "a:b", "class"])
def test_backticked_names(frame, odd, engine):
    expected = WeakIVModel.from_formula("y ~ 1 + np.exp(c1) + [x1 ~ z1 + z2]", frame).fit()
    renamed = frame.rename(columns={name: f"{odd}{name[0]}" for name in ("y", "c1", "x1", "z1")})
    formula = f"`{odd}y` ~ 1 + np.exp(`{odd}c`) + [`{odd}x` ~ `{odd}z` + z2]"
    res = WeakIVModel.from_formula(formula, renamed, engine=engine).fit(f"{odd}x")
    np.testing.assert_allclose(res.params, expected.params)
    assert res.model.endog_names == f"{odd}y"


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_dotted_names_need_no_backticks(frame, engine):
    data = frame.rename(columns={"x1": "x.one", "z1": "z.one"})
    res = WeakIVModel.from_formula("y ~ 1 + [x.one ~ z.one]", data, engine=engine).fit("x.one")
    expected = WeakIVModel.from_formula("y ~ 1 + [x1 ~ z1]", frame).fit()
    assert res.conf_set() == expected.conf_set()


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_callers_variables_and_functions(frame, engine):
    def cube(values):
        return values**3

    outside, power = frame.z3.to_numpy(), 2  # noqa: F841
    formula = "y ~ 1 + cube(c1) + I(c2**power) + [x1 ~ z1 + outside]"
    res = WeakIVModel.from_formula(formula, frame, engine=engine).fit()
    plain = "y ~ 1 + I(c1**3) + I(c2**2) + [x1 ~ z1 + z3]"
    assert_same_inference(res, WeakIVModel.from_formula(plain, frame).fit())


@pytest.mark.parametrize("term", ["{c1 + c2}", "poly(c1, 2)", "C(g, contr.sum)"])
def test_formulaic_syntax_points_to_its_engine(frame, term):
    formula = f"y ~ 1 + {term} + [x1 ~ z1]"
    with pytest.raises(ValueError, match='engine="formulaic"'):
        WeakIVModel.from_formula(formula, frame)
    res = WeakIVModel.from_formula(formula, frame, engine="formulaic").fit()
    np.testing.assert_allclose(res.params, IV2SLS.from_formula(formula, frame).fit().params)


@pytest.mark.parametrize(
    ("controls", "instruments", "count"),
    [
        ("1", "C(g)", 2),
        ("1 + C(h)", "C(g):C(h)", 8),
        ("0 + C(h)", "C(g)", 2),
        ("1", "C(g):C(h)", 11),
    ],
)
def test_categorical_instruments(frame, controls, instruments, count):
    res = WeakIVModel.from_formula(f"y ~ {controls} + [x1 ~ {instruments}]", frame).fit()
    cells = pd.get_dummies(frame.g + 3 * frame.h * ("C(h)" in instruments))
    exog = pd.get_dummies(frame.h * ("C(h)" in controls))
    with pytest.warns(WeakIVWarning, match="collinear instruments"):
        expected = WeakIVModel(frame.y, exog, frame.x1, cells).fit()
    assert res.n_instruments == count
    assert_same_inference(res, expected)


def test_no_constant_warns_unless_waived(frame, recwarn):
    with pytest.warns(WeakIVWarning, match="no constant"):
        res = WeakIVModel.from_formula("y ~ c1 + [x1 ~ z1]", frame).fit()
    assert res.params.index.tolist() == ["c1", "x1"]
    for controls in ("0 + c1", "c1 - 1", "C(g)", "0"):
        WeakIVModel.from_formula(f"y ~ {controls} + [x1 ~ z1]", frame)
    WeakIVModel.from_formula("y ~ [x1 ~ z1]", frame, absorb="g")
    assert not recwarn


def test_a_comparison_does_not_turn_missing_into_false(frame):
    frame.loc[:9, "c1"] = np.nan
    with pytest.warns(WeakIVWarning, match="Dropped 10"):
        WeakIVModel.from_formula("y ~ 1 + I(c1 > 0) + [x1 ~ z1]", frame)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ 1 + x1", "exactly one \\[endogenous"),
        ("y ~ 1 + [x1 ~ z1] + [c1 ~ z2]", "it has 2"),
        ("y ~ 1 + [x1 ~ z1", "unclosed"),
        ("y ~ 1 + [x1 ~ ]", "empty"),
        ("y ~ 1 + [x1 + z1]", "has no ~"),
        ("y ~ 1 + cc1 + [x1 ~ z1]", "'cc1'. Did you mean 'c1'"),
        ("y ~ 1 + `c 1` + [x1 ~ z1]", "'c 1'"),
        ("y ~ 1 + x1 + [x1 ~ z1]", "'x1' stands twice"),
        ("y + c1 ~ 1 + [x1 ~ z1]", "one numeric column"),
        ("y ~ 1 + np.log(g) + [x1 ~ z1]", "np.log\\(g\\)' has 50 infinite"),
    ],
)
def test_bad_formulas(frame, formula, message):
    with pytest.raises(ValueError, match=message):
        WeakIVModel.from_formula(formula, frame)


def test_a_column_may_be_named_like_a_number():
    frame = draw(0, m=1).frame()
    named = frame.rename(columns={"y": "inf", "x1": "NaN"})
    res = WeakIVModel.from_formula("inf ~ 1 + I(c1 < np.inf):c2 + [NaN ~ z1]", named).fit()
    plain = WeakIVModel.from_formula("y ~ 1 + c2 + [x1 ~ z1]", frame).fit()
    assert res.params["NaN"] == pytest.approx(plain.params["x1"])
