"""Choosing, caching and running the procedure for a target, a method and a covariance."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from weakiv._errors import (
    NotAvailableError,
    check_choice,
    check_finite,
    check_flag,
    quote_names,
    unknown_name,
)
from weakiv._fit.covariance import Covariance
from weakiv._fit.hypothesis import METHOD_NAMES, HypothesisTest
from weakiv._fit.options import CovarianceOptions
from weakiv._fit.sample import Sample
from weakiv._inference.anderson_rubin import AndersonRubin
from weakiv._inference.clr import ConditionalLikelihoodRatio
from weakiv._inference.kronecker import KroneckerAndersonRubin
from weakiv._inference.lagrange import LagrangeMultiplier
from weakiv._inference.laws import CONDITIONAL_KINDS, KINDS, anderson_rubin_law, conditioning_root
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Procedure
from weakiv._inference.robust import RobustAndersonRubin
from weakiv._reduced.moments import Moments
from weakiv._sets import ConfidenceSet
from weakiv._typing import Array

Names = tuple[str, ...]
_TABLE_LEVELS = {"10%": 0.10, "5%": 0.05, "1%": 0.01}


def choose_kind(critical_values: Any, tabulated: Any, options: CovarianceOptions) -> str:
    default = "hw" if options.has_conditional_test else "projection"
    kind = default if critical_values is None else critical_values
    check_choice("critical_values", kind, KINDS)
    conditional = check_flag("tabulated", tabulated) or kind in CONDITIONAL_KINDS
    if conditional and not options.has_conditional_test:
        asked = f'critical_values="{kind}"' if kind in CONDITIONAL_KINDS else "tabulated=True"
        raise ValueError(
            f'{asked} has no theory under cov_type="{options.kind}": the conditional law needs '
            'homoskedastic or Kronecker errors. Use critical_values="projection" or "chi2", or '
            'cov_type="kronecker".'
        )
    return kind


def read_target(target: Any, sample: Sample) -> Names:
    several = isinstance(target, (list, tuple, pd.Index, np.ndarray))
    names = tuple(target) if several else (target,)
    for name in names:
        if not isinstance(name, str) or not (name in sample.names or name in sample.unidentified):
            raise unknown_name("target", name, sample.names)
        if name in sample.unidentified:
            raise NotAvailableError(
                f"The target {name!r} is not identified: {sample.unidentified[name]}. Remove "
                "the redundant columns, or choose another target."
            )
    if not names or len(set(names)) < len(names):
        raise ValueError(f"target must name one or more coefficients, each once; got {target!r}.")
    return tuple(map(str, names))


def read_beta0(beta0: Any, names: Names) -> Array:
    if isinstance(beta0, float) and math.isfinite(beta0):
        return np.array([beta0] * len(names))
    if isinstance(beta0, pd.Series) and not pd.api.types.is_integer_dtype(beta0.index):
        beta0 = beta0.to_dict()
    if isinstance(beta0, Mapping):
        if not set(names) <= set(beta0):
            raise ValueError(f"beta0 needs a value for each target: {quote_names(names)}.")
        beta0 = [beta0[name] for name in names]
    values = check_finite("beta0", beta0)
    if values.ndim and values.shape != (len(names),):
        raise ValueError(
            f"beta0 must be one number, or one for each of the {len(names)} target(s) "
            f"{quote_names(names)}; got {values.size}. For many values, use profile(grid)."
        )
    return values + np.zeros(len(names))


class Tester:
    def __init__(self, sample: Sample, covariance: Covariance, kind: str, tabulated: bool) -> None:
        self.sample, self.covariance = sample, covariance
        self.kind, self.tabulated = kind, bool(tabulated)
        self._procedures: dict[tuple[Names, str], Procedure] = {}
        self._sets: dict[tuple[Names, str, float], ConfidenceSet] = {}

    def _moments(self, names: Sequence[str], scores: Array | None) -> Moments:
        return self.sample.form.moments([self.sample.names.index(name) for name in names], scores)

    def homoskedastic_pencil(self, names: Sequence[str]) -> Pencil:
        """LIML is defined by this one, whatever the covariance."""
        return Pencil.of(self._moments(names, None))

    def procedure(self, names: Names, method: str) -> Procedure:
        key = names, check_choice("method", method, METHOD_NAMES)
        if key not in self._procedures:
            if len(self._procedures) >= 16:  # each holds a copy of the scores' covariance
                self._procedures.clear()
            self._procedures[key] = self._build(names, method)
        return self._procedures[key]

    def _build(self, names: Names, method: str) -> Procedure:
        options = self.covariance.options
        if method != "ar" and options.kind != "unadjusted":
            raise NotAvailableError(
                f'method="{method}" assumes homoskedastic errors and is not valid under '
                f'cov_type="{options.kind}". Use method="ar", or cov_type="unadjusted".'
            )
        moments = self._moments(names, self.covariance.scores)
        self.covariance.check(moments)
        pencil = Pencil.of(moments)
        if method != "ar":
            return (ConditionalLikelihoodRatio if method == "clr" else LagrangeMultiplier)(pencil)
        if options.kind == "unadjusted":
            return AndersonRubin(pencil, self.kind, self.tabulated)
        if options.kind == "kronecker":
            return KroneckerAndersonRubin(pencil, self.kind, self.tabulated, options.whiten)
        law = anderson_rubin_law(self.kind, pencil.level, pencil.n_nuisance, self.tabulated)
        return RobustAndersonRubin(pencil, law.df)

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
        conditional = self.covariance.options.has_conditional_test
        rows = {}
        for kind in KINDS if conditional else ("chi2", "projection"):
            law = anderson_rubin_law(kind, pencil.level, pencil.n_nuisance, self.tabulated)
            given = conditioning_root(test.roots[None], kind)
            values = [law.critical_value(given, alpha)[0] for alpha in _TABLE_LEVELS.values()]
            rows[kind] = [*values, law.pvalue(np.array([test.stat]), given)[0]]
        return pd.DataFrame.from_dict(rows, orient="index", columns=[*_TABLE_LEVELS, "pval"])
