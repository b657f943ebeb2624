"""The link between the rows of a label table and the records of a review.

`LabelTable` does two things. It finds an event's current label (`label_state`), and it works out
which rows an answer must change or add (`plan_changes`). `TableFile` does the reading and writing.

Rows are matched to records by the same code as in `fit`, so a review shows the labels that `fit`
will read. Several rows can match one record. They then fall into *layers*, and only the first
layer that has a label counts:

1. answers that were given in a review,
2. other rows that name a file,
3. rows that have only an event id or a time.
"""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.core.roles import means_no_label
from quakesift.datasets.sources.label_matching import LabelIndex, LabelRow, index_labels
from quakesift.io.decoding import normalise_text
from quakesift.io.index.siblings import mask_component
from quakesift.io.tables.answers import CHOICES, RANDOM, escape_file_name
from quakesift.io.tables.catalog import unify_spellings
from quakesift.io.tables.journal import AnswerCells, RowChange, RowKey
from quakesift.labelling.review.descriptions import RecordDescription
from quakesift.labelling.review.table_file import TableFile

_MAX_LABEL_LENGTH = 80
# When a table is read, a leading # marks a comment, and a leading apostrophe is an escape.
_RESERVED_FIRST_CHARACTERS = "#'"


class LabelState(NamedTuple):
    """An event's label, as the table has it.

    Attributes:
        label: The class, or "" if the event is unlabelled.
        labelled_at: When the answer was given, if the label comes from a review.
        chosen_by: How the event was chosen, if the label comes from a review.
        remark: A message for the user if the event's rows disagree or are incomplete, or "".
    """

    label: str = ""
    labelled_at: str = ""
    chosen_by: str = ""
    remark: str = ""


UNLABELLED = LabelState()


