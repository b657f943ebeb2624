"""The auto model: it compares candidate methods, blends the best, and marks doubtful records.

`AutoModel._fit` runs the steps that the package's docstring lists. A candidate is a classifier on a
feature set, and the candidates that are kept are the members of the blend. In the fitted
attributes, whose names are fixed by the model file, a feature set is called a view.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.utils.validation import check_is_fitted

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.diagnostics import Diagnostic, Level
from quakesift.core.errors import ConfigError, DataError, QuakesiftError, unknown_choice_error
from quakesift.core.estimators import Assessment, FitContext, Model
from quakesift.core.terminal import progress
from quakesift.models.auto.blending import Blend, choose_blend
from quakesift.models.auto.budget import Budget, OutOfTime
from quakesift.models.auto.candidates import (
    PREPARATION_COST,
    SHAPE_FEATURES,
    Candidate,
    estimate_blend_cost_us,
    list_candidates,
    max_blend_cost_us,
)
from quakesift.models.auto.comparison import CandidateResult, Comparison
from quakesift.models.auto.novelty import UNFAMILIAR, Novelty
from quakesift.models.auto.preparing import PreparationOverrides, choose_preparation
from quakesift.models.calibration import to_log_scores
from quakesift.transforms.preparation import Preparation

DOUBTFUL = Diagnostic("doubtful", "doubtful", Level.REVIEW)
DEFAULT_REVIEW_BELOW = 0.75  # The default probability below which a label is doubtful.

_MIN_EVENTS_PER_CLASS = 20  # With fewer, the fit adds a caution.
_PREPARATION_BUDGET_SHARE = 0.2


class AutoModel(Model):
    """Compares many methods by grouped cross-validation, and keeps a weighted blend of the best.

    This is the model that `quakesift fit` trains. It takes waveforms of shape (records, components,
    samples), and also chooses how to filter and cut them. Each method, called a candidate, is a set
    of features with a classifier.

    The probabilities are calibrated for the class shares of the training data. The label treats
    all classes as equally important, so a rare class can be predicted at a probability below 0.5.
    `assess` also marks records for review if they are doubtful, or unlike the training data.

    Args:
        budget_s: About how many seconds a fit may take. When time is short, candidates are skipped
            and fewer records are used. `None` is no limit, and then the same seed always gives the
            same model.
        candidates: The names of the candidates to compare, such as `["shape_logistic"]`, however
            slowly they predict. `None` compares the default ones, and limits the blend to about
            5 ms of prediction time per record.
        review_below: A record is marked as doubtful if its label's probability is below this.
        components: The names of the waveforms' components, in order. A run fills this in.
        random_state: The seed for the folds, the augmentation and the candidates. `None` means 0.
        sampling_rate: The sampling rate in Hz, which the next three settings rely on. A run fills
            this in.
        span_s: How many seconds of each record to keep, or `"whole"`. `None` chooses this from the
            training records.
        align: Where the kept span starts. `"onset"` cuts each record around its own onset, and a
            number is the seconds after the record's start. `None` chooses this from the training
            records.
        highpass_hz: The corner frequency of a high-pass filter, or 0 for no filter. `None` chooses
            this from the training records.

    Attributes:
        preparation_: The transform that filters and cuts each record.
        comparison_: One dict per candidate, with the keys `candidate`, `outcome`,
            `balanced_accuracy`, `log_loss` and `share` (of the blend). The blend was chosen on
            these figures, so they are too optimistic as an estimate of its score.
        members_: The fitted classifiers in the blend.
        member_views_: The name of the feature set that each member takes.
        views_: The fitted transforms of each feature set, by name.
        weights_: The weight of each member's scores.
        offsets_: The calibration's offset for each class.
        shares_: The share of each class among the training records.
        novelty_: The detector of records that are unlike the training data.
        shape_: The shape of one training window, (components, samples).
        records_: The number of records that there was time to train on.

    Examples:
        >>> import numpy as np
        >>> from quakesift.models import AutoModel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(60, 1, 200)).astype("float32")
        >>> X[::2, :, 80:120] *= 10  # Every other record has a burst.
        >>> y = ["event", "noise"] * 30
        >>> model = AutoModel(candidates=["shape_logistic"], sampling_rate=100.0)
        >>> model.fit(X[:50], y[:50]).predict(X[50:54]).tolist()
        ['event', 'noise', 'event', 'noise']
    """

    takes = ("waveform",)
    # Models that releases 0.1 and 0.2 saved lack this attribute, and leave the windows unchanged.
    preparation_ = Preparation()

    def __init__(
        self,
        budget_s: float | None = None,
        candidates: Sequence[str] | None = None,
        review_below: float = DEFAULT_REVIEW_BELOW,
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
        self._make_overrides().check()
        self._resolve_candidates()

    def check_loaded(self) -> None:
        if not len(self.members_) == len(self.member_views_) == len(self.weights_) > 0:
            raise ValueError("the blend's members and weights do not match")
        if not {SHAPE_FEATURES.name, *self.member_views_} <= set(self.views_):
            raise ValueError("the blend lacks features that it needs")
        if not self.offsets_.shape == self.shares_.shape == self.classes_.shape:
            raise ValueError("the blend's calibration does not match its classes")

    def _make_overrides(self) -> PreparationOverrides:
        return PreparationOverrides(self.span_s, self.align, self.highpass_hz)

    def _resolve_candidates(self) -> list[Candidate]:
        """Return the candidates that the `candidates` setting names, or raise `ConfigError`."""
        by_name = {
            candidate.name: candidate for candidate in list_candidates(self.seed, self.components)
        }
        names = self.candidates
        if names is None:
            names = [name for name, candidate in by_name.items() if candidate.is_default]
        if isinstance(names, str) or not isinstance(names, Sequence) or not names:
            raise ConfigError("model.candidates takes a list such as [shape_trees], or null.")
        for name in names:
            if str(name) not in by_name:
                raise unknown_choice_error("candidate", name, by_name)
        return [by_name[name] for name in dict.fromkeys(names)]

    # Fitting

    def _fit(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> None:
        budget = Budget(self.budget_s)
        self.shape_ = tuple(X.shape[1:])
        self.shares_ = np.bincount(class_indices) / len(class_indices)
        self.comparison_: list[dict[str, Any]] = []
        self.cautions_ += _caution_about_few_events(self.classes_, class_indices, groups)

        seconds = budget.left(_PREPARATION_BUDGET_SHARE)
        self.preparation_ = choose_preparation(
            X, class_indices, groups, self.sampling_rate, self._make_overrides(), seconds, self.seed
        )

        comparison = Comparison(X, class_indices, groups, self.preparation_, budget, self.seed)
        if len(np.unique(comparison.scored_classes)) > 1:
            members = self._choose_members(comparison)
        else:
            members = self._fall_back_to_first_candidate(comparison)
        if self.records_ < len(X):
            self.cautions_.append(
                f"The model trained on {self.records_:,} of {len(X):,} records, drawn evenly "
                "from the classes. Raise the budget to use more."
            )
        self._train_members(members, comparison)

        accuracies = {
            f"selection_{row['candidate']}": row["balanced_accuracy"]
            for row in self.comparison_
            if row["log_loss"] is not None
        }
        context.tracker.log_metrics(accuracies)

    def _choose_members(self, comparison: Comparison) -> list[Candidate]:
        """Compare and blend. This sets `weights_`, `offsets_`, `comparison_` and `records_`."""
        results, outcomes = self._cross_validate_candidates(comparison)
        class_indices = comparison.scored_classes
        blend = choose_blend(
            results, class_indices, self._estimate_cost_us, self._get_max_cost_us()
        )
        self.weights_ = blend.weights
        self.offsets_ = blend.offsets
        self.comparison_ = _tabulate_comparison(outcomes, results, blend, class_indices)
        self.records_ = comparison.count_affordable_records(blend.results)
        return blend.members

    def _fall_back_to_first_candidate(self, comparison: Comparison) -> list[Candidate]:
        """Take the place of `_choose_members` when too few records can be held out."""
        candidate = self._resolve_candidates()[0]
        self.records_ = comparison.pool_size
        self.weights_ = np.ones(1)
        self.offsets_ = np.zeros(len(self.classes_))
        self.cautions_.append(
            f"Too few separate events to compare candidates, so {candidate.name} is used and "
            "its probabilities are not calibrated."
        )
        return [candidate]

    def _cross_validate_candidates(
        self, comparison: Comparison
    ) -> tuple[list[CandidateResult], dict[str, str]]:
        """Cross-validate as many candidates as time allows, and the first however long it takes.

        Returns:
            The results of those that were finished, and the outcome of every candidate by name.
            The finished ones are all "not kept" at this point.
        """
        results: list[CandidateResult] = []
        outcomes = {}
        for candidate in progress(self._resolve_candidates(), "Candidates"):
            if self._estimate_cost_us([candidate]) > self._get_max_cost_us():
                outcomes[candidate.name] = "too slow to keep"
                continue
            budget_share = comparison.choose_budget_share(results)
            try:
                results.append(comparison.cross_validate(candidate, budget_share))
            except OutOfTime:
                outcomes[candidate.name] = "out of time"
            except QuakesiftError as error:
                outcomes[candidate.name] = f"does not suit the data: {error}"
            else:
                outcomes[candidate.name] = "not kept"
        if not results:
            raise DataError("; ".join(f"{name} {outcome}" for name, outcome in outcomes.items()))
        return results, outcomes

    def _train_members(self, members: list[Candidate], comparison: Comparison) -> None:
        """Train the members and the novelty detector, and keep the transforms that they need."""
        self.members_ = comparison.train(members, self.records_)
        self.member_views_ = [member.feature_set.name for member in members]

        pool = slice(comparison.pool_size)  # The compared records, without their altered copies.
        shape_features = comparison.compute_pool_features(SHAPE_FEATURES)[pool]
        self.novelty_ = Novelty().fit(shape_features, comparison.groups[pool])

        feature_sets = [SHAPE_FEATURES, *(member.feature_set for member in members)]
        self.views_ = {
            feature_set.name: comparison.fitted_steps.get(feature_set, [])
            for feature_set in feature_sets
        }

    def _estimate_cost_us(self, members: list[Candidate]) -> float:
        """Return the microseconds per record to prepare it and predict with `members`."""
        n_components, n_samples = self.shape_
        prepared_shape = (n_components, self.preparation_.output_samples(n_samples))
        blend_cost_us = estimate_blend_cost_us(members, prepared_shape)
        if self.preparation_.changes_nothing:
            return blend_cost_us
        return PREPARATION_COST.estimate_us(self.shape_) + blend_cost_us

    def _get_max_cost_us(self) -> float:
        """Return the limit on prediction time. There is none if the user named the candidates."""
        return max_blend_cost_us(self.shape_) if self.candidates is None else np.inf

    # Prediction

    def assess(self, X: Rows) -> Assessment:
        """Classify records, and mark those that a person should review.

        Args:
            X: Waveforms of shape (records, components, samples), cut like the training windows.

        Returns:
            A named tuple of `probabilities` (records, classes), `labels` (records,) and `reviews`.
            Each review is `None`, or a diagnostic with the code `unfamiliar` or `doubtful`.

        Raises:
            QuakesiftError: If the windows have another shape than in training.
        """
        check_is_fitted(self, "classes_")
        X = self._validate_input(X)
        if X.shape[1:] != self.shape_:
            raise DataError(
                f"The model takes windows of shape {self.shape_} and was given {X.shape[1:]}. "
                "Cut them as its training windows were cut."
            )
        probabilities = np.empty((len(X), len(self.classes_)))
        is_unfamiliar = np.empty(len(X), bool)
        for rows in batch_slices(X):
            features = self._compute_features(X[rows])
            probabilities[rows] = self._blend_members(features)
            is_unfamiliar[rows] = self.novelty_.is_unfamiliar(features[SHAPE_FEATURES.name])

        label_probabilities = probabilities[np.arange(len(X)), self._choose_classes(probabilities)]
        reviews = np.full(len(X), None)
        reviews[label_probabilities < self.review_below] = DOUBTFUL
        reviews[is_unfamiliar] = UNFAMILIAR
        return Assessment(probabilities, self.decide(probabilities), reviews.tolist())

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        return self.classes_[self._choose_classes(probabilities)]

    def _probabilities(self, X: Rows) -> np.ndarray:
        return self.assess(X).probabilities

    def _choose_classes(self, probabilities: np.ndarray) -> np.ndarray:
        """Return the index of the class that would be likeliest if all were equally common."""
        return (probabilities / self.shares_).argmax(axis=1)

    def _compute_features(self, windows: np.ndarray) -> dict[str, np.ndarray]:
        """Prepare the windows, and return each feature set by name."""
        features = dict.fromkeys(self.views_, self.preparation_.transform(windows))
        for name, steps in self.views_.items():
            for step in steps:
                features[name] = step.transform(features[name])
        return features

    def _blend_members(self, features: dict[str, np.ndarray]) -> np.ndarray:
        """Return the blend's probabilities, of shape (records, classes)."""
        # The blend was calibrated for equally common classes. The log shares restore the prior.
        scores = self.offsets_ + np.log(self.shares_)
        for member, view, weight in zip(
            self.members_, self.member_views_, self.weights_, strict=True
        ):
            scores = scores + weight * to_log_scores(member.predict_proba(features[view]))
        return softmax(scores, axis=1)


