"""Wavelet scattering: envelopes of envelopes of a waveform, averaged over time."""

import math
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from kymatio.scattering1d.frontend.numpy_frontend import ScatteringNumPy1D

from quakesift.core.errors import ConfigError, DataError, unknown_choice
from quakesift.core.estimators import StatelessTransform, is_count, is_positive
from quakesift.transforms.scattering_network import (
    Filters,
    build_filters,
    octaves,
    scatter,
    shortest_scale,
)

BACKENDS = ("native", "kymatio")
_KYMATIO_ORDERS = 2
_DEFAULT_INVARIANCE_SHARE = 6 / 7
# The invariance scale is the averaging filter's support, about four times Kymatio's T.
SUPPORT_IN_SCALES = 4
_LOG_FLOOR = 1e-8  # Of a component's peak: about the size of float32 rounding.
_MAX_PATHS = 10**6


class Scattering(StatelessTransform):
    """Maps (components, samples) to float32 (frames, components x paths).

    A component's paths run as in Kymatio: order 0, then each order sorted by wavelet number.

    Args:
        invariance_s: Seconds that a frame averages over, or None for 6/7 of the window.
        quality_factors: Wavelets an octave, one number an order.
        log: Whether to give the logarithm of each coefficient's size.
        backend: "native", or "kymatio", which is slower and stops at order 2.
        sampling_rate: Hz. Needed only with `invariance_s`.
    """

    takes = ("waveform",)
    gives = "frames"

    def __init__(
        self,
        invariance_s: float | None = None,
        quality_factors: Sequence[int] = (3, 2, 1),
        log: bool = False,
        backend: str = "native",
        sampling_rate: float | None = None,
    ) -> None:
        self.invariance_s = invariance_s
        self.quality_factors = quality_factors
        self.log = log
        self.backend = backend
        self.sampling_rate = sampling_rate

    def check(self) -> None:
        factors, seconds = self.quality_factors, self.invariance_s
        listed = isinstance(factors, Sequence) and len(factors) > 0
        if not listed or not all(map(is_count, factors)):
            raise ConfigError(
                f"Scattering's quality_factors is {factors!r}. Give a list with one whole number "
                "of 1 or more for each order, such as [3,2,1]."
            )
        if seconds is not None and not is_positive(seconds):
            raise ConfigError(
                f"Scattering's invariance_s is {seconds!r}. Give seconds above 0, or null for 6/7 "
                "of the window."
            )
        if not isinstance(self.log, bool):
            raise ConfigError(f"Scattering's log is {self.log!r}. Give true or false.")
        if self.backend not in BACKENDS:
            raise unknown_choice("scattering backend", self.backend, BACKENDS)
        if self.backend == "kymatio" and len(factors) > _KYMATIO_ORDERS:
            raise ConfigError(
                f"Kymatio stops at order {_KYMATIO_ORDERS}, and quality_factors {list(factors)} "
                f"asks for order {len(factors)}. Give fewer factors, or use backend=native."
            )

    def scale(self, samples: int) -> int:
        """Return Kymatio's `T`, in samples, for windows of `samples`."""
        self.check()
        if self.invariance_s is None:
            support = round(samples * _DEFAULT_INVARIANCE_SHARE)
        elif self.sampling_rate is None:
            raise ConfigError("Scattering needs sampling_rate to turn invariance_s into samples.")
        else:
            support = round(self.invariance_s * self.sampling_rate)
            if support > samples:
                window_s = samples / self.sampling_rate
                raise ConfigError(
                    f"The invariance scale, {self.invariance_s:g} s, is longer than the "
                    f"{window_s:g} s window. Set invariance_s to {window_s:g} or less, or to null "
                    "for 6/7 of the window."
                )
        quality = int(max(self.quality_factors))
        needed = SUPPORT_IN_SCALES * shortest_scale(quality)
        if support < needed:
            raise ConfigError(
                f"The invariance scale covers {support} samples, and {quality} wavelets an octave "
                f"need {needed}. Lengthen invariance_s or the window, or lower quality_factors."
            )
        return support // SUPPORT_IN_SCALES

    def filters(self, samples: int) -> Filters:
        """Return the filters and paths for windows of `samples`."""
        scale, factors = self.scale(samples), tuple(map(int, self.quality_factors))
        # A path takes each of its wavelets from a lower octave than the one before.
        paths = sum(
            math.comb(octaves(scale), order) * math.prod(factors[:order])
            for order in range(len(factors) + 1)
        )
        if paths > _MAX_PATHS:
            raise ConfigError(
                f"quality_factors {list(factors)} would give about {paths:,} coefficients a "
                "frame, too many to hold. Give fewer or smaller factors."
            )
        return build_filters(samples, scale, factors)

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        records, _, samples = batch.shape
        filters = self.filters(samples)
        signals = batch.reshape(-1, samples)
        peaks = np.abs(signals).max(axis=1).astype(np.float32)
        if not np.isfinite(peaks).all():
            raise DataError("A record holds NaN or infinite samples. Fill its gaps, or drop it.")
        peaks[peaks == 0] = 1  # A dead component.
        signals = (signals / peaks[:, None]).astype(np.float32, copy=False)

        if self.backend == "kymatio":
            factors = tuple(map(int, self.quality_factors))
            coefficients = _kymatio(samples, self.scale(samples), factors)(signals)
            coefficients = coefficients.astype(np.float32, copy=False)
        else:
            coefficients = scatter(signals, filters)

        if self.log:
            np.abs(coefficients, out=coefficients)
            coefficients += _LOG_FLOOR * filters.gains[:, None]
            np.log(coefficients, out=coefficients)
            coefficients += np.log(peaks)[:, None, None]
        else:
            coefficients *= peaks[:, None, None]
        return coefficients.reshape(records, -1, coefficients.shape[-1]).transpose(0, 2, 1)


@lru_cache(maxsize=2)
def _kymatio(samples: int, scale: int, factors: tuple[int, ...]) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Signal support is too small")
        return ScatteringNumPy1D(octaves(scale), samples, factors, scale, max_order=len(factors))
