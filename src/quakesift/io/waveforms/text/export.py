"""A text export: a header, perhaps lines of names, then a row a sample.

Text without names or times, whose samples may run down, across, or wrapped over the lines.

Tables with words among their numbers, rewritten as plain ones.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace
from itertools import product, zip_longest
from typing import NamedTuple

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.io.decoding import decode
from quakesift.io.options import ReadOptions
from quakesift.io.table_kind import Excerpt, TableKind, is_event_key, judge_table
from quakesift.io.tables.column_inference import ROWS_JUDGED
from quakesift.io.time_parsing import is_time
from quakesift.io.tokenizer import BLANKS, is_number, split_line
from quakesift.io.waveforms.channels import Channel, NotWaveformError
from quakesift.io.waveforms.columns import timed_series, to_channels
from quakesift.io.waveforms.grouping.axes import orientation
from quakesift.io.waveforms.grouping.headings import read_headings
from quakesift.io.waveforms.headers import Header, meaning, read_header
from quakesift.io.waveforms.text.layout import Layout, as_numbers, find_layout, is_row, read_cells
from quakesift.io.waveforms.text.preamble import read_preamble
from quakesift.io.waveforms.time_axis import (
    SHORTEST_TRACE,
    either_axis,
    guess_about,
    guessed_time_axis,
    is_smoother_across,
    stated_time_axis,
)
from quakesift.io.waveforms.time_columns import Column, is_counter, rises_steadily, take_times

_LOOKED_AT = 2000
_CLEARLY_SMOOTHER = 0.6


def turned_upright(layout: Layout, header: Header) -> tuple[Layout, Header]:
    """Give a layout in which time runs down the rows."""
    shape = (layout.body.count("\n") + 1, layout.filled_width)
    axis = stated_time_axis(shape, header)
    if axis == 0 or header.options.time_axis == "wrapped":
        return layout, header
    fills_the_lines = shape[0] > 1 and 0 <= shape[0] * shape[1] - (header.count or 0) < shape[1]
    if axis is None and (layout.width < SHORTEST_TRACE or fills_the_lines):
        return layout, header
    if axis is None and shape[0] >= shape[1]:  # A row a sample is the custom.
        table = _as_array(layout)
        if not rises_steadily(table[:, 0]):
            if is_smoother_across(table):
                raise either_axis(shape)
            header = header.guessing(guess_about(shape, 0))
        return layout, header

    across = _transposed(layout)
    if axis is None and shape[0] > 1:
        table = _as_array(across).T
        if rises_steadily(table[:, 0]) and shape[0] >= SHORTEST_TRACE and not _counts(table[:, 0]):
            return layout, header
        if not rises_steadily(table[0]):
            header = header.guessing(guessed_time_axis(table)[1])
        if _counts(table[:, 0]):  # pandas numbers the rows.
            across = replace(across, body=across.body.partition("\n")[2])
    return across, header


def _counts(values: np.ndarray) -> bool:
    return is_counter(Column("", values)) or values.tolist() == [0, 1, 2]


def _as_array(layout: Layout) -> np.ndarray:
    cells = read_cells(layout).dropna(axis="columns", how="all")
    return np.column_stack([as_numbers(cells[at], layout) for at in cells])


def _transposed(layout: Layout) -> Layout:
    rows = [split_line(line, layout.delimiter) for line in layout.body.split("\n") if line.strip()]
    body = "\n".join("\t".join(cells) for cells in zip_longest(*rows, fillvalue=""))
    return replace(
        layout, body=body.rstrip(), delimiter="\t", width=len(rows), filled_width=len(rows)
    )


def unwrapped(columns: list[Column], header: Header) -> tuple[list[Column], Header]:
    """Join the columns into one, if they are one channel written several samples to a line."""
    if len(columns) == 1 or len(columns) in (header.channel_count, len(header.channels)):
        return columns, header
    rows, asked = len(columns[0].values), header.options.time_axis
    if header.count == rows or rises_steadily(columns[0].values[:_LOOKED_AT]):
        return columns, header
    last_line = np.array([column.values[-1] for column in columns], float)
    unfilled = int(np.isfinite(last_line[::-1]).argmax())
    count = rows * len(columns) - unfilled
    # Some pad the last line with zeros.
    is_announced = header.count is not None and 0 <= count - header.count < len(columns)
    has_answer = asked or header.options.components
    # Three to a line may as well be one sensor's components, counted together.
    if asked == "wrapped" or (is_announced and (len(columns) != 3 or unfilled) and not has_answer):
        joined = np.column_stack([column.values for column in columns]).ravel()
        return [Column("", joined[: header.count if is_announced else count])], header
    if has_answer:
        return columns, header
    if is_announced or _flows_across_lines(columns):
        raise DataError(
            f"It may hold {len(columns)} channels, or one that is written {len(columns)} samples "
            "to a line. Give --time-axis first for the former, or --time-axis wrapped."
        )
    if unfilled:
        note = "its last line is short: if one channel fills the lines, give --time-axis wrapped"
        header = replace(header, notes=(*header.notes, Diagnostic("unclear_layout", note)))
    return columns, header


def _flows_across_lines(columns: list[Column]) -> bool:
    """Whether each line starts where the last one ended, as separate channels would not."""
    table = np.column_stack([column.values[:-1][:_LOOKED_AT] for column in columns]).astype(float)
    if len(table) < SHORTEST_TRACE / 2 or not np.isfinite(table).all():
        return False
    down = np.abs(np.diff(table, axis=0)).mean()
    along = np.abs(np.diff(table, axis=1)).mean()
    over_the_end = np.abs(table[1:, 0] - table[:-1, -1]).mean()
    return bool(max(along, over_the_end) < _CLEARLY_SMOOTHER * down)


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


_JSON_OR_XML = re.compile(r"\s*(\{|<[?!a-z]|\[\s*[{\[\"\d])")
# Fortran's fixed widths leave no blank before a minus: 1.5E+00-2.5E-01.
_RUN_TOGETHER = re.compile(r"(?<=\d[ED][-+]\d\d)(?=-[\d.])")
_UTC = re.compile("utc|gmt", re.I)


def read_text(raw: bytes, options: ReadOptions) -> list[Channel]:
    """Read a text export. Raises `NotWaveformError` for text that holds no table of numbers."""
    text, caution = _decoded(raw, options)
    if _JSON_OR_XML.match(text):
        raise NotWaveformError("It is JSON or XML, not a table of numbers.")
    layout, excerpt = _find_numbers(text)
    pairs, names = read_preamble(layout)
    excerpt = excerpt or Excerpt(names, layout.first_rows)
    rate = None
    try:
        header = read_header(pairs, options, layout.mark)
        rate = header.rate.hertz if header.rate else None
        columns, times, header = _read_columns(layout, names, header)
    except DataError:
        _refuse_events(excerpt, rate=rate)  # A catalogue is no faulty waveform.
        raise
    _refuse_events(excerpt, times, rate)
    channels = to_channels(timed_series(columns, times, header), options.components)
    if caution and not all(channel.sensor.isascii() for channel in channels):
        note = Diagnostic("unclear_encoding", caution)
        return [replace(channel, notes=(*channel.notes, note)) for channel in channels]
    return channels


def _decoded(raw: bytes, options: ReadOptions) -> tuple[str, str]:
    try:
        text, caution = decode(raw, options.encoding)
    except DataError as error:
        # The samples are ASCII in every code page; only names can come out wrong.
        text, caution = decode(raw.decode("ascii", "replace").encode())[0], str(error)
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return _RUN_TOGETHER.sub(" ", text) if _RUN_TOGETHER.search(text, 0, 2**16) else text, caution


def _find_numbers(text: str) -> tuple[Layout, Excerpt | None]:
    """Give the layout of the numbers, and the table as it was if columns of words are dropped."""
    if layout := find_layout(text):
        return layout, None
    lines = text.rstrip().split("\n")
    table = find_table_with_words(lines)
    try:
        lines = without_words(lines, table) if table else from_named_rows(lines)
        layout = find_layout("\n".join(lines))
    except DataError:
        if table:
            _refuse_events(table.excerpt)
        raise
    if not layout:
        raise NotWaveformError("It is text with no rows of numbers.")
    return layout, table.excerpt if table else None


def _refuse_events(
    excerpt: Excerpt, times: np.ndarray | None = None, rate: float | None = None
) -> None:
    if judge_table(excerpt, times, rate) is TableKind.EVENTS:
        raise NotWaveformError("It is a table of events, not a waveform.")


def _read_columns(
    layout: Layout, names: list[str], header: Header
) -> tuple[list[Column], np.ndarray | None, Header]:
    """Give the columns of samples, each row's time in seconds if known, and what was guessed."""
    is_bare = not any(names) and not layout.time_columns
    if is_bare:
        layout, header = turned_upright(layout, header)
    cells = read_cells(layout)
    # A delimiter that ends each line, or a spreadsheet's margin, adds a column of nothing.
    used = [at for at in cells if cells[at].notna().any()]
    if len(names) == len(used) < layout.width:
        name_of = dict(zip(used, names, strict=True))
    else:  # A named column may be empty since its sensor is dead.
        name_of = {at: name for at, name in enumerate(names) if name}
        used = sorted({*used, *name_of})

    numeric = [at for at in used if at not in layout.time_columns]
    stamps = [at for at in used if at in layout.time_columns]
    if len(whole := [at for at in stamps if is_time(str(cells[at].iloc[0]))]) > 1:
        # The same moments twice, as local time and as UTC.
        stamps = [max(whole, key=lambda at: bool(_UTC.search(name_of.get(at, ""))))]
    if stamps:
        cells = cells.dropna(subset=stamps)
    written = [Column(name_of.get(at, ""), cells[at].to_numpy()) for at in stamps]
    columns = [Column(name_of.get(at, ""), as_numbers(cells[at], layout)) for at in numeric]
    if not columns:
        raise NotWaveformError("It holds times, but no samples.")
    if len(cells) < 2:
        raise NotWaveformError("It holds no more than one row of numbers.")
    if is_bare:
        columns, header = unwrapped(columns, header)
    return take_times(columns, header, written)
