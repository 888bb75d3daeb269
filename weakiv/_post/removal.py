"""A copy of a fit that holds no row of the data. The model and its other fits keep theirs.

Single numbers and texts stay, and so do the attributes that a class lists in `stays`. Whatever else
it holds is dropped, so that a new array cannot leak.
"""

from __future__ import annotations

import copy
from numbers import Number
from typing import Any

import numpy as np

from weakiv._cached import cached_property
from weakiv._covariance.sandwich import Sandwich
from weakiv._fit.fit import Fit
from weakiv._moments.removed import NoRows

_SINGLE_VALUES = (Number, np.generic, str, type(None))
# These hold whatever a covariance or a method takes from the user, which may be a column.
_OPTIONS = ("specific", "method_options", "columns")


def prepare(fit: Fit) -> None:
    """Sum from the rows all that the tests of the endogenous regressors will need."""
    if isinstance(fit.covariance, Sandwich):
        fit.covariance.remembered = np.inf
    fit.covariance.params  # noqa: B018  (it is cached)
    endog = fit.sample.endog
    for names in (fit.targets, endog, *((name,) for name in endog + fit.targets)):
        if fit.has_ar(names):
            targets = fit.tester.positions(names)
            fit.tester.assessed_variants(targets, stays=True)
            fit.covariance.effective_count(targets)
    for twin in fit.twins.values():
        prepare(twin)


def without_rows(fit: Fit) -> Fit:
    return _light_copy(fit, {})


def _light_copy(value: object, copies: dict[int, Any]) -> Any:
    """`copies` holds those already made, by the original's id, as in ``deepcopy``."""
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, dict):
        copies[id(value)] = {key: _light_copy(item, copies) for key, item in value.items()}
        return copies[id(value)]
    kind = type(value)
    if "stays" not in dir(kind):
        return copy.deepcopy(value, copies)
    stays = {name for parent in kind.__mro__ for name in vars(parent).get("stays", ())}
    light = copies[id(value)] = object.__new__(kind)
    for name, part in vars(value).items():
        if name in _OPTIONS:
            vars(light)[name] = {
                key: option if _holds_no_row(option) else NoRows() for key, option in part.items()
            }
        elif name in stays or isinstance(part, _SINGLE_VALUES):
            vars(light)[name] = _light_copy(part, copies)
        elif not isinstance(getattr(kind, name, None), cached_property):
            vars(light)[name] = NoRows()
    return light


def _holds_no_row(option: object) -> bool:
    """Whether it is one value, or the names of two columns."""
    if isinstance(option, (list, tuple)) and len(option) <= 2:
        return all(isinstance(item, str) for item in option)
    return isinstance(option, _SINGLE_VALUES)
