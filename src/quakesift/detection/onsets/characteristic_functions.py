"""How far each band stands above the moments just before it.

A coda raises both alike, so an event shows as well on top of one as it does in the quiet.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quakesift.core.records import Record
from quakesift.detection.frames import (
    channels_of,
    frame_centres,
    frame_means,
    log_power,
    mean_of_known,
    quantiles,
)

# The frames that a rise is measured against. The one between overlaps the rise's own window.
_MEMORY, _BETWEEN = 18, 1
REACH = _MEMORY + _BETWEEN
_FRAMES_A_WINDOW = 2
_MOST_BANDS = 6
# Recorders' anti-alias filters start near this share of the sampling rate.
_TOP_OF_BAND = 0.47
_LEAST_SPREAD = 0.02
_QUIET_SCORE, _SOFTNESS = 0.75, 0.6


def band_edges(frame_s: float, sampling_rate: float) -> np.ndarray:
    """Give edges in Hz about an octave apart, from the highest frequency recorded down to 0."""
    step_hz = 1 / (_FRAMES_A_WINDOW * frame_s)
    highest = max(2, int(_TOP_OF_BAND * sampling_rate / step_hz))
    bands = min(_MOST_BANDS, int(np.ceil(np.log2(highest))))
    lines = np.unique(np.rint(np.geomspace(max(1, highest / 2**bands), highest + 1, bands + 1)))
    # Edges halfway between the spectrum's lines leave no doubt which band a line is in.
    return np.append(0, lines - 0.5) * step_hz


def measure_rises(
    records: Sequence[Record],
    sensors: Sequence[str],
    frames: tuple[int, int],
    frame_s: float,
    edges_hz: np.ndarray,
    vertical_only: bool,
) -> np.ndarray:
    """Measure from the first of `frames` up to the last, at any sampling rates.

    Returns:
        (2, sensors, bands, frames): the rise and the level, as logs of power. NaN marks a sensor
        that is absent, dead or in a gap, and the first frames after that.
    """
    first, last = frames
    measured = np.full((2, len(sensors), len(edges_hz) - 1, last - first), np.nan, np.float32)
    for place, sensor in enumerate(sensors):
        levels: dict[str, np.ndarray] = {}
        for component, row, record in channels_of(records, sensor, vertical_only):
            centres, rate = frame_centres(record, first, last, frame_s), record.sampling_rate
            quick = log_power(row, rate, centres, _FRAMES_A_WINDOW * frame_s, edges_hz[1:])
            level = np.vstack([_slow_level(row, centres), quick])
            levels[component] = np.fmax(level, levels.get(component, level))
        if levels:
            # Each component rises over its own past, so the loss of one is no step.
            each = np.stack(list(levels.values()))
            both = np.stack([each - _recent_level(each), each])
            measured[:, place] = mean_of_known(both, axis=1) if len(each) > 1 else both[:, 0]
    return measured


def _slow_level(row: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Give the log power of waves too long for a frame's window, from the frames' own means."""
    steps = np.square(np.diff(frame_means(row.astype(float), centres)))
    level = np.full(len(centres), np.nan, np.float32)
    power = steps[:-2] + steps[1:-1] + steps[2:]
    np.log(power, out=level[3:-1], where=power > 0)
    return level


def _recent_level(levels: np.ndarray) -> np.ndarray:
    """Give the log of the mean power just before each frame, or NaN if that touches a gap."""
    from scipy.ndimage import correlate1d

    # Summed directly: after a main shock, differences of a running sum would lose the quiet.
    weights = np.r_[np.full(_MEMORY, 1 / _MEMORY), np.zeros(_BETWEEN + 1)]
    power = np.exp(levels, dtype=float)
    recent = correlate1d(power, weights, mode="constant", cval=np.nan, origin=REACH // 2)
    return np.log(recent).astype(np.float32)


def usual_range(values: np.ndarray) -> np.ndarray:
    """Give the median of (..., frames) and the spread below it, which events leave alone.

    Returns:
        (2, ..., 1).
    """
    low, median = np.moveaxis(quantiles(values, np.array([0.16, 0.5])), -1, 0)
    return np.stack([median, np.fmax(median - low, _LEAST_SPREAD)])[..., None]


def standard(values: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Turn values into standard scores, by their `usual_range`."""
    return (values - usual[0]) / usual[1]


def blend(band_scores: np.ndarray, band_weights: np.ndarray) -> np.ndarray:
    """Average (sensors, bands, frames) over the bands that each sensor has."""
    known = np.einsum("b,sbf->sf", band_weights, np.isfinite(band_scores))
    total = np.einsum("b,sbf->sf", band_weights, np.nan_to_num(band_scores))
    return total / np.where(known > 0, known, np.nan)


@dataclass(frozen=True, eq=False)
class CharacteristicFunctions:
    """A stretch of frames as the detector sees it. NaN marks missing data, except in `activity`.

    Attributes:
        bands: (sensors, bands, frames), each band's rise as a standard score.
        levels: (sensors, bands, frames), log power over that of the site's quiet times.
        scores: (sensors, frames), the bands' blend as a standard score.
        activity: (sensors, frames), what of that stands out.
    """

    bands: np.ndarray
    levels: np.ndarray
    scores: np.ndarray
    activity: np.ndarray

    @classmethod
    def of(
        cls, bands: np.ndarray, levels: np.ndarray, scores: np.ndarray
    ) -> "CharacteristicFunctions":
        """Add the activity."""
        # Compressed, so that no one sensor outvotes the rest.
        raised = np.log1p(np.fmax(scores - _QUIET_SCORE, 0) / _SOFTNESS)
        # Smoothed, so that a template matches events a little way from its own.
        padded = np.pad(raised, ((0, 0), (1, 1)))
        return cls(bands, levels, scores, (padded[:, :-2] + padded[:, 2:]) / 4 + raised / 2)

    def part(self, frames: slice, dead: Sequence[int] = ()) -> "CharacteristicFunctions":
        """Give some frames, as they would be with the sensors `dead`."""
        parts = [each[..., frames].copy() for each in (self.bands, self.levels, self.scores)]
        for each in parts:
            each[list(dead)] = np.nan
        return CharacteristicFunctions.of(*parts)
