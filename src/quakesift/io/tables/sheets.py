"""Read a workbook or a text file that lists events, and find out what each column holds.

The *role* of a column is what it holds, such as "file", "label" or "time". `read_table` returns a
`Table`, whose columns are keyed by role. It works in four steps:

1. Split the file into rows of cells. For text, the delimiter is detected first.
2. Find the heading row, which may lie below some title rows. If there is none, infer headings.
3. Clean the rows below it: drop comments, repeated heading rows and a row of units.
4. Assign roles to the columns from their headings and their first cells.

All cells stay text. Times are parsed later, by `row_times`.
"""

from __future__ import annotations

import gzip
import io
import logging
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import mode

from quakesift.core.errors import DataError
from quakesift.io import limits
from quakesift.io.decoding import decode, is_text
from quakesift.io.options import ReadOptions
from quakesift.io.table_kind import Excerpt
from quakesift.io.tables.column_inference import (
    MAX_INSPECTED_ROWS,
    choose_columns,
    infer_file_and_label_columns,
)
from quakesift.io.tables.fixed_width import FIXED_WIDTH_HEADINGS, read_fixed_width
from quakesift.io.tables.headerless import infer_headings
from quakesift.io.tables.headings import (
    MAX_HEADING_SEARCH_ROWS,
    find_column_roles,
    find_heading_row,
    is_row_of_units,
)
from quakesift.io.tables.mixed_rows import read_event_lines
from quakesift.io.tables.workbooks import read_sheets
from quakesift.io.time_parsing import is_date, is_time, parse_clock
from quakesift.io.tokenizer import BLANKS, DELIMITERS, Rows, is_number, split_headings, split_rows

log = logging.getLogger(__name__)

_COMMENT_MARKS = ("#", "%")
# The order in which delimiters are tried if there is no heading row. Commas come late, because
# they may be decimal commas.
_HEADERLESS_DELIMITERS = (";", "\t", "|", ",", "，", BLANKS)
_GZIP_SIGNATURE = b"\x1f\x8b"
# How much of a file is inspected to see whether it is text, which delimiter it has, and whether a
# column holds file names or labels.
_TEXT_CHECK_BYTES = 4096
_DELIMITER_CHECK_LINES = 2 * MAX_HEADING_SEARCH_ROWS
_FILE_AND_LABEL_CHECK_CELLS = 20


@dataclass(frozen=True)
class Table:
    """The columns of a table, keyed by their role. Columns without a role are only in `excerpt`.

    Attributes:
        cells: The cells of each column, by role. Each list has one cell per data row.
        headings: The heading of each column, by role.
        lines: The line number of each data row in the file, counted from 1.
        all_headings: The non-empty cells of the heading row, or of the first row if there is none.
        excerpt: The headings and the first data rows, with all their columns.
        title: The text above the heading row.
        has_heading_row: False if the headings were inferred, or follow from the file's format.
        guess_warning: A warning for the user if the time's columns were guessed, or else "".
        warnings: Messages for the user about rows that were left out.
        column_indices: The position of each column in the file, by role.
        delimiter: The delimiter of a text file that has a heading row.
        heading_line: The number of the line on which the heading row ends, or 0 if there is none.
    """

    cells: dict[str, list[str]]
    headings: dict[str, str]
    lines: list[int]
    all_headings: list[str]
    excerpt: Excerpt
    title: str = ""
    has_heading_row: bool = True
    guess_warning: str = ""
    warnings: list[str] = field(default_factory=list)
    column_indices: dict[str, int] = field(default_factory=dict)
    delimiter: str = ","
    heading_line: int = 0

    def sample_unused_columns(self) -> dict[int, list[str]]:
        """Return the first cells of each non-empty column that has no role, by column index."""
        samples = {}
        for column in range(len(self.excerpt.headings)):
            if column in self.column_indices.values():
                continue
            if cells := self.excerpt.column(column):
                samples[column] = cells
        return samples


def read_table(path: Path, options: ReadOptions) -> Table:
    """Read a workbook or a text table. Text may be compressed with gzip.

    Args:
        path: The file.
        options: Only `encoding` is used, for text that is neither UTF-8 nor UTF-16.

    Raises:
        DataError: The file is too large, empty, damaged or no table. The message does not name
            the file, so the caller should add its path.
    """
    limits.check_bytes(path.stat().st_size, limits.MAX_TABLE_BYTES, "It")
    raw = path.read_bytes()
    sheets = read_sheets(path, raw)
    if sheets is not None:
        return _parse_rows(_choose_sheet(path, sheets), ",")

    text = _decode_text(path, raw, options)
    if event_lines := read_event_lines(text):
        table = _build_table(event_lines.headings, event_lines.rows)
        return replace(table, has_heading_row=False, warnings=event_lines.warnings)
    if fixed_width_rows := read_fixed_width(text):
        table = _build_table(FIXED_WIDTH_HEADINGS, fixed_width_rows)
        return replace(table, has_heading_row=False)
    delimiter = _detect_delimiter(text)
    return _parse_rows(split_rows(text, delimiter, strict=True), delimiter)


