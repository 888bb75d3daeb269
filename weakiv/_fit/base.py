"""What every part of the results shares: the sample, the covariance and the fit's options."""

from __future__ import annotations

from weakiv._errors import check_level
from weakiv._fit.hypothesis import HypothesisTest
from weakiv._fit.tester import Tester


class FitState:
    def __init__(self, tester: Tester, test: HypothesisTest) -> None:
        self._tester, self._test = tester, test
        self._sample, self._covariance = tester.sample, tester.covariance

    @property
    def ar(self) -> HypothesisTest:
        """The Anderson-Rubin test of the fit's own hypothesis."""
        return self._test

    @property
    def alpha(self) -> float:
        """The fit's significance level."""
        return self._test.alpha

    @property
    def critical_values(self) -> str:
        """The kind of critical value that decides the tests and sets."""
        return self._tester.kind

    @property
    def cov_type(self) -> str:
        """The covariance's name, with aliases resolved."""
        return self._covariance.options.kind

    @property
    def debiased(self) -> bool:
        """Whether small-sample factors are applied to the covariance."""
        return self._covariance.options.debiased

    @property
    def bandwidth(self) -> float | None:
        """The kernel's bandwidth, given or automatic; None without a kernel."""
        return self._covariance.options.bandwidth

    @property
    def n_clusters(self) -> tuple[int, ...]:
        """The number of clusters in each clustering; empty without clusters."""
        return self._covariance.n_clusters

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._sample.nobs

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for missing values."""
        return self._sample.dataset.n_dropped

    @property
    def n_endog(self) -> int:
        """The number of endogenous regressors."""
        return self._sample.form.n_endog

    @property
    def n_instruments(self) -> int:
        """The number of excluded instruments, collinear ones left out."""
        return self._sample.form.n_instruments

    @property
    def n_controls(self) -> int:
        """The number of controls, the constant included and collinear ones left out."""
        return self._sample.form.n_controls

    @property
    def absorbed_df(self) -> int:
        """The degrees of freedom that the absorbed effects use."""
        return self._sample.form.absorbed_df

    @property
    def dropped_columns(self) -> tuple[str, ...]:
        """The controls and instruments dropped as collinear."""
        return self._sample.dropped

    def _level(self, alpha: float | None) -> float:
        return self.alpha if alpha is None else check_level("alpha", alpha)
