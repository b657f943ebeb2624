"""Reading a source: its start at once, and the rest in other processes while labelling goes on."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

from quakesift.core.errors import DataError
from quakesift.core.project import thread_count
from quakesift.core.records import Problem, Record
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.assemble import spec_of_records
from quakesift.io import ReadOptions
from quakesift.labelling.review.descriptions import Describer, RecordDescription
from quakesift.labelling.review.listing import Listing, Piece, read_pieces
from quakesift.prediction.workers import OpenModel, call_with_own_model, local_processes

log = logging.getLogger(__name__)

_SURVEYED_BATCHES = 3
# The first question waits for this much reading, or for all of it if that takes little longer.
FIRST_LOOK_S, WHOLE_LOOK_S = 0.5, 4.0
_MOST_JOBS = 3


class _StoppedError(Exception):
    """Unwinds the workers' context, which then ends them."""


class BackgroundReader:
    """Hands the entries of `batches` to `take`, a batch at a time, and then calls `finish`.

    Attributes:
        failure: Why the reading ended early, or "".
    """

    def __init__(
        self,
        listing: Listing,
        batches: list[list[Piece]],
        options: ReadOptions,
        model: OpenModel | None,
        take: Callable[[list[RecordDescription]], None],
        finish: Callable[[], None],
    ) -> None:
        self._model, self._take, self._finish, self._waiting = model, take, finish, deque(batches)
        self._total, self._done, self.failure = len(batches), 0, ""
        self._stop, self._finished = threading.Event(), threading.Event()
        named, name = frozenset(map(str, listing.paths)), ", ".join(map(str, listing.paths))
        if not batches:
            why = "".join(f" {problem.file}: {problem.reason}" for problem in listing.problems)
            raise DataError(f"No waveform file was found in {name}.{why}")
        spec = spec_of_records(RecordSource(name, lambda: _survey(batches, options, named)))
        self._describe = Describer(spec, options, named)
        take(
            [
                RecordDescription((problem.file,), problem=problem.reason)
                for problem in listing.problems
            ]
        )
        self._first_look()
        if self._waiting:
            threading.Thread(target=self._read_the_rest, daemon=True).start()
        else:
            self._finished.set()

    @property
    def share_read(self) -> float:
        """From 0 to 1. It is 1 only once nothing more will come."""
        return 1.0 if self._finished.is_set() else min(0.99, self._done / self._total)

    def wait(self, seconds: float | None = None) -> bool:
        """Wait until nothing more will come, and return whether that is so."""
        return self._finished.wait(seconds)

    def close(self) -> None:
        """Stop reading."""
        self._stop.set()
        self.wait()

    def _first_look(self) -> None:
        start, saved = time.monotonic(), self._model.saved if self._model else None
        while self._waiting:
            self._hand_over(self._describe(saved, self._waiting.popleft()))
            spent = time.monotonic() - start
            if spent >= FIRST_LOOK_S and spent * self._total / self._done > WHOLE_LOOK_S:
                return

    def _read_the_rest(self) -> None:
        jobs = max(1, min(_MOST_JOBS, thread_count() - 1))  # One core is the user's.
        try:
            packed = self._model.packed if self._model else None
            with suppress(_StoppedError), local_processes(packed, jobs) as submit:
                running: deque = deque()
                while self._waiting or running:
                    while self._waiting and len(running) < 2 * jobs:
                        batch = self._waiting.popleft()
                        running.append(submit(call_with_own_model, self._describe, batch))
                    self._hand_over(running.popleft().result())
                    if self._stop.is_set():
                        raise _StoppedError
        except Exception as error:  # Nobody waits on this thread, and what is read stays of use.
            self.failure = f"Reading stopped at {self._done / self._total:.0%}: {error}"
            if threading.main_thread().is_alive():
                log.warning(self.failure)
        finally:
            self._finished.set()

    def _hand_over(self, entries: list[RecordDescription]) -> None:
        self._take(entries)
        self._done += 1
        if self._done == self._total:
            self._finish()


def _survey(
    batches: list[list[Piece]], options: ReadOptions, named: frozenset[str]
) -> Iterator[Record | Problem]:
    useful = 0
    for batch in batches:
        has_record = False
        for item, _ in read_pieces(batch, options, named):
            has_record |= isinstance(item, Record)
            yield item
        if (useful := useful + has_record) == _SURVEYED_BATCHES:
            return
