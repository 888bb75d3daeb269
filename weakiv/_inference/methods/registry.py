"""The methods by name, and the options of `fit` that belong to them."""

from __future__ import annotations

from collections.abc import Mapping

from weakiv._covariance.base import AUTO
from weakiv._errors import unknown_name
from weakiv._inference.methods.ar import ARMethod
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.clr import CLRMethod
from weakiv._inference.methods.jackknife import JackknifeMethod
from weakiv._inference.methods.kj import KJMethod
from weakiv._inference.methods.late import LATEMethod
from weakiv._inference.methods.lc import LCMethod
from weakiv._inference.methods.lm import LMMethod
from weakiv._inference.methods.tf import TFMethod

AR = ARMethod()
CLR = CLRMethod()
JACKKNIFE = JackknifeMethod()
LATE = LATEMethod()
TF = TFMethod()
METHODS: list[Method] = [
    AR,
    CLR,
    LMMethod(),
    KJMethod(),
    LCMethod(),
    JACKKNIFE,
    LATE,
    TF,
]


def find_method(name: object, option: str = "method") -> Method:
    """The method of this name. `option` is what the error calls the argument."""
    for method in METHODS:
        if isinstance(name, str) and name == method.name:
            return method
    raise unknown_name(option, name, [*(method.name for method in METHODS), AUTO])


def method_option_names() -> list[str]:
    return [option.name for method in METHODS for option in method.options]


def read_method_options(arguments: Mapping[str, object]) -> dict[str, object]:
    """Those of the arguments of `fit` that belong to a method, checked."""
    return {
        option.name: option.check(option.name, arguments[option.name])
        for method in METHODS
        for option in method.options
        if option.name in arguments
    }
