"""Finding the table of numbers in a text export, and parsing it.

An export has up to three parts. The *preamble* holds titles, key-value pairs and column headings.
The *body* holds the rows of numbers, perhaps with dates and times of day. A *footer* of a few lines
may follow, and is ignored.

`find_layout` separates the parts, and infers the delimiter and the decimal mark from the first rows
of the body. `read_cells` then reads the whole body with pandas, and `parse_numbers` converts each
of its columns. A faulty row raises an error with its line number, so that no samples are lost
silently.
"""

from __future__ import annotations

import csv
import io
import re
import string
from dataclasses import dataclass
from statistics import mode
from typing import TYPE_CHECKING

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io import limits
from quakesift.io.time_parsing import is_date, parse_clock
from quakesift.io.tokenizer import (
    BLANKS,
    EXCERPT_CHARACTERS,
    MISSING_MARKS,
    find_delimiter,
    find_number_marks,
    is_missing,
    is_number,
    split_headings,
    split_line,
)
from quakesift.io.waveforms.headers import classify_key

if TYPE_CHECKING:
    import pandas as pd

# The letters that may occur in a row of numbers: marks for missing values ("NaN", "#N/A"),
# exponents ("1e-5", "1D-5"), and parts of times ("2024-03-15T14:05Z", "15 Mar 2024 2:05 PM").
_LETTERS_AMONG_NUMBERS = re.compile(
    r"nan|inf(inity)?|#?n/?a\b|null|none|utc|gmt|\b[ap]m\b|(?<=[\d.])[ed](?=[+-]?\d)|(?<=\d)[tz年月日]"
    r"|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*(?=[ ,.-]+\d.*\d:\d\d)",
    re.I,
)
_DIGITS_AND_PUNCTUATION = re.compile(r"[-+\d\s.,;:/|\"']*")
# A digit, a NaN, or the quoted empty cell that stands for a missing value in a single column.
_ANY_VALUE = re.compile(r'\d|nan|^""$', re.I)
# A line that is neither empty, nor only delimiters, nor a comment.
_CONTENT_LINE = re.compile(r"[\s,;]*[^\s,;#]")
# A line that starts with "#", unless that is one of Excel's errors, such as "#DIV/0!" or "#N/A".
_COMMENT_LINE = re.compile(r"^[ \t]*#(?![A-Z/0]+[!?]|N/A).*", re.M)
# "# remark", "% remark", "key=value" or "key: value"
_COMMENT_OR_PAIR = re.compile(r"\s*(# |%|[^\d]*[=:])")
# The first cell of a row with one setting per channel, such as "Gain,1.5,1.5,1.5".
_SETTING_NAME = re.compile(
    r"gain|sensitivity|scal(e|ing)|calib|offset|range|serial|azimuth|dip|x0", re.I
)
_COMMENT_MARKS = "#%!*/ "
_MAX_PREAMBLE_LINES = 2000
_MAX_FOOTER_LINES = 10
_MAX_INSPECTED_ROWS = 200
_MAX_INSPECTED_LINE_LENGTH = 400
_MIN_SINGLE_ROW_LENGTH = 65  # In characters, for a body of only one line.


@dataclass(frozen=True)
class Layout:
    """The parts of a text export, and how its numbers are written.

    Attributes:
        preamble: The lines above the body, without empty lines and without comment marks.
        body: The rows of numbers, as one text.
        first_line: The line number at which the body starts, counted from 1.
        delimiter: The character between cells, or `BLANKS` for any run of spaces and tabs.
        decimal_mark: "." or ",", or "" if the first rows hold only whole numbers.
        thousands_mark: The character that groups digits, or "".
        width: The number of cells per row.
        filled_width: The same, without the columns that are empty in all of the first rows.
        text_time_columns: The indices of the columns that hold dates or times of day as text.
        first_rows: The cells of the first rows of the body.
    """

    preamble: list[str]
    body: str
    first_line: int
    delimiter: str
    decimal_mark: str
    thousands_mark: str
    width: int
    filled_width: int
    text_time_columns: tuple[int, ...]
    first_rows: list[list[str]]


