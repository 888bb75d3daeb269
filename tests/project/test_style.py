"""The rules of CONTRIBUTING.md that ruff and mypy do not check."""

import ast
import re
from collections import Counter
from pathlib import Path

import weakiv
from weakiv._covariance.base import Covariance

SOURCES = [path.read_text("utf-8") for path in Path(weakiv.__file__).parent.rglob("*.py")]
CLASSES = [n for text in SOURCES for n in ast.walk(ast.parse(text)) if isinstance(n, ast.ClassDef)]


def test_every_class_first_says_what_it_is():
    openings = {node.name: ast.get_docstring(node) or "Attributes" for node in CLASSES}
    assert [name for name, text in openings.items() if text.startswith("Attributes")] == []


def test_no_two_classes_share_a_name():
    counts = Counter(node.name.lstrip("_") for node in CLASSES)
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_covariance_is_more_than_three_classes_deep():
    def family(parent):
        return [parent, *(one for child in parent.__subclasses__() for one in family(child))]

    depths = {
        one.__name__: sum(issubclass(parent, Covariance) for parent in one.__mro__)
        for one in family(Covariance)
    }
    assert len(depths) >= 10
    assert max(depths.values()) == 3


def test_any_is_rare():
    text = "".join(SOURCES)
    assert 1000 * len(re.findall(r"\bAny\b", text)) / text.count("\n") <= 8
