"""The subvector Anderson-Rubin test under homoskedasticity (GKM; Hoekstra and Windmeijer)."""

from __future__ import annotations

from weakiv._inference.distributions import (
    ChiSquared,
    anderson_rubin_distribution,
    conditioning_root,
)
from weakiv._inference.pencil import Pencil
from weakiv._inference.procedure import Evaluation, Procedure, Settings
from weakiv._typing import Array, Intervals


class RootTest(Procedure):
    """A test whose statistic is the smallest of several roots."""

    def __init__(self, pencil: Pencil, settings: Settings) -> None:
        self.pencil = pencil
        self.critical_values = settings.critical_values
        self.reference = settings.reference
        self.distribution = anderson_rubin_distribution(
            self.critical_values,
            pencil.n_instruments,
            pencil.n_nuisance,
            settings.tabulated,
            self.reference,
        )
        self.df_denom = self.reference.df_denom(self.distribution.df)

    def from_roots(self, roots: Array) -> Evaluation:
        """The statistic and its conditioning root, from rows of descending roots."""
        return Evaluation(
            stat=roots[:, -1],
            conditioning_stat=conditioning_root(roots, self.critical_values),
            roots=roots,
        )


class AndersonRubin(RootTest):
    """The smallest root of |kappa D'MD / dof - D'PD| = 0, for D = [W, y - Y beta].

    P projects on the instruments and M on the residuals (Guggenberger, Kleibergen and Mavroeidis
    2019).
    """

    def evaluate(self, directions: Array) -> Evaluation:
        return self.from_roots(self.pencil.roots(directions))

    def envelope(self, alpha: float) -> Intervals:
        """The set under the chi-squared critical value, which holds the conditional one."""
        # No conditional critical value exceeds chi2's; the excess makes the ends surely rejected.
        return self.pencil.sublevel_arcs(
            1.001 * float(self.reference.quantile(alpha, self.distribution.df))
        )

    def arcs(self, alpha: float) -> Intervals:
        if isinstance(self.distribution, ChiSquared):
            return self.pencil.sublevel_arcs(self.distribution.quantile(alpha))
        return super().arcs(alpha)
