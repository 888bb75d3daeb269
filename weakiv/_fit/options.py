"""The covariance options of `fit`, with linearmodels' spellings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from weakiv._errors import check_choice, check_flag, check_nonnegative, unknown_name

_COV_TYPES = {
    "unadjusted": ("homoskedastic", "homo", "homoskedasticcovariance"),
    "kronecker": (),
    "robust": ("heteroskedastic", "hccm", "heteroskedasticcovariance"),
    "clustered": ("one-way", "clusteredcovariance", "onewayclusteredcovariance"),
    "kernel": ("kernelcovariance",),
}
_ALIASES = {alias: name for name, aliases in _COV_TYPES.items() for alias in aliases}
_OWNERS = {
    "whiten": "kronecker",
    "clusters": "clustered",
    "kernel": "kernel",
    "bandwidth": "kernel",
}
_FIT_OPTIONS = ("target", "beta0", "alpha", "critical_values", "tabulated", "cov_type", "debiased")


@dataclass(frozen=True)
class CovarianceOptions:
    kind: str
    debiased: bool
    whiten: bool = True
    clusters: Any = None
    kernel: str | None = None
    bandwidth: float | None = None

    @property
    def has_conditional_test(self) -> bool:
        return self.kind in ("unadjusted", "kronecker")


def read_cov_type(cov_type: Any) -> str:
    spelling = cov_type.lower() if isinstance(cov_type, str) else repr(cov_type)
    return check_choice("cov_type", _ALIASES.get(spelling, spelling), _COV_TYPES)


def read_options(cov_type: Any, debiased: Any, config: dict[str, Any]) -> CovarianceOptions:
    kind = read_cov_type(cov_type)
    # IV2SLS accepts these two as well, and they have no effect there.
    config = {name: value for name, value in config.items() if name not in ("center", "kappa")}
    for name, value in config.items():
        if name not in _OWNERS:
            raise unknown_name("option", name, [*_FIT_OPTIONS, *_OWNERS])
        if _OWNERS[name] != kind and value is not None:
            raise ValueError(
                f'The option {name} belongs to cov_type="{_OWNERS[name]}", but cov_type is '
                f'"{kind}". Set cov_type, or leave {name} out.'
            )
    if kind == "clustered" and config.get("clusters") is None:
        raise ValueError('cov_type="clustered" needs clusters=, a column name or the labels.')
    kernel, bandwidth = None, config.get("bandwidth")
    if kind == "kernel":
        from linearmodels.iv.covariance import KERNEL_LOOKUP

        kernel = check_choice(
            "kernel", str(config.get("kernel") or "bartlett").lower(), KERNEL_LOOKUP
        )
        bandwidth = None if bandwidth is None else _check_bandwidth(bandwidth, kernel)
    whiten = check_flag("whiten", config.get("whiten", True)) if kind == "kronecker" else True
    debiased = check_flag("debiased", debiased)
    return CovarianceOptions(kind, debiased, whiten, config.get("clusters"), kernel, bandwidth)


def _check_bandwidth(given: Any, kernel: str) -> float:
    value = check_nonnegative("bandwidth", given)
    if value.ndim or value == float("inf"):
        raise ValueError(f"bandwidth must be one finite number, or None; got {given!r}.")
    if value % 1 and kernel not in ("qs", "quadratic-spectral", "andrews"):
        raise ValueError(f"bandwidth must be a whole number of lags for {kernel!r}; got {given!r}.")
    return float(value) if value % 1 else int(value)
