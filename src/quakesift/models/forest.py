"""A random forest, with the settings of Kim et al. 2021 as its defaults.

scikit-learn grows the trees. They are then copied into plain arrays (see `trees`), and prediction
uses only those arrays.
"""

import numpy as np

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import FitContext, Model, is_count
from quakesift.core.project import thread_count
from quakesift.models.class_weights import ClassWeight, check_class_weight, compute_class_weights
from quakesift.models.features import flatten_records
from quakesift.models.trees import check_trees, export_trees, predict_trees


class Forest(Model):
    """A random forest (Breiman 2001), with the settings of Kim et al. 2021 as its defaults.

    Records may have any shape. Each one is flattened, and each of its values is one feature.

    Args:
        trees: The number of trees.
        max_depth: The maximum depth of a tree. `None` is no limit.
        features_per_split: How many randomly drawn features each split chooses from. `None` is
            the square root of the number of features, which is 55 for the paper's 3,003.
        random_state: The seed for growing the trees. `None` means 0.
        class_weight: The weight of each class in the trees' vote. `"balanced"` is inversely
            proportional to the class's number of records, and `None` gives every class a weight
            of 1. A mapping gives weights by label, with 1 for the labels that it omits.

    Attributes:
        features_per_split_: The number of features per split that was used.

    Examples:
        >>> from quakesift.models import Forest
        >>> X = [[0.0], [0.1], [0.2], [1.0], [1.1], [1.2]]
        >>> y = ["noise", "noise", "noise", "event", "event", "event"]
        >>> Forest(trees=20).fit(X, y).predict([[0.05], [1.15]]).tolist()
        ['noise', 'event']
    """

    def __init__(
        self,
        trees: int = 200,
        max_depth: int | None = 10,
        features_per_split: int | None = None,
        random_state: int | None = None,
        class_weight: ClassWeight = "balanced",
    ) -> None:
        self.trees = trees
        self.max_depth = max_depth
        self.features_per_split = features_per_split
        self.random_state = random_state
        self.class_weight = class_weight

    def check(self) -> None:
        check_class_weight(self.class_weight)
        for key in ("trees", "max_depth", "features_per_split"):
            value = getattr(self, key)
            if value is not None and not is_count(value):
                raise ConfigError(f"model.{key} must be 1 or more, not {value}.")

    def check_loaded(self) -> None:
        check_trees(self.trees_)

    def _fit(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> None:
        from sklearn.ensemble import RandomForestClassifier

        features = flatten_records(X)
        n_features = features.shape[1]
        self.features_per_split_ = self.features_per_split or round(n_features**0.5)
        if self.features_per_split_ > n_features:
            raise ConfigError(
                f"model.features_per_split={self.features_per_split} is more than the {n_features} "
                "values in a record. Lower it, or set it to null."
            )
        forest = RandomForestClassifier(
            self.trees,
            max_depth=self.max_depth,
            max_features=self.features_per_split_,
            random_state=self.seed,
            n_jobs=thread_count(),
        ).fit(features, class_indices)
        self.width_ = n_features
        self.trees_ = export_trees(forest.estimators_)
        # The weights multiply the votes. As sample weights for the trees, they would have no
        # effect in a leaf that holds only one class.
        self.class_weights_ = compute_class_weights(self.class_weight, self.classes_, class_indices)

    def _probabilities(self, X: Rows) -> np.ndarray:
        # Forests from older model files lack the width, and the oldest also the class weights.
        features = flatten_records(X, getattr(self, "width_", None))
        class_weights = getattr(self, "class_weights_", 1)
        votes = predict_trees(self.trees_, features) * class_weights
        return votes / votes.sum(axis=1, keepdims=True)
