"""Verdicts on a paper's claims, read off an interval.

Whether a balanced accuracy can be told from guessing.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from quakesift.core.diagnostics import Diagnostic
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import constant_answer, score

CHANCE = "chance"  # The code of `chance_cautions`.
# A lead this large that its interval cannot show says more of the test than of the model.
_LARGE_LEAD = 0.1


def above_chance(balanced_accuracy: Estimate, classes: int) -> bool:
    """Whether the whole interval lies above what guessing among `classes` gives."""
    return balanced_accuracy.low > 1 / classes


def chance_cautions(balanced_accuracy: Estimate, classes: int) -> list[Diagnostic]:
    """Say so if a model may be guessing."""
    if classes < 2 or above_chance(balanced_accuracy, classes):
        return []
    finding = (
        "The test is too small to tell the model from chance"
        if balanced_accuracy.value > 1 / classes + _LARGE_LEAD
        else "The model is no better than chance, as far as this test shows"
    )
    evidence = f"balanced accuracy is {balanced_accuracy}, and guessing gives {1 / classes:.2f}"
    return [Diagnostic(CHANCE, f"{finding}: {evidence}.")]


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
_ON_A_SIMULATOR: dict[Verdict, Verdict] = {
    "holds": "seen on our simulator",
    "does not hold": "not seen on our simulator",
}


@dataclass(frozen=True)
class Claim:
    """A paper's statement, our verdict on it, and the figures behind the verdict."""

    statement: str
    verdict: Verdict
    evidence: str

    def unless(self, obstacles: Iterable[str], verdict: Verdict = "not tested") -> "Claim":
        """Give `verdict` instead if there are `obstacles`, sentences that the evidence gains."""
        if not (reasons := " ".join(obstacles)):
            return self
        return replace(self, verdict=verdict, evidence=f"{reasons} {self.evidence}")

    def on_a_simulator(self) -> "Claim":
        """Records that we made up can neither bear a paper out nor refute it."""
        return replace(self, verdict=_ON_A_SIMULATOR.get(self.verdict, self.verdict))


def constant_runs(predictions: Mapping[str, pd.DataFrame]) -> list[str]:
    """Name the methods with a run that predicts one class. A lead over that shows nothing."""
    sentences = []
    for name, table in predictions.items():
        runs = [run for _, run in table.groupby("seed")] if "seed" in table else [table]
        if answers := [answer for run in runs if (answer := constant_answer(run)) is not None]:
            sentences.append(f"{name} answers '{answers[0]}' for all or nearly all records.")
    return sentences


def at_chance(predictions: Mapping[str, pd.DataFrame]) -> list[str]:
    """Name the methods that may be guessing. To come close to one of those shows nothing."""
    sentences = []
    for name, table in predictions.items():
        found = score(table[["group", "label", "predicted"]])["balanced_accuracy"]
        if not above_chance(found, table["label"].nunique()):
            sentences.append(f"{name} is not clearly above chance, at {found}.")
    return sentences


def all_at_chance(predictions: Mapping[str, pd.DataFrame]) -> list[str]:
    """Say so if every method may be guessing, when it matters not which of them leads."""
    guessing = all(at_chance({name: table}) for name, table in predictions.items())
    return ["No model here is clearly above chance."] if guessing else []


def verdict_above(estimate: Estimate, bound: float = 0.0) -> Verdict:
    """Judge the claim that a quantity is greater than `bound`."""
    if estimate.low > bound:
        return "holds"
    return "does not hold" if estimate.high <= bound else "cannot tell"


def verdict_within(estimate: Estimate, margin: float) -> Verdict:
    """Judge the claim that a difference is no more than `margin` either way.

    Failing to find a difference is not enough: the whole interval must lie inside the margin.
    """
    if -margin <= estimate.low and estimate.high <= margin:
        return "holds"
    return "does not hold" if estimate.low > margin or estimate.high < -margin else "cannot tell"


def all_of(*verdicts: Verdict) -> Verdict:
    """Judge a claim that needs every one of its parts."""
    if "does not hold" in verdicts:
        return "does not hold"
    return "cannot tell" if "cannot tell" in verdicts else "holds"
