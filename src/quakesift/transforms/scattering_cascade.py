"""The scattering cascade, to any order.

It gives Kymatio's coefficients with less work: each wavelet multiplies only its own band, straight
into a spectrum of its output's length; envelopes go through real FFTs, and the last order through
none; all paths of one length share each call; and averaging is one matrix product.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from quakesift.core.project import thread_count
from quakesift.core.threads import on_every_core
from quakesift.transforms.scattering_filters import Filters, Wavelet

# Envelope samples in one order of one pass. Larger passes fall out of the processor's cache.
_PASS_VALUES = 2**20
# With more frames than this, FFTs average faster than a matrix does.
_MATRIX_FRAMES = 48


def scatter(signals: np.ndarray, filters: Filters) -> np.ndarray:
    """Map float32 signals (signals, samples) to coefficients (signals, paths, frames)."""
    frames = filters.frames.stop - filters.frames.start
    result = np.empty((len(signals), len(filters.gains), frames), np.float32)
    size = max(1, min(_PASS_VALUES // _widest_order(filters), -(-len(signals) // thread_count())))
    passes = [slice(first, first + size) for first in range(0, len(signals), size)]
    on_every_core(lambda rows: _scatter_into(result[rows], signals[rows], filters), passes)
    result *= filters.gains[:, None]
    return result


def _widest_order(filters: Filters) -> int:
    """Count the envelope samples that one signal gives in the order that has the most."""
    widest = length = len(filters.low_pass)
    for order in filters.orders:
        lengths = np.array([length >> wavelet.level for wavelet in order.wavelets])
        widest = max(widest, int(lengths[order.paths[:, -1]].sum()))
    return widest


def _scatter_into(result: np.ndarray, signals: np.ndarray, filters: Filters) -> None:
    padded = np.pad(signals, ((0, 0), filters.padding), mode="reflect")[:, None]
    result[:, :1] = _average(padded, 0, filters)
    # With the forward norm, a spectrum cut short is the same signal at a lower rate.
    spectra = {-1: fft.rfft(padded, norm="forward")}
    for order in filters.orders:
        next_spectra, done = {}, 0
        for level, wavelets in order.by_level.items():
            inputs = [spectrum for above, spectrum in spectra.items() if above < level]
            envelopes = _envelopes(inputs, wavelets, padded.shape[-1] >> level)
            columns = order.columns[done : done + envelopes.shape[1]]
            result[:, columns] = _average(envelopes, level, filters)
            done += len(columns)
            if order is not filters.orders[-1]:
                next_spectra[level] = fft.rfft(envelopes, norm="forward")
        spectra = next_spectra


def _envelopes(spectra: list[np.ndarray], wavelets: list[Wavelet], length: int) -> np.ndarray:
    """Filter half spectra (signals, inputs, bins); give (signals, wavelets x inputs, length)."""
    above = max(len(wavelet.positive) for wavelet in wavelets)
    below = max(len(wavelet.negative) for wavelet in wavelets)
    positive = np.concatenate([part[..., : max(above, below + 1)] for part in spectra], axis=1)
    negative = positive[..., below:0:-1].conj()
    signals, inputs, _ = positive.shape
    bands = np.empty((signals, len(wavelets), inputs, length), np.complex64)
    for index, wavelet in enumerate(wavelets):
        band, up, down = bands[:, index], len(wavelet.positive), len(wavelet.negative)
        np.multiply(positive[..., :up], wavelet.positive, out=band[..., :up])
        band[..., up : length - down] = 0
        np.multiply(negative[..., below - down :], wavelet.negative, out=band[..., length - down :])
    analytic = fft.ifft(bands.reshape(signals, -1, length), norm="forward", overwrite_x=True)
    return np.abs(analytic)


def _average(signals: np.ndarray, level: int, filters: Filters) -> np.ndarray:
    """Low-pass (signals, paths, samples at `level`) and keep (signals, paths, frames)."""
    if filters.frames.stop - filters.frames.start <= _MATRIX_FRAMES:
        # A product for each signal, so that its rounding does not depend on its neighbours.
        return signals @ _averaging_matrix(filters, level)
    count = len(filters.low_pass) // filters.stride
    bins = count // 2 + 1
    spectrum = fft.rfft(signals, norm="forward")[..., :bins] * filters.low_pass[:bins]
    spectrum[..., -1] *= 2  # The bins at plus and minus the new Nyquist frequency fold together.
    return fft.irfft(spectrum, count, norm="forward")[..., filters.frames]


@lru_cache(maxsize=64)
def _averaging_matrix(filters: Filters, level: int) -> np.ndarray:
    """Return each sample's weight in each frame: (samples at `level`, frames)."""
    weights = fft.ifft(filters.low_pass).real * 2**level
    centres = np.arange(filters.frames.start, filters.frames.stop) * filters.stride
    lags = centres[:, None] - np.arange(0, len(weights), 2**level)
    return weights[lags % len(weights)].astype(np.float32).T
