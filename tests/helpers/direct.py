"""Textbook formulas on the raw rows. Nothing here uses weakiv."""

import numpy as np
from scipy import linalg, optimize


def residual(A, on):
    return A - on @ np.linalg.lstsq(on, A, rcond=None)[0]


def partialled(d):
    return (residual(A, d.X) for A in (d.y, d.Y, d.Z))


def roots(D, Z, X):
    D, Z = residual(D, X), residual(Z, X)
    noise = residual(D, Z)
    dof = len(D) - Z.shape[1] - X.shape[1]
    return linalg.eigh((D - noise).T @ (D - noise), noise.T @ noise / dof, eigvals_only=True)[::-1]


def score_covariance(errors, Z, link=None):
    """Covariance of vec(Z'errors); link[i, j] weighs the product of rows i and j."""
    scores = np.hstack([Z * e[:, None] for e in errors.reshape(len(Z), -1).T])
    return scores.T @ (scores if link is None else link @ scores)


def robust_statistic(e, Z, link=None):
    moment = Z.T @ e
    return moment @ np.linalg.solve(score_covariance(residual(e, Z), Z, link), moment)


def robust_minimum(d, beta, link=None):
    """The robust statistic for the first of two regressors, minimised over the second."""
    y, Y, Z = partialled(d)

    def at(angle):
        return robust_statistic(
            np.cos(angle) * (y - beta * Y[:, 0]) + np.sin(angle) * Y[:, 1], Z, link
        )

    return scan_minimum(at)


def scan_minimum(at, points=400):
    angles, step = np.linspace(0, np.pi, points, retstep=True)
    values = np.array([at(angle) for angle in angles])
    dips = angles[(values <= np.roll(values, 1)) & (values <= np.roll(values, -1))]
    return min(
        optimize.minimize_scalar(at, bounds=(a - step, a + step), options={"xatol": 1e-10}).fun
        for a in dips
    )


def lm_statistic(e, regressors, Z, dof):
    noise = residual(e, Z)
    purged = regressors - np.outer(e, noise @ regressors) / (noise @ noise)
    explained = e - residual(e, purged - residual(purged, Z))
    return dof * (explained @ explained) / (noise @ noise)


def bartlett_link(n, bandwidth):
    lags = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    return np.maximum(1 - lags / (bandwidth + 1), 0)


def cluster_link(*labels):
    return np.any([np.equal.outer(one, one) for one in labels], axis=0).astype(float)


def kronecker_roots(D, Z, whiten):
    """Hoekstra and Windmeijer's A.4, with the controls already partialled out."""
    n, k, p = *Z.shape, D.shape[1]
    Z = np.linalg.qr(Z)[0] * np.sqrt(n)
    if whiten:
        D = D @ np.linalg.inv(np.linalg.qr(residual(D, Z))[1])
    covariance = score_covariance(residual(D, Z), Z) / n
    rearranged = covariance.reshape(p, k, p, k).swapaxes(1, 2).reshape(p * p, k * k)
    left, singular, right = np.linalg.svd(rearranged)
    sign = np.sign(left[0, 0])
    G, H = sign * singular[0] * left[:, 0].reshape(p, p), sign * right[0].reshape(k, k)
    moment = Z.T @ D / np.sqrt(n)
    return linalg.eigh(moment.T @ np.linalg.solve(H, moment), G, eigvals_only=True)[::-1]


def symmetric_power(matrix, power):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-9
    return vectors[:, kept] * values[kept] ** power @ vectors[:, kept].T


def cr2(e, X, Z, groups, root=None):
    """The statistic and nu, with every matrix of rows by rows written out.

    Each row of `root` mixes the groups, as the factor of a kernel's weights does.
    """
    Q = np.linalg.qr(np.hstack([X, Z]))[0]
    q, M, k = Q[:, X.shape[1] :], np.eye(len(e)) - Q @ Q.T, Z.shape[1]
    members = np.equal.outer(np.arange(groups.max() + 1), groups)
    a = np.zeros(q.shape)
    for rows in members[members.any(axis=1)]:
        a[rows] = symmetric_power(M[rows][:, rows], -0.5) @ q[rows]
    B = np.array([M @ (mix[:, None] * a) for mix in (members if root is None else root @ members)])
    B = B @ symmetric_power(np.einsum("cni,cnj->ij", B, B), -0.5)
    C = np.tensordot(B, B, (1, 1)).swapaxes(1, 2)
    variance = np.einsum("cdij,cdji->", C, C) + np.square(np.einsum("cdii->cd", C)).sum()
    scores = e @ B
    return q.T @ e @ np.linalg.solve(scores.T @ scores, q.T @ e), max(k, k * (k + 1) / variance)


def bootstrap_pvalue(e, X, Z, groups):
    """Every pattern of signs, each with its own regressions."""
    link, count = cluster_link(groups), groups.max() + 1
    e, Z = residual(e, X), residual(Z, X)
    signs = 1 - 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1)
    stats = np.array([robust_statistic(residual(e * row[groups], X), Z, link) for row in signs])
    return np.mean(stats > stats[0] * (1 + 1e-8))


def ujive_matrix(X, Z, clusters):
    """G = P - M_X Theta M, with the block-diagonal Theta that makes the blocks of G zero."""
    MX, M = (residual(np.eye(len(X)), on) for on in (X, np.hstack([X, Z])))
    i, j = np.nonzero(np.equal.outer(clusters, clusters))
    theta = np.zeros(M.shape)
    system = MX[np.ix_(i, i)] * M[np.ix_(j, j)]
    theta[i, j] = np.linalg.lstsq(system, (MX - M)[i, j], rcond=1e-10)[0]
    return MX - M - MX @ theta @ M


def jackknife(y, x, X, Z, beta):
    """The jackknife AR statistic and UJIVE, with every matrix of rows by rows written out."""
    MX, M = (residual(np.eye(len(y)), on) for on in (X, np.hstack([X, Z])))
    P, m = MX - M, M.diagonal()
    A = P - MX * np.linalg.lstsq(MX**2, P.diagonal(), rcond=1e-10)[0] @ MX
    e = MX @ (y - beta * x)
    s, z = e * (M @ e) / m, ujive_matrix(X, Z, np.arange(len(y))) @ x
    return e @ A @ e / np.sqrt(2 * s @ A**2 @ s), z @ y / (z @ x)


def cluster_jackknife(y, x, X, Z, clusters, beta):
    """The statistic, estimate and standard error with clusters left out, from n by n matrices."""
    MX, M = (residual(np.eye(len(y)), on) for on in (X, np.hstack([X, Z])))
    P, same = MX - M, np.equal.outer(clusters, clusters)
    i, j = np.nonzero(same)
    theta = np.zeros(P.shape)
    theta[i, j] = np.linalg.lstsq(MX[np.ix_(i, i)] * MX[np.ix_(j, j)], P[i, j], rcond=1e-10)[0]
    A = P - MX @ theta @ MX
    e, x = MX @ (y - beta * x), MX @ x
    values, vectors = np.linalg.eigh(MX * same)
    members = np.equal.outer(np.unique(clusters), clusters)
    r = members * (vectors / np.sqrt(values) @ vectors.T @ e)
    G = ujive_matrix(X, Z, clusters)
    z = G @ x
    estimate = z @ MX @ y / (z @ x)
    error = MX @ y - estimate * x
    deviation = np.linalg.norm(members @ (z * error + (G.T @ error) * (M @ x)))
    return e @ A @ e / np.sqrt(2 * np.square(r @ A @ r.T).sum()), estimate, deviation / abs(z @ x)
