"""A linear support vector machine (SVM), as in the image method of Wei et al. 2020.

`LinearSVM` chooses its penalty and calibrates its probabilities by an inner cross-validation.
`HyperplaneSolver` finds the soft-margin hyperplanes for it, with scikit-learn's solvers. A record's
margin for a hyperplane is `weights @ features + offset`, which is positive on the class's side.

Min-max scaling and PCA are linear too, so the fitted SVM can absorb them into its weights. For
images, prediction then needs only one weight per pixel and hyperplane.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import FitContext, Model, Transform, is_positive
from quakesift.models.calibration import calibrate
from quakesift.models.features import flatten_records
from quakesift.models.inner_folds import assign_folds, balanced_accuracy
from quakesift.transforms.min_max import MinMax
from quakesift.transforms.pca import ContributionPCA

_N_FOLDS = 3
# The values of C to try, in units of 1 / (mean squared norm of the centred records). The earlier
# one wins a tie.
_RELATIVE_PENALTIES = (1, 10, 0.1, 100)
# LIBSVM is given the Gram matrix (the inner products of all pairs of records). For more records
# than this the matrix needs too much memory, so LIBLINEAR, which needs none, is used instead.
_MAX_LIBSVM_RECORDS = 6000
_MAX_ITERATIONS_PER_RECORD = 2000


class LinearSVM(Model):
    """A linear support vector machine, with one hyperplane per class against the rest.

    Records may have any shape. Each one is flattened, and each of its values is one feature.
    Features are not standardised. Every class has the same total weight in training.

    The probabilities are a softmax of the margins. Its scale is fitted on held-out training
    records, because with many features every record that was trained on lies outside the margin.

    Args:
        C: The penalty on the hinge loss, so a smaller value gives a wider margin. `None` chooses
            it by grouped cross-validation within the training records.
        random_state: The seed for the folds of that cross-validation. `None` means 0.

    Attributes:
        C_: The penalty that was used.
        weights_: Of shape (classes, features). With two classes there is one row, for the second.
        offsets_: One offset per row of `weights_`.
        sharpness_: The factor by which the margins are multiplied before the softmax.

    Examples:
        >>> from quakesift.models import LinearSVM
        >>> X = [[0.0], [0.1], [0.2], [1.0], [1.1], [1.2]]
        >>> y = ["noise", "noise", "noise", "event", "event", "event"]
        >>> LinearSVM().fit(X, y).predict([[0.05], [1.15]]).tolist()
        ['noise', 'event']
    """

    weights_: np.ndarray
    offsets_: np.ndarray

    def __init__(self, C: float | None = None, random_state: int | None = None) -> None:
        self.C = C
        self.random_state = random_state

    def check(self) -> None:
        if self.C is not None and not is_positive(self.C):
            raise ConfigError(f"model.C is {self.C}. Give a number above 0, or null.")

    def check_loaded(self) -> None:
        n_planes = 1 if len(self.classes_) == 2 else len(self.classes_)
        if self.weights_.ndim != 2 or not len(self.weights_) == len(self.offsets_) == n_planes:
            raise ValueError("the SVM's weights do not match its classes")
        if not self.sharpness_ > 0:
            raise ValueError("the SVM's sharpness is not above 0")

    def decision_function(self, X: Rows) -> np.ndarray:
        """Compute the signed margins of records.

        Args:
            X: Records of shape (records, ...), with as many values each as in training.

        Returns:
            Margins of shape (records, classes). With two classes the shape is (records,), and a
            positive margin means the second class.

        Raises:
            QuakesiftError: If the records have another size, or hold NaN or infinity.
        """
        margins = self._compute_margins(self._validate_input(X))
        return margins[:, 0] if len(self.classes_) == 2 else margins

    def absorb(self, transform: Transform) -> bool:
        if not isinstance(transform, MinMax | ContributionPCA):
            return False
        self.weights_, extra_offsets = transform.pull_back(self.weights_)
        self.offsets_ = self.offsets_ + extra_offsets
        return True

    def _fit(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> None:
        # The weights lie in the subspace that the records span. With more features than records,
        # a PCA that keeps all the variance gives a smaller problem with the same solution.
        pca = None
        if math.prod(X.shape[1:]) > len(X):
            pca = ContributionPCA(1.0, self.seed)
            X = pca.fit_transform(X)
        features = flatten_records(X).astype(float)
        centre = features.mean(axis=0)
        features -= centre

        solver = HyperplaneSolver(features, class_indices)
        self.C_, self.sharpness_ = self._choose_penalty_and_sharpness(solver, groups)
        planes = solver.solve(self.C_, np.arange(len(features)))
        if not planes.converged:
            self.cautions_.append(
                f"The SVM has not converged at C = {self.C_:.3g}. Lower model.C, or set it to null."
            )

        # Undo the centring and the PCA, so that the weights apply to the original features.
        self.weights_ = planes.weights
        self.offsets_ = planes.offsets - planes.weights @ centre
        if pca is not None:
            self.absorb(pca)

    def _choose_penalty_and_sharpness(
        self, solver: "HyperplaneSolver", groups: np.ndarray
    ) -> tuple[float, float]:
        """Return the C with the best cross-validated balanced accuracy, and its softmax scale."""
        features, class_indices = solver.features, solver.class_indices
        penalties = [self.C] if self.C else _scale_penalties(features)
        held_out_masks = self._make_held_out_masks(class_indices, groups)
        # The empty first part is for the case that no fold is usable.
        held_out_classes = np.concatenate(
            [class_indices[:0], *(class_indices[mask] for mask in held_out_masks)]
        )
        if len(np.unique(held_out_classes)) < 2:
            self.cautions_.append(
                "Too few separate events could be held out to calibrate the SVM. "
                "Read its probabilities as a ranking only."
            )
            return penalties[0], 1.0

        def predict_held_out(penalty: float, is_held_out: np.ndarray) -> np.ndarray:
            planes = solver.solve(penalty, np.flatnonzero(~is_held_out))
            return _expand_to_classes(features[is_held_out] @ planes.weights.T + planes.offsets)

        margins = {}
        for penalty in penalties:
            by_fold = [predict_held_out(penalty, mask) for mask in held_out_masks]
            margins[penalty] = np.concatenate(by_fold)
        best = max(margins, key=lambda C: balanced_accuracy(margins[C], held_out_classes))
        return best, calibrate(margins[best], held_out_classes).scale

    def _make_held_out_masks(
        self, class_indices: np.ndarray, groups: np.ndarray
    ) -> list[np.ndarray]:
        """Return one mask per inner fold, except for folds that contain the whole of a class."""
        folds = assign_folds(class_indices, groups, _N_FOLDS, np.random.default_rng(self.seed))
        return [
            folds == fold
            for fold in np.unique(folds)
            if len(np.unique(class_indices[folds != fold])) == len(self.classes_)
        ]

    def _probabilities(self, X: Rows) -> np.ndarray:
        return softmax(self.sharpness_ * _expand_to_classes(self._compute_margins(X)), axis=1)

    def _compute_margins(self, X: Rows) -> np.ndarray:
        """Return margins of shape (records, hyperplanes)."""
        n_planes, n_features = self.weights_.shape
        margins = np.empty((len(X), n_planes))
        for rows in batch_slices(X):
            batch = flatten_records(X[rows], n_features)
            # einsum converts 8-bit pixels to floats as it goes. `@` would copy them all first.
            margins[rows] = np.einsum("rf,pf->rp", batch, self.weights_)
        return margins + self.offsets_


class Hyperplanes(NamedTuple):
    """One hyperplane per class against the rest. With two classes, only the second has one.

    Attributes:
        weights: Of shape (hyperplanes, features).
        offsets: Of shape (hyperplanes,).
        converged: Whether the solver converged for all of them.
    """

    weights: np.ndarray
    offsets: np.ndarray
    converged: bool


class HyperplaneSolver:
    """Fits hyperplanes for any penalty and any subset of the records, reusing one Gram matrix.

    Args:
        features: Centred float64 features of shape (records, features).
        class_indices: The class of each record.
    """

    def __init__(self, features: np.ndarray, class_indices: np.ndarray) -> None:
        self.features = features
        self.class_indices = class_indices
        self._gram = features @ features.T if len(features) <= _MAX_LIBSVM_RECORDS else None

    def solve(self, penalty: float, rows: np.ndarray) -> Hyperplanes:
        """Fit to the records with the indices `rows`, giving every class the same total weight."""
        from sklearn.exceptions import ConvergenceWarning

        class_indices = self.class_indices[rows]
        class_counts = np.bincount(class_indices)
        record_weights = class_counts.mean() / class_counts[class_indices]
        positive_classes = [1] if len(class_counts) == 2 else range(len(class_counts))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            planes = [
                self._solve_binary(penalty, rows, class_indices == positive, record_weights)
                for positive in positive_classes
            ]
        weights, offsets, converged = zip(*planes, strict=True)
        return Hyperplanes(np.array(weights), np.array(offsets), all(converged))

    def _solve_binary(
        self, penalty: float, rows: np.ndarray, is_in_class: np.ndarray, record_weights: np.ndarray
    ) -> tuple[np.ndarray, float, bool]:
        """Return the weights and the offset of one hyperplane, and whether the solver converged."""
        from sklearn.svm import SVC, LinearSVC

        if self._gram is None:
            # LIBLINEAR penalises the offset like a weight. Scaling the offset's constant feature
            # to the typical norm of a record keeps that penalty small.
            rms_norm = np.linalg.norm(self.features) / len(self.features) ** 0.5 or 1.0
            svm = LinearSVC(
                C=penalty, loss="hinge", tol=0.01, intercept_scaling=rms_norm, random_state=0
            )
            svm.fit(self.features[rows], is_in_class, record_weights)
            return svm.coef_[0], svm.intercept_[0], svm.n_iter_ < svm.max_iter

        svm = SVC(C=penalty, kernel="precomputed", max_iter=_MAX_ITERATIONS_PER_RECORD * len(rows))
        svm.fit(self._gram[np.ix_(rows, rows)], is_in_class, record_weights)
        weights = svm.dual_coef_[0] @ self.features[rows[svm.support_]]
        return weights, svm.intercept_[0], svm.fit_status_ == 0


def _scale_penalties(features: np.ndarray) -> list[float]:
    """Return the values of C to try, scaled so that the units of the features do not matter."""
    mean_squared_norm = np.einsum("ij,ij->", features, features) / len(features)
    unit = 1 / mean_squared_norm if mean_squared_norm else 1
    return [float(unit * relative) for relative in _RELATIVE_PENALTIES]


def _expand_to_classes(margins: np.ndarray) -> np.ndarray:
    """Return one column per class. With two classes, the first gets the negated margin."""
    return np.hstack([-margins, margins]) if margins.shape[1] == 1 else margins
