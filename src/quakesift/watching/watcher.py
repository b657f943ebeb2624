"""Open a watcher, and run the one for triggered files.

A *triggered file* is a short recording that a recorder writes when it detects a signal. One event
often gives several files, one per sensor or per component, and they do not arrive at the same time.

- `open_watcher` is the entry point of `quakesift watch`, for continuous records too.
- `TriggeredWatcher` decides when a file is completely written, and when an event has all its files.
- `BatchClassifier` then classifies the event's files, and queues the rows of the CSV files.

Every `now` is a time in seconds on a monotonic clock.
"""

from __future__ import annotations

import logging
import math
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from quakesift.core.errors import DataError
from quakesift.core.files import format_csv
from quakesift.core.records import Problem, Record
from quakesift.io import read_records
from quakesift.io.extras import import_if_installed
from quakesift.io.waveforms.seismic import load_plugin
from quakesift.prediction.classifier import Classifier
from quakesift.prediction.pooling import INTERNAL_COLUMNS
from quakesift.watching.inbox import (
    Batch,
    FileInfo,
    Inbox,
    PendingFile,
    group_files,
    inspect_file,
    is_open_for_writing,
)
from quakesift.watching.loop import WatchLoop
from quakesift.watching.reports import Reporter
from quakesift.watching.settings import WatchSettings
from quakesift.watching.state import WatchState

logger = logging.getLogger(__name__)

# The limits of the pause between two steps.
_MIN_PAUSE_S = 0.05
_MAX_PAUSE_S = 0.25
# How often the files that are done are checked for changes.
_RECHECK_INTERVAL_S = 2.0
# How long an event waits beyond `--settle` for a file that is not read yet, and may belong to it.
_GRACE_S = 0.35
# How many of the latest events determine the expected file count and duration.
_N_RECENT_EVENTS = 3
# A file that is shorter than this fraction of the expected duration may still be growing.
_MIN_DURATION_FRACTION = 0.9
# A writer may never close its file. An open file is read after this many times `--wait`.
_MAX_WAITS_WHILE_OPEN = 12
_BATCHES_PER_COMMIT = 20


@contextmanager
def open_watcher(model: Classifier, settings: WatchSettings) -> Iterator[WatchLoop]:
    """Lock the output files, open the state, and create the kind of watcher that `settings` needs.

    If the state exists, the watcher resumes from it, and finishes any interrupted output.

    Args:
        model: The model that classifies the records.
        settings: The user's options.

    Yields:
        The watcher. Call its `run` method to start it.

    Raises:
        DataError: If another watcher uses the same outputs, if outputs exist without a state, or if
            the state is damaged or does not match the model or the kind of watcher.
        ConfigError: If the model cannot scan continuous records with these settings.
    """
    paths = settings.paths
    if settings.continuous:
        settings.continuous.check_model(model.saved)
    _check_outputs_have_state(paths)
    settings.out.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(paths["lock"], timeout=0):
            if settings.continuous:
                from quakesift.watching.continuous.state import ContinuousState
                from quakesift.watching.continuous.watcher import ContinuousWatcher

                continuous_state = ContinuousState(paths["state"])
                with closing(continuous_state.database):
                    yield ContinuousWatcher(model, settings, settings.continuous, continuous_state)
            else:
                state = WatchState(paths["state"])
                with closing(state.database):
                    yield TriggeredWatcher(model, settings, state)
    except Timeout:
        raise DataError(
            f"Another watcher is writing {settings.out}. Stop it, or choose another --out."
        ) from None
    except sqlite3.Error as error:
        raise DataError(
            f"{paths['state']} cannot be used ({error}). Check the disk, and start again."
        ) from error


def _check_outputs_have_state(paths: Mapping[str, Path]) -> None:
    """Refuse outputs whose state is missing, since their rows would be written a second time."""
    if paths["state"].exists():
        return
    for kind in ("events", "records", "page"):
        if paths[kind].exists() and paths[kind].stat().st_size:
            raise DataError(
                f"{paths[kind]} exists without {paths['state'].name}, so no watcher can tell "
                "which files are in it. Move it away, or choose another --out."
            )


