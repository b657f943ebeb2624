"""Reading data sets in the format of SeisBench, one trace at a time.

A data set is a folder of one or more *chunks*. A chunk is a pair of files with the same ending:

- `metadata<ending>.csv` has one row per trace, with its label, station, start time and so on.
- `waveforms<ending>.hdf5` holds the arrays under `/data`, and shared settings, such as the order of
  the components, under `/data_format`.

In SeisBench a *trace* has all components of one sensor, so it becomes one `Record`. The column
`trace_name` names its array. Many traces may share one array, called a bucket. The name then ends
with an index, as in "bucket0$7,:3,:15001".

`quakesift import` writes this format too, with some more columns. SeisBench itself is licensed
under the GPL and is not imported.
"""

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
from quakesift.io.waveforms.array_files import format_value, reject_external_storage
from quakesift.io.waveforms.channels import Channel, round_rate
from quakesift.io.waveforms.grouping.axes import name_components
from quakesift.io.waveforms.grouping.codes import make_sensor_name
from quakesift.io.waveforms.grouping.headings import assign_columns
from quakesift.io.waveforms.joining import join_channels
from quakesift.io.waveforms.time_axis import describe_axis_guess

# The version of the columns and keys that `quakesift import` adds, and its key in `/data_format`.
FORMAT_VERSION = 1
VERSION_KEY = "quakesift_format_version"
# The accepted spellings in the column `split`, and the standard name of each.
SPLITS = {"train": "train", "dev": "dev", "val": "dev", "validation": "dev", "test": "test"}
_MAX_SETTING_ELEMENTS = 98  # A larger array under `/data_format` is not a setting, and is skipped.
_CODE_COLUMNS = ("station_network_code", "station_code", "station_location_code", "trace_channel")


def find_chunks(folder: Path) -> list[tuple[Path, Path]]:
    """List the (metadata, waveforms) paths of a folder's chunks. Other folders give no chunks."""
    chunks = []
    for waveforms in sorted(folder.glob("waveforms*.hdf5")):
        if metadata := _find_metadata_file(waveforms):
            chunks.append((metadata, waveforms))
    return chunks


def find_chunk(file: str) -> tuple[Path, Path] | None:
    """Return the (metadata, waveforms) paths if `file` is either file of a chunk, or else None."""
    if not file.endswith((".hdf5", ".csv")):  # Spares most files the cost of a Path.
        return None
    path = Path(file)
    if metadata := _find_metadata_file(path):
        return metadata, path
    if waveforms := find_waveforms_file(path):
        return path, waveforms
    return None


def find_waveforms_file(metadata: Path) -> Path | None:
    """Return the HDF5 file that belongs to a metadata table, or None for any other file."""
    match = re.fullmatch(r"metadata(.*)\.csv", metadata.name)
    if not match:
        return None
    waveforms = metadata.with_name(f"waveforms{match[1]}.hdf5")
    return waveforms if waveforms.is_file() else None


def _find_metadata_file(waveforms: Path) -> Path | None:
    """Return the metadata table that belongs to an HDF5 file, or None for any other file."""
    match = re.fullmatch(r"waveforms(.*)\.hdf5", waveforms.name)
    if not match:
        return None
    metadata = waveforms.with_name(f"metadata{match[1]}.csv")
    return metadata if metadata.is_file() else None


def read_chunk(metadata: Path, waveforms: Path, options: ReadOptions) -> Iterator[Record | Problem]:
    """Read all traces of one chunk: `read_traces` applied to all of `read_rows`."""
    return read_traces(read_rows(metadata), waveforms, options)


def read_rows(metadata: Path) -> Iterator[dict[str, str]]:
    """Yield each row of a metadata table as a dict from column name to cell.

    All cells stay text, because "01" and "NA" are real location and network codes.

    Raises:
        DataError: The table is not UTF-8 CSV, or has no column `trace_name`.
    """
    try:
        with metadata.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.DictReader(file, restval="")
            if "trace_name" not in (rows.fieldnames or ()):
                raise DataError(f"{metadata} has no column 'trace_name', so it is not SeisBench's.")
            yield from rows
    except (UnicodeDecodeError, csv.Error) as error:
        raise DataError(f"{metadata} is damaged ({error}). Save it as UTF-8 CSV.") from None


