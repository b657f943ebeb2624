"""The libraries of the `formats` extra, which only some files need."""

from functools import cache
from importlib import import_module
from types import ModuleType

from quakesift.core.errors import DataError


@cache
def installed(library: str) -> ModuleType | None:
    """Import a library, or give None if it is not installed."""
    try:
        return import_module(library)
    except ImportError:
        return None


def require(library: str, kind: str) -> ModuleType:
    """Import the library that reads a file of this `kind`, or say how to get it."""
    if module := installed(library):
        return module
    raise DataError(
        f"It is {kind}, which needs the formats extra: pip install 'quakesift[formats]'."
    )
