"""An adapter that lets any scikit-learn transformer be a step of a chain.

"Foreign" means that the transformer is not one of quakesift's: it comes from another library or
from the user's code.
"""

from math import prod
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import Transform
from quakesift.core.foreign import (
    accepts_3d_input,
    calling_estimator,
    prepare_foreign_inputs,
    prepare_foreign_labels,
)


class ForeignTransform(Transform):
    """Fits and applies a copy of a foreign transformer.

    The transformer gets one flat row per record, unless its tags declare that it takes 3-D input.
    If it returns flat rows of the same length, as a scaler does, they get their shape back.

    Args:
        estimator: An object with `fit` and `transform`. It stays unfitted.

    Attributes:
        estimator_: The fitted copy.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def check(self) -> None:
        has_methods = hasattr(self.estimator, "fit") and hasattr(self.estimator, "transform")
        if not has_methods or isinstance(self.estimator, type):
            raise ConfigError(
                f"{self.estimator!r:.80} is no transform: that is an object with `fit` and "
                "`transform`. For a plain function, use scikit-learn's FunctionTransformer."
            )

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        self.fit_transform(X, y)
        return self

    def fit_transform(self, X: Rows, y: np.ndarray | None = None) -> np.ndarray:
        """Fit a copy of the estimator, and return the transformed training records."""
        self.check()
        with calling_estimator():
            self.estimator_ = clone(self.estimator, safe=False)
            if y is not None:
                classes, class_indices = np.unique(y, return_inverse=True)
                y = prepare_foreign_labels(self.estimator_, classes)[class_indices]
            if hasattr(self.estimator_, "fit_transform"):
                output = self.estimator_.fit_transform(
                    prepare_foreign_inputs(self.estimator_, X), y
                )
                return self._convert_output(output, X.shape)
            self.estimator_.fit(prepare_foreign_inputs(self.estimator_, X), y)
        return self.transform(X)

    def transform(self, X: Rows) -> np.ndarray:
        # The batches run one after another, because the estimator may not be thread-safe.
        return np.concatenate([self.transform_batch(X[rows]) for rows in batch_slices(X)])

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        with calling_estimator():
            output = self.estimator_.transform(prepare_foreign_inputs(self.estimator_, batch))
        return self._convert_output(output, batch.shape)

    def _convert_output(self, output: Any, input_shape: tuple[int, ...]) -> np.ndarray:
        """Turn the estimator's output into a dense array with one row per record."""
        n_records = input_shape[0]
        is_sparse = hasattr(output, "toarray")
        array = np.asarray(output.toarray() if is_sparse else output)
        is_real_valued = array.dtype.kind in "biuf"
        if array.shape[:1] != (n_records,) or not is_real_valued:
            raise ConfigError(
                f"{type(self.estimator).__name__}.transform must give real numbers with one row "
                f"per record. For {n_records} records it gave {array.dtype} of shape {array.shape}."
            )

        # Without its shape, the next step would read the joined components as one long waveform.
        has_input_length = array.shape == (n_records, prod(input_shape[1:]))
        if has_input_length and not accepts_3d_input(self.estimator_):
            return array.reshape(input_shape)
        return array[:, None] if array.ndim == 1 else array
