"""Checks of the numbers that a study is given."""

import math
from typing import Any

from omegaconf import DictConfig, OmegaConf

from quakesift.core.errors import ConfigError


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
