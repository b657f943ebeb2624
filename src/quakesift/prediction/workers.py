"""Running a model in this process, in several local processes, or on a Dask cluster.

`open_workers` returns a `Workers` object for any of the three. Its methods apply a function to
items and yield the results in order, so callers need not know where the work is done.

A model reaches a worker as the bytes of its model file, a `PackedModel`, and not as a pickle of its
objects. The worker loads those bytes with the same checks as any model file.
"""

from __future__ import annotations

import json
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from quakesift.core.errors import ConfigError, QuakesiftError, UnstorableError
from quakesift.prediction.model_file import SavedModel, load_model, save_model
from quakesift.version import __version__

logger = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")

# Enough tasks to keep each worker busy, and few enough that little data waits in memory.
_QUEUED_TASKS_PER_WORKER = 3
_PARENT_CHECK_INTERVAL_S = 0.5
# A safetensors file starts with the length of its JSON header, in this many bytes.
_HEADER_LENGTH_BYTES = 8

# A worker runs one task at a time. ObsPy's readers keep global state, and a Dask worker may have
# several threads.
_TASK_LOCK = threading.Lock()
# The model of a local worker process. It is set when the process starts.
_worker_model: PackedModel | None = None


@dataclass(frozen=True)
class PackedModel:
    """A model in the form in which it is sent to workers.

    Attributes:
        content: The bytes of the model file.
        trust: The modules whose code the model may run.
        folder: The sender's working folder, which may contain those modules.
        release: The sender's version of quakesift.
    """

    content: bytes = field(repr=False)
    trust: tuple[str, ...]
    folder: str
    release: str = __version__

    @property
    def checksum(self) -> str:
        """The checksum stored in the file's header, which identifies the model.

        A hash of `content` would not do, because the header's bytes differ between two saves.
        """
        header_length = int.from_bytes(self.content[:_HEADER_LENGTH_BYTES], "little")
        header = self.content[_HEADER_LENGTH_BYTES : _HEADER_LENGTH_BYTES + header_length]
        return str(json.loads(header)["__metadata__"]["sha256"])


class LoadedModel:
    """A loaded model, together with its packed form for workers.

    Args:
        model: The path of a model file, a `Classifier` or a `SavedModel`.
        trust: The modules whose code a model file may run, as for `quakesift.load`.
        roles: Roles ("event", "other" or "noise") that replace those of the model's classes.

    Attributes:
        saved: The loaded model.
    """

    def __init__(
        self,
        model: Any,
        trust: str | Iterable[str] | None = None,
        roles: Mapping[str, str] | None = None,
    ) -> None:
        is_path = isinstance(model, str | os.PathLike)
        trusted_modules = (trust,) if isinstance(trust, str) else tuple(trust or ())
        if is_path:
            self.saved = load_model(Path(model), trusted_modules)
        else:
            self.saved = getattr(model, "saved", model)  # A `Classifier` wraps a `SavedModel`.

        if roles:
            self.saved = self.saved.with_roles(roles)
        elif is_path:
            # Read the bytes now, because a new fit may overwrite the file during a long scan.
            self.packed = PackedModel(Path(model).read_bytes(), trusted_modules, str(Path.cwd()))

    @cached_property
    def packed(self) -> PackedModel:
        """The packed model. Unless it is an unchanged file, it is saved on first use.

        The code of the model has already run in this process, so the workers may trust it too.
        """
        with tempfile.TemporaryDirectory(prefix="quakesift-") as folder:
            path = Path(folder, "model.qsm")
            modules_to_trust = save_model(self.saved, path)
            return PackedModel(path.read_bytes(), tuple(modules_to_trust), str(Path.cwd()))


