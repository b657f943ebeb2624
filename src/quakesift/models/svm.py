"""A kernel support vector machine (SVM) that classifies frames and takes a majority vote.

A frame is one time step of a feature series, such as the scattering coefficients of Fan et al.
2022. In training, each frame is one row with the label of its record.

The SVM is one-vs-one: it has one decision function per pair of classes, whose value is called the
margin. Pairs are always in the order of `itertools.combinations`: (0, 1), (0, 2), (1, 2). A frame
votes for the class that wins the most pairs, and a record gets the class with the most votes.

scikit-learn solves the training problem. The support vectors are kept as plain arrays, and
prediction uses only those.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError, DataError, unknown_choice_error
from quakesift.core.estimators import FitContext, Model, is_count, is_positive
from quakesift.models.calibration import calibrate
from quakesift.models.inner_folds import assign_folds

KERNELS = ("quadratic", "rbf", "linear")
_N_CALIBRATION_FOLDS = 3
# About this many kernel values are held in memory at once during prediction.
_KERNEL_VALUES_PER_BATCH = 2**22
# A feature counts as constant unless its standard deviation exceeds this share of its mean.
_MIN_RELATIVE_STD = 1e-7
# How far the score of the class that won the vote is lifted above a higher score of another class.
_WINNER_LEAD = 1e-3


class _DualSolution(NamedTuple):
    """A solved SVM. Its margins are `kernel(frames, support vectors) @ weights + intercepts`.

    Attributes:
        support_rows: The indices of the training rows that are support vectors.
        weights: Of shape (support vectors, pairs of classes).
        intercepts: Of shape (pairs of classes,).
    """

    support_rows: np.ndarray
    weights: np.ndarray
    intercepts: np.ndarray


class SVM(Model):
    """A one-vs-one kernel support vector machine, with a majority vote over a record's frames.

    The input has shape (records, frames, features), where a frame is one time step of a feature
    series. An input of shape (records, features) counts as one frame per record. Features are
    standardised, and every class has the same total weight in training.

    A record gets the label that most of its frames get. Its probabilities are a softmax of the
    median margins of its frames, with a scale that is fitted on held-out training records. The
    label always has the highest probability.

    Args:
        kernel: For two frames `x` and `y` with `d` features, `"quadratic"` is
            `(1 + x @ y / d) ** 2`, `"rbf"` is `exp(-|x - y| ** 2 / d)` and `"linear"` is
            `x @ y / d`.
        C: The penalty on training errors, so a smaller value gives a smoother boundary.
        max_rows: The maximum number of frames to train on, since memory and time grow with its
            square. If there are more, a random sample is drawn evenly from the records. A record
            is left out entirely only if there are more records than `max_rows`.
        random_state: The seed for that sample and for the held-out records. `None` means 0.

    Attributes:
        vectors_: The standardised support vectors, of shape (vectors, features).
        sharpness_: The factor by which the margins are multiplied before the softmax.

    Examples:
        >>> from quakesift.models import SVM
        >>> X = [[0.0], [0.1], [0.2], [1.0], [1.1], [1.2]]
        >>> y = ["noise", "noise", "noise", "event", "event", "event"]
        >>> SVM(kernel="rbf").fit(X, y).predict([[0.05], [1.15]]).tolist()
        ['noise', 'event']
    """

    takes = ("frames", "features")

    def __init__(
        self,
        kernel: str = "quadratic",
        C: float = 1.0,
        max_rows: int = 5000,
        random_state: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.C = C
        self.max_rows = max_rows
        self.random_state = random_state

    def check(self) -> None:
        if self.kernel not in KERNELS:
            raise unknown_choice_error("SVM kernel", self.kernel, KERNELS)
        if not is_positive(self.C):
            raise ConfigError(f"The SVM's C is {self.C!r}. Give a number above 0.")
        if not (is_count(self.max_rows) and self.max_rows >= 2):
            raise ConfigError(
                f"The SVM's max_rows is {self.max_rows!r}. Give a whole number of 2 or more."
            )

    def check_loaded(self) -> None:
        self.check()
        n_vectors, n_features = self.vectors_.shape
        n_pairs = math.comb(len(self.classes_), 2)
        shapes = (self.mean_.shape, self.gain_.shape, self.weights_.shape, self.intercepts_.shape)
        expected_shapes = ((n_features,), (n_features,), (n_vectors, n_pairs), (n_pairs,))
        if shapes != expected_shapes or n_vectors == 0 or n_pairs == 0:
            raise ValueError("The SVM's arrays do not fit together.")
        if not self.sharpness_ > 0:
            raise ValueError("The SVM's sharpness is not above 0.")

    def pair_margins(self, X: Rows) -> np.ndarray:
        """Compute the margin of every frame for every pair of classes.

        Args:
            X: An array of shape (records, frames, features) or (records, features).

        Returns:
            Margins of shape (records, frames, pairs), positive where the pair's first class wins.
            The pairs are in the order of `itertools.combinations(classes_, 2)`.

        Raises:
            QuakesiftError: If the number of features is not as in training, or a value is NaN or
                infinite.
        """
        n_features = X.shape[-1]
        if n_features != len(self.mean_):
            raise DataError(
                f"The SVM was trained on {len(self.mean_)} features and was given {n_features}. "
                "Use the windows and transforms it was trained with."
            )
        vectors = self.vectors_.astype(np.float64)
        margins = np.empty((len(X), _count_frames(X), len(self.intercepts_)))
        batch_values = _KERNEL_VALUES_PER_BATCH * n_features // max(vectors.shape)
        for records in batch_slices(X, batch_values):
            frames = _as_frames(X[records])
            rows = (frames.reshape(-1, n_features) - self.mean_) * self.gain_
            row_margins = self._compute_kernel(rows, vectors) @ self.weights_ + self.intercepts_
            margins[records] = row_margins.reshape(*frames.shape[:2], -1)
        return margins

    def _probabilities(self, X: Rows) -> np.ndarray:
        n_classes = len(self.classes_)
        wins, worst_margins = _summarise_pairs(self.pair_margins(X), n_classes)
        frame_classes = _pick_winners(wins, worst_margins)
        votes = np.eye(n_classes)[frame_classes].sum(axis=1)
        scores = np.median(worst_margins, axis=1)
        winners = _pick_winners(votes, scores)

        # With three or more classes, the winner of the vote may not have the best median margin.
        # Its score is then raised, so that the label has the highest probability.
        outscored = np.flatnonzero(scores.argmax(axis=1) != winners)
        scores[outscored, winners[outscored]] = scores[outscored].max(axis=1) + _WINNER_LEAD
        return softmax(self.sharpness_ * scores, axis=1)

    def _fit(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> None:
        is_chosen = self._choose_frames(class_indices, _count_frames(X))
        row_records = np.nonzero(is_chosen)[0]
        rows = np.concatenate([_as_frames(X[batch])[is_chosen[batch]] for batch in batch_slices(X)])
        rows = rows.astype(np.float64)
        self._fit_standardisation(rows)

        gram = self._compute_kernel(rows, rows)
        solution = self._solve(gram, class_indices[row_records])
        self.weights_ = solution.weights
        self.intercepts_ = solution.intercepts
        self.vectors_ = rows[solution.support_rows].astype(np.float32)
        self.sharpness_ = self._fit_sharpness(gram, row_records, class_indices, groups)

    def _choose_frames(self, class_indices: np.ndarray, n_frames: int) -> np.ndarray:
        """Return a mask of shape (records, frames) that marks the frames to train on."""
        n_records = len(class_indices)
        n_rows = n_records * n_frames
        max_rows = max(self.max_rows, len(self.classes_))
        if n_rows <= max_rows:
            return np.ones((n_records, n_frames), bool)

        # Take one random frame from every record, then a second one, and so on. Within each such
        # round the classes take turns, so that a rare class is never left out.
        rng = np.random.default_rng(self.seed)
        frame_rounds = rng.random((n_records, n_frames)).argsort(axis=1)
        rank_in_class = pd.Series(rng.random(n_records)).groupby(class_indices).rank().to_numpy()
        row_order = np.lexsort((np.repeat(rank_in_class, n_frames), frame_rounds.ravel()))
        is_chosen = np.zeros(n_rows, bool)
        is_chosen[row_order[:max_rows]] = True
        self.cautions_.append(
            f"The SVM trained on {max_rows:,} of {n_rows:,} rows. Raise model.max_rows to use more."
        )
        return is_chosen.reshape(n_records, n_frames)

    def _fit_standardisation(self, rows: np.ndarray) -> None:
        """Set `mean_` and `gain_`, and standardise `rows` in place to save memory."""
        self.mean_ = rows.mean(axis=0)
        rows -= self.mean_
        std = np.sqrt(np.einsum("ij,ij->j", rows, rows) / len(rows))
        # A feature that varies only by rounding errors gets a gain of 0, not a huge one.
        is_varying = std > _MIN_RELATIVE_STD * np.abs(self.mean_)
        self.gain_ = np.divide(1, std, out=np.zeros_like(std), where=is_varying)
        rows *= self.gain_

    def _compute_kernel(self, rows: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return the kernel matrix (rows, vectors). It is large, so it is built in place."""
        n_features = rows.shape[1]
        values = rows @ vectors.T
        if self.kernel == "rbf":
            # -|x - y|^2 = 2 x.y - |x|^2 - |y|^2
            values *= 2
            values -= np.einsum("ij,ij->i", rows, rows)[:, None]
            values -= np.einsum("ij,ij->i", vectors, vectors)
            values /= n_features
            return np.exp(values, out=values)
        values /= n_features
        if self.kernel == "quadratic":
            values += 1
            values *= values
        return values

    def _solve(self, gram: np.ndarray, row_classes: np.ndarray) -> _DualSolution:
        """Train on `gram`, the kernel matrix of the training rows with themselves."""
        from sklearn.svm import SVC

        svc = SVC(kernel="precomputed", C=self.C, class_weight="balanced").fit(gram, row_classes)
        vector_classes = row_classes[svc.support_]
        pairs = list(combinations(range(len(self.classes_)), 2))
        weights = np.zeros((len(vector_classes), len(pairs)))
        # `dual_coef_` has one row per opposing class of a vector, skipping the vector's own class.
        for column, (first, second) in enumerate(pairs):
            in_first, in_second = vector_classes == first, vector_classes == second
            weights[in_first, column] = svc.dual_coef_[second - 1, in_first]
            weights[in_second, column] = svc.dual_coef_[first, in_second]
        sign = -1 if len(pairs) == 1 else 1  # scikit-learn flips LIBSVM's signs for two classes.
        return _DualSolution(svc.support_, sign * weights, sign * svc.intercept_)

    def _fit_sharpness(
        self,
        gram: np.ndarray,
        row_records: np.ndarray,
        class_indices: np.ndarray,
        groups: np.ndarray,
    ) -> float:
        """Return the scale of the softmax, fitted to cross-validated margins.

        Args:
            gram: The kernel matrix of the training rows with themselves.
            row_records: For each training row, the index of its record.
            class_indices: The class of each record.
            groups: The group of each record.
        """
        n_classes = len(self.classes_)
        row_classes = class_indices[row_records]
        rng = np.random.default_rng(self.seed)
        folds = assign_folds(row_classes, groups[row_records], _N_CALIBRATION_FOLDS, rng)

        held_out_margins = []
        for fold in np.unique(folds):
            train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
            if len(np.unique(row_classes[train])) < n_classes:
                continue
            solution = self._solve(gram[np.ix_(train, train)], row_classes[train])
            test_kernel = gram[np.ix_(test, train[solution.support_rows])]
            margins = test_kernel @ solution.weights + solution.intercepts
            _, worst_margins = _summarise_pairs(margins, n_classes)
            held_out_margins.append(pd.DataFrame(worst_margins, index=row_records[test]))
        if not held_out_margins:
            self.cautions_.append(
                "A class has too few separate events to hold any out, so the SVM's probabilities "
                "rank records but are not calibrated."
            )
            return 1.0
        record_scores = pd.concat(held_out_margins).groupby(level=0).median()
        return calibrate(record_scores.to_numpy(), class_indices[record_scores.index]).scale


