"""What absorbed effects take of the variance of the scores, for each grouping of a fit."""

from __future__ import annotations

from weakiv._covariance.base import NOTICEABLE_SHARE
from weakiv._covariance.small_sample.absorbed import CrossingEffects
from weakiv._moments.effects.absorption import Nesting
from weakiv._moments.reduction import Reduction
from weakiv._typing import Array


class EffectShares:
    """`crossing` holds any effects that cross each grouping. None stands for the rows."""

    def __init__(self, data: Reduction, nesting: Nesting) -> None:
        self.instruments = data.reduced_form.instruments()
        self._n_nonsingleton: dict[int | None, int] = {
            j: one.sum() for j, one in enumerate(nesting.live)
        }
        self.crossing: dict[int | None, CrossingEffects] = {}
        if data.absorption is not None:
            everything = frozenset(range(len(data.absorption.layout.parents)))
            for which in range(len(data.group_counts)) or [None]:
                effects = dict(enumerate(nesting.crossing)).get(which or 0, everything)
                if effects:
                    self.crossing[which] = CrossingEffects(data, which, effects)
        # A third grouping holds the pairs of the first two, and sets no test's level.
        self._deciding = [one for which, one in self.crossing.items() if (which or 0) < 2]

    def share(self, which: int | None, instruments: Array) -> float:
        return self.crossing[which].share(instruments) if which in self.crossing else 0.0

    def exceed(self, allowed: float) -> bool:
        return any(self._share_beyond(effects, allowed) for effects in self._deciding)

    def residual_share(self) -> float:
        """Effects that take hardly more than a constant does are left uncounted, as in ivreg2."""
        taken = (
            self._share_beyond(
                one, NOTICEABLE_SHARE + 1 / self._n_nonsingleton.get(one.which, one.n_groups)
            )
            for one in self._deciding
        )
        return 1 - max(taken, default=0.0)

    def _share_beyond(self, effects: CrossingEffects, allowed: float) -> float:
        if effects.share_bound <= allowed:
            return 0.0
        share = effects.share(self.instruments)
        return share if share > allowed else 0.0
