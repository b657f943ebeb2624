"""Min-max scaling of each feature."""

from typing import Any, Self

import numpy as np

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import DataError
from quakesift.core.estimators import Transform


class MinMax(Transform):
    """Maps each feature's training range to 0 to 1, as float32 of the same shape.

    A feature that never varied in training becomes 0.
    """

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        X = self._records(X)
        low, high = np.array(X[0]), np.array(X[0])
        for rows in batch_slices(X):
            batch = X[rows]
            np.minimum(low, batch.min(axis=0), out=low)
            np.maximum(high, batch.max(axis=0), out=high)
        self.low_ = low.astype(np.float32)
        span = high.astype(np.float32) - self.low_
        if not np.isfinite(span).all():
            raise DataError("A training record holds NaN or infinite values and cannot be scaled.")
        self.scale_ = np.divide(1, span, out=np.zeros_like(span), where=span > 0)
        return self

    def fit_transform(self, X: Rows, y: np.ndarray | None = None) -> Any:
        """Fit and scale. 8-bit images come back as `ScaledImages`, at a quarter of the memory."""
        self.fit(X := self._records(X))
        return ScaledImages(np.asarray(X), self) if X.dtype == np.uint8 else self.transform(X)

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        scaled = np.subtract(batch, self.low_, dtype=np.float32)
        scaled *= self.scale_
        return scaled

    def pull_back(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rewrite `weights` (outputs, features) on our output as weights and offsets on input."""
        before = weights * self.scale_.ravel()
        return before, -before @ self.low_.ravel()


class ScaledImages:
    """Reads like a `DiskArray` of scaled float32 images, but holds them as the 8-bit `pixels`."""

    reads_rows = True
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
