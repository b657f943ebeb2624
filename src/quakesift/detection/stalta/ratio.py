"""The recursive STA/LTA of band-passed ground motion, frame by frame."""

import math
from collections.abc import Sequence

import numpy as np

from quakesift.core.records import Record
from quakesift.datasets.windows.conditioning import runs_of
from quakesift.detection.frames import channels_of, frame_centres, frame_means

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
        for start, stop in runs_of(np.isfinite(row)):
            # From its first value, or an offset would ring like an event.
            filtered[start:stop] = sosfilt(sections, row[start:stop].astype(float) - row[start])
    return filtered
