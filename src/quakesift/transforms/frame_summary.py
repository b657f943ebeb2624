"""A summary over time that turns the frames (time steps) of a record into one row of features."""

import numpy as np

from quakesift.core.estimators import StatelessTransform


class FrameSummary(StatelessTransform):
    """Summarises each feature over time by three numbers.

    The input has shape (records, frames, features), as the output of `Scattering` does. The output
    has shape (records, 3 * features), in three blocks:

    1. the mean of each feature;
    2. its maximum minus its mean;
    3. its value in the first frame minus its value in the last frame.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import FrameSummary
        >>> frames = np.random.default_rng(0).normal(size=(4, 8, 50))
        >>> FrameSummary().fit_transform(frames).shape
        (4, 150)
    """

    takes = ("frames",)
    gives = "features"

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        mean = batch.mean(axis=1)
        peak_above_mean = batch.max(axis=1) - mean
        first_minus_last = batch[:, 0] - batch[:, -1]
        return np.concatenate([mean, peak_above_mean, first_minus_last], axis=1)
