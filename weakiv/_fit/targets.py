"""The coefficients under test, and their values under the null."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from weakiv._errors import NotAvailableError, check_finite, quote_names, unknown_name
from weakiv._fit.expressions import Fraction, read_expression, respelt
from weakiv._fit.ratios import ratio_at
from weakiv._moments.reduced_form import Targets
from weakiv._moments.sample import Sample
from weakiv._numerics.arrays import invert_upper, positive_qr, unit_rows
from weakiv._typing import Array

Names = tuple[str, ...]

# A weight that moves a combination by under this share of its standard error is dropped.
_NEGLIGIBLE = 1e-8


def read_target(target: Any, sample: Sample) -> Names:
    """The user's target or targets, as checked text."""
    several = isinstance(target, (list, tuple, pd.Index, np.ndarray))
    names = tuple(
        str(n) if isinstance(n, (int, np.integer)) else n for n in (target if several else [target])
    )
    for name in names:
        if not isinstance(name, str):
            raise unknown_name("target", name, sample.names)
    names = tuple(respelt(name, sample.names) for name in names)
    targets = resolve_targets(names, sample)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"target must name one or more coefficients, each once; got {target!r}.")
    if len(names) > 1 and not set(names) <= set(sample.names):
        weights = unit_rows(sample.reduced_form.restrictions(targets))
        if np.linalg.matrix_rank(weights) < len(names):
            raise ValueError(
                f"Some of the targets {quote_names(names)} follow from the others. Drop those."
            )
    return tuple(map(str, names))


def resolve_targets(names: Sequence[str], sample: Sample) -> Targets:
    """A coefficient or a combination for each name. A ratio stands as its gradient at TSLS."""

    def resolve(name: str) -> int | tuple[float, ...]:
        if name in sample.names and name not in sample.unidentified:
            return sample.names.index(name)
        fraction = _fraction(name, sample)
        if fraction.is_linear:
            return combination(fraction.numerator[:-1], sample)
        return combination(ratio_at(fraction, sample.tsls.params)[1], sample)

    return tuple(map(resolve, names))


def ratio_of(name: str, sample: Sample) -> Fraction | None:
    if "/" not in name or name in sample.names:
        return None
    fraction = _fraction(name, sample)
    return None if fraction.is_linear else fraction


def combination(weights: Array, sample: Sample, keeps_all: bool = False) -> int | tuple[float, ...]:
    """The weights, less any so small that the model rewritten for them would be singular.

    With `keeps_all` those are raised instead, since dropping a control's can change the test's
    degrees of freedom, and a ratio's set would then end where rounding does.
    """
    regressors = sample.reduced_form.regressors
    sizes = np.abs(weights) / np.linalg.norm(regressors, axis=0)
    negligible = (sizes > 0) & (sizes < _NEGLIGIBLE * sizes.max())
    if negligible.any():  # a column may be long only because its mean is large
        errors = np.linalg.norm(invert_upper(positive_qr(regressors)[1]), axis=1)
        sizes = np.abs(weights) * errors
        least = _NEGLIGIBLE * sizes.max()
        substitutes = keeps_all * np.sign(weights) * least / errors
        weights = np.where(negligible & (sizes < least), substitutes, weights)
    if np.count_nonzero(weights) == 1 and weights.sum() == 1:
        return int(weights.argmax())
    return tuple(weights.tolist())


def _fraction(text: str, sample: Sample) -> Fraction:
    _require_identified(text, sample)
    known = list(dict.fromkeys([*sample.names, *sample.unidentified]))
    fraction = read_expression(text, known)
    parts = np.array([fraction.numerator, fraction.denominator])
    for name in compress(known, np.abs(parts).sum(axis=0)):
        _require_identified(name, sample)
    return Fraction(*parts[:, [*range(len(sample.names)), -1]])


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
        beta0 = {respelt(str(name), names): value for name, value in beta0.items()}
        if not set(names) <= set(beta0):
            raise ValueError(f"beta0 needs a value for each target: {quote_names(names)}.")
        beta0 = [beta0[name] for name in names]
    values = check_finite("beta0", beta0)
    if values.ndim and values.shape != (len(names),):
        raise ValueError(
            f"beta0 must be one number, or one for each target in "
            f"{quote_names(names)}; got {values.size}. For many values, use profile(grid)."
        )
    return values + np.zeros(len(names))
