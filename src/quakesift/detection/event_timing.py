"""Learn from a catalogue when a site's events arrive and how long they last.

A catalogue may list origin times or first arrivals, and events may last milliseconds or a minute.
`measure_timing` finds this out by stacking (averaging) the records' rises around the catalogue
times, at several frame lengths. A *rise* is the log power of a frequency band relative to the
frames just before it. The stack has a peak where the events arrive. Its position gives the lag,
and its width gives the *span*: the number of frames that an event takes to cross the sensors.

`event_times`, `drop_duplicate_times` and `catalog_period` prepare the catalogue's times.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from quakesift.core.errors import DataError
from quakesift.core.roles import Role, assign_roles
from quakesift.detection.detector import FRAME_MARGIN
from quakesift.detection.frames import mean_of_finite
from quakesift.detection.onsets.characteristic_functions import (
    LOOKBACK_FRAMES,
    band_edges,
    measure_rises,
    median_and_spread,
    standardise,
)
from quakesift.io.index.recording import Recording
from quakesift.io.tables.catalog import drop_repeated_events

# The frame length is chosen so that an event fills about the target number of frames.
_TARGET_SPAN_FRAMES, _MIN_SPAN_FRAMES = 80, 32
_MIN_FRAME_SAMPLES = 4
# Each frame length that is tried is this many times the previous one.
_FRAME_LENGTH_FACTOR = 3

# The frames that are stacked before and after each catalogue time.
_FRAMES_BEFORE, _FRAMES_AFTER = 64, 160
# Limits on how far after a catalogue time the longest frames must reach.
_MAX_REACH_S, _MAX_REACH_SAMPLES, _MAX_REACH_INTERVALS = 120.0, 2**17, 6
# As many events are stacked as the limit on samples allows, within this range.
_MIN_STACKED_EVENTS, _MAX_STACKED_EVENTS = 24, 120
_MAX_STACKED_SAMPLES = 25_000_000
# Standard scores are clipped, so that one large event near a catalogue time makes no peak.
_MAX_SCORE = 4.0

# In multiples of the stack's noise: a peak that is not chance, and a frame that is part of a peak.
_MIN_PEAK_SNR, _MIN_FRAME_SNR = 5.5, 4.0
# A frame that is part of a peak also reaches this fraction of its height.
_MIN_HEIGHT_FRACTION = 0.12
# A peak's tail is cut off once this fraction of its energy has arrived.
_PEAK_ENERGY_FRACTION = 0.8
# An event lasts at least while its level is above this fraction of its maximum.
_LOUD_FRACTION = 0.7
# An event lasts at most this fraction of the median interval between events.
_MAX_INTERVAL_FRACTION = 0.45
# The number of frames that it takes to show an event's shape.
_SHAPE_FRAMES = 20

# The travel time of the last S wave, as a multiple of that of the first P wave.
_LAST_S_TO_FIRST_P = 2.3
# The vertical components suffice if they reach this fraction of all components' SNR.
_MIN_VERTICAL_SNR_FRACTION = 0.8


@dataclass(frozen=True)
class EventTiming:
    """The time scale of a site's events.

    Attributes:
        frame_s: Seconds between frames.
        lag_s: Seconds from a catalogue time to the start of the event's span.
        span: The number of frames that an event fills.
        rate: The sensors' median sampling rate, in Hz.
        vertical_only: Whether the vertical components alone show the events about as clearly as
            all components do.
    """

    frame_s: float
    lag_s: float
    span: int
    rate: float
    vertical_only: bool


class _StackPeak(NamedTuple):
    """The peak of a stack: its extent after the catalogue time, and its height over the noise."""

    start_s: float
    end_s: float
    snr: float


def measure_timing(recording: Recording, times: np.ndarray) -> EventTiming:
    """Find the time scale that suits a site's events.

    Args:
        recording: The continuous records.
        times: The catalogue times, as sorted POSIX seconds.

    Raises:
        DataError: If the records rise no more at those times than at others.
    """
    rate = float(np.quantile(list(recording.rates.values()), 0.5, method="higher"))
    intervals_s = np.diff(times)
    frame_lengths_s = _frame_lengths_to_try(rate, intervals_s)
    times = _select_times_to_stack(recording, times, frame_lengths_s[-1])

    cutouts = _cut_out_events(recording, times, frame_lengths_s, rate, vertical_only=False)
    peaks = [
        _find_stack_peak(cutout, frame_s, intervals_s)
        for cutout, frame_s in zip(cutouts, frame_lengths_s, strict=True)
    ]
    best = int(np.argmax([peak.snr for peak in peaks]))
    best_snr, best_frame_s = peaks[best].snr, frame_lengths_s[best]
    if best_snr < _MIN_PEAK_SNR:
        raise DataError(
            "The records show no onsets at the catalogue's times. Check that it lists events which "
            "these sensors felt, and its time zone (--timezone)."
        )

    lag_s, length_s = _estimate_lag_and_length(peaks, best_snr)
    frame_s = max(_MIN_FRAME_SAMPLES, round(length_s * rate / _TARGET_SPAN_FRAMES)) / rate
    span = max(_MIN_SPAN_FRAMES, round(length_s / frame_s))

    vertical_only = True
    if recording.has_horizontals:
        [cutout] = _cut_out_events(recording, times, [best_frame_s], rate, vertical_only=True)
        vertical_snr = _find_stack_peak(cutout, best_frame_s, intervals_s).snr
        vertical_only = vertical_snr > _MIN_VERTICAL_SNR_FRACTION * best_snr
    return EventTiming(frame_s, lag_s, span, rate, vertical_only)


def event_times(catalog: pd.DataFrame, roles: Mapping[str, Role] | None = None) -> np.ndarray:
    """Return the distinct, sorted POSIX times of the catalogue rows that are not noise.

    Labels that are missing from `roles` have their default role.
    """
    catalog = drop_repeated_events(catalog)
    times = catalog["time"].to_numpy(float)
    if "label" in catalog:
        labels = catalog["label"].astype(str)
        role_by_label = assign_roles(labels.unique()) | dict(roles or {})
        is_event = [role_by_label[str(label)] is not Role.NOISE for label in labels]
        times = times[np.array(is_event, bool)]
    return np.unique(times)


def drop_duplicate_times(times: np.ndarray, within_s: float) -> np.ndarray:
    """Drop each of the sorted `times` that follows the previous one within `within_s`.

    Merged catalogues list events twice, but a dense sequence also has close pairs by chance. There,
    slightly longer intervals are just as common as the shortest. So times are dropped only if
    there are at least three close pairs, and five times as many as chance would give.
    """
    intervals_s = np.diff(times, prepend=-np.inf)
    is_duplicate = intervals_s < within_s
    # The range from 1 to 5 times `within_s` is four times as wide as that of the duplicates.
    expected_by_chance = np.count_nonzero(~is_duplicate & (intervals_s < 5 * within_s)) / 4
    if is_duplicate.sum() >= max(3, 5 * expected_by_chance):
        return times[~is_duplicate]
    return times


def catalog_period(catalog: pd.DataFrame) -> tuple[float, float]:
    """Return the POSIX (start, end) of the time in which the catalogue is taken to be complete.

    It runs from the first row to the last, plus the median interval between rows at each end.
    """
    times = np.unique(drop_repeated_events(catalog)["time"].to_numpy(float))
    median_interval_s = float(np.median(np.diff(times)))
    return float(times[0] - median_interval_s), float(times[-1] + median_interval_s)


def _frame_lengths_to_try(rate: float, intervals_s: np.ndarray) -> list[float]:
    """Return a geometric series of frame lengths in seconds, from the shortest up."""
    reach_s = min(
        _MAX_REACH_S,
        _MAX_REACH_SAMPLES / rate,
        _MAX_REACH_INTERVALS * float(np.median(intervals_s)),
    )
    longest_to_shortest = reach_s * rate / _FRAMES_AFTER / _MIN_FRAME_SAMPLES
    max_power = max(1, math.ceil(math.log(longest_to_shortest, _FRAME_LENGTH_FACTOR)))
    return [
        _MIN_FRAME_SAMPLES * _FRAME_LENGTH_FACTOR**power / rate for power in range(max_power + 1)
    ]


def _select_times_to_stack(
    recording: Recording, times: np.ndarray, max_frame_s: float
) -> np.ndarray:
    """Thin out `times` evenly, to limit the number of samples that must be read."""
    samples_per_event = recording.samples_per_s * (_FRAMES_BEFORE + _FRAMES_AFTER) * max_frame_s
    n_affordable = _MAX_STACKED_SAMPLES / samples_per_event
    n_events = min(len(times), int(np.clip(n_affordable, _MIN_STACKED_EVENTS, _MAX_STACKED_EVENTS)))
    return times[np.linspace(0, len(times) - 1, n_events).astype(int)]


def _cut_out_events(
    recording: Recording,
    times: np.ndarray,
    frame_lengths_s: list[float],
    rate: float,
    vertical_only: bool,
) -> Iterator[np.ndarray]:
    """Measure the frames around each of `times`, reading the records only once.

    Returns:
        One array per frame length, of shape (2, sensors, bands, events, frames). It holds the
        rises and the levels (log power).
    """
    sensors = list(recording.rates)
    before_s = (_FRAMES_BEFORE + LOOKBACK_FRAMES + FRAME_MARGIN) * max(frame_lengths_s)
    after_s = (_FRAMES_AFTER + FRAME_MARGIN) * max(frame_lengths_s)
    cutouts_per_length: list[list[np.ndarray]] = [[] for _ in frame_lengths_s]
    for time in times:
        records = recording.read(time - before_s, time + after_s)
        for cutouts, frame_s in zip(cutouts_per_length, frame_lengths_s, strict=True):
            frame = round(time / frame_s)
            frames = frame - _FRAMES_BEFORE - LOOKBACK_FRAMES, frame + _FRAMES_AFTER
            edges_hz = band_edges(frame_s, rate)
            measured = measure_rises(records, sensors, frames, frame_s, edges_hz, vertical_only)
            cutouts.append(measured[..., LOOKBACK_FRAMES:])
    return (np.stack(cutouts, axis=-2) for cutouts in cutouts_per_length)


def _estimate_lag_and_length(peaks: list[_StackPeak], best_snr: float) -> tuple[float, float]:
    """Combine the peaks of all frame lengths into the lag and length of an event, in seconds."""
    # Short frames lose an event's faint parts and long frames smear it, so take the median.
    clear_peaks = [peak for peak in peaks if peak.snr >= max(_MIN_PEAK_SNR, best_snr / 3)]
    start_s, end_s = np.median([(peak.start_s, peak.end_s) for peak in clear_peaks], axis=0)
    # If the catalogue lists origin times, the peak may be only the P wave. Leave room for a faint
    # S wave, but at most triple the length.
    s_wave_end_s = min(_LAST_S_TO_FIRST_P * start_s, end_s + 2 * (end_s - start_s))
    width_s = max(end_s, s_wave_end_s) - start_s
    # The stack shows the typical event. Widen it for those that come a little earlier or later.
    return float(start_s - 0.22 * width_s), float(1.3 * width_s)


def _find_stack_peak(cutout: np.ndarray, frame_s: float, intervals_s: np.ndarray) -> _StackPeak:
    """Stack one array from `_cut_out_events` over its events, and measure the stack's peak."""
    rises, levels = cutout
    profile, noise, band_weights = _stack_rises(rises)
    baseline = np.median(profile)

    is_searched = _frames_to_search(frame_s, intervals_s)
    peak = int(np.where(is_searched, profile, -np.inf).argmax())
    height = profile[peak] - baseline
    min_height = max(_MIN_HEIGHT_FRACTION * height, _MIN_FRAME_SNR * noise)
    is_raised = is_searched & (profile - baseline > min_height)
    first, last = _grow_peak(np.flatnonzero(is_raised), peak)

    cumulative_energy = np.square(np.maximum(profile[first : last + 1] - baseline, 0)).cumsum()
    energy_to_keep = _PEAK_ENERGY_FRACTION * cumulative_energy[-1]
    last = first + int(np.searchsorted(cumulative_energy, energy_to_keep))
    # A rise is brief even if the event is long, so the level must be checked too.
    last = max(last, _find_loud_end(levels, band_weights, first, is_searched))
    # In a dense sequence the level stays high until the next event, which a span should exclude.
    max_length = int(_MAX_INTERVAL_FRACTION * np.median(intervals_s) / frame_s)
    last = min(last, max(peak + 1, first + max_length))

    # A peak that reaches the end of the stack is too long for this frame length.
    snr = height / noise if last < len(profile) - _SHAPE_FRAMES else 0.0
    start_s = (first + 0.5 - _FRAMES_BEFORE) * frame_s
    end_s = (last + 1 - _FRAMES_BEFORE) * frame_s
    return _StackPeak(start_s, end_s, float(snr))


