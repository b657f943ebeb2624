"""Splitting text into cells and reading their numbers, for tables and waveform exports alike."""

import csv
import io
import re
import unicodedata
from contextlib import suppress
from typing import Any

from quakesift.core.errors import DataError
from quakesift.core.files import unescape_cell

BLANKS = " "  # As a delimiter: any run of spaces and tabs.
DELIMITERS = (",", ";", "\t", "|", "，", BLANKS)
MISSING = ["nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-", "--"]
_MISSING_IN_LOWER_CASE = {"", *map(str.lower, MISSING)}
# A longer positive exponent is an id, such as 12e345.
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE](-\d+|\+?0?\d\d?))?")
SAMPLE_CHARACTERS = 2**16
# No decimal comma has a blank, a sign, another comma or the end of the line beside it.
_PARTING_COMMA = re.compile(r",\s*,|,[ \t]|[ \t],|,$|^,|,[-+]", re.M)
_BLANK_BETWEEN_NUMBERS = re.compile(r"^[^:\n]*\d +[-+\d]", re.M)
_DECIMAL_COMMA_THEN_BLANK = re.compile(r"\d,\d+(e[-+]?\d+)? +[-+]?\d", re.I)
# 1,05 or -0,5 or 1,5e3, or a row with no comma at all.
_NOT_TWO_WHOLE_NUMBERS = re.compile(r",0\d|^-0,|^[^,\n]+$|,\d+e", re.M | re.I)

# Each row that is not empty: its line number, and its cells.
Rows = list[tuple[int, list[str]]]


def split_rows(text: str, delimiter: str, strict: bool) -> Rows:
    """Split text into rows. Unless `strict`, stop without an error at a stray quotation mark."""
    reader = _csv_reader(text, delimiter, strict)
    rows: Rows = []
    try:
        for cells in reader:
            rows.append((reader.line_num, [unescape_cell(cell.strip()) for cell in cells]))
    except csv.Error:
        if strict:
            line = rows[-1][0] + 1 if rows else 1
            raise DataError(
                f"Line {line} has a quotation mark that is not closed properly."
            ) from None
    return [(line, cells) for line, cells in rows if any(cells)]


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line into trimmed cells, as `split_rows` does."""
    if '"' in line:
        with suppress(csv.Error):  # A cell that is too long to be a quoted one.
            return [cell.strip() for cell in next(_csv_reader(line, delimiter, strict=False))]
    return line.split() if delimiter == BLANKS else [cell.strip() for cell in line.split(delimiter)]


def _csv_reader(text: str, delimiter: str, strict: bool) -> Any:
    if delimiter == BLANKS:
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    else:  # A blank between a closing quote and the delimiter is harmless.
        text = re.sub(rf'(?m)" +(?={re.escape(delimiter)}|$)', '"', text)
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def split_headings(line: str, delimiter: str) -> list[str]:
    """Split a line of headings. Between blanks, "time (ms)" is one heading."""
    if delimiter == BLANKS and '"' not in line:
        return re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
    return split_line(line, delimiter)


def number(cell: str) -> float | None:
    """The number in a cell, with a decimal point or comma, or None."""
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)  # Full-width digits.
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return number(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or a mark for a missing value."""
    return cell.lower() in _MISSING_IN_LOWER_CASE


def find_delimiter(sample: list[str], preamble: list[str]) -> str:
    """Give the delimiter of the lines of numbers in `sample`, which follow those of `preamble`."""
    unquoted = [re.sub(r'"[^"]*"', "0", line[:SAMPLE_CHARACTERS]) for line in sample]
    text = "\n".join(line.strip(" ") for line in unquoted)
    for delimiter in ";|":
        if delimiter in text:
            return delimiter
    if _PARTING_COMMA.search(text):
        return ","
    if "\t" in text:
        return BLANKS if _BLANK_BETWEEN_NUMBERS.search(text) else "\t"
    if "," not in text or _DECIMAL_COMMA_THEN_BLANK.search(text):
        return BLANKS
    if re.search(r"[.:]|,.*,", text):
        return ","
    return _of_one_comma(text, preamble)


def _of_one_comma(text: str, preamble: list[str]) -> str:
    """Each row is like 12,5: two whole numbers, or one with a decimal comma."""
    heading = preamble[-1] if preamble and not re.search("[=:]", preamble[-1]) else ""
    if "," in heading:
        return ","
    if _NOT_TWO_WHOLE_NUMBERS.search(text) or len(heading.split()) == 1:
        return BLANKS
    rows = text.split("\n")
    firsts = [int(cell) for cell in re.findall(r"^(\d{1,18}),", text, re.M)]
    if len(firsts) == len(rows) and firsts == sorted(set(firsts)):  # They count the rows.
        return ","
    raise DataError(
        f"'{rows[0].strip()[:40]}' may be two columns, or one with a decimal comma. "
        "Add a line of column names above the numbers."
    )


def find_marks(numbers: list[str], delimiter: str) -> tuple[str, str]:
    """Give the decimal mark of these cells and their mark for thousands, each "" if unused."""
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
