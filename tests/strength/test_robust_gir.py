"""The bias and size-distortion intervals under robust covariances, against a separate program."""

import numpy as np
import pandas as pd
import pytest
from designs import draw, words
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, special
from studies import ROBUST, by, lags, load

from weakiv import LPIV, NotAvailableError, WeakIVModel, WeakIVWarning, compare, from_estimates
from weakiv._moments.moments import Moments
from weakiv._strength.gir.limit import Ellipsoid, Limit
from weakiv._strength.gir.robust_bias import bias_range, worst_bias
from weakiv._strength.gir.robust_size import WaldRejection, size_range

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
CONTROLS = {"card": "exper + expersq + black + smsa + south", "mroz": "exper + expersq"}
PLAIN = ROBUST | {"small_sample": "none"}
CR2 = ROBUST | {"small_sample": "cr2"}
MARK = "intervals for bias and size distortion under these standard errors"


def study(name, instruments):
    data = load(name).dropna(subset="lwage")
    if name == "card":
        region = data.filter(regex=r"reg66\d").to_numpy().argmax(axis=1)
        data = data.assign(cell=10 * data.age + region)
    return WeakIVModel.from_formula(f"lwage ~ 1 + {CONTROLS[name]} + [educ ~ {instruments}]", data)


def limit_of(covariance, first_stage):
    k = len(first_stage)
    blocks = covariance.reshape(2, k, 2, k).swapaxes(1, 2)
    return Limit.of(Moments(np.column_stack([first_stage, np.zeros(k)]), np.eye(2), 1, 0, blocks))


def random_problem(seed, k):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(2 * k, 2 * k + 2))
    return root @ root.T, 9 * rng.normal(size=k)


@pytest.mark.parametrize(
    ("name", "instruments", "options", "bias", "size"),
    [
        ("card", "nearc2 + nearc4", PLAIN, (0, 0.147138), (0.023, 0.209)),
        (
            "card",
            "nearc2 + nearc4",
            by("cell") | {"small_sample": "cr2"},
            (0, 0.599302),
            (0.026, 0.496),
        ),
        ("card", "nearc2 + nearc4 + momdad14", PLAIN, (0.009434, 0.045782), (0.019, 0.083)),
        ("mroz", "motheduc + fatheduc", PLAIN, (0, 0.003616), (0.004, 0.015)),
        ("mroz", "motheduc + fatheduc", CR2, (0, 0.003724), (0.004, 0.015)),
        ("mroz", "motheduc + fatheduc + huseduc", PLAIN, (0.002649, 0.005535), (0.005, 0.010)),
        ("mroz", "motheduc + fatheduc + huseduc", CR2, (0.002673, 0.005701), (0.006, 0.010)),
        ("mroz", "age + kidslt6 + kidsge6", PLAIN, (0.029743, 0.689984), (0.054, 0.663)),
        ("mroz", "age + kidslt6 + kidsge6", CR2, (0.029302, 0.746687), (0.055, 0.707)),
    ],
)
def test_reference_values(name, instruments, options, bias, size):
    res = study(name, instruments).fit(**options)
    assert_allclose(res.bias_interval().intervals, [bias], atol=1e-5)
    # The reference is rounded to three decimals, and holds to 0.002.
    assert_allclose(res.size_distortion_interval().intervals, [size], atol=0.0025)


def test_the_reference_value_that_needs_no_data():
    limit = limit_of(np.kron([[1, 0.3], [0.3, 2]], np.diag([1, 0.5, 0.1])), np.array([1.0, 2, 3]))
    assert worst_bias(limit, limit.first_stage[None])[0] == pytest.approx(0.069283, abs=1e-6)
    assert WaldRejection(limit, 0.05).distortion(limit.first_stage) == pytest.approx(
        0.09, abs=0.002
    )


