"""The short-time Fourier transform (STFT), as in Ma et al. 2023.

The STFT cuts a record into short overlapping frames, and takes the spectrum of each. In the
settings and messages of this file, "window" means one such frame, not the whole input.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from quakesift.core.errors import ConfigError, unknown_choice_error
from quakesift.core.estimators import StatelessTransform, is_positive

PARTS = ("real_imaginary", "magnitude_phase")
_MIN_FRAME_SAMPLES = 4
# The paper uses frames of 256 samples, 128 samples apart, on records of 30,000 samples.
_PAPER_HOP_SAMPLES = 128
_PAPER_RECORD_SAMPLES = 30_000
# 32 hops make the 33 frames that the six pooling layers of the paper's network need.
_MIN_DEFAULT_HOPS = 32


class ShortTimeFourier(StatelessTransform):
    """Computes the complex spectrogram of each component, as two real channels.

    The input has shape (records, components, samples). The output is float32 of shape (records,
    2 * components, frequencies, frames), in which the two channels of a component are adjacent.

    The frames have a Hamming taper and overlap by half. The padding and the scaling are those of
    `scipy.signal.stft`.

    Args:
        window_s: The length of a frame, in seconds. None means 256 samples for a record of 30,000
            samples, as in Ma et al. 2023. For other records, it scales with the square root of
            their length, so that the spectrogram keeps its proportions. Short records get shorter
            frames still, so that a record of 64 samples or more has at least 33.
        parts: The two channels of each component: `real_imaginary`, or `magnitude_phase` with the
            phase in radians.
        sampling_rate: The sampling rate in Hz. It is needed only with `window_s`. In a run, the
            trainer sets it.

    Raises:
        ConfigError: On fitting or transforming, if a setting is invalid. On transforming, also if
            a frame is shorter than 4 samples or longer than the record.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import ShortTimeFourier
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> step = ShortTimeFourier(window_s=0.2, sampling_rate=500)  # 100 samples per frame
        >>> step.fit_transform(windows).shape
        (4, 6, 51, 21)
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
            raise unknown_choice_error("transform.stft.parts", self.parts, PARTS)
        if self.window_s is not None and not is_positive(self.window_s):
            raise ConfigError(
                f"transform.stft.window_s must be above 0 or null, not {self.window_s!r}."
            )

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        self.check()
        n_records, _, n_samples = batch.shape
        frame_length = self._frame_length(n_samples)
        frames = _cut_frames(batch, frame_length)

        taper = np.hamming(frame_length + 1)[:-1]  # The periodic form, which SciPy uses.
        taper = (taper / taper.sum()).astype(np.float32)
        spectra = fft.rfft(frames * taper).swapaxes(-1, -2)
        n_frequencies, n_frames = spectra.shape[2:]

        if self.parts == "real_imaginary":
            channels = spectra.real, spectra.imag
        else:
            channels = np.abs(spectra), np.angle(spectra)
        stacked = np.stack(channels, axis=2, dtype=np.float32)
        return stacked.reshape(n_records, -1, n_frequencies, n_frames)

    def _frame_length(self, n_samples: int) -> int:
        """Return the length of a frame in samples, for records of `n_samples`."""
        if self.window_s is None:
            scaled_hop = round(_PAPER_HOP_SAMPLES * math.sqrt(n_samples / _PAPER_RECORD_SAMPLES))
            hop = min(scaled_hop, n_samples // _MIN_DEFAULT_HOPS)
            frame_length = max(_MIN_FRAME_SAMPLES, 2 * hop)
        elif self.sampling_rate is None:
            raise ConfigError("The STFT needs sampling_rate to turn window_s into samples.")
        else:
            frame_length = round(self.window_s * self.sampling_rate)
        if not _MIN_FRAME_SAMPLES <= frame_length <= n_samples:
            raise ConfigError(
                f"An STFT window of {frame_length} samples does not suit records of {n_samples} "
                f"samples: it must be from {_MIN_FRAME_SAMPLES} samples to a whole record. "
                "Change transform.stft.window_s, or use longer records."
            )
        return frame_length


def _cut_frames(batch: np.ndarray, frame_length: int) -> np.ndarray:
    """Return frames that overlap by half, of shape (records, components, frames, frame_length)."""
    half_frame = frame_length // 2
    hop = frame_length - half_frame
    # Pad half a frame of zeros at each end, and then enough to complete the last frame.
    n_to_complete = -(batch.shape[-1] - frame_length % 2) % hop
    padded = np.pad(batch, ((0, 0), (0, 0), (half_frame, half_frame + n_to_complete)))
    return sliding_window_view(padded, frame_length, axis=-1)[:, :, ::hop]
