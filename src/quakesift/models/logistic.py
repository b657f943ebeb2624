"""Logistic regression on standardised features.

`LinearModel` does the standardisation and the prediction, which `Logistic` shares with
`ridge.Ridge`. The two differ only in how they find the weights.
"""

import warnings

import numpy as np
from scipy.special import softmax

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import FitContext, Model, is_positive
from quakesift.models.features import flatten_records

# Features are clipped at this many standard deviations, so that one outlier cannot decide a record.
_MAX_Z_SCORE = 5
# A feature counts as constant unless its standard deviation exceeds this share of its mean.
_MIN_RELATIVE_STD = 1e-6


class LinearModel(Model):
    """Predicts `softmax(standardised features @ weights_ + intercepts_)`.

    Subclasses implement `_solve`.

    Attributes:
        mean_: The mean of each feature.
        gain_: The inverse of each feature's standard deviation, or 0 for a constant feature.
        weights_: Of shape (features, classes).
        intercepts_: Of shape (classes,).
    """

    def _fit(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> None:
        features = flatten_records(X)
        self.mean_ = features.mean(axis=0, dtype=float).astype(np.float32)
        std = features.std(axis=0, mean=self.mean_[None]).astype(np.float32)
        is_varying = std > _MIN_RELATIVE_STD * np.abs(self.mean_)
        self.gain_ = np.divide(1, std, out=np.zeros_like(std), where=is_varying)

        weights, intercepts = self._solve(self._standardise(features), class_indices)
        self.weights_ = weights.T.astype(np.float32)
        self.intercepts_ = intercepts.astype(float)

    def _solve(
        self, features: np.ndarray, class_indices: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights, of shape (classes, features), and one intercept per class."""
        raise NotImplementedError

    def _probabilities(self, X: Rows) -> np.ndarray:
        features = self._standardise(flatten_records(X, len(self.mean_)))
        return softmax(features @ self.weights_ + self.intercepts_, axis=1)

    def _standardise(self, features: np.ndarray) -> np.ndarray:
        z_scores = np.subtract(features, self.mean_, dtype=np.float32)
        z_scores *= self.gain_
        return z_scores.clip(-_MAX_Z_SCORE, _MAX_Z_SCORE, out=z_scores)


class Logistic(LinearModel):
    """Logistic regression with an L2 penalty.

    Records may have any shape. Each one is flattened, and each of its values is one feature.
    Features are standardised and clipped at 5 standard deviations. Every class has the same total
    weight in training, however many records it has.

    Args:
        C: The inverse of the penalty's strength, so a smaller value gives a simpler model. It is
            divided by the number of features, so that one value suits any number of them.

    Examples:
        >>> from quakesift.models import Logistic
        >>> X = [[0.0], [0.1], [0.2], [1.0], [1.1], [1.2]]
        >>> y = ["noise", "noise", "noise", "event", "event", "event"]
        >>> Logistic().fit(X, y).predict([[0.05], [1.15]]).tolist()
        ['noise', 'event']
    """

    def __init__(self, C: float = 10.0) -> None:
        self.C = C

    def check(self) -> None:
        if not is_positive(self.C):
            raise ConfigError(f"model.C must be a number above 0, not {self.C!r}.")

    def _solve(
        self, features: np.ndarray, class_indices: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import LogisticRegression
        from threadpoolctl import threadpool_limits

        solver = LogisticRegression(class_weight="balanced", tol=1e-3)
        C = self.C / features.shape[1]
        # scikit-learn 1.10 deprecates C in favour of its inverse, alpha.
        if "alpha" in solver.get_params():
            solver.set_params(alpha=1 / C)
        else:
            solver.set_params(C=C)

        # The solver alternates between NumPy's and SciPy's BLAS thread pools. The idle pool
        # busy-waits, which makes the fit seven times slower than on one thread.
        with warnings.catch_warnings(), threadpool_limits(1, "blas"):
            # Stopping before convergence is harmless: it acts as a little more regularisation.
            warnings.simplefilter("ignore", ConvergenceWarning)
            solver.fit(features, class_indices)

        # With two classes, scikit-learn keeps only the second class's row. The first gets zeros.
        n_missing_rows = len(self.classes_) - len(solver.coef_)
        weights = np.pad(solver.coef_, ((n_missing_rows, 0), (0, 0)))
        intercepts = np.pad(solver.intercept_, (n_missing_rows, 0))
        return weights, intercepts
