"""A label table on disk, which a spreadsheet or another review may be editing at the same time.

`TableFile` makes sure that neither the answers nor the outside edits are lost:

- Every change is first appended to the *journal*, a hidden write-ahead log beside the table.
  Only then is the table itself replaced, atomically.
- A lock file keeps two reviews apart. A spreadsheet ignores that lock, so its edits are detected
  by the file's inode, size and modification time.
- The table may turn out to lack the latest changes: after a crash, while it was locked, or when
  an older copy was saved over it. Those changes are then replayed from the journal.

A table that cannot be edited in place, such as a workbook, is only read. The answers then go to a
*sidecar*, a CSV file beside it.

A row is identified by its `RowKey`: the file that it names, the start time if it states one, and
`nth`, which numbers rows that agree in both. The key with `nth` 0 is called the *base key*.
"""

import logging
import shutil
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from quakesift.core.errors import DataError
from quakesift.core.files import atomic_path, write_text
from quakesift.core.records import iso_time
from quakesift.datasets.sources.label_matching import LabelRow, read_label_rows
from quakesift.io import ReadOptions
from quakesift.io.tables.answers import get_answers_path
from quakesift.io.tables.editing import TEXT_SUFFIXES, EditableTable, open_for_editing
from quakesift.io.tables.journal import AnswerCells, Journal, RowChange, RowKey
from quakesift.io.waveforms.seisbench import find_waveforms_file

log = logging.getLogger(__name__)

# A spreadsheet saves in several steps. A file that stays unchanged for this long is complete.
_SETTLE_S = 0.25
_WRITE_PERMISSIONS = 0o222
_MAX_CONFLICTS_LISTED = 5

# A file's inode, size and modification time in nanoseconds, or None if it does not exist.
_FileSignature = tuple[int, int, int] | None


class _DiskSignatures(NamedTuple):
    """The signatures of the files of a table. `read_only_table` is None without a sidecar."""

    read_only_table: _FileSignature
    table: _FileSignature
    journal: _FileSignature


