"""Opening what earlier releases pickled."""

from __future__ import annotations

import importlib
import os
import pickle
import zipfile
from pathlib import Path
from typing import IO, Any

import pandas as pd

_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}


def read_pickle(path: str | os.PathLike[str]) -> Any:
    """
    Open a summary, table, frame or set that any release pickled, or a container of them.

    Like any pickle, the file can run code, so open only those that you trust.

    Parameters
    ----------
    path : str or path
        A local file, which may be compressed as .gz, .bz2, .xz or .zip.

    Returns
    -------
    object
        A report has the text that it was stored with.

    Raises
    ------
    ValueError
        If the file holds a model or a fit of another version.
    """
    file = Path(path).expanduser().resolve()  # pandas would fetch a URL
    try:
        return pd.read_pickle(file)
    except (ModuleNotFoundError, AttributeError) as error:
        if "weakiv" not in str(error):
            raise
    from weakiv._summaries.old_reports import OldFitError, OldReportUnpickler

    with _decompressed(file) as stream:
        stored = OldReportUnpickler(stream).load()
    try:
        # A report stores its text alone, so only a fit outside any report can stop this.
        return pickle.loads(pickle.dumps(stored))
    except OldFitError:
        raise ValueError(
            f"{os.fspath(path)!r} holds a model or a fit, which only the version of weakiv that "
            "stored it can open. In that version, store its summary() or to_frame()."
        ) from None


def _decompressed(file: Path) -> IO[bytes]:
    if file.suffix == ".zip":
        with zipfile.ZipFile(file) as archive:
            return archive.open(archive.namelist()[0])
    # Imported here, because Python can be built without some of them.
    return importlib.import_module(_COMPRESSIONS.get(file.suffix, "io")).open(file, "rb")
