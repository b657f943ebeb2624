"""Scanning a whole archive: on any workers, and going on where an earlier scan stopped."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from quakesift.core.progress import progress
from quakesift.detection.scanning import stretches
from quakesift.detection.scanning.checkpoint import Checkpoint
from quakesift.detection.scanning.choosing import ScanSettings, choose_scanner
from quakesift.detection.scanning.scanner import Scanner
from quakesift.detection.scanning.stretches import Frames
from quakesift.io.index.archive import Archive
from quakesift.io.index.recording import Recording
from quakesift.prediction.workers import Workers

logger = logging.getLogger(__name__)

# Fewer stretches than this take seconds, and are worth no file.
_FEWEST_TO_KEEP = 4


@dataclass(frozen=True)
class Detection:
    """One event: each sensor's onset and the end of the signal, in POSIX seconds."""

    onsets: dict[str, float]
    end_time: float
    label: str
    probability: float
    recording: Recording

    @property
    def time(self) -> float:
        """The first arrival."""
        return min(self.onsets.values())


def scan_archive(
    workers: Workers,
    archive: Archive,
    settings: ScanSettings,
    checkpoint: Checkpoint | None = None,
    chunk_s: float | None = None,
) -> Iterator[Detection]:
    """Yield each recording's detections in order of time, and then log what could not be read.

    `chunk_s` sets how much is read at once, and changes no result.
    """
    if untimed := [recording.name for recording in archive.recordings if recording.name]:
        logger.warning(
            f"{len(untimed)} files, such as {untimed[0]}, have no start time. Each is scanned "
            "alone, and its times count from 1970-01-01."
        )
    warn_once = cache(logger.warning)
    for recording in archive.recordings:
        scanner = choose_scanner(workers.model.saved, recording.rates, settings, warn_once)
        used = recording.only(scanner.plan.sensors)
        runs = stretches.frames_to_scan(scanner, used, *frames_wanted(scanner, settings))
        parts = stretches.cut_up(runs, stretches.chunk_frames(scanner, used, chunk_s))
        is_kept = checkpoint and len(parts) >= _FEWEST_TO_KEEP and checkpoint.start()
        scanned = _findings(workers, scanner, used, parts, checkpoint if is_kept else None)
        for event in stretches.events_in_order(scanner, progress(scanned, "Scanning", len(parts))):
            if settings.reports(event.label, event.time):
                yield Detection(*event, recording)
    for note in archive.notes:
        logger.warning(note)
    for problem in archive.problems:
        level = logging.DEBUG if problem.ignorable else logging.WARNING
        logger.log(level, f"{problem.file}: {problem.reason}")


def frames_wanted(scanner: Scanner, settings: ScanSettings) -> tuple[float, float]:
    """Give the frames, from one up to another, on which events between start and end depend."""
    start, end = settings.start - scanner.settling_s, settings.end + scanner.settling_s
    return (
        scanner.frames_touching(start, start)[0] if math.isfinite(start) else start,
        scanner.frames_touching(end, end)[1] if math.isfinite(end) else end,
    )


def _findings(
    workers: Workers,
    scanner: Scanner,
    recording: Recording,
    parts: list[list[Frames]],
    checkpoint: Checkpoint | None,
) -> Iterator[tuple[int, Sequence[Sequence[Any]]]]:
    """Yield each stretch's last frame and findings. Stretches are made only as they are needed."""
    stretch = partial(stretches.stretch_of, scanner, recording)
    keys = [checkpoint.key(stretch(chunks)) if checkpoint else "" for chunks in parts]
    done = checkpoint.done().intersection(keys) if checkpoint else set()
    if checkpoint and done:
        logger.info(f"Going on from {checkpoint.path}: {len(done)} of {len(keys)} parts are done.")
    to_do = (stretch(chunks) for chunks, key in zip(parts, keys, strict=True) if key not in done)
    results = workers.map_model(stretches.scan_stretch, to_do)
    for chunks, key in zip(parts, keys, strict=True):
        if checkpoint and key in done:
            yield chunks[-1][1], checkpoint.findings(key)
            continue
        scanned = next(results)
        for problem in scanned.problems:
            recording.report(problem)
        if checkpoint:
            checkpoint.add(key, scanned)
        yield chunks[-1][1], scanned.findings
