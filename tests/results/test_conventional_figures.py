"""Wald tests, p-values and first stages that must agree with each other."""

import numpy as np
import pytest
import statsmodels.api as sm
from designs import assert_digits, draw, panel, words
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from studies import ROBUST, by

from weakiv._api.compare import compare
from weakiv._api.model import WeakIVModel
from weakiv._errors import NotAvailableError, WeakIVWarning

model = WeakIVModel.from_formula
FORMULA = "y ~ 1 + c + [x ~ z]"


def test_statas_convention():
    """The figures are pyfixest 0.60's."""
    res = model(FORMULA, panel()).fit(**by("g"), debiased="stata")
    assert_digits([res.wald_test(formula="x = 0").pval, res.pvalues["x"]], ".01199 .01199")
    assert_digits(res.first_stage.individual["x"].pvalues["z"], "5.86e-05")
    assert res.f_statistic.pval == pytest.approx(res.wald_test(formula=["c = 0", "x = 0"]).pval)


@pytest.mark.parametrize("debiased", [False, True])
def test_frequency_weights_give_the_tests_of_repeated_rows(debiased):
    frame = panel()
    res = model(FORMULA, frame, weights="w", weight_type="frequency").fit(
        **ROBUST, debiased=debiased
    )
    repeated = IV2SLS.from_formula(FORMULA, frame.loc[frame.index.repeat(frame.w)]).fit(
        debiased=debiased
    )
    for ours, theirs in [
        (res.wald_test(formula="x = 1"), repeated.wald_test(formula="x = 1")),
        (res.f_statistic, repeated.f_statistic),
    ]:
        assert_allclose([ours.stat, ours.pval], [theirs.stat, theirs.pval])


def test_driscoll_kraay():
    res = model(FORMULA, panel(), panel=("i", "t")).fit(cov_type="driscoll-kraay")
    assert res.wald_test(np.eye(3)[2:], [0]).pval == pytest.approx(res.pvalues["x"])


def test_more_instruments_than_clusters_keep_the_estimate():
    sample = draw(0, n=400, m=1, k=11)
    clusters = np.arange(400) % 8
    with pytest.warns(WeakIVWarning, match="no test that is robust.*8 clusters and 11"):
        res = sample.model().fit(**by(clusters))
    expected = IV2SLS(*sample.arrays).fit(cov_type="clustered", clusters=clusters)
    assert_allclose(res.std_errors, expected.std_errors)
    assert "No robust test of endog can be recommended" in words(res.summary())
    assert f"{res.params.iloc[-1]:.4f}" in words(compare([res]))
    for refused in (res.conf_set, lambda: res.overidentification, res.effective_f):
        with pytest.raises(NotAvailableError):
            refused()


@pytest.mark.parametrize("estimator", [sm.QuantReg, sm.GLSAR, sm.OLS])
def test_a_table_gives_each_estimator_its_name(estimator):
    frame = panel()
    other = estimator(frame.y, frame[["c", "x"]]).fit()
    assert f"Estimator {estimator.__name__} TSLS" in words(
        compare([other, model(FORMULA, frame).fit()])
    )
