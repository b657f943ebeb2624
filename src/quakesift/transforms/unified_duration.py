"""One duration for all records, learned as in equations 1 to 4 of Wei et al. 2020.

Triggered records differ in length, and the shorter ones arrive padded with zeros. The transform
finds a typical length per class, and cuts or pads every record to the longest of these.
"""

import math
from typing import Self

import numpy as np

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError, DataError
from quakesift.core.estimators import Transform

_ROUNDING_STEP_S = 0.1
# Records are padded to the stored length, so a damaged model file could exhaust the memory.
_MAX_STORED_SAMPLES = 2**27


class UnifiedDuration(Transform):
    """Cuts or zero-pads all records to one duration, which it learns from the training records.

    A record ends at its last sample that is not 0. The typical duration of a class is the mean of
    its most common durations. The unified duration is the longest typical duration, rounded up to
    a multiple of 0.1 s (Wei et al. 2020). Below 0.1 s, it is rounded up to one significant digit.

    The input has shape (records, components, samples), and only the last axis changes.

    Args:
        coverage: The share of a class's records that its most common durations must cover, above
            0 and up to 1.
        duration_s: A duration in seconds to use instead of learning one.
        sampling_rate: The sampling rate in Hz. In a run, the trainer sets it.

    Attributes:
        duration_s_: The unified duration, in seconds.
        samples_: The same in samples, which is the length of the output.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import UnifiedDuration
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> windows[..., 630:] = 0  # The records end after 1.26 s.
        >>> step = UnifiedDuration(sampling_rate=500)
        >>> step.fit_transform(windows).shape
        (4, 3, 650)
        >>> step.duration_s_
        1.3
    """

    takes = ("waveform",)

    def __init__(
        self, coverage: float = 0.8, duration_s: float | None = None, sampling_rate: float = 1.0
    ) -> None:
        self.coverage = coverage
        self.duration_s = duration_s
        self.sampling_rate = sampling_rate

    def check(self) -> None:
        if not 0 < self.coverage <= 1:
            raise ConfigError(
                f"unified_duration.coverage is {self.coverage}. Give a share above 0, up to 1."
            )
        if self.duration_s is not None and not self.duration_s > 0:
            raise ConfigError(
                f"unified_duration.duration_s is {self.duration_s}. Give seconds above 0, or null."
            )

    def check_loaded(self) -> None:
        if not 0 < self.samples_ <= _MAX_STORED_SAMPLES:
            raise ValueError(f"the unified duration is {self.samples_} samples")

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        """Learn the duration, unless `duration_s` sets it.

        Args:
            X: Windows of shape (records, components, samples). Flat records are ignored.
            y: The label of each record. None treats all records as one class.

        Returns:
            This transform.

        Raises:
            ConfigError: If `coverage` or `duration_s` is out of range.
            DataError: If the duration must be learned and every record is flat.
        """
        self.check()
        if self.duration_s is None:
            self.duration_s_ = float(self._learn_duration_s(self._validate_input(X), y))
        else:
            self.duration_s_ = float(self.duration_s)
        self.samples_ = max(1, round(self.duration_s_ * self.sampling_rate))
        return self

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        n_missing = self.samples_ - batch.shape[-1]
        if n_missing <= 0:
            return batch[..., : self.samples_]
        return np.pad(batch, ((0, 0), (0, 0), (0, n_missing)))

    def _learn_duration_s(self, X: Rows, y: np.ndarray | None) -> float:
        lengths = np.concatenate([_lengths_without_padding(X[rows]) for rows in batch_slices(X)])
        has_data = lengths > 0
        if not has_data.any():
            raise DataError("Every training record is flat, so none has a duration.")
        labels = np.zeros(len(X)) if y is None else np.asarray(y)
        labels = labels[has_data]
        lengths = lengths[has_data]
        longest = max(
            _typical_length(lengths[labels == label], self.coverage) for label in np.unique(labels)
        )
        return _round_up(longest / self.sampling_rate)


def _lengths_without_padding(batch: np.ndarray) -> np.ndarray:
    """Count each record's samples before its trailing zeros. A flat record has length 0."""
    is_nonzero = (batch != 0).any(axis=1)
    n_trailing_zeros = is_nonzero[:, ::-1].argmax(axis=1)
    return np.where(is_nonzero.any(axis=1), is_nonzero.shape[1] - n_trailing_zeros, 0)


def _typical_length(lengths: np.ndarray, coverage: float) -> float:
    """Average the most common distinct lengths that together cover `coverage` of the records."""
    distinct, counts = np.unique(lengths, return_counts=True)
    # Equally common lengths are taken from the median outwards, which leaves out the extremes.
    distance_from_median = np.abs(distinct - np.median(lengths))
    most_common_first = np.lexsort((distance_from_median, -counts))
    n_records_to_cover = round(coverage * len(lengths), 6)  # Rounding removes float error.
    n_taken = np.searchsorted(np.cumsum(counts[most_common_first]), n_records_to_cover) + 1
    return float(distinct[most_common_first[:n_taken]].mean())


def _round_up(duration_s: float) -> float:
    """Round up to a multiple of 0.1 s, or a shorter duration to one significant digit."""
    # A record far shorter than the usual step would otherwise become mostly padding.
    first_digit_s = 10.0 ** math.floor(math.log10(duration_s))
    step_s = min(_ROUNDING_STEP_S, first_digit_s)
    # Both calls of `round` remove float error, so that an exact multiple stays as it is.
    n_steps = math.ceil(round(duration_s / step_s, 6))
    return round(n_steps * step_s, 12)
