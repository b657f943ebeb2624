"""Flattening records of any shape into the feature matrix that the classical models need."""

import math

import numpy as np

from quakesift.core.arrays import Rows
from quakesift.core.errors import DataError


def flatten_records(X: Rows, n_expected: int | None = None) -> np.ndarray:
    """Read records into memory, with one row per record.

    Args:
        X: Records of shape (records, ...), in memory or on disk.
        n_expected: The number of features that the model was trained on. None accepts any number.

    Returns:
        An array of shape (records, features), with the data type of `X`.

    Raises:
        DataError: If the number of features is not `n_expected`, or a value is NaN or infinite.
    """
    n_features = math.prod(X.shape[1:])
    if n_expected is not None and n_features != n_expected:
        raise DataError(
            f"The model was trained on {n_expected} values per record and was given {n_features}. "
            "Use the windows and transforms it was trained with."
        )
    features = np.asarray(X).reshape(len(X), n_features)
    if features.dtype.kind == "f" and not np.isfinite(features).all():
        raise DataError("A record holds NaN or infinite values. Fill its gaps, or leave it out.")
    return features
