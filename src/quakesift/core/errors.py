"""The errors a user can cause, and mend. The command line prints them without a traceback."""

import math
from collections.abc import Iterable
from difflib import get_close_matches


class QuakesiftError(ValueError):
    """A mistake in input or settings. The message names the file, the cause and the fix."""


class ConfigError(QuakesiftError):
    """A setting is unknown, out of range, or cannot work with another."""


class DataError(QuakesiftError):
    """A file, record or data set cannot be used as it is."""


class ModelFileError(QuakesiftError):
    """A model file is damaged, or newer than this release."""


class UntrustedError(ModelFileError):
    """A model file needs code that the user has not said they trust."""


class ChangedCodeError(QuakesiftError):
    """A user's class no longer fits what was stored of it."""


class UnstorableError(QuakesiftError):
    """A model holds something that no model file can."""


class TrainingError(QuakesiftError):
    """Training started and could not go on."""


def check_seed(seed: int) -> None:
    """Raise `ConfigError` for a seed that NumPy would not take."""
    if not 0 <= seed < 2**32:
        raise ConfigError(f"The seed must be a whole number from 0 up, not {seed}.")


def check_budget(seconds: float) -> None:
    """Raise `ConfigError` for a budget that is no time."""
    if not 0 < seconds < math.inf:
        raise ConfigError(f"The budget is {seconds}. Give seconds above 0, such as 120.")


def unknown_choice(what: str, given: object, allowed: Iterable[str]) -> ConfigError:
    """Build the error for a value outside `allowed`, naming them all and the nearest."""
    choices = sorted(allowed)
    nearest = get_close_matches(str(given), choices, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return ConfigError(f"Unknown {what} '{given}'.{hint} Allowed: {', '.join(choices) or 'none'}.")
