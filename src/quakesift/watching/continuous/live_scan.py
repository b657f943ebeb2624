"""Scan a growing folder for events, as far as its data is complete, and report each event once.

Channels deliver their data with different delays, and some stop. As in stream processing, the
*watermark* is the time before which no more data is expected. `Watermark` keeps track of it.

A `Scanner` divides time into *frames*, and scans a range of frames, called a *chunk*, at once. Its
raw results are *findings*. It combines them into events once later frames cannot change them, and
until then they are *unsettled*. `LiveScan` runs a scanner in three ways:

- The *main scan* moves forward in time, up to the watermark.
- The *tail scan* covers the data after the main scan's position, when all sensors have stopped.
- A *rescan* covers a time span again, because data for it arrived after the main scan had passed.

There are two clocks. The times of samples, and so the watermark, are POSIX seconds. `now` and the
names that end in `_at` are times in seconds on a monotonic clock.
"""

from __future__ import annotations

import math
import statistics
import time
from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quakesift.core.records import Problem
from quakesift.detection.scanning.archive_scan import find_required_frames
from quakesift.detection.scanning.scanner import ScanEvent, Scanner
from quakesift.detection.scanning.segments import (
    FrameRange,
    choose_frames_per_chunk,
    frames_to_scan,
    split_into_segments,
)
from quakesift.detection.scanning.settings import ScanSettings
from quakesift.io import Channel
from quakesift.io.index.spans import clip_spans, merge_spans
from quakesift.watching.continuous.folder import GrowingFolder
from quakesift.watching.continuous.state import ContinuousState

# "scanned_to" is the start of a frame. A rounding error must not move it into the next frame.
_ROUNDING_TOLERANCE_FRAMES = 1e-2
# A channel is dead once it has been silent for this many times `--wait`, while others were not.
# The watermark does not wait for dead channels.
DEAD_AFTER_WAITS = 10
# How long the rest of a network gets to appear after its first channel.
_STARTUP_HOLD_S = 5.0
# Data has a wrong clock if it is further ahead than this of both the computer and most channels.
_MAX_CLOCK_AHEAD_S = 60.0


class FileRewrittenError(Exception):
    """A file was being rewritten while a scan read it. Nothing was stored, so try again shortly."""


