"""Scoring candidates on the same grouped folds, and training those that are kept.

More training windows from few: shifted in time, with another record's noise added.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.base import clone

from quakesift.core.arrays import Rows, batch_slices, take
from quakesift.core.estimators import Model, Transform
from quakesift.models.auto.budget import Budget
from quakesift.models.auto.candidates import SHAPE, Candidate, FeatureSet
from quakesift.models.calibration import Calibration, as_scores, calibrate
from quakesift.models.inner_folds import assign_folds, balanced_accuracy, balanced_order
from quakesift.transforms.preparation import Preparation

_LARGEST_SHIFT = 0.12  # of a record's length
_NOISE_LEVELS = (0.2, 1.2)  # times the record's own background


def augment(windows: np.ndarray, donors: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return an altered copy of `windows` (records, components, samples).

    Each takes noise from the quietest stretch of the same row of `donors`, so no class needs to
    be called noise. Padding and dead components stay exactly 0, and peaks stay what they were.
    """
    copies = np.zeros_like(windows)
    for copy, window, donor in zip(copies, windows, donors, strict=True):
        span = _live_span(window)
        live = window[:, span]
        length = live.shape[-1]
        altered = _mirrored(live, round(random.uniform(-1, 1) * _LARGEST_SHIFT * length), length)
        noise = _mirrored(_quietest(donor[:, _live_span(donor)]), random.integers(length), length)
        level = random.uniform(*_NOISE_LEVELS) * _quietest(live).std(axis=-1, keepdims=True)
        altered += noise * _ratio(level, noise.std(axis=-1, keepdims=True))
        copy[:, span] = altered * _ratio(_peaks(live), _peaks(altered))
    return copies


def _live_span(window: np.ndarray) -> slice:
    live = np.flatnonzero(window.any(axis=0))
    return slice(live[0], live[-1] + 1) if len(live) else slice(None)


def _mirrored(samples: np.ndarray, first: int | np.integer, count: int) -> np.ndarray:
    """Take `count` samples from index `first`, reflecting at the ends so that no step is made."""
    length = samples.shape[-1]
    index = (first + np.arange(count)) % (2 * length)
    return samples[:, np.minimum(index, 2 * length - 1 - index)]


def _quietest(samples: np.ndarray) -> np.ndarray:
    """The quarter of `samples` with the least power, less its mean."""
    width = max(1, samples.shape[-1] // 4)
    energy = np.concatenate([[0], np.cumsum(np.square(samples, dtype=float).sum(axis=0))])
    first = int((energy[width:] - energy[:-width]).argmin())
    quiet = samples[:, first : first + width]
    return quiet - quiet.mean(axis=-1, keepdims=True)


def _peaks(samples: np.ndarray) -> np.ndarray:
    return np.abs(samples).max(axis=-1, keepdims=True)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)


FOLDS = 4
# Candidates are compared on this many rows at most, altered copies included. Copies help where
# records are few, and only blur what thousands of records already show.
_MOST_ROWS, _FEWEST_ROWS, _MOST_COPIES = 2400, 100, 3
_MOST_WINDOW_VALUES, _MOST_PREPARED_VALUES, _MOST_FEATURE_VALUES = 2**24, 2**25, 2**27
# What one row adds to comparing the main candidates: so many times the cost of the first one's
# features, and so many microseconds of fitting.
_FEATURE_COST, _FITTING_COST = 7, 7000
_LIKELY_KEPT = 5
_BATCH_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class CandidateResult:
    """A candidate's calibrated scores (records, classes) on the records held out from it."""

    candidate: Candidate
    scores: np.ndarray
    calibration: Calibration
    fit_seconds: float
    fit_rows: int

    def balanced_accuracy(self, truth: np.ndarray) -> float:
        """Score it on its records, which belong to the classes `truth`."""
        return balanced_accuracy(
            self.calibration.scale * self.scores + self.calibration.offsets, truth
        )


