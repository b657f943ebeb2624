"""One row of features from a record's frames."""

import numpy as np

from quakesift.core.estimators import StatelessTransform


class FrameSummary(StatelessTransform):
    """Maps (frames, features) to each feature's mean, its peak above that, and its net fall."""

    takes = ("frames",)
    gives = "features"

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        mean = batch.mean(axis=1)
        return np.concatenate([mean, batch.max(axis=1) - mean, batch[:, 0] - batch[:, -1]], axis=1)
