"""The auto model: compare, blend, calibrate, and say when to doubt the answer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.utils.validation import check_is_fitted

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.diagnostics import Diagnostic, Level
from quakesift.core.errors import ConfigError, DataError, QuakesiftError, unknown_choice
from quakesift.core.estimators import Assessment, FitContext, Model
from quakesift.core.terminal import progress
from quakesift.models.auto.blending import choose_blend
from quakesift.models.auto.budget import Budget, OutOfTime
from quakesift.models.auto.candidates import (
    PREPARING,
    SHAPE,
    Candidate,
    all_candidates,
    blend_cost,
    cost_allowed,
)
from quakesift.models.auto.comparison import CandidateResult, Comparison
from quakesift.models.auto.novelty import UNFAMILIAR, Novelty
from quakesift.models.auto.preparing import PreparationOverrides, choose_preparation
from quakesift.models.calibration import as_scores
from quakesift.transforms.preparation import Preparation

DOUBTFUL = Diagnostic("doubtful", "doubtful", Level.REVIEW)
DOUBTFUL_BELOW = 0.75
_ENOUGH_EVENTS = 20
_PREPARING_SHARE = 0.2  # Of the budget.


class AutoModel(Model):
    """Compares candidates by grouped cross-validation and keeps a blend of the best.

    Probabilities are calibrated for the class shares of the training data. The label weighs the
    classes equally, so a rare class can be named at a probability below a half.

    Args:
        budget_s: About how long a fit may take. None tries everything, and gives the same model
            for the same seed.
        candidates: The names to compare, however slowly they predict. None is the usual ones.
        review_below: A label with a lower probability is marked for review.
        span_s: The seconds of each record to keep, or "whole".
        align: "onset" to cut each record at its own onset, or the seconds from a record's start at
            which the span starts.
        highpass_hz: The corner of a high-pass, or 0 for none. Each of these three that is None is
            chosen from the training records.

    Attributes:
        preparation_: How each record is filtered and cut.
        comparison_: A row a candidate: its name, `outcome`, `balanced_accuracy`, `log_loss` and
            `share` of the blend. The choice was made on these figures, so they flatter it.
    """

    takes = ("waveform",)
    preparation_ = Preparation()  # Models of releases 0.1 and 0.2 take the windows as they are.

    def __init__(
        self,
        budget_s: float | None = None,
        candidates: Sequence[str] | None = None,
        review_below: float = DOUBTFUL_BELOW,
        components: tuple[str, ...] = ("Z",),
        random_state: int | None = None,
        sampling_rate: float = 1.0,
        span_s: float | str | None = None,
        align: float | str | None = None,
        highpass_hz: float | None = None,
    ) -> None:
        self.budget_s = budget_s
        self.candidates = candidates
        self.review_below = review_below
        self.components = components
        self.random_state = random_state
        self.sampling_rate = sampling_rate
        self.span_s = span_s
        self.align = align
        self.highpass_hz = highpass_hz

    def check(self) -> None:
        if self.budget_s is not None and not self.budget_s > 0:
            raise ConfigError(f"model.budget_s is {self.budget_s}. Give seconds above 0, or null.")
        if not 0 <= self.review_below <= 1:
            raise ConfigError(f"model.review_below is {self.review_below}. Give 0 to 1.")
        self._overrides().check()
        self._chosen_candidates()

    def check_loaded(self) -> None:
        if not len(self.members_) == len(self.member_views_) == len(self.weights_) > 0:
            raise ValueError("the blend's members and weights do not match")
        if not {SHAPE.name, *self.member_views_} <= set(self.views_):
            raise ValueError("the blend lacks features that it needs")
        if not self.offsets_.shape == self.shares_.shape == self.classes_.shape:
            raise ValueError("the blend's calibration does not match its classes")

    def _fit(self, X: Rows, codes: np.ndarray, groups: np.ndarray, context: FitContext) -> None:
        budget = Budget(self.budget_s)
        self.shape_, self.shares_ = tuple(X.shape[1:]), np.bincount(codes) / len(codes)
        self.comparison_: list[dict[str, Any]] = []
        self.cautions_ += _scarcity(self.classes_, codes, groups)

        seconds = budget.left(_PREPARING_SHARE)
        self.preparation_ = choose_preparation(
            X, codes, groups, self.sampling_rate, self._overrides(), seconds, self.seed
        )
        comparison = Comparison(X, codes, groups, self.preparation_, budget, self.seed)

        if len(np.unique(comparison.judged_truth)) > 1:
            kept, self.records_ = self._select(comparison)
        else:
            kept, self.records_ = self._chosen_candidates()[:1], comparison.pooled
            self.weights_, self.offsets_ = np.ones(1), np.zeros(len(self.classes_))
            self.cautions_.append(
                f"Too few separate events to compare candidates, so {kept[0].name} is used and "
                "its probabilities are not calibrated."
            )
        if self.records_ < len(codes):
            self.cautions_.append(
                f"The model trained on {self.records_:,} of {len(codes):,} records, drawn evenly "
                "from the classes. Raise the budget to use more."
            )

        self.members_ = comparison.train(kept, self.records_)
        self.member_views_ = [candidate.view.name for candidate in kept]
        pooled = slice(comparison.pooled)
        self.novelty_ = Novelty().fit(comparison.inputs(SHAPE)[pooled], comparison.groups[pooled])
        views = [SHAPE, *(candidate.view for candidate in kept)]
        self.views_ = {view.name: comparison.steps.get(view, []) for view in views}
        scored = (row for row in self.comparison_ if row["log_loss"] is not None)
        context.tracker.log_metrics(
            {f"selection_{row['candidate']}": row["balanced_accuracy"] for row in scored}
        )

    def assess(self, X: Rows) -> Assessment:
        check_is_fitted(self, "classes_")
        X = self._records(X)
        if X.shape[1:] != self.shape_:
            raise DataError(
                f"The model takes windows of shape {self.shape_} and was given {X.shape[1:]}. "
                "Cut them as its training windows were cut."
            )
        probabilities = np.empty((len(X), len(self.classes_)))
        unfamiliar = np.empty(len(X), bool)
        for rows in batch_slices(X):
            probabilities[rows], unfamiliar[rows] = self._assess_batch(X[rows])
        chosen = probabilities[np.arange(len(X)), self._choice(probabilities)]
        reviews = np.full(len(X), None)
        reviews[chosen < self.review_below] = DOUBTFUL
        reviews[unfamiliar] = UNFAMILIAR
        return Assessment(probabilities, self.decide(probabilities), reviews.tolist())

    def _probabilities(self, X: Rows) -> np.ndarray:
        return self.assess(X).probabilities

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        return self.classes_[self._choice(probabilities)]

    def _choice(self, probabilities: np.ndarray) -> np.ndarray:
        return (probabilities / self.shares_).argmax(axis=1)

    def _assess_batch(self, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        features = dict.fromkeys(self.views_, self.preparation_.transform(windows))
        for name, steps in self.views_.items():
            for step in steps:
                features[name] = step.transform(features[name])
        scores = self.offsets_ + np.log(self.shares_)
        for model, view, weight in zip(
            self.members_, self.member_views_, self.weights_, strict=True
        ):
            scores = scores + weight * as_scores(model.predict_proba(features[view]))
        return softmax(scores, axis=1), self.novelty_.unfamiliar(features[SHAPE.name])

    def _chosen_candidates(self) -> list[Candidate]:
        known = {each.name: each for each in all_candidates(self.seed, self.components)}
        usual = [name for name, each in known.items() if each.usual]
        names = usual if self.candidates is None else self.candidates
        if isinstance(names, str) or not isinstance(names, Sequence) or not names:
            raise ConfigError("model.candidates takes a list such as [shape_trees], or null.")
        for name in names:
            if str(name) not in known:
                raise unknown_choice("candidate", name, known)
        return [known[name] for name in dict.fromkeys(names)]

    def _cost(self, members: list[Candidate]) -> float:
        preparing = 0 if self.preparation_.changes_nothing else PREPARING.at(self.shape_)
        return preparing + blend_cost(members, self._prepared_shape())

    def _prepared_shape(self) -> tuple[int, int]:
        return self.shape_[0], self.preparation_.output_samples(self.shape_[1])

    def _overrides(self) -> PreparationOverrides:
        return PreparationOverrides(self.span_s, self.align, self.highpass_hz)

    def _most_cost(self) -> float:
        return cost_allowed(self.shape_) if self.candidates is None else np.inf

    def _select(self, comparison: Comparison) -> tuple[list[Candidate], int]:
        """Set the blend's weights; return its members, and how many records they can train on."""
        trials, outcomes = self._compare(comparison)
        truth = comparison.judged_truth
        blend = choose_blend(trials, truth, self._cost, self._most_cost())
        self.weights_, self.offsets_ = blend.weights, blend.offsets
        shares = {
            t.candidate.name: float(s) for t, s in zip(blend.trials, blend.shares, strict=True)
        }
        outcomes |= dict.fromkeys(shares, "kept")
        by_name = {trial.candidate.name: trial for trial in trials}
        for name, outcome in outcomes.items():
            trial = by_name.get(name)
            accuracy = trial.balanced_accuracy(truth) if trial else None
            loss = trial.calibration.loss if trial else None
            self.comparison_.append(
                {"candidate": name, "outcome": outcome}
                | {"balanced_accuracy": accuracy, "log_loss": loss, "share": shares.get(name, 0.0)}
            )
        members = [trial.candidate for trial in blend.trials]
        return members, comparison.affordable_records(blend.trials)

    def _compare(self, comparison: Comparison) -> tuple[list[CandidateResult], dict[str, str]]:
        """Cross-validate the candidates that time allows, the first whatever it takes."""
        trials: list[CandidateResult] = []
        outcomes = {}
        for candidate in progress(self._chosen_candidates(), "Candidates"):
            if self._cost([candidate]) > self._most_cost():
                outcomes[candidate.name] = "too slow to keep"
                continue
            share = comparison.share_to_compare(trials)
            try:
                trials.append(comparison.cross_validate(candidate, share))
            except OutOfTime:
                outcomes[candidate.name] = "out of time"
            except QuakesiftError as error:
                outcomes[candidate.name] = f"does not suit the data: {error}"
            else:
                outcomes[candidate.name] = "not kept"
        if not trials:
            raise DataError("; ".join(f"{name} {why}" for name, why in outcomes.items()))
        return trials, outcomes


def _scarcity(classes: np.ndarray, truth: np.ndarray, groups: np.ndarray) -> list[str]:
    """Warn of classes with few events. Many sensors' records of one event count once."""
    events = {name: len(np.unique(groups[truth == index])) for index, name in enumerate(classes)}
    few = [f"'{name}' has {count}" for name, count in events.items() if count < _ENOUGH_EVENTS]
    if not few:
        return []
    return [
        f"Too few records to trust the model or its score: {', '.join(few)}, counting each event "
        f"once. Label at least {_ENOUGH_EVENTS} separate events a class."
    ]
