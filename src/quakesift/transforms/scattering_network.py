"""The wavelet scattering cascade, to any order.

Each order filters the envelopes of the order before with a bank of Morlet wavelets, and takes the
envelopes of the results. A path is one sequence of wavelets. The envelope of each path is low-pass
filtered into a few frames, which are its coefficients.

`build_filters` prepares the filters once per signal length, and `scatter` applies them. The padding
and the filters are those of the Kymatio library, and so are the coefficients up to order 2, where
Kymatio stops. This code needs less work because:

- each wavelet multiplies only its own band, straight into a spectrum of its output's length;
- envelopes go through real FFTs, and those of the last order need no forward FFT;
- all paths of one length share each call;
- the averaging is one matrix product.

Times are in samples and frequencies in cycles per sample. A signal at level k is subsampled to one
sample in 2**k. The scale is the width of the averaging filter, which Kymatio calls `T`.
"""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from kymatio.scattering1d import filter_bank
from kymatio.scattering1d.frontend.base_frontend import ScatteringBase1D
from scipy import fft

from quakesift.core.arrays import map_in_threads
from quakesift.core.project import thread_count

# The bandwidth of Kymatio's low-pass filter is _SIGMA0 / T cycles per sample.
_SIGMA0 = 0.1
# Below this share of its peak, the gain of a filter is lost in float32 rounding.
_NEGLIGIBLE_GAIN = 1e-7
# A wavelet takes only inputs of a lower level. The signal itself gets this level, so that every
# wavelet of order 1 takes it.
_SIGNAL_LEVEL = -1
# The envelope samples of one order that are computed at a time. More would not fit in the
# processor's cache.
_MAX_BLOCK_VALUES = 2**20
# With more frames than this, FFTs average faster than a matrix product.
_MAX_FRAMES_FOR_MATRIX = 48


@dataclass(frozen=True, eq=False)
class Wavelet:
    """A band-pass filter in the frequency domain, stored only where its gain is not negligible.

    Attributes:
        centre: The centre frequency, in cycles per sample.
        level: The level to which its output is subsampled.
        positive_gains: The gains at the frequency bins 0, 1, 2, ...
        negative_gains: The gains at the frequency bins ..., -2, -1.
    """

    centre: float
    level: int
    positive_gains: np.ndarray
    negative_gains: np.ndarray


@dataclass(frozen=True, eq=False)
class Order:
    """One order (layer) of the cascade.

    Attributes:
        wavelets: The filter bank, from high frequencies to low.
        wavelets_by_level: The wavelets that have at least one input, grouped by level.
        paths: The wavelet numbers of each path, of shape (paths, order), in Kymatio's sequence.
        output_indices: The index of each path in the output of `scatter`. They are listed as the
            paths are computed: by level, then by wavelet, then by input.
    """

    wavelets: list[Wavelet]
    wavelets_by_level: dict[int, list[Wavelet]]
    paths: np.ndarray
    output_indices: np.ndarray


@dataclass(frozen=True, eq=False)
class Filters:
    """Everything that `scatter` needs for signals of one length.

    Attributes:
        padding: The number of samples that are mirrored before and after a signal.
        low_pass: The gain of the averaging filter at each frequency bin of the padded signal.
        stride: The number of samples from one frame to the next.
        frames: The frames of the padded signal that lie within the signal itself.
        orders: The orders from 1 up.
        gains: One factor per path, starting with order 0. Kymatio halves the gain of a filter for
            each halving of its input's rate. This code filters at unit gain, and multiplies by
            these factors at the end.
    """

    padding: tuple[int, int]
    low_pass: np.ndarray
    stride: int
    frames: slice
    orders: list[Order]
    gains: np.ndarray

    @property
    def n_frames(self) -> int:
        """The number of frames in the output."""
        return self.frames.stop - self.frames.start


def octave_count(scale: int) -> int:
    """Return the number of octaves of wavelets (Kymatio's `J`) for a scale in samples.

    The longest wavelets are then about as long as the averaging filter.
    """
    return scale.bit_length() - 1


def min_scale(quality: int) -> int:
    """Return the smallest scale, in samples, that has room for `quality` wavelets per octave."""
    highest_centre = filter_bank.compute_xi_max(quality)
    widest_bandwidth = filter_bank.compute_sigma_psi(highest_centre, quality)
    return 2 ** max(1, math.floor(math.log2(_SIGMA0 / widest_bandwidth)) + 1)


