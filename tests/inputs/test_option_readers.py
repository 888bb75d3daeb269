"""The options of shift-share and Conley errors pass the checks of any other column."""

import narwhals
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from designs import assert_digits, places_and_dummies, words
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from weakiv import WeakIVModel, WeakIVWarning

pytestmark = pytest.mark.filterwarnings("ignore:(Few clusters|Small sample):weakiv.WeakIVWarning")
NAMES = [f"i{j}" for j in range(60)]


def bartik():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.full(60, 0.1), 300) * rng.uniform(0.3, 0.9, (300, 1))
    sector = np.arange(60) // 3
    shocks = rng.normal(size=21)[sector] + 0.3 * rng.normal(size=60)
    error = shares @ rng.normal(size=21)[sector] + 0.1 * rng.normal(size=300)
    rows = pd.DataFrame({"z": shares @ shocks, "tot": shares.sum(axis=1)})
    rows["x"] = rows.z + 0.5 * error + 0.1 * rng.normal(size=300)
    rows["y"] = rows.x + error
    return WeakIVModel.from_formula("y ~ 1 + tot + [x ~ z]", rows), shares, shocks, sector


MODEL, SHARES, SHOCKS, SECTOR = bartik()


def std_error(**changes):
    options = {"shares": SHARES, "shocks": SHOCKS, "shock_clusters": SECTOR} | changes
    return MODEL.fit(cov_type="shift-share", **options).std_errors.x


def test_two_orders_of_the_shocks_are_refused():
    assert_digits([std_error()], "0.3321")
    labelled = {
        "shares": pd.DataFrame(SHARES, columns=NAMES),
        "shocks": pd.Series(SHOCKS, NAMES).sort_values(),
    }
    shuffled = pd.Series(SECTOR, np.random.default_rng(5).permutation(60))
    for changes in (labelled, {"shock_clusters": shuffled}):
        with pytest.raises(ValueError, match=r"shock_clusters.*different orders"):
            std_error(**changes)
    assert_allclose(std_error(**labelled, shock_clusters=pd.Series(SECTOR, NAMES)), std_error())


UNLABELLED = [np.asarray, list, pl.Series, pa.array, pd.Series, np.ma.array]
UNLABELLED.append(lambda values: narwhals.from_native(pl.Series(values), series_only=True))
MATRICES = [np.asarray, sparse.csr_array, pd.DataFrame]


@given(st.integers(0, 10**6))
def test_any_order_and_container_gives_the_same_numbers_or_a_refusal(seed):
    """A labelled option may be in any order. The others share one with some labelled option."""
    rng = np.random.default_rng(seed)
    labels = [np.array(NAMES), rng.permutation(60), 100 + np.arange(60)][rng.integers(3)]
    common = rng.permutation(60)
    is_labelled = rng.random(3) < 0.6
    orders = [rng.permutation(60) if one and rng.random() < 0.5 else common for one in is_labelled]
    if is_labelled[:2].any() and not is_labelled[2]:
        orders[2] = orders[rng.choice(np.flatnonzero(is_labelled))]
    if is_labelled[2] and not is_labelled[:2].any():
        orders[2] = common

    def column(values, j):
        if is_labelled[j]:
            return pd.Series(values, labels).iloc[orders[j]]
        return UNLABELLED[rng.integers(len(UNLABELLED))](values[orders[j]])

    shares = MATRICES[rng.integers(3)](SHARES[:, orders[0]])
    if is_labelled[0]:
        shares = pd.DataFrame(SHARES, columns=labels).iloc[:, orders[0]]
    try:
        found = std_error(shares=shares, shocks=column(SHOCKS, 1), shock_clusters=column(SECTOR, 2))
    except ValueError as error:
        assert not is_labelled.all()
        assert is_labelled.any()
        assert "shocks" in str(error)
    else:
        assert_allclose(found, std_error())


@pytest.mark.parametrize("container", UNLABELLED)
def test_every_container_of_shocks_and_coordinates(container):
    assert_allclose(
        std_error(shocks=container(SHOCKS), shock_clusters=container(SECTOR)), std_error()
    )
    rows = places_and_dummies()
    assert_allclose(
        conley([container(rows.lat.to_numpy()), container(rows.lon.to_numpy())], 150),
        conley(["lat", "lon"], 150),
    )


