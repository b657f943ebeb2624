"""Sharing array work between this process's cores, on threads."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from quakesift.core.project import thread_count

T = TypeVar("T")

# Held while threads are at work. Other callers, and the work itself, then go one item at a time.
_BUSY = threading.Lock()


def on_every_core(work: Callable[[T], None], items: Sequence[T]) -> None:
    """Call `work` on each item, in any order."""
    threads = min(thread_count(), len(items))
    if threads < 2 or not _BUSY.acquire(blocking=False):
        for item in items:
            work(item)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        # Each thread has a core already, and BLAS's own threads would only spin beside them.
        with _blas().limit(limits=1):
            list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
        _BUSY.release()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
