"""The part of the results that measures the instruments' strength."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from weakiv._errors import NotAvailableError, check_choice, check_level
from weakiv._fit.base import FitState
from weakiv._fit.diagnostics import diagnostics_table
from weakiv._reduced.higher_moments import product_covariance
from weakiv._reduced.moments import Moments
from weakiv._sets import ConfidenceSet
from weakiv._strength.bias import check_bias_exists, relative_bias
from weakiv._strength.concentration import noncentral_interval, projection_interval
from weakiv._strength.effective_f import EffectiveF, effective_f
from weakiv._strength.eigenvalue_range import joint_interval, robust_interval
from weakiv._strength.first_stage import first_stage_roots
from weakiv._strength.nagar import NagarInterval, nagar_interval
from weakiv._strength.size import size_distortion

_METHODS = ("noncentral", "projection", "joint")
_MAX_JOINT_INSTRUMENTS = 30


class StrengthMeasures(FitState):
    def concentration_interval(
        self, alpha: float | None = None, method: str | None = None
    ) -> ConfidenceSet:
        """
        Interval for the smallest eigenvalue of the concentration matrix, per instrument.

        Under a covariance other than ``"unadjusted"`` this is the interval of Appendix E in
        Ganics, Inoue and Rossi (2018), which they call heuristic.

        Parameters
        ----------
        alpha : float, optional
            One minus the coverage. Default: the fit's.
        method : {"noncentral", "projection", "joint"}, optional
            The default is ``"noncentral"`` for one endogenous regressor and ``"projection"``
            for several. ``"joint"`` (their Appendix F) also allows for the sampling error in
            the covariance matrices, and reads the rows again.

        Returns
        -------
        ConfidenceSet

        Raises
        ------
        ValueError
            If `method` does not apply to this model or covariance.
        ConvergenceError
            If the search of Appendix E or F fails.
        """
        alpha, form = self._level(alpha), self._sample.form
        if method is not None:
            check_choice("method", method, _METHODS)
        first_stage = self._moments.first_stage()
        if self.cov_type != "unadjusted":
            if method not in (None, "projection"):
                self._require_homoskedastic(f'method="{method}"')
            return ConfidenceSet([robust_interval(first_stage, alpha)])
        if method == "joint":
            return ConfidenceSet([self._joint_interval(first_stage, alpha)])
        if method == "noncentral" and form.n_endog > 1:
            raise NotAvailableError(
                f'method="noncentral" needs one endogenous regressor; there are {form.n_endog}. '
                'Use method="projection".'
            )
        roots = first_stage_roots(first_stage)
        if method == "projection" or form.n_endog > 1:
            return ConfidenceSet([projection_interval(roots, form.n_instruments, alpha)])
        return ConfidenceSet([noncentral_interval(roots[0], form.n_instruments, alpha)])

    def bias_interval(self, alpha: float | None = None, method: str | None = None) -> ConfidenceSet:
        """
        Interval for the worst-case bias of TSLS, relative to that of OLS.

        Parameters
        ----------
        alpha, method
            As in `concentration_interval`.

        Returns
        -------
        ConfidenceSet

        Raises
        ------
        ValueError
            If the covariance is not ``"unadjusted"``, or the model is exactly identified.
        """
        self._require_homoskedastic("bias_interval")
        design = self._sample.form.n_endog, self._sample.form.n_instruments
        check_bias_exists(*design)
        ends = self.concentration_interval(alpha, method).intervals[0]
        values = [relative_bias(end, *design) for end in ends]
        return ConfidenceSet([sorted(values)])

    def size_distortion_interval(
        self, alpha: float | None = None, method: str | None = None, wald_alpha: float = 0.05
    ) -> ConfidenceSet:
        """
        Interval for the worst-case rejection rate of the TSLS Wald test, less its level.

        Parameters
        ----------
        alpha, method
            As in `concentration_interval`.
        wald_alpha : float, default 0.05
            Nominal level of the Wald test.

        Returns
        -------
        ConfidenceSet

        Raises
        ------
        ValueError
            If the covariance is not ``"unadjusted"``.
        """
        self._require_homoskedastic("size_distortion_interval")
        form = self._sample.form
        design = form.n_endog, form.n_instruments, check_level("wald_alpha", wald_alpha)
        ends = self.concentration_interval(alpha, method).intervals[0]
        return ConfidenceSet([sorted(size_distortion(end, *design) for end in ends)])

    def nagar_bias_interval(self, alpha: float | None = None) -> ConfidenceSet:
        """
        Interval for the Nagar approximation to the bias of TSLS, in the coefficient's units.

        It is valid under the fit's covariance. It is empty if the data reject the model, and
        the whole line if they cannot bound the coefficient.

        Parameters
        ----------
        alpha : float, optional
            One minus the coverage. Default: the fit's.

        Returns
        -------
        ConfidenceSet

        Raises
        ------
        ValueError
            If there are several endogenous regressors, or the covariance is singular.
        ConvergenceError
            If the search for an end fails.
        """
        return ConfidenceSet(self._nagar(self._level(alpha)).intervals)

    def effective_f(self, tau: float = 0.1, alpha: float | None = None) -> EffectiveF:
        """
        Montiel Olea and Pflueger's effective F, with its generalised critical value.

        Parameters
        ----------
        tau : float, default 0.1
            The tolerated Nagar bias, as a share of its worst-case benchmark.
        alpha : float, optional
            Level of the test. Default: the fit's.

        Returns
        -------
        EffectiveF

        Raises
        ------
        ValueError
            If there are several endogenous regressors.
        """
        self._require_one_regressor("The effective F")
        return effective_f(self._moments, check_level("tau", tau), self._level(alpha))

    @property
    def diagnostics(self) -> pd.DataFrame:
        """First-stage statistics, each with its covariance, critical value and threshold."""
        return self._diagnostics.copy()

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        label = "robust" if self.cov_type == "kronecker" else self.cov_type
        return diagnostics_table(self._moments, self._sample.dataset.endog.names, label, self.alpha)

    @cached_property
    def _moments(self) -> Moments:
        return self._tester.procedure(self._sample.dataset.endog.names, "ar").pencil.moments

    @cached_property
    def _nagar_intervals(self) -> dict[float, NagarInterval]:
        return {}

    def _nagar(self, alpha: float) -> NagarInterval:
        self._require_one_regressor("The Nagar-bias interval")
        if alpha not in self._nagar_intervals:
            self._nagar_intervals[alpha] = nagar_interval(self._moments, alpha)
        return self._nagar_intervals[alpha]

    def _joint_interval(self, first_stage: Moments, alpha: float) -> tuple[float, float]:
        form, rows = self._sample.form, self._sample.rows
        if form.n_instruments > _MAX_JOINT_INSTRUMENTS:
            raise NotAvailableError(
                f'method="joint" searches over every entry of the instruments\' covariance, and '
                f'is limited to {_MAX_JOINT_INSTRUMENTS} instruments. Use method="projection".'
            )
        rank, edge = int(first_stage.residual.any(axis=1).sum()), form.n_exogenous
        return joint_interval(
            first_stage.fitted,
            first_stage.residual[:rank] / np.sqrt(form.dof),
            product_covariance(rows, form.to_basis[:, form.n_controls : edge]),
            product_covariance(rows, form.to_basis[:, edge : edge + rank]),
            alpha,
        )

    def _require_homoskedastic(self, what: str) -> None:
        if self.cov_type != "unadjusted":
            raise NotAvailableError(
                f'{what} assumes homoskedastic errors and is not valid under cov_type="'
                f'{self.cov_type}". Use nagar_bias_interval() and effective_f() for one endogenous '
                "regressor, or diagnostics and concentration_interval() for several."
            )

    def _require_one_regressor(self, what: str) -> None:
        if self._sample.form.n_endog > 1:
            raise NotAvailableError(
                f"{what} is defined for one endogenous regressor; there are "
                f"{self._sample.form.n_endog}. Use diagnostics or concentration_interval()."
            )
