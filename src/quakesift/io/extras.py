"""Import the optional libraries that `pip install 'quakesift[formats]'` adds.

Only some file formats need them, so they are imported when such a file is first read.
"""

from functools import cache
from importlib import import_module
from types import ModuleType

from quakesift.core.errors import DataError


@cache
def import_if_installed(library: str) -> ModuleType | None:
    """Import a library and return it, or return None if it is not installed."""
    try:
        return import_module(library)
    except ImportError:
        return None


def require(library: str, format_name: str) -> ModuleType:
    """Import a library without which a file cannot be read, and return it.

    Args:
        library: The name to import, such as "pymseed".
        format_name: The format of the file, for the error message, such as "miniSEED 3".

    Raises:
        DataError: If the library is not installed. The message explains how to install it.
    """
    if module := import_if_installed(library):
        return module
    raise DataError(
        f"It is {format_name}, which needs the formats extra: pip install 'quakesift[formats]'."
    )
