"""Finding the row of a label table that speaks of a record: by file, by event id or by time.

What a label table calls the files of a source.
"""

from __future__ import annotations

import math
import os
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Protocol

from quakesift.core.errors import DataError
from quakesift.io import ReadOptions
from quakesift.io.decoding import tidy
from quakesift.io.tables.answers import CHOICES, writable_name
from quakesift.io.tables.catalog import read_with_answers
from quakesift.io.waveforms.seisbench import chunk_of, file_of_trace, read_rows

# A table's time may be cut to the second, or be an origin just before the record starts.
_EARLY_S = 1.0
# A spreadsheet keeps times to the millisecond.
_SAME_START_S = 1.1e-3
_MOST_NAMESAKES = 20
_SHORT_NUMBER = re.compile(r"\d{1,5}")
_EXTENSION = re.compile(r"\.[^\W\d]\w{0,7}$")


@dataclass(frozen=True, slots=True, eq=False)
class LabelRow:
    """One row of a label table, as `read_with_answers` gives it."""

    file: str
    sensor: str
    event_id: str
    label: str
    kind: str
    split: str
    labelled_at: str
    chosen_by: str
    time: float
    stretch_start: float
    line: int
    table: str

    @property
    def is_answer(self) -> bool:
        """Whether `review` wrote its label, for the file that it names."""
        return bool(self.file) and self.chosen_by in CHOICES


def read_label_rows(table: Path, options: ReadOptions, unfinished: bool = False) -> list[LabelRow]:
    """Read a label table. The arguments are those of `read_with_answers`."""
    rows = read_with_answers(table, options, unfinished)
    return [LabelRow(*cells) for cells in rows.assign(table=table.name).to_numpy(object).tolist()]


class RecordIdentity(Protocol):
    """What matching needs of a `Record`."""

    @property
    def files(self) -> tuple[str, ...]: ...
    @property
    def sensor(self) -> str: ...
    @property
    def start_time(self) -> float | None: ...
    @property
    def duration(self) -> float: ...
    @property
    def sampling_rate(self) -> float: ...


class LabelIndex:
    """Looks up the rows for a record. `key` says by what: "file", "event id" or "time"."""

    def __init__(self, rows: Sequence[LabelRow], inside: Mapping[str, str]) -> None:
        """`inside` gives each file's name from the source's folder, as `names_in_tables` does."""
        self.rows, self.ambiguous = rows, set[LabelRow]()
        self.paths_of: dict[LabelRow, list[str]] = {}  # The files that a row names by their path.
        self._by_file: dict[str, list[LabelRow]] = defaultdict(list)
        self._timed = sorted((r for r in rows if not math.isnan(r.time)), key=lambda r: r.time)
        self._times = [row.time for row in self._timed]
        if any(row.file for row in rows):
            self.key = "file"
            unplaced = self._place_by_path([row for row in rows if row.file], inside)
            # What names no file may name an event's folder, or the start of its files' names.
            self._place_by_id([(row.file, row) for row in unplaced], inside)
            return
        ids = [(row.event_id, row) for row in rows if row.event_id]
        # Row numbers turn up in file names by chance, so times are the safer key.
        if not (self._timed and all(_SHORT_NUMBER.fullmatch(own) for own, _ in ids)):
            self._place_by_id(ids, inside)
        self.key = "event id" if self._by_file or not self._timed else "time"

    def rows_for(self, record: RecordIdentity) -> list[LabelRow]:
        """The rows that speak of `record`. One that names its sensor beats one that names none."""
        if self.key == "time":
            rows = self._during(record)
        else:
            rows = [row for file in record.files for row in self.rows_of_file(file)]
        if any(not math.isnan(row.stretch_start) for row in rows):
            start = math.nan if record.start_time is None else record.start_time
            exact = [row for row in rows if abs(row.stretch_start - start) < _SAME_START_S]
            rows = exact or [row for row in rows if math.isnan(row.stretch_start)]
        own = [row for row in rows if row.sensor and _is_sensor(row.sensor, record)]
        return own or [row for row in rows if not row.sensor or not record.sensor]

    def rows_of_file(self, file: str) -> list[LabelRow]:
        """The rows that name a file, or its event."""
        return self._by_file.get(file, [])

    def _during(self, record: RecordIdentity) -> list[LabelRow]:
        if (start := record.start_time) is None:
            return []
        first, last = (
            bisect_left(self._times, t) for t in (start - _EARLY_S, start + record.duration)
        )
        rows, sample = self._timed[first:last], 1 / record.sampling_rate
        at_start = [row for row in rows if abs(row.time - start) < sample]
        inside = [row for row in rows if start <= row.time < start + record.duration - sample / 2]
        to_the_second = [row for row in rows if row.time == math.floor(start)]
        return at_start or to_the_second + inside or [row for row in rows if row.time < start]

    def _place_by_path(self, rows: list[LabelRow], inside: Mapping[str, str]) -> list[LabelRow]:
        """Match the end of a path, with or without its extension; return the rows left over."""
        endings: dict[str, list[str]] = defaultdict(list)
        whole: dict[str, list[str]] = defaultdict(list)
        entries = [_plain(row.file) for row in rows]
        wanted = {entry.rpartition("/")[2] for entry in entries}
        for file, relative in inside.items():
            plain = _plain(relative)
            if wanted.isdisjoint(_without_extensions(plain.rpartition("/")[2])):
                continue
            for at, ending in enumerate(_endings(plain)):
                for spelling in _without_extensions(ending):
                    (endings if at else whole)[spelling].append(file)
        unplaced = []
        for row, entry in zip(rows, entries, strict=True):
            files = endings.get(entry, [])
            # The entry may be longer than our path, if it was written on another machine.
            files = next((whole[end] for end in _endings(entry) if end in whole), files)
            if len(files) > _MOST_NAMESAKES:
                self.ambiguous.add(row)
                continue
            if len(files) > 1:
                written = row.file.replace("\\", "/")
                files = [file for file in files if written.endswith(inside[file])] or files
            if not files:
                unplaced.append(row)
            elif len(files) > 1 and len({Path(file).parent for file in files}) > 1:
                self.ambiguous.add(row)
            else:
                self.paths_of[row] = files
                for file in files:
                    self._by_file[file].append(row)
        return unplaced

    def _place_by_id(self, ids: list[tuple[str, LabelRow]], inside: Mapping[str, str]) -> None:
        rows_of: dict[str, list[LabelRow]] = defaultdict(list)
        for own, row in ids:
            rows_of[_bare(_plain(own))].append(row)
        for file, relative in inside.items() if rows_of else ():
            found = [own for own in _possible_ids(_plain(relative)) if own in rows_of]
            if found and file not in self._by_file:
                self._by_file[file] = rows_of[max(found, key=len)]


