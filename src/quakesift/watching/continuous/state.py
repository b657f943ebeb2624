"""What a watcher of continuous records remembers, beside what every watcher does."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np

from quakesift.detection.scanning.scanner import ScanEvent
from quakesift.io.index.spans import NO_SPANS
from quakesift.watching.state import LONGEST_EVENT_S, WatchState

_MORE_TABLES = """
CREATE TABLE channels (name BLOB PRIMARY KEY, spans BLOB);
CREATE TABLE detections (time REAL, end_time REAL, in_turn INTEGER);
CREATE INDEX detections_by_time ON detections (time);
"""


class ContinuousState(WatchState):
    """The state in format 2."""

    format_version = 2
    tables = WatchState.tables + _MORE_TABLES

    def spans_of(self, channel: str) -> np.ndarray:
        """Give the stretches, (stretches, 2) in POSIX seconds, that a channel has delivered."""
        stored = self._one("SELECT spans FROM channels WHERE name = ?", os.fsencode(channel))
        return np.frombuffer(stored, "<f8").reshape(-1, 2) if stored else NO_SPANS

    def store_spans(self, channel: str, spans: np.ndarray) -> None:
        """Store what `spans_of` gives."""
        values = os.fsencode(channel), spans.astype("<f8").tobytes()
        self.database.execute("REPLACE INTO channels VALUES (?, ?)", values)

    def drop_file(self, name: str) -> None:
        """Undo `add_file`."""
        self.database.execute("DELETE FROM files WHERE name = ?", (os.fsencode(name),))

    def add_detections(
        self, events: Sequence[ScanEvent], in_turn: bool, slack_s: float
    ) -> list[ScanEvent]:
        """Store the events that have no row yet, and give them in order of time.

        Late records have a stretch scanned again, and the last seconds are scanned ahead of
        their turn when all sensors fall silent. An event found twice so overlaps its first row,
        give or take `slack_s`. Two that are both found `in_turn` are always two.
        """
        if not events:
            return []
        query = (
            "SELECT rowid, time FROM detections "
            "WHERE time BETWEEN ? AND ? AND end_time >= ? AND NOT (in_turn AND ?)"
        )
        pairs = []
        for at, event in enumerate(events):
            start, end = event.time - slack_s, event.end_time + slack_s
            rows = self.database.execute(query, (start - LONGEST_EVENT_S, end, start, in_turn))
            pairs += [(abs(time - event.time), at, row) for row, time in rows]
        matched: dict[int, int] = {}
        for _, at, row in sorted(pairs):
            if at not in matched and row not in matched.values():
                matched[at] = row
        if in_turn:
            update = "UPDATE detections SET in_turn = 1 WHERE rowid = ?"
            self.database.executemany(update, [(row,) for row in matched.values()])
        new = [event for at, event in enumerate(events) if at not in matched]
        self.database.executemany(
            "INSERT INTO detections VALUES (?, ?, ?)", [(e.time, e.end_time, in_turn) for e in new]
        )
        return sorted(new, key=lambda event: event.time)
