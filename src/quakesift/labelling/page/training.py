"""Running `fit` on the labels so far, in a process of its own."""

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

_WORKER = "quakesift.cli.review_worker"  # It describes the lines that `_follow` reads.
# Labelling comes first, so training runs at a low priority.
_NICENESS = 10
_WINDOWS_PRIORITY = getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0)


class TrainingProcess:
    """At most one `fit` at a time, of the records under `paths` into the model file `out`.

    Attributes:
        report: The page that the last finished run wrote.
    """

    def __init__(
        self, paths: Sequence[Path], labels: Path, out: Path, budget_s: float, options: ReadOptions
    ) -> None:
        self._out, self._budget_s = out, budget_s
        job = {
            "source": [str(path.absolute()) for path in paths],
            "labels": str(labels),
            "out": str(out),
            "budget": budget_s,
            "options": asdict(options),
        }
        self._command = [sys.executable, "-P", "-m", _WORKER, json.dumps(job, ensure_ascii=False)]
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._is_stopped = False
        self._status, self._message, self._started = "idle", "", 0.0
        self.report: Path | None = None
        self._warnings = 0

    def start(self) -> None:
        """Start a run, and return at once."""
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
                os.setpriority(os.PRIO_PROCESS, self._process.pid, max(_NICENESS, os.nice(0)))
            self._status, self._message = "running", "Reading the labelled records"
            self._started, self._is_stopped = time.monotonic(), False
            threading.Thread(target=self._follow, args=(self._process,), daemon=True).start()

    def stop(self) -> None:
        """End a run. The model file stays as it was."""
        with self._lock:
            if self._process:
                # On Windows the exit code does not tell a stop from a failure.
                self._is_stopped = True
                self._process.terminate()

    def state(self) -> dict[str, Any]:
        """Its `status` (idle, running, done or failed), and the `seconds` gone of its `budget`."""
        return {
            "status": self._status,
            "message": self._message,
            "seconds": time.monotonic() - self._started,
            "budget": self._budget_s,
            "model": str(self._out),
            "report": self.report is not None,
            "warnings": self._warnings,
        }

    def _follow(self, process: subprocess.Popen[bytes]) -> None:
        facts: dict[str, Any] = {}
        with process:
            for line in process.stdout or ():
                # Start-up code may print too, and a stop may cut a line short.
                with suppress(ValueError, TypeError):
                    facts |= json.loads(line)
                if counts := facts.get("class_counts"):
                    classes = ", ".join(f"{count:,} {label}" for label, count in counts.items())
                    total = sum(counts.values())
                    self._message = f"Comparing methods on {total:,} records ({classes})"
        if "report" in facts:
            self.report, self._warnings = Path(facts["report"]), len(facts["diagnostics"])
            self._message, self._status = "", "done"
        elif self._is_stopped:
            self._message, self._status = "", "idle"
        else:
            crash = f"Training ended unexpectedly, with exit code {process.returncode}."
            self._message, self._status = facts.get("error", crash), "failed"