def _stack_rises(rises: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Reduce rises of shape (sensors, bands, events, frames) to one value per frame.

    Returns:
        The profile (frames,), the size of its noise, and the weights (bands,) that were used.
    """
    statistics = median_and_spread(rises.reshape(*rises.shape[:2], -1))[..., None]
    scores = standardise(rises, statistics).clip(-_MAX_SCORE, _MAX_SCORE)
    stack = np.nan_to_num(scores).mean(axis=2)
    stack -= np.median(stack, axis=-1, keepdims=True)

    band_weights = np.square(np.maximum(stack, 0)).sum(axis=(0, 2)) ** 2
    band_weights /= band_weights.sum() or 1.0
    per_sensor = np.einsum("b,sbf->sf", band_weights, stack)
    # An event reaches the sensors at different times, and a mean over sensors would flatten it.
    norm = np.linalg.norm(np.maximum(per_sensor, 0), axis=0)
    profile = np.convolve(norm, [0.25, 0.5, 0.25], "same")
    # Events only raise the stack, so its negative values measure the noise alone.
    noise = max(np.abs(np.minimum(per_sensor, 0)).mean() * 1.6, 1e-9)
    return profile, noise, band_weights


def _frames_to_search(frame_s: float, intervals_s: np.ndarray) -> np.ndarray:
    """Mark the frames of a stack in which the peak may lie.

    If events come at regular intervals, the next event stacks as well as the catalogued one. The
    search then stops well before it.
    """
    lags_s = np.arange(-_FRAMES_BEFORE, _FRAMES_AFTER) * frame_s
    lower_quartile_s, median_s, upper_quartile_s = np.quantile(intervals_s, [0.25, 0.5, 0.75])
    is_regular = upper_quartile_s - lower_quartile_s < 0.6 * median_s
    max_lag_s = 0.7 * median_s if is_regular else np.inf
    return (lags_s > -0.25 * median_s) & (lags_s < max_lag_s)


def _grow_peak(raised_frames: np.ndarray, peak: int) -> tuple[int, int]:
    """Extend the peak over nearby raised frames, and return its first and last frame.

    It may cross quiet frames, such as those between the P and the S wave. The longer it already
    is, the more of them it may cross.
    """
    first = last = peak
    for frame in sorted(raised_frames.tolist(), key=lambda frame: abs(frame - peak)):
        distance = max(first - frame, frame - last)
        if distance <= _SHAPE_FRAMES + 2 * (last - first):
            first, last = min(first, frame), max(last, frame)
    return first, last


def _find_loud_end(
    levels: np.ndarray, band_weights: np.ndarray, onset: int, is_searched: np.ndarray
) -> int:
    """Return the frame at which the mean event has fallen clearly below its loudest level.

    `levels` is log power of shape (sensors, bands, events, frames). `onset` is a frame index.
    """
    before_onset = slice(max(0, onset - LOOKBACK_FRAMES), max(1, onset - 1))
    background = mean_of_finite(levels[..., before_onset], axis=-1)
    excess = band_weights @ np.nan_to_num(levels - background[..., None]).mean(axis=(0, 2))
    excess = np.where(is_searched & (np.arange(len(excess)) >= onset), excess, -np.inf)
    loudest = int(excess.argmax())
    has_faded = np.append(excess[loudest:], -np.inf) < _LOUD_FRACTION * excess[loudest]
    return loudest + int(np.argmax(has_faded))
