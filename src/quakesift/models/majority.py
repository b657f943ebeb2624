"""The baseline that every method must beat."""

from typing import Self

import numpy as np

from quakesift.arrays import Rows
from quakesift.steps import FitContext, Model


class Majority(Model):
    """Ignores the record and predicts the most common training class."""

    def fit(
        self,
        X: Rows,
        y: np.ndarray,
        groups: np.ndarray | None = None,
        context: FitContext | None = None,
    ) -> Self:
        self.classes_, counts = np.unique(y, return_counts=True)
        self.shares_ = counts / counts.sum()
        return self

    def predict_proba(self, X: Rows) -> np.ndarray:
        return np.tile(self.shares_, (len(X), 1))
