"""Power over time in half-octave bands, laid out relative to a window's rate and length."""

from functools import lru_cache

import numpy as np
from scipy import fft

# Power this far below a record's mean is rounding, not signal.
FLOOR = np.float32(1e-9)
_FEWEST_SAMPLES = 128
_LOWEST_CYCLES = 4
_MOST_BANDS = 22


def cosine_spectrum(batch: np.ndarray) -> np.ndarray:
    """Return the cosine transform of windows (records, components, samples), at unit mean power.

    It mirrors a window where a Fourier transform wraps it, so the ends make no false onset.
    """
    samples = batch.shape[-1]
    peak = np.abs(batch).max(axis=(1, 2), keepdims=True)
    scaled = (batch / np.where(peak > 0, peak, 1)).astype(np.float32, copy=False)
    padding = fft.next_fast_len(samples, real=True) - samples
    mirrored = np.pad(scaled, ((0, 0), (0, 0), (0, padding)), "symmetric")
    spectrum = fft.dct(mirrored, norm="ortho")
    spectrum = np.pad(spectrum, ((0, 0), (0, 0), (0, max(0, _FEWEST_SAMPLES - samples))))
    spectrum[..., 0] = 0
    return spectrum / np.sqrt(np.square(spectrum).mean(axis=(1, 2), keepdims=True) + FLOOR**2)


def band_centres(length: int) -> np.ndarray:
    """Return the bands' centres in cycles a window, from four cycles to near Nyquist."""
    highest = 0.4 * length
    count = min(_MOST_BANDS, round(2 * np.log2(highest / _LOWEST_CYCLES)) + 1)
    return np.geomspace(_LOWEST_CYCLES, highest, count)


def frame_count(length: int) -> int:
    """Return how many frames the envelopes of a window of `length` samples have."""
    return 64 if length <= 800 else 128 if length <= 4096 else 256


@lru_cache(maxsize=16)
def _filters(length: int) -> list[tuple[slice, np.ndarray]]:
    """Each band's coefficients, and its bell-shaped gain that ends at its neighbours' centres."""
    centres = 2 * band_centres(length)
    step = np.log(centres[1] / centres[0])
    filters = []
    for centre in centres:
        first, last = int(centre / np.exp(step)) + 1, min(length, int(centre * np.exp(step)) + 1)
        gain = np.cos(np.pi / 2 * np.log(np.arange(first, last) / centre) / step)
        filters.append((slice(first, last), gain.astype(np.float32)))
    return filters


def band_power(spectrum: np.ndarray) -> np.ndarray:
    """Turn a `cosine_spectrum` into power of shape (records, components, bands, frames)."""
    length = spectrum.shape[-1]
    frames = frame_count(length)
    filters = _filters(length)
    power = np.empty((*spectrum.shape[:2], len(filters), frames), np.float32)
    for band, (coefficients, gain) in enumerate(filters):
        # A band's own coefficients give its envelope at just the rate its width needs.
        per_frame = fft.next_fast_len(-(-len(gain) // (2 * frames)))
        points = per_frame * frames
        shifted = (spectrum[..., coefficients] * gain).astype(np.complex64)
        envelope = fft.ifft(shifted, 2 * points, norm="forward")[..., :points]
        parts = envelope.view(np.float32).reshape(*power.shape[:2], frames, -1)
        power[:, :, band] = np.einsum("...i,...i->...", parts, parts) / (per_frame * length)
    return power


def over_background(power: np.ndarray, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split power (records, bands, frames) into its ratio to each band's background, and that.

    Frames in which the windows `batch` are padding count as background, so that the edge of the
    padding does not look like an onset.
    """
    frames, samples = power.shape[-1], batch.shape[-1]
    length = fft.next_fast_len(samples, real=True)
    starts = np.minimum(np.arange(frames) * length // frames, samples - 1)
    live = np.logical_or.reduceat(batch.any(axis=1), starts, axis=-1)[:, None]
    live |= ~live.any(axis=-1, keepdims=True)
    ordered = np.sort(np.where(live, power, np.inf), axis=-1)
    background = np.take_along_axis(ordered, live.sum(axis=-1, keepdims=True) * 2 // 5, -1) + FLOOR
    return np.where(live, power / background, np.float32(1)), background[..., 0]


def pooling(count: int, groups: int) -> np.ndarray:
    """Return weights (groups, count) that average neighbours in overlapping triangles."""
    centres = (np.arange(groups) + 0.5) * count / groups - 0.5
    reach = max(1.0, count / groups)
    weights = np.maximum(0, 1 - np.abs(np.arange(count) - centres[:, None]) / reach)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
