"""Programs written against 0.1.0 and 0.2.0 still run and give what they gave."""

import json
import warnings
from functools import partialmethod
from pathlib import Path

import matplotlib.pyplot as plt
import program
import program_0_2
import pytest

from weakiv import LPIV, WeakIVModel

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "released.json").read_text(encoding="utf-8"))
RELEASED_0_2 = json.loads((HERE / "released_0_2.json").read_text(encoding="utf-8"))
# The stored values of 0.1.0 that are corrected, as the changelog says. One word gives them back.
CORRECTED = ("clustered/tests", "kernel/tests", "lp level/tests", "lp summed/tests")
# Those of 0.2.0 that 0.3.0 corrects for absorbed effects. test_absorbed_level.py tests those.
CORRECTED_0_2 = (
    "nested effects/tests",
    "two-way/tests",
    "slopes/identification",
    "lp/driscoll-kraay",
)
NEW_DEFAULTS = {("WeakIVModel.fit", "debiased"): "None"}


def run(script=program):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = script.outputs()
    plt.close("all")
    return found


@pytest.fixture(scope="module")
def outputs():
    return run()


@pytest.fixture(scope="module")
def outputs_0_2():
    return run(program_0_2)


def assert_holds(found, stored, where):
    """Tables may gain rows and columns, but lose and change none."""
    if isinstance(stored, dict):
        assert [key for key in found if key in stored] == list(stored), where
        for key, value in stored.items():
            assert_holds(found[key], value, f"{where}/{key}")
    elif isinstance(stored, list):
        assert len(found) == len(stored), where
        for j, value in enumerate(stored):
            assert_holds(found[j], value, f"{where}/{j}")
    elif isinstance(stored, float):
        assert found == pytest.approx(stored, rel=1e-6, abs=1e-12, nan_ok=True), where
    else:
        assert found == stored, where


@pytest.mark.parametrize("key", [key for key in RELEASED["outputs"] if key not in CORRECTED])
def test_output(outputs, key):
    assert_holds(outputs[key], RELEASED["outputs"][key], key)


@pytest.mark.parametrize(
    "key", [key for key in RELEASED_0_2["outputs"] if key not in CORRECTED_0_2]
)
def test_output_of_0_2(outputs_0_2, key):
    assert_holds(outputs_0_2[key], RELEASED_0_2["outputs"][key], key)


@pytest.mark.parametrize("key", CORRECTED_0_2)
def test_a_corrected_output_keeps_its_shape(outputs_0_2, key):
    assert outputs_0_2[key] != RELEASED_0_2["outputs"][key]
    assert_holds(
        without_figures(outputs_0_2[key]), without_figures(RELEASED_0_2["outputs"][key]), key
    )


def without_figures(value):
    if isinstance(value, dict):
        return {key: without_figures(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [without_figures(entry) for entry in value]
    return 0 if isinstance(value, float) else value


def test_corrected_results_come_back_with_one_word(outputs, monkeypatch):
    for model in (WeakIVModel, LPIV):
        monkeypatch.setattr(model, "fit", partialmethod(model.fit, small_sample="none"))
    restored = run()
    assert_holds(restored, RELEASED["outputs"], "")
    assert all(outputs[key] != restored[key] for key in CORRECTED)


@pytest.mark.parametrize("release", [RELEASED, RELEASED_0_2], ids=["0.1.0", "0.2.0"])
def test_signatures_only_gain_optional_keywords(release):
    current = program.signatures()
    for name, stored in release["signatures"].items():
        stored = [[p, kind, NEW_DEFAULTS.get((name, p), default)] for p, kind, default in stored]
        known = [parameter[0] for parameter in stored]
        assert [p for p in current[name] if p[0] in known] == stored, name
        for _, kind, default in (p for p in current[name] if p[0] not in known):
            assert kind == "KEYWORD_ONLY" and "_empty" not in default, name
