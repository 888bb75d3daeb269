"""The attributes through which maketables reads results. It is never imported."""

from __future__ import annotations

from typing import Any

import pandas as pd

from weakiv._report import cells
from weakiv._report.first_stage import STATISTIC_NAMES, valid_diagnostics


class TableHooks:
    @property
    def __maketables_coef_table__(self: Any) -> pd.DataFrame:
        table = {"b": self.params, "se": self.std_errors, "t": self.tstats, "p": self.pvalues}
        for level in (95, 90):
            bounds = self.conf_int(level=level / 100)
            table |= {f"ci{level}l": bounds["lower"], f"ci{level}u": bounds["upper"]}
        return pd.DataFrame(table).rename_axis("Coefficient")

    def __maketables_stat__(self: Any, key: str) -> Any:
        if key == "ar_set":
            return str(cells.confidence_set(self.conf_set())) if len(self.ar.target) == 1 else None
        if key in STATISTIC_NAMES:
            return valid_diagnostics(self)["stat"].get(key)
        return {"N": self.nobs, "se_type": self.cov_type, "ar_pval": self.ar.pval}.get(key)

    @property
    def __maketables_depvar__(self: Any) -> str:
        return self.model.endog_names

    @property
    def __maketables_fixef_string__(self: Any) -> str | None:
        return "+".join(self._sample.dataset.effects) or None

    @property
    def __maketables_vcov_info__(self: Any) -> dict[str, Any]:
        return {"vcov_type": self.cov_type, "clustervar": None}

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"ar_set": "AR set", "ar_pval": "AR p-value", **STATISTIC_NAMES}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "ar_set", "ar_pval"]