def _count_frames(X: Rows) -> int:
    return X.shape[1] if X.ndim == 3 else 1


def _as_frames(batch: np.ndarray) -> np.ndarray:
    """Return `batch` with shape (records, frames, features), after checking that it is finite."""
    if not np.isfinite(batch).all():
        raise DataError("A record's features hold NaN or infinity. Fill its gaps, or drop it.")
    return batch if batch.ndim == 3 else batch[:, None]


def _summarise_pairs(pair_margins: np.ndarray, n_classes: int) -> tuple[np.ndarray, np.ndarray]:
    """Turn margins of shape (..., pairs) into two arrays of shape (..., classes).

    Returns:
        The number of pairs that each class wins, and its worst margin against any other class.
    """
    wins = np.zeros((*pair_margins.shape[:-1], n_classes))
    worst_margins = np.full_like(wins, np.inf)
    for column, (first, second) in enumerate(combinations(range(n_classes), 2)):
        pair_margin = pair_margins[..., column]
        for index, margin in ((first, pair_margin), (second, -pair_margin)):
            wins[..., index] += margin > 0
            worst_margins[..., index] = np.minimum(worst_margins[..., index], margin)
    return wins, worst_margins


def _pick_winners(votes: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the class with the most votes along the last axis. The higher score breaks a tie."""
    has_most_votes = votes == votes.max(axis=-1, keepdims=True)
    return np.where(has_most_votes, scores, -np.inf).argmax(axis=-1)
