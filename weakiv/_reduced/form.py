"""The triangular factor of [X Z Y y], from which every statistic follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from weakiv._numerics.arrays import invert_upper
from weakiv._reduced.moments import Moments
from weakiv._typing import Array


@dataclass(frozen=True)
class ReducedForm:
    """[X Z Y y] in an orthonormal basis [Q_X Q_Z E], where E spans the residuals.

    Attributes
    ----------
    factor
        The coordinates. E has fewer columns than [Y y] if the residuals are collinear.
    to_basis
        Maps a row of the data, redundant columns included, to its row of [Q_X Q_Z E].
    """

    factor: Array
    to_basis: Array
    n_controls: int
    n_instruments: int
    n_endog: int
    nobs: int
    absorbed_df: int

    @property
    def n_exogenous(self) -> int:
        return self.n_controls + self.n_instruments

    @property
    def dof(self) -> int:
        """Residual degrees of freedom of the reduced form."""
        return self.nobs - self.n_exogenous - self.absorbed_df

    @property
    def regressors(self) -> Array:
        """Coordinates of [X Y]; a coefficient's position is its column here."""
        parts = self.factor[:, : self.n_controls], self.factor[:, self.n_exogenous : -1]
        return np.concatenate(parts, axis=1)

    def moments(self, targets: Sequence[int] = (), scores: Array | None = None) -> Moments:
        """Moments of [nuisance, targets, y] once the other controls are partialled out.

        An exogenous target joins the instruments. `scores` is the covariance of the scores
        of E with [Q_X Q_Z], or None for homoskedastic errors.
        """
        controls, exogenous = self.n_controls, self.n_exogenous
        nuisance = [j for j in range(controls, controls + self.n_endog) if j not in targets]
        order = [j + self.n_instruments * (j >= controls) for j in (*nuisance, *targets)]
        columns = self.factor[:, [*order, -1]]
        moved = [j for j in targets if j < controls]
        if moved:
            own_variation = invert_upper(self.factor[:controls, :controls])[moved].T
            basis = block_diag(np.linalg.qr(own_variation)[0], np.eye(self.n_instruments))
            fitted = basis.T @ columns[:exogenous]
            scores = None if scores is None else basis.T @ scores @ basis
        else:
            fitted = columns[controls:exogenous]
            scores = None if scores is None else scores[:, :, controls:, controls:].copy()
        return Moments(fitted, columns[exogenous:], self.dof, len(nuisance), scores)
