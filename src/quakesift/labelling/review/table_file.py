"""A label table on disk, shared with a spreadsheet, and with other runs of `review`."""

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
from quakesift.io.tables.answers import answers_beside
from quakesift.io.tables.editing import TEXT_SUFFIXES, EditableTable, open_for_editing
from quakesift.io.tables.journal import AnswerCells, Journal, RowChange, RowKey
from quakesift.io.waveforms.seisbench import waveforms_of

log = logging.getLogger(__name__)

# A spreadsheet saves in several steps. A file that has been still for so long is whole.
_SETTLED_S = 0.25


_FileState = tuple[int, int, int] | None


class _State(NamedTuple):
    given: _FileState
    table: _FileState
    journal: _FileState


class TableFile:
    """Keeps the rows of a table, and changes them so that neither side's edits are lost.

    A change goes into the journal, and then into the table. Whenever the table turns out to lack
    the latest changes, as after a crash, a lock, or a save of an older copy, they are made again.

    Attributes:
        path: The file that is written: the user's own, or one that `is_beside` a workbook.
        rows: Every row as it was last read. Those of a workbook, or without a file, have no key.
        cells: The present cells of each row that can be changed.
        added: Those of its keys that `rows` lacks, each under the key of its first twin.
        settings: What `remember` was last given.
        readings: How often the files have been read.
        trouble: Why the table on disk is behind the journal, or "".
        notices: What the user should hear about, once.
    """

    def __init__(self, given: Path, options: ReadOptions) -> None:
        self.given, self._options = given, options
        self.path = _writable_table(given, options)
        self.is_beside = self.path != given.resolve()
        self._journal = Journal(self.path)
        self.rows: dict[LabelRow, RowKey | None] = {}
        self.cells: dict[RowKey, AnswerCells] = {}
        self.added: dict[RowKey, RowKey] = {}
        self.settings: dict[str, Any] = {}
        self._twins: Counter[RowKey] = Counter()
        self.readings, self.trouble, self.notices = 0, "", list[str]()
        self._places: dict[RowKey, int] = {}
        self._is_behind, self._seen = False, self._state()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = FileLock(self.path.with_name(f".{self.path.name}.lock"))
            with self._lock:
                if not self.path.exists():
                    self._start_anew()
                self._read()
                self._write()
        except OSError as error:
            raise DataError(
                f"{self.path} cannot be used ({error}). Give another --labels."
            ) from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Take in what others have saved, hold them off, and then write what has changed."""
        with self._lock:
            try:
                if self._state() != self._seen:
                    self._read()
                is_readable = True
            except (DataError, OSError) as error:
                # The user is mending it, so it must not be replaced with what it held before.
                self.trouble, is_readable = f"{error} Answers are kept meanwhile.", False
            yield
            if is_readable:
                self._write()

    def change(self, changes: Sequence[RowChange], at: str) -> None:
        """Make `changes`, within `transaction`. `at` is the time that they put into their rows."""
        try:
            labels = {after.label for _, _, after in changes if after}
            self._sheet.check(
                " ".join([*labels, *(key.file for key, before, _ in changes if not before)])
            )
        except DataError as error:
            raise DataError(f"{self.path}: {error}") from None
        self._note(at=at, changes=changes)
        for change in changes:
            self._apply(change)

    def new_key(self, file: str, start: float | None) -> RowKey:
        """The key of a row that is added for `file`, or for its stretch from `start` (POSIX s)."""
        key = RowKey(file, iso_time(start))
        return self.added.get(key) or key._replace(nth=self._twins[key])

    def remember(self, **settings: Any) -> None:
        """Keep settings for later reviews, within `transaction`."""
        if any(self.settings.get(name) != value for name, value in settings.items()):
            self._note(**settings)
            self.settings |= settings

    def _note(self, **entry: object) -> None:
        try:
            self._journal.add(**entry)
        except OSError as error:
            raise DataError(
                f"Nothing was saved: {self._journal.path} cannot be written ({error.strerror})."
            ) from None
        self._seen = self._seen._replace(journal=_state_of(self._journal.path))

    def _start_anew(self) -> None:
        if self._journal.path.exists():
            log.warning(
                f"{self.path} is gone, so labelling starts anew. "
                f"The log of its answers is now {self._journal.set_aside()}."
            )
        write_text(self.path, self._heading())

    def _heading(self) -> str:
        delimiter = "\t" if self.path.suffix.lower() == ".tsv" else ","
        return delimiter.join(["file", *AnswerCells._fields]) + "\n"

    def _state(self) -> _State:
        given = _state_of(self.given) if self.is_beside else None
        return _State(given, _state_of(self.path), _state_of(self._journal.path))

    def _read(self) -> None:
        while True:
            state = self._state()
            if self.readings:
                time.sleep(_SETTLED_S)
            if self._state() == state:
                self._load()
            if self._state() == state:
                break
        self._seen = state
        self.readings += 1
        self._put_back_lost_changes()

    def _load(self) -> None:
        if self.readings and not self.path.exists():
            self._is_behind = True
            return
        raw = self.path.read_bytes()
        rows = read_label_rows(self.path, self._options, unfinished=True) if raw.strip() else []
        sheet = open_for_editing(
            self.path, raw if raw.strip() else self._heading().encode(), self._options
        )
        if sheet is None:
            raise DataError(f"{self.path} is no longer a CSV file with a heading. Save it as one.")
        fixed = (
            read_label_rows(self.given, self._options, unfinished=True) if self.is_beside else []
        )
        self._sheet: EditableTable = sheet
        self._twins, self.added, keys = Counter(), {}, {}
        for row in (row for row in rows if row.file):
            keys[row] = self.new_key(row.file, row.stretch_start)
            self._twins[keys[row]._replace(nth=0)] += 1
        self.rows = {row: keys.get(row) for row in (*rows, *fixed)}
        self.cells = {
            key: AnswerCells(r.label, r.labelled_at, r.chosen_by) for r, key in keys.items()
        }
        self._places = {key: sheet.row_at[row.line] for row, key in keys.items()}
        self._is_behind = not raw.strip()

    def _put_back_lost_changes(self) -> None:
        """Make again what came after the last answer that the table shows a trace of."""
        unseen, self.settings = self._journal.read(own.labelled_at for own in self.cells.values())
        restored = 0
        for key, history in unseen.items():
            if history.leads_on_from(now := self.cells.get(key)):
                self._apply(RowChange(key, now, history[-1]))
                restored += 1
        if restored:
            self.notices.append(
                f"{self.path.name} lacked the latest answers, so {restored} of its rows were put "
                "right. To take an answer back in a spreadsheet, empty its label and keep its row."
            )
        overruled = [
            key.file for key, own in unseen.items() if own.is_overruled_by(self.cells.get(key))
        ]
        if overruled:
            self.notices.append(
                f"{self.path.name} was edited where you had also answered, and the edit stands: "
                f"{', '.join(overruled[:5])}."
            )

    def _apply(self, change: RowChange) -> None:
        key, _, after = change
        first = key._replace(nth=0)
        if after is None:
            self._sheet.remove(self._places.pop(key))
            del self.cells[key]
            self.added.pop(first, None)
            if key.nth == self._twins[first] - 1:
                self._twins[first] -= 1
        elif key in self._places:
            self._sheet.set(self._places[key], after._asdict())
        else:
            row = {"file": key.file, **after._asdict(), "stretch_start": key.stretch_start}
            self._places[key] = self._sheet.append(row)
            self.added[first] = key
        if after is not None:
            self.cells[key] = after
        self._is_behind = True

    def _write(self) -> None:
        self.trouble = ""
        if not self._is_behind:
            return
        try:
            with atomic_path(self.path) as draft:
                draft.write_bytes(self._sheet.content())
                if self.path.exists():
                    if not self.path.stat().st_mode & 0o222:
                        raise PermissionError(0, "it is read-only")
                    shutil.copymode(self.path, draft)
                if self._state() != self._seen:
                    raise BlockingIOError(0, "another program is saving it")
                written = _state_of(draft)
        except OSError as error:
            self.trouble = (
                f"{self.path} cannot be written ({error.strerror}). Is it open in a spreadsheet? "
                "Your answers are kept, and go into it once it is free, now or at the next review."
            )
            return
        self._seen, self._is_behind = self._seen._replace(table=written), False


def _writable_table(given: Path, options: ReadOptions) -> Path:
    if given.is_dir():
        raise DataError(f"{given} is a folder. Name a table, such as {given / 'labels.csv'}.")
    if waveforms_of(given):
        raise DataError(
            f"{given} belongs to a data set. Name a new table, and fill it with --copy-labels."
        )
    if not given.exists() and given.suffix.lower() not in TEXT_SUFFIXES:
        raise DataError(f"{given} does not exist. A new table must be a .csv or .tsv file.")
    raw = given.read_bytes() if given.exists() else b""
    beside = answers_beside(given)
    if not beside.exists() and (not raw.strip() or open_for_editing(given, raw, options)):
        return given.resolve()
    read_label_rows(
        given, options, unfinished=True
    )  # Nothing is put beside what is no label table.
    return beside.resolve()


def _state_of(path: Path) -> _FileState:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
