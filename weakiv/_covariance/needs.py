"""What a covariance may need to know of each row. `_data/covariance_columns.py` supplies it."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ClusterLabels:
    """One or two columns of labels, named by an option of `fit`. They arrive as `Rows.groups`.

    Each column has codes of its own. To compare one column with the other, see `PairedLabels`.
    """

    option: str = "clusters"


@dataclass(frozen=True)
class PairedLabels:
    """Two columns that draw on one list of labels, as the members of a dyad do.

    They arrive as `Rows.groups`, where a label has the same code in both.
    """

    option: str


@dataclass(frozen=True)
class NumericColumns:
    """`count` columns of numbers, named by an option of `fit`, such as a row's coordinates.

    They arrive as ``Rows.numbers[option]``, n by `count`. Rows that lack one are dropped, or
    refused if the columns must be `complete`. `usual_names` has the words that each column tends
    to be called by; one that is called like another gets a warning.
    """

    option: str
    count: int = 1
    complete: bool = False
    usual_names: tuple[tuple[str, ...], ...] = ()


@dataclass(frozen=True)
class SharesAndShocks:
    """Each row's shares, and the shocks that they weigh. They arrive as `Rows.exposure`."""

    required: tuple[str, ...] = ("shares", "shocks")
    optional: tuple[str, ...] = ("shock_controls", "shock_clusters")


@dataclass(frozen=True)
class PanelDates:
    """Each row's period, from the model's ``panel``. It arrives as `Rows.groups`."""


@dataclass(frozen=True)
class PanelCells:
    """Each row's unit and period, if the option `when` is given.

    They come from the model's ``panel``, and arrive as ``Rows.numbers["panel"]``, n by 2.
    """

    when: str


@dataclass(frozen=True)
class RowOrder:
    """One series in the order of time. If it has gaps, its periods arrive as `Rows.groups`."""


Need = (
    ClusterLabels
    | PairedLabels
    | NumericColumns
    | SharesAndShocks
    | PanelDates
    | PanelCells
    | RowOrder
)


def options_for(need: Need, required_only: bool = False) -> tuple[str, ...]:
    """The options of `fit` through which the user meets a need."""
    if isinstance(need, SharesAndShocks):
        return need.required if required_only else need.required + need.optional
    return (need.option,) if isinstance(need, (ClusterLabels, PairedLabels, NumericColumns)) else ()
