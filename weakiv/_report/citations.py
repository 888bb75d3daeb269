"""Citations in the text, and the BibTeX entries behind them."""

from __future__ import annotations

import re
import unicodedata
from functools import cache
from importlib import resources

from weakiv._caveats.words import in_words
from weakiv._version import __version__

_ENTRY = re.compile(r"^@\w+\s*\{\s*([^\s,]+)\s*,.*?^\}", re.MULTILINE | re.DOTALL)
_ACCENTS = {"'": "\u0301", "`": "\u0300", '"': "\u0308"}


@cache
def bibliography() -> dict[str, str]:
    """Each entry of ``references.bib``, by its key."""
    text = resources.files(__package__).joinpath("references.bib").read_text(encoding="utf-8")
    entries = {entry[1]: entry[0] for entry in _ENTRY.finditer(text)}
    return entries | {"weakiv": entries["weakiv"].replace("VERSION", __version__)}


def author_and_year(key: str) -> str:
    """Such as "Montiel Olea and Pflueger 2013". A key with no entry stands for itself."""
    if (entry := bibliography().get(key)) is None:
        return key
    authors = re.sub(
        r"\{\\([`'\"])(\w)\}", lambda found: found[2] + _ACCENTS[found[1]], _field(entry, "author")
    )
    if authors.startswith("{"):  # an organisation
        return f"{authors.strip('{}')} {_field(entry, 'year')}"
    names = re.split(r"\s+and\s+", unicodedata.normalize("NFC", authors.replace(r"{\o}", "ø")))
    surnames = [name.split(",")[0] if "," in name else name.split()[-1] for name in names]
    return f"{in_words(surnames)} {_field(entry, 'year')}"


def _field(entry: str, name: str) -> str:
    """A field's value, in braces, in quotes or bare."""
    pattern = rf'\b{name}\s*=\s*(?:\{{((?:[^{{}}]|\{{[^{{}}]*\}})*)\}}|"([^"]*)"|(\w+))'
    found = re.search(pattern, entry, re.IGNORECASE)
    if found is None:
        raise ValueError(f"This entry of references.bib has no {name}:\n{entry}")
    return next(filter(None, found.groups()))


class Citations:
    """Cites works by their keys, and remembers which."""

    def __init__(self) -> None:
        self.keys: dict[str, None] = {}

    def __call__(self, *keys: str) -> str:
        """A parenthesis to follow a word, with its leading space; nothing if there is no key."""
        self.keys.update(dict.fromkeys(keys))
        return f" ({'; '.join(map(author_and_year, keys))})" if keys else ""

    def in_text(self, key: str) -> str:
        """Such as "Stock and Yogo 2005", for use inside a parenthesis."""
        self.keys[key] = None
        return author_and_year(key)

    def bibtex(self) -> str:
        entries = (bibliography().get(key, f"% weakiv has no entry for {key}") for key in self.keys)
        return "\n".join(f"{entry}\n" for entry in entries)