@pytest.mark.parametrize(("k", "strength"), [(3, 2), (3, 5), (5, 4), (8, 3)])
def test_under_homoskedasticity_they_are_the_projection_intervals(k, strength):
    sample = draw(0, m=1, k=k, strength=strength)
    res = sample.model().fit(cov_type="unadjusted")
    first_stage = np.sqrt(res.diagnostics.stat["cragg_donald_f"]) * np.ones(k)
    limit = limit_of(np.kron([[1, 0.4], [0.4, 3]], np.eye(k)), first_stage)
    bound = special.chdtri(k, 0.05)
    expected = res.bias_interval(method="projection").intervals[0]
    assert_allclose(bias_range(limit, bound), expected, atol=1e-5)
    expected = res.size_distortion_interval(method="projection").intervals[0]
    assert_allclose(size_range(limit, bound, 0.05), expected, atol=0.003)


def test_the_bias_and_the_size_are_those_of_simulated_tsls():
    covariance, first_stage = random_problem(0, 4)
    limit = limit_of(covariance, first_stage)
    errors = np.random.default_rng(1).multivariate_normal(np.zeros(8), covariance, 400_000)
    xi = first_stage + errors[:, :4]
    length = np.square(xi).sum(axis=1)
    biases, sizes = [], []
    for beta in np.tan(np.linspace(-1.55, 1.55, 60)):
        to_u = np.kron([-beta, 1], np.eye(4))
        miss = (xi * (errors @ to_u.T)).sum(axis=1) / length
        benchmark = np.sqrt(np.trace(to_u @ covariance @ to_u.T) / np.trace(covariance[:4, :4]))
        biases.append(abs(miss.mean()) / benchmark)
        weights = np.hstack([-(beta + miss)[:, None] * xi, xi])
        variance = ((weights @ covariance) * weights).sum(axis=1) / length**2
        sizes.append(np.mean(miss**2 > 3.841459 * variance))
    assert worst_bias(limit, limit.first_stage[None])[0] == pytest.approx(max(biases), abs=0.002)
    distortion = WaldRejection(limit, 0.05).distortion(limit.first_stage)
    assert distortion == pytest.approx(max(sizes) - 0.05, abs=0.003)


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(2, 5))
def test_no_point_of_the_wald_set_lies_beyond_an_end(seed, k):
    limit = limit_of(*random_problem(seed, k))
    directions = np.random.default_rng(seed).normal(size=(300, k))
    points = Ellipsoid.around(limit, 8.0).at(
        directions / np.linalg.norm(directions, axis=1)[:, None]
    )
    low, high = bias_range(limit, 8.0)
    biases = worst_bias(limit, points)[0]
    assert low - 1e-6 <= biases.min() and biases.max() <= high + 1e-6
    low, high = size_range(limit, 8.0, 0.05)
    sizes = list(map(WaldRejection(limit, 0.05).distortion, points[:20]))
    assert low - 0.003 <= min(sizes) and max(sizes) <= high + 0.003


@settings(max_examples=6)
@given(st.integers(0, 999), st.sampled_from([ROBUST, by(np.arange(150) % 30), lags(2)]))
def test_units_and_mixes_of_the_variables_change_nothing(seed, options):
    sample = draw(seed, m=1, k=3, strength=5, heteroskedastic=True)
    y, controls, x, z = (np.reshape(one, (150, -1)) for one in sample.arrays)
    mix = np.random.default_rng(seed).normal(size=(3, 3)) + 3 * np.eye(3)
    fits = [
        WeakIVModel(*arrays).fit(**options, small_sample="cr2")
        for arrays in ((y, controls, x, z), (7 * y - 3 * x, controls, x / 50, z @ mix))
    ]
    assert_allclose(*(one.bias_interval().intervals for one in fits), atol=1e-5)
    assert_allclose(*(one.size_distortion_interval().intervals for one in fits), atol=0.002)


