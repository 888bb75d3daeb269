"""A fixed quasi-random sample of the weak-instrument limit, for several regressors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from weakiv._cached import cached_property
from weakiv._numerics.arrays import transpose
from weakiv._typing import Array

_LOG2_DRAWS = 16


@dataclass(frozen=True)
class LimitDraws:
    """The noise in X = sqrt(K l) [I; 0] + noise: its top n rows, and the Gram of the others."""

    top: Array
    rest: Array

    @cached_property
    def _draws_last(self) -> tuple[Array, Array, Array]:
        gram = transpose(self.top) @ self.top + self.rest
        parts = gram, self.top + transpose(self.top), self.top[:, :, 0]
        return tuple(np.moveaxis(part, 0, -1).copy() for part in parts)  # type: ignore[return-value]

    def normal_equations(self, mean: float) -> tuple[Array, Array]:
        """X'X, and X' times the first column of the noise, with the draws along the last axis."""
        gram, linear, first = self._draws_last
        system = mean * linear
        system += gram
        for j in range(len(system)):
            system[j, j] += mean**2
        return system, gram[0] + mean * first


@lru_cache(maxsize=2)
def limit_draws(n_endog: int, n_instruments: int) -> LimitDraws:
    """2^16 scrambled Sobol draws with a fixed seed, so that every run gives the same figures."""
    from scipy.stats import qmc

    overid_df = n_instruments - n_endog
    rank = min(overid_df, n_endog)
    rows, columns = np.triu_indices(rank, 1, n_endog)
    sobol = qmc.Sobol(rank + n_endog**2 + rows.size, seed=2005).random_base2(_LOG2_DRAWS)
    sobol += 2.0**-31  # off zero, where the quantile functions are infinite
    normal = special.ndtri(sobol[:, rank:])

    # Bartlett's decomposition, whose cost is free of the number of instruments.
    bartlett = np.zeros((len(sobol), rank, n_endog))
    diagonal = np.arange(rank)
    squares = 2 * special.gammaincinv((overid_df - diagonal) / 2, sobol[:, :rank])
    bartlett[:, diagonal, diagonal] = np.sqrt(squares)
    bartlett[:, rows, columns] = normal[:, n_endog**2 :]
    top = transpose(normal[:, : n_endog**2].reshape(-1, n_endog, n_endog))
    return LimitDraws(np.ascontiguousarray(top), transpose(bartlett) @ bartlett)
