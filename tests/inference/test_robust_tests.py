"""K, K-J, CLR, LC, the two-step report, and the tests of the model, against Stata's figures."""

import direct
import numpy as np
import pytest
from designs import assert_inverts, assert_reference, assert_same_set, draw
from linearmodels.iv import IV2SLS
from scipy import stats
from studies import ROBUST, by, lags, study

from weakiv import ConfidenceSet, WeakIVModel, WeakIVWarning
from weakiv._inference.methods.clr import LikelihoodRatioBound
from weakiv._inference.methods.lc import WeightedSum, weight_for

pytestmark = pytest.mark.filterwarnings("ignore:The two-way covariance")
STRONG = ROBUST | {"critical_values": "chi2"}
BOTH = STRONG | {"target": ["educ", "exper"]}
METHODS = ("lm", "kj", "clr", "lc")


def plain(name, options):
    return study(name).fit(small_sample="none", **options)


@pytest.mark.parametrize(
    ("name", "options", "beta0", "wald", "score"),
    [
        (
            "Mroz",
            ROBUST,
            0,
            "32.61029 21.22489 11.38540 24.06677 27.27312 5.88957e-7 5.10532e-6",
            "26.94530 17.29967 9.645629 16.63768 22.88481",
        ),
        (
            "Mroz",
            ROBUST,
            1000,
            "6.809457 2.035221 4.774236 49.86761 2.240500 .146608 .186209",
            "6.301636 1.521900 4.779735 37.28135 1.734375",
        ),
        (
            "Card",
            by("age"),
            0.2,
            "8.249112 6.279117 1.969996 89.33947 6.411019 .0117957 .0152338",
            "4.568533 2.985903 1.582630 5.330356 3.626709",
        ),
        ("HAC", lags(2), 1, "5.141076 4.833671 .3074046 20.00861 4.894085 .0307129 .0346917", None),
        (
            "Housing",
            ROBUST,
            0,
            "7.928991 4.777198 3.151794 18.94809 5.484717 .0259498 .0358408",
            None,
        ),
        ("Mroz-2", BOTH, 0, "4.136967 3.486439 .6505281 88.98084 3.511134 .179628 .211043", None),
        (
            "Mroz-2",
            STRONG,
            0,
            "3.301248 2.650356 .6508922 90.31636 2.669039 .106161 .126729",
            "3.352985 2.689811 .6631744 49.22652 2.724591",
        ),
    ],
)
def test_statistics(name, options, beta0, wald, score):
    for form, expected in (("none", wald), ("score", score)):
        res = study(name).fit(small_sample=form, **options)
        ar, k, kj, clr = (res.test(beta0, method=m) for m in ("ar", "lm", "kj", "clr"))
        found = [
            ar.stat,
            k.stat,
            kj.conditioning_stat,
            clr.conditioning_stat,
            clr.stat,
            clr.pval,
            kj.pval,
        ]
        if expected:
            assert_reference(found[: len(expected.split())], expected)


def test_lc_is_minimised_over_the_nuisance_coefficient():
    fits = (study("Mroz-2").fit(small_sample=form, **ROBUST) for form in ("none", "score"))
    found = [res.test(method="lc") for res in fits]
    assert_reference(found[0].stat, "3.215222")
    # Under "score" the minimum is that of the rescaled statistic, so it lies a little apart.
    assert 3.254944 - 1e-6 <= found[1].stat < 3.254944 * 1.001


@pytest.mark.parametrize(
    ("name", "options", "method", "ends"),
    [
        ("Mroz", ROBUST, "ar", "763.6784 6937.546"),
        ("Mroz", ROBUST, "lm", "-834.5674 -663.8223 787.8137 5462.343"),
        ("Mroz", ROBUST, "kj", "754.9258 5928.771"),
        ("Mroz", ROBUST, "clr", "803.5686 5330.106"),
        ("Card", by("age"), "ar", ".208188 .268886"),
        (
            "Card",
            by("age"),
            "lm",
            "-.956489 -.129806 .071208 .071573 .207664 .270384 .591179 .763684",
        ),
        ("Card", by("age"), "kj", ".206387 .272160"),
        ("Card", by("age"), "clr", "-.671675 -.151785 .207849 .270099 .610877 .705528"),
        ("Housing", ROBUST, "clr", ".000267475 .00282200"),
    ],
)
def test_sets(name, options, method, ends):
    assert_reference(plain(name, options).conf_set(method=method).intervals, ends)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("Mroz", ROBUST, "742.1563 4097.388 .327563"),
        ("Card", ROBUST, ".178498 .354907 .095061"),
        ("Card", by("age"), ".212067 .286630 .05000"),
        ("HAC", lags(2), "1.116686 2.171838 .107551"),
    ],
)
def test_two_step(name, options, expected):
    res = plain(name, options)
    found = res.two_step()
    assert_reference([*np.ravel(found.robust_set.intervals), found.cutoff], expected)
    assert found.robust_set == res.conf_set(method="lc")
    assert list(found.wald_set.intervals[0]) == res.conf_int().iloc[-1].tolist()