def test_reports_show_and_mark_them():
    model = study("mroz", "age + kidslt6 + kidsge6")
    res = model.fit(**ROBUST)
    table = compare([res], stats=["bias", "size_distortion"])
    for report in (words(res.summary()), words(table)):
        assert str(res.bias_interval()) in report and str(res.size_distortion_interval()) in report
        assert MARK in report and "worst-case benchmark" in report and "OLS" not in report
    published = words(model.fit(**ROBUST, published_only=True).summary())
    assert "Nagar bias" in published and "Size distortion" not in published
    lp = LPIV(draw(0, m=1, k=2).frame(), "y", "x1", ["z1", "z2"], horizons=[0]).fit(**ROBUST)
    assert str(lp.at(0).bias_interval()) in words(lp.summary()) and MARK in words(lp.summary())
    shown = res.bias_interval()
    res.remove_data()
    assert res.bias_interval() == shown and res.bias_interval(alpha=0.1).upper < shown.upper


def test_the_brief_summary_does_not_compute_them(monkeypatch):
    monkeypatch.setattr("weakiv._fit.strength.Limit.of", None)
    res = draw(0, m=1, k=3).model().fit(**ROBUST)
    assert "Effective F" in words(res.summary(brief=True)) and res.write_up()
    with pytest.raises(TypeError):
        res.summary()


def test_estimates_with_the_instruments_covariance_have_them():
    sample = draw(0, n=3000, m=1, k=3, strength=5, heteroskedastic=True)
    y, controls, x, z = (np.reshape(one, (3000, -1)) for one in sample.arrays)
    y, x, z = (one - controls @ np.linalg.lstsq(controls, one, rcond=None)[0] for one in (y, x, z))
    bread = np.linalg.solve(z.T @ z, z.T)
    scores = np.vstack([bread * (one - z @ bread @ one).T for one in (y, x)])
    given_ = {"cov": scores @ scores.T}
    res = from_estimates((bread @ y).ravel(), bread @ x, **given_, instrument_cov=z.T @ z)
    expected = sample.model().fit(**PLAIN).bias_interval().intervals
    assert_allclose(res.bias_interval().intervals, expected, atol=1e-6)
    with pytest.raises(NotAvailableError, match="instrument_cov"):
        from_estimates((bread @ y).ravel(), bread @ x, **given_).bias_interval()


def test_refusals_and_warnings():
    one = draw(0, m=1, k=3).model()
    for res, method, message in (
        (draw(0, m=2).model().fit(**ROBUST), None, "several endogenous"),
        (one.fit(cov_type="kronecker"), None, "not known to cover"),
        (one.fit(**ROBUST), "noncentral", "assumes homoskedastic"),
        (one.fit(**ROBUST), "joint", "assumes homoskedastic"),
    ):
        for interval in (res.bias_interval, res.size_distortion_interval):
            with pytest.raises(NotAvailableError, match=message):
                interval(method=method)
    with pytest.warns(WeakIVWarning, match="may be too short"):
        one.fit(**by(np.arange(150) % 10)).bias_interval()
    assert one.fit(**ROBUST, small_sample="score").bias_interval() == one.fit(**CR2).bias_interval()


def test_persistent_errors_widen_the_wald_set_for_the_first_stage():
    """The set must follow the first stage's own persistence, as the corrected AR test does."""
    rng = np.random.default_rng(0)
    z1, z2, z3, u, v = signal.lfilter([1], [1, -0.8], rng.normal(size=(5, 250)))
    x = 0.4 * (z1 + z2 + z3) + u + v
    data = pd.DataFrame({"y": u, "x": x, "z1": z1, "z2": z2, "z3": z3})
    model = WeakIVModel.from_formula("y ~ 1 + [x ~ z1 + z2 + z3]", data)
    persistent, independent = (
        model.fit(cov_type="kernel", bandwidth=4, small_sample=form).bias_interval()
        for form in ("persistent", "cr2")
    )
    assert persistent.upper > 1.2 * independent.upper
