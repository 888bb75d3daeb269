"""Combinations of coefficients, direct effects, and the regressions beside an IV estimate."""

import linearmodels.datasets.card
import maketables
import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf
from designs import assert_digits, panel
from numpy.testing import assert_allclose
from studies import ROBUST, by

from weakiv import LPIV, NotAvailableError, WeakIVModel, compare

model = WeakIVModel.from_formula
PLAIN = {"cov_type": "robust", "small_sample": "none"}
REGIONS = " + ".join(f"reg66{number}" for number in range(1, 9))
CONTROLS = f"1 + exper + expersq + black + south + smsa + smsa66 + {REGIONS}"
OPTIONS = [
    ({}, {}),
    ({}, ROBUST),
    ({"weights": "w"}, PLAIN),
    ({"absorb": "t"}, by("i")),
    ({"absorb": "i", "weights": "w"}, by("i")),
    ({}, {"cov_type": "kernel", "bandwidth": 3, "small_sample": "cr2"}),
]


@pytest.fixture(scope="module")
def schooling():
    return linearmodels.datasets.card.load()


def two_regressors(seed):
    frame = panel().eval("x2 = z2 + x / 2")
    if OPTIONS[seed][1].get("cov_type") == "kernel":
        frame = frame.drop(columns=["i", "t"])
    frame["x2"] += np.random.default_rng(seed).normal(size=len(frame))
    return frame


@pytest.mark.parametrize(
    ("formula", "options", "target", "figures"),
    [
        (
            "lwage ~ 1 + exper + black + [educ ~ nearc2 + nearc4]",
            {},
            "educ - 2*exper",
            ".040419 .008676 43.06493 .025664 .064456",
        ),
        (
            "lwage ~ 1 + (exper + expersq)*south + [educ + educ:south ~ nearc4 + nearc4:south]",
            {**PLAIN, "critical_values": "chi2"},
            "educ + educ:south",
            ".276836 .065606 27.26190 .175451 .489620",
        ),
    ],
)
def test_combinations_on_cards_data(schooling, formula, options, target, figures):
    res = model(formula, schooling).fit(target, **options)
    row = res.to_frame(target).iloc[0]
    found = res.conf_set()
    assert_digits([row.estimate, row.std_error, res.ar.stat, found.lower, found.upper], figures)
    assert target in res.summary.as_text()


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
@pytest.mark.parametrize("other", ["x2", "c"])
def test_a_combination_is_the_model_rewritten_by_hand(seed, other):
    settings, options = OPTIONS[seed]
    first, second = np.random.default_rng(seed).uniform(0.5, 3, 2).round(2)
    frame = two_regressors(seed)
    frame["target"] = frame.x / first
    frame["rest"] = frame[other] + second * frame.x / first
    constant = "" if "absorb" in settings else "1 + "
    if other == "x2":
        original, rewritten = "c + [x + x2 ~ z + z2]", "c + [target + rest ~ z + z2]"
    else:
        original, rewritten = "c + [x ~ z + z2]", "[target + rest ~ z + z2 + c]"
    ours = model(f"y ~ {constant}{original}", frame, **settings).fit(
        f"{first}*x - {second}*{other}", **options
    )
    by_hand = model(f"y ~ {constant}{rewritten}", frame, **settings).fit("target", **options)
    assert_allclose([ours.ar.stat, ours.ar.pval], [by_hand.ar.stat, by_hand.ar.pval], rtol=1e-5)
    assert_allclose(ours.conf_set().intervals, by_hand.conf_set().intervals, rtol=1e-4)


@pytest.mark.parametrize("target", ["x + 1", "x * c", "x - x", "x + nothing"])
def test_unreadable_combinations_are_named(target):
    with pytest.raises(ValueError, match="x"):
        model("y ~ 1 + c + [x ~ z]", panel()).fit(target)


