"""What a label table says of an event's records, and which rows an answer about them changes."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.core.roles import means_no_label
from quakesift.datasets.sources.label_matching import LabelIndex, LabelRow, index_labels
from quakesift.io.decoding import tidy
from quakesift.io.index.siblings import shared_name
from quakesift.io.tables.answers import CHOICES, RANDOM, writable_name
from quakesift.io.tables.catalog import unify_spellings
from quakesift.io.tables.journal import AnswerCells, RowChange, RowKey
from quakesift.labelling.review.descriptions import RecordDescription
from quakesift.labelling.review.table_file import TableFile

_LONGEST_LABEL = 80


class LabelState(NamedTuple):
    """An event's label, the cells that go with it, and a remark if its sensors' rows differ."""

    label: str = ""
    labelled_at: str = ""
    chosen_by: str = ""
    remark: str = ""


UNLABELLED = LabelState()


def _has_class(row: LabelRow | AnswerCells) -> bool:
    """A row marked "Unlabeled" is still to be asked. A reviewer's own "unsure" is an answer."""
    return bool(row.label) and (row.chosen_by in CHOICES or not means_no_label(row.label))


class LabelTable:
    """Matches rows to records as `fit` does. `names` says what a table calls each file."""

    def __init__(self, file: TableFile, names: Mapping[str, str]) -> None:
        self.file, self._names = file, names
        self._last_ms = 0
        self._index()

    @contextmanager
    def transaction(self) -> Iterator[bool]:
        """As `TableFile.transaction`. Yields whether someone else has changed the table."""
        with self.file.transaction():
            if is_new := self._reading != self.file.readings:
                self._index()
            yield is_new

    @property
    def labels(self) -> list[str]:
        """The table's classes as it was last read, in order of first appearance."""
        return list(dict.fromkeys(self._spelling.values()))

    def with_own_classes(self, offered: Sequence[str]) -> list[str]:
        """Add the table's classes to those `offered`, with one spelling for each."""
        names = [*offered, *self.labels]
        spelling = unify_spellings(names, settled=self.labels)
        return list(dict.fromkeys(spelling[name] for name in names))

    def named_files(self) -> set[str]:
        """The files that labelled rows name by their paths."""
        return {file for row, own in self._paths.items() if _has_class(row) for file in own}

    def rows_without_record(self, entries: Iterable[RecordDescription]) -> list[LabelRow]:
        """The labelled rows that speak of none of `entries`."""
        indexes = [own for own in self._indexes if own.rows[0].label]
        used = {row for entry in entries for own in indexes for row in own.rows_for(entry)}
        return [row for own in indexes for row in own.rows if row not in used]

    def spelled(self, label: str, known: Sequence[str]) -> str:
        """Tidy a label, and spell it as one of `known` if only case or spaces differ."""
        if not isinstance(label, str):
            raise DataError(f"A label is text, such as 'blast', and not {label!r}.")
        plain = " ".join(tidy(label).split())
        if (
            not 0 < len(plain) <= _LONGEST_LABEL
            or plain != writable_name(plain)
            or plain[0] in "#'"
        ):
            raise DataError(
                f"{label[:_LONGEST_LABEL]!r} cannot be a label. Give 1 to {_LONGEST_LABEL} "
                "printable characters that start with neither # nor an apostrophe."
            )
        return unify_spellings([plain], known)[plain]

    def standing_of(self, entries: Sequence[RecordDescription]) -> LabelState:
        """What the table says of one event."""
        layers = [self._layers_of(entry) for entry in entries]
        counting = [cells for own in layers if own for cells in own[0]]
        if not counting:
            return UNLABELLED
        counts = Counter(cells.label for cells in counting)
        label, remark = counts.most_common(1)[0][0], ""
        overruled = {cells.label for own in layers for lower in own[1:] for cells in lower} - {
            label
        }
        bare = sum(not own for own, entry in zip(layers, entries, strict=True) if entry.duration)
        if len(counts) > 1:
            remark = f"Its rows in the table differ: {', '.join(counts)}. An answer sets them all."
        elif bare:
            remark = (
                f"{bare} of its {len(entries)} records have no label. An answer covers them all."
            )
        elif overruled:
            remark = (
                f"Another row of the table says '{min(overruled)}'. This label counts before it."
            )
        return LabelState(*max(cells for cells in counting if cells.label == label), remark)

    def changes_for(
        self, starts: Mapping[RecordDescription, float | None], after: AnswerCells
    ) -> list[RowChange]:
        """Label one event. `starts` gives each record's start, where its rows must state that.

        A row is changed only if it names the event's files by path, and no other event. Rows that
        go by a time, an id or a folder may fit other records too, so new rows overrule them.
        """
        files = {file for entry in starts for file in entry.files}
        keys = [
            key for entry, start in starts.items() for key in self._keys_for(entry, start, files)
        ]
        return [self._change(key, after) for key in dict.fromkeys(keys)]

    def now(self) -> str:
        """The time for an answer's rows. The journal knows answers by it, so none comes twice."""
        self._last_ms = max(self._last_ms + 1, round(time.time() * 1000))
        moment = datetime.fromtimestamp(self._last_ms / 1000, UTC)
        return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")

    def _keys_for(
        self, entry: RecordDescription, start: float | None, event_files: set[str]
    ) -> list[RowKey]:
        keys, named = [], set[str]()
        for row in (row for index in self._indexes for row in index.rows_for(entry)):
            key, paths = self.file.rows[row], self._paths.get(row)
            if key is None or key not in self.file.cells or not paths:
                continue
            if event_files.issuperset(paths) and (start is None or key.stretch_start):
                keys.append(key)
                named.update(map(shared_name, paths))
        # `fit` finds a record's other files by their names, and needs a row for any unlike them.
        for file in entry.files:
            if shared_name(file) not in named:
                keys.append(self._new_key(file, start))
                named.add(shared_name(file))
        return keys

    def _change(self, key: RowKey, after: AnswerCells) -> RowChange:
        before = self.file.cells.get(key)
        # To drop a corrected label from the random ones would flatter the model.
        if before and before.label and before.chosen_by == RANDOM:
            after = after._replace(chosen_by=RANDOM)
        return RowChange(key, before, after)

    def _index(self) -> None:
        rows, self._reading = list(self.file.rows), self.file.readings
        blank = [row for row in rows if row.file and not row.label]
        self._indexes = index_labels(rows, self._names)
        if blank:
            self._indexes.append(LabelIndex(blank, self._names))
        self._paths = {row: own for index in self._indexes for row, own in index.paths_of.items()}
        self._spelling = unify_spellings(row.label for row in rows if _has_class(row))

    def _layers_of(self, entry: RecordDescription) -> list[list[AnswerCells]]:
        """The present cells of the entry's labelled rows. Those of the first list count."""
        found = [self.file.cells[key] for key in self._added_keys(entry)]
        layers = [
            found,
            *([self._now_in(row) for row in own.rows_for(entry)] for own in self._indexes),
        ]
        labelled = ([self._spelled(cells) for cells in own if _has_class(cells)] for own in layers)
        # A row that has been answered since the last reading counts as an answer already.
        return sorted(filter(None, labelled), key=lambda own: own[0].chosen_by not in CHOICES)

    def _spelled(self, cells: AnswerCells) -> AnswerCells:
        return AnswerCells(self._spelling.get(cells.label, cells.label), *cells[1:])

    def _now_in(self, row: LabelRow) -> AnswerCells:
        key = self.file.rows[row]
        return AnswerCells(row.label) if key is None else self.file.cells.get(key, AnswerCells())

    def _added_keys(self, entry: RecordDescription) -> list[RowKey]:
        """The entry's rows that are newer than the indexes."""
        for start in dict.fromkeys([entry.start_time, None]) if self.file.added else ():
            keys = (self._new_key(file, start) for file in entry.files)
            if present := [key for key in keys if key._replace(nth=0) in self.file.added]:
                return present
        return []

    def _new_key(self, file: str, start: float | None) -> RowKey:
        name = tidy(writable_name(self._names.get(file, file))).strip()
        # A row that starts so would be read as a comment.
        return self.file.new_key(f"./{name}" if name[0] in "#'" else name, start)
