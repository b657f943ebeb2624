"""What all benchmarks share: the row that they report, timing, and peak memory."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

KIB_PER_GIB = 2**20


@dataclass(frozen=True)
class Row:
    """One row of a benchmark's table.

    Attributes:
        work: What was measured, in Markdown.
        measured: The result with its unit, in Markdown.
        target: The result to aim for, if any. It is shown in the terminal, but not on the page.
        met: Whether the target was met, or None without a target.
    """

    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def best_seconds(*functions: Callable[[], Any], repeats: int = 3) -> list[float]:
    """Return the shortest wall time of each function over `repeats` rounds.

    The functions take turns, so that a change in the machine's load affects all of them. One extra
    round comes first as a warm-up, and does not count.
    """
    best = [float("inf")] * len(functions)
    for round_index in range(repeats + 1):
        is_warm_up = round_index == 0
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            if not is_warm_up:
                best[index] = min(best[index], time.perf_counter() - start)
    return best


def in_new_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Call `function(*arguments)` in a new Python interpreter. This works only on Linux.

    The function, its arguments and its result must be picklable.

    Returns:
        The function's result, and the peak resident memory of that process in GiB.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_call_and_read_peak, function, *arguments).result()


def _call_and_read_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = function(*arguments)
    # VmHWM is the peak resident memory. Unlike getrusage, it does not inherit the parent's peak.
    status = Path("/proc/self/status").read_text()
    peak_kib = int(status.split("VmHWM:")[1].split()[0])
    return result, peak_kib / KIB_PER_GIB
