"""Work on a model shared among processes: this one alone, several here, or a Dask cluster's.

A model as the bytes of its file: how it reaches a worker, and is told from any other.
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


@dataclass(frozen=True)
class PackedModel:
    """A model file, the modules it is trusted with, and the working folder they may lie in."""

    content: bytes = field(repr=False)
    trust: tuple[str, ...]
    folder: str
    release: str = __version__

    @property
    def checksum(self) -> str:
        """The checksum in the file's header, whose own bytes differ from one saving to the next."""
        header = self.content[8 : 8 + int.from_bytes(self.content[:8], "little")]
        return str(json.loads(header)["__metadata__"]["sha256"])


class OpenModel:
    """A loaded model, which is packed only if that is needed.

    Args:
        model: A model file's path, a `Classifier` or a `SavedModel`.
        trust: As for `quakesift.load`, where `model` is a path.
        roles: Roles that replace those of the model's classes.
    """

    def __init__(
        self,
        model: Any,
        trust: str | Iterable[str] | None = None,
        roles: Mapping[str, str] | None = None,
    ) -> None:
        is_file = isinstance(model, str | os.PathLike)
        trusted = (trust,) if isinstance(trust, str) else tuple(trust or ())
        self.saved = load_model(Path(model), trusted) if is_file else getattr(model, "saved", model)
        if roles:
            self.saved = self.saved.with_roles(roles)
        elif is_file:
            # Read now: the file may be fitted anew while a long scan runs.
            self.packed = PackedModel(Path(model).read_bytes(), trusted, str(Path.cwd()))

    @cached_property
    def packed(self) -> PackedModel:
        """The model's file. Its code has run here already, so workers may run the same."""
        with tempfile.TemporaryDirectory(prefix="quakesift-") as folder:
            trust = save_model(self.saved, path := Path(folder, "model.qsm"))
            return PackedModel(path.read_bytes(), tuple(trust), str(Path.cwd()))


@lru_cache(maxsize=1)
def unpack(packed: PackedModel) -> SavedModel:
    """Load a model in a worker, with the same checks as from a file."""
    if packed.release != __version__:
        raise ConfigError(
            f"A worker has quakesift {__version__}, and this is {packed.release}. "
            "Install the same release on every machine."
        )
    if packed.trust and packed.folder not in sys.path:
        sys.path.append(packed.folder)
    with tempfile.TemporaryDirectory(prefix="quakesift-", ignore_cleanup_errors=True) as folder:
        (path := Path(folder, "model.qsm")).write_bytes(packed.content)
        return load_model(path, packed.trust)


logger = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")

# Enough to keep each worker busy, and few enough that little waits in memory.
_QUEUED_A_WORKER = 3
_PARENT_CHECK_S = 0.5
# ObsPy's readers keep global state, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()
_own_model: list[PackedModel] = []  # Filled in a local worker, as it starts.


