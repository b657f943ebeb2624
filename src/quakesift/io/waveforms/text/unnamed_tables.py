"""Working out which way time runs in a text table that has no headings and no text times.

Such a table can be written in three ways. The user can name the way with `--time-axis`:

- "first": one row per sample and one column per channel. This is the usual way.
- "last": one row per channel. `orient_time_down` detects this, and transposes the text.
- "wrapped": a single channel that fills line after line, with several samples per line, as
  Fortran programs write it. `join_wrapped_columns` detects this, and joins the columns.

A table that is plausible in two ways raises a `DataError` that asks for the option.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io.tokenizer import split_line
from quakesift.io.waveforms.headers import Header
from quakesift.io.waveforms.text.layout import Layout, parse_numbers, read_cells
from quakesift.io.waveforms.time_axis import (
    MIN_TRACE_SAMPLES,
    ambiguous_axis_error,
    describe_axis_guess,
    find_stated_time_axis,
    guess_time_axis,
    has_waveforms_in_rows,
)
from quakesift.io.waveforms.time_columns import Column, is_ramp, is_row_counter

_MAX_INSPECTED_ROWS = 2000
_MAX_ROUGHNESS_RATIO = 0.6  # Of the mean absolute differences along the lines and down the columns.


def orient_time_down(layout: Layout, header: Header) -> tuple[Layout, Header]:
    """Transpose the table if it has one row per channel.

    Returns:
        A layout in which time runs down the rows or wraps, and the header with any guess.

    Raises:
        DataError: Time could run along either axis.
    """
    n_rows = layout.body.count("\n") + 1
    n_columns = layout.filled_width
    shape = (n_rows, n_columns)
    stated_axis = find_stated_time_axis(shape, header)
    if stated_axis == 0 or header.options.time_axis == "wrapped":
        return layout, header
    if stated_axis is not None:
        return _transpose(layout), header

    # If the stated number of samples ends within the last line, the table is probably wrapped.
    n_spare_cells = n_rows * n_columns - (header.n_samples or 0)
    may_be_wrapped = n_rows > 1 and 0 <= n_spare_cells < n_columns
    if layout.width < MIN_TRACE_SAMPLES or may_be_wrapped:
        return layout, header
    if n_rows >= n_columns:
        return layout, _confirm_tall_table(layout, shape, header)
    if n_rows == 1:
        return _transpose(layout), header
    return _orient_wide_table(layout, n_rows, header)


def _confirm_tall_table(layout: Layout, shape: tuple[int, int], header: Header) -> Header:
    """Accept the usual one row per sample, unless the rows look more like waveforms."""
    table = _to_array(layout)
    if is_ramp(table[:, 0]):  # A time column settles it.
        return header
    if has_waveforms_in_rows(table):
        raise ambiguous_axis_error(shape)
    return header.with_guesses(describe_axis_guess(shape, 0))


def _orient_wide_table(layout: Layout, n_rows: int, header: Header) -> tuple[Layout, Header]:
    """Transpose a table that is wider than tall, unless its first column holds the time."""
    transposed = _transpose(layout)
    table = _to_array(transposed).T  # In the orientation of the file.
    first_column = table[:, 0]
    is_numbered = _is_row_numbers(first_column)
    if is_ramp(first_column) and n_rows >= MIN_TRACE_SAMPLES and not is_numbered:
        return layout, header
    if not is_ramp(table[0]):  # No row of times confirms it.
        header = header.with_guesses(describe_axis_guess(table.shape, guess_time_axis(table)))
    if is_numbered:  # Drop the index that pandas writes, which is now the first line.
        transposed = replace(transposed, body=transposed.body.partition("\n")[2])
    return transposed, header


def _is_row_numbers(values: np.ndarray) -> bool:
    """Whether values number the rows. Three components are too few for the general test."""
    return is_row_counter(Column("", values)) or values.tolist() == [0, 1, 2]


def _to_array(layout: Layout) -> np.ndarray:
    """Parse the body to shape (rows, columns), without the empty columns."""
    cells = read_cells(layout).dropna(axis="columns", how="all")
    return np.column_stack([parse_numbers(cells[index], layout) for index in cells])


def _transpose(layout: Layout) -> Layout:
    rows = [split_line(line, layout.delimiter) for line in layout.body.split("\n") if line.strip()]
    body = "\n".join("\t".join(cells) for cells in zip_longest(*rows, fillvalue=""))
    return replace(
        layout, body=body.rstrip(), delimiter="\t", width=len(rows), filled_width=len(rows)
    )


def join_wrapped_columns(columns: list[Column], header: Header) -> tuple[list[Column], Header]:
    """Join the columns into one if they are a single channel with several samples per line.

    Returns:
        The one joined column or the unchanged columns, and the header with any diagnostic.

    Raises:
        DataError: The columns could be either one channel or several.
    """
    n_columns = len(columns)
    if n_columns in (1, header.n_channels, len(header.channels)):
        return columns, header
    n_rows = len(columns[0].values)
    if header.n_samples == n_rows or is_ramp(columns[0].values[:_MAX_INSPECTED_ROWS]):
        return columns, header

    last_line = np.array([column.values[-1] for column in columns], float)
    n_empty_at_end = int(np.isfinite(last_line[::-1]).argmax())
    n_values = n_rows * n_columns - n_empty_at_end
    # The stated count may be a little lower, because some programs pad the last line with zeros.
    matches_header = header.n_samples is not None and 0 <= n_values - header.n_samples < n_columns
    n_samples = header.n_samples if matches_header else n_values

    if header.options.time_axis == "wrapped":
        return [_join_lines(columns, n_samples)], header
    if header.options.time_axis or header.options.components:  # The user expects several channels.
        return columns, header
    # Three full columns may just as well be one sensor's components, counted together.
    may_be_components = n_columns == 3 and not n_empty_at_end
    if matches_header and not may_be_components:
        return [_join_lines(columns, n_samples)], header
    if matches_header or _is_continuous_across_lines(columns):
        raise DataError(
            f"It may hold {n_columns} channels, or one that is written {n_columns} samples "
            "to a line. Give --time-axis first for the former, or --time-axis wrapped."
        )
    if n_empty_at_end:
        message = "its last line is short: if one channel fills the lines, give --time-axis wrapped"
        header = header.with_note("unclear_layout", message)
    return columns, header


def _join_lines(columns: list[Column], n_samples: int | None) -> Column:
    """Read the first `n_samples` values of a table line by line."""
    values = np.column_stack([column.values for column in columns]).ravel()
    return Column("", values[:n_samples])


def _is_continuous_across_lines(columns: list[Column]) -> bool:
    """Whether each line continues where the previous one ended, which separate channels do not."""
    # The last line is left out, because it may be incomplete.
    first_rows = [column.values[:-1][:_MAX_INSPECTED_ROWS] for column in columns]
    table = np.column_stack(first_rows).astype(float)
    if len(table) < MIN_TRACE_SAMPLES / 2 or not np.isfinite(table).all():
        return False
    step_down_columns = np.abs(np.diff(table, axis=0)).mean()
    step_along_lines = np.abs(np.diff(table, axis=1)).mean()
    step_at_line_ends = np.abs(table[1:, 0] - table[:-1, -1]).mean()
    return bool(max(step_along_lines, step_at_line_ends) < _MAX_ROUGHNESS_RATIO * step_down_columns)
