"""Min-max scaling of each feature.

`MinMax` is the transform. `ScaledImages` is its lazy result for 8-bit training images, which would
take four times as much memory as float32.
"""

from typing import Any, Self

import numpy as np

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import DataError
from quakesift.core.estimators import Transform


class MinMax(Transform):
    """Scales each feature so that its range in the training records becomes 0 to 1.

    The input has shape (records, ...), and each position in a record, such as a pixel, is one
    feature. The output is float32 of the same shape. New records may fall outside 0 to 1. A feature
    that was constant in training becomes 0.

    Attributes:
        low_: The minimum of each feature in training, in the shape of one record.
        scale_: 1 divided by the range of each feature, or 0 for a constant feature.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import MinMax
        >>> features = np.random.default_rng(0).normal(size=(4, 50))
        >>> MinMax().fit_transform(features).shape
        (4, 50)
        >>> MinMax().fit_transform([[2.0], [4.0], [10.0]]).tolist()
        [[0.0], [0.25], [1.0]]
    """

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        """Learn the minimum and the range of each feature.

        Args:
            X: The training records, of shape (records, ...).
            y: Ignored.

        Returns:
            This transform.

        Raises:
            DataError: If a record holds NaN or infinite values.
        """
        X = self._validate_input(X)
        low = np.array(X[0])
        high = np.array(X[0])
        for rows in batch_slices(X):
            batch = X[rows]
            np.minimum(low, batch.min(axis=0), out=low)
            np.maximum(high, batch.max(axis=0), out=high)

        self.low_ = low.astype(np.float32)
        ranges = high.astype(np.float32) - self.low_
        if not np.isfinite(ranges).all():
            raise DataError("A training record holds NaN or infinite values and cannot be scaled.")
        self.scale_ = np.divide(1, ranges, out=np.zeros_like(ranges), where=ranges > 0)
        return self

    def fit_transform(self, X: Rows, y: np.ndarray | None = None) -> Any:
        """Fit, and scale the training records.

        Args:
            X: The training records, of shape (records, ...).
            y: Ignored.

        Returns:
            The scaled records. For uint8 images this is a `ScaledImages`, which scales rows when
            they are read and takes a quarter of the memory. `np.asarray` converts it.

        Raises:
            DataError: If a record holds NaN or infinite values.
        """
        X = self._validate_input(X)
        self.fit(X)
        if X.dtype == np.uint8:
            return ScaledImages(np.asarray(X), self)
        return self.transform(X)

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        scaled = np.subtract(batch, self.low_, dtype=np.float32)
        scaled *= self.scale_
        return scaled

    def pull_back(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Merge this scaling into the weights of a linear model that follows it.

        Args:
            weights: Shape (outputs, features). They apply to the scaled, flattened records.

        Returns:
            Weights (outputs, features) and offsets (outputs,) that produce the same outputs from
            the unscaled records.
        """
        input_weights = weights * self.scale_.ravel()
        offsets = -input_weights @ self.low_.ravel()
        return input_weights, offsets


class ScaledImages:
    """Images that are kept as 8-bit pixels, and are scaled to float32 only when they are read.

    It has the interface of a `DiskArray`: indexing reads some rows, and `np.asarray` reads all.

    Attributes:
        pixels: The uint8 images, of shape (records, ...).
        scaler: The fitted `MinMax` that scales them.
    """

    reads_rows = True  # This stops steps from converting the whole object to an array.
    dtype = np.dtype(np.float32)

    def __init__(self, pixels: np.ndarray, scaler: MinMax) -> None:
        self.pixels = pixels
        self.scaler = scaler
        self.shape = pixels.shape
        self.ndim = pixels.ndim

    def __len__(self) -> int:
        return len(self.pixels)

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.scaler.transform_batch(self.pixels[index])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.scaler.transform(self.pixels), dtype)
