"""The scan of a growing folder: in turn up to the watermark, and again where records came late.

Call each method within a transaction of the state, and queue its events' rows in the same one.

Up to when the records are as complete as they will get within `--wait`.
"""

from __future__ import annotations

import math
import statistics
import time
from collections import deque
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quakesift.core.records import Problem
from quakesift.detection.scanning.archive_scan import frames_wanted
from quakesift.detection.scanning.scanner import ScanEvent, Scanner
from quakesift.detection.scanning.segments import chunk_frames, frames_to_scan, split_into_segments
from quakesift.detection.scanning.settings import ScanSettings
from quakesift.io import Channel
from quakesift.io.index.spans import clipped, merged
from quakesift.watching.continuous.folder import GrowingFolder
from quakesift.watching.continuous.state import ContinuousState

# In frames: `scanned_to` is a frame's start, which rounding must not push into the next.
_ROUNDING = 1e-2


class BeingRewritten(Exception):
    """A file that was needed is being written anew. Nothing was stored; try again shortly."""


class LiveScan:
    """Scans with one choice of method and sensors. Its place is kept in the state.

    Attributes:
        is_behind: Whether `in_turn` left frames that it could have scanned.
        is_patient: Whether to raise `BeingRewritten`, or make do with what can be read.
    """

    def __init__(
        self,
        scanner: Scanner,
        settings: ScanSettings,
        folder: GrowingFolder,
        state: ContinuousState,
        report: Callable[[Problem], None],
    ) -> None:
        self.scanner, self.settings, self.folder, self.state = scanner, settings, folder, state
        self._report, self.is_behind, self.is_patient = report, False, True
        self._frames = chunk_frames(scanner, folder.outline.only(scanner.plan.sensors))
        self._decoded: dict[Hashable, list[Channel]] = {}

    def in_turn(self, watermark: float) -> list[ScanEvent]:
        """Scan the next chunk of frames that need nothing after the POSIX time `watermark`."""
        scanner, first, self.is_behind = self.scanner, self._next_frame(), False
        if not math.isfinite(watermark) or first >= (goal := scanner.frames_within(watermark)):
            return []
        begins = min(self.folder.next_sample(self._start_needed(first)), watermark)
        first = int(max(first, scanner.frames_within(begins)))
        last = min(goal, first + self._frames)
        self.is_behind = last < goal
        findings = self._scan(first, last, is_in_turn=True) if first < last else []
        events, unsettled = scanner.settle([*self._unsettled(), *findings], last)
        self.state.remember("scanned_to", last * scanner.frame_s)
        self.state.remember("unsettled", {scanner.plan.method: unsettled})
        return self._new(events, in_turn=True)

    def ahead(self) -> list[ScanEvent]:
        """Scan to the end of the records, as `detect` would now, without giving up our place."""
        first = self._next_frame()
        rest = self.folder.between(self._start_needed(first), math.inf)
        runs = frames_to_scan(self.scanner, rest.only(self.scanner.plan.sensors), first)
        chunks = [chunk for stretch in split_into_segments(runs, self._frames) for chunk in stretch]
        findings = [row for chunk in chunks for row in self._scan(*chunk)]
        return self._new(self.scanner.settle([*self._unsettled(), *findings], math.inf)[0])

    def note_late(self, spans: np.ndarray) -> np.ndarray:
        """Mark for `again` the part of new `spans` that frames already scanned needed; give it."""
        if self.state.fact("scanned_to") is None:
            return spans[:0]
        scanner, frame = self.scanner, int(self._next_frame())
        late = clipped(spans, self.folder.horizon, scanner.seconds_needed(frame - 1, frame)[1])
        if len(late):
            # An event is timed anywhere within what its frame needs.
            reach_s = sum(scanner.reach_s(frame))
            marked = np.concatenate([self._marked(), late + np.array([-reach_s, reach_s])])
            self.state.remember("to_scan_again", merged(marked).tolist())
        return late

    def again(self) -> list[ScanEvent] | None:
        """Scan a chunk of what is marked, and give its new events. Give None if none is marked."""
        if not len(marked := self._marked()):
            return None
        scanner, (start, end) = self.scanner, marked[0].tolist()
        end = min(end, start + self._frames * scanner.frame_s)
        first, last = frames_wanted(scanner, ScanSettings(start=start, end=end))
        last = min(last, self._next_frame())
        chunks = [
            chunk
            for own in split_into_segments([(int(first), int(last))], self._frames)
            for chunk in own
        ]
        findings = [row for chunk in chunks if chunk[0] < chunk[1] for row in self._scan(*chunk)]
        self.state.remember("to_scan_again", clipped(marked, end, math.inf).tolist())
        return self._new(
            [own for own in scanner.settle(findings, last)[0] if start <= own.time < end]
        )

    def _next_frame(self) -> float:
        """Give the first frame that has not had its turn, or minus infinity."""
        wanted, scanned_to = (
            frames_wanted(self.scanner, self.settings)[0],
            self.state.fact("scanned_to"),
        )
        if scanned_to is None:
            return wanted
        return max(wanted, math.ceil(scanned_to / self.scanner.frame_s - _ROUNDING))

    def _start_needed(self, frame: float) -> float:
        if not math.isfinite(frame):
            return frame
        return self.scanner.seconds_needed(int(frame), int(frame) + 1)[0]

    def _unsettled(self) -> list[Any]:
        return list((self.state.fact("unsettled") or {}).get(self.scanner.plan.method, []))

    def _marked(self) -> np.ndarray:
        return np.reshape(self.state.fact("to_scan_again") or [], (-1, 2))

    def _scan(self, first: int, last: int, is_in_turn: bool = False) -> list[Sequence[Any]]:
        needed = self.scanner.seconds_needed(first, last)
        recording = self.folder.between(*needed).only(self.scanner.plan.sensors)
        recording.decoded = self._decoded
        findings = self.scanner.scan(recording, first, last)
        if self.is_patient and self.folder.may_be_misread(*needed, bool(recording.problems)):
            raise BeingRewritten
        if is_in_turn:
            self._decoded = recording.decoded
        for problem in recording.problems:
            self._report(problem)
        return findings

    def _new(self, events: list[ScanEvent], in_turn: bool = False) -> list[ScanEvent]:
        wanted = [event for event in events if self.settings.reports(event.label, event.time)]
        return self.state.add_detections(wanted, in_turn, self.scanner.frame_s)


