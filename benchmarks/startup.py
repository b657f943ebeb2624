"""Whole processes, beside a Python that starts and does nothing.

The demo runs once, in a new folder with no cache and no MLflow store.
"""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.harness import Row, best_seconds


def run() -> list[Row]:
    def python(*arguments: str, **options: object) -> None:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, **options)

    bare, usage = best_seconds(
        lambda: python("-c", ""), lambda: python("-m", "quakesift", "--help")
    )
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        python("-m", "quakesift", "demo", cwd=folder, env=os.environ | {"QUAKESIFT_HOME": folder})
        demo = time.perf_counter() - started
    return [
        Row("`quakesift --help`", f"{usage:.2f} s, {usage / bare:.1f}x bare Python"),
        Row("`quakesift demo`", f"{demo:.0f} s", "under 120 s", demo < 120),
    ]
