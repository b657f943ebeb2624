"""Stretches of time, as arrays of shape (stretches, 2): from when to when, in POSIX seconds."""

import numpy as np

NO_SPANS = np.empty((0, 2))


def merged(spans: np.ndarray, slack_s: float = 0.0) -> np.ndarray:
    """Sort spans, and join those that overlap or lie within `slack_s` of each other."""
    if not len(spans):
        return NO_SPANS
    starts, ends = spans[np.argsort(spans[:, 0])].T
    ends = np.maximum.accumulate(ends)
    breaks = np.flatnonzero(starts[1:] > ends[:-1] + slack_s)
    return np.column_stack([starts[np.r_[0, breaks + 1]], ends[np.r_[breaks, -1]]])


def clipped(spans: np.ndarray, start: float, end: float) -> np.ndarray:
    """Give what lies of `spans` between `start` and `end`."""
    inside = np.minimum(np.maximum(spans, start), end)
    return inside[inside[:, 1] > inside[:, 0]]


def uncovered(spans: np.ndarray, known: np.ndarray, slack_s: float) -> np.ndarray:
    """Give the parts of `spans` longer than `slack_s` that lie outside the merged `known`."""
    holes = np.r_[-np.inf, known.ravel(), np.inf].reshape(-1, 2)
    parts = np.concatenate([NO_SPANS, *(clipped(holes, *span) for span in spans)])
    return parts[parts[:, 1] - parts[:, 0] > slack_s]
