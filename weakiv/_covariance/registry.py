"""The covariances by name, and the options of `fit` that belong to them."""

from __future__ import annotations

from typing import Any

from weakiv._covariance.base import Covariance
from weakiv._covariance.clustered import Clustered
from weakiv._covariance.kernel import Kernel
from weakiv._covariance.kronecker import Kronecker
from weakiv._covariance.robust import Robust
from weakiv._covariance.unadjusted import Unadjusted
from weakiv._errors import check_choice, unknown_name

COVARIANCES: tuple[type[Covariance], ...] = (Unadjusted, Kronecker, Robust, Clustered, Kernel)

_FIT_OPTIONS = ("target", "beta0", "alpha", "critical_values", "tabulated", "cov_type", "debiased")
# IV2SLS accepts these as well, and they have no effect there.
_IGNORED = ("center", "kappa")


def find_covariance(cov_type: Any) -> type[Covariance]:
    """The class for a name or one of linearmodels' aliases, in any case."""
    spelling = cov_type.lower() if isinstance(cov_type, str) else repr(cov_type)
    by_name = {kind.name: kind for kind in COVARIANCES}
    aliased = next((kind.name for kind in COVARIANCES if spelling in kind.aliases), spelling)
    return by_name[check_choice("cov_type", aliased, by_name)]


def read_options(kind: type[Covariance], given: dict[str, Any]) -> dict[str, Any]:
    """The keywords for `kind`. An option of another covariance is refused."""
    owners = {option: owner.name for owner in COVARIANCES[::-1] for option in owner.options}
    for name, value in given.items():
        if name not in (*owners, *_IGNORED):
            raise unknown_name("option", name, [*_FIT_OPTIONS, *owners])
        if name not in (*kind.options, *_IGNORED) and value is not None:
            raise ValueError(
                f'The option {name} belongs to cov_type="{owners[name]}", but cov_type is '
                f'"{kind.name}". Set cov_type, or leave {name} out.'
            )
    return kind.read_options(given)
