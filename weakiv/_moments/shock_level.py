"""The rows' residuals summed by shock (Borusyak, Hull and Jaravel 2022).

The instruments are Z = WG, for shares W and shocks G. With R(u) = W'(w^(1/2) u) for a weighted
residual u, the score q'u is a sum over shocks: g'R(u), where g is G net of the shocks' controls.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from scipy.linalg import orth

from weakiv._cached import cached_property
from weakiv._caveats.words import plural
from weakiv._errors import quote_names
from weakiv._moments.decomposition import Decomposition
from weakiv._moments.projections import row_spans
from weakiv._moments.reduced_form import ReducedForm
from weakiv._moments.reduction import Reduction
from weakiv._moments.rows import Exposure, Levels, Rows, indicators
from weakiv._typing import Array

# A column lies in a span if no more than this share of its length is outside it.
_IN_SPAN = 1e-4
_PURPOSE = "A shift-share covariance"


@dataclass(frozen=True)
class ShockLevel:
    """A shift-share design with a row for each of J shocks.

    Attributes
    ----------
    weights
        s: each shock's weighted sum of shares.
    instruments
        J by k: g, scaled so that M_X W g are the orthonormal instruments q.
    sums
        J by (k + r): R of each basis vector in [Q_Z E].
    controls, clusters, labels
        As in `Exposure`.
    """

    weights: Array
    instruments: Array
    sums: Array
    controls: Array
    clusters: Levels | None
    labels: Any

    @classmethod
    def of(cls, data: Reduction) -> ShockLevel:
        """Refuses unless the model's instruments and controls are those of the exposure."""
        rows = data.source.require_in_memory(_PURPOSE)
        exposure = rows.exposure
        assert exposure is not None
        row_weights = np.ones(len(rows)) if rows.weights is None else rows.weights
        weights = exposure.shares.T @ row_weights
        reduced_form = data.reduced_form
        basis = data.columns(_PURPOSE, reduced_form.axes(reduced_form.n_controls)).T
        mix = _mix_of_shocks(data, exposure, basis[:, : reduced_form.n_instruments])
        _check_controls(data, exposure, row_weights)
        return cls(
            weights=weights,
            instruments=_net_shocks(exposure, weights) @ mix,
            sums=exposure.shares.T @ (basis * np.sqrt(row_weights)[:, None]),
            controls=exposure.controls,
            clusters=exposure.clusters,
            labels=exposure.labels,
        )

    def by_cluster(self, values: Array) -> Array:
        """Values with a row for each shock, summed within the shocks' clusters."""
        if self.clusters is None:
            return values
        return indicators(self.clusters.codes, self.clusters.count).T @ values

    @property
    def effective_shocks(self) -> float:
        """The inverse of the Herfindahl index of the clusters' weights."""
        weights = self.by_cluster(self.weights)
        return float(weights.sum() ** 2 / (weights @ weights))

    @cached_property
    def taken_by_controls(self) -> float:
        """The share of the scores' variance that the shock controls hide, given the clusters.

        A control that lies within one cluster hides none, as the instruments are orthogonal to it.
        """
        roots = np.sqrt(self.weights)[:, None]
        controls = self.controls * roots
        basis = orth(controls / (np.linalg.norm(controls, axis=0) + 1e-300), rcond=1e-10)
        instruments = np.linalg.qr(self.instruments * roots)[0]
        return float(
            np.mean(
                [np.square(self.by_cluster(basis * one[:, None])).sum() for one in instruments.T]
            )
        )

    def reduction(self, reduced_form: ReducedForm) -> Reduction:
        """The model of R(M_X y) / s on R(M_X Y) / s, with the shocks as its instruments."""
        outcomes = (
            self.sums @ reduced_form.factor[reduced_form.n_controls :, reduced_form.n_exogenous :]
        )
        groups = () if self.clusters is None else (self.clusters,)
        rows = Rows(
            parts=(self.controls, self.instruments, outcomes / self.weights[:, None]),
            weights=self.weights,
            groups=groups,
            labels=self.labels,
        )
        whole = Decomposition(rows, [], None)
        kept = whole.echelon.independent.copy()
        n_controls = int(kept[: self.controls.shape[1]].sum())
        kept[self.controls.shape[1] :] = True
        n_shocks = len(self.weights)
        if len(whole.echelon.coordinates) <= n_controls + reduced_form.n_instruments:
            raise ValueError(
                f"Too few shocks: {n_shocks} for {plural(n_controls, 'shock control')}, the "
                "constant among "
                f"them, and {plural(reduced_form.n_instruments, 'instrument')}. If the shares are "
                "what is "
                'exogenous, use cov_type="robust" or "clustered".'
            )
        shock_form = replace(
            reduced_form,
            factor=whole.echelon.coordinates[:, kept],
            n_controls=n_controls,
            n_observations=n_shocks,
            absorbed_df=0,
        )
        return Reduction(
            reduced_form=shock_form,
            decomposition=whole,
            source=rows,
            group_counts=tuple(group.count for group in groups),
        )


def _net_shocks(exposure: Exposure, weights: Array) -> Array:
    """The residuals of the shocks on their controls, by weighted least squares."""
    roots = np.sqrt(weights)[:, None]
    controls = exposure.controls * roots
    controls /= np.linalg.norm(controls, axis=0) + 1e-300
    slopes = np.linalg.lstsq(controls, exposure.shocks * roots, rcond=1e-10)[0]
    return exposure.shocks - controls @ slopes / roots


def _mix_of_shocks(data: Reduction, exposure: Exposure, instruments: Array) -> Array:
    """The combinations of the columns of M_X W G that give the orthonormal `instruments`."""
    built = data.net_of_controls(_PURPOSE, exposure.shares @ exposure.shocks)
    lengths = np.linalg.norm(built, axis=0) + 1e-300
    mix = np.linalg.lstsq(built / lengths, instruments, rcond=1e-9)[0] / lengths[:, None]
    misfit = np.linalg.norm(instruments - built @ mix, axis=0).max()
    if misfit > _IN_SPAN:
        raise ValueError(
            f"The instruments are not these shares times these shocks: net of the controls, they "
            f"differ by {misfit:.2%}. Build each instrument as shares @ shocks, with the rows of "
            "shares in the order of the data, and give shocks a column for each."
        )
    return mix


def _check_controls(data: Reduction, exposure: Exposure, row_weights: Array) -> None:
    """Otherwise a part of the instrument that is not random would identify the coefficient."""
    absent: list[str] = []
    for span in row_spans(len(exposure.control_names), row_weights.size):
        exposed = exposure.shares @ exposure.controls[:, span]
        outside = np.linalg.norm(data.net_of_controls(_PURPOSE, exposed), axis=0)
        lengths = np.sqrt(row_weights @ np.square(exposed))
        absent += compress(exposure.control_names[span], outside > _IN_SPAN * lengths)
    if absent[:1] == ["constant"]:
        raise ValueError(
            "The model must control for the sum of the shares: the mean shock times that sum is "
            "part of the instrument, and is not random. Add shares.sum(axis=1) to the controls."
        )
    if absent:
        raise ValueError(
            "The model must control for the shares times the shock control "
            f"{quote_names(absent, 5)}. Add shares @ shock_controls to the controls."
        )
