"""Find the rows of a label table that apply to a record.

A row identifies its records by one of three keys:

- A file name or the end of a path, with or without the extension.
- An event id, which must appear as whole words in the name of the file or of one of its folders.
- A time, which must fall within the record or up to a second before it.

`read_label_rows` reads the table, and `map_to_relative_paths` gives each waveform file the relative
path under which a table would list it. From these two, `index_labels` builds `LabelIndex` objects,
whose `find_rows` looks up a record. An *answer* is a row that `quakesift review` has written.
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
from quakesift.io.decoding import normalise_text
from quakesift.io.tables.answers import CHOICES, escape_file_name
from quakesift.io.tables.catalog import read_labels_with_answers
from quakesift.io.waveforms.seisbench import find_chunk, get_trace_file, read_rows

# How long before a record's start a row's time may be. The time may be truncated to the second, or
# be an origin time just before the record was triggered.
_MAX_TIME_BEFORE_START_S = 1.0
# A spreadsheet keeps times only to the millisecond.
_START_TIME_TOLERANCE_S = 1.1e-3
# A row that matches more files than this is ambiguous.
_MAX_FILES_PER_ROW = 20
_MAX_WORDS_PER_NAME = 16
# A number that may be a row number or a channel number rather than an event id.
_SHORT_NUMBER = re.compile(r"\d{1,5}")
# A file extension, such as ".mseed". It starts with a letter, so the ".25" of a time is none.
_EXTENSION = re.compile(r"\.[^\W\d]\w{0,7}$")


@dataclass(frozen=True, slots=True, eq=False)
class LabelRow:
    """One row of a label table. Absent text is "", and an absent time is NaN.

    Rows compare by identity, so two rows with the same cells are different keys in a dict.

    Attributes:
        file: The file name or path, as written.
        sensor: The only sensor to which the row applies.
        event_id: The event's id.
        label: The class.
        kind: A finer class, for reports.
        split: "train", "dev" or "test", as written.
        labelled_at: When `review` wrote the label.
        chosen_by: Why `review` asked for the label.
        time: The event's time in POSIX seconds.
        stretch_start: The start, in POSIX seconds, of the only record of `file` to which the row
            applies. `review` writes it for a file that holds several events.
        line: The row's line number in the table.
        table: The file name of the table.
    """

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
        """Whether `review` wrote this label, for the file that the row names."""
        return bool(self.file) and self.chosen_by in CHOICES


def read_label_rows(table: Path, options: ReadOptions, unfinished: bool = False) -> list[LabelRow]:
    """Read all rows of a label table, including those without a label.

    Args:
        table: The file.
        options: The encoding, date order and time zone to assume if the file does not state them.
        unfinished: Whether `review` may still write to the table. It then needs no labels yet, and
            the spellings of its labels are not unified.

    Raises:
        DataError: The file cannot be read as a label table.
    """
    frame = read_labels_with_answers(table, options, unfinished).assign(table=table.name)
    # The frame's columns are in the order of the fields of `LabelRow`.
    return [LabelRow(*cells) for cells in frame.to_numpy(object).tolist()]


def find_common_folder(paths: Sequence[Path]) -> Path:
    """Return the deepest folder that contains all `paths`. A table's paths are relative to it."""
    folders = [path if path.is_dir() else path.parent for path in paths]
    # Unlike `resolve`, `abspath` does not follow symbolic links.
    return Path(os.path.commonpath([os.path.abspath(folder) for folder in folders]))  # noqa: PTH100


