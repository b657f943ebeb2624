"""The loop of `quakesift watch`: look, wait for what is unfinished, classify, write.

What the watcher makes of triggered files that are finished.
"""

from __future__ import annotations

import logging
import math
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from quakesift.core.errors import DataError
from quakesift.core.files import csv_text
from quakesift.core.records import Problem, Record
from quakesift.io import read_records
from quakesift.io.extras import installed
from quakesift.io.waveforms.seismic import plugin
from quakesift.prediction.classifier import Classifier
from quakesift.prediction.pooling import INNER_COLUMNS
from quakesift.watching.inbox import (
    Batch,
    FileInfo,
    Inbox,
    PendingFile,
    group_files,
    inspect,
    is_open_for_writing,
)
from quakesift.watching.loop import WatchLoop
from quakesift.watching.reports import Reporter
from quakesift.watching.settings import WatchSettings
from quakesift.watching.state import WatchState

logger = logging.getLogger(__name__)


class BatchClassifier(Reporter):
    """Classifies each event's files, and reports their rows."""

    def __init__(self, model: Classifier, settings: WatchSettings, state: WatchState) -> None:
        nothing = model.classify([])
        headers = {
            "events": csv_text(model.combine(nothing)),
            "records": csv_text(nothing.drop(columns=INNER_COLUMNS)),
        }
        super().__init__(model, settings, state, headers)

    def classify(self, batch: Batch) -> None:
        """Classify a batch's files together, as `predict --by-event` would, and queue the rows."""
        paths = {str(self.settings.folder / file.name): file for file in batch.files}
        records = self.model.classify(read_records(list(paths), self.settings.options))
        used: set[str] = set()
        faults: dict[str, str] = {}
        for label, info, diagnostics in records[["label", "info", "diagnostics"]].to_numpy():
            if label:
                used.update(info.files)
            else:
                faults |= dict.fromkeys(info.files, diagnostics[0].message)
        for path, file in paths.items():
            if path in used:
                self.state.add_file(file)
            else:
                self.set_aside(file, faults.get(path, "It adds nothing to the event's records."))
        if not used:
            return
        for event in batch.events:
            self.state.add_files_of(event)
        self.state.queue_lines(
            "records", csv_text(records.drop(columns=INNER_COLUMNS), header=False)
        )
        is_late = records["info"].map(lambda info: batch.is_late(paths[info.file].name, info))
        if is_late.any():
            names = dict.fromkeys(paths[file].name for file in records["file"][is_late])
            self.log(
                f"{', '.join(names)} came after the event's row, so is only in "
                f"{self.settings.paths['records'].name}. See --files-per-event and --wait.",
                logging.WARNING,
            )
        rows = self.model.combine(records[~is_late]).query("label != ''")
        self.state.queue_lines("events", csv_text(rows, header=False))
        for row in rows.to_dict("records"):
            has_clock = batch.events[0].records[0].start_time is not None and row["start_time"]
            logger.info(f"{row['file']}: {row['label']}, by {row['votes']} of {row['sensors']}")
            self.count(
                pd.Timestamp(row["start_time"]).timestamp() if has_clock else time.time(), row
            )


_POLL_S, _SLOWEST_POLL_S = 0.05, 0.25
_THOROUGH_EVERY_S = 2.0
# How long a file that is not read yet may hold up an event, in case it belongs to it.
_GRACE_S = 0.35
_EVENTS_TO_GO_BY = 3
# A file that its writer holds open is read after this many waits, in case it is never closed.
_WAITS_WHILE_OPEN = 12
_EVENTS_A_COMMIT = 20


@contextmanager
def open_watcher(model: Classifier, settings: WatchSettings) -> Iterator[WatchLoop]:
    """Take the lock, open the state and finish what an earlier watcher was writing."""
    paths = settings.paths
    if settings.continuous:
        settings.continuous.check_model(model.saved)
    if not paths["state"].exists():
        for role in ("events", "records", "page"):
            if paths[role].exists() and paths[role].stat().st_size:
                raise DataError(
                    f"{paths[role]} exists without {paths['state'].name}, so no watcher can tell "
                    "which files are in it. Move it away, or choose another --out."
                )
    settings.out.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(paths["lock"], timeout=0):
            if settings.continuous:
                from quakesift.watching.continuous.state import ContinuousState
                from quakesift.watching.continuous.watcher import ContinuousWatcher

                memory = ContinuousState(paths["state"])
                with closing(memory.database):
                    yield ContinuousWatcher(model, settings, settings.continuous, memory)
            else:
                state = WatchState(paths["state"])
                with closing(state.database):
                    yield Watcher(model, settings, state)
    except Timeout:
        raise DataError(
            f"Another watcher is writing {settings.out}. Stop it, or choose another --out."
        ) from None
    except sqlite3.Error as error:
        raise DataError(
            f"{paths['state']} cannot be used ({error}). Check the disk, and start again."
        ) from error


