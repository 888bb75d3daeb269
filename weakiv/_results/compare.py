"""Several specifications side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from weakiv._errors import unknown_name
from weakiv._results.results import SubvectorARResults, fit_of

if TYPE_CHECKING:
    from weakiv._results.comparison import Comparison


def compare(
    results: Sequence[SubvectorARResults] | Mapping[Any, SubvectorARResults],
    targets: str | Sequence[str] | None = None,
    *,
    method: str = "ar",
) -> Comparison:
    """
    A regression table with a column for each specification.

    Each coefficient has its TSLS estimate, standard error, robust set and robust p-value; each
    column ends with its first-stage strength, covariance and sample size.

    Parameters
    ----------
    results : list or dict of SubvectorARResults
        The keys of a dict head the columns.
    targets : "all", str or list of str, optional
        The coefficients to list. Default: the endogenous regressors and each fit's targets.
    method : {"ar", "clr", "lm"}, default "ar"

    Returns
    -------
    statsmodels.iolib.summary.Summary
        With ``as_text``, ``as_latex``, ``as_html`` and ``as_csv``, and ``to_frame`` for the
        numbers.

    Raises
    ------
    TypeError
        If an entry is not a result of weakiv.
    ValueError
        If there is no entry, or a target is in none of the models.
    """
    # statsmodels is slow to import, and only a report needs it.
    from weakiv._results.comparison import Comparison

    if isinstance(results, Mapping):
        named = {str(name): fit for name, fit in results.items()}
    else:
        fits = list(results) if hasattr(results, "__iter__") else [results]
        named = {f"({j})": fit for j, fit in enumerate(fits, 1)}  # type: ignore[misc]
    if not named:
        raise ValueError("compare needs at least one result.")
    for name, fit in named.items():
        if not isinstance(fit, SubvectorARResults):
            raise TypeError(
                f"Entry {name} of compare is a {type(fit).__name__}. Pass results of "
                "WeakIVModel.fit, or convert a linearmodels fit with from_linearmodels."
            )
    internals = {name: fit_of(fit) for name, fit in named.items()}
    if targets is None or (isinstance(targets, str) and targets == "all"):
        return Comparison(
            internals, {name: fit.to_frame(targets, method) for name, fit in named.items()}, method
        )

    wanted = [targets] if isinstance(targets, str) else list(targets)
    known = dict.fromkeys(name for fit in named.values() for name in fit.model.exog_names)
    for target in wanted:
        if target not in known:
            raise unknown_name("target", target, known)
    frames = {}
    for name, fit in named.items():
        present = [target for target in wanted if target in fit.model.exog_names]
        frames[name] = fit.to_frame(present or None, method).loc[present]
    return Comparison(internals, frames, method)
