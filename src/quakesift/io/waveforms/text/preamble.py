"""Splitting the preamble of a text export into key-value pairs and column headings.

The preamble is the lines above the numbers. `read_preamble` tries three forms of pair on each line:

- a key with one value per column: "Sample rate,500,500,500";
- pairs marked by "=" or ":", perhaps several per line: "NPTS=600, DT=.002";
- a known key and its value with only a delimiter between them: "Sample rate,500".

Every other line may be a row of headings. There can be several such rows, for example one each for
sensors, directions and units. They are merged into one heading per column. The module `headers`
interprets the pairs afterwards.
"""

from __future__ import annotations

import re

from quakesift.core.errors import DataError
from quakesift.io.tokenizer import BLANKS, is_number, split_headings
from quakesift.io.waveforms.grouping.axes import parse_orientation
from quakesift.io.waveforms.grouping.headings import parse_headings
from quakesift.io.waveforms.headers import SECONDS_PER_UNIT, classify_key, split_unit
from quakesift.io.waveforms.text.layout import Layout
from quakesift.io.waveforms.time_columns import is_time_name

Pairs = list[tuple[str, str]]

_MAX_PAIR_LINE_LENGTH = 400  # Only this much of a line is searched for pairs.
# "key=value" or "key: value". The value ends with the line, or where the next pair starts.
_MARKED_PAIR = re.compile(
    r"""(?:^|(?<=[,;\s])) ([^=:,;\t]{1,60}?) ["']? \s* [=:] [\s,;"']* (.*?)
    (?= [,;\t]\s*[^\W\d][^=:,;\t]*[=:] | \s+[^\W\d]\w*= | $)""",
    re.VERBOSE,
)
# "Sample rate,500", "Sample rate 500 Hz" or "Sensor S1". The value is a number or a single word.
_UNMARKED_PAIR = re.compile(
    r"""["']?([^\W\d][^,;\t]{0,60}?)["']?\s*[,;\t ]\s*["']?([-+.]?\d[^"]*|[^\s,;]+$)"""
)
# The false key "Time 14" that results from splitting "Time 14:05:09" at its first colon.
_ENDS_WITH_HOUR = re.compile(r"(^|[\s\dT\"])\d\d?$")
# A cell such as "fs=500" or "Rate: 500", but not the headings "time (hh:mm)" and "S1:Z".
_CELL_WITH_PAIR = re.compile(r"[^(]*(=|:(\s|\d|$))")
# The start of "500", "0.5" or "3/15/2024". A single digit may be the heading of a column.
_NUMERIC_VALUE = re.compile(r"[-+]?[\d.,]{2}|\d[-/:]")
# A cell in a row of units: "s", "[mm/s]", "counts" or nothing. Campbell Scientific's loggers also
# write TS, RN, Smp and Avg there.
_UNIT = re.compile(
    r"[(\[]?(|-|units?|[mμnu]?[sv]|m?sec(onds)?|counts?|volts?|m?g|gal|pa\.?(\(l\))?|psi|db|°c"
    r"|([cmμnu]?m|in|ft)(/s.{0,4})?|ips|ts|rn|smp|avg)[)\]]?",
    re.I,
)
_LABVIEW_SETTINGS = ("x_dimension", "y_dimension", "x_unit_label", "y_unit_label")
# The keys of these facts are also common column headings: "time", "date", "ch1", "ms".
_FACTS_LIKE_HEADINGS = ("time", "date", "channel", "fraction")


def read_preamble(layout: Layout) -> tuple[Pairs, list[str]]:
    """Return the (key, value) pairs of the file header, and the column headings or [].

    Raises:
        DataError: There is a row of component headings, but it does not fit the number of columns.
    """
    pairs: Pairs = []
    other_rows: list[list[str]] = []
    for line in layout.preamble:
        cells = _split_cells(line, layout)
        if line_pairs := _parse_pairs(line, cells, layout):
            pairs += line_pairs
        else:
            other_rows.append(cells)
    return pairs, _merge_heading_rows(other_rows, layout)


