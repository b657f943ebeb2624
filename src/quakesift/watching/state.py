"""The SQLite database from which a watcher resumes after a stop or a crash.

`WatchState` stores the files that are done, the events that are written, and two output queues: one
of lines for the CSV and log files, and one of alerts for the webhook.

Each line is written exactly once, by the transactional outbox pattern. A file is marked as done in
the same transaction that queues its lines. Before lines are appended to an output, the byte offset
at which they will start is stored. So after a crash at any moment, the next start can see how much
of them was written, and writes only the rest.
"""

from __future__ import annotations

import json
import os
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from quakesift.core.errors import DataError
from quakesift.core.records import RecordInfo
from quakesift.watching.inbox import FileInfo, FileStamp, PendingEvent, PendingFile

# The newest format, which continuous records need. Triggered files use format 1, which earlier
# releases can open too.
FORMAT_VERSION = 2
# How far back to search for a stored event that overlaps a given time.
MAX_EVENT_S = 3600.0
# Durations count as equal if the shortest is more than this fraction of the longest.
_EQUAL_DURATION_RATIO = 0.99

# Times are in POSIX seconds. File names are bytes, since a recorder's names may not be valid text.
#
# files:      The files that are done, with their stamp and `FileInfo.identity`. `fault` is the
#             reason why a file was set aside as unusable, or empty.
# gatherings: One row per written event of triggered files, so that a late file can be matched to
#             its event. `family` is the `FileInfo.file` of the first file, `parts` is a JSON list
#             of "sensor/component", and `files` is the number of files.
# events:     The rows of the CSV as JSON, for the status page. `counted` marks the rock events,
#             which count towards the hourly rate.
# lines:      Text to append to the output `target`. `place` is the byte offset of a started append.
# alerts:     Alerts as JSON. `waiting` is 1 until the webhook has accepted or refused one.
# facts:      Named JSON values, such as the model's classes.
_TABLES = """
CREATE TABLE files (name BLOB PRIMARY KEY, size INT, modified INT, identity TEXT, fault BLOB);
CREATE INDEX files_by_identity ON files (identity);
CREATE TABLE gatherings (start REAL, duration REAL, family BLOB, parts TEXT, files INTEGER);
CREATE INDEX gatherings_by_start ON gatherings (start, family);
CREATE TABLE events (time REAL, label TEXT, counted INTEGER, row TEXT);
CREATE INDEX events_by_time ON events (time);
CREATE TABLE lines (target TEXT, place INTEGER, text BLOB);
CREATE TABLE alerts (body TEXT, waiting INTEGER);
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT);
"""


class ExpectedEvent(NamedTuple):
    """What the next event should look like, judging by the latest ones.

    Attributes:
        n_files: The smallest number of files that one of them had, or 1 if there are none.
        duration_s: Their common duration, or None unless there are at least two and they agree.
    """

    n_files: int
    duration_s: float | None


class StoredEvent(NamedTuple):
    """An event's POSIX time, and its row of the CSV by column heading."""

    time: float
    row: dict[str, Any]


