"""The plain records that reports render."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from weakiv._sets import ConfidenceSet
from weakiv._typing import Array


@dataclass(frozen=True)
class Block:
    """One table of finished cells.

    `align` has an ``l`` or an ``r`` for each column. A table with a `width` of its own is only
    as wide as its columns need; the others fill the page. A rule stands above each row in `breaks`.
    A row in `spans` is the title of a panel, in its first cell. The sentences in `footer` stand
    directly under the table.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str = ""
    width: int | None = None
    breaks: Sequence[int] = ()
    spans: Sequence[int] = ()
    footer: Sequence[str] = ()
    page_width: int = 88

    def stays_with_next(self, row: int) -> bool:
        """Whether a page may not end after this row: a panel's title, or an estimate."""
        has_next = row + 1 < len(self.rows)
        return has_next and (row in self.spans or not self.rows[row + 1][0])


@dataclass(frozen=True)
class Page:
    """A whole report: its title, its tables in order, and the notes under them."""

    title: str
    blocks: Sequence[Block]
    notes: Sequence[str]


@dataclass(frozen=True)
class Curve:
    """A test along a grid of values of one coefficient."""

    label: str
    confidence_set: ConfidenceSet
    stat: Array
    critical_value: Array


@dataclass(frozen=True)
class Profile:
    """One or several tests of a coefficient, with the estimates to mark."""

    name: str
    alpha: float
    grid: Array
    curves: Sequence[Curve]
    estimator: str
    estimate: float
    liml: float
    wald: tuple[float, float]


@dataclass(frozen=True)
class Region:
    """A joint test's margin, negative where it rejects. `axes` span the points of a full mesh."""

    names: Sequence[str]
    label: str
    points: Array
    axes: Sequence[Array] | None
    margin: Array
    tsls: Array
    liml: Array


@dataclass(frozen=True)
class StrengthCurves:
    """Worst cases along a grid of concentrations, by label, and the interval to map."""

    alpha: float
    interval: ConfidenceSet
    grid: Array
    curves: dict[str, Array]


@dataclass(frozen=True)
class SetsByHorizon:
    """One test's sets at one level. `label` is such as "90% AR"."""

    label: str
    sets: Sequence[ConfidenceSet]


@dataclass(frozen=True)
class Responses:
    """One panel of a local projection. `layers` run from the widest to the narrowest.

    `wald` has two ends for each horizon. They set the scale, and are drawn if they have a label.
    `advised` holds the recommended sets at `advised_horizons`, where they are not the layers'.
    `is_fixed` marks the responses that hold by construction, `is_rejected` the
    horizons at which the overidentifying restrictions are rejected, and `extensions` names the
    parts of its sets that are weakiv's own.
    """

    title: str
    label: str
    horizons: Array
    estimator: str
    estimate: Array
    wald: Array
    wald_label: str
    layers: Sequence[SetsByHorizon]
    advised: SetsByHorizon
    advised_horizons: Sequence[int]
    is_fixed: Array
    is_rejected: Array
    extensions: Sequence[str]

    def times(self, factor: float) -> Responses:
        def scaled(accepted: ConfidenceSet) -> ConfidenceSet:
            pieces = ((factor * low, factor * high) for low, high in accepted.intervals)
            return ConfidenceSet((min(piece), max(piece)) for piece in pieces)

        return replace(
            self,
            label=self.label if factor == 1 else f"{self.label}, times {factor:g}",
            estimate=factor * self.estimate,
            wald=factor * self.wald[:, :: 1 if factor > 0 else -1],
            layers=[replace(one, sets=list(map(scaled, one.sets))) for one in self.layers],
            advised=replace(self.advised, sets=list(map(scaled, self.advised.sets))),
        )


@dataclass(frozen=True)
class DirectEffectRegion:
    """A test's margin, `betas` by `deltas`, which is negative where it rejects."""

    target: str
    instrument: str
    alpha: float
    beta0: float
    deltas: Array
    betas: Array
    margin: Array
    union: ConfidenceSet


@dataclass(frozen=True)
class BinnedScatter:
    """The means of bins, and the slope of the line through the origin."""

    title: str
    x_label: str
    y_label: str
    x: Array
    y: Array
    slope: float


@dataclass(frozen=True)
class EstimateLine:
    """An estimate with its set, whose `kind` is "robust", "recommended" or "wald".

    `wald` is the conventional interval beside a robust set, and `coverage` is such as "95%".
    Lines of one `coefficient` share a panel. Tables of 0.4.0 stored only the first four fields.
    """

    label: str
    estimate: float
    accepted: ConfidenceSet | None
    kind: str
    coefficient: str = ""
    wald: tuple[float, float] | None = None
    coverage: str = ""
    extensions: tuple[str, ...] = ()
