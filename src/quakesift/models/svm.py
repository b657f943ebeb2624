"""A one-vs-one kernel SVM that classifies each frame of a record and takes the majority."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import softmax

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError, DataError, unknown_choice
from quakesift.core.estimators import FitContext, Model, is_count, is_positive
from quakesift.models.calibration import calibrate
from quakesift.models.inner_folds import assign_folds

KERNELS = ("quadratic", "rbf", "linear")
_CALIBRATION_FOLDS = 3
_KERNEL_VALUES = 2**22  # Held at once in prediction.


class SVM(Model):
    """Takes (records, frames, features), or (records, features) as one frame a record.

    Features are standardised and classes weigh the same. A record's label is the one most of its
    frames get. Its probabilities are a softmax of its frames' median margins, with the sharpness
    fitted on held-out training records, and the label always has the highest.

    Args:
        kernel: For rows x and y of d features, "quadratic" is (1 + x.y / d)**2, "rbf" is
            exp(-|x - y|**2 / d) and "linear" is x.y / d.
        C: The penalty on training errors.
        max_rows: The most frames to train on, since memory and time grow with the square of their
            number. Above it, every record gives up frames before any record is left out.
        random_state: Seeds that choice of frames, and the held-out records.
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
            raise unknown_choice("SVM kernel", self.kernel, KERNELS)
        if not is_positive(self.C):
            raise ConfigError(f"The SVM's C is {self.C!r}. Give a number above 0.")
        if not (is_count(self.max_rows) and self.max_rows >= 2):
            raise ConfigError(
                f"The SVM's max_rows is {self.max_rows!r}. Give a whole number of 2 or more."
            )

    def check_loaded(self) -> None:
        self.check()
        vectors, features = self.vectors_.shape
        pairs = math.comb(len(self.classes_), 2)
        shapes = (self.mean_.shape, self.gain_.shape, self.weights_.shape, self.intercepts_.shape)
        if shapes != ((features,), (features,), (vectors, pairs), (pairs,)) or not vectors * pairs:
            raise ValueError("The SVM's arrays do not fit together.")
        if not self.sharpness_ > 0:
            raise ValueError("The SVM's sharpness is not above 0.")

    def _fit(self, X: Rows, codes: np.ndarray, groups: np.ndarray, context: FitContext) -> None:
        chosen = self._choose_frames(codes, X.shape[1] if X.ndim == 3 else 1)
        records = np.nonzero(chosen)[0]
        rows = np.concatenate([_frames(X[part])[chosen[part]] for part in batch_slices(X)])
        rows = rows.astype(np.float64)
        self.mean_ = rows.mean(axis=0)
        rows -= self.mean_
        spread = np.sqrt(np.einsum("ij,ij->j", rows, rows) / len(rows))
        # A feature that varies only by rounding is left out, not blown up into noise.
        varies = spread > 1e-7 * np.abs(self.mean_)
        self.gain_ = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        rows *= self.gain_

        gram = self._kernel(rows, rows)
        support, self.weights_, self.intercepts_ = self._solve(gram, codes[records])
        self.vectors_ = rows[support].astype(np.float32)
        self.sharpness_ = self._fit_sharpness(gram, codes, records, groups[records])

    def pair_margins(self, X: Rows) -> np.ndarray:
        """Return (records, frames, pairs of classes): positive where a pair's first class wins."""
        if X.shape[-1] != len(self.mean_):
            raise DataError(
                f"The SVM was trained on {len(self.mean_)} features and was given {X.shape[-1]}. "
                "Use the windows and transforms it was trained with."
            )
        vectors = self.vectors_.astype(np.float64)
        margins = np.empty((len(X), X.shape[1] if X.ndim == 3 else 1, len(self.intercepts_)))
        for part in batch_slices(X, _KERNEL_VALUES * X.shape[-1] // max(vectors.shape)):
            frames = _frames(X[part])
            rows = (frames.reshape(-1, frames.shape[-1]) - self.mean_) * self.gain_
            values = self._kernel(rows, vectors) @ self.weights_ + self.intercepts_
            margins[part] = values.reshape(*frames.shape[:2], -1)
        return margins

    def _probabilities(self, X: Rows) -> np.ndarray:
        wins, margins = _by_class(self.pair_margins(X), len(self.classes_))
        scores = np.median(margins, axis=1)
        votes = np.eye(len(self.classes_))[_best(wins, margins)].sum(axis=1)
        winners = np.arange(len(scores)), _best(votes, scores)
        # Among three or more classes, the vote can go to one whose median margin is not the best.
        outscored = scores.argmax(axis=1) != winners[1]
        scores[winners] = np.where(outscored, scores.max(axis=1) + 1e-3, scores[winners])
        return softmax(self.sharpness_ * scores, axis=1)

    def _choose_frames(self, codes: np.ndarray, frames: int) -> np.ndarray:
        """Return a mask (records, frames) of the rows to train on."""
        total = len(codes) * frames
        limit = max(self.max_rows, len(self.classes_))
        if total <= limit:
            return np.ones((len(codes), frames), bool)
        rng = np.random.default_rng(self.seed)
        # Records give one frame each in turn, and classes take turns so that a rare one stays.
        turn = rng.random((len(codes), frames)).argsort(axis=1)
        place = pd.Series(rng.random(len(codes))).groupby(codes).rank().to_numpy()
        chosen = np.zeros(total, bool)
        chosen[np.lexsort((np.repeat(place, frames), turn.ravel()))[:limit]] = True
        self.cautions_.append(
            f"The SVM trained on {limit:,} of {total:,} rows. Raise model.max_rows to use more."
        )
        return chosen.reshape(len(codes), frames)

    def _kernel(self, rows: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        values = rows @ vectors.T
        if self.kernel == "rbf":
            values *= 2
            values -= np.einsum("ij,ij->i", rows, rows)[:, None]
            values -= np.einsum("ij,ij->i", vectors, vectors)
        values /= rows.shape[1]
        if self.kernel == "rbf":
            np.exp(values, out=values)
        elif self.kernel == "quadratic":
            values += 1
            values *= values
        return values

    def _solve(
        self, gram: np.ndarray, codes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the support rows, their weights (rows, pairs), and each pair's intercept."""
        from sklearn.svm import SVC

        solved = SVC(kernel="precomputed", C=self.C, class_weight="balanced").fit(gram, codes)
        owners = codes[solved.support_]
        pairs = list(combinations(range(len(self.classes_)), 2))
        weights = np.zeros((len(owners), len(pairs)))
        for column, (first, second) in enumerate(pairs):
            weights[owners == first, column] = solved.dual_coef_[second - 1, owners == first]
            weights[owners == second, column] = solved.dual_coef_[first, owners == second]
        sign = -1 if len(pairs) == 1 else 1  # scikit-learn flips LIBSVM's signs for two classes.
        return solved.support_, sign * weights, sign * solved.intercept_

    def _fit_sharpness(
        self, gram: np.ndarray, codes: np.ndarray, records: np.ndarray, groups: np.ndarray
    ) -> float:
        """Fit the softmax to margins of held-out groups. `records` and `groups` are per row."""
        classes, row_codes = len(self.classes_), codes[records]
        folds = assign_folds(
            row_codes, groups, _CALIBRATION_FOLDS, np.random.default_rng(self.seed)
        )
        held_out = []
        for fold in np.unique(folds):
            train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
            if len(np.unique(row_codes[train])) == classes:
                inner = gram[np.ix_(train, train)]
                support, weights, intercepts = self._solve(inner, row_codes[train])
                margins = gram[np.ix_(test, train[support])] @ weights + intercepts
                held_out.append(pd.DataFrame(_by_class(margins, classes)[1], records[test]))
        if not held_out:
            self.cautions_.append(
                "A class has too few separate events to hold any out, so the SVM's probabilities "
                "rank records but are not calibrated."
            )
            return 1.0
        scores = pd.concat(held_out).groupby(level=0).median()
        return calibrate(scores.to_numpy(), codes[scores.index]).scale


def _frames(batch: np.ndarray) -> np.ndarray:
    if not np.isfinite(batch).all():
        raise DataError("A record's features hold NaN or infinity. Fill its gaps, or drop it.")
    return batch if batch.ndim == 3 else batch[:, None]


def _by_class(pair_margins: np.ndarray, classes: int) -> tuple[np.ndarray, np.ndarray]:
    """Turn (..., pairs) into each class's pairs won and its worst margin, both (..., classes)."""
    wins = np.zeros((*pair_margins.shape[:-1], classes))
    worst = np.full_like(wins, np.inf)
    for column, (first, second) in enumerate(combinations(range(classes), 2)):
        for side, margin in (
            (first, pair_margins[..., column]),
            (second, -pair_margins[..., column]),
        ):
            wins[..., side] += margin > 0
            worst[..., side] = np.minimum(worst[..., side], margin)
    return wins, worst


def _best(votes: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Pick the class, along the last axis, with the most votes. `scores` settle ties."""
    return np.where(votes == votes.max(axis=-1, keepdims=True), scores, -np.inf).argmax(axis=-1)
