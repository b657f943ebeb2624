"""Reading the records of a review in the background, so that labelling can start at once.

The first batches are read before the first question, in the calling thread. For a small source
that is all of it. The rest of a large source is read by worker processes. A thread collects their
results and passes them on while the user is labelling.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress

from quakesift.core.errors import DataError
from quakesift.core.project import thread_count
from quakesift.core.records import Problem, Record
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.assemble import infer_window_spec
from quakesift.io import ReadOptions
from quakesift.labelling.review.descriptions import Describer, RecordDescription
from quakesift.labelling.review.listing import SourceListing, WaveformRef, read_referenced
from quakesift.prediction.workers import LoadedModel, call_with_worker_model, open_local_processes

log = logging.getLogger(__name__)

# The window shape for the features is chosen from this many batches that have a record.
_N_SURVEY_BATCHES = 3
# Before the first question, records are read for at least this long.
_MIN_INITIAL_READ_S = 0.5
# If the whole source is expected to take no longer than this, it is all read at the start.
_MAX_FULL_READ_S = 4.0
_MAX_WORKERS = 3
_BATCHES_QUEUED_PER_WORKER = 2


class _StoppedError(Exception):
    """Raised inside `open_local_processes`, which kills its workers when an exception leaves it."""


class BackgroundReader:
    """Reads batches of waveforms, and passes the descriptions of their records to a callback.

    The constructor returns as soon as the first batches have been delivered.

    Args:
        listing: The source, with its paths and the problems found while listing it.
        batches: What to read, in order.
        options: Facts that the files do not state.
        model: The user's own model, which classifies each record, or None.
        on_batch: Called with the descriptions of each batch, possibly from another thread.
        on_finish: Called after the last batch. It is not called if reading ends early.

    Attributes:
        failure: Why reading ended early with an error, or "".

    Raises:
        DataError: If the source has no waveform file.
    """

    def __init__(
        self,
        listing: SourceListing,
        batches: list[list[WaveformRef]],
        options: ReadOptions,
        model: LoadedModel | None,
        on_batch: Callable[[list[RecordDescription]], None],
        on_finish: Callable[[], None],
    ) -> None:
        self.failure = ""
        self._model = model
        self._on_batch = on_batch
        self._on_finish = on_finish
        self._pending = deque(batches)
        self._n_batches = len(batches)
        self._n_delivered = 0
        self._stop_requested = threading.Event()
        self._finished = threading.Event()

        source_name = ", ".join(map(str, listing.paths))
        if not batches:
            reasons = "".join(f" {problem.file}: {problem.reason}" for problem in listing.problems)
            raise DataError(f"No waveform file was found in {source_name}.{reasons}")
        named_paths = frozenset(map(str, listing.paths))
        survey = RecordSource(source_name, lambda: _read_survey(batches, options, named_paths))
        self._describe = Describer(infer_window_spec(survey), options, named_paths)

        unlisted = [
            RecordDescription((problem.file,), problem=problem.reason)
            for problem in listing.problems
        ]
        on_batch(unlisted)
        self._read_first_batches()
        if self._pending:
            threading.Thread(target=self._read_in_background, daemon=True).start()
        else:
            self._finished.set()

    @property
    def progress(self) -> float:
        """The share of batches read, from 0 to 1. It is exactly 1 only when reading has ended."""
        if self._finished.is_set():
            return 1.0
        return min(0.99, self._n_delivered / self._n_batches)

    def wait(self, seconds: float | None = None) -> bool:
        """Wait until reading has ended, and return whether it has.

        Args:
            seconds: The longest time to wait. None is no limit, and 0 only checks.
        """
        return self._finished.wait(seconds)

    def close(self) -> None:
        """Stop reading, and wait until the background thread is done."""
        self._stop_requested.set()
        self.wait()

    def _read_first_batches(self) -> None:
        """Read in this thread until the source is finished, or turns out to be too large."""
        started = time.monotonic()
        saved_model = self._model.saved if self._model else None
        while self._pending:
            self._deliver(self._describe(saved_model, self._pending.popleft()))
            elapsed_s = time.monotonic() - started
            expected_total_s = elapsed_s * self._n_batches / self._n_delivered
            if elapsed_s >= _MIN_INITIAL_READ_S and expected_total_s > _MAX_FULL_READ_S:
                return

    def _read_in_background(self) -> None:
        n_workers = max(1, min(_MAX_WORKERS, thread_count() - 1))  # Leave one core for the user.
        try:
            with suppress(_StoppedError):
                self._read_with_workers(n_workers)
        except Exception as error:
            # No caller could catch this, and the records read so far can still be labelled.
            self.failure = f"Reading stopped at {self._n_delivered / self._n_batches:.0%}: {error}"
            if threading.main_thread().is_alive():
                log.warning(self.failure)
        finally:
            self._finished.set()

    def _read_with_workers(self, n_workers: int) -> None:
        """Keep the workers supplied with batches, and deliver their results in order."""
        packed_model = self._model.packed if self._model else None
        with open_local_processes(packed_model, n_workers) as submit:
            futures: deque[Future] = deque()
            while self._pending or futures:
                while self._pending and len(futures) < _BATCHES_QUEUED_PER_WORKER * n_workers:
                    batch = self._pending.popleft()
                    futures.append(submit(call_with_worker_model, self._describe, batch))
                self._deliver(futures.popleft().result())
                if self._stop_requested.is_set():
                    raise _StoppedError

    def _deliver(self, records: list[RecordDescription]) -> None:
        self._on_batch(records)
        self._n_delivered += 1
        if self._n_delivered == self._n_batches:
            self._on_finish()


def _read_survey(
    batches: list[list[WaveformRef]], options: ReadOptions, named_paths: frozenset[str]
) -> Iterator[Record | Problem]:
    """Yield the contents of the first batches, until `_N_SURVEY_BATCHES` have had a record."""
    n_useful_batches = 0
    for batch in batches:
        has_record = False
        for item, _ in read_referenced(batch, options, named_paths):
            has_record |= isinstance(item, Record)
            yield item
        if has_record:
            n_useful_batches += 1
        if n_useful_batches == _N_SURVEY_BATCHES:
            return
