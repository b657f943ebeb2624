"""Releases 0.1 and 0.2 stored a run's cautions as text alone."""

from quakesift.core.diagnostics import Diagnostic
from quakesift.evaluation.claims import CHANCE

# As those releases wrote it. It does not follow today's wording.
_IN_CHANCE_CAUTION = "and guessing gives"


def with_codes(cautions: list[str]) -> list[Diagnostic]:
    """Give the caution about chance its code. Nothing depends on the codes of the others."""
    return [Diagnostic(CHANCE if _IN_CHANCE_CAUTION in text else "", text) for text in cautions]
