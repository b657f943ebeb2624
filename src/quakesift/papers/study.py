"""What all studies share: the form of their result, and the checks of their numeric settings.

A study reproduces some of a paper's tables and figures, and judges its claims. It reads its
settings with `read_number` and `read_numbers`, and returns a `StudyResult` for `runner` to save.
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

Metrics = dict[str, Estimate | float]


@dataclass(frozen=True)
class StudyResult:
    """The findings of a study.

    Attributes:
        data: The data set's title, which states if the data is simulated.
        simulated: Whether the data is simulated.
        tables: Tables by name. Each is saved as `<name>.csv`.
        figures: Figures by name. Each is saved as `<name>.png`.
        metrics: Flat values for metrics.json. Timings have `seconds` or `cea` in their key.
        claims: The verdicts, worded as for real data. The runner rewords them for simulated data.
        diagnostics: The cautions from the study's models and runs.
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
        """The diagnostics as text."""
        return [str(diagnostic) for diagnostic in self.diagnostics]


def read_number(
    config: DictConfig, key: str, below: float = math.inf, integer: bool = False
) -> Any:
    """Read a setting that must be a positive number.

    Args:
        config: The study's configuration.
        key: The setting's dotted path, such as "study.margin".
        below: An exclusive upper limit.
        integer: Whether the number must be an integer.

    Raises:
        ConfigError: If the setting is not such a number.
    """
    value = OmegaConf.select(config, key)
    _check_number(value, key, below, integer)
    return value


def read_numbers(
    config: DictConfig, key: str, below: float = math.inf, integer: bool = False
) -> list:
    """Read a setting that must be a list of numbers, each as for `read_number`.

    Returns:
        The numbers, sorted and without repeats.

    Raises:
        ConfigError: If the setting is not a list, is empty, or contains an invalid number.
    """
    values = OmegaConf.select(config, key)
    if not OmegaConf.is_list(values) or not len(values):
        raise ConfigError(f"{key} must be a list in brackets with a value in it, not '{values}'.")
    for value in values:
        _check_number(value, key, below, integer)
    return sorted(set(values))


def _check_number(value: Any, key: str, below: float, integer: bool) -> None:
    allowed_types = (int,) if integer else (int, float)
    # `isinstance` would accept True and False as integers.
    if type(value) not in allowed_types or not 0 < value < below:
        kind = "whole numbers" if integer else "numbers"
        limit = f" and below {below:g}" if below < math.inf else ""
        raise ConfigError(f"{key} takes {kind} above 0{limit}, not '{value}'.")
