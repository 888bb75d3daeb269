"""Weak-instrument inference for a fit that linearmodels has already made."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from weakiv._api.model import model_of
from weakiv._api.results import SubvectorARResults
from weakiv._caveats.record import CaveatLog, warn
from weakiv._covariance.registry import find_covariance
from weakiv._data.arrays import FROM_STATSMODELS, dataset_from_arrays
from weakiv._data.dataset import ROLES, Dataset
from weakiv._data.frames import library_of
from weakiv._fit.sample_rows import SampleRows
from weakiv._typing import NullValues

if TYPE_CHECKING:
    from linearmodels.iv.results import IVResults

# Estimates that differ by less than this share of a standard error are the same.
_SAME_ESTIMATE = 1e-4


def from_linearmodels(
    results: IVResults,
    target: str | Sequence[str] | None = None,
    beta0: NullValues = 0.0,
    **fit_options: Any,
) -> SubvectorARResults:
    """
    Weak-instrument-robust inference on the sample, weights and covariance of a finished fit.

    Parameters
    ----------
    results : IVResults or IVGMMResults
        From linearmodels' ``IV2SLS``, ``IVLIML``, ``IVGMM`` or ``IVGMMCUE``. Whichever it is,
        the conventional figures of the result are those of TSLS, with a warning if they differ.
    target, beta0, **fit_options
        As in `WeakIVModel.fit`. A covariance option given here replaces the fit's.

    Returns
    -------
    SubvectorARResults

    Raises
    ------
    TypeError
        If `results` is not a fitted IV model of linearmodels.

    Examples
    --------
    >>> from linearmodels.datasets import card
    >>> from linearmodels.iv import IV2SLS
    >>> formula = "lwage ~ 1 + exper + expersq + black + south + [educ ~ nearc2 + nearc4]"
    >>> from_linearmodels(IV2SLS.from_formula(formula, card.load()).fit()).conf_set()
    [0.1747, 0.3598]
    """
    model = getattr(results, "model", None)
    if library_of(results) == "statsmodels" and hasattr(model, "instrument"):
        raise TypeError(f"results is a fit of statsmodels, not of linearmodels. {FROM_STATSMODELS}")
    if not all(hasattr(getattr(model, role, None), "pandas") for role in ROLES):
        raise TypeError(
            "results must come from the fit() of linearmodels' IV2SLS, IVLIML or IVGMM; got "
            f"{type(results).__name__}."
        )
    covariance_class = find_covariance(results.cov_type)
    options = {"cov_type": covariance_class.name, "debiased": results.debiased}
    if find_covariance(fit_options.get("cov_type", covariance_class.name)) is covariance_class:
        options |= {name: results.cov_config.get(name) for name in covariance_class.all_options()}
        if "clusters" in options:  # its labels were matched to its rows by position
            options["clusters"] = np.asarray(options["clusters"])
    # linearmodels keeps extra_df only in the covariance's scale, which its error variance shares.
    if results.debiased and hasattr(results, "kappa"):
        options["extra_df"] = max(round(results.df_resid - results.resid_ss / results.s2), 0)
    with CaveatLog().recording() as notes:
        rows = SampleRows(_dataset_of(results))
        rows.warn_of_exact_first_stages()
    converted = model_of(rows, notes).fit(target, beta0, **(options | fit_options))
    _warn_of_other_estimator(results, converted)
    return converted


def _warn_of_other_estimator(results: IVResults, converted: SubvectorARResults) -> None:
    """LIML and GMM equal TSLS in an exactly identified model, and then nothing is said."""
    if getattr(results, "kappa", None) == 1:
        return
    count = converted.n_endog
    theirs = results.params.to_numpy()[-count:]
    ours = converted.params.to_numpy()[-count:]
    gaps = np.abs(theirs - ours) / results.std_errors.to_numpy()[-count:]
    worst = gaps.argmax()
    if gaps[worst] > _SAME_ESTIMATE:
        warn(
            "estimator-changed",
            f"The fit was {results.method}, but params and std_errors are now those of TSLS: "
            f"{converted.params.index[-count:][worst]!r} is {ours[worst]:#.5g} where it was "
            f"{theirs[worst]:#.5g}. The robust tests and sets do not depend on the estimator.",
            "To show both estimates, pass both fits to compare.",
        )


def _dataset_of(results: IVResults) -> Dataset:
    model = results.model
    frames = [getattr(model, role).pandas for role in ROLES]
    # linearmodels has already paired the rows, so their labels need no second check.
    variables = tuple(f.set_axis(frames[0].index) if f.shape[1] else None for f in frames)
    weights = model.weights.ndarray.ravel()
    dataset = dataset_from_arrays(variables, weights if np.ptp(weights) else None, None)
    kept = np.asarray(model.notnull)
    if not kept.all():
        # Where its labels repeat, each dropped row borrows that of the kept row before it.
        index = frames[0].index[np.maximum(kept.cumsum() - 1, 0)]
        with suppress(ValueError):
            index = results.predict(missing=True).index
        dataset = replace(dataset, kept=kept, index=index)
    return replace(dataset, formula=model.formula or None, is_portable=bool(model.formula))