class LiveScan:
    """Scans a growing folder with one method and one set of sensors.

    Each scanning method returns only the events that have not been reported before. Call it inside
    a transaction of the state, and queue the events' rows in the same one. The progress is stored
    as three facts: "scanned_to" (the time that the main scan has reached), "unsettled" (its
    findings, by method) and "to_scan_again" (the time spans to rescan).

    Args:
        scanner: Finds the events.
        settings: The user's options, which limit the time span and the classes to report.
        folder: Provides the samples.
        state: Stores the progress and the reported events.
        report_problem: Is called for each problem with a file that a scan reads.

    Attributes:
        is_behind: Whether the last call of `scan_next_chunk` stopped short of the watermark.
        may_wait: Whether to raise `FileRewrittenError` if a file changes during a scan. If false,
            the scan uses whatever it could read.
    """

    def __init__(
        self,
        scanner: Scanner,
        settings: ScanSettings,
        folder: GrowingFolder,
        state: ContinuousState,
        report_problem: Callable[[Problem], None],
    ) -> None:
        self.scanner = scanner
        self.settings = settings
        self.folder = folder
        self.state = state
        self.is_behind = False
        self.may_wait = True
        self._report_problem = report_problem
        self._frames_per_chunk = choose_frames_per_chunk(
            scanner, folder.outline.select_sensors(scanner.plan.sensors)
        )
        # Consecutive chunks read overlapping samples, so decoded data is kept for the next one.
        self._decode_cache: dict[Hashable, list[Channel]] = {}

    def scan_next_chunk(self, watermark: float) -> list[ScanEvent]:
        """Advance the main scan by one chunk, using no data after the POSIX time `watermark`."""
        scanner = self.scanner
        next_frame = self._find_next_frame()
        self.is_behind = False
        if not math.isfinite(watermark):
            return []
        watermark_frame = scanner.first_incomplete_frame(watermark)
        if next_frame >= watermark_frame:
            return []

        # Skip any time in which no channel has data.
        next_sample_time = self.folder.find_next_sample_time(self._find_data_start(next_frame))
        first_frame_with_data = scanner.first_incomplete_frame(min(next_sample_time, watermark))
        start_frame = int(max(next_frame, first_frame_with_data))
        stop_frame = min(watermark_frame, start_frame + self._frames_per_chunk)
        self.is_behind = stop_frame < watermark_frame

        findings = []
        if start_frame < stop_frame:
            findings = self._scan_chunk(start_frame, stop_frame, is_main_scan=True)
        events, unsettled = scanner.settle([*self._load_unsettled(), *findings], stop_frame)
        self.state.set_fact("scanned_to", stop_frame * scanner.frame_s)
        self.state.set_fact("unsettled", {scanner.plan.method: unsettled})
        return self._store_new_events(events, is_main_scan=True)

    def scan_tail(self) -> list[ScanEvent]:
        """Scan to the end of the data, as `quakesift detect` would if it were run now.

        The main scan keeps its position, and covers this time again when more data arrives.
        """
        next_frame = self._find_next_frame()
        tail = self.folder.between(self._find_data_start(next_frame), math.inf)
        ranges = frames_to_scan(
            self.scanner, tail.select_sensors(self.scanner.plan.sensors), next_frame
        )
        findings = self._scan_ranges(ranges)
        events, _ = self.scanner.settle([*self._load_unsettled(), *findings], math.inf)
        return self._store_new_events(events)

    def mark_late_data(self, new_spans: np.ndarray) -> np.ndarray:
        """Schedule a rescan for any new data that the main scan would have used, had it been there.

        Args:
            new_spans: The (start, end) POSIX times of data that has just arrived, shape (spans, 2).

        Returns:
            The parts of `new_spans` that are late, in the same form.
        """
        if self.state.get_fact("scanned_to") is None:
            return new_spans[:0]
        next_frame = int(self._find_next_frame())
        _, read_until = self.scanner.seconds_needed(next_frame - 1, next_frame)
        late_spans = clip_spans(new_spans, self.folder.horizon, read_until)
        if len(late_spans):
            # An event's time can lie anywhere in the data that its frame reads, so add that length.
            margin_s = sum(self.scanner.reach_s(next_frame))
            widened = late_spans + np.array([-margin_s, margin_s])
            to_rescan = merge_spans(np.concatenate([self._load_spans_to_rescan(), widened]))
            self.state.set_fact("to_scan_again", to_rescan.tolist())
        return late_spans

    def rescan_next_chunk(self) -> list[ScanEvent] | None:
        """Rescan one chunk of what `mark_late_data` scheduled. Return None if nothing is left."""
        to_rescan = self._load_spans_to_rescan()
        if not len(to_rescan):
            return None
        scanner = self.scanner
        start, end = to_rescan[0].tolist()
        end = min(end, start + self._frames_per_chunk * scanner.frame_s)
        start_frame, stop_frame = find_required_frames(scanner, ScanSettings(start=start, end=end))
        # Later frames are left to the main scan.
        stop_frame = min(stop_frame, self._find_next_frame())

        findings = self._scan_ranges([(int(start_frame), int(stop_frame))])
        self.state.set_fact("to_scan_again", clip_spans(to_rescan, end, math.inf).tolist())
        events, _ = scanner.settle(findings, stop_frame)
        return self._store_new_events([event for event in events if start <= event.time < end])

    def _find_next_frame(self) -> float:
        """Return the main scan's next frame. It is minus infinity at first, without `--start`."""
        first_wanted_frame, _ = find_required_frames(self.scanner, self.settings)
        scanned_to = self.state.get_fact("scanned_to")
        if scanned_to is None:
            return first_wanted_frame
        next_frame = math.ceil(scanned_to / self.scanner.frame_s - _ROUNDING_TOLERANCE_FRAMES)
        return max(first_wanted_frame, next_frame)

    def _find_data_start(self, frame: float) -> float:
        """Return the POSIX time of the first sample that a frame needs."""
        if not math.isfinite(frame):
            return frame
        start, _ = self.scanner.seconds_needed(int(frame), int(frame) + 1)
        return start

    def _load_unsettled(self) -> list[Any]:
        """Return the main scan's unsettled findings, unless another method made them."""
        findings_by_method = self.state.get_fact("unsettled") or {}
        return list(findings_by_method.get(self.scanner.plan.method, []))

    def _load_spans_to_rescan(self) -> np.ndarray:
        return np.reshape(self.state.get_fact("to_scan_again") or [], (-1, 2))

    def _scan_ranges(self, ranges: Iterable[FrameRange]) -> list[Sequence[Any]]:
        """Scan ranges of frames one chunk at a time, and return all their findings."""
        findings = []
        for chunks in split_into_segments(ranges, self._frames_per_chunk):
            for start_frame, stop_frame in chunks:
                if start_frame < stop_frame:
                    findings += self._scan_chunk(start_frame, stop_frame)
        return findings

    def _scan_chunk(
        self, start_frame: int, stop_frame: int, is_main_scan: bool = False
    ) -> list[Sequence[Any]]:
        """Read the samples that a chunk needs, and return its findings."""
        start, end = self.scanner.seconds_needed(start_frame, stop_frame)
        recording = self.folder.between(start, end).select_sensors(self.scanner.plan.sensors)
        recording.decode_cache = self._decode_cache
        findings = self.scanner.scan(recording, start_frame, stop_frame)
        if self.may_wait and self.folder.is_index_stale(start, end, bool(recording.problems)):
            raise FileRewrittenError
        if is_main_scan:
            self._decode_cache = recording.decode_cache
        for problem in recording.problems:
            self._report_problem(problem)
        return findings

    def _store_new_events(
        self, events: list[ScanEvent], is_main_scan: bool = False
    ) -> list[ScanEvent]:
        """Store and return the events that the user asked for, and that have no row yet."""
        wanted = [event for event in events if self.settings.is_reported(event.label, event.time)]
        return self.state.add_detections(wanted, is_main_scan, tolerance_s=self.scanner.frame_s)


