"""Lewis and Mertens' test, the tF interval and the test of a Kronecker covariance."""

import numpy as np
import pytest
from designs import assert_reference, draw, words
from scipy import integrate, stats
from studies import ROBUST, by, lags, load, study

from weakiv import WeakIVModel, WeakIVWarning, tf_critical_value

TF_TABLE = """18.66 9.74 7.37 6.18 5.43 4.92 4.54 4.25 4.01 3.82 3.65 3.51 3.39 3.29 3.19 3.11 3.03
    2.97 2.91 2.85 2.80 2.75 2.71 2.67 2.63 2.60 2.57 2.54 2.51 2.48 2.46 2.43 2.41 2.39 2.37 2.35
    2.33 2.32 2.30 2.29 2.27 2.26 2.24 2.23 2.22 2.21 2.20 2.19 2.17 2.16 2.16 2.15 2.14 2.13 2.12
    2.11 2.10 2.10 2.09 2.08 2.08 2.07 2.06 2.06 2.05 2.04 2.04 2.03 2.03 2.02 2.02 2.01 2.01 2.00
    2.00 1.99 1.99 1.99 1.98 1.98 1.97 1.97 1.97 1.96"""


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Mroz: educ", "4.552226 10.050972 12.668277 9.946240 12.632764"),
        ("Mroz: educ, exper, 5 instruments", "24.555683 12.724464 15.349702 12.649443 15.238128"),
        ("Mroz: educ, exper, 3 instruments", "4.696861 20.831631 20.831631 20.759063 20.759063"),
        ("Mroz: three regressors", "1.569746 16.481146 19.753241 15.645920 18.676407"),
        ("Card: nearc4", "17.513316 14.201135 14.201135 14.194728 14.194728"),
        ("Yogo: two rates", "3.119198 22.148034 30.063738 19.137242 24.535391"),
        ("Mroz: educ, exper, 2 instruments", "33.743540 21.209669 21.209669 19.965035 19.965035"),
    ],
)
def test_lewis_mertens_matches_r(name, expected):
    """R's statistic, then its absolute and relative critical values, each sharp and simplified."""
    res = study(name).fit(debiased=True, **(lags(18) if name == "Yogo: two rates" else ROBUST))
    tests = [
        res.lewis_mertens(criterion=c, sharp=s)
        for c in ("absolute", "relative")
        for s in (True, False)
    ]
    assert_reference([tests[0].stat, *(test.critical_value for test in tests)], expected)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("Mroz: educ, exper, 5 instruments", {"target": "educ"}, "12.519542 15.091048"),
        ("Mroz: educ, exper, 5 instruments", {"target": "exper"}, "12.671409 15.282728"),
        ("Mroz: educ, exper, 5 instruments", {"alpha": 0.1, "tau": 0.3}, "5.530206 6.474507"),
        ("Mroz: educ, exper, 5 instruments", {"alpha": 0.01, "tau": 0.05}, "24.731441 29.986160"),
        ("Mroz: educ", {"alpha": 0.1, "tau": 0.3, "criterion": "relative"}, "4.589126 5.561332"),
    ],
)
def test_lewis_mertens_options(name, options, expected):
    res = study(name).fit(**ROBUST)
    assert_reference(
        [res.lewis_mertens(sharp=s, **options).critical_value for s in (True, False)], expected
    )


def test_lewis_mertens_special_cases():
    res = study("Yogo").fit(**lags(6))
    test = res.lewis_mertens(criterion="relative")
    assert_reference(
        [test.stat, test.critical_value, res.effective_f().stat], "8.139100 15.482307 8.139100"
    )
    with pytest.raises(ValueError, match="'educ', 'exper' are collinear"):
        study("Card: three regressors").fit(**ROBUST).lewis_mertens()
    d, units = draw(0, k=5), np.arange(150) // 5
    fits = [
        WeakIVModel(d.y, d.X, d.Y * scale, d.Z).fit(**ROBUST).lewis_mertens()
        for scale in (1, [1e6, 1e-6])
    ]
    assert fits[0].critical_value == pytest.approx(fits[1].critical_value)
    nested = d.model(absorb=units).fit(**by(units))
    with pytest.raises(ValueError, match='criterion="relative"'):
        nested.lewis_mertens()
    critical_value = nested.lewis_mertens(criterion="relative").critical_value
    assert f"{critical_value:.2f}, for a TSLS bias" in words(nested.summary)


