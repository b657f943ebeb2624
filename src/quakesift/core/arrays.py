"""Arrays that stay on disk, and helpers to process them in batches and on several threads.

A data set may be larger than memory. `write_rows` therefore streams it into a `.npy` file, and
`DiskArray` reads rows from that file on demand. A row is one entry along the first axis, usually
one record. Code that accepts `Rows` works on NumPy arrays and on disk arrays alike: it selects
rows with `take_rows` and reads them with `batch_slices`. `map_in_threads` spreads batches over
cores.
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

T = TypeVar("T")

_VALUES_PER_BATCH = 2**21
# Held while a thread pool runs, so that nested or concurrent calls do not start a second pool.
_THREAD_POOL_LOCK = threading.Lock()


class DiskArray:
    """A read-only selection of rows from a `.npy` file.

    Indexing reads only the requested rows, and `np.asarray` reads all selected rows. The file is
    memory-mapped again for every read, because the pages of a permanent map would count towards
    the memory of this process.

    Args:
        path: The `.npy` file.
        rows: The indices of the selected rows in the file. None selects all rows.
    """

    # Marks a class that loads its rows on demand, so that `as_rows` does not convert it.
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
        """Read the rows at `index`: an integer, a slice, a mask or an array of indices."""
        file_rows = self.rows[index]
        stored = np.load(self.path, mmap_mode="r")
        # A single row is a view of the map and must be copied. An index array copies already.
        is_single_row = file_rows.ndim == 0
        return np.array(stored[file_rows], copy=True if is_single_row else None)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        result = np.empty(self.shape, dtype or self.dtype)
        for rows in batch_slices(self):
            result[rows] = self[rows]
        return result


Rows: TypeAlias = np.ndarray | DiskArray


def as_rows(values: Any) -> Rows:
    """Convert a list, data frame or similar to an array. A disk array is returned unchanged."""
    return values if hasattr(type(values), "reads_rows") else np.asarray(values)


def take_rows(array: Rows, rows: np.ndarray) -> Rows:
    """Select `rows` (indices or a mask) from `array`. Rows that are on disk are not read."""
    if isinstance(array, DiskArray):
        return DiskArray(array.path, array.rows[rows])
    return array[rows]


def batch_slices(array: Rows, values: int = _VALUES_PER_BATCH) -> Iterator[slice]:
    """Divide the rows of an array into consecutive batches.

    Args:
        array: An array of shape (rows, ...).
        values: The maximum count of numbers per batch. A batch always has at least one row.

    Returns:
        One slice along the first axis per batch.

    Examples:
        >>> [(rows.start, rows.stop) for rows in batch_slices(np.zeros((4, 10)), values=25)]
        [(0, 2), (2, 4)]
    """
    values_per_row = max(1, int(np.prod(array.shape[1:])))
    batch_size = max(1, values // values_per_row)
    return (slice(start, start + batch_size) for start in range(0, len(array), batch_size))


def write_rows(path: Path, batches: Iterable[np.ndarray]) -> int:
    """Stream batches into one `.npy` file, without holding them all in memory.

    Args:
        path: The file to write. With no batches it is left empty, which NumPy cannot load.
        batches: Arrays of shape (rows, ...), all with the same row shape and dtype.

    Returns:
        The number of rows written.
    """
    n_rows = 0
    last_batch = None
    with path.open("wb") as file:
        for batch in batches:
            if last_batch is None:
                file.write(_encode_npy_header(0, batch))
            file.write(np.ascontiguousarray(batch).data)
            n_rows += len(batch)
            last_batch = batch
        if last_batch is not None:
            # NumPy pads the header, so the final row count fits in the same number of bytes.
            file.seek(0)
            file.write(_encode_npy_header(n_rows, last_batch))
    return n_rows


def _encode_npy_header(n_rows: int, batch: np.ndarray) -> bytes:
    """Return the file header for `n_rows` rows with the row shape and dtype of `batch`."""
    header = io.BytesIO()
    fields = npy.header_data_from_array_1_0(np.ascontiguousarray(batch))
    npy.write_array_header_1_0(header, {**fields, "shape": (n_rows, *batch.shape[1:])})
    return header.getvalue()


def map_in_threads(work: Callable[[T], None], items: Sequence[T]) -> None:
    """Call `work` on every item, on up to `thread_count()` threads and in any order.

    Only one thread pool runs at a time. A call that is made while another is running, for example
    from inside `work`, processes its items one after another.

    Args:
        work: A thread-safe function that stores its own result. Its exceptions reach the caller.
        items: One argument per call.
    """
    n_threads = min(thread_count(), len(items))
    if n_threads < 2 or not _THREAD_POOL_LOCK.acquire(blocking=False):
        for item in items:
            work(item)
        return
    pool = ThreadPoolExecutor(n_threads)
    try:
        # The pool occupies every core already, so extra BLAS threads would only compete with it.
        with _blas_controller().limit(limits=1):
            list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
        _THREAD_POOL_LOCK.release()


@cache
def _blas_controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
