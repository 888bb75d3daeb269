"""A quick run of examples/property_check.py: what must not matter, on random combinations."""

from dataclasses import replace

import pytest
from property_check import check


# Seed 797 has a two-way covariance that is indefinite for a few pairs of combinations alone.
@pytest.mark.parametrize("seed", [*range(40), 797])
@pytest.mark.slow
def test_random_combination(seed):
    assert not check(seed)


def test_the_check_notices_a_fault(monkeypatch):
    def without_weights(problem):
        return replace(problem, weights={} if problem.weights else {"weights": "weight"})

    monkeypatch.setattr("property_check.REWRITINGS", [without_weights])
    assert "without_weights" in check(0)[0]