class TriggeredWatcher(WatchLoop):
    """Classifies triggered files as they arrive. Use `open_watcher` to create one."""

    reporter: BatchClassifier

    def __init__(self, model: Classifier, settings: WatchSettings, state: WatchState) -> None:
        reporter = BatchClassifier(model, settings, state)
        outputs = settings.list_outputs_in_folder()
        inbox = Inbox(settings.folder, state.load_stamps(), is_ignored=outputs.__contains__)
        super().__init__(reporter, inbox)
        self._next_recheck_at = -math.inf

    def run(self, once: bool = False) -> None:
        _warm_up(self.reporter.model)
        super().run(once)

    def step(self, now: float) -> None:
        """List the folder, read the finished files, and classify the events that are complete."""
        self._poll_folder(now)
        n_waiting_before = len(self.inbox.waiting)
        with self.state.database:
            for pending in list(self.inbox.waiting.values()):
                self._read_if_due(pending, now)

        batches = self._find_due_batches(now)
        for first in range(0, len(batches), _BATCHES_PER_COMMIT):
            with self.state.database:
                for batch in batches[first : first + _BATCHES_PER_COMMIT]:
                    self.reporter.classify(batch)
                    for pending in batch.files:
                        self.inbox.mark_done(pending)
            self._publish(now, has_changes=True)

        # The page must also show files that left the inbox with no row, such as unusable ones.
        has_dropped_files = not batches and len(self.inbox.waiting) < n_waiting_before
        self._publish(now, has_changes=has_dropped_files)

    def _has_work(self) -> bool:
        return bool(self.inbox.waiting)

    def _poll_folder(self, now: float) -> None:
        """Refresh the inbox, and choose the pause after this step."""
        started_at = time.monotonic()
        recheck_done = now >= self._next_recheck_at
        was_listed = self._refresh_inbox(now, recheck_done)
        if was_listed and recheck_done:
            self._next_recheck_at = now + _RECHECK_INTERVAL_S
        # Listing a large folder is slow. An equally long pause leaves the CPU to other programs.
        listing_s = time.monotonic() - started_at
        self._pause_s = min(max(_MIN_PAUSE_S, listing_s), _MAX_PAUSE_S)

    def _read_if_due(self, pending: PendingFile, now: float) -> None:
        """Read a file once it has settled. Mark it as done if it is unusable or a duplicate."""
        unchanged_s = now - pending.changed_at
        is_first_try = pending.read_result is None and self._has_settled(pending, unchanged_s)
        # An unreadable file gets one more try, because it may only have been locked.
        has_failed = isinstance(pending.read_result, Problem)
        is_last_try = has_failed and unchanged_s >= self.settings.wait_s
        if not (is_first_try or is_last_try):
            return

        result = inspect_file(self.settings.folder, pending.name, self.settings.options)
        pending.read_result = result
        if isinstance(result, FileInfo):
            if self._is_duplicate(pending, result):
                self.state.add_file(pending)
                self.inbox.mark_done(pending)
        elif is_last_try:
            self.reporter.set_aside(pending, result.reason)
            self.inbox.mark_done(pending)

    def _has_settled(self, pending: PendingFile, unchanged_s: float) -> bool:
        """Return whether a file has stopped changing, and its writer has closed it."""
        if unchanged_s < self.settings.settle_s:
            return False
        if unchanged_s >= _MAX_WAITS_WHILE_OPEN * self.settings.wait_s:
            return True
        return not is_open_for_writing(self.settings.folder / pending.name)

    def _is_duplicate(self, pending: PendingFile, info: FileInfo) -> bool:
        """Return whether a file needs no row of its own, and warn if it changed after its row.

        That is so for a classified file that was only touched, extended or renamed, and for a link
        to another watched file, such as `latest`.
        """
        if self.inbox.is_link_to_watched_file(pending.name):
            return True
        earlier_stamps = self.state.find_classified_files(info.identity)
        if pending.name in earlier_stamps:
            earlier_size, _ = earlier_stamps[pending.name]
            size, _ = pending.stamp
            if size != earlier_size:
                message = f"{pending.name} changed after its row was written. Raise --settle."
                self.reporter.log(message, logging.WARNING)
            return True
        # A renamed file keeps its stamp, and its old name is gone.
        return any(
            stamp == pending.stamp and not os.path.lexists(self.settings.folder / name)
            for name, stamp in earlier_stamps.items()
        )

    def _find_due_batches(self, now: float) -> list[Batch]:
        """Group the files that have been read into batches, and return those to classify now."""
        settings = self.settings
        waiting = self.inbox.waiting.values()
        read_files = [
            (file, file.read_result) for file in waiting if isinstance(file.read_result, FileInfo)
        ]
        if not read_files:
            return []
        has_unread_files = any(file.read_result is None for file in waiting)

        expected = self.state.estimate_next_event(_N_RECENT_EVENTS)
        expected_s = expected.duration_s or self.reporter.model.saved.spec.shortest_s
        unfinished_names = {
            file.name
            for file, info in read_files
            if info.is_damaged or info.duration < _MIN_DURATION_FRACTION * expected_s
        }

        def is_due(batch: Batch) -> bool:
            unchanged_s = now - max(file.changed_at for file in batch.files)
            if unchanged_s >= settings.wait_s:
                return True
            if any(file.name in unfinished_names for file in batch.files):
                return False
            if all(event.row_id is not None for event in batch.events):
                return True  # These are late files, so there is no row to wait for.
            if settings.files_per_event:
                return len(batch.files) >= settings.files_per_event
            if has_unread_files and unchanged_s < settings.settle_s + _GRACE_S:
                return False
            return len(batch.files) >= expected.n_files

        written_events = self.state.find_events_near(info for _, info in read_files)
        return [batch for batch in group_files(read_files, written_events) if is_due(batch)]