def test_two_step_matches_the_published_cutoff():
    test = plain("Mroz", ROBUST)._tester.tests(("lwage",), "lc", 0.05)[0]
    assert_reference(test.cutoff((350.5542, 2180.063)), ".331666")


@pytest.mark.parametrize("target", ["educ", "Intercept"])
@pytest.mark.slow
def test_the_cutoff_is_where_the_preliminary_set_enters_the_wald_interval(target):
    res = plain("Mroz-2", ROBUST)
    found = res.two_step(target, min_distortion=0.001)
    assert found.cutoff > 0.001
    low, high = found.wald_set.intervals[0]
    outside = np.concatenate([low - np.geomspace(1e-9, 10, 12), high + np.geomspace(1e-9, 10, 12)])
    test = res._tester.tests((target,), "lc", 0.05, min_distortion=found.cutoff)[0]
    assert test.at(outside[:, None]).stat.min() == pytest.approx(stats.chi2.isf(0.05, 1), rel=1e-4)


def test_constants():
    weights = [weight_for(1, k - 1, 0.05, 0.05) for k in (1, 2, 3, 4, 5, 10)]
    assert_reference(weights, ".419847 .289836 .225676 .186024 .158705 .092460")
    laws = (WeightedSum(1, k - 1, w) for k, w in zip((1, 2, 3, 4, 5, 10), weights, strict=True))
    assert_reference(
        [law.critical_value(np.ones(1), 0.05) for law in laws],
        "5.454285 5.298018 5.224067 5.179525 5.149311 5.077125",
    )
    cases = [(4, 0.5, 1, 3), (4, 10, 1, 3), (6, 100, 1, 29), (8, 5, 2, 3)]
    found = [
        LikelihoodRatioBound(m, spare).pvalue(np.array([z]), np.array([r]))
        for z, r, m, spare in cases
    ]
    assert_reference(found, ".358821 .0885757 .0381572 .0682310")


