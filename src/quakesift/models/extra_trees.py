"""Extremely randomised trees (Geurts et al. 2006).

scikit-learn grows the trees. They are then copied into plain arrays (see `trees`), and prediction
uses only those arrays.
"""

import numpy as np

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import FitContext, Model, is_count
from quakesift.core.project import thread_count
from quakesift.models.features import flatten_records
from quakesift.models.trees import check_trees, export_trees, predict_trees

# The minimum size of a leaf grows with the number of records, so that no tree has more leaves than
# this. That keeps the model file small and prediction fast.
_MAX_LEAVES = 1500


class ExtraTrees(Model):
    """Extremely randomised trees (Geurts et al. 2006): a forest with random split thresholds.

    Records may have any shape. Each one is flattened, and each of its values is one feature.
    Every class has the same total weight in training, however many records it has.

    Args:
        trees: The number of trees.
        random_state: The seed for growing the trees. `None` means 0.

    Examples:
        >>> from quakesift.models import ExtraTrees
        >>> X = [[0.0], [0.1], [0.2], [1.0], [1.1], [1.2]]
        >>> y = ["noise", "noise", "noise", "event", "event", "event"]
        >>> ExtraTrees(trees=20).fit(X, y).predict([[0.05], [1.15]]).tolist()
        ['noise', 'event']
    """

    def __init__(self, trees: int = 200, random_state: int | None = None) -> None:
        self.trees = trees
        self.random_state = random_state

    def check(self) -> None:
        if not is_count(self.trees):
            raise ConfigError(f"model.trees must be a whole number from 1 up, not {self.trees!r}.")

    def check_loaded(self) -> None:
        check_trees(self.trees_)

    def _fit(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> None:
        from sklearn.ensemble import ExtraTreesClassifier

        # A split scans one feature at a time, which is faster when columns are contiguous.
        features = np.asfortranarray(flatten_records(X), np.float32)
        forest = ExtraTreesClassifier(
            self.trees,
            min_samples_leaf=1 + len(features) // _MAX_LEAVES,
            class_weight="balanced",
            random_state=self.seed,
            n_jobs=thread_count(),
        ).fit(features, class_indices)
        self.width_ = features.shape[1]  # The number of features per record.
        self.trees_ = export_trees(forest.estimators_)

    def _probabilities(self, X: Rows) -> np.ndarray:
        return predict_trees(self.trees_, flatten_records(X, self.width_))
