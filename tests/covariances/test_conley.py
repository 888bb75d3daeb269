"""Conley's covariance, against fixest, reference values, and formulas with a matrix of weights."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from designs import assert_inverts, assert_reference, assert_same_inference, words
from hypothesis import given
from hypothesis import strategies as st
from studies import load

from weakiv import NotAvailableError, WeakIVModel, WeakIVWarning, compare
from weakiv._api.results import fit_of
from weakiv._moments import neighbours

pytestmark = pytest.mark.filterwarnings(
    "ignore:debiased=False ignores", "ignore:Bartlett's kernel", "ignore:.*singletons"
)
CONLEY = {"cov_type": "conley", "coordinates": ["lat", "lon"]}
HOMICIDE = "homicide ~ 1 + np.log(population) + age + [log_income ~ unemployment{}]"


def counties(case):
    data = load("us_counties.csv.gz")
    formula = HOMICIDE.format(" + divorce" if case == "two" else "")
    if case == "panel":
        options = {"absorb": ["fips", "year"], "panel": ("fips", "year")}
        return WeakIVModel.from_formula(formula, data[data.state.isin([21, 51, 54])], **options)
    options = {"weights": "population", "absorb": "state"} if case == "states" else {}
    return WeakIVModel.from_formula(formula, data.query("south == 1 and year == 1990"), **options)


@pytest.mark.filterwarnings("ignore:.*indefinite", "ignore:At cutoff=0.5 km")
@pytest.mark.parametrize(
    ("case", "options", "asymptotic", "corrected", "ends"),
    [
        (
            "one",
            {"cutoff": 0.5},
            "1.354912 1.354912 39.88857 39.88857",
            "258.300 39.50704 257.0395 39.50704 257.0395 1.39236e-9",
            "-11.500104 -6.127249",
        ),
        (
            "one",
            {"cutoff": 100},
            "2.061909 1.626815 13.85699 24.14261",
            "30.099 13.18387 30.6003 28.34898 165.5214 .00102015",
            "-12.967311 -4.213384",
        ),
        (
            "one",
            {"cutoff": 300},
            "2.535793 2.183684 9.66461 12.27155",
            "6.308 7.76461 5.9738 13.31055 45.9112 .0318703",
            "-15.495726 -1.206993",
        ),
        (
            "two",
            {"cutoff": 100},
            "2.057532 1.625433 18.83902 30.41904",
            "49.239 17.95624 42.3889 35.05516 198.2554 .000669384",
            "-12.461134 -5.673486",
        ),
        (
            "two",
            {"cutoff": 800},
            "2.815578 2.676256 31.12606 13.02413",
            "2.216 14.27936 2.00000 11.18137 15.7191 .350507",
            "",
        ),
        (
            "states",
            {"cutoff": 100},
            "4.974478 4.517227 14.47989 18.47090",
            "31.783 12.88971 28.5068 18.50178 80.6945 .00122285",
            "-31.317032 -9.443165",
        ),
        (
            "panel",
            {"cutoff": 100},
            "10.245083 12.691753 .39765 .28501",
            "7.875 .33630 7.1858 .27024 53.0242 .605335",
            "-inf inf",
        ),
        (
            "panel",
            {"cutoff": 100, "bandwidth": 1},
            "6.447379 11.288198 1.10769 .37323",
            "27.330 .83870 16.8170 .21125 80.9851 .647022",
            "-inf inf",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Without a small-sample correction, Bartlett")
def test_reference_values(case, options, asymptotic, corrected, ends):
    """Pairs are for the uniform kernel and Bartlett's, or the uniform and the spherical."""
    model = counties(case)
    options = CONLEY | options | {"debiased": False}
    fits = [model.fit(**options, kernel=k, small_sample="none") for k in ("uniform", "bartlett")]
    errors = [res.std_errors["log_income"] for res in fits]
    assert_reference(errors + [res.ar.stat for res in fits], asymptotic)
    res = model.fit(**options, kernel="bartlett")
    found = [res.effective_count]
    for test in fit_of(res).tester.tests(res.ar.target, "ar", 0.05)[::-1]:
        found += [test.at(np.zeros((1, 1))).stat[0], test.reference.size]
    assert_reference([*found, res.ar.pval], corrected)
    if ends:
        assert_reference(res.conf_set().intervals, ends)


