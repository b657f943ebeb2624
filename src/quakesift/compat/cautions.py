"""Read the cautions of runs that were stored by releases 0.1 and 0.2.

A caution is a warning that is stored with a run. Those releases stored only its text, whereas
current code recognises a caution by its code.
"""

from quakesift.core.diagnostics import Diagnostic
from quakesift.evaluation.claims import CHANCE_CODE

# A phrase from those releases' caution that a model may be no better than chance. It must not be
# updated when the current wording changes.
_OLD_CHANCE_PHRASE = "and guessing gives"


def parse_old_cautions(cautions: list[str]) -> list[Diagnostic]:
    """Convert the texts of old cautions to diagnostics.

    The caution about chance gets its code. The others get an empty code, because nothing depends on
    their codes.
    """
    return [
        Diagnostic(CHANCE_CODE if _OLD_CHANCE_PHRASE in text else "", text) for text in cautions
    ]
