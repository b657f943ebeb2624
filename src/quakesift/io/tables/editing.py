"""Change some cells of a delimited text table, and keep every other byte of the file.

`quakesift review` writes labels into a table that the user may also edit. Parsing the table and
writing it anew would change its quoting, line ends or encoding. `EditableTable` therefore keeps
each row as raw text, and rewrites only the cells that change. `open_for_editing` decides whether a
file can be edited safely in this way.

Columns are addressed by their *role*, which is what they hold, such as "file" or "label".
"""

import codecs
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from quakesift.core.errors import DataError
from quakesift.core.files import escape_cell
from quakesift.io.decoding import detect_encoding, normalise_text
from quakesift.io.options import ReadOptions
from quakesift.io.tables.answers import CHOICES, REVIEW_TIME_PATTERN
from quakesift.io.tables.bulletins import read_bulletin
from quakesift.io.tables.headings import find_column_roles
from quakesift.io.tables.sheets import Table, parse_table_start
from quakesift.io.tokenizer import BLANKS

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")

_LINE_END = r"\r\n|\n|\r"
_BOM = "\ufeff"  # The byte-order mark.
_END_OF_FILE_PADDING = "\x1a\0"
# Plain "utf-16" would write in Python's byte order, which may not be the file's. These codecs fix
# the order, and keep the byte-order mark as the first character of the text.
_ENCODING_BY_BOM = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


class EditableTable:
    """The rows of a text table as they were written, with methods to change them in memory.

    A row is addressed by its index among all rows of the file, including title and heading rows.
    Indices stay valid when rows are added or removed. A column is added when it is first needed.

    Args:
        raw: The content of the file.
        options: Only `encoding` is used, for text that is neither UTF-8 nor UTF-16.

    Attributes:
        preview: The start of the table, parsed to find its delimiter and the roles of its columns.
    """

    def __init__(self, raw: bytes, options: ReadOptions) -> None:
        self._user_encoding = options.encoding
        self._encoding = _detect_encoding(raw, options.encoding)
        text = raw.decode(self._encoding).rstrip(_END_OF_FILE_PADDING)
        self._was_ascii = text.isascii()
        self._bom = _BOM if text.startswith(_BOM) else ""
        self._original_text = text.removeprefix(self._bom)
        first_line_end = re.search(_LINE_END, text)
        self._newline = first_line_end[0] if first_line_end else "\n"

        self.preview = parse_table_start(normalise_text(text))
        self._delimiter = self.preview.delimiter
        self._column_indices = dict(self.preview.column_indices)

        delimiter = re.escape(self._delimiter)
        # A cell may start with a quoted part, which can hold delimiters, line ends and doubled
        # quotes, as "a,""b""" does. It then runs up to the next delimiter or line end.
        cell = rf'(?: *"[^"]*(?:""[^"]*)*")?[^{delimiter}\r\n]*'
        self._cell_pattern = re.compile(rf"(?:^|(?<={delimiter})){cell}")
        self._row_pattern = re.compile(rf"(?!\Z){cell}(?:{delimiter}{cell})*(?:{_LINE_END}|\Z)")

    @cached_property
    def _original_rows(self) -> list[str]:
        return self._row_pattern.findall(self._original_text)

    @cached_property
    def _rows(self) -> list[str]:
        """The current text of each row, with its line end. A removed row is ""."""
        return self._original_rows.copy()

    @cached_property
    def row_index_by_line(self) -> dict[int, int]:
        """The index of each original row, by the number of the line on which it ends."""
        row_by_line = {}
        line = 0
        for row, row_text in enumerate(self._original_rows):
            text = row_text.rstrip("\r\n")
            n_inner_line_ends = text.count("\n") + text.count("\r") - text.count("\r\n")
            line += 1 + n_inner_line_ends
            row_by_line[line] = row
        return row_by_line

    def set(self, row: int, values: Mapping[str, str]) -> None:
        """Change cells of a row. Call `check_encodable` on the new text first.

        Args:
            row: The index of the row.
            values: The new text of each cell, by role. Empty text never adds a column or a cell.
        """
        cells, line_end = self._split_row(row)
        for role, text in values.items():
            if text and role not in self._column_indices:
                self._add_column(role)
            column = self._column_indices.get(role)
            if column is not None and (text or column < len(cells)):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = self._quote(text)
        self._rows[row] = self._delimiter.join(cells) + line_end

    def append(self, values: Mapping[str, str]) -> int:
        """Add a row with the cells `values`, by role, and return its index."""
        last_row = next(row for row in reversed(range(len(self._rows))) if self._rows[row])
        cells, line_end = self._split_row(last_row)
        # The file may have ended without a line end.
        self._rows[last_row] = self._delimiter.join(cells) + (line_end or self._newline)
        new_row = len(self._rows)
        self._rows.append(self._newline)
        self.set(new_row, values)
        return new_row

    def remove(self, row: int) -> None:
        """Remove a row. The other rows keep their indices."""
        self._rows[row] = ""

    def check_encodable(self, text: str) -> None:
        """Check that `text` can be written in the file's encoding, and be read back.

        Raises:
            DataError: The file's code page cannot encode `text`, or would no longer be detected
                once `text` is in the file.
        """
        if self._encoding.startswith("utf") or text.isascii():
            return
        try:
            extended_content = self.content() + text.encode(self._encoding)
            detected_encoding, _ = detect_encoding(extended_content, self._user_encoding)
        except (UnicodeError, DataError):
            detected_encoding = None
        if detected_encoding != self._encoding:
            raise DataError(
                f"'{text}' does not fit its code page, {self._encoding}. Save it as UTF-8 CSV."
            )

    def content(self) -> bytes:
        """Return the content of the file with all changes applied."""
        text = "".join(self._rows)
        # Without a byte-order mark, Excel reads UTF-8 in its own code page, and garbles it on
        # saving. So a mark is added along with the first character outside ASCII.
        needs_bom = self._was_ascii and self._encoding == "utf-8" and not text.isascii()
        bom = _BOM if needs_bom else self._bom
        return (bom + text).encode(self._encoding)

    def _split_row(self, row: int) -> tuple[list[str], str]:
        """Return a row's cells, with their quotes and blanks, and its line end."""
        text = self._rows[row].rstrip("\r\n")
        return self._cell_pattern.findall(text), self._rows[row][len(text) :]

    def _add_column(self, role: str) -> None:
        heading_row = self.row_index_by_line[self.preview.heading_line]
        headings, line_end = self._split_row(heading_row)
        self._column_indices[role] = len(headings)
        self._rows[heading_row] = self._delimiter.join([*headings, role]) + line_end

    def _quote(self, text: str) -> str:
        text = escape_cell(text)
        # A spreadsheet may split at commas or semicolons even if the file uses neither.
        if re.search(f'[",;{re.escape(self._delimiter)}]', text):
            return '"' + text.replace('"', '""') + '"'
        return text


