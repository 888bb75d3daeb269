"""The triangular factor of [X Z Y y], from which every statistic follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from weakiv._moments.moments import Moments
from weakiv._numerics.arrays import invert_upper, positive_qr
from weakiv._typing import Array


@dataclass(frozen=True)
class ReducedForm:
    """[X Z Y y] in an orthonormal basis [Q_X Q_Z E], where E spans the residuals.

    Attributes
    ----------
    factor
        The coordinates. E has fewer columns than [Y y] if the residuals are collinear.
    """

    factor: Array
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
    def endog_positions(self) -> tuple[int, ...]:
        """Where the endogenous regressors stand among the coefficients."""
        return tuple(range(self.n_controls, self.n_controls + self.n_endog))

    @property
    def regressors(self) -> Array:
        """Coordinates of [X Y]; a coefficient's position is its column here."""
        parts = self.factor[:, : self.n_controls], self.factor[:, self.n_exogenous : -1]
        return np.concatenate(parts, axis=1)

    def axes(self, start: int, stop: int | None = None) -> Array:
        """Coordinates of a run of the basis vectors."""
        size = len(self.factor)
        return np.eye(size, (size if stop is None else stop) - start, -start)

    def instruments(self, targets: Sequence[int] = ()) -> Array:
        """Coordinates of orthonormal instruments. What is a target's own in X comes first."""
        axes = self.axes(self.n_controls, self.n_exogenous)
        target_axes = self._own_variation(targets)
        if target_axes is None:
            return axes
        return np.hstack([np.pad(target_axes, [(0, len(axes) - len(target_axes)), (0, 0)]), axes])

    def moments(self, targets: Sequence[int]) -> Moments:
        """Homoskedastic moments of [nuisance, targets, y], net of the other controls.

        An exogenous target joins the instruments.
        """
        controls = self.n_controls
        exogenous = self.n_exogenous
        nuisance = [j for j in range(controls, controls + self.n_endog) if j not in targets]
        order = [j + self.n_instruments * (j >= controls) for j in (*nuisance, *targets)]
        columns = self.factor.take([*order, -1], axis=1)
        target_axes = self._own_variation(targets)
        fitted = columns[controls:exogenous]
        if target_axes is not None:
            fitted = np.vstack([target_axes.T @ columns[:controls], fitted])
        return Moments(
            fitted=fitted, residual=columns[exogenous:], dof=self.dof, n_nuisance=len(nuisance)
        )

    def null_imposed(self, targets: Sequence[int]) -> tuple[Array, Array]:
        """An orthonormal basis of the columns of `moments`, and their coordinates in it."""
        moments = self.moments(targets)
        columns = self.instruments(targets) @ moments.fitted
        columns[self.n_exogenous :] = moments.residual
        return positive_qr(columns)

    def _own_variation(self, targets: Sequence[int]) -> Array | None:
        moved = [j for j in targets if j < self.n_controls]
        if not moved:
            return None
        inverse = invert_upper(self.factor[: self.n_controls, : self.n_controls])
        return np.linalg.qr(inverse[moved].T)[0]