def map_to_relative_paths(files: Iterable[str], folder: Path) -> dict[str, str]:
    """Work out the name under which a label table lists each file.

    Args:
        files: The paths of the waveform files.
        folder: The folder to which the names are relative. See `find_common_folder`.

    Returns:
        The relative path, with forward slashes, for each value that `Record.file` can take. A
        SeisBench chunk holds many records, and so gives one entry per record.
    """

    @cache
    def compute_prefix(parent: str) -> str:
        relative_parent = Path(os.path.relpath(parent or ".", folder)).as_posix()
        return "" if relative_parent == "." else f"{relative_parent}/"

    def make_relative(file: str) -> str:
        parent, name = os.path.split(file)
        return compute_prefix(parent) + name

    relative_paths = {}
    waveforms_by_metadata = {}
    for file in files:
        if chunk := find_chunk(file):
            metadata, waveforms = chunk
            waveforms_by_metadata[metadata] = waveforms
        else:
            relative_paths[file] = make_relative(file)
    for metadata, waveforms in waveforms_by_metadata.items():
        with suppress(DataError):  # The damage is reported when the chunk's records are read.
            for row in read_rows(metadata):
                file = get_trace_file(row, waveforms)
                relative_waveforms = make_relative(str(waveforms))
                relative_paths[file] = file.replace(f"{waveforms}:", f"{relative_waveforms}:", 1)
    return relative_paths


def index_labels(rows: Sequence[LabelRow], relative_paths: Mapping[str, str]) -> list[LabelIndex]:
    """Index the rows that have a label, in up to three groups.

    Args:
        rows: The rows of the table.
        relative_paths: The result of `map_to_relative_paths`.

    Returns:
        One index per non-empty group, in order of precedence: the answers from `review`, the other
        rows that name files, and the rows that are keyed by event id or time.
    """
    labelled_rows = [row for row in rows if row.label]
    groups = (
        [row for row in labelled_rows if row.is_answer],
        [row for row in labelled_rows if row.file and not row.is_answer],
        [row for row in labelled_rows if not row.file],
    )
    return [LabelIndex(group, relative_paths) for group in groups if group]


