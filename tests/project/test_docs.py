"""The code in the README and the docs runs, and prints what they show."""

import ast
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import weakiv
from weakiv._report.citations import author_and_year, bibliography

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*/*.md")])
# Any other warning fails the test.
ANNOUNCED_WARNINGS = {
    "many-instruments.md": "Dropped collinear",
    "panels.md": "Dropped .* missing values",
}
SHOWN_VALUE = re.compile(r"# ([\[(][\d.,\s]+[\])]|True)$")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_code_runs(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page.name in ANNOUNCED_WARNINGS:
        warnings.filterwarnings("ignore", ANNOUNCED_WARNINGS[page.name])
    scope = {}
    for code in blocks(page, "python"):
        for statement in ast.parse(code).body:
            shown = SHOWN_VALUE.search(code.splitlines()[statement.end_lineno - 1])
            if shown:
                assert repr(eval(ast.unparse(statement), scope)) == shown[1]
            else:
                exec(ast.unparse(statement), scope)
    plt.close("all")
    printed = capsys.readouterr().out
    assert all(text in printed for text in blocks(page, "text"))


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / path).exists(), path
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / path).read_text("utf-8"), re.MULTILINE
            )
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_public_name_is_documented():
    api = set(re.findall(r"\w+", (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")))
    members = [name for name in dir(weakiv.SubvectorARResults) if not name.startswith("_")]
    assert not {*weakiv.__all__, *members} - api
    assert all(getattr(weakiv, name).__doc__ for name in weakiv.__all__)
    assert all(getattr(weakiv.SubvectorARResults, name).__doc__ for name in members)


@pytest.mark.slow
def test_the_notebook_runs_and_shows_what_it_prints(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    def printed(notebook):
        outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
        # On a busy machine a progress bar may go to stderr.
        return "".join(output["text"] for output in outputs if output.get("name") == "stdout")

    notebook = nbformat.read(ROOT / "examples" / "first_table.ipynb", as_version=4)
    stored = printed(notebook)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert "We estimate the effect of educ on lwage" in stored
    assert printed(notebook) == stored
    assert "AR set" in (tmp_path / "table.tex").read_text(encoding="utf-8")


def test_the_list_of_references_is_the_bibliography():
    page = (ROOT / "docs/reference/references.md").read_text(encoding="utf-8")
    listed = [f"{names} {year}" for names, year in re.findall(r"^\| (.*?) \((\d+)\)", page, re.M)]
    assert sorted(listed) == sorted(map(author_and_year, bibliography()))


def test_no_page_silences_warnings():
    assert not [page.name for page in PAGES if "filterwarnings" in page.read_text("utf-8")]