COVARIANCES = [
    ROBUST,
    by(np.arange(150) % 25),
    by(np.arange(150) % 25, np.arange(150) // 7),
    lags(3),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", ["none", "cr2", "score"])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_sets_agree_with_a_dense_scan_in_any_units(seed, form, method):
    d = draw(
        seed,
        m=1,
        k=2 + seed % 3,
        strength=[0.5, 2, 6][seed % 3],
        invalid=3 * (seed > 5),
        heteroskedastic=True,
    )
    options = COVARIANCES[seed % 4] | {"small_sample": form}
    found = assert_inverts(d.model().fit(**options), 1501, method)
    moved = WeakIVModel(
        1e6 * d.y + 5e6, d.X, 1e-4 * d.Y, d.Z * np.geomspace(1e-5, 1e5, d.Z.shape[1])
    )
    back = np.array(moved.fit(**options).conf_set(method=method).intervals) * 1e-10
    assert_same_set(ConfidenceSet(back), found, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_sets_with_a_nuisance_regressor(seed, method):
    d = draw(seed, k=4, strength=3, heteroskedastic=True)
    assert_inverts(d.model().fit(**(STRONG if seed else {"critical_values": "chi2"})), 101, method)


@pytest.mark.parametrize("strength", [30, 3000])
def test_the_narrow_piece_of_a_k_set_is_found(strength):
    res = (
        draw(1, m=1, k=3, strength=strength, heteroskedastic=True)
        .model()
        .fit(small_sample="none", **ROBUST)
    )
    pieces = res.conf_set(method="lm").intervals
    assert len(pieces) >= 2
    assert not res.profile(np.mean(pieces, axis=1), method="lm").reject.any()


@pytest.mark.parametrize("seed", range(4))
def test_lc_is_the_least_value_on_the_raw_rows(seed):
    d = draw(seed, k=4, strength=1.5, heteroskedastic=True)
    y, Y, Z = direct.partialled(d)
    q, weight = np.linalg.qr(Z)[0], weight_for(1, 3, 0.05, 0.05)

    def at(angle):
        e = y - 0.2 * Y[:, 0] - np.tan(angle + 1e-4) * Y[:, 1]
        S = direct.score_covariance(direct.residual(np.column_stack([e, Y]), q), q)
        g, V = q.T @ e, S[:4, :4]
        D = q.T @ Y - (S[4:, :4] @ np.linalg.solve(V, g)).reshape(2, 4).T
        row = np.linalg.pinv(D)[0]
        return (row @ g) ** 2 / (row @ V @ row) + weight * g @ np.linalg.solve(V, g)

    found = d.model().fit(small_sample="none", **ROBUST).test(0.2, method="lc")
    assert found.stat == pytest.approx(direct.scan_minimum(at, 1000), rel=1e-6)


def test_without_spare_instruments_every_test_is_ar():
    res = draw(0, m=1, k=1).model().fit(**ROBUST)
    for method in METHODS:
        assert res.test(0.2, method=method).pval == pytest.approx(res.test(0.2).pval, rel=1e-8)
        assert_same_set(res.conf_set(method=method), res.conf_set())


def test_kj_under_homoskedasticity_splits_the_classical_statistics():
    res = draw(0, m=1).model().fit()
    kj, lm = res.test(0.2, method="kj"), res.test(0.2, method="lm")
    np.testing.assert_allclose(
        [kj.stat, kj.stat + kj.conditioning_stat], [lm.stat, res.test(0.2).stat]
    )


@pytest.mark.parametrize(
    ("name", "options", "hansen", "rank", "wald_f", "ar"),
    [
        ("Card", ROBUST, "1.864712 .172082", "40.07919 1.98113e-9", "20.42001", "55.83266"),
        ("Card", by("age"), "1.994628 .157858", "8.684664 .0130062", "15.48760", "59.03892"),
        ("Wages", by("nr", "year"), ".2961689 .586294", "2.108160 .348513", "1.356272", "170.3236"),
        (
            "Two-way",
            by("firm_id", "year_id"),
            "1.052057 .305034",
            "7.233547 .0268692",
            "724.9100",
            "427.7772",
        ),
        ("Two-endog", ROBUST, ".9855569 .610927", "172.1917", "94.06402", "143.2528"),
        ("HAC", lags(2), ".2943461 .587449", "12.31236 .00212033", "10.39803", "11.51652"),
        ("HAC", lags(3, kernel="parzen"), ".2966716", "12.41533", "", ""),
        ("HAC", lags(3, kernel="qs"), ".2982347", "12.05681", "", ""),
        ("Mroz", ROBUST, "4.963163 .174514", "12.67074 .0130019", "", "32.61029"),
        ("Mroz-2", ROBUST, ".6517270 .721904", "52.00055", "", "4.136967"),
    ],
)
def test_ivreg2s_tests_of_the_model(name, options, hansen, rank, wald_f, ar):
    res, stata = plain(name, options), plain(name, options | {"debiased": "stata"})
    for test, expected in ((stata.overidentification, hansen), (stata.underidentification, rank)):
        assert_reference([test.stat, test.pval][: len(expected.split())], expected)
    assert_reference([stata.diagnostics.stat["kleibergen_paap_f"]][: bool(wald_f)], wald_f)
    assert_reference([res.test(0, res.params.index[-res.n_endog :]).stat][: bool(ar)], ar)


def test_unadjusted_tests_of_the_model_are_sargans_and_andersons():
    d = draw(0)
    res, theirs = d.model().fit(), IV2SLS(*d.arrays).fit(cov_type="unadjusted")
    assert (res.overidentification.stat, res.overidentification.df) == (
        pytest.approx(theirs.sargan.stat),
        2,
    )
    root = direct.roots(d.Y, d.Z, d.X)[-1] / 143
    assert res.underidentification.stat == pytest.approx(150 * root / (1 + root))
    assert res.underidentification.df == 3


@pytest.mark.parametrize("name", ["sargan", "basmann", "anderson_rubin", "wooldridge_overid"])
def test_tests_that_ignore_the_clusters_warn(name):
    with pytest.warns(WeakIVWarning, match="overidentification"):
        getattr(study("Card").fit(**by("age")), name)
    assert study("Card").fit(**ROBUST).wooldridge_overid.stat > 0


def test_refusals_name_a_method_that_applies():
    res = draw(0).model().fit(**ROBUST)
    for method in ("lm", "clr", "kj"):
        with pytest.raises(ValueError, match=r'critical_values="chi2".*"ar" or "lc"'):
            res.conf_set(method=method)
    with pytest.raises(ValueError, match=r'twice as many clusters.*"ar"'):
        draw(0, m=1).model().fit(**by(np.arange(150) % 7)).test(method="clr")
    with pytest.raises(ValueError, match='"cr2" or "score"'):
        draw(0, m=1).model().fit(small_sample="bootstrap", draws=99, **ROBUST).test(method="lc")
    with pytest.raises(ValueError, match="exactly identified"):
        _ = study("Card: nearc4").fit().overidentification
    with pytest.raises(ValueError, match="one coefficient"):
        res.two_step(["endog.0", "endog.1"])
