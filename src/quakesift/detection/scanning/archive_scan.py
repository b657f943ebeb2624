"""Scan a whole archive on any number of workers, and resume a scan that was interrupted.

`scan_archive` divides each recording into segments, hands them to the workers, and yields the
detections in time order.

A `Checkpoint` stores the *findings* (a scanner's raw results) of each finished segment in a SQLite
file. The key is a checksum of the release, the model, the settings and the segment's files. A
resumed scan therefore repeats exactly those segments for which one of these has changed.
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
from quakesift.detection.scanning.segments import FrameRange, Segment, SegmentResult
from quakesift.detection.scanning.settings import ScanSettings, choose_scanner
from quakesift.io.index.archive import Archive
from quakesift.io.index.recording import Recording
from quakesift.prediction.workers import LoadedModel, Workers
from quakesift.version import __version__

logger = logging.getLogger(__name__)

# A scan of fewer segments takes only seconds, and is not worth a checkpoint file.
_MIN_CHECKPOINT_SEGMENTS = 4

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"QSsc")
# The table `stretches` has one row per segment. Its name is part of the stored format.
_SCHEMA = f"""
BEGIN;
CREATE TABLE IF NOT EXISTS stretches (key TEXT PRIMARY KEY, findings TEXT);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


@dataclass(frozen=True)
class Detection:
    """One detected event, with the recording that it was found in.

    Attributes:
        onsets: The onset on each sensor that shows the event, in POSIX seconds, by sensor name.
        end_time: The end of the signal, in POSIX seconds.
        label: The event's class.
        probability: As in the table that `quakesift.detect` returns.
        recording: The recording that contains the event.
    """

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
    """Yield each recording's detections in time order, and then log what could not be read.

    Args:
        workers: The processes that scan, with the model.
        archive: The indexed records.
        settings: The user's options.
        checkpoint: Where to store progress, or None to store none.
        chunk_s: How many seconds to read at once, or None to choose. It changes no result.
    """
    # A recording has a name only if it is a single file without a start time.
    untimed = [recording.name for recording in archive.recordings if recording.name]
    if untimed:
        logger.warning(
            f"{len(untimed)} files, such as {untimed[0]}, have no start time. Each is scanned "
            "alone, and its times count from 1970-01-01."
        )
    warn_once = cache(logger.warning)
    for recording in archive.recordings:
        scanner = choose_scanner(workers.model.saved, recording.rates, settings, warn_once)
        scanned_part = recording.select_sensors(scanner.plan.sensors)
        ranges = segments.frames_to_scan(
            scanner, scanned_part, *find_required_frames(scanner, settings)
        )
        frames_per_chunk = segments.choose_frames_per_chunk(scanner, scanned_part, chunk_s)
        chunk_lists = segments.split_into_segments(ranges, frames_per_chunk)

        active_checkpoint = None
        if checkpoint and len(chunk_lists) >= _MIN_CHECKPOINT_SEGMENTS and checkpoint.try_open():
            active_checkpoint = checkpoint
        results = _scan_segments(workers, scanner, scanned_part, chunk_lists, active_checkpoint)
        with_progress = progress(results, "Scanning", len(chunk_lists))
        for event in segments.events_in_order(scanner, with_progress):
            if settings.is_reported(event.label, event.time):
                yield Detection(*event, recording)

    for note in archive.notes:
        logger.warning(note)
    for problem in archive.problems:
        level = logging.DEBUG if problem.ignorable else logging.WARNING
        logger.log(level, f"{problem.file}: {problem.reason}")


def find_required_frames(scanner: Scanner, settings: ScanSettings) -> tuple[float, float]:
    """Return the frames that must be scanned to find the events from the settings' start to end.

    Returns:
        The (start, stop) frame numbers. A bound is infinite if that of the settings is.
    """
    start_s = settings.start - scanner.max_delay_s
    end_s = settings.end + scanner.max_delay_s
    start_frame, stop_frame = start_s, end_s
    if math.isfinite(start_s):
        start_frame, _ = scanner.frames_touching(start_s, start_s)
    if math.isfinite(end_s):
        _, stop_frame = scanner.frames_touching(end_s, end_s)
    return start_frame, stop_frame