@pytest.mark.parametrize(
    ("instruments", "options", "narrow", "wide", "breakdown"),
    [
        ("nearc4", {}, "-.013302 .284721", "-.055835 .395224", ".006636 .077499"),
        ("nearc4", PLAIN, "-.008361 .280505", "-.049173 .387822", ".007819 .076317"),
        ("nearc4 + nearc2", {}, ".032175 .361743", ".010367 .488584", ".024682 .059454"),
        ("nearc4 + nearc2", PLAIN, ".031501 .353665", ".009594 .476949", ".024315 .058016"),
    ],
)
def test_sensitivity_on_cards_data(schooling, instruments, options, narrow, wide, breakdown):
    res = model(f"lwage ~ {CONTROLS} + [educ ~ {instruments}]", schooling).fit(**options)
    for bounds, figures in (((0, 0.01), narrow), ((-0.02, 0.02), wide)):
        found = res.sensitivity(bounds, "nearc4")
        assert_digits([found.conf_set.lower, found.conf_set.upper], figures)
        assert_digits([found.breakdown.lower, found.breakdown.upper], breakdown)


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
@pytest.mark.parametrize("endog", ["x", "x + x2"])
def test_sensitivity_is_a_dense_union(seed, endog):
    settings, options = OPTIONS[seed]
    frame = two_regressors(seed)
    formula = f"y ~ {'' if 'absorb' in settings else '1 + '}c + [{endog} ~ z + z2]"

    def fit(delta):
        shifted = frame.assign(y=frame.y - delta * frame.z)
        return model(formula, shifted, **settings).fit("x", **options)

    sets = [fit(delta).conf_set() for delta in np.linspace(-0.2, 0.3, 21)]
    sets = [found for found in sets if not found.is_empty]
    dense = min(found.lower for found in sets), max(found.upper for found in sets)
    union = fit(0).sensitivity((-0.2, 0.3), "z").conf_set
    # The grid's step, squared, bounds what it can miss.
    assert_allclose([union.lower, union.upper], dense, atol=0.025**2)


def test_sensitivity_plots_and_refuses():
    base = model("y ~ 1 + c + [x ~ z + z2]", panel())
    res = base.fit(**ROBUST)
    assert res.sensitivity((0, 0.2), "z").plot().get_xlabel() == "Direct effect of z"
    plt.close("all")
    with pytest.raises(ValueError, match="low <= high"):
        res.sensitivity((1, 0), "z")
    with pytest.raises(ValueError, match="instrument"):
        res.sensitivity((0, 1), "c")
    with pytest.raises(NotAvailableError, match="score"):
        base.fit(**ROBUST, small_sample="score").sensitivity((0, 1), "z")
    with pytest.raises(NotAvailableError):
        res.robustness_value()


def test_robustness_value_and_endogeneity(schooling):
    """The robustness value is iv.sensemakr's."""
    one = model(f"lwage ~ {CONTROLS} + [educ ~ nearc4]", schooling)
    assert_digits([one.fit().robustness_value()], ".006666")
    two = model(f"lwage ~ {CONTROLS} + [educ ~ nearc4 + nearc2]", schooling)
    for options, figures in (
        ({"debiased": True}, "2.925642 .087286"),
        (PLAIN, "2.977945 .084406"),
        ({**by("age"), "debiased": "stata"}, "3.257417 .101252"),
    ):
        test = two.fit(**options).endogeneity
        assert_digits([test.stat, test.pval], figures)


def test_a_papers_table_with_absorbed_effects():
    res = model("y ~ c | i + t | x ~ z", panel()).fit(**by("i"), debiased="stata")
    columns = [res.ols, res.first_stage.individual["x"], res.reduced_form, res]
    text = compare(columns, ["x", "z"], digits=5, notes="Clustered by unit.").as_text()
    for figure in ("1.31894", "(0.02259)", "1.03706", "(0.07005)", "1.05141", "(0.10526)"):
        assert figure in text
    assert "Clustered by unit." in text


def test_ols_and_the_reduced_form_follow_the_weights():
    frame = panel()
    res = model("y ~ 1 + c + [x ~ z]", frame, weights="w").fit(**ROBUST)
    for ours, name in ((res.ols, "x"), (res.reduced_form, "z")):
        theirs = smf.wls(f"y ~ c + {name}", frame, weights=frame.w).fit(cov_type="HC0")
        assert_allclose(
            [ours.params[name], ours.std_errors[name], ours.rsquared],
            [theirs.params[name], theirs.bse[name], theirs.rsquared],
        )


