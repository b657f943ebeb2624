"""Telling the user that a file is damaged, without hiding faults that are not the file's."""

from collections.abc import Iterator
from contextlib import contextmanager

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError

# The code of every sign that a file is not whole, as one that is still being written is not.
TRUNCATED = "truncated"
DAMAGED = Diagnostic(TRUNCATED, "part of the file is damaged or cut off")


def cause_of(error: Exception) -> str:
    """A library's complaint, on one short line."""
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Wrap the call that hands a file to a library: on bad bytes they raise anything at all."""
    try:
        yield
    except (DataError, ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise DataError(
            f"It is a damaged or cut off {kind} file ({cause_of(error)}). Copy it again."
        ) from error
