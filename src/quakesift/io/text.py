"""Waveforms exported as text: a header, perhaps a line of names, then a row a sample."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from quakesift.errors import DataError
from quakesift.io import limits
from quakesift.io.channels import Channel, NotWaveformError, orientation
from quakesift.io.columns import to_channels
from quakesift.io.decoding import decode
from quakesift.io.headers import SECONDS_PER, Header, meaning, read_header
from quakesift.io.options import ReadOptions
from quakesift.io.text_layout import BLANKS, MISSING, Layout, find_layout, split_cells
from quakesift.io.times import clock_seconds, is_date, parse_times, with_hints

if TYPE_CHECKING:
    import pandas as pd

_PAIR = re.compile(r"([^=:：,;\t]+?)[\"']?\s*[=:：][\s,;\"']*(.*?)(?=[,;\t]\s*[^\W\d][^=:：,;\t]*[=:：]|\s+[^\W\d]\w*=|$)")  # fmt: skip
_UNIT = re.compile(r"[(\[]?(|-|[mµμnu]?[sv]|sec|counts?|g|gal|[cmµμnu]?m/s.{0,3})[)\]]?", re.I)
_OF_A_CATALOGUE = re.compile(
    r"label|class|mag|magnitude|lat|latitude|event_?id|file_?(name)?", re.I
)
_SHORTEST_ROW_CHANNEL = 32


def read_text(raw: bytes, options: ReadOptions) -> list[Channel]:
    """Read a text export. Raises `NotWaveformError` for text that holds no table of numbers."""
    try:
        text, caution = decode(raw, options.encoding)
    except DataError as error:
        # The samples are ASCII in every code page; only names can come out wrong.
        text, caution = decode(raw.decode("ascii", "replace").encode())[0], str(error)
    layout = find_layout(text.replace("\u2212", "-"))
    pairs, names = _read_preamble(layout)
    if any(_OF_A_CATALOGUE.fullmatch(name) for name in names):
        raise NotWaveformError("It is a table of events, not a waveform.")
    header = read_header(pairs, options, layout.mark)
    cells = _read_cells(layout)
    # A delimiter that ends each line, or a spreadsheet's margin, adds a column of nothing.
    used = [at for at in cells if (at < len(names) and names[at]) or cells[at].notna().any()]
    if names and len(names) == len(used) < layout.width:
        names = [names[used.index(at)] if at in used else "" for at in range(layout.width)]
    names = [*names, *[""] * layout.width][: layout.width]

    stamps = [at for at in used if at in layout.time_columns]
    times = None
    if stamps:
        cells = cells.dropna(subset=stamps)
        header = replace(
            header, options=with_hints(header.options, " ".join(names[at] for at in stamps))
        )
        times = _read_times([" ".join(row) for row in cells[stamps].to_numpy()], header)
    used = [at for at in used if at not in stamps]
    if not used:
        raise NotWaveformError("It holds times, but no samples.")
    columns = [_as_numbers(cells[at], layout) for at in used]
    names = [names[at] for at in used]
    if len(cells) < _SHORTEST_ROW_CHANNEL <= len(columns) and not stamps and not any(names):
        columns, names = list(np.array(columns).T), [""] * len(cells)
    if len(columns[0]) < 2:
        raise NotWaveformError("It holds no more than one row of numbers.")
    channels = to_channels(columns, names, header, times)
    if caution and not all(channel.sensor.isascii() for channel in channels):
        return [replace(channel, notes=(*channel.notes, caution)) for channel in channels]
    return channels


def _read_preamble(layout: Layout) -> tuple[list[tuple[str, str]], list[str]]:
    """Return the header's (key, value) pairs, and the names of the columns if a line gives them."""
    pairs: list[tuple[str, str]] = []
    rows: list[list[str]] = []
    for line in layout.preamble:
        cells = split_cells(line, layout.delimiter)
        filled = [cell for cell in cells if cell]
        found = [(key, value.strip(" \t,;\"'")) for key, value in _PAIR.findall(line[:1000])]
        spread = re.match(
            r"[\"']?([^\W\d][^,;\t]*?)[\"']?\s*[,;\t ]\s*[\"']?(\d[^\"]*|\S+$)",
            line[:1000].rstrip(" \t,;"),
        )
        if any(meaning(key) for key, _ in found) and not _names_columns(filled, layout):
            pairs += found
        elif spread and meaning(spread[1]) and not _is_last_and_wide(line, filled, layout):
            pairs.append((spread[1], spread[2].strip("\"'")))
        elif filled and not (found and not _names_columns(filled, layout)):
            rows.append(cells)
    units: list[str] = []
    if len(rows) > 1 and all(_UNIT.fullmatch(cell) for cell in rows[-1]):
        units = [unit.strip("()[]") for unit in rows.pop()]
    for names in reversed(rows):
        while len(names) > layout.width and not names[-1]:
            names.pop()
        if len(names) == layout.width - 1 and layout.delimiter == BLANKS and layout.time_columns:
            names.insert(0, "")  # One name stands over both the date and the time.
        if (
            len(names) == layout.width
            and (layout.width == 1 or sum(map(bool, names)) > 1 or not names[0])
            or len(names) == layout.filled_width
        ):
            if units and len(units) == len(names):
                names = [
                    f"{n} ({u})" if u in SECONDS_PER else n
                    for n, u in zip(names, units, strict=True)
                ]
            return pairs, names
    if (
        rows
        and layout.width > 1
        and any(orientation(name) for name in rows[-1])
        and len(rows[-1]) > 1
    ):
        raise DataError(
            f"It names {len(rows[-1])} columns, but line {layout.first_line} has {layout.width}."
        )
    return pairs, []


