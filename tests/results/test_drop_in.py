"""The conventional figures, against linearmodels' IV2SLS."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from designs import assert_same_inference, draw
from linearmodels.iv import IV2SLS, IVGMM, IVLIML
from linearmodels.iv.results import IVResults

from weakiv import WeakIVModel, from_linearmodels

FORMULA = "y ~ 1 + c1 + C(g) + [x1 ~ z1 + z2 + z3]"


@pytest.fixture(scope="module")
def frame():
    rows = np.arange(300)
    return draw(0, n=300, m=1).frame().assign(g=rows % 3, w=1 + rows / 99, firm=rows // 4)


@pytest.mark.filterwarnings("ignore:.*ignores this fit")
def test_every_public_attribute_of_iv2sls_is_there(frame):
    ours = WeakIVModel.from_formula(FORMULA, frame).fit(cov_type="robust")
    theirs = IV2SLS.from_formula(FORMULA, frame).fit()
    assert isinstance(ours.tsls, IVResults)
    assert not [name for name in dir(theirs) if name[0] != "_" and not hasattr(ours, name)]
    for name in ("rsquared", "df_model", "df_resid", "resids", "s2"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name))
    assert ours.anderson_rubin.stat == pytest.approx(theirs.anderson_rubin.stat)
    pd.testing.assert_frame_equal(ours.first_stage.diagnostics, theirs.first_stage.diagnostics)
    pd.testing.assert_frame_equal(ours.predict(data=frame[:9]), theirs.predict(data=frame[:9]))
    np.testing.assert_allclose(ours.liml.params, IVLIML.from_formula(FORMULA, frame).fit().params)
    with pytest.raises(AttributeError, match="parms"):
        _ = ours.parms


def test_statsmodels_names_and_conf_int():
    d = draw(0)
    res, theirs = d.model().fit(), IV2SLS(*d.arrays).fit(cov_type="unadjusted")
    pd.testing.assert_series_equal(res.bse, theirs.std_errors)
    pd.testing.assert_series_equal(res.tvalues, theirs.tstats)
    pd.testing.assert_frame_equal(res.conf_int(), theirs.conf_int())
    for found in (
        res.conf_int(0.9),
        res.conf_int(0.1),
        res.conf_int(level=0.9),
        res.conf_int(alpha=0.1),
    ):
        pd.testing.assert_frame_equal(found, theirs.conf_int(0.9))
    with pytest.raises(ValueError, match="not both"):
        res.conf_int(level=0.9, alpha=0.1)


@pytest.mark.filterwarnings(
    "ignore::linearmodels.shared.exceptions.MissingValueWarning", "ignore:Dropped 2|The fit was"
)
@pytest.mark.parametrize("estimator", [IV2SLS, IVLIML, IVGMM])
@pytest.mark.parametrize("cov_type", ["unadjusted", "robust", "clustered", "kernel"])
def test_from_linearmodels_keeps_covariance_weights_and_sample(frame, estimator, cov_type):
    data = frame.assign(y=frame.y.where(frame.index > 1))
    extra = {
        "clustered": {"clusters": data.firm[2:]},
        "kernel": {"kernel": "parzen", "bandwidth": 4},
    }
    options = {"cov_type": cov_type, "debiased": True, **extra.get(cov_type, {})}
    fitted = estimator.from_formula(FORMULA, data, weights=data.w).fit(**options)
    res = from_linearmodels(fitted, "x1", 0.3, alpha=0.1)
    model = WeakIVModel.from_formula(FORMULA, data, weights="w")
    assert_same_inference(res, model.fit("x1", 0.3, alpha=0.1, **options))
    assert (res.cov_type, res.nobs, res.n_dropped) == (cov_type, 298, 2)
    assert res.resids.index.equals(fitted.resids.index)
    assert from_linearmodels(fitted, cov_type="kronecker").cov_type == "kronecker"


def test_from_linearmodels_takes_arrays_and_refuses_other_objects():
    d = draw(0)
    res = from_linearmodels(IV2SLS(d.y, None, d.Y, d.Z).fit())
    assert_same_inference(res, WeakIVModel(d.y, None, d.Y, d.Z).fit(cov_type="robust"))
    with pytest.raises(TypeError, match="got IV2SLS"):
        from_linearmodels(IV2SLS(*d.arrays))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))]
)
@pytest.mark.parametrize("options", [{}, {"cov_type": "clustered", "clusters": "firm"}])
@pytest.mark.filterwarnings("ignore:sargan ignores")
def test_results_survive_pickling_and_copying(frame, clone, options):
    def local(values):
        return values**2

    res = WeakIVModel.from_formula("y ~ 1 + local(c1) + [x1 ~ z1 + z2]", frame).fit(**options)
    text, sargan = str(res.summary()), res.sargan.stat
    twin = clone(res)
    assert (str(twin.summary), twin.sargan.stat) == (text, sargan)
    assert twin.conf_set(alpha=0.2) == res.conf_set(alpha=0.2)


def test_linearmodels_refusal_names_the_remedy():
    d = draw(0)
    res = WeakIVModel(d.y, d.X * [1, 1e9, 1e-9], d.Y, d.Z).fit()
    assert_same_inference(res, d.model().fit())
    with pytest.raises(ValueError, match="Rescale"):
        _ = res.sargan
