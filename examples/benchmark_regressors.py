"""The benchmark's models with many endogenous regressors, which a released version can run too."""

import numpy as np
import pandas as pd

from weakiv import WeakIVModel


def event_rows(rng):
    """150 units i in ten periods t. z assigns, x is take-up, and the effect starts in period 5."""
    i, t = np.divmod(np.arange(1500), 10)
    z = 1.0 * (i % 2)
    a, v = rng.normal(size=(2, 150))[:, i]
    x = 1.0 * (z + v / 2 > 0.5)
    y = x * (t >= 5) + a + 0.03 * v * t + rng.normal(size=1500)
    return pd.DataFrame({"i": i, "t": t, "z": z, "x": x, "y": y})


def event_study(is_balanced):
    """Nine periods and a reference. Unbalanced, it has a control too."""
    rng = np.random.default_rng(0)
    rows = event_rows(rng).assign(w=rng.normal(size=1500))
    periods = [k for k in range(10) if k != 4]
    for k in periods:
        rows[f"x{k}"] = rows.x * (rows.t == k)
        rows[f"z{k}"] = rows.z * (rows.t == k)
    block = " ~ ".join(" + ".join(f"{letter}{k}" for k in periods) for letter in "xz")
    if not is_balanced:
        rows = rows[rng.random(1500) > 0.1]
    model = WeakIVModel.from_formula(f"y ~ {1 if is_balanced else 'w'} | i + t | {block}", rows)
    return model.fit("x5", cov_type="clustered", clusters="i")


def by_group(n_groups):
    """An effect for each group of 150 rows, with a control that they share."""
    n = 150 * n_groups
    z, u, v, w = np.random.default_rng(0).normal(size=(4, n))
    x = z + 0.5 * u + v
    rows = pd.DataFrame({"s": np.arange(n) % n_groups, "z": z, "x": x, "w": w, "y": x + u + w})
    return WeakIVModel.from_formula("y ~ 1 + w + [x:C(s) ~ z:C(s)]", rows).fit(cov_type="robust")


def seven_strong():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(3000, 7))
    u = rng.normal(size=3000)
    x = z + 0.5 * u[:, None] + rng.normal(size=(3000, 7))
    model = WeakIVModel(x.sum(axis=1) + u * np.exp(0.3 * z[:, 0]), np.ones(3000), x, z)
    return model.fit(cov_type="robust", critical_values="conditional")
