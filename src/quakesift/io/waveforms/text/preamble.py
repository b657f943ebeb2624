"""The lines above the numbers of a text export: which give values, and which head the columns."""

from __future__ import annotations

import re

from quakesift.core.errors import DataError
from quakesift.io.tokenizer import BLANKS, is_number, split_headings
from quakesift.io.waveforms.grouping.axes import orientation
from quakesift.io.waveforms.grouping.headings import read_headings
from quakesift.io.waveforms.headers import SECONDS_PER, meaning, split_unit
from quakesift.io.waveforms.text.layout import Layout
from quakesift.io.waveforms.time_columns import is_time_name

Pairs = list[tuple[str, str]]

_LONGEST_PAIR = 400
# key=value or key: value. The value ends with the line, or where the next pair starts.
_PAIR = re.compile(
    r"""(?:^|(?<=[,;\s])) ([^=:,;\t]{1,60}?) ["']? \s* [=:] [\s,;"']* (.*?)
    (?= [,;\t]\s*[^\W\d][^=:,;\t]*[=:] | \s+[^\W\d]\w*= | $)""",
    re.VERBOSE,
)
# A key and its value in two cells, or with only a blank between them.
_BARE_PAIR = re.compile(
    r"""["']?([^\W\d][^,;\t]{0,60}?)["']?\s*[,;\t ]\s*["']?([-+.]?\d[^"]*|[^\s,;]+$)"""
)
_BEFORE_A_CLOCK = re.compile(r"(^|[\s\dT\"])\d\d?$")  # The colon in "Time 14:05:09" makes no pair.
_HOLDS_A_PAIR = re.compile(r"[^(]*(=|:(\s|\d|$))")  # Unlike the names "time (hh:mm)" and "S1:Z".
_STARTS_AS_A_VALUE = re.compile(r"[-+]?[\d.,]{2}|\d[-/:]")
# Campbell's loggers add TS, RN, Smp and Avg.
_UNIT = re.compile(
    r"[(\[]?(|-|units?|[mμnu]?[sv]|m?sec(onds)?|counts?|volts?|m?g|gal|pa\.?(\(l\))?|psi|db|°c"
    r"|([cmμnu]?m|in|ft)(/s.{0,4})?|ips|ts|rn|smp|avg)[)\]]?",
    re.I,
)
_LABVIEW_SETTINGS = ("x_dimension", "y_dimension", "x_unit_label", "y_unit_label")


def read_preamble(layout: Layout) -> tuple[Pairs, list[str]]:
    """Give the header's (key, value) pairs, and the names of the columns if it has any."""
    pairs: Pairs = []
    rows: list[list[str]] = []
    for line in layout.preamble:
        cells = split_headings(line, layout.delimiter)
        if layout.delimiter == BLANKS and len(cells) > layout.width:  # Names with blanks in them.
            spaced = re.split(r"\s{2,}|\t", line.strip())
            cells = spaced if len(spaced) == layout.width > 1 else cells
        while len(cells) > layout.width and not cells[-1]:
            cells.pop()
        filled = [cell for cell in cells if cell]
        spans_columns = len(filled) in (layout.filled_width, layout.width) and len(filled) > 1
        found = (
            _of_each_column(filled, layout)
            or _marked_pairs(line[:_LONGEST_PAIR], filled, spans_columns)
            or _bare_pair(line, filled, spans_columns, layout)
        )
        if found:
            pairs += found
        else:
            rows.append(cells)
    return pairs, _column_names(rows, layout)


def _of_each_column(filled: list[str], layout: Layout) -> Pairs:
    """A line such as "Sample rate,500,500,500"."""
    if len(filled) < max(3, layout.filled_width) or not (fact := meaning(filled[0])):
        return []
    key, values = filled[0].rstrip(":= "), list(dict.fromkeys(filled[1:]))
    if fact in ("rate", "interval") and all(is_number(value.split()[0]) for value in values):
        return [(key, value) for value in values]
    is_value = fact in ("sensor", "network") or _STARTS_AS_A_VALUE.match(values[0])
    return [(key, values[0])] if len(values) == 1 and is_value else []


def _marked_pairs(line: str, filled: list[str], spans_columns: bool) -> Pairs:
    if not re.search("[=:]", line):
        return []
    if spans_columns and not any(map(_HOLDS_A_PAIR.match, filled)):
        return []
    found = _PAIR.findall(line)
    if not found or _BEFORE_A_CLOCK.search(found[0][0]):
        return []
    return [(key, value.strip(" \t,;\"'")) for key, value in found]


