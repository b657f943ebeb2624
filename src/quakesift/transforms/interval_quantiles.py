"""Quantiles over the halves, quarters and so on of a series, after QUANT (Dempster et al. 2024).

A series is a representation of the waveform, such as its slope or its spectrum. `SERIES` maps each
name to the function that computes it. `IntervalQuantiles` cuts each series into intervals at
several depths, and takes evenly spaced quantiles of the values in each interval.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from quakesift.core.errors import ConfigError, unknown_choice_error
from quakesift.core.estimators import StatelessTransform, is_count
from quakesift.transforms.bands import (
    band_power,
    cosine_spectrum,
    divide_by_background,
    triangular_weights,
)

# A short interval gets only one quantile per this many values.
_VALUES_PER_QUANTILE = 4
# An interval several times as long as this is subsampled to about this length before sorting.
_SUBSAMPLED_LENGTH = 1024
_N_WIDE_BANDS = 8
_N_WIDE_BANDS_PER_COMPONENT = 4


class IntervalQuantiles(StatelessTransform):
    """Describes how the values of a waveform are distributed in each of many intervals.

    The method follows QUANT (Dempster et al. 2024). The input has shape (records, components,
    samples) and the output is float32 of shape (records, features).

    Args:
        series: The representations of the waveform to describe. `samples`, `slope` (the smoothed
            first difference), `curvature` (the second difference) and `spectrum` (the Fourier
            amplitudes) are those of QUANT. `level` (log amplitude) and `power` (log smoothed
            power) suit the output of `Whiten`. `bands` are log envelopes in frequency bands.
        depth: The number of interval lengths: 1 is the whole series, 2 adds its halves, 3 its
            quarters, and so on. One more interval is centred on each cut.
        quantiles: The largest number of quantiles per interval. They are evenly spaced from the
            minimum to the maximum. Short intervals get fewer, and a single one is the median.

    Raises:
        ConfigError: On fitting or transforming, if `series` is not a list of these names, or if
            `depth` or `quantiles` is not a positive integer.

    Examples:
        Depth 2 has four intervals: the whole, two halves, and the half in the middle.

        >>> import numpy as np
        >>> from quakesift.transforms import IntervalQuantiles
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> step = IntervalQuantiles(series=["samples"], depth=2, quantiles=5)
        >>> step.fit_transform(windows).shape  # 3 components * 4 intervals * 5 quantiles
        (4, 60)
    """

    takes = ("waveform",)
    gives = "features"

    def __init__(
        self,
        series: Sequence[str] = ("samples", "slope", "curvature", "spectrum"),
        depth: int = 6,
        quantiles: int = 8,
    ) -> None:
        self.series = series
        self.depth = depth
        self.quantiles = quantiles

    def check(self) -> None:
        if isinstance(self.series, str) or not isinstance(self.series, Sequence) or not self.series:
            raise ConfigError(
                f"series takes a list such as [samples,spectrum], not {self.series!r}."
            )
        for name in self.series:
            if str(name) not in SERIES:
                raise unknown_choice_error("series", name, SERIES)
        for key, value in (("depth", self.depth), ("quantiles", self.quantiles)):
            if not is_count(value):
                raise ConfigError(f"{key} must be a whole number from 1 up, not {value!r}.")

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        self.check()
        batch = batch.astype(np.float32, copy=False)
        features = []
        for name in self.series:
            series = SERIES[name](batch)
            max_depth = series.shape[-1].bit_length()  # Deeper intervals would be empty.
            for n_halvings in range(min(self.depth, max_depth)):
                intervals = _cut_intervals(series, n_parts=2**n_halvings)
                features.append(_take_quantiles(intervals, self.quantiles))
        return np.concatenate(features, axis=1, dtype=np.float32)


def _cut_intervals(series: np.ndarray, n_parts: int) -> np.ndarray:
    """Cut a series into `n_parts` equal intervals, and add an interval across each cut.

    The input has shape (records, rows, length). The result is a copy of shape (records, rows,
    intervals, length // n_parts).
    """
    length = series.shape[-1]
    width = length // n_parts
    n_intervals = 2 * n_parts - 1 if width > 1 else n_parts
    starts = np.linspace(0, length - width, n_intervals).astype(int)
    return sliding_window_view(series, width, axis=-1)[:, :, starts]


def _take_quantiles(intervals: np.ndarray, max_quantiles: int) -> np.ndarray:
    """Return the quantiles of all the intervals from `_cut_intervals`, in one row per record."""
    width = intervals.shape[-1]
    stride = max(1, width // _SUBSAMPLED_LENGTH)
    ascending = np.sort(intervals[..., ::stride])
    n_sorted = ascending.shape[-1]
    if n_sorted < width:
        # Subsampling can skip a spike, so the extremes come from all the values.
        ascending[..., 0] = intervals.min(axis=-1)
        ascending[..., -1] = intervals.max(axis=-1)

    n_quantiles = min(max_quantiles, 1 + (n_sorted - 1) // _VALUES_PER_QUANTILE)
    if n_quantiles > 1:
        ranks = np.linspace(0, n_sorted - 1, n_quantiles).round().astype(int)
    else:
        ranks = np.array([n_sorted // 2])
    quantiles = ascending[..., ranks]
    # Every second quantile is measured from the mean, which separates the spread from the level.
    quantiles[..., 1::2] -= intervals.mean(axis=-1, keepdims=True)
    return quantiles.reshape(len(quantiles), -1)


def _smoothed_slope(batch: np.ndarray) -> np.ndarray:
    return uniform_filter1d(np.diff(batch, prepend=batch[..., :1]), size=5)


def _curvature(batch: np.ndarray) -> np.ndarray:
    return np.diff(batch, n=2, prepend=batch[..., :1], append=batch[..., -1:])


def _log_smoothed_power(batch: np.ndarray) -> np.ndarray:
    """Return the log of the power, smoothed over 1/128 of the window and then subsampled."""
    width = max(3, batch.shape[-1] // 128)
    stride = max(1, width // 4)
    power = uniform_filter1d(np.square(batch), width)[..., ::stride]
    return np.log(np.maximum(power, 0) + np.float32(1e-3))


def _log_band_envelopes(batch: np.ndarray) -> np.ndarray:
    """Return the log power over time in wide frequency bands, as (records, rows, frames)."""
    component_power = band_power(cosine_spectrum(batch))
    power = component_power.sum(axis=1)
    n_records, n_bands, n_frames = power.shape
    ratio, background = divide_by_background(power, batch)

    to_wide_bands = triangular_weights(n_bands, _N_WIDE_BANDS)
    rows = [
        to_wide_bands @ ratio,  # Relative to the background noise.
        ratio.mean(axis=1, keepdims=True),  # The same for all bands together.
        to_wide_bands @ power,  # Not relative to the background noise.
    ]
    if batch.shape[1] > 1:
        component_ratio = component_power / background[:, None, :, None]
        by_component = triangular_weights(n_bands, _N_WIDE_BANDS_PER_COMPONENT) @ component_ratio
        rows.append(by_component.reshape(n_records, -1, n_frames) + 0.01)
    return np.log(np.concatenate(rows, axis=1) + np.float32(1e-6))


# Each function maps windows (records, components, samples) to a series (records, rows, length).
# The small constants that are added before a logarithm keep it finite at 0.
SERIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "samples": lambda batch: batch,
    "slope": _smoothed_slope,
    "curvature": _curvature,
    "spectrum": lambda batch: np.abs(fft.rfft(batch)),
    "level": lambda batch: np.log(np.abs(batch) + np.float32(0.3)),
    "power": _log_smoothed_power,
    "bands": _log_band_envelopes,
}
