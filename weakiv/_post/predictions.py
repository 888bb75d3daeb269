"""Results with a value for each row: residuals, fitted values and predictions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from weakiv._caveats.record import warn
from weakiv._data.alignment import columns_by_name, match_labels
from weakiv._data.formula.design import Design, screen_values
from weakiv._data.formula.text import split_formula
from weakiv._data.frames import Table
from weakiv._data.labels import Labels
from weakiv._data.missing import Screen
from weakiv._data.weights_and_effects import read_weights_and_effects
from weakiv._errors import quote_names
from weakiv._fit.sample_rows import SampleRows
from weakiv._moments.row_transform import RowTransform
from weakiv._moments.rows import Levels
from weakiv._moments.sample import Sample
from weakiv._typing import Array

_PURPOSE = "A value for each observation (resids, fitted_values, first_stage)"


def unweighted(rows: SampleRows, transform: RowTransform, purpose: str = _PURPOSE) -> Array:
    return transform.whole(replace(rows.reduction.source.require_in_memory(purpose), weights=None))


def residual_frames(
    rows: SampleRows, outcome: Array, transform: RowTransform
) -> tuple[pd.Series, pd.DataFrame]:
    """The residuals that `transform` shows, and the fitted values, absorbed effects included."""
    errors = unweighted(rows, transform)[0]
    index = rows.dataset.kept_index
    return pd.Series(errors, index, name="residual"), pd.DataFrame(
        {"fitted_values": outcome - errors}, index
    )


def _column_weights(rows: SampleRows) -> Array:
    """The structural residual as a combination of all columns."""
    data = rows.dataset
    params = rows.sample.tsls.params
    controls = len(rows.sample.controls)
    weights = np.concatenate([np.zeros(rows.kept_columns.size), -params[controls:], [1.0]])
    weights[np.flatnonzero(rows.kept_columns[: len(data.exog)])] = -params[:controls]
    return weights


def _residual_transform(rows: SampleRows) -> RowTransform:
    return rows.reduction.decomposition.transform(_column_weights(rows)[:, None])


def level_coefficients(rows: SampleRows) -> Array:
    """What the absorbed effects add to the fitted values, for each column of their layout."""
    transform = _residual_transform(rows)
    assert transform.table is not None and transform.matrix is not None
    coefficients = transform.table @ transform.matrix[0]
    if transform.dummy_table is not None:
        coefficients += transform.dummy_table[:, 0]
    return coefficients


def in_sample(rows: SampleRows) -> tuple[pd.Series, pd.DataFrame]:
    return residual_frames(
        rows, rows.require_in_memory(_PURPOSE).dependent.values[:, 0], _residual_transform(rows)
    )


def regressors_by_name(sample: Sample, exog: Any, endog: Any) -> tuple[Any, Any]:
    """The arguments of ``predict``, with any labelled columns in the order of the coefficients."""
    given = [one for one in (exog, endog) if one is not None]
    if not all(isinstance(one, (pd.DataFrame, pd.Series)) for one in given):
        return _block_by_name(exog, sample.controls), _block_by_name(endog, sample.endog)
    frames = [pd.DataFrame(one) for one in given]
    if len({len(frame) for frame in frames}) > 1:
        raise ValueError("exog and endog must have the same number of rows.")
    index = frames[0].index
    places = match_labels(index, frames[-1].index, "endog", "Give it the index of exog.")
    if places is not None:
        frames[-1] = frames[-1].iloc[places]
    joined = pd.concat([frame.set_axis(index) for frame in frames], axis=1)
    return _block_by_name(joined, sample.names), None


def _block_by_name(block: Any, names: Sequence[str]) -> Any:
    if not isinstance(block, pd.DataFrame):
        return block
    remedy = "To predict from the variables of a formula, pass the frame as data=."
    return columns_by_name(block, names, "predict's exog and endog", remedy)


def out_of_sample(
    rows: SampleRows, design: Design | None, data: object, scope: Mapping[str, object]
) -> pd.DataFrame:
    """The fit's levels and transforms, on other rows. What cannot be predicted is NaN."""
    table = Table(data)
    formula = rows.dataset.formula
    if formula is None:
        raise ValueError("data= needs a model from a formula. Pass exog and endog instead.")
    design = design or Design(split_formula(formula), "formulaic", table.names, scope)
    if None in design.effects:
        raise ValueError(
            "predict(data=...) needs absorb to name columns; it was given their values."
        )
    transform_state = design.transform_state.copy()
    names = dict.fromkeys(
        name for role in ("exog", "endog") for term in design.terms[role] for name in term
    )
    values = design.evaluate(table, names, transform_state)[0]
    if not design.products:  # a fit of linearmodels, whose rows were never seen
        design = design.relearnt(values, rows.dataset.exog.names + rows.sample.endog)
        design.keep_excerpts(table, values)
        if any(vars(transform_state).values()):
            warn(
                "transforms-relearnt",
                "A fit from linearmodels does not hold what its transforms learnt, so they were "
                "learnt again on these rows.",
                "Use WeakIVModel.from_formula to keep it.",
            )
    screen = screen_values(values, len(table))
    screen.audit.refuse_faults()
    for name, evaluated in values.items():
        if (
            isinstance(evaluated.data, Labels)
            and (levels := design.factor_types[name].levels) is not None
        ):
            _known(evaluated.data, levels, screen)
        if (
            len(table) != rows.sample.n_rows + rows.sample.n_dropped
            and not design.panel
            and not design.is_rowwise(name)
        ):
            warn(
                "term-uses-other-rows",
                f"The term {name!r} depends on other rows than its own, and was computed from the "
                "new rows alone.",
                about=name,
            )
    shares = _effect_shares(rows, design, table, screen)
    weights = _column_weights(rows)
    split = len(rows.dataset.exog)
    slopes = {"exog": -weights[:split], "endog": -weights[rows.kept_columns.size : -1]}
    kept = slice(None) if screen.kept is None else screen.kept
    fitted = np.full(len(table), np.nan)
    fitted[kept] = shares[kept]
    for role, coefficients in slopes.items():
        fitted[kept] += design.build(role, values, screen.kept, screen.audit.n_kept).times(
            coefficients
        )
    return pd.DataFrame({"predictions": fitted}, table.index)


def _known(labels: Labels, levels: pd.Index, screen: Screen) -> Array:
    """Codes among the fit's levels. Rows with any other label are dropped."""
    codes = labels.among(levels).codes
    unseen = np.unique(labels.codes[(codes < 0) & (labels.codes >= 0)])
    if unseen.size:
        warn(
            "unknown-level",
            f"The fit has no level {quote_names(labels.levels[unseen].tolist(), 5)} of "
            f"{labels.name!r}, so those rows have no prediction.",
            about=labels.name,
        )
    screen.drop(labels.name, codes < 0)
    return codes


def _effect_shares(rows: SampleRows, design: Design, table: Table, screen: Screen) -> Array:
    total = np.zeros(len(table))
    absorption = rows.reduction.absorption
    if absorption is None:
        return total
    coefficients = level_coefficients(rows)
    effects = read_weights_and_effects(None, False, design.effects, table, len(table)).effects
    levels = [
        Levels(
            codes=_known(effect.labels, fitted.labels.levels, screen), count=0, values=effect.values
        )
        for effect, fitted in zip(effects, rows.dataset.effects, strict=True)
    ]
    for j, effect in enumerate(levels):
        values = 1.0 if effect.values is None else absorption.layout.slope_values(levels, j)
        total += coefficients[absorption.layout.edges[j] + effect.codes] * values
    return total
