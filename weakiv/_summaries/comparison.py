"""What `compare` returns. Users' pickles name this module."""

from __future__ import annotations

import html
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from weakiv._errors import NotAvailableError, check_choice, check_flag
from weakiv._report.canvas import add_footnote
from weakiv._report.coefficient_plot import draw_estimates
from weakiv._report.document import Document
from weakiv._report.journal import check_label, journal_table
from weakiv._report.lp_plot import draw_grid
from weakiv._report.markdown import markdown_table
from weakiv._report.records import Block, EstimateLine, Page, Responses
from weakiv._report.table import RenderedTable
from weakiv._report.typst import typst_table
from weakiv._report.word import word_document
from weakiv._results.set_column import SetColumn
from weakiv._summaries.phrases import TABLE_MARK, extension_footnote
from weakiv._summaries.table.figures import Frames

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Given the levels and the size of the shock: the panels of a figure of responses.
FindResponses = Callable[[float | Sequence[float] | None, float], Sequence[Responses]]


class Comparison(Document):
    """Specifications side by side, as a statsmodels ``Summary``."""

    _lines: Sequence[EstimateLine] | None = None
    _axis = ""
    _markup: Sequence[str] = ()
    _responses: FindResponses | None = None

    def __init__(
        self,
        make_page: Callable[[], Page],
        frames: Frames,
        lines: list[EstimateLine] | None,
        axis: str,
        markup: Sequence[str],
        responses: FindResponses | None = None,
    ) -> None:
        """A table of local projections has `responses`, no `lines`, and the `axis` "horizon"."""
        super().__init__(make_page)
        self._frames = frames
        self._lines = lines
        self._axis = axis
        self._markup = markup
        self._responses = responses

    @property
    def summary(self) -> Comparison:
        """The table itself, for scripts written against linearmodels' ``compare``."""
        return self

    def to_frame(self) -> pd.DataFrame:
        """The figures, indexed by any panel, the model, and the coefficient or horizon."""
        has_panels = isinstance(next(iter(self._frames)), tuple)
        row = "horizon" if self._has_horizons else "coefficient"
        return pd.concat(self._frames, names=["panel"] * has_panels + ["model", row])

    @property
    def _has_horizons(self) -> bool:
        return self._lines is None and self._axis == "horizon"

    @property
    def _block(self) -> Block:
        return cast("RenderedTable", self.tables[0]).block

    def as_latex(
        self,
        booktabs: bool = False,
        *,
        caption: str | None = None,
        label: str | None = None,
        escape: bool = True,
    ) -> str:
        """
        The table as LaTeX: centred, and wrapped only where the page needs it.

        Parameters
        ----------
        booktabs : bool, default False
            Use that package's rules. Otherwise no package is needed.
        caption, label : str, optional
            With a caption it is a floating ``table``.
        escape : bool, default True
            With False, the caption and the ``labels`` and ``notes`` of `compare` are LaTeX. The
            names of the data's columns stay plain text.

        Returns
        -------
        str
        """
        check_label(label, caption)
        caption = None if caption is None else str(caption)
        added = [table.as_latex_tabular() for table in self.tables[1:]]
        markup = [] if check_flag("escape", escape) else [*self._markup, caption or ""]
        booktabs = check_flag("booktabs", booktabs)
        table = journal_table(self._block, self._notes, booktabs, caption, label, markup)
        return "\n".join([table, *added])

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
        escape: bool = True,
    ) -> None:
        """
        Write the table to a file, in place of any that is there. If it fails, that file is kept.

        Parameters
        ----------
        path : str or path
            It ends in .tex, .html, .md, .csv, .txt, .docx or .typ.
        caption, label, booktabs, escape
            As in `as_latex`. A CSV file has no caption, and `escape` concerns only LaTeX.

        Raises
        ------
        ImportError
            For Word, if python-docx is not installed.
        """
        if not isinstance(path, (str, PathLike)):
            raise TypeError(f'path must be a file name, such as "table.tex"; got {path!r}.')
        file = Path(path).expanduser()
        suffix = file.suffix.lower()
        check_label(label, caption)
        caption = None if caption is None else str(caption)
        heading = f"<h3>{html.escape(caption)}</h3>" if caption else ""
        writers = {
            ".tex": lambda: self.as_latex(booktabs, caption=caption, label=label, escape=escape),
            ".html": lambda: f'<meta charset="utf-8">{heading}\n{self.as_html()}',
            ".md": lambda: markdown_table(self._block, self._notes, caption),
            ".csv": self.as_csv,
            ".txt": lambda: "\n".join(filter(None, [caption, self.as_text()])),
            ".typ": lambda: typst_table(self._block, self._notes, caption, label),
        }
        check_choice("ending of path", suffix, [*writers, ".docx"])
        # The contents are complete before the file is opened.
        if suffix in writers:
            file.write_bytes((writers[suffix]().rstrip("\n") + "\n").encode(errors="replace"))
        else:
            file.write_bytes(word_document(self._block, self._notes, caption))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float | Sequence[float] | None = None,
        scale: float = 1.0,
    ) -> Axes:
        """
        Draw each column's estimate, with its robust set and its Wald interval.

        A table of local projections gives a grid of impulse responses, with one legend.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Draw all coefficients here. By default each has a panel of its own.
        alpha, scale : optional
            For local projections, as in `LPIVResults.plot`.

        Returns
        -------
        matplotlib.axes.Axes
            The first panel. ``ax.figure.axes`` has them all.
        """
        if self._has_horizons:
            return self._plot_responses(ax, alpha, scale)
        if alpha is not None or scale != 1:
            raise ValueError(
                "alpha and scale are for local projections. Pass alpha to fit instead."
            )
        if self._lines is None:
            raise NotAvailableError("A table stored before 0.4.0 has no plot. Use to_frame().")
        axes = draw_estimates(self._lines, self._axis, ax)
        add_footnote(axes, extension_footnote(p for line in self._lines for p in line.extensions))
        return axes

    def _plot_responses(
        self, ax: Axes | None, alpha: float | Sequence[float] | None, scale: float
    ) -> Axes:
        if self._responses is None:
            raise NotAvailableError("A stored table of responses has no plot. Use to_frame().")
        if ax is not None:
            raise ValueError("A grid makes its own figure. To draw on ax, use each result's plot.")
        panels = self._responses(alpha, scale)
        axes = draw_grid(panels, TABLE_MARK)
        add_footnote(axes, extension_footnote(p for panel in panels for p in panel.extensions))
        return axes

    def __getstate__(self) -> dict[str, object]:
        frames = {
            label: {"index": list(frame.index), "columns": frame.to_dict("list")}
            for label, frame in self._frames.items()
        }
        lines = None if self._lines is None else [vars(line) for line in self._lines]
        own = {"frames": frames, "lines": lines, "axis": self._axis, "markup": list(self._markup)}
        return super().__getstate__() | own

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._markup = state.get("markup", ())
        if state.get("lines") is not None:
            self._lines = [EstimateLine(**line) for line in state["lines"]]
        self._axis = state.get("axis", "")
        if "frames" in state:
            self._frames = {
                label: pd.DataFrame(plain["columns"], plain["index"]).assign(
                    robust_set=SetColumn(plain["columns"]["robust_set"])
                )
                for label, plain in state["frames"].items()
            }
