"""Divide a scan into pieces that any process can work on, and put their events in order.

A scan is divided at two levels, both counted in the scanner's frames (its time steps):

- A *chunk* is a range of frames that is read and scanned at once. Memory limits its length.
- A *segment* is a few consecutive chunks. It is the unit that a worker gets and that a checkpoint
  stores.

The functions are in the order in which a scan calls them. A *finding* is a scanner's raw result,
which `events_in_order` turns into events.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from quakesift.core.records import Problem
from quakesift.detection.scanning.scanner import ScanEvent, Scanner, ScanPlan
from quakesift.detection.scanning.settings import make_scanner
from quakesift.io.index.recording import Recording
from quakesift.prediction.model_file import SavedModel

# The usual and the maximum number of samples per chunk, over all channels.
_SAMPLES_PER_CHUNK, _MAX_SAMPLES_PER_CHUNK = 2**22, 2**24
# Every chunk reads some context on both sides. A chunk is lengthened to this multiple of its
# context if possible, so that the context is not most of the work.
_CHUNK_TO_CONTEXT_RATIO = 4
# The chunks of one segment share the data that is decoded at their borders.
_CHUNKS_PER_SEGMENT = 4

# The (start, stop) frame numbers, counted from 1970. The stop is excluded.
FrameRange = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Segment:
    """One piece of work: some chunks, with the part of the recording that they need."""

    plan: ScanPlan
    recording: Recording
    chunks: list[FrameRange]

    def checksum(self) -> str:
        """Return a checksum of everything that determines the findings, except the model."""
        inputs = asdict(self.plan), self.chunks, self.recording.fingerprint()
        return hashlib.sha256(json.dumps(inputs, default=float).encode()).hexdigest()


class SegmentResult(NamedTuple):
    """The findings of a segment, and the problems with the files that it read."""

    findings: list[Sequence[Any]]
    problems: list[Problem]


def frames_to_scan(
    scanner: Scanner,
    recording: Recording,
    start_frame: float = -math.inf,
    stop_frame: float = math.inf,
) -> list[FrameRange]:
    """List the frames between two bounds for which the recording has any of the needed samples.

    Returns:
        Sorted ranges that neither overlap nor touch.
    """
    ranges: list[FrameRange] = []
    for start_s, end_s in recording.coverage.tolist():
        covered_start, covered_stop = scanner.frames_touching(start_s, end_s)
        start = max(covered_start, start_frame)
        stop = min(covered_stop, stop_frame)
        if start >= stop:
            continue
        if ranges and start <= ranges[-1][1]:
            start, _ = ranges.pop()  # Merge with the previous range.
        ranges.append((int(start), int(stop)))
    return ranges


def choose_frames_per_chunk(
    scanner: Scanner, recording: Recording, chunk_s: float | None = None
) -> int:
    """Return the number of frames per chunk.

    Args:
        scanner: The scanner that will scan the chunks.
        recording: The sensors that it will read.
        chunk_s: A chunk's length in seconds, or None to balance memory against speed.
    """
    if chunk_s is None:
        context_s = sum(scanner.reach_s(0))
        samples_per_s = recording.samples_per_s
        usual_s = min(
            _SAMPLES_PER_CHUNK / samples_per_s, scanner.max_chunk_frames * scanner.frame_s
        )
        efficient_s = min(
            _CHUNK_TO_CONTEXT_RATIO * context_s, _MAX_SAMPLES_PER_CHUNK / samples_per_s
        )
        chunk_s = max(usual_s, efficient_s, context_s / 2)
    return math.ceil(chunk_s / scanner.frame_s)


def split_into_segments(
    ranges: Iterable[FrameRange], frames_per_chunk: int
) -> list[list[FrameRange]]:
    """Cut ranges of frames into chunks, and return one list of chunks per segment.

    The cuts lie on a fixed grid, so adding files to an archive does not move the other segments.

    Examples:
        >>> split_into_segments([(25, 52)], frames_per_chunk=10)
        [[(25, 30), (30, 40)], [(40, 50), (50, 52)]]
    """
    chunks_by_segment: dict[int, list[FrameRange]] = {}
    for start, stop in ranges:
        stop_cell = -(-stop // frames_per_chunk)  # Rounded up.
        for cell in range(start // frames_per_chunk, stop_cell):
            chunk = max(start, cell * frames_per_chunk), min(stop, (cell + 1) * frames_per_chunk)
            chunks_by_segment.setdefault(cell // _CHUNKS_PER_SEGMENT, []).append(chunk)
    return list(chunks_by_segment.values())


def make_segment(scanner: Scanner, recording: Recording, chunks: list[FrameRange]) -> Segment:
    """Bundle chunks with the part of the recording that they need."""
    start_s, end_s = scanner.seconds_needed(chunks[0][0], chunks[-1][1])
    margin_s = 2 / scanner.plan.slowest_hz  # Two samples, to allow for rounding.
    return Segment(scanner.plan, recording.between(start_s - margin_s, end_s + margin_s), chunks)


def scan_segment(saved: SavedModel, segment: Segment) -> SegmentResult:
    """Scan all chunks of a segment. This is the function that workers run."""
    scanner = make_scanner(saved, segment.plan)
    findings = []
    for start_frame, stop_frame in segment.chunks:
        findings += scanner.scan(segment.recording, start_frame, stop_frame)
    return SegmentResult(findings, segment.recording.problems)


def events_in_order(
    scanner: Scanner, segment_results: Iterable[tuple[int, Sequence[Sequence[Any]]]]
) -> Iterator[ScanEvent]:
    """Yield events in time order, each as soon as no earlier one can still be found.

    Args:
        scanner: The scanner that made the findings.
        segment_results: Each segment's (stop frame, findings), in time order.
    """
    pending_findings: list[Any] = []
    buffered: list[ScanEvent] = []
    for stop_frame, findings in segment_results:
        events, pending_findings = scanner.settle([*pending_findings, *findings], stop_frame)
        buffered = sorted([*buffered, *events], key=lambda event: event.time)
        # An event of a later frame cannot start before the samples that this frame reads.
        next_data_start, _ = scanner.seconds_needed(stop_frame, stop_frame + 1)
        complete_until = next_data_start - scanner.max_delay_s
        yield from (event for event in buffered if event.time < complete_until)
        buffered = [event for event in buffered if event.time >= complete_until]
    events, _ = scanner.settle(pending_findings, math.inf)
    yield from sorted([*buffered, *events], key=lambda event: event.time)
