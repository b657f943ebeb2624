"""The wavelet scattering transform (Mallat 2012): envelopes of envelopes, averaged over time.

Order 0 is the waveform itself. Order 1 is its envelope in each band of a wavelet filter bank.
Order 2 is the envelope of each of those envelopes in a second filter bank, and so on. A path is
one sequence of wavelets, with one wavelet per order. The result of each path is averaged over time
into a few frames.

This file checks the settings, converts them to samples and handles the amplitude scale. The
computation is in `scattering_network.py`, or in the Kymatio library if that backend is chosen.
"""

import math
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from kymatio.scattering1d.frontend.numpy_frontend import ScatteringNumPy1D

from quakesift.core.errors import ConfigError, DataError, unknown_choice_error
from quakesift.core.estimators import StatelessTransform, is_count, is_positive
from quakesift.transforms.scattering_network import (
    Filters,
    build_filters,
    min_scale,
    octave_count,
    scatter,
)

BACKENDS = ("native", "kymatio")
# The invariance scale is the support (full length) of the averaging filter. That is about four
# times the filter's scale, which Kymatio calls T.
SUPPORT_IN_SCALES = 4
_DEFAULT_INVARIANCE_SHARE = 6 / 7  # Of the window.
_MAX_KYMATIO_ORDER = 2
_MAX_PATHS = 10**6
_LOG_FLOOR = 1e-8  # As a share of a component's peak. It is about the size of float32 rounding.


