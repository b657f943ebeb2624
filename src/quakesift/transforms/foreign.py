"""Anyone's scikit-learn transformer as a step of a chain."""

from math import prod
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import Transform
from quakesift.core.foreign import (
    calling_estimator,
    foreign_inputs,
    foreign_labels,
    takes_whole_records,
)


class ForeignTransform(Transform):
    """Fits a copy of `estimator`, on flattened records unless it declares 3-D input.

    Flat rows that keep their length, as a scaler's do, get the records' shape back.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def check(self) -> None:
        works = all(hasattr(self.estimator, name) for name in ("fit", "transform"))
        if not works or isinstance(self.estimator, type):
            raise ConfigError(
                f"{self.estimator!r:.80} is no transform: that is an object with `fit` and "
                "`transform`. For a plain function, use scikit-learn's FunctionTransformer."
            )

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        self.fit_transform(X, y)
        return self

    def fit_transform(self, X: Rows, y: np.ndarray | None = None) -> np.ndarray:
        """Fit, and return what the estimator makes of its training records."""
        self.check()
        with calling_estimator():
            self.estimator_ = clone(self.estimator, safe=False)
            if y is not None:
                classes, codes = np.unique(y, return_inverse=True)
                y = foreign_labels(self.estimator_, classes)[codes]
            if hasattr(self.estimator_, "fit_transform"):
                fitted = self.estimator_.fit_transform(foreign_inputs(self.estimator_, X), y)
                return self._as_array(fitted, X.shape)
            self.estimator_.fit(foreign_inputs(self.estimator_, X), y)
        return self.transform(X)

    def transform(self, X: Rows) -> np.ndarray:
        # One batch at a time: nothing says that the estimator can be shared between threads.
        return np.concatenate([self.transform_batch(X[rows]) for rows in batch_slices(X)])

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        with calling_estimator():
            output = self.estimator_.transform(foreign_inputs(self.estimator_, batch))
        return self._as_array(output, batch.shape)

    def _as_array(self, output: Any, given: tuple[int, ...]) -> np.ndarray:
        records = given[0]
        array = np.asarray(output.toarray() if hasattr(output, "toarray") else output)
        if array.shape[:1] != (records,) or array.dtype.kind not in "biuf":
            raise ConfigError(
                f"{type(self.estimator).__name__}.transform must give real numbers with a row a "
                f"record. For {records} records it gave {array.dtype} of shape {array.shape}."
            )
        # Or the next step would take the components, end to end, for one long waveform.
        if array.shape == (records, prod(given[1:])) and not takes_whole_records(self.estimator_):
            return array.reshape(given)
        return array[:, None] if array.ndim == 1 else array