@lru_cache(maxsize=8)
def build_filters(n_samples: int, scale: int, quality_factors: tuple[int, ...]) -> Filters:
    """Build the filters and the paths.

    Args:
        n_samples: The length of the signals.
        scale: The scale of the averaging filter, in samples.
        quality_factors: The number of wavelets per octave, for each order.
    """
    kymatio = ScatteringBase1D(octave_count(scale), n_samples, T=scale)
    with warnings.catch_warnings():
        # An average nearly as long as the signal reaches its edges by design.
        warnings.filterwarnings("ignore", "Signal support is too small")
        kymatio.build()
    padded_length = kymatio.pad_left + n_samples + kymatio.pad_right
    min_bandwidth = _SIGMA0 / 2**kymatio.J

    # These describe the paths of the latest order, as they are computed. Order 0 has one path.
    paths = np.empty((1, 0), int)
    path_levels = np.array([_SIGNAL_LEVEL])
    path_halvings = np.zeros(1, int)  # How often Kymatio has halved the gain along each path.

    orders = []
    gains = [np.ones(1)]
    for quality in quality_factors:
        centres, bandwidths, levels = filter_bank.compute_params_filterbank(
            min_bandwidth, quality, kymatio.alpha
        )
        wavelets = [
            _build_wavelet(padded_length, centre, bandwidth, level)
            for centre, bandwidth, level in zip(centres, bandwidths, levels, strict=True)
        ]
        wavelet_levels = np.array(levels)

        # An envelope has almost no energy above the band of the wavelet that made it. So a path
        # continues only with wavelets of a lower frequency, which have a higher level.
        wavelet_numbers, parent_paths = np.nonzero(wavelet_levels[:, None] > path_levels)
        paths = np.column_stack([paths[parent_paths], wavelet_numbers])
        path_levels = wavelet_levels[wavelet_numbers]
        path_halvings = path_halvings[parent_paths] + path_levels

        wavelets_by_level: dict[int, list[Wavelet]] = {}
        for number in np.unique(wavelet_numbers):
            wavelets_by_level.setdefault(wavelets[number].level, []).append(wavelets[number])

        # Kymatio sorts paths by their first wavelet, then by their second, and so on.
        sorted_indices = np.lexsort(paths.T[::-1])
        n_earlier_paths = sum(map(len, gains))
        output_indices = n_earlier_paths + np.argsort(sorted_indices)
        orders.append(Order(wavelets, wavelets_by_level, paths[sorted_indices], output_indices))
        gains.append(0.5 ** path_halvings[sorted_indices])

    return Filters(
        padding=(kymatio.pad_left, kymatio.pad_right),
        low_pass=filter_bank.gauss_1d(padded_length, _SIGMA0 / scale),
        stride=2**kymatio.J,
        frames=slice(kymatio.ind_start[kymatio.J], kymatio.ind_end[kymatio.J]),
        orders=orders,
        gains=np.concatenate(gains).astype(np.float32),
    )


def _build_wavelet(length: int, centre: float, bandwidth: float, level: int) -> Wavelet:
    """Build a Morlet wavelet for signals of `length` samples, and trim its negligible gains."""
    gains = filter_bank.morlet_1d(length, centre, bandwidth)
    is_significant = np.abs(gains) > _NEGLIGIBLE_GAIN * np.abs(gains).max()

    # The band of a subsampled wavelet fits in as many bins as its output has samples. It lies
    # mostly at positive frequencies.
    n_bins = length >> level
    n_positive = n_bins * 5 // 8 if level else n_bins // 2
    n_negative = n_bins - n_positive
    negative_start = length - n_negative
    last_positive = np.flatnonzero(is_significant[:n_positive]).max(initial=0)
    first_negative = np.flatnonzero(is_significant[negative_start:]).min(initial=n_negative)

    # Complex gains save NumPy a conversion in every product.
    gains = gains.astype(np.complex64)
    return Wavelet(
        centre,
        level,
        positive_gains=gains[: last_positive + 1].copy(),
        negative_gains=gains[negative_start + first_negative :].copy(),
    )


def scatter(signals: np.ndarray, filters: Filters) -> np.ndarray:
    """Map float32 signals (signals, samples) to coefficients (signals, paths, frames)."""
    coefficients = np.empty((len(signals), len(filters.gains), filters.n_frames), np.float32)
    signals_in_cache = _MAX_BLOCK_VALUES // _largest_order_size(filters)
    signals_per_thread = math.ceil(len(signals) / thread_count())
    block_size = max(1, min(signals_in_cache, signals_per_thread))
    blocks = [slice(start, start + block_size) for start in range(0, len(signals), block_size)]
    map_in_threads(lambda rows: _scatter_into(coefficients[rows], signals[rows], filters), blocks)
    coefficients *= filters.gains[:, None]
    return coefficients


