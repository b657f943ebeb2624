"""What a site's events look like: how long after the catalogue's time they come, and for how long.

Stacking the rises at the catalogue's times shows this, whether those are origins or arrivals.

When a catalogue lists events, and which time it speaks for.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from quakesift.core.errors import DataError
from quakesift.core.roles import Role, assign_roles
from quakesift.detection.frames import mean_of_known
from quakesift.detection.onsets.characteristic_functions import (
    REACH,
    band_edges,
    measure_rises,
    standard,
    usual_range,
)
from quakesift.io.index.recording import Recording
from quakesift.io.tables.catalog import distinct_events

# In frames: the length that an event is given, its least, and what shows its shape.
_SPAN, _SHORTEST_SPAN, _RESOLVED = 80, 32, 20
# In samples: the shortest frame, and the longest view after a catalogue's time.
_FINEST_HOP, _LONGEST_VIEW = 4, 2**17
_LONGEST_VIEW_S = 120.0
_SCALE_STEP = 3
# Frames stacked before and after each time.
_BEFORE, _AFTER = 64, 160
_FEWEST_EVENTS, _MOST_EVENTS, _MOST_SAMPLES = 24, 120, 25_000_000
# In deviations of the stack's own noise: a rise that is no accident, and one that is part of it.
_CLEAR, _PART_OF_RISE = 5.5, 4.0
_HIGHEST_SCORE, _MOST_OF_RISE = 4.0, 0.8
_LAST_S_AFTER_FIRST_P = 2.3
_SHARE_OF_GAP = 0.45


@dataclass(frozen=True)
class EventTiming:
    """Events fill `span` frames of `frame_s` seconds, from `lag_s` after the catalogue's time.

    Attributes:
        rate: The sensors' usual sampling rate, in Hz.
        vertical_only: Whether the verticals alone show them about as clearly as all components.
    """

    frame_s: float
    lag_s: float
    span: int
    rate: float
    vertical_only: bool


@dataclass(frozen=True)
class _Rise:
    start_s: float
    end_s: float
    clarity: float


def measure_timing(recording: Recording, times: np.ndarray) -> EventTiming:
    """Find the time scale that suits events catalogued at sorted POSIX `times`.

    Raises:
        DataError: If the records rise no more at those times than at others.
    """
    rate = float(np.quantile(list(recording.rates.values()), 0.5, method="higher"))
    gaps_s = np.diff(times)
    view_s = min(_LONGEST_VIEW_S, _LONGEST_VIEW / rate, 6 * float(np.median(gaps_s)))
    steps = max(1, math.ceil(math.log(view_s * rate / _AFTER / _FINEST_HOP, _SCALE_STEP)))
    frames_s = [_FINEST_HOP * _SCALE_STEP**step / rate for step in range(steps + 1)]
    affordable = _MOST_SAMPLES / (recording.samples_per_s * (_BEFORE + _AFTER) * frames_s[-1])
    count = min(len(times), int(np.clip(affordable, _FEWEST_EVENTS, _MOST_EVENTS)))
    times = times[np.linspace(0, len(times) - 1, count).astype(int)]

    stacks = _stacks(recording, times, [(frame_s, False) for frame_s in frames_s], rate)
    rises = [_rise(stack, s, gaps_s) for stack, s in zip(stacks, frames_s, strict=True)]
    step = int(np.argmax([rise.clarity for rise in rises]))
    if rises[step].clarity < _CLEAR:
        raise DataError(
            "The records show no onsets at the catalogue's times. Check that it lists events which "
            "these sensors felt, and its time zone (--timezone)."
        )
    # Fine frames lose an event's faint parts and coarse ones smear it, so take the middle view.
    clear = [rise for rise in rises if rise.clarity >= max(_CLEAR, rises[step].clarity / 3)]
    start_s, end_s = np.median([(rise.start_s, rise.end_s) for rise in clear], axis=0)
    # After an origin, a faint S wave may follow the P wave that the stack shows.
    end_s = max(end_s, min(_LAST_S_AFTER_FIRST_P * start_s, end_s + 2 * (end_s - start_s)))
    # The stack shows the usual event, and others come a little earlier or later.
    start_s, length_s = float(start_s - 0.22 * (end_s - start_s)), float(1.3 * (end_s - start_s))
    frame_s = max(_FINEST_HOP, round(length_s * rate / _SPAN)) / rate
    span = max(_SHORTEST_SPAN, round(length_s / frame_s))
    vertical_only = True
    if recording.has_horizontals:
        [vertical] = _stacks(recording, times, [(frames_s[step], True)], rate)
        vertical_only = _rise(vertical, frames_s[step], gaps_s).clarity > 0.8 * rises[step].clarity
    return EventTiming(frame_s, start_s, span, rate, vertical_only)


def _stacks(
    recording: Recording, times: np.ndarray, views: list[tuple[float, bool]], rate: float
) -> Iterator[np.ndarray]:
    """Yield the rises and levels (2, sensors, bands, events, frames) of each view.

    A view is a frame's seconds, and whether it is of the verticals alone.
    """
    sensors, widest_s = list(recording.rates), max(frame_s for frame_s, _ in views)
    measured: list[list[np.ndarray]] = [[] for _ in views]
    for time in times:
        before_s, after_s = (_BEFORE + REACH + 2) * widest_s, (_AFTER + 2) * widest_s
        records = recording.read(time - before_s, time + after_s)
        for own, (frame_s, vertical_only) in zip(measured, views, strict=True):
            frames = round(time / frame_s) - _BEFORE - REACH, round(time / frame_s) + _AFTER
            edges = band_edges(frame_s, rate)
            both = measure_rises(records, sensors, frames, frame_s, edges, vertical_only)
            own.append(both[..., REACH:])
    return (np.stack(own, axis=-2) for own in measured)


def _rise(stack: np.ndarray, frame_s: float, gaps_s: np.ndarray) -> _Rise:
    rises, levels = stack
    usual = usual_range(rises.reshape(*rises.shape[:2], -1))[..., None]
    # Clipped, so that one large event beside a catalogued one makes no rise of its own.
    scores = np.nan_to_num(standard(rises, usual).clip(-_HIGHEST_SCORE, _HIGHEST_SCORE)).mean(
        axis=2
    )
    scores -= np.median(scores, axis=-1, keepdims=True)
    # Sensors feel an event at different times, so each one's stack counts by itself.
    weights = np.square(np.maximum(scores, 0)).sum(axis=(0, 2)) ** 2
    weights /= weights.sum() or 1.0
    by_sensor = np.einsum("b,sbf->sf", weights, scores)
    profile = np.convolve(
        np.linalg.norm(np.maximum(by_sensor, 0), axis=0), [0.25, 0.5, 0.25], "same"
    )
    level = np.median(profile)
    noise = max(np.abs(np.minimum(by_sensor, 0)).mean() * 1.6, 1e-9)

    in_reach = _in_reach(frame_s, gaps_s)
    peak = int(np.where(in_reach, profile, -np.inf).argmax())
    height = profile[peak] - level
    raised = in_reach & (profile - level > max(0.12 * height, _PART_OF_RISE * noise))
    first, last = _around(np.flatnonzero(raised), peak)
    gathered = np.square(np.maximum(profile[first : last + 1] - level, 0)).cumsum()
    last = first + int(np.searchsorted(gathered, _MOST_OF_RISE * gathered[-1]))
    last = max(last, _last_loud(levels, weights, first, in_reach))
    # In a dense sequence it stays raised until the next event, which a span should seldom include.
    last = min(last, max(peak + 1, first + int(_SHARE_OF_GAP * np.median(gaps_s) / frame_s)))
    # A rise that runs out of view is longer than these frames can show.
    clarity = height / noise if last < len(profile) - _RESOLVED else 0.0
    return _Rise((first + 0.5 - _BEFORE) * frame_s, (last + 1 - _BEFORE) * frame_s, float(clarity))


def _in_reach(frame_s: float, gaps_s: np.ndarray) -> np.ndarray:
    """Where events come at a steady pace, the next one stacks as well as this one."""
    lags_s = np.arange(-_BEFORE, _AFTER) * frame_s
    low, usual, high = np.quantile(gaps_s, [0.25, 0.5, 0.75])
    reach_s = 0.7 * usual if high - low < 0.6 * usual else np.inf
    return (lags_s > -0.25 * usual) & (lags_s < reach_s)


def _last_loud(levels: np.ndarray, weights: np.ndarray, first: int, in_reach: np.ndarray) -> int:
    """Give the last frame at which the usual event is near its loudest: a rise alone is brief."""
    before = mean_of_known(levels[..., max(0, first - REACH) : max(1, first - 1)], axis=-1)
    excess = weights @ np.nan_to_num(levels - before[..., None]).mean(axis=(0, 2))
    excess = np.where(in_reach & (np.arange(len(excess)) >= first), excess, -np.inf)
    peak = int(excess.argmax())
    return peak + int(np.argmax(np.append(excess[peak:], -np.inf) < 0.7 * excess[peak]))


def _around(raised: np.ndarray, peak: int) -> tuple[int, int]:
    """Grow from the peak over raised frames, crossing lulls such as the one between P and S."""
    first = last = peak
    for frame in sorted(raised.tolist(), key=lambda frame: abs(frame - peak)):
        if max(first - frame, frame - last) <= _RESOLVED + 2 * (last - first):
            first, last = min(first, frame), max(last, frame)
    return first, last


def event_times(catalog: pd.DataFrame, roles: Mapping[str, Role] | None = None) -> np.ndarray:
    """Give the distinct POSIX times, in order, of a catalogue's rows that are not noise.

    Labels that `roles` lacks have their default role.
    """
    catalog = distinct_events(catalog)
    times = catalog["time"].to_numpy(float)
    if "label" in catalog:
        labels = catalog["label"].astype(str)
        role_of = assign_roles(labels.unique()) | dict(roles or {})
        times = times[np.array([role_of[str(label)] is not Role.NOISE for label in labels], bool)]
    return np.unique(times)


def drop_duplicate_times(times: np.ndarray, within_s: float) -> np.ndarray:
    """Drop the later of sorted `times` within `within_s` of another, if too many are for chance.

    Merged catalogues list an event twice. In a dense sequence, longer gaps are just as common.
    """
    gaps_s = np.diff(times, prepend=-np.inf)
    is_twin = gaps_s < within_s
    by_chance = np.count_nonzero(~is_twin & (gaps_s < 5 * within_s)) / 4
    return times[~is_twin] if is_twin.sum() >= max(3, 5 * by_chance) else times


def catalog_period(catalog: pd.DataFrame) -> tuple[float, float]:
    """Give the time in which a catalogue's silence means no event: its span, and a usual lull."""
    times = np.unique(distinct_events(catalog)["time"].to_numpy(float))
    lull_s = float(np.median(np.diff(times)))
    return float(times[0] - lull_s), float(times[-1] + lull_s)
