"""What every benchmark shares: timing, peak memory, and the row it reports."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Row:
    """One measured figure. `target` and `met` go to the terminal only, not to the page."""

    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def best_seconds(*contenders: Callable[[], Any], repeats: int = 3) -> list[float]:
    """Time the contenders in turn, after a warm-up, and return each one's best wall time."""
    best = [float("inf")] * len(contenders)
    for repeat in range(repeats + 1):
        for index, contender in enumerate(contenders):
            start = time.perf_counter()
            contender()
            if repeat:
                best[index] = min(best[index], time.perf_counter() - start)
    return best


def in_new_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Run `work` in a fresh interpreter; return its result and peak resident GiB (Linux only)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = work(*arguments)
    # Unlike getrusage, this does not inherit the parent's peak.
    status = Path("/proc/self/status").read_text()
    return result, int(status.split("VmHWM:")[1].split()[0]) / 2**20
