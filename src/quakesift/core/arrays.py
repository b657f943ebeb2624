"""Arrays that stay on disk, so that memory does not grow with the number of records.

Sharing array work between this process's cores, on threads.
"""

from __future__ import annotations

import io
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.lib import format as npy

from quakesift.core.project import thread_count

_BATCH_VALUES = 2**21


class DiskArray:
    """Chosen rows of a `.npy` file. Indexing reads those rows; `np.asarray` reads them all.

    The file is mapped anew for each read: pages of a lasting map would count as our memory.
    """

    reads_rows = True

    def __init__(self, path: Path, rows: np.ndarray | None = None) -> None:
        stored = np.load(path, mmap_mode="r")
        self.path = path
        self.rows = np.arange(len(stored)) if rows is None else rows
        self.shape: tuple[int, ...] = (len(self.rows), *stored.shape[1:])
        self.dtype: np.dtype = stored.dtype
        self.ndim = len(self.shape)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> np.ndarray:
        """Read the rows at `index`: an integer, a slice, a mask or an array of positions."""
        rows = self.rows[index]
        # An array of positions copies already; one row would be a view of the map.
        return np.array(np.load(self.path, mmap_mode="r")[rows], copy=rows.ndim == 0 or None)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        whole = np.empty(self.shape, dtype or self.dtype)
        for rows in batch_slices(self):
            whole[rows] = self[rows]
        return whole


Rows: TypeAlias = np.ndarray | DiskArray


def as_rows(values: Any) -> Rows:
    """Take lists, data frames and the like as an array, leaving rows on disk where they are."""
    return values if hasattr(type(values), "reads_rows") else np.asarray(values)


def take(array: Rows, rows: np.ndarray) -> Rows:
    """Select rows, without reading them if they are on disk."""
    return DiskArray(array.path, array.rows[rows]) if isinstance(array, DiskArray) else array[rows]


def batch_slices(array: Rows, values: int = _BATCH_VALUES) -> Iterator[slice]:
    """Cover the rows of `array` with slices of about `values` numbers each."""
    size = max(1, values // max(1, int(np.prod(array.shape[1:]))))
    return (slice(first, first + size) for first in range(0, len(array), size))


def write_rows(path: Path, batches: Iterable[np.ndarray]) -> int:
    """Stream batches of one row shape and type into a `.npy` file, and return the row count."""
    count, last = 0, None
    with path.open("wb") as file:
        for batch in batches:
            if last is None:
                file.write(_header(0, batch))
            file.write(np.ascontiguousarray(batch).data)
            count, last = count + len(batch), batch
        if last is not None:
            # NumPy pads the header so that the row count can grow in place.
            file.seek(0)
            file.write(_header(count, last))
    return count


def _header(count: int, batch: np.ndarray) -> bytes:
    header = io.BytesIO()
    fields = npy.header_data_from_array_1_0(np.ascontiguousarray(batch))
    npy.write_array_header_1_0(header, {**fields, "shape": (count, *batch.shape[1:])})
    return header.getvalue()


T = TypeVar("T")

# Held while threads are at work. Other callers, and the work itself, then go one item at a time.
_BUSY = threading.Lock()


def map_in_threads(work: Callable[[T], None], items: Sequence[T]) -> None:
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
