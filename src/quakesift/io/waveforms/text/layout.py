"""The body of a text export: where its numbers start and end, and their columns."""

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
from quakesift.io.time_parsing import clock_seconds, is_date
from quakesift.io.tokenizer import (
    BLANKS,
    MISSING,
    SAMPLE_CHARACTERS,
    find_delimiter,
    find_marks,
    is_missing,
    is_number,
    split_headings,
    split_line,
)
from quakesift.io.waveforms.headers import meaning

if TYPE_CHECKING:
    import pandas as pd

_WORDS_AMONG_NUMBERS = re.compile(
    r"nan|inf(inity)?|#?n/?a\b|null|none|utc|gmt|\b[ap]m\b|(?<=[\d.])[ed](?=[+-]?\d)|(?<=\d)[tz年月日]"
    r"|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*(?=[ ,.-]+\d.*\d:\d\d)",
    re.I,
)
_ONLY_NUMBERS = re.compile(r"[-+\d\s.,;:/|\"']*")
_LOOKED_AT = 400
_PARTS_OF_WORDS = string.ascii_letters + "+-"  # A long line may be cut within NaN or 1e-5.
_SETTING = re.compile(
    r"gain|sensitivity|scal(e|ing)|calib|offset|range|serial|azimuth|dip|x0", re.I
)
_COMMENT_LINE = re.compile(r"^[ \t]*#(?![A-Z/0]+[!?]|N/A).*", re.M)  # Not Excel's #DIV/0!.
_COMMENT_MARKS = "#%!*/ "
_LONGEST_HEADER = 2000
_LONGEST_FOOTER = 10
_SAMPLE_LINES = 200


@dataclass(frozen=True)
class Layout:
    """The parts of a text export.

    Attributes:
        preamble: The lines above the numbers that are not blank, without comment marks.
        body: The rows of numbers, which start at line `first_line` of the file.
        delimiter: A character, or `BLANKS`.
        mark: The decimal mark, or "" if all numbers are whole.
        thousands: What groups digits, or "".
        width: Cells in a row; `filled_width` leaves out those that are always empty.
        time_columns: The columns of written dates and times of day.
        first_rows: The cells of the first rows of the body.
    """

    preamble: list[str]
    body: str
    first_line: int
    delimiter: str
    mark: str
    thousands: str
    width: int
    filled_width: int
    time_columns: tuple[int, ...]
    first_rows: list[list[str]]


def is_stamp(cell: str) -> bool:
    """Whether a cell is a written date or time of day."""
    return not is_number(cell) and (is_date(cell) or clock_seconds(cell) is not None)


def is_row(line: str) -> bool:
    """Whether a line holds nothing but numbers, times and marks for missing values."""
    start = line if len(line) <= _LOOKED_AT else line[:_LOOKED_AT].rstrip(_PARTS_OF_WORDS)
    has_value = re.search(r'\d|nan|^""$', start, re.I)
    return bool(has_value and _ONLY_NUMBERS.fullmatch(_WORDS_AMONG_NUMBERS.sub("", start)))


