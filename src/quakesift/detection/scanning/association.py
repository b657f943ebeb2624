"""Associate the hits on single sensors into events.

A *hit* is a window in which the classifier saw an event on one sensor. One event causes many hits:
on several sensors, and in overlapping windows on each. `associate_hits` groups them in three steps:

1. Take the next *burst*, which is a run of hits without a pause of half a window.
2. Merge each sensor's overlapping hits.
3. Group the hits that start at about the same time on enough sensors (coincidence).

Hits may be supplied piece by piece. An event is returned as soon as no later hit can change it, and
the events are the same however the hits were divided.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

# A burst is cut off after this many window lengths. The events in its first half are then final,
# and the rest is processed again with later hits. This bounds the delay of a live scan.
MAX_BURST_WINDOWS = 6


class SensorHit(NamedTuple):
    """A time span in which the classifier saw an event on one sensor.

    Checkpoints store hits as JSON lists, so the order of the fields must not change.

    Attributes:
        sensor: The sensor's name.
        onset: The arrival in POSIX seconds. Without a pick, the time of the trigger or the start of
            the sliding window.
        end_time: The end of the signal in POSIX seconds. Without a pick, the end of the window.
        rise: The peak energy divided by the mean energy before the onset, or 0 without a pick.
        probabilities: One per class.
        n_live_sensors: How many sensors were recording at the onset.
    """

    sensor: str
    onset: float
    end_time: float
    rise: float
    probabilities: list[float]
    n_live_sensors: int = 0

    @property
    def is_picked(self) -> bool:
        """Whether a clear arrival was picked."""
        return self.rise > 0


def associate_hits(
    hits: Iterable[SensorHit],
    complete_until: float,
    is_event_class: np.ndarray,
    min_sensors: int | None,
    window_s: float,
) -> tuple[list[list[SensorHit]], list[SensorHit]]:
    """Group hits into events, as far as later hits cannot change them.

    Args:
        hits: The hits that the previous call left pending, and any new ones.
        complete_until: No hit with an onset before this POSIX time is still to come.
        is_event_class: Shape (classes,): whether each class is something other than noise.
        min_sensors: How many sensors must show an event, or None for half of the live ones.
        window_s: The length of the classifier's windows.

    Returns:
        The finished events, each as a list with one hit per sensor, and the pending hits.
    """
    pending = sorted(hits, key=lambda hit: (hit.onset, hit.sensor))
    tolerance_s = window_s / 2
    events: list[list[SensorHit]] = []
    while pending:
        cutoff = pending[0].onset + MAX_BURST_WINDOWS * window_s
        burst, open_until = _take_first_burst(pending, cutoff, tolerance_s)
        if min(open_until, cutoff) >= complete_until:
            break  # A hit that is still to come may belong to this burst.

        merged = _merge_per_sensor(burst, is_event_class, tolerance_s)
        burst_events = list(_group_coincident(merged, min_sensors, tolerance_s))
        deferred: list[SensorHit] = []
        if open_until > cutoff:
            middle = (burst[0].onset + cutoff) / 2
            burst_events, deferred = _split_burst(burst_events, burst, middle)
        events += burst_events
        pending[: len(burst)] = deferred
    return events, pending


def _take_first_burst(
    hits: list[SensorHit], cutoff: float, max_pause_s: float
) -> tuple[list[SensorHit], float]:
    """Take the sorted hits up to the first pause, or up to the time `cutoff`.

    Returns:
        Those hits, and the time until which another hit would continue the burst.
    """
    n_before_cutoff = bisect_left(hits, cutoff, key=lambda hit: hit.onset)
    open_until = hits[0].onset
    for index, hit in enumerate(hits[:n_before_cutoff]):
        if hit.onset > open_until:
            return hits[:index], open_until
        open_until = max(open_until, hit.end_time + max_pause_s)
    return hits[:n_before_cutoff], open_until


def _split_burst(
    events: list[list[SensorHit]], burst: list[SensorHit], middle: float
) -> tuple[list[list[SensorHit]], list[SensorHit]]:
    """Return the events that start before `middle`, and the later hits that are not part of one."""
    early_events = [event for event in events if min(hit.onset for hit in event) < middle]
    end_by_sensor = {hit.sensor: hit.end_time for event in early_events for hit in event}
    later_hits = [
        hit for hit in burst if hit.onset >= max(middle, end_by_sensor.get(hit.sensor, middle))
    ]
    return early_events, later_hits


def _merge_per_sensor(
    hits: list[SensorHit], is_event_class: np.ndarray, tolerance_s: float
) -> list[SensorHit]:
    """Reduce hits to one per sensor and event.

    Hits without a pick are merged separately, so that they never join two picked events into one.
    They are dropped if they overlap a picked hit, or follow it within `tolerance_s`.
    """
    hits_by_sensor = defaultdict(list)
    for hit in hits:
        hits_by_sensor[hit.sensor].append(hit)

    merged = []
    for sensor_hits in hits_by_sensor.values():
        picked = [hit for hit in sensor_hits if hit.is_picked]
        unpicked = [hit for hit in sensor_hits if not hit.is_picked]
        picked = list(_merge_overlapping(picked, is_event_class, tolerance_s))
        merged += picked
        picked_onsets = np.array([hit.onset for hit in picked])
        picked_ends = np.array([hit.end_time for hit in picked])
        for hit in _merge_overlapping(unpicked, is_event_class, tolerance_s):
            # It stands alone if every picked hit that starts before its end is long over.
            n_started = np.searchsorted(picked_onsets, hit.end_time)
            n_ended = np.searchsorted(picked_ends, hit.onset - tolerance_s)
            if n_started == n_ended:
                merged.append(hit)
    return merged


def _merge_overlapping(
    hits: list[SensorHit], is_event_class: np.ndarray, tolerance_s: float
) -> Iterator[SensorHit]:
    """Merge one sensor's hits that overlap, or start within `tolerance_s` of a group's first."""
    groups: list[list[SensorHit]] = []
    open_until = -math.inf
    for hit in sorted(hits, key=lambda hit: hit.onset):
        if hit.onset > open_until:
            groups.append([])
            open_until = hit.onset + tolerance_s
        groups[-1].append(hit)
        open_until = max(open_until, hit.end_time)

    for group in groups:
        most_probable = max(group, key=lambda hit: np.dot(hit.probabilities, is_event_class))
        end_time = max(hit.end_time for hit in group)
        # Use the clearest onset. The earliest may be noise whose window reached into the event.
        clearest = max(group, key=lambda hit: hit.rise)
        yield clearest._replace(end_time=end_time, probabilities=most_probable.probabilities)


def _group_coincident(
    hits: list[SensorHit], min_sensors: int | None, tolerance_s: float
) -> Iterator[list[SensorHit]]:
    """Yield groups of hits in which enough sensors start within `tolerance_s` of the first."""
    # Rounding keeps floating-point error from deciding the order of simultaneous onsets.
    hits = sorted(hits, key=lambda hit: (round(hit.onset, 5), hit.sensor))
    onsets = np.array([hit.onset for hit in hits])
    start = 0
    while start < len(hits):
        first_onset = onsets[start]
        stop = int(np.searchsorted(onsets, first_onset + tolerance_s, "right"))
        group = _keep_first_per_sensor(hits[start:stop])
        n_required = min_sensors or math.ceil(hits[start].n_live_sensors / 2)
        if len(group) < n_required:
            start += 1
            continue
        # The event reaches distant sensors later, but before it has died away on the others.
        median_end = np.median([hit.end_time if hit.is_picked else first_onset for hit in group])
        stop = max(stop, int(np.searchsorted(onsets, median_end)))
        yield _keep_first_per_sensor(hits[start:stop])
        start = stop


def _keep_first_per_sensor(hits: list[SensorHit]) -> list[SensorHit]:
    # In reverse order, an earlier hit overwrites a later one.
    return list({hit.sensor: hit for hit in reversed(hits)}.values())
