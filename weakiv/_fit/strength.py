"""Measures of the instruments' strength, for one fit."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from weakiv._cached import cached_property
from weakiv._caveats.record import collecting, issue
from weakiv._caveats.small_samples import intervals_unreliable
from weakiv._covariance.corrections import CR2
from weakiv._covariance.small_sample.correction import CalibratedMoments
from weakiv._covariance.wald_distributions import WaldDistribution
from weakiv._errors import (
    NotAvailableError,
    check_choice,
    check_flag,
    check_probability,
    quote_names,
)
from weakiv._fit.diagnostics import diagnostics_table, stock_yogo_thresholds
from weakiv._fit.tester import Tester
from weakiv._inference.context import Result
from weakiv._inference.estimators import first_stage_coefficients
from weakiv._moments.higher_moments import product_covariance
from weakiv._moments.moments import Moments, join_blocks
from weakiv._sets import ConfidenceSet
from weakiv._strength.effective_f import EffectiveF, effective_f, largest_critical_value
from weakiv._strength.first_stage import first_stage_roots
from weakiv._strength.gir.bias import check_bias_exists, relative_bias
from weakiv._strength.gir.concentration import noncentral_interval, projection_interval
from weakiv._strength.gir.eigenvalue_range import joint_interval, robust_interval
from weakiv._strength.gir.limit import Limit
from weakiv._strength.gir.nagar import NagarInterval, nagar_interval
from weakiv._strength.gir.robust_bias import bias_range
from weakiv._strength.gir.robust_size import size_range
from weakiv._strength.gir.size import size_distortion
from weakiv._strength.lewis_mertens import LewisMertens, lewis_mertens

_METHODS = ("noncentral", "projection", "joint")
_MAX_JOINT_INSTRUMENTS = 30
# An asymptotic 5% test may reject this often before the intervals that rest on it are doubted.
_TOLERATED_SIZE = 0.06


def _is_usable(variant: CalibratedMoments) -> bool:
    """Whether W is semidefinite, and its block for the first stage definite."""
    moments = variant.moments
    joint = np.linalg.eigvalsh(join_blocks(moments.blocks))
    own = np.linalg.eigvalsh(moments.covariance(moments.residual)[0, 0])
    return bool(joint[0] > -1e-10 * joint[-1] and own[0] > 1e-12 * own[-1])


class Strength:
    """The strength measures of one fit. It refuses those that its covariance does not allow."""

    stays = ("_tester", "_sample", "_covariance", "first_stage_table")

    def __init__(self, tester: Tester, alpha: float) -> None:
        self._tester = tester
        self._sample = tester.sample
        self._covariance = tester.covariance
        self._alpha = alpha

    def concentration_interval(self, alpha: float, method: str | None) -> ConfidenceSet:
        reduced_form = self._sample.reduced_form
        if method is not None:
            check_choice("method", method, _METHODS)
        first_stage = self._moments.first_stage()
        if not self._covariance.homoskedastic:
            if method not in (None, "projection"):
                self.require_homoskedastic(f'method="{method}"')
            return ConfidenceSet([robust_interval(first_stage, alpha)])
        if method == "joint":
            return ConfidenceSet([self._joint_interval(first_stage, alpha)])
        if method == "noncentral" and reduced_form.n_endog > 1:
            raise NotAvailableError(
                'method="noncentral" needs one endogenous regressor; there are '
                f'{reduced_form.n_endog}. Use method="projection".'
            )
        roots = first_stage_roots(first_stage)
        if method == "projection" or reduced_form.n_endog > 1:
            return ConfidenceSet([projection_interval(roots, reduced_form.n_instruments, alpha)])
        return ConfidenceSet([noncentral_interval(roots[0], reduced_form.n_instruments, alpha)])

    def bias_interval(self, alpha: float, method: str | None) -> ConfidenceSet:
        design = self._sample.reduced_form.n_endog, self._sample.reduced_form.n_instruments
        check_bias_exists(*design)
        if not self._covariance.homoskedastic:
            return self._robust_interval("bias_interval", bias_range, alpha, method)
        ends = self.concentration_interval(alpha, method).intervals[0]
        values = [relative_bias(end, *design) for end in ends]
        return ConfidenceSet([sorted(values)])

    def size_distortion_interval(
        self, alpha: float, method: str | None, wald_alpha: float
    ) -> ConfidenceSet:
        if not self.has_size_theory:
            level = check_probability("wald_alpha", wald_alpha)
            return self._robust_interval(
                "size_distortion_interval", size_range, alpha, method, level
            )
        reduced_form = self._sample.reduced_form
        design = (
            reduced_form.n_endog,
            reduced_form.n_instruments,
            check_probability("wald_alpha", wald_alpha),
        )
        ends = self.concentration_interval(alpha, method).intervals[0]
        return ConfidenceSet([sorted(size_distortion(end, *design) for end in ends)])

    def _robust_interval(
        self,
        name: str,
        find_range: Callable[..., tuple[float, float]],
        alpha: float,
        method: str | None,
        *options: float,
    ) -> ConfidenceSet:
        """Our extension: the range over each Wald set for the first stage that the test uses."""
        if method is not None and check_choice("method", method, _METHODS) != "projection":
            self.require_homoskedastic(f'method="{method}"')
        self._require_robust_intervals(name)
        limits = self._once("limits", self._limits)

        def compute() -> ConfidenceSet:
            k = self._sample.reduced_form.n_instruments
            ranges = [
                find_range(limit, float(distribution.quantile(alpha, k)), *options)
                for limit, distribution in limits
            ]
            return ConfidenceSet([(np.min(ranges), np.max(ranges)) if ranges else (0.0, 0.0)])

        return self._once((name, alpha, *options), compute)

    @property
    def has_robust_intervals(self) -> bool:
        """Whether our intervals for bias and size distortion are offered for this kind of fit."""
        is_tsls = self._covariance.estimator == "TSLS"
        return self._covariance.has_weakness_intervals and is_tsls and len(self._sample.endog) == 1

    def _require_robust_intervals(self, name: str) -> None:
        covariance = self._covariance
        if self._sample.reduced_form.n_endog > 1:
            raise NotAvailableError(
                f"With several endogenous regressors, {name} needs homoskedastic errors. Use "
                "lewis_mertens()."
            )
        if not covariance.has_weakness_intervals:
            raise NotAvailableError(
                f'{name} is not known to cover under cov_type="{covariance.name}". Use '
                "nagar_bias_interval() and effective_f()."
            )
        if covariance.estimator != "TSLS":
            raise NotAvailableError(f"{name} concerns TSLS. Pass instrument_cov to from_estimates.")

    def _limits(self) -> list[tuple[Limit, WaldDistribution]]:
        """W from the AR test's own covariances, with their distributions; none for an exact fit.

        The uncorrected covariance covers as little as 68% of the time with few clusters.
        """
        targets = self._tester.positions(self._sample.endog)
        with collecting():
            correction = self._covariance.form(targets)
            if correction.imposes_null:
                correction = CR2
            # Naming the correction turns off the guards, which would change the estimator.
            options = replace(self._covariance.options, small_sample=correction.name)
            covariance = self._covariance.with_options(options)
            variants = covariance.variants(targets, correction)
            adequacy = covariance.adequacy(targets, correction)
        first_stage_residual = variants[0].moments.residual[:, 0]
        if not first_stage_residual.any():
            return []
        if family := variants[0].by_persistence:
            variants = [family.unmixed(first_stage_residual)]
        if adequacy.is_unreliable or (adequacy.true_size or 0) > _TOLERATED_SIZE:
            issue(intervals_unreliable(is_corrected=correction.is_correction))
        limits = [(Limit.of(one.moments), one.reference) for one in variants if _is_usable(one)]
        if not limits:
            raise NotAvailableError(
                "The intervals for bias and size distortion do not exist, as the covariance of the "
                "reduced form and the first stage is indefinite, or the first stage's is singular. "
                "Use effective_f()."
            )
        return limits

    def effective_f(self, tau: float, alpha: float) -> EffectiveF:
        self._require_one_regressor("The effective F")
        return effective_f(self._moments, check_probability("tau", tau), alpha)

    @property
    def nagar_fails(self) -> bool:
        """Whether Nagar's approximation vanishes whatever the bias, as with two instruments."""
        reduced_form = self._sample.reduced_form
        return (reduced_form.n_endog, reduced_form.n_instruments) == (1, 2)

    def cautious_threshold(self, tau: float, alpha: float) -> float:
        """Lewis and Mertens' bound for the effective F, which does not rest on that."""
        try:
            return self.lewis_mertens(tau, alpha, "relative", None, True).critical_value
        except NotAvailableError:
            return largest_critical_value(tau, alpha)

    def warn_if_nagar_fails(self, what: str, remedy: str) -> None:
        if self.nagar_fails:
            self._tester.issued.warn(
                "nagar-two-instruments",
                f"With two instruments, do not trust {what}: Nagar's approximation is then near "
                "zero even where the bias is large.",
                remedy,
                about=what,
            )

    @property
    def has_size_theory(self) -> bool:
        """With one instrument, the robust F and t statistics have the homoskedastic limit."""
        return self._covariance.homoskedastic or self._sample.reduced_form.n_instruments == 1

    def require_size_theory(self, what: str) -> None:
        if not self.has_size_theory:
            self.require_homoskedastic(f"With several instruments, {what}")

    @property
    def diagnostics(self) -> pd.DataFrame:
        options = self._sample.endog, self._covariance.wald_name, self._alpha
        return self._once("diagnostics", lambda: diagnostics_table(self._moments, *options))

    @property
    def valid_diagnostics(self) -> pd.DataFrame:
        """`diagnostics`, less the homoskedastic row where it would pass for a robust one."""
        table = self.diagnostics
        return table if self._covariance.homoskedastic else table.drop(index="cragg_donald_f")

    @property
    def _moments(self) -> Moments:
        targets = self._tester.positions(self._sample.endog)
        return self._once("strength", lambda: self._covariance.strength_moments(targets))

    def _once(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        return self._tester.once(key, compute, stays=True)

    @property
    def stock_yogo(self) -> pd.Series:
        self.require_homoskedastic("stock_yogo")
        return stock_yogo_thresholds(
            self._sample.reduced_form.n_endog, self._sample.reduced_form.n_instruments, self._alpha
        )

    @cached_property
    def first_stage_table(self) -> pd.DataFrame:
        """Each instrument's coefficient for each endogenous regressor, with its standard error."""
        estimates, variances = first_stage_coefficients(self._covariance)
        names = [self._sample.endog, self._sample.instruments]
        index = pd.MultiIndex.from_product(names, names=["regressor", "instrument"])
        errors = np.sqrt(np.where(variances >= 0, variances, np.nan))
        return pd.DataFrame({"estimate": estimates.ravel(), "std_error": errors.ravel()}, index)

    def lewis_mertens(
        self, tau: float, alpha: float, criterion: str, target: str | None, sharp: bool
    ) -> LewisMertens:
        reduced_form = self._sample.reduced_form
        names = self._sample.endog
        absolute = check_choice("criterion", criterion, ("absolute", "relative")) == "absolute"
        if target is not None and not absolute:
            raise ValueError('target needs criterion="absolute".')
        position = (
            None if target is None else names.index(check_choice("target", str(target), names))
        )
        residual = reduced_form.factor[reduced_form.n_exogenous :, reduced_form.n_exogenous :]
        if len(residual) < residual.shape[1]:
            units = residual / (np.linalg.norm(residual, axis=0) + 1e-300)
            involved = np.abs(np.linalg.svd(units)[2][len(residual) :]).max(axis=0) > 1e-6
            columns = compress((*names, self._sample.dependent), involved)
            raise NotAvailableError(
                "Lewis and Mertens' test does not exist: the reduced-form residuals of "
                f"{quote_names(columns)} "
                "are collinear. Use diagnostics or underidentification."
            )
        omega = None
        if absolute:
            omega = self._covariance.score_covariance(
                reduced_form.axes(reduced_form.n_exogenous), reduced_form.axes(0, 0)
            )[:, :, 0, 0]
            if self._covariance.nesting.nested or np.linalg.eigvalsh(omega)[0] <= 1e-10:
                raise NotAvailableError(
                    "The absolute criterion needs the residuals' covariance by "
                    f"{self._covariance.units}, which "
                    'effects or dummies for those make singular. Use criterion="relative".'
                )
        options = check_probability("tau", tau), alpha, position, check_flag("sharp", sharp)
        key = "lewis_mertens", absolute, options
        return self._once(key, lambda: lewis_mertens(self._moments, omega, *options))

    def nagar(self, alpha: float) -> NagarInterval:
        self._require_one_regressor("The Nagar-bias interval")
        return self._once(("nagar", alpha), lambda: nagar_interval(self._moments, alpha))

    def _joint_interval(self, first_stage: Moments, alpha: float) -> tuple[float, float]:
        reduced_form = self._sample.reduced_form
        data = self._covariance.data
        if reduced_form.n_instruments > _MAX_JOINT_INSTRUMENTS:
            raise NotAvailableError(
                f'method="joint" searches over every entry of the instruments\' covariance, and '
                f'is limited to {_MAX_JOINT_INSTRUMENTS} instruments. Use method="projection".'
            )
        rank = int(first_stage.residual.any(axis=1).sum())
        edge = reduced_form.n_exogenous
        return joint_interval(
            first_stage.fitted,
            first_stage.residual[:rank] / np.sqrt(reduced_form.dof),
            product_covariance(data, reduced_form.instruments()),
            product_covariance(data, reduced_form.axes(edge, edge + rank)),
            alpha,
        )

    def require_homoskedastic(self, what: str) -> None:
        if not self._covariance.homoskedastic:
            raise NotAvailableError(
                f'{what} assumes homoskedastic errors and is not valid under cov_type="'
                f'{self._covariance.name}". Use nagar_bias_interval() and effective_f() for one '
                "endogenous regressor, or lewis_mertens() for several."
            )

    def _require_one_regressor(self, what: str) -> None:
        if self._sample.reduced_form.n_endog > 1:
            raise NotAvailableError(
                f"{what} is defined for one endogenous regressor; there are "
                f"{self._sample.reduced_form.n_endog}. Use lewis_mertens() or diagnostics."
            )