def test_both_r_squared():
    res = model("y ~ c | i + t | x ~ z + z2", panel()).fit()
    assert_digits([res.rsquared, res.rsquared_within], ".971 .906")


@pytest.mark.parametrize("effects", [["i"], ["i", "t"]])
@pytest.mark.parametrize("weights", [None, "w"])
def test_effects_and_regressors_give_the_fitted_values(effects, weights):
    frame = panel()
    res = model("y ~ c + [x ~ z]", frame, absorb=effects, weights=weights).fit()
    estimated = res.fixef()
    fitted = frame[["c", "x"]] @ res.params[["c", "x"]]
    fitted += sum(frame[name].map(estimated[name]) for name in effects)
    assert_allclose(fitted, np.ravel(res.fitted_values), atol=1e-6)
    if effects == ["i"] and weights is None:
        assert_digits(estimated["i"].iloc[:3], ".93949 -1.61945 -2.72853")


@pytest.mark.parametrize(
    ("critical_values", "ends"), [(None, "-.185748 1.146831"), ("chi2", "-.054569 1.004251")]
)
def test_the_difference_between_two_states(critical_values, ends):
    frame = panel(1, 300).assign(state=1 * (np.sin(np.arange(300) / 7) > 0))
    res = LPIV(frame, "y", "x", "z", horizons=[2], state="state").fit(
        bandwidth=3, small_sample="none", critical_values=critical_values
    )
    row = res.difference.loc[2]
    assert_digits([row.estimate, row.std_error], ".46549 .26659")
    assert_digits([row.ar_set.lower, row.ar_set.upper], ends)
    assert_digits([res.at(2, "difference").ar.stat], "3.081659")
    assert res.plot(state="difference") is not None
    plt.close("all")


def test_a_combination_with_nuisance_regressors(card_model):
    res = card_model.fit("educ - exper")
    row = res.to_frame("educ - exper").iloc[0]
    assert_digits(
        [row.estimate, row.std_error, res.ar.stat, res.ar.pval, row.robust_lower, row.robust_upper],
        ".104174 .074628 6.647682 .035208 .014134 .510481",
    )


def test_a_combination_under_robust_errors():
    res = model("y ~ 1 + c + [x + x2 ~ z + z2]", panel().eval("x2 = z2 + x / 2")).fit(**PLAIN)
    row = res.to_frame("x + x2").iloc[0]
    assert_digits(
        [row.estimate, row.std_error, row.robust_lower, row.robust_upper],
        ".96856 .16805 .4690 1.3269",
    )


def test_sensitivity_with_corrected_clusters(schooling):
    controls = CONTROLS.removesuffix(f" + {REGIONS}")
    res = model(f"lwage ~ {controls} + [educ ~ nearc4]", schooling).fit(
        **by("age"), small_sample="cr2"
    )
    found = res.sensitivity((0, 0.01))
    assert_digits([found.conf_set.lower, found.conf_set.upper], "-.080068 .232199")
    assert_digits([found.breakdown.lower, found.breakdown.upper], "-.007705 .083994")


def test_other_packages_tables_and_fits():
    frame = panel()
    res = model("y ~ c | i | x ~ z", frame).fit(**by("i"), debiased="stata")
    theirs = pytest.importorskip("pyfixest").feols("y ~ x + c | i", frame, vcov={"CRV1": "i"})
    table = compare([theirs, res.ols, res]).to_frame()
    assert_allclose(table.std_error.iloc[0], table.std_error.iloc[1])
    maketables.set_var_labels(frame, {"x": "Price"})
    res = model("y ~ c | i | x ~ z", frame).fit(**by("i"))
    columns = [res.ols, res.first_stage.individual["x"], res.reduced_form, res]
    assert "Price" in maketables.ETable(columns).df.index.get_level_values(-1)


def test_a_footnote_has_no_python():
    res = model("y ~ 1 + c + [x ~ z]", panel()).fit(**by("g"))
    assert 'small_sample="' in res.summary.as_text()
    assert "small_sample" not in compare([res]).as_text()
