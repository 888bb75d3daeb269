"""Programs written against each release still run and give what they gave."""

import copy
import json
import warnings
from functools import cache, partialmethod
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import program
import program_0_2
import program_0_3
import program_0_4
import pytest

from weakiv import LPIV, WeakIVModel
from weakiv._inference.anderson_rubin import robust_conditional as conditional
from weakiv._inference.nuisance import simulation

HERE = Path(__file__).parent
PROGRAMS = {"0.1.0": program, "0.2.0": program_0_2, "0.3.0": program_0_3, "0.4.0": program_0_4}
FILES = {
    "0.1.0": "released.json",
    "0.2.0": "released_0_2.json",
    "0.3.0": "released_0_3.json",
    "0.4.0": "released_0_4.json",
}
RELEASED = {name: json.loads((HERE / file).read_text("utf-8")) for name, file in FILES.items()}
# A corrected output is pinned to its value in 0.3.0, which that release stored under its version.
EXPECTED = {
    name: stored["outputs"] | RELEASED["0.3.0"].get(name, {}) for name, stored in RELEASED.items()
}
SIMULATED = "conditional/tests"
# UJIVE moved with the controls until 0.5.0. test_invariance.py checks it now.
EXPECTED["0.4.0"]["table/frame"] = copy.deepcopy(EXPECTED["0.4.0"]["table/frame"])
for figure in ("estimate", "std_error", "wald_lower", "wald_upper", "wald_pval"):
    del EXPECTED["0.4.0"]["table/frame"][figure]["('B', 'IV', 'educ')"]
# A bootstrap p-value of zero is now one over the number of draws.
EXPECTED["0.2.0"]["bootstrap/tests"] = copy.deepcopy(EXPECTED["0.2.0"]["bootstrap/tests"])
EXPECTED["0.2.0"]["bootstrap/tests"][0]["pval"] = 1 / 199
# The conditional sets of 0.4.0, with the curvature shortcut on. Their simulated critical values
# are read off noisy knots, so another platform's rounding may move an end by this share.
CONDITIONAL_TOLERANCE = 1e-4
NEW_DEFAULTS = {("WeakIVModel.fit", "debiased"): "None"}


def run(release):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = PROGRAMS[release].outputs()
    plt.close("all")
    return found


outputs = cache(run)


def assert_holds(found, stored, where, tolerance=1e-6):
    """Tables may gain rows and columns, but lose and change none."""
    if isinstance(stored, dict):
        assert [key for key in found if key in stored] == list(stored), where
        for key, value in stored.items():
            assert_holds(found[key], value, f"{where}/{key}", tolerance)
    elif isinstance(stored, list):
        assert len(found) == len(stored), where
        for j, value in enumerate(stored):
            assert_holds(found[j], value, f"{where}/{j}", tolerance)
    elif isinstance(stored, float):
        assert found == pytest.approx(stored, rel=tolerance, abs=1e-12, nan_ok=True), where
    else:
        assert found == stored, where


@pytest.mark.parametrize(
    ("release", "key"),
    [(name, key) for name, stored in EXPECTED.items() for key in stored if key != SIMULATED],
)
def test_output(release, key):
    is_simulated = release == "0.4.0" and key.startswith("conditional/")
    tolerance = CONDITIONAL_TOLERANCE if is_simulated else 1e-6
    assert_holds(outputs(release)[key], EXPECTED[release][key], key, tolerance)


@pytest.fixture
def no_curvature_shortcut(monkeypatch):
    for module in (simulation, conditional):
        monkeypatch.setattr(
            module, "bartlett_factors", lambda _, points: (np.full(len(points), np.inf),) * 2
        )


def test_the_pinned_conditional_sets_depend_on_the_shortcut(no_curvature_shortcut):
    found = program.plain(program_0_4.conditional()["strong"])
    with pytest.raises(AssertionError):
        assert_holds(found, EXPECTED["0.4.0"]["conditional/strong"], "", CONDITIONAL_TOLERANCE)


def test_conditional_tests_differ_only_by_simulation_noise(no_curvature_shortcut):
    """With the simulation in place of the curvature correction, they are as in 0.3.0.

    test_many_regressors.py shows that the correction lies within the spread of the seeds.
    """
    assert_holds(run("0.3.0")[SIMULATED], EXPECTED["0.3.0"][SIMULATED], SIMULATED)


def test_corrected_results_come_back_with_one_word(monkeypatch):
    for model in (WeakIVModel, LPIV):
        monkeypatch.setattr(model, "fit", partialmethod(model.fit, small_sample="none"))
    assert_holds(run("0.1.0"), RELEASED["0.1.0"]["outputs"], "")


@pytest.mark.parametrize("release", RELEASED)
def test_signatures_only_gain_optional_keywords(release):
    current = program.signatures()
    for name, stored in RELEASED[release]["signatures"].items():
        stored = [[p, kind, NEW_DEFAULTS.get((name, p), default)] for p, kind, default in stored]
        known = [parameter[0] for parameter in stored]
        assert [p for p in current[name] if p[0] in known] == stored, name
        for _, kind, default in (p for p in current[name] if p[0] not in known):
            assert kind == "KEYWORD_ONLY" and "_empty" not in default, name
