"""Logistic regression on standardised features."""

import warnings

import numpy as np
from scipy.special import softmax

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import FitContext, Model, is_positive
from quakesift.models.features import feature_rows

# Deviations beyond this are clipped, so that one wild feature cannot decide a record.
_REACH = 5


class LinearModel(Model):
    """A softmax of weighted, standardised features. Subclasses write `_solve`."""

    def _fit(self, X: Rows, codes: np.ndarray, groups: np.ndarray, context: FitContext) -> None:
        features = feature_rows(X)
        self.mean_ = features.mean(axis=0, dtype=float).astype(np.float32)
        spread = features.std(axis=0, mean=self.mean_[None]).astype(np.float32)
        varies = spread > 1e-6 * np.abs(self.mean_)
        self.gain_ = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        weights, intercepts = self._solve(self._standardised(features), codes)
        self.weights_, self.intercepts_ = weights.T.astype(np.float32), intercepts.astype(float)

    def _solve(self, features: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights (classes, features) and an intercept for each class."""
        raise NotImplementedError

    def _probabilities(self, X: Rows) -> np.ndarray:
        features = self._standardised(feature_rows(X, len(self.mean_)))
        return softmax(features @ self.weights_ + self.intercepts_, axis=1)

    def _standardised(self, features: np.ndarray) -> np.ndarray:
        scaled = np.subtract(features, self.mean_, dtype=np.float32)
        scaled *= self.gain_
        return scaled.clip(-_REACH, _REACH, out=scaled)


class Logistic(LinearModel):
    """Logistic regression on each record's values, flattened. Classes weigh the same.

    Args:
        C: The inverse of the penalty on the weights. It is divided by the number of features, so
            one value suits any number of them.
    """

    def __init__(self, C: float = 10.0) -> None:
        self.C = C

    def check(self) -> None:
        if not is_positive(self.C):
            raise ConfigError(f"model.C must be a number above 0, not {self.C!r}.")

    def _solve(self, features: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import LogisticRegression
        from threadpoolctl import threadpool_limits

        solver = LogisticRegression(class_weight="balanced", tol=1e-3)
        C = self.C / features.shape[1]
        # scikit-learn 1.10 deprecates C for its inverse.
        solver.set_params(**{"alpha": 1 / C} if "alpha" in solver.get_params() else {"C": C})
        # NumPy's and SciPy's threads take turns here and spin meanwhile: seven times slower.
        with warnings.catch_warnings(), threadpool_limits(1, "blas"):
            # Stopping early only adds to the penalty.
            warnings.simplefilter("ignore", ConvergenceWarning)
            solver.fit(features, codes)
        # With two classes scikit-learn keeps one row, the second class's against the first.
        missing = len(self.classes_) - len(solver.coef_)
        weights = np.pad(solver.coef_, ((missing, 0), (0, 0)))
        return weights, np.pad(solver.intercept_, (missing, 0))