def open_for_editing(path: Path, raw: bytes, options: ReadOptions) -> EditableTable | None:
    """Open a label table for editing, if that is safe.

    Args:
        path: The file.
        raw: Its content.
        options: Only `encoding` is used, for text that is neither UTF-8 nor UTF-16.

    Returns:
        The table. None if the file is no delimited text with a heading row, or if a new row or
        column could change how the existing rows are read.
    """
    if path.suffix.lower() not in TEXT_SUFFIXES:
        return None
    try:
        table = EditableTable(raw, options)
    except (DataError, UnicodeError):
        return None
    preview = table.preview
    if not preview.has_heading_row or preview.delimiter == BLANKS:
        return None
    if _has_conflicting_review_columns(preview) or _has_inferred_file_or_label_column(preview):
        return None
    # An event format such as QuakeML can be mistaken for a table, but not for a plain CSV file.
    is_plain_csv = preview.heading_line == 1 and preview.delimiter == ","
    if not is_plain_csv and read_bulletin(path):
        return None
    return table


def _detect_encoding(raw: bytes, user_encoding: str | None) -> str:
    for bom, encoding in _ENCODING_BY_BOM.items():
        if raw.startswith(bom):
            return encoding
    encoding, _ = detect_encoding(raw, user_encoding)
    return encoding


def _has_conflicting_review_columns(table: Table) -> bool:
    """Return whether the table uses a heading of `review`, such as `chosen_by`, for other data."""
    chosen_by_cells = table.cells.get("chosen_by", ())
    if any(cell in CHOICES for cell in chosen_by_cells):
        return False
    if any(chosen_by_cells):
        return True
    time_cells = [*table.cells.get("labelled_at", ()), *table.cells.get("stretch_start", ())]
    return not all(REVIEW_TIME_PATTERN.match(cell) for cell in time_cells if cell)


def _has_inferred_file_or_label_column(table: Table) -> bool:
    """Return whether the files or labels were recognised by their cells, not by their heading.

    Such a column could lose its role as new rows are added.
    """
    roles_from_headings = find_column_roles(list(table.headings.values()))
    return any(
        role in table.column_indices and role not in roles_from_headings
        for role in ("file", "label")
    )