def _scan_segments(
    workers: Workers,
    scanner: Scanner,
    recording: Recording,
    chunk_lists: list[list[FrameRange]],
    checkpoint: Checkpoint | None,
) -> Iterator[tuple[int, Sequence[Sequence[Any]]]]:
    """Yield each segment's stop frame and findings, from the checkpoint or from the workers.

    `chunk_lists` has one list of chunks per segment. `Segment` objects are made only when needed.
    """
    make_segment = partial(segments.make_segment, scanner, recording)
    keys = [""] * len(chunk_lists)
    finished: set[str] = set()
    if checkpoint:
        keys = [checkpoint.make_key(make_segment(chunks)) for chunks in chunk_lists]
        finished = checkpoint.load_keys().intersection(keys)
        if finished:
            logger.info(
                f"Going on from {checkpoint.path}: {len(finished)} of {len(keys)} parts are done."
            )

    unfinished = (
        make_segment(chunks)
        for chunks, key in zip(chunk_lists, keys, strict=True)
        if key not in finished
    )
    results = workers.map_model(segments.scan_segment, unfinished)
    for chunks, key in zip(chunk_lists, keys, strict=True):
        _, stop_frame = chunks[-1]
        if checkpoint and key in finished:
            yield stop_frame, checkpoint.load_findings(key)
            continue
        result = next(results)
        for problem in result.problems:
            recording.add_problem(problem)
        if checkpoint:
            checkpoint.store(key, result)
        yield stop_frame, result.findings


def default_checkpoint_path(*arguments: Any) -> Path:
    """Return a path in the project's cache that depends on a scan's arguments.

    It is used by scans that have no output file to keep their checkpoint beside.
    """
    name = hashlib.sha256(ascii((Path.cwd(), arguments)).encode()).hexdigest()[:16]
    return state_dir() / "cache" / "scans" / f"{name}.progress"


@contextmanager
def open_checkpoint(path: Path, model: LoadedModel) -> Iterator[Checkpoint]:
    """Yield a checkpoint, and delete its file if the `with` block ends without an error."""
    checkpoint = Checkpoint(path, model)
    try:
        yield checkpoint
    finally:
        was_opened = checkpoint.close()
    if was_opened:
        with suppress(OSError):
            path.unlink()


class Checkpoint:
    """The findings of a scan's finished segments, in a SQLite file.

    The file is not touched until `try_open` is called. If it cannot be written, the scan continues
    after one warning.
    """

    def __init__(self, path: Path, model: LoadedModel) -> None:
        self.path = path
        self._model = model
        self._database: sqlite3.Connection | None = None
        self._key_prefix = ""
        self._has_warned = False

    def try_open(self) -> bool:
        """Open or create the file. If that fails, warn and return False.

        Raises:
            DataError: If the file exists but is not a checkpoint of this format.
        """
        if self._database is None:
            try:
                self._key_prefix = __version__ + self._model.packed.checksum
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._database = self._connect()
            except (OSError, sqlite3.OperationalError, UnstorableError) as error:
                self._warn_once(error)
        return self._database is not None

    def make_key(self, segment: Segment) -> str:
        """Return the key that a segment is stored under."""
        return hashlib.sha256((self._key_prefix + segment.checksum()).encode()).hexdigest()

    def load_keys(self) -> set[str]:
        """Return the keys of all stored segments."""
        return {key for (key,) in self._execute("SELECT key FROM stretches")}

    def load_findings(self, key: str) -> list[Sequence[Any]]:
        """Return the findings of a stored segment."""
        [(text,)] = self._execute("SELECT findings FROM stretches WHERE key = ?", key)
        return list(json.loads(text))

    def store(self, key: str, result: SegmentResult) -> None:
        """Store a segment's findings, unless a file had a problem: a retry may read that file."""
        if result.problems:
            return
        try:
            self._execute("REPLACE INTO stretches VALUES (?, ?)", key, json.dumps(result.findings))
        except sqlite3.OperationalError as error:
            self._warn_once(error)

    def close(self) -> bool:
        """Close the file, and return whether it had been opened."""
        if self._database is not None:
            self._database.close()
        return self._database is not None

    def _execute(self, query: str, *values: str) -> list[Any]:
        return self._database.execute(query, values).fetchall() if self._database else []

    def _connect(self) -> sqlite3.Connection:
        """Open the database, creating its table if the file is new or empty."""
        database = sqlite3.connect(self.path, isolation_level=None)
        try:
            n_pages, application_id, version = (
                database.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("page_count", "application_id", "user_version")
            )
            is_empty = not n_pages
            is_checkpoint = (application_id, version) == (_APPLICATION_ID, FORMAT_VERSION)
        except sqlite3.OperationalError:
            raise  # For example a locked file. This is a subclass of the error below.
        except sqlite3.DatabaseError:  # The file is not a SQLite database.
            is_empty = is_checkpoint = False
        if is_empty:
            database.executescript(_SCHEMA)
        elif not is_checkpoint:
            database.close()
            raise DataError(
                f"{self.path} is not the progress of a scan by this release. "
                "Move it away to scan from the start."
            )
        return database

    def _warn_once(self, error: Exception) -> None:
        if not self._has_warned:
            logger.warning(
                f"Progress cannot be kept in {self.path} ({error}). "
                "If the scan is stopped, it will have to start again."
            )
        self._has_warned = True
