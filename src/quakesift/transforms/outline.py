"""A waveform's outline, which keeps the time at which things happen."""

import numpy as np

from quakesift.core.estimators import StatelessTransform

_COLUMNS = (256, 64, 16)


class Outline(StatelessTransform):
    """Maps (components, samples) to the log height of each column of a plot, at three widths.

    Heights are given against the usual one, and against the highest. It suits recorders with a
    fixed time before the trigger.
    """

    takes = ("waveform",)
    gives = "features"

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        heights = np.abs(batch).max(axis=1).astype(np.float32, copy=False)
        levels = []
        for columns in _COLUMNS:
            starts = np.arange(columns) * heights.shape[1] // columns
            heights = np.maximum.reduceat(heights, starts, axis=1)
            levels.append(heights)
        peak = heights.max(axis=1, keepdims=True)
        logs = np.log(np.concatenate(levels, axis=1) / np.where(peak > 0, peak, 1) + 1e-4)
        usual = np.median(logs[:, : _COLUMNS[0]], axis=1, keepdims=True)
        return np.concatenate([logs - usual, np.exp(logs[:, _COLUMNS[0] :]), usual], axis=1)
