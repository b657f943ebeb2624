"""Ten times the records through every registered stateless transform, at its default settings.

A record is 7,000 random values: a waveform at 1 kHz, or seven frames for a transform of frames.
Records are read from disk, as in training. One process transforms them all in one call. Another
takes a tenth at a time, three batches a call, and its mean call is the smaller size's time. Both
keep their results, so both pay alike for fresh memory, which on a virtual machine can cost more
than a cheap transform does. The better of two rounds counts. Working memory is a process's peak
less its results, so it includes the interpreter; a rise of up to 5% counts as none.
"""

import inspect
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import Row, in_new_process
from quakesift.core.arrays import DiskArray, write_rows
from quakesift.core.estimators import StatelessTransform
from quakesift.core.registry import TRANSFORMS, step_class

RATE = 1000.0
SHAPES = {"waveform": (1, 7000), "frames": (7, 1000)}
RECORDS = 897
_ROUNDS = 2


def run(records: int = RECORDS) -> list[Row]:
    """Compare `records` with ten times as many."""
    names = [name for name in TRANSFORMS if issubclass(step_class(name), StatelessTransform)]
    rows, random = [], np.random.default_rng(0)
    with TemporaryDirectory() as folder:
        for name in names:
            layout = step_class(name).takes[0]
            path, shape = Path(folder) / f"{layout}.npy", (records, *SHAPES[layout])
            if not path.exists():
                write_rows(path, (random.random(shape, "f") for _ in range(10)))
            rows.append(_compare(name, path, records))
    return rows


def _compare(name: str, path: Path, records: int) -> Row:
    seconds, working = [], []
    for calls in (10, 1):
        (best, result_gib), peak_gib = in_new_process(_transform, name, path, calls)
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


def _transform(name: str, path: Path, calls: int) -> tuple[float, float]:
    """Return the seconds a call, and the GiB that all the calls return."""
    cls = step_class(name)
    rate = {"sampling_rate": RATE} if "sampling_rate" in inspect.signature(cls).parameters else {}
    step = cls(**rate)
    parts = [DiskArray(path, rows) for rows in np.split(DiskArray(path).rows, calls)]
    times = []
    for _ in range(_ROUNDS):
        start = time.perf_counter()
        results = [step.transform(part) for part in parts]
        times.append(time.perf_counter() - start)
        size = sum(result.nbytes for result in results)
        del results
    return min(times) / calls, size / 2**30
