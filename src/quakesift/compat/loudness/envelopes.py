"""How far each band of each sensor stands above its own background, frame by frame.

Backgrounds are measured in blocks of the frames' own grid, so they too do not depend on chunks.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from quakesift.core.records import Record
from quakesift.detection.frames import frame_centres, log_power, quantiles

BLOCK = 256
_BLOCKS_EACH_SIDE = 2
# The frames on either side of a block that its background depends on.
BACKGROUND_REACH = _BLOCKS_EACH_SIDE * BLOCK
_FRAMES_A_WINDOW = 3
_LEAST_SPREAD = 0.05


def frames_to_read(first: int, last: int) -> tuple[int, int]:
    """Widen frames `first` to `last` to the whole blocks that their backgrounds depend on."""
    return first // BLOCK * BLOCK - BACKGROUND_REACH, -(-last // BLOCK) * BLOCK + BACKGROUND_REACH


def seconds_to_read(first: int, last: int, frame_s: float) -> tuple[float, float]:
    """Give the times of the samples that frames `first` to `last` are made from."""
    return (first - _FRAMES_A_WINDOW) * frame_s, (last + _FRAMES_A_WINDOW) * frame_s


def measure_envelopes(
    records: Sequence[Record],
    sensors: Sequence[str],
    frame_s: float,
    edges_hz: np.ndarray,
    first: int,
    last: int,
) -> np.ndarray:
    """Measure frames `first` to `last`, both multiples of `BLOCK`, at any sampling rates.

    Returns:
        Standard scores of log power, of shape (sensors, bands, frames). NaN marks a sensor that
        is absent, dead or in a gap.
    """
    window_s = _FRAMES_A_WINDOW * frame_s
    scores = np.full((len(sensors), len(edges_hz) - 1, last - first), np.nan, np.float32)
    for own, sensor in zip(scores, sensors, strict=True):
        powers: dict[str, np.ndarray] = {}
        for record in (record for record in records if record.sensor == sensor):
            centres = frame_centres(record, first, last, frame_s)
            for component, row in zip(record.components, record.samples, strict=True):
                power = log_power(row, record.sampling_rate, centres, window_s, edges_hz)
                powers[component] = np.fmax(power, powers.get(component, power))
        if powers:
            # Each component has its own background, so the loss of one is no step in the level.
            each = standardise(np.stack(list(powers.values())))
            live = np.isfinite(each).sum(axis=0, dtype=np.float32)
            own[:] = np.nansum(each, axis=0) / np.sqrt(np.where(live, live, np.nan))
    return scores


def standardise(values: np.ndarray) -> np.ndarray:
    """Subtract the local median of (..., frames) and divide by the local spread above it."""
    blocks = values.reshape(*values.shape[:-1], -1, BLOCK)
    median, upper = np.moveaxis(quantiles(blocks, np.array([0.5, 0.84])), -1, 0)
    level, spread = _among_neighbours(median), _among_neighbours(upper - median)
    return ((blocks - level) / np.maximum(spread, _LEAST_SPREAD)).reshape(values.shape)


def _among_neighbours(per_block: np.ndarray) -> np.ndarray:
    pads = [(0, 0)] * (per_block.ndim - 1) + [(_BLOCKS_EACH_SIDE, _BLOCKS_EACH_SIDE)]
    padded = np.pad(per_block, pads, constant_values=np.nan)
    around = sliding_window_view(padded, 2 * _BLOCKS_EACH_SIDE + 1, axis=-1)
    return quantiles(around, np.array([0.5]))


def loudness_of(scores: np.ndarray, band_weights: np.ndarray) -> np.ndarray:
    """Blend (sensors, bands, frames) into one standard score, of shape (sensors, frames)."""
    blend = np.einsum("b,sbf->sf", band_weights, np.nan_to_num(scores))
    return standardise(np.where(np.isnan(scores).all(axis=1), np.nan, blend))


def activity_of(loudness: np.ndarray) -> np.ndarray:
    """Keep what stands above the noise, compressed so that no one sensor outvotes the rest."""
    from scipy.ndimage import convolve1d

    # Smoothing lets a template match events a little way from its own.
    return convolve1d(np.log1p(np.fmax(loudness - 1, 0)), [0.3, 0.4, 0.3], axis=-1)
