"""Split text into cells and parse their numbers, for both tables and waveform exports.

The module has three parts:

- Splitting text, a line or a heading line at a known delimiter.
- Parsing one cell as a number or a missing value.
- Inferring the delimiter and the decimal mark of a waveform export. This is hard mainly because a
  comma can be either of them: "12,5" is two integers or the number 12.5.
"""

import csv
import io
import re
import unicodedata
from contextlib import suppress
from typing import Any

from quakesift.core.errors import DataError
from quakesift.core.files import unescape_cell

# As a delimiter, this stands for any run of spaces and tabs.
BLANKS = " "
DELIMITERS = (",", ";", "\t", "|", "，", BLANKS)
# Cells that mark a missing value.
MISSING_MARKS = ["nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-", "--"]
_MISSING_IN_LOWER_CASE = {"", *map(str.lower, MISSING_MARKS)}
# How much text is examined at a time to infer a layout.
EXCERPT_CHARACTERS = 2**16

# "-12", "1.5", ",5", "1,5e-3". Positive exponents stop at 99, because "12e345" is an id.
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE](-\d+|\+?0?\d\d?))?")
# A comma that cannot be a decimal mark, because it is next to a blank, another comma or either end
# of the line, or is followed by a sign: "1, 2", "1,,2", "1,-2".
_DELIMITING_COMMA = re.compile(r",\s*,|,[ \t]|[ \t],|,$|^,|,[-+]", re.M)
# Two numbers separated by spaces, with no colon before them: "1.5 -2", but not "14:05:09 2".
_SPACE_BETWEEN_NUMBERS = re.compile(r"^[^:\n]*\d +[-+\d]", re.M)
# "1,5 2,5"
_DECIMAL_COMMA_THEN_SPACE = re.compile(r"\d,\d+(e[-+]?\d+)? +[-+]?\d", re.I)
# A row that cannot be a pair of integers: "1,05", "-0,5", "1,5e3", or one without a comma.
_NOT_AN_INTEGER_PAIR = re.compile(r",0\d|^-0,|^[^,\n]+$|,\d+e", re.M | re.I)
# "1,234" or "12.345", in which the mark may separate thousands.
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_THREE_DIGIT_INTEGER = re.compile(r"[-+]?[1-9]\d\d")

# The line number (from 1) and the cells of each row that is not empty.
Rows = list[tuple[int, list[str]]]


def split_rows(text: str, delimiter: str, strict: bool) -> Rows:
    """Split CSV-like text into rows of trimmed cells, and drop the empty rows.

    An apostrophe that quakesift wrote in front of a cell to disable a spreadsheet formula is
    removed.

    Args:
        text: The whole table.
        delimiter: One of `DELIMITERS`.
        strict: Whether a stray quotation mark is an error. If not, the result may end there.

    Raises:
        DataError: If `strict` is true and a quotation mark is not closed properly.
    """
    reader = _make_csv_reader(text, delimiter, strict)
    rows: Rows = []
    try:
        for cells in reader:
            rows.append((reader.line_num, [unescape_cell(cell.strip()) for cell in cells]))
    except csv.Error:
        if strict:
            line_number = rows[-1][0] + 1 if rows else 1
            raise DataError(
                f"Line {line_number} has a quotation mark that is not closed properly."
            ) from None
    return [(line_number, cells) for line_number, cells in rows if any(cells)]


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line into trimmed cells. A delimiter inside quotation marks does not split."""
    if '"' in line:
        # The csv module refuses a very long cell. Its quotation mark is then taken literally.
        with suppress(csv.Error):
            cells = next(_make_csv_reader(line, delimiter, strict=False))
            return [cell.strip() for cell in cells]
    if delimiter == BLANKS:
        return line.split()
    return [cell.strip() for cell in line.split(delimiter)]


def split_headings(line: str, delimiter: str) -> list[str]:
    """Split a line of column headings. A unit in brackets stays with the heading before it.

    >>> split_headings("time (ms)  Z [mm/s]  N", BLANKS)
    ['time (ms)', 'Z [mm/s]', 'N']
    """
    if delimiter == BLANKS and '"' not in line:
        return re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
    return split_line(line, delimiter)


def _make_csv_reader(text: str, delimiter: str, strict: bool) -> Any:
    if delimiter == BLANKS:
        # Spaces at either end of a line would make empty cells.
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    else:
        # Spaces after a closing quotation mark are harmless, but a strict reader refuses them.
        text = re.sub(rf'(?m)" +(?={re.escape(delimiter)}|$)', '"', text)
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def parse_number(cell: str) -> float | None:
    """Parse a number with a decimal point or a decimal comma. Return None for anything else."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)  # This converts full-width digits.
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with a decimal point or a decimal comma."""
    return parse_number(cell) is not None


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty or marks a missing value, as "NaN" and "n/a" do."""
    return cell.lower() in _MISSING_IN_LOWER_CASE


