"""Choosing, caching and running the procedure for a target, a method and a covariance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from weakiv._covariance.base import Covariance
from weakiv._errors import (
    NotAvailableError,
    check_choice,
    check_flag,
)
from weakiv._inference.laws import CONDITIONAL_KINDS, KINDS, anderson_rubin_law, conditioning_root
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Procedure, Settings
from weakiv._inference.registry import METHODS
from weakiv._notes import Notes
from weakiv._reduced.moments import Moments
from weakiv._sample.sample import Sample
from weakiv._sets import ConfidenceSet
from weakiv._testing.hypothesis import HypothesisTest
from weakiv._testing.targets import Names
from weakiv._typing import Array

_TABLE_LEVELS = {"10%": 0.10, "5%": 0.05, "1%": 0.01}


def choose_kind(critical_values: Any, tabulated: Any, covariance: type[Covariance]) -> str:
    kind = covariance.kinds[0] if critical_values is None else critical_values
    check_choice("critical_values", kind, KINDS)
    conditional = check_flag("tabulated", tabulated) or kind in CONDITIONAL_KINDS
    if conditional and CONDITIONAL_KINDS[0] not in covariance.kinds:
        asked = f'critical_values="{kind}"' if kind in CONDITIONAL_KINDS else "tabulated=True"
        raise ValueError(
            f'{asked} has no theory under cov_type="{covariance.name}": the conditional law needs '
            'homoskedastic or Kronecker errors. Use critical_values="projection" or "chi2", or '
            'cov_type="kronecker".'
        )
    return kind


class Tester:
    def __init__(
        self, sample: Sample, covariance: Covariance, kind: str, tabulated: bool, notes: Notes
    ) -> None:
        self.sample, self.covariance, self.notes = sample, covariance, notes
        self.kind, self.tabulated = kind, bool(tabulated)
        self._procedures: dict[tuple[Names, str], Procedure] = {}
        self._sets: dict[tuple[Names, str, float], ConfidenceSet] = {}

    def _moments(self, names: Sequence[str], scores: Array | None) -> Moments:
        return self.sample.form.moments([self.sample.names.index(name) for name in names], scores)

    def homoskedastic_pencil(self, names: Sequence[str]) -> Pencil:
        """LIML is defined by this one, whatever the covariance."""
        return Pencil.of(self._moments(names, None))

    def procedure(self, names: Names, method: str) -> Procedure:
        key = names, check_choice("method", method, METHODS)
        if key not in self._procedures:
            if len(self._procedures) >= 16:  # each holds a copy of the scores' covariance
                self._procedures.clear()
            self._procedures[key] = self._build(names, method)
        return self._procedures[key]

    def _build(self, names: Names, method: str) -> Procedure:
        build = METHODS[method].procedures.get(self.covariance.family)
        if build is None:
            raise NotAvailableError(
                f'method="{method}" assumes homoskedastic errors and is not valid under '
                f'cov_type="{self.covariance.name}". Use method="ar", or cov_type="unadjusted".'
            )
        moments = self._moments(names, self.covariance.scores)
        with self.notes.recording():
            self.covariance.check(moments)
        return build(
            Pencil.of(moments), Settings(self.kind, self.tabulated, self.covariance.whiten)
        )

    def test(self, names: Names, beta0: Array, method: str, alpha: float) -> HypothesisTest:
        procedure = self.procedure(names, method)
        law = procedure.law
        found = procedure.evaluate(procedure.pencil.directions(beta0[None]))
        if getattr(law, "tabulated", False):
            law.critical_value(found.given, alpha)  # refuses a level or df outside the tables
        stat, pval = float(found.stat[0]), float(law.pvalue(found.stat, found.given)[0])
        given, null = float(found.given[0]), tuple(beta0.tolist())
        return HypothesisTest(
            stat, pval, law.df, found.roots[0], given, names, null, method, alpha, law
        )

    def conf_set(self, names: Names, method: str, alpha: float) -> ConfidenceSet:
        procedure, key = self.procedure(names, method), (names, method, alpha)
        if key not in self._sets:
            self._sets[key] = ConfidenceSet(procedure.invert(alpha))
        return self._sets[key]

    def margin(self, names: Names, grid: Array, method: str, alpha: float) -> Array:
        """Negative exactly where the test rejects."""
        procedure = self.procedure(names, method)
        found = procedure.evaluate(procedure.pencil.directions(grid))
        return procedure.law.margin(found.stat, found.given, alpha)

    def profile(self, names: Names, grid: Array, method: str, alpha: float) -> pd.DataFrame:
        procedure = self.procedure(names, method)
        found, law = procedure.evaluate(procedure.pencil.directions(grid)), procedure.law
        columns = {
            "stat": found.stat,
            "critical_value": law.critical_value(found.given, alpha),
            "pval": law.pvalue(found.stat, found.given),
            "reject": law.margin(found.stat, found.given, alpha) < 0,
        }
        if len(names) == 1:
            return pd.DataFrame(columns, index=pd.Index(grid[:, 0], name=names[0]))
        return pd.DataFrame(columns, index=pd.MultiIndex.from_arrays(list(grid.T), names=names))

    def critical_value_table(self, test: HypothesisTest) -> pd.DataFrame:
        pencil = self.procedure(test.target, "ar").pencil
        rows = {}
        for kind in (kind for kind in KINDS if kind in self.covariance.kinds):
            law = anderson_rubin_law(kind, pencil.level, pencil.n_nuisance, self.tabulated)
            given = conditioning_root(test.roots[None], kind)
            values = [law.critical_value(given, alpha)[0] for alpha in _TABLE_LEVELS.values()]
            rows[kind] = [*values, law.pvalue(np.array([test.stat]), given)[0]]
        return pd.DataFrame.from_dict(rows, orient="index", columns=[*_TABLE_LEVELS, "pval"])
