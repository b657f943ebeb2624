"""Cross-validating the auto model's candidates on the same folds, and training those that are kept.

`Comparison` does both within a time budget. It relies on these terms:

- The *order* is a shuffle of the training records in which the classes take turns. Any prefix of it
  is a fair sample that includes the rare classes. All record indices here refer to this order.
- The *pool* is the prefix on which the candidates are compared. It holds all records unless they
  are too many for the time or the memory.
- A small pool is augmented with up to three altered *copies* of each record (see `augmentation`).
  Copies are used for training only.
- A *row* is a record or a copy. A feature matrix lists the pool and then each round of copies, so
  row `i` comes from record `i % pool_size`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.base import clone

from quakesift.core.arrays import Rows, batch_slices, take_rows
from quakesift.core.estimators import Model, Transform
from quakesift.models.auto.augmentation import augment
from quakesift.models.auto.budget import Budget
from quakesift.models.auto.candidates import SHAPE_FEATURES, Candidate, FeatureSet
from quakesift.models.calibration import Calibration, calibrate, to_log_scores
from quakesift.models.inner_folds import assign_folds, balanced_accuracy, shuffle_by_class
from quakesift.transforms.preparation import Preparation

_N_FOLDS = 4

# The size of the comparison, copies included. Copies help when records are few. With thousands of
# records they only blur the data, so they just fill the rows that the records leave free.
_MAX_ROWS = 2400
_MIN_ROWS = 100
_MIN_ROWS_PER_CLASS = 10
_MAX_COPIES = 3

# Limits on memory, as numbers of array elements.
_MAX_POOL_VALUES = 2**25  # The pool's windows, if filtering or cutting puts them in memory.
_MAX_WINDOW_VALUES = 2**24  # The training input of a candidate that takes windows.
_MAX_FEATURE_VALUES = 2**27  # The training input of any other candidate.
_BATCH_VALUES = 2**20

# The number of rows is chosen so that the comparison takes about this share of the budget.
_PLANNED_BUDGET_SHARE = 0.5
# The time that one row adds to comparing the main candidates has two parts. Their features cost a
# multiple of the shape features, and fitting them costs a fixed number of microseconds.
_FEATURE_COST_FACTOR = 7
_FITTING_COST_US = 7000

# The comparison stops early enough for the final training of this many members to end at the target
# share of the budget. Its own share always stays within the bounds.
_EXPECTED_MEMBERS = 5
_TARGET_BUDGET_SHARE = 0.9
_COMPARISON_SHARE_BOUNDS = (0.35, 0.8)
# The time of a fit is assumed to grow with this power of the number of rows.
_FIT_TIME_EXPONENT = 1.1


@dataclass(frozen=True, eq=False)
class CandidateResult:
    """The outcome of cross-validating one candidate.

    Attributes:
        candidate: The candidate.
        scores: Its uncalibrated held-out scores, of shape (scored records, classes).
        calibration: Turns those scores into probabilities, and holds their log loss.
        fit_seconds: The time that the last fold's fit took.
        fit_rows: The number of rows in that fit.
    """

    candidate: Candidate
    scores: np.ndarray
    calibration: Calibration
    fit_seconds: float
    fit_rows: int

    def balanced_accuracy(self, class_indices: np.ndarray) -> float:
        """Return the balanced accuracy after calibration, given the scored records' classes."""
        calibrated_scores = self.calibration.scale * self.scores + self.calibration.offsets
        return balanced_accuracy(calibrated_scores, class_indices)