class RecordIdentity(Protocol):
    """The properties of a `Record` that matching needs. The samples are not among them."""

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
    """A lookup from records to rows of a label table, by a single kind of key.

    Args:
        rows: The rows to index.
        relative_paths: The result of `map_to_relative_paths`.

    Attributes:
        rows: The indexed rows.
        key: "file" if any row names a file. Otherwise "event id", unless the rows have times and
            their ids match no file or are only row numbers. Then it is "time".
        files_by_row: The files of each row that was matched by its path.
        ambiguous_rows: The rows whose path matches files in several folders, or too many files.
            They apply to no record.
    """

    def __init__(self, rows: Sequence[LabelRow], relative_paths: Mapping[str, str]) -> None:
        self.rows = rows
        self.files_by_row: dict[LabelRow, list[str]] = {}
        self.ambiguous_rows: set[LabelRow] = set()
        self._rows_by_file: dict[str, list[LabelRow]] = defaultdict(list)
        timed_rows = [row for row in rows if not math.isnan(row.time)]
        self._timed_rows = sorted(timed_rows, key=lambda row: row.time)
        self._times = [row.time for row in self._timed_rows]

        if file_rows := [row for row in rows if row.file]:
            self.key = "file"
            unmatched_rows = self._match_by_path(file_rows, relative_paths)
            # An entry that is no file may be an event's folder, or the start of its files' names.
            self._match_by_id([(row.file, row) for row in unmatched_rows], relative_paths)
            return
        id_rows = [row for row in rows if row.event_id]
        # Row numbers appear in file names by chance, so times are the safer key.
        ids_are_row_numbers = all(_SHORT_NUMBER.fullmatch(row.event_id) for row in id_rows)
        if not (timed_rows and ids_are_row_numbers):
            self._match_by_id([(row.event_id, row) for row in id_rows], relative_paths)
        self.key = "event id" if self._rows_by_file or not timed_rows else "time"

    def find_rows(self, record: RecordIdentity) -> list[LabelRow]:
        """Return the rows that apply to `record`.

        Specific rows take precedence: those that give the record's start time over those that give
        none, and then those that name its sensor over those that name none.
        """
        if self.key == "time":
            rows = self._find_rows_by_time(record)
        else:
            rows = [row for file in record.files for row in self.rows_of_file(file)]
        return _filter_by_sensor(_filter_by_start_time(rows, record), record)

    def rows_of_file(self, file: str) -> list[LabelRow]:
        """Return the rows that were matched with `file`, by its path or by an event id in it."""
        return self._rows_by_file.get(file, [])

    def _find_rows_by_time(self, record: RecordIdentity) -> list[LabelRow]:
        """Return the rows at the record's start, or else those within it, or else just before."""
        start = record.start_time
        if start is None:
            return []
        end = start + record.duration
        first = bisect_left(self._times, start - _MAX_TIME_BEFORE_START_S)
        stop = bisect_left(self._times, end)
        nearby_rows = self._timed_rows[first:stop]
        sample_interval_s = 1 / record.sampling_rate

        at_start = [row for row in nearby_rows if abs(row.time - start) < sample_interval_s]
        if at_start:
            return at_start
        at_truncated_start = [row for row in nearby_rows if row.time == math.floor(start)]
        within = [row for row in nearby_rows if start <= row.time < end - sample_interval_s / 2]
        if at_truncated_start or within:
            return at_truncated_start + within
        return [row for row in nearby_rows if row.time < start]

    def _match_by_path(
        self, rows: list[LabelRow], relative_paths: Mapping[str, str]
    ) -> list[LabelRow]:
        """Match each row with the files that its path names. Return the rows that name none."""
        row_paths = [_normalise_path(row.file) for row in rows]
        lookup = _PathLookup(relative_paths, row_paths)
        unmatched_rows = []
        for row, row_path in zip(rows, row_paths, strict=True):
            files = lookup.find_files(row_path)
            if len(files) > _MAX_FILES_PER_ROW:
                self.ambiguous_rows.add(row)
                continue
            if len(files) > 1:  # Prefer the files whose case and extension match exactly.
                written_path = row.file.replace("\\", "/")
                exact = [file for file in files if written_path.endswith(relative_paths[file])]
                files = exact or files
            if not files:
                unmatched_rows.append(row)
            elif len(files) > 1 and len({Path(file).parent for file in files}) > 1:
                self.ambiguous_rows.add(row)
            else:
                self.files_by_row[row] = files
                for file in files:
                    self._rows_by_file[file].append(row)
        return unmatched_rows

    def _match_by_id(
        self, ids_and_rows: list[tuple[str, LabelRow]], relative_paths: Mapping[str, str]
    ) -> None:
        """Match each file that has no row yet with the rows of the longest id in its path."""
        if not ids_and_rows:
            return
        rows_by_id: dict[str, list[LabelRow]] = defaultdict(list)
        for event_id, row in ids_and_rows:
            rows_by_id[_strip_leading_zeros(_normalise_path(event_id))].append(row)
        for file, relative_path in relative_paths.items():
            candidates = _generate_possible_ids(_normalise_path(relative_path))
            matching_ids = [event_id for event_id in candidates if event_id in rows_by_id]
            if matching_ids and file not in self._rows_by_file:
                self._rows_by_file[file] = rows_by_id[max(matching_ids, key=len)]