class Watcher(WatchLoop):
    """Classifies a folder's files as they come. `open_watcher` makes one."""

    def __init__(self, model: Classifier, settings: WatchSettings, state: WatchState) -> None:
        self._triggered = BatchClassifier(model, settings, state)
        inbox = Inbox(settings.folder, state.stamps(), settings.own_names().__contains__)
        super().__init__(self._triggered, inbox)
        self._thorough_at = -math.inf

    def run(self, once: bool = False) -> None:
        _warm_up(self.results.model)
        super().run(once)

    def step(self, now: float) -> None:
        """Do all that is due at `now`, in seconds of any steady clock."""
        thorough, started = now >= self._thorough_at, time.monotonic()
        if self._look(now, thorough) and thorough:
            self._thorough_at = now + _THOROUGH_EVERY_S
        # Listing a large folder takes long; leave the processor some time for others.
        self._pause_s = min(max(_POLL_S, time.monotonic() - started), _SLOWEST_POLL_S)
        waiting = len(self.inbox.waiting)
        with self.state.database:
            for pending in list(self.inbox.waiting.values()):
                self._examine(pending, now)
        due = self._due(now)
        for first in range(0, len(due), _EVENTS_A_COMMIT):
            with self.state.database:
                for batch in due[first : first + _EVENTS_A_COMMIT]:
                    self._triggered.classify(batch)
                    for pending in batch.files:
                        self.inbox.finish(pending)
            self._publish(now, changed=True)
        some_were_set_aside = not due and len(self.inbox.waiting) < waiting
        self._publish(now, changed=some_were_set_aside)

    def _has_work(self) -> bool:
        return bool(self.inbox.waiting)

    def _examine(self, pending: PendingFile, now: float) -> None:
        """Read a file that has settled, and deal with it at once if it needs no row."""
        still_s, folder = now - pending.changed_at, self.settings.folder
        # A file that was locked a moment ago has not changed, but may be readable now.
        is_last_try = isinstance(pending.found, Problem) and still_s >= self.settings.wait_s
        is_first_try = pending.found is None and self._has_settled(pending, still_s)
        if not (is_first_try or is_last_try):
            return
        pending.found = inspect(folder, pending.name, self.settings.options)
        if isinstance(pending.found, FileInfo):
            if self._is_old_news(pending, pending.found):
                self.state.add_file(pending)
                self.inbox.finish(pending)
        elif is_last_try:
            self.results.set_aside(pending, pending.found.reason)
            self.inbox.finish(pending)

    def _has_settled(self, pending: PendingFile, still_s: float) -> bool:
        if still_s < self.settings.settle_s:
            return False
        may_be_open = still_s < _WAITS_WHILE_OPEN * self.settings.wait_s
        return not (may_be_open and is_open_for_writing(self.settings.folder / pending.name))

    def _is_old_news(self, pending: PendingFile, info: FileInfo) -> bool:
        """Whether the file already has its row, and has only been touched, extended or renamed.

        A link to another watched file, such as `latest`, needs no row either.
        """
        if self.inbox.links_to_another(pending.name):
            return True
        earlier = self.state.classified_as(info.identity)
        if pending.name in earlier:
            if earlier[pending.name][0] != pending.stamp[0]:
                message = f"{pending.name} changed after its row was written. Raise --settle."
                self.results.log(message, logging.WARNING)
            return True
        return any(
            stamp == pending.stamp and not os.path.lexists(self.settings.folder / name)
            for name, stamp in earlier.items()
        )

    def _due(self, now: float) -> list[Batch]:
        """Group the files that have been read, and give the events to wait for no longer."""
        waiting = self.inbox.waiting.values()
        files = [(file, file.found) for file in waiting if isinstance(file.found, FileInfo)]
        if not files:
            return []
        usual_files, usual_s = self.state.usual_event(_EVENTS_TO_GO_BY)
        whole_s = 0.9 * (usual_s or self.results.model.saved.spec.shortest_s)
        unfinished = {
            file.name for file, info in files if info.is_damaged or info.duration < whole_s
        }
        settings = self.settings
        more_coming = any(file.found is None for file in waiting)

        def is_due(batch: Batch) -> bool:
            still_s = now - max(file.changed_at for file in batch.files)
            if still_s >= settings.wait_s:
                return True
            if any(file.name in unfinished for file in batch.files):
                return False
            if all(event.number is not None for event in batch.events):
                return True
            if settings.files_per_event:
                return len(batch.files) >= settings.files_per_event
            held_up = more_coming and still_s < settings.settle_s + _GRACE_S
            return len(batch.files) >= usual_files and not held_up

        written = self.state.events_near(info for _, info in files)
        return [batch for batch in group_files(files, written) if is_due(batch)]


def _warm_up(model: Classifier) -> None:
    """Load now what reading, resampling and voting need, so that the first file does not wait."""
    spec = model.saved.spec
    noise = np.random.default_rng(0).normal(size=(len(spec.components), 20 * spec.samples))
    record = Record(noise, 2 * spec.sampling_rate, spec.components)
    model.combine(model.classify([record]))
    plugin("waveform", "MSEED", "readFormat")
    installed("pymseed")
