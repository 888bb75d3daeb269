"""The hooks by which maketables reads a regression."""

from __future__ import annotations

import sys
from typing import Any

import pandas as pd

from weakiv._fit.diagnostics import STATISTIC_NAMES

# maketables asks the first column for these, whichever kind of fit that is.
MAKETABLES_LABELS = {
    "ar_set": "AR set",
    "ar_pval": "AR p-value",
    **STATISTIC_NAMES,
}
_ATTRIBUTES = {
    "N": "nobs",
    "se_type": "cov_type",
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "r2_within": "rsquared_within",
    "df_model": "df_model",
    "df_resid": "df_resid",
}


class MaketablesHooks:
    """For a class that has the figures of `Estimates`, and its fit as `_fit`."""

    @property
    def __maketables_coef_table__(self: Any) -> pd.DataFrame:
        table = {"b": self.params, "se": self.std_errors, "t": self.tstats, "p": self.pvalues}
        for coverage in (95, 90):
            bounds = self.conf_int(level=coverage / 100)
            table |= {f"ci{coverage}l": bounds["lower"], f"ci{coverage}u": bounds["upper"]}
        return pd.DataFrame(table).rename_axis("Coefficient")

    def __maketables_stat__(self, key: str) -> object:
        return getattr(self, _ATTRIBUTES[key]) if key in _ATTRIBUTES else None

    @property
    def __maketables_depvar__(self: Any) -> str:
        return getattr(self, "dependent", self._fit.sample.dependent)

    @property
    def __maketables_fixef_string__(self: Any) -> str | None:
        return "+".join(self._fit.sample.effects) or None

    @property
    def __maketables_vcov_info__(self: Any) -> dict[str, object]:
        return {"vcov_type": self.cov_type, "clustervar": None}

    @property
    def __maketables_var_labels__(self: Any) -> dict[str, str] | None:
        return self._fit.sample.variable_labels or None


def hide_from_maketables(attribute: str) -> None:
    """Deny that a property exists, if it is maketables that asks.

    maketables takes whatever has ``bse`` for a statsmodels fit, and then skips our hooks. Its
    version 0.2 has no hook that outranks that reader.
    """
    # Between it and this stand the property and `MayLackAttributes`.
    asker = sys._getframe(3).f_globals.get("__name__", "")
    if asker.startswith("maketables."):
        raise AttributeError(attribute)
