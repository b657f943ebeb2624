"""The process in which the review page trains. It is no command of its own.

Its argument holds the arguments of `fit`, as JSON. It prints one JSON object per line: first
`class_counts`, once the records are read, and then either `report` and `diagnostics`, or `error`.
"""

import json
import logging
import os
import sys
import traceback
from typing import Any, TextIO

from quakesift.core.errors import QuakesiftError
from quakesift.core.lazy import start_and_stop_sooner


class _Reporter(logging.Handler):
    """Sends facts to the page, including the progress that `fit` attaches to its log."""

    def __init__(self, pipe: TextIO) -> None:
        super().__init__()
        self._pipe = pipe

    def send(self, **facts: Any) -> None:
        print(json.dumps(facts), file=self._pipe, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        if counts := getattr(record, "class_counts", None):
            self.send(class_counts=counts)


def main(job: dict[str, Any]) -> None:
    reporter = _Reporter(os.fdopen(os.dup(1), "w", encoding="ascii"))
    os.dup2(2, 1)  # What a library prints must not break into a line of ours.
    logger = logging.getLogger("quakesift")
    logger.addHandler(reporter)
    logger.setLevel(logging.INFO)
    start_and_stop_sooner()
    try:
        from quakesift import ReadOptions, fit

        result = fit(options=ReadOptions(**job.pop("options")), **job)
    except (QuakesiftError, OSError) as error:
        reporter.send(error=str(error))
    except Exception:
        reporter.send(error=traceback.format_exc(limit=-1))
    else:
        reporter.send(report=str(result.report_path), diagnostics=result.metrics["diagnostics"])


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
