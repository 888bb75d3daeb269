"""Inference in linear IV regression when instruments may be weak.

The names in ``__all__`` are the public API. Every module is private.
"""

from weakiv._api.compare import compare
from weakiv._api.convert import from_linearmodels
from weakiv._api.from_estimates import from_estimates
from weakiv._api.lp_model import LPIV
from weakiv._api.lp_results import LPIVResults
from weakiv._api.model import WeakIVModel
from weakiv._api.recommendation import Recommendation
from weakiv._api.regression import Regression
from weakiv._api.results import SubvectorARResults
from weakiv._api.sensitivity import Sensitivity
from weakiv._api.stored import read_pickle
from weakiv._api.strength_intervals import strength_intervals
from weakiv._errors import ConvergenceError, NotAvailableError, WeakIVWarning
from weakiv._fit.estimates import Estimates
from weakiv._fit.fit import TwoStep
from weakiv._fit.hypothesis import HypothesisTest
from weakiv._inference.gkm import conditional_critical_value, conditional_pvalue
from weakiv._inference.kronecker_test import KroneckerTest
from weakiv._inference.methods.tf import tf_critical_value
from weakiv._inference.power import rejection_probability
from weakiv._inference.specification import SpecificationTest
from weakiv._post.paths import PathTest
from weakiv._sets import ConfidenceRegion, ConfidenceSet
from weakiv._strength.effective_f import EffectiveF
from weakiv._strength.gir.bias import tsls_bias
from weakiv._strength.gir.size import wald_size_distortion
from weakiv._strength.lewis_mertens import LewisMertens
from weakiv._strength.stock_yogo import stock_yogo_critical_value
from weakiv._version import __version__ as __version__

__all__ = [
    "LPIV",
    "ConfidenceRegion",
    "ConfidenceSet",
    "ConvergenceError",
    "EffectiveF",
    "Estimates",
    "HypothesisTest",
    "KroneckerTest",
    "LPIVResults",
    "LewisMertens",
    "NotAvailableError",
    "PathTest",
    "Recommendation",
    "Regression",
    "Sensitivity",
    "SpecificationTest",
    "SubvectorARResults",
    "TwoStep",
    "WeakIVModel",
    "WeakIVWarning",
    "compare",
    "conditional_critical_value",
    "conditional_pvalue",
    "from_estimates",
    "from_linearmodels",
    "read_pickle",
    "rejection_probability",
    "stock_yogo_critical_value",
    "strength_intervals",
    "tf_critical_value",
    "tsls_bias",
    "wald_size_distortion",
]
