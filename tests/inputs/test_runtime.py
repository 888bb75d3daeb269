"""Threads, tracebacks, and what a result or a pickle must not make up or lose."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask.dataframe as dd
import numpy as np
import pytest
from designs import panel
from scipy import special  # noqa: F401  (a formula uses it)
from studies import ROBUST

from weakiv import NotAvailableError, WeakIVModel, compare, from_estimates

model = WeakIVModel.from_formula


def test_reports_can_be_made_from_several_threads():
    def fit():
        return model("y ~ 1 + c + [x ~ z + z2]", panel()).fit(**ROBUST)

    shared = fit()
    jobs = [
        lambda: str(fit().summary(brief=True)),
        lambda: str(compare([fit()])),
        lambda: str(shared.summary(targets="all")),
    ]
    pool = ThreadPoolExecutor(3)
    texts = list(pool.map(lambda job: job(), jobs * 6, timeout=60))
    pool.shutdown()
    assert texts == [job() for job in jobs] * 6


def test_only_a_result_that_does_not_exist_makes_an_attribute_absent(monkeypatch):
    res = model("y ~ 1 + [x ~ z]", panel()).fit(**ROBUST)
    assert not hasattr(res, "overidentification")
    monkeypatch.setattr("weakiv._api.results.endogeneity", lambda _: np.ones(2) @ np.ones(3))
    with pytest.raises(ValueError, match="matmul") as caught:
        hasattr(res, "endogeneity")
    assert caught.traceback[-1].name == "<lambda>"


def test_reported_estimates_have_no_count_of_observations():
    first = np.random.default_rng(0).normal(size=250)
    errors = np.full(250, 0.1)
    res = from_estimates(first / 2, first, std_errors=(errors, errors), correlation=0)
    assert "251" not in repr(res) and "TSLS" not in repr(res) and "IVW" in repr(res)
    for name in ("nobs", "df_resid", "df_model", "rsquared"):
        with pytest.raises(NotAvailableError):
            getattr(res, name)


def test_the_package_needs_no_compression_module():
    script = "import sys; sys.modules['_lzma'] = sys.modules['_bz2'] = None; import weakiv"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_pickled_dask_model_keeps_the_modules_of_its_terms():
    built = model("y ~ 1 + special.expit(c) + [x ~ z]", dd.from_pandas(panel(), 2))
    again = pickle.loads(pickle.dumps(built))
    assert again.fit(**ROBUST).conf_set() == built.fit(**ROBUST).conf_set()
