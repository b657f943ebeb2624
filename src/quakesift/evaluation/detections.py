"""Scores for events that were detected in continuous records, measured against a catalogue.

A detection *matches* a catalogued event if the two are close enough in time. A detection without
a match is a false alarm, and an event without one is a miss. `match_detections` makes the pairs,
and `detection_scores` turns them into precision, recall, F1 and a false alarm rate.

`block_estimates` and `block_differences` add 95% confidence intervals. Events and noise come in
bursts, so they use a block bootstrap: whole blocks of time are resampled. The blocks take the place
of the groups in the module `intervals`, which also explains the added "unseen group". Both
functions take *block counts*: an array of shape (blocks, 3) with each block's number of matches,
of detections and of catalogued events.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from quakesift.evaluation.intervals import (
    N_RESAMPLES,
    Estimate,
    draw_group_weights,
    draw_unseen_weights,
    percentile_interval,
    size_unseen_groups,
)

_SECONDS_PER_HOUR = 3600
# What one more outcome of each kind adds to the counts (matches, detections, catalogued events).
_ONE_MATCH = np.array([1, 1, 1])
_ONE_MISS = np.array([0, 0, 1])
_ONE_FALSE_ALARM = np.array([0, 1, 0])


def match_detections(
    times: ArrayLike, catalog_times: ArrayLike, before_s: float, after_s: float
) -> np.ndarray:
    """Pair detections with catalogued events, one to one, making as many pairs as possible.

    Args:
        times: The detections' times in seconds, in any order.
        catalog_times: The catalogued events' times in seconds, in any order.
        before_s: How long before a detection its event may lie.
        after_s: How long after a detection its event may lie.

    Returns:
        For each of `times`, an index into `catalog_times`, or -1 for a false alarm.

    Examples:
        >>> match_detections([10.5, 15.0, 20.2], [20.0, 10.0], before_s=1, after_s=0).tolist()
        [1, -1, 0]
    """
    detection_times = np.asarray(times, float)
    event_times = np.asarray(catalog_times, float)
    matches = np.full(len(detection_times), -1)
    free_events = list(np.argsort(event_times)[::-1])  # A stack with the earliest event on top.
    # All detections have the same tolerance, so greedily taking the earliest free event is optimal.
    for detection in np.argsort(detection_times):
        time = detection_times[detection]
        while free_events and event_times[free_events[-1]] < time - before_s:
            free_events.pop()
        if free_events and event_times[free_events[-1]] <= time + after_s:
            matches[detection] = free_events.pop()
    return matches


def detection_scores(
    times: ArrayLike, catalog_times: ArrayLike, before_s: float, after_s: float, duration_s: float
) -> dict[str, float]:
    """Score detections against a catalogue, without intervals.

    Args:
        times: The detections' times in seconds.
        catalog_times: The catalogued events' times in seconds. All must lie in the scanned records.
        before_s: How long before a detection its event may lie.
        after_s: How long after a detection its event may lie.
        duration_s: The length of the scanned records.

    Returns:
        `precision`, `recall`, `f1` and `false_alarms_per_hour`, each NaN where it is undefined,
        and the counts `detections`, `catalog_events` and `matched`.
    """
    matches = match_detections(times, catalog_times, before_s, after_s)
    n_detections = len(matches)
    n_events = np.size(catalog_times)
    n_matched = int((matches >= 0).sum())
    duration_h = duration_s / _SECONDS_PER_HOUR
    return {
        "precision": _divide_or_nan(n_matched, n_detections),
        "recall": _divide_or_nan(n_matched, n_events),
        "f1": _divide_or_nan(2 * n_matched, n_detections + n_events),
        "false_alarms_per_hour": _divide_or_nan(n_detections - n_matched, duration_h),
        "detections": n_detections,
        "catalog_events": n_events,
        "matched": n_matched,
    }


def block_estimates(counts: np.ndarray, duration_s: float) -> dict[str, Estimate]:
    """Score a detector, with 95% intervals from a block bootstrap.

    Args:
        counts: Shape (blocks, 3): the matches, detections and catalogued events per block of time.
        duration_s: The length of all blocks together.

    Returns:
        The estimates of `recall`, `precision`, `f1` and `false_alarms_per_hour`.
    """
    n_matched, n_detections, n_events = counts.T
    totals = _resample_totals(counts)
    unseen_misses = _draw_unseen_burst(n_events, n_events - n_matched)
    unseen_false_alarms = _draw_unseen_burst(n_detections, n_detections - n_matched)
    unseen_matches = _draw_unseen_burst(n_events, n_matched)
    worse = [totals + unseen_misses * _ONE_MISS, totals + unseen_false_alarms * _ONE_FALSE_ALARM]
    better = [totals + unseen_matches * _ONE_MATCH]

    values = _score_totals(counts.sum(axis=0), duration_s)
    lows = _score_totals(np.array(worse), duration_s)
    highs = _score_totals(np.array(better), duration_s)
    # Unlike the other scores, this one is higher when the detector is worse.
    rate = "false_alarms_per_hour"
    lows[rate], highs[rate] = highs[rate], lows[rate]
    return {key: percentile_interval(float(values[key]), lows[key], highs[key]) for key in values}


def block_differences(first: np.ndarray, second: np.ndarray) -> dict[str, Estimate]:
    """Compare two detectors, with 95% intervals from a paired block bootstrap.

    Args:
        first: One detector's counts, as for `block_estimates`.
        second: The other detector's counts, in the same blocks.

    Returns:
        The first detector's `recall` and `f1` minus the second's.
    """
    # Both calls draw the same weights, which pairs the resamples.
    first_totals = _resample_totals(first)
    second_totals = _resample_totals(second)
    # The unseen burst consists of events that only one of the two detectors finds.
    first_matched, _, n_events = first.T
    second_matched = second[:, 0]
    unseen = _draw_unseen_burst(n_events, np.abs(first_matched - second_matched))
    matches = unseen * _ONE_MATCH
    misses = unseen * _ONE_MISS

    estimates = {}
    for key in ("recall", "f1"):
        value = _score_difference(first.sum(axis=0), second.sum(axis=0), key)
        lows = _score_difference(first_totals + misses, second_totals + matches, key)
        highs = _score_difference(first_totals + matches, second_totals + misses, key)
        estimates[key] = percentile_interval(float(value), lows[None], highs[None])
    return estimates


def _resample_totals(counts: np.ndarray) -> np.ndarray:
    """Sum `counts` (blocks, 3) with random weights for the blocks, into (resamples, 3)."""
    batches = draw_group_weights(len(counts), values_per_resample=3)
    return np.concatenate([weights @ counts for weights in batches])


def _draw_unseen_burst(block_sizes: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Draw how much an unseen burst of at least one event adds to each resample.

    Args:
        block_sizes: Shape (blocks,): the number of events, or of detections.
        observed: Shape (blocks,): how many of those had the outcome that the burst will have.

    Returns:
        Shape (resamples, 1): the burst's size times its bootstrap weight.
    """
    size = size_unseen_groups(block_sizes[:, None], observed[:, None]).max(initial=1)
    return size * draw_unseen_weights(N_RESAMPLES)[:, None]


def _score_totals(totals: np.ndarray, duration_s: float) -> dict[str, np.ndarray]:
    """Score counts of shape (..., 3). Each score has the shape (...)."""
    n_matched, n_detections, n_events = np.moveaxis(totals.astype(float), -1, 0)
    with np.errstate(invalid="ignore"):
        return {
            "recall": n_matched / n_events,
            "precision": n_matched / n_detections,
            "f1": 2 * n_matched / (n_detections + n_events),
            "false_alarms_per_hour": (n_detections - n_matched) * _SECONDS_PER_HOUR / duration_s,
        }


def _score_difference(first_totals: np.ndarray, second_totals: np.ndarray, key: str) -> np.ndarray:
    """Subtract the score `key`, which must not depend on the duration."""
    first_score = _score_totals(first_totals, duration_s=1)[key]
    second_score = _score_totals(second_totals, duration_s=1)[key]
    return first_score - second_score


def _divide_or_nan(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan
