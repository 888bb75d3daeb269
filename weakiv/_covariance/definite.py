"""Whether the covariance of the scores can be inverted where the tests need it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from weakiv._moments.moments import contract, join_blocks
from weakiv._numerics.sphere import fixed_directions
from weakiv._typing import Array

_TOLERANCE = 1e-10
_STARTS = 24
_PLANES = 512


def is_definite(blocks: Array, dof: float) -> bool:
    """Whether the whole covariance of the scores is positive definite."""
    values = np.linalg.eigvalsh(join_blocks(blocks))
    return bool(values[0] > _TOLERANCE * max(values[-1], 1 / dof))


def supports_tests(blocks: Array, dof: float) -> bool:
    """Whether S(a) is positive definite for almost every a, and indefinite for none.

    That is all the Anderson-Rubin test needs, and it asks for fewer clusters than
    `is_definite`.
    """
    if is_definite(blocks, dof):
        return True
    values = np.linalg.eigvalsh(contract(blocks, fixed_directions(len(blocks), _STARTS)))
    floor = _TOLERANCE * max(values.max(), 1 / dof)
    if np.median(values[:, 0]) <= floor:
        return False
    # No S(a) has a lower eigenvalue than the whole covariance, which few clusters leave at zero.
    is_semidefinite = np.linalg.eigvalsh(join_blocks(blocks))[0] > -floor
    return bool(is_semidefinite or least_eigenvalue(blocks) > -floor)


def least_eigenvalue(blocks: Array, enough: float = -np.inf) -> float:
    """The least eigenvalue of S(a) over unit vectors a, by a search that ends under `enough`."""
    return _least_eigenvalue(blocks.tobytes(), blocks.shape, enough)


@lru_cache(maxsize=4)
def _least_eigenvalue(cells: bytes, shape: tuple[int, ...], enough: float) -> float:
    """All endogenous regressors of a fit share one covariance, so the search is made once."""
    blocks = np.frombuffer(cells).reshape(shape)
    loadings = fixed_directions(len(blocks), _STARTS)
    values, vectors = np.linalg.eigh(contract(blocks, loadings))
    # Alternate between the worst instrument and the worst residual direction.
    for _ in range(20):
        if values.min() < enough:
            break
        worst = contract(blocks.transpose(2, 3, 0, 1), vectors[:, :, 0])
        loadings = np.linalg.eigh(worst)[1][:, :, 0]
        values, vectors = np.linalg.eigh(contract(blocks, loadings))
    return float(values.min())


def supports_conditioning(blocks: Array, dof: float) -> bool:
    """Whether two combinations of the residuals have a joint covariance that can be inverted."""
    if len(blocks) <= 2:
        return is_definite(blocks, dof)
    if _is_indefinite_on_a_plane(blocks, dof):
        return False
    plane = np.linalg.qr(fixed_directions(len(blocks), 2).T)[0]
    return is_definite(np.einsum("ia,jb,ijkl->abkl", plane, plane, blocks), dof)


def _is_indefinite_on_a_plane(blocks: Array, dof: float) -> bool:
    """Two-way clusters can give a negative variance to some pairs of combinations alone."""
    values = np.linalg.eigvalsh(join_blocks(blocks))
    floor = _TOLERANCE * max(values[-1], 1 / dof)
    if values[0] > -floor:
        return False
    pairs = fixed_directions(len(blocks), 2 * _PLANES).reshape(_PLANES, 2, -1)
    joint = np.einsum("nai,nbj,ijkl->nakbl", pairs, pairs, blocks, optimize=True)
    size = 2 * blocks.shape[-1]
    return bool(np.linalg.eigvalsh(joint.reshape(_PLANES, size, size)).min() < -floor)
