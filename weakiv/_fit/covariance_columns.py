"""The clusters or dates that a covariance needs, put on a sample's rows."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd

from weakiv._covariance.base import Covariance
from weakiv._data.clusters import read_clusters
from weakiv._data.frames import KeptTable, Table
from weakiv._data.labels import interact
from weakiv._data.time.calendar import period_numbers
from weakiv._data.time.stacking import warn_if_stacked
from weakiv._fit.partitions import Partitions, not_partitioned
from weakiv._fit.sample import Sample
from weakiv._moments.reduction import Reduction
from weakiv._moments.rows import Levels


def with_grouping(
    sample: Sample, chosen: type[Covariance], clusters: Any, table: KeptTable | None
) -> tuple[Sample, Reduction]:
    """The sample, less any rows without a cluster label, and its reduction for this covariance."""
    if not chosen.grouping:
        return sample, sample.reduction
    if chosen.grouping != "clusters":
        return sample, sample.grouped(_dates(sample, chosen, table))
    if sample.partitions is not None:
        return _partitioned_clusters(sample, sample.partitions, clusters)
    labels, kept = read_clusters(clusters, sample.dataset, table.open() if table else None)
    if kept is not None:
        sample = Sample(sample.subset(kept))
    if len(labels) == 2:
        labels.append(interact(labels, ""))
    return sample, sample.grouped(
        [Levels(clustering.codes, len(clustering.levels)) for clustering in labels]
    )


def _partitioned_clusters(
    sample: Sample, partitions: Partitions, clusters: Any
) -> tuple[Sample, Reduction]:
    names = partitions.cluster_names(clusters)
    source = partitions.clustered(sample.reduction.source, names)
    if source is None:
        partitions = Partitions(
            partitions.frame, copy.copy(partitions.design), partitions.plan.clusters + names
        )
        return _partitioned_clusters(Sample(partitions), partitions, clusters)
    return sample, sample.grouped(source.groups, source)


def _dates(sample: Sample, chosen: type[Covariance], table: KeptTable | None) -> list[Levels]:
    data = sample.dataset
    by_date = chosen.grouping == "dates"
    if sample.partitions is not None:
        raise not_partitioned(f'cov_type="{chosen.name}"')
    if by_date and not data.is_panel:
        raise ValueError(f'cov_type="{chosen.name}" needs a model with panel=(unit, time).')
    if not by_date and data.is_panel:
        raise ValueError(
            f'cov_type="{chosen.name}" would run from one unit of the panel into the next. Use '
            '"driscoll-kraay" or "clustered".'
        )
    if not by_date and data.frequency:
        raise ValueError(
            f'cov_type="{chosen.name}" needs one observation at each date, so it takes no '
            "frequency weights."
        )
    if data.dates is None:
        frame = (table and table.open()) or Table(pd.DataFrame(index=data.index))
        warn_if_stacked(frame, 'the kernel would cross them where "driscoll-kraay" would not')
        return []
    periods = period_numbers(data.dates.levels, data.dates.name)[data.dates.codes]
    return [Levels(periods - periods.min(), int(np.ptp(periods)) + 1)]
