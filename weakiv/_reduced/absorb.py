"""Fixed effects: sweeping them out with pyhdfe, and counting their degrees of freedom."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from weakiv._errors import ConvergenceError
from weakiv._notes import warn
from weakiv._typing import Array

_COLUMNS_AT_ONCE = 8
_MAX_SWEEPS = 100_000
_MAX_DENSE_LEVELS = 3000


def sweep_out(
    parts: Sequence[Array], effects: Sequence[Array], weights: Array | None
) -> tuple[list[Array], Array]:
    """Residuals of `parts` on the effects, and the error that the sweep leaves in each column."""
    import pyhdfe

    effects = [codes for codes in effects if codes.any()] or effects[:1]
    options = None
    if len(effects) > 1:
        options = {"tol": 1e-13, "iteration_limit": _MAX_SWEEPS}
        if weights is None:  # pyhdfe accelerates unweighted problems only
            options |= {"transform": "symmetric", "acceleration": "cg"}  # type: ignore[dict-item]
    algorithm = pyhdfe.create(
        np.column_stack(effects), drop_singletons=False, compute_degrees=False, options=options
    )
    column_weights = None if weights is None else weights[:, None]
    accuracy = 1e-10 if len(effects) == 1 else 1e-8
    swept = [np.empty(part.shape, order="F") for part in parts]
    noise = []
    for part, result in zip(parts, swept, strict=True):
        for start in range(0, part.shape[1], _COLUMNS_AT_ONCE):
            span = np.s_[:, start : start + _COLUMNS_AT_ONCE]
            centred = part[span] - part[span].mean(axis=0)
            spread = np.abs(centred).max(axis=0)
            spread[spread == 0] = 1.0  # pyhdfe's tolerance is absolute, so units must go
            try:
                result[span] = algorithm.residualize(centred / spread, column_weights) * spread
            except RuntimeError as error:
                raise ConvergenceError(
                    "The effects in absorb could not be swept out: they are too weakly "
                    "connected. Enter the one with the fewest levels as C(...) instead."
                ) from error
            norms = np.linalg.norm(centred, axis=0), np.linalg.norm(part[span], axis=0)
            noise.append(accuracy * norms[0] + 1e-14 * norms[1])
    return swept, np.concatenate(noise)


def count_absorbed(effects: Sequence[Array]) -> int:
    """Rank of the effects' dummies. pyhdfe's own count leaves singleton groups out."""
    dummies = sorted((_dummies(codes) for codes in effects), key=lambda d: -d.shape[1])
    largest, others = dummies[0], dummies[1:]
    if len(others) > 1 and sum(d.shape[1] for d in others) <= _MAX_DENSE_LEVELS:
        rest = sparse.hstack(others)
        cross = largest.T @ rest
        inverse_sizes = sparse.diags(1 / (largest.T @ largest).diagonal())
        gram = (rest.T @ rest).toarray()
        scale = np.sqrt(gram.diagonal())
        within = (gram - (cross.T @ inverse_sizes @ cross).toarray()) / scale / scale[:, None]
        return largest.shape[1] + int((np.linalg.eigvalsh(within) > 1e-10).sum())
    if len(others) > 1:
        warn(
            "With three or more large effects in absorb, redundant levels are found pair by "
            "pair. Any that this misses make the degrees of freedom slightly conservative."
        )
    return sum(
        d.shape[1] - max((_components(d, earlier) for earlier in dummies[:j]), default=0)
        for j, d in enumerate(dummies)
    )


def _dummies(codes: Array) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(codes.size), (np.arange(codes.size), codes)))


def _components(first: sparse.csr_matrix, second: sparse.csr_matrix) -> int:
    links = sparse.bmat([[None, first.T @ second], [second.T @ first, None]])
    return int(connected_components(links, directed=False)[0])