class WatchState:
    """Opens or creates a watcher's database.

    Changes are committed when a `with state.database:` block around them ends. Only `write_lines`
    commits by itself.

    Raises:
        DataError: If `path` is not such a database, is from a newer quakesift, or belongs to the
            other kind of watcher.
    """

    format_version = 1
    tables = _TABLES

    def __init__(self, path: Path) -> None:
        try:
            self.database = sqlite3.connect(path)
            version = self._fetch_value("PRAGMA user_version")
            if version == 0:  # The database is new.
                self.database.executescript(
                    f"BEGIN; {self.tables} PRAGMA user_version = {self.format_version}; COMMIT;"
                )
        except sqlite3.Error as error:
            raise DataError(
                f"{path} is not a watcher's state ({error}). Restore it, or choose another --out."
            ) from error
        if version > FORMAT_VERSION:
            self.database.close()
            raise DataError(f"{path} was written by a newer quakesift. Upgrade to go on with it.")
        if version not in (0, self.format_version):
            self.database.close()
            raise DataError(
                f"{path} is of a watcher {'without' if version == 1 else 'with'} --continuous, "
                "whose rows have other columns. Choose another --out."
            )

    def _fetch_value(self, query: str, *parameters: Any) -> Any:
        """Return the first column of a query's first row, or None if there is no row."""
        row = self.database.execute(query, parameters).fetchone()
        return row[0] if row else None

    # Named values

    def get_fact(self, name: str) -> Any:
        """Return the value that `set_fact` stored under a name, or None."""
        stored = self._fetch_value("SELECT value FROM facts WHERE name = ?", name)
        return json.loads(stored) if stored else None

    def set_fact(self, name: str, value: Any) -> None:
        """Store any JSON-serialisable value under a name."""
        self.database.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))

    # Files that are done

    def add_file(self, pending: PendingFile, fault: str = "") -> None:
        """Mark a file as done. `fault` is the reason if it was set aside as unusable."""
        info = pending.read_result
        identity = info.identity if isinstance(info, FileInfo) and not fault else None
        size, modified_ns = pending.stamp
        values = os.fsencode(pending.name), size, modified_ns, identity, os.fsencode(fault)
        self.database.execute("REPLACE INTO files VALUES (?, ?, ?, ?, ?)", values)

    def load_stamps(self) -> dict[str, FileStamp]:
        """Return the stamp of each file that is done, by name."""
        rows = self.database.execute("SELECT name, size, modified FROM files")
        return {os.fsdecode(name): (size, modified_ns) for name, size, modified_ns in rows}

    def find_classified_files(self, identity: str) -> dict[str, FileStamp]:
        """Return the stamp of each classified file that has this `FileInfo.identity`, by name."""
        query = "SELECT name, size, modified FROM files WHERE identity = ?"
        rows = self.database.execute(query, (identity,))
        return {os.fsdecode(name): (size, modified_ns) for name, size, modified_ns in rows}

    def list_files_set_aside(self) -> list[tuple[str, str]]:
        """Return the (name, reason) of each unusable file, the latest first."""
        query = "SELECT name, fault FROM files WHERE length(fault) ORDER BY rowid DESC"
        rows = self.database.execute(query)
        return [(os.fsdecode(name), os.fsdecode(fault)) for name, fault in rows]

    # The files and channels of each written event

    def add_event_files(self, event: PendingEvent) -> None:
        """Store the channels and the file count of a new event, or add late files to an old one."""
        channels = {"/".join(channel) for record in event.records for channel in record.channels}
        channels_json = json.dumps(sorted(channels))
        n_files = len(event.files)
        if event.row_id is None:
            first = event.records[0]
            self.database.execute(
                "INSERT INTO gatherings VALUES (?, ?, ?, ?, ?)",
                (first.start_time, first.duration, os.fsencode(first.file), channels_json, n_files),
            )
        else:
            query = "UPDATE gatherings SET parts = ?, files = files + ? WHERE rowid = ?"
            self.database.execute(query, (channels_json, n_files, event.row_id))

    def find_events_near(self, files: Iterable[FileInfo]) -> dict[int, RecordInfo]:
        """Return the written events that any of these files might belong to, by row id.

        These are the events that overlap a file in time. A file with no start time is matched by
        its name instead. Each event is described as one record that has all its channels.
        """
        select = "SELECT rowid, start, duration, family, parts FROM gatherings WHERE "
        events = {}
        for file in files:
            if file.start_time is None:
                query = select + "start IS NULL AND family = ?"
                rows = self.database.execute(query, (os.fsencode(file.file),))
            else:
                earliest = file.start_time - max(2 * file.duration, MAX_EVENT_S)
                query = select + "start BETWEEN ? AND ? AND start + duration > ?"
                rows = self.database.execute(query, (earliest, file.end_time, file.start_time))
            for row_id, start_time, duration_s, name, channels_json in rows:
                channels = _parse_channels(channels_json)
                events[row_id] = RecordInfo((os.fsdecode(name),), channels, start_time, duration_s)
        return events

    def estimate_next_event(self, n_latest: int) -> ExpectedEvent:
        """Estimate the next event's file count and duration from the `n_latest` written events."""
        query = "SELECT files, duration FROM gatherings ORDER BY rowid DESC LIMIT ?"
        rows = self.database.execute(query, (n_latest,)).fetchall()
        min_files = min((n_files for n_files, _ in rows), default=1)
        durations_s = [duration_s for _, duration_s in rows]
        if len(rows) > 1 and min(durations_s) > _EQUAL_DURATION_RATIO * max(durations_s):
            return ExpectedEvent(min_files, min(durations_s))
        return ExpectedEvent(min_files, None)

    # Events, for the status page and the hourly rate

    def add_event(self, time: float, is_counted: bool, row: Mapping[str, Any]) -> None:
        """Store a row of the CSV with its POSIX time, and whether it counts towards the rate."""
        values = time, row["label"], is_counted, json.dumps(row)
        self.database.execute("INSERT INTO events VALUES (?, ?, ?, ?)", values)

    def set_counted_labels(self, labels: Sequence[str]) -> None:
        """Count the stored events that have one of these labels towards the rate, and no others."""
        is_counted = "(label IN (SELECT value FROM json_each(:labels)))"
        query = f"UPDATE events SET counted = {is_counted} WHERE counted != {is_counted}"
        self.database.execute(query, {"labels": json.dumps(labels)})

    def list_latest_events(self, n_events: int) -> list[StoredEvent]:
        """Return the events that were written most recently, the latest first."""
        query = "SELECT time, row FROM events ORDER BY rowid DESC LIMIT ?"
        rows = self.database.execute(query, (n_events,))
        return [StoredEvent(time, json.loads(row_json)) for time, row_json in rows]

    def list_counted_times(self, after: float, until: float) -> list[float]:
        """Return the sorted POSIX times of the counted events in the interval (after, until]."""
        query = "SELECT time FROM events WHERE counted AND time > ? AND time <= ? ORDER BY time"
        return [time for (time,) in self.database.execute(query, (after, until))]

    def count_events_per_hour(self, first_hour: int, n_hours: int) -> dict[tuple[int, str], int]:
        """Count events by (hour, label). Hours are numbered from the start of 1970."""
        query = (
            "SELECT CAST(time / 3600 AS INTEGER), label, count(*) FROM events "
            "WHERE time >= ? AND time < ? GROUP BY 1, 2"
        )
        rows = self.database.execute(query, (3600 * first_hour, 3600 * (first_hour + n_hours)))
        return {(hour, label): count for hour, label, count in rows}

    # The queue of alerts

    def queue_alert(self, alert: Mapping[str, Any]) -> None:
        """Queue an alert for the webhook."""
        self.database.execute("INSERT INTO alerts VALUES (?, 1)", (json.dumps(alert),))

    def list_unsent_alerts(self) -> list[tuple[int, str]]:
        """Return the (row id, JSON text) of each queued alert, the oldest first."""
        return self.database.execute("SELECT rowid, body FROM alerts WHERE waiting").fetchall()

    def dequeue_alert(self, row_id: int) -> None:
        """Take an alert off the queue."""
        self.database.execute("UPDATE alerts SET waiting = 0 WHERE rowid = ?", (row_id,))

    # The queue of lines

    def queue_lines(self, target: str, text: str) -> None:
        """Queue text for the output `target`, which is "events", "records" or "log"."""
        data = text.encode("utf-8", "backslashreplace")
        self.database.execute("INSERT INTO lines VALUES (?, NULL, ?)", (target, data))

    def write_lines(self, target: str, path: Path, header: str) -> None:
        """Append the text that is queued for `target` to a file, exactly once.

        A missing file is created, and starts with `header`.

        Raises:
            OSError: If the file cannot be written. The text then stays queued.
        """
        query = "SELECT place, text FROM lines WHERE target = ? ORDER BY rowid"
        queued = self.database.execute(query, (target,)).fetchall()
        if not queued and path.exists():
            return
        with path.open("a+b") as file:
            # An offset is already stored if an earlier append was interrupted.
            offset = queued[0][0] if queued else None
            # An offset past the end was for a file that has been moved away since.
            if offset is None or offset > file.seek(0, os.SEEK_END):
                offset = _find_append_offset(file, header.encode())
                with self.database:
                    update = "UPDATE lines SET place = ? WHERE target = ?"
                    self.database.execute(update, (offset, target))
            data = b"".join(text for _, text in queued)
            if offset == 0:
                data = header.encode() + data
            _finish_append(file, offset, data)
        with self.database:
            self.database.execute("DELETE FROM lines WHERE target = ?", (target,))


def _parse_channels(channels_json: str) -> frozenset[tuple[str, str]]:
    """Convert a JSON list of "sensor/component" to (sensor, component) pairs."""
    split_names = (name.rpartition("/") for name in json.loads(channels_json))
    return frozenset((sensor, component) for sensor, _, component in split_names)


def _find_append_offset(file: BinaryIO, header: bytes) -> int:
    """Return the file's size, or 0 if it holds only the header, which may itself be cut short."""
    file.seek(0)
    if header.startswith(file.read(len(header) + 1)):
        return 0
    return file.seek(0, os.SEEK_END)


def _finish_append(file: BinaryIO, offset: int, data: bytes) -> None:
    """Append `data`, except for any part that is already at `offset`, and flush it to the disk."""
    file.seek(offset)
    already_written = file.read(len(data))
    file.write(data.removeprefix(already_written))
    file.flush()
    os.fsync(file.fileno())
