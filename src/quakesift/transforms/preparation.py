"""The first things an analyst does to a triggered record: remove the drift and cut out the signal.

`Preparation` is the transform that the auto model puts before its other steps. The auto model
chooses its settings with the functions below it: a high-pass filter, an energy envelope and an
onset picker.

A record that is shorter than its window ends in zeros. This padding stays 0 throughout.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from quakesift.core.estimators import StatelessTransform

_FILTER_ORDER = 4
# Before filtering, a record is extended at each end by this many periods of the corner frequency.
_SETTLING_PERIODS = 2
# The energy is smoothed over this share of a window, to find where the signal is strongest.
_SMOOTHING_SHARE = 0.01


class Preparation(StatelessTransform):
    """High-pass filters windows, cuts a time span from them, and normalises each component.

    The input has shape (records, components, samples), and the output has as many samples or
    fewer. Each component gets a mean of 0 and a peak of 1. With the default settings, the windows
    are returned unchanged.

    Args:
        sampling_rate: The sampling rate of the windows, in Hz.
        highpass_hz: The corner frequency of a zero-phase Butterworth high-pass filter. 0 means no
            filter.
        span_s: The length to keep, in seconds. None keeps the length of the window.
        start_s: Where the kept span starts, in seconds after the start of the window. With
            `on_onset` it counts from the onset instead, and is usually negative. Any part of the
            span that lies outside the record is filled with zeros.
        on_onset: Whether to align the records on their onsets.
    """

    takes = ("waveform",)

    def __init__(
        self,
        sampling_rate: float = 1.0,
        highpass_hz: float = 0.0,
        span_s: float | None = None,
        start_s: float = 0.0,
        on_onset: bool = False,
    ) -> None:
        self.sampling_rate = sampling_rate
        self.highpass_hz = highpass_hz
        self.span_s = span_s
        self.start_s = start_s
        self.on_onset = on_onset

    @property
    def changes_nothing(self) -> bool:
        """Whether the windows are returned unchanged."""
        return not (self.highpass_hz or self.span_s or self.start_s or self.on_onset)

    def describe(self) -> str:
        """Describe the settings in a phrase for the user.

        Examples:
            >>> Preparation(highpass_hz=5, span_s=2, start_s=-0.5, on_onset=True).describe()
            '2 s of each record from 0.5 s before its onset, with a high-pass at 5 Hz'
        """
        if self.on_onset:
            start = f" from {-self.start_s:.3g} s before its onset"
        elif self.start_s:
            start = f" from {self.start_s:.3g} s after its start"
        else:
            start = ""

        if self.span_s:
            span = f"{self.span_s:.3g} s of each record"
        elif start:
            span = "all of each record"
        else:
            span = "the whole record"

        band = f"a high-pass at {self.highpass_hz:.3g} Hz" if self.highpass_hz else "no high-pass"
        return f"{span}{start}, with {band}"

    def output_samples(self, samples: int) -> int:
        """Return the length of the output for windows of `samples` samples."""
        if not self.span_s:
            return samples
        return min(samples, round(self.span_s * self.sampling_rate))

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        if self.changes_nothing:
            return batch
        n_samples = batch.shape[-1]
        record_lengths = _lengths_without_padding(batch)
        filtered = highpass(batch, self.highpass_hz / self.sampling_rate)

        starts = np.full(len(batch), round(self.start_s * self.sampling_rate))
        if self.on_onset:
            starts += pick_onsets(filtered)
        positions = starts[:, None, None] + np.arange(self.output_samples(n_samples))
        in_record = (positions >= 0) & (positions < record_lengths[:, None, None])
        cut = np.take_along_axis(filtered, positions.clip(0, n_samples - 1), axis=-1) * in_record

        means = cut.sum(axis=-1, keepdims=True) / in_record.sum(axis=-1, keepdims=True).clip(1)
        return _normalise_peaks((cut - means) * in_record)


def highpass(batch: np.ndarray, corner: float) -> np.ndarray:
    """Apply a zero-phase high-pass filter with the gain of a fourth-order Butterworth filter.

    Args:
        batch: Windows of shape (records, components, samples).
        corner: The corner frequency in cycles per sample, which is Hz over the sampling rate.

    Returns:
        The filtered windows as float32, with each component scaled to a peak of 1. Padding stays
        0. If `corner` is 0, the result is `batch` itself.
    """
    if not corner:
        return batch
    n_samples = batch.shape[-1]
    last_sample = _lengths_without_padding(batch)[:, None, None] - 1
    margin = min(n_samples, round(_SETTLING_PERIODS / corner))
    extended_length = fft.next_fast_len(n_samples + 2 * margin, real=True)

    # Extend each record by odd reflection about its ends, as `scipy.signal.filtfilt` does. A step
    # or a kink there would ring, and the ringing of a large drift can exceed the signal.
    positions = np.arange(extended_length) - margin
    nearest_inside = positions.clip(0, last_sample)
    reflected = (2 * nearest_inside - positions).clip(0, last_sample)
    mirrored = np.take_along_axis(batch, reflected, axis=-1)
    extended = 2 * np.take_along_axis(batch, nearest_inside, axis=-1) - mirrored

    # Filter in the domain of the discrete cosine transform (DCT).
    relative_frequency = np.arange(extended_length) / (2 * extended_length) / corner
    gain = np.sqrt(1 - 1 / (1 + relative_frequency ** (2 * _FILTER_ORDER))).astype(np.float32)
    filtered = fft.idct(fft.dct(extended) * gain)[..., margin : margin + n_samples]
    return _normalise_peaks(filtered * (np.arange(n_samples) <= last_sample))


def smoothed_energy(batch: np.ndarray) -> np.ndarray:
    """Return a moving average, over 1% of the window, of the summed squares of the components.

    Args:
        batch: Windows of shape (records, components, samples).

    Returns:
        An array of shape (records, samples).
    """
    width = max(3, round(_SMOOTHING_SHARE * batch.shape[-1]))
    return uniform_filter1d(np.square(batch).sum(axis=1), width).clip(0)


def pick_onsets(batch: np.ndarray) -> np.ndarray:
    """Pick the onset of each record with the AIC picker of Maeda (1985).

    The part of a record up to its energy peak is split in two, into noise and signal. The onset is
    the split with the lowest Akaike information criterion (AIC), where the variance changes most.

    Args:
        batch: Windows of shape (records, components, samples).

    Returns:
        The sample index of each onset, of shape (records,).
    """
    peaks = smoothed_energy(batch).argmax(axis=1)[:, None]
    energy_before = np.square(batch).sum(axis=1).cumsum(axis=1, dtype=float)
    energy_to_peak = np.take_along_axis(energy_before, peaks, axis=1)

    # The numbers of samples on the two sides of each possible split.
    n_before = np.arange(1, batch.shape[-1] + 1)
    n_after = (peaks + 1 - n_before).clip(1)
    # The floor keeps the logarithm finite for a record that starts with zeros.
    variance_floor = 1e-6 * energy_to_peak / (peaks + 1) + 1e-30
    variance_before = energy_before / n_before + variance_floor
    variance_after = (energy_to_peak - energy_before).clip(0) / n_after + variance_floor

    aic = n_before * np.log(variance_before)
    aic += n_after * np.log(variance_after)
    return np.where(n_before <= peaks, aic, np.inf).argmin(axis=1)


def _lengths_without_padding(batch: np.ndarray) -> np.ndarray:
    """Count each record's samples before its trailing zeros. A flat record counts in full."""
    n_trailing_zeros = np.flip(batch.any(axis=1), axis=1).argmax(axis=1)
    return batch.shape[-1] - n_trailing_zeros


def _normalise_peaks(batch: np.ndarray) -> np.ndarray:
    peaks = np.abs(batch).max(axis=-1, keepdims=True)
    return (batch / np.where(peaks > 0, peaks, 1)).astype(np.float32, copy=False)