@pytest.mark.parametrize(("odd", "message"), [("s0 ", "different groups"), (".", "missing value")])
def test_odd_labels_of_shock_clusters_are_flagged(odd, message):
    with pytest.warns(WeakIVWarning, match=message):
        std_error(shock_clusters=[odd, *(f"s{one}" for one in SECTOR[1:])])


@pytest.mark.parametrize(
    ("clusters", "message"),
    [
        (pa.array([None, *SECTOR[1:].tolist()]), "missing for 1 shock"),
        (pa.array([None, *map(str, SECTOR[1:])]), "missing for 1 shock"),
        (np.ma.masked_equal(SECTOR, 0), "missing for 3 shock"),
        (pd.MultiIndex.from_arrays([SECTOR, SECTOR]), "one column"),
    ],
)
def test_unusable_shock_clusters_are_refused(clusters, message):
    with pytest.raises(ValueError, match=message):
        std_error(shock_clusters=clusters)


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        (pd.DataFrame({"size": SHOCKS.astype(str)}), "'size of shock_controls' is text"),
        (np.repeat([2000, 2001], 30), "must control for"),
        (np.repeat([1e9, 1e9 + 1], 30), "must control for"),
    ],
)
def test_unusable_shock_controls_are_refused(controls, message):
    with pytest.raises(ValueError, match=message):
        std_error(shock_controls=controls)


def test_an_effect_for_each_industry_needs_its_clusters():
    rng = np.random.default_rng(0)
    shares = np.kron(np.eye(2), SHARES)
    shocks = rng.normal(size=120)
    z = shares @ shocks
    rows = pd.DataFrame({"z": z, "x": z + 0.1 * rng.normal(size=600), "i": np.arange(600) % 300})
    rows["y"] = rows.x + shares @ rng.normal(size=120)
    model = WeakIVModel.from_formula("y ~ 1 | i | x ~ z", rows)
    industries = NAMES * 2
    options = {"shares": shares, "shocks": shocks, "shock_controls": industries}
    with pytest.warns(WeakIVWarning, match="shock_clusters"):
        results = model.fit(cov_type="shift-share", **options)
    assert "weak instruments are rejected" not in words(results.summary(brief=True))
    clustered = model.fit(cov_type="shift-share", shock_clusters=industries, **options)
    assert "weak instruments are rejected" in words(clustered.summary(brief=True))


def conley(coordinates, cutoff, **names):
    rows = places_and_dummies().rename(columns=names)
    model = WeakIVModel.from_formula("y ~ 1 + w + [x ~ z]", rows)
    return model.fit(cov_type="conley", coordinates=coordinates, cutoff=cutoff).std_errors.x


@pytest.mark.parametrize(
    ("lat", "lon"),
    [("lat", "lon"), ("LATITUDE", "b"), ("a", "cityLng"), ("_Y", "_X"), ("latitud", "c")],
)
def test_longitude_before_latitude_is_flagged(lat, lon):
    assert_digits([conley([lat, lon], 150, lat=lat, lon=lon)], "0.2229")
    with pytest.warns(WeakIVWarning, match="latitude and then longitude"):
        conley([lon, lat], 150, lat=lat, lon=lon)


def test_a_cutoff_in_degrees_is_flagged():
    with pytest.warns(WeakIVWarning, match="kilometres"):
        conley(["lat", "lon"], 1)


def test_effects_within_one_place_are_nested():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 3)), columns=["z", "u", "v"])
    rows["i"] = np.arange(400) // 2
    rows = rows.assign(
        lat=rows.i // 20 * 2.0, lon=rows.i % 20 * 2.0, x=rows.z + rows.v + rows.u / 2
    )
    model = WeakIVModel.from_formula("y ~ [x ~ z]", rows.assign(y=rows.x + rows.u), absorb="i")
    with pytest.warns(WeakIVWarning, match="kilometres"):
        spatial = model.fit(cov_type="conley", coordinates=["lat", "lon"], cutoff=50)
    assert_allclose(spatial.std_errors, model.fit(cov_type="clustered", clusters="i").std_errors)
