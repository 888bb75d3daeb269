"""All that one report of a fit shows, as plain records."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from weakiv._caveats.record import Caveat
from weakiv._data.local_projection import HorizonRegression
from weakiv._findings.records import (
    Coefficients,
    Findings,
    NullTest,
    OtherSet,
    RobustSet,
    StandardErrors,
    Statistic,
)
from weakiv._inference.methods.records import PointEstimate
from weakiv._inference.specification import SpecificationTest
from weakiv._moments.sample import Sample


@dataclass(frozen=True)
class ResultFindings:
    """The result of a fit: what its paragraph and its brief summary say.

    Attributes
    ----------
    each, main
        The findings of every listed target, and those of the fit's own first one.
    statistics
        The measures of strength, beside the test in `main`.
    own_errors
        The fit's covariance, which the rule may have replaced.
    requested
        The sets of any further methods that the user named.
    """

    sample: Sample
    regression: HorizonRegression | None
    alpha: float
    each: Sequence[Findings]
    main: Findings
    statistics: Sequence[Statistic]
    null_test: NullTest | None
    own_errors: StandardErrors
    published_only: bool
    requested: Sequence[RobustSet] = ()
    caveats: Sequence[Caveat] = ()


@dataclass(frozen=True)
class ParagraphFindings:
    """What a paragraph adds to the result.

    Attributes
    ----------
    other_sets
        Those worth a sentence, by target.
    slivers
        The targets whose asymptotic set is nearly empty.
    """

    result: ResultFindings
    overidentification: SpecificationTest | None
    other_sets: Mapping[str, Sequence[OtherSet]]
    slivers: frozenset[str]
    caveats: Sequence[Caveat]


@dataclass(frozen=True)
class CriticalValues:
    """One choice of ``critical_values``: its distribution, and its 10%, 5% and 1% values.

    `df_denom` is finite where a small-sample correction makes the distribution an F.
    """

    option: str
    df: int
    df_denom: float
    values: Sequence[float]
    pval: float
    is_used: bool
    extensions: tuple[str, ...]
    needs_strong_nuisance: bool


@dataclass(frozen=True)
class SubvectorTest:
    """The Anderson-Rubin test of a hypothesis that leaves endogenous regressors free.

    `family` is that of its covariance. `restricted` holds their LIML estimates under the null, if
    errors are homoskedastic.
    """

    null: str
    family: str
    stat: float
    conditioning_root: float | None
    rows: Sequence[CriticalValues]
    restricted: Mapping[str, float]
    kappa: float


@dataclass(frozen=True)
class AsFitted:
    """One coefficient's figures under the fit's own estimator and options."""

    target: str
    estimate: PointEstimate
    wald: tuple[float, float]
    shown: RobustSet | None


@dataclass(frozen=True)
class Details:
    """What a full summary adds to the result.

    Attributes
    ----------
    is_homoskedastic
        Whether `intervals` and `stock_yogo` assume homoskedasticity.
    first_stage
        The frame of ``first_stage_table``, if it is short.
    """

    other_sets: Sequence[OtherSet]
    as_fitted: Sequence[AsFitted]
    is_homoskedastic: bool
    subvector_test: SubvectorTest | None
    intervals: Sequence[Statistic]
    stock_yogo: Sequence[Statistic]
    first_stage: pd.DataFrame | None
    overidentification: SpecificationTest | None
    caveats: Sequence[Caveat]


@dataclass(frozen=True)
class TableColumn:
    """One fit, as far as a table shows it.

    Attributes
    ----------
    alpha
        That of its robust sets; None for a fit that has none.
    is_instrumented
        Whether it is an IV estimator, robust or not.
    recommended
        The findings of the coefficients whose recommended set is not the one in `table`.
    fixed
        The rows whose response holds by construction.
    first_stage
        Each instrument's coefficient and standard error, if there are few.
    facts
        The figure or text of each lower row that has one entry, by its name in ``stats``.
    """

    dependent: str
    estimator: str
    table: Coefficients
    standard_errors: StandardErrors | None = None
    effects: tuple[str, ...] = ()
    alpha: float | None = None
    is_instrumented: bool = False
    regression: HorizonRegression | None = None
    recommended: Mapping[str, Findings] = field(default_factory=dict)
    fixed: frozenset[str] = frozenset()
    first_stage: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    statistics: Sequence[Statistic] = ()
    facts: Mapping[str, object] = field(default_factory=dict)
    caveats: tuple[Caveat, ...] = ()

    @property
    def robust_sets(self) -> list[RobustSet]:
        """Every set that it shows."""
        leads = [found.lead for found in self.recommended.values() if found.lead]
        return [*self.table.sets.values(), *leads]
