"""Lewis and Mertens' (2025) test for weak instruments, with any number of endogenous regressors.

There are k orthonormal instruments Z and m regressors Y. S is the covariance of vec(Z'[y Y]), with
k by k blocks S_ab for a, b = 0..m, and Omega that of a row of reduced-form residuals, under the
same kernel or clusters. All norms are spectral.

===========  ==================================================================================
blocks       S_ab
traces       T_ab = tr S_ab
whiten       R = Phi^(-1/2), where Phi = T[1:, 1:]
stat         g_min, the least eigenvalue of R Y'Z Z'Y R
benchmark    D = Omega^(-1/2) |R Omega[1:, 1:]^(1/2)| (absolute), or T^(-1/2) (relative)
psi          Psi_ab = sqrt(k) sum_cd R_ac S_cd D_db, for a, c = 1..m and b, d = 0..m
deviations   E_ab = I tr(Psi_ab) / (m + 1) - Psi_ab
bound        B, which bounds the Nagar bias times the concentration
sigma        Sigma = k (R x I) S[1:, 1:] (R x I), where x is the Kronecker product
===========  ==================================================================================

The test rejects weak instruments when g_min exceeds `_critical_value` over k.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from weakiv._display import Displayed, strength_verdict
from weakiv._moments.moments import Moments, join_blocks, split_blocks
from weakiv._numerics.arrays import matrix_power, transpose
from weakiv._typing import Array

_STARTS = 60
_MOST_STEPS = 3000
# A start is given up if this many more stretches like its last would leave it short of the best.
_PATIENCE = 20
_STRETCH = 15
# The median bias of just-identified TSLS is this share of the Nagar bias.
_MEDIAN_SHARE = 0.455


@dataclass(frozen=True, repr=False)
class LewisMertens(Displayed):
    """
    The test that the worst-case Nagar bias of TSLS exceeds `tau`.

    Attributes
    ----------
    stat : float
        The smallest generalised eigenvalue; for one regressor, the effective F.
    critical_value : float
        Above this, weak instruments are rejected.
    tau, alpha : float
        The tolerated bias and the level of the test.
    bias : {"mean", "median"}
        Which bias it bounds. In an exactly identified model TSLS has no mean, so this test takes
        the median, and can call an instrument strong that `effective_f` calls weak.

    Examples
    --------
    >>> import weakiv
    >>> res = weakiv.from_estimates(0.045, 0.34, std_errors=(0.016, 0.08), correlation=0.3)
    >>> round(res.lewis_mertens(criterion="relative").stat, 2)
    18.06
    """

    stat: float
    critical_value: float
    tau: float
    alpha: float
    bias: str = "mean"

    def _lines(self) -> tuple[str, dict[str, str]]:
        return "Test for weak instruments (Lewis and Mertens 2025)", {
            "Statistic": f"{self.stat:.2f}",
            "Critical value": f"{self.critical_value:.2f}, at the {100 * self.alpha:g}% level",
            "Criterion": f"a worst-case {self.bias} bias of {100 * self.tau:g}%",
            "Verdict": strength_verdict(self.stat < self.critical_value),
        }


def lewis_mertens(
    moments: Moments,
    basis_cov: Array | None,
    tau: float,
    alpha: float,
    target: int | None,
    sharp: bool,
) -> LewisMertens:
    """The statistic g_min and its critical value, in the notation at the top of this file.

    `moments.residual` holds the residuals of [Y y] in an orthonormal basis, and `basis_cov` is the
    covariance of that basis, or None for the relative criterion. So Omega = L' basis_cov L for the
    `loadings` L, with the outcome at index 0 and regressor j at index j + 1.

    The `tolerance` is tau, adjusted in two cases. For one `target` j under the absolute criterion,
    it is multiplied by |R Omega[1:, 1:]^(1/2)| / sqrt(Omega[j + 1, j + 1] Phi^-1[j, j]). With k = m
    the test concerns the median bias, and with k = m = 1 tau is divided by 0.455.
    """
    k = moments.n_instruments
    m = moments.fitted.shape[1] - 1
    # The outcome comes first, as in the paper. Scaling the columns changes nothing but rounding.
    order = np.roll(np.arange(m + 1), 1)
    units = np.linalg.norm(moments.residual, axis=0)[order]
    loadings = moments.residual[:, order] / units
    blocks = moments.covariance(loadings)
    traces = np.einsum("abkk->ab", blocks)
    whiten = matrix_power(traces[1:, 1:], -0.5)
    stat = np.linalg.svd(moments.fitted[:, :-1] / units[1:] @ whiten, compute_uv=False)[-1] ** 2

    tolerance = tau / _MEDIAN_SHARE if k == m == 1 else tau
    if basis_cov is None:
        benchmark = matrix_power(traces, -0.5)
    else:
        omega = loadings.T @ basis_cov @ loadings
        reach = np.linalg.norm(whiten @ matrix_power(omega[1:, 1:], 0.5), 2)
        benchmark = matrix_power(omega, -0.5) * reach
        if target is not None:
            tolerance *= reach / np.sqrt(
                omega[target + 1, target + 1] * (whiten @ whiten)[target, target]
            )
    leading = np.tensordot(whiten, blocks[1:], 1)
    psi = np.sqrt(k) * np.einsum("adkl,db->abkl", leading, benchmark)
    bound = _bias_bound(psi, sharp, capped=m == 1 and basis_cov is None)
    sigma = join_blocks(k * np.einsum("adkl,db->abkl", leading[:, 1:], whiten))
    return LewisMertens(
        stat=float(stat),
        critical_value=_critical_value(sigma, m, k * bound / tolerance, alpha) / k,
        tau=tau,
        alpha=alpha,
        bias="median" if k == m else "mean",
    )


def _bias_bound(psi: Array, sharp: bool, capped: bool) -> float:
    """The bound B. |Psi| and |E| are the norms of matrices whose column b stacks all blocks (a, b).

        sharp, k > m + 1:       the maximum of |H(L)| / sqrt(k); see `_largest_on_frames`
        simplified, k > m + 1:  min(sqrt(2 (m + 1) / k) |E|, |Psi|)
        k <= m + 1:             the maximum of those two

    With one regressor and the relative criterion, the closed forms are `capped` at one.
    """
    m, _, k, _ = psi.shape
    deviations = np.einsum("abkk->ab", psi)[:, :, None, None] * np.eye(k) / (m + 1) - psi
    if sharp and k > m + 1:
        return _largest_on_frames(deviations) / np.sqrt(k)
    norms = [
        np.linalg.norm(part.swapaxes(0, 1).reshape(m + 1, -1), 2) for part in (deviations, psi)
    ]
    bound = (min if k > m + 1 else max)(np.sqrt(2 * (m + 1) / k) * norms[0], norms[1])
    return float(min(bound, 1.0) if capped else bound)


def _largest_on_frames(deviations: Array) -> float:
    """The maximum of |H(L)| over frames: m by k matrices L with LL' = I.

        H_ab = tr(L E_ab L') + sum_p (L E_pb L')_ap

    The problem has local maxima, so this is a gradient ascent from many fixed starts. After each
    step, the polar factor returns the matrix to the set of frames.
    """
    m, _, k, _ = deviations.shape
    sides = [
        np.ascontiguousarray(one.reshape(-1, k).T) for one in (deviations, transpose(deviations))
    ]

    def climb(frames: Array) -> tuple[Array, Array]:
        """|H(L)| at each frame, and its gradient along the set of frames."""
        # Each block of `deviations`, and its transpose, times each row of the frame.
        shape = len(frames), m, m, m + 1, k
        applied, flipped = ((frames.reshape(-1, k) @ one).reshape(shape) for one in sides)
        crossed = np.einsum("nppbk->nbk", applied)
        matrix = np.einsum("npk,npabk->nab", frames, applied) + frames @ transpose(crossed)
        left, singular, right = np.linalg.svd(matrix)
        # The norm is u'Hv, so its gradient is that of H between these fixed vectors.
        u = left[:, :, 0]
        v = right[:, 0]
        weights = (u[:, :, None] * v[:, None]).reshape(len(u), 1, 1, -1)
        slope = (weights @ (applied + flipped).reshape(len(u), m, -1, k))[:, :, 0]
        slope += u[:, :, None] * (v[:, None] @ crossed)
        slope += (v[:, None, None] @ np.einsum("np,npabk->nabk", u, flipped))[:, :, 0]
        inner = slope @ transpose(frames)
        return singular[:, 0], slope - (inner + transpose(inner)) / 2 @ frames

    def polar(matrices: Array) -> Array:
        return matrix_power(matrices @ transpose(matrices), -0.5) @ matrices

    frames = polar(np.random.default_rng(2025).standard_normal((_STARTS, m, k)))
    values, slopes = climb(frames)
    steps = 0.5 / values
    best = 0.0
    earlier = values.copy()
    for step in range(1, _MOST_STEPS + 1):
        best = max(best, values.max())
        going = np.square(slopes).sum(axis=(1, 2)) > 1e-10 * values**2
        going &= steps * values > 1e-9
        if step % _STRETCH == 0:
            going &= values + _PATIENCE * (values - earlier) > best * (1 + 1e-9)
            earlier = values.copy()
        if not going.any():
            break
        frames, values, slopes, steps, earlier = (
            part[going] for part in (frames, values, slopes, steps, earlier)
        )
        trial = polar(frames + steps[:, None, None] * slopes)
        value, slope = climb(trial)
        better = value > values
        # Barzilai and Borwein's step, from the change in slope along the last one.
        moved = trial - frames
        bend = np.abs((moved * (slope - slopes)).sum(axis=(1, 2))) + 1e-300
        steps = np.where(
            better, np.minimum(np.square(moved).sum(axis=(1, 2)) / bend, 1e3 / values), steps / 3
        )
        frames[better] = trial[better]
        values[better] = value[better]
        slopes[better] = slope[better]
    return float(max(best, values.max()))


def _critical_value(sigma: Array, m: int, noncentrality: float, alpha: float) -> float:
    """k times the critical value: the largest quantile of a shifted chi-squared variable.

    Its first three cumulants are bounded by kappa_j, where N_j is the m by m matrix of the traces
    of the blocks of Sigma^j, and `noncentrality` is k B / tolerance:

        kappa_j = 2^(j - 1) (j - 1)! (|N_j| + j noncentrality |Sigma|^(j - 1))

    The result is kappa_1 + sqrt(kappa_2) (chi2(nu, 1 - alpha) - nu) / sqrt(2 nu), maximised over
    nu >= 8 kappa_2^3 / kappa_3^2.
    """
    largest = np.linalg.eigvalsh(sigma)[-1]
    power = np.eye(len(sigma))
    cumulants = []
    for j, constant in enumerate((1, 2, 8), 1):
        power = power @ sigma
        traces = np.einsum("abkk->ab", split_blocks(power, m))
        cumulants.append(
            constant * (np.linalg.norm(traces, 2) + j * noncentrality * largest ** (j - 1))
        )
    df = 8 * cumulants[1] ** 3 / cumulants[2] ** 2 * np.geomspace(1, 1e6, 4000)
    return float(
        cumulants[0]
        + np.sqrt(cumulants[1]) * ((special.chdtri(df, alpha) - df) / np.sqrt(2 * df)).max()
    )
