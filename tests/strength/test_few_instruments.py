"""Strength with one instrument under any covariance, and with two."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, words
from studies import ROBUST, by, lags, study

from weakiv import LPIV, WeakIVModel, WeakIVWarning, wald_size_distortion


def two_weak():
    z, z2, u, v = np.random.default_rng(8).normal(size=(4, 2000))
    return pd.DataFrame({"z": z, "z2": z2, "y": u, "x": 0.03 * (z + z2) + 0.9 * u + 0.44 * v})


def test_an_f_of_five_is_not_adequate():
    res = WeakIVModel.from_formula("y ~ 1 + [x ~ z + z2]", two_weak()).fit(**ROBUST)
    with pytest.warns(WeakIVWarning, match="two instruments, do not trust the effective F"):
        assert_digits([res.effective_f().stat, res.effective_f().critical_value], "5.00 4.22")
    with pytest.warns(WeakIVWarning, match="do not trust the Nagar-bias interval"):
        res.nagar_bias_interval()
    cautious = res.lewis_mertens(criterion="relative").critical_value
    assert_digits(cautious, "19.5")
    assert "cannot be ruled out" in words(res.summary(brief=True))
    assert "weak instruments cannot be ruled out" in res.write_up()
    lp = LPIV(two_weak(), "y", "x", ["z", "z2"], horizons=[0]).fit(cov_type="robust")
    for report in (res.summary(), res.summary(brief=True), res.write_up(), lp.summary()):
        assert f"{cautious:.2f}" in words(report) and "4.22" not in words(report)


def test_the_size_distortion_interval_under_robust_errors():
    res = study("Card: nearc4").fit(**ROBUST)
    assert_digits(res.size_distortion_interval().intervals, ".00905 .05510")
    assert "Size distortion [0.0090, 0.0551]" in words(res.summary())
    assert "[0.009, 0.055]" in res.plot_strength().get_legend().get_texts()[-1].get_text()
    plt.close("all")


@pytest.mark.parametrize("options", [by("region"), by("region", "age"), lags(4)])
def test_it_maps_the_concentration_interval(options):
    res = study("Card: nearc4").fit(**options)
    ends = wald_size_distortion(res.concentration_interval(0.1).intervals[0], 1, 1)
    np.testing.assert_allclose(res.size_distortion_interval(0.1).intervals[0], ends[::-1])


def test_a_projection_lists_it():
    lp = LPIV(two_weak().eval("x = x + z / 10"), "y", "x", "z", horizons=[0, 1]).fit()
    assert f"{lp.at(1).size_distortion_interval():.4f}" in words(lp.summary())


@pytest.mark.slow
def test_it_covers_the_distortion_under_heteroskedasticity():
    rng = np.random.default_rng(0)
    z = rng.normal(size=2000)
    spread = np.exp(z / 2)
    net = z - z.mean()
    slope = np.sqrt(8 * np.square(net * spread).sum()) / (net @ net)  # a concentration of 8
    covered = rejected = 0
    for v in spread * rng.normal(size=(1500, 2000)):
        error = v + 0.02 * spread * rng.normal(size=2000)  # nearly the worst endogeneity
        res = WeakIVModel(error, np.ones(2000), slope * z + v, z).fit(**ROBUST)
        covered += wald_size_distortion(8, 1, 1) in res.size_distortion_interval()
        rejected += res.pvalues.iloc[-1] < 0.05
    assert covered / 1500 > 0.935
    assert rejected / 1500 - 0.05 == pytest.approx(wald_size_distortion(8, 1, 1), abs=0.02)
