"""Kim et al. 2021's random forest."""

import numpy as np

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import FitContext, Model, is_count
from quakesift.core.project import thread_count
from quakesift.models.class_weights import ClassWeight, check_class_weight, class_weights
from quakesift.models.features import feature_rows
from quakesift.models.trees import check_trees, export_trees, mean_of_trees


class Forest(Model):
    """A random forest on each record's values, flattened.

    `features_per_split` left None is the square root of their number: 55 of Kim's 3,003.
    `class_weight` is None, `balanced`, or weights by label.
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
            if (value := getattr(self, key)) is not None and not is_count(value):
                raise ConfigError(f"model.{key} must be 1 or more, not {value}.")

    def _fit(self, X: Rows, codes: np.ndarray, groups: np.ndarray, context: FitContext) -> None:
        from sklearn.ensemble import RandomForestClassifier

        features = feature_rows(X)
        width = features.shape[1]
        self.features_per_split_ = self.features_per_split or round(width**0.5)
        if self.features_per_split_ > width:
            raise ConfigError(
                f"model.features_per_split={self.features_per_split} is more than the {width} "
                "values in a record. Lower it, or set it to null."
            )
        forest = RandomForestClassifier(
            self.trees,
            max_depth=self.max_depth,
            max_features=self.features_per_split_,
            random_state=self.seed,
            n_jobs=thread_count(),
        ).fit(features, codes)
        self.trees_ = export_trees(forest.estimators_)
        # These weigh the votes. Given to the trees, they would be lost in leaves of one class.
        self.class_weights_ = class_weights(self.class_weight, self.classes_, codes)

    def _probabilities(self, X: Rows) -> np.ndarray:
        # Forests from the first release have no weights.
        votes = mean_of_trees(self.trees_, feature_rows(X)) * getattr(self, "class_weights_", 1)
        return votes / votes.sum(axis=1, keepdims=True)

    def check_loaded(self) -> None:
        check_trees(self.trees_)
