"""The majority-class baseline, which every method must beat."""

import numpy as np

from quakesift.core.arrays import Rows
from quakesift.core.estimators import FitContext, Model


class Majority(Model):
    """A baseline that ignores the record and predicts the most common training class.

    Its probabilities are the shares of the classes among the training records. It has no settings.

    Attributes:
        shares_: Those shares, of shape (classes,).

    Examples:
        >>> from quakesift.models import Majority
        >>> model = Majority().fit([[1], [2], [3], [4]], ["event", "noise", "noise", "noise"])
        >>> model.predict_proba([[1]])
        array([[0.25, 0.75]])
    """

    def _fit(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> None:
        self.shares_ = np.bincount(class_indices) / len(class_indices)

    def _probabilities(self, X: Rows) -> np.ndarray:
        return np.tile(self.shares_, (len(X), 1))
