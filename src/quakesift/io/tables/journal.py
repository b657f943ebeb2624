"""A write-ahead log of the changes that `quakesift review` makes to a label table.

Each label that the user gives (an *answer*) goes into this journal before it goes into the table.
The table can still lose answers: through a crash, because it was locked, or because a spreadsheet
saved an older copy over it. The journal then allows them to be restored.

The journal is a hidden file beside the table, with one JSON object per line. A line holds either
settings, or `changes` (a list of `RowChange`) and their time `at`. An answer also writes that time
into the table's column `labelled_at`, which shows how much of the journal the table has received.

The named tuples below are stored as JSON lists, so the order of their fields must not change.
"""

import json
import os
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from quakesift.core.errors import DataError

FORMAT_VERSION = 1
_TIMESTAMP_DIGITS = len("YYYYMMDDhhmmssfff")


class RowKey(NamedTuple):
    """The identity of a table row, which stays the same when the table is sorted.

    Attributes:
        file: The file that the row names.
        stretch_start: The start time of the row's record as ISO 8601 text, or "" if the row is for
            the whole file.
        nth: The number of earlier rows with the same file and start time.
    """

    file: str
    stretch_start: str = ""
    nth: int = 0


class AnswerCells(NamedTuple):
    """The cells of a row that an answer changes. `answers` describes these columns."""

    label: str = ""
    labelled_at: str = ""
    chosen_by: str = ""


class RowChange(NamedTuple):
    """A row's cells before and after a change. None means that the row does not exist."""

    key: RowKey
    before: AnswerCells | None
    after: AnswerCells | None


class RowHistory(list[AnswerCells | None]):
    """The successive states of one row: its initial cells, and its cells after each change.

    A change is an answer, or the undoing of one. None means that the row does not exist.
    """

    def is_ahead_of(self, current: AnswerCells | None) -> bool:
        """Return whether the row should be restored to the last state of this history.

        That is so if the table still holds an earlier state. A state that is not in the history
        comes from someone else's edit, which must be kept.

        Args:
            current: The row's cells in the table, or None if the table has no such row.
        """
        initial, latest = self[0], self[-1]
        if current in self:
            return current != latest
        if current is None or latest is None or latest == initial or current.label == latest.label:
            return False
        # A spreadsheet may have reformatted the time, so compare the other cells only.
        return any(
            state is not None and state._replace(labelled_at=current.labelled_at) == current
            for state in self
        )

    def is_overruled_by(self, current: AnswerCells | None) -> bool:
        """Return whether this history ends in an answer, and the table has a different label.

        Args:
            current: The row's cells in the table, or None if the table has no such row.
        """
        initial, latest = self[0], self[-1]
        if latest is None or latest == initial:
            return False
        current_label = "" if current is None else current.label
        return latest.label != current_label


class Journal:
    """The journal of the label table at the path `table`.

    Attributes:
        path: The journal's file, such as `.labels.csv.journal`. It need not exist yet.
    """

    def __init__(self, table: Path) -> None:
        self.path = table.with_name(f".{table.name}.journal")

    def add(self, **entry: Any) -> None:
        """Append one line, and return only once it is on disk.

        Args:
            **entry: Either `at` and `changes`, or any settings that JSON can hold.
        """
        line = json.dumps({"format_version": FORMAT_VERSION, **entry}).encode() + b"\n"
        with self.path.open("a+b") as file:
            file.seek(max(0, file.tell() - 1))
            last_byte = file.read(1)
            if last_byte not in (b"", b"\n"):  # A crash cut the previous line short.
                line = b"\n" + line
            file.write(line)
            file.flush()
            os.fsync(file.fileno())

    def read(self, timestamps: Iterable[str]) -> tuple[dict[RowKey, RowHistory], dict[str, Any]]:
        """Read the changes that the table may lack, and the settings.

        Args:
            timestamps: The table's `labelled_at` cells. The table is taken to have all changes up
                to the last one whose time is among them.

        Returns:
            The history of each row that changed after that, and the latest value of each setting.

        Raises:
            DataError: The journal has a newer format than this version of quakesift knows.
        """
        times_in_table = set(map(_normalise_timestamp, timestamps))
        histories: dict[RowKey, RowHistory] = {}
        settings: dict[str, Any] = {}
        lines = self.path.read_bytes().splitlines() if self.path.exists() else []
        for line in lines:
            try:
                entry = json.loads(line)
            except ValueError:  # A crash cut the line short, before its answer was confirmed.
                continue
            if entry.pop("format_version") > FORMAT_VERSION:
                raise DataError(f"{self.path} was written by a newer quakesift. Upgrade to go on.")
            if "changes" not in entry:
                settings |= entry
            elif _normalise_timestamp(entry["at"]) in times_in_table:
                histories.clear()
            else:
                for stored_change in entry["changes"]:
                    key, before, after = _parse_change(*stored_change)
                    histories.setdefault(key, RowHistory([before])).append(after)
        return histories, settings

    def set_aside(self) -> Path:
        """Rename the journal's file so that a new journal starts, and return the new path."""
        timestamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%S%f")
        return self.path.rename(self.path.with_name(f"{self.path.name}.{timestamp}"))


def _normalise_timestamp(timestamp: str) -> str:
    """Reduce a time to its digits, down to milliseconds, in case a program has reformatted it."""
    digits = re.sub(r"\D", "", timestamp)
    return digits[:_TIMESTAMP_DIGITS].ljust(_TIMESTAMP_DIGITS, "0")


def _parse_change(key: list, before: list | None, after: list | None) -> RowChange:
    return RowChange(
        RowKey(*key),
        AnswerCells(*before) if before else None,
        AnswerCells(*after) if after else None,
    )