def find_delimiter(data_lines: list[str], preamble: list[str]) -> str:
    """Infer the delimiter of a table of numbers.

    Args:
        data_lines: Some of the lines that contain the numbers.
        preamble: The lines above the numbers. The last one may contain the column headings.

    Returns:
        One of `DELIMITERS`.

    Raises:
        DataError: If the only comma in each row could be a delimiter or a decimal mark.
    """
    # Quoted cells may contain anything, so replace each with a number.
    unquoted = [re.sub(r'"[^"]*"', "0", line[:EXCERPT_CHARACTERS]) for line in data_lines]
    text = "\n".join(line.strip(" ") for line in unquoted)
    for delimiter in (";", "|"):
        if delimiter in text:
            return delimiter
    if _DELIMITING_COMMA.search(text):
        return ","
    if "\t" in text:
        return BLANKS if _SPACE_BETWEEN_NUMBERS.search(text) else "\t"
    if "," not in text or _DECIMAL_COMMA_THEN_SPACE.search(text):
        return BLANKS
    # A decimal point, a time of day or two commas in one row rule out a decimal comma.
    if re.search(r"[.:]|,.*,", text):
        return ","
    return _resolve_single_comma(text, preamble)


def _resolve_single_comma(text: str, preamble: list[str]) -> str:
    """Choose the delimiter of rows like "12,5": a comma for two columns, or blanks for one."""
    # A line with "=" or ":" is a key and a value of the file header.
    has_heading_line = preamble and not re.search("[=:]", preamble[-1])
    heading_line = preamble[-1] if has_heading_line else ""
    if "," in heading_line:
        return ","
    if _NOT_AN_INTEGER_PAIR.search(text) or len(heading_line.split()) == 1:
        return BLANKS
    rows = text.split("\n")
    first_cells = [int(cell) for cell in re.findall(r"^(\d{1,18}),", text, re.M)]
    are_row_numbers = len(first_cells) == len(rows) and first_cells == sorted(set(first_cells))
    if are_row_numbers:
        return ","
    raise DataError(
        f"'{rows[0].strip()[:40]}' may be two columns, or one with a decimal comma. "
        "Add a line of column names above the numbers."
    )


def find_number_marks(cells: list[str], delimiter: str) -> tuple[str, str]:
    """Infer how numbers are punctuated.

    Args:
        cells: Some cells that contain numbers.
        delimiter: The delimiter of their table.

    Returns:
        The decimal mark and the thousands separator. Each is "." or ",", or "" if unused.

    Raises:
        DataError: If a mark could be either, as in "1,234" next to "987".
    """
    for cell in cells:
        if "," in cell and "." in cell:  # The decimal mark is the later one.
            return (",", ".") if cell.rfind(",") > cell.rfind(".") else (".", ",")
    for mark, other_mark in ((",", "."), (".", ",")):
        marked_cells = [cell for cell in cells if mark in cell]
        if not marked_cells:
            continue
        if any(cell.count(mark) > 1 for cell in marked_cells):  # "1,234,567"
            return other_mark, mark
        # Integers with separated thousands come with a share of smaller ones that have no mark.
        three_digit_count = sum(bool(_THREE_DIGIT_INTEGER.fullmatch(cell)) for cell in cells)
        may_be_integers = (
            all(map(_MAYBE_THOUSANDS.fullmatch, marked_cells))
            and three_digit_count > len(cells) / 50
        )
        # A point separates thousands only in locales whose delimiter is a semicolon.
        if may_be_integers and (mark == "," or delimiter == ";"):
            raise DataError(
                f"In '{marked_cells[0]}' the '{mark}' may mark decimals or thousands. "
                "Export the numbers without grouped digits."
            )
        return mark, ""
    return "", ""
