"""Records as plain rows, for estimators that take nothing else."""

import numpy as np

from quakesift.core.estimators import StatelessTransform


class Flatten(StatelessTransform):
    """(records, ...) becomes (records, features)."""

    gives = "features"

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        return batch.reshape(len(batch), -1)
