"""Interval arithmetic on time spans.

A set of spans is an array of shape (spans, 2). Each row is a start and an end in POSIX seconds.
A set is called merged if its spans are sorted and do not overlap.
"""

import numpy as np

NO_SPANS = np.empty((0, 2))


def merge_spans(spans: np.ndarray, tolerance_s: float = 0.0) -> np.ndarray:
    """Return the union of spans as a merged set. Gaps of up to `tolerance_s` are closed."""
    if not len(spans):
        return NO_SPANS
    starts, ends = spans[np.argsort(spans[:, 0])].T
    # A long span may contain later ones, so compare each start with the latest end so far.
    latest_ends = np.maximum.accumulate(ends)
    rows_before_gap = np.flatnonzero(starts[1:] > latest_ends[:-1] + tolerance_s)
    first_rows = np.r_[0, rows_before_gap + 1]
    last_rows = np.r_[rows_before_gap, -1]
    return np.column_stack([starts[first_rows], latest_ends[last_rows]])


def clip_spans(spans: np.ndarray, start: float, end: float) -> np.ndarray:
    """Return the parts of `spans` that lie between `start` and `end`, without empty spans."""
    parts = np.minimum(np.maximum(spans, start), end)
    return parts[parts[:, 1] > parts[:, 0]]


def subtract_spans(spans: np.ndarray, covered: np.ndarray, tolerance_s: float) -> np.ndarray:
    """Subtract one set of spans from another.

    Args:
        spans: The spans to subtract from.
        covered: The spans to subtract, which must be merged.
        tolerance_s: Remaining parts of this length or shorter are dropped.

    Returns:
        The parts of `spans` that lie outside `covered`.
    """
    complement = np.r_[-np.inf, covered.ravel(), np.inf].reshape(-1, 2)
    parts = np.concatenate(
        [NO_SPANS, *(clip_spans(complement, start, end) for start, end in spans)]
    )
    return parts[parts[:, 1] - parts[:, 0] > tolerance_s]
