"""The covariances by name, and the options of `fit` that belong to them."""

from __future__ import annotations

from typing import Any

from weakiv._covariance.base import STATA, Covariance, CovarianceOptions
from weakiv._covariance.clustered import Clustered
from weakiv._covariance.driscoll_kraay import DriscollKraay
from weakiv._covariance.kernel import Kernel
from weakiv._covariance.kronecker import Kronecker
from weakiv._covariance.robust import Robust
from weakiv._covariance.unadjusted import Unadjusted
from weakiv._errors import check_choice, check_count, check_flag, quote_names, unknown_name

COVARIANCES: tuple[type[Covariance], ...] = (
    Unadjusted,
    Kronecker,
    Robust,
    Clustered,
    Kernel,
    DriscollKraay,
)

_FIT_OPTIONS = (
    *("target", "beta0", "alpha", "critical_values", "tabulated", "cov_type", "debiased"),
    *("small_sample", "draws", "seed", "extra_df"),
)
# IV2SLS accepts these as well, and they have no effect there.
_IGNORED = ("center", "kappa")


def find_covariance(cov_type: Any) -> type[Covariance]:
    """The class for a name or one of linearmodels' aliases, in any case."""
    spelling = cov_type.lower() if isinstance(cov_type, str) else repr(cov_type)
    by_name = {covariance_class.name: covariance_class for covariance_class in COVARIANCES}
    aliased = next(
        (
            covariance_class.name
            for covariance_class in COVARIANCES
            if spelling in covariance_class.aliases
        ),
        spelling,
    )
    return by_name[check_choice("cov_type", aliased, by_name)]


def read_covariance_options(
    covariance_class: type[Covariance],
    debiased: Any,
    small_sample: Any,
    draws: Any,
    seed: Any,
    cov_config: dict[str, Any],
) -> CovarianceOptions:
    if isinstance(debiased, str) and debiased != STATA:
        raise ValueError(f'debiased must be True, False, "stata" or None; got {debiased!r}.')
    if not (debiased is None or isinstance(debiased, str)):
        debiased = check_flag("debiased", debiased)
    if not (isinstance(small_sample, str) and small_sample in covariance_class.corrections):
        raise ValueError(
            f'small_sample={small_sample!r} does not apply to cov_type="{covariance_class.name}". '
            f"Choose from: {quote_names(covariance_class.corrections)}."
        )
    cov_config = dict(cov_config)
    counts = ("draws", draws, 1), ("seed", seed, 0), ("extra_df", cov_config.pop("extra_df", 0), 0)
    checked = [check_count(*count) for count in counts]
    return CovarianceOptions(
        debiased=debiased,
        small_sample=small_sample,
        draws=checked[0],
        seed=checked[1],
        extra_df=checked[2],
        specific=_specific_options(covariance_class, cov_config),
    )


def _specific_options(
    covariance_class: type[Covariance], cov_config: dict[str, Any]
) -> dict[str, Any]:
    """An option of another covariance is refused."""
    if not cov_config:
        return covariance_class.read_options(cov_config)
    owners = {option: owner.name for owner in COVARIANCES[::-1] for option in owner.options}
    for name, value in cov_config.items():
        if name not in (*owners, *_IGNORED):
            raise unknown_name("option", name, [*_FIT_OPTIONS, *owners])
        if name not in (*covariance_class.options, *_IGNORED) and value is not None:
            raise ValueError(
                f'The option {name} belongs to cov_type="{owners[name]}", but cov_type is '
                f'"{covariance_class.name}". Set cov_type, or leave {name} out.'
            )
    return covariance_class.read_options(cov_config)