def read_traces(
    rows: Iterable[dict[str, str]], waveforms: Path, options: ReadOptions
) -> Iterator[Record | Problem]:
    """Read the traces that some rows of a metadata table describe.

    Args:
        rows: Rows from `read_rows`, in any order.
        waveforms: The chunk's HDF5 file.
        options: The rate, component order and time axis for data sets that do not state them.

    Yields:
        One item per row: a record with its label, event id and split, or a `Problem`.

    Raises:
        DataError: The HDF5 file cannot be opened, or a newer release of quakesift wrote it.
    """
    import h5py

    try:
        file = h5py.File(waveforms, "r")
    except OSError as error:
        raise DataError(f"{waveforms} is damaged or cut off ({error}). Copy it again.") from None
    with file:
        data_format = read_data_format(file)

        @lru_cache(maxsize=64)  # Consecutive traces usually share a bucket.
        def open_dataset(name: str) -> Any:
            dataset = _get_local_node(file, f"data/{name}")
            if not isinstance(dataset, h5py.Dataset):
                raise DataError(f"It has no array '{name}'.")
            reject_external_storage(dataset)
            return dataset

        for row in rows:
            trace_file = get_trace_file(row, waveforms)
            try:
                dataset_name, _, index_text = row["trace_name"].partition("$")
                samples = _read_slice(open_dataset(dataset_name), index_text)
                yield _build_record(samples, row, data_format, options, trace_file)
            except DataError as error:
                yield Problem(trace_file, str(error))
            except (ValueError, IndexError, TypeError, OSError) as error:
                yield Problem(trace_file, f"The trace or its row is damaged ({error}).")


def read_data_format(file: Any) -> dict[str, str]:
    """Read the settings under `/data_format`.

    Args:
        file: An open `h5py.File`.

    Returns:
        The settings as text, such as `{"component_order": "ZNE", "dimension_order": "CW"}`.

    Raises:
        DataError: A newer release of quakesift wrote the file, or a setting is in another file.
    """
    data_format = {}
    for key in _get_local_node(file, "data_format") or ():
        node = _get_local_node(file, f"data_format/{key}")
        if hasattr(node, "size") and node.size <= _MAX_SETTING_ELEMENTS:  # Groups have no size.
            reject_external_storage(node)
            data_format[key] = "".join(map(format_value, np.ravel(node[()])))
    if int(data_format.get(VERSION_KEY, 0)) > FORMAT_VERSION:
        raise DataError(f"{file.filename} was written by a newer quakesift. Upgrade to read it.")
    return data_format


def get_trace_file(row: dict[str, str], waveforms: Path) -> str:
    """Return the name that identifies a trace in the `file` column of output and label tables.

    This is the file that the trace was imported from, or else "<waveforms>:<trace_name>".
    """
    return _get_cell(row, "trace_file") or f"{waveforms}:{row['trace_name']}"


def _get_local_node(file: Any, path: str) -> Any:
    """Return the HDF5 group or data set at `path`, or None.

    Soft and external links are not followed, because they could lead to any other file.
    """
    import h5py

    node = file
    for name in path.split("/"):
        if not name or not isinstance(node, h5py.Group):
            return None
        if not isinstance(node.get(name, getlink=True), h5py.HardLink):
            return None
        node = node[name]
    return node


def _read_slice(dataset: Any, index_text: str) -> np.ndarray:
    """Read the part of a data set that an index such as "7,:3,:15001" selects. "" selects all."""
    index = tuple(map(_parse_index_part, index_text.split(","))) if index_text else ()
    n_values = np.broadcast_to(0, dataset.shape)[index].size  # This allocates no memory.
    limits.check_shape(0, n_values)
    return np.atleast_1d(dataset[index])


def _parse_index_part(text: str) -> int | slice:
    if ":" not in text:
        return int(text)
    bounds = [int(bound) if bound.strip() else None for bound in text.split(":")]
    return slice(*bounds)


def _get_cell(row: dict[str, str], *columns: str) -> str:
    """Return the value of the first of `columns` that has one, or ""."""
    for column in columns:
        cell = row.get(column, "").strip()
        if cell and cell != "nan":
            return unescape_cell(cell)
    return ""


