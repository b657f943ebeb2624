"""One duration for all records: equations 1 to 4 of Wei et al. 2020."""

import math
from typing import Self

import numpy as np

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError, DataError
from quakesift.core.estimators import Transform

_ROUNDING_S = 0.1
_MOST_SAMPLES = 2**27


class UnifiedDuration(Transform):
    """Cuts or zero-pads (records, components, samples) to a duration learned in training.

    Each class's typical duration is the mean of its commonest ones. The longest of these, rounded
    up to 0.1 s, is `duration_s_`. A record ends at its last sample that is not zero.

    Args:
        coverage: The share of a class's records that its commonest durations must cover.
        duration_s: Use this duration and learn none.
        sampling_rate: Hz.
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
        if not 0 < self.samples_ <= _MOST_SAMPLES:
            raise ValueError(f"the unified duration is {self.samples_} samples")

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        self.check()
        self.duration_s_ = float(self.duration_s or self._learn_duration(self._records(X), y))
        self.samples_ = max(1, round(self.duration_s_ * self.sampling_rate))
        return self

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        missing = self.samples_ - batch.shape[-1]
        if missing <= 0:
            return batch[..., : self.samples_]
        return np.pad(batch, ((0, 0), (0, 0), (0, missing)))

    def _learn_duration(self, X: Rows, y: np.ndarray | None) -> float:
        lengths = np.concatenate([_lengths(X[rows]) for rows in batch_slices(X)])
        if not lengths.any():
            raise DataError("Every training record is flat, so none has a duration.")
        labels = (np.zeros(len(X)) if y is None else np.asarray(y))[lengths > 0]
        lengths = lengths[lengths > 0]
        longest = max(
            _typical(lengths[labels == label], self.coverage) for label in np.unique(labels)
        )
        return _round_up(longest / self.sampling_rate)


def _lengths(batch: np.ndarray) -> np.ndarray:
    """Count each record's samples before its padding."""
    live = (batch != 0).any(axis=1)
    return np.where(live.any(axis=1), live.shape[1] - live[:, ::-1].argmax(axis=1), 0)


def _typical(lengths: np.ndarray, coverage: float) -> float:
    """Average the commonest distinct lengths that together cover `coverage` of the records."""
    distinct, counts = np.unique(lengths, return_counts=True)
    # Equally common lengths are taken from the median outwards, which leaves out the extremes.
    order = np.lexsort((np.abs(distinct - np.median(lengths)), -counts))
    last = np.searchsorted(np.cumsum(counts[order]), round(coverage * len(lengths), 6))
    return float(distinct[order[: last + 1]].mean())


def _round_up(seconds: float) -> float:
    # Records far shorter than the step would drown in padding, so they round at their first digit.
    step = min(_ROUNDING_S, 10.0 ** math.floor(math.log10(seconds)))
    return round(math.ceil(round(seconds / step, 6)) * step, 12)
