"""The triangular factor of [X Z Y y], from which every statistic follows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from weakiv._cached import cached_property
from weakiv._errors import NotAvailableError
from weakiv._moments.moments import Moments
from weakiv._numerics.arrays import invert_upper, positive_qr, unit_rows
from weakiv._numerics.independent_columns import echelon
from weakiv._typing import Array


@dataclass(frozen=True)
class DirectEffect:
    """As the last target: the effect of an excluded instrument on the outcome."""

    instrument: int


# A target is a coefficient's position, or the weights of a combination of all coefficients.
Targets = tuple[int | tuple[float, ...] | DirectEffect, ...]


@dataclass(frozen=True)
class ReducedForm:
    """[X Z Y y] in an orthonormal basis [Q_X Q_Z E], where E spans the residuals.

    Attributes
    ----------
    factor
        The coordinates. E has fewer columns than [Y y] if the residuals are collinear.
    n_observations
        None for coefficients that were estimated elsewhere. The residuals' coordinates are then
        scaled so that their products are a covariance, as if there were one degree of freedom.
    kept_directions
        k by k': if given, `instruments` and `moments` use only these combinations of the excluded
        instruments, and the others act as controls.
    """

    factor: Array
    n_controls: int
    n_instruments: int
    n_endog: int
    n_observations: int | None
    absorbed_df: int
    kept_directions: Array | None = None

    @property
    def n_exogenous(self) -> int:
        return self.n_controls + self.n_instruments

    @property
    def nobs(self) -> int:
        """The number of observations. It is refused where there are none."""
        if self.n_observations is None:
            raise NotAvailableError(
                "This result needs the observations, and from_estimates has only coefficients. "
                "Fit the model to the data with WeakIVModel."
            )
        return self.n_observations

    @property
    def dof(self) -> int:
        """Residual degrees of freedom of the reduced form."""
        if self.n_observations is None:
            return 1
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

    def instruments(self, targets: Targets = ()) -> Array:
        """Coordinates of orthonormal instruments. What is a target's own in X comes first."""
        axes = self.axes(self.n_controls, self.n_exogenous)
        if self.kept_directions is not None:
            axes = axes @ self.kept_directions
        is_plain = targets in ((), self.endog_positions)
        target_axes = None if is_plain else self._tested_columns(targets)[1]
        if target_axes is None:
            return axes
        return np.hstack([np.pad(target_axes, [(0, len(axes) - len(target_axes)), (0, 0)]), axes])

    def moments(self, targets: Targets) -> Moments:
        """Homoskedastic moments of [nuisance, targets, y], net of the other controls.

        An exogenous target joins the instruments.
        """
        return self._endog_moments if targets == self.endog_positions else self._moments(targets)

    @cached_property
    def _endog_moments(self) -> Moments:
        """One fit asks for these a dozen times."""
        return self._moments(self.endog_positions)

    def _moments(self, targets: Targets) -> Moments:
        columns, target_axes = self._tested_columns(targets)
        fitted = columns[self.n_controls : self.n_exogenous]
        if self.kept_directions is not None:
            fitted = self.kept_directions.T @ fitted
        if target_axes is not None:
            fitted = np.vstack([target_axes.T @ columns[: self.n_controls], fitted])
        return Moments(
            fitted=fitted,
            residual=columns[self.n_exogenous :],
            dof=self.dof,
            n_nuisance=columns.shape[1] - len(targets) - 1,
        )

    def restrictions(self, targets: Targets) -> Array:
        """A row of weights on the coefficients for each target."""
        positions = np.arange(self.n_controls + self.n_endog)
        return np.array(
            [target if isinstance(target, tuple) else positions == target for target in targets],
            dtype=float,
        )

    def null_imposed(self, targets: Targets) -> tuple[Array, Array]:
        """An orthonormal basis of the columns of `moments`, and their coordinates in it."""
        moments = self.moments(targets)
        columns = self.instruments(targets) @ moments.fitted
        columns[self.n_exogenous :] = moments.residual
        return positive_qr(columns)

    def _tested_columns(self, targets: Targets) -> tuple[Array, Array | None]:
        """Coordinates of [nuisance, targets, y], and axes for what X yields to the instruments."""
        latest = self._latest_columns
        if (found := latest.get(targets)) is None:
            found = self._columns_for(targets)
            latest.clear()
            latest[targets] = found
        return found

    def _columns_for(self, targets: Targets) -> tuple[Array, Array | None]:
        if targets and isinstance(targets[-1], DirectEffect):
            columns, axes = self._tested_columns(targets[:-1])
            instrument = self.factor[:, self.n_controls + targets[-1].instrument]
            return np.insert(columns, -1, instrument, axis=1), axes
        positions = [target for target in targets if isinstance(target, int)]
        if len(positions) < len(targets):
            return self._rewritten(self.restrictions(targets))
        controls = self.n_controls
        nuisance = [j for j in self.endog_positions if j not in positions]
        order = [j if j < controls else j + self.n_instruments for j in (*nuisance, *positions)]
        columns = self.factor.take([*order, -1], axis=1)
        moved = [j for j in positions if j < controls]
        if not moved:
            return columns, None
        return columns, np.linalg.qr(self._controls_inverse[moved].T)[0]

    @cached_property
    def _latest_columns(self) -> dict[Targets, tuple[Array, Array | None]]:
        """One test asks for its columns a dozen times."""
        return {}

    @cached_property
    def _controls_inverse(self) -> Array:
        return invert_upper(self.factor[: self.n_controls, : self.n_controls])

    def _rewritten(self, weights: Array) -> tuple[Array, Array | None]:
        """The same for combinations theta = weights @ b, by a model in which they are coefficients.

        For one: y = theta X_p / a_p + sum over j of b_j (X_j - a_j X_p / a_p). The pivot p is
        endogenous if it can be. A control that gains a part of it becomes a nuisance regressor,
        and its old column an instrument.
        """
        regressors = self.regressors
        controls = self.n_controls
        is_endog = np.arange(regressors.shape[1]) >= controls
        # In units of the columns' lengths, so that the choice of pivots is free of the user's.
        scaled = unit_rows(weights / np.linalg.norm(regressors, axis=0))
        sizes = np.abs(scaled).max(axis=0)
        order = np.lexsort([-sizes, ~is_endog])
        pivots = order[echelon(scaled[:, order], 1e-10 * sizes[order] + 1e-150).independent]
        inverse = np.linalg.inv(weights[:, pivots])
        shares = inverse @ weights
        shares[np.abs(shares) <= 1e-12 * (np.abs(inverse) @ np.abs(weights))] = 0.0
        others = regressors - regressors[:, pivots] @ shares
        is_other = ~np.isin(np.arange(is_endog.size), pivots)
        is_nuisance = is_other & (is_endog | shares[is_endog[pivots]].any(axis=0))
        columns = np.hstack(
            [others[:, is_nuisance], regressors[:, pivots] @ inverse, self.factor[:, -1:]]
        )
        staying = others[:controls, is_other & ~is_nuisance]
        if staying.shape[1] == controls:
            return columns, None
        return columns, np.linalg.qr(staying, mode="complete")[0][:, staying.shape[1] :]
