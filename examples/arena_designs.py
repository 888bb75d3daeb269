"""Designs like those of published IV studies, on which a 5% test must reject about 5% of the time.

Each design is a function of a random generator. It returns a `Case`, in which the coefficient of
`x` is `TRUTH`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from weakiv import LPIV, WeakIVModel

TRUTH = 1.0


@dataclass
class Case:
    """One sample of a design, with the options that it is fitted under."""

    y: np.ndarray
    controls: np.ndarray
    x: np.ndarray
    z: np.ndarray
    options: dict = field(default_factory=dict)
    absorb: np.ndarray | None = None
    weights: np.ndarray | None = None
    truth: float = TRUTH

    def fit(self, **options):
        variables = self.y, self.controls, self.x, self.z
        model = WeakIVModel(*variables, absorb=self.absorb, weights=self.weights)
        return model.fit(beta0=self.truth, **self.options, **options)


@dataclass
class PanelCase:
    """A model that needs the panel's calendar. With a `horizon` it is a local projection."""

    frame: pd.DataFrame
    options: dict
    truth = TRUTH
    horizon: int | None = None

    def fit(self, **options):
        options, panel = self.options | options, ("unit", "period")
        if self.horizon is None:
            model = WeakIVModel.from_formula("y ~ c | unit | x ~ z", self.frame, panel=panel)
            return model.fit(beta0=TRUTH, **options)
        design = {"controls": "x", "lags": 1, "horizons": [self.horizon], "panel": panel}
        return LPIV(self.frame, "y", "x", "z", **design).fit(**options).at(self.horizon)


def weak_case(rng, z, u, options, n_controls=2, absorb=None, strength=3.0, nuisance=False):
    """A `Case` with these instruments and errors, and a first stage of this t statistic."""
    n, k = z.shape
    controls = np.column_stack([np.ones(n), rng.normal(size=(n, n_controls))])
    slope = strength / np.sqrt(n * k) / z.std(axis=0)
    x = z @ slope + 0.7 * u / u.std() + 0.7 * rng.normal(size=n)
    y = TRUTH * x + u
    if nuisance:
        w = z @ (3 * slope * (-1) ** np.arange(k)) - 0.5 * u / u.std() + rng.normal(size=n)
        x, y = np.column_stack([x, w]), y + w
    return Case(y, controls, x, z, options, absorb)


def cross_section(rng, n, k=1, skewed=False, n_controls=2, cov_type="robust", **extra):
    z = rng.lognormal(size=(n, k)) if skewed else rng.normal(size=(n, k))
    spread = 1.0 if cov_type == "unadjusted" else np.sqrt(0.5 + (z[:, 0] / z[:, 0].std()) ** 2)
    return weak_case(
        rng, z, spread * rng.normal(size=n), {"cov_type": cov_type}, n_controls, **extra
    )


def clusters(rng, count, k=1, unequal=False, skewed=False, treated=0, **extra):
    sizes = np.exp(3 * np.arange(count) / count) if unequal else np.ones(count)
    labels = np.repeat(np.arange(count), np.ceil(10 * sizes / sizes.mean()).astype(int))
    z = rng.lognormal(size=(count, k)) if skewed else rng.normal(size=(count, k))
    if treated:
        z = (rng.permutation(count) < treated)[:, None] * 1.0
    u = 0.6 * rng.normal(size=count)[labels] + 0.8 * rng.normal(size=labels.size)
    return weak_case(rng, z[labels], u, {"cov_type": "clustered", "clusters": labels}, **extra)


def panel(rng, units, periods, cluster):
    """Unit and period effects are absorbed. `cluster` is "none", "unit" or "both"."""
    unit, period = np.divmod(np.arange(units * periods), periods)
    memory = 0.0 if cluster == "none" else 0.7
    series = lfilter([1], [1, -memory], rng.normal(size=(2, units, periods))).reshape(2, -1)
    labels = unit if cluster == "unit" else np.column_stack([unit, period])
    options = {"cov_type": "clustered", "clusters": labels}
    case = weak_case(
        rng,
        series[0][:, None],
        series[1],
        {"cov_type": "robust"} if cluster == "none" else options,
        absorb=np.column_stack([unit, period]),
        strength=4.0,
    )
    case.controls = case.controls[:, 1:]
    return case


def strata(rng, count, each, treated=1):
    """A trial in `count` strata of `each` clusters, of which `treated` are assigned."""
    labels = np.arange(count * each).repeat(10)
    z = 1.0 * (labels % each < treated)[:, None]
    u = 0.6 * rng.normal(size=count * each)[labels] + 0.8 * rng.normal(size=labels.size)
    case = weak_case(
        rng, z, u, {"cov_type": "clustered", "clusters": labels}, absorb=labels // each
    )
    case.controls = case.controls[:, 1:]
    return case


