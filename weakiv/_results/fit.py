"""Everything that one fit knows: what the results expose and the reports are filled from."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from weakiv._errors import NotAvailableError, check_level
from weakiv._reduced.higher_moments import heteroskedasticity_statistic
from weakiv._results.bridge import Bridge
from weakiv._results.estimates import Estimates
from weakiv._results.strength import Strength
from weakiv._testing.hypothesis import HypothesisTest
from weakiv._testing.targets import Names, read_target
from weakiv._testing.tester import Tester

Target = str | Sequence[str] | None


class Fit:
    def __init__(self, tester: Tester, test: HypothesisTest, frame: pd.DataFrame | None) -> None:
        self.tester, self.ar, self.alpha = tester, test, test.alpha
        self.sample, self.covariance, self.notes = tester.sample, tester.covariance, tester.notes
        self.strength, self.bridge = Strength(tester, test.alpha), Bridge(tester, test, frame)

    def level(self, alpha: float | None) -> float:
        return self.alpha if alpha is None else check_level("alpha", alpha)

    @cached_property
    def tsls(self) -> Estimates:
        found, covariance = self.sample.tsls, self.covariance
        df = found.df_resid if covariance.debiased else np.inf
        return Estimates(self.sample.names, found.params, covariance.params, df, self.notes)

    @cached_property
    def heteroskedasticity_pval(self) -> float:
        sample = self.sample
        stat, df = heteroskedasticity_statistic(sample.rows(), sample.form, sample.tsls)
        return float(special.chdtrc(df, stat)) if df > 0 else 1.0

    def to_frame(self, targets: Target, method: str) -> pd.DataFrame:
        self.tester.procedure(self.ar.target, method)  # refuses a method that does not apply
        names = self._listed(targets)
        wald = self.tsls.conf_int(alpha=self.alpha).add_prefix("wald_")
        figures = {"estimate": self.tsls.params, "std_error": self.tsls.std_errors}
        frame = pd.DataFrame({**figures, **wald, "wald_pval": self.tsls.pvalues}).loc[list(names)]
        rows = [self._robust_row(name, method) for name in names]
        columns = ["robust_set", "robust_lower", "robust_upper", "robust_pval", "note"]
        return frame.join(pd.DataFrame(rows, index=frame.index, columns=columns))

    def names(self, target: Target) -> Names:
        return self.ar.target if target is None else read_target(target, self.sample)

    def _listed(self, targets: Target) -> Names:
        if targets is None:
            return tuple(dict.fromkeys(self.sample.dataset.endog.names + self.ar.target))
        if isinstance(targets, str) and targets == "all":
            return self.sample.names
        return read_target(targets, self.sample)

    def _robust_row(self, name: str, method: str) -> tuple[Any, ...]:
        try:
            found = self.tester.conf_set(self.names(name), method, self.alpha)
        except NotAvailableError as error:
            return None, np.nan, np.nan, np.nan, str(error)
        return (
            found,
            found.lower,
            found.upper,
            self.tester.test((name,), np.zeros(1), method, self.alpha).pval,
            "",
        )
