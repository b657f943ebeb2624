"""Records of any shape as rows of finite numbers."""

import math

import numpy as np

from quakesift.core.arrays import Rows
from quakesift.core.errors import DataError


def feature_rows(X: Rows, expected: int | None = None) -> np.ndarray:
    """Read (records, ...) as (records, features), refusing NaN and any width but `expected`."""
    features = math.prod(X.shape[1:])
    if expected is not None and features != expected:
        raise DataError(
            f"The model was trained on {expected} values a record and was given {features}. "
            "Use the windows and transforms it was trained with."
        )
    rows = np.asarray(X).reshape(len(X), features)
    if rows.dtype.kind == "f" and not np.isfinite(rows).all():
        raise DataError("A record holds NaN or infinite values. Fill its gaps, or leave it out.")
    return rows
