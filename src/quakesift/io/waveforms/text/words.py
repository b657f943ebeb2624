"""Tables with words among their numbers, rewritten as plain ones."""

from __future__ import annotations

import re
from itertools import product, zip_longest
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.io.table_kind import Excerpt, is_event_key
from quakesift.io.tables.column_inference import ROWS_JUDGED
from quakesift.io.tokenizer import BLANKS, is_number, split_line
from quakesift.io.waveforms.grouping.axes import orientation
from quakesift.io.waveforms.grouping.headings import read_headings
from quakesift.io.waveforms.headers import meaning
from quakesift.io.waveforms.text.layout import is_row
from quakesift.io.waveforms.time_axis import SHORTEST_TRACE

_SAMPLE_NAME = re.compile(r"amp|vel|acc|value|signal|count|ch\w*\d", re.I)
_NUMBER_WITH_UNIT = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)? ?[a-zμ%/²]+", re.I)
_FEWEST_ROWS = 8
_LONGEST_HEADER = 100


class TableWithWords(NamedTuple):
    """A table that has columns of words beside columns that are named like samples."""

    heading_line: int
    delimiter: str
    numeric_columns: list[int]
    excerpt: Excerpt


def find_table_with_words(lines: list[str]) -> TableWithWords | None:
    """Find such a table among the first of a file's `lines`."""
    for at, delimiter in product(range(min(len(lines) - _FEWEST_ROWS, _LONGEST_HEADER)), ",;\t"):
        names, *rows = (split_line(line, delimiter) for line in lines[at : at + 1 + _FEWEST_ROWS])
        if any(len(row) != len(names) for row in rows):
            continue
        kept = [n for n in range(len(names)) if all(is_row(row[n]) for row in rows)]
        if 0 < len(kept) < len(names) and _names_samples(names):
            rows = [split_line(line, delimiter) for line in lines[at + 1 : at + 1 + ROWS_JUDGED]]
            return TableWithWords(at, delimiter, kept, Excerpt(names, rows))
    return None


def without_words(lines: list[str], table: TableWithWords) -> list[str]:
    """Rewrite `lines` with only numeric columns. A sensor's name in each row goes to the header."""
    heading, delimiter, kept, _ = table
    names, *rows = (split_line(line, delimiter) for line in lines[heading:])
    stated = []
    for n, name in ((n, name) for n, name in enumerate(names) if n not in kept):
        values = {row[n] for row in rows if len(row) > n}
        if meaning(name) in ("sensor", "channels") or is_event_key(name):
            if len(values) > 1:
                raise DataError(f"Its rows mix several of '{name}'. Give each its own column.")
            stated.append(f"{name}={values.pop()}")
        elif len(values) > len(rows) / 2 and all(map(_NUMBER_WITH_UNIT.fullmatch, values)):
            raise DataError(
                f"Line {heading + 2}: '{rows[0][n]}' is not a number. Put the unit in the heading."
            )

    def narrowed(cells: list[str]) -> str:
        return "\t".join(cells[n] for n in kept if n < len(cells))

    above = []
    for line in lines[:heading]:
        cells = split_line(line, delimiter)
        is_a_heading = len(cells) == len(names) and not meaning(cells[0])
        above.append(narrowed(cells) if is_a_heading else line)
    return [*stated, *above, *map(narrowed, (names, *rows))]


def _names_samples(names: list[str]) -> bool:
    if any(_SAMPLE_NAME.match(name) or orientation(name) for name in names):
        return True
    return sum(bool(name.axis) for name in read_headings(names)) >= 3


def from_named_rows(lines: list[str]) -> list[str]:
    """Turn rows such as "Z,0.1,0.4,..." into columns, or give no lines if there are none."""
    for delimiter in (";", "\t", ",", BLANKS):
        rows: list[list[str]] = []
        for line in reversed(lines):
            cells = split_line(line.rstrip(" \t,;"), delimiter)
            if len(cells) <= SHORTEST_TRACE or not all(map(is_number, cells[1:SHORTEST_TRACE])):
                break
            rows.append(cells)
        # Features of many records look the same, but have a heading or are taller than wide.
        header = lines[: len(lines) - len(rows)]
        is_headed = header and len(split_line(header[-1], delimiter)) > SHORTEST_TRACE
        if rows and 2 * len(rows) <= len(rows[0]) and not is_headed:
            columns = zip_longest(*reversed(rows), fillvalue="")
            return header + ["\t".join(cells) for cells in columns]
    return []
