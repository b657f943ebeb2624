"""Extremely randomised trees (Geurts et al. 2006)."""

import numpy as np

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import FitContext, Model, is_count
from quakesift.core.project import thread_count
from quakesift.models.features import feature_rows
from quakesift.models.trees import check_trees, export_trees, mean_of_trees

# Leaves grow with the data, which keeps the model file small and the walks short.
_MOST_LEAVES = 1500


class ExtraTrees(Model):
    """Extra trees on each record's values, flattened. Classes weigh the same."""

    def __init__(self, trees: int = 200, random_state: int | None = None) -> None:
        self.trees = trees
        self.random_state = random_state

    def check(self) -> None:
        if not is_count(self.trees):
            raise ConfigError(f"model.trees must be a whole number from 1 up, not {self.trees!r}.")

    def check_loaded(self) -> None:
        check_trees(self.trees_)

    def _fit(self, X: Rows, codes: np.ndarray, groups: np.ndarray, context: FitContext) -> None:
        from sklearn.ensemble import ExtraTreesClassifier

        # Splits scan one feature at a time, so columns should be contiguous.
        features = np.asfortranarray(feature_rows(X), np.float32)
        forest = ExtraTreesClassifier(
            self.trees,
            min_samples_leaf=1 + len(features) // _MOST_LEAVES,
            class_weight="balanced",
            random_state=self.seed,
            n_jobs=thread_count(),
        ).fit(features, codes)
        self.width_ = features.shape[1]
        self.trees_ = export_trees(forest.estimators_)

    def _probabilities(self, X: Rows) -> np.ndarray:
        return mean_of_trees(self.trees_, feature_rows(X, self.width_))
