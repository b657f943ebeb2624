"""Whether a balanced accuracy can be told from guessing."""

from quakesift.core.diagnostics import Diagnostic
from quakesift.evaluation.intervals import Estimate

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