class LabelTable:
    """Matches the rows of a label table to records.

    Args:
        file: The table on disk.
        table_names: For each `Record.file`, the name under which a table lists it.
    """

    def __init__(self, file: TableFile, table_names: Mapping[str, str]) -> None:
        self._file = file
        self._table_names = table_names
        self._last_timestamp_ms = 0
        self._build_indexes()

    @contextmanager
    def transaction(self) -> Iterator[bool]:
        """Enter `TableFile.transaction`, and yield whether the table was edited from outside."""
        with self._file.transaction():
            was_edited = self._indexed_read_count != self._file.read_count
            if was_edited:
                self._build_indexes()
            yield was_edited

    @property
    def classes(self) -> list[str]:
        """The classes in the table when it was last read, in order of first appearance."""
        return list(dict.fromkeys(self._spellings.values()))

    def merge_classes(self, offered: Sequence[str]) -> list[str]:
        """Return the `offered` classes and then the table's, preferring the table's spellings."""
        names = [*offered, *self.classes]
        spellings = unify_spellings(names, settled=self.classes)
        return list(dict.fromkeys(spellings[name] for name in names))

    def labelled_files(self) -> set[str]:
        """Return the files that labelled rows name by path."""
        return {
            file for row, files in self._files_by_row.items() if _has_class(row) for file in files
        }

    def unmatched_rows(self, records: Iterable[RecordDescription]) -> list[LabelRow]:
        """Return the labelled rows that match none of `records`."""
        indexes = [index for index in self._indexes if index.rows[0].label]  # Not the blank rows.
        matched: set[LabelRow] = set()
        for record in records:
            for index in indexes:
                matched.update(index.find_rows(record))
        return [row for index in indexes for row in index.rows if row not in matched]

    def label_state(self, records: Sequence[RecordDescription]) -> LabelState:
        """Find the label of the event that consists of `records`.

        If the rows that count disagree, the most common label wins, and the remark points it out.
        """
        deciding_rows: list[AnswerCells] = []
        overruled_labels: set[str] = set()
        n_unlabelled = 0
        for record in records:
            layers = self._labelled_layers(record)
            if layers:
                deciding_rows += layers[0]
                overruled_labels.update(cells.label for layer in layers[1:] for cells in layer)
            elif record.is_readable:
                n_unlabelled += 1
        if not deciding_rows:
            return UNLABELLED

        counts = Counter(cells.label for cells in deciding_rows)
        label, _ = counts.most_common(1)[0]
        overruled_labels.discard(label)
        remark = ""
        if len(counts) > 1:
            remark = f"Its rows in the table differ: {', '.join(counts)}. An answer sets them all."
        elif n_unlabelled:
            remark = (
                f"{n_unlabelled} of its {len(records)} records have no label. "
                "An answer covers them all."
            )
        elif overruled_labels:
            remark = (
                f"Another row of the table says '{min(overruled_labels)}'. "
                "This label counts before it."
            )
        # These tuples have the same label, so they compare by `labelled_at`.
        latest = max(cells for cells in deciding_rows if cells.label == label)
        return LabelState(latest.label, latest.labelled_at, latest.chosen_by, remark)

    def plan_changes(
        self, start_times: Mapping[RecordDescription, float | None], new_cells: AnswerCells
    ) -> list[RowChange]:
        """List the changes of rows that label one event. Nothing is written yet.

        An existing row is changed only if it names the event's files by path, and no other event.
        A row that matches by time, id or folder may match other records too. It stays as it is,
        and a new row overrules it.

        Args:
            start_times: The event's records, each with the POSIX start time that its row must
                state, or None. See `ReviewEvents.row_start_times`.
            new_cells: The label and the related cells to put into each row.
        """
        event_files = {file for record in start_times for file in record.files}
        keys = []
        for record, start_time in start_times.items():
            keys += self._keys_to_write(record, start_time, event_files)
        return [self._make_change(key, new_cells) for key in dict.fromkeys(keys)]

    def new_timestamp(self) -> str:
        """Return the current time in ISO 8601, for the `labelled_at` cells of an answer.

        The journal identifies answers by this time, so no value is returned twice.
        """
        self._last_timestamp_ms = max(self._last_timestamp_ms + 1, round(time.time() * 1000))
        moment = datetime.fromtimestamp(self._last_timestamp_ms / 1000, UTC)
        return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")

    def _build_indexes(self) -> None:
        """Index the rows as they were last read: one index per layer, then one of blank rows."""
        rows = list(self._file.rows)
        self._indexed_read_count = self._file.read_count
        self._indexes = index_labels(rows, self._table_names)
        # An answer fills in a blank row that names its file, instead of adding a second row.
        blank_rows = [row for row in rows if row.file and not row.label]
        if blank_rows:
            self._indexes.append(LabelIndex(blank_rows, self._table_names))
        self._files_by_row = {
            row: files for index in self._indexes for row, files in index.files_by_row.items()
        }
        self._spellings = unify_spellings(row.label for row in rows if _has_class(row))

    def _labelled_layers(self, record: RecordDescription) -> list[list[AnswerCells]]:
        """Return the current cells of the record's labelled rows, as one list per layer.

        Empty layers are left out, so the first list holds the rows that count.
        """
        layers = [[self._file.cells[key] for key in self._added_keys(record)]]
        for index in self._indexes:
            layers.append([self._current_cells(row) for row in index.find_rows(record)])
        labelled_layers = []
        for layer in layers:
            if labelled := [self._respell(cells) for cells in layer if _has_class(cells)]:
                labelled_layers.append(labelled)
        # A row that was answered after the table was last read is still in its old layer's index.
        # It already counts as an answer, so a stable sort moves it to the front.
        return sorted(labelled_layers, key=lambda layer: layer[0].chosen_by not in CHOICES)

    def _added_keys(self, record: RecordDescription) -> list[RowKey]:
        """Return the keys of the record's rows that were added after the indexes were built."""
        added = self._file.added_keys
        if not added:
            return []
        # A row for this very record takes priority over a row for its whole file.
        for start_time in dict.fromkeys([record.start_time, None]):
            keys = (self._new_row_key(file, start_time) for file in record.files)
            if existing := [key for key in keys if key._replace(nth=0) in added]:
                return existing
        return []

    def _current_cells(self, row: LabelRow) -> AnswerCells:
        key = self._file.rows[row]
        if key is None:  # This row cannot be edited, so it is as it was read.
            return AnswerCells(row.label)
        return self._file.cells.get(key, AnswerCells())

    def _respell(self, cells: AnswerCells) -> AnswerCells:
        label = self._spellings.get(cells.label, cells.label)
        return AnswerCells(label, cells.labelled_at, cells.chosen_by)

    def _keys_to_write(
        self, record: RecordDescription, start_time: float | None, event_files: set[str]
    ) -> list[RowKey]:
        """Return the keys of the existing rows to change, and of the rows to add, for a record."""
        keys = []
        covered_names: set[str] = set()
        for index in self._indexes:
            for row in index.find_rows(record):
                key = self._file.rows[row]
                files = self._files_by_row.get(row)
                if key is None or key not in self._file.cells or not files:
                    continue
                is_specific_enough = start_time is None or key.stretch_start
                if event_files.issuperset(files) and is_specific_enough:
                    keys.append(key)
                    covered_names.update(map(mask_component, files))
        # `fit` finds the files of a record's other components by their similar names, such as
        # ev1_Z and ev1_N. So only a file with an unrelated name needs a row of its own.
        for file in record.files:
            if mask_component(file) not in covered_names:
                keys.append(self._new_row_key(file, start_time))
                covered_names.add(mask_component(file))
        return keys

    def _new_row_key(self, file: str, start_time: float | None) -> RowKey:
        name = normalise_text(escape_file_name(self._table_names.get(file, file))).strip()
        if name[0] in _RESERVED_FIRST_CHARACTERS:
            name = f"./{name}"
        return self._file.new_row_key(name, start_time)

    def _make_change(self, key: RowKey, new_cells: AnswerCells) -> RowChange:
        old_cells = self._file.cells.get(key)
        # A corrected label stays in the random sample. Dropping it would inflate the accuracy.
        if old_cells and old_cells.label and old_cells.chosen_by == RANDOM:
            new_cells = new_cells._replace(chosen_by=RANDOM)
        return RowChange(key, old_cells, new_cells)


def normalise_label(label: str, known: Sequence[str]) -> str:
    """Tidy a typed label. If only case or spaces differ from a `known` class, use that spelling.

    >>> normalise_label("  rock   Burst ", known=["Rock burst", "noise"])
    'Rock burst'

    Raises:
        DataError: If the label is not text, is empty or too long, or cannot be stored in a table.
    """
    if not isinstance(label, str):
        raise DataError(f"A label is text, such as 'blast', and not {label!r}.")
    cleaned = " ".join(normalise_text(label).split())
    if (
        not 0 < len(cleaned) <= _MAX_LABEL_LENGTH
        or cleaned != escape_file_name(cleaned)
        or cleaned[0] in _RESERVED_FIRST_CHARACTERS
    ):
        raise DataError(
            f"{label[:_MAX_LABEL_LENGTH]!r} cannot be a label. Give 1 to {_MAX_LABEL_LENGTH} "
            "printable characters that start with neither # nor an apostrophe."
        )
    return unify_spellings([cleaned], known)[cleaned]


def _has_class(row: LabelRow | AnswerCells) -> bool:
    """Check whether a row holds a real label.

    A placeholder such as "Unlabeled" is no label, so its event is still asked about. An answer
    that was given in a review always counts, even one such as "unsure".
    """
    return bool(row.label) and (row.chosen_by in CHOICES or not means_no_label(row.label))
