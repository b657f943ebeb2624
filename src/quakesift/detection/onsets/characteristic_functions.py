"""The characteristic functions of the onset detector: series that peak where a wave arrives.

For each sensor, frequency band and frame (time step), `measure_rises` computes two values:

- The *level* is the log power.
- The *rise* is the level minus the log of the mean power just before, like the log of an STA/LTA
  ratio. The coda of an earlier event raises both terms alike, so an onset shows as well on a coda
  as in quiet times.

The rises are then standardised (`median_and_spread`, `standardise`), averaged over the bands
(`blend_bands`) and compressed into the *activity* that templates are matched against.
`CharacteristicFunctions` holds all of these.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quakesift.core.records import Record
from quakesift.detection.frames import (
    frame_centres,
    frame_means,
    iter_channels,
    log_band_power,
    mean_of_finite,
    quantiles,
)

# A rise is measured against the mean of the reference frames. The frame just before it is skipped,
# because their FFT windows overlap.
_REFERENCE_FRAMES, _SKIPPED_FRAMES = 18, 1
LOOKBACK_FRAMES = _REFERENCE_FRAMES + _SKIPPED_FRAMES
_FFT_WINDOW_FRAMES = 2
_MAX_FFT_BANDS = 6
# Recorders' anti-alias filters start near this fraction of the sampling rate.
_MAX_FREQUENCY_FRACTION = 0.47
_MIN_SPREAD = 0.02
# Activity is log(1 + (score - offset) / scale) for scores above the offset, and otherwise 0.
_ACTIVITY_OFFSET, _ACTIVITY_SCALE = 0.75, 0.6


@dataclass(frozen=True, eq=False)
class CharacteristicFunctions:
    """The onset detector's input for a range of frames.

    Missing data is NaN, except in `activity`, where it counts as 0.

    Attributes:
        band_scores: Shape (sensors, bands, frames): each band's rise as a standard score.
        levels: Shape (sensors, bands, frames): log power relative to the site's quiet times.
        scores: Shape (sensors, frames): the bands' weighted mean as a standard score.
        activity: Shape (sensors, frames): the part of `scores` above the noise, compressed and
            smoothed.
    """

    band_scores: np.ndarray
    levels: np.ndarray
    scores: np.ndarray
    activity: np.ndarray

    @classmethod
    def from_scores(
        cls, band_scores: np.ndarray, levels: np.ndarray, scores: np.ndarray
    ) -> CharacteristicFunctions:
        """Create an instance, computing `activity` from `scores`."""
        # Compression keeps a single sensor from outweighing all the others.
        compressed = np.log1p(np.fmax(scores - _ACTIVITY_OFFSET, 0) / _ACTIVITY_SCALE)
        # Smoothing lets a template match events from slightly different locations.
        padded = np.pad(compressed, ((0, 0), (1, 1)))
        activity = (padded[:, :-2] + padded[:, 2:]) / 4 + compressed / 2
        return cls(band_scores, levels, scores, activity)

    def crop(self, frames: slice, dead_sensors: Sequence[int] = ()) -> CharacteristicFunctions:
        """Copy some frames, with the sensors at the indices `dead_sensors` set to missing."""
        arrays = [
            array[..., frames].copy() for array in (self.band_scores, self.levels, self.scores)
        ]
        for array in arrays:
            array[list(dead_sensors)] = np.nan
        return CharacteristicFunctions.from_scores(*arrays)


def band_edges(frame_s: float, sampling_rate: float) -> np.ndarray:
    """Return ascending band edges in Hz, from 0 to near the Nyquist frequency.

    The bands are about an octave wide. The first band, which starts at 0 Hz, holds the waves that
    are too long for the FFT window.
    """
    bin_hz = 1 / (_FFT_WINDOW_FRAMES * frame_s)
    top_bin = max(2, int(_MAX_FREQUENCY_FRACTION * sampling_rate / bin_hz))
    n_bands = min(_MAX_FFT_BANDS, int(np.ceil(np.log2(top_bin))))
    bottom_bin = max(1, top_bin / 2**n_bands)
    edge_bins = np.unique(np.rint(np.geomspace(bottom_bin, top_bin + 1, n_bands + 1)))
    # Edges lie halfway between FFT bins, so that rounding cannot move a bin to another band.
    return np.append(0, edge_bins - 0.5) * bin_hz


def measure_rises(
    records: Sequence[Record],
    sensors: Sequence[str],
    frames: tuple[int, int],
    frame_s: float,
    edges_hz: np.ndarray,
    vertical_only: bool,
) -> np.ndarray:
    """Measure the rise and the level per sensor, band and frame, averaged over components.

    Args:
        records: The data, at any sampling rates.
        sensors: The names of the sensors to measure, in the order of the result.
        frames: The (start, stop) frame numbers, counted from 1970. The stop is excluded.
        frame_s: Seconds between frames.
        edges_hz: The result of `band_edges`.
        vertical_only: Whether to ignore horizontal components.

    Returns:
        Shape (2, sensors, bands, frames): the rises and the levels. Both are NaN where a sensor is
        absent, dead or in a gap. Rises are also NaN for the first `LOOKBACK_FRAMES` frames of data.
    """
    start_frame, stop_frame = frames
    shape = (2, len(sensors), len(edges_hz) - 1, stop_frame - start_frame)
    measured = np.full(shape, np.nan, np.float32)
    window_s = _FFT_WINDOW_FRAMES * frame_s
    for sensor_index, sensor in enumerate(sensors):
        level_by_component: dict[str, np.ndarray] = {}
        for component, samples, record in iter_channels(records, sensor, vertical_only):
            centres = frame_centres(record, start_frame, stop_frame, frame_s)
            fft_bands = log_band_power(
                samples, record.sampling_rate, centres, window_s, edges_hz[1:]
            )
            level = np.vstack([_lowest_band_level(samples, centres), fft_bands])
            # A component may come in several records. `fmax` merges them, since it ignores NaN.
            level_by_component[component] = np.fmax(level, level_by_component.get(component, level))
        if not level_by_component:
            continue
        # Each component is compared with its own past, so losing one does not cause a step.
        levels = np.stack(list(level_by_component.values()))
        per_component = np.stack([levels - _reference_level(levels), levels])
        if len(levels) > 1:
            measured[:, sensor_index] = mean_of_finite(per_component, axis=1)
        else:
            measured[:, sensor_index] = per_component[:, 0]
    return measured


def median_and_spread(values: np.ndarray) -> np.ndarray:
    """Estimate the centre and the standard deviation of the noise in `values` (..., frames).

    The spread is the distance from the 16th percentile to the median, which is one standard
    deviation for normal noise. Events only add high values, so they hardly affect it.

    Returns:
        Shape (2, ..., 1): the median and the spread.
    """
    low, median = np.moveaxis(quantiles(values, np.array([0.16, 0.5])), -1, 0)
    return np.stack([median, np.fmax(median - low, _MIN_SPREAD)])[..., None]


def standardise(values: np.ndarray, statistics: np.ndarray) -> np.ndarray:
    """Convert values to standard scores, given `statistics` from `median_and_spread`."""
    median, spread = statistics
    return (values - median) / spread


def blend_bands(band_scores: np.ndarray, band_weights: np.ndarray) -> np.ndarray:
    """Reduce (sensors, bands, frames) to (sensors, frames) by a weighted mean that skips NaN."""
    total_weight = np.einsum("b,sbf->sf", band_weights, np.isfinite(band_scores))
    weighted_sum = np.einsum("b,sbf->sf", band_weights, np.nan_to_num(band_scores))
    return weighted_sum / np.where(total_weight > 0, total_weight, np.nan)


def _lowest_band_level(samples: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the log power of waves that are too long for the FFT window.

    Averaging the samples of each frame acts as a low-pass filter. The power is the sum of three
    consecutive squared differences between these means.
    """
    squared_differences = np.square(np.diff(frame_means(samples.astype(float), centres)))
    power = squared_differences[:-2] + squared_differences[1:-1] + squared_differences[2:]
    level = np.full(len(centres), np.nan, np.float32)
    np.log(power, out=level[3:-1], where=power > 0)
    return level


def _reference_level(levels: np.ndarray) -> np.ndarray:
    """Return the log of the mean power just before each frame, or NaN if that touches a gap."""
    from scipy.ndimage import correlate1d

    # The sum is taken directly. After a main shock, differences of a cumulative sum would lose the
    # precision that quiet frames need.
    reference_weights = np.full(_REFERENCE_FRAMES, 1 / _REFERENCE_FRAMES)
    kernel = np.r_[reference_weights, np.zeros(_SKIPPED_FRAMES + 1)]
    power = np.exp(levels, dtype=float)
    mean = correlate1d(power, kernel, mode="constant", cval=np.nan, origin=LOOKBACK_FRAMES // 2)
    return np.log(mean).astype(np.float32)
