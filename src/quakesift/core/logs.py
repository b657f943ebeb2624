"""Messages for the terminal. The commands set up logging, and the library does not."""

import logging
import re
import shlex
import sys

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
