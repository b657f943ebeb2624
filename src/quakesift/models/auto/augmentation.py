"""Data augmentation: more training windows, made as altered copies of the existing ones.

A copy is shifted in time, and has background noise from another record added. That other record is
called the donor. The noise is the quietest quarter of the donor, so the donor may be of any class,
and the data set needs no noise class.
"""

import numpy as np

_MAX_SHIFT_SHARE = 0.12  # Of a record's length, in either direction.
_NOISE_LEVEL_RANGE = (0.2, 1.2)  # Relative to the record's own background noise.


def augment(windows: np.ndarray, donors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Make one altered copy of each window.

    Zero padding and dead (all-zero) components stay exactly 0. Each component keeps its peak
    amplitude.

    Args:
        windows: Of shape (records, components, samples).
        donors: Of the same shape. Each window gets noise from the donor in the same row.
        rng: Draws the shifts and the noise levels.

    Returns:
        The copies, with the shape and type of `windows`.
    """
    copies = np.zeros_like(windows)
    for copy, window, donor in zip(copies, windows, donors, strict=True):
        span = _find_unpadded_span(window)
        copy[:, span] = _shift_and_add_noise(
            window[:, span], donor[:, _find_unpadded_span(donor)], rng
        )
    return copies


def _shift_and_add_noise(
    record: np.ndarray, donor: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Alter one record. It and its donor have shape (components, samples), without padding."""
    n_samples = record.shape[-1]
    shift = round(rng.uniform(-1, 1) * _MAX_SHIFT_SHARE * n_samples)
    altered = _take_reflected(record, shift, n_samples)

    noise = _take_reflected(_extract_background(donor), rng.integers(n_samples), n_samples)
    background_std = _extract_background(record).std(axis=-1, keepdims=True)
    wanted_std = rng.uniform(*_NOISE_LEVEL_RANGE) * background_std
    altered += noise * _divide_or_zero(wanted_std, noise.std(axis=-1, keepdims=True))
    return altered * _divide_or_zero(_measure_peaks(record), _measure_peaks(altered))


def _find_unpadded_span(window: np.ndarray) -> slice:
    """Return the samples from the first to the last that is not 0, or all of an empty window."""
    nonzero = np.flatnonzero(window.any(axis=0))
    return slice(nonzero[0], nonzero[-1] + 1) if len(nonzero) else slice(None)


def _take_reflected(record: np.ndarray, start: int | np.integer, count: int) -> np.ndarray:
    """Take `count` samples from index `start`. Reflecting at the ends avoids any jump there."""
    n_samples = record.shape[-1]
    indices = (start + np.arange(count)) % (2 * n_samples)
    return record[:, np.minimum(indices, 2 * n_samples - 1 - indices)]


def _extract_background(record: np.ndarray) -> np.ndarray:
    """Return the contiguous quarter of `record` with the least energy, with its mean removed."""
    width = max(1, record.shape[-1] // 4)
    power = np.square(record, dtype=float).sum(axis=0)
    cumulative_energy = np.concatenate([[0], np.cumsum(power)])
    start = int((cumulative_energy[width:] - cumulative_energy[:-width]).argmin())
    background = record[:, start : start + width]
    return background - background.mean(axis=-1, keepdims=True)


def _measure_peaks(record: np.ndarray) -> np.ndarray:
    return np.abs(record).max(axis=-1, keepdims=True)


def _divide_or_zero(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)
