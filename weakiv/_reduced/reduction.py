"""A reduced form together with the rows that it came from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from weakiv._reduced.form import ReducedForm
from weakiv._reduced.rows import Rows
from weakiv._reduced.tsls import TwoStage, two_stage
from weakiv._typing import Array


@dataclass(frozen=True)
class Reduction:
    """All that a covariance may know of the data. `rows` refuses if they have changed."""

    form: ReducedForm
    rows: Callable[[], Rows]
    kept_columns: Array

    @cached_property
    def tsls(self) -> TwoStage:
        return two_stage(self.form)
