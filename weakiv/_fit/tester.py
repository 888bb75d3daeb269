"""Choosing, caching and running the tests for a target, a method and a covariance."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from weakiv._covariance.base import Covariance
from weakiv._covariance.form import Variant
from weakiv._errors import NotAvailableError, check_choice, check_flag
from weakiv._fit.hypothesis import HypothesisTest, critical_value_at
from weakiv._fit.sample_rows import SampleRows
from weakiv._fit.targets import Names, resolve_targets
from weakiv._inference.distributions import (
    CRITICAL_VALUES,
    ROOT_CONDITIONED,
    SUBVECTOR,
)
from weakiv._inference.methods.registry import find_method
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import SetRule, Test
from weakiv._inference.setup import Setup
from weakiv._moments.reduced_form import Targets
from weakiv._moments.sample import Sample
from weakiv._notes import Notes
from weakiv._sets import ConfidenceSet
from weakiv._typing import Array

# Each holds a copy of the scores' covariance, so only this many are kept.
_REMEMBERED_RULES = 32
_TABLE_ALPHAS = {"10%": 0.10, "5%": 0.05, "1%": 0.01}


def choose_critical_values(
    requested: str | None, tabulated: bool, covariance: type[Covariance]
) -> str:
    """The value of ``critical_values``: the user's if the covariance allows it, or its default."""
    choice = covariance.critical_values[0] if requested is None else requested
    check_choice("critical_values", choice, CRITICAL_VALUES)
    if choice == "conditional" and "hw" in covariance.critical_values:
        choice = "hw"  # the conditional law is then known, and needs no simulation
    needs_roots = check_flag("tabulated", tabulated) or choice in ROOT_CONDITIONED
    if needs_roots and ROOT_CONDITIONED[0] not in covariance.critical_values:
        asked = f'critical_values="{choice}"' if choice in ROOT_CONDITIONED else "tabulated=True"
        raise ValueError(
            f'{asked} has no theory under cov_type="{covariance.name}": that conditional law needs '
            'homoskedastic or Kronecker errors. Use critical_values="conditional", which allows '
            'any, or "projection" or "chi2".'
        )
    return choice


