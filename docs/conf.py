"""The documentation site. Its source is the project's root, so the README is its front page."""

import re
import shutil
from pathlib import Path

import weakiv

project = html_title = "weakiv"
release = weakiv.__version__
html_theme = "furo"
html_show_copyright = False
html_copy_source = False

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["*.md", "docs/*/*.md", "docs/*/*.rst"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
smartquotes = False  # options such as "cr2" must stay as they are typed

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
napoleon_google_docstring = False
napoleon_use_ivar = True


def add_contents(app, page, source):
    """The contents are the links in the README and each part's index, which stay plain."""
    if page == root_doc or page.endswith("/index"):
        pattern = (
            r"\]\((docs/[\w-]+/index|[A-Z]+)\.md\)" if page == root_doc else r"\]\((.*?)\.\w+\)"
        )
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", *re.findall(pattern, source[0]), "```\n"]
        )


def add_index(app, error):
    front = Path(app.outdir, f"{root_doc}.html")
    if front.exists():
        shutil.copy(front, front.with_name("index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