@pytest.mark.filterwarnings("ignore:The instruments explain")
@pytest.mark.parametrize(
    ("cutoff", "kernel", "expected"),
    [
        (199.843438, "uniform", "22.883522"),
        (100, "uniform", "19.187791"),
        (100, "bartlett", "18.695106"),
    ],
)
def test_least_squares_matches_fixest(cutoff, kernel, expected):
    """fixest prints 22.8950 for the first, with its factor of (n - 1) / (n - K)."""
    model = WeakIVModel.from_formula("depth ~ 1 + [mag ~ stations]", load("quakes.csv.gz"))
    res = model.fit(cov_type="conley", coordinates=["lat", "long"], cutoff=cutoff, kernel=kernel)
    assert_reference(res.ols.std_errors["mag"], expected)


def test_a_cutoff_that_is_too_long():
    model = counties("two")
    with pytest.warns(WeakIVWarning, match="too long"):
        res = model.fit(**CONLEY, cutoff=800)
    assert_reference(res.test(20).pval, "8.52775e-6")
    assert_inverts(res)
    assert "Effective F" not in str(res.summary)
    for request in (
        lambda: res.asymptotic.test(20),
        res.asymptotic.conf_set,
        lambda: res.conf_set(method="clr"),
        lambda: res.diagnostics,
        lambda: model.fit(**CONLEY, cutoff=20_000),
    ):
        with pytest.raises(NotAvailableError, match="shorter cutoff"):
            request()
    assert 'small_sample="auto"' in words(res.asymptotic.summary)


def places(seed=0, units=120, periods=3):
    """A panel with gaps, across the date line, in which some units share a place."""
    rng = np.random.default_rng(seed)
    unit, period = np.divmod(np.arange(units * periods), periods)
    lat, lon = (rng.uniform([50, 170], [60, 190], (units, 2))[unit % (units - 5)]).T
    z, z2, z3, c, u, v = rng.normal(size=(6, unit.size))
    columns = {"unit": unit, "t": period, "lat": lat, "lon": lon, "w": 1 + unit % 3, "c": c}
    columns |= {"z": z, "z2": z2, "z3": z3, "x": z + z2 + u + v, "x2": z3 + v, "band": lat // 3}
    frame = pd.DataFrame(columns).assign(y=lambda d: d.x + d.x2 + u)
    return frame[rng.random(unit.size) < 0.9].reset_index(drop=True)


FRAME = places()
FORMULA = "y ~ 1 + c + x2 + [x ~ z + z2]"


def fit(formula=FORMULA, frame=FRAME, absorb=None, **options):
    model = WeakIVModel.from_formula(
        formula, frame, weights="w", absorb=absorb, panel=("unit", "t")
    )
    return model.fit(**CONLEY | {"cutoff": 100} | options)


def weights_between(frame, kernel, bandwidth):
    """By the haversine formula."""
    lat, lon = np.radians(frame[["lat", "lon"]].to_numpy()).T
    squares = np.sin((lat - lat[:, None]) / 2) ** 2
    squares += np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon - lon[:, None]) / 2) ** 2
    ratios = 2 * 6371.0088 * np.arcsin(np.sqrt(squares)) / 100
    if bandwidth is not None:
        lags = np.abs(np.subtract.outer(frame.t.to_numpy(), frame.t.to_numpy()))
        own = np.equal.outer(frame.unit.to_numpy(), frame.unit.to_numpy()) & (lags <= bandwidth)
        ratios = np.where(lags == 0, ratios, np.where(own, lags / (bandwidth + 1), 2))
    return (ratios <= 1) * (1 - ratios if kernel == "bartlett" else 1)


@given(
    st.integers(0, 999), st.sampled_from(["uniform", "bartlett"]), st.sampled_from([None, 0, 1, 5])
)
@pytest.mark.filterwarnings("ignore:Without a small-sample correction, Bartlett")
def test_the_statistic_is_that_of_the_matrix_of_weights(seed, kernel, bandwidth):
    frame = places(seed)
    roots = np.sqrt(frame.w.to_numpy())[:, None]
    Q = np.linalg.qr(frame.assign(one=1)[["one", "c", "x2", "z", "z2"]].to_numpy() * roots)[0]
    y = frame.y.to_numpy() * roots[:, 0]
    scores = Q[:, 3:] * (y - Q @ (Q.T @ y))[:, None]
    S = scores.T @ weights_between(frame, kernel, bandwidth) @ scores
    res = fit(frame=frame, kernel=kernel, bandwidth=bandwidth, small_sample="none")
    assert res.ar.stat == pytest.approx(y @ Q[:, 3:] @ np.linalg.solve(S, Q[:, 3:].T @ y))


