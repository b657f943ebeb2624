"""The one contract that transforms and models keep.

A step is a scikit-learn estimator. Its constructor's arguments are its config keys, and the trainer
sets those in `FILLED_IN`. What it learns goes into attributes that end in an underscore. While
these hold only numbers, text, arrays, other steps, and lists or dicts of them, its model files
depend on no other library.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from quakesift.core.arrays import Rows, as_rows, batch_slices, map_in_threads
from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError

Layout = Literal["waveform", "spectrogram", "image", "frames", "features"]
# The axes of one record's array.
_AXES: dict[Layout, tuple[str, ...]] = {
    "waveform": ("components", "samples"),
    "spectrogram": ("channels", "frequencies", "frames"),
    "image": ("components", "height", "width"),
    "frames": ("frames", "features"),
    "features": ("features",),
}
# Batches do not depend on the number of cores, so neither does their rounding.
_TRANSFORM_VALUES = 2**18
ANY_LAYOUT = tuple(_AXES)
FILLED_IN = ("sampling_rate", "components", "event_label", "random_state", "trainer")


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


class Assessment(NamedTuple):
    """What a model makes of some records.

    Attributes:
        probabilities: (records, classes), in the order of `classes_`.
        labels: (records,). Usually the likeliest class, but a model may have a threshold.
        reviews: For each record, a reason for a person to look at it, or None.
    """

    probabilities: np.ndarray
    labels: np.ndarray
    reviews: Sequence[Diagnostic | None]


class Step(BaseEstimator):
    """Anything a model file can hold."""

    takes: ClassVar[tuple[Layout, ...]] = ANY_LAYOUT

    @property
    def seed(self) -> int:
        """`random_state`, or 0 where that is None: the same data always gives the same fit."""
        state = getattr(self, "random_state", None)
        return int(state.randint(2**31) if isinstance(state, np.random.RandomState) else state or 0)

    def check(self) -> None:
        """Raise `ConfigError` for settings that no data could make work. Runs before any work."""

    def check_hardware(self) -> None:
        """Raise `ConfigError` if this machine cannot fit it. A sweep's jobs may run on others."""

    def stored_params(self) -> dict[str, Any]:
        """Return the constructor's arguments as a model file keeps them."""
        return self.get_params(deep=False)

    def check_loaded(self) -> None:
        """Raise `ValueError` if state read from a file could make prediction hang or misread."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _records(self, X: Any) -> Rows:
        """Take a caller's records as an array. Rows of samples are waveforms of one component."""
        X = as_rows(X)
        dimensions = {1 + len(_AXES[layout]) for layout in self.takes}
        if X.ndim == 2 and 2 not in dimensions and "waveform" in self.takes:
            X = np.asarray(X)[:, None]
        if X.ndim not in dimensions or X.dtype.kind not in "biuf":
            shapes = " or ".join(f"(records, {', '.join(_AXES[each])})" for each in self.takes)
            raise DataError(
                f"{type(self).__name__} takes numbers of shape {shapes}, and was given "
                f"{X.dtype} of shape {X.shape}."
            )
        return X


class Transform(TransformerMixin, Step, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Maps each record's array to another. Subclasses write `transform_batch`, and `fit`."""

    gives: ClassVar[Layout | None] = None  # None keeps the input's layout.

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        """Learn from the training records, of shape (records, ...)."""
        self.check()
        return self

    def transform(self, X: Rows) -> np.ndarray:
        """Transform (records, ...) in batches on every core. Working memory stays flat."""
        check_is_fitted(self)
        X = self._records(X)
        if not len(X):
            raise ValueError("There are no records to transform.")
        head, *rest = batch_slices(X, _TRANSFORM_VALUES)
        first = self.transform_batch(X[head])
        result = np.empty((len(X), *first.shape[1:]), first.dtype)
        result[head] = first

        def fill(rows: slice) -> None:
            result[rows] = self.transform_batch(X[rows])

        map_in_threads(fill, rest)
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
    """A classifier. Subclasses write `_fit` and `_probabilities`.

    A model may add to `cautions_`, sentences that the run's output repeats, and set `history_`,
    lists of per-epoch values by name that the report draws.
    """

    classes_: np.ndarray
    cautions_: list[str]

    def fit(
        self,
        X: Rows,
        y: np.ndarray,
        groups: np.ndarray | None = None,
        context: FitContext | None = None,
    ) -> Self:
        """Learn labels `y` from `X` (records, ...). Inner splits keep each of `groups` whole."""
        self.check()
        X, y = self._records(X), np.asarray(y)
        groups = np.arange(len(X)) if groups is None else np.asarray(groups)
        if not y.shape == groups.shape == (len(X),):
            raise DataError(
                f"There are {len(X)} records, labels of shape {y.shape} and groups of shape "
                f"{groups.shape}. Give one of each a record."
            )
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise DataError(
                f"The training records are all of one class, {classes.tolist()}. "
                "Add records of a second class."
            )
        self.classes_, self.cautions_ = classes, []
        self._fit(X, codes, groups, context or FitContext())
        return self

    def predict_proba(self, X: Rows) -> np.ndarray:
        """Return probabilities of shape (records, classes), in the order of `classes_`."""
        check_is_fitted(self, "classes_")
        return self._probabilities(self._records(X))

    def predict(self, X: Rows) -> np.ndarray:
        """Return one label a record."""
        return self.assess(X).labels

    def assess(self, X: Rows) -> Assessment:
        """Return probabilities, labels and doubts from one pass over the records."""
        probabilities = self.predict_proba(X)
        return Assessment(probabilities, self.decide(probabilities), [None] * len(probabilities))

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        """Turn probabilities (records, classes) into labels."""
        return self.classes_[probabilities.argmax(axis=1)]

    def absorb(self, transform: Transform) -> bool:
        """Fold the fitted transform just before this model into its weights, if that can be."""
        return False

    def _fit(self, X: Rows, codes: np.ndarray, groups: np.ndarray, context: FitContext) -> None:
        """Learn from `X`. `codes` gives each record's class as its place in `classes_`."""
        raise NotImplementedError

    def _probabilities(self, X: Rows) -> np.ndarray:
        raise NotImplementedError


def is_count(value: Any) -> bool:
    """Whether a setting is a whole number from 1 up. A grid of NumPy's numbers counts."""
    return isinstance(value, int | np.integer) and bool(value >= 1)


def is_positive(value: Any) -> bool:
    """Whether a setting is a finite number above 0."""
    return isinstance(value, int | float | np.integer | np.floating) and bool(0 < value < np.inf)
