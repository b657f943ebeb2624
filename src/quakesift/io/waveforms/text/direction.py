"""Text without names or times, whose samples may run down, across, or wrapped over the lines."""

from __future__ import annotations

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.io.tokenizer import split_line
from quakesift.io.waveforms.headers import Header
from quakesift.io.waveforms.text.layout import Layout, as_numbers, read_cells
from quakesift.io.waveforms.time_axis import (
    SHORTEST_TRACE,
    either_axis,
    guess_about,
    guessed_time_axis,
    is_smoother_across,
    stated_time_axis,
)
from quakesift.io.waveforms.time_columns import Column, is_counter, rises_steadily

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
