"""Scanning a whole archive: on any workers, and going on where an earlier scan stopped.

The stretches that a long scan has done, kept so that it can go on after any stop.

Each is stored under a checksum of the release, the model, the settings and the files that it was
read from. So whatever has changed since is scanned again, and nothing else.
"""

from __future__ import annotations

import hashlib
import json
import logging
import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from quakesift.core.errors import DataError, UnstorableError
from quakesift.core.project import state_dir
from quakesift.core.terminal import progress
from quakesift.detection.scanning import segments
from quakesift.detection.scanning.scanner import Scanner
from quakesift.detection.scanning.segments import Frames, Segment, SegmentResult
from quakesift.detection.scanning.settings import ScanSettings, choose_scanner
from quakesift.io.index.archive import Archive
from quakesift.io.index.recording import Recording
from quakesift.prediction.workers import OpenModel, Workers
from quakesift.version import __version__

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"QSsc")
_TABLES = f"""
BEGIN;
CREATE TABLE IF NOT EXISTS stretches (key TEXT PRIMARY KEY, findings TEXT);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


def place_in_cache(*arguments: Any) -> Path:
    """Name a checkpoint in the project's cache after the arguments of a scan with no output."""
    name = hashlib.sha256(ascii((Path.cwd(), arguments)).encode()).hexdigest()[:16]
    return state_dir() / "cache" / "scans" / f"{name}.progress"


@contextmanager
def open_checkpoint(path: Path, model: OpenModel) -> Iterator[Checkpoint]:
    """Yield a checkpoint, and delete its file if the block succeeds."""
    checkpoint = Checkpoint(path, model)
    try:
        yield checkpoint
    finally:
        was_used = checkpoint.close()
    if was_used:
        with suppress(OSError):
            path.unlink()


class Checkpoint:
    """A SQLite file, which exists only once `start` has been called."""

    def __init__(self, path: Path, model: OpenModel) -> None:
        self.path, self._model = path, model
        self._database: sqlite3.Connection | None = None
        self._prefix, self._has_warned = "", False

    def start(self) -> bool:
        """Open or make the file. Where that cannot be done, warn and return False."""
        if self._database is None:
            try:
                self._prefix = __version__ + self._model.packed.checksum
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._database = self._connect()
            except (OSError, sqlite3.OperationalError, UnstorableError) as error:
                self._warn(error)
        return self._database is not None

    def key(self, stretch: Segment) -> str:
        """Give what a stretch is stored under."""
        return hashlib.sha256((self._prefix + stretch.identity()).encode()).hexdigest()

    def done(self) -> set[str]:
        """Give the keys of the stretches that are stored."""
        return {key for (key,) in self._execute("SELECT key FROM stretches")}

    def findings(self, key: str) -> list[Sequence[Any]]:
        """Give what a stored stretch found."""
        [(text,)] = self._execute("SELECT findings FROM stretches WHERE key = ?", key)
        return list(json.loads(text))

    def add(self, key: str, scanned: SegmentResult) -> None:
        """Store a stretch, unless a file failed: another try may read it."""
        if not scanned.problems:
            try:
                text = json.dumps(scanned.findings)
                self._execute("REPLACE INTO stretches VALUES (?, ?)", key, text)
            except sqlite3.OperationalError as error:
                self._warn(error)

    def close(self) -> bool:
        """Close the file, and say whether there was one."""
        if self._database is not None:
            self._database.close()
        return self._database is not None

    def _execute(self, query: str, *values: str) -> list[Any]:
        return self._database.execute(query, values).fetchall() if self._database else []

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(self.path, isolation_level=None)
        try:
            marks = [
                database.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("page_count", "application_id", "user_version")
            ]
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError:
            marks = [1, 0, 0]
        if not marks[0]:
            database.executescript(_TABLES)
        elif marks[1:] != [_APPLICATION_ID, FORMAT_VERSION]:
            database.close()
            raise DataError(
                f"{self.path} is not the progress of a scan by this release. "
                "Move it away to scan from the start."
            )
        return database

    def _warn(self, error: Exception) -> None:
        if not self._has_warned:
            logger.warning(
                f"Progress cannot be kept in {self.path} ({error}). "
                "If the scan is stopped, it will have to start again."
            )
        self._has_warned = True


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
        runs = segments.frames_to_scan(scanner, used, *frames_wanted(scanner, settings))
        parts = segments.split_into_segments(runs, segments.chunk_frames(scanner, used, chunk_s))
        is_kept = checkpoint and len(parts) >= _FEWEST_TO_KEEP and checkpoint.start()
        scanned = _findings(workers, scanner, used, parts, checkpoint if is_kept else None)
        for event in segments.events_in_order(scanner, progress(scanned, "Scanning", len(parts))):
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
    stretch = partial(segments.make_segment, scanner, recording)
    keys = [checkpoint.key(stretch(chunks)) if checkpoint else "" for chunks in parts]
    done = checkpoint.done().intersection(keys) if checkpoint else set()
    if checkpoint and done:
        logger.info(f"Going on from {checkpoint.path}: {len(done)} of {len(keys)} parts are done.")
    to_do = (stretch(chunks) for chunks, key in zip(parts, keys, strict=True) if key not in done)
    results = workers.map_model(segments.scan_segment, to_do)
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
