"""The base classes of all transforms and models, and the contract that they follow.

A step is a transform or a model. Every step is a scikit-learn estimator:

- The arguments of its constructor are its config keys. The trainer sets those in
  `TRAINER_SUPPLIED_PARAMS`.
- Everything that it learns is stored in attributes whose names end in an underscore.
- These attributes should contain only numbers, text, arrays, other steps, and lists or dicts of
  those. Its model files then depend on no other library.

To write a step, subclass `Transform`, `StatelessTransform` or `Model`. A step declares the layouts
that it accepts, so that a chain of steps can be checked before any data is read. A layout is the
meaning of the axes of one record's array, such as (components, samples) for a waveform.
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
# The axes of one record's array. An array of several records has one more axis in front.
_LAYOUT_AXES: dict[Layout, tuple[str, ...]] = {
    "waveform": ("components", "samples"),
    "spectrogram": ("channels", "frequencies", "frames"),
    "image": ("components", "height", "width"),
    "frames": ("frames", "features"),
    "features": ("features",),
}
ANY_LAYOUT = tuple(_LAYOUT_AXES)
# Constructor arguments that the trainer sets from the data and from the settings of the run.
TRAINER_SUPPLIED_PARAMS = ("sampling_rate", "components", "event_label", "random_state", "trainer")
# The batch size is fixed, so that floating-point rounding does not depend on the number of cores.
_VALUES_PER_TRANSFORM_BATCH = 2**18


class Step(BaseEstimator):
    """The base class of transforms, models, and the other objects that a model file stores.

    Attributes:
        takes: The layouts that the step accepts as input.
    """

    takes: ClassVar[tuple[Layout, ...]] = ANY_LAYOUT

    @property
    def seed(self) -> int:
        """The integer seed from `random_state`. None means 0, so that a fit is reproducible.

        If `random_state` is a NumPy `RandomState`, every access draws a new seed from it.
        """
        random_state = getattr(self, "random_state", None)
        if isinstance(random_state, np.random.RandomState):
            return int(random_state.randint(2**31))
        return int(random_state or 0)

    def check(self) -> None:
        """Validate the settings. This needs no data, and runs before any other work.

        Raises:
            ConfigError: If a setting is invalid, whatever the data.
        """

    def check_hardware(self) -> None:
        """Check that this machine can fit the step.

        This is separate from `check`, because the jobs of a sweep may run on other machines.

        Raises:
            ConfigError: If the settings need hardware that this machine lacks.
        """

    def stored_params(self) -> dict[str, Any]:
        """Return the arguments of the constructor in the form that a model file stores."""
        return self.get_params(deep=False)

    def check_loaded(self) -> None:
        """Validate the state that was read from a model file.

        Raises:
            ValueError: If the state could make prediction hang or read the wrong data.
        """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _validate_input(self, X: Any) -> Rows:
        """Convert the caller's input to an array, and check it against the layouts in `takes`.

        If the step accepts waveforms but not features, a (records, samples) array is treated as
        waveforms with one component.

        Raises:
            DataError: If the input is not numeric, or has the wrong number of axes.
        """
        X = as_rows(X)
        allowed_ndims = {1 + len(_LAYOUT_AXES[layout]) for layout in self.takes}
        if X.ndim == 2 and 2 not in allowed_ndims and "waveform" in self.takes:
            X = np.asarray(X)[:, None]
        is_numeric = X.dtype.kind in "biuf"  # Boolean, integer, unsigned or float.
        if X.ndim not in allowed_ndims or not is_numeric:
            shapes = [f"(records, {', '.join(_LAYOUT_AXES[layout])})" for layout in self.takes]
            raise DataError(
                f"{type(self).__name__} takes numbers of shape {' or '.join(shapes)}, and was "
                f"given {X.dtype} of shape {X.shape}."
            )
        return X


# `auto_wrap_output_keys=None` turns off scikit-learn's `set_output` wrapper around `transform`.
class Transform(TransformerMixin, Step, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """The base class of steps that map the array of each record to another array.

    A subclass implements `transform_batch`, and also `fit` if it learns from the data.

    Attributes:
        gives: The layout of the output. None means the same layout as the input.
    """

    gives: ClassVar[Layout | None] = None

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        """Check the settings, and learn from the training records if the transform needs to.

        Args:
            X: The training records, of shape (records, ...).
            y: One label per record. Most transforms ignore it.

        Returns:
            The transform itself.

        Raises:
            ConfigError: If a setting is invalid.
        """
        self.check()
        return self

    def transform(self, X: Rows) -> np.ndarray:
        """Transform records.

        The records are processed in batches on all cores. Apart from the result, memory use does
        not grow with the number of records.

        Args:
            X: Records of shape (records, ...). Waveforms have the shape
                (records, components, samples).

        Returns:
            An array with one row per record. The other axes depend on the transform.

        Raises:
            NotFittedError: If the transform learns from data and `fit` has not been called.
            DataError: If `X` is not numeric, or has the wrong number of axes.
            ValueError: If `X` contains no records.
        """
        check_is_fitted(self)
        X = self._validate_input(X)
        if not len(X):
            raise ValueError("There are no records to transform.")
        # The first batch determines the shape and dtype of the result.
        first_slice, *other_slices = batch_slices(X, _VALUES_PER_TRANSFORM_BATCH)
        first_output = self.transform_batch(X[first_slice])
        result = np.empty((len(X), *first_output.shape[1:]), first_output.dtype)
        result[first_slice] = first_output

        def transform_slice(rows: slice) -> None:
            result[rows] = self.transform_batch(X[rows])

        map_in_threads(transform_slice, other_slices)
        return result

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        """Transform one batch of records. `transform` may call this from several threads at once.

        Args:
            batch: A few records in memory, of shape (records, ...).

        Returns:
            An array with one row per record.
        """
        raise NotImplementedError


class StatelessTransform(Transform):
    """A transform that learns nothing. Its output can be cached and shared between folds.

    Attributes:
        version: Part of the cache key. Increase it whenever a code change alters the output.
    """

    version: ClassVar[int] = 1

    def __sklearn_is_fitted__(self) -> bool:
        return True


class Model(ClassifierMixin, Step):
    """The base class of classifiers. A subclass implements `_fit` and `_probabilities`.

    A model that trains in epochs may also set `history_`, a dict from the name of a metric to its
    value in each epoch. The report plots it.

    Attributes:
        classes_: The sorted class labels. Set by `fit`.
        cautions_: Warnings about the fit, as sentences. The output of the run repeats them.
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
        """Train the model.

        Args:
            X: The training records, of shape (records, ...).
            y: One label per record, as text or numbers.
            groups: One group id per record, such as the id of its event. If the model splits the
                records internally, for example for validation, the records of a group stay
                together. By default every record is its own group.
            context: A folder for checkpoints and a metric tracker, which `quakesift.run` supplies.
                By default no files are kept and nothing is logged.

        Returns:
            The model itself.

        Raises:
            ConfigError: If a setting is invalid.
            DataError: If `X` is not numeric or has the wrong number of axes, if `y` or `groups`
                does not have one value per record, or if there are fewer than two classes.
        """
        self.check()
        X = self._validate_input(X)
        y = np.asarray(y)
        groups = np.arange(len(X)) if groups is None else np.asarray(groups)
        if not y.shape == groups.shape == (len(X),):
            raise DataError(
                f"There are {len(X)} records, labels of shape {y.shape} and groups of shape "
                f"{groups.shape}. Give one label and one group per record."
            )
        classes, class_indices = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise DataError(
                f"The training records are all of one class, {classes.tolist()}. "
                "Add records of a second class."
            )
        self.classes_ = classes
        self.cautions_ = []
        self._fit(X, class_indices, groups, context or FitContext())
        return self

    def predict_proba(self, X: Rows) -> np.ndarray:
        """Estimate the probability of each class.

        Args:
            X: Records of shape (records, ...), with the same other axes as in training.

        Returns:
            Probabilities of shape (records, classes). The columns are in the order of `classes_`.

        Raises:
            NotFittedError: If `fit` has not been called.
            DataError: If `X` is not numeric, or has the wrong number of axes.
        """
        check_is_fitted(self, "classes_")
        return self._probabilities(self._validate_input(X))

    def predict(self, X: Rows) -> np.ndarray:
        """Predict the class of each record.

        Args:
            X: Records of shape (records, ...), with the same other axes as in training.

        Returns:
            One label per record. This is the most probable class, unless the model has its own
                decision threshold.

        Raises:
            NotFittedError: If `fit` has not been called.
            DataError: If `X` is not numeric, or has the wrong number of axes.
        """
        return self.assess(X).labels

    def assess(self, X: Rows) -> Assessment:
        """Compute probabilities, labels and reasons for review in one pass over the records.

        Args:
            X: Records of shape (records, ...), with the same other axes as in training.

        Returns:
            A named tuple of `probabilities`, as from `predict_proba`, `labels`, as from `predict`,
                and `reviews`: per record, a reason why a person should check it, or None.

        Raises:
            NotFittedError: If `fit` has not been called.
            DataError: If `X` is not numeric, or has the wrong number of axes.
        """
        probabilities = self.predict_proba(X)
        return Assessment(probabilities, self.decide(probabilities), [None] * len(probabilities))

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        """Convert probabilities to labels. By default, the most probable class is chosen.

        Args:
            probabilities: Of shape (records, classes), in the order of `classes_`.

        Returns:
            One label per record.
        """
        return self.classes_[probabilities.argmax(axis=1)]

    def absorb(self, transform: Transform) -> bool:
        """Merge the preceding transform into the weights of this model, if that is possible.

        For example, a linear model can merge a linear transform such as PCA.

        Args:
            transform: The fitted transform whose output this model was trained on.

        Returns:
            True if it was merged. The model then takes the input of the transform, and the caller
                must drop the transform.
        """
        return False

    def _fit(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> None:
        """Learn from validated input. `class_indices` holds each record's index in `classes_`."""
        raise NotImplementedError

    def _probabilities(self, X: Rows) -> np.ndarray:
        """Return probabilities of shape (records, classes) for validated input."""
        raise NotImplementedError


class Assessment(NamedTuple):
    """The full output of a model for some records.

    Attributes:
        probabilities: Of shape (records, classes), in the order of `classes_`.
        labels: Of shape (records,). Usually the most probable class, but a model may apply a
            threshold instead.
        reviews: Per record, a reason why a person should check it, or None.
    """

    probabilities: np.ndarray
    labels: np.ndarray
    reviews: Sequence[Diagnostic | None]


class Tracker:
    """Receives the learning curves and search trials of a fit.

    This base class discards them. The trainer passes a subclass that logs them to MLflow.
    """

    def log_metrics(self, metrics: Mapping[str, float], step: int = 0) -> None:
        """Log values by name. `step` is their position on the curve, such as the epoch."""

    @contextmanager
    def child(self, name: str, params: Mapping[str, Any]) -> Iterator[Tracker]:
        """Open a nested run, such as one trial of a search, and yield its tracker."""
        yield self


@dataclass(frozen=True)
class FitContext:
    """What the trainer passes to `Model.fit` in addition to the training records.

    Attributes:
        work_dir: A folder for checkpoints and other files of this fit, or None to keep no files.
        tracker: Receives learning curves and search trials.
        test_part: The test inputs and their labels. They are passed only to reproduce a paper
            whose protocol chooses the best epoch on the test set.
    """

    work_dir: Path | None = None
    tracker: Tracker = field(default_factory=Tracker)
    test_part: tuple[Rows, np.ndarray] | None = None


def is_count(value: Any) -> bool:
    """Whether a setting is an integer of at least 1. Search grids may supply NumPy integers."""
    return isinstance(value, int | np.integer) and bool(value >= 1)


def is_positive(value: Any) -> bool:
    """Whether a setting is a finite number above 0."""
    return isinstance(value, int | float | np.integer | np.floating) and bool(0 < value < np.inf)