def test_blocks_of_pairs_and_the_order_of_rows_change_nothing(monkeypatch):
    whole = fit(absorb="band")
    monkeypatch.setattr(neighbours, "_BLOCK_PAIRS", 50)
    turned = FRAME.assign(lon=(FRAME.lon + 180) % 360 - 180)[::-1]
    assert_same_inference(fit(frame=turned, absorb="band"), whole)
    monkeypatch.setattr(neighbours, "_MOST_PAIRS", 100)
    with pytest.raises(NotAvailableError, match="pairs of neighbours"):
        fit()


@pytest.mark.parametrize("absorb", ["band", "band[c]"])
def test_the_corrected_statistic_counts_absorbed_effects(absorb):
    roots = np.sqrt(FRAME.w.to_numpy())[:, None]
    D = pd.get_dummies(FRAME.band).to_numpy() * roots
    if absorb == "band[c]":
        D = np.hstack([D, D * FRAME[["c"]].to_numpy()])
    H = D @ np.linalg.pinv(D)
    columns = (np.eye(len(H)) - H) @ (FRAME[["x2", "z", "y"]].to_numpy() * roots)
    Q, y = np.linalg.qr(columns[:, :2])[0], columns[:, 2]
    a = Q[:, 1] / np.sqrt(1 - np.square(Q).sum(axis=1))
    K = weights_between(FRAME, "uniform", None)
    bias = a @ (K * (np.eye(len(H)) - H - Q @ Q.T)) @ a
    scores = a * (y - Q @ (Q.T @ y))
    res = fit("y ~ 1 + x2 + [x ~ z]", absorb=absorb)
    assert res.ar.stat == pytest.approx((Q[:, 1] @ y) ** 2 * bias / (scores @ K @ scores))


def test_missing_rows_take_their_coordinates_along():
    frame = FRAME.assign(y=FRAME.y.mask(FRAME.index < 9), lat=FRAME.lat.mask(FRAME.index < 3))
    with pytest.warns(WeakIVWarning, match="Dropped 9"):
        res = fit(frame=frame, bandwidth=1)
    arrays = FRAME[["lat", "lon"]].to_numpy()[9:]
    assert_same_inference(res, fit(frame=FRAME[9:], bandwidth=1, coordinates=arrays))


@pytest.mark.filterwarnings("ignore:coordinates takes latitude")
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cutoff": None}, "needs cutoff="),
        ({"cutoff": -1}, "needs cutoff="),
        ({"coordinates": None}, "needs coordinates="),
        ({"coordinates": "lat"}, "2 column"),
        ({"coordinates": ["lon", "lat"]}, "latitude first"),
        ({"frame": FRAME.assign(lon=FRAME.lon * 10)}, "between -180 and 360"),
        ({"frame": FRAME.assign(lat=FRAME.lat.mask(FRAME.index < 3))}, "missing in 3"),
        ({"kernel": "spherical"}, "Unknown kernel"),
        ({"bandwidth": 0.5}, "whole number"),
        ({"small_sample": "score"}, "does not apply"),
        ({"small_sample": "bootstrap"}, "does not apply"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        fit(**changes)


def test_models_that_it_cannot_serve():
    import dask.dataframe as dd

    for model, options, message in [
        (WeakIVModel.from_formula(FORMULA, FRAME), {"bandwidth": 1}, "needs a model with panel"),
        (WeakIVModel.from_formula(FORMULA, dd.from_pandas(FRAME, 2)), {}, "conley"),
        (
            WeakIVModel.from_formula(FORMULA, FRAME, weights="w", weight_type="frequency"),
            {},
            "no frequency weights",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(**CONLEY, cutoff=100, **options)
    with pytest.raises(NotAvailableError, match="conley"):
        fit().conf_set(method="jackknife")


@pytest.mark.parametrize("target", ["x", "x - x2", "c"])
def test_reports_with_several_regressors(target):
    res = fit("y ~ 1 + c + [x + x2 ~ z + z2 + z3]", absorb=["band", "t"], target=target, cutoff=50)
    shown = str(assert_inverts(res, 101))
    assert res.cutoff == 50
    assert "50 km, uniform kernel" in words(res.summary)
    assert shown in words(compare([res, res.ols]))
    assert shown in res.plot().get_title()
    plt.close("all")
    before = str(res.summary)
    res.remove_data()
    assert str(pickle.loads(pickle.dumps(res)).summary) == before
