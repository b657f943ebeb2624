"""From a score for every sensor and moment to detections: coincidence, and one peak an event.

The recursive STA/LTA of band-passed ground motion, frame by frame.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from quakesift.core.records import Record
from quakesift.datasets.windows.conditioning import true_runs
from quakesift.detection.frames import channels_of, frame_centres, frame_means
from quakesift.detection.thresholds import GroundTruth, ThresholdCurve

_MOST_COUNTS = 8


@dataclass(frozen=True)
class Trigger:
    """Pools scores (sensors, moments), and finds their peaks. Lengths are in moments.

    Attributes:
        sensors: How many sensors must reach the threshold, or 0 for their mean to reach it.
        hold: How much later than the first the others may reach it.
        apart: The least time between detections.
    """

    sensors: int
    hold: int
    apart: int

    def pool(self, scores: np.ndarray) -> np.ndarray:
        """Return one score a moment."""
        return _pooled(_ranked(scores, self.hold), self.sensors)

    def peaks(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the moments at which detections begin, and their scores."""
        return _peaks(self.pool(scores), self.apart)


def try_triggers(
    scores: np.ndarray,
    truth: GroundTruth,
    holds: Sequence[int],
    aparts: Sequence[int],
    step: float,
    first: float = 0.0,
) -> Iterator[tuple[Trigger, ThresholdCurve]]:
    """Try each way to pool, from one sensor up. Moment n lies at `first + n * step` of `truth`."""
    counts = np.unique(np.rint(np.geomspace(1, len(scores), _MOST_COUNTS)).astype(int))
    if len(scores) <= _MOST_COUNTS:
        counts = np.arange(1, len(scores) + 1)
    for hold in holds if len(scores) > 1 else [0]:
        ranked = _ranked(scores, hold)
        # Where ways tie, the first is kept, and more sensors are the safer.
        for sensors in (*counts[::-1].tolist(), 0)[: None if len(scores) > 1 else 1]:
            pooled = _pooled(ranked, sensors)
            for apart in aparts:
                moments, heights = _peaks(pooled, apart)
                yield Trigger(sensors, hold, apart), truth.curve(first + step * moments, heights)


def _ranked(scores: np.ndarray, hold: int) -> np.ndarray:
    return np.sort(_highest_within(scores, 0, hold), axis=0)


def _pooled(ranked: np.ndarray, sensors: int) -> np.ndarray:
    return ranked[-sensors] if sensors else ranked.mean(axis=0)


def _peaks(pooled: np.ndarray, apart: int) -> tuple[np.ndarray, np.ndarray]:
    """A held score is level until the first sensor's own peak, so a plateau's end is its time."""
    falls = np.append(pooled[:-1] > pooled[1:], False)
    moments = np.flatnonzero(
        falls & (pooled > 0) & (pooled == _highest_within(pooled, apart, apart))
    )
    # Of equal peaks, the first stands.
    moments = moments[np.diff(moments, prepend=-np.inf) > apart]
    return moments, pooled[moments]


def _highest_within(values: np.ndarray, before: int, after: int) -> np.ndarray:
    from scipy.ndimage import maximum_filter1d

    size = before + after + 1
    return np.asarray(maximum_filter1d(values, size, origin=before - size // 2, mode="nearest"))


# An average forgets what lies more than this many of its lengths back, which is all but a 400th.
# It then depends on a stretch of known length, wherever a scan starts.
MEMORY = 6
# The cycles of a band's lower corner after which the filter has forgotten its start.
SETTLING_CYCLES = 30
HIGHEST_CORNER = 0.45  # Of the sampling rate.


def band_energy(
    records: Sequence[Record],
    sensors: Sequence[str],
    frames: tuple[int, int],
    frame_s: float,
    band_hz: Sequence[float],
    vertical_only: bool,
) -> np.ndarray:
    """Give the mean square in a band as (sensors, frames), summed over components.

    Each frame ends at its time. NaN marks missing data.
    """
    first, last = frames
    energy = np.full((len(sensors), last - first), np.nan)
    for own, sensor in zip(energy, sensors, strict=True):
        by_component: dict[str, np.ndarray] = {}
        for component, row, record in channels_of(records, sensor, vertical_only):
            edges = frame_centres(record, first - 1, last, frame_s)
            found = frame_means(np.square(_band_passed(row, record.sampling_rate, band_hz)), edges)
            by_component[component] = np.fmax(found, by_component.get(component, found))
        if live := list(by_component.values()):
            own[:] = np.where(np.isnan(live).all(axis=0), np.nan, np.nansum(live, axis=0))
    return energy


def recursive_mean(energy: np.ndarray, frames: float) -> np.ndarray:
    """Average (..., frames) over the past as ObsPy's `recursive_sta_lta` does, around any gaps.

    It is NaN in a gap, and until half of its weight lies on data.
    """
    from scipy.signal import lfilter

    kept, length = 1 - 1 / max(frames, 1), math.ceil(MEMORY * frames)

    def decayed(values: np.ndarray) -> np.ndarray:
        sums = lfilter([1 - kept], [1, -kept], values)
        sums[..., length:] -= kept**length * sums[..., :-length]
        return np.asarray(sums)

    known = np.isfinite(energy)
    weight = decayed(known.astype(float) if not known.all() else np.ones(energy.shape[-1]))
    return decayed(np.where(known, energy, 0)) / np.where(known & (weight > 0.5), weight, np.nan)


def log_ratio(short: np.ndarray, long: np.ndarray) -> np.ndarray:
    """Give the log of STA over LTA where that is above 1, and 0 elsewhere."""
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = np.where(long > 0, short / long, 1)
    return np.log(np.fmax(ratio, 1), dtype=np.float32).round(4)


def _band_passed(row: np.ndarray, rate: float, band_hz: Sequence[float]) -> np.ndarray:
    from scipy.signal import butter, sosfilt

    filtered = np.full(len(row), np.nan)
    low, high = band_hz[0], min(band_hz[1], HIGHEST_CORNER * rate)
    if low < high:
        sections = butter(4, [low, high], "bandpass", fs=rate, output="sos")
        for start, stop in true_runs(np.isfinite(row)):
            # From its first value, or an offset would ring like an event.
            filtered[start:stop] = sosfilt(sections, row[start:stop].astype(float) - row[start])
    return filtered
