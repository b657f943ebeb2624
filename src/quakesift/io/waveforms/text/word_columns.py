"""Rewriting text tables that have words in every row as plain tables of numbers.

The module `layout` finds only rows that consist of numbers and times. If a file has no such rows,
two other forms are tried, and are rewritten so that `layout` can read them:

- Columns of words beside the samples, as in "0.002,S1,12.5,ok". `find_table_with_words` finds such
  a table, and `drop_word_columns` removes those columns.
- One row per channel that starts with its name, as in "Z,0.1,0.4,...". `transpose_named_rows` turns
  the rows into columns with headings.
"""

from __future__ import annotations

import re
from itertools import product, zip_longest
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.io.table_kind import Excerpt, is_event_key
from quakesift.io.tables.column_inference import MAX_INSPECTED_ROWS
from quakesift.io.tokenizer import BLANKS, is_number, split_line
from quakesift.io.waveforms.grouping.axes import parse_orientation
from quakesift.io.waveforms.grouping.headings import parse_headings
from quakesift.io.waveforms.headers import classify_key
from quakesift.io.waveforms.text.layout import is_numeric_text
from quakesift.io.waveforms.time_axis import MIN_TRACE_SAMPLES

# The start of a heading such as "Amplitude", "velocity" or "ch1".
_SAMPLE_HEADING = re.compile(r"amp|vel|acc|value|signal|count|ch\w*\d", re.I)
# "12.5 mm/s", "-3e-2g"
_NUMBER_WITH_UNIT = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)? ?[a-zμ%/²]+", re.I)
_MIN_ROWS = 8  # This many rows under the headings must have the same form.
_MAX_PREAMBLE_LINES = 100


class TableWithWords(NamedTuple):
    """A table that has columns of words beside its samples.

    Attributes:
        heading_index: The index of the line of column headings.
        delimiter: The character between cells.
        numeric_columns: The indices of the columns that hold numbers or times.
        excerpt: The headings and the first rows, with all columns.
    """

    heading_index: int
    delimiter: str
    numeric_columns: list[int]
    excerpt: Excerpt


def find_table_with_words(lines: list[str]) -> TableWithWords | None:
    """Find a table whose headings suggest samples, and in which only some columns are numeric."""
    n_candidate_lines = min(len(lines) - _MIN_ROWS, _MAX_PREAMBLE_LINES)
    for heading_index, delimiter in product(range(n_candidate_lines), ",;\t"):
        headings = split_line(lines[heading_index], delimiter)
        first_row = heading_index + 1
        rows = _split_lines(lines[first_row : first_row + _MIN_ROWS], delimiter)
        if any(len(row) != len(headings) for row in rows):
            continue
        numeric_columns = [
            index
            for index in range(len(headings))
            if all(is_numeric_text(row[index]) for row in rows)
        ]
        if 0 < len(numeric_columns) < len(headings) and _has_sample_headings(headings):
            rows = _split_lines(lines[first_row : first_row + MAX_INSPECTED_ROWS], delimiter)
            excerpt = Excerpt(headings, rows)
            return TableWithWords(heading_index, delimiter, numeric_columns, excerpt)
    return None


def drop_word_columns(lines: list[str], table: TableWithWords) -> list[str]:
    """Return the file's lines with only the numeric columns, separated by tabs.

    A column that names the sensor, channel or event becomes a header line such as "station=S1".

    Raises:
        DataError: The rows belong to several sensors, channels or events, or the samples are
            written with their unit.
    """
    headings, *rows = _split_lines(lines[table.heading_index :], table.delimiter)
    id_lines = _convert_id_columns(headings, rows, table)

    def join_numeric_cells(cells: list[str]) -> str:
        return "\t".join(cells[index] for index in table.numeric_columns if index < len(cells))

    preamble = []
    for line in lines[: table.heading_index]:
        cells = split_line(line, table.delimiter)
        is_heading_row = len(cells) == len(headings) and not classify_key(cells[0])
        preamble.append(join_numeric_cells(cells) if is_heading_row else line)
    return [*id_lines, *preamble, *map(join_numeric_cells, (headings, *rows))]


def transpose_named_rows(lines: list[str]) -> list[str]:
    """Turn final rows such as "Z,0.1,0.4,..." into columns. Return [] if there are no such rows."""
    for delimiter in (";", "\t", ",", BLANKS):
        rows = _collect_named_rows(lines, delimiter)
        preamble = lines[: len(lines) - len(rows)]
        # A table of features per record looks the same, but has column headings or many more rows.
        has_headings = preamble and len(split_line(preamble[-1], delimiter)) > MIN_TRACE_SAMPLES
        if rows and 2 * len(rows) <= len(rows[-1]) and not has_headings:
            return preamble + ["\t".join(cells) for cells in zip_longest(*rows, fillvalue="")]
    return []


def _split_lines(lines: list[str], delimiter: str) -> list[list[str]]:
    return [split_line(line, delimiter) for line in lines]


def _has_sample_headings(headings: list[str]) -> bool:
    """Whether a heading names samples or a direction, or at least three contain a direction."""
    if any(_SAMPLE_HEADING.match(heading) or parse_orientation(heading) for heading in headings):
        return True
    return sum(bool(parsed.axis) for parsed in parse_headings(headings)) >= 3


def _convert_id_columns(
    headings: list[str], rows: list[list[str]], table: TableWithWords
) -> list[str]:
    """Check the columns of words, and return a "key=value" line for each one that holds an id."""
    id_lines = []
    for index, heading in enumerate(headings):
        if index in table.numeric_columns:
            continue
        values = {row[index] for row in rows if len(row) > index}
        if classify_key(heading) in ("sensor", "channels") or is_event_key(heading):
            if len(values) > 1:
                raise DataError(f"Its rows mix several of '{heading}'. Give each its own column.")
            id_lines.append(f"{heading}={values.pop()}")
        elif len(values) > len(rows) / 2 and all(map(_NUMBER_WITH_UNIT.fullmatch, values)):
            # These are samples, which must not be dropped silently.
            raise DataError(
                f"Line {table.heading_index + 2}: '{rows[0][index]}' is not a number. "
                "Put the unit in the heading."
            )
    return id_lines


def _collect_named_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    """Return the cells of the last lines, as far as each is a name followed by many numbers."""
    rows = []
    for line in reversed(lines):
        cells = split_line(line.rstrip(" \t,;"), delimiter)
        if len(cells) <= MIN_TRACE_SAMPLES or not all(map(is_number, cells[1:MIN_TRACE_SAMPLES])):
            break
        rows.append(cells)
    return rows[::-1]
