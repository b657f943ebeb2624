"""What a study hands to the runner.

Checks of the numbers that a study is given.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig, OmegaConf

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import ConfigError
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


def number(config: DictConfig, key: str, below: float = math.inf, whole: bool = False) -> Any:
    """Return the setting `key`, which must be a number above 0 and under `below`."""
    return _checked(OmegaConf.select(config, key), key, below, whole)


def numbers(config: DictConfig, key: str, below: float = math.inf, whole: bool = False) -> list:
    """Return the setting `key`, a list of numbers as for `number`, sorted and without repeats."""
    values = OmegaConf.select(config, key)
    if not OmegaConf.is_list(values) or not len(values):
        raise ConfigError(f"{key} must be a list in brackets with a value in it, not '{values}'.")
    return sorted({_checked(value, key, below, whole) for value in values})


def _checked(value: Any, key: str, below: float, whole: bool) -> Any:
    if type(value) not in ((int,) if whole else (int, float)) or not 0 < value < below:
        kind = "whole numbers" if whole else "numbers"
        limit = f" and below {below:g}" if below < math.inf else ""
        raise ConfigError(f"{key} takes {kind} above 0{limit}, not '{value}'.")
    return value
