"""Event studies and effects by group: the shortcuts give what the search and simulation give."""

import numpy as np
import pytest
from benchmark_regressors import event_rows
from designs import assert_digits, assert_same_set
from inversion_check import check_event_study
from numpy.testing import assert_allclose

from weakiv import WeakIVModel
from weakiv._inference.nuisance import simulation
from weakiv._inference.nuisance.strong import GlobalBound

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
BY_UNIT = {"cov_type": "clustered", "clusters": "i"}
BY_PERIOD = "x:C(t, {0}) ~ z:C(t, {0})"


def event_study():
    return event_rows(np.random.default_rng(0))


def strong_design(seed, m, slope):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(2000, m + 1))
    u = rng.normal(size=2000) * np.exp(0.3 * z[:, 0])
    x = slope * z[:, :m] + 0.5 * u[:, None] + rng.normal(size=(2000, m))
    return WeakIVModel(x.sum(axis=1) + u, np.ones(2000), x, z)


@pytest.mark.parametrize(
    ("engine", "contrast"),
    [("formulaic", "Treatment(4)"), ("patsy", "Treatment(4)"), ("formulaic", "contr.treatment(4)")],
)
def test_a_reference_period_is_left_out(engine, contrast):
    formula = "y ~ 1 | i + t | " + BY_PERIOD.format(contrast)
    model = WeakIVModel.from_formula(formula, event_study(), engine=engine)
    results = model.fit(f"x:C(t, {contrast})[T.5]", **BY_UNIT)
    assert len(results.params) == 9
    assert_digits(results.conf_set().intervals[0], "-0.042 3.288")


def test_without_a_reference_the_error_says_how_to_name_one():
    with pytest.raises(ValueError, match=r"Treatment\(4\)"):
        WeakIVModel.from_formula("y ~ 1 | i + t | x:C(t) ~ z:C(t)", event_study()).fit()


@pytest.mark.parametrize("critical_values", ["chi2", "conditional"])
def test_a_balanced_event_study_is_two_periods_alone(critical_values):
    rows = event_study()
    options = BY_UNIT | {"small_sample": "none"}
    model = WeakIVModel.from_formula("y ~ 1 | i + t | " + BY_PERIOD.format("Treatment(4)"), rows)
    whole = model.fit("x:C(t, Treatment(4))[T.5]", critical_values=critical_values, **options)
    pair = rows[rows.t.isin([4, 5])].assign(x=rows.x * (rows.t == 5), z=rows.z * (rows.t == 5))
    alone = WeakIVModel.from_formula("y ~ 1 | i + t | x ~ z", pair).fit(**options)
    assert_same_set(whole.conf_set(), alone.conf_set())


def test_the_bound_changes_no_set(monkeypatch):
    rng = np.random.default_rng(1)
    rows = (
        event_study()
        .assign(w=rng.normal(size=1500))
        .query("2 < t < 7")
        .sample(frac=0.9, random_state=0)
    )
    formula = "y ~ w | i + t | " + BY_PERIOD.format("Treatment(4)")
    quick = WeakIVModel.from_formula(formula, rows).fit(**BY_UNIT).conf_set()
    monkeypatch.setattr(GlobalBound, "is_possible", lambda self, level: False)
    assert_same_set(quick, WeakIVModel.from_formula(formula, rows).fit(**BY_UNIT).conf_set())


@pytest.mark.parametrize(("m", "slope"), [(2, 0.2), (4, 0.3)])
def test_the_curvature_correction_is_the_simulated_critical_value(m, slope, monkeypatch):
    def bound(seed):
        options = {"cov_type": "robust", "critical_values": "conditional", "seed": seed}
        return strong_design(m, m, slope).fit(beta0=1.1, **options).test(1.1).critical_value

    corrected = [bound(seed) for seed in range(2)]
    monkeypatch.setattr(
        simulation, "bartlett_factors", lambda _, points: (np.full(len(points), np.inf),) * 2
    )
    simulated = [bound(seed) for seed in range(12)]
    assert np.ptp(simulated) > np.ptp(corrected) == 0
    assert_allclose(corrected[0], np.mean(simulated), atol=np.std(simulated))


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_event_studies_with_weak_periods_agree_with_a_scan(seed):
    assert check_event_study(seed)[1]
