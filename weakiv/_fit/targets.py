"""The coefficients under test, and their values under the null."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from weakiv._errors import NotAvailableError, check_finite, quote_names, unknown_name
from weakiv._moments.reduced_form import Targets
from weakiv._moments.sample import Sample
from weakiv._numerics.arrays import unit_rows
from weakiv._typing import Array

Names = tuple[str, ...]


def read_target(target: Any, sample: Sample) -> Names:
    """The user's target or targets, as checked text."""
    several = isinstance(target, (list, tuple, pd.Index, np.ndarray))
    names = tuple(
        str(n) if isinstance(n, (int, np.integer)) else n for n in (target if several else [target])
    )
    for name in names:
        if not isinstance(name, str):
            raise unknown_name("target", name, sample.names)
    targets = resolve_targets(names, sample)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"target must name one or more coefficients, each once; got {target!r}.")
    if len(names) > 1 and any(isinstance(one, tuple) for one in targets):
        weights = unit_rows(sample.reduced_form.restrictions(targets))
        if np.linalg.matrix_rank(weights) < len(names):
            raise ValueError(
                f"Some of the targets {quote_names(names)} follow from the others. Drop those."
            )
    return tuple(map(str, names))


def resolve_targets(names: Sequence[str], sample: Sample) -> Targets:
    """A coefficient's name stands for itself. Any other text is a linear combination."""
    return tuple(
        sample.names.index(name)
        if name in sample.names and name not in sample.unidentified
        else _combination(name, sample)
        for name in names
    )


def _combination(text: str, sample: Sample) -> tuple[float, ...]:
    """The weights on all coefficients, read as statsmodels' ``t_test`` reads them."""
    import patsy

    _require_identified(text, sample)
    known = list(dict.fromkeys([*sample.names, *sample.unidentified]))
    if not re.search(r"[-+*/=,]", text):
        raise unknown_name("target", text, sample.names)
    try:
        constraint = patsy.DesignInfo(known).linear_constraint(text)
    except (patsy.PatsyError, ValueError, ZeroDivisionError) as error:
        reason = getattr(error, "message", str(error))
        raise ValueError(
            f"Unknown target {text!r}: it is no coefficient, and cannot be read as a linear "
            f"combination ({reason}). Write sums and multiples, as in 'a - 2*b', of: "
            f"{quote_names(sample.names)}."
        ) from None
    if len(constraint.coefs) > 1:
        raise ValueError(f"The target {text!r} holds several combinations. Pass them as a list.")
    if constraint.constants.any():
        raise ValueError(f"The target {text!r} has a constant term. Pass that as beta0 instead.")
    weights = constraint.coefs[0]
    if not (weights.any() and np.isfinite(weights).all()):
        raise ValueError(f"The weights of the target {text!r} must be finite, and not all zero.")
    for name in compress(known, weights):
        _require_identified(name, sample)
    return tuple(weights[: len(sample.names)].tolist())


def _require_identified(name: str, sample: Sample) -> None:
    if name in sample.unidentified:
        raise NotAvailableError(
            f"The target {name!r} is not identified: {sample.unidentified[name]}. Remove the "
            "redundant columns, or choose another target."
        )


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
