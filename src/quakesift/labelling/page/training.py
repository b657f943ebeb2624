"""The page's "Train" button: running `fit` on the labels so far, in a separate process.

The process is `quakesift.cli.review_worker`. It reports its progress and its result as lines of
JSON, which that module describes. A thread reads these lines, and the page polls `state`.
"""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from quakesift.core.errors import ConfigError
from quakesift.io import ReadOptions

_WORKER_MODULE = "quakesift.cli.review_worker"
# The page must stay responsive, so training runs at a low priority.
_NICENESS = 10
_WINDOWS_PRIORITY = getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0)


class TrainingProcess:
    """Starts, stops and monitors `fit`. At most one run is active at a time.

    Args:
        paths: The files, folders or data sets that hold the records.
        labels: The label table. Each run reads it again.
        out: The model file to write.
        budget_s: The time budget of `fit`, in seconds.
        options: Facts that the files do not state.

    Attributes:
        report: The HTML report of the last successful run, or None.
    """

    def __init__(
        self, paths: Sequence[Path], labels: Path, out: Path, budget_s: float, options: ReadOptions
    ) -> None:
        self.report: Path | None = None
        self._model_path = out
        self._budget_s = budget_s
        fit_arguments = {
            "source": [str(path.absolute()) for path in paths],
            "labels": str(labels),
            "out": str(out),
            "budget": budget_s,
            "options": asdict(options),
        }
        job = json.dumps(fit_arguments, ensure_ascii=False)
        # -P keeps the working folder off the module search path.
        self._command = [sys.executable, "-P", "-m", _WORKER_MODULE, job]
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._was_stopped = False
        self._status = "idle"
        self._message = ""
        self._start_time = 0.0
        self._n_warnings = 0

    def start(self) -> None:
        """Start a run, and return at once.

        Raises:
            ConfigError: If a run is active already.
        """
        with self._lock:
            if self._status == "running":
                raise ConfigError("A model is being trained already.")
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                creationflags=_WINDOWS_PRIORITY,
            )
            if sys.platform != "win32":
                # Going below our own niceness, `os.nice(0)`, would need privileges.
                os.setpriority(os.PRIO_PROCESS, self._process.pid, max(_NICENESS, os.nice(0)))
            self._status = "running"
            self._message = "Reading the labelled records"
            self._start_time = time.monotonic()
            self._was_stopped = False
            threading.Thread(target=self._monitor, args=(self._process,), daemon=True).start()

    def stop(self) -> None:
        """End the active run, if there is one. The model file stays as it was."""
        with self._lock:
            if self._process:
                # On Windows, the exit code does not distinguish a stop from a failure.
                self._was_stopped = True
                self._process.terminate()

    def state(self) -> dict[str, Any]:
        """Describe the current or last run for the page.

        Returns:
            The `status` ("idle", "running", "done" or "failed"), a `message` about the progress
            or the error, the `seconds` since the start, the `budget` in seconds, the path of the
            `model`, whether there is a `report`, and the number of `warnings` in it.
        """
        return {
            "status": self._status,
            "message": self._message,
            "seconds": time.monotonic() - self._start_time,
            "budget": self._budget_s,
            "model": str(self._model_path),
            "report": self.report is not None,
            "warnings": self._n_warnings,
        }

    def _monitor(self, process: subprocess.Popen[bytes]) -> None:
        """Read the worker's output until it exits, and then record the outcome."""
        output: dict[str, Any] = {}
        with process:
            for line in process.stdout or ():
                # Start-up code may print other text, and a stop may cut a line short.
                with suppress(ValueError, TypeError):
                    output |= json.loads(line)
                if counts := output.get("class_counts"):
                    classes = ", ".join(f"{count:,} {label}" for label, count in counts.items())
                    n_records = sum(counts.values())
                    self._message = f"Comparing methods on {n_records:,} records ({classes})"

        # The status is set last, because another thread may call `state` at any moment.
        if "report" in output:
            self.report = Path(output["report"])
            self._n_warnings = len(output["diagnostics"])
            self._message = ""
            self._status = "done"
        elif self._was_stopped:
            self._message = ""
            self._status = "idle"
        else:
            crash = f"Training ended unexpectedly, with exit code {process.returncode}."
            self._message = output.get("error", crash)
            self._status = "failed"
