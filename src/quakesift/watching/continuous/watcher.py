"""The loop of `quakesift watch --continuous`: look, index what is new, scan what is complete."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator
from functools import cache

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.files import csv_text
from quakesift.core.records import Problem, iso_time
from quakesift.detection.scan import as_table
from quakesift.detection.scanning.archive_scan import Detection
from quakesift.detection.scanning.scanner import ScanEvent
from quakesift.detection.scanning.settings import ScanSettings, choose_scanner, span_to_index
from quakesift.io.index.spans import clipped, merged, uncovered
from quakesift.io.index.traces import SLACK_SAMPLES, TraceInfo
from quakesift.prediction.classifier import Classifier
from quakesift.reporting.status_page import ScanStatus
from quakesift.watching.continuous.folder import FileChange, GrowingFolder
from quakesift.watching.continuous.live_scan import (
    DEAD_AFTER_WAITS,
    BeingRewritten,
    LiveScan,
    Watermark,
)
from quakesift.watching.continuous.state import ContinuousState
from quakesift.watching.loop import WatchLoop
from quakesift.watching.reports import Reporter
from quakesift.watching.settings import WatchSettings

logger = logging.getLogger(__name__)

# Records that come later than this are no longer looked for.
BACKFILL_S = 86_400
_FORGET_EVERY_S = 3600
_POLL_S, _SLOWEST_POLL_S = 0.1, 1.0


class ContinuousWatcher(WatchLoop):
    """Scans a folder's records as they grow. `open_watcher` makes one."""

    def __init__(
        self, model: Classifier, settings: WatchSettings, scan: ScanSettings, state: ContinuousState
    ) -> None:
        self.memory, self.scan_settings = state, scan
        reports = Reporter(model, settings, state, {"events": csv_text(as_table([]))})
        self._say_once = cache(lambda message: reports.log(message, logging.WARNING))
        self.folder = GrowingFolder(
            settings,
            state.stamps(),
            settings.own_names().__contains__,
            scan.sensors_known(model.saved),
            self._say_once,
        )
        super().__init__(reports, self.folder.inbox)
        self.watermark = Watermark(settings.wait_s)
        self._live: LiveScan | None = None
        self._rates: dict[str, float] = {}
        self._silent: set[str] = set()
        self._has_looked = self._is_busy = self._is_tail_scanned = False
        # When the first and the latest of the late records came. A restart has none to wait for.
        self._late_from, self._late_at = math.inf, -math.inf
        self._held_from = math.inf  # Since when a file that is being rewritten holds us up.
        self._forget()

    def step(self, now: float) -> None:
        """Do what is due at `now`, in seconds of any steady clock: of a backlog, one chunk."""
        started = time.monotonic()
        self._look(now, thorough=True)
        # One transaction, so that the place reached and the rows found never part.
        with self.state.database:
            changes = self.folder.index(now, patient=not self._once)
            self._choose_scanner(now)
            for change in changes:
                self._take_in(change, now)
            events = self._scan(self._live, now) if self._live else []
            self._queue(events)
            self._forget()
        self._has_looked = True
        self._publish(now, changed=bool(events) or not all(change.indexed for change in changes))
        # Each step scans a frame's context again, so leave the processor some time for others.
        spent_s = min(max(_POLL_S, time.monotonic() - started), _SLOWEST_POLL_S)
        self._pause_s = 0.0 if self._is_busy else spent_s

    def _has_work(self) -> bool:
        return self._is_busy

    def _choose_scanner(self, now: float) -> None:
        if (rates := self.folder.outline.rates) == self._rates:
            return
        if self._has_looked and not self._rates:
            self.watermark.gather(now)
        self._rates, saved = rates, self.results.model.saved
        try:
            scanner = choose_scanner(saved, rates, self.scan_settings, self._say_once)
        except DataError as error:
            if self._once:
                raise
            self._live = None
            self._say_once(f"{error} Waiting for them.")
            return
        self._live = LiveScan(scanner, self.scan_settings, self.folder, self.memory, self._report)

    def _report(self, problem: Problem) -> None:
        self.results.failures += 1
        self._say_once(f"{problem.file}: {problem.reason}")

    def _take_in(self, change: FileChange, now: float) -> None:
        pending, index = change
        if index is None:
            self.results.set_aside(pending, getattr(pending.found, "reason", ""))
            return
        self.memory.drop_file(pending.name)
        if index.traces and index.span[1] <= self.folder.horizon and self._has_looked:
            self._say_once(f"{pending.name} is too old to be scanned now. Use `quakesift detect`.")
        # At the start, a file's age tells whether its sensor is still alive.
        age_s = 0.0 if self._has_looked else max(0.0, time.time() - pending.stamp[1] / 1e9)
        for trace in index.traces:
            self._take_in_trace(trace, now - age_s, now)

    def _take_in_trace(self, trace: TraceInfo, heard_at: float, now: float) -> None:
        sensor, slack_s = trace.head.sensor, SLACK_SAMPLES / trace.head.sampling_rate
        channel = f"{sensor}/{trace.head.component}"
        known = self.memory.spans_of(channel)
        new = uncovered(clipped(trace.spans, self.folder.horizon, math.inf), known, slack_s / 3)
        is_first = not self._has_looked or not self.watermark.knows(channel)
        if is_first or len(new):
            if self._has_looked:
                self.watermark.resume(now)
            self.watermark.note(
                channel, sensor, trace.spans if is_first else new, slack_s, heard_at
            )
        if not len(new):
            return
        every = merged(np.concatenate([known, new]), slack_s)
        self.memory.store_spans(channel, clipped(every, self.folder.horizon, math.inf))
        if not self._live or sensor not in self._live.scanner.plan.sensors:
            return
        self._is_tail_scanned = False
        if len(late := self._live.note_late(new)):
            if not math.isfinite(self._late_from):
                self._late_from = now
                self.results.log(
                    f"Records of {sensor} from {iso_time(late[0, 0])} came after that time was "
                    "scanned. It is scanned again, for events that have no row. See --wait.",
                    logging.WARNING,
                )
            self._late_at = now

    def _scan(self, live: LiveScan, now: float) -> list[ScanEvent]:
        used, events = live.scanner.plan.sensors, []
        self.watermark.advance(now, used, live.scanner.is_complete, patient=not self._once)
        silent_s = self.watermark.silent_s(now, used)
        live.is_patient = not self._once and now - self._held_from < self.settings.wait_s
        try:
            for found in self._due(live, now, min(silent_s.values(), default=0.0)):
                events += found
            self._held_from = math.inf
        except BeingRewritten:
            self._held_from, self._is_busy = min(self._held_from, now), False
        self._show(silent_s)
        return events

    def _due(self, live: LiveScan, now: float, all_silent_s: float) -> Iterator[list[ScanEvent]]:
        """Yield the events of the next chunk, of a late one, and of the tail once all stop."""
        wait_s = 0.0 if self._once else self.settings.wait_s
        yield live.in_turn(self.watermark.time)
        self._is_busy = live.is_behind
        # Backfill comes in many small parts, so it is left to finish.
        if now - self._late_at >= wait_s or now - self._late_from >= DEAD_AFTER_WAITS * wait_s:
            again = live.again()
            if again is None:
                self._late_from = math.inf
            else:
                self._is_busy = True
                yield again
        if all_silent_s >= wait_s and not self._is_busy and not self._is_tail_scanned:
            yield live.ahead()
            self._is_tail_scanned = True

    def _show(self, silent_s: dict[str, float]) -> None:
        silent = {name for name, seconds in silent_s.items() if seconds > self.settings.wait_s}
        if not self._once:
            if fell := ", ".join(sorted(silent - self._silent)):
                self.results.log(f"No new records of {fell}; going on without.", logging.WARNING)
            if back := ", ".join(sorted(self._silent - silent)):
                self.results.log(f"Records of {back} are coming again.")
        self._silent = silent
        self.results.scan = ScanStatus(self.state.fact("scanned_to"), len(silent_s), sorted(silent))

    def _queue(self, events: list[ScanEvent]) -> None:
        if not events:
            return
        table = as_table(Detection(*event, self.folder.outline) for event in events)
        self.state.queue_lines("events", csv_text(table, header=False))
        for event, row in zip(events, table.to_dict("records"), strict=True):
            logger.info(f"{row['time']}: {row['label']}, on {len(event.onsets)} sensors")
            self.results.count(event.time, row)

    def _forget(self) -> None:
        scanned_to = self.state.fact("scanned_to") or -math.inf
        earliest = span_to_index(self.results.model.saved, self.scan_settings)[0]
        horizon = max(earliest, scanned_to - BACKFILL_S)
        if horizon > self.folder.horizon + _FORGET_EVERY_S:
            for pending in self.folder.forget(horizon):
                self.state.add_file(pending)
