"""Changing some cells of a CSV file, and no other byte of it."""

import codecs
import re
from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate
from pathlib import Path

from quakesift.core.errors import DataError
from quakesift.core.files import escape_cell
from quakesift.io.decoding import encoding_of, tidy
from quakesift.io.options import ReadOptions
from quakesift.io.tables.answers import CHOICES, OUR_TIME
from quakesift.io.tables.bulletins import read_bulletin
from quakesift.io.tables.headings import roles_of
from quakesift.io.tables.sheets import Table, read_head
from quakesift.io.tokenizer import BLANKS

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_LINE_END = r"\r\n|\n|\r"
# Python's own choice of byte order may not be the file's. Under these the mark stays in the text.
_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


class EditableTable:
    """A text table's rows, as they were written. Columns go by role, and are added when needed."""

    def __init__(self, raw: bytes, options: ReadOptions) -> None:
        marked = (name for mark, name in _BY_MARK.items() if raw.startswith(mark))
        self._encoding = next(marked, None) or encoding_of(raw, options.encoding)[0]
        text = raw.decode(self._encoding).rstrip("\x1a\0")
        self._given_encoding, self._was_ascii = options.encoding, text.isascii()
        self.head = read_head(tidy(text))
        self._mark = "\ufeff" if text.startswith("\ufeff") else ""
        self._delimiter, self._columns = self.head.delimiter, dict(self.head.columns)
        self._newline = found[0] if (found := re.search(_LINE_END, text)) else "\n"

        mark = re.escape(self._delimiter)
        cell = rf'(?: *"[^"]*(?:""[^"]*)*")?[^{mark}\r\n]*'
        self._cell = re.compile(rf"(?:^|(?<={mark})){cell}")
        row = rf"(?!\Z){cell}(?:{mark}{cell})*(?:{_LINE_END}|\Z)"
        self._row, self._text = re.compile(row), text.removeprefix(self._mark)

    @cached_property
    def _rows_as_read(self) -> list[str]:
        return self._row.findall(self._text)

    @cached_property
    def _rows(self) -> list[str]:
        return self._rows_as_read.copy()

    @cached_property
    def row_at(self) -> dict[int, int]:
        """The row that ends on each line of the file as it was read."""
        ends = (row.rstrip("\r\n") for row in self._rows_as_read)
        lines = accumulate(
            1 + own.count("\n") + own.count("\r") - own.count("\r\n") for own in ends
        )
        return {line: at for at, line in enumerate(lines)}

    def set(self, row: int, values: Mapping[str, str]) -> None:
        """Give cells of `row` new text, by role. `check` it first."""
        cells, end = self._split(row)
        for role, text in values.items():
            if text and role not in self._columns:
                self._add_column(role)
            if (at := self._columns.get(role)) is not None and (text or at < len(cells)):
                cells += [""] * (at + 1 - len(cells))
                cells[at] = self._quoted(text)
        self._rows[row] = self._delimiter.join(cells) + end

    def append(self, values: Mapping[str, str]) -> int:
        """Add a row with these cells, and return its place."""
        last = next(at for at in reversed(range(len(self._rows))) if self._rows[at])
        cells, end = self._split(last)
        self._rows[last] = self._delimiter.join(cells) + (end or self._newline)
        self._rows.append(self._newline)
        self.set(len(self._rows) - 1, values)
        return len(self._rows) - 1

    def remove(self, row: int) -> None:
        """Take a row out. The others keep their places."""
        self._rows[row] = ""

    def check(self, text: str) -> None:
        """Raise `DataError` if `text` could not be read back from the file, for its code page."""
        if self._encoding.startswith("utf") or text.isascii():
            return
        try:
            with_it = self.content() + text.encode(self._encoding)
            if encoding_of(with_it, self._given_encoding)[0] == self._encoding:
                return
        except (UnicodeError, DataError):
            pass
        raise DataError(
            f"'{text}' does not fit its code page, {self._encoding}. Save it as UTF-8 CSV."
        )

    def content(self) -> bytes:
        """The file, with the changes."""
        text = "".join(self._rows)
        # Without the mark, Excel takes UTF-8 for its own code page, and garbles it on saving.
        needs_mark = self._was_ascii and self._encoding == "utf-8" and not text.isascii()
        return (("\ufeff" if needs_mark else self._mark) + text).encode(self._encoding)

    def _split(self, row: int) -> tuple[list[str], str]:
        rest = self._rows[row].rstrip("\r\n")
        return self._cell.findall(rest), self._rows[row][len(rest) :]

    def _add_column(self, role: str) -> None:
        row = self.row_at[self.head.heading_line]
        cells, end = self._split(row)
        self._columns[role] = len(cells)
        self._rows[row] = self._delimiter.join([*cells, role]) + end

    def _quoted(self, text: str) -> str:
        text = escape_cell(text)
        # A spreadsheet may part cells at other marks than the file does.
        is_plain = not re.search(f'[",;{re.escape(self._delimiter)}]', text)
        return text if is_plain else '"' + text.replace('"', '""') + '"'


def open_for_editing(path: Path, raw: bytes, options: ReadOptions) -> EditableTable | None:
    """Give None for a table whose reading a new row or column could change, or that is no text."""
    if path.suffix.lower() not in TEXT_SUFFIXES:
        return None
    try:
        table = EditableTable(raw, options)
    except (DataError, UnicodeError):
        return None
    head = table.head
    if not head.has_heading or head.delimiter == BLANKS or _has_our_headings_for_other_things(head):
        return None
    # A role that was told from the cells would be lost once new rows outnumber them.
    if head.columns.keys() & {"file", "label"} - roles_of(list(head.headings.values())).keys():
        return None
    is_plain = head.heading_line == 1 and head.delimiter == ","
    return table if is_plain or not read_bulletin(path) else None


def _has_our_headings_for_other_things(head: Table) -> bool:
    if any(cell in CHOICES for cell in head.cells.get("chosen_by", ())):
        return False
    times = [*head.cells.get("labelled_at", ()), *head.cells.get("stretch_start", ())]
    return any(head.cells.get("chosen_by", ())) or not all(map(OUR_TIME.match, filter(None, times)))
