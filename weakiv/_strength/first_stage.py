"""First-stage F statistics, for n endogenous regressors Y and K orthonormal instruments q.

Each takes the `Moments` of the regressors alone, in which `fitted` is q'Y.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from weakiv._inference.pencil import Pencil
from weakiv._moments.moments import Moments, contract
from weakiv._numerics.arrays import upper_factor, wald_on_range
from weakiv._typing import Array


def first_stage_roots(first_stage: Moments) -> Array:
    """The roots of |Y'qq'Y - root Sigma| = 0, ascending, where Sigma is the residuals' covariance.

    The least of them, divided by K, is Cragg and Donald's (1993) F.
    """
    return Pencil.of(replace(first_stage, scores=None)).full_roots


def kleibergen_paap_f(first_stage: Moments) -> float:
    """Kleibergen and Paap's (2006) rk Wald statistic for the null of rank n - 1, divided by K.

    It is m' Var(m)^-1 m for the `moment` m = U'q'Y a. The combination a of the regressors has the
    least canonical correlation with the instruments, and U (`unused`) spans the K - n + 1
    directions of the instruments that predict none of the other canonical combinations.
    """
    pencil = Pencil.of(replace(first_stage, scores=None))
    shares, axes = pencil.spectrum
    if not shares[0]:
        return np.inf
    unused = np.linalg.qr(pencil.signal @ axes[1:].T, mode="complete")[0][:, len(axes) - 1 :]
    covariance = contract(first_stage.blocks, axes[:1] @ pencil.loadings.T)
    moment = unused.T @ pencil.signal @ axes[0]
    return float(wald_on_range(moment, unused.T @ covariance[0] @ unused)) / pencil.n_instruments


def sanderson_windmeijer_f(first_stage: Moments) -> Array:
    """Sanderson and Windmeijer's (2016) conditional F for each regressor.

    Let e be the residual of that regressor's TSLS regression on the others. The statistic is the
    Wald statistic of the instruments in the regression of e on them, divided by K - n + 1.
    """
    k, n = first_stage.fitted.shape
    triangle = upper_factor(first_stage.fitted)
    # Row j of the inverse Gram matrix is that residual's combination, up to scale.
    inverse = np.linalg.inv(triangle)
    combinations = inverse @ inverse.T
    moments = combinations @ first_stage.fitted.T
    loadings = combinations @ first_stage.residual.T
    noisy = np.linalg.norm(loadings, axis=1) > 1e-10 * np.linalg.norm(moments, axis=1)
    stats = np.full(n, np.inf)
    if first_stage.scores is None:
        ratios = np.square(moments[noisy]).sum(axis=1) / np.square(loadings[noisy]).sum(axis=1)
        stats[noisy] = first_stage.dof * ratios
    elif noisy.any():
        stats[noisy] = wald_on_range(moments[noisy], contract(first_stage.blocks, loadings[noisy]))
    return stats / (k - n + 1)
