"""The baseline that every method must beat."""

import numpy as np

from quakesift.core.arrays import Rows
from quakesift.core.estimators import FitContext, Model


class Majority(Model):
    """Ignores the record and predicts the most common training class."""

    def _fit(self, X: Rows, codes: np.ndarray, groups: np.ndarray, context: FitContext) -> None:
        self.shares_ = np.bincount(codes) / len(codes)

    def _probabilities(self, X: Rows) -> np.ndarray:
        return np.tile(self.shares_, (len(X), 1))