class _PathLookup:
    """Finds the files that a table's path may mean. It may be shorter or longer than a file's.

    Args:
        relative_paths: The result of `map_to_relative_paths`.
        row_paths: All normalised paths that will be looked up. For speed, files with other names
            are not indexed.
    """

    def __init__(self, relative_paths: Mapping[str, str], row_paths: list[str]) -> None:
        self._files_by_whole_path: dict[str, list[str]] = defaultdict(list)
        self._files_by_ending: dict[str, list[str]] = defaultdict(list)
        wanted_names = {row_path.rpartition("/")[2] for row_path in row_paths}
        for file, relative_path in relative_paths.items():
            path = _normalise_path(relative_path)
            if wanted_names.isdisjoint(_vary_extension(path.rpartition("/")[2])):
                continue
            whole_path, *shorter_endings = _list_endings(path)
            for variant in _vary_extension(whole_path):
                self._files_by_whole_path[variant].append(file)
            for ending in shorter_endings:
                for variant in _vary_extension(ending):
                    self._files_by_ending[variant].append(file)

    def find_files(self, row_path: str) -> list[str]:
        """Return the files with which `row_path` ends, or else the files that end with it."""
        # The row's path may have more leading folders, if it was written on another machine.
        for ending in _list_endings(row_path):
            if ending in self._files_by_whole_path:
                return self._files_by_whole_path[ending]
        return self._files_by_ending.get(row_path, [])


def _filter_by_start_time(rows: list[LabelRow], record: RecordIdentity) -> list[LabelRow]:
    """Keep the rows that give this record's start time, or else those that give none."""
    general_rows = [row for row in rows if math.isnan(row.stretch_start)]
    if len(general_rows) == len(rows) or (start := record.start_time) is None:
        return general_rows
    exact_rows = [row for row in rows if abs(row.stretch_start - start) < _START_TIME_TOLERANCE_S]
    return exact_rows or general_rows


def _filter_by_sensor(rows: list[LabelRow], record: RecordIdentity) -> list[LabelRow]:
    """Keep the rows that name this record's sensor, or else those that do not contradict it."""
    exact_rows = [row for row in rows if row.sensor and _is_same_sensor(row.sensor, record.sensor)]
    return exact_rows or [row for row in rows if not row.sensor or not record.sensor]


def _is_same_sensor(written_name: str, sensor: str) -> bool:
    """Return whether a name is the sensor's, or whole codes of it, as "S1" is of "XX.S1..HH"."""
    return f".{written_name.casefold()}." in f".{sensor.casefold()}."


def _normalise_path(path: str) -> str:
    """Remove the differences that an operating system or storage in a table can make to a path."""
    parts = normalise_text(escape_file_name(path)).strip().replace("\\", "/").casefold().split("/")
    return "/".join([part for part in parts if part not in ("", ".")])


def _strip_leading_zeros(name: str) -> str:
    """Drop the leading zeros of a number, as a spreadsheet does. Leave other text as it is."""
    if not name.isdigit():
        return name
    return name.lstrip("0") or "0"


def _list_endings(path: str) -> list[str]:
    """For "a/b/c", return ["a/b/c", "b/c", "c"]."""
    parts = path.split("/")
    return ["/".join(parts[first:]) for first in range(len(parts))]


def _vary_extension(path: str) -> set[str]:
    """Return the ways to list a file: "a.mseed.gz" may also be written "a.mseed" or "a"."""
    stem = _EXTENSION.sub("", path)
    if path.endswith(".gz"):
        return {path, stem, _EXTENSION.sub("", stem)}
    return {path, stem}


def _generate_possible_ids(path: str) -> Iterator[str]:
    """Yield each run of whole words in a path that could be an event id.

    For "uw17_s1.sac" these are "uw17", "uw17_s1", "uw17_s1.sac", "s1" and so on. The file's name
    comes first, and then its folders from the inside out.
    """
    has_seen_digit = False
    for name in reversed(path.split("/")):
        words = list(re.finditer(r"[^\W_]+", name))[:_MAX_WORDS_PER_NAME]
        for position, first_word in enumerate(words):
            for last_word in words[position:]:
                candidate = name[first_word.start() : last_word.end()]
                # A short number after another number is no id, such as the 1 in "ev_12_ch_1".
                is_secondary_number = has_seen_digit and _SHORT_NUMBER.fullmatch(candidate)
                if candidate == name or not is_secondary_number:
                    yield _strip_leading_zeros(candidate)
            has_seen_digit |= any(character.isdigit() for character in first_word[0])
