"""What the watcher remembers, in SQLite, and how its text files stay in step with that.

A file is marked done in the same transaction that queues its lines. Before lines are appended,
the place where they will go is stored. So after a crash at any moment, the next start can tell
how much of them was written, and writes only the rest.

Appending to a text file so that an append cut short by a crash can be finished exactly.
"""

from __future__ import annotations

import json
import os
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from quakesift.core.errors import DataError
from quakesift.core.records import RecordInfo
from quakesift.watching.inbox import FileInfo, PendingEvent, PendingFile, Stamp


def place_to_append(file: BinaryIO, header: bytes) -> int:
    """Give the file's end, or 0 if it holds no more than `header` and so may be cut short in it."""
    file.seek(0)
    return 0 if header.startswith(file.read(len(header) + 1)) else file.seek(0, os.SEEK_END)


def finish_append(file: BinaryIO, place: int, text: bytes) -> None:
    """Append what an earlier try at `place` has left unwritten of `text`, and wait for the disk."""
    file.seek(place)
    written = file.read(len(text))
    file.write(text[len(written) :] if text.startswith(written) else text)
    file.flush()
    os.fsync(file.fileno())


# The newest. Triggered files need only format 1, which earlier releases can open.
FORMAT_VERSION = 2
# How long before a file an event that it belongs to may have started. It bounds a search.
LONGEST_EVENT_S = 3600.0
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


