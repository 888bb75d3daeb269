"""A script for linearmodels with the class name changed works, or is told what differs."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS, IVGMM, IVLIML
from statsmodels.sandbox.regression import gmm

from weakiv import NotAvailableError, WeakIVModel, WeakIVWarning, compare, from_linearmodels

model = WeakIVModel.from_formula
ONE = "y ~ 1 + [x ~ z]"
THREE = "y ~ 1 + [x ~ z + z2 + z3]"
PAIRS = "y ~ 1 + C(i) + [x ~ z]"
PAGE = Path(__file__).parents[2] / "docs" / "getting-started" / "from-linearmodels.md"


def rows(n, strength=0.5):
    z, z2, z3, u, v = np.random.default_rng(0).normal(size=(5, n))
    x = strength * z + u + v
    return pd.DataFrame({"z": z, "z2": z2, "z3": z3, "u": u, "x": x, "y": x + u}).assign(
        i=np.arange(n) // 2
    )


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(one.message) for one in caught if one.category is WeakIVWarning)


def test_no_cov_type_keeps_its_numbers_and_gives_both_standard_errors():
    data = rows(500).eval("y = x + u * abs(z)")
    with pytest.warns(WeakIVWarning, match=r"'x' is 0\.080\d+, .* is 0\.1472"):
        results = model(ONE, data).fit()
    assert results.std_errors.x == pytest.approx(0.0802, abs=5e-5)
    assert "No cov_type" not in warnings_of(lambda: model(ONE, data).fit(cov_type="unadjusted"))
    assert not warnings_of(model(ONE, rows(5000)).fit)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"absorb": "g"}])
def test_the_robust_standard_error_in_that_warning_is_that_of_a_robust_fit(options):
    data = rows(600).eval("y = x + u * abs(z)").eval("w = 1 + z2**2").eval("g = i % 50")
    two = model("y ~ 1 + [x + v ~ z + z2 + z3]", data.eval("v = z3 + u"), **options)
    text = warnings_of(two.fit)
    robust = two.fit(cov_type="robust").std_errors
    assert any(f"{name!r} is" in text and f"{robust[name]:#.4g}" in text for name in ("x", "v"))


@pytest.mark.parametrize("absorb", [None, "g"])
def test_a_first_stage_chi_squared_is_kept_and_flagged(absorb):
    data = rows(300, 0.2).eval("g = i % 3")
    first_stage = model(THREE, data, absorb=absorb).fit(cov_type="robust").first_stage
    with pytest.warns(WeakIVWarning, match="3 times the F statistic") as caught:
        stat = first_stage.diagnostics.loc["x", "f.stat"]
    assert f"F is {stat / 3:.2f}" in str(caught[0].message)
    assert absorb or stat == pytest.approx(12.55, abs=0.005)
    assert not warnings_of(
        lambda: model(ONE, rows(3000)).fit(cov_type="robust").first_stage.summary
    )


def test_a_wald_test_from_a_singular_covariance_is_flagged():
    results = model(PAIRS, rows(200)).fit(cov_type="clustered", clusters="i")
    with pytest.warns(WeakIVWarning, match="f_statistic means nothing"):
        _ = results.f_statistic
    for count in range(3, 12):  # rounding decides whether the inverse fails, or is huge
        with pytest.raises((WeakIVWarning, NotAvailableError), match="is singular"):
            results.wald_test(np.eye(101)[1 : 1 + count], np.zeros(count))
    trend = rows(3000).eval("year = 1990 + i % 30")
    smooth = model("y ~ 1 + year + I(year**2) + [x ~ z]", trend).fit(cov_type="robust")
    assert not warnings_of(lambda: smooth.wald_test(np.eye(4), np.zeros(4)))


def test_labelled_frames_are_read_by_name_or_flagged():
    results = model(THREE, rows(300, 0.2)).fit(cov_type="robust")
    new = pd.DataFrame({"x": [1.0, 2.0], "z": [0.3, -0.2]})
    expected = results.predict(data=new)
    with pytest.warns(WeakIVWarning, match=r"'x' stands for 'Intercept'.*data="):
        results.predict(new)
    pd.testing.assert_frame_equal(results.predict(new.assign(Intercept=1.0)), expected)
    constant = pd.DataFrame({"const": [1.0, 1.0]})
    pd.testing.assert_frame_equal(results.predict(constant, new.x[::-1]), expected)
    with pytest.raises(ValueError, match=r"3 columns.*data="):
        results.predict(new.assign(w=0.0))
    restriction = pd.DataFrame({"x": [1.0], "Intercept": [0.0]})
    assert results.wald_test(restriction, [0]).stat == pytest.approx(results.tstats.x**2)


@pytest.mark.parametrize("estimator", [IVLIML, IVGMM])
def test_a_change_of_estimator_is_flagged(estimator):
    theirs = estimator.from_formula(THREE, rows(300, 0.2)).fit()
    with pytest.warns(WeakIVWarning, match=f"1.0867 where it was {theirs.params.x:.4f}"):
        from_linearmodels(theirs)
    exactly_identified = estimator.from_formula(ONE, rows(3000)).fit()
    assert not warnings_of(lambda: from_linearmodels(exactly_identified))


def test_many_dummies_warn_and_reports_count_them():
    with pytest.warns(WeakIVWarning, match="100 controls in 200 observations"):
        results = model(PAIRS, rows(200)).fit(cov_type="robust")
    assert results.effective_f().stat == pytest.approx(25.66, abs=0.005)
    assert results.recommendation().strength.is_weak
    for report in (results.summary(), results.write_up(), compare([results])):
        assert "12.7" in str(report)
        assert "25.66" not in str(report)
    text = str(results.summary())
    results.remove_data()
    assert str(results.summary()) == text


@pytest.mark.parametrize(
    "options",
    [{"cov_type": "robust", "debiased": True}, {"cov_type": "clustered", "clusters": "i"}],
)
def test_dummies_that_are_counted_or_nested_in_the_clusters_do_not_warn(options):
    assert "degrees of freedom of" not in warnings_of(
        lambda: model(PAIRS, rows(200)).fit(**options)
    )


def statsmodels_arguments():
    data = rows(50).assign(const=1.0)
    return data.y, data[["const", "x"]], data[["const", "z"]]


@pytest.mark.parametrize(
    ("call", "equivalent"),
    [
        (lambda: model("y ~ 1 + x", rows(50)), r"IV2SLS.from_formula\('y ~ 1 \+ x', data\)"),
        (lambda: WeakIVModel(*statsmodels_arguments()[:2], None, None), r"exog, None, None\)"),
        (lambda: WeakIVModel(*statsmodels_arguments()), "in both X and Z"),
        (lambda: from_linearmodels(gmm.IV2SLS(*statsmodels_arguments()).fit()), "in both X and Z"),
        (lambda: model(ONE, rows(50)).fit(cov_type="HC1"), '"robust", debiased=True'),
        (lambda: model(ONE, rows(50)).fit(cov_type="hac"), '"kernel", bandwidth='),
        (lambda: model(ONE, rows(50)).fit(cov_type="cluster", cov_kwds={}), "clusters="),
        (lambda: model(f"{ONE} + EntityEffects", rows(50)), "absorb="),
    ],
)
def test_a_refusal_gives_the_equivalent_call(call, equivalent):
    with pytest.raises((ValueError, TypeError), match=equivalent):
        call()


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_a_target_may_be_typed_as_in_the_formula(engine):
    formula = "y ~ 1 + [x + I(x**2) ~ z + I(z**2)]"
    squared = model(formula, rows(400, 2), engine=engine)
    results = squared.fit("I(x**2)", {"I(x**2)": 0.1}, cov_type="robust")
    assert results.ar.stat == squared.fit("I(x ** 2)", 0.1, cov_type="robust").ar.stat
    assert results.conf_set("x + 2*I(x**2)") == results.conf_set("x + 2*I(x ** 2)")
    assert str(compare([results], ["I(x**2)"])) == str(compare([results], ["I(x ** 2)"]))


@pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning", "ignore:(?s).*missing values")
def test_each_public_attribute_works_or_is_in_the_table_of_differences():
    data = rows(300).assign(w=lambda d: 1 + d.z2**2, y=lambda d: d.y.where(d.index != 7))
    theirs = IV2SLS.from_formula(THREE, data, weights=data.w)
    ours = model(THREE, data, weights=data.w)
    table = "".join(line for line in PAGE.read_text("utf-8").splitlines() if line[:1] == "|")
    for old, new in ((theirs, ours), (theirs.fit(), ours.fit(cov_type="robust"))):
        lacking = [name for name in dir(old) if name[0] != "_" and not hasattr(new, name)]
        assert not [name for name in lacking if f"`model.{name}`" not in table]
    np.testing.assert_array_equal(ours.notnull, theirs.notnull)
    np.testing.assert_array_equal(ours.isnull, theirs.isnull)
    assert ours.has_constant is theirs.has_constant
    for name in ("dependent", "exog", "endog", "instruments", "weights"):
        np.testing.assert_allclose(getattr(ours, name).ndarray, getattr(theirs, name).ndarray)
    params = theirs.fit().params
    pd.testing.assert_frame_equal(
        ours.predict(params, data=data[:5]), theirs.predict(params, data=data[:5])
    )
    assert "exog" not in dir(ours)
    assert b"linearmodels" not in pickle.dumps(ours)


@pytest.mark.parametrize("contrast", ["Treatment(-1)", "Treatment(reference=-1)", "Sum(-1)"])
def test_a_reference_level_that_no_observation_has_is_flagged(contrast):
    data = rows(2000, 2).assign(t=np.arange(2000) % 5 - 2)
    formula = f"y ~ 1 + C(t, {contrast}) + [x ~ z]"
    assert not warnings_of(lambda: model(formula, data))
    with pytest.warns(WeakIVWarning, match="level -1 .* left out is 2"):
        model(formula, data[data.t != -1])
    assert not warnings_of(lambda: model(formula, data.assign(t=list("abcde") * 400)))


def test_an_event_study_without_its_reference_period_is_flagged():
    data = rows(2000, 2).assign(unit=np.arange(2000) // 5, t=np.arange(2000) % 5 - 2)
    event = "y ~ 1 | unit + t | x:C(t, Treatment(-1)) ~ z:C(t, Treatment(-1))"
    with pytest.warns(WeakIVWarning, match="read as a position"):
        model(event, data[data.t != -1])


@pytest.mark.parametrize("other", ["", " + t"])
def test_stata_counts_absorbed_slopes_as_it_counts_their_columns(other):
    data = rows(200, 1).assign(g=np.arange(200) // 4, t=np.arange(200) % 4)
    options = {"cov_type": "clustered", "clusters": "g", "debiased": "stata"}
    absorbed = model(f"y ~ 1 | g[t]{other} | x ~ z", data).fit(**options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # one slope is collinear with the time effects
        columns = model(f"y ~ C(g):t | g{other} | x ~ z", data).fit(**options)
    assert absorbed.std_errors.x == pytest.approx(columns.std_errors.x, rel=1e-9)
