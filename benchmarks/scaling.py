"""This measures how the time and memory of a transform grow when it gets ten times as many records.
It covers every registered transform that needs no training, at its default settings.

A record is 7,000 random values. They form a waveform at 1 kHz, or seven frames if the transform
takes frames. The records are read from disk, as in training.

One process transforms all the records in one call. Another process transforms them in ten calls of
three batches each, and the mean of these calls is the time for the smaller size. The better of two
rounds counts.

Both processes keep all their results, so both allocate the same amount of new memory. This matters
on a virtual machine, where allocation can take longer than a cheap transform.

Working memory is the peak memory of a process minus the size of its results, so it includes the
Python interpreter.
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

_RATE_HZ = 1000.0
# The shape of one record, by the layout that a transform takes.
_RECORD_SHAPES = {"waveform": (1, 7000), "frames": (7, 1000)}
_SMALL_SIZE = 897  # Exactly three batches of 299 records.
_GROWTH = 10
_ROUNDS = 2

# Targets.
_MAX_TIME_RATIO = 12
_MAX_MEMORY_RATIO = 1.05  # A rise of up to 5% is treated as no growth.


def run(records: int = _SMALL_SIZE) -> list[Row]:
    """Compare this number of records with ten times as many."""
    names = [name for name in TRANSFORMS if issubclass(step_class(name), StatelessTransform)]
    rng = np.random.default_rng(0)
    rows = []
    with TemporaryDirectory() as scratch:
        for name in names:
            layout = step_class(name).takes[0]
            path = Path(scratch) / f"{layout}.npy"
            if not path.exists():
                shape = (records, *_RECORD_SHAPES[layout])
                write_rows(path, (rng.random(shape, np.float32) for _ in range(_GROWTH)))
            rows.append(_compare_sizes(name, path, records))
    return rows


def _compare_sizes(name: str, path: Path, small_size: int) -> Row:
    small_s, small_mib = _measure_in_new_process(name, path, n_calls=_GROWTH)
    large_s, large_mib = _measure_in_new_process(name, path, n_calls=1)
    time_ratio = large_s / small_s
    return Row(
        f"`{name}`, {_GROWTH * small_size:,} records against {small_size:,}",
        f"{time_ratio:.1f}x the time ({large_s:.2f} s); "
        f"working memory {large_mib:.0f} MiB against {small_mib:.0f} MiB",
        f"at most {_MAX_TIME_RATIO}x the time; memory does not grow",
        time_ratio <= _MAX_TIME_RATIO and large_mib <= _MAX_MEMORY_RATIO * small_mib,
    )


def _measure_in_new_process(name: str, path: Path, n_calls: int) -> tuple[float, float]:
    """Return the seconds per call, and the working memory in MiB."""
    (call_s, results_gib), peak_gib = in_new_process(_time_transform, name, path, n_calls)
    return call_s, 1024 * (peak_gib - results_gib)


def _time_transform(name: str, path: Path, n_calls: int) -> tuple[float, float]:
    """Transform all the records at `path`, divided equally among `n_calls` calls.

    Returns:
        The seconds per call, and the total size of the results in GiB.
    """
    transform_class = step_class(name)
    if "sampling_rate" in inspect.signature(transform_class).parameters:
        transform = transform_class(sampling_rate=_RATE_HZ)
    else:
        transform = transform_class()
    parts = [DiskArray(path, rows) for rows in np.split(DiskArray(path).rows, n_calls)]

    round_seconds = []
    for _ in range(_ROUNDS):
        start = time.perf_counter()
        results = [transform.transform(part) for part in parts]
        round_seconds.append(time.perf_counter() - start)
        results_bytes = sum(result.nbytes for result in results)
        del results  # Otherwise the next round would hold two sets of results.
    return min(round_seconds) / n_calls, results_bytes / 2**30
