"""The keywords of ``fit`` that give a fit again."""

from __future__ import annotations

from weakiv._covariance.base import CovarianceOptions
from weakiv._covariance.lags import is_automatic
from weakiv._fit.fit import Fit

_SHARED = ("debiased", "small_sample", "draws", "seed", "extra_df", "published_only")
_DEFAULTS = {name: getattr(CovarianceOptions(), name) for name in _SHARED}


def arguments_of(chosen: Fit, own: Fit) -> dict[str, object]:
    """Those of `chosen`. Defaults are left out, unless they undo an option of the user's `own`."""
    users = _all_of(own)
    usual = chosen.covariance.critical_values[0]
    defaults = _DEFAULTS | {"alpha": 0.05, "tabulated": False, "critical_values": usual}
    return {
        name: value
        for name, value in (dict.fromkeys(users) | _all_of(chosen)).items()
        if not all(_is_default(one, defaults.get(name)) for one in (value, users.get(name)))
    }


def _all_of(fit: Fit) -> dict[str, object]:
    covariance = fit.covariance
    options = covariance.options
    specific = dict(options.specific)
    if options.least_bandwidth and is_automatic(specific.get("bandwidth", 0)):
        # A horizon of a local projection has a floor under its automatic bandwidth.
        specific["bandwidth"] = covariance.test_bandwidth(fit.tester.form(fit.targets))
    if not fit.sample.has_rows:  # the options of from_estimates
        shared: dict[str, object] = {
            "alpha": fit.alpha,
            "critical_values": fit.tester.critical_values,
        }
        shared["published_only"] = options.published_only
        return {**shared, "seed": options.seed, **fit.tester.method_options}
    return {
        "cov_type": covariance.name,
        **fit.columns,
        **specific,
        **{name: getattr(options, name) for name in _SHARED},
        "alpha": fit.alpha,
        "critical_values": fit.tester.critical_values,
        "tabulated": fit.tester.tabulated,
        **fit.tester.method_options,
    }


def _is_default(value: object, default: object) -> bool:
    return type(value) is type(default) and value == default
