"""The coefficients under test, and their values under the null."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from weakiv._errors import NotAvailableError, check_finite, quote_names, unknown_name
from weakiv._fit.sample import Sample
from weakiv._typing import Array

Names = tuple[str, ...]


def read_target(target: Any, sample: Sample) -> Names:
    several = isinstance(target, (list, tuple, pd.Index, np.ndarray))
    names = tuple(
        str(n) if isinstance(n, (int, np.integer)) else n for n in (target if several else [target])
    )
    for name in names:
        if not isinstance(name, str) or not (name in sample.names or name in sample.unidentified):
            raise unknown_name("target", name, sample.names)
        if name in sample.unidentified:
            raise NotAvailableError(
                f"The target {name!r} is not identified: {sample.unidentified[name]}. Remove "
                "the redundant columns, or choose another target."
            )
    if not names or len(set(names)) < len(names):
        raise ValueError(f"target must name one or more coefficients, each once; got {target!r}.")
    return tuple(map(str, names))


def read_beta0(beta0: Any, names: Names) -> Array:
    if isinstance(beta0, float) and math.isfinite(beta0):
        return np.array([beta0 + 0.0] * len(names))
    if isinstance(beta0, pd.Series) and not pd.api.types.is_integer_dtype(beta0.index):
        beta0 = beta0.to_dict()
    if isinstance(beta0, Mapping):
        beta0 = {str(name): value for name, value in beta0.items()}
        if not set(names) <= set(beta0):
            raise ValueError(f"beta0 needs a value for each target: {quote_names(names)}.")
        beta0 = [beta0[name] for name in names]
    values = check_finite("beta0", beta0)
    if values.ndim and values.shape != (len(names),):
        raise ValueError(
            f"beta0 must be one number, or one for each of the {len(names)} target(s) "
            f"{quote_names(names)}; got {values.size}. For many values, use profile(grid)."
        )
    return values + np.zeros(len(names))