class Comparison:
    """Holds the training records in random order, the classes taking turns.

    So any first part of them is a fair sample in which rare classes survive. Candidates are
    compared on the first `pooled`, and those kept are trained on as many as time allows.
    """

    def __init__(
        self,
        X: Rows,
        truth: np.ndarray,
        groups: np.ndarray,
        preparation: Preparation,
        budget: Budget,
        seed: int | None,
    ) -> None:
        random = np.random.default_rng(seed)
        self._order = balanced_order(truth, random)
        self._X, self._preparation, self._budget = X, preparation, budget
        self.shape = (X.shape[1], preparation.output_samples(X.shape[2]))
        self.truth, self.groups = truth[self._order], groups[self._order]
        self.classes = int(truth.max()) + 1
        self.steps: dict[FeatureSet, list[Transform]] = {}
        self._features: dict[FeatureSet, np.ndarray] = {}
        self._seconds_a_row: dict[FeatureSet, float] = {}

        rows = self._affordable_rows()
        self.pooled = min(len(X), rows)
        if not preparation.changes_nothing:  # The prepared pool is held in memory.
            in_memory = _MOST_PREPARED_VALUES // math.prod(self.shape)
            self.pooled = min(self.pooled, max(_FEWEST_ROWS, in_memory))
        self._pool = self._prepared(self._order[: self.pooled])
        self._copies = min(_MOST_COPIES, rows // self.pooled - 1)
        self._folds = assign_folds(
            self.truth[: self.pooled], self.groups[: self.pooled], FOLDS, random
        )
        self._augmentation_seed = int(random.integers(2**32))
        # A record can be judged only by a model that has met its class, and some other.
        self.judged = np.zeros(self.pooled, bool)
        for fold in range(FOLDS):
            met = np.unique(self.truth[: self.pooled][self._folds != fold])
            if len(met) > 1:
                self.judged |= (self._folds == fold) & np.isin(self.truth[: self.pooled], met)
        self.judged_truth = self.truth[: self.pooled][self.judged]

    def cross_validate(self, candidate: Candidate, share: float) -> CandidateResult:
        """Score `candidate`, or raise `OutOfTime` rather than pass `share` of the budget."""
        self._budget.require(0, share)
        inputs = self.inputs(candidate.view, share)
        probabilities = np.zeros((self.pooled, self.classes))
        folds = np.unique(self._folds[self.judged])
        for done, fold in enumerate(folds, 1):
            started = self._budget.spent()
            rows = self._with_copies(np.flatnonzero(self._folds != fold), candidate)
            model = self._fit(candidate, inputs, rows, rows % self.pooled)
            fit_seconds = self._budget.spent() - started
            held_out = np.flatnonzero(self._folds == fold)
            shares = model.predict_proba(take(inputs, held_out))
            probabilities[np.ix_(held_out, model.classes_)] = shares
            self._budget.require((len(folds) - done) * (self._budget.spent() - started), share)
        scores = as_scores(probabilities[self.judged])
        calibration = calibrate(scores, self.judged_truth)
        fit_rows = min(len(rows), self._most_rows(candidate))
        return CandidateResult(candidate, scores, calibration, fit_seconds, fit_rows)

    def training_seconds(self, trials: Sequence[CandidateResult], count: int) -> float:
        """Estimate how long the candidates of `trials` take to train on `count` records."""
        total, needed = 0.0, dict[FeatureSet, int]()
        for trial in trials:
            rows, view = min(count, self._most_rows(trial.candidate)), trial.candidate.view
            total += trial.fit_seconds * (rows / trial.fit_rows) ** 1.1
            needed[view] = max(needed.get(view, self.pooled), rows)
        return total + sum(
            self._seconds_a_row.get(view, 0) * (rows - self.pooled) for view, rows in needed.items()
        )

    def affordable_records(self, trials: Sequence[CandidateResult]) -> int:
        """Return how many records the candidates of `trials` can train on in the time left."""
        count = len(self.truth)
        while count > self.pooled and self.training_seconds(trials, count) > self._budget.left():
            count = count * 9 // 10
        return max(count, self.pooled)

    def share_to_compare(self, trials: Sequence[CandidateResult]) -> float:
        """Return the share of the budget that leaves time to train the best of `trials` in full."""
        if not trials:
            return math.inf
        best = sorted(trials, key=lambda trial: trial.calibration.loss)[:_LIKELY_KEPT]
        training = self.training_seconds(best, len(self.truth)) / self._budget.seconds
        return float(np.clip(0.9 - training, 0.35, 0.8))

    def train(self, candidates: Sequence[Candidate], count: int) -> list[Model]:
        """Train each candidate on the first `count` records, one view in memory at a time."""
        models = {}
        for view in dict.fromkeys(candidate.view for candidate in candidates):
            sharing = [candidate for candidate in candidates if candidate.view is view]
            needed = min(count, max(map(self._most_rows, sharing)))
            inputs = self.inputs(view) if count == self.pooled else self._extended(view, needed)
            for candidate in sharing:
                if count == self.pooled:
                    rows = self._with_copies(np.arange(count), candidate)
                else:
                    rows = np.arange(needed)
                models[candidate] = self._fit(candidate, inputs, rows, rows % count)
        return [models[candidate] for candidate in candidates]

    def inputs(self, view: FeatureSet, share: float = math.inf) -> Rows:
        """Return the view of the pooled records, followed by that of each round of copies."""
        if not view.steps:
            return self._pool
        if view not in self._features:
            started, total = self._budget.spent(), self.pooled * self._rounds(view)
            parts = []
            for batch in self._pooled_windows(self._rounds(view) - 1):
                parts.append(self._apply(view, batch))
                done = sum(map(len, parts))
                self._seconds_a_row[view] = (self._budget.spent() - started) / done
                self._budget.require(self._seconds_a_row[view] * (total - done), share)
            self._features[view] = np.concatenate(parts)
        return self._features[view]

    def _extended(self, view: FeatureSet, count: int) -> Rows:
        """The view of the first `count` records."""
        if not view.steps:
            return self._prepared(self._order[:count])
        known = self.inputs(view)[: min(count, self.pooled)]
        features = np.empty((count, known.shape[1]), known.dtype)
        features[: len(known)] = known
        further = take(self._X, self._order[len(known) : count])
        for rows in batch_slices(further, _BATCH_VALUES):
            windows = self._preparation.transform_batch(further[rows])
            features[len(known) :][rows] = self._apply(view, windows)
        return features

    def _prepared(self, rows: np.ndarray) -> Rows:
        windows = take(self._X, rows)
        return (
            windows if self._preparation.changes_nothing else self._preparation.transform(windows)
        )

    def _pooled_windows(self, copies: int) -> Iterator[np.ndarray]:
        """Yield batches of the records and then of their copies, the same on every call."""
        pool = self._pool
        batches = list(batch_slices(pool, _BATCH_VALUES))
        yield from (pool[rows] for rows in batches)
        random = np.random.default_rng(self._augmentation_seed)
        for _ in range(copies):
            # Noise comes from a record of the same fold, so a copy holds nothing held out.
            donors = np.arange(self.pooled)
            for fold in range(FOLDS):
                donors[self._folds == fold] = random.permutation(donors[self._folds == fold])
            yield from (augment(pool[rows], pool[donors[rows]], random) for rows in batches)

    def _apply(self, view: FeatureSet, batch: np.ndarray) -> np.ndarray:
        is_new = view not in self.steps
        for step in self.steps.setdefault(view, [clone(step) for step in view.steps]):
            batch = step.fit_transform(batch) if is_new else step.transform(batch)
        return batch

    def _rounds(self, view: FeatureSet) -> int:
        return 1 + self._copies if view.augmented else 1

    def _with_copies(self, rows: np.ndarray, candidate: Candidate) -> np.ndarray:
        rounds = self._rounds(candidate.view) if candidate.augmented else 1
        return (self.pooled * np.arange(rounds)[:, None] + rows).ravel()

    def _most_rows(self, candidate: Candidate) -> int:
        if candidate.view.steps:
            width = self.inputs(candidate.view).shape[1]
            return min(candidate.most_records, _MOST_FEATURE_VALUES // width)
        in_memory = max(_FEWEST_ROWS, _MOST_WINDOW_VALUES // math.prod(self.shape))
        return min(candidate.most_records, in_memory)

    def _fit(
        self, candidate: Candidate, inputs: Rows, rows: np.ndarray, records: np.ndarray
    ) -> Model:
        """Fit on `rows` of `inputs`, which show the `records` at those places."""
        most = self._most_rows(candidate)
        rows, records = rows[:most], records[:most]
        chosen = inputs if len(rows) == len(inputs) else take(inputs, rows)
        return clone(candidate.model).fit(chosen, self.truth[records], self.groups[records])

    def _affordable_rows(self) -> int:
        """Time a few records, and size the comparison to half the budget."""
        fewest = max(_FEWEST_ROWS, 10 * self.classes)
        if math.isinf(self._budget.seconds):
            return max(_MOST_ROWS, fewest)
        sample = self._X[self._order[next(batch_slices(self._X, _BATCH_VALUES // 4))]]
        sample = self._preparation.transform_batch(sample)
        self._apply(SHAPE, sample[:1])
        started = self._budget.spent()
        self._apply(SHAPE, sample)
        seconds = (self._budget.spent() - started) / len(sample)
        seconds *= _FEATURE_COST + _FITTING_COST / SHAPE.cost.at(self.shape)
        return max(fewest, int(min(_MOST_ROWS, self._budget.left(0.5) / max(seconds, 1e-6))))
