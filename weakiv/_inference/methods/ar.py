"""The Anderson-Rubin test. Its statistics are in `_inference/anderson_rubin`."""

from __future__ import annotations

from typing import ClassVar

from weakiv._inference.anderson_rubin.bootstrap import robust_anderson_rubin
from weakiv._inference.anderson_rubin.homoskedastic import AndersonRubin
from weakiv._inference.anderson_rubin.kronecker import KroneckerAndersonRubin
from weakiv._inference.methods.base import PencilMethod


class ARMethod(PencilMethod):
    """The test that the instruments are uncorrelated with the residual under the null."""

    name = "ar"
    label = "AR"
    title = "Anderson-Rubin"
    procedures: ClassVar = {
        "homoskedastic": AndersonRubin,
        "kronecker": KroneckerAndersonRubin,
        "robust": robust_anderson_rubin,
    }
    bootstraps = True
    uses_critical_values = True
    closed_form = True
