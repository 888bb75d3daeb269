"""What can be had from a published table: an F statistic, or estimates and standard errors."""

import warnings

import numpy as np
import pytest
from designs import assert_same_set, draw, words
from numpy.testing import assert_allclose
from studies import ROBUST, study

from weakiv import WeakIVWarning, from_estimates, strength_intervals


def test_an_f_statistic_gives_the_intervals_of_its_fit():
    res = study("Mroz: educ").fit(cov_type="unadjusted")
    found = strength_intervals(res.diagnostics.stat["cragg_donald_f"], 3, alpha=0.1)
    assert_same_set(found.concentration, res.concentration_interval(0.1))
    assert_same_set(found.bias, res.bias_interval(0.1))
    assert_same_set(found.size_distortion, res.size_distortion_interval(0.1))
    assert "assuming homoskedasticity" in repr(found)


def test_the_published_euler_equation():
    found = strength_intervals(15.53, 4)  # Ganics, Inoue and Rossi, Table 6
    assert_allclose(found.bias.intervals, [[0.021, 0.058]], atol=0.0015)
    assert_allclose(found.size_distortion.intervals, [[0.033, 0.089]], atol=0.0015)


def test_one_instrument_has_no_bias_and_needs_no_homoskedasticity():
    found = strength_intervals(17.55, 1)
    assert found.bias is None and "homoskedasticity" not in repr(found)


@pytest.mark.parametrize("seed", range(4))
def test_with_several_regressors_it_holds_the_fits_interval(seed):
    res = draw(seed, m=2, k=4).model().fit(cov_type="unadjusted")
    own = res.concentration_interval()
    found = strength_intervals(res.diagnostics.stat["cragg_donald_f"], 4, 2).concentration
    assert found.lower == pytest.approx(own.lower) and found.upper >= own.upper - 1e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1, 2), "f_stat"),
        (([1, 2], 2), "one number"),
        ((5, 1, 2), "at least"),
        ((5, 1.5), "whole"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        strength_intervals(*arguments)


def test_the_tsls_standard_error_recovers_the_set_from_the_data():
    res = study("Card: nearc4").fit(**ROBUST)
    stages = res.reduced_form, res.first_stage.individual["educ"]
    found = from_estimates(
        *(one.params["nearc4"] for one in stages),
        std_errors=tuple(one.std_errors["nearc4"] for one in stages),
        tsls_std_error=res.std_errors["educ"],
        names=("lwage", "educ", "nearc4"),
    )
    assert_same_set(found.conf_set("educ"), res.conf_set())
    assert "effect of educ on lwage" in found.write_up() and "nearc4 as the" in found.write_up()


def test_standard_errors_that_no_correlation_reconciles_are_refused():
    with pytest.raises(ValueError, match=r"No correlation.*allow only 0.0171 to 0.0803"):
        from_estimates(0.0446, 0.337, std_errors=(0.0164, 0.0805), tsls_std_error=0.12)


def test_rounding_warns_only_where_it_could_matter():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        from_estimates(0.0446, 0.337, std_errors=(0.0164, 0.0805), tsls_std_error=0.0485)
    with pytest.warns(WeakIVWarning, match="rounding of these figures"):
        res = from_estimates(0.04, 0.34, std_errors=(0.02, 0.12), tsls_std_error=0.05)
    assert "sensitive to the rounding" in res.write_up() and "rounding" in words(res.summary())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"correlation": 0.3}, "in place of correlation"),
        ({"tsls_std_error": -1}, "positive"),
        ({"reduced_form": 0.0}, "says nothing"),
        ({"names": ("y", "x")}, "names must be"),
        ({"names": ("y", "x", "x")}, "distinct"),
        (
            {"reduced_form": [1, 2], "first_stage": [1, 2], "std_errors": (np.ones(2),) * 2},
            "only with one instrument",
        ),
    ],
)
def test_bad_figures(changes, message):
    given = {"reduced_form": 0.04, "first_stage": 0.3, "std_errors": (0.02, 0.1)}
    with pytest.raises(ValueError, match=message):
        from_estimates(**given | {"tsls_std_error": 0.06} | changes)
