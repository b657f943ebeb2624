"""The main loop of `quakesift watch --continuous`, which finds events in files as they grow.

Each step of `ContinuousWatcher` does the following:

1. It indexes the new data in the folder (`GrowingFolder`).
2. It moves the *watermark*, the time up to which the data is considered complete (`Watermark`).
3. It scans towards the watermark (`LiveScan`). It also rescans the times for which data came late,
   and scans the *tail* beyond the watermark if all sensors have stopped.
4. It writes one CSV row per new event, and updates the status page.

There are two clocks. The times of samples are POSIX seconds. `now` and the names that end in `_at`
are times in seconds on a monotonic clock.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator
from functools import cache

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.files import format_csv
from quakesift.core.records import Problem, iso_time
from quakesift.detection.scan import detections_to_table
from quakesift.detection.scanning.archive_scan import Detection
from quakesift.detection.scanning.scanner import ScanEvent
from quakesift.detection.scanning.settings import (
    ScanSettings,
    choose_scanner,
    find_required_time_span,
)
from quakesift.io.index.spans import clip_spans, merge_spans, subtract_spans
from quakesift.io.index.traces import GAP_TOLERANCE_SAMPLES, TraceInfo
from quakesift.prediction.classifier import Classifier
from quakesift.reporting.status_page import ScanStatus
from quakesift.watching.continuous.folder import FileChange, GrowingFolder
from quakesift.watching.continuous.live_scan import (
    DEAD_AFTER_WAITS,
    FileRewrittenError,
    LiveScan,
    Watermark,
)
from quakesift.watching.continuous.state import ContinuousState
from quakesift.watching.loop import WatchLoop
from quakesift.watching.reports import Reporter
from quakesift.watching.settings import WatchSettings

logger = logging.getLogger(__name__)

# Data that arrives more than this far behind the scan is not scanned.
_MAX_BACKFILL_S = 86_400
# Old files are dropped from the index each time that the scan has advanced by this much.
_HORIZON_STEP_S = 3600
# The limits of the pause between two steps, when there is no backlog.
_MIN_PAUSE_S = 0.1
_MAX_PAUSE_S = 1.0


class ContinuousWatcher(WatchLoop):
    """Scans a folder's continuous records as they grow. Use `open_watcher` to create one."""

    state: ContinuousState

    def __init__(
        self,
        model: Classifier,
        settings: WatchSettings,
        scan_settings: ScanSettings,
        state: ContinuousState,
    ) -> None:
        reporter = Reporter(
            model, settings, state, headers={"events": format_csv(detections_to_table([]))}
        )
        # The cache ensures that each distinct warning is logged only once.
        self._warn_once = cache(lambda message: reporter.log(message, logging.WARNING))
        self.folder = GrowingFolder(
            settings,
            done=state.load_stamps(),
            is_output=settings.list_outputs_in_folder().__contains__,
            detector_sensors=scan_settings.detector_sensors(model.saved),
            warn=self._warn_once,
        )
        super().__init__(reporter, self.folder.inbox)
        self.scan_settings = scan_settings
        self.watermark = Watermark(settings.wait_s)

        self._live_scan: LiveScan | None = None  # None until there are usable sensors.
        self._sampling_rates: dict[str, float] = {}
        self._silent_sensors: set[str] = set()
        self._is_first_step = True
        self._has_backlog = False
        self._is_tail_scanned = False
        # When late data began to arrive, and when it last did. With these initial values, a rescan
        # that was pending before a restart begins at once.
        self._first_late_data_at = math.inf
        self._last_late_data_at = -math.inf
        # When a file that is being rewritten began to block the scan, or infinity if none does.
        self._blocked_at = math.inf
        self._drop_old_files()

    def step(self, now: float) -> None:
        """Index the new data, and scan what is due. A backlog is scanned one chunk per step."""
        started_at = time.monotonic()
        self._refresh_inbox(now, recheck_done=True)
        # One transaction keeps the scan's position consistent with the rows that it has found.
        with self.state.database:
            changes = self.folder.update_index(now, may_wait=not self._is_once)
            self._update_scanner(now)
            for change in changes:
                self._register_file(change, now)
            events = self._scan(self._live_scan, now) if self._live_scan else []
            self._report_events(events)
            self._drop_old_files()
        self._is_first_step = False
        has_unreadable_files = any(change.indexed is None for change in changes)
        self._publish(now, has_changes=bool(events) or has_unreadable_files)

        if self._has_backlog:
            self._pause_s = 0.0
        else:
            # Every step processes the samples around its frames again, however few frames are new.
            # A pause as long as the step leaves the CPU to other programs.
            step_s = time.monotonic() - started_at
            self._pause_s = min(max(_MIN_PAUSE_S, step_s), _MAX_PAUSE_S)

    def _has_work(self) -> bool:
        return self._has_backlog

    def _update_scanner(self, now: float) -> None:
        """Choose the method and the sensors again if the sensors or their rates have changed."""
        rates = self.folder.outline.rates
        if rates == self._sampling_rates:
            return
        if not self._is_first_step and not self._sampling_rates:
            # The first channel has appeared in an empty folder, and the others may follow.
            self.watermark.hold_for_new_channels(now)
        self._sampling_rates = rates
        saved = self.reporter.model.saved
        try:
            scanner = choose_scanner(saved, rates, self.scan_settings, self._warn_once)
        except DataError as error:  # None of the detector's sensors is present.
            if self._is_once:
                raise
            self._live_scan = None
            self._warn_once(f"{error} Waiting for them.")
            return
        self._live_scan = LiveScan(
            scanner, self.scan_settings, self.folder, self.state, self._report_problem
        )

    def _register_file(self, change: FileChange, now: float) -> None:
        """Register the data of a new or changed file, or set the file aside if it is unreadable."""
        pending, indexed = change
        if indexed is None:
            self.reporter.set_aside(pending, getattr(pending.read_result, "reason", ""))
            return
        # The file may have been stored as unreadable or old. Now a restart must index it again.
        self.state.remove_file(pending.name)

        if self._is_first_step:
            # At the start, only a file's age shows whether its sensor is still alive.
            _, modified_ns = pending.stamp
            delivered_at = now - max(0.0, time.time() - modified_ns / 1e9)
        else:
            delivered_at = now
            if indexed.traces and indexed.span[1] <= self.folder.horizon:
                self._warn_once(
                    f"{pending.name} is too old to be scanned now. Use `quakesift detect`."
                )
        for trace in indexed.traces:
            self._register_trace(trace, delivered_at, now)

    def _register_trace(self, trace: TraceInfo, delivered_at: float, now: float) -> None:
        """Find the new data in one channel of a file. Register it, and check whether it is late."""
        sensor = trace.channel.sensor
        channel = f"{sensor}/{trace.channel.component}"
        gap_tolerance_s = GAP_TOLERANCE_SAMPLES / trace.channel.sampling_rate
        min_new_s = gap_tolerance_s / 3  # Half a sample. Anything shorter is a rounding error.
        known_spans = self.state.load_spans(channel)
        recent_spans = clip_spans(trace.spans, self.folder.horizon, math.inf)
        new_spans = subtract_spans(recent_spans, known_spans, min_new_s)

        # The watermark is not stored, so it first needs all spans, even those that the state has.
        needs_all_spans = self._is_first_step or not self.watermark.has_channel(channel)
        if needs_all_spans or len(new_spans):
            if not self._is_first_step:
                self.watermark.discount_shared_silence(now)
            spans = trace.spans if needs_all_spans else new_spans
            self.watermark.add_delivery(channel, sensor, spans, gap_tolerance_s, delivered_at)
        if not len(new_spans):
            return

        all_spans = merge_spans(np.concatenate([known_spans, new_spans]), gap_tolerance_s)
        self.state.store_spans(channel, clip_spans(all_spans, self.folder.horizon, math.inf))
        if self._live_scan and sensor in self._live_scan.scanner.plan.sensors:
            self._is_tail_scanned = False
            late_spans = self._live_scan.mark_late_data(new_spans)
            if len(late_spans):
                self._note_late_data(sensor, late_spans[0, 0], now)

    def _note_late_data(self, sensor: str, start_time: float, now: float) -> None:
        """Note when late data arrived, and warn unless a rescan is already pending."""
        if not math.isfinite(self._first_late_data_at):
            self._first_late_data_at = now
            self.reporter.log(
                f"Records of {sensor} from {iso_time(start_time)} came after that time was "
                "scanned. It is scanned again, for events that have no row. See --wait.",
                logging.WARNING,
            )
        self._last_late_data_at = now

    def _scan(self, live_scan: LiveScan, now: float) -> list[ScanEvent]:
        """Move the watermark, run the scans that are due, and return their new events."""
        scanner = live_scan.scanner
        sensors = scanner.plan.sensors
        self.watermark.advance(now, sensors, scanner.is_complete, may_wait=not self._is_once)
        silence_s = self.watermark.measure_silence_s(now, sensors)
        network_silence_s = min(silence_s.values(), default=0.0)
        # A file that is being rewritten may block the scan for `--wait` at most.
        live_scan.may_wait = not self._is_once and now - self._blocked_at < self.settings.wait_s

        events = []
        try:
            for new_events in self._run_due_scans(live_scan, now, network_silence_s):
                events += new_events
            self._blocked_at = math.inf
        except FileRewrittenError:
            self._blocked_at = min(self._blocked_at, now)
            self._has_backlog = False  # Pause, so that the writer can finish.
        self._report_silent_sensors(silence_s)
        return events

    def _run_due_scans(
        self, live_scan: LiveScan, now: float, network_silence_s: float
    ) -> Iterator[list[ScanEvent]]:
        """Yield the events of the main scan, and those of a rescan and of the tail if they are due.

        This is a generator so that the caller keeps the earlier events if a later scan raises.
        """
        wait_s = 0.0 if self._is_once else self.settings.wait_s
        yield live_scan.scan_next_chunk(self.watermark.time)
        self._has_backlog = live_scan.is_behind

        # Late data comes in many small parts. Rescan when it has stopped, but do not wait for ever.
        has_late_data_stopped = now - self._last_late_data_at >= wait_s
        is_rescan_overdue = now - self._first_late_data_at >= DEAD_AFTER_WAITS * wait_s
        if has_late_data_stopped or is_rescan_overdue:
            rescanned_events = live_scan.rescan_next_chunk()
            if rescanned_events is None:
                self._first_late_data_at = math.inf
            else:
                self._has_backlog = True
                yield rescanned_events

        if network_silence_s >= wait_s and not self._has_backlog and not self._is_tail_scanned:
            yield live_scan.scan_tail()
            self._is_tail_scanned = True

    def _report_problem(self, problem: Problem) -> None:
        self.reporter.n_failures += 1
        self._warn_once(f"{problem.file}: {problem.reason}")

    def _report_silent_sensors(self, silence_s: dict[str, float]) -> None:
        """Log the sensors that have stopped or resumed, and update the page's scan status."""
        silent = {sensor for sensor, seconds in silence_s.items() if seconds > self.settings.wait_s}
        if not self._is_once:
            stopped = ", ".join(sorted(silent - self._silent_sensors))
            if stopped:
                message = f"No new records of {stopped}; going on without."
                self.reporter.log(message, logging.WARNING)
            resumed = ", ".join(sorted(self._silent_sensors - silent))
            if resumed:
                self.reporter.log(f"Records of {resumed} are coming again.")
        self._silent_sensors = silent
        scanned_to = self.state.get_fact("scanned_to")
        self.reporter.scan_status = ScanStatus(scanned_to, len(silence_s), sorted(silent))

    def _report_events(self, events: list[ScanEvent]) -> None:
        """Queue the events' CSV rows, and add them to the page and the hourly rate."""
        if not events:
            return
        table = detections_to_table(Detection(*event, self.folder.outline) for event in events)
        self.state.queue_lines("events", format_csv(table, header=False))
        for event, row in zip(events, table.to_dict("records"), strict=True):
            logger.info(f"{row['time']}: {row['label']}, on {len(event.onsets)} sensors")
            self.reporter.add_event(event.time, row)

    def _drop_old_files(self) -> None:
        """Drop the files from the index that are too old for backfill, or end before `--start`."""
        scanned_to = self.state.get_fact("scanned_to") or -math.inf
        earliest_needed, _ = find_required_time_span(self.reporter.model.saved, self.scan_settings)
        horizon = max(earliest_needed, scanned_to - _MAX_BACKFILL_S)
        if horizon > self.folder.horizon + _HORIZON_STEP_S:
            for pending in self.folder.advance_horizon(horizon):
                self.state.add_file(pending)