class Tester:
    """Builds, caches and runs the tests of one fit, for targets and methods given by name.

    Under two-way clustering a method has several variants, and the largest p-value decides.
    """

    stays = ("sample", "rows", "setup", "covariance", "notes", "_sets", "_twins")

    def __init__(self, sample: Sample, rows: SampleRows, setup: Setup) -> None:
        self.sample = sample
        self.rows = rows
        self.setup = setup
        self.covariance = setup.covariance
        self.notes = setup.notes
        self._sets: dict[Hashable, ConfidenceSet] = {}
        self._twins: dict[str, Tester] = {}

    def under(self, critical_values: str) -> Tester:
        """The same fit with other critical values. Its notes are recorded apart, and not issued."""
        if critical_values == self.setup.critical_values:
            return self
        if critical_values not in self._twins:
            options = replace(self.covariance.options, subvector=critical_values in SUBVECTOR)
            setup = replace(
                self.setup,
                covariance=self.covariance.with_options(options),
                critical_values=critical_values,
                notes=Notes(quiet=True),
            )
            self._twins[critical_values] = Tester(self.sample, self.rows, setup)
        return self._twins[critical_values]

    @cached_property
    def _rules(self) -> dict[Hashable, Sequence[SetRule]]:
        """The tests built so far. They may hold rows, and can be built again from the moments."""
        return {}

    def positions(self, names: Sequence[str]) -> Targets:
        """Each name's coefficient or combination. `read_target` refuses unidentified ones."""
        known = self.sample.names
        return tuple(
            known.index(name) if name in known else resolve_targets([name], self.sample)[0]
            for name in names
        )

    def correction(self, names: Names) -> str:
        """The small-sample correction for these targets."""
        return self.setup.form(self.positions(names)).name

    def variants(self, names: Names) -> Sequence[Variant]:
        return self.setup.variants(self.positions(names))

    def homoskedastic_pencil(self, names: Sequence[str]) -> Pencil:
        """LIML is defined by this one, whatever the covariance."""
        return Pencil.of(self.sample.reduced_form.moments(self.positions(names)))

    def rules(
        self, names: Names, method: str, alpha: float, **overrides: object
    ) -> Sequence[SetRule]:
        """What the method builds for these targets. `overrides` replace the fit's options."""
        declared = find_method(method)
        supplied = {**self.setup.method_options, **overrides}
        options = {one.name: supplied.get(one.name, one.default) for one in declared.options}
        key = names, method, alpha if declared.depends_on_alpha else None, *overrides.items()
        if key not in self._rules:
            if len(self._rules) >= _REMEMBERED_RULES:
                self._rules.clear()
            with self.notes.recording():
                self._rules[key] = declared.build(self.setup, self.positions(names), alpha, options)
        return self._rules[key]

    def tests(self, names: Names, method: str, alpha: float, **overrides: object) -> Sequence[Test]:
        """`rules`, where a statistic is needed."""
        declared = find_method(method)
        if not declared.has_pvalue:
            raise NotAvailableError(
                f"{declared.label} is an interval and has no valid p-value. Use "
                f'conf_set(method="{method}"), or method="ar".'
            )
        return cast("Sequence[Test]", self.rules(names, method, alpha, **overrides))

    def test(self, names: Names, beta0: Array, method: str, alpha: float) -> HypothesisTest:
        outcomes = [(test, test.at(beta0[None])) for test in self.tests(names, method, alpha)]
        pvalues = [float(evaluation.pvalue(test.distribution)[0]) for test, evaluation in outcomes]
        test, evaluation = outcomes[pvalues.index(max(pvalues))]
        if getattr(test.distribution, "tabulated", False):
            # Now, so that a level or df outside the tables is refused at the call.
            evaluation.critical_value(test.distribution, alpha)
        conditioning = evaluation.conditioning_stat
        return HypothesisTest(
            stat=float(evaluation.stat[0]),
            pval=max(pvalues),
            df=test.distribution.df,
            roots=evaluation.roots[0],
            conditioning_stat=float(conditioning[0]) if conditioning.ndim == 1 else np.inf,
            target=names,
            beta0=tuple(beta0.tolist()),
            method=method,
            alpha=alpha,
            df_denom=float(
                test.df_denom if evaluation.df_denom is None else evaluation.df_denom[0]
            ),
            small_sample=self.correction(names) if find_method(method).uses_correction else "none",
            _distribution=test.distribution,
            _evaluation=evaluation,
        )

    def conf_set(
        self, names: Names, method: str, alpha: float, **overrides: object
    ) -> ConfidenceSet:
        """The union of the variants' sets, over the whole line."""
        rules = self.rules(names, method, alpha, **overrides)
        key = names, method, alpha, *overrides.items()
        if key not in self._sets:
            self._sets[key] = ConfidenceSet(piece for rule in rules for piece in rule.invert(alpha))
        return self._sets[key]

    def margin(self, names: Names, grid: Array, method: str, alpha: float) -> Array:
        """A number for each row of `grid`, which is negative exactly where the test rejects."""
        tests = self.tests(names, method, alpha)
        return np.max([test.at(grid).margin(test.distribution, alpha) for test in tests], axis=0)

    def profile(self, names: Names, grid: Array, method: str, alpha: float) -> pd.DataFrame:
        """The figures at each row of `grid`, from the variant that decides there."""

        def figures(test: Test) -> list[Array]:
            evaluation = test.at(grid)
            return [
                evaluation.stat,
                evaluation.critical_value(test.distribution, alpha),
                evaluation.pvalue(test.distribution),
                evaluation.margin(test.distribution, alpha),
            ]

        table = np.array([figures(test) for test in self.tests(names, method, alpha)])
        deciding = table[:, 2].argmax(axis=0)
        stat, bound, pvalue, margin = table[deciding, :, np.arange(len(grid))].T
        columns = {"stat": stat, "critical_value": bound, "pval": pvalue, "reject": margin < 0}
        if len(names) == 1:
            return pd.DataFrame(columns, index=pd.Index(grid[:, 0], name=names[0]))
        return pd.DataFrame(columns, index=pd.MultiIndex.from_arrays(list(grid.T), names=names))

    def critical_value_table(self, test: HypothesisTest) -> pd.DataFrame:
        """A row for each choice of ``critical_values``, as a fit with that choice gives it."""
        has_nuisance = self.variants(test.target)[0].moments.n_nuisance > 0
        rows = {}
        for choice in CRITICAL_VALUES:
            # The conditional test simulates, so it is listed only where it was asked for.
            unasked = choice == "conditional" and choice != self.setup.critical_values
            if choice in self.covariance.critical_values and not unasked:
                chosen = test
                if has_nuisance and choice != self.setup.critical_values:
                    chosen = self.under(choice).test(
                        test.target, np.array(test.beta0), "ar", test.alpha
                    )
                bounds = [critical_value_at(chosen, alpha) for alpha in _TABLE_ALPHAS.values()]
                rows[choice] = [*bounds, chosen.pval]
        return pd.DataFrame.from_dict(rows, orient="index", columns=[*_TABLE_ALPHAS, "pval"])
