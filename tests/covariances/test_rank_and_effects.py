"""Collinear columns, weights and absorbed effects."""

import numpy as np
import pytest
from designs import Draw, assert_same_inference, draw, words

from weakiv import WeakIVModel, WeakIVWarning

BLOCK = "[x1 + x2 ~ z1 + z2 + z3 + z4]"


@pytest.fixture(scope="module")
def frame():
    rng, rows = np.random.default_rng(0), np.arange(400)
    firm = np.append(rng.integers(25, size=398), [30, 31])  # with two singletons
    return (
        draw(0, n=400, heteroskedastic=True)
        .frame()
        .assign(
            firm=firm,
            year=rng.integers(6, size=400),
            sector=rng.integers(4, size=400),
            region=firm // 5,
            w=rng.uniform(0.5, 3, 400),
            site=rows % 80,
        )
    )


def fit(formula, frame, **options):
    return WeakIVModel.from_formula(formula, frame, **options).fit()


def test_redundant_columns_go_with_one_warning(frame):
    data = frame.assign(
        copy=1e6 * frame.c1 + 3, zero=0.0, zsum=frame.z1 - 1e-3 * frame.z2 + frame.c2
    )
    formula = "y ~ 1 + c1 + copy + zero + c2 + [x1 + x2 ~ z1 + z2 + zsum + z3 + z4 + c1]"
    with pytest.warns(WeakIVWarning, match="'copy', 'zero' and instruments 'zsum', 'c1'") as caught:
        res = WeakIVModel.from_formula(formula, data).fit(cov_type="unadjusted")
    assert len(caught) == 1
    expected = fit(f"y ~ 1 + c1 + c2 + {BLOCK}", frame)
    assert_same_inference(res, expected)
    assert (res.df_resid, res.tsls.sargan.df) == (expected.df_resid, 2)
    assert res.test(0, "c2").stat == pytest.approx(expected.test(0, "c2").stat)
    for name in ("copy", "c1"):
        with pytest.raises(ValueError, match=f"'{name}' is not identified"):
            res.conf_set(name)
    assert "instruments 'zsum', 'c1'" in words(res.summary(targets="all"))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ 1 + c1 + [I(2 * c1) ~ z1]", r"'I\(2 \* c1\)' is collinear.*not identified"),
        ("y ~ 1 + [x1 + I(x1 + 1) ~ z1 + z2]", r"'I\(x1 \+ 1\)' is collinear"),
        ("y ~ 1 + c1 + [x1 ~ I(c1 + 1)]", r"Too few instruments.*'x1'.*collinear 'I\(c1 \+ 1\)'"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is treated as exogenous")
def test_unidentified_models(frame, formula, message):
    with pytest.raises(ValueError, match=message):
        fit(formula, frame)


def test_weights_scale_the_rows():
    d, weights = draw(1), np.linspace(0.1, 9, 150)
    scaled = Draw(*((a.T * np.sqrt(weights)).T for a in d.arrays))
    for cov_type in ("unadjusted", "kronecker", "robust"):
        fits = (
            d.model(weights=weights).fit(cov_type=cov_type),
            scaled.model().fit(cov_type=cov_type),
        )
        assert_same_inference(*fits)
    with pytest.raises(ValueError, match="weights must be positive"):
        d.model(weights=weights - 1)


@pytest.mark.filterwarnings(
    "ignore:Dropped collinear",
    "ignore:linearmodels is given",
    "ignore:.*singletons",
    "ignore:debiased=",
    "ignore:'year' repeats",
)
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    "effects",
    [["firm"], ["firm", "year"], ["firm", "region"], ["year", "sector", "firm", "region"]],
)
def test_absorbing_equals_dummies(frame, effects, weights):
    dummies = " + ".join(f"C({name})" for name in effects)
    full = WeakIVModel.from_formula(f"y ~ 1 + c1 + {dummies} + {BLOCK}", frame, weights=weights)
    swept = WeakIVModel.from_formula(
        f"y ~ 1 + c1 + {BLOCK}", frame, weights=weights, absorb=effects
    )
    for options in (
        {},
        {"target": "c1", "debiased": True},
        {"cov_type": "kronecker"},
        {"cov_type": "clustered", "clusters": "site", "debiased": True},
        {"cov_type": "kernel", "bandwidth": 3, "debiased": True},
    ):
        options = {"debiased": False, "small_sample": "none"} | options
        ours, expected = swept.fit(**options), full.fit(**options)
        assert_same_inference(ours, expected)
        assert ours.df_resid == expected.df_resid
        np.testing.assert_allclose(ours.tsls.std_errors, ours.std_errors)


@pytest.mark.filterwarnings("ignore:.*singletons")
def test_what_the_effects_absorb_is_named(frame):
    with pytest.warns(WeakIVWarning, match="controls 'region'"):
        res = fit(f"y ~ 1 + region + {BLOCK}", frame, absorb="firm")
    with pytest.raises(ValueError, match="'Intercept' is not identified"):
        res.conf_set("Intercept")
    with pytest.warns(WeakIVWarning, match="net of the absorbed effects"):
        assert res.rsquared_within == pytest.approx(res.tsls.rsquared)
    with pytest.raises(ValueError, match="'region' is collinear"):
        fit("y ~ [region ~ z1]", frame, absorb=["firm", "year"])
    with pytest.raises(ValueError, match="column in absorb 'frim'"):
        fit("y ~ [x1 ~ z1]", frame, absorb="frim")
