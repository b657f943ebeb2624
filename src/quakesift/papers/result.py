"""What a study hands to the runner."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure

from quakesift.core.diagnostics import Diagnostic
from quakesift.evaluation.claims import Claim
from quakesift.evaluation.intervals import Estimate


@dataclass(frozen=True)
class StudyResult:
    """A study's findings. Each table becomes `<name>.csv` and each figure `<name>.png`.

    Attributes:
        data: The data's title, which says when it is simulated.
        metrics: Flat values for metrics.json. Timings have `seconds` or `cea` in their key.
        claims: As judged for real data. The runner words them for a simulator.
        diagnostics: What its models and runs warned of.
    """

    data: str
    simulated: bool
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    figures: Mapping[str, Figure] = field(default_factory=dict)
    metrics: Mapping[str, Estimate | float] = field(default_factory=dict)
    claims: Sequence[Claim] = ()
    diagnostics: Sequence[Diagnostic] = ()

    @property
    def cautions(self) -> list[str]:
        """Its diagnostics, as text."""
        return list(map(str, self.diagnostics))
