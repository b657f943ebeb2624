"""Terminal output: log messages, progress bars, and commands for the user to copy.

Messages and progress bars go to stderr, so that results on stdout can be piped. Only the entry
points of a process set up logging. Library code leaves that to the application.
"""

import logging
import re
import shlex
import sys
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")

# A word that needs no quotes in cmd.exe or PowerShell, such as C:\runs\a-1 or seed=3.
_SAFE_WINDOWS_WORD = re.compile(r"[\w.:/\\=+-]+")


def log_to_stderr() -> None:
    """Send the log messages of quakesift, from level INFO up, to stderr and nowhere else."""
    logger = logging.getLogger("quakesift")
    logger.handlers = [_StderrHandler()]
    logger.setLevel(logging.INFO)
    logger.propagate = False


class _StderrHandler(logging.Handler):
    """A handler that looks up `sys.stderr` for every message, so that it follows a redirection."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno == logging.WARNING else ""
        print(prefix + self.format(record), file=sys.stderr)


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """Iterate with a progress bar. It appears only on a terminal, and only after one second.

    Args:
        items: The items to iterate over.
        description: The text in front of the bar.
        total: The expected number of items, if `items` has no length.
    """
    from tqdm import tqdm  # Imported late, so that `--help` starts at once.

    return tqdm(items, desc=description, total=total, delay=1.0, leave=False, disable=None)


def shell_command(*words: object) -> str:
    """Join and quote words into a command that the user can paste into this system's shell."""
    texts = [str(word) for word in words]
    if sys.platform != "win32":
        return shlex.join(texts)
    # Both cmd.exe and PowerShell accept double quotes, and no Windows file name can contain one.
    quoted = [text if _SAFE_WINDOWS_WORD.fullmatch(text) else f'"{text}"' for text in texts]
    return " ".join(quoted)
