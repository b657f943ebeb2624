"""Flattening of each record to one row, for estimators that take only a table."""

import numpy as np

from quakesift.core.estimators import StatelessTransform


class Flatten(StatelessTransform):
    """Reshapes an array of shape (records, ...) to (records, features).

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import Flatten
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> Flatten().fit_transform(windows).shape
        (4, 3000)
    """

    gives = "features"

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        return batch.reshape(len(batch), -1)
