"""Seeded data, and comparisons that many tests share."""

from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from weakiv import WeakIVModel

REFERENCE = Path(__file__).parents[1] / "reference"


@dataclass
class Draw:
    """One simulated sample: the outcome, controls, endogenous regressors and instruments."""

    y: np.ndarray
    X: np.ndarray
    Y: np.ndarray
    Z: np.ndarray

    @property
    def arrays(self):
        return self.y, self.X, self.Y, self.Z

    def model(self, **options):
        return WeakIVModel(*self.arrays, **options)

    def frame(self):
        columns = {"y": self.y}
        for prefix, values in (("c", self.X[:, 1:]), ("x", self.Y), ("z", self.Z)):
            columns |= {f"{prefix}{j}": column for j, column in enumerate(values.T, 1)}
        return pd.DataFrame(columns)


def draw(seed, n=150, m=2, k=4, strength=4.0, invalid=0.0, heteroskedastic=False):
    """Every endogenous coefficient is 0.5. `strength` is a typical first-stage t statistic."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    Z = rng.normal(size=(n, k)) + 0.3 * X[:, 1:2]
    errors = rng.normal(size=(n, m + 1)) @ (np.eye(m + 1) + 0.5 * rng.normal(size=(m + 1, m + 1)))
    if heteroskedastic:
        errors *= np.exp(0.4 * Z[:, rng.integers(k, size=m + 1)])
    Y = Z @ rng.normal(size=(k, m)) * strength / np.sqrt(n) + X[:, 1:2] + errors[:, 1:]
    y = 0.5 * Y.sum(axis=1) + X.sum(axis=1) + errors[:, 0] + invalid * Z[:, 0] / np.sqrt(n)
    return Draw(y, X, Y, Z)


def weak_draw(seed, m=None, **options):
    """A design of random size, whose sets take every shape."""
    rng = np.random.default_rng([seed, 1])
    m = m or int(rng.integers(1, 4))
    size = {"m": m, "k": m + int(rng.integers(0, 4)), "strength": rng.choice([0.3, 1, 2, 5])}
    return draw(seed, invalid=rng.choice([0, 0, 5]), **size, **options)


def shape_model(name):
    data = pd.read_csv(REFERENCE / "set_shapes" / f"{name}.csv").assign(const=1.0)
    return WeakIVModel(data.y, data[["const", "c1"]], data.filter(like="x"), data.filter(like="z"))


def assert_digits(values, printed):
    """Each value rounds to its entry in the string `printed`."""
    values, entries = np.ravel(values), printed.split()
    assert len(values) == len(entries), (values, printed)
    for value, entry in zip(values, entries, strict=True):
        if "inf" in entry:
            assert value == float(entry)
        else:
            unit = 10.0 ** Decimal(entry).as_tuple().exponent
            assert abs(value - float(entry)) <= 0.5000001 * unit, (value, entry)


def assert_same_set(left, right, rtol=1e-6, atol=1e-9):
    assert len(left.intervals) == len(right.intervals), (left, right)
    np.testing.assert_allclose(left.intervals, right.intervals, rtol=rtol, atol=atol)


def assert_same_inference(left, right, target=None, rtol=1e-7):
    name = target or left.ar.target[0]
    np.testing.assert_allclose(left.params[name], right.params[name], rtol=rtol)
    np.testing.assert_allclose(left.std_errors[name], right.std_errors[name], rtol=rtol)
    assert left.ar.df == right.ar.df
    np.testing.assert_allclose(left.ar.stat, right.ar.stat, rtol=rtol)
    assert_same_set(left.conf_set(), right.conf_set(), rtol=10 * rtol)


def is_subset(inner, outer):
    return all(
        any(
            a - 1e-8 * (1 + abs(a)) <= low and high <= b + 1e-8 * (1 + abs(b))
            for a, b in outer.intervals
        )
        for low, high in inner.intervals
    )


def assert_inverts(results, points=801, method="ar"):
    """The set holds exactly the points of a scan over the whole line that the test accepts."""
    found = results.conf_set(method=method)
    ends = np.ravel(found.intervals)
    ends = ends[np.isfinite(ends)]
    nudge = 1e-5 * (1 + np.abs(ends))
    scan = 0.5 + np.tan(np.linspace(-1.5707, 1.5707, points))
    grid = np.concatenate([scan, ends - nudge, ends + nudge])
    rejected = results.profile(grid, method=method).reject.to_numpy()
    wrong = grid[rejected == np.array([beta in found for beta in grid])]
    assert not wrong.size, (found, wrong)
    return found


def assert_reference(values, printed, rtol=1e-5):
    """Each value matches its entry to the digits shown or to `rtol`, whichever is looser."""
    values, entries = np.ravel(values), printed.split()
    assert len(values) == len(entries), (values, printed)
    for value, entry in zip(values, entries, strict=True):
        if not np.isclose(value, float(entry), rtol=rtol, atol=0):
            assert_digits(value, entry)


def words(report):
    return " ".join(str(report).split())


def panel(units=40, years=10, seed=0):
    """Units i in groups g, observed in years t, with weights w. Every coefficient is 1."""
    rng = np.random.default_rng(seed)
    unit, year = np.divmod(np.arange(units * years), years)
    z, z2, c, u, v = rng.normal(size=(5, unit.size))
    effect = rng.normal(size=units)[unit]
    x = z + z2 / 2 + c + effect + u + v
    labels = {"i": unit, "t": year, "g": unit // 5, "w": 1 + unit % 3}
    return pd.DataFrame(labels | {"z": z, "z2": z2, "c": c, "x": x, "y": x + c + 3 * effect + u})


def plain_rows():
    """2,400 rows in 40 groups g, for y ~ 1 + w + [x ~ z]. Every slope is 1."""
    rows = pd.DataFrame(
        np.random.default_rng(0).normal(size=(2400, 4)), columns=["z", "w", "u", "e"]
    )
    rows["x"] = 0.5 * rows.z + 0.5 * rows.u + rows.e
    return rows.assign(y=rows.x + rows.w + rows.u, g=np.arange(2400) % 40)


def places_and_dummies():
    """400 rows for y ~ 1 + w + [x ~ z + z2], with coordinates and a relative period."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(400, 5)), columns=["z", "z2", "w", "u", "v"])
    rows[["lat", "lon"]] = rng.uniform([50, 0], [60, 20], (400, 2))
    rows["rel"] = rng.integers(-3, 3, 400)
    rows["x"] = 0.5 * rows.z + 0.3 * rows.z2 + 0.5 * rows.u + rows.v
    return rows.assign(y=rows.x + rows.w + 0.5 * rows.rel + rows.u)
