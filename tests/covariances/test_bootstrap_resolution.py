"""A bootstrap gives no p-value finer than its distinct draws, and flags a level beyond them."""

import numpy as np
import pandas as pd
import pytest
from designs import panel
from studies import ROBUST, by

from weakiv import LPIV, WeakIVModel, WeakIVWarning


def bootstrapped(**options):
    built = WeakIVModel.from_formula("y ~ 1 + c + [x ~ z]", panel())
    return built.fit(small_sample="bootstrap", **options)


@pytest.mark.parametrize(
    ("options", "distinct"),
    [(by("g"), 128), (by("g") | {"draws": 199}, 128), (ROBUST | {"draws": 499}, 499)],
)
def test_the_least_p_value(options, distinct):
    res = bootstrapped(**options)
    assert res.profile(np.linspace(-3, 0, 31)).pval.min() == 1 / distinct
    assert res.conf_set(alpha=0.05).is_bounded
    with pytest.warns(WeakIVWarning, match=f"only {distinct} distinct draws"):
        assert res.conf_set(alpha=1 / distinct).intervals == ((-np.inf, np.inf),)


def test_five_clusters_cannot_reject_at_five_percent():
    with pytest.warns(WeakIVWarning, match="least p-value is 0.062.*level 0.05 cannot reject"):
        res = bootstrapped(**by(np.arange(400) // 80))
    assert not res.ar.reject and res.ar.critical_value == np.inf
    assert "cannot reject" in " ".join(str(res.summary()).split())


def test_a_path_is_not_rejected_at_a_level_out_of_reach():
    unit, t = np.divmod(np.arange(480), 60)
    z, e, v = np.random.default_rng(2).normal(size=(3, 480))
    rows = pd.DataFrame({"unit": unit, "t": t, "z": z, "x": z + v, "y": e})
    built = LPIV(rows, "y", "x", "z", panel=("unit", "t"))
    for call in ("band", "test_path"):
        lp = built.fit(cov_type="clustered", small_sample="bootstrap")
        with pytest.warns(WeakIVWarning, match="128 distinct draws.*level 0.0024") as caught:
            found = getattr(lp, call)()
        assert len(caught) == 1
    assert (found.pval, found.reject) == (21 / 128, False)
