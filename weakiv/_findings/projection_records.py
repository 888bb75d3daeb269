"""What the reports of a local projection show, as plain records."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from weakiv._caveats.record import Caveat
from weakiv._data.local_projection import Specification
from weakiv._findings.records import Findings, RobustSet, Statistic


@dataclass(frozen=True)
class HorizonDetails:
    """What the full summary adds for one horizon: its intervals, and its AR sets as in ``irf``."""

    intervals: Sequence[Statistic]
    as_fitted: RobustSet | None
    asymptotic: RobustSet | None


@dataclass(frozen=True)
class HorizonFindings:
    """One horizon of one response. `find_details` can be expensive."""

    found: Findings
    nobs: int
    statistics: Sequence[Statistic]
    find_details: Callable[[], HorizonDetails]


@dataclass(frozen=True)
class ZeroPathTest:
    """The simultaneous AR test that a response is zero at all horizons before or from the shock.

    Attributes
    ----------
    is_powerless
        Whether it rejects no path at all.
    is_bonferroni
        Otherwise its critical value is a simulated sup-t one, which is weakiv's own.
    """

    is_before_shock: bool
    pval: float
    reject: bool
    is_powerless: bool
    is_bonferroni: bool
    extensions: tuple[str, ...]


@dataclass(frozen=True)
class ResponseFindings:
    """One path of a local projection.

    Attributes
    ----------
    state
        0, 1, "difference", or None if the model has no state.
    fixed
        The responses that hold by construction, by horizon. `horizons` leaves those out.
    options
        Those that the recommendation changes at any horizon, under which `path_tests` are made.
    """

    state: int | str | None
    horizons: Mapping[int, HorizonFindings]
    fixed: Mapping[int, float]
    options: Mapping[str, str]
    path_tests: Sequence[ZeroPathTest]

    @property
    def leads(self) -> dict[int, RobustSet]:
        """The recommended sets that exist, by horizon."""
        return {h: one.found.lead for h, one in self.horizons.items() if one.found.lead}


@dataclass(frozen=True)
class ProjectionFindings:
    """A local projection. With states, `responses` starts with their difference if that exists.

    `caveats` are those about the data, which concern every horizon. `dates` are the first and
    last t, if the data has dates. `is_selection` says that the user chose the horizons.
    """

    spec: Specification
    effects: tuple[str, ...]
    alpha: float
    responses: Sequence[ResponseFindings]
    caveats: Sequence[Caveat]
    published_only: bool
    dates: tuple[str, str] | None
    is_selection: bool
