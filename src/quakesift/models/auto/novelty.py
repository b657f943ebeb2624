"""Telling when a record looks unlike anything in the training data."""

from typing import Self

import numpy as np

from quakesift.core.diagnostics import Diagnostic, Level
from quakesift.core.estimators import Step

UNFAMILIAR = Diagnostic("unfamiliar", "unlike anything in the training data", Level.REVIEW)
_MOST_EXAMPLES = 600
_MARGIN = 1.1


def is_unfamiliar_event(unfamiliar_share: float) -> bool:
    """Whether an event is unfamiliar, given the share of its sensors' records that are."""
    return unfamiliar_share >= 0.5


class Novelty(Step):
    """Compares a record's distance from its nearest training example with the usual distance."""

    def fit(self, features: np.ndarray, groups: np.ndarray) -> Self:
        """Learn from `features` (records, features), whose first rows become the examples.

        The usual distance is to an example of another of `groups`, as a new event's would be.
        """
        self.mean_ = features.mean(axis=0)
        spread = features.std(axis=0)
        # A feature that hardly varied in training must not decide alone.
        self.scale_ = spread + 0.1 * np.median(spread) + np.float32(1e-6)
        self.examples_ = (features[:_MOST_EXAMPLES] - self.mean_) / self.scale_
        distances = self._distances(features)
        distances[groups[:, None] == groups[:_MOST_EXAMPLES]] = np.inf
        nearest = distances.min(axis=1)
        nearest = nearest[np.isfinite(nearest)]
        self.limit_ = _MARGIN * float(np.quantile(nearest, 0.99)) if len(nearest) else None
        return self

    def unfamiliar(self, features: np.ndarray) -> np.ndarray:
        """Return, for each row of `features`, whether it lies beyond the limit."""
        if self.limit_ is None:
            return np.zeros(len(features), bool)
        return self._distances(features).min(axis=1) > self.limit_

    def _distances(self, features: np.ndarray) -> np.ndarray:
        # Written out, since importing scikit-learn's takes longer than classifying a file.
        rows = ((features - self.mean_) / self.scale_).astype(float)
        examples = self.examples_.astype(float)
        lengths = np.square(rows).sum(axis=1)[:, None] + np.square(examples).sum(axis=1)
        return np.sqrt(np.maximum(lengths - 2 * rows @ examples.T, 0))
