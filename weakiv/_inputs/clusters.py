"""Cluster labels, matched to the rows that a model kept."""

from __future__ import annotations

from typing import Any

import pandas as pd

from weakiv._inputs.dataset import Dataset, complete_rows
from weakiv._inputs.frames import check_aligned, label_columns, row_labels
from weakiv._typing import Array


def read_clusters(
    clusters: Any, dataset: Dataset, frame: pd.DataFrame | None
) -> tuple[list[Array], Array | None]:
    """Codes of one or two clusterings, and the rows that have labels (None if all do)."""
    columns = label_columns(clusters, frame, "clusters")
    if len(columns) not in (1, 2):
        raise ValueError(f"clusters must have one or two columns; got {len(columns)}.")
    codes = []
    missing: dict[str, Array] = {}
    for name, column in columns:
        full = len(column) == dataset.n_rows + dataset.n_dropped
        if not full and len(column) != dataset.n_rows:
            raise ValueError(
                f"clusters has {len(column)} rows, but the data has "
                f"{dataset.n_rows + dataset.n_dropped}, of which the model uses {dataset.n_rows}. "
                "It must have one of those lengths."
            )
        if dataset.index is not None:
            index = dataset.index if full else dataset.kept_index
            check_aligned({"the model's data": index, "clusters": row_labels(column)})
        labels = pd.factorize(column)[0]
        codes.append(labels[dataset.kept] if full and dataset.kept is not None else labels)
        missing[name] = (codes[-1] < 0) | missing.get(name, False)
    kept = complete_rows(missing)
    return [pd.factorize(labels if kept is None else labels[kept])[0] for labels in codes], kept
