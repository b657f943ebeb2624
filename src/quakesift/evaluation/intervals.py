"""95% intervals over events, since the records of one event are not independent.

Each resample weighs the events at random (Rubin's Bayesian bootstrap). No resample can show a
mistake that the test happened to miss, so a lower bound also counts one unseen event that went
wrong, and an upper bound one that went right. With a record an event, that is Clopper and
Pearson's exact interval.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

RESAMPLES = 2000
_TAIL = 0.025
_BATCH_VALUES = 2**22
# Well above what an unseen event weighs in the resample that sets a bound, -log(_TAIL).
_SLOW_SHRINKING = 6


class Estimate(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.3f} [{self.low:.3f}, {self.high:.3f}]"


def event_weights(events: int, width: int, resamples: int = RESAMPLES) -> Iterator[np.ndarray]:
    """Yield batches (resamples, events) of random weights with a mean of 1, the same every time.

    `width` is how many numbers the caller makes of each resample; it bounds a batch's size.
    """
    rng = np.random.default_rng(0)
    size = max(1, _BATCH_VALUES // max(width, events))
    for done in range(0, resamples, size):
        yield rng.standard_exponential((min(size, resamples - done), events))


def unseen_weights(resamples: int) -> np.ndarray:
    """Give the unseen event's weight in each resample: evenly spread, as it decides the bound."""
    shares = (np.random.default_rng(1).permutation(resamples) + 0.5) / resamples
    return -np.log(shares)


def unseen_events(sizes: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Give, for each tested class, the records (classes,) of an unseen event that holds it.

    `sizes` (events, classes) counts each event's records, and `seen` those of them that did what
    the unseen ones do. The event starts as large as a typical one. The more such records have been
    seen, the more it shrinks to the bunches in which they came, but so slowly that a further
    mistake still lowers a lower bound.
    """
    tested = sizes.any(axis=0)
    typical = (sizes.T @ sizes)[tested] / sizes.sum(axis=0)[tested, None]
    whole = _size_met(sizes)
    size = np.maximum(whole - seen.sum(axis=0) / _SLOW_SHRINKING, _size_met(seen))
    return typical * size / np.where(tested, whole, 1)


def _size_met(counts: np.ndarray) -> np.ndarray:
    """The mean, over what `counts` (events, classes) counts, of how many share its event."""
    return np.square(counts).sum(axis=0) / np.maximum(counts.sum(axis=0), 1e-12)


def as_answered(records: np.ndarray, right: bool, tested: np.ndarray) -> np.ndarray:
    """Turn records (..., classes) into confusion counts (..., true, predicted).

    A wrong answer names the next class of those that are `tested`, if there is another.
    """
    answers = np.arange(len(tested))
    if not right:
        among = np.flatnonzero(tested) if tested.sum() > 1 else answers.copy()
        answers[among] = np.roll(among, 1)
    return records[..., None] * np.eye(len(tested))[answers]


def seed_variation(
    scores: Sequence[float] | np.ndarray, resamples: int, stream: int = 0
) -> np.ndarray:
    """Draw how far the mean of `scores`, one a seed, may lie from that of all seeds."""
    if len(scores) < 2:
        return np.zeros(resamples)
    draws = np.random.default_rng([2, stream]).standard_t(len(scores) - 1, resamples)
    return draws * np.std(scores, ddof=1) / np.sqrt(len(scores))


def interval_between(value: float, lows: np.ndarray, highs: np.ndarray) -> Estimate:
    """Bound `value` by the widest tails of `lows` and `highs`, each (unseen events, resamples)."""
    if not (np.isfinite(value) and np.isfinite(lows).all() and np.isfinite(highs).all()):
        return Estimate(float(value), np.nan, np.nan)
    low = np.quantile(lows, _TAIL, axis=-1).min()
    high = np.quantile(highs, 1 - _TAIL, axis=-1).max()
    return Estimate(float(value), float(min(low, value)), float(max(high, value)))


def exact_interval(hits: int, trials: int) -> Estimate:
    """The share of independent `trials` that were hits, with Clopper and Pearson's interval."""
    misses = trials - hits
    low = betaincinv(hits, misses + 1, _TAIL) if hits else 0.0
    high = betaincinv(hits + 1, misses, 1 - _TAIL) if misses else 1.0
    return Estimate(hits / trials, float(low), float(high))