def _build_record(
    samples: np.ndarray,
    row: dict[str, str],
    data_format: dict[str, str],
    options: ReadOptions,
    file: str,
) -> Record:
    if samples.ndim > 2 or samples.dtype.kind not in "iuf":
        raise DataError(f"Its array is {samples.dtype} of shape {samples.shape}: not one trace.")
    samples, guesses = _put_components_first(samples, data_format, options)
    components = _read_components(len(samples), row, data_format, options)

    start_text = _get_cell(row, "trace_start_time")
    start_time = float(parse_times([start_text], ReadOptions())[0]) if start_text else None
    codes = _read_codes(row)
    sensor = _get_cell(row, "trace_sensor") or make_sensor_name(codes, codes.channel[:2])
    if len(codes.channel) == 2 and codes.channel.isalpha():  # SeisBench writes "HH" for "HHZ".
        first_component = "Z" if "Z" in components else components[0]
        codes = codes._replace(channel=codes.channel + first_component)
    rate_hz = _read_rate(row, data_format, options)

    (record,) = join_channels(
        Channel(values, rate_hz, sensor, component, start_time, file, codes=codes, guesses=guesses)
        for values, component in zip(samples, components, strict=True)
    )
    if isinstance(record, Problem):
        raise DataError(record.reason)
    return replace(
        record,
        event_id=_get_cell(row, "source_id", "event_id"),
        label=_get_cell(row, "source_type", "trace_category"),
        kind=_get_cell(row, "source_kind"),
        chosen_by=_get_cell(row, "source_chosen_by"),
        split=SPLITS.get(_get_cell(row, "split").lower(), ""),
    )


def _put_components_first(
    samples: np.ndarray, data_format: dict[str, str], options: ReadOptions
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the samples as (components, samples), and a message if the time axis was guessed."""
    guesses: tuple[str, ...] = ()
    dimension_order = data_format.get("dimension_order")  # "C" is the component and "W" the time.
    if dimension_order or samples.ndim != 2:
        is_time_first = dimension_order == "WC"
    elif options.time_axis:
        is_time_first = options.time_axis == "first"
    else:
        is_time_first = samples.shape[0] > samples.shape[1]
        guesses = (describe_axis_guess(samples.shape, 0 if is_time_first else 1),)
    return np.atleast_2d(samples.T if is_time_first else samples), guesses


def _read_components(
    n_components: int, row: dict[str, str], data_format: dict[str, str], options: ReadOptions
) -> list[str]:
    """Name the component in each row of a trace's array."""
    order = _get_cell(row, "trace_component_order") or data_format.get("component_order", "")
    order = order.upper()
    if order in ("", "123") and n_components in (1, 3):
        # No directions are stated, so treat the rows like unnamed columns and apply --components.
        assignments = list(filter(None, assign_columns([""] * n_components, options.components)))
        sensors = {assignment.sensor for assignment in assignments}
        is_one_sensor = len(assignments) == n_components and len(sensors) == 1
        if is_one_sensor and len(order) in (0, n_components):
            return [assignment.component for assignment in assignments]
        order = order or "123"
    if len(order) != n_components:
        raise DataError(f"It has {n_components} components, but its component order is '{order}'.")
    if VERSION_KEY in data_format:  # `quakesift import` has standardised the names already.
        return list(order)
    component_by_axis = name_components(order)
    return [component_by_axis[axis] for axis in order]


def _read_rate(row: dict[str, str], data_format: dict[str, str], options: ReadOptions) -> float:
    """Return the rate in Hz from the row, or else from `/data_format`, or else from `--rate`."""
    if rate_text := _get_cell(row, "trace_sampling_rate_hz"):
        rate_hz = float(rate_text)
    elif interval_s := float(_get_cell(row, "trace_dt_s") or 0):
        rate_hz = 1 / interval_s
    else:
        rate_hz = float(data_format.get("sampling_rate") or options.rate or 0)
    if not 0 < rate_hz < math.inf:
        raise DataError("It does not give its sampling rate. Give it with --rate, in Hz.")
    return round_rate(rate_hz)


def _read_codes(row: dict[str, str]) -> Codes:
    codes = Codes(*(_get_cell(row, column) for column in _CODE_COLUMNS))
    # In imports that lack `trace_channel`, a sensor without a network has its codes one column too
    # far left: "S12..GP" is stored as network "S12" and location "GP".
    may_be_shifted = not codes.channel and len(codes.location) == 2 and codes.location.isalpha()
    if may_be_shifted and _get_cell(row, "trace_sensor") == ".".join(codes[:3]):
        return Codes("", *codes[:3])
    return codes
