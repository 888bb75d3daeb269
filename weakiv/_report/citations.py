"""Citations in the text, and the BibTeX entries behind them."""

from __future__ import annotations

import re
import unicodedata
from functools import cache
from importlib import resources

from weakiv._report.cells import in_words

_ENTRY = re.compile(r"^@\w+\{(\w+),\n.*?^\}$", re.MULTILINE | re.DOTALL)


@cache
def bibliography() -> dict[str, str]:
    """Each entry of ``references.bib``, by its key."""
    text = resources.files(__package__).joinpath("references.bib").read_text(encoding="utf-8")
    return {entry[1]: entry[0] for entry in _ENTRY.finditer(text)}


def author_and_year(key: str) -> str:
    """Such as "Montiel Olea and Pflueger 2013". A key with no entry stands for itself."""
    if (entry := bibliography().get(key)) is None:
        return key
    (authors,) = re.findall(r"author = \{(.*)\},", entry)
    (year,) = re.findall(r"year = \{(\d+)\}", entry)
    accented = re.sub(r"\{\\'(\w)\}", "\\1\N{COMBINING ACUTE ACCENT}", authors)
    accented = re.sub(r"\{\\`(\w)\}", "\\1\N{COMBINING GRAVE ACCENT}", accented)
    accented = accented.replace(r"{\o}", "ø")
    surnames = [one.split(",")[0] for one in unicodedata.normalize("NFC", accented).split(" and ")]
    return f"{in_words(surnames)} {year}"


class Citations:
    """Cites works by their keys, and remembers which."""

    def __init__(self) -> None:
        self.keys: dict[str, None] = {}

    def __call__(self, *keys: str) -> str:
        """A parenthesis to follow a word, with its leading space; nothing if there is no key."""
        self.keys.update(dict.fromkeys(keys))
        return f" ({'; '.join(map(author_and_year, keys))})" if keys else ""

    def bibtex(self) -> str:
        entries = (bibliography().get(key, f"% weakiv has no entry for {key}") for key in self.keys)
        return "\n".join(f"{entry}\n" for entry in entries)
