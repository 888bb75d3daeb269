"""The first-stage statistics that reports show, and their labels."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from weakiv._fit.strength import StrengthMeasures

STATISTIC_NAMES = {
    "cragg_donald_f": "Cragg-Donald F",
    "kleibergen_paap_f": "Kleibergen-Paap F",
    "effective_f": "Effective F",
}


def valid_diagnostics(results: StrengthMeasures) -> pd.DataFrame:
    """`diagnostics`, less the homoskedastic row where it would pass for a robust one."""
    table = results.diagnostics
    return table if results.cov_type == "unadjusted" else table.drop(index="cragg_donald_f")