@contextmanager
def open_workers(
    model: LoadedModel, jobs: int = 1, scheduler: str | None = None
) -> Iterator[Workers]:
    """Provide workers for the duration of a `with` block.

    Args:
        model: The model that `Workers.map_model` passes to its function.
        jobs: The number of local processes, with one thread each. 1 means this process.
        scheduler: The address of a Dask scheduler, to use its cluster instead.

    Raises:
        ConfigError: If `jobs` is invalid or is combined with `scheduler`, if the model cannot be
            packed, or if the scheduler cannot be reached.
        QuakesiftError: If a worker dies.
    """
    if not isinstance(jobs, Integral) or jobs < 1:
        raise ConfigError(f"The number of jobs must be 1 or more, not {jobs}.")
    if jobs > 1 and scheduler:
        raise ConfigError("Give jobs or a scheduler, not both: a cluster has its own workers.")
    if jobs == 1 and not scheduler:
        yield Workers(model)
        return
    try:
        packed = model.packed
    except UnstorableError as error:
        raise ConfigError(f"The model cannot be sent to workers: {error}.") from error
    if scheduler:
        with _connect_to_cluster(model, packed, scheduler) as workers:
            yield workers
    else:
        with open_local_processes(packed, jobs) as submit:
            yield _ParallelWorkers(model, submit, count_workers=lambda: jobs, model_future=None)


