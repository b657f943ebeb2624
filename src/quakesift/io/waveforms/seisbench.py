"""Reading SeisBench's format, one trace at a time."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.files import unescape_cell
from quakesift.core.records import Codes, Problem, Record
from quakesift.io import limits
from quakesift.io.options import ReadOptions
from quakesift.io.time_parsing import parse_times
from quakesift.io.waveforms.array_files import as_text, require_inside
from quakesift.io.waveforms.channels import Channel, tidy_rate
from quakesift.io.waveforms.grouping.axes import components_of
from quakesift.io.waveforms.grouping.codes import sensor_name
from quakesift.io.waveforms.grouping.headings import place_columns
from quakesift.io.waveforms.joining import join_channels
from quakesift.io.waveforms.time_axis import guess_about

# Of the columns and keys that `quakesift import` adds to SeisBench's own.
FORMAT_VERSION = 1
VERSION_KEY = "quakesift_format_version"
SPLITS = {"train": "train", "dev": "dev", "val": "dev", "validation": "dev", "test": "test"}
_LONGEST_SETTING = 99


def metadata_of(waveforms: Path) -> Path | None:
    """The table that goes with a file of SeisBench waveforms, or None for any other file."""
    chunk = re.fullmatch(r"waveforms(.*)\.hdf5", waveforms.name)
    table = waveforms.with_name(f"metadata{chunk[1]}.csv") if chunk else None
    return table if table and table.is_file() else None


def waveforms_of(metadata: Path) -> Path | None:
    """The waveforms that a SeisBench table describes, or None for any other file."""
    chunk = re.fullmatch(r"metadata(.*)\.csv", metadata.name)
    waveforms = metadata.with_name(f"waveforms{chunk[1]}.hdf5") if chunk else None
    return waveforms if waveforms and waveforms.is_file() else None


def chunk_of(file: str) -> tuple[Path, Path] | None:
    """The metadata and waveforms of the chunk that `file` is one of, or None."""
    if not file.endswith((".hdf5", ".csv")):  # Spares most files the cost of a Path.
        return None
    if metadata := metadata_of(Path(file)):
        return metadata, Path(file)
    return (Path(file), waveforms) if (waveforms := waveforms_of(Path(file))) else None


def find_chunks(folder: Path) -> list[tuple[Path, Path]]:
    """List the (metadata, waveforms) pairs of a SeisBench folder; none if it is not one."""
    pairs = ((metadata_of(file), file) for file in sorted(folder.glob("waveforms*.hdf5")))
    return [(table, file) for table, file in pairs if table]


def read_rows(metadata: Path) -> Iterator[dict[str, str]]:
    """Yield the rows of a metadata table. All is text: `01` and `NA` are real codes."""
    try:
        with metadata.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.DictReader(file, restval="")
            if "trace_name" not in (rows.fieldnames or ()):
                raise DataError(f"{metadata} has no column 'trace_name', so it is not SeisBench's.")
            yield from rows
    except (UnicodeDecodeError, csv.Error) as error:
        raise DataError(f"{metadata} is damaged ({error}). Save it as UTF-8 CSV.") from None


def read_format(file: Any) -> dict[str, str]:
    """Read `/data_format` of an open HDF5 file, refusing an import by a newer release."""
    stated = {}
    for key in _stored(file, "data_format") or ():
        node = _stored(file, f"data_format/{key}")
        if getattr(node, "size", _LONGEST_SETTING) < _LONGEST_SETTING:
            require_inside(node)
            stated[key] = "".join(map(as_text, np.ravel(node[()])))
    if int(stated.get(VERSION_KEY, 0)) > FORMAT_VERSION:
        raise DataError(f"{file.filename} was written by a newer quakesift. Upgrade to read it.")
    return stated


def _stored(file: Any, path: str) -> Any:
    """What an HDF5 file itself holds under `path`, or None. A link could lead to any file."""
    import h5py

    node = file
    for name in path.split("/"):
        link = node.get(name, getlink=True) if isinstance(node, h5py.Group) and name else None
        if not isinstance(link, h5py.HardLink):
            return None
        node = node[name]
    return node


def file_of_trace(row: dict[str, str], waveforms: Path) -> str:
    """What stands for a trace in tables: the file it was imported from, or else its place."""
    return _first(row, "trace_file") or f"{waveforms}:{row['trace_name']}"


def read_chunk(metadata: Path, waveforms: Path, options: ReadOptions) -> Iterator[Record | Problem]:
    """Yield the traces of one chunk with their labels, and a `Problem` for each bad one."""
    return read_traces(read_rows(metadata), waveforms, options)


def read_traces(
    rows: Iterable[dict[str, str]], waveforms: Path, options: ReadOptions
) -> Iterator[Record | Problem]:
    """Yield a record or a `Problem` for each of some rows of a chunk's table."""
    import h5py

    try:
        file = h5py.File(waveforms, "r")
    except OSError as error:
        raise DataError(f"{waveforms} is damaged or cut off ({error}). Copy it again.") from None
    with file:
        stated = read_format(file)

        @lru_cache(maxsize=64)
        def array(name: str) -> Any:
            if not isinstance(dataset := _stored(file, f"data/{name}"), h5py.Dataset):
                raise DataError(f"It has no array '{name}'.")
            require_inside(dataset)
            return dataset

        for row in rows:
            where = file_of_trace(row, waveforms)
            try:
                name, _, index = row["trace_name"].partition("$")
                yield _record(_select(array(name), index), row, stated, options, where)
            except DataError as error:
                yield Problem(where, str(error))
            except (ValueError, IndexError, TypeError, OSError) as error:
                yield Problem(where, f"The trace or its row is damaged ({error}).")


