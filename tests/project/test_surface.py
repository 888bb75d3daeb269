"""What a user meets: the names of a result, its docstrings, and its types."""

import inspect
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest
from designs import places_and_dummies

import weakiv
from weakiv import LPIV, WeakIVModel, _typing, from_estimates
from weakiv._covariance.registry import COVARIANCES
from weakiv._inference.methods.registry import METHODS

SCRIPTS = Path(__file__).parent / "typing"
ROWS = places_and_dummies()


def fit(block="x ~ z", **options):
    return WeakIVModel.from_formula(f"y ~ 1 + [{block}]", ROWS).fit(**options)


def without_data():
    results = fit(cov_type="robust")
    results.remove_data()
    return results


def test_a_result_lists_few_names_and_keeps_the_rest():
    results = fit("x ~ z + z2")
    assert len([name for name in dir(results) if not name.startswith("_")]) <= 85
    assert "anderson_rubin" not in dir(results)
    assert results.anderson_rubin.stat == results.tsls.anderson_rubin.stat


@pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: fit("x + w ~ z + z2", cov_type="clustered", clusters="rel"),
        without_data,
        lambda: from_estimates(0.1, 0.2, std_errors=(0.1, 0.1), correlation=0),
        lambda: LPIV(ROWS, "y", "x", "z", horizons=[0]).fit(),
    ],
)
def test_looking_around_never_raises(make):
    results = make()
    absent = set(dir(results)) - {name for name in dir(results) if hasattr(results, name)}
    assert absent
    assert inspect.getmembers(results)
    for name in absent:
        with pytest.raises(weakiv.NotAvailableError):
            getattr(results, name)


def test_every_public_class_has_an_example():
    classes = [one for name in weakiv.__all__ if inspect.isclass(one := getattr(weakiv, name))]
    assert not [
        one for one in classes if not issubclass(one, Exception) and ">>>" not in one.__doc__
    ]


def test_the_types_list_every_option():
    assert {one.name for one in COVARIANCES} <= set(get_args(_typing.CovType))
    assert {one.name for one in METHODS} | {"auto"} == set(get_args(_typing.MethodName))
    options = {name for one in COVARIANCES for name in one.all_options()}
    assert options <= set(inspect.signature(WeakIVModel.fit).parameters)


@pytest.mark.slow
def test_a_type_checker_passes_valid_calls_and_refuses_each_mistake():
    pytest.importorskip("mypy")
    command = [sys.executable, "-m", "mypy", *SCRIPTS.glob("*.py")]
    report = subprocess.run(command, capture_output=True, text=True, cwd=SCRIPTS.parents[2]).stdout
    lines = (SCRIPTS / "mistakes.py").read_text().splitlines()
    expected = {("mistakes", str(j)) for j, line in enumerate(lines, 1) if line.startswith("    ")}
    assert set(re.findall(r"(\w+)\.py:(\d+): error", report)) == expected, report