def _split_cells(line: str, layout: Layout) -> list[str]:
    """Split a line into cells, and drop empty cells beyond the width of the table."""
    cells = split_headings(line, layout.delimiter)
    if layout.delimiter == BLANKS and len(cells) > layout.width:
        # The headings may contain single spaces, and be separated by wider gaps.
        wide_cells = re.split(r"\s{2,}|\t", line.strip())
        if layout.width > 1 and len(wide_cells) == layout.width:
            cells = wide_cells
    while len(cells) > layout.width and not cells[-1]:
        cells.pop()
    return cells


def _parse_pairs(line: str, cells: list[str], layout: Layout) -> Pairs:
    """Return the pairs in one line, or [] if it has none."""
    filled_cells = [cell for cell in cells if cell]
    # A line with one cell per column may be a row of headings, so a pair needs more evidence.
    n_cells = len(filled_cells)
    may_be_headings = n_cells > 1 and n_cells in (layout.filled_width, layout.width)
    return (
        _parse_per_column_values(filled_cells, layout)
        or _parse_marked_pairs(line[:_MAX_PAIR_LINE_LENGTH], filled_cells, may_be_headings)
        or _parse_unmarked_pair(line, filled_cells, may_be_headings, layout)
    )


def _parse_per_column_values(cells: list[str], layout: Layout) -> Pairs:
    """Parse a line such as "Sample rate,500,500,500"."""
    if len(cells) < max(3, layout.filled_width):
        return []
    fact = classify_key(cells[0])
    if not fact:
        return []
    key = cells[0].rstrip(":= ")
    distinct_values = list(dict.fromkeys(cells[1:]))
    if fact in ("rate", "interval") and all(
        is_number(value.split()[0]) for value in distinct_values
    ):
        # All are returned, so that different rates are reported as a contradiction.
        return [(key, value) for value in distinct_values]
    if len(distinct_values) > 1:
        return []
    (value,) = distinct_values
    return [(key, value)] if fact in ("sensor", "network") or _NUMERIC_VALUE.match(value) else []


def _parse_marked_pairs(line: str, cells: list[str], may_be_headings: bool) -> Pairs:
    """Parse a line such as "NPTS=600, DT=.002" or "Sample rate: 500 Hz"."""
    if not re.search("[=:]", line):
        return []
    if may_be_headings and not any(map(_CELL_WITH_PAIR.match, cells)):
        return []
    pairs = _MARKED_PAIR.findall(line)
    if not pairs:
        return []
    first_key = pairs[0][0]
    if _ENDS_WITH_HOUR.search(first_key):
        return []
    return [(key, value.strip(" \t,;\"'")) for key, value in pairs]


def _parse_unmarked_pair(
    line: str, cells: list[str], may_be_headings: bool, layout: Layout
) -> Pairs:
    """Parse a line such as "Sample rate,500", whose key must be a known one."""
    match = _UNMARKED_PAIR.match(line[:_MAX_PAIR_LINE_LENGTH].rstrip(" \t,;"))
    if not match:
        return []
    key, value = match.groups()
    fact = classify_key(key)
    if not fact:
        return []
    # "time,Z" and "time,1,2,3" are headings, whereas "time,14:05:09" is a pair.
    has_numeric_value = len(cells) == 2 and _NUMERIC_VALUE.match(cells[-1])
    is_like_headings = line == layout.preamble[-1] or fact in _FACTS_LIKE_HEADINGS
    if may_be_headings and is_like_headings and not has_numeric_value:
        return []
    return [(key, value.strip("\"'"))]


