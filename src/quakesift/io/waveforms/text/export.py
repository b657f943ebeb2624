"""A text export: a header, perhaps lines of names, then a row a sample."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.io.decoding import decode
from quakesift.io.options import ReadOptions
from quakesift.io.table_kind import Excerpt, TableKind, judge_table
from quakesift.io.time_parsing import is_time
from quakesift.io.waveforms.channels import Channel, NotWaveformError
from quakesift.io.waveforms.columns import timed_series, to_channels
from quakesift.io.waveforms.headers import Header, read_header
from quakesift.io.waveforms.text.direction import turned_upright, unwrapped
from quakesift.io.waveforms.text.layout import Layout, as_numbers, find_layout, read_cells
from quakesift.io.waveforms.text.preamble import read_preamble
from quakesift.io.waveforms.text.words import find_table_with_words, from_named_rows, without_words
from quakesift.io.waveforms.time_columns import Column, take_times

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
