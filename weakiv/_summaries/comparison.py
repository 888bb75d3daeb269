"""What `compare` returns. Users' pickles name this module."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd

from weakiv._report.document import Document
from weakiv._report.records import Page
from weakiv._results.set_column import SetColumn


class Comparison(Document):
    """Specifications side by side, as a statsmodels ``Summary``."""

    def __init__(self, make_page: Callable[[], Page], frames: dict[str, pd.DataFrame]) -> None:
        super().__init__(make_page)
        self._frames = frames

    @property
    def summary(self) -> Comparison:
        """The table itself, for scripts written against linearmodels' ``compare``."""
        return self

    def to_frame(self) -> pd.DataFrame:
        """The coefficients' figures, indexed by model and coefficient."""
        return pd.concat(self._frames, names=["model", "coefficient"])

    def __getstate__(self) -> dict[str, object]:
        frames = {
            label: {"index": list(frame.index), "columns": frame.to_dict("list")}
            for label, frame in self._frames.items()
        }
        return super().__getstate__() | {"frames": frames}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "frames" in state:
            self._frames = {
                label: pd.DataFrame(plain["columns"], plain["index"]).assign(
                    robust_set=SetColumn(plain["columns"]["robust_set"])
                )
                for label, plain in state["frames"].items()
            }
