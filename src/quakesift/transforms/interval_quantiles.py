"""Quantiles over halves, quarters and so on of a series, after QUANT (Dempster et al. 2024)."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from quakesift.core.errors import ConfigError, unknown_choice
from quakesift.core.estimators import StatelessTransform, is_count
from quakesift.transforms.bands import band_power, cosine_spectrum, over_background, pooling

_VALUES_A_QUANTILE = 4
# Of a stretch several times as long, so many values and its two extremes are sorted.
_ENOUGH_VALUES = 1024


def _smoothed_power(batch: np.ndarray) -> np.ndarray:
    width = max(3, batch.shape[-1] // 128)
    power = uniform_filter1d(np.square(batch), width)[..., :: max(1, width // 4)]
    return np.log(np.maximum(power, 0) + np.float32(1e-3))


def _band_levels(batch: np.ndarray) -> np.ndarray:
    """Log power over time in groups of bands: over their background, as it is, and by component."""
    by_component = band_power(cosine_spectrum(batch))
    power = by_component.sum(axis=1)
    ratio, background = over_background(power, batch)
    groups = pooling(power.shape[1], 8)
    rows = np.concatenate([groups @ ratio, ratio.mean(axis=1, keepdims=True), groups @ power], 1)
    if batch.shape[1] > 1:
        shares = pooling(power.shape[1], 4) @ (by_component / background[:, None, :, None])
        rows = np.concatenate([rows, shares.reshape(len(batch), -1, power.shape[-1]) + 0.01], 1)
    return np.log(rows + np.float32(1e-6))


SERIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "samples": lambda batch: batch,
    "slope": lambda batch: uniform_filter1d(np.diff(batch, prepend=batch[..., :1]), 5),
    "curvature": lambda batch: np.diff(batch, 2, prepend=batch[..., :1], append=batch[..., -1:]),
    "spectrum": lambda batch: np.abs(fft.rfft(batch)),
    "level": lambda batch: np.log(np.abs(batch) + np.float32(0.3)),
    "power": _smoothed_power,
    "bands": _band_levels,
}


class IntervalQuantiles(StatelessTransform):
    """Maps (components, samples) to how each of `series` is distributed in each stretch of it.

    Args:
        series: Any of `samples`, `slope`, `curvature` and `spectrum`, as in QUANT; `level` and
            `power`, which are logarithms that suit `whiten`'s output; and `bands`, the envelopes.
        depth: How many times over the series is cut: whole, in halves, in quarters and so on.
            Stretches also straddle each cut.
        quantiles: The most to take from a stretch, from its least value to its greatest.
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
                raise unknown_choice("series", name, SERIES)
        for key in ("depth", "quantiles"):
            if not is_count(value := getattr(self, key)):
                raise ConfigError(f"{key} must be a whole number from 1 up, not {value!r}.")

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        self.check()
        batch = batch.astype(np.float32, copy=False)
        features = []
        for name in self.series:
            values = SERIES[name](batch)
            for level in range(min(self.depth, values.shape[-1].bit_length())):
                features.append(self._quantiles(_stretches(values, 2**level)))
        return np.concatenate(features, axis=1, dtype=np.float32)

    def _quantiles(self, stretches: np.ndarray) -> np.ndarray:
        ordered = np.sort(stretches[..., :: max(1, stretches.shape[-1] // _ENOUGH_VALUES)])
        if (width := ordered.shape[-1]) < stretches.shape[-1]:
            ordered[..., 0], ordered[..., -1] = stretches.min(axis=-1), stretches.max(axis=-1)
        count = min(self.quantiles, 1 + (width - 1) // _VALUES_A_QUANTILE)
        places = np.linspace(0, width - 1, count).round().astype(int) if count > 1 else [width // 2]
        found = ordered[..., places]
        # Every other one is taken from the mean, so that spread shows apart from level.
        found[..., 1::2] -= stretches.mean(axis=-1, keepdims=True)
        return found.reshape(len(found), -1)


def _stretches(values: np.ndarray, count: int) -> np.ndarray:
    """Copy (records, rows, length) as (records, rows, stretches, length // count)."""
    length = values.shape[-1]
    width = length // count
    starts = np.linspace(0, length - width, 2 * count - 1 if width > 1 else count).astype(int)
    return np.lib.stride_tricks.sliding_window_view(values, width, axis=-1)[:, :, starts]
