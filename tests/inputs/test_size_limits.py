"""Designs that cannot fit are refused before they are built, in a process with little memory."""

import os
import re
import subprocess
import sys

import pytest

SCRIPT = """
import resource, tracemalloc
import numpy as np, pandas as pd, patsy
from weakiv import LPIV, WeakIVModel

def rows(n):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(n, 4)), columns=list("yxzw"))
    return frame.assign(c=np.arange(n) % 2500)

def fit(term, n):
    return WeakIVModel.from_formula(f"y ~ 1 + {term} + [x ~ z]", rows(n))

def project(**options):
    return LPIV(rows(300), "y", "x", "z", controls=["y"], **options)

resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
for call in CALLS:
    tracemalloc.start()
    try:
        eval(call)
    except ValueError as error:
        print(tracemalloc.get_traced_memory()[1], error)
    tracemalloc.stop()
"""
CAUSES = {
    'fit("pd.get_dummies(w)", 30_000)': "too large.*get_dummies",
    'fit("bs(w, df=20000)", 50_000)': "too large.*Lower its degrees of freedom.$",
    'fit("cr(w, 9000)", 50_000)': "too large",
    'fit("C(c, Sum)", 200_000)': "too large.*absorb",
    "project(lags=10**7)": "Lower lags",
    "project(lags=400)": "Lower lags",
    "project(horizons=range(10**9))": "Lower horizons",
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
@pytest.mark.slow
def test_each_is_refused_with_its_cause_and_little_memory():
    script = f"CALLS = {list(CAUSES)!r}{SCRIPT}"
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    lines = subprocess.check_output(
        [sys.executable, "-c", script], text=True, env=environment
    ).splitlines()
    assert len(lines) == len(CAUSES)
    for line, cause in zip(lines, CAUSES.values(), strict=True):
        assert re.search(cause, line), line
        assert int(line.split()[0]) < 3e8, line