class Workers:
    """Runs functions on items, and yields the results in order. This kind uses no other process."""

    def __init__(self, model: OpenModel) -> None:
        self.model = model

    def map(self, work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Yield `work(item)` for each item."""
        return map(work, items)

    def map_model(self, work: Callable[[SavedModel, T], R], items: Iterable[T]) -> Iterator[R]:
        """Yield `work(saved, item)` for each item."""
        return map(partial(work, self.model.saved), items)


class _Pool(Workers):
    """Keeps an executor's processes supplied. `parcel` stands for the model in their calls."""

    def __init__(
        self, model: OpenModel, submit: Callable[..., Any], count: Callable[[], int], parcel: Any
    ) -> None:
        super().__init__(model)
        self._submit, self._count, self._parcel = submit, count, parcel

    def map(self, work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        return self._in_order(self._submit(_call, work, item) for item in items)

    def map_model(self, work: Callable[[SavedModel, T], R], items: Iterable[T]) -> Iterator[R]:
        submit = partial(self._submit, _call_with_model, self._parcel, work)
        return self._in_order(map(submit, items))

    def _in_order(self, futures: Iterator[Any]) -> Iterator[Any]:
        waiting: deque[Any] = deque()
        for future in futures:
            waiting.append(future)
            while len(waiting) > _QUEUED_A_WORKER * self._count():
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


@contextmanager
def open_workers(
    model: OpenModel, jobs: int = 1, scheduler: str | None = None
) -> Iterator[Workers]:
    """Start `jobs` processes of one thread each, or connect to a Dask `scheduler`."""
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
        with _cluster(model, packed, scheduler) as pool:
            yield pool
    else:
        with local_processes(packed, jobs) as submit:
            yield _Pool(model, submit, lambda: jobs, None)


@contextmanager
def local_processes(packed: PackedModel | None, jobs: int) -> Iterator[Callable[..., Any]]:
    """Start processes that hold a model, if there is one, and yield their executor's `submit`."""
    start: dict[str, Any] = {"initializer": _start_worker, "initargs": (packed, os.getpid())}
    # A fork saves each worker seconds of imports, but would hang on other threads' locks.
    if sys.platform == "linux" and threading.active_count() == 1 and "torch" not in sys.modules:
        others = set(multiprocessing.active_children())
        executor = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), **start)
        executor.submit(int)  # It forks at the first call, before a progress bar has its thread.
        stop = partial(_kill, set(multiprocessing.active_children()) - others)
    else:
        # Unlike the standard library's, these do not run the user's script again as they start.
        from joblib.externals import loky

        executor = loky.ProcessPoolExecutor(jobs, env={"OMP_NUM_THREADS": "1"}, **start)
        stop = partial(executor.shutdown, kill_workers=True)
    try:
        yield executor.submit
    except BrokenExecutor as error:
        raise QuakesiftError(
            "A worker died, perhaps for want of memory. Start again, with fewer jobs."
        ) from error
    except BaseException:
        stop()  # Or Ctrl+C would wait for all that is queued.
        raise
    finally:
        executor.shutdown()


def _kill(processes: Iterable[Any]) -> None:
    for process in processes:
        process.kill()


@contextmanager
def _cluster(model: OpenModel, packed: PackedModel, address: str) -> Iterator[Workers]:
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
    with client:
        if not client.nthreads():
            logger.warning(f"The scheduler at {address} has no workers yet. Waiting for one.")
        submit = partial(client.submit, pure=False)
        # As a task's result the model goes once to each worker, and outlives the death of any.
        parcel = submit(_call, _same, packed)
        try:
            yield _Pool(model, submit, lambda: max(1, len(client.nthreads())), parcel)
        except (KilledWorker, CancelledError) as error:
            raise QuakesiftError(
                f"The cluster at {address} gave up ({error}). See its logs, and start again."
            ) from error


def _start_worker(packed: PackedModel | None, parent: int) -> None:
    from threadpoolctl import threadpool_limits

    _own_model[:] = [packed] if packed else []
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is the parent's to handle.
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()


def _die_with(parent: int) -> None:
    """After `kill -9` of the parent, nothing else would end a worker."""
    while os.getppid() == parent or sys.platform == "win32":
        time.sleep(_PARENT_CHECK_S)
    os._exit(1)


def _same(value: T) -> T:
    return value


def _call(work: Callable[[T], R], item: T) -> R:
    with _ONE_AT_A_TIME:
        return work(item)


def call_with_own_model(work: Callable[[SavedModel | None, T], R], item: T) -> R:
    """In one of `local_processes`, call `work` with its model or None."""
    return work(unpack(_own_model[0]) if _own_model else None, item)


def _call_with_model(packed: PackedModel | None, work: Callable[[SavedModel, T], R], item: T) -> R:
    with _ONE_AT_A_TIME:
        return work(unpack(packed or _own_model[0]), item)