def test_tf_critical_values():
    exact = tf_critical_value((np.arange(20, 104) / 10) ** 2)
    np.testing.assert_allclose(np.ceil(100 * exact) / 100, np.array(TF_TABLE.split(), float))
    points = [4, 5, 7, 10, 16, 25, 49, 100, 200, 300]
    assert_reference(
        tf_critical_value(points),
        "18.654213 6.857728 4.393623 3.430354 2.793653 2.451240 2.150077 1.968671 1.959964 "
        "1.959964",
    )
    assert_reference(
        tf_critical_value(points, 0.01),
        "inf inf 27.690937 8.857660 5.560090 4.350506 3.484306 3.031605 2.784370 2.725486",
    )
    with pytest.raises(ValueError, match="only at alpha"):
        tf_critical_value(10, 0.04)


@pytest.mark.parametrize("alpha", [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2])
def test_tf_keeps_its_size_at_perfect_correlation(alpha):
    noise = np.linspace(-8, 8, 400_001)
    for mean in (0.3, 1, 3, 8, 20):
        f = mean + noise
        rejects = np.abs(f * noise) / mean > tf_critical_value(f**2, alpha)
        assert integrate.trapezoid(rejects * stats.norm.pdf(noise), noise) < 1.002 * alpha


def test_tf_intervals():
    res = study("Card: nearc4").fit(**ROBUST)
    assert_reference(
        [res.conf_set(method="tf", alpha=a).intervals for a in (0.05, 0.01)],
        ".000894 .263683 -.121510 .386088",
    )
    assert f"{res.conf_set(method='tf')}" in words(res.summary(methods=["tf"]))
    assert "tF" not in words(res.summary)
    weak = WeakIVModel.from_formula(res.model.formula.replace("nearc4", "nearc2"), load("card"))
    assert str(weak.fit(**ROBUST).conf_set(method="tf")) == "(-inf, inf)"
    with pytest.raises(ValueError, match="no valid p-value"):
        res.test(method="tf")
    with pytest.raises(ValueError, match="one instrument"):
        study("Card").fit().conf_set(method="tf")
    with pytest.warns(WeakIVWarning, match="no small-sample correction"):
        draw(0, m=1, k=1).model().fit(**ROBUST).conf_set(method="tf")


@pytest.mark.filterwarnings("ignore:.*kronecker_test rejects too often")
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Mroz: educ", "12.156538 10 .274717 11.820790"),
        ("Mroz: educ, exper, 3 instruments", "42.843299 25 .014561 38.944872"),
        ("Card: three regressors", "507.262772 45 1.588e-79 434.104883"),
        ("Card", ".935400 4 .919428 .935109"),
        ("Yogo", "18.483403 18 .424260 16.961526"),
        ("census", "6.238025 6 .397062 6.237907"),
    ],
)
def test_kpst(name, expected):
    if name == "census":
        model = WeakIVModel.from_formula(
            "lwage ~ 1 + [education ~ C(qob)]", load("angrist_krueger.csv.gz")
        )
    else:
        model = study(name)
    test = model.fit().kronecker_test()
    assert_reference([test.stat, test.df, test.pval, test.uncentred_stat], expected, 1e-6)


def test_kpst_over_rejects_in_small_samples_and_says_so():
    rng, pvalues = np.random.default_rng(0), []
    with pytest.warns(WeakIVWarning, match="uncentred_pval"):
        for _ in range(400):
            y, Y, Z = np.hsplit(rng.normal(size=(200, 7)), [1, 3])
            test = WeakIVModel(y, np.ones(200), Y, Z).fit().kronecker_test()
            pvalues.append([test.pval, test.uncentred_pval])
    rates, expected = np.mean(np.array(pvalues) < 0.05, axis=0), np.array([0.443, 0.014])
    assert (np.abs(rates - expected) < 3 * np.sqrt(expected * (1 - expected) / 400)).all()
    with pytest.raises(ValueError, match="nothing to test"):
        study("Card: nearc4").fit().kronecker_test()
    with pytest.raises(ValueError, match="independent observations"):
        study("Card").fit(**by("age")).kronecker_test()
