"""The building blocks of a recursive STA/LTA with a coincidence trigger.

STA/LTA is the ratio of a short-term average (STA) to a long-term average (LTA) of a signal's
energy. `band_energy` measures the energy per sensor and frame, `recursive_mean` computes either
average, and `log_ratio` compares the two.

`Trigger` turns one score per sensor and time step into detections, by requiring high scores on
several sensors at about the same time. The scores need not come from STA/LTA. `try_triggers` scores
many triggers against a catalogue.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from quakesift.core.records import Record
from quakesift.datasets.windows.conditioning import true_runs
from quakesift.detection.frames import frame_centres, frame_means, iter_channels
from quakesift.detection.thresholds import GroundTruth, ThresholdCurve

# A recursive average is cut off after this many of its lengths, which drops a 400th of its weight.
# It then depends on a known amount of data, wherever a scan starts.
MEMORY_LENGTHS = 6
# The band-pass filter's start-up transient is gone after this many cycles of its lower corner.
SETTLING_CYCLES = 30
# The highest usable filter corner, as a fraction of the sampling rate.
MAX_CORNER_FRACTION = 0.45
_FILTER_ORDER = 4
# How many different numbers of coincident sensors are tried at most.
_MAX_SENSOR_COUNTS = 8


def band_energy(
    records: Sequence[Record],
    sensors: Sequence[str],
    frames: tuple[int, int],
    frame_s: float,
    band_hz: Sequence[float],
    vertical_only: bool,
) -> np.ndarray:
    """Measure the mean square of the band-passed signal per frame, summed over components.

    Frame n covers the `frame_s` seconds that end at `n * frame_s` POSIX seconds.

    Args:
        records: The data, at any sampling rates.
        sensors: The names of the sensors to measure, in the order of the result.
        frames: The (start, stop) frame numbers. The stop is excluded.
        frame_s: Seconds between frames.
        band_hz: The lower and upper corner of the causal Butterworth filter.
        vertical_only: Whether to ignore horizontal components.

    Returns:
        Shape (sensors, frames), with NaN where a sensor has no data.
    """
    start_frame, stop_frame = frames
    energy = np.full((len(sensors), stop_frame - start_frame), np.nan)
    for sensor_index, sensor in enumerate(sensors):
        by_component: dict[str, np.ndarray] = {}
        for component, samples, record in iter_channels(records, sensor, vertical_only):
            edges = frame_centres(record, start_frame - 1, stop_frame, frame_s)
            filtered = _band_pass(samples, record.sampling_rate, band_hz)
            mean_square = frame_means(np.square(filtered), edges)
            # A component may come in several records. `fmax` merges them, since it ignores NaN.
            by_component[component] = np.fmax(mean_square, by_component.get(component, mean_square))
        if by_component:
            components = list(by_component.values())
            is_missing = np.isnan(components).all(axis=0)
            energy[sensor_index] = np.where(is_missing, np.nan, np.nansum(components, axis=0))
    return energy


def recursive_mean(energy: np.ndarray, length_frames: float) -> np.ndarray:
    """Compute an exponential moving average along the last axis, skipping gaps (NaN).

    This is the average of ObsPy's `recursive_sta_lta`, cut off after `MEMORY_LENGTHS` lengths. It
    is NaN in a gap, and wherever no more than half of its weight lies on data.
    """
    from scipy.signal import lfilter

    decay = 1 - 1 / max(length_frames, 1)
    cutoff = math.ceil(MEMORY_LENGTHS * length_frames)

    def weighted_sum(values: np.ndarray) -> np.ndarray:
        sums = lfilter([1 - decay], [1, -decay], values)
        sums[..., cutoff:] -= decay**cutoff * sums[..., :-cutoff]
        return np.asarray(sums)

    has_data = np.isfinite(energy)
    # Without gaps, one row of weights serves all sensors.
    weight = weighted_sum(np.ones(energy.shape[-1]) if has_data.all() else has_data.astype(float))
    is_valid = has_data & (weight > 0.5)
    return weighted_sum(np.where(has_data, energy, 0)) / np.where(is_valid, weight, np.nan)


def log_ratio(sta: np.ndarray, lta: np.ndarray) -> np.ndarray:
    """Return log(STA / LTA) where the ratio is above 1, and 0 elsewhere, including in gaps."""
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = np.where(lta > 0, sta / lta, 1)
    return np.log(np.fmax(ratio, 1), dtype=np.float32).round(4)


@dataclass(frozen=True)
class Trigger:
    """A coincidence trigger on scores of shape (sensors, time steps).

    It pools the sensors into one score per time step and finds the peaks. The pooled score is the
    k-th highest of the sensors' scores, so it reaches a threshold exactly when k sensors do.

    Attributes:
        min_sensors: The number k of sensors that must reach the threshold. With 0, the mean over
            all sensors must reach it.
        hold: How many time steps after the first sensor the others may reach it.
        min_separation: Detections are more than this many time steps apart.
    """

    min_sensors: int
    hold: int
    min_separation: int

    def pool(self, scores: np.ndarray) -> np.ndarray:
        """Combine `scores` (sensors, time steps) into one score per time step."""
        return _pool_sorted(_hold_and_sort(scores, self.hold), self.min_sensors)

    def find_peaks(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the peaks of the pooled score, without applying a threshold.

        Args:
            scores: Shape (sensors, time steps). Only positive scores can make a peak.

        Returns:
            The time steps at which the detections begin, and their heights.
        """
        return _find_peaks(self.pool(scores), self.min_separation)


