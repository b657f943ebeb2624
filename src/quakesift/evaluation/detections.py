"""Score detections in continuous records against a catalogue."""

import math

import numpy as np
from numpy.typing import ArrayLike


def match_detections(
    times: ArrayLike, catalog_times: ArrayLike, before_s: float, after_s: float
) -> np.ndarray:
    """Pair detections with catalogue events, one to one, making as many pairs as can be made.

    An event can pair with a detection if it lies from `before_s` before the detection to
    `after_s` after it. Times are in seconds, in any order.

    Returns:
        For each of `times`, a position in `catalog_times`, or -1 for a false alarm.
    """
    detections, events = np.asarray(times, float), np.asarray(catalog_times, float)
    matches = np.full(len(detections), -1)
    waiting = list(np.argsort(events)[::-1])
    # Every detection reaches equally far, so taking the earliest free event loses no pair.
    for detection in np.argsort(detections):
        time = detections[detection]
        while waiting and events[waiting[-1]] < time - before_s:
            waiting.pop()
        if waiting and events[waiting[-1]] <= time + after_s:
            matches[detection] = waiting.pop()
    return matches


def detection_scores(
    times: ArrayLike, catalog_times: ArrayLike, before_s: float, after_s: float, duration_s: float
) -> dict[str, float]:
    """Score the detections made in `duration_s` of records that hold all of `catalog_times`.

    Returns:
        `precision`, `recall`, `f1` and `false_alarms_per_hour`, each NaN where it is undefined,
        and the counts `detections`, `catalog_events` and `matched`.
    """
    matches = match_detections(times, catalog_times, before_s, after_s)
    found, listed, matched = len(matches), np.size(catalog_times), int((matches >= 0).sum())
    counts = {"detections": found, "catalog_events": listed, "matched": matched}
    return scores_from_counts(matched, found, listed, duration_s) | counts


def scores_from_counts(
    matched: float, found: float, listed: float, duration_s: float
) -> dict[str, float]:
    """Give the four scores when `matched` of `found` detections are among `listed` events."""
    return {
        "precision": _ratio(matched, found),
        "recall": _ratio(matched, listed),
        "f1": _ratio(2 * matched, found + listed),
        "false_alarms_per_hour": _ratio(found - matched, duration_s / 3600),
    }


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
