"""Where the numbers of a text export start and end, and how they are written."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass

from quakesift.errors import DataError
from quakesift.io.channels import NotWaveformError
from quakesift.io.times import clock_seconds, is_date

BLANKS = r"\s+"
MISSING = ["nan", "NaN", "NAN", "NA", "N/A", "#N/A", "null", "NULL", "None", "-", "--"]

_WORDS_AMONG_NUMBERS = re.compile(
    r"nan|inf(inity)?|#?n/?a\b|null|none|utc|gmt|\b[ap]m\b|(?<=[\d.])[ed](?=[+-]?\d)|(?<=\d)[tz年月日]"
    r"|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*(?=[ ,.-]+\d.*\d:\d\d)",
    re.I,
)
_ONLY_NUMBERS = re.compile(r"[-+\d\s.,;:/|\"']*")
_COMMENT_MARKS = "#%!*/ \t"
_LONGEST_HEADER = 2000
_LONGEST_FOOTER = 10
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2**16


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


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split a line into trimmed cells, minding quotation marks."""
    if delimiter == BLANKS:
        cells = re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)
        return [cell.strip('"') for cell in cells]
    if '"' not in line or len(line) > csv.field_size_limit():
        return [cell.strip() for cell in line.split(delimiter)]
    return [c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def find_layout(text: str) -> Layout:
    """Take a text export apart."""
    lines = text.split("\n", _LONGEST_HEADER + _SAMPLE_LINES)
    first = _first_row(lines[: _LONGEST_HEADER + _SAMPLE_LINES])
    preamble = [line.lstrip(_COMMENT_MARKS[:-1]).rstrip() for line in lines[:first]]
    preamble = [line for line in preamble if re.search(r"\w", line) and line[:4] != "sep="]
    body = _without_footer("\n".join(lines[first:]))
    if "#" in body:
        body = re.sub(r"(?m)^[ \t]*#(?!N/A).*", "", body)
    sample = [line for line in body.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES] if _is_row(line)]
    delimiter = _delimiter(sample, preamble)
    rows = [
        split_cells(line, delimiter)
        for line in sample[: max(2, _SAMPLE_CHARACTERS // len(sample[0]))]
    ]
    if len(rows) > 2 and _numbers_columns(rows[0]) and not _numbers_columns(rows[1]):
        return find_layout("\n".join([*lines[:first], "", *lines[first + 1 :]]))
    width = max(map(len, rows))
    if len(rows) > 2 and len(rows[0]) < len(rows[1]) == len(rows[2]) and rows[1][-1]:
        raise DataError(
            f"Line {first + 1} has {len(rows[0])} values, and the next have {len(rows[1])}. "
            "If it is part of the header, start it with #."
        )
    stamps = tuple(
        at
        for at, cell in enumerate(rows[0][:4])
        if re.search(r"\d[-/:年]\w|\..*\..*\.|^\d\d?\.\d\d?\.\d{4}|T", cell)
        and (is_date(cell) or clock_seconds(cell) is not None)
    )
    numbers = [cell for row in rows for at, cell in enumerate(row) if cell and at not in stamps]
    mark, thousands = _marks(numbers, delimiter)
    if not mark and delimiter != "," and not stamps and "," in body:
        mark = ","  # A quiet start may hold only zeros.
    filled = len({at for row in rows for at, cell in enumerate(row) if cell})
    return Layout(preamble, body, first + 1, delimiter, mark, thousands, width, filled, stamps)


def _is_row(line: str) -> bool:
    line = line[:400] if len(line) <= 400 else line[:400].rstrip("eEdDnNaAiI")
    has_value = re.search(r"\d|nan", line, re.I)
    return bool(has_value and _ONLY_NUMBERS.fullmatch(_WORDS_AMONG_NUMBERS.sub("", line)))


def _first_row(lines: list[str]) -> int:
    """The first line of numbers that no more header follows."""
    filled = [
        at for at, line in enumerate(lines) if line.strip(" \t,;") and line.lstrip()[0] != "#"
    ]
    for place, at in enumerate(filled):
        # A date alone on a line is part of a title.
        if _is_row(lines[at]) and not (
            is_date(lines[at].strip())
            and re.search(r"\d[-/]\d", lines[at])
            and not re.search(r"[,;\t]|:\S*\s", lines[at].strip(" \t,;"))
        ):
            following = filled[place + 1 : place + 2]
            if all(_is_row(lines[later]) for later in following) and (
                following or len(lines[at]) > 64
            ):
                return at
    raise NotWaveformError("It is text with no rows of numbers.")


def _without_footer(body: str) -> str:
    body = body.rstrip(" \t\n,;")
    kept = body
    for _ in range(_LONGEST_FOOTER):
        rest, _, last = kept.rpartition("\n")
        if _is_row(last):
            return kept
        kept = rest.rstrip(" \t\n,;")
    return body


def _numbers_columns(cells: list[str]) -> bool:
    """Whether a row is 0,1,2 or 1,2,3: what pandas writes over columns that have no names."""
    cells = cells[1:] if not cells[0] else cells
    return len(cells) > 1 and any(
        cells == [str(at) for at in range(start, start + len(cells))] for start in (0, 1)
    )


def _delimiter(sample: list[str], preamble: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "0", line[:_SAMPLE_CHARACTERS]) for line in sample]
    text = "\n".join(line.strip(" ") for line in unquoted)
    for delimiter in ";|":
        if delimiter in text:
            return delimiter
    if re.search(r",\s*,|,[ \t]|[ \t],|,$|^,|,[-+]", text, re.M):
        return ","
    if "\t" in text:
        return BLANKS if re.search(r"^[^:\n]*\d +[-+\d]", text, re.M) else "\t"
    if "," not in text:
        return BLANKS
    if re.search(r"\d,\d+(e[-+]?\d+)? +[-+]?\d", text, re.I):
        return BLANKS
    if re.search(r"[.:]|,.*,", text):
        return ","
    # Each row is like 12,5: two whole numbers, or one with a decimal comma.
    heading = preamble[-1] if preamble and not re.search("[=:]", preamble[-1]) else ""
    if "," in heading:
        return ","
    if re.search(r",0\d|^-0,|^[^,\n]+$|,\d+e", text, re.M | re.I) or len(heading.split()) == 1:
        return BLANKS
    firsts = [int(cell) for cell in re.findall(r"^(\d{1,18}),", text, re.M)]
    if len(firsts) == len(sample) and firsts == sorted(set(firsts)):
        return ","
    raise DataError(
        f"'{sample[0].strip()[:40]}' may be two columns, or one with a decimal comma. "
        "Add a line of column names above the numbers."
    )


def _marks(numbers: list[str], delimiter: str) -> tuple[str, str]:
    """Return the decimal mark and the mark that groups thousands."""
    for cell in numbers:
        if "," in cell and "." in cell:
            return (",", ".") if cell.rfind(",") > cell.rfind(".") else (".", ",")
    for mark, other in (",.", ".,"):
        marked = [cell for cell in numbers if mark in cell]
        if not marked:
            continue
        if any(cell.count(mark) > 1 for cell in marked):
            return other, mark
        grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked)
        bare = sum(bool(re.fullmatch(r"[-+]?[1-9]\d\d", cell)) for cell in numbers)
        if grouped and bare > len(numbers) / 50 and (mark == "," or delimiter == ";"):
            raise DataError(
                f"In '{marked[0]}' the '{mark}' may mark decimals or thousands. "
                "Export the numbers without grouped digits."
            )
        return mark, ""
    return "", ""
