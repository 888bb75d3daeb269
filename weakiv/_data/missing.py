"""Which rows a model can use, and what the user is told of the others."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from weakiv._caveats.record import warn
from weakiv._caveats.words import plural
from weakiv._data.labels import Labels
from weakiv._errors import quote_names
from weakiv._typing import Array

Faults = dict[str, tuple[int, int, float]]


@dataclass
class Audit:
    """Counts over some rows. Those of consecutive sets of rows add.

    Attributes
    ----------
    infinite, bad_weights
        For each column or fault, the number of such values, and the first one's position and value.
    """

    n_rows: int
    n_kept: int = 0
    nobs: int = 0
    missing: Counter[str] = field(default_factory=Counter)
    weightless: Counter[str] = field(default_factory=Counter)
    infinite: Faults = field(default_factory=dict)
    bad_weights: Faults = field(default_factory=dict)

    def __add__(self, later: Audit) -> Audit:
        def join(first: Faults, second: Faults) -> Faults:
            joined = dict(first)
            for name, (count, place, value) in second.items():
                before, earliest, value = first.get(name, (0, self.n_rows + place, value))
                joined[name] = before + count, earliest, value
            return joined

        return Audit(
            n_rows=self.n_rows + later.n_rows,
            n_kept=self.n_kept + later.n_kept,
            nobs=self.nobs + later.nobs,
            missing=self.missing + later.missing,
            weightless=self.weightless + later.weightless,
            infinite=join(self.infinite, later.infinite),
            bad_weights=join(self.bad_weights, later.bad_weights),
        )

    @property
    def is_sound(self) -> bool:
        return not (self.infinite or self.bad_weights)

    def refuse_faults(self) -> None:
        for name, (count, first, _) in self.infinite.items():
            raise ValueError(
                f"Column {name!r} has {plural(count, 'infinite value')}, the first at "
                f"position {first}; a log of zero is a common cause. Drop those rows, or set the "
                "values to NaN."
            )
        for fault, (count, first, value) in self.bad_weights.items():
            raise ValueError(
                f"{fault}: {count} of them, the first at position {first} ({value:.15g}). "
                "Correct or drop those rows."
            )

    def report(self) -> None:
        """Refuse what cannot be used, and warn of the rows that are dropped."""
        self.refuse_faults()
        weightless = self.weightless.total()
        if self.missing:
            where = ", ".join(f"{name!r} ({n:,})" for name, n in list(self.missing.items())[:12])
            if not self.n_kept + weightless:
                raise ValueError(
                    f"No rows remain: every row has a missing value, in {where}. Check those "
                    "columns."
                )
            lost = self.n_rows - self.n_kept - weightless
            warn(
                "missing-rows",
                f"Dropped {lost:,} of {self.n_rows:,} rows with missing values, in {where}.",
                about=quote_names(self.missing),
            )
        for name in self.weightless:
            if not self.n_kept:
                raise ValueError(
                    f"No rows remain: every weight in {name!r} is zero. Check that column."
                )
            warn(
                "zero-weights",
                f"Dropped {weightless:,} of {self.n_rows:,} rows whose weight in {name!r} is zero.",
                about=name,
            )


class Screen:
    """Collects the audit of one set of rows, variable by variable."""

    def __init__(self, n_rows: int) -> None:
        self.audit = Audit(n_rows=n_rows, n_kept=n_rows, nobs=n_rows)
        self.kept: Array | None = None

    def drop(self, name: str, rows: Array) -> None:
        if rows.any():
            self.audit.missing[name] = max(self.audit.missing[name], int(rows.sum()))
            self._remove(rows)

    def _remove(self, rows: Array) -> None:
        self.kept = ~rows if self.kept is None else self.kept & ~rows
        self.audit.n_kept = self.audit.nobs = int(self.kept.sum())

    def labels(self, labels: Labels) -> None:
        if labels.codes.min(initial=0) < 0:
            self.drop(labels.name, labels.codes < 0)

    def numbers(self, names: tuple[str, ...], values: Array) -> None:
        """`names` has one entry for each column, or one for all."""
        if values.dtype.kind != "f" or is_finite(values):
            return
        for j in np.flatnonzero(~np.isfinite(np.einsum("ij->j", values))):
            name = names[min(int(j), len(names) - 1)]
            column = values[:, j]
            _note(self.audit.infinite, name, np.isinf(column), column)
            self.drop(name, np.isnan(column))

    def weights(self, name: str, values: Array, frequency: bool) -> None:
        """To be called last, since only the weights of complete rows matter."""
        self.numbers((name,), values[:, None])
        used = True if self.kept is None else self.kept
        faults = self.audit.bad_weights
        _note(
            faults,
            f"The weights must be positive, but some in {name!r} are negative",
            used & (values < 0),
            values,
        )
        if frequency:
            fractional = used & (values != np.floor(values))
            fault = f"Frequency weights must be whole numbers, unlike some in {name!r}"
            _note(faults, fault, fractional, values)
        if (zero := used & (values == 0)).any():
            self.audit.weightless[name] = int(zero.sum())
            self._remove(zero)
        if frequency and self.audit.is_sound:
            self.audit.nobs = int(values.sum(where=True if self.kept is None else self.kept))


def is_finite(values: Array) -> bool:
    """True only if every value is finite. One product clears them all, and needs no mask."""
    if values.dtype == np.float64 and values.flags.forc:
        flat = values.ravel("K")
        return math.isfinite(np.vdot(flat, flat))
    return math.isfinite(np.einsum("ij->", values))


def _note(record: Faults, name: str, rows: Array, values: Array) -> None:
    if rows.any():
        record[name] = int(rows.sum()), int(rows.argmax()), float(values[rows.argmax()])
