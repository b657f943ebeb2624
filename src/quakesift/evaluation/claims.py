"""Verdicts on a paper's claims, read off an interval."""

from dataclasses import dataclass
from typing import Literal

from quakesift.evaluation.intervals import Estimate

Verdict = Literal["holds", "does not hold", "cannot tell"]


@dataclass(frozen=True)
class Claim:
    """A paper's statement, our verdict on it, and the figures behind the verdict."""

    statement: str
    verdict: Verdict
    evidence: str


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
