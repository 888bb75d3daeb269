"""What a direct effect of an instrument would do to the result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from weakiv._errors import check_choice, check_numbers, quote_names
from weakiv._fit.fit import Fit
from weakiv._fit.grids import padded_grid
from weakiv._fit.targets import read_beta0
from weakiv._post.sensitivity import DirectEffectTest
from weakiv._report.cells import percent
from weakiv._report.records import DirectEffectRegion
from weakiv._report.set_plots import draw_sensitivity
from weakiv._typing import Target

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sensitivity:
    """
    The robust set when one instrument may affect the outcome directly.

    Returned by `SubvectorARResults.sensitivity`.

    Attributes
    ----------
    conf_set : ConfidenceSet
        The union of the AR sets, over every direct effect within `bounds`.
    breakdown : ConfidenceSet
        The direct effects, within the bounds or not, with which `beta0` is accepted.
    target, instrument : str
    bounds : (float, float)
    beta0, alpha : float

    Examples
    --------
    >>> import weakiv
    >>> res = weakiv.from_estimates(0.045, 0.34, std_errors=(0.016, 0.08), correlation=0.3)
    >>> 0 in res.sensitivity((0, 0.01)).conf_set, 0 in res.sensitivity((0, 0.02)).conf_set
    (False, True)
    """

    def __init__(
        self,
        fit: Fit,
        bounds: ArrayLike,
        instrument: str | None,
        target: Target,
        beta0: float | None,
        alpha: float,
    ) -> None:
        names = fit.names(target)
        if len(names) > 1:
            raise ValueError(
                f"sensitivity is for one target. Choose it, as in target={names[0]!r}."
            )
        ends = check_numbers("bounds", bounds)
        if ends.shape != (2,) or ends[0] > ends[1] or ends[0] == np.inf or ends[1] == -np.inf:
            raise ValueError(f"bounds must be a pair (low, high) with low <= high; got {bounds!r}.")
        instruments = fit.sample.instruments
        if instrument is None and len(instruments) > 1:
            raise ValueError(
                f"Say which instrument may have a direct effect: {quote_names(instruments)}."
            )
        self.instrument = check_choice(
            "instrument", instruments[0] if instrument is None else instrument, instruments
        )
        if beta0 is None:
            beta0 = fit.beta0[0] if names == fit.targets else 0.0
        self.target = names[0]
        self.bounds = float(ends[0]), float(ends[1])
        self.beta0 = float(read_beta0(beta0, names)[0])
        self.alpha = alpha
        self._wald = fit.wald_interval(self.target, alpha)
        self._test = DirectEffectTest(
            fit.tester, self.target, instruments.index(self.instrument), alpha
        )
        self.conf_set = self._test.union(*self.bounds)
        self.breakdown = self._test.breakdown(self.beta0)

    def plot(self, ax: Axes | None = None) -> Axes:
        """
        Draw the set against the direct effect, with `beta0` marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        if np.isinf(self.bounds).any():
            raise ValueError("plot needs finite bounds. Call sensitivity with the range to draw.")
        anchors = np.append(self.conf_set.intervals, [*self._wald, self.beta0])
        count = 41 if self._test.moments.n_nuisance else 161
        betas = padded_grid(anchors, 0.15, count)
        deltas = np.linspace(*self.bounds, count)
        if deltas[0] == deltas[-1]:
            deltas = padded_grid(
                np.append(self.breakdown.intervals, [deltas[0], deltas[0] + 1e-3]), 0.1, count
            )
        margin = self._test.margin(betas.repeat(count), np.tile(deltas, count))
        record = DirectEffectRegion(
            target=self.target,
            instrument=self.instrument,
            alpha=self.alpha,
            beta0=self.beta0,
            deltas=deltas,
            betas=betas,
            margin=margin.reshape(count, count),
            union=self.conf_set,
        )
        return draw_sensitivity(record, ax)

    def __repr__(self) -> str:
        low, high = self.bounds
        return (
            f"{percent(1 - self.alpha)} AR set for {self.target}, if {self.instrument} has a "
            f"direct effect from {low:g} to {high:g}: {self.conf_set}\n"
            f"Direct effects with which {self.target} = {self.beta0:g} is accepted: "
            f"{self.breakdown}"
        )
