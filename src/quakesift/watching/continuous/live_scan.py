"""The scan of a growing folder: in turn up to the watermark, and again where records came late.

Call each method within a transaction of the state, and queue its events' rows in the same one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from quakesift.core.records import Problem
from quakesift.detection.scanning.archive_scan import frames_wanted
from quakesift.detection.scanning.choosing import ScanSettings
from quakesift.detection.scanning.scanner import Event, Scanner
from quakesift.detection.scanning.stretches import chunk_frames, cut_up, frames_to_scan
from quakesift.io import Channel
from quakesift.io.index.spans import clipped, merged
from quakesift.watching.continuous.folder import GrowingFolder
from quakesift.watching.continuous.memory import ContinuousState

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

    def in_turn(self, watermark: float) -> list[Event]:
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

    def ahead(self) -> list[Event]:
        """Scan to the end of the records, as `detect` would now, without giving up our place."""
        first = self._next_frame()
        rest = self.folder.between(self._start_needed(first), math.inf)
        runs = frames_to_scan(self.scanner, rest.only(self.scanner.plan.sensors), first)
        chunks = [chunk for stretch in cut_up(runs, self._frames) for chunk in stretch]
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

    def again(self) -> list[Event] | None:
        """Scan a chunk of what is marked, and give its new events. Give None if none is marked."""
        if not len(marked := self._marked()):
            return None
        scanner, (start, end) = self.scanner, marked[0].tolist()
        end = min(end, start + self._frames * scanner.frame_s)
        first, last = frames_wanted(scanner, ScanSettings(start=start, end=end))
        last = min(last, self._next_frame())
        chunks = [chunk for own in cut_up([(int(first), int(last))], self._frames) for chunk in own]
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

    def _new(self, events: list[Event], in_turn: bool = False) -> list[Event]:
        wanted = [event for event in events if self.settings.reports(event.label, event.time)]
        return self.state.add_detections(wanted, in_turn, self.scanner.frame_s)