def parse_table_start(text: str) -> Table:
    """Parse only as many rows of a delimited text as are needed to assign roles to its columns."""
    delimiter = _detect_delimiter(text)
    start = _take_lines(text, _DELIMITER_CHECK_LINES + MAX_INSPECTED_ROWS)
    return _parse_rows(split_rows(start, delimiter, strict=False), delimiter)


def decompress_if_gzip(raw: bytes) -> bytes:
    """Decompress gzip data, and return any other data unchanged.

    Raises:
        DataError: The data is damaged, or unpacks to more than the size limit for a table.
    """
    if not raw.startswith(_GZIP_SIGNATURE):
        return raw
    try:
        raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limits.MAX_TABLE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise DataError(f"It is a damaged gzip file ({error}). Get a whole copy of it.") from error
    limits.check_bytes(len(raw), limits.MAX_TABLE_BYTES, "Unpacked, it")
    return raw


def _choose_sheet(path: Path, sheets: dict[str, Rows]) -> Rows:
    """Return the sheet whose headings name the most roles. Among equals, prefer one with rows."""
    if not sheets:
        raise DataError("It has no visible sheet. Unhide the one that lists the events.")
    role_counts = {title: find_heading_row(rows, ",").role_count for title, rows in sheets.items()}
    best = max(sheets, key=lambda title: (role_counts[title], bool(sheets[title])))
    skipped = [title for title in sheets if role_counts[title] and title != best]
    if skipped:
        log.warning("%s: Only the sheet '%s' is read, not %s.", path, best, ", ".join(skipped))
    return sheets[best]


def _decode_text(path: Path, raw: bytes, options: ReadOptions) -> str:
    raw = decompress_if_gzip(raw)
    if not is_text(raw[:_TEXT_CHECK_BYTES]):
        raise DataError(
            "It holds binary data, and is no xlsx, xls or ods workbook. "
            "Check that it is the right file, and whole."
        )
    text, warning = decode(raw, options.encoding)
    if warning:
        log.warning("%s: %s", path, warning)
    return text


def _detect_delimiter(text: str) -> str:
    """Split the first lines at each possible delimiter, and return the one that works best."""
    start = _take_lines(text, _DELIMITER_CHECK_LINES)
    trials = {delimiter: split_rows(start, delimiter, strict=False) for delimiter in DELIMITERS}
    role_counts = {
        delimiter: find_heading_row(rows, delimiter).role_count
        for delimiter, rows in trials.items()
    }

    def score(delimiter: str) -> tuple[int, bool]:
        # Blanks also split a title or a date into words, so they lose every tie.
        makes_columns = delimiter != BLANKS and _has_several_columns(trials[delimiter])
        return role_counts[delimiter], makes_columns

    if any(role_counts.values()):
        return max(DELIMITERS, key=score)

    # There is no heading row. Prefer a delimiter that gives columns with recognisable content.
    data_rows = {delimiter: _drop_comments(rows) for delimiter, rows in trials.items()}
    for delimiter in _HEADERLESS_DELIMITERS:
        rows = data_rows[delimiter]
        if _has_several_columns(rows) and any(infer_headings(rows).headings):
            return delimiter
    for delimiter in DELIMITERS:
        if _has_several_columns(data_rows[delimiter]):
            return delimiter
    return ","


def _take_lines(text: str, n_lines: int) -> str:
    return "\n".join(text.split("\n", n_lines)[:n_lines])


def _has_several_columns(rows: Rows) -> bool:
    """Return whether the most common number of cells per row is more than one."""
    return bool(rows) and mode(len(cells) for _, cells in rows) > 1


def _drop_comments(rows: Rows) -> Rows:
    """Drop the rows that start with a comment mark, unless all rows do."""
    return [
        (line, cells) for line, cells in rows if not cells[0].startswith(_COMMENT_MARKS)
    ] or rows


def _parse_rows(rows: Rows, delimiter: str) -> Table:
    """Build a table from all rows of a file, including its title and heading rows."""
    if not rows:
        raise DataError("It is empty.")
    role_count, heading_index = find_heading_row(rows, delimiter)
    if not role_count:
        return _parse_headerless_rows(rows)

    title_rows = rows[:heading_index]
    heading_line, _ = rows[heading_index]
    headings, data_rows = _split_headings_from_data(rows[heading_index:], delimiter)
    table = replace(
        _build_table(headings, data_rows),
        title="\n".join(" ".join(cells) for _, cells in title_rows),
        delimiter=delimiter,
        heading_line=heading_line,
    )
    lost_lines = [line for line, cells in title_rows if _is_like_an_event(cells)]
    if lost_lines:
        table.warnings.append(
            f"Left out {len(lost_lines)} dated rows above the heading, the first at line "
            f"{lost_lines[0]}. If they are events, give them a table of their own."
        )
    return table


def _parse_headerless_rows(rows: Rows) -> Table:
    inferred = infer_headings(_drop_comments(rows))
    table = _build_table(inferred.headings, inferred.rows, has_heading_row=False)
    _, first_row = rows[0]
    first_cells = [cell for cell in first_row if cell]
    return replace(table, all_headings=first_cells, guess_warning=inferred.guess_warning)


