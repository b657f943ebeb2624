"""Combining the cross-validated candidates into one weighted ensemble, called the blend.

This is stacking: the weights are fitted to the candidates' held-out scores, for the lowest
class-balanced log loss. `choose_blend` also removes the candidates that contribute little, and
those that make prediction too slow. The candidates that remain are the blend's members.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from quakesift.models.auto.candidates import Candidate, FeatureSet
from quakesift.models.auto.comparison import CandidateResult
from quakesift.models.calibration import calibrate, fit_softmax

# Pulls the weights towards each other, about as strongly as this many records would. A few records
# cannot rank the candidates reliably, and a plain average is then safer.
_WEIGHT_SHRINKAGE = 15
# A member with a smaller share changes almost no label, and still costs prediction time.
_MIN_SHARE = 0.06


@dataclass(frozen=True, eq=False)
class Blend:
    """A weighted sum of candidates' scores.

    Its probabilities, for equally common classes, are `softmax(weights @ scores + offsets)`.

    Attributes:
        results: The cross-validation result of each member.
        weights: One weight per member, for its uncalibrated scores.
        offsets: One offset per class.
        shares: Each member's influence: how much its weighted scores vary from record to record,
            relative to the other members'. The shares sum to 1.
    """

    results: tuple[CandidateResult, ...]
    weights: np.ndarray
    offsets: np.ndarray
    shares: np.ndarray

    @property
    def members(self) -> list[Candidate]:
        return [result.candidate for result in self.results]


def choose_blend(
    results: Sequence[CandidateResult],
    class_indices: np.ndarray,
    estimate_cost: Callable[[list[Candidate]], float],
    max_cost: float,
) -> Blend:
    """Blend the useful candidates, within a limit on the cost of prediction.

    Args:
        results: The cross-validated candidates. There must be at least one.
        class_indices: The true class of each record that they were scored on.
        estimate_cost: Returns the cost of predicting with a list of candidates.
        max_cost: The limit on that cost. The last feature set is kept even if it exceeds this.
    """
    blend = _fit_blend(results, class_indices)
    while blend.shares.min() < _MIN_SHARE:
        weakest = blend.results[blend.shares.argmin()]
        others = [result for result in blend.results if result is not weakest]
        blend = _fit_blend(others, class_indices)

    members = blend.members
    feature_sets = dict.fromkeys(member.feature_set for member in members)
    cost = estimate_cost(members)
    if cost <= max_cost or len(feature_sets) == 1:
        return blend

    # Most of the cost lies in computing features, so a whole feature set is dropped at a time.
    def share_per_cost(feature_set: FeatureSet) -> float:
        uses_it = [member.feature_set is feature_set for member in members]
        other_members = [member for member in members if member.feature_set is not feature_set]
        return blend.shares[uses_it].sum() / (cost - estimate_cost(other_members))

    dropped = min(feature_sets, key=share_per_cost)
    # Start again from all the results, since a candidate that was too weak may now be useful.
    remaining = [result for result in results if result.candidate.feature_set is not dropped]
    return choose_blend(remaining, class_indices, estimate_cost, max_cost)


def _fit_blend(results: Sequence[CandidateResult], class_indices: np.ndarray) -> Blend:
    """Fit non-negative weights for all of `results`."""
    # Each candidate's own calibration comes first, so that equal weights mean equal trust.
    scales = np.array([result.calibration.scale for result in results])
    scores = scales[:, None, None] * [result.scores for result in results]
    weights = fit_softmax(scores, class_indices, (0, None), _WEIGHT_SHRINKAGE).weights

    # The tiny constants avoid dividing by 0 when all weights are 0 or all scores are constant.
    weights = (weights + 1e-9) / (weights + 1e-9).sum()
    calibration = calibrate(np.tensordot(weights, scores, 1), class_indices)
    influence = weights * scores.std(axis=1).mean(axis=1) + 1e-12
    return Blend(
        results=tuple(results),
        weights=calibration.scale * weights * scales,
        offsets=calibration.offsets,
        shares=influence / influence.sum(),
    )
