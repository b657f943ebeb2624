"""Ten times the records through every registered stateless transform, at its default settings.

The records are 7,000 samples of noise at 1 kHz, read from disk as in training. The smaller set is
three batches, so that both sizes reach their steady state. Each size runs in a process of its own,
and the best of three times counts. Working memory is that process's peak less the array it
returns, so it includes the interpreter; a rise of up to 5% counts as none.
"""

import inspect
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import Row, in_new_process
from quakesift.arrays import DiskArray, write_rows
from quakesift.registry import TRANSFORMS, step_class
from quakesift.steps import StatelessTransform

RATE, SAMPLES = 1000.0, 7000
RECORDS = 897
_REPEATS = 3


def run(records: int = RECORDS) -> list[Row]:
    """Compare `records` with ten times as many."""
    names = [name for name in TRANSFORMS if issubclass(step_class(name), StatelessTransform)]
    random = np.random.default_rng(0)
    with TemporaryDirectory() as folder:
        path = Path(folder) / "windows.npy"
        write_rows(path, (random.standard_normal((records, 1, SAMPLES), "f") for _ in range(10)))
        return [_compare(name, path, records) for name in names]


def _compare(name: str, path: Path, records: int) -> Row:
    seconds, working = [], []
    for count in (records, 10 * records):
        (best, result_gib), peak_gib = in_new_process(_transform, name, path, count)
        seconds.append(best)
        working.append(1024 * (peak_gib - result_gib))
    ratio = seconds[1] / seconds[0]
    return Row(
        f"`{name}`, {10 * records:,} records against {records:,}",
        f"{ratio:.1f}x the time ({seconds[1]:.2f} s); "
        f"working memory {working[1]:.0f} MiB against {working[0]:.0f} MiB",
        "at most 12x the time; memory does not grow",
        ratio <= 12 and working[1] <= 1.05 * working[0],
    )


def _transform(name: str, path: Path, count: int) -> tuple[float, float]:
    step = step_class(name)
    rate = {"sampling_rate": RATE} if "sampling_rate" in inspect.signature(step).parameters else {}
    transform, windows = step(**rate).transform, DiskArray(path, np.arange(count))
    times = []
    for _ in range(_REPEATS):
        start = time.perf_counter()
        size = transform(windows).nbytes
        times.append(time.perf_counter() - start)
    return min(times), size / 2**30
