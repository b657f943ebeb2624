"""Which records belong together, because they share an event, a stretch of time or a waveform."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from quakesift.io.index.events import MIN_PLACEHOLDER_COUNT

# Windows cut back to back touch, give or take the rounding of their times.
_TOUCH_S = 1e-5


def leak_groups(table: pd.DataFrame) -> np.ndarray:
    """Number the groups of records that no split may part, in order of first appearance.

    `table` has `event_id`, `sensor`, `start_time` (POSIX seconds or NaN), `duration_s` and,
    optionally, `fingerprint`.
    """
    links = [_overlaps(table), _equal(table["event_id"])]
    if "fingerprint" in table:
        links.append(_equal(table["fingerprint"]))
    first, second = np.concatenate(links, axis=1)
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(len(table), len(table)))
    return pd.factorize(connected_components(graph, directed=False)[1])[0]


def real_start_times(table: pd.DataFrame) -> np.ndarray:
    """Return the start times, with NaN for those that are an exporter's placeholder."""
    keys = [table["sensor"], table["start_time"]]
    content = table["fingerprint"] if "fingerprint" in table else table.index.to_series()
    distinct = content.groupby(keys).transform("nunique")
    placeholders = table["start_time"][distinct >= MIN_PLACEHOLDER_COUNT]
    return table["start_time"].mask(table["start_time"].isin(placeholders)).to_numpy(float)


def _equal(values: pd.Series) -> np.ndarray:
    """Link each row to the first row with the same text, unless that is empty."""
    codes = pd.factorize(values)[0]
    first_rows = np.unique(codes, return_index=True)[1]
    rows = np.flatnonzero(values != "")
    return np.stack([rows, first_rows[codes[rows]]])


def _overlaps(table: pd.DataFrame) -> np.ndarray:
    starts = real_start_times(table)
    order = np.argsort(starts, kind="stable")[: np.isfinite(starts).sum()]
    reach = np.maximum.accumulate((starts + table["duration_s"].to_numpy(float))[order])
    joined = starts[order][1:] < reach[:-1] - _TOUCH_S
    return np.stack([order[1:][joined], order[:-1][joined]])
