"""The scattering cascade, to any order.

It gives Kymatio's coefficients with less work: each wavelet multiplies only its own band, straight
into a spectrum of its output's length; envelopes go through real FFTs, and the last order through
none; all paths of one length share each call; and averaging is one matrix product.

Kymatio's padding, Morlet filter banks and low-pass filter, laid out for any order.

Everything here is in samples. A signal at *level* k keeps one sample in 2**k.
"""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
from kymatio.scattering1d import filter_bank
from kymatio.scattering1d.frontend.base_frontend import ScatteringBase1D
from scipy import fft

from quakesift.core.arrays import map_in_threads
from quakesift.core.project import thread_count

# Below this share of its peak, a filter is lost in float32 rounding.
_NEGLIGIBLE = 1e-7
_SIGMA0 = 0.1  # Kymatio's low-pass filter is _SIGMA0 / T cycles a sample wide.


@dataclass(frozen=True, eq=False)
class Wavelet:
    """A band-pass filter, kept only where it is not negligible.

    Attributes:
        centre: Cycles a sample.
        level: How far its output is subsampled.
        positive: Its gains at the frequency bins 0, 1, 2, ...
        negative: Its gains at the bins ..., -2, -1.
    """

    centre: float
    level: int
    positive: np.ndarray
    negative: np.ndarray


@dataclass(frozen=True, eq=False)
class Order:
    """One order of the cascade.

    Attributes:
        wavelets: Its filter bank, from high frequencies to low.
        by_level: The wavelets that have any input, grouped by level.
        paths: (paths, order) wavelet numbers, sorted as Kymatio sorts them.
        columns: Where each path goes in the output, in the order they are computed: by level,
            then by wavelet, then by input.
    """

    wavelets: list[Wavelet]
    by_level: dict[int, list[Wavelet]]
    paths: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True, eq=False)
class Filters:
    """All that scattering needs for signals of one length.

    Attributes:
        padding: Samples mirrored before and after a signal.
        low_pass: The averaging filter's gains over the padded signal's frequency bins.
        stride: Samples from one frame to the next.
        frames: Which of the padded signal's frames lie within the signal.
        orders: Order 1 onwards.
        gains: A factor a path, order 0 first. Kymatio halves a filter for each halving of its
            input's rate; we filter at unit gain and apply the product afterwards.
    """

    padding: tuple[int, int]
    low_pass: np.ndarray
    stride: int
    frames: slice
    orders: list[Order]
    gains: np.ndarray


def octaves(scale: int) -> int:
    """Return Kymatio's `J` for its `T`: the longest wavelets are about as long as the average."""
    return scale.bit_length() - 1


def shortest_scale(quality: int) -> int:
    """Return the smallest `T` that leaves room for `quality` wavelets an octave."""
    widest = filter_bank.compute_sigma_psi(filter_bank.compute_xi_max(quality), quality)
    return 2 ** max(1, math.floor(math.log2(_SIGMA0 / widest)) + 1)


@lru_cache(maxsize=8)
def build_filters(samples: int, scale: int, quality_factors: tuple[int, ...]) -> Filters:
    """Build the filters for signals of `samples`, with Kymatio's `T` set to `scale`."""
    layout = ScatteringBase1D(octaves(scale), samples, T=scale)
    with warnings.catch_warnings():
        # An average nearly as long as the record reaches its edges by design.
        warnings.filterwarnings("ignore", "Signal support is too small")
        layout.build()
    length = layout.pad_left + samples + layout.pad_right

    orders, gains = [], [np.ones(1)]
    # The signal itself is the one input of order 1; level -1 lets every wavelet take it.
    paths, levels, halvings = np.empty((1, 0), int), np.array([-1]), np.zeros(1, int)
    for quality in quality_factors:
        bank = filter_bank.compute_params_filterbank(_SIGMA0 / 2**layout.J, quality, layout.alpha)
        wavelets = [_wavelet(length, *shape) for shape in zip(*bank, strict=True)]
        bank_levels = np.array([wavelet.level for wavelet in wavelets])
        # An envelope has next to no energy above its own wavelet's band, so paths only go down.
        numbers, inputs = np.nonzero(bank_levels[:, None] > levels)
        paths = np.column_stack([paths[inputs], numbers])
        levels = bank_levels[numbers]
        halvings = halvings[inputs] + levels
        ranking = np.lexsort(paths.T[::-1])
        used = groupby((wavelets[n] for n in np.unique(numbers)), lambda wavelet: wavelet.level)
        by_level = {level: list(group) for level, group in used}
        columns = sum(map(len, gains)) + np.argsort(ranking)
        orders.append(Order(wavelets, by_level, paths[ranking], columns))
        gains.append(0.5 ** halvings[ranking])

    return Filters(
        padding=(layout.pad_left, layout.pad_right),
        low_pass=filter_bank.gauss_1d(length, _SIGMA0 / scale),
        stride=2**layout.J,
        frames=slice(layout.ind_start[layout.J], layout.ind_end[layout.J]),
        orders=orders,
        gains=np.concatenate(gains).astype(np.float32),
    )


def _wavelet(length: int, centre: float, width: float, level: int) -> Wavelet:
    gains = filter_bank.morlet_1d(length, centre, width)
    bins = length >> level
    # A subsampled wavelet's band fits in as many bins as its output has, lying mostly above zero.
    above = bins * 5 // 8 if level else bins // 2
    matters = np.abs(gains) > _NEGLIGIBLE * np.abs(gains).max()
    below = bins - above
    last = np.flatnonzero(matters[:above]).max(initial=0)
    first = np.flatnonzero(matters[length - below :]).min(initial=below)
    # Complex gains spare NumPy a conversion in every product.
    gains = gains.astype(np.complex64)
    return Wavelet(centre, level, gains[: last + 1].copy(), gains[length - below + first :].copy())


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
    map_in_threads(lambda rows: _scatter_into(result[rows], signals[rows], filters), passes)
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
