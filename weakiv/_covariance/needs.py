"""What a covariance may need to know of each row. `_fit/covariance_columns.py` supplies it."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ClusterLabels:
    """One or two columns of labels, named by an option of `fit`. They arrive as `Rows.groups`."""

    option: str = "clusters"


@dataclass(frozen=True)
class NumericColumns:
    """`count` columns of numbers, named by an option of `fit`, such as a row's coordinates.

    They arrive as ``Rows.numbers[option]``, n by `count`. Rows that lack one are dropped.
    """

    option: str
    count: int = 1


@dataclass(frozen=True)
class PanelDates:
    """Each row's period, from the model's ``panel``. It arrives as `Rows.groups`."""


@dataclass(frozen=True)
class RowOrder:
    """One series in the order of time. If it has gaps, its periods arrive as `Rows.groups`."""


Need = ClusterLabels | NumericColumns | PanelDates | RowOrder