class BatchClassifier(Reporter):
    """A `Reporter` that also classifies triggered files, and queues their rows."""

    def __init__(self, model: Classifier, settings: WatchSettings, state: WatchState) -> None:
        no_records = model.classify([])  # An empty table has only the column headings.
        headers = {
            "events": format_csv(model.combine(no_records)),
            "records": format_csv(no_records.drop(columns=INTERNAL_COLUMNS)),
        }
        super().__init__(model, settings, state, headers)

    def classify(self, batch: Batch) -> None:
        """Classify a batch's files together, as `predict --by-event` would, and queue the rows."""
        files_by_path = {str(self.settings.folder / file.name): file for file in batch.files}
        records = self.model.classify(read_records(list(files_by_path), self.settings.options))
        n_used_files = self._store_files(records, files_by_path)
        if not n_used_files:
            return
        for event in batch.events:
            self.state.add_event_files(event)
        record_rows = records.drop(columns=INTERNAL_COLUMNS)
        self.state.queue_lines("records", format_csv(record_rows, header=False))

        # A row is never changed, so a record that arrives after its event's row cannot vote.
        is_late = records["info"].map(
            lambda info: batch.is_late(files_by_path[info.file].name, info)
        )
        if is_late.any():
            names = dict.fromkeys(files_by_path[path].name for path in records["file"][is_late])
            self.log(
                f"{', '.join(names)} came after the event's row, so is only in "
                f"{self.settings.paths['records'].name}. See --files-per-event and --wait.",
                logging.WARNING,
            )
        self._report_events(batch, records[~is_late])

    def _store_files(self, records: pd.DataFrame, files_by_path: Mapping[str, PendingFile]) -> int:
        """Store each file as classified or as set aside, and return how many were used."""
        used_paths: set[str] = set()
        reasons: dict[str, str] = {}
        for label, info, diagnostics in records[["label", "info", "diagnostics"]].to_numpy():
            if label:
                used_paths.update(info.files)
            else:  # The record could not be classified.
                reasons |= dict.fromkeys(info.files, diagnostics[0].message)
        for path, file in files_by_path.items():
            if path in used_paths:
                self.state.add_file(file)
            else:
                self.set_aside(file, reasons.get(path, "It adds nothing to the event's records."))
        return len(used_paths)

    def _report_events(self, batch: Batch, records: pd.DataFrame) -> None:
        """Combine the sensors' labels into one row per event, and queue those rows."""
        event_rows = self.model.combine(records).query("label != ''")
        self.state.queue_lines("events", format_csv(event_rows, header=False))
        has_start_time = batch.events[0].records[0].start_time is not None
        for row in event_rows.to_dict("records"):
            logger.info(f"{row['file']}: {row['label']}, by {row['votes']} of {row['sensors']}")
            if has_start_time and row["start_time"]:
                event_time = pd.Timestamp(row["start_time"]).timestamp()
            else:
                event_time = time.time()  # The time of arrival is the best estimate.
            self.add_event(event_time, row)


def _warm_up(model: Classifier) -> None:
    """Load the code for reading, resampling and voting now, so the first file is not delayed."""
    spec = model.saved.spec
    # The record is longer than a window and has another rate, so it gets cut and resampled.
    noise = np.random.default_rng(0).normal(size=(len(spec.components), 20 * spec.samples))
    record = Record(noise, 2 * spec.sampling_rate, spec.components)
    model.combine(model.classify([record]))
    load_plugin("waveform", "MSEED", "readFormat")
    import_if_installed("pymseed")