def _largest_order_size(filters: Filters) -> int:
    """Count the envelope samples of one signal, in the order that has the most."""
    padded_length = len(filters.low_pass)
    largest = padded_length
    for order in filters.orders:
        envelope_lengths = np.array([padded_length >> wavelet.level for wavelet in order.wavelets])
        last_wavelets = order.paths[:, -1]
        largest = max(largest, int(envelope_lengths[last_wavelets].sum()))
    return largest


def _scatter_into(coefficients: np.ndarray, signals: np.ndarray, filters: Filters) -> None:
    """Run the cascade on a few signals, and write the result into `coefficients`."""
    padded = np.pad(signals, ((0, 0), filters.padding), mode="reflect")[:, None]
    coefficients[:, :1] = _average(padded, 0, filters)  # Order 0.

    # With the forward norm, a truncated spectrum is the same signal at a lower sampling rate.
    spectra_by_level = {_SIGNAL_LEVEL: fft.rfft(padded, norm="forward")}
    for order in filters.orders:
        next_spectra = {}
        n_paths_done = 0
        for level, wavelets in order.wavelets_by_level.items():
            inputs = [
                spectra for input_level, spectra in spectra_by_level.items() if input_level < level
            ]
            envelopes = _wavelet_envelopes(inputs, wavelets, length=padded.shape[-1] >> level)
            n_paths = envelopes.shape[1]
            output_indices = order.output_indices[n_paths_done : n_paths_done + n_paths]
            coefficients[:, output_indices] = _average(envelopes, level, filters)
            n_paths_done += n_paths
            if order is not filters.orders[-1]:
                next_spectra[level] = fft.rfft(envelopes, norm="forward")
        spectra_by_level = next_spectra


def _wavelet_envelopes(
    spectra: list[np.ndarray], wavelets: list[Wavelet], length: int
) -> np.ndarray:
    """Filter every input with every wavelet, and return the envelopes of the results.

    Args:
        spectra: The real FFTs of the inputs, in arrays of shape (signals, inputs, bins).
        wavelets: Wavelets of one level.
        length: The number of samples of an envelope at that level.

    Returns:
        An array of shape (signals, wavelets * inputs, length).
    """
    max_positive = max(len(wavelet.positive_gains) for wavelet in wavelets)
    max_negative = max(len(wavelet.negative_gains) for wavelet in wavelets)
    n_bins = max(max_positive, max_negative + 1)
    positive_bins = np.concatenate([spectrum[..., :n_bins] for spectrum in spectra], axis=1)
    # The inputs are real, so their negative frequencies mirror the positive ones.
    negative_bins = positive_bins[..., max_negative:0:-1].conj()

    n_signals, n_inputs, _ = positive_bins.shape
    filtered = np.empty((n_signals, len(wavelets), n_inputs, length), np.complex64)
    for index, wavelet in enumerate(wavelets):
        band = filtered[:, index]
        n_positive = len(wavelet.positive_gains)
        n_negative = len(wavelet.negative_gains)
        np.multiply(
            positive_bins[..., :n_positive], wavelet.positive_gains, out=band[..., :n_positive]
        )
        band[..., n_positive : length - n_negative] = 0
        np.multiply(
            negative_bins[..., max_negative - n_negative :],
            wavelet.negative_gains,
            out=band[..., length - n_negative :],
        )
    analytic = fft.ifft(filtered.reshape(n_signals, -1, length), norm="forward", overwrite_x=True)
    return np.abs(analytic)


def _average(envelopes: np.ndarray, level: int, filters: Filters) -> np.ndarray:
    """Low-pass filter envelopes (signals, paths, samples at `level`) into frames."""
    if filters.n_frames <= _MAX_FRAMES_FOR_MATRIX:
        # Each signal has its own product, so its rounding does not depend on the other signals.
        return envelopes @ _averaging_matrix(filters, level)
    n_padded_frames = len(filters.low_pass) // filters.stride
    n_bins = n_padded_frames // 2 + 1
    spectrum = fft.rfft(envelopes, norm="forward")[..., :n_bins] * filters.low_pass[:n_bins]
    spectrum[..., -1] *= 2  # The bins at plus and minus the new Nyquist frequency fold together.
    return fft.irfft(spectrum, n_padded_frames, norm="forward")[..., filters.frames]


@lru_cache(maxsize=64)
def _averaging_matrix(filters: Filters, level: int) -> np.ndarray:
    """Return the weight of each sample in each frame, of shape (samples at `level`, frames)."""
    impulse_response = fft.ifft(filters.low_pass).real * 2**level
    padded_length = len(impulse_response)
    frame_centres = np.arange(filters.frames.start, filters.frames.stop) * filters.stride
    lags = frame_centres[:, None] - np.arange(0, padded_length, 2**level)
    return impulse_response[lags % padded_length].astype(np.float32).T