class Workers:
    """Applies functions to items and yields the results in order.

    This base class does the work in the current process. For other processes, the functions, the
    items and the results must be picklable.
    """

    def __init__(self, model: LoadedModel) -> None:
        self.model = model

    def map(self, work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Yield `work(item)` for each item."""
        return map(work, items)

    def map_model(self, work: Callable[[SavedModel, T], R], items: Iterable[T]) -> Iterator[R]:
        """Yield `work(saved_model, item)` for each item."""
        return map(partial(work, self.model.saved), items)


class _ParallelWorkers(Workers):
    """Sends the work to other processes, only a few tasks ahead of the results that are read.

    Args:
        model: The model, as loaded in this process.
        submit: The `submit` method of an executor or a Dask client. It returns a future.
        count_workers: Returns the number of workers, which can change on a cluster.
        model_future: On a cluster, a future that Dask replaces with the `PackedModel` in each
            task. None for local processes, which get the model when they start.
    """

    def __init__(
        self,
        model: LoadedModel,
        submit: Callable[..., Any],
        count_workers: Callable[[], int],
        model_future: Any,
    ) -> None:
        super().__init__(model)
        self._submit = submit
        self._count_workers = count_workers
        self._model_future = model_future

    def map(self, work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        futures = (self._submit(_run_task, work, item) for item in items)
        return self._collect_in_order(futures)

    def map_model(self, work: Callable[[SavedModel, T], R], items: Iterable[T]) -> Iterator[R]:
        futures = (self._submit(_run_model_task, self._model_future, work, item) for item in items)
        return self._collect_in_order(futures)

    def _collect_in_order(self, futures: Iterator[Any]) -> Iterator[Any]:
        """Yield the results. `futures` is lazy, so taking a future from it submits its task."""
        pending: deque[Any] = deque()
        for future in futures:
            pending.append(future)
            while len(pending) > _QUEUED_TASKS_PER_WORKER * self._count_workers():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextmanager
def open_local_processes(packed: PackedModel | None, jobs: int) -> Iterator[Callable[..., Any]]:
    """Start worker processes on this machine for the duration of a `with` block.

    Args:
        packed: The model that each process holds, or None.
        jobs: The number of processes.

    Yields:
        The `submit` method of their executor.

    Raises:
        QuakesiftError: If a worker dies.
    """
    setup: dict[str, Any] = {"initializer": _initialise_worker, "initargs": (packed, os.getpid())}
    if _is_fork_safe():
        earlier_children = set(multiprocessing.active_children())
        executor = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), **setup)
        # The executor forks on its first task. Make that happen now, with a trivial task, before
        # a progress bar starts its thread.
        executor.submit(int)
        processes = set(multiprocessing.active_children()) - earlier_children
        kill_workers = partial(_kill_processes, processes)
    else:
        # Unlike the standard library's spawned processes, these do not run the user's script again.
        from joblib.externals import loky

        executor = loky.ProcessPoolExecutor(jobs, env={"OMP_NUM_THREADS": "1"}, **setup)
        kill_workers = partial(executor.shutdown, kill_workers=True)
    try:
        yield executor.submit
    except BrokenExecutor as error:
        raise QuakesiftError(
            "A worker died, perhaps for want of memory. Start again, with fewer jobs."
        ) from error
    except BaseException:
        kill_workers()  # Otherwise Ctrl+C would wait for all the queued tasks.
        raise
    finally:
        executor.shutdown()


def _is_fork_safe() -> bool:
    # A fork saves each worker seconds of imports, but it can hang on the locks of other threads.
    return sys.platform == "linux" and threading.active_count() == 1 and "torch" not in sys.modules


def _kill_processes(processes: Iterable[Any]) -> None:
    for process in processes:
        process.kill()


@contextmanager
def _connect_to_cluster(model: LoadedModel, packed: PackedModel, address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ConfigError(
            "A scheduler needs the dask extra: pip install 'quakesift[dask]'."
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConfigError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error

    def count_workers() -> int:
        return max(1, len(client.nthreads()))  # `nthreads` has one entry per worker.

    with client:
        if not client.nthreads():
            logger.warning(f"The scheduler at {address} has no workers yet. Waiting for one.")
        submit = partial(client.submit, pure=False)
        # As the result of a task, the model is sent to each worker only once, and Dask can restore
        # it if a worker dies.
        model_future = submit(_run_task, _identity, packed)
        try:
            yield _ParallelWorkers(model, submit, count_workers, model_future)
        except (KilledWorker, CancelledError) as error:
            raise QuakesiftError(
                f"The cluster at {address} gave up ({error}). See its logs, and start again."
            ) from error


# The functions below run in the workers.


@lru_cache(maxsize=1)
def unpack_model(packed: PackedModel) -> SavedModel:
    """Load a packed model with the same checks as a model file. The last result is cached.

    Raises:
        ConfigError: If the sender has another release of quakesift.
        ModelFileError: As for `load_model`.
    """
    if packed.release != __version__:
        raise ConfigError(
            f"A worker has quakesift {__version__}, and this is {packed.release}. "
            "Install the same release on every machine."
        )
    if packed.trust and packed.folder not in sys.path:
        sys.path.append(packed.folder)
    with tempfile.TemporaryDirectory(prefix="quakesift-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, "model.qsm")
        path.write_bytes(packed.content)
        return load_model(path, packed.trust)


def call_with_worker_model(work: Callable[[SavedModel | None, T], R], item: T) -> R:
    """In a process from `open_local_processes`, call `work` with its model (or None) and `item`."""
    saved = unpack_model(_worker_model) if _worker_model else None
    return work(saved, item)


def _run_task(work: Callable[[T], R], item: T) -> R:
    with _TASK_LOCK:
        return work(item)


def _run_model_task(packed: PackedModel | None, work: Callable[[SavedModel, T], R], item: T) -> R:
    """Call `work` with the model `packed`, or with this process's model if `packed` is None."""
    if packed is None:
        packed = _worker_model
    assert packed is not None
    with _TASK_LOCK:
        return work(unpack_model(packed), item)


def _identity(value: T) -> T:
    return value


def _initialise_worker(packed: PackedModel | None, parent_pid: int) -> None:
    """Set up a local worker: keep the model, use one thread, and exit with the parent."""
    from threadpoolctl import threadpool_limits

    global _worker_model
    _worker_model = packed
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl+C.
    threading.Thread(target=_exit_with_parent, args=(parent_pid,), daemon=True).start()


def _exit_with_parent(parent_pid: int) -> None:
    """Exit once the parent is gone. After `kill -9` of the parent, nothing else would do so."""
    # On Windows the parent's process id cannot show this, so the thread only sleeps.
    while os.getppid() == parent_pid or sys.platform == "win32":
        time.sleep(_PARENT_CHECK_INTERVAL_S)
    os._exit(1)