class Comparison:
    """The training records, their folds and their cached features, shared by all candidates.

    Args:
        X: The training windows, of shape (records, components, samples).
        class_indices: The class of each record.
        groups: The group of each record. A group stays in one fold.
        preparation: The filter and the cut that are applied to every window first.
        budget: The time budget of the whole fit.
        seed: The seed of the order, the folds and the copies.

    Attributes:
        class_indices: The class of each record, in the shuffled order.
        groups: The group of each record, in the shuffled order.
        pool_size: The number of records in the pool.
        scored_classes: The classes of those pool records that cross-validation can score.
        fitted_steps: The fitted transforms of each feature set that has been computed.
    """

    def __init__(
        self,
        X: Rows,
        class_indices: np.ndarray,
        groups: np.ndarray,
        preparation: Preparation,
        budget: Budget,
        seed: int | None,
    ) -> None:
        self._X = X
        self._preparation = preparation
        self._budget = budget
        self._prepared_shape = (X.shape[1], preparation.output_samples(X.shape[2]))
        self._n_classes = int(class_indices.max()) + 1
        self.fitted_steps: dict[FeatureSet, list[Transform]] = {}
        self._cached_features: dict[FeatureSet, np.ndarray] = {}
        self._seconds_per_row: dict[FeatureSet, float] = {}

        rng = np.random.default_rng(seed)
        self._order = shuffle_by_class(class_indices, rng)
        self.class_indices = class_indices[self._order]
        self.groups = groups[self._order]

        n_rows = self._count_affordable_rows()
        self.pool_size = self._choose_pool_size(n_rows)
        self._pool = self._prepare_first(self.pool_size)
        self._n_copies = min(_MAX_COPIES, n_rows // self.pool_size - 1)

        pool_classes = self.class_indices[: self.pool_size]
        self._folds = assign_folds(pool_classes, self.groups[: self.pool_size], _N_FOLDS, rng)
        self._augmentation_seed = int(rng.integers(2**32))
        self._is_scored = _find_scorable_records(pool_classes, self._folds)
        self.scored_classes = pool_classes[self._is_scored]

    # Cross-validation and training

    def cross_validate(self, candidate: Candidate, budget_share: float) -> CandidateResult:
        """Score `candidate` on the pool.

        Raises:
            OutOfTime: As soon as it is clear that the work would not end before `budget_share` of
                the budget is spent.
        """
        self._budget.require(0, budget_share)
        features = self.compute_pool_features(candidate.feature_set, budget_share)
        probabilities = np.zeros((self.pool_size, self._n_classes))
        folds = np.unique(self._folds[self._is_scored])
        for n_done, fold in enumerate(folds, 1):
            start_s = self._budget.spent()
            rows = self._add_copy_rows(np.flatnonzero(self._folds != fold), candidate)
            model = self._fit_candidate(candidate, features, rows, rows % self.pool_size)
            fit_seconds = self._budget.spent() - start_s

            held_out = np.flatnonzero(self._folds == fold)
            # A class that is missing from the training rows keeps a probability of 0.
            cells = np.ix_(held_out, model.classes_)
            probabilities[cells] = model.predict_proba(take_rows(features, held_out))
            fold_seconds = self._budget.spent() - start_s
            self._budget.require((len(folds) - n_done) * fold_seconds, budget_share)

        scores = to_log_scores(probabilities[self._is_scored])
        calibration = calibrate(scores, self.scored_classes)
        fit_rows = min(len(rows), self._count_allowed_rows(candidate))
        return CandidateResult(candidate, scores, calibration, fit_seconds, fit_rows)

    def train(self, candidates: Sequence[Candidate], n_records: int) -> list[Model]:
        """Return one model per candidate, trained on the first `n_records` records.

        If those are just the pool, its copies are used too. If they are more, no copies are used,
        and the additional features are computed for one feature set at a time to save memory.
        """
        pool_only = n_records == self.pool_size
        models = {}
        for feature_set in dict.fromkeys(candidate.feature_set for candidate in candidates):
            sharing = [
                candidate for candidate in candidates if candidate.feature_set is feature_set
            ]
            n_needed = min(n_records, max(map(self._count_allowed_rows, sharing)))
            if pool_only:
                features = self.compute_pool_features(feature_set)
            else:
                features = self._compute_first_features(feature_set, n_needed)
            for candidate in sharing:
                if pool_only:
                    rows = self._add_copy_rows(np.arange(n_records), candidate)
                else:
                    rows = np.arange(n_needed)
                models[candidate] = self._fit_candidate(candidate, features, rows, rows % n_records)
        return [models[candidate] for candidate in candidates]

    def _fit_candidate(
        self, candidate: Candidate, features: Rows, rows: np.ndarray, records: np.ndarray
    ) -> Model:
        """Fit on `rows` of `features`. `records` gives the record that each row comes from."""
        max_rows = self._count_allowed_rows(candidate)
        rows, records = rows[:max_rows], records[:max_rows]
        inputs = features if len(rows) == len(features) else take_rows(features, rows)
        return clone(candidate.model).fit(inputs, self.class_indices[records], self.groups[records])

    def _add_copy_rows(self, records: np.ndarray, candidate: Candidate) -> np.ndarray:
        """Return the rows of `records`, followed by those of their copies if it trains on any."""
        n_rounds = 1 + self._count_copies(candidate.feature_set) if candidate.augmented else 1
        round_starts = self.pool_size * np.arange(n_rounds)
        return (round_starts[:, None] + records).ravel()

    def _count_allowed_rows(self, candidate: Candidate) -> int:
        """Return how many rows `candidate` may train on, by its own limit and that of memory."""
        if candidate.feature_set.steps:
            n_features = self.compute_pool_features(candidate.feature_set).shape[1]
            rows_in_memory = _MAX_FEATURE_VALUES // n_features
        else:
            rows_in_memory = max(_MIN_ROWS, _MAX_WINDOW_VALUES // math.prod(self._prepared_shape))
        return min(candidate.max_rows, rows_in_memory)

    # Features

    def compute_pool_features(
        self, feature_set: FeatureSet, budget_share: float = math.inf
    ) -> Rows:
        """Return the features of the pool, followed by those of each round of copies.

        The result is cached. A feature set without steps gives the pool's windows themselves.

        Raises:
            OutOfTime: If the work would not end before `budget_share` of the budget is spent.
        """
        if not feature_set.steps:
            return self._pool
        if feature_set in self._cached_features:
            return self._cached_features[feature_set]

        start_s = self._budget.spent()
        n_copies = self._count_copies(feature_set)
        n_rows = self.pool_size * (1 + n_copies)
        parts, n_done = [], 0
        for batch in self._generate_pool_batches(n_copies):
            parts.append(self._apply_steps(feature_set, batch))
            n_done += len(batch)
            seconds_per_row = (self._budget.spent() - start_s) / n_done
            self._seconds_per_row[feature_set] = seconds_per_row
            self._budget.require(seconds_per_row * (n_rows - n_done), budget_share)
        self._cached_features[feature_set] = np.concatenate(parts)
        return self._cached_features[feature_set]

    def _compute_first_features(self, feature_set: FeatureSet, n_records: int) -> Rows:
        """Return the features of the first `n_records` records, reusing those of the pool."""
        if not feature_set.steps:
            return self._prepare_first(n_records)
        n_cached = min(n_records, self.pool_size)
        cached = self.compute_pool_features(feature_set)[:n_cached]
        features = np.empty((n_records, cached.shape[1]), cached.dtype)
        features[:n_cached] = cached

        remaining_windows = take_rows(self._X, self._order[n_cached:n_records])
        remaining_features = features[n_cached:]  # A view, so filling it fills `features`.
        for rows in batch_slices(remaining_windows, _BATCH_VALUES):
            prepared = self._preparation.transform_batch(remaining_windows[rows])
            remaining_features[rows] = self._apply_steps(feature_set, prepared)
        return features

    def _prepare_first(self, n_records: int) -> Rows:
        """Filter and cut the first `n_records` windows. Unchanged windows may stay on disk."""
        windows = take_rows(self._X, self._order[:n_records])
        if self._preparation.changes_nothing:
            return windows
        return self._preparation.transform(windows)

    def _generate_pool_batches(self, n_copies: int) -> Iterator[np.ndarray]:
        """Yield the pool's windows and then their copies. Every call yields the same copies."""
        batches = list(batch_slices(self._pool, _BATCH_VALUES))
        for rows in batches:
            yield self._pool[rows]

        rng = np.random.default_rng(self._augmentation_seed)
        for _ in range(n_copies):
            # The added noise comes from a record of the same fold, so that a training copy
            # contains nothing from a held-out record.
            donors = np.arange(self.pool_size)
            for fold in range(_N_FOLDS):
                in_fold = self._folds == fold
                donors[in_fold] = rng.permutation(donors[in_fold])
            for rows in batches:
                yield augment(self._pool[rows], self._pool[donors[rows]], rng)

    def _apply_steps(self, feature_set: FeatureSet, batch: np.ndarray) -> np.ndarray:
        """Compute the features of prepared windows. The first batch also fits the steps."""
        is_first_batch = feature_set not in self.fitted_steps
        if is_first_batch:
            self.fitted_steps[feature_set] = [clone(step) for step in feature_set.steps]
        for step in self.fitted_steps[feature_set]:
            batch = step.fit_transform(batch) if is_first_batch else step.transform(batch)
        return batch

    def _count_copies(self, feature_set: FeatureSet) -> int:
        return self._n_copies if feature_set.augmented else 0

    # Planning the time and the memory

    def choose_budget_share(self, results: Sequence[CandidateResult]) -> float:
        """Return the share of the budget by which the next candidate must be finished.

        The share leaves time to train the best of the `results` so far on all records. The first
        candidate has no limit, so that there is always a model.
        """
        if not results:
            return math.inf
        best = sorted(results, key=lambda result: result.calibration.loss)[:_EXPECTED_MEMBERS]
        training_s = self._estimate_training_seconds(best, len(self.class_indices))
        training_share = training_s / self._budget.seconds
        return float(np.clip(_TARGET_BUDGET_SHARE - training_share, *_COMPARISON_SHARE_BOUNDS))

    def count_affordable_records(self, results: Sequence[CandidateResult]) -> int:
        """Return how many records these candidates can train on in time, at least the pool."""
        n_records = len(self.class_indices)
        while (
            n_records > self.pool_size
            and self._estimate_training_seconds(results, n_records) > self._budget.left()
        ):
            n_records = n_records * 9 // 10
        return max(n_records, self.pool_size)

    def _estimate_training_seconds(
        self, results: Sequence[CandidateResult], n_records: int
    ) -> float:
        """Extrapolate from the comparison how long training on `n_records` records would take."""
        fitting_s = 0.0
        rows_needed: dict[FeatureSet, int] = {}
        for result in results:
            n_rows = min(n_records, self._count_allowed_rows(result.candidate))
            fitting_s += result.fit_seconds * (n_rows / result.fit_rows) ** _FIT_TIME_EXPONENT
            feature_set = result.candidate.feature_set
            rows_needed[feature_set] = max(rows_needed.get(feature_set, self.pool_size), n_rows)
        # The pool's features are cached, so only those of further records take time.
        features_s = sum(
            self._seconds_per_row.get(feature_set, 0) * (n_rows - self.pool_size)
            for feature_set, n_rows in rows_needed.items()
        )
        return fitting_s + features_s

    def _count_affordable_rows(self) -> int:
        """Return the number of rows to compare on, from the measured speed of this machine."""
        min_rows = max(_MIN_ROWS, _MIN_ROWS_PER_CLASS * self._n_classes)
        if math.isinf(self._budget.seconds):
            return max(_MAX_ROWS, min_rows)
        shape_cost_us = SHAPE_FEATURES.cost.estimate_us(self._prepared_shape)
        total_cost_factor = _FEATURE_COST_FACTOR + _FITTING_COST_US / shape_cost_us
        seconds_per_row = self._time_shape_features() * total_cost_factor
        n_rows = self._budget.left(_PLANNED_BUDGET_SHARE) / max(seconds_per_row, 1e-6)
        return max(min_rows, int(min(_MAX_ROWS, n_rows)))

    def _time_shape_features(self) -> float:
        """Return the seconds per record that the shape features take, measured on a small batch."""
        first_batch = next(batch_slices(self._X, _BATCH_VALUES // 4))
        windows = self._preparation.transform_batch(self._X[self._order[first_batch]])
        self._apply_steps(SHAPE_FEATURES, windows[:1])  # A warm-up, which is not timed.
        start_s = self._budget.spent()
        self._apply_steps(SHAPE_FEATURES, windows)
        return (self._budget.spent() - start_s) / len(windows)

    def _choose_pool_size(self, n_rows: int) -> int:
        pool_size = min(len(self._X), n_rows)
        if self._preparation.changes_nothing:
            return pool_size
        records_in_memory = _MAX_POOL_VALUES // math.prod(self._prepared_shape)
        return min(pool_size, max(_MIN_ROWS, records_in_memory))


def _find_scorable_records(class_indices: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Mark each record whose class, and at least one other class, occurs outside its fold."""
    is_scorable = np.zeros(len(folds), bool)
    for fold in range(_N_FOLDS):
        training_classes = np.unique(class_indices[folds != fold])
        if len(training_classes) > 1:
            is_scorable |= (folds == fold) & np.isin(class_indices, training_classes)
    return is_scorable
