"""A hidden log of every change to a label table, from which lost answers are put back."""

import json
import os
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from quakesift.core.errors import DataError

FORMAT_VERSION = 1


class RowKey(NamedTuple):
    """What tells a row from the others, wherever sorting moves it. `nth` counts its twins."""

    file: str
    stretch_start: str = ""
    nth: int = 0


class AnswerCells(NamedTuple):
    """The cells of a row that an answer changes."""

    label: str = ""
    labelled_at: str = ""
    chosen_by: str = ""


class RowChange(NamedTuple):
    """A row's cells before and after. None stands for no row."""

    key: RowKey
    before: AnswerCells | None
    after: AnswerCells | None


class RowHistory(list[AnswerCells | None]):
    """The cells that a row had in turn, by answers and by undoing them."""

    def leads_on_from(self, now: AnswerCells | None) -> bool:
        """Whether a row that is `now` lacks the last of them, and nobody else has labelled it."""
        first, last = self[0], self[-1]
        if now in self:
            return now != last
        if now is None or last is None or last == first or now.label == last.label:
            return False
        # Its time may have been reformatted.
        return any(own and own._replace(labelled_at=now.labelled_at) == now for own in self)

    def is_overruled_by(self, now: AnswerCells | None) -> bool:
        """Whether an answer stands in the journal, and the row has another label."""
        last = self[-1]
        return bool(last and last != self[0] and last.label != (now or AnswerCells()).label)


class Journal:
    """Lines of JSON, each on disk before its call returns: `changes`, or settings."""

    def __init__(self, table: Path) -> None:
        self.path = table.with_name(f".{table.name}.journal")

    def add(self, **entry: Any) -> None:
        """Append a line."""
        line = json.dumps({"format_version": FORMAT_VERSION, **entry}).encode() + b"\n"
        with self.path.open("a+b") as file:
            file.seek(max(0, file.tell() - 1))
            is_torn = file.read(1) not in (b"", b"\n")
            file.write(b"\n" * is_torn + line)
            file.flush()
            os.fsync(file.fileno())

    def read(self, stamps: Iterable[str]) -> tuple[dict[RowKey, RowHistory], dict[str, Any]]:
        """Return what became of rows since the last answer among `stamps`, and the settings."""
        seen, settings = set(map(_digits, stamps)), dict[str, Any]()
        unseen: dict[RowKey, RowHistory] = {}
        for line in self.path.read_bytes().splitlines() if self.path.exists() else ():
            try:
                entry = json.loads(line)
            except ValueError:  # Cut off by a crash, before the answer was confirmed.
                continue
            if entry.pop("format_version") > FORMAT_VERSION:
                raise DataError(f"{self.path} was written by a newer quakesift. Upgrade to go on.")
            if "changes" not in entry:
                settings |= entry
            elif _digits(entry["at"]) in seen:
                unseen.clear()
            else:
                for key, before, after in (_change(*parts) for parts in entry["changes"]):
                    unseen.setdefault(key, RowHistory([before])).append(after)
        return unseen, settings

    def set_aside(self) -> Path:
        """Start anew, and return where the old journal now is."""
        stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%S%f")
        return self.path.rename(self.path.with_name(f"{self.path.name}.{stamp}"))


def _digits(stamp: str) -> str:
    """A time to the millisecond, however a program has spelled it since."""
    return re.sub(r"\D", "", stamp)[:17].ljust(17, "0")


def _change(key: list, before: list | None, after: list | None) -> RowChange:
    return RowChange(
        RowKey(*key),
        AnswerCells(*before) if before else None,
        AnswerCells(*after) if after else None,
    )
