"""A row for each coefficient: its conventional figures beside its robust set."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from weakiv._errors import NotAvailableError, TooFewGroupsError
from weakiv._findings.rule import Choice
from weakiv._findings.sets import RobustSet, robust_set
from weakiv._fit.estimates import wald_figures
from weakiv._fit.fit import Fit
from weakiv._fit.targets import Names
from weakiv._inference.methods.registry import find_method
from weakiv._notes import Note, collecting
from weakiv._progress import counted
from weakiv._results.set_column import SetColumn


@dataclass(frozen=True)
class Coefficients:
    """The frame of ``to_frame``, those of its sets that exist, and the warnings about both."""

    frame: pd.DataFrame
    sets: dict[str, RobustSet]
    notes: tuple[Note, ...]


def coefficients(fit: Fit, names: Names, method: str | None) -> Coefficients:
    """With no method, the robust columns are empty."""
    with collecting() as notes:
        frame = wald_figures(fit.estimates(names), fit.alpha)
    sets, refusals = ({}, {}) if method is None else _sets(fit, names, method)
    shown = [sets.get(name) for name in names]
    frame = frame.assign(
        robust_set=SetColumn([one and one.accepted for one in shown]),
        robust_lower=[one.accepted.lower if one else np.nan for one in shown],
        robust_upper=[one.accepted.upper if one else np.nan for one in shown],
        robust_pval=[one.pval if one else np.nan for one in shown],
        note=[refusals.get(name, "") for name in names],
    )
    notes.issue(*(note for one in sets.values() for note in one.notes))
    fit.tester.issued.issue(*notes)
    return Coefficients(frame=frame, sets=sets, notes=tuple(notes))


def _sets(fit: Fit, names: Names, method: str) -> tuple[dict[str, RobustSet], dict[str, str]]:
    """The sets that exist, and why each of the others does not."""
    choice = Choice(find_method(method))
    # A method that applies to no coefficient is an error, not a note.
    surest = fit.targets if choice.method.takes_nuisance else fit.sample.endog[:1]
    with collecting(), suppress(TooFewGroupsError):
        fit.tester.rules(surest, method, fit.alpha)
    sets = {}
    refusals = {}
    tested = [fit.tester.positions([name]) for name in names if name in fit.sample.names]
    with fit.covariance.expecting(tested):
        for name in counted(names, "Coefficients"):
            try:
                sets[name] = robust_set(fit, fit.names(name)[0], choice)
            except NotAvailableError as error:
                refusals[name] = str(error)
    return sets, refusals
