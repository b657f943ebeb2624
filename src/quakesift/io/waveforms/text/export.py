"""Reading a text export from its bytes to channels.

A typical export has key-value pairs, column headings, and then one row per sample. Only the numbers
are required:

    SampleRate=500
    Start time=2024-03-15 14:05:09
    time,Z,N,E
    0.000,12.5,-3.25,0.75
    0.002,11.0,-2.50,0.25

`read_text` lists the steps. A catalogue of events is also a table of numbers and times, so it takes
care to reject one as "not a waveform", and not as a faulty waveform.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.io.decoding import decode
from quakesift.io.options import ReadOptions
from quakesift.io.table_kind import Excerpt, TableKind, classify_table
from quakesift.io.time_parsing import is_time
from quakesift.io.waveforms.channels import Channel, NotWaveformError
from quakesift.io.waveforms.columns import build_series, series_to_channels
from quakesift.io.waveforms.headers import Header, read_header
from quakesift.io.waveforms.text.layout import Layout, find_layout, parse_numbers, read_cells
from quakesift.io.waveforms.text.preamble import read_preamble
from quakesift.io.waveforms.text.unnamed_tables import join_wrapped_columns, orient_time_down
from quakesift.io.waveforms.text.word_columns import (
    drop_word_columns,
    find_table_with_words,
    transpose_named_rows,
)
from quakesift.io.waveforms.time_columns import Column, SampleTable, extract_times

if TYPE_CHECKING:
    import pandas as pd

# A text that starts like `{`, `<?xml`, `<html` or `[1`.
_JSON_OR_XML = re.compile(r"\s*(\{|<[?!a-z]|\[\s*[{\[\"\d])")
# Fortran's fixed widths leave no space before a minus sign: "1.5E+00-2.5E-01".
_MISSING_SPACE = re.compile(r"(?<=\d[ED][-+]\d\d)(?=-[\d.])")
_MISSING_SPACE_SEARCH_CHARACTERS = 2**16
_UTC = re.compile("utc|gmt", re.I)


def read_text(raw: bytes, options: ReadOptions) -> list[Channel]:
    """Read the channels of a text export.

    Args:
        raw: The whole content of the file.
        options: Settings for what the file does not state, such as its rate or its encoding.

    Raises:
        NotWaveformError: The text holds no table of numbers, or it is a table of events.
        DataError: The table is malformed, or its timing is unknown or ambiguous.
    """
    text, encoding_warning = _decode_text(raw, options)
    if _JSON_OR_XML.match(text):
        raise NotWaveformError("It is JSON or XML, not a table of numbers.")
    layout, excerpt = _find_table(text)
    pairs, headings = read_preamble(layout)
    if excerpt is None:
        excerpt = Excerpt(headings, layout.first_rows)

    stated_rate_hz = None
    try:
        header = read_header(pairs, options, layout.decimal_mark)
        stated_rate_hz = header.rate.hertz if header.rate else None
        table = _read_table(layout, headings, header)
    except DataError:
        _reject_event_table(excerpt, rate_hz=stated_rate_hz)  # This may be the real cause.
        raise
    _reject_event_table(excerpt, table.times_s, stated_rate_hz)

    channels = series_to_channels(build_series(table), options.components)
    # A wrong encoding matters only if it can have garbled a sensor's name.
    if encoding_warning and not all(channel.sensor.isascii() for channel in channels):
        note = Diagnostic("unclear_encoding", encoding_warning)
        return [replace(channel, notes=(*channel.notes, note)) for channel in channels]
    return channels


def _decode_text(raw: bytes, options: ReadOptions) -> tuple[str, str]:
    """Return the text with plain digits and signs, and a warning if its encoding is uncertain."""
    try:
        text, warning = decode(raw, options.encoding)
    except DataError as error:
        # The samples are ASCII in every code page, so only names can come out wrong.
        text, _ = decode(raw.decode("ascii", "replace").encode())
        warning = str(error)
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    if _MISSING_SPACE.search(text, 0, _MISSING_SPACE_SEARCH_CHARACTERS):
        text = _MISSING_SPACE.sub(" ", text)
    return text, warning


def _find_table(text: str) -> tuple[Layout, Excerpt | None]:
    """Find the rows of numbers. If every row contains words, rewrite the table first.

    Returns:
        The layout. If columns of words were dropped, also the first rows of the original table,
        since those columns help to recognise a table of events. Otherwise None.
    """
    if layout := find_layout(text):
        return layout, None
    lines = text.rstrip().split("\n")
    table = find_table_with_words(lines)
    try:
        lines = drop_word_columns(lines, table) if table else transpose_named_rows(lines)
        layout = find_layout("\n".join(lines))
    except DataError:
        if table:
            _reject_event_table(table.excerpt)
        raise
    if not layout:
        raise NotWaveformError("It is text with no rows of numbers.")
    return layout, table.excerpt if table else None


def _reject_event_table(
    excerpt: Excerpt, times_s: np.ndarray | None = None, rate_hz: float | None = None
) -> None:
    if classify_table(excerpt, times_s, rate_hz) is TableKind.EVENTS:
        raise NotWaveformError("It is a table of events, not a waveform.")


def _read_table(layout: Layout, headings: list[str], header: Header) -> SampleTable:
    """Parse the rows, and separate the time from the samples."""
    is_unnamed = not any(headings) and not layout.text_time_columns
    if is_unnamed:
        layout, header = orient_time_down(layout, header)
    cells = read_cells(layout)
    heading_by_index = _match_headings(cells, headings, layout)

    time_indices = _choose_text_time_columns(cells, heading_by_index, layout)
    if time_indices:
        cells = cells.dropna(subset=time_indices)
    text_times = [
        Column(heading_by_index[index], cells[index].to_numpy()) for index in time_indices
    ]
    columns = [
        Column(heading, parse_numbers(cells[index], layout))
        for index, heading in heading_by_index.items()
        if index not in layout.text_time_columns
    ]
    if not columns:
        raise NotWaveformError("It holds times, but no samples.")
    if len(cells) < 2:
        raise NotWaveformError("It holds no more than one row of numbers.")
    if is_unnamed:
        columns, header = join_wrapped_columns(columns, header)
    return extract_times(columns, header, text_times)


def _match_headings(cells: pd.DataFrame, headings: list[str], layout: Layout) -> dict[int, str]:
    """Map the index of each column that is to be read to its heading, or to "" if it has none."""
    # A delimiter at the end of each line, or a spreadsheet's margin, adds an empty column.
    filled_indices = [index for index in cells if cells[index].notna().any()]
    if len(headings) == len(filled_indices) < layout.width:
        return dict(zip(filled_indices, headings, strict=True))
    # An empty column that has a heading is kept, because it may belong to a dead sensor.
    named = {index: heading for index, heading in enumerate(headings) if heading}
    return {index: named.get(index, "") for index in sorted({*filled_indices, *named})}


def _choose_text_time_columns(
    cells: pd.DataFrame, heading_by_index: dict[int, str], layout: Layout
) -> list[int]:
    """Return the indices of the columns of dates and times of day that are to be used."""
    indices = [index for index in heading_by_index if index in layout.text_time_columns]
    complete = [index for index in indices if is_time(str(cells[index].iloc[0]))]
    if len(complete) > 1:  # The same times twice, in local time and in UTC. Prefer UTC.
        return [max(complete, key=lambda index: bool(_UTC.search(heading_by_index[index])))]
    return indices
