"""This measures how long quakesift takes to start, against a Python process that does nothing, and
how long the demo takes.

Each command is timed as a whole process. The demo runs only once, in a new folder with no cache and
no MLflow store.
"""

import os
import subprocess
import sys
import tempfile
import time
from typing import Any

from benchmarks.harness import Row, best_seconds

_MAX_DEMO_S = 120  # The target.


def run() -> list[Row]:
    empty_s, help_s = best_seconds(
        lambda: _run_python("-c", ""), lambda: _run_python("-m", "quakesift", "--help")
    )
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"QUAKESIFT_HOME": scratch}
        started = time.perf_counter()
        _run_python("-m", "quakesift", "demo", cwd=scratch, env=environment)
        demo_s = time.perf_counter() - started
    return [
        Row(
            "`quakesift --help`", f"{help_s:.2f} s, {help_s / empty_s:.1f}x the time of bare Python"
        ),
        Row("`quakesift demo`", f"{demo_s:.0f} s", f"under {_MAX_DEMO_S} s", demo_s < _MAX_DEMO_S),
    ]


def _run_python(*arguments: str, **options: Any) -> None:
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, **options)
