"""Where the commands and the pipeline send their messages. The library sets up no logging."""

import logging
import sys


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