class WatchState:
    """The watcher's memory. Changes last once a `with state.database:` block around them ends."""

    format_version = 1
    tables = _TABLES

    def __init__(self, path: Path) -> None:
        try:
            self.database = sqlite3.connect(path)
            version = self._one("PRAGMA user_version")
            if version == 0:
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

    def _one(self, query: str, *values: Any) -> Any:
        row = self.database.execute(query, values).fetchone()
        return row and row[0]

    def fact(self, name: str) -> Any:
        """Return what `remember` stored, or None."""
        return json.loads(self._one("SELECT value FROM facts WHERE name = ?", name) or "null")

    def remember(self, name: str, value: Any) -> None:
        """Store a value that JSON can hold."""
        self.database.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))

    # Names are stored as bytes, since a recorder's need not be valid text.

    def stamps(self) -> dict[str, Stamp]:
        """Give the stamp of each file that is done."""
        rows = self.database.execute("SELECT name, size, modified FROM files")
        return {os.fsdecode(name): (size, modified) for name, size, modified in rows}

    def add_file(self, pending: PendingFile, fault: str = "") -> None:
        """Mark a file as done: classified, or with a `fault`, set aside."""
        found = pending.found
        identity = found.identity if isinstance(found, FileInfo) and not fault else None
        values = os.fsencode(pending.name), *pending.stamp, identity, os.fsencode(fault)
        self.database.execute("REPLACE INTO files VALUES (?, ?, ?, ?, ?)", values)

    def classified_as(self, identity: str) -> dict[str, Stamp]:
        """Give the files already classified that held this recording."""
        query = "SELECT name, size, modified FROM files WHERE identity = ?"
        rows = self.database.execute(query, (identity,))
        return {os.fsdecode(name): (size, modified) for name, size, modified in rows}

    def set_aside(self) -> list[tuple[str, str]]:
        """Give the name and fault of each file that is set aside, the latest first."""
        query = "SELECT name, fault FROM files WHERE length(fault) ORDER BY rowid DESC"
        return [(os.fsdecode(n), os.fsdecode(fault)) for n, fault in self.database.execute(query)]

    def add_files_of(self, event: PendingEvent) -> None:
        """Note the files of an event that is being written, or late ones of one that was."""
        channels = {"/".join(name) for record in event.records for name in record.channels}
        parts, count = json.dumps(sorted(channels)), len(event.files)
        if event.number is None:
            first = event.records[0]
            values = first.start_time, first.duration, os.fsencode(first.file), parts, count
            self.database.execute("INSERT INTO gatherings VALUES (?, ?, ?, ?, ?)", values)
        else:
            query = "UPDATE gatherings SET parts = ?, files = files + ? WHERE rowid = ?"
            self.database.execute(query, (parts, count, event.number))

    def events_near(self, files: Iterable[FileInfo]) -> dict[int, RecordInfo]:
        """Give the written events that any of these files might belong to, by their numbers."""
        query = "SELECT rowid, start, duration, family, parts FROM gatherings WHERE "
        events = {}
        for file in files:
            if file.start_time is None:
                name = os.fsencode(file.file)
                rows = self.database.execute(query + "start IS NULL AND family = ?", (name,))
            else:
                earliest = file.start_time - max(2 * file.duration, LONGEST_EVENT_S)
                overlaps = "start BETWEEN ? AND ? AND start + duration > ?"
                rows = self.database.execute(
                    query + overlaps, (earliest, file.end_time, file.start_time)
                )
            for number, start, duration, family, parts in rows:
                channels = frozenset(part.rpartition("/")[::2] for part in json.loads(parts))
                events[number] = RecordInfo((os.fsdecode(family),), channels, start, duration)
        return events

    def usual_event(self, latest: int) -> tuple[int, float | None]:
        """Give the fewest files among the `latest` events, and their seconds if those all agree."""
        query = "SELECT files, duration FROM gatherings ORDER BY rowid DESC LIMIT ?"
        rows = self.database.execute(query, (latest,)).fetchall()
        durations = [duration_s for _, duration_s in rows]
        agree = len(rows) > 1 and min(durations) > 0.99 * max(durations)
        return min((files for files, _ in rows), default=1), min(durations) if agree else None

    def add_event(self, time: float, counted: bool, row: Mapping[str, Any]) -> None:
        """Store a row of the CSV. `counted` says whether it adds to the event rate."""
        values = time, row["label"], counted, json.dumps(row)
        self.database.execute("INSERT INTO events VALUES (?, ?, ?, ?)", values)

    def count_only(self, labels: Sequence[str]) -> None:
        """Let the stored events of `labels` add to the rate, and no others."""
        is_counted = "(label IN (SELECT value FROM json_each(:labels)))"
        query = f"UPDATE events SET counted = {is_counted} WHERE counted != {is_counted}"
        self.database.execute(query, {"labels": json.dumps(labels)})

    def latest_events(self, count: int) -> list[tuple[float, dict[str, Any]]]:
        """Give the time and row of the events last written, the latest first."""
        query = "SELECT time, row FROM events ORDER BY rowid DESC LIMIT ?"
        return [(time, json.loads(row)) for time, row in self.database.execute(query, (count,))]

    def times_counted(self, after: float, until: float) -> list[float]:
        """Give, in order, the times of the events that add to the rate."""
        query = "SELECT time FROM events WHERE counted AND time > ? AND time <= ? ORDER BY time"
        return [time for (time,) in self.database.execute(query, (after, until))]

    def hourly_counts(self, first_hour: int, hours: int) -> dict[tuple[int, str], int]:
        """Count events by label and by hour since 1970."""
        query = (
            "SELECT CAST(time / 3600 AS INTEGER), label, count(*) FROM events "
            "WHERE time >= ? AND time < ? GROUP BY 1, 2"
        )
        rows = self.database.execute(query, (3600 * first_hour, 3600 * (first_hour + hours)))
        return {(hour, label): count for hour, label, count in rows}

    def add_alert(self, body: Mapping[str, Any]) -> None:
        """Queue a message for the webhook."""
        self.database.execute("INSERT INTO alerts VALUES (?, 1)", (json.dumps(body),))

    def waiting_alerts(self) -> list[tuple[int, str]]:
        """Give the number and JSON of each message still to be sent, the oldest first."""
        return self.database.execute("SELECT rowid, body FROM alerts WHERE waiting").fetchall()

    def close_alert(self, number: int) -> None:
        """Take a message off the queue."""
        self.database.execute("UPDATE alerts SET waiting = 0 WHERE rowid = ?", (number,))

    def queue_lines(self, target: str, text: str) -> None:
        """Queue text for `write_lines`."""
        data = text.encode("utf-8", "backslashreplace")
        self.database.execute("INSERT INTO lines VALUES (?, NULL, ?)", (target, data))

    def write_lines(self, target: str, path: Path, header: str) -> None:
        """Append what is queued for `target` to a file, exactly once; a new file gets `header`."""
        query = "SELECT place, text FROM lines WHERE target = ? ORDER BY rowid"
        queued = self.database.execute(query, (target,)).fetchall()
        if not queued and path.exists():
            return
        with path.open("a+b") as file:
            place = queued[0][0] if queued else None
            # A stored place past the end belongs to a file that has been moved away since.
            if place is None or place > file.seek(0, os.SEEK_END):
                place = place_to_append(file, header.encode())
                with self.database:
                    self.database.execute(
                        "UPDATE lines SET place = ? WHERE target = ?", (place, target)
                    )
            lines = b"".join(text for _, text in queued)
            finish_append(file, place, lines if place else header.encode() + lines)
        with self.database:
            self.database.execute("DELETE FROM lines WHERE target = ?", (target,))
