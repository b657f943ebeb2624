"""The shape of a record's band envelopes and spectrum, at several scales."""

from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from quakesift.core.estimators import StatelessTransform
from quakesift.transforms.bands import (
    FLOOR,
    band_power,
    cosine_spectrum,
    over_background,
    pooling,
)

_GROUPS = 8
_SMOOTHING_FRAMES = (1, 4, 16)
# Stretches before and after an arrival, in 128ths of the window: finest next to it.
_LAGS = np.array([-64, -24, -10, -4, -1, 1, 3, 6, 11, 20, 36, 72])


class EnvelopeShape(StatelessTransform):
    """Maps (components, samples) to some hundreds of features, none tied to amplitude or rate.

    They say how sharply each band rises and falls, how it runs before and after the strongest
    onset and the peak, what the spectra of signal and background look like, and whether the
    envelope repeats, as it does in a delayed blast or in drilling.
    """

    takes = ("waveform",)
    gives = "features"

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        spectrum = cosine_spectrum(batch)
        by_component = band_power(spectrum)
        power = by_component.sum(axis=1)
        ratio, background = over_background(power, batch)
        groups = pooling(power.shape[1], _GROUPS)
        total = (ratio * (background / background.sum(axis=1, keepdims=True))[..., None]).sum(1)
        whitened = ratio[:, power.shape[1] // 3 :].mean(axis=1)
        traces = np.concatenate([groups @ ratio, total[:, None], whitened[:, None]], axis=1)
        onset = _strongest_onset(whitened)
        peak = uniform_filter1d(total, 3).argmax(axis=-1)
        parts = [
            *_rises_and_levels(traces),
            _log(_around(traces, onset)),
            _log(_around(traces, peak)),
            _log(traces.reshape(*traces.shape[:2], 8, -1).mean(axis=-1)),
            *_timing(traces, onset, peak),
            *_spectra(power, ratio, background, peak),
            *_fine_spectrum(spectrum),
            *_repetition(traces, batch),
            *_sample_statistics(batch),
        ]
        if batch.shape[1] > 1:
            parts.append(_component_shares(by_component, background, onset))
        return np.concatenate([part.reshape(len(batch), -1) for part in parts], 1, dtype=np.float32)


def _log(power: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(power, FLOOR))


def _strongest_onset(trace: np.ndarray) -> np.ndarray:
    """The frame at which `trace` (records, frames) most exceeds what came before."""
    after = uniform_filter1d(trace, 4, origin=-2)
    before = uniform_filter1d(trace, 16, origin=7, mode="constant", cval=1)
    return (after[:, 1:] / (before[:, :-1] + 1)).argmax(axis=-1) + 1


def _rises_and_levels(traces: np.ndarray) -> Iterator[np.ndarray]:
    frames = traces.shape[-1]
    ranks = (np.array([0.1, 0.6, 0.8, 0.93, 1]) * (frames - 1)).astype(int)
    for width in _SMOOTHING_FRAMES:
        level = _log(uniform_filter1d(traces, width) + np.float32(0.05))
        change = level[..., width:] - level[..., :-width]
        rise, fall = change.max(axis=-1), -change.min(axis=-1)
        yield from (np.sort(level, axis=-1)[..., ranks], rise, rise - fall)
        yield np.abs(change).mean(axis=-1)


def _around(traces: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    """Mean of `traces` (records, rows, frames) over each stretch of `_LAGS` from `anchor`."""
    frames = traces.shape[-1]
    edges = anchor[:, None, None] + _LAGS * frames // 128
    frame = np.arange(frames)[:, None]
    inside = ((frame >= edges[..., :-1]) & (frame < edges[..., 1:])).astype(np.float32)
    counts = inside.sum(axis=1, keepdims=True)
    # What lies outside the window is taken to be background.
    return np.where(counts > 0, traces @ inside / np.maximum(counts, 1), np.float32(1))


def _timing(traces: np.ndarray, onset: np.ndarray, peak: np.ndarray) -> Iterator[np.ndarray]:
    """How long the energy takes to arrive, and how the bands' peaks line up."""
    frames = traces.shape[-1]
    excess = np.cumsum(np.maximum(traces[:, -2:] - 2, FLOOR), axis=-1)
    shares = np.array([0.05, 0.25, 0.5, 0.75, 0.95], np.float32)[:, None]
    arrived = (excess[:, :, None] < shares * excess[:, :, None, -1:]).sum(axis=-1)
    yield np.log1p(np.diff(arrived))
    yield np.log1p(arrived[..., -1] - arrived[..., 0])
    yield np.arcsinh(peak - onset)
    yield np.stack([onset, peak], axis=1) / frames
    yield np.log1p(np.abs(traces.argmax(axis=-1) - onset[:, None]))
    level = np.log1p(traces)
    level -= level.mean(axis=-1, keepdims=True)
    level /= np.linalg.norm(level, axis=-1, keepdims=True) + np.float32(1e-3)
    for apart in (1, 2):
        yield (level[:, : _GROUPS - apart] * level[:, apart:_GROUPS]).sum(axis=-1)


def _spectra(
    power: np.ndarray, ratio: np.ndarray, background: np.ndarray, peak: np.ndarray
) -> Iterator[np.ndarray]:
    """Band by band: the whole window, its background and its peak, and their contrasts."""
    at_peak = _around(ratio, peak)[..., 4:7].mean(axis=-1)
    for bands in (power.mean(axis=-1), background, at_peak * background):
        shape = _log(bands / (bands.sum(axis=1, keepdims=True) + FLOOR))
        yield from (shape, np.diff(shape), np.exp(shape) @ np.linspace(0, 1, shape.shape[1]))
    yield from (_log(ratio.mean(axis=-1)), _log(ratio.max(axis=-1)), _log(at_peak))


def _geometric_bins(power: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Mean and maximum of `power` in up to `count` bins of equal width in octaves."""
    edges = np.unique(np.geomspace(2, power.shape[-1], count + 1).round().astype(int))
    means = np.add.reduceat(power, edges[:-1], axis=-1) / np.diff(edges).astype(np.float32)
    return means, np.maximum.reduceat(power, edges[:-1], axis=-1)


def _fine_spectrum(spectrum: np.ndarray) -> Iterator[np.ndarray]:
    """Narrow bins, and how far single lines such as mains hum stand out of them."""
    power = np.square(spectrum).sum(axis=1)
    yield _log(_geometric_bins(power, 64)[0][:, -32:])
    means, peaks = _geometric_bins(power, 12)
    yield _log(peaks) - _log(means)


def _repetition(traces: np.ndarray, batch: np.ndarray) -> Iterator[np.ndarray]:
    """Spectra of the envelopes, and of the rectified samples for faster repeats."""
    rectified = np.abs(batch).sum(axis=1, keepdims=True)
    for envelope, count in ((np.sqrt(np.abs(traces[:, -2:])), 10), (rectified, 20)):
        length = max(16, fft.next_fast_len(envelope.shape[-1], real=True))
        scaled = envelope / (envelope.mean(axis=-1, keepdims=True) + np.finfo(np.float32).tiny)
        power = np.square(np.abs(fft.rfft(scaled - 1, length, norm="forward")))
        means, peaks = _geometric_bins(power, count)
        yield from (_log(means), (_log(peaks) - _log(means))[..., count // 2 :])


def _sample_statistics(batch: np.ndarray) -> Iterator[np.ndarray]:
    """Spikiness, lopsidedness and clipping, of the samples and of their differences."""
    for signal in (batch, np.diff(batch, prepend=batch[..., :1])):
        flat = signal.reshape(len(batch), -1)
        peak = np.abs(flat).max(axis=1, keepdims=True)
        flat = flat / np.where(peak > 0, peak, 1)
        squared = np.square(flat)
        variance = squared.mean(axis=1) + FLOOR
        yield from (_log(variance), _log(np.square(squared).mean(axis=1) / variance**2))
        yield np.arcsinh(np.abs((squared * flat).mean(axis=1)) / variance**1.5)
        yield from (_log((squared > share).mean(axis=1) + 1e-5) for share in (0.8, 0.25, 0.01))


def _component_shares(power: np.ndarray, background: np.ndarray, onset: np.ndarray) -> np.ndarray:
    """Each component's share of the motion around the onset, where P and S waves differ."""
    whitened = (power / background[:, None, :, None])[:, :, power.shape[2] // 3 :].mean(axis=2)
    levels = _around(whitened, onset)
    return levels / (levels.sum(axis=1, keepdims=True) + FLOOR)
