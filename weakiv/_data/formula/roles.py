"""Checks across the parts of a formula, for mistakes that would pass as another model."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Mapping

from weakiv._caveats.record import warn
from weakiv._data.formula.engines import Term
from weakiv._data.formula.factors import Factor
from weakiv._data.formula.text import FormulaText, outermost
from weakiv._data.frames import Table
from weakiv._data.time.stacking import warn_unless_one_series
from weakiv._errors import quote_names

_POWER_OF_ONE_TERM = re.compile(r"[^\W\d][\w.]*(\(_*\))?\s*(\*\*|\^)\s*\d+")


def move_own_instruments(terms: dict[str, list[Term]]) -> None:
    """A regressor that is its own instrument is a control, as `f` is in ``[x*f ~ z*f]``."""
    instruments, controls = (set(map(frozenset, terms[role])) for role in ("instruments", "exog"))
    shared = [term for term in terms["endog"] if frozenset(term) in instruments]
    if not shared or len(shared) == len(terms["endog"]):
        return
    added = [term for term in shared if frozenset(term) not in controls]
    if added:
        names = quote_names(":".join(term) or "1" for term in added)
        warn(
            "own-instrument",
            f"{names} is both a regressor and an instrument, so it is treated as a control.",
            about=names,
        )
    terms["exog"] = sorted(terms["exog"] + added, key=len)
    for role in ("endog", "instruments"):
        terms[role] = [term for term in terms[role] if set(term) not in map(set, shared)]


def check_powers(text: FormulaText) -> None:
    for part in text.parts:
        if power := _POWER_OF_ONE_TERM.search(outermost(part)):
            shown = text.restore(part[power.start() : power.end()])
            warn(
                "not-a-power",
                f"The term {shown!r} is no power: it gives the base alone.",
                f"Write I({shown.replace('^', '**')}).",
                about=shown,
            )


def check_shifts(factors: Mapping[str, Factor], table: Table, is_panel: bool) -> None:
    """In a panel, shifts of a whole column run from one unit into the next."""
    for factor in factors.values():
        shifted = any(
            getattr(node, "attr", "") in ("shift", "diff", "pct_change")
            and "groupby" not in ast.unparse(node)
            for node in ast.walk(factor.tree)
        )
        if is_panel and shifted:
            warn(
                "shift-crosses-units",
                f"The term {factor.name!r} crosses units and gaps.",
                "Use lag, lead or diff.",
                about=factor.name,
            )
        elif not is_panel and (shifted or "lag" in factor.built_in.values()):
            term = f"the term {factor.name!r}"
            warn_unless_one_series(table, term, f"{term} would cross them", trust_names=False)
            return


def check_exogenous(
    terms: Mapping[str, list[Term]],
    factors: Mapping[str, Factor],
    is_rowwise: Callable[[str], bool],
) -> None:
    """Warn of a control or an instrument built from the same row of an endogenous variable."""
    for role, what in (("endog", "endogenous variable"), ("dependent", "dependent variable")):
        for endogenous_term in terms[role]:
            variables = {
                column for name in endogenous_term for column in factors[name].columns.values()
            }
            if len(variables) != 1:  # of several, any one may be exogenous
                continue
            (variable,) = variables
            if role == "dependent" and endogenous_term in terms["instruments"]:
                warn(
                    "outcome-as-instrument",
                    f"The dependent variable {variable!r} is among the instruments.",
                    "Remove it.",
                    about=variable,
                )
            for term in terms["exog"] + terms["instruments"]:
                using = [name for name in term if variable in factors[name].columns.values()]
                if (
                    term != endogenous_term
                    and any(map(is_rowwise, using))
                    and all(map(is_rowwise, endogenous_term))
                ):
                    warn(
                        "built-from-endogenous",
                        f"The term {':'.join(term)!r} is treated as exogenous, but is built from "
                        f"the {what} {variable!r}.",
                        "If it is endogenous too, move it before the ~ in the brackets and add an "
                        "instrument for it.",
                        about=":".join(term),
                    )