def find_layout(text: str) -> Layout | None:
    """Split a text export into its parts. Return None if it has no rows of only numbers and times.

    Raises:
        DataError: The first rows differ in length, a row at either end of the body is faulty, or
            the delimiter or the decimal mark is ambiguous.
    """
    n_searched_lines = _MAX_PREAMBLE_LINES + _MAX_INSPECTED_ROWS
    lines = text.split("\n", n_searched_lines)  # The last item is the rest of a long file.
    body_start = _find_body_start(lines[:n_searched_lines])
    if body_start is None:
        return None
    lines_above = lines[:body_start]
    preamble = _clean_preamble(lines_above)
    body, footer = _split_footer("\n".join(lines[body_start:]))
    if "#" in body:
        body = _COMMENT_LINE.sub("", body)

    row_lines = list(filter(is_numeric_text, lines[body_start : body_start + _MAX_INSPECTED_ROWS]))
    delimiter = find_delimiter(row_lines, preamble)
    n_rows_to_split = max(3, EXCERPT_CHARACTERS // len(row_lines[0]))  # Fewer if they are long.
    rows = [split_line(line, delimiter) for line in row_lines[:n_rows_to_split]]
    if len(rows) > 2 and _is_column_numbering(rows[0]) and not _is_column_numbering(rows[1]):
        # Start again without that row. An empty line in its place keeps the line numbers.
        return find_layout("\n".join([*lines_above, "", *lines[body_start + 1 :]]))

    usual_width = mode(map(len, rows))
    uneven_index = _find_uneven_row(rows, usual_width)
    if uneven_index is not None:
        line_number = lines.index(row_lines[uneven_index], body_start) + 1
        raise DataError(
            f"Line {line_number} has {len(rows[uneven_index])} values, where the other rows have "
            f"{usual_width}. Fix it, or start it with # if it is part of the header."
        )
    width = max(map(len, rows))

    # A faulty first or last row is not numeric, and has so far passed for preamble or footer.
    first_line = body_start + 1
    numbered_footer = enumerate(footer, first_line + body.count("\n") + 1)
    adjacent_lines = [*_lines_below_headings(lines_above, delimiter, width), *numbered_footer]
    for line_number, line in adjacent_lines:
        if _is_faulty_row(line, delimiter, width):
            raise DataError(f"Line {line_number}, '{line.strip()[:60]}', is not all numbers.")

    text_time_columns = _find_text_time_columns(rows[0])
    decimal_mark, thousands_mark = _find_number_marks(rows, body, delimiter, text_time_columns)
    filled_columns = {index for row in rows for index, cell in enumerate(row) if cell}
    return Layout(
        preamble=preamble,
        body=body,
        first_line=first_line,
        delimiter=delimiter,
        decimal_mark=decimal_mark,
        thousands_mark=thousands_mark,
        width=width,
        filled_width=len(filled_columns),
        text_time_columns=text_time_columns,
        first_rows=rows,
    )


def read_cells(layout: Layout) -> pd.DataFrame:
    """Read the body into a data frame whose columns are numbered from 0. Times stay text.

    Raises:
        DataError: A row has too many or too few values, or a quotation mark is not closed.
    """
    import pandas as pd

    limits.check_shape(layout.width, 0)
    try:
        cells = pd.read_csv(
            io.BytesIO(layout.body.encode()),
            sep=r"\s+" if layout.delimiter == BLANKS else layout.delimiter,
            header=None,
            names=range(layout.width),
            dtype=dict.fromkeys(layout.text_time_columns, object),
            decimal=layout.decimal_mark or ".",
            thousands=layout.thousands_mark or None,
            na_values=MISSING_MARKS,
            skipinitialspace=True,
            low_memory=False,
        )
    except (pd.errors.ParserError, csv.Error) as error:
        long_row = re.search(r"in line (\d+), saw (\d+)", str(error))
        if not long_row:
            raise DataError("A quotation mark among its numbers is never closed.") from None
        raise DataError(
            f"Line {layout.first_line + int(long_row[1]) - 1} has {long_row[2]} values, where the "
            f"first rows have {layout.width}."
        ) from None

    # With spaces as the delimiter, it is unknown which value a short row lacks. Only the last row
    # may be short.
    if layout.delimiter == BLANKS and cells.iloc[:-1, -1].isna().any():
        for line_number, line in enumerate(layout.body.split("\n")[:-1], layout.first_line):
            if 0 < len(line.split()) < layout.width:
                raise DataError(
                    f"Line {line_number} has fewer than the {layout.width} values of the rest."
                )
    return cells


def parse_numbers(column: pd.Series, layout: Layout) -> np.ndarray:
    """Convert a column from `read_cells` to numbers, with NaN for missing values.

    Raises:
        DataError: A cell is not a number. The message names its line.
    """
    if column.dtype.kind in "iuf":  # pandas has parsed it already.
        return column.to_numpy()
    numbers = np.full(len(column), np.nan)
    for index, cell in enumerate(column.fillna("").astype(str).str.strip()):
        if is_missing(cell):
            continue
        plain = cell.replace(layout.thousands_mark, "").replace(layout.decimal_mark or ".", ".")
        try:
            numbers[index] = float(re.sub("[dD]", "e", plain))  # Fortran writes 1.5D-03.
        except ValueError:
            line_number = _find_line_number(cell, layout)
            raise DataError(f"Line {line_number}: '{cell[:40]}' is not a number.") from None
    return numbers


def is_numeric_text(text: str) -> bool:
    """Whether a line or a cell holds nothing but numbers, times and marks for missing values.

    >>> is_numeric_text("2024-03-15T14:05:09Z, 1.5e-3, NaN"), is_numeric_text("rate,500")
    (True, False)
    """
    if len(text) > _MAX_INSPECTED_LINE_LENGTH:
        # The cut may fall inside "NaN" or "1e-5", so strip what is left of those.
        text = text[:_MAX_INSPECTED_LINE_LENGTH].rstrip(string.ascii_letters + "+-")
    if not _ANY_VALUE.search(text):
        return False
    return bool(_DIGITS_AND_PUNCTUATION.fullmatch(_LETTERS_AMONG_NUMBERS.sub("", text)))


def _is_text_time(cell: str) -> bool:
    """Whether a cell is a date or a time of day, and not a plain number."""
    return not is_number(cell) and (is_date(cell) or parse_clock(cell) is not None)


def _find_body_start(lines: list[str]) -> int | None:
    """Return the index of the first numeric line that another follows, or that is last and long."""
    indices = [index for index, line in enumerate(lines) if _CONTENT_LINE.match(line)]
    for index, next_index in zip(indices, [*indices[1:], None], strict=False):
        line = lines[index].strip(" \t,;")
        if not is_numeric_text(line):
            continue
        # A date alone on a line belongs to a title. A time of day with a delimiter after it is a
        # row whose samples are missing.
        has_delimiter = re.search("[,;\t]", lines[index] if ":" in line else line)
        if not has_delimiter and _is_text_time(line):
            continue
        if next_index is None:
            return index if len(line) >= _MIN_SINGLE_ROW_LENGTH else None
        if is_numeric_text(lines[next_index]):
            return index
    return None


def _clean_preamble(lines: list[str]) -> list[str]:
    """Strip comment marks. Drop lines without letters or digits, and Excel's "sep=," line."""
    stripped = [line.lstrip(_COMMENT_MARKS).rstrip() for line in lines]
    return [line for line in stripped if re.search(r"\w", line) and not line.startswith("sep=")]


def _split_footer(text: str) -> tuple[str, list[str]]:
    """Split off the last few lines, as far as they are not numeric. Return the body and those."""
    lines = text.rstrip(" \t\n,;").rsplit("\n", _MAX_FOOTER_LINES)
    body_end = len(lines)
    while body_end > 1 and not is_numeric_text(lines[body_end - 1]):
        body_end -= 1
    return "\n".join(lines[:body_end]), lines[body_end:]


def _is_column_numbering(cells: list[str]) -> bool:
    """Whether a row is 0,1,2,... or 1,2,3,..., as pandas writes above unnamed columns."""
    if not cells[0]:  # The empty heading of the index.
        cells = cells[1:]
    if len(cells) < 2:
        return False
    numbers = [str(number) for number in range(len(cells) + 1)]
    return cells in (numbers[:-1], numbers[1:])


def _find_uneven_row(rows: list[list[str]], usual_width: int) -> int | None:
    """Return the index of a row that is too long, or of a first row that is too short, or None."""
    first_width = len(rows[0])
    if any(rows[-1][first_width:]):  # The last row is longer than the first. Blame the unusual one.
        return 0 if first_width != usual_width else len(rows) - 1
    for index, row in enumerate(rows):
        if any(row[usual_width:]):
            return index
    return None


def _lines_below_headings(lines: list[str], delimiter: str, width: int) -> list[tuple[int, str]]:
    """Return (line number, line) for the preamble below its last row of column headings.

    Lines above the headings cannot be samples. If there are no headings, all lines are returned.
    """
    numbered_lines = list(enumerate(lines, 1))
    for index in reversed(range(len(lines))):
        cells = [cell for cell in split_headings(lines[index], delimiter) if cell]
        if len(cells) >= max(width - 1, 2) and not any(map(is_numeric_text, cells)):
            return numbered_lines[index + 1 :]
    return numbered_lines


def _is_faulty_row(line: str, delimiter: str, width: int) -> bool:
    """Whether a line outside the body is a row of samples with a bad cell, such as "1.5,oops,2"."""
    cells = split_headings(line, delimiter)
    if len(cells) != width or _COMMENT_OR_PAIR.match(line):
        return False
    if classify_key(cells[0]) or _SETTING_NAME.match(cells[0]):
        return False
    if width == 1:
        return is_number(cells[0])
    values = [cell for cell in cells if is_number(cell) or _is_text_time(cell)]
    # "Operator,7" is a key with its value, and "geophone,1,2,3" is a row of headings.
    is_labelled = cells[0] not in values and (width == 2 or all(map(str.isdigit, values)))
    return len(values) >= width - 1 and not is_labelled


def _find_text_time_columns(row: list[str]) -> tuple[int, ...]:
    """Look for dates and times of day in the first four and the last two cells of a row."""
    outer_indices = [index for index in range(len(row)) if index < 4 or index >= len(row) - 2]
    return tuple(index for index in outer_indices if _is_text_time(row[index]))


def _find_number_marks(
    rows: list[list[str]], body: str, delimiter: str, text_time_columns: tuple[int, ...]
) -> tuple[str, str]:
    """Return the decimal mark and the thousands mark of the first `rows`, each "" if unused."""
    number_cells = [
        cell
        for row in rows
        for index, cell in enumerate(row)
        if cell and index not in text_time_columns
    ]
    decimal_mark, thousands_mark = find_number_marks(number_cells, delimiter)
    # A quiet start may hold only zeros, so that the first decimal comma comes later.
    if not decimal_mark and delimiter != "," and not text_time_columns and "," in body:
        decimal_mark = ","
    return decimal_mark, thousands_mark


def _find_line_number(cell: str, layout: Layout) -> int:
    """Return the number of the first line of the body that contains `cell`."""
    match = re.search(rf"(?<![\w.]){re.escape(cell)}(?![\w.])", layout.body)
    position = match.start() if match else 0
    return layout.first_line + layout.body.count("\n", 0, position)
