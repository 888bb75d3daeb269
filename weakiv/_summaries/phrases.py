"""The words that the summary, the paragraph and the table have in common."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from weakiv._caveats.record import Caveat
from weakiv._caveats.words import capitalised, in_words
from weakiv._findings.records import Choice, RobustSet, StandardErrors
from weakiv._moments.sample import Sample
from weakiv._report import cells
from weakiv._sets import ConfidenceSet
from weakiv._typing import Label
from weakiv._version import __version__

# What marks an extension of ours in a summary, and in a table, where a star means significance.
SUMMARY_MARK = "(*)"
TABLE_MARK = "\N{DAGGER}"
SOFTWARE = "weakiv"
_HOW_TO_DECLINE = " With published_only=True, no extension is used unless you name it."


def read_labels(labels: object) -> dict[str, str]:
    """The argument ``labels``, which is a mapping or a labelled Series."""
    if labels is None:
        return {}
    if not isinstance(labels, (Mapping, pd.Series)):
        raise TypeError(
            "labels must be a dict from variables' names to their texts, such as "
            f'{{"educ": "Schooling"}}; got a {type(labels).__name__}.'
        )
    return {str(name): str(text) for name, text in labels.items()}


def labeller(labels: Mapping[str, str]) -> Label:
    """The function that gives a name's label, or the name if it has none."""
    return lambda name: labels.get(name, name)


def extension_sentence(parts: Iterable[str]) -> str:
    """The one disclosure that every report makes of weakiv's own methods; empty if none is used."""
    distinct = list(dict.fromkeys(parts))
    if not distinct:
        return ""
    verb = "is an extension" if len(distinct) == 1 else "are extensions"
    package = f"the Python package weakiv (version {__version__})"
    return f"{capitalised(in_words(distinct))} {verb} in {package}, not peer reviewed."


def extension_footnote(parts: Iterable[str]) -> str:
    """That disclosure under a table or a figure; empty if no extension is used."""
    sentence = extension_sentence(parts)
    return f"{TABLE_MARK} {sentence}" if sentence else ""


def extension_note(parts: Iterable[str], published_only: bool) -> str:
    """That disclosure under a summary, where the author also learns how to decline them."""
    advice = "" if published_only else _HOW_TO_DECLINE
    return f"{SUMMARY_MARK} {extension_sentence(parts)}{advice}"


def reader_sentences(caveats: Iterable[Caveat]) -> list[str]:
    """What these caveats say to a paper's reader, each once."""
    clauses = dict.fromkeys(one.for_reader for one in caveats if one.for_reader)
    return [f"{capitalised(clause)}." for clause in clauses]


def errors_in_a_cell(errors: StandardErrors, label: Label = str) -> str:
    """Such as "clustered by state", or "HAC, Bartlett kernel, bandwidth 4"."""
    bandwidth = "" if errors.bandwidth is None else f", bandwidth {errors.bandwidth:g}"
    return errors.description + _by_clusters(errors, label) + bandwidth


def errors_in_prose(each: Sequence[StandardErrors], label: Label, counts: bool = True) -> str:
    """The end of "Standard errors ...", for fits that differ at most in bandwidth and clusters."""
    first = each[0]
    text = first.prose + _by_clusters(first, label)
    if counts and first.n_clusters:
        ways = zip(*(one.n_clusters for one in each), strict=True)
        text += f" ({' and '.join(span(way, ',') for way in ways)} clusters)"
    if first.bandwidth is not None:
        bandwidths = [one.bandwidth or 0 for one in each]
        noun = "a bandwidth of" if len(set(bandwidths)) == 1 else "bandwidths from"
        text += f" and {noun} {span(bandwidths, 'g')}"
    return text


def _by_clusters(errors: StandardErrors, label: Label) -> str:
    names = " and ".join(map(label, errors.cluster_names))
    return f" by {names}" if names else ""


def span(values: Sequence[float], style: str) -> str:
    """Such as "3 to 12", or "3" if all are equal."""
    ends = (format(end, style).replace("inf", "infinity") for end in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))


def effects_in_words(sample: Sample, label: Label = str) -> tuple[list[str], list[str]]:
    """The names of the fixed effects, and phrases for the slopes that differ by group."""
    levels = [label(name) for name in sample.effects if name not in sample.slopes]
    slopes = [
        f"a slope in {label(variable)} for each {label(group)}"
        for group, variable in sample.slopes.values()
    ]
    return levels, slopes


def set_in_prose(accepted: ConfidenceSet, digits: int | None) -> str:
    """A set as a sentence gives it."""
    if accepted.intervals == ((-math.inf, math.inf),):
        return "the whole real line"
    return cells.confidence_set(accepted, digits)


def as_arguments(options: Mapping[str, str]) -> str:
    """Options as a user would type them."""
    return ", ".join(f'{name}="{value}"' for name, value in options.items())


def under_options(choice: Choice) -> str:
    """Such as ' under cov_type="robust"'. A set's label already tells its critical values."""
    others = {name: value for name, value in choice.changes.items() if name != "critical_values"}
    return f" under {as_arguments(others)}" if others else ""


def marked(text: str, shown: RobustSet, mark: str = f" {SUMMARY_MARK}") -> str:
    """`text`, with the mark of an extension if the set rests on one."""
    return text + mark if shown.extensions else text
