"""Finding the groups of records that must stay on the same side of a train/test split.

Two records are linked if they belong to the same event, overlap in time or contain the same
waveform. Separating them would leak test data into training, and so inflate the score. The groups
are the connected components of the graph of these links.
"""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from quakesift.io.index.events import MIN_PLACEHOLDER_COUNT

# Windows that were cut back to back may seem to overlap this much, as their times are rounded.
_OVERLAP_TOLERANCE_S = 1e-5


def assign_groups(table: pd.DataFrame) -> np.ndarray:
    """Assign the records to groups that no split may separate.

    Args:
        table: One row per record, with the columns `event_id` (empty if unknown), `sensor`,
            `start_time` (POSIX seconds or NaN), `duration_s` and, optionally, `fingerprint` (a hash
            of the samples).

    Returns:
        Shape (records,): group numbers, counted from 0 in order of first appearance.
    """
    links = [_link_overlapping(table), _link_equal(table["event_id"])]
    if "fingerprint" in table:
        links.append(_link_equal(table["fingerprint"]))
    from_rows, to_rows = np.concatenate(links, axis=1)
    n_records = len(table)
    graph = coo_array((np.ones(len(from_rows)), (from_rows, to_rows)), shape=(n_records, n_records))
    _, components = connected_components(graph, directed=False)
    return pd.factorize(components)[0]


def real_start_times(table: pd.DataFrame) -> np.ndarray:
    """Return the records' start times, without those that are placeholders.

    Some export programs write the same default time into every file. A time counts as such a
    placeholder if one sensor has at least `MIN_PLACEHOLDER_COUNT` different records starting then.

    Args:
        table: One row per record, with the columns `sensor`, `start_time` and, optionally,
            `fingerprint`. Without fingerprints, all rows count as different records.

    Returns:
        Shape (records,): POSIX seconds, or NaN where the time is unknown or a placeholder.
    """
    start_times = table["start_time"]
    contents = table["fingerprint"] if "fingerprint" in table else table.index.to_series()
    n_different = contents.groupby([table["sensor"], start_times]).transform("nunique")
    placeholders = start_times[n_different >= MIN_PLACEHOLDER_COUNT]
    return start_times.mask(start_times.isin(placeholders)).to_numpy(float)


def _link_equal(values: pd.Series) -> np.ndarray:
    """Link each row to the first row with the same text, unless the text is empty.

    Returns:
        Shape (2, links): pairs of row numbers.
    """
    value_indices = pd.factorize(values)[0]
    first_row_of_value = np.unique(value_indices, return_index=True)[1]
    rows = np.flatnonzero(values != "")
    return np.stack([rows, first_row_of_value[value_indices[rows]]])


def _link_overlapping(table: pd.DataFrame) -> np.ndarray:
    """Link each record to the previous one in time, if it overlaps any earlier record.

    Returns:
        Shape (2, links): pairs of row numbers.
    """
    starts = real_start_times(table)
    ends = starts + table["duration_s"].to_numpy(float)
    n_timed = np.isfinite(starts).sum()
    order = np.argsort(starts, kind="stable")[:n_timed]  # NaN is sorted last.
    latest_end_so_far = np.maximum.accumulate(ends[order])
    is_overlapping = starts[order][1:] < latest_end_so_far[:-1] - _OVERLAP_TOLERANCE_S
    return np.stack([order[1:][is_overlapping], order[:-1][is_overlapping]])
