"""What an analyst does to a triggered record first: remove the drift, and cut out the signal."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from quakesift.core.estimators import StatelessTransform

_FILTER_ORDER, _SETTLING_PERIODS = 4, 2
# Energy is smoothed over this share of a record to find where the record is loudest.
_SMOOTHING_SHARE = 0.01


class Preparation(StatelessTransform):
    """High-passes and cuts windows of shape (components, samples), and scales each peak to 1.

    Args:
        sampling_rate: In Hz.
        highpass_hz: The corner of a zero-phase Butterworth high-pass. 0 is no filter.
        span_s: The seconds to keep. None keeps a window's length.
        start_s: Where the kept part starts: in seconds from the window's start, or with
            `on_onset` from the record's onset. What lies outside the window is zeros.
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
        """Whether windows come out as they go in."""
        return not (self.highpass_hz or self.span_s or self.start_s or self.on_onset)

    def describe(self) -> str:
        """Say in words what is done to a record."""
        if self.on_onset:
            start = f" from {-self.start_s:.3g} s before its onset"
        else:
            start = f" from {self.start_s:.3g} s after its start" if self.start_s else ""
        span = f"{self.span_s:.3g} s of each record" if self.span_s else "the whole record"
        if start and not self.span_s:
            span = "all of each record"
        band = f"a high-pass at {self.highpass_hz:.3g} Hz" if self.highpass_hz else "no high-pass"
        return f"{span}{start}, with {band}"

    def output_samples(self, samples: int) -> int:
        """Return how many are kept of a window's `samples`."""
        return min(samples, round(self.span_s * self.sampling_rate)) if self.span_s else samples

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        if self.changes_nothing:
            return batch
        samples, lengths = batch.shape[-1], live_lengths(batch)
        filtered = highpass(batch, self.highpass_hz / self.sampling_rate)
        starts = np.full(len(batch), round(self.start_s * self.sampling_rate))
        if self.on_onset:
            starts += pick_onsets(filtered)
        positions = starts[:, None, None] + np.arange(self.output_samples(samples))
        is_live = (positions >= 0) & (positions < lengths[:, None, None])
        kept = np.take_along_axis(filtered, positions.clip(0, samples - 1), axis=-1) * is_live
        means = kept.sum(axis=-1, keepdims=True) / is_live.sum(axis=-1, keepdims=True).clip(1)
        return _with_unit_peaks((kept - means) * is_live)


def live_lengths(batch: np.ndarray) -> np.ndarray:
    """Count the samples before the zero padding, in each of (records, components, samples)."""
    return batch.shape[-1] - np.flip(batch.any(axis=1), axis=1).argmax(axis=1)


def highpass(batch: np.ndarray, corner: float) -> np.ndarray:
    """Filter (records, components, samples) at `corner` cycles per sample. Padding stays 0."""
    if not corner:
        return batch
    samples = batch.shape[-1]
    last = live_lengths(batch)[:, None, None] - 1
    margin = min(samples, round(_SETTLING_PERIODS / corner))
    size = fft.next_fast_len(samples + 2 * margin, real=True)
    # As in `scipy.signal.filtfilt`, the record is turned about its ends. A step or a kink there
    # would ring, and the ringing of a large drift can exceed the signal.
    positions = np.arange(size) - margin
    ends = positions.clip(0, last)
    mirrored = np.take_along_axis(batch, (2 * ends - positions).clip(0, last), axis=-1)
    extended = 2 * np.take_along_axis(batch, ends, axis=-1) - mirrored

    ratio = np.arange(size) / (2 * size) / corner
    gain = np.sqrt(1 - 1 / (1 + ratio ** (2 * _FILTER_ORDER))).astype(np.float32)
    filtered = fft.idct(fft.dct(extended) * gain)[..., margin : margin + samples]
    return _with_unit_peaks(filtered * (np.arange(samples) <= last))


def smoothed_energy(batch: np.ndarray) -> np.ndarray:
    """Return the envelope of the components' summed energy, as (records, samples)."""
    width = max(3, round(_SMOOTHING_SHARE * batch.shape[-1]))
    return uniform_filter1d(np.square(batch).sum(axis=1), width).clip(0)


def pick_onsets(batch: np.ndarray) -> np.ndarray:
    """Return each record's onset, in samples, by the AIC picker of Maeda (1985).

    It splits the part up to the loudest moment in two, where the variance changes most.
    """
    peaks = smoothed_energy(batch).argmax(axis=1)[:, None]
    energy = np.square(batch).sum(axis=1).cumsum(axis=1, dtype=float)
    total = np.take_along_axis(energy, peaks, axis=1)
    before = np.arange(1, batch.shape[-1] + 1)
    after = (peaks + 1 - before).clip(1)
    floor = 1e-6 * total / (peaks + 1) + 1e-30  # Leading zeros have no logarithm.
    aic = before * np.log(energy / before + floor)
    aic += after * np.log((total - energy).clip(0) / after + floor)
    return np.where(before <= peaks, aic, np.inf).argmin(axis=1)


def _with_unit_peaks(batch: np.ndarray) -> np.ndarray:
    peaks = np.abs(batch).max(axis=-1, keepdims=True)
    return (batch / np.where(peaks > 0, peaks, 1)).astype(np.float32, copy=False)
