"""Weighing the candidates' scores into one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from quakesift.models.auto.candidates import Candidate, FeatureSet
from quakesift.models.auto.comparison import CandidateResult
from quakesift.models.calibration import calibrate, fit_softmax

# Draws the weights towards each other, as if by so many records. A few records cannot rank the
# candidates, and then an average is the safer bet.
_PULL_TO_EQUAL = 15
# A member with a smaller share changes next to no label, and still costs its time.
_LEAST_SHARE = 0.06


@dataclass(frozen=True, eq=False)
class Blend:
    """`softmax(weights @ the trials' scores + offsets)` are its probabilities, for equal classes.

    Attributes:
        shares: How far each trial moves the blend's scores from record to record. They sum to 1.
    """

    trials: tuple[CandidateResult, ...]
    weights: np.ndarray
    offsets: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, trials: Sequence[CandidateResult], truth: np.ndarray) -> "Blend":
        """Weigh `trials`, whose records belong to the classes `truth`."""
        scales = np.array([trial.calibration.scale for trial in trials])
        scores = scales[:, None, None] * [trial.scores for trial in trials]
        found, _, _ = fit_softmax(scores, truth, (0, None), _PULL_TO_EQUAL)
        found = (found + 1e-9) / (found + 1e-9).sum()
        final = calibrate(np.tensordot(found, scores, 1), truth)
        sway = found * scores.std(axis=1).mean(axis=1) + 1e-12
        return cls(tuple(trials), final.scale * found * scales, final.offsets, sway / sway.sum())


def choose_blend(
    trials: Sequence[CandidateResult],
    truth: np.ndarray,
    cost: Callable[[list[Candidate]], float],
    most: float,
) -> Blend:
    """Blend the trials that count, leaving out views until their `cost` is at `most`."""
    blend = Blend.of(trials, truth)
    while blend.shares.min() < _LEAST_SHARE:
        slightest = blend.trials[blend.shares.argmin()]
        blend = Blend.of([trial for trial in blend.trials if trial is not slightest], truth)
    members = [trial.candidate for trial in blend.trials]
    views = dict.fromkeys(member.view for member in members)
    if cost(members) <= most or len(views) == 1:
        return blend

    def share_for_its_cost(view: FeatureSet) -> float:
        saved = cost(members) - cost([member for member in members if member.view is not view])
        return blend.shares[[member.view is view for member in members]].sum() / saved

    # Those that were too slight beside it get another chance.
    dearest = min(views, key=share_for_its_cost)
    return choose_blend([t for t in trials if t.candidate.view is not dearest], truth, cost, most)
