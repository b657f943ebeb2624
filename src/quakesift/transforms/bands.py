"""A filter bank that measures power over time in bands about half an octave apart.

The envelope transforms share these steps:

1. `cosine_spectrum` takes the discrete cosine transform (DCT) of each window.
2. `band_power` filters that spectrum into bands, and returns the power of each band per frame.
   A frame is one of 64 to 256 equal time steps of the window.
3. `divide_by_background` expresses the power relative to the background noise of its band.
4. `triangular_weights` optionally merges neighbouring bands into a few wide ones.

Frequencies are in cycles per window, not in Hz. The bands therefore adapt to any sampling rate and
window length.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

# Power this far below the mean power of a record is rounding error, not signal.
POWER_FLOOR = np.float32(1e-9)
# The spectrum of a window with fewer samples is padded, so that it still has several bands.
_MIN_SAMPLES = 128
_LOWEST_CENTRE_CYCLES = 4
_HIGHEST_CENTRE_CYCLES_PER_SAMPLE = 0.4  # The Nyquist frequency is 0.5.
_BANDS_PER_OCTAVE = 2
_MAX_BANDS = 22


def cosine_spectrum(batch: np.ndarray) -> np.ndarray:
    """Return the DCT of each window, without its mean and scaled to a mean power of 1.

    The Fourier transform joins the end of a window to its start, and the jump there looks like an
    onset. The DCT mirrors the window at its ends instead.

    Args:
        batch: Windows of shape (records, components, samples).

    Returns:
        float32 of shape (records, components, coefficients). Coefficient k belongs to a frequency
        of k / 2 cycles per window.
    """
    n_samples = batch.shape[-1]
    peak = np.abs(batch).max(axis=(1, 2), keepdims=True)
    scaled = (batch / np.where(peak > 0, peak, 1)).astype(np.float32, copy=False)

    n_mirrored = fft.next_fast_len(n_samples, real=True) - n_samples
    mirrored = np.pad(scaled, ((0, 0), (0, 0), (0, n_mirrored)), "symmetric")
    spectrum = fft.dct(mirrored, norm="ortho")
    n_missing = max(0, _MIN_SAMPLES - n_samples)
    spectrum = np.pad(spectrum, ((0, 0), (0, 0), (0, n_missing)))

    spectrum[..., 0] = 0  # This removes the mean of the window.
    mean_power = np.square(spectrum).mean(axis=(1, 2), keepdims=True)
    return spectrum / np.sqrt(mean_power + POWER_FLOOR**2)


def band_power(spectrum: np.ndarray) -> np.ndarray:
    """Return the squared envelope of each band, averaged within each frame.

    Args:
        spectrum: The result of `cosine_spectrum`.

    Returns:
        float32 of shape (records, components, bands, frames), with the lowest band first.
    """
    n_records, n_components, length = spectrum.shape
    n_frames = frame_count(length)
    filters = _band_filters(length)
    power = np.empty((n_records, n_components, len(filters), n_frames), np.float32)
    for band, (coefficients, gain) in enumerate(filters):
        # The inverse FFT of only this band's coefficients is its complex envelope, sampled at
        # just the rate that the width of the band needs.
        points_per_frame = fft.next_fast_len(math.ceil(len(gain) / (2 * n_frames)))
        n_points = points_per_frame * n_frames
        baseband = (spectrum[..., coefficients] * gain).astype(np.complex64)
        # The second half of the result is the DCT's mirror image of the window.
        envelope = fft.ifft(baseband, 2 * n_points, norm="forward")[..., :n_points]

        # Viewed as real and imaginary parts, a frame's energy is one dot product.
        parts = envelope.view(np.float32).reshape(n_records, n_components, n_frames, -1)
        energy = np.einsum("...i,...i->...", parts, parts)
        power[:, :, band] = energy / (points_per_frame * length)
    return power


def divide_by_background(power: np.ndarray, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Divide each band by its background level, the 40th percentile of its power over time.

    Frames in which the window is only zero padding are left out of the percentile. They get a
    ratio of 1, so that the edge of the padding does not look like an onset.

    Args:
        power: Band power of shape (records, bands, frames).
        batch: The windows (records, components, samples), which show where the padding is.

    Returns:
        The ratios (records, bands, frames), and the background levels (records, bands).
    """
    has_data = _frames_with_data(batch, n_frames=power.shape[-1])
    ascending = np.sort(np.where(has_data, power, np.inf), axis=-1)
    background_rank = has_data.sum(axis=-1, keepdims=True) * 2 // 5
    background = np.take_along_axis(ascending, background_rank, axis=-1) + POWER_FLOOR
    ratio = np.where(has_data, power / background, np.float32(1))
    return ratio, background[..., 0]


def triangular_weights(n_bands: int, n_wide_bands: int) -> np.ndarray:
    """Return a matrix (wide bands, bands) that averages bands in overlapping triangles."""
    centres = (np.arange(n_wide_bands) + 0.5) * n_bands / n_wide_bands - 0.5
    half_width = max(1.0, n_bands / n_wide_bands)
    weights = np.maximum(0, 1 - np.abs(np.arange(n_bands) - centres[:, None]) / half_width)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def band_centres(length: int) -> np.ndarray:
    """Return the centre frequencies for a window of `length` samples, in cycles per window."""
    highest = _HIGHEST_CENTRE_CYCLES_PER_SAMPLE * length
    n_octaves = np.log2(highest / _LOWEST_CENTRE_CYCLES)
    n_bands = min(_MAX_BANDS, round(_BANDS_PER_OCTAVE * n_octaves) + 1)
    return np.geomspace(_LOWEST_CENTRE_CYCLES, highest, n_bands)


def frame_count(length: int) -> int:
    """Return the number of frames in the envelopes of a window of `length` samples."""
    if length <= 800:
        return 64
    if length <= 4096:
        return 128
    return 256


@lru_cache(maxsize=16)
def _band_filters(length: int) -> list[tuple[slice, np.ndarray]]:
    """Return, for each band, the DCT coefficients that it covers and its gain at each of them.

    The gain is a cosine bell in log frequency. It falls to 0 at the centres of the next bands.
    """
    centres = 2 * band_centres(length)  # From cycles per window to DCT coefficients.
    log_spacing = np.log(centres[1] / centres[0])
    filters = []
    for centre in centres:
        start = int(centre / np.exp(log_spacing)) + 1
        stop = min(length, int(centre * np.exp(log_spacing)) + 1)
        gain = np.cos(np.pi / 2 * np.log(np.arange(start, stop) / centre) / log_spacing)
        filters.append((slice(start, stop), gain.astype(np.float32)))
    return filters


def _frames_with_data(batch: np.ndarray, n_frames: int) -> np.ndarray:
    """Return a mask (records, 1, frames) of the frames that hold a sample other than 0."""
    n_samples = batch.shape[-1]
    padded_length = fft.next_fast_len(n_samples, real=True)  # As in `cosine_spectrum`.
    frame_starts = np.minimum(np.arange(n_frames) * padded_length // n_frames, n_samples - 1)
    has_data = np.logical_or.reduceat(batch.any(axis=1), frame_starts, axis=-1)[:, None]
    # A window of only zeros keeps all its frames, or it would have no background level.
    has_data |= ~has_data.any(axis=-1, keepdims=True)
    return has_data
