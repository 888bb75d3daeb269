"""The code in the README and the docs runs, and prints what they show."""

import inspect
import re

import pytest
from PIL import Image
from refresh_docs import PAGES, ROOT, description, refreshed

import weakiv
from weakiv._report.citations import author_and_year, bibliography

WITH_CODE = [page for page in PAGES if "```python" in page.read_text("utf-8")]
REMEDY = "Run examples/refresh_docs.py, and reread the text around what changes."


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_no_output_or_picture_is_stale(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fresh = refreshed(page)
    assert page.read_text("utf-8") == fresh.text, REMEDY
    for path, figure in fresh.figures.items():
        with Image.open(path) as picture:
            assert picture.info["Description"] == description(figure), REMEDY


def test_a_stale_output_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(1 + 1)\n```\n\n```text\n3\n```\n", "utf-8")
    assert refreshed(page).text == page.read_text("utf-8").replace("3", "2")


def test_every_class_has_a_page_and_every_function_an_entry():
    for name in weakiv.__all__:
        public = getattr(weakiv, name)
        page = "functions"
        if inspect.isclass(public):
            page = "errors" if issubclass(public, Exception) else name
        assert f"weakiv.{name}\n" in (ROOT / "docs" / "api" / f"{page}.rst").read_text("utf-8")


def test_the_citation_file_has_this_version():
    assert f"\nversion: {weakiv.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        path = path or page.name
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
