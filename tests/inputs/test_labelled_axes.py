"""Where labels are present they decide, or the call is refused."""

import numpy as np
import pandas as pd
import pytest
from designs import draw
from hypothesis import given
from hypothesis import strategies as st

from weakiv import WeakIVWarning, compare, from_estimates

EQUATIONS = ["y", "x", "w"]
LABELS = [["a", "b", "c", "d"], [0, 1, 2, 3], [7, 3, 9, 1]]
SEEDS = st.integers(0, 2**16)


def shuffled(labelled, rng):
    """Each axis is permuted on its own, two times in three."""
    for axis in range(labelled.ndim):
        if rng.random() < 2 / 3:
            labelled = labelled.take(rng.permutation(labelled.shape[axis]), axis=axis)
    return labelled


def definite(index, rng):
    root = rng.normal(size=(len(index), 3 * len(index)))
    return pd.DataFrame(root @ root.T / root.size, index, index)


def arguments(form, labels, m, rng):
    """Labelled arguments of from_estimates, with the uncertainty in one of its three forms."""
    equations = EQUATIONS[: m + 1]
    estimates = pd.DataFrame(rng.normal(size=(len(labels), m + 1)), labels, equations)
    given = {"reduced_form": estimates.y, "first_stage": estimates[equations[1:]]}
    given["instrument_cov"] = definite(labels, rng)
    if form == "joint":
        return given | {"cov": definite(pd.MultiIndex.from_product([equations, labels]), rng)}
    if form == "pair":
        stages = pd.MultiIndex.from_product([equations[1:], labels])
        return given | {"cov": (definite(labels, rng), definite(stages, rng))}
    errors = estimates.abs() / 9 + 0.05
    correlation = pd.DataFrame(rng.normal(size=(9, m + 1)), columns=equations).corr()
    return given | {"std_errors": (errors.y, errors[equations[1:]]), "correlation": correlation}


def figures(given):
    results = from_estimates(**given, target="x")
    return [results.params.x, results.std_errors.x, results.test(0.3).stat]


@pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
@pytest.mark.parametrize("form", ["joint", "pair", "std_errors"])
@given(seed=SEEDS, labels=st.sampled_from(LABELS), m=st.integers(1, 2))
def test_permuting_every_axis_of_the_estimates_changes_nothing(form, seed, labels, m):
    rng = np.random.default_rng(seed)
    given = arguments(form, labels, m, rng)
    permuted = {
        name: tuple(shuffled(part, rng) for part in one)
        if isinstance(one, tuple)
        else shuffled(one, rng)
        for name, one in given.items()
    }
    assert figures(permuted) == pytest.approx(figures(given), rel=1e-5)


def test_a_sorted_frame_meets_the_default_index():
    e = pd.DataFrame(
        {"by": [0.1, 0.05, 0.3], "sy": [0.01, 0.02, 0.09], "bx": [0.1, 0.06, 0.28]}
    ).assign(sx=[0.02, 0.03, 0.05])
    first = e.sort_values("bx")
    results = from_estimates(e.by, first.bx, std_errors=(e.sy, first.sx), correlation=0)
    assert results.conf_set().intervals[0] == pytest.approx((0.617, 1.774), abs=5e-4)
    with pytest.raises(ValueError, match="Label all, or none"):
        from_estimates(e.by, first.bx, std_errors=(e.sy.to_numpy(), first.sx), correlation=0)


def test_with_one_instrument_the_covariance_is_labelled_by_equation():
    cov = pd.DataFrame([[0.04, 0.001], [0.001, 0.01]], ["y", "x"], ["y", "x"])
    expected = from_estimates(0.5, 1.0, cov=cov.to_numpy()).conf_set()
    backwards = cov.iloc[::-1, ::-1]
    assert from_estimates(0.5, 1.0, cov=backwards, names=("y", "x", "z")).conf_set() == expected
    with pytest.warns(WeakIVWarning, match="read by position"):
        from_estimates(0.5, 1.0, cov=backwards)


def test_names_may_not_swap_the_labels():
    by = pd.Series([0.1, 0.2], ["a", "b"])
    with pytest.raises(ValueError, match="lists 'b' where the estimates have 'a'"):
        from_estimates(by, by, std_errors=(by, by), correlation=0, names=("y", "x", ["b", "a"]))


FITS = [draw(seed, m=1).model().fit(cov_type="unadjusted") for seed in range(4)]


@pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
@given(seed=SEEDS, labels=st.sampled_from(LABELS))
def test_a_tables_rows_follow_their_labels_or_are_refused(seed, labels):
    rng = np.random.default_rng(seed)
    fits = pd.Series(FITS, labels, dtype=object)
    line = pd.Series([f"{fit.params.iloc[-1]:.3f}" for fit in FITS], labels)
    fits = shuffled(fits, rng)
    try:
        text = str(compare(fits, rows={"Expected": shuffled(line, rng)}, digits=3, stars=False))
    except ValueError as error:
        assert "Expected" in str(error)
        assert list(fits.index) == [0, 1, 2, 3]  # its columns then have no labels
        return
    (shown,) = (one.split()[1:] for one in text.splitlines() if one.startswith("Expected"))
    assert shown == [f"{fit.params.iloc[-1]:.3f}" for fit in fits]
