"""Inference in linear IV regression when instruments may be weak.

The names in ``__all__`` are the public API. Every module is private.
"""

from weakiv._errors import ConvergenceError, WeakIVWarning
from weakiv._inference.conditional import conditional_critical_value, conditional_pvalue
from weakiv._inference.kpst import KroneckerTest
from weakiv._inference.power import rejection_probability
from weakiv._inference.specification import SpecificationTest
from weakiv._inference.tf import tf_critical_value
from weakiv._lp.model import LPIV
from weakiv._lp.results import LPIVResults
from weakiv._model.convert import from_linearmodels
from weakiv._model.model import WeakIVModel
from weakiv._results.compare import compare
from weakiv._results.estimates import Estimates
from weakiv._results.fit import TwoStep
from weakiv._results.results import SubvectorARResults
from weakiv._sets import ConfidenceRegion, ConfidenceSet
from weakiv._strength.bias import tsls_bias
from weakiv._strength.effective_f import EffectiveF
from weakiv._strength.lewis_mertens import LewisMertens
from weakiv._strength.size import wald_size_distortion
from weakiv._strength.stock_yogo import stock_yogo_critical_value
from weakiv._testing.hypothesis import HypothesisTest

__version__ = "0.2.0"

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
    "SpecificationTest",
    "SubvectorARResults",
    "TwoStep",
    "WeakIVModel",
    "WeakIVWarning",
    "compare",
    "conditional_critical_value",
    "conditional_pvalue",
    "from_linearmodels",
    "rejection_probability",
    "stock_yogo_critical_value",
    "tf_critical_value",
    "tsls_bias",
    "wald_size_distortion",
]