def _bare_pair(line: str, filled: list[str], spans_columns: bool, layout: Layout) -> Pairs:
    bare = _BARE_PAIR.match(line[:_LONGEST_PAIR].rstrip(" \t,;"))
    if not bare or not (fact := meaning(bare[1])):
        return []
    # "time,Z" and "time,1,2,3" name columns, where "time,14:05:09" gives a value.
    has_value = len(filled) == 2 and _STARTS_AS_A_VALUE.match(filled[-1])
    heads_columns = line == layout.preamble[-1] or fact in ("time", "date", "channel", "fraction")
    if spans_columns and heads_columns and not has_value:
        return []
    return [(bare[1], bare[2].strip("\"'"))]


def _column_names(rows: list[list[str]], layout: Layout) -> list[str]:
    """Give one name per column, from whichever heading rows hold them, or none at all."""
    fitting = [fitted for row in rows if (fitted := _fitted(row, layout))]
    units = [row for row in fitting if _is_units(row)] if len(fitting) > 1 else []
    naming = [row for row in fitting if row not in units and not _is_settings(row)]
    if not naming:
        if rows and sum(bool(orientation(name)) for name in rows[-1]) > 1:
            raise DataError(
                f"It names {len(rows[-1])} columns, but line {layout.first_line} has "
                f"{layout.width}."
            )
        return []
    names = max(reversed(naming), key=_count_axes)
    others = [row for row in naming if row is not names and len(row) == len(names)]
    names = _with_sensors(names, others)
    for row in others:
        names = [own if is_time_name(own) else name for name, own in zip(names, row, strict=True)]
    for row in units:
        for at, unit in enumerate(row[: len(names)]):
            if unit.strip("()[]").lower() in SECONDS_PER and not split_unit(names[at])[1]:
                names[at] = f"{names[at] or 'time'} ({unit.strip('()[]')})"
    return names


def _fitted(row: list[str], layout: Layout) -> list[str]:
    """The row's cells, one a column, or none if it does not head the columns."""
    if len(row) > 1 and row[-1].lower() == "comment" and len(row) > layout.filled_width:
        row = row[:-1]  # LabVIEW's, over a column that is not there.
    is_labelled = meaning(row[0]) in ("channels", "sensor") or row[0].lower().startswith("unit")
    if is_labelled and len(row) == layout.width + 1:
        row = row[1:]
    elif is_labelled and len(row) == layout.width > 1:
        row = ["", *row[1:]]  # The label stands over the time column.
    elif len(row) == layout.width - 1 and layout.delimiter == BLANKS and layout.time_columns:
        at = layout.time_columns[0]  # One name stands over both the date and the time.
        row = [*row[:at], "", *row[at:]]
    elif layout.delimiter != BLANKS and layout.width - 3 < len(row) < layout.width > 3:
        row = row + [""] * (layout.width - len(row)) if "" in row else row
    is_title = layout.filled_width > 1 and row[0] and not any(row[1:])
    return list(row) if len(row) in (layout.width, layout.filled_width) and not is_title else []


def _is_units(row: list[str]) -> bool:
    return all(map(_UNIT.fullmatch, row))


def _is_settings(row: list[str]) -> bool:
    """A row such as "Gain,1.5,1.5,1.5". Columns that are numbered differ from each other."""
    if row[0].lower() in _LABVIEW_SETTINGS:
        return True
    values = row[1:]
    is_numbering = len(set(values)) == len(values) and all(map(str.isdigit, values))
    return len(values) > 1 and all(map(is_number, values)) and not is_numbering


def _count_axes(row: list[str]) -> int:
    return sum(bool(name.axis) for name in read_headings(row))


def _with_sensors(names: list[str], others: list[list[str]]) -> list[str]:
    """Where X, Y, Z come up again and again, another row may say whose they are."""
    parts = read_headings(names)
    axes = [(part.owner, part.axis) for part in parts if part.axis]
    if len(set(axes)) == len(axes):
        return names
    for row in reversed(others):
        # A spreadsheet writes a merged cell's text only once.
        owners = list(row)
        for at in range(1, len(owners)):
            owners[at] = owners[at] or owners[at - 1]
        joined = [
            f"{owner} {name}".strip() if part.axis else name
            for owner, name, part in zip(owners, names, parts, strict=True)
        ]
        if len(set(joined)) == len(joined):
            return joined
    return names
