"""The database of a watcher of continuous records. It adds two tables to `WatchState`.

One holds the time spans that each channel has delivered, so that late data can be recognised even
after a restart. The other holds the events that have a row in the CSV, so that scanning the same
time again does not write them twice.
"""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np

from quakesift.detection.scanning.scanner import ScanEvent
from quakesift.io.index.spans import NO_SPANS
from quakesift.watching.state import MAX_EVENT_S, WatchState

# channels:   `name` is "sensor/component", and `spans` is the bytes of a little-endian float array.
# detections: An event's first arrival and end, in POSIX seconds. `in_turn` is 1 if the main scan
#             has found it, and 0 if only a rescan or a scan of the tail has.
_CONTINUOUS_TABLES = """
CREATE TABLE channels (name BLOB PRIMARY KEY, spans BLOB);
CREATE TABLE detections (time REAL, end_time REAL, in_turn INTEGER);
CREATE INDEX detections_by_time ON detections (time);
"""


class ContinuousState(WatchState):
    """A `WatchState` with the tables for continuous records, which is format 2."""

    format_version = 2
    tables = WatchState.tables + _CONTINUOUS_TABLES

    def load_spans(self, channel: str) -> np.ndarray:
        """Return the (start, end) POSIX times that a channel has delivered, of shape (spans, 2)."""
        query = "SELECT spans FROM channels WHERE name = ?"
        stored = self._fetch_value(query, os.fsencode(channel))
        return np.frombuffer(stored, "<f8").reshape(-1, 2) if stored else NO_SPANS

    def store_spans(self, channel: str, spans: np.ndarray) -> None:
        """Replace the spans that `load_spans` returns for a channel."""
        values = os.fsencode(channel), spans.astype("<f8").tobytes()
        self.database.execute("REPLACE INTO channels VALUES (?, ?)", values)

    def remove_file(self, name: str) -> None:
        """Undo `add_file`, so that the file is read again after a restart."""
        self.database.execute("DELETE FROM files WHERE name = ?", (os.fsencode(name),))

    def add_detections(
        self, events: Sequence[ScanEvent], is_main_scan: bool, tolerance_s: float
    ) -> list[ScanEvent]:
        """Store the events that are not stored yet, and return them in time order.

        The *main scan* passes over each time once. Two other scans can find the same events: a
        rescan after late data has arrived, and a scan of the last seconds (the tail) when all
        sensors fall silent. So an event that overlaps a stored one is taken to be a repeat, unless
        the main scan found both.

        Args:
            events: The events that a scan has just found.
            is_main_scan: Whether that was the main scan.
            tolerance_s: Events that are at most this far apart still count as overlapping.
        """
        if not events:
            return []
        row_ids = self._match_stored_events(events, is_main_scan, tolerance_s)
        if is_main_scan:
            update = "UPDATE detections SET in_turn = 1 WHERE rowid = ?"
            self.database.executemany(update, [(row_id,) for row_id in row_ids.values()])
        new_events = [event for index, event in enumerate(events) if index not in row_ids]
        new_rows = [(event.time, event.end_time, is_main_scan) for event in new_events]
        self.database.executemany("INSERT INTO detections VALUES (?, ?, ?)", new_rows)
        return sorted(new_events, key=lambda event: event.time)

    def _match_stored_events(
        self, events: Sequence[ScanEvent], is_main_scan: bool, tolerance_s: float
    ) -> dict[int, int]:
        """Match events one to one with the stored events that they overlap, the closest first.

        Returns:
            The row id of the stored event, for the index of each of `events` that has a match.
        """
        query = (
            "SELECT rowid, time FROM detections "
            "WHERE time BETWEEN ? AND ? AND end_time >= ? AND NOT (in_turn AND ?)"
        )
        candidates = []
        for index, event in enumerate(events):
            start = event.time - tolerance_s
            end = event.end_time + tolerance_s
            rows = self.database.execute(query, (start - MAX_EVENT_S, end, start, is_main_scan))
            for row_id, stored_time in rows:
                distance_s = abs(stored_time - event.time)
                candidates.append((distance_s, index, row_id))

        row_ids: dict[int, int] = {}
        for _, index, row_id in sorted(candidates):
            if index not in row_ids and row_id not in row_ids.values():
                row_ids[index] = row_id
        return row_ids