# A channel that has been silent for this many waits, while others were not, is not waited for.
DEAD_AFTER_WAITS = 10
# How long the rest of a network gets to show up after its first channel.
_GATHERING_S = 5.0
# Records dated further ahead than this, of our clock and of most channels, have a wrong clock.
_MOST_AHEAD_S = 60.0


@dataclass
class _Feed:
    """A channel: its spans from the watermark on, where its records end, and when they came.

    `excused_s` is how much of its silence since then it has shared with every other channel.
    """

    sensor: str
    spans: np.ndarray
    head: float
    heard_at: float
    excused_s: float = 0.0


class Watermark:
    """Times of records are POSIX seconds, and each `now` is on any steady clock.

    Attributes:
        time: Every channel has delivered up to here, or has been waited for long enough.
    """

    def __init__(self, wait_s: float) -> None:
        self.wait_s, self.time = wait_s, -math.inf
        self._feeds: dict[str, _Feed] = {}
        self._leads: deque[tuple[float, float]] = deque()
        self._first_heard_at, self._gather_until = math.inf, -math.inf

    def knows(self, channel: str) -> bool:
        """Whether a channel has delivered since the watcher started."""
        return channel in self._feeds

    def note(
        self, channel: str, sensor: str, spans: np.ndarray, slack_s: float, heard_at: float
    ) -> None:
        """Take in a channel's new spans. Those within `slack_s` of each other have no gap."""
        latest = time.time() + _MOST_AHEAD_S
        plausible = spans[spans[:, 0] <= latest]
        head = float((plausible if len(plausible) else spans).max())
        if feed := self._feeds.get(channel):
            feed.spans = merged(np.concatenate([feed.spans, spans]), slack_s)
            feed.head = max(head, feed.head) if feed.head <= latest else head
            feed.heard_at, feed.excused_s = max(feed.heard_at, heard_at), 0.0
        else:
            # Gaps that were there before we looked are not waited for.
            self._feeds[channel] = _Feed(sensor, np.array([[-math.inf, head]]), head, heard_at)
            self._first_heard_at = min(self._first_heard_at, heard_at)

    def resume(self, now: float) -> None:
        """Call before noting news. After an outage, or between hourly files, none is dead yet."""
        pause_s = now - max((feed.heard_at for feed in self._feeds.values()), default=now)
        if pause_s > self.wait_s:
            for feed in self._feeds.values():
                feed.excused_s += pause_s

    def gather(self, now: float) -> None:
        """Hold still for a moment, since channels that are not known yet may be about to come."""
        self._gather_until = now + min(self.wait_s, _GATHERING_S)

    def advance(self, now: float, used: Collection[str], is_complete: bool, patient: bool) -> None:
        """Move `time` by the sensors `used`. Unless that set `is_complete`, wait for others too."""
        feeds = [feed for feed in self._feeds.values() if feed.sensor in used]
        if not feeds:
            return
        heads = [feed.head for feed in feeds]
        latest = max(time.time(), statistics.median_low(heads)) + _MOST_AHEAD_S
        lead = max(head for head in heads if head <= latest)
        self._leads.append((now, lead))
        overdue = -math.inf if patient else lead
        while self._leads and self._leads[0][0] <= now - self.wait_s:
            overdue = max(overdue, min(lead, self._leads.popleft()[1]))
        self.time = max(self.time, overdue)
        for feed in feeds:
            feed.spans = feed.spans[feed.spans[:, 1] > self.time]
        alive_from = now - DEAD_AFTER_WAITS * self.wait_s
        expects_more = not is_complete and self._first_heard_at > alive_from
        if not expects_more and now >= self._gather_until:
            alive = (feed for feed in feeds if feed.heard_at + feed.excused_s > alive_from)
            self.time = max(self.time, min([lead, *map(self._reach, alive)]))

    def silent_s(self, now: float, used: Collection[str]) -> dict[str, float]:
        """Give the seconds since each sensor in use last delivered."""
        feeds = sorted(self._feeds.values(), key=lambda feed: feed.heard_at)
        return {feed.sensor: now - feed.heard_at for feed in feeds if feed.sensor in used}

    def _reach(self, feed: _Feed) -> float:
        """Give the end of a channel's samples that go on from `time` without a gap."""
        goes_on = len(feed.spans) and feed.spans[0, 0] <= self.time
        return float(feed.spans[0, 1]) if goes_on else self.time