class TableFile:
    """Holds the rows of a label table in memory, and keeps them in step with the file.

    Args:
        user_path: The table that the user named. It is created if it does not exist.
        options: How to read it, such as its encoding.

    Attributes:
        path: The file that is written: the user's table, or its sidecar.
        is_sidecar: Whether `path` is a sidecar.
        rows: Every row as it was last read, with its key. The key is None if the row cannot be
            edited, because it is in the read-only table or names no file.
        cells: The current cells of every editable row, including rows added since the last read.
        added_keys: The keys of the rows added since the last read, by their base keys.
        settings: The values that `save_settings` has stored, in this review or an earlier one.
        read_count: How many times the table has been read.
        problem: Why the table on disk lacks changes that the journal has, or "".
        notices: Messages that the user should see once.

    Raises:
        DataError: If `user_path` cannot be used as a label table.
    """

    def __init__(self, user_path: Path, options: ReadOptions) -> None:
        self._user_path = user_path
        self._options = options
        self.path = _choose_file_to_write(user_path, options)
        self.is_sidecar = self.path != user_path.resolve()
        self.rows: dict[LabelRow, RowKey | None] = {}
        self.cells: dict[RowKey, AnswerCells] = {}
        self.added_keys: dict[RowKey, RowKey] = {}
        self.settings: dict[str, Any] = {}
        self.read_count = 0
        self.problem = ""
        self.notices: list[str] = []
        self._journal = Journal(self.path)
        self._row_counts: Counter[RowKey] = Counter()  # Of the rows that were read, by base key.
        self._row_indices: dict[RowKey, int] = {}  # Where each row is in `_editable`.
        self._needs_write = False
        self._known_signatures = self._read_signatures()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = FileLock(self.path.with_name(f".{self.path.name}.lock"))
            with self._lock:
                if not self.path.exists():
                    self._create_empty_table()
                self._reload()
                self._write_if_needed()
        except OSError as error:
            raise DataError(
                f"{self.path} cannot be used ({error}). Give another --labels."
            ) from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Take the lock and load any outside edits. When the block ends, write the changes."""
        with self._lock:
            try:
                if self._read_signatures() != self._known_signatures:
                    self._reload()
                is_readable = True
            except (DataError, OSError) as error:
                # The user may be repairing the file, so our older version must not replace it.
                self.problem = f"{error} Answers are kept meanwhile."
                is_readable = False
            yield
            if is_readable:
                self._write_if_needed()

    def apply_changes(self, changes: Sequence[RowChange], timestamp: str) -> None:
        """Log changes in the journal, and apply them in memory. Call this within `transaction`.

        Args:
            changes: The rows to add, change or remove.
            timestamp: The time of the answer, which is also in the rows' `labelled_at` cells.

        Raises:
            DataError: If the table's encoding cannot hold the new text, or if the journal cannot
                be written. Nothing is changed in that case.
        """
        labels = {after.label for _, _, after in changes if after}
        new_files = [key.file for key, before, _ in changes if not before]
        try:
            self._editable.check_encodable(" ".join([*labels, *new_files]))
        except DataError as error:
            raise DataError(f"{self.path}: {error}") from None
        self._append_to_journal(at=timestamp, changes=changes)
        for change in changes:
            self._apply_in_memory(change)

    def new_row_key(self, file: str, start_time: float | None) -> RowKey:
        """Return the key for an added row, which may have been added already.

        The row is for the record of `file` that starts at `start_time` (POSIX seconds). With None
        it is for the whole file.
        """
        base_key = RowKey(file, iso_time(start_time))
        return self.added_keys.get(base_key) or base_key._replace(nth=self._row_counts[base_key])

    def save_settings(self, **settings: Any) -> None:
        """Store settings in the journal for later reviews. Call this within `transaction`."""
        if any(self.settings.get(name) != value for name, value in settings.items()):
            self._append_to_journal(**settings)
            self.settings |= settings

    def _create_empty_table(self) -> None:
        if self._journal.path.exists():
            old_journal = self._journal.set_aside()
            log.warning(
                f"{self.path} is gone, so labelling starts anew. "
                f"The log of its answers is now {old_journal}."
            )
        write_text(self.path, self._heading_line())

    def _heading_line(self) -> str:
        delimiter = "\t" if self.path.suffix.lower() == ".tsv" else ","
        return delimiter.join(["file", *AnswerCells._fields]) + "\n"

    def _read_signatures(self) -> _DiskSignatures:
        return _DiskSignatures(
            read_only_table=_file_signature(self._user_path) if self.is_sidecar else None,
            table=_file_signature(self.path),
            journal=_file_signature(self._journal.path),
        )

    def _reload(self) -> None:
        """Read the table, again and again until no other program changes it meanwhile."""
        while True:
            signatures = self._read_signatures()
            if self.read_count:  # Only a change makes us read again, so a save may be under way.
                time.sleep(_SETTLE_S)
            if self._read_signatures() == signatures:
                self._load_rows()
            if self._read_signatures() == signatures:
                break
        self._known_signatures = signatures
        self.read_count += 1
        self._replay_lost_changes()

    def _load_rows(self) -> None:
        if self.read_count and not self.path.exists():
            self._needs_write = True  # It was deleted during the review. Write it from memory.
            return
        content = self.path.read_bytes()
        is_empty = not content.strip()
        if is_empty:
            rows = []
            content = self._heading_line().encode()
        else:
            rows = read_label_rows(self.path, self._options, unfinished=True)
        editable = open_for_editing(self.path, content, self._options)
        if editable is None:
            raise DataError(f"{self.path} is no longer a CSV file with a heading. Save it as one.")
        read_only_rows = []
        if self.is_sidecar:
            read_only_rows = read_label_rows(self._user_path, self._options, unfinished=True)

        self._editable: EditableTable = editable
        self._row_counts = Counter()
        self.added_keys = {}
        keys: dict[LabelRow, RowKey] = {}
        for row in rows:
            if row.file:
                keys[row] = self.new_row_key(row.file, row.stretch_start)
                self._row_counts[keys[row]._replace(nth=0)] += 1
        self.rows = {row: keys.get(row) for row in (*rows, *read_only_rows)}
        self.cells = {
            key: AnswerCells(row.label, row.labelled_at, row.chosen_by) for row, key in keys.items()
        }
        self._row_indices = {key: editable.row_index_by_line[row.line] for row, key in keys.items()}
        self._needs_write = is_empty

    def _replay_lost_changes(self) -> None:
        """Redo the journal's changes that are newer than the latest answer found in the table.

        Where a row has also been given another label from outside, that edit wins.
        """
        timestamps = (cells.labelled_at for cells in self.cells.values())
        histories, self.settings = self._journal.read(timestamps)
        n_restored = 0
        for key, history in histories.items():
            current = self.cells.get(key)
            if history.is_ahead_of(current):
                self._apply_in_memory(RowChange(key, current, history[-1]))
                n_restored += 1
        if n_restored:
            self.notices.append(
                f"{self.path.name} lacked the latest answers, so {n_restored} of its rows were put "
                "right. To take an answer back in a spreadsheet, empty its label and keep its row."
            )
        conflicting_files = [
            key.file
            for key, history in histories.items()
            if history.is_overruled_by(self.cells.get(key))
        ]
        if conflicting_files:
            self.notices.append(
                f"{self.path.name} was edited where you had also answered, and the edit stands: "
                f"{', '.join(conflicting_files[:_MAX_CONFLICTS_LISTED])}."
            )

    def _append_to_journal(self, **entry: object) -> None:
        try:
            self._journal.add(**entry)
        except OSError as error:
            raise DataError(
                f"Nothing was saved: {self._journal.path} cannot be written ({error.strerror})."
            ) from None
        # Our own write must not be mistaken for an outside edit.
        signature = _file_signature(self._journal.path)
        self._known_signatures = self._known_signatures._replace(journal=signature)

    def _apply_in_memory(self, change: RowChange) -> None:
        """Remove, update or append one row."""
        key, _, new_cells = change
        base_key = key._replace(nth=0)
        if new_cells is None:
            self._editable.remove(self._row_indices.pop(key))
            del self.cells[key]
            self.added_keys.pop(base_key, None)
            if key.nth == self._row_counts[base_key] - 1:  # The next added row reuses this key.
                self._row_counts[base_key] -= 1
        elif key in self._row_indices:
            self._editable.set(self._row_indices[key], new_cells._asdict())
            self.cells[key] = new_cells
        else:
            row = {"file": key.file, **new_cells._asdict(), "stretch_start": key.stretch_start}
            self._row_indices[key] = self._editable.append(row)
            self.added_keys[base_key] = key
            self.cells[key] = new_cells
        self._needs_write = True

    def _write_if_needed(self) -> None:
        """Replace the table atomically. If that fails, set `problem`; the next call tries again."""
        self.problem = ""
        if not self._needs_write:
            return
        try:
            with atomic_path(self.path) as draft:
                draft.write_bytes(self._editable.content())
                if self.path.exists():
                    # A rename would replace even a read-only file, so check for that here.
                    if not self.path.stat().st_mode & _WRITE_PERMISSIONS:
                        raise PermissionError(0, "it is read-only")
                    shutil.copymode(self.path, draft)
                if self._read_signatures() != self._known_signatures:
                    raise BlockingIOError(0, "another program is saving it")
                signature = _file_signature(draft)
        except OSError as error:
            self.problem = (
                f"{self.path} cannot be written ({error.strerror}). Is it open in a spreadsheet? "
                "Your answers are kept, and go into it once it is free, now or at the next review."
            )
            return
        self._known_signatures = self._known_signatures._replace(table=signature)
        self._needs_write = False


def _choose_file_to_write(user_path: Path, options: ReadOptions) -> Path:
    """Return the user's table if it can be edited and has no sidecar yet, or else the sidecar."""
    if user_path.is_dir():
        raise DataError(
            f"{user_path} is a folder. Name a table, such as {user_path / 'labels.csv'}."
        )
    if find_waveforms_file(user_path):
        raise DataError(
            f"{user_path} belongs to a data set. Name a new table, and fill it with --copy-labels."
        )
    if not user_path.exists() and user_path.suffix.lower() not in TEXT_SUFFIXES:
        raise DataError(f"{user_path} does not exist. A new table must be a .csv or .tsv file.")
    content = user_path.read_bytes() if user_path.exists() else b""
    is_empty = not content.strip()
    sidecar = get_answers_path(user_path)
    if not sidecar.exists() and (is_empty or open_for_editing(user_path, content, options)):
        return user_path.resolve()
    # This raises an error for a file that is no label table, before it would get a sidecar.
    read_label_rows(user_path, options, unfinished=True)
    return sidecar.resolve()


def _file_signature(path: Path) -> _FileSignature:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
