"""Choosing, caching and running the tests for a target, a method and a covariance."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from weakiv._cached import cached_property
from weakiv._caveats.record import Caveat, CaveatLog, collecting
from weakiv._covariance.base import Covariance
from weakiv._covariance.small_sample.correction import (
    UNCORRECTED,
    Adequacy,
    CalibratedMoments,
    SmallSampleCorrection,
)
from weakiv._errors import ConvergenceError, NotAvailableError, check_choice, check_flag
from weakiv._fit.expressions import Fraction
from weakiv._fit.hypothesis import HypothesisTest
from weakiv._fit.ratios import invert_ratio, ratio_at, restriction
from weakiv._fit.sample_rows import SampleRows
from weakiv._fit.targets import Names, combination, ratio_of, resolve_targets
from weakiv._inference.context import RawColumns, Result
from weakiv._inference.distributions import (
    CRITICAL_VALUES,
    ROOT_CONDITIONED,
)
from weakiv._inference.methods.base import Method
from weakiv._inference.methods.registry import AR, find_method
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Evaluation, SetRule, Test
from weakiv._moments.moments import Moments
from weakiv._moments.reduced_form import Targets
from weakiv._moments.sample import Sample
from weakiv._sets import ConfidenceSet
from weakiv._typing import Array

# Each holds a copy of the scores' covariance, so only this many are kept.
_REMEMBERED = 64
# No report prints a p-value to more digits than show this change.
_UNSEEN_PVALUE = 1e-5


def choose_critical_values(
    requested: str | None, tabulated: bool, covariance: type[Covariance]
) -> str:
    """The value of ``critical_values``: the user's if the covariance allows it, or its default."""
    choice = covariance.critical_values[0] if requested is None else requested
    check_choice("critical_values", choice, CRITICAL_VALUES)
    if choice == "conditional" and "hw" in covariance.critical_values:
        choice = "hw"  # the conditional distribution is then known, and needs no simulation
    needs_roots = check_flag("tabulated", tabulated) or choice in ROOT_CONDITIONED
    if needs_roots and ROOT_CONDITIONED[0] not in covariance.critical_values:
        asked = f'critical_values="{choice}"' if choice in ROOT_CONDITIONED else "tabulated=True"
        raise ValueError(
            f'{asked} has no theory under cov_type="{covariance.name}": that conditional '
            "distribution needs "
            'homoskedastic or Kronecker errors. Use critical_values="conditional", which allows '
            'any, or "projection" or "chi2".'
        )
    return choice


@dataclass(frozen=True)
class _Outcome:
    """A value or the refusal to give it, with the notes that came with it."""

    value: Any
    refusal: tuple[type[Exception], str] | None
    notes: tuple[Caveat, ...]

    @classmethod
    def of(cls, compute: Callable[[], object]) -> _Outcome:
        with collecting() as notes:
            try:
                return cls(value=compute(), refusal=None, notes=tuple(notes))
            except (NotAvailableError, ConvergenceError) as error:
                return cls(value=None, refusal=(type(error), str(error)), notes=tuple(notes))


