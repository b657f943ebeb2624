"""Messages for the terminal. The commands set up logging, and the library does not.

Progress bars, on stderr so that results can be piped.
"""

import logging
import re
import shlex
import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

# What needs no quotes in either of Windows' shells.
_PLAIN_ON_WINDOWS = re.compile(r"[\w.:/\\=+-]+")


class _StderrHandler(logging.Handler):
    """Looks up stderr at each message, so that it follows a redirection."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno == logging.WARNING else ""
        print(prefix + self.format(record), file=sys.stderr)


def log_to_stderr() -> None:
    """Show quakesift's progress and warnings on stderr, so that results can be piped."""
    logger = logging.getLogger("quakesift")
    logger.handlers = [_StderrHandler()]
    logger.setLevel(logging.INFO)
    logger.propagate = False


def shell_command(*words: object) -> str:
    """Format a command that the user can paste into this system's shell."""
    texts = [str(word) for word in words]
    if sys.platform != "win32":
        return shlex.join(texts)
    # Both cmd.exe and PowerShell take double quotes, which no file name can hold.
    return " ".join(text if _PLAIN_ON_WINDOWS.fullmatch(text) else f'"{text}"' for text in texts)


T = TypeVar("T")


def progress(items: Iterable[T], what: str, total: int | None = None) -> Iterable[T]:
    """Iterate over `items`, showing a bar on a terminal once the work has taken a second."""
    return tqdm(items, desc=what, total=total, delay=1.0, leave=False, disable=None)
