"""A waveform in units of its own background, frequency by frequency."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from quakesift.core.estimators import StatelessTransform

_FRAMES_A_WINDOW = 16
_FRAME_SAMPLES = (16, 256)
# A frequency with less than this share of the mean background holds only rounding.
_FLOOR = np.float32(1e-6)


class Whiten(StatelessTransform):
    """Maps (components, samples) to the same shape, with a flat background spectrum.

    Each frequency is divided by its level in the quieter frames, so hum and microseism shrink and
    a weak arrival in a quiet band stands out. Padding and dead components stay out of that level.
    """

    takes = ("waveform",)

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        samples = batch.shape[-1]
        size = int(np.clip(2 ** round(np.log2(samples / _FRAMES_A_WINDOW)), *_FRAME_SAMPLES))
        hop = size // 2
        peak = np.abs(batch).max(axis=-1, keepdims=True)
        scaled = (batch / np.where(peak > 0, peak, 1)).astype(np.float32, copy=False)
        # Continued without a step or a kink, which whitening would turn into a spike.
        edges = ((0, 0), (0, 0), (hop, hop + -samples % hop))
        padded = np.pad(scaled, edges, "reflect", reflect_type="odd")
        taper = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size) ** 2
        spectra = fft.rfft(sliding_window_view(padded, size, axis=-1)[:, :, ::hop] * taper)
        spectra /= np.sqrt(_background(np.square(np.abs(spectra))))
        frames = fft.irfft(spectra, size, norm="ortho") * taper
        overlap = np.square(taper[:hop]) + np.square(taper[hop:])
        joined = (frames[:, :, 1:, :hop] + frames[:, :, :-1, hop:]) / overlap
        return joined.reshape(*batch.shape[:2], -1)[..., :samples]


def _background(power: np.ndarray) -> np.ndarray:
    """The level of (records, components, frames, frequencies) that two frames in five are below."""
    live = power.any(axis=-1, keepdims=True)
    ordered = np.sort(np.where(live, uniform_filter1d(power, 3, axis=-2), np.inf), axis=-2)
    level = np.take_along_axis(ordered, live.sum(axis=-2, keepdims=True) * 2 // 5, axis=-2)
    level = np.where(np.isfinite(level), np.maximum(level, 0), np.float32(1))
    return level + _FLOOR * level.mean(axis=-1, keepdims=True) + _FLOOR**3
