"""A linear SVM that folds the scaling and PCA before it into one weight a pixel.

The soft-margin planes of a linear SVM, from scikit-learn's solvers.
"""

import math
import warnings

import numpy as np
from scipy.special import softmax

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import FitContext, Model, Transform, is_positive
from quakesift.models.calibration import calibrate
from quakesift.models.features import feature_rows
from quakesift.models.inner_folds import assign_folds, balanced_accuracy
from quakesift.transforms.min_max import MinMax
from quakesift.transforms.pca import ContributionPCA

# Above this many records their inner products outgrow memory, and LIBLINEAR needs none.
_LIBSVM_UP_TO = 6000
_STEPS_A_RECORD = 2000


class LinearDecision:
    """Solves for any penalty and any part of centred `rows` (records, features), float64."""

    def __init__(self, rows: np.ndarray, codes: np.ndarray) -> None:
        self.rows, self.codes = rows, codes
        self._products = rows @ rows.T if len(rows) <= _LIBSVM_UP_TO else None

    def solve(self, penalty: float, part: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """Give weights (planes, features), offsets, and whether all converged.

        There is a plane a class against the rest, or one for the second of two classes. Classes
        weigh the same.
        """
        from sklearn.exceptions import ConvergenceWarning

        codes = self.codes[part]
        counts = np.bincount(codes)
        sides = [codes == code for code in ([1] if len(counts) == 2 else range(len(counts)))]
        costs = counts.mean() / counts[codes]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            planes = [self._plane(penalty, part, side, costs) for side in sides]
        weights, offsets, converged = zip(*planes, strict=True)
        return np.array(weights), np.array(offsets), all(converged)

    def _plane(
        self, penalty: float, part: np.ndarray, side: np.ndarray, costs: np.ndarray
    ) -> tuple[np.ndarray, float, bool]:
        from sklearn.svm import SVC, LinearSVC

        if self._products is None:
            # It penalises the offset too, unless that is on the scale of the rows.
            length = np.linalg.norm(self.rows) / len(self.rows) ** 0.5 or 1.0
            svm = LinearSVC(C=penalty, loss="hinge", intercept_scaling=length, random_state=0)
            svm.set_params(tol=0.01).fit(self.rows[part], side, costs)
            return svm.coef_[0], svm.intercept_[0], svm.n_iter_ < svm.max_iter
        svm = SVC(C=penalty, kernel="precomputed", max_iter=_STEPS_A_RECORD * len(part))
        svm.fit(self._products[np.ix_(part, part)], side, costs)
        weights = svm.dual_coef_[0] @ self.rows[part[svm.support_]]
        return weights, svm.intercept_[0], svm.fit_status_ == 0


_FOLDS = 3
# Times the inverse of the records' mean squared length. Of those that tie, the first is taken.
_PENALTIES = (1, 10, 0.1, 100)


class LinearSVM(Model):
    """One hyperplane a class against the rest, over records of any shape. Classes weigh the same.

    Probabilities are a softmax of the margins. Its sharpness is fitted on held-out training
    records, because with many features every training record lies outside the margin.

    Args:
        C: The penalty on the hinge loss. None chooses it by grouped cross-validation within the
            training records.
        random_state: Seeds the choice of held-out records.

    Attributes:
        C_: The penalty that was used.
        weights_: (classes, features), or one row, for the second class, where there are two.
    """

    def __init__(self, C: float | None = None, random_state: int | None = None) -> None:
        self.C = C
        self.random_state = random_state

    def check(self) -> None:
        if self.C is not None and not is_positive(self.C):
            raise ConfigError(f"model.C is {self.C}. Give a number above 0, or null.")

    def check_loaded(self) -> None:
        planes = 1 if len(self.classes_) == 2 else len(self.classes_)
        if self.weights_.ndim != 2 or not len(self.weights_) == len(self.offsets_) == planes:
            raise ValueError("the SVM's weights do not match its classes")
        if not self.sharpness_ > 0:
            raise ValueError("the SVM's sharpness is not above 0")

    def _fit(self, X: Rows, codes: np.ndarray, groups: np.ndarray, context: FitContext) -> None:
        # The solution lies in the records' span, which is smaller when features outnumber them.
        span = None
        if math.prod(X.shape[1:]) > len(X):
            span = ContributionPCA(1.0, self.seed)
            X = span.fit_transform(X)
        rows = feature_rows(X).astype(float)
        centre = rows.mean(axis=0)
        rows -= centre
        planes = LinearDecision(rows, codes)
        self.C_, self.sharpness_ = self._cross_validate(planes, groups)
        self.weights_, offsets, converged = planes.solve(self.C_, np.arange(len(rows)))
        self.offsets_ = offsets - self.weights_ @ centre
        if not converged:
            self.cautions_.append(
                f"The SVM has not converged at C = {self.C_:.3g}. Lower model.C, or set it to null."
            )
        if span is not None:
            self.absorb(span)

    def absorb(self, transform: Transform) -> bool:
        if not isinstance(transform, MinMax | ContributionPCA):
            return False
        self.weights_, offsets = transform.pull_back(self.weights_)
        self.offsets_ = self.offsets_ + offsets
        return True

    def decision_function(self, X: Rows) -> np.ndarray:
        """Return signed margins: (records, classes), or (records,) for the second of two."""
        margins = self._margins(self._records(X))
        return margins[:, 0] if len(self.classes_) == 2 else margins

    def _margins(self, X: Rows) -> np.ndarray:
        features = self.weights_.shape[1]
        margins = np.empty((len(X), len(self.weights_)))
        for rows in batch_slices(X):
            # einsum converts 8-bit pixels as it goes, where `@` would copy them all first.
            batch = feature_rows(X[rows], features)
            margins[rows] = np.einsum("rf,pf->rp", batch, self.weights_)
        return margins + self.offsets_

    def _probabilities(self, X: Rows) -> np.ndarray:
        return softmax(self.sharpness_ * _by_class(self._margins(X)), axis=1)

    def _cross_validate(self, planes: LinearDecision, groups: np.ndarray) -> tuple[float, float]:
        """Return the penalty that does best on held-out groups, and the sharpness that suits it."""
        rows, codes = planes.rows, planes.codes
        unit = 1 / (np.einsum("ij,ij->", rows, rows) / len(rows) or 1)
        penalties = [self.C] if self.C else [float(unit * each) for each in _PENALTIES]
        fold_of = assign_folds(codes, groups, _FOLDS, np.random.default_rng(self.seed))
        folds = [
            fold_of == fold
            for fold in np.unique(fold_of)
            if len(np.unique(codes[fold_of != fold])) == len(self.classes_)
        ]
        truth = np.concatenate([codes[:0], *(codes[held_out] for held_out in folds)])
        if len(np.unique(truth)) < 2:
            self.cautions_.append(
                "Too few separate events could be held out to calibrate the SVM. "
                "Read its probabilities as a ranking only."
            )
            return penalties[0], 1.0

        def margins(penalty: float, held_out: np.ndarray) -> np.ndarray:
            weights, offsets, _ = planes.solve(penalty, np.flatnonzero(~held_out))
            return _by_class(rows[held_out] @ weights.T + offsets)

        tried = {C: np.concatenate([margins(C, fold) for fold in folds]) for C in penalties}
        best = max(tried, key=lambda C: balanced_accuracy(tried[C], truth))
        return best, calibrate(tried[best], truth).scale


def _by_class(margins: np.ndarray) -> np.ndarray:
    return np.hstack([-margins, margins]) if margins.shape[1] == 1 else margins
