"""Measures of the instruments' strength, for one fit."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from itertools import compress

import numpy as np
import pandas as pd

from weakiv._cached import cached_property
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
from weakiv._moments.moments import Moments
from weakiv._sets import ConfidenceSet
from weakiv._strength.effective_f import EffectiveF, effective_f, largest_critical_value
from weakiv._strength.first_stage import first_stage_roots
from weakiv._strength.gir.bias import check_bias_exists, relative_bias
from weakiv._strength.gir.concentration import noncentral_interval, projection_interval
from weakiv._strength.gir.eigenvalue_range import joint_interval, robust_interval
from weakiv._strength.gir.nagar import NagarInterval, nagar_interval
from weakiv._strength.gir.size import size_distortion
from weakiv._strength.lewis_mertens import LewisMertens, lewis_mertens

_METHODS = ("noncentral", "projection", "joint")
_MAX_JOINT_INSTRUMENTS = 30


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
        self.require_homoskedastic("bias_interval")
        design = self._sample.reduced_form.n_endog, self._sample.reduced_form.n_instruments
        check_bias_exists(*design)
        ends = self.concentration_interval(alpha, method).intervals[0]
        values = [relative_bias(end, *design) for end in ends]
        return ConfidenceSet([sorted(values)])

    def size_distortion_interval(
        self, alpha: float, method: str | None, wald_alpha: float
    ) -> ConfidenceSet:
        self.require_size_theory("size_distortion_interval")
        reduced_form = self._sample.reduced_form
        design = (
            reduced_form.n_endog,
            reduced_form.n_instruments,
            check_probability("wald_alpha", wald_alpha),
        )
        ends = self.concentration_interval(alpha, method).intervals[0]
        return ConfidenceSet([sorted(size_distortion(end, *design) for end in ends)])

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