def index_labels(rows: Sequence[LabelRow], inside: Mapping[str, str]) -> list[LabelIndex]:
    """Index the labelled rows, in the order in which they count.

    Answers from `review` come first, then other rows that name files, and then the rest.
    """
    layers: list[list[LabelRow]] = [[], [], []]
    for row in (row for row in rows if row.label):
        layers[0 if row.is_answer else 1 if row.file else 2].append(row)
    return [LabelIndex(own, inside) for own in layers if own]


def _plain(path: str) -> str:
    """Spell a path as it comes back from a table, and as any system may have written it."""
    parts = tidy(writable_name(path)).strip().replace("\\", "/").casefold().split("/")
    return "/".join([part for part in parts if part not in ("", ".")])


def _bare(name: str) -> str:
    """Drop a number's leading zeros, as a spreadsheet does."""
    return name.lstrip("0") or "0" if name.isdigit() else name


def _endings(path: str) -> list[str]:
    parts = path.split("/")
    return ["/".join(parts[at:]) for at in range(len(parts))]


def _without_extensions(path: str) -> set[str]:
    """`a.mseed.gz` may be listed as itself, as `a.mseed` or as `a`."""
    stem = _EXTENSION.sub("", path)
    return {path, stem, _EXTENSION.sub("", stem) if path.endswith(".gz") else stem}


def _possible_ids(path: str) -> Iterator[str]:
    """Yield each run of whole words in a path's parts that could be an event's id."""
    seen_number = False
    for part in reversed(path.split("/")):
        words = list(re.finditer(r"[^\W_]+", part))[:16]
        for at, first in enumerate(words):
            for last in words[at:]:
                run = part[first.start() : last.end()]
                # In ev_12_ch_1 the 1 is no event.
                if run == part or not (seen_number and _SHORT_NUMBER.fullmatch(run)):
                    yield _bare(run)
            seen_number |= any(letter.isdigit() for letter in first[0])


def _is_sensor(written: str, record: RecordIdentity) -> bool:
    """Whether `written` is the sensor's name, or whole codes from it, such as the station's."""
    return f".{written.casefold()}." in f".{record.sensor.casefold()}."


def common_folder(paths: Sequence[Path]) -> Path:
    """The folder that a table's names start from."""
    folders = [path if path.is_dir() else path.parent for path in paths]
    return Path(os.path.commonpath([os.path.abspath(own) for own in folders]))  # noqa: PTH100


def names_in_tables(files: Iterable[str], folder: Path) -> dict[str, str]:
    """Map each `Record.file` that `files` can give to its name from `folder`.

    A SeisBench chunk stands for its traces.
    """

    @cache
    def way_to(parent: str) -> str:
        way = Path(os.path.relpath(parent or ".", folder)).as_posix()
        return "" if way == "." else f"{way}/"

    def name_of(file: str) -> str:
        parent, name = os.path.split(file)
        return way_to(parent) + name

    names, chunks = {}, {}
    for file in files:
        if chunk := chunk_of(file):
            chunks[chunk[0]] = chunk[1]
        else:
            names[file] = name_of(file)
    for metadata, waveforms in chunks.items():
        with suppress(DataError):  # Its reader reports the damage.
            for row in read_rows(metadata):
                file = file_of_trace(row, waveforms)
                names[file] = file.replace(f"{waveforms}:", f"{name_of(str(waveforms))}:", 1)
    return names
