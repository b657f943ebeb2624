"""The child process in which the page of `quakesift review` trains a model. It is not a command.

`labelling/page/training.py` starts it, with the keyword arguments of `quakesift.fit` as one JSON
argument. It reports back on stdout, with one JSON object per line:

1. `{"class_counts": ...}`, once the records are read.
2. `{"report": ..., "diagnostics": ...}` on success, or `{"error": ...}` on failure.
"""

import json
import logging
import os
import sys
import traceback
from typing import Any, TextIO

from quakesift.core.errors import QuakesiftError
from quakesift.core.lazy import tune_garbage_collector

_STDOUT_FD = 1
_STDERR_FD = 2


class _ProgressSender(logging.Handler):
    """Sends JSON lines to the parent process.

    It is a log handler because `fit` attaches the class counts to one of its log records.
    """

    def __init__(self, pipe: TextIO) -> None:
        super().__init__()
        self._pipe = pipe

    def send(self, **fields: Any) -> None:
        print(json.dumps(fields), file=self._pipe, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        class_counts = getattr(record, "class_counts", None)
        if class_counts:
            self.send(class_counts=class_counts)


def main(fit_arguments: dict[str, Any]) -> None:
    """Run `fit`, and send its progress and its result to the parent process."""
    # Keep the real stdout for the JSON lines, and redirect whatever libraries print to stderr.
    sender = _ProgressSender(os.fdopen(os.dup(_STDOUT_FD), "w", encoding="ascii"))
    os.dup2(_STDERR_FD, _STDOUT_FD)
    logger = logging.getLogger("quakesift")
    logger.addHandler(sender)
    logger.setLevel(logging.INFO)
    tune_garbage_collector()
    try:
        from quakesift import ReadOptions, fit

        options = ReadOptions(**fit_arguments.pop("options"))
        result = fit(options=options, **fit_arguments)
    except (QuakesiftError, OSError) as error:
        sender.send(error=str(error))
    except Exception:
        # This is a bug, so include the innermost frame of the traceback.
        sender.send(error=traceback.format_exc(limit=-1))
    else:
        sender.send(report=str(result.report_path), diagnostics=result.metrics["diagnostics"])


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
