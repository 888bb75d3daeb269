"""Designs that cannot fit are refused before they are built, in a process with little memory."""

import os
import re
import subprocess
import sys

import pytest

SCRIPT = """
import resource, tracemalloc
import numpy as np, pandas as pd, patsy
from weakiv import LPIV, WeakIVModel, from_estimates

def rows(n):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(n, 4)), columns=list("yxzw"))
    return frame.assign(c=np.arange(n) % 2500)

def fit(term, n):
    return WeakIVModel.from_formula(f"y ~ 1 + {term} + [x ~ z]", rows(n))

def project(**options):
    return LPIV(rows(300), "y", "x", "z", controls=["y"], **options)

def project_panel(n, **options):
    frame = rows(n).assign(t=np.arange(n) // 2500)
    return LPIV(frame, "y", "x", "z", controls=["y"], panel=("c", "t"), **options)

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
    "project_panel(500_000, horizons=range(100))": "100 horizons of 490,000 rows.*fewer horizons",
    'fit("pd.get_dummies(w)", 30_000)': "too large.*get_dummies",
    'fit("bs(w, df=20000)", 50_000)': "too large.*Lower its degrees of freedom.$",
    'fit("cr(w, 9000)", 50_000)': "too large",
    'fit("C(c, Sum)", 200_000)': "too large.*absorb",
    "project(lags=10**7)": "Lower lags",
    'LPIV(rows(100_000), "y", "x", "z", horizons=range(5000))': "5,000 horizons.*fewer horizons",
    "from_estimates(np.ones(400), np.eye(400, 100), std_errors=(np.ones(400), np.ones((400, 100))),"
    " correlation=0)": "40,400 estimates.*fewer regressors",
    'fit("w", 100_000).fit("x", cov_type="robust").leave_one_out(top=10**5)': "Lower top to 833",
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


OVERSIZED = """
import resource, warnings
import numpy as np, pandas as pd
from scipy.signal import lfilter
from weakiv import WeakIVModel
resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9, 6 * 10**9))
rng = np.random.default_rng(0)

def arrays(n, k=1, m=1, rho=0.0):
    z = lfilter([1.0], [1.0, -rho], rng.normal(size=(n, k)), axis=0)
    x = z[:, :m] + rng.normal(size=(n, m))
    return WeakIVModel(x[:, 0] + rng.normal(size=n), np.ones(n), x, z)

def frame(n, judges=2):
    rows = pd.DataFrame(rng.normal(size=(n, 5)), columns=["y", "x", "z", "lat", "lon"])
    return rows.assign(j=np.arange(n) % judges, t=np.arange(n) // judges, c=rng.integers(0, 3, n))

def by_judge(n, judges):
    return WeakIVModel.from_formula("y ~ 1 + [x ~ C(j)]", frame(n, judges))

def spatial(panel=None, **options):
    model = WeakIVModel.from_formula("y ~ 1 + [x ~ z]", frame(60_000), panel=panel)
    return model.fit(cov_type="conley", coordinates=["lat", "lon"], **options).conf_set()

def persistent(form):
    return arrays(3000, 200, rho=0.9).fit(cov_type="kernel", bandwidth=2, small_sample=form).test(1)

def single_precision():
    shares = np.zeros((100_000, 10_000), np.float32)
    arrays(100_000).fit(cov_type="shift-share", shares=shares, shocks=np.ones(10_000))

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    try:
        CALL
    except ValueError as error:
        print(error)
    print(*(one.message for one in caught))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("persistent('auto')", "instruments are persistent, so"),
        ("persistent('persistent')", "there are too many"),
        ("single_precision()", "dense copy of shares.*scipy.sparse"),
        ("spatial(cutoff=5000)", "Shorten the cutoff"),
        ("spatial(('j', 't'), cutoff=50, bandwidth=10**9)", "bandwidth=1000000000 links"),
        (
            "by_judge(30_000, 2000).fit(cov_type='clustered', clusters='c').ujive",
            "one cluster holds",
        ),
        (
            "arrays(3000, 150, 2).fit(cov_type='robust', critical_values='conditional').ar",
            "at most 100",
        ),
        ("by_judge(90_000, 9000)", "cannot be absorbed"),
    ],
)
def test_oversized_work_names_its_cause(call, cause):
    script = OVERSIZED.replace("CALL", call)
    single = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, env=single)
    assert re.search(cause, printed)
