"""The short-time Fourier transform, as in Ma et al. 2023."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from quakesift.core.errors import ConfigError, unknown_choice
from quakesift.core.estimators import StatelessTransform, is_positive

PARTS = ("real_imaginary", "magnitude_phase")
_SHORTEST_WINDOW = 4


class ShortTimeFourier(StatelessTransform):
    """(components, samples) -> (2 x components, frequencies, frames), float32.

    Frames are Hamming-windowed and overlap by half, with the padding and scaling of
    `scipy.signal.stft`.

    Args:
        window_s: A frame's length. None gives 256 samples for a record of 30,000, and scales with
            the square root of other lengths so that the picture keeps its proportions.
        parts: The two channels of a component: `real_imaginary` or `magnitude_phase`.
        sampling_rate: Hz. Needed only with `window_s`.
    """

    takes = ("waveform",)
    gives = "spectrogram"

    def __init__(
        self,
        window_s: float | None = None,
        parts: str = "real_imaginary",
        sampling_rate: float | None = None,
    ) -> None:
        self.window_s = window_s
        self.parts = parts
        self.sampling_rate = sampling_rate

    def check(self) -> None:
        if self.parts not in PARTS:
            raise unknown_choice("transform.stft.parts", self.parts, PARTS)
        if self.window_s is not None and not is_positive(self.window_s):
            raise ConfigError(
                f"transform.stft.window_s must be above 0 or null, not {self.window_s!r}."
            )

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        self.check()
        records, _, samples = batch.shape
        size = self._window_samples(samples)
        hop = size - size // 2
        to_whole_frames = -(samples - size % 2) % hop
        edges = ((0, 0), (0, 0), (size // 2, size // 2 + to_whole_frames))
        frames = sliding_window_view(np.pad(batch, edges), size, axis=-1)[:, :, ::hop]
        window = np.hamming(size + 1)[:-1]
        spectra = fft.rfft(frames * (window / window.sum()).astype(np.float32)).swapaxes(-1, -2)
        if self.parts == "real_imaginary":
            pair = spectra.real, spectra.imag
        else:
            pair = np.abs(spectra), np.angle(spectra)
        return np.stack(pair, axis=2, dtype=np.float32).reshape(records, -1, *spectra.shape[2:])

    def _window_samples(self, samples: int) -> int:
        if self.window_s is None:
            # A short record still gets the 33 frames that six pooling layers need.
            half = min(round(128 * math.sqrt(samples / 30_000)), samples // 32)
            size = max(_SHORTEST_WINDOW, 2 * half)
        elif self.sampling_rate is None:
            raise ConfigError("The STFT needs sampling_rate to turn window_s into samples.")
        else:
            size = round(self.window_s * self.sampling_rate)
        if not _SHORTEST_WINDOW <= size <= samples:
            raise ConfigError(
                f"An STFT window of {size} samples does not suit records of {samples} samples: it "
                f"must be from {_SHORTEST_WINDOW} samples to a whole record. "
                "Change transform.stft.window_s, or use longer records."
            )
        return size