def _merge_heading_rows(rows: list[list[str]], layout: Layout) -> list[str]:
    """Merge the rows that are headings into one heading per column. Return [] if none is."""
    aligned_rows = [_align_with_columns(row, layout) for row in rows]
    aligned_rows = [row for row in aligned_rows if row]
    # A single row is taken as names, even if they look like units.
    unit_rows = [row for row in aligned_rows if _is_unit_row(row)] if len(aligned_rows) > 1 else []
    name_rows = [row for row in aligned_rows if row not in unit_rows and not _is_settings_row(row)]
    if not name_rows:
        if rows and sum(bool(parse_orientation(cell)) for cell in rows[-1]) > 1:
            raise DataError(
                f"It names {len(rows[-1])} columns, but line {layout.first_line} has "
                f"{layout.width}."
            )
        return []

    # The main row is the one that names the most directions. In a tie, it is the lowest.
    main_row = max(reversed(name_rows), key=_count_directions)
    other_rows = [row for row in name_rows if row is not main_row and len(row) == len(main_row)]
    headings = _add_sensor_names(main_row, other_rows)
    for row in other_rows:  # The heading of the time column may be in any row.
        headings = [
            cell if is_time_name(cell) else heading
            for heading, cell in zip(headings, row, strict=True)
        ]
    for row in unit_rows:
        headings = _add_time_units(headings, row)
    return headings


def _align_with_columns(row: list[str], layout: Layout) -> list[str]:
    """Return the row with one cell per column, or [] if it cannot be a row of headings."""
    width = layout.width
    if len(row) > 1 and row[-1].lower() == "comment" and len(row) > layout.filled_width:
        row = row[:-1]  # LabVIEW writes this heading even if there is no such column.

    # The first cell may label the row itself, as in "Channel,Z,N,E" or "Units,g,g,g".
    has_label = classify_key(row[0]) in ("channels", "sensor") or row[0].lower().startswith("unit")
    is_blank_delimited = layout.delimiter == BLANKS
    if has_label and len(row) == width + 1:
        row = row[1:]
    elif has_label and len(row) == width and width > 1:
        row = ["", *row[1:]]  # The label is above the time column.
    elif is_blank_delimited and len(row) == width - 1 and layout.text_time_columns:
        index = layout.text_time_columns[0]  # One heading covers both the date and the time.
        row = [*row[:index], "", *row[index:]]
    elif not is_blank_delimited and width > 3 and width - len(row) in (1, 2) and "" in row:
        row = row + [""] * (width - len(row))  # A row with merged cells may lack its empty end.

    is_title = layout.filled_width > 1 and row[0] and not any(row[1:])
    if is_title or len(row) not in (width, layout.filled_width):
        return []
    return list(row)


def _is_unit_row(row: list[str]) -> bool:
    return all(map(_UNIT.fullmatch, row))


def _is_settings_row(row: list[str]) -> bool:
    """Whether a row is like "Gain,1.5,1.5,1.5". Distinct whole numbers are headings instead."""
    if row[0].lower() in _LABVIEW_SETTINGS:
        return True
    values = row[1:]
    is_numbering = len(set(values)) == len(values) and all(map(str.isdigit, values))
    return len(values) > 1 and all(map(is_number, values)) and not is_numbering


def _count_directions(row: list[str]) -> int:
    return sum(bool(parsed.axis) for parsed in parse_headings(row))


def _add_sensor_names(headings: list[str], other_rows: list[list[str]]) -> list[str]:
    """Make repeated headings such as X,Y,Z,X,Y,Z unique with the sensor names from another row."""
    parsed_headings = parse_headings(headings)
    components = [(parsed.base_name, parsed.axis) for parsed in parsed_headings if parsed.axis]
    if len(set(components)) == len(components):
        return headings
    for row in reversed(other_rows):
        # A spreadsheet writes the text of a merged cell only once, so fill it in to the right.
        sensors = list(row)
        for index in range(1, len(sensors)):
            sensors[index] = sensors[index] or sensors[index - 1]
        combined = [
            f"{sensor} {heading}".strip() if parsed.axis else heading
            for sensor, heading, parsed in zip(sensors, headings, parsed_headings, strict=True)
        ]
        if len(set(combined)) == len(combined):
            return combined
    return headings


def _add_time_units(headings: list[str], unit_row: list[str]) -> list[str]:
    """Append the units of time in `unit_row` to the headings that have no unit: "t (ms)"."""
    headings = list(headings)
    for index, cell in enumerate(unit_row[: len(headings)]):
        unit = cell.strip("()[]")
        if unit.lower() in SECONDS_PER_UNIT and not split_unit(headings[index])[1]:
            headings[index] = f"{headings[index] or 'time'} ({unit})"
    return headings