@dataclass
class _ChannelProgress:
    """What one channel has delivered, and when.

    Attributes:
        sensor: The sensor that the channel belongs to.
        spans: The (start, end) of its data from the watermark on, of shape (spans, 2).
        end_time: The end of its latest data.
        delivered_at: When it last delivered data.
        shared_silence_s: How much of its silence since then was shared by all channels.
    """

    sensor: str
    spans: np.ndarray
    end_time: float
    delivered_at: float
    shared_silence_s: float = 0.0


class _LeadingEdge(NamedTuple):
    """The end of the leading channel's data, as it was at `seen_at`."""

    seen_at: float
    end_time: float


class Watermark:
    """Tracks each channel's deliveries, and moves the watermark forward by two rules.

    1. It moves to the time up to which every live channel has delivered without a gap.
    2. It moves to the time that the leading channel had reached `wait_s` seconds ago. So a late
       channel or a gap delays the scan by no more than that.

    Attributes:
        wait_s: How long to wait for a late channel.
        time: The watermark. Every channel has delivered up to here, or was waited for long enough.
    """

    def __init__(self, wait_s: float) -> None:
        self.wait_s = wait_s
        self.time = -math.inf
        self._channels: dict[str, _ChannelProgress] = {}
        self._leading_edges: deque[_LeadingEdge] = deque()  # Those of the last `wait_s` seconds.
        self._first_delivery_at = math.inf
        self._hold_ends_at = -math.inf

    def has_channel(self, channel: str) -> bool:
        """Return whether a channel has delivered data since the watcher started."""
        return channel in self._channels

    def add_delivery(
        self,
        channel: str,
        sensor: str,
        spans: np.ndarray,
        gap_tolerance_s: float,
        delivered_at: float,
    ) -> None:
        """Register new data of a channel.

        Args:
            channel: The channel's unique name.
            sensor: The sensor that it belongs to.
            spans: The (start, end) of the new data, of shape (spans, 2).
            gap_tolerance_s: Spans that are at most this far apart have no gap between them.
            delivered_at: When the data arrived.
        """
        # Ignore data from the future, unless all of it is.
        max_plausible_time = time.time() + _MAX_CLOCK_AHEAD_S
        plausible_spans = spans[spans[:, 0] <= max_plausible_time]
        end_time = float((plausible_spans if len(plausible_spans) else spans).max())

        progress = self._channels.get(channel)
        if progress is None:
            # Do not wait for gaps that were there before the channel was first seen.
            gapless = np.array([[-math.inf, end_time]])
            self._channels[channel] = _ChannelProgress(sensor, gapless, end_time, delivered_at)
            self._first_delivery_at = min(self._first_delivery_at, delivered_at)
            return
        progress.spans = merge_spans(np.concatenate([progress.spans, spans]), gap_tolerance_s)
        if progress.end_time <= max_plausible_time:
            progress.end_time = max(end_time, progress.end_time)
        else:
            progress.end_time = end_time  # The earlier value may have come from a wrong clock.
        progress.delivered_at = max(progress.delivered_at, delivered_at)
        progress.shared_silence_s = 0.0

    def discount_shared_silence(self, now: float) -> None:
        """Do not count a pause of all channels against any of them. Call before `add_delivery`.

        Otherwise, after an outage or between hourly files, all but the first channel to deliver
        again would look dead.
        """
        delivery_times = (progress.delivered_at for progress in self._channels.values())
        pause_s = now - max(delivery_times, default=now)
        if pause_s > self.wait_s:
            for progress in self._channels.values():
                progress.shared_silence_s += pause_s

    def hold_for_new_channels(self, now: float) -> None:
        """Suspend rule 1 for a moment, since channels that are still unknown may soon appear."""
        self._hold_ends_at = now + min(self.wait_s, _STARTUP_HOLD_S)

    def advance(
        self, now: float, sensors: Collection[str], has_all_sensors: bool, may_wait: bool
    ) -> None:
        """Move the watermark as far as the two rules allow.

        Args:
            now: The current time.
            sensors: The sensors that the scan uses. Other sensors do not affect the watermark.
            has_all_sensors: Whether those include every sensor that the model expects. If not,
                rule 1 is suspended until the missing ones would count as dead.
            may_wait: If false, move to the end of the leading channel's data at once.
        """
        channels = [progress for progress in self._channels.values() if progress.sensor in sensors]
        if not channels:
            return
        leading_time = _find_leading_time(channels)

        # Rule 2: stop waiting for data that is overdue.
        self._leading_edges.append(_LeadingEdge(now, leading_time))
        overdue_time = -math.inf if may_wait else leading_time
        while self._leading_edges and self._leading_edges[0].seen_at <= now - self.wait_s:
            edge = self._leading_edges.popleft()
            overdue_time = max(overdue_time, min(leading_time, edge.end_time))
        self.time = max(self.time, overdue_time)
        for progress in channels:
            progress.spans = progress.spans[progress.spans[:, 1] > self.time]

        # Rule 1: follow the slowest live channel.
        dead_if_last_seen_at = now - DEAD_AFTER_WAITS * self.wait_s
        is_awaiting_sensors = not has_all_sensors and self._first_delivery_at > dead_if_last_seen_at
        if is_awaiting_sensors or now < self._hold_ends_at:
            return
        gapless_ends = [
            self._find_gapless_end(progress)
            for progress in channels
            if progress.delivered_at + progress.shared_silence_s > dead_if_last_seen_at
        ]
        self.time = max(self.time, min([leading_time, *gapless_ends]))

    def measure_silence_s(self, now: float, sensors: Collection[str]) -> dict[str, float]:
        """Return, for each of `sensors` that has delivered, the seconds since it last did."""
        # After sorting, a sensor's most recent channel overwrites its others in the dictionary.
        channels = sorted(self._channels.values(), key=lambda progress: progress.delivered_at)
        return {
            progress.sensor: now - progress.delivered_at
            for progress in channels
            if progress.sensor in sensors
        }

    def _find_gapless_end(self, progress: _ChannelProgress) -> float:
        """Return the time up to which a channel's data continues from the watermark with no gap."""
        covers_watermark = len(progress.spans) > 0 and progress.spans[0, 0] <= self.time
        return float(progress.spans[0, 1]) if covers_watermark else self.time


def _find_leading_time(channels: list[_ChannelProgress]) -> float:
    """Return the latest end of any channel's data, ignoring channels whose clock is far ahead."""
    end_times = [progress.end_time for progress in channels]
    max_plausible_time = max(time.time(), statistics.median_low(end_times)) + _MAX_CLOCK_AHEAD_S
    return max(end_time for end_time in end_times if end_time <= max_plausible_time)
