"""The errors that a user can cause and correct, and a few shared checks that raise them.

The command line prints these errors as a message without a traceback.
"""

import math
from collections.abc import Iterable
from difflib import get_close_matches


class QuakesiftError(ValueError):
    """The base class of every error that a mistake in the input or the settings causes.

    The message names the file or setting, the cause, and how to correct it. The class derives from
    `ValueError`, so `except ValueError` catches it too.

    Examples:
        >>> import numpy as np
        >>> import quakesift
        >>> try:
        ...     quakesift.Dataset(np.ones((2, 100)), ["event", "noise"], sampling_rate=0)
        ... except quakesift.QuakesiftError as error:
        ...     print(error)
        sampling_rate is 0. ...
    """


class ConfigError(QuakesiftError):
    """A setting is unknown, is out of range, or conflicts with another setting."""


class DataError(QuakesiftError):
    """A file, record or data set cannot be used as it is."""


class ModelFileError(QuakesiftError):
    """A model file is damaged, or was written by a newer release."""


class UntrustedError(ModelFileError):
    """A model file needs code that the user has not declared as trusted."""


class ChangedCodeError(QuakesiftError):
    """A user's class has changed, and no longer matches the state that was saved from it."""


class UnstorableError(QuakesiftError):
    """A model contains an object that cannot be saved in a model file."""


class TrainingError(QuakesiftError):
    """Training started but could not continue."""


def check_seed(seed: int) -> None:
    """Raise `ConfigError` unless the seed is in the range that NumPy accepts, 0 to 2**32 - 1."""
    if not 0 <= seed < 2**32:
        raise ConfigError(f"The seed must be a whole number from 0 up, not {seed}.")


def check_budget(seconds: float) -> None:
    """Raise `ConfigError` unless a time budget is positive and finite."""
    if not 0 < seconds < math.inf:
        raise ConfigError(f"The budget is {seconds}. Give seconds above 0, such as 120.")


def unknown_choice_error(what: str, value: object, allowed: Iterable[str]) -> ConfigError:
    """Build the error for a value that is not one of the allowed choices.

    Args:
        what: The name of the setting, as it should appear after "Unknown".
        value: The rejected value.
        allowed: The valid choices.

    Returns:
        The error, for the caller to raise. It lists the choices and suggests the closest one.

    Examples:
        >>> print(unknown_choice_error("model", "forrest", ["svm", "forest"]))
        Unknown model 'forrest'. Did you mean 'forest'? Allowed: forest, svm.
    """
    choices = sorted(allowed)
    closest = get_close_matches(str(value), choices, n=1)
    hint = f" Did you mean '{closest[0]}'?" if closest else ""
    return ConfigError(f"Unknown {what} '{value}'.{hint} Allowed: {', '.join(choices) or 'none'}.")


def describe_missing_library(error: ModuleNotFoundError) -> str:
    """Explain a failed import. `make demo` installs only some of the dependencies."""
    return (
        f"This needs the library {error.name}, which is not installed. To install all that "
        "quakesift uses, run this in its clone: pip install -e ."
    )
