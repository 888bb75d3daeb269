"""Refresh every output and picture that the README, the manual and the notebook show.

python examples/refresh_docs.py [--data FOLDER] [--simulations]

A page's Python blocks run in order. What a block prints or warns goes in a text block under it,
and a picture that stands directly under either is the figure that the block drew. --data also
refreshes the tables on other people's data, and --simulations the replications' pictures, which
take half an hour.
"""

import argparse
import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import textwrap
import warnings
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from weakiv import WeakIVWarning

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*/*.md")])
NOTEBOOK = ROOT / "examples" / "first_table.ipynb"
EXAMPLE = re.compile(
    r"(?P<block>```python\n(?P<code>.*?)```\n)"
    r"(?:\n```text\n.*?```\n)?"
    r"(?P<image>\n!\[[^\n]*\]\((?P<picture>[^)\n]*)\)\n)?",
    re.DOTALL,
)


@dataclass
class Refreshed:
    """A page's text with today's outputs, and the figure for each of its pictures."""

    text: str
    figures: dict[Path, Figure]


def refreshed(page):
    """Run the page's code. Any files that it saves go to the working directory."""
    scope = {}
    figures = {}

    def with_output(example):
        output = output_of(example["code"], scope)
        if example["picture"]:
            figures[page.parent / example["picture"]] = plt.gcf()
        plt.close("all")
        shown = f"\n```text\n{output}```\n" if output else ""
        return example["block"] + shown + (example["image"] or "")

    return Refreshed(EXAMPLE.sub(with_output, page.read_text("utf-8")), figures)


def output_of(code, scope):
    """What the code prints, with our warnings where they arise."""

    def show(message, category, *_):
        if category is WeakIVWarning:
            print(textwrap.fill(f"WeakIVWarning: {message}", 88, subsequent_indent="  "))

    display = pd.option_context("display.width", 100, "display.max_columns", 20)
    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings(), display:
        warnings.simplefilter("always", WeakIVWarning)
        warnings.showwarning = show
        exec(code, scope)
    return "".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines())


def description(figure):
    """The figure's words and the extent of its data, which unlike its pixels are portable."""
    parts = []
    for axes in figure.axes:
        legend = axes.get_legend_handles_labels()[1]
        extent = [f"{end:.2g}" for end in np.round(axes.dataLim.extents, 6) + 0.0]
        parts += [axes.get_title(), axes.get_xlabel(), axes.get_ylabel(), *legend, *extent]
    return " | ".join(parts)


def refresh_notebook():
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, record_timing=False).execute()
    nbformat.write(notebook, NOTEBOOK)


def run_replication(script, *arguments):
    command = [sys.executable, ROOT / "examples" / "replication" / script, *arguments]
    return subprocess.check_output(command, encoding="utf-8")


def refresh_published_tables(folder):
    page = ROOT / "docs" / "how-to" / "bias-and-size.md"
    tables = iter(run_replication("gir_compare.py", folder).strip().split("\n\n"))
    text = page.read_text("utf-8")
    text = re.sub(r"(?s)```none\n.*?```", lambda _: f"```none\n{next(tables)}\n```", text)
    page.write_text(text, "utf-8")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=lambda text: Path(text).resolve())
    parser.add_argument("--simulations", action="store_true")
    options = parser.parse_args()
    plt.switch_backend("Agg")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for page in PAGES:
            fresh = refreshed(page)
            page.write_text(fresh.text, "utf-8")
            for path, figure in fresh.figures.items():
                metadata = {"Description": description(figure)}
                figure.savefig(path, dpi=100, bbox_inches="tight", metadata=metadata)
        refresh_notebook()
        if options.data:
            refresh_published_tables(options.data)
        for script in ("gkm_size.py", "gkm_power.py", "hw.py") if options.simulations else ():
            run_replication(script, "--output", ROOT / "docs" / "pictures")
        os.chdir(ROOT)


if __name__ == "__main__":
    main()
