"""Each covariance holds its size on a design where the homoskedastic test does not."""

import numpy as np
import pytest
from scipy.signal import lfilter

from weakiv import WeakIVModel

DRAWS, N = 1000, 4000
GROUPS = np.arange(N) // 5


def kronecker(rng, width):
    noise = rng.normal(size=(N, width))
    noise[:, 3:] *= np.abs(noise[:, :1])
    return noise


def clustered(rng, width):
    return rng.normal(size=(N // 5, width))[GROUPS] + 0.5 * rng.normal(size=(N, width))


def autocorrelated(rng, width):
    return lfilter([1, 1], [1], rng.normal(size=(N, width)), axis=0)


@pytest.mark.parametrize(
    ("noise", "m", "options"),
    [
        (kronecker, 2, {"cov_type": "kronecker"}),
        (clustered, 1, {"cov_type": "clustered", "clusters": GROUPS}),
        (autocorrelated, 1, {"cov_type": "kernel", "bandwidth": 15}),
    ],
)
def test_size(noise, m, options):
    rng, rejections = np.random.default_rng(0), []
    for _ in range(DRAWS):
        Z, errors = np.hsplit(noise(rng, 4 + m), [3])
        Y = Z[:, 1 : m + 1] * [0.015, 0.3][:m] + errors[:, 1:] + 0.7 * errors[:, :1]
        model = WeakIVModel(Y[:, 1:].sum(axis=1) + errors[:, 0], np.ones(N), Y, Z)
        rejections.append([model.fit().ar.reject, model.fit(**options).ar.reject])
    naive, robust = np.mean(rejections, axis=0)
    margin = 3 * np.sqrt(0.05 * 0.95 / DRAWS)
    assert naive > 0.05 + 2 * margin
    assert abs(robust - 0.05) < margin