def small_levels(rng, small, large):
    """Levels of 2 and of 100 rows are absorbed. The instrument varies most in the small ones."""
    levels = np.arange(small + large).repeat([2] * small + [100] * large)
    z = rng.normal(size=(levels.size, 1)) * np.where(levels < small, 7, 1)[:, None]
    case = weak_case(rng, z, rng.normal(size=levels.size), {"cov_type": "robust"}, absorb=levels)
    case.controls = case.controls[:, 1:]
    return case


def persistent(rng, n, memory, bandwidth, k=1, error=None, falling=False):
    """AR(1) instruments. `error` is the errors' filter, by default the same."""
    z = lfilter([1], [1, -memory], rng.normal(size=(n + 100, k)), axis=0)[100:]
    u = lfilter(*(error or ([1], [1, -memory])), rng.normal(size=n + 100))[100:]
    if falling:
        u[n // 2 :] /= 2
    return weak_case(rng, z, u, {"cov_type": "kernel", "bandwidth": bandwidth}, strength=6.0)


def two_way(rng, first, second, k=1):
    """The instruments and the error each have a part for either label."""
    labels = np.column_stack(np.divmod(np.arange(first * second), second))
    parts = rng.normal(size=(len(labels), k + 1))
    parts += rng.normal(size=(first, k + 1))[labels[:, 0]]
    parts += rng.normal(size=(second, k + 1))[labels[:, 1]]
    options = {"cov_type": "clustered", "clusters": labels}
    return weak_case(rng, parts[:, 1:], parts[:, 0], options, strength=10.0)


def time_series(rng, n, k=1, memory=0.5, overlap=0):
    """`overlap` is a local projection's horizon: its error is a moving sum of that many shocks."""
    z = lfilter([1], [1, -memory], rng.normal(size=(n + 50, k)), axis=0)[50:]
    shocks = rng.normal(size=n + 50)
    u = (
        lfilter(np.ones(overlap + 1), [1], shocks)
        if overlap
        else lfilter([1], [1, -memory], shocks)
    )
    options = {"cov_type": "kernel"} | ({"bandwidth": overlap + 1} if overlap else {})
    return weak_case(rng, z, u[50:], options)


def _with_common_part(rng, units, periods, memory):
    """A series for each unit, half of whose variance is a factor that all of them share."""
    shocks = rng.normal(size=(units, periods + 30)) + rng.normal(size=periods + 30)
    return lfilter([1], [1, -memory], shocks)[:, 30:]


def _panel_frame(**columns):
    unit, period = np.indices(columns["y"].shape).reshape(2, -1)
    return pd.DataFrame({name: c.ravel() for name, c in columns.items()}).assign(
        unit=unit, period=period
    )


def shared_shocks(rng, units, periods, memory=0.5):
    """The instrument and the error persist, and are correlated across units."""
    z, u = (_with_common_part(rng, units, periods, memory) for _ in range(2))
    c, v = rng.normal(size=(2, units, periods))
    x = 0.3 * z + 0.5 * u + v
    frame = _panel_frame(y=TRUTH * x + u + rng.normal(size=(units, 1)), x=x, z=z, c=c)
    return PanelCase(frame, {"cov_type": "driscoll-kraay"})


def panel_projection(rng, units, periods, horizon, cov_type):
    """The outcome responds to the regressor by TRUTH at every horizon up to the one estimated."""
    if cov_type == "clustered":
        z, u = rng.normal(size=(2, units, periods)) * rng.lognormal(0, 0.4, size=(units, 1))
    else:
        z, u = (_with_common_part(rng, units, periods, 0.0) for _ in range(2))
    x = 0.5 * z + 0.7 * u + rng.normal(size=(units, periods))
    y = lfilter(np.ones(horizon + 1), [1], TRUTH * x + u) + rng.normal(size=(units, 1))
    return PanelCase(_panel_frame(y=y, x=x, z=z), {"cov_type": cov_type}, horizon)


DESIGNS: dict[str, Callable[[np.random.Generator], Case | PanelCase]] = {
    "64 rows": partial(cross_section, n=64),
    "64 rows, skewed instrument": partial(cross_section, n=64, skewed=True),
    "250 rows, 3 skewed instruments": partial(cross_section, n=250, k=3, skewed=True),
    "1,000 rows, skewed instrument": partial(cross_section, n=1000, skewed=True),
    "100 rows, 30 controls": partial(cross_section, n=100, k=2, n_controls=30),
    "300 rows, 20 instruments": partial(cross_section, n=300, k=20),
    "3,000 rows": partial(cross_section, n=3000, k=2),
    "12 clusters": partial(clusters, count=12),
    "30 clusters": partial(clusters, count=30),
    "50 unequal clusters": partial(clusters, count=50, unequal=True),
    "50 unequal clusters, skewed instrument": partial(
        clusters, count=50, unequal=True, skewed=True
    ),
    "50 unequal clusters, 3 instruments": partial(clusters, count=50, k=3, unequal=True),
    "50 clusters, 8 treated": partial(clusters, count=50, treated=8),
    "200 unequal clusters, 3 instruments": partial(clusters, count=200, k=3, unequal=True),
    "50 clusters, a nuisance regressor": partial(clusters, count=50, k=4, nuisance=True),
    "panel 100 x 2, robust": partial(panel, units=100, periods=2, cluster="none"),
    "panel 48 x 2, by unit": partial(panel, units=48, periods=2, cluster="unit"),
    "panel 50 x 20, by unit": partial(panel, units=50, periods=20, cluster="unit"),
    "panel 50 x 10, two-way": partial(panel, units=50, periods=10, cluster="both"),
    "30 x 20 clusters, two-way": partial(two_way, first=30, second=20),
    "200 periods": partial(time_series, n=200),
    "200 periods, 4 instruments": partial(time_series, n=200, k=4),
    "240 periods, horizon 8": partial(time_series, n=240, memory=0.0, overlap=8),
    "240 periods, horizon 20": partial(time_series, n=240, memory=0.3, overlap=20),
    "120 periods, horizon 12, 2 instruments": partial(
        time_series, n=120, k=2, memory=0.3, overlap=12
    ),
    "30 x 20 clusters, two-way, 3 instruments": partial(two_way, first=30, second=20, k=3),
    "panel 20 x 60, Driscoll-Kraay": partial(shared_shocks, units=20, periods=60),
    "panel 17 x 60, horizon 4, by unit": partial(
        panel_projection, units=17, periods=60, horizon=4, cov_type="clustered"
    ),
    "panel 17 x 60, horizon 4, Driscoll-Kraay": partial(
        panel_projection, units=17, periods=60, horizon=4, cov_type="driscoll-kraay"
    ),
    "50 matched pairs of clusters": partial(strata, count=50, each=2),
    "15 strata of 4 clusters": partial(strata, count=15, each=4),
    "30 small levels and 4 large": partial(small_levels, small=30, large=4),
}
AR_09 = ([1], [1, -0.9])
# A name gives the memory of the instrument, then that of the error.
PERSISTENT = {
    "200 periods, 0.35 and 0.9": partial(persistent, n=200, memory=0.35, bandwidth=6, error=AR_09),
    "200 periods, 0.5 and 0.5, 4 instruments": partial(
        persistent, n=200, memory=0.5, bandwidth=6, k=4
    ),
    "100 periods, 0.8 and 0.8": partial(persistent, n=100, memory=0.8, bandwidth=6),
    "200 periods, 0.9 and 0": partial(persistent, n=200, memory=0.9, bandwidth=6, error=([1], [1])),
    "200 periods, 0.9 and 0.9": partial(persistent, n=200, memory=0.9, bandwidth=10),
    "The same, bandwidth 2": partial(persistent, n=200, memory=0.9, bandwidth=2),
    "The same, automatic bandwidth": partial(persistent, n=200, memory=0.9, bandwidth=None),
    "The same, 3 instruments": partial(persistent, n=200, memory=0.9, bandwidth=10, k=3),
    "The same, a fall in variance": partial(
        persistent, n=200, memory=0.9, bandwidth=10, falling=True
    ),
    "200 periods, 0.95 and 0.95": partial(persistent, n=200, memory=0.95, bandwidth=10),
    "200 periods, 0.9 and a sum of 13 shocks": partial(
        persistent, n=200, memory=0.9, bandwidth=13, error=(np.ones(13), [1])
    ),
    "200 periods, 0.9 and AR(2)": partial(
        persistent, n=200, memory=0.9, bandwidth=10, error=([1], [1, -0.4, -0.45])
    ),
    "panel 20 x 60, Driscoll-Kraay, 0.8 and 0.8": partial(
        shared_shocks, units=20, periods=60, memory=0.8
    ),
}


def rejection_rates(design, draws, tests, seed=0, false_value=TRUTH - 2, most_refused=0.0):
    """Size, and power against `false_value`, of each test: a method with the options of its fit.

    A test gets NaN if it refuses more than the share `most_refused` of the draws. Any that it does
    refuse are left out.
    """
    rng = np.random.default_rng(seed)
    rejected = np.empty((draws, len(tests), 2))
    for row in rejected:
        case = design(rng)
        fits = {}
        for cells, (method, options) in zip(row, tests, strict=True):
            try:
                key = repr(options)
                fits[key] = fits.get(key) or case.fit(**options)
                cells[:] = [
                    _pvalue(fits[key], null, method) < 0.05 for null in (TRUTH, false_value)
                ]
            except ValueError:
                cells[:] = np.nan
    answered = np.isfinite(rejected).sum(axis=0)
    return np.nansum(rejected, axis=0) / np.where(
        answered >= (1 - most_refused) * draws, answered, np.nan
    )


def _pvalue(results, null, method):
    is_own_test = method == "ar" and results.ar.beta0 == (null,)
    return (results.ar if is_own_test else results.test(null, method=method)).pval
