"""Choosing, caching and running the tests for a target, a method and a covariance."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from weakiv._covariance.base import Covariance, Targets, Variant
from weakiv._errors import NotAvailableError, check_choice, check_flag
from weakiv._fit.hypothesis import HypothesisTest
from weakiv._fit.many_instruments import jackknife_of
from weakiv._fit.sample import Sample
from weakiv._fit.targets import Names
from weakiv._inference.distributions import (
    CRITICAL_VALUES,
    ROOT_CONDITIONED,
    anderson_rubin_distribution,
    conditioning_root,
)
from weakiv._inference.methods.jackknife import JackknifeAndersonRubin
from weakiv._inference.methods.registry import JACKKNIFE, METHODS
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Evaluation, Settings, Test
from weakiv._moments.jackknife import JackknifeSums
from weakiv._notes import Notes
from weakiv._sets import ConfidenceSet
from weakiv._typing import Array

_TABLE_ALPHAS = {"10%": 0.10, "5%": 0.05, "1%": 0.01}


def choose_critical_values(
    critical_values: Any, tabulated: Any, covariance: type[Covariance]
) -> str:
    critical_values = covariance.critical_values[0] if critical_values is None else critical_values
    check_choice("critical_values", critical_values, CRITICAL_VALUES)
    conditional = check_flag("tabulated", tabulated) or critical_values in ROOT_CONDITIONED
    if conditional and ROOT_CONDITIONED[0] not in covariance.critical_values:
        asked = (
            f'critical_values="{critical_values}"'
            if critical_values in ROOT_CONDITIONED
            else "tabulated=True"
        )
        raise ValueError(
            f'{asked} has no theory under cov_type="{covariance.name}": the conditional law needs '
            'homoskedastic or Kronecker errors. Use critical_values="projection" or "chi2", or '
            'cov_type="kronecker".'
        )
    return critical_values


class Tester:
    """Under two-way clustering a method has several variants, and the largest p-value decides."""

    def __init__(
        self,
        sample: Sample,
        covariance: Covariance,
        critical_values: str,
        tabulated: bool,
        notes: Notes,
        forced_correction: str | None = None,
    ) -> None:
        self.sample = sample
        self.covariance = covariance
        self.notes = notes
        self.critical_values = critical_values
        self.tabulated = bool(tabulated)
        self._forced_correction = forced_correction
        self._variants: dict[Names, Sequence[Variant]] = {}
        self._tests: dict[tuple[Any, ...], list[Test]] = {}
        self._sets: dict[tuple[Any, ...], ConfidenceSet] = {}

    def positions(self, names: Sequence[str]) -> Targets:
        return tuple(self.sample.names.index(name) for name in names)

    def correction(self, names: Names) -> str:
        """The small-sample form for these targets."""
        return self._forced_correction or self.covariance.small_sample(self.positions(names))

    @property
    def is_automatic(self) -> bool:
        return (self._forced_correction or self.covariance.options.small_sample) == "auto"

    def homoskedastic_pencil(self, names: Sequence[str]) -> Pencil:
        """LIML is defined by this one, whatever the covariance."""
        return Pencil.of(self.sample.reduced_form.moments(self.positions(names)))

    @cached_property
    def jackknife(self) -> JackknifeSums:
        with self.notes.recording():
            return jackknife_of(self.sample, self.covariance)

    def variants(self, names: Names) -> Sequence[Variant]:
        if names not in self._variants:
            if len(self._variants) >= 16:  # each holds a copy of the scores' covariance
                self._variants.clear()
                self._tests.clear()
            targets = self.positions(names)
            correction = self.correction(names)
            with self.notes.recording():
                found = self.covariance.variants(targets, correction)
                self.covariance.caution(targets, correction)
            self._variants[names] = found
        return self._variants[names]

    def require(self, method: str) -> None:
        """Refuse a method that no target could have under this covariance."""
        if method == "tf":
            raise NotAvailableError(
                'tF is an interval and has no valid p-value. Use conf_set(method="tf"), or '
                'method="ar".'
            )
        chosen = METHODS[check_choice("method", method, METHODS)]
        if method == JACKKNIFE:
            self.covariance.require_independent_rows("The jackknife", 'Use method="ar" or "clr".')
        elif self.covariance.family not in chosen.procedures:
            raise NotAvailableError(
                f'method="{method}" has no theory under cov_type="{self.covariance.name}". Use '
                'method="ar", or fit with homoskedastic or "robust" errors.'
            )
        elif (
            self._forced_correction or self.covariance.options.small_sample
        ) == "bootstrap" and not chosen.bootstraps:
            raise NotAvailableError(
                f'small_sample="bootstrap" covers method="ar" only. For method="{method}", use '
                'small_sample="cr2" or "score".'
            )

    def tests(
        self, names: Names, method: str, alpha: float, distortion: float = 0.05
    ) -> list[Test]:
        self.require(method)
        key = names, method, (alpha, distortion) if method == "lc" else None
        if key not in self._tests:
            self._tests[key] = self._build(names, method, alpha, distortion)
        return self._tests[key]

    def _build(self, names: Names, method: str, alpha: float, distortion: float) -> list[Test]:
        if method == JACKKNIFE:
            if self.sample.reduced_form.n_endog == 1 and names != self.sample.dataset.endog.names:
                raise NotAvailableError(
                    "The jackknife tests the endogenous regressor alone. For a control, use "
                    'method="ar".'
                )
            return [JackknifeAndersonRubin(self.jackknife)]
        build = METHODS[method].procedures[self.covariance.family]
        found = []
        shared = (
            self.critical_values,
            self.tabulated,
            self.covariance.options.specific.get("whiten", True),
        )
        for variant in self.variants(names):
            settings = Settings(
                *shared, variant.reference, variant.optional, variant.resampled, alpha, distortion
            )
            try:
                found.append(build(Pencil.of(variant.moments), settings))
            except (NotAvailableError, np.linalg.LinAlgError):
                if not variant.optional:
                    raise
        return list(found)

    def test(self, names: Names, beta0: Array, method: str, alpha: float) -> HypothesisTest:
        outcomes = [(test, test.at(beta0[None])) for test in self.tests(names, method, alpha)]
        pvalues = [float(found.pvalue(test.distribution)[0]) for test, found in outcomes]
        test, found = outcomes[pvalues.index(max(pvalues))]
        if getattr(test.distribution, "tabulated", False):
            found.critical_value(
                test.distribution, alpha
            )  # refuses a level or df outside the tables
        conditioning_stat = (
            float(found.conditioning_stat[0]) if found.conditioning_stat.ndim == 1 else np.inf
        )
        correction = "none" if method == JACKKNIFE else self.correction(names)
        figures = (
            float(found.stat[0]),
            max(pvalues),
            test.distribution.df,
            found.roots[0],
            conditioning_stat,
        )
        hypothesis = names, tuple(beta0.tolist()), method, alpha
        return HypothesisTest(
            *figures, *hypothesis, float(test.df_denom), correction, test.distribution, found
        )

    def conf_set(
        self, names: Names, method: str, alpha: float, distortion: float = 0.05
    ) -> ConfidenceSet:
        tests = self.tests(names, method, alpha, distortion)
        key = (names, method, alpha, distortion)
        if key not in self._sets:
            self._sets[key] = ConfidenceSet(piece for test in tests for piece in test.invert(alpha))
        return self._sets[key]

    def margin(self, names: Names, grid: Array, method: str, alpha: float) -> Array:
        """Negative exactly where the test rejects."""
        return np.max(
            [
                test.at(grid).margin(test.distribution, alpha)
                for test in self.tests(names, method, alpha)
            ],
            axis=0,
        )

    def profile(self, names: Names, grid: Array, method: str, alpha: float) -> pd.DataFrame:
        def figures(test: Test, found: Evaluation) -> list[Array]:
            distribution = test.distribution
            return [
                found.stat,
                found.critical_value(distribution, alpha),
                found.pvalue(distribution),
                found.margin(distribution, alpha),
            ]

        table = np.array(
            [figures(test, test.at(grid)) for test in self.tests(names, method, alpha)]
        )
        stat, bound, pvalue, margin = table[table[:, 2].argmax(axis=0), :, np.arange(len(grid))].T
        columns = {"stat": stat, "critical_value": bound, "pval": pvalue, "reject": margin < 0}
        if len(names) == 1:
            return pd.DataFrame(columns, index=pd.Index(grid[:, 0], name=names[0]))
        return pd.DataFrame(columns, index=pd.MultiIndex.from_arrays(list(grid.T), names=names))

    def critical_value_table(self, test: HypothesisTest) -> pd.DataFrame:
        """Under two-way clustering, each kind's row is that of the variant that decides it."""
        rows = {}
        beta0 = np.array([test.beta0])
        members: list[Any] = self.tests(test.target, "ar", test.alpha)
        outcomes = [(member, member.at(beta0)) for member in members]
        for critical_values in (
            critical_values
            for critical_values in CRITICAL_VALUES
            if critical_values in self.covariance.critical_values
        ):
            candidates = []
            for member, found in outcomes:
                distribution = member.distribution
                conditioning_stat = found.conditioning_stat
                pencil = member.pencil
                if pencil.n_nuisance:
                    distribution = anderson_rubin_distribution(
                        critical_values,
                        pencil.n_instruments,
                        pencil.n_nuisance,
                        self.tabulated,
                        distribution.reference,
                    )
                    conditioning_stat = conditioning_root(found.roots, critical_values)
                values = [
                    distribution.critical_value(conditioning_stat, alpha)[0]
                    for alpha in _TABLE_ALPHAS.values()
                ]
                candidates.append([*values, distribution.pvalue(found.stat, conditioning_stat)[0]])
            rows[critical_values] = max(candidates, key=lambda row: row[-1])
        return pd.DataFrame.from_dict(rows, orient="index", columns=[*_TABLE_ALPHAS, "pval"])
