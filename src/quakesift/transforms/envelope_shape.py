"""Features that describe the shape of a record's envelopes and spectrum, at several scales.

Most features come from ten envelopes per record. An envelope here is power over time, divided by
the power of the background noise, so it is about 1 where there is no signal. Its time steps are
called frames. The ten envelopes are, in order:

- eight wide frequency bands, from low to high;
- the total envelope: the power of all bands, divided by the background of all bands;
- the whitened envelope: the mean of the upper two thirds of the bands, each divided by its own
  background.

Two frames serve as reference times. The onset is the sharpest rise of the whitened envelope, and
the peak is the maximum of the total envelope.

`EnvelopeShape.transform_batch` lists the families of features, and a function below computes each.
Stored models depend on the order of the features.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from quakesift.core.estimators import StatelessTransform
from quakesift.transforms.bands import (
    POWER_FLOOR,
    band_power,
    cosine_spectrum,
    divide_by_background,
    triangular_weights,
)

_N_WIDE_BANDS = 8
_TOTAL_AND_WHITENED = slice(-2, None)  # The last two of the ten envelopes.
_N_EQUAL_INTERVALS = 8

_SMOOTHING_FRAMES = (1, 4, 16)
_LEVEL_QUANTILES = np.array([0.1, 0.6, 0.8, 0.93, 1])

# The edges of the intervals around a reference time, in 128ths of the window. The intervals are
# shortest next to the reference time.
_INTERVAL_EDGES = np.array([-64, -24, -10, -4, -1, 1, 3, 6, 11, 20, 36, 72])
_EDGE_UNITS_PER_WINDOW = 128
_INTERVALS_AT_PEAK = slice(4, 7)  # From edge -1 to edge 6.

# The short-term and long-term averages of the STA/LTA ratio that finds the onset.
_STA_FRAMES = 4
_LTA_FRAMES = 16

# Only power above this multiple of the background counts as the energy of the signal.
_SIGNAL_THRESHOLD = 2
_ENERGY_SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95], np.float32)
_SHARES_OF_PEAK_POWER = (0.8, 0.25, 0.01)


class EnvelopeShape(StatelessTransform):
    """Describes the envelopes and the spectrum of each record by several hundred features.

    The features measure:

    - how sharply each frequency band rises and falls;
    - the level of each band before and after the strongest onset, and before and after the peak;
    - the spectra of the signal and of the background noise;
    - whether the envelope repeats, as it does in a blast with delayed charges or in drilling;
    - spikes and clipping;
    - how the motion is shared between the components, if there are several.

    No feature depends on the unit of amplitude or on the sampling rate. The input has shape
    (records, components, samples) and the output is float32 of shape (records, features). The
    number of features depends on the shape of the windows.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import EnvelopeShape
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> EnvelopeShape().fit_transform(windows).shape
        (4, 849)
    """

    takes = ("waveform",)
    gives = "features"

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        spectrum = cosine_spectrum(batch)
        component_power = band_power(spectrum)  # (records, components, bands, frames)
        power = component_power.sum(axis=1)
        ratio, background = divide_by_background(power, batch)

        envelopes = _build_envelopes(ratio, background)
        total, whitened = envelopes[:, -2], envelopes[:, -1]
        onset = _find_onset(whitened)
        peak = uniform_filter1d(total, 3).argmax(axis=-1)

        features = [
            *_level_and_slope_features(envelopes),
            _log(_means_around(envelopes, onset)),
            _log(_means_around(envelopes, peak)),
            _log(_means_of_equal_intervals(envelopes)),
            *_timing_features(envelopes, onset, peak),
            *_band_correlation_features(envelopes),
            *_band_spectrum_features(power, ratio, background, peak),
            *_fine_spectrum_features(spectrum),
            *_repetition_features(envelopes, batch),
            *_sample_distribution_features(batch),
        ]
        if batch.shape[1] > 1:
            features.append(_component_shares(component_power, background, onset))
        columns = [feature.reshape(len(batch), -1) for feature in features]
        return np.concatenate(columns, axis=1, dtype=np.float32)


def _build_envelopes(ratio: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Return the ten envelopes (records, 10, frames) from the result of `divide_by_background`."""
    n_bands = ratio.shape[1]
    wide_bands = triangular_weights(n_bands, _N_WIDE_BANDS) @ ratio
    background_shares = background / background.sum(axis=1, keepdims=True)
    total = (ratio * background_shares[..., None]).sum(axis=1)
    whitened = ratio[:, n_bands // 3 :].mean(axis=1)
    return np.concatenate([wide_bands, total[:, None], whitened[:, None]], axis=1)


def _find_onset(envelope: np.ndarray) -> np.ndarray:
    """Return the frame with the highest STA/LTA ratio in each envelope (records, frames)."""
    # `origin` shifts each average, so that the STA starts at its frame and the LTA ends at it.
    sta = uniform_filter1d(envelope, _STA_FRAMES, origin=-(_STA_FRAMES // 2))
    # Before the window starts, the envelope is taken to be at the background level of 1.
    lta = uniform_filter1d(
        envelope, _LTA_FRAMES, origin=_LTA_FRAMES // 2 - 1, mode="constant", cval=1
    )
    return (sta[:, 1:] / (lta[:, :-1] + 1)).argmax(axis=-1) + 1


def _level_and_slope_features(envelopes: np.ndarray) -> Iterator[np.ndarray]:
    """Yield quantiles of the log envelopes and measures of their slopes, at three smoothings."""
    n_frames = envelopes.shape[-1]
    quantile_ranks = (_LEVEL_QUANTILES * (n_frames - 1)).astype(int)
    for width in _SMOOTHING_FRAMES:
        level = _log(uniform_filter1d(envelopes, width) + np.float32(0.05))
        change = level[..., width:] - level[..., :-width]
        steepest_rise = change.max(axis=-1)
        steepest_fall = -change.min(axis=-1)
        yield np.sort(level, axis=-1)[..., quantile_ranks]
        yield steepest_rise
        yield steepest_rise - steepest_fall
        yield np.abs(change).mean(axis=-1)


def _means_around(envelopes: np.ndarray, reference_frame: np.ndarray) -> np.ndarray:
    """Average the envelopes over the intervals before and after a reference time.

    Args:
        envelopes: Shape (records, envelopes, frames).
        reference_frame: Shape (records,). `_INTERVAL_EDGES` are measured from this frame.

    Returns:
        An array (records, envelopes, intervals). An interval without any frame, such as one
        outside the window, gets the background level of 1.
    """
    n_frames = envelopes.shape[-1]
    edges = reference_frame[:, None, None] + _INTERVAL_EDGES * n_frames // _EDGE_UNITS_PER_WINDOW
    frames = np.arange(n_frames)[:, None]
    in_interval = ((frames >= edges[..., :-1]) & (frames < edges[..., 1:])).astype(np.float32)
    frame_counts = in_interval.sum(axis=1, keepdims=True)
    means = envelopes @ in_interval / np.maximum(frame_counts, 1)
    return np.where(frame_counts > 0, means, np.float32(1))


def _means_of_equal_intervals(envelopes: np.ndarray) -> np.ndarray:
    return envelopes.reshape(*envelopes.shape[:2], _N_EQUAL_INTERVALS, -1).mean(axis=-1)


def _timing_features(
    envelopes: np.ndarray, onset: np.ndarray, peak: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield how long the energy takes to arrive, and when the onset and the peaks occur."""
    n_frames = envelopes.shape[-1]
    signal_power = np.maximum(envelopes[:, _TOTAL_AND_WHITENED] - _SIGNAL_THRESHOLD, POWER_FLOOR)
    cumulative_energy = np.cumsum(signal_power, axis=-1)[:, :, None]
    energy_levels = _ENERGY_SHARES[:, None] * cumulative_energy[..., -1:]
    # The frame by which each share of the energy has arrived: (records, 2, shares).
    arrival_frames = (cumulative_energy < energy_levels).sum(axis=-1)

    yield np.log1p(np.diff(arrival_frames))
    yield np.log1p(arrival_frames[..., -1] - arrival_frames[..., 0])  # The 5% to 95% duration.
    yield np.arcsinh(peak - onset)  # Like a logarithm, but it also takes negative values.
    yield np.stack([onset, peak], axis=1) / n_frames
    yield np.log1p(np.abs(envelopes.argmax(axis=-1) - onset[:, None]))


def _band_correlation_features(envelopes: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the correlation over time between wide bands that are one and two bands apart."""
    level = np.log1p(envelopes)
    level -= level.mean(axis=-1, keepdims=True)
    level /= np.linalg.norm(level, axis=-1, keepdims=True) + np.float32(1e-3)
    for distance in (1, 2):
        lower_bands = level[:, : _N_WIDE_BANDS - distance]
        upper_bands = level[:, distance:_N_WIDE_BANDS]
        yield (lower_bands * upper_bands).sum(axis=-1)


def _band_spectrum_features(
    power: np.ndarray, ratio: np.ndarray, background: np.ndarray, peak: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield the spectra of the window, the background and the peak, then signal-to-noise ratios.

    Args:
        power: Band power of shape (records, bands, frames).
        ratio: `power` divided by `background`.
        background: The background level of each band, of shape (records, bands).
        peak: The frame of each record's peak.
    """
    ratio_at_peak = _means_around(ratio, peak)[..., _INTERVALS_AT_PEAK].mean(axis=-1)
    for spectrum in (power.mean(axis=-1), background, ratio_at_peak * background):
        log_shares = _log(spectrum / (spectrum.sum(axis=1, keepdims=True) + POWER_FLOOR))
        centroid = np.exp(log_shares) @ np.linspace(0, 1, log_shares.shape[1])
        yield log_shares
        yield np.diff(log_shares)
        yield centroid
    yield _log(ratio.mean(axis=-1))
    yield _log(ratio.max(axis=-1))
    yield _log(ratio_at_peak)


def _fine_spectrum_features(spectrum: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the power in narrow bins, and how far spectral lines such as mains hum stand out."""
    power = np.square(spectrum).sum(axis=1)
    narrow_means, _ = _log_spaced_bins(power, max_bins=64)
    yield _log(narrow_means[:, -32:])
    wide_means, wide_maxima = _log_spaced_bins(power, max_bins=12)
    yield _log(wide_maxima) - _log(wide_means)


def _repetition_features(envelopes: np.ndarray, batch: np.ndarray) -> Iterator[np.ndarray]:
    """Yield modulation spectra, which have a line where the amplitude repeats regularly."""
    amplitude_envelopes = np.sqrt(np.abs(envelopes[:, _TOTAL_AND_WHITENED]))
    yield from _modulation_spectrum(amplitude_envelopes, max_bins=10)
    # The rectified samples show repeats that are too fast for the frames.
    rectified = np.abs(batch).sum(axis=1, keepdims=True)
    yield from _modulation_spectrum(rectified, max_bins=20)


def _modulation_spectrum(amplitude: np.ndarray, max_bins: int) -> Iterator[np.ndarray]:
    """Yield the binned spectrum of `amplitude`, and the peak-to-mean ratio of its upper bins."""
    fft_length = max(16, fft.next_fast_len(amplitude.shape[-1], real=True))
    relative = amplitude / (amplitude.mean(axis=-1, keepdims=True) + np.finfo(np.float32).tiny)
    power = np.square(np.abs(fft.rfft(relative - 1, fft_length, norm="forward")))
    means, maxima = _log_spaced_bins(power, max_bins)
    yield _log(means)
    yield (_log(maxima) - _log(means))[..., max_bins // 2 :]


def _sample_distribution_features(batch: np.ndarray) -> Iterator[np.ndarray]:
    """Yield measures of spikes, asymmetry and clipping, for the samples and their differences."""
    first_difference = np.diff(batch, prepend=batch[..., :1])
    for series in (batch, first_difference):
        values = series.reshape(len(batch), -1)
        largest = np.abs(values).max(axis=1, keepdims=True)
        values = values / np.where(largest > 0, largest, 1)
        squared = np.square(values)
        # These moments are taken about 0, not about the mean.
        variance = squared.mean(axis=1) + POWER_FLOOR
        kurtosis = np.square(squared).mean(axis=1) / variance**2
        absolute_skewness = np.abs((squared * values).mean(axis=1)) / variance**1.5
        yield _log(variance)
        yield _log(kurtosis)
        yield np.arcsinh(absolute_skewness)
        # A clipped record has many samples near its peak, and a spike has few.
        for share in _SHARES_OF_PEAK_POWER:
            yield _log((squared > share).mean(axis=1) + 1e-5)


def _component_shares(
    component_power: np.ndarray, background: np.ndarray, onset: np.ndarray
) -> np.ndarray:
    """Return each component's share of the motion around the onset, where P and S waves differ.

    The result has shape (records, components, intervals).
    """
    n_bands = component_power.shape[2]
    ratio = component_power / background[:, None, :, None]
    whitened = ratio[:, :, n_bands // 3 :].mean(axis=2)
    levels = _means_around(whitened, onset)
    return levels / (levels.sum(axis=1, keepdims=True) + POWER_FLOOR)


def _log_spaced_bins(power: np.ndarray, max_bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the maximum of a spectrum in bins of equal width in octaves."""
    edges = np.unique(np.geomspace(2, power.shape[-1], max_bins + 1).round().astype(int))
    means = np.add.reduceat(power, edges[:-1], axis=-1) / np.diff(edges).astype(np.float32)
    maxima = np.maximum.reduceat(power, edges[:-1], axis=-1)
    return means, maxima


def _log(power: np.ndarray) -> np.ndarray:
    """Return the natural logarithm, kept finite by a floor."""
    return np.log(np.maximum(power, POWER_FLOOR))
