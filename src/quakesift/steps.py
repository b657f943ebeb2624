"""The one contract that transforms and models keep.

A step is a scikit-learn estimator. Its constructor's arguments are its config keys, and those
named `sampling_rate`, `components`, `event_label`, `random_state` or `trainer` are filled in by
the trainer. What it learns goes into attributes that end in an underscore and hold only numbers,
text, arrays, other steps, and lists or dicts of these: that is all a model file stores.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin

from quakesift.arrays import Rows, batch_slices

# The shape of one record's array:
#   waveform     (components, samples)
#   spectrogram  (channels, frequencies, frames)
#   image        (components, height, width)
#   frames       (frames, features)
#   features     (features,)
Layout = Literal["waveform", "spectrogram", "image", "frames", "features"]
ANY_LAYOUT: tuple[Layout, ...] = get_args(Layout)


class Tracker:
    """Takes the curves and trials of a fit. This one drops them; the trainer's logs to MLflow."""

    def log_metrics(self, metrics: Mapping[str, float], step: int = 0) -> None:
        """Record values, at an epoch or other step."""

    @contextmanager
    def child(self, name: str, params: Mapping[str, Any]) -> Iterator[Tracker]:
        """Open a nested run, such as one trial of a search."""
        yield self


@dataclass(frozen=True)
class FitContext:
    """What the trainer offers a model beyond the records.

    Attributes:
        work_dir: A folder for checkpoints and other files of this fit, or None to keep none.
        tracker: Where curves and trials go.
        test_part: The test inputs and labels. Given only under a paper's own protocol, which
            chooses the best epoch on them.
    """

    work_dir: Path | None = None
    tracker: Tracker = field(default_factory=Tracker)
    test_part: tuple[Rows, np.ndarray] | None = None


class Step(BaseEstimator):
    """Anything a model file can hold."""

    takes: ClassVar[tuple[Layout, ...]] = ANY_LAYOUT

    def check(self) -> None:
        """Raise `ConfigError` for settings that no data could make work. Runs before any work."""

    def check_loaded(self) -> None:
        """Raise `ValueError` if state read from a file could make prediction hang or misread."""


class Transform(TransformerMixin, Step, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Maps each record's array to another. Subclasses write `transform_batch`, and `fit`."""

    gives: ClassVar[Layout | None] = None  # None keeps the input's layout.

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        """Learn from the training records, of shape (records, ...)."""
        return self

    def transform(self, X: Rows) -> np.ndarray:
        """Transform (records, ...) in batches, so that working memory stays flat."""
        result: np.ndarray | None = None
        for rows in batch_slices(X):
            batch = self.transform_batch(X[rows])
            if result is None:
                result = np.empty((len(X), *batch.shape[1:]), batch.dtype)
            result[rows] = batch
        if result is None:
            raise ValueError("There are no records to transform.")
        return result

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        """Transform a few records held in memory."""
        raise NotImplementedError


class StatelessTransform(Transform):
    """A transform that learns nothing, so its output may be cached and shared between folds."""

    version: ClassVar[int] = 1  # Part of the cache key: raise it when the output changes.

    def __sklearn_is_fitted__(self) -> bool:
        return True


class Model(ClassifierMixin, Step):
    """A classifier. Subclasses write `fit`, which sets the sorted `classes_`, and `predict_proba`.

    A model may also set `cautions_`, sentences that the run's output repeats, and `history_`,
    lists of per-epoch values by name that the report draws.
    """

    classes_: np.ndarray

    def fit(
        self,
        X: Rows,
        y: np.ndarray,
        groups: np.ndarray | None = None,
        context: FitContext | None = None,
    ) -> Self:
        """Learn labels `y` from `X` (records, ...). Inner splits keep each of `groups` whole."""
        raise NotImplementedError

    def predict_proba(self, X: Rows) -> np.ndarray:
        """Return probabilities of shape (records, classes), in the order of `classes_`."""
        raise NotImplementedError

    def assess(self, X: Rows) -> tuple[np.ndarray, list[str]]:
        """Return `predict_proba(X)` and, for each record, a reason to review it or ""."""
        return self.predict_proba(X), [""] * len(X)

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        """Turn probabilities (records, classes) into labels."""
        return self.classes_[probabilities.argmax(axis=1)]

    def predict(self, X: Rows) -> np.ndarray:
        """Return one label a record."""
        return self.decide(self.predict_proba(X))

    def absorb(self, transform: Transform) -> bool:
        """Fold the fitted transform just before this model into its weights, if that can be."""
        return False