def _names_columns(cells: list[str], layout: Layout) -> bool:
    """Whether a line with colons in it, such as "time (hh:mm:ss),S1:Z", is the line of names."""
    values = any(re.match(r"[^(]*=|[^(]*[:：](\s|\d|$)", cell) for cell in cells)
    return len(cells) == layout.filled_width > 1 and not values


def _is_last_and_wide(line: str, cells: list[str], layout: Layout) -> bool:
    """Tell the names "time,Z" from the header line "time,12:00:00"."""
    fits = len(cells) == layout.filled_width and not re.fullmatch(
        r"[\d.,]{2,}.*|\d+[-/:].*", cells[-1]
    )
    return fits and (line == layout.preamble[-1] or meaning(cells[0]) in ("time", "date"))


def _read_cells(layout: Layout) -> pd.DataFrame:
    import pandas as pd

    limits.check_shape(min(layout.width, layout.body.count("\n") + 1), 0)
    try:
        cells = pd.read_csv(
            io.BytesIO(layout.body.encode()),
            sep=layout.delimiter,
            header=None,
            names=range(layout.width),
            dtype=dict.fromkeys(layout.time_columns, object),
            decimal=layout.mark or ".",
            thousands=layout.thousands or None,
            na_values=MISSING,
            skipinitialspace=True,
            float_precision="round_trip",
            low_memory=False,
        )
    except (pd.errors.ParserError, csv.Error) as error:
        where = re.search(r"in line (\d+), saw (\d+)", str(error))
        raise DataError(
            f"Line {layout.first_line + int(where[1]) - 1} has {where[2]} values, where the "
            f"first rows have {layout.width}."
            if where
            else "A quotation mark among its numbers is never closed."
        ) from None
    if layout.delimiter == BLANKS and cells.iloc[:-1, -1].isna().any():
        # With blanks between values, nothing says which one is missing from a short row.
        for number, line in enumerate(layout.body.split("\n")[:-1], layout.first_line):
            if 0 < len(line.split()) < layout.width:
                raise DataError(
                    f"Line {number} has fewer than the {layout.width} values of the rest."
                )
    return cells


def _as_numbers(column: pd.Series, layout: Layout) -> np.ndarray:
    if column.dtype.kind in "iuf":
        return column.to_numpy()
    numbers = np.full(len(column), np.nan)
    for at, cell in enumerate(column.fillna("").astype(str).str.strip()):
        if cell and cell not in MISSING:
            plain = cell.replace(layout.thousands, "").replace(layout.mark or ".", ".")
            try:
                numbers[at] = float(re.sub("[dD]", "e", plain))  # Fortran writes 1.5D-03.
            except ValueError:
                found = re.search(rf"(?<![\w.]){re.escape(cell)}(?![\w.])", layout.body)
                line = layout.first_line + layout.body.count("\n", 0, found.start() if found else 0)
                raise DataError(f"Line {line}: '{cell[:40]}' is not a number.") from None
    return numbers


def _read_times(written: list[str], header: Header) -> np.ndarray:
    written = [text.strip() for text in written]
    if is_date(written[0]):
        return parse_times(written, header.options)
    seconds = np.array([clock_seconds(text) for text in written], float)
    if np.isnan(seconds).any():
        raise DataError(f"'{written[int(np.isnan(seconds).argmax())][:40]}' is not a time.")
    seconds = np.unwrap(seconds, period=86_400)  # Past midnight.
    if header.day and header.start is None:
        return seconds - seconds[0] + parse_times([f"{header.day} {written[0]}"], header.options)
    return seconds
