"""Match templates against the activity of a sensor array.

*Activity* has one non-negative value per sensor and frame, which is high where a wave arrives. A
*template* is the activity pattern, of shape (sensors, span), of events from one source location.
The *span* is its length in frames. Templates do the work of a travel-time table, but need no
velocity model and no sensor positions.

A template's score at a *start* frame is its dot product with the `span` frames from there on.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# The number of activity values that are copied for one matrix product. It limits memory.
_VALUES_PER_BATCH = 2**21
# Scores are scaled up to make up for dead sensors, but only down to this fraction of a template's
# energy. Otherwise a template that rests on dead sensors would match noise on the others.
_MIN_LIVE_ENERGY = 0.3


def find_live_sensors(scores: np.ndarray, span: int) -> np.ndarray:
    """Mark where each sensor has data for more than half of the next `span` frames.

    Args:
        scores: Shape (sensors, frames), with NaN for missing data.
        span: The templates' length in frames.

    Returns:
        Booleans of shape (sensors, starts), where there are `frames - span + 1` starts.
    """
    n_finite = np.pad(np.isfinite(scores).cumsum(axis=1), [(0, 0), (1, 0)])
    return n_finite[:, span:] - n_finite[:, :-span] > span // 2


def match_templates(
    activity: np.ndarray, is_live: np.ndarray, templates: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Score every template at each of the frames `starts`.

    Args:
        activity: Shape (sensors, frames), zero where data is missing.
        is_live: The result of `find_live_sensors`.
        templates: Shape (templates, sensors, span). Each template has unit norm.
        starts: Frame indices.

    Returns:
        Scores of shape (starts, templates).
    """
    patches = sliding_window_view(activity, templates.shape[-1], axis=1).transpose(1, 0, 2)
    flat_templates = templates.reshape(len(templates), -1)
    scores = patches[starts].reshape(len(starts), flat_templates.shape[1]) @ flat_templates.T
    is_live_at_start = is_live[:, starts].T
    if not is_live_at_start.all():
        # Rescale each template to unit norm over the live sensors.
        live_energy = is_live_at_start.astype(np.float32) @ np.square(templates).sum(axis=-1).T
        scores /= np.sqrt(np.maximum(live_energy, _MIN_LIVE_ENERGY))
    return scores


def best_match_scores(
    activity: np.ndarray, is_live: np.ndarray, templates: np.ndarray, stride: int = 1
) -> np.ndarray:
    """Return the highest score of `match_templates` at every `stride`-th start."""
    starts = np.arange(0, is_live.shape[1], stride)
    n_batches = 1 + len(starts) * templates[0].size // _VALUES_PER_BATCH
    best_per_batch = [
        match_templates(activity, is_live, templates, batch).max(axis=1)
        for batch in np.array_split(starts, n_batches)
    ]
    return np.concatenate(best_per_batch)


def suppress_non_maxima(
    frames: np.ndarray, probabilities: np.ndarray, min_separation: float
) -> np.ndarray:
    """Mark the candidates that have no more probable one nearby (non-maximum suppression).

    Args:
        frames: The candidates' times in frames, in ascending order.
        probabilities: One per candidate. Of two equal ones, the earlier wins.
        min_separation: Candidates that are fewer frames apart than this compete.

    Examples:
        >>> suppress_non_maxima(np.array([0, 3, 20]), np.array([0.6, 0.9, 0.1]), 5).tolist()
        [False, True, True]
    """
    keep = np.ones(len(frames), bool)
    # Compare each candidate with the next, then with the one after, until no pair is close.
    for offset in range(1, len(frames)):
        is_close = frames[offset:] - frames[:-offset] < min_separation
        if not is_close.any():
            break
        later_wins = probabilities[offset:] > probabilities[:-offset]
        keep[:-offset] &= ~(is_close & later_wins)
        keep[offset:] &= ~(is_close & ~later_wins)
    return keep
