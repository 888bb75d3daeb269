"""The rules of CONTRIBUTING.md that ruff and mypy do not check."""

import ast
import re
from collections import Counter
from pathlib import Path

import weakiv

SOURCES = [path.read_text("utf-8") for path in Path(weakiv.__file__).parent.rglob("*.py")]
CLASSES = [n for text in SOURCES for n in ast.walk(ast.parse(text)) if isinstance(n, ast.ClassDef)]


def test_every_class_first_says_what_it_is():
    openings = {node.name: ast.get_docstring(node) or "Attributes" for node in CLASSES}
    assert [name for name, text in openings.items() if text.startswith("Attributes")] == []


def test_no_two_classes_share_a_name():
    counts = Counter(node.name.lstrip("_") for node in CLASSES)
    assert [name for name, count in counts.items() if count > 1] == []


def test_any_is_rare():
    text = "".join(SOURCES)
    assert 1000 * len(re.findall(r"\bAny\b", text)) / text.count("\n") <= 8