def try_triggers(
    scores: np.ndarray,
    ground_truth: GroundTruth,
    holds: Sequence[int],
    aparts: Sequence[int],
    step: float,
    first: float = 0.0,
) -> Iterator[tuple[Trigger, ThresholdCurve]]:
    """Score a grid of triggers against the catalogued events.

    Args:
        scores: Shape (sensors, time steps).
        ground_truth: The events to find.
        holds: The values of `Trigger.hold` to try. A single sensor always has a hold of 0.
        aparts: The values of `Trigger.min_separation` to try.
        step: The length of a time step, in the time unit of `ground_truth`.
        first: The time of the first time step, in that unit.

    Yields:
        Each trigger, with its results at a range of thresholds.
    """
    n_sensors = len(scores)
    sensor_counts = _sensor_counts_to_try(n_sensors)
    for hold in holds if n_sensors > 1 else [0]:
        sorted_scores = _hold_and_sort(scores, hold)
        for sensor_count in sensor_counts:
            pooled = _pool_sorted(sorted_scores, sensor_count)
            for apart in aparts:
                time_steps, heights = _find_peaks(pooled, apart)
                curve = ground_truth.threshold_curve(first + step * time_steps, heights)
                yield Trigger(sensor_count, hold, apart), curve


def _sensor_counts_to_try(n_sensors: int) -> list[int]:
    """List values of `Trigger.min_sensors`, from all sensors down to one, and then 0 for the mean.

    The order matters: the first of equally good triggers is chosen, and more sensors are safer.
    """
    if n_sensors == 1:
        return [1]
    if n_sensors <= _MAX_SENSOR_COUNTS:
        counts = np.arange(1, n_sensors + 1)
    else:
        counts = np.unique(np.rint(np.geomspace(1, n_sensors, _MAX_SENSOR_COUNTS)).astype(int))
    return [*counts[::-1].tolist(), 0]


def _hold_and_sort(scores: np.ndarray, hold: int) -> np.ndarray:
    """Take each sensor's maximum over the next `hold` time steps, and sort over the sensors."""
    return np.sort(_moving_maximum(scores, before=0, after=hold), axis=0)


def _pool_sorted(sorted_scores: np.ndarray, sensor_count: int) -> np.ndarray:
    """Return the `sensor_count`-th highest score per time step, or the mean if that is 0."""
    return sorted_scores[-sensor_count] if sensor_count else sorted_scores.mean(axis=0)


def _find_peaks(pooled: np.ndarray, apart: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the time steps and heights of the maxima within `apart` time steps on either side."""
    # A held score stays level until the first sensor's peak, so a plateau's end is the right time.
    is_plateau_end = np.append(pooled[:-1] > pooled[1:], False)
    is_maximum = pooled == _moving_maximum(pooled, before=apart, after=apart)
    peaks = np.flatnonzero(is_plateau_end & (pooled > 0) & is_maximum)
    # Of equal peaks that are close together, keep the first.
    peaks = peaks[np.diff(peaks, prepend=-np.inf) > apart]
    return peaks, pooled[peaks]


def _moving_maximum(values: np.ndarray, before: int, after: int) -> np.ndarray:
    from scipy.ndimage import maximum_filter1d

    size = before + after + 1
    return np.asarray(maximum_filter1d(values, size, origin=before - size // 2, mode="nearest"))


def _band_pass(samples: np.ndarray, rate: float, band_hz: Sequence[float]) -> np.ndarray:
    """Filter each part between gaps separately. A band too high for `rate` gives only NaN."""
    from scipy.signal import butter, sosfilt

    filtered = np.full(len(samples), np.nan)
    low_hz = band_hz[0]
    high_hz = min(band_hz[1], MAX_CORNER_FRACTION * rate)
    if low_hz < high_hz:
        sections = butter(_FILTER_ORDER, [low_hz, high_hz], "bandpass", fs=rate, output="sos")
        for start, stop in true_runs(np.isfinite(samples)):
            # Subtract the first value, because an offset would make the filter ring like an event.
            from_zero = samples[start:stop].astype(float) - samples[start]
            filtered[start:stop] = sosfilt(sections, from_zero)
    return filtered
