"""Matching templates of when each sensor feels an event from one place.

They do the work of a travel-time table without a velocity model or sensor positions.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_MATCH_VALUES = 2**21
# A template that rests on dead sensors must not be scaled up to match noise on the others.
_LEAST_LIVE_ENERGY = 0.3


def live_sensors(loudness: np.ndarray, span: int) -> np.ndarray:
    """Say, as (sensors, starts), who has data for most of the `span` frames from each start."""
    known = np.pad(np.isfinite(loudness).cumsum(axis=1), [(0, 0), (1, 0)])
    return known[:, span:] - known[:, :-span] > span // 2


def match(
    activity: np.ndarray, live: np.ndarray, templates: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Score every template at each of `starts`, as (starts, templates), on the live sensors."""
    patches = sliding_window_view(activity, templates.shape[-1], axis=1).transpose(1, 0, 2)
    flat = templates.reshape(len(templates), -1)
    scores = patches[starts].reshape(len(starts), flat.shape[1]) @ flat.T
    if not (alive := live[:, starts].T).all():
        energy = alive.astype(np.float32) @ np.square(templates).sum(axis=-1).T
        scores /= np.sqrt(np.maximum(energy, _LEAST_LIVE_ENERGY))
    return scores


def best_match(
    activity: np.ndarray, live: np.ndarray, templates: np.ndarray, step: int = 1
) -> np.ndarray:
    """Return the best template's score at every `step`th start."""
    starts = np.arange(0, live.shape[1], step)
    batches = np.array_split(starts, 1 + len(starts) * templates[0].size // _MATCH_VALUES)
    return np.concatenate([match(activity, live, templates, at).max(axis=1) for at in batches])


def strongest_nearby(starts: np.ndarray, probabilities: np.ndarray, apart: float) -> np.ndarray:
    """Mark the candidates, in time order, that no likelier one comes within `apart` frames of."""
    keep = np.ones(len(starts), bool)
    for step in range(1, len(starts)):
        close = starts[step:] - starts[:-step] < apart
        if not close.any():
            break
        later_wins = probabilities[step:] > probabilities[:-step]
        keep[:-step] &= ~(close & later_wins)
        keep[step:] &= ~(close & ~later_wins)
    return keep