class Scattering(StatelessTransform):
    """Computes wavelet scattering coefficients, which change little if a signal shifts in time.

    The coefficients of order 1 are the envelopes of the waveform in a bank of wavelet filters,
    averaged over time. Each further order filters the envelopes of the order before. A path is one
    sequence of wavelets, and has one coefficient per frame.

    The input has shape (records, components, samples). The output is float32 of shape (records,
    frames, components * paths). The paths of a component are sorted as in the Kymatio library:
    order 0 first, and then each order by its wavelet numbers.

    Args:
        invariance_s: The invariance scale: the time that a frame averages over, in seconds. None
            means 6/7 of the window.
        quality_factors: The number of wavelets per octave, for each order. The length of the list
            is the highest order.
        log: Whether to return the natural logarithm of each coefficient's magnitude.
        backend: `native`, or `kymatio`, which is slower and stops at order 2.
        sampling_rate: The sampling rate in Hz. It is needed only with `invariance_s`. In a run, the
            trainer sets it.

    Raises:
        ConfigError: On fitting or transforming, if a setting is invalid. On transforming, also if
            the settings do not suit the length of the window.
        DataError: On transforming, if a record holds NaN or infinite samples.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import Scattering
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> step = Scattering(invariance_s=1.0, quality_factors=(2, 1), sampling_rate=500)
        >>> step.fit_transform(windows).shape
        (4, 15, 126)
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
        factors = self.quality_factors
        is_nonempty_list = isinstance(factors, Sequence) and len(factors) > 0
        if not is_nonempty_list or not all(map(is_count, factors)):
            raise ConfigError(
                f"Scattering's quality_factors is {factors!r}. Give a list with one whole number "
                "of 1 or more for each order, such as [3,2,1]."
            )
        if self.invariance_s is not None and not is_positive(self.invariance_s):
            raise ConfigError(
                f"Scattering's invariance_s is {self.invariance_s!r}. Give seconds above 0, or "
                "null for 6/7 of the window."
            )
        if not isinstance(self.log, bool):
            raise ConfigError(f"Scattering's log is {self.log!r}. Give true or false.")
        if self.backend not in BACKENDS:
            raise unknown_choice_error("scattering backend", self.backend, BACKENDS)
        if self.backend == "kymatio" and len(factors) > _MAX_KYMATIO_ORDER:
            raise ConfigError(
                f"Kymatio stops at order {_MAX_KYMATIO_ORDER}, and quality_factors {list(factors)} "
                f"asks for order {len(factors)}. Give fewer factors, or use backend=native."
            )

    def scale(self, samples: int) -> int:
        """Return the scale of the averaging filter, which Kymatio calls `T`.

        Args:
            samples: The length of the windows.

        Returns:
            A quarter of the invariance scale, in samples.

        Raises:
            ConfigError: If a setting is invalid, or if the invariance scale is longer than the
                window or too short for the quality factors.
        """
        self.check()
        support = self._invariance_samples(samples)
        max_quality = int(max(self.quality_factors))
        min_support = SUPPORT_IN_SCALES * min_scale(max_quality)
        if support < min_support:
            raise ConfigError(
                f"The invariance scale covers {support} samples, and {max_quality} wavelets per "
                f"octave need {min_support}. Lengthen invariance_s or the window, or lower "
                "quality_factors."
            )
        return support // SUPPORT_IN_SCALES

    def filters(self, samples: int) -> Filters:
        """Return the filter banks, and the paths through them.

        Args:
            samples: The length of the windows.

        Returns:
            The wavelets and paths of each order, and the layout of the frames.

        Raises:
            ConfigError: As for `scale`, or if there would be more than about a million paths.
        """
        scale = self.scale(samples)
        factors = tuple(map(int, self.quality_factors))
        # Each wavelet of a path comes from a lower octave than the one before.
        n_paths = sum(
            math.comb(octave_count(scale), order) * math.prod(factors[:order])
            for order in range(len(factors) + 1)
        )
        if n_paths > _MAX_PATHS:
            raise ConfigError(
                f"quality_factors {list(factors)} would give about {n_paths:,} coefficients per "
                "frame, too many to hold. Give fewer or smaller factors."
            )
        return build_filters(samples, scale, factors)

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        n_records, _, n_samples = batch.shape
        filters = self.filters(n_samples)

        # Each trace is scattered at a peak of 1. Its amplitude is restored at the end.
        traces = batch.reshape(-1, n_samples)
        peaks = np.abs(traces).max(axis=1).astype(np.float32)
        if not np.isfinite(peaks).all():
            raise DataError("A record holds NaN or infinite samples. Fill its gaps, or drop it.")
        peaks[peaks == 0] = 1  # A dead component stays 0.
        traces = (traces / peaks[:, None]).astype(np.float32, copy=False)

        # The coefficients have shape (traces, paths, frames).
        if self.backend == "kymatio":
            factors = tuple(map(int, self.quality_factors))
            kymatio = _build_kymatio(n_samples, self.scale(n_samples), factors)
            coefficients = kymatio(traces).astype(np.float32, copy=False)
        else:
            coefficients = scatter(traces, filters)

        if self.log:
            np.abs(coefficients, out=coefficients)
            coefficients += _LOG_FLOOR * filters.gains[:, None]
            np.log(coefficients, out=coefficients)
            coefficients += np.log(peaks)[:, None, None]
        else:
            coefficients *= peaks[:, None, None]
        n_frames = coefficients.shape[-1]
        return coefficients.reshape(n_records, -1, n_frames).transpose(0, 2, 1)

    def _invariance_samples(self, n_samples: int) -> int:
        """Return the invariance scale in samples, for windows of `n_samples`."""
        if self.invariance_s is None:
            return round(n_samples * _DEFAULT_INVARIANCE_SHARE)
        if self.sampling_rate is None:
            raise ConfigError("Scattering needs sampling_rate to turn invariance_s into samples.")
        support = round(self.invariance_s * self.sampling_rate)
        if support > n_samples:
            window_s = n_samples / self.sampling_rate
            raise ConfigError(
                f"The invariance scale, {self.invariance_s:g} s, is longer than the "
                f"{window_s:g} s window. Set invariance_s to {window_s:g} or less, or to null "
                "for 6/7 of the window."
            )
        return support


@lru_cache(maxsize=2)
def _build_kymatio(n_samples: int, scale: int, factors: tuple[int, ...]) -> Any:
    with warnings.catch_warnings():
        # An average nearly as long as the window reaches its edges by design.
        warnings.filterwarnings("ignore", "Signal support is too small")
        return ScatteringNumPy1D(
            octave_count(scale), n_samples, factors, scale, max_order=len(factors)
        )
