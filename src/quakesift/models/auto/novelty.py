"""Novelty detection: recognising a record that is unlike anything in the training data.

A classifier's probabilities mean little for such a record, for example a test tone or a failed
sensor. The record is called unfamiliar, and is marked for review. The test is its distance to the
nearest training example, in standardised features.
"""

from typing import Self

import numpy as np

from quakesift.core.diagnostics import Diagnostic, Level
from quakesift.core.estimators import Step

UNFAMILIAR = Diagnostic("unfamiliar", "unlike anything in the training data", Level.REVIEW)

_MAX_EXAMPLES = 600
# The limit is this quantile of the training records' own distances, times the margin.
_LIMIT_QUANTILE = 0.99
_LIMIT_MARGIN = 1.1
# This share of the median standard deviation is added to that of every feature. Otherwise a feature
# that hardly varied in training would dominate the distance.
_SCALE_FLOOR_SHARE = 0.1


def is_unfamiliar_event(unfamiliar_share: float) -> bool:
    """Whether an event is unfamiliar, given the share (0 to 1) of its records that are."""
    return unfamiliar_share >= 0.5


class Novelty(Step):
    """A nearest-neighbour novelty detector.

    Attributes:
        mean_: The mean of each feature.
        scale_: What each feature is divided by, after the mean is subtracted.
        examples_: Standardised training records, of shape (examples, features).
        limit_: A record that is further than this from every example is unfamiliar. It is None if
            all training records were of one group, and then no record is unfamiliar.
    """

    def fit(self, features: np.ndarray, groups: np.ndarray) -> Self:
        """Store the examples, and set the limit from the distances within the training data.

        Args:
            features: Of shape (records, features). The first rows become the examples, so the
                rows should be in random order.
            groups: The group of each record, such as its event.
        """
        self.mean_ = features.mean(axis=0)
        std = features.std(axis=0)
        self.scale_ = std + _SCALE_FLOOR_SHARE * np.median(std) + np.float32(1e-6)
        self.examples_ = (features[:_MAX_EXAMPLES] - self.mean_) / self.scale_

        # A new event has no example of its own group, so those distances must not count.
        distances = self._compute_distances(features)
        distances[groups[:, None] == groups[:_MAX_EXAMPLES]] = np.inf
        nearest = distances.min(axis=1)
        nearest = nearest[np.isfinite(nearest)]
        self.limit_: float | None = None
        if len(nearest):
            self.limit_ = _LIMIT_MARGIN * float(np.quantile(nearest, _LIMIT_QUANTILE))
        return self

    def is_unfamiliar(self, features: np.ndarray) -> np.ndarray:
        """Return a mask of the rows of `features` that are too far from every example."""
        if self.limit_ is None:
            return np.zeros(len(features), bool)
        return self._compute_distances(features).min(axis=1) > self.limit_

    def _compute_distances(self, features: np.ndarray) -> np.ndarray:
        """Return Euclidean distances of shape (records, examples)."""
        # scikit-learn has this function, but importing it takes longer than classifying a file.
        rows = ((features - self.mean_) / self.scale_).astype(float)
        examples = self.examples_.astype(float)
        squared_norms = np.square(rows).sum(axis=1)[:, None] + np.square(examples).sum(axis=1)
        return np.sqrt(np.maximum(squared_norms - 2 * rows @ examples.T, 0))
