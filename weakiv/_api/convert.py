"""Weak-instrument inference for a fit that linearmodels has already made."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from weakiv._api.model import model_of
from weakiv._api.results import SubvectorARResults
from weakiv._caveats.record import CaveatLog
from weakiv._covariance.registry import find_covariance
from weakiv._data.arrays import dataset_from_arrays
from weakiv._data.dataset import ROLES, Dataset
from weakiv._fit.sample_rows import SampleRows
from weakiv._typing import NullValues

if TYPE_CHECKING:
    from linearmodels.iv.results import IVResults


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
        the conventional figures of the result are those of TSLS.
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
    return model_of(rows, notes).fit(target, beta0, **(options | fit_options))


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
