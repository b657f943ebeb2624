"""Spectral whitening: each frequency of a waveform is divided by its background noise level.

A trace is cut into short frames that overlap by half. The spectrum of each frame is divided by the
background spectrum, which is estimated from the quieter frames. The frames are then joined again
by weighted overlap-add.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from quakesift.core.estimators import StatelessTransform

# The length of a frame is the power of 2 nearest to 1/16 of the window, within these limits.
_FRAME_LENGTHS_PER_WINDOW = 16
_MIN_FRAME_SAMPLES = 16
_MAX_FRAME_SAMPLES = 256
_SMOOTHING_FRAMES = 3
# A frequency with less than this share of the mean background power holds only rounding error.
_POWER_FLOOR = np.float32(1e-6)


class Whiten(StatelessTransform):
    """Filters each component so that its background noise has a flat spectrum.

    Each frequency is divided by its level in the quieter parts of the same trace. Mains hum and
    microseism therefore shrink, and a weak arrival in a quiet band stands out. Zero padding does
    not count as background, and a dead component stays 0.

    The input has shape (records, components, samples), and the output is float32 of the same
    shape. It does not depend on the unit of amplitude.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import Whiten
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> Whiten().fit_transform(windows).shape
        (4, 3, 1000)
    """

    takes = ("waveform",)

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        n_samples = batch.shape[-1]
        power_of_two = 2 ** round(np.log2(n_samples / _FRAME_LENGTHS_PER_WINDOW))
        frame_length = int(np.clip(power_of_two, _MIN_FRAME_SAMPLES, _MAX_FRAME_SAMPLES))
        # A Hann taper, sampled so that it is nowhere 0.
        taper = (
            np.sin(np.pi * (np.arange(frame_length, dtype=np.float32) + 0.5) / frame_length) ** 2
        )

        peak = np.abs(batch).max(axis=-1, keepdims=True)
        scaled = (batch / np.where(peak > 0, peak, 1)).astype(np.float32, copy=False)
        spectra = fft.rfft(_cut_frames(scaled, frame_length) * taper)
        spectra /= np.sqrt(_background_power(np.square(np.abs(spectra))))
        whitened_frames = fft.irfft(spectra, frame_length, norm="ortho") * taper
        return _overlap_add(whitened_frames, taper)[..., :n_samples]


def _cut_frames(batch: np.ndarray, frame_length: int) -> np.ndarray:
    """Return frames that overlap by half, of shape (records, components, frames, frame_length)."""
    hop = frame_length // 2
    n_to_complete = -batch.shape[-1] % hop
    # Odd reflection continues a trace without a step or a kink. Whitening would turn either into
    # a spike.
    padding = ((0, 0), (0, 0), (hop, hop + n_to_complete))
    padded = np.pad(batch, padding, "reflect", reflect_type="odd")
    return sliding_window_view(padded, frame_length, axis=-1)[:, :, ::hop]


def _background_power(power: np.ndarray) -> np.ndarray:
    """Return the 40th percentile over time of the power at each frequency.

    `power` has shape (records, components, frames, frequencies). The result has one frame. Frames
    of only zeros are left out.
    """
    has_data = power.any(axis=-1, keepdims=True)
    smoothed = uniform_filter1d(power, _SMOOTHING_FRAMES, axis=-2)
    ascending = np.sort(np.where(has_data, smoothed, np.inf), axis=-2)
    background_rank = has_data.sum(axis=-2, keepdims=True) * 2 // 5
    level = np.take_along_axis(ascending, background_rank, axis=-2)
    # The level of a dead component is infinite here, because none of its frames has data.
    level = np.where(np.isfinite(level), np.maximum(level, 0), np.float32(1))
    # The last term keeps the result above 0 even if every level is 0.
    return level + _POWER_FLOOR * level.mean(axis=-1, keepdims=True) + _POWER_FLOOR**3


def _overlap_add(frames: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Join frames that were tapered twice into traces of shape (records, components, samples)."""
    hop = len(taper) // 2
    summed_weights = np.square(taper[:hop]) + np.square(taper[hop:])
    # The first half of each frame overlaps the second half of the frame before.
    joined = (frames[:, :, 1:, :hop] + frames[:, :, :-1, hop:]) / summed_weights
    return joined.reshape(*frames.shape[:2], -1)
