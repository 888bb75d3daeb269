"""linearmodels' own models of a sample."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from weakiv._caveats.record import warn
from weakiv._errors import NotAvailableError
from weakiv._fit.sample_rows import SampleRows
from weakiv._limits import check_design_size
from weakiv._moments.row_transform import RowTransform
from weakiv._post.predictions import unweighted
from weakiv._typing import Array

# The attributes of an IV2SLS model that a WeakIVModel takes from one.
MODEL_ATTRIBUTES = ("dependent", "exog", "endog", "instruments", "weights", "predict")
RESCALE = "weakiv's own results stand. Rescale or centre the variables whose size differs most."
_PURPOSE = "A model or fit of linearmodels (tsls, liml, and attributes such as s2 or exog)"
# Held here and not by the WeakIVModel, so that no pickle or copy of that carries the columns.
_MODELS: WeakKeyDictionary[SampleRows, object] = WeakKeyDictionary()


def model_attribute(rows: SampleRows, name: str) -> object:
    """One of `MODEL_ATTRIBUTES`, from an ``IV2SLS`` model that is built on first use."""
    from linearmodels.iv import IV2SLS

    if rows not in _MODELS:
        variables = variables_of(rows)
        with translating_errors():
            _MODELS[rows] = build_model(IV2SLS, rows, variables, weights_of(rows))
    if rows.sample.effects and name != "weights":
        warn("net-of-effects", f"The model's {name} is net of the absorbed effects.", about=name)
    return getattr(_MODELS[rows], name)


def variables_of(rows: SampleRows) -> tuple[pd.DataFrame, ...]:
    """Dependent, exog, endog and instruments on all input rows, with NaN in dropped ones."""
    data = rows.require_in_memory(_PURPOSE)
    kept = rows.kept_columns
    whole = rows.reduction.decomposition
    check_design_size(data.n_rows, {"the columns for linearmodels": kept.size}, kept.size)
    if data.effects:
        transform: RowTransform = (
            whole.net if whole.is_sparse is None else whole.transform(np.eye(whole.noise.size))
        )
        values = unweighted(rows, transform, _PURPOSE).T
    else:
        values = np.hstack(
            [part.values for part in (data.exog, data.instruments, data.endog, data.dependent)]
        )
    controls, instruments = np.split(np.flatnonzero(kept), [len(rows.sample.controls)])
    parts = (
        (values[:, -1:], data.dependent.names),
        (values[:, controls], rows.sample.controls),
        (values[:, kept.size : -1], data.endog.names),
        (values[:, instruments], rows.sample.instruments),
    )
    return tuple(
        pd.DataFrame(data.on_all_rows(part), data.index, list(names)) for part, names in parts
    )


def weights_of(rows: SampleRows) -> Array | None:
    """The weights on all input rows."""
    data = rows.dataset
    return None if data.weights is None else data.on_all_rows(data.weights, 1.0)


def build_model(
    estimator: Any,
    rows: SampleRows,
    variables: Sequence[pd.DataFrame],
    weights: Array | None,
    **options: Any,
) -> Any:
    """The model, with the formula if linearmodels' ``predict`` would read that as we did."""
    data = rows.dataset
    inputs = [frame if frame.shape[1] else None for frame in variables]
    model = estimator(*inputs, weights=weights, **options)
    names = (*variables[1].columns, *variables[2].columns)
    if data.is_portable and not data.effects and names == data.exog.names + data.endog.names:
        model.formula = data.formula
    return model


@contextmanager
def translating_errors() -> Iterator[None]:
    """Give linearmodels' refusals a remedy, and silence its warnings that say nothing new."""
    from linearmodels.shared.exceptions import MissingValueWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MissingValueWarning)  # already reported
        warnings.simplefilter("ignore", RuntimeWarning)  # its own, unused, LIML kappa
        try:
            yield
        except ValueError as error:
            raise NotAvailableError(
                f"linearmodels refuses these data ({error}). {RESCALE}"
            ) from error
