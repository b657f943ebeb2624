"""Verdicts on a paper's claims, and checks that a model does better than guessing.

A verdict compares a 95% confidence interval with a bound. A claim "holds" if the whole interval
agrees with it, and "does not hold" if the whole interval contradicts it. Otherwise we "cannot
tell". `judge_above` and `judge_within` apply this rule.

Some comparisons mean nothing, such as a win over a model that always predicts one class. The
`describe_...` functions detect these cases. They return sentences for `Claim.withdraw_if`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from quakesift.core.diagnostics import Diagnostic
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import find_constant_prediction, score

CHANCE_CODE = "chance"  # The diagnostic code of `chance_cautions`.
# If a score is this far above chance and its interval still includes chance, the likely cause is
# a small test and not a poor model.
_LARGE_LEAD_OVER_CHANCE = 0.1

Verdict = Literal[
    "holds",
    "does not hold",
    "seen on our simulator",
    "not seen on our simulator",
    "cannot tell",
    "not tested",
    "not tested at this budget",
    "withheld",
]
_SIMULATOR_VERDICTS: dict[Verdict, Verdict] = {
    "holds": "seen on our simulator",
    "does not hold": "not seen on our simulator",
}


@dataclass(frozen=True)
class Claim:
    """A claim from a paper, with our verdict on it.

    Attributes:
        statement: The claim, such as "Forest and CNN tie".
        verdict: Our conclusion.
        evidence: Sentences with the measurements on which the verdict rests.
    """

    statement: str
    verdict: Verdict
    evidence: str

    def withdraw_if(self, reasons: Iterable[str], verdict: Verdict = "not tested") -> "Claim":
        """Return the claim with its verdict withdrawn, if there are reasons to do so.

        Args:
            reasons: Sentences that explain why the verdict is not valid. They are put before the
                evidence. If there is no text in them, the claim is returned unchanged.
            verdict: The verdict to give instead.
        """
        explanation = " ".join(reasons)
        if not explanation:
            return self
        return replace(self, verdict=verdict, evidence=f"{explanation} {self.evidence}")

    def reword_for_simulator(self) -> "Claim":
        """Weaken the verdict, since simulated records can neither confirm nor refute a paper."""
        return replace(self, verdict=_SIMULATOR_VERDICTS.get(self.verdict, self.verdict))


def judge_above(estimate: Estimate, bound: float = 0.0) -> Verdict:
    """Judge the claim that a quantity is greater than `bound`.

    For a difference between two methods, a bound of 0 is a test of superiority. A negative bound
    is a test of non-inferiority.
    """
    if estimate.low > bound:
        return "holds"
    if estimate.high <= bound:
        return "does not hold"
    return "cannot tell"


def judge_within(estimate: Estimate, margin: float) -> Verdict:
    """Judge the claim that a difference lies between `-margin` and `margin`: an equivalence test.

    Failing to find a difference is not enough. The whole interval must lie inside the margin.
    """
    if -margin <= estimate.low and estimate.high <= margin:
        return "holds"
    if estimate.low > margin or estimate.high < -margin:
        return "does not hold"
    return "cannot tell"


def combine_verdicts(*verdicts: Verdict) -> Verdict:
    """Judge a claim that holds only if all of its parts hold, from the verdicts on the parts."""
    if "does not hold" in verdicts:
        return "does not hold"
    if "cannot tell" in verdicts:
        return "cannot tell"
    return "holds"


def is_above_chance(balanced_accuracy: Estimate, n_classes: int) -> bool:
    """Whether the whole interval lies above the score of guessing, which is 1 / `n_classes`."""
    return balanced_accuracy.low > 1 / n_classes


def chance_cautions(balanced_accuracy: Estimate, n_classes: int) -> list[Diagnostic]:
    """Warn if a model's score cannot be distinguished from guessing.

    Args:
        balanced_accuracy: The model's score on the test records.
        n_classes: The number of classes among those records.

    Returns:
        One diagnostic with the code `CHANCE_CODE`. The list is empty if the score is clearly above
        chance, or if only one class was tested.
    """
    if n_classes < 2 or is_above_chance(balanced_accuracy, n_classes):
        return []
    chance_level = 1 / n_classes
    if balanced_accuracy.value > chance_level + _LARGE_LEAD_OVER_CHANCE:
        finding = "The test is too small to tell the model from chance"
    else:
        finding = "The model is no better than chance, as far as this test shows"
    evidence = f"balanced accuracy is {balanced_accuracy}, and guessing gives {chance_level:.2f}"
    return [Diagnostic(CHANCE_CODE, f"{finding}: {evidence}.")]


def describe_constant_methods(predictions: Mapping[str, pd.DataFrame]) -> list[str]:
    """Write one sentence per method that has a run which nearly always predicts one class.

    Beating such a method is no evidence for a claim.

    Args:
        predictions: Each method's predictions table, by the name to use in the sentence.
    """
    sentences = []
    for name, table in predictions.items():
        runs = [run for _, run in table.groupby("seed")] if "seed" in table else [table]
        for run in runs:
            constant_class = find_constant_prediction(run)
            if constant_class is not None:
                sentences.append(
                    f"{name} answers '{constant_class}' for all or nearly all records."
                )
                break
    return sentences


def describe_methods_at_chance(predictions: Mapping[str, pd.DataFrame]) -> list[str]:
    """Write one sentence per method whose balanced accuracy is not clearly above chance.

    Matching such a method is no evidence for a claim.

    Args:
        predictions: Each method's predictions table, by the name to use in the sentence.
    """
    sentences = []
    for name, table in predictions.items():
        balanced_accuracy = score(table[["group", "label", "predicted"]])["balanced_accuracy"]
        if not is_above_chance(balanced_accuracy, table["label"].nunique()):
            sentences.append(f"{name} is not clearly above chance, at {balanced_accuracy}.")
    return sentences


def describe_all_at_chance(predictions: Mapping[str, pd.DataFrame]) -> list[str]:
    """Write one sentence if no method is clearly above chance, since their order is then moot.

    Args:
        predictions: Each method's predictions table, by name.
    """
    if all(describe_methods_at_chance({name: table}) for name, table in predictions.items()):
        return ["No model here is clearly above chance."]
    return []