def find_layout(text: str) -> Layout | None:
    """Take a text export apart, or give None if it has no rows of nothing but numbers."""
    lines = text.split("\n", _LONGEST_HEADER + _SAMPLE_LINES)
    first = _first_row(lines[: _LONGEST_HEADER + _SAMPLE_LINES])
    if first is None:
        return None
    above = [line.lstrip(_COMMENT_MARKS).rstrip() for line in lines[:first]]
    preamble = [line for line in above if re.search(r"\w", line) and line[:4] != "sep="]
    body, footer = _split_footer("\n".join(lines[first:]))
    body = _COMMENT_LINE.sub("", body) if "#" in body else body
    sample = [line for line in lines[first : first + _SAMPLE_LINES] if is_row(line)]
    delimiter = find_delimiter(sample, preamble)
    affordable = max(3, SAMPLE_CHARACTERS // len(sample[0]))
    rows = [split_line(line, delimiter) for line in sample[:affordable]]
    if len(rows) > 2 and _numbers_columns(rows[0]) and not _numbers_columns(rows[1]):
        return find_layout("\n".join([*lines[:first], "", *lines[first + 1 :]]))

    if uneven := _uneven_row(rows):
        at, usual = uneven
        raise DataError(
            f"Line {lines.index(sample[at], first) + 1} has {len(rows[at])} values, where the "
            f"other rows have {usual}. Mend it, or start it with # if it is part of the header."
        )
    width = max(map(len, rows))
    below = enumerate(footer, first + body.count("\n") + 2)
    for number, line in [*_under_the_headings(lines[:first], delimiter, width), *below]:
        if _is_spoilt_row(line, delimiter, width):
            raise DataError(f"Line {number}, '{line.strip()[:60]}', is not all numbers.")

    outer = [at for at in range(len(rows[0])) if at < 4 or at >= len(rows[0]) - 2]
    stamps = tuple(at for at in outer if is_stamp(rows[0][at]))
    numbers = [cell for row in rows for at, cell in enumerate(row) if cell and at not in stamps]
    mark, thousands = find_marks(numbers, delimiter)
    if not mark and delimiter != "," and not stamps and "," in body:
        mark = ","  # A quiet start may hold only zeros.
    filled = len({at for row in rows for at, cell in enumerate(row) if cell})
    return Layout(
        preamble, body, first + 1, delimiter, mark, thousands, width, filled, stamps, rows
    )


def _uneven_row(rows: list[list[str]]) -> tuple[int, int] | None:
    """The index of a row that is too long, or of a first row too short, and the usual length."""
    usual = mode(map(len, rows))
    if any(rows[-1][len(rows[0]) :]):
        return (0, usual) if len(rows[0]) != usual else (len(rows) - 1, usual)
    return next(((at, usual) for at, row in enumerate(rows) if any(row[usual:])), None)


def _under_the_headings(above: list[str], delimiter: str, width: int) -> list[tuple[int, str]]:
    """The numbered lines between the columns' names and the body. Higher ones are no samples."""
    for at in reversed(range(len(above))):
        cells = list(filter(None, split_headings(above[at], delimiter)))
        if len(cells) >= max(width - 1, 2) and not any(map(is_row, cells)):
            return list(enumerate(above[at + 1 :], at + 2))
    return list(enumerate(above, 1))


def _is_spoilt_row(line: str, delimiter: str, width: int) -> bool:
    """Whether a line outside the body is samples with a fault, which must not pass for names."""
    cells = split_headings(line, delimiter)
    if len(cells) != width or re.match(r"\s*(# |%|[^\d]*[=:])", line):
        return False
    if meaning(cells[0]) or _SETTING.match(cells[0]):
        return False
    values = [cell for cell in cells if is_number(cell) or is_stamp(cell)]
    if width == 1:
        return is_number(cells[0])
    is_named = cells[0] not in values and (width == 2 or all(map(str.isdigit, values)))
    return len(values) >= max(1, width - 1) and not is_named


def _first_row(lines: list[str]) -> int | None:
    """Find the first line of numbers that another follows."""
    filled = [at for at, line in enumerate(lines) if re.match(r"[\s,;]*[^\s,;#]", line)]
    for at, following in zip(filled, [*filled[1:], None], strict=False):
        line = lines[at].strip(" \t,;")
        # A date alone on a line is part of a title.
        has_cells = re.search("[,;\t]", lines[at] if ":" in line else line)
        if is_row(line) and (has_cells or not is_stamp(line)):
            is_one_long_row = following is None and len(line) > 64
            if is_one_long_row or (following is not None and is_row(lines[following])):
                return at
    return None


def _split_footer(body: str) -> tuple[str, list[str]]:
    """Cut the last few lines off, as far as they are not numbers."""
    lines = body.rstrip(" \t\n,;").rsplit("\n", _LONGEST_FOOTER)
    end = len(lines)
    while end > 1 and not is_row(lines[end - 1]):
        end -= 1
    return "\n".join(lines[:end]), lines[end:]


def _numbers_columns(cells: list[str]) -> bool:
    """Whether a row is 0,1,2 or 1,2,3: what pandas writes over columns that have no names."""
    cells = cells[1:] if not cells[0] else cells
    return len(cells) > 1 and any(
        cells == [str(at) for at in range(start, start + len(cells))] for start in (0, 1)
    )


def read_cells(layout: Layout) -> pd.DataFrame:
    """Read the body, leaving written times as text."""
    import pandas as pd

    limits.check_shape(layout.width, 0)
    try:
        cells = pd.read_csv(
            io.BytesIO(layout.body.encode()),
            sep=r"\s+" if layout.delimiter == BLANKS else layout.delimiter,
            header=None,
            names=range(layout.width),
            dtype=dict.fromkeys(layout.time_columns, object),
            decimal=layout.mark or ".",
            thousands=layout.thousands or None,
            na_values=MISSING,
            skipinitialspace=True,
            low_memory=False,
        )
    except (pd.errors.ParserError, csv.Error) as error:
        where = re.search(r"in line (\d+), saw (\d+)", str(error))
        raise DataError(
            f"Line {layout.first_line + int(where[1]) - 1} has {where[2]} values, where the "
            f"first rows have {layout.width}."
            if where
            else "A quotation mark among its numbers is never closed."
        ) from None
    if layout.delimiter == BLANKS and cells.iloc[:-1, -1].isna().any():
        # With blanks between values, nothing says which one is missing from a short row.
        for number, line in enumerate(layout.body.split("\n")[:-1], layout.first_line):
            if 0 < len(line.split()) < layout.width:
                raise DataError(
                    f"Line {number} has fewer than the {layout.width} values of the rest."
                )
    return cells


def as_numbers(column: pd.Series, layout: Layout) -> np.ndarray:
    """Give a column as numbers, or name the line of a cell that is none."""
    if column.dtype.kind in "iuf":
        return column.to_numpy()
    numbers = np.full(len(column), np.nan)
    for at, cell in enumerate(column.fillna("").astype(str).str.strip()):
        if not is_missing(cell):
            plain = cell.replace(layout.thousands, "").replace(layout.mark or ".", ".")
            try:
                numbers[at] = float(re.sub("[dD]", "e", plain))  # Fortran writes 1.5D-03.
            except ValueError:
                found = re.search(rf"(?<![\w.]){re.escape(cell)}(?![\w.])", layout.body)
                line = layout.first_line + layout.body.count("\n", 0, found.start() if found else 0)
                raise DataError(f"Line {line}: '{cell[:40]}' is not a number.") from None
    return numbers
