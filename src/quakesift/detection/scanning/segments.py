"""Cutting a scan into stretches that any process can do, and putting their events together."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from quakesift.core.records import Problem
from quakesift.detection.scanning.scanner import ScanEvent, Scanner, ScanPlan
from quakesift.detection.scanning.settings import scanner_for
from quakesift.io.index.recording import Recording
from quakesift.prediction.model_file import SavedModel

# A chunk is read at once. It is made longer where its context would be most of the work.
_SAMPLES_A_CHUNK, _MOST_SAMPLES_A_CHUNK = 2**22, 2**24
_CONTEXTS_A_CHUNK = 4
# Chunks of one stretch share what is decoded at their borders.
_CHUNKS_A_STRETCH = 4

Frames = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Segment:
    """Chunks of frames, with the part of the recording that they need."""

    plan: ScanPlan
    recording: Recording
    chunks: list[Frames]

    def identity(self) -> str:
        """Give a checksum of all that decides its findings, but for the model."""
        facts = asdict(self.plan), self.chunks, self.recording.identity()
        return hashlib.sha256(json.dumps(facts, default=float).encode()).hexdigest()


class SegmentResult(NamedTuple):
    """What a stretch gave."""

    findings: list[Sequence[Any]]
    problems: list[Problem]


def chunk_frames(scanner: Scanner, recording: Recording, chunk_s: float | None = None) -> int:
    """Give how many frames to scan at once: `chunk_s` seconds, or what memory and speed ask."""
    if chunk_s is None:
        context_s, per_s = sum(scanner.reach_s(0)), recording.samples_per_s
        usual_s = min(_SAMPLES_A_CHUNK / per_s, scanner.most_frames * scanner.frame_s)
        thrifty_s = min(_CONTEXTS_A_CHUNK * context_s, _MOST_SAMPLES_A_CHUNK / per_s)
        chunk_s = max(usual_s, thrifty_s, context_s / 2)
    return math.ceil(chunk_s / scanner.frame_s)


def frames_to_scan(
    scanner: Scanner, recording: Recording, first: float = -math.inf, last: float = math.inf
) -> list[Frames]:
    """List the runs of frames, from `first` up to `last`, that have any samples to go by."""
    runs: list[Frames] = []
    for start, end in recording.coverage.tolist():
        own = scanner.frames_touching(start, end)
        begin, stop = max(own[0], first), min(own[1], last)
        if begin < stop:
            joins = runs and begin <= runs[-1][1]
            runs.append((runs.pop()[0] if joins else int(begin), int(stop)))
    return runs


def split_into_segments(runs: Iterable[Frames], frames: int) -> list[list[Frames]]:
    """Give each stretch's chunks. They lie on a grid, so that new files shift no others."""
    stretches: dict[int, list[Frames]] = {}
    for first, last in runs:
        for tile in range(first // frames, -(-last // frames)):
            chunk = max(first, tile * frames), min(last, (tile + 1) * frames)
            stretches.setdefault(tile // _CHUNKS_A_STRETCH, []).append(chunk)
    return list(stretches.values())


def make_segment(scanner: Scanner, recording: Recording, chunks: list[Frames]) -> Segment:
    """Give chunks the part of the recording that they need."""
    start, end = scanner.seconds_needed(chunks[0][0], chunks[-1][1])
    spare_s = 2 / scanner.plan.slowest_hz
    return Segment(scanner.plan, recording.between(start - spare_s, end + spare_s), chunks)


def scan_segment(saved: SavedModel, stretch: Segment) -> SegmentResult:
    """Do a stretch's work, in whatever process."""
    scanner, recording = scanner_for(saved, stretch.plan), stretch.recording
    findings = [row for chunk in stretch.chunks for row in scanner.scan(recording, *chunk)]
    return SegmentResult(findings, recording.problems)


def events_in_order(
    scanner: Scanner, scanned: Iterable[tuple[int, Sequence[Sequence[Any]]]]
) -> Iterator[ScanEvent]:
    """Yield events by their time, from each stretch's last frame and findings in turn."""
    unsettled: list[Any] = []
    held: list[ScanEvent] = []
    for last, findings in scanned:
        events, unsettled = scanner.settle([*unsettled, *findings], last)
        held = sorted([*held, *events], key=lambda event: event.time)
        # No later frame's event can start before the samples that it is found in.
        safe = scanner.seconds_needed(last, last + 1)[0] - scanner.settling_s
        yield from (event for event in held if event.time < safe)
        held = [event for event in held if event.time >= safe]
    events, _ = scanner.settle(unsettled, math.inf)
    yield from sorted([*held, *events], key=lambda event: event.time)
