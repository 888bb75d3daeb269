"""The covariances by name, and the options of `fit` that belong to them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from weakiv._covariance.base import AUTO, STATA, Covariance, CovarianceOptions
from weakiv._covariance.clustered import Clustered
from weakiv._covariance.conley import Conley
from weakiv._covariance.driscoll_kraay import DriscollKraay
from weakiv._covariance.kernel import Kernel
from weakiv._covariance.kronecker import Kronecker
from weakiv._covariance.robust import Robust
from weakiv._covariance.shift_share import ShiftShare
from weakiv._covariance.unadjusted import Unadjusted
from weakiv._errors import check_count, check_flag, quote_names, unknown_name

COVARIANCES: list[type[Covariance]] = [
    Unadjusted,
    Kronecker,
    Robust,
    Clustered,
    Kernel,
    DriscollKraay,
    ShiftShare,
    Conley,
]

_FIT_OPTIONS = (
    *("target", "beta0", "alpha", "critical_values", "tabulated", "cov_type", "debiased"),
    *("small_sample", "draws", "seed", "extra_df"),
)
# IV2SLS accepts these as well, and they have no effect there.
_IGNORED = ("center", "kappa")
# Our options for each covariance that statsmodels, Stata or fixest has under another name.
_EQUIVALENTS = {
    'cov_type="unadjusted", debiased=True': ("nonrobust", "iid"),
    'cov_type="robust"': ("hc0", "white"),
    'cov_type="robust", debiased=True': ("hc1", "hetero"),
    'cov_type="robust", small_sample="cr2", which adjusts the robust tests, though not the '
    "standard errors, for leverage as HC2 does": ("hc2", "hc3"),
    'cov_type="clustered", clusters=..., debiased="stata"': ("cluster", "crv1"),
    'cov_type="kernel", bandwidth=..., with the number of lags': ("hac", "nw", "newey-west"),
    'cov_type="driscoll-kraay", with panel=(unit, time) in from_formula': ("hac-groupsum", "dk"),
}
_WHAT_TO_GIVE = {
    "coordinates": "the columns of latitude and longitude",
    "shares": "with a column for each shock",
    "shocks": "with a column for each instrument",
}


def find_covariance(cov_type: object) -> type[Covariance]:
    """The class for a name or one of linearmodels' aliases, in any case."""
    spelling = cov_type.lower() if isinstance(cov_type, str) else repr(cov_type)
    for entry in COVARIANCES:
        if spelling == entry.name or spelling in entry.aliases:
            return entry
    for call, spellings in _EQUIVALENTS.items():
        if spelling in spellings:
            raise ValueError(f"Unknown cov_type {cov_type!r}. For that covariance, pass {call}.")
    raise unknown_name("cov_type", spelling, [entry.name for entry in COVARIANCES])


def read_covariance_options(
    covariance_class: type[Covariance],
    *,
    debiased: bool | str | None,
    small_sample: str,
    draws: int,
    seed: int,
    cov_config: dict[str, Any],
    method_options: Collection[str] = (),
) -> CovarianceOptions:
    """Check the options of `fit`. Any of `method_options` in `cov_config` is left to its method."""
    if isinstance(debiased, str) and debiased != STATA:
        raise ValueError(f'debiased must be True, False, "stata" or None; got {debiased!r}.')
    if not (debiased is None or isinstance(debiased, str)):
        debiased = check_flag("debiased", debiased)
    forms = [AUTO, *(form.name for form in covariance_class.forms)]
    if not (isinstance(small_sample, str) and small_sample in forms):
        raise ValueError(
            f'small_sample={small_sample!r} does not apply to cov_type="{covariance_class.name}". '
            f"Choose from: {quote_names(forms)}."
        )
    _refuse_foreign_options(covariance_class, cov_config, method_options)
    for name in covariance_class.column_options(required_only=True):
        if cov_config.get(name) is None:
            what = _WHAT_TO_GIVE.get(name, "a column name or the values")
            raise ValueError(f'cov_type="{covariance_class.name}" needs {name}=, {what}.')
    return CovarianceOptions(
        debiased=debiased,
        small_sample=small_sample,
        draws=check_count("draws", draws),
        seed=check_count("seed", seed, least=0),
        extra_df=check_count("extra_df", cov_config.get("extra_df", 0), least=0),
        specific=covariance_class.read_options(cov_config),
    )


def _refuse_foreign_options(
    covariance_class: type[Covariance],
    cov_config: Mapping[str, object],
    method_options: Collection[str],
) -> None:
    """An option of another covariance would have no effect, which the user must be told."""
    if not cov_config:
        return
    allowed = (*covariance_class.all_options(), *_IGNORED, *method_options, "extra_df")
    owners = {option: entry.name for entry in COVARIANCES[::-1] for option in entry.all_options()}
    for name, value in cov_config.items():
        if name in allowed:
            continue
        if name not in owners:
            raise unknown_name("option", name, [*_FIT_OPTIONS, *owners, *method_options])
        if value is not None:
            raise ValueError(
                f'The option {name} belongs to cov_type="{owners[name]}", but cov_type is '
                f'"{covariance_class.name}". Set cov_type, or leave {name} out.'
            )