@dataclass(eq=False)
class Tester:
    """Builds, caches and runs the tests of one fit. It is the `FitContext` that methods are given.

    Under two-way clustering a method has several variants, and the largest p-value decides.

    Attributes
    ----------
    method_options
        The options of methods that the user gave to `fit`.
    issued
        The warnings so far. It grows as the user looks around, so no report reads it.
    """

    sample: Sample
    rows: SampleRows
    covariance: Covariance
    critical_values: str
    tabulated: bool
    method_options: Mapping[str, object]
    issued: CaveatLog
    stays = ("sample", "rows", "covariance", "issued", "_kept")

    def __post_init__(self) -> None:
        self._kept: dict[Hashable, _Outcome] = {}

    @cached_property
    def _passing(self) -> dict[Hashable, _Outcome]:
        """What may hold rows, such as the tests built so far. `remove_data` drops it."""
        return {}

    def once(self, key: Hashable, compute: Callable[[], Result], stays: bool = False) -> Result:
        """Every call gives the same notes, so that no report depends on what came before it."""
        outcome = self._kept.get(key) or self._passing.get(key) or _Outcome.of(compute)
        if len(self._passing) >= _REMEMBERED:
            self._passing.clear()
        (self._kept if stays else self._passing)[key] = outcome
        self.issued.issue(*outcome.notes)
        if outcome.refusal is not None:
            kind, message = outcome.refusal
            raise kind(message)
        return outcome.value

    def raw_columns(self, purpose: str) -> RawColumns:
        return self.rows.raw_columns(purpose)

    def variants(self, targets: Targets) -> Sequence[CalibratedMoments]:
        return self.assessed_variants(targets)[0]

    def assessed_variants(
        self, targets: Targets, stays: bool = False
    ) -> tuple[Sequence[CalibratedMoments], Adequacy]:
        def assess() -> tuple[Sequence[CalibratedMoments], Adequacy]:
            form = self.covariance.form(targets)
            return self.covariance.variants(targets, form), self.covariance.adequacy(targets, form)

        return self.once(("variants", targets), assess, stays)

    def positions(self, names: Sequence[str]) -> Targets:
        """Each name's coefficient or combination. `read_target` refuses unidentified ones."""
        known = self.sample.names
        return tuple(
            known.index(name) if name in known else resolve_targets([name], self.sample)[0]
            for name in names
        )

    def has_ratio(self, names: Sequence[str]) -> bool:
        return any(ratio_of(name, self.sample) for name in names)

    def linear_null(self, names: Names, beta0: Array) -> tuple[Targets, Array]:
        """The coefficients or combinations, and their values, that this hypothesis amounts to."""
        targets = list(self.positions(names))
        values = beta0.copy()
        for j, name in enumerate(names):
            if ratio := ratio_of(name, self.sample):
                weights, values[j] = restriction(ratio, beta0[j])
                targets[j] = combination(weights, self.sample, keeps_all=True)
        return tuple(targets), values

    def estimates(self, names: Sequence[str]) -> tuple[Array, Array]:
        """TSLS and its covariance, which for a ratio is by the delta method."""
        params = self.sample.tsls.params
        weights = self.sample.reduced_form.restrictions(self.positions(names))
        values = weights @ params
        for j, name in enumerate(names):
            if ratio := ratio_of(name, self.sample):
                values[j] = ratio_at(ratio, params)[0]
        return values, self.covariance.params_of(weights)

    def liml(self, names: Names) -> Array:
        def of_line(line: Array) -> float:
            if not line[:-1].any():
                return line[-1]
            moments = self.sample.reduced_form.moments((combination(line[:-1], self.sample),))
            return Pencil.of(moments).liml[0] + line[-1]

        values = self.homoskedastic_pencil(names).liml.copy()
        for j, name in enumerate(names):
            if ratio := ratio_of(name, self.sample):
                values[j] = of_line(ratio.numerator) / of_line(ratio.denominator)
        return values

    def form(self, names: Names, method: Method = AR) -> SmallSampleCorrection:
        """The small-sample form of this method's test of these targets."""
        if not method.uses_correction:
            return UNCORRECTED
        return self.covariance.form(self.positions(names))

    def is_corrected(self, names: Names, method: Method = AR) -> bool:
        """Whether that test differs from the asymptotic one, by its form or for skewness."""
        if not method.uses_correction:
            return False
        return self.form(names).is_correction or self.uses_skewness_guard(names)

    def uses_skewness_guard(self, names: Names) -> bool:
        """Whether the AR test of these targets has a guard against skewed residuals."""
        with collecting():
            return any(variant.is_guard for variant in self.variants(self.positions(names)))

    def guard_matters(self, name: str, method: str, alpha: float) -> bool:
        """Whether a guard against skewed residuals changes the set, or the p-value for zero."""

        def compare() -> bool:
            rules = self.rules((name,), method, alpha)
            unguarded = [rule for rule in rules if not rule.is_guard]
            if len(unguarded) == len(rules) or self.has_ratio((name,)):
                return len(unguarded) < len(rules)
            pieces = (piece for rule in unguarded for piece in rule.invert(alpha))
            if ConfidenceSet(pieces) != self.conf_set((name,), method, alpha):
                return True
            tests = cast("Sequence[Test]", unguarded)
            pval = max(test.at(np.zeros((1, 1))).pvalue(test.distribution)[0] for test in tests)
            return bool(self.at_zero(name, method, alpha)[0] - pval > _UNSEEN_PVALUE)

        with collecting():
            return self.once(("guard", name, method, alpha), compare, stays=True)

    def moments(self, names: Names) -> Moments:
        """Those of the first variant."""
        return self.variants(self.positions(names))[0].moments

    def n_nuisance(self, names: Names) -> int:
        """How many endogenous regressors a test of these targets leaves free."""
        return self.sample.reduced_form.moments(self.positions(names)).n_nuisance

    def homoskedastic_pencil(self, names: Sequence[str]) -> Pencil:
        """LIML is defined by this one, whatever the covariance."""
        return Pencil.of(self.sample.reduced_form.moments(self.positions(names)))

    def rules(
        self, names: Names, method: str, alpha: float, **overrides: object
    ) -> Sequence[SetRule]:
        """What the method builds for these targets. `overrides` replace the fit's options."""
        declared = find_method(method)

        def build() -> Sequence[SetRule]:
            is_other = not declared.takes_nuisance
            if is_other and (self.n_nuisance(names) or self.has_ratio(names)):
                raise NotAvailableError(
                    f'method="{method}" is for one endogenous regressor alone, and not for a '
                    'control, a combination or one of several. Use method="ar".'
                )
            return declared.build(self, self.positions(names), alpha, options)

        options = self._options(declared, overrides)
        level = alpha if declared.depends_on_alpha else None
        rules = self.once((names, method, level, *overrides.items()), build)
        if declared.uses_correction and (note := self.level_warning(names, alpha)):
            self.issued.issue(note)
        return rules

    def level_warning(self, names: Names, alpha: float) -> Caveat | None:
        """A warning, if a bootstrap has too few distinct draws ever to reject at this level."""
        if not self.form(names).is_resampled:
            return None
        draws = self.variants(self.positions(names))[0].resampled
        if draws is None or draws.reaches(alpha):
            return None
        remedy = "Use a higher level" if draws.n_distinct < draws.count else "Raise draws"
        return Caveat(
            "level-out-of-reach",
            f"The bootstrap has only {draws.n_distinct:,} distinct draws, so its least p-value is "
            f"{1 / draws.n_distinct:.2g}, and a test at the level {alpha:.2g} cannot reject.",
            f'{remedy}, or use small_sample="auto".',
            for_reader="the bootstrap has too few distinct draws to reject at this level",
        )

    def _options(self, method: Method, overrides: Mapping[str, object]) -> dict[str, object]:
        supplied = {**self.method_options, **overrides}
        return {one.name: supplied.get(one.name, one.default) for one in method.options}

    def _evaluated(
        self, names: Names, grid: Array, method: str, alpha: float
    ) -> Iterator[list[tuple[Test, Evaluation]]]:
        """Each variant's test at the rows of `grid`: all at once, or for a ratio one by one."""
        tests = self.tests(names, method, alpha)
        if not self.has_ratio(names):
            yield [(test, test.at(grid)) for test in tests]
            return
        declared = find_method(method)
        for row in grid:
            targets, values = self.linear_null(names, row)
            with collecting():  # the notes are those of the gradient's tests, given above
                rules = declared.build(self, targets, alpha, self._options(declared, {}))
            yield [(test, test.at(values[None])) for test in cast("Sequence[Test]", rules)]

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
        outcomes = next(self._evaluated(names, beta0[None], method, alpha))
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
            small_sample=self.form(names, find_method(method)).name,
            _distribution=test.distribution,
            _evaluation=evaluation,
        )

    def conf_set(
        self, names: Names, method: str, alpha: float, **overrides: object
    ) -> ConfidenceSet:
        """The union of the variants' sets, over the whole line."""

        def invert() -> ConfidenceSet:
            rules = self.rules(names, method, alpha, **overrides)
            if ratio := ratio_of(names[0], self.sample):
                return self._ratio_set(names, ratio, method, alpha)
            return ConfidenceSet(piece for rule in rules for piece in rule.invert(alpha))

        find_method(method)  # before an unhashable one becomes a key
        return self.once(("set", names, method, alpha, *overrides.items()), invert, stays=True)

    def _ratio_set(self, names: Names, ratio: Fraction, method: str, alpha: float) -> ConfidenceSet:
        estimate, variance = self.estimates(names)
        cov = self.covariance.params_of(np.array([ratio.numerator, ratio.denominator])[:, :-1])
        return ConfidenceSet(
            invert_ratio(
                lambda values: self.margin(names, values[:, None], method, alpha),
                centre=estimate.item(),
                unit=abs(variance.item()) ** 0.5,
                cov=cov,
                marks=self.liml(names),
            )
        )

    def at_zero(self, name: str, method: str, alpha: float) -> tuple[float, float]:
        """The p-value for a zero coefficient, and the test's second degrees of freedom."""

        def figures() -> tuple[float, float]:
            test = self.test((name,), np.zeros(1), method, alpha)
            return test.pval, test.df_denom

        return self.once(("zero", name, method, alpha), figures, stays=True)

    def margin(self, names: Names, grid: Array, method: str, alpha: float) -> Array:
        """A number for each row of `grid`, which is negative exactly where the test rejects."""
        margins = [
            np.max([found.margin(test.distribution, alpha) for test, found in outcomes], axis=0)
            for outcomes in self._evaluated(names, grid, method, alpha)
        ]
        return np.concatenate([np.empty(0), *margins])

    def profile(self, names: Names, grid: Array, method: str, alpha: float) -> pd.DataFrame:
        """The figures at each row of `grid`, from the variant that decides there."""

        def figures(test: Test, evaluation: Evaluation) -> list[Array]:
            return [
                evaluation.stat,
                evaluation.critical_value(test.distribution, alpha),
                evaluation.pvalue(test.distribution),
                evaluation.margin(test.distribution, alpha),
            ]

        batches = self._evaluated(names, grid, method, alpha)
        table = np.concatenate([[figures(*one) for one in batch] for batch in batches], axis=2)
        deciding = table[:, 2].argmax(axis=0)
        stat, bound, pvalue, margin = table[deciding, :, np.arange(len(grid))].T
        columns = {"stat": stat, "critical_value": bound, "pval": pvalue, "reject": margin < 0}
        if len(names) == 1:
            return pd.DataFrame(columns, index=pd.Index(grid[:, 0], name=names[0]))
        return pd.DataFrame(columns, index=pd.MultiIndex.from_arrays(list(grid.T), names=names))