def _is_like_an_event(cells: list[str]) -> bool:
    """Return whether a row holds a time and other values.

    The time must come first, or second in a row with numbers. This excludes a title row such as
    "Exported:, 2024-04-01 10:00".
    """
    values = [cell for cell in cells if cell]
    if values[0].startswith(_COMMENT_MARKS) or len(values) < 2:
        return False
    n_leading = 2 if any(map(is_number, values)) else 1
    return any(map(is_time, values[:n_leading])) or _is_date_and_clock(values[0], values[1])


def _is_date_and_clock(first_cell: str, second_cell: str) -> bool:
    return is_date(first_cell) and parse_clock(second_cell) is not None


def _split_headings_from_data(rows: Rows, delimiter: str) -> tuple[list[str], Rows]:
    """Return the headings, which are in the first of `rows`, and the rows that list events."""
    _, headings = rows[0]
    # The heading row may be repeated where files were joined. A repeat may be shorter, because it
    # lacks the columns that were added since.
    data_rows = [
        (line, cells)
        for line, cells in rows
        if cells != headings[: max(len(cells), 2)] and not _is_comment_or_rule(cells)
    ]
    if delimiter == BLANKS:
        headings = _repair_blank_separated_headings(headings, data_rows)
    columns_by_role = find_column_roles(headings)
    if data_rows and is_row_of_units(data_rows[0][1], columns_by_role):
        _, units = data_rows.pop(0)
        headings = _append_units(headings, units)
    if delimiter == BLANKS and "time" in columns_by_role and "date" not in columns_by_role:
        time_column = columns_by_role["time"][0]
        data_rows = [(line, _rejoin_time(cells, time_column)) for line, cells in data_rows]
    _check_row_widths(data_rows, len(headings), delimiter)
    return headings, data_rows


def _is_comment_or_rule(cells: list[str]) -> bool:
    """Return whether a row is a "#" comment, or a line of "-" or "=" below the headings."""
    if not "".join(cells).strip("-="):
        return True
    # A row such as "#17, blast" is data.
    return cells[0].startswith("#") and (cells[0][1:2] in ("", " ") or not any(cells[1:]))


def _repair_blank_separated_headings(headings: list[str], data_rows: Rows) -> list[str]:
    """Drop a leading comment mark, and rejoin a heading such as "time (UTC)"."""
    if headings[0] in _COMMENT_MARKS:
        headings = headings[1:]
    if not data_rows:
        return headings
    _, first_row = data_rows[0]
    # A part in brackets may be a column of its own if the data has such cells, or empty ones.
    has_bracketed_data = any(cell[:1] in ("", "(", "[") for cell in first_row)
    has_quoted_headings = " " in "".join(headings)
    if has_bracketed_data or has_quoted_headings:
        return headings
    return split_headings(" ".join(headings), BLANKS)


def _append_units(headings: list[str], units: list[str]) -> list[str]:
    """Merge a row of units into the headings: "Time" and "UTC" give "Time (UTC)"."""
    padded_units = units + [""] * len(headings)
    return [
        f"{heading} ({unit})" if heading and unit else heading or unit
        for heading, unit in zip(headings, padded_units, strict=False)
    ]


def _rejoin_time(cells: list[str], column: int) -> list[str]:
    """Undo the split at the blank between a date and its time of day."""
    if column + 1 < len(cells) and _is_date_and_clock(cells[column], cells[column + 1]):
        return [*cells[:column], " ".join(cells[column : column + 2]), *cells[column + 2 :]]
    return cells


def _check_row_widths(data_rows: Rows, n_headings: int, delimiter: str) -> None:
    for line, cells in data_rows:
        if any(cells[n_headings:]):
            raise DataError(
                f"Line {line} has {len(cells)} cells under {n_headings} headings. "
                f"Put quotation marks round any cell that holds '{delimiter}'."
            )


def _build_table(headings: list[str], data_rows: Rows, has_heading_row: bool = True) -> Table:
    """Assign roles to the columns, and collect the cells of each column that gets one."""
    first_rows = data_rows[:MAX_INSPECTED_ROWS]
    column_samples = [
        list(filter(None, _extract_column(first_rows, column))) for column in range(len(headings))
    ]
    column_indices = choose_columns(headings, find_column_roles(headings), column_samples)
    if has_heading_row:
        short_samples = [cells[:_FILE_AND_LABEL_CHECK_CELLS] for cells in column_samples]
        column_indices = infer_file_and_label_columns(column_indices, short_samples)
    return Table(
        cells={role: _extract_column(data_rows, index) for role, index in column_indices.items()},
        headings={role: headings[index] for role, index in column_indices.items()},
        lines=[line for line, _ in data_rows],
        all_headings=[heading for heading in headings if heading],
        excerpt=Excerpt(headings, [cells for _, cells in first_rows]),
        has_heading_row=has_heading_row,
        column_indices=column_indices,
    )


def _extract_column(rows: Rows, column: int) -> list[str]:
    """Return one cell per row, with "" for a row that is too short."""
    return [cells[column] if column < len(cells) else "" for _, cells in rows]