def _tabulate_comparison(
    outcomes: dict[str, str],
    results: Sequence[CandidateResult],
    blend: Blend,
    class_indices: np.ndarray,
) -> list[dict[str, Any]]:
    """Return the rows of `AutoModel.comparison_`. An unfinished candidate has no scores."""
    results_by_name = {result.candidate.name: result for result in results}
    shares = {
        member.name: float(share) for member, share in zip(blend.members, blend.shares, strict=True)
    }
    rows = []
    for name, outcome in outcomes.items():
        result = results_by_name.get(name)
        rows.append(
            {
                "candidate": name,
                "outcome": "kept" if name in shares else outcome,
                "balanced_accuracy": result.balanced_accuracy(class_indices) if result else None,
                "log_loss": result.calibration.loss if result else None,
                "share": shares.get(name, 0.0),
            }
        )
    return rows


def _caution_about_few_events(
    classes: np.ndarray, class_indices: np.ndarray, groups: np.ndarray
) -> list[str]:
    """Return a caution if any class has few events. All records of one event count as one."""
    scarce = []
    for index, label in enumerate(classes):
        n_events = len(np.unique(groups[class_indices == index]))
        if n_events < _MIN_EVENTS_PER_CLASS:
            scarce.append(f"'{label}' has {n_events}")
    if not scarce:
        return []
    return [
        f"Too few records to trust the model or its score: {', '.join(scarce)}, counting each "
        f"event once. Label at least {_MIN_EVENTS_PER_CLASS} separate events per class."
    ]
