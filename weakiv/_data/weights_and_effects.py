"""Weights and absorbed effects."""

from __future__ import annotations

import re
from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from weakiv._data.arguments import ArgumentColumn, is_name, read_argument, split_argument
from weakiv._data.dataset import Effect
from weakiv._data.frames import Table, check_length
from weakiv._data.labels import Labels, encode, interact
from weakiv._data.missing import Screen
from weakiv._data.text_numbers import require_numbers
from weakiv._errors import check_choice
from weakiv._typing import Array

_NAME = r"`[^`]*`|[^`^,\[\]]+"
_EFFECT = re.compile(r"((?:`[^`]*`|[^`\[\]])+)(?:\[((?:`[^`]*`|[^`\[\]])+)\])?\s*")


@dataclass(frozen=True)
class NamedEffect:
    """``a``, ``a^b`` or ``a[t]``: the columns of its groups and of its slopes."""

    groups: tuple[str, ...]
    slopes: tuple[str, ...] = ()

    @classmethod
    def read(cls, text: str, known: Container[str]) -> NamedEffect:
        match = _EFFECT.fullmatch(text)
        if text in known or not match:
            return cls((text,))
        parts = (re.findall(_NAME, part or "") for part in match.groups())
        return cls(
            *(tuple(name.strip().strip("`") for name in part if name.strip()) for part in parts)
        )


@dataclass(frozen=True)
class WeightsAndEffects:
    """Weights and effects on all input rows, and the row labels that came with them."""

    weights: Array | None
    weight_name: str
    frequency: bool
    effects: tuple[Effect, ...]
    indexes: dict[str, pd.Index | None]

    def screen(self, screen: Screen) -> None:
        for effect in self.effects:
            if effect.values is None:
                screen.labels(effect.labels)
            else:
                screen.numbers((effect.name,), effect.values[:, None])
        if self.weights is not None:
            screen.weights(self.weight_name, self.weights, self.frequency)

    def on(self, kept: Array | None) -> dict[str, Any]:
        """The dataset's fields."""
        weights = self.weights
        if weights is not None:
            weights = weights.copy() if kept is None else weights[kept]
        effects = tuple(effect.on(kept) for effect in self.effects)
        return {"weights": weights, "frequency": self.frequency, "effects": effects}

    def among(self, rows: Array) -> WeightsAndEffects:
        """A copy for the rows at these positions."""
        return replace(self, indexes={}, **self.on(rows))


def is_frequency(weight_type: object, weights: object) -> bool:
    frequency = check_choice("weight_type", weight_type, ("analytic", "frequency")) == "frequency"
    if frequency and weights is None:
        raise ValueError(
            'weight_type="frequency" needs weights=, the number of copies of each row.'
        )
    return frequency


def list_effects(absorb: object, known: Container[str] | None, n_rows: int) -> list[object]:
    """Each entry of `absorb`, with names read as `NamedEffect`."""
    items = [] if absorb is None else split_argument(absorb, n_rows)
    return [
        NamedEffect.read(str(i), known) if is_name(i) and known is not None else i for i in items
    ]


def read_weights_and_effects(
    weights: object, frequency: bool, effects: list[object], table: Table | None, n_rows: int
) -> WeightsAndEffects:
    numbers = None
    name = ""
    indexes = {}
    if weights is not None:
        columns = read_argument(weights, table, "weights", n_rows)
        if len(columns) != 1:
            raise ValueError(f"weights must be a single column; got {len(columns)}.")
        check_length("weights", len(columns[0].values), n_rows)
        name = columns[0].name
        indexes["weights"] = columns[0].index
        numbers = require_numbers(columns[0].values, name, "weights")
    absorbed: list[Effect] = []
    for item in effects:
        if isinstance(item, NamedEffect) and table is not None:
            _add_named(absorbed, item, table)
            continue
        for column in read_argument([item] if is_name(item) else item, table, "absorb", n_rows):
            absorbed.append(_by_value(column, [effect.name for effect in absorbed], n_rows))
            indexes[f"absorb ({absorbed[-1].name})"] = column.index
    return WeightsAndEffects(
        weights=numbers,
        weight_name=name,
        frequency=frequency,
        effects=tuple(absorbed),
        indexes=indexes,
    )


def _by_value(column: ArgumentColumn, taken: list[str], n_rows: int) -> Effect:
    name = f"{column.name}.{len(taken)}" if column.name in taken else column.name
    check_length(f"absorb ({name})", len(column.values), n_rows)
    return Effect(name, encode(column.values, name))


def _add_named(absorbed: list[Effect], item: NamedEffect, table: Table) -> None:
    """A slope brings its group's effect, as in fixest. Neither is added twice."""
    name = "^".join(item.groups)
    names = [effect.name for effect in absorbed]
    if name not in names:
        parts: list[Labels] = [encode(table.column(one, "absorb"), one) for one in item.groups]
        absorbed.append(Effect(name, interact(parts, name)))
    parent = [*names, name].index(name)
    for slope in item.slopes:
        if f"{name}[{slope}]" not in names:
            values = require_numbers(table.column(slope, "absorb"), slope, "absorb").copy()
            absorbed.append(
                Effect(
                    name=f"{name}[{slope}]",
                    labels=absorbed[parent].labels,
                    values=values,
                    parent=parent,
                )
            )
