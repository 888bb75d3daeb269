"""What `compare` returns. Users' pickles name this module."""

from __future__ import annotations

import html
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from weakiv._errors import NotAvailableError, check_choice
from weakiv._report.coefficient_plot import draw_estimates
from weakiv._report.document import Document
from weakiv._report.journal import check_label, journal_table
from weakiv._report.markdown import markdown_table
from weakiv._report.office import save_document
from weakiv._report.records import Block, EstimateLine, Page
from weakiv._report.table import RenderedTable
from weakiv._results.set_column import SetColumn
from weakiv._summaries.table.figures import Frames

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Document):
    """Specifications side by side, as a statsmodels ``Summary``."""

    _lines: Sequence[EstimateLine] | None = None
    _axis = ""

    def __init__(
        self, make_page: Callable[[], Page], frames: Frames, lines: list[EstimateLine], axis: str
    ) -> None:
        super().__init__(make_page)
        self._frames = frames
        self._lines = lines
        self._axis = axis

    @property
    def summary(self) -> Comparison:
        """The table itself, for scripts written against linearmodels' ``compare``."""
        return self

    def to_frame(self) -> pd.DataFrame:
        """The coefficients' figures, indexed by any panel, the model and the coefficient."""
        has_panels = isinstance(next(iter(self._frames)), tuple)
        return pd.concat(self._frames, names=["panel"] * has_panels + ["model", "coefficient"])

    @property
    def _block(self) -> Block:
        return cast("RenderedTable", self.tables[0]).block

    def as_latex(
        self, booktabs: bool = False, *, caption: str | None = None, label: str | None = None
    ) -> str:
        """
        The table as LaTeX: centred, and wrapped only where the page needs it.

        Parameters
        ----------
        booktabs : bool, default False
            Use that package's rules. Otherwise no package is needed.
        caption, label : str, optional
            With a caption it is a floating ``table``. The caption is plain text.

        Returns
        -------
        str
        """
        check_label(label, caption)
        caption = None if caption is None else str(caption)
        added = [table.as_latex_tabular() for table in self.tables[1:]]
        return "\n".join(
            [journal_table(self._block, self._notes, booktabs, caption, label), *added]
        )

    def as_markdown(self) -> str:
        """The table and its notes as Markdown."""
        return markdown_table(self._block, self._notes)

    def save(
        self,
        path: str | PathLike[str],
        *,
        caption: str | None = None,
        label: str | None = None,
        booktabs: bool = False,
    ) -> None:
        """
        Write the table to a file, in place of any that is there.

        Parameters
        ----------
        path : str or path
            It ends in .tex, .html, .md, .csv, .txt, .docx or .typ.
        caption, label, booktabs
            As in `as_latex`. A CSV file has no caption.

        Raises
        ------
        ImportError
            For Word or Typst, if maketables is not installed.
        """
        file = Path(path).expanduser()
        suffix = file.suffix.lower()
        check_label(label, caption)
        caption = None if caption is None else str(caption)
        heading = f"<h3>{html.escape(caption)}</h3>" if caption else ""
        writers = {
            ".tex": lambda: self.as_latex(booktabs, caption=caption, label=label),
            ".html": lambda: f'<meta charset="utf-8">{heading}\n{self.as_html()}',
            ".md": lambda: markdown_table(self._block, self._notes, caption),
            ".csv": self.as_csv,
            ".txt": lambda: "\n".join(filter(None, [caption, self.as_text()])),
        }
        check_choice("ending of path", suffix, [*writers, ".docx", ".typ"])
        if suffix in writers:
            file.write_text(writers[suffix]().rstrip("\n") + "\n", encoding="utf-8")
        else:
            save_document(file, self._block, self._notes, caption, label)

    def plot(self, ax: Axes | None = None) -> Axes:
        """
        Draw each column's estimate and robust set. A regression with none has its Wald interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        if self._lines is None:
            raise NotAvailableError("A table stored before 0.4.0 has no plot. Use to_frame().")
        return draw_estimates(self._lines, self._axis, ax)

    def __getstate__(self) -> dict[str, object]:
        frames = {
            label: {"index": list(frame.index), "columns": frame.to_dict("list")}
            for label, frame in self._frames.items()
        }
        lines = None if self._lines is None else [vars(line) for line in self._lines]
        return super().__getstate__() | {"frames": frames, "lines": lines, "axis": self._axis}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if state.get("lines") is not None:
            self._lines = [EstimateLine(**line) for line in state["lines"]]
            self._axis = state["axis"]
        if "frames" in state:
            self._frames = {
                label: pd.DataFrame(plain["columns"], plain["index"]).assign(
                    robust_set=SetColumn(plain["columns"]["robust_set"])
                )
                for label, plain in state["frames"].items()
            }