def _select(array: Any, index: str) -> np.ndarray:
    """Read an index such as `0,:3,:15001`."""
    parts = [
        slice(*(int(end) if end.strip() else None for end in part.split(":")))
        if ":" in part
        else int(part)
        for part in (index.split(",") if index else ())
    ]
    limits.check_shape(0, np.broadcast_to(0, array.shape)[tuple(parts)].size)
    return np.atleast_1d(array[tuple(parts)])


def _first(row: dict[str, str], *columns: str) -> str:
    cells = (row.get(column, "").strip() for column in columns)
    return unescape_cell(next((cell for cell in cells if cell and cell != "nan"), ""))


def _record(
    samples: np.ndarray,
    row: dict[str, str],
    stated: dict[str, str],
    options: ReadOptions,
    file: str,
) -> Record:
    if samples.ndim > 2 or samples.dtype.kind not in "iuf":
        raise DataError(f"Its array is {samples.dtype} of shape {samples.shape}: not one trace.")
    guesses: tuple[str, ...] = ()
    is_upright = stated.get("dimension_order") == "WC"
    if samples.ndim == 2 and not stated.get("dimension_order"):
        asked = options.time_axis
        is_upright = asked == "first" if asked else len(samples) > samples.shape[1]
        guesses = () if asked else (guess_about(samples.shape, 0 if is_upright else 1),)
    rows = np.atleast_2d(samples.T if is_upright else samples)
    components = _components(len(rows), row, stated, options)

    written = _first(row, "trace_start_time")
    start = float(parse_times([written], ReadOptions())[0]) if written else None
    codes = _codes(row)
    sensor = _first(row, "trace_sensor") or sensor_name(codes, codes.channel[:2])
    if len(codes.channel) == 2 and codes.channel.isalpha():  # SeisBench leaves out the component.
        codes = codes._replace(
            channel=codes.channel + ("Z" if "Z" in components else components[0])
        )
    rate = _rate(row, stated, options)
    (joined,) = join_channels(
        Channel(own, rate, sensor, component, start, file, codes=codes, guesses=guesses)
        for own, component in zip(rows, components, strict=True)
    )
    if isinstance(joined, Problem):
        raise DataError(joined.reason)
    return replace(
        joined,
        event_id=_first(row, "source_id", "event_id"),
        label=_first(row, "source_type", "trace_category"),
        kind=_first(row, "source_kind"),
        chosen_by=_first(row, "source_chosen_by"),
        split=SPLITS.get(_first(row, "split").lower(), ""),
    )


def _components(
    count: int, row: dict[str, str], stated: dict[str, str], options: ReadOptions
) -> list[str]:
    order = (_first(row, "trace_component_order") or stated.get("component_order", "")).upper()
    if order in ("", "123") and count in (1, 3):
        places = [place for place in place_columns([""] * count, options.components) if place]
        is_one_sensor = len(places) == count and len({place.sensor for place in places}) == 1
        if is_one_sensor and len(order) in (0, count):
            return [place.component for place in places]
        order = order or "123"
    if len(order) != count:
        raise DataError(f"It has {count} components, but its component order is '{order}'.")
    return [components_of(order)[axis] for axis in order] if VERSION_KEY not in stated else [*order]


def _rate(row: dict[str, str], stated: dict[str, str], options: ReadOptions) -> float:
    if given := _first(row, "trace_sampling_rate_hz"):
        rate = float(given)
    elif interval := float(_first(row, "trace_dt_s") or 0):
        rate = 1 / interval
    else:
        rate = float(stated.get("sampling_rate") or options.rate or 0)
    if not 0 < rate < math.inf:
        raise DataError("It does not give its sampling rate. Give it with --rate, in Hz.")
    return tidy_rate(rate)


def _codes(row: dict[str, str]) -> Codes:
    columns = ("station_network_code", "station_code", "station_location_code", "trace_channel")
    codes = Codes(*(_first(row, column) for column in columns))
    # Imports without trace_channel took S12..GP, which has no network, for network S12.
    is_shifted = not codes.channel and len(codes.location) == 2 and codes.location.isalpha()
    if is_shifted and _first(row, "trace_sensor") == ".".join(codes[:3]):
        return Codes("", *codes[:3])
    return codes
