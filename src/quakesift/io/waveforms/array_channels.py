"""Finding the waveforms among the variables of an array file, and turning them into channels.

The input is what `array_files` loads: a dict from paths such as "event/data" to arrays.
`variables_to_channels` takes these steps:

1. Set the long arrays apart from the header values, which `array_headers` interprets.
2. Among the long arrays, find the time vectors, and then choose the waveforms.
3. Treat the waveforms as the columns of a table. A *vector* (one dimension) is one column. A
   *matrix* (two or three dimensions) is split into one column per channel.
4. Pass the columns to the module `columns`. It returns a `Series` per column, which is its samples
   with a rate and a start, and then assigns the series to sensors and components.

ASDF files (Adaptable Seismic Data Format) take a shorter path, since their arrays are named by SEED
codes.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Codes
from quakesift.io import limits
from quakesift.io.options import ReadOptions
from quakesift.io.time_parsing import is_date, parse_times
from quakesift.io.waveforms.array_files import Variables, base_name, format_value, parent_path
from quakesift.io.waveforms.array_headers import ArrayHeaders
from quakesift.io.waveforms.channels import Channel, NotWaveformError
from quakesift.io.waveforms.columns import Series, build_series, series_to_channels
from quakesift.io.waveforms.grouping.headings import parse_headings
from quakesift.io.waveforms.headers import SECONDS_PER_UNIT, Header, classify_key
from quakesift.io.waveforms.seismic.traces import RawTrace, build_channels
from quakesift.io.waveforms.time_axis import (
    describe_axis_guess,
    find_stated_time_axis,
    guess_time_axis,
)
from quakesift.io.waveforms.time_columns import (
    MIN_RAMP_ROWS,
    Column,
    extract_times,
    is_ramp,
    is_time_name,
)

_MIN_WAVEFORM_SAMPLES = 8
_MAX_DISTINCT_SETTINGS = 3  # A per-channel list of rates or counts has few distinct values.
# NumPy's `dtype.kind` codes.
_REAL_KINDS = "iuf"
_TEXT_KINDS = "SU"
_DATETIME_KIND = "M"

_WAVEFORM_NAME = re.compile(
    r"(raw_?)?data|signals?|wave(form)?s?|traces?|samples|amplitudes?|strain(_?rate)?", re.I
)
_COORDINATE_NAME = re.compile(
    r"dist(ance)?s?|depths?|offsets?|positions?|coord\w*|lat(itude)?|lon(gitude)?|elev(ation)?",
    re.I,
)
# Groups of auxiliary or state-of-health data.
_AUXILIARY_GROUP = re.compile(r"(^|/)(aux\w*|temperature|gps|soh|housekeeping)($|/)", re.I)
# NET.STA.LOC.CHA__start__end__tag
_ASDF_NAME = re.compile(r"([^.]*)\.([^.]*)\.([^.]*)\.([^._]*)__.*__.*?__(?P<tag>.*)")


class _VectorTiming(NamedTuple):
    """What vectors must share to be the columns of one table."""

    time_path: str  # The path of their time vector, or "".
    header: Header
    length: int


def variables_to_channels(variables: Variables, options: ReadOptions) -> list[Channel]:
    """Return the channels of the arrays that hold waveforms.

    Raises:
        NotWaveformError: No array can be a waveform.
        DataError: It is unclear which arrays are the waveforms, or how they are sampled.
    """
    arrays = {
        path: np.squeeze(value)
        for path, value in variables.items()
        if _is_samples_or_times(path, value)
    }
    headers = ArrayHeaders(variables, arrays, options)
    asdf_names = {path: name for path in arrays if (name := _ASDF_NAME.fullmatch(base_name(path)))}
    if asdf_names:
        return _read_asdf(asdf_names, arrays, headers, options)

    time_vectors = {
        path: _to_time_column(path, array, variables, options)
        for path, array in arrays.items()
        if len(arrays) > 1 and _is_time_vector(path, array)
    }
    candidates = {path: array for path, array in arrays.items() if path not in time_vectors}
    channels = []
    for series in _build_series_sets(_choose_waveforms(candidates), time_vectors, headers):
        channels += series_to_channels(series, options.components)
    return channels


def _is_samples_or_times(path: str, value: np.ndarray) -> bool:
    """Whether a variable may hold samples or their times, as opposed to a header value."""
    name = base_name(path)
    if value.size < _MIN_WAVEFORM_SAMPLES:
        return False
    if value.dtype.kind in _TEXT_KINDS:
        return is_time_name(name) and is_date(format_value(value.flat[0]))
    if value.dtype.kind not in _REAL_KINDS + _DATETIME_KIND:
        return False
    return not _is_per_channel_list(name, value)


def _is_per_channel_list(name: str, value: np.ndarray) -> bool:
    """Whether a variable lists one header value per channel, such as each channel's rate."""
    # Names such as "ch1", "time" and "samples" are header keys too, but here they hold data.
    if classify_key(name) in (None, "channel") or is_time_name(name):
        return False
    if _WAVEFORM_NAME.fullmatch(name) or np.squeeze(value).ndim != 1:
        return False
    values = np.ravel(value)
    return (
        values.dtype.kind == _DATETIME_KIND
        or len(np.unique(values)) <= _MAX_DISTINCT_SETTINGS
        or is_ramp(values)
    )


def _is_time_vector(path: str, array: np.ndarray) -> bool:
    if array.ndim != 1:
        return False
    if array.dtype.kind in _DATETIME_KIND + _TEXT_KINDS:
        return True
    name = base_name(path)
    # "T" may also be the transverse component.
    return is_time_name(name) and (name.lower() != "t" or is_ramp(array))


def _to_time_column(
    path: str, array: np.ndarray, variables: Variables, options: ReadOptions
) -> Column:
    """Convert a time vector to a column, in seconds if its type or an attribute gives the unit."""
    if array.dtype.kind == _DATETIME_KIND:
        return Column("time (s)", (array - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    if array.dtype.kind in _TEXT_KINDS:
        return Column("time (s)", parse_times([format_value(text) for text in array], options))

    unit_attribute = variables.get(f"{path}/units", variables.get(f"{path}/unit"))
    unit_text = "" if unit_attribute is None else format_value(unit_attribute.flat[0])
    # netCDF writes "seconds since 2024-03-15 14:05:09", in UTC.
    unit, _, origin_text = unit_text.partition(" since ")
    if unit.lower() not in SECONDS_PER_UNIT:
        return Column(base_name(path), array)
    origin_s = 0.0
    if origin_text:
        origin_s = parse_times([origin_text], ReadOptions(), needs_clock=False)[0]
    return Column("time (s)", origin_s + array.astype(float) * SECONDS_PER_UNIT[unit.lower()])


def _find_time_path(path: str, array: np.ndarray, time_vectors: dict[str, Column]) -> str:
    """Return the path of the time vector that belongs to an array, or "".

    It must be as long as one of the array's axes. The one in the nearest enclosing group wins. One
    from elsewhere in the file is used only if there is no other.
    """
    fitting = [
        time_path for time_path, column in time_vectors.items() if len(column.values) in array.shape
    ]
    enclosing = [
        time_path
        for time_path in fitting
        if path.startswith(f"{parent_path(time_path)}/".lstrip("/"))
    ]
    if enclosing:
        return max(enclosing, key=lambda time_path: time_path.count("/"))
    return fitting[0] if len(fitting) == 1 else ""


def _choose_waveforms(arrays: Variables) -> Variables:
    """Choose the arrays that are named like waveforms, or else all that are not coordinates."""
    arrays = {path: array for path, array in arrays.items() if array.dtype.kind in _REAL_KINDS}
    main_arrays = {
        path: array
        for path, array in arrays.items()
        if not _AUXILIARY_GROUP.search(parent_path(path))
    }
    arrays = main_arrays or arrays
    waveforms = {
        path: array for path, array in arrays.items() if _WAVEFORM_NAME.fullmatch(base_name(path))
    }
    if not waveforms:
        waveforms = _drop_coordinates(arrays)
    if not waveforms:
        raise NotWaveformError("It holds no array of real numbers long enough to be a waveform.")
    if len(waveforms) > 1 and not _is_one_recording(waveforms):
        shapes = ", ".join(f"{path} {array.shape}" for path, array in list(waveforms.items())[:6])
        raise DataError(
            f"It holds several arrays that may be its waveforms: {shapes}. Name the one with the "
            "waveforms 'data', or end each name with its direction, as in 'WellZ'."
        )
    return waveforms


def _drop_coordinates(arrays: Variables) -> Variables:
    """Drop the arrays that are named like coordinates, and the vectors that describe a matrix."""
    matrix_shapes = [array.shape for array in arrays.values() if array.ndim > 1]
    axis_lengths = {length for shape in matrix_shapes for length in shape}
    channel_counts = {min(shape) for shape in matrix_shapes}

    def is_coordinate(path: str, array: np.ndarray) -> bool:
        if _COORDINATE_NAME.fullmatch(base_name(path)):
            return True
        if array.ndim != 1:
            return False
        is_axis_scale = len(array) in axis_lengths and is_ramp(array)
        has_value_per_channel = len(array) in channel_counts  # As sensor positions x, y, z have.
        return is_axis_scale or has_value_per_channel

    return {path: array for path, array in arrays.items() if not is_coordinate(path, array)}


def _is_one_recording(arrays: Variables) -> bool:
    """Whether arrays hold different channels, and not, say, a raw and a filtered copy."""
    has_one_per_group = len({parent_path(path) for path in arrays}) == len(arrays)
    if has_one_per_group and len({base_name(path) for path in arrays}) == 1:  # A/data, B/data.
        return True
    has_directions = _has_direction_in_all(_make_headings(arrays))  # WellX, WellY, WellZ.
    is_numbered = len({re.sub(r"\d+", "", path) for path in arrays}) == 1  # geo1, geo2.
    if all(array.ndim == 1 for array in arrays.values()):
        return has_directions or is_numbered or len({len(array) for array in arrays.values()}) == 1
    return (has_directions or is_numbered) and len({array.ndim for array in arrays.values()}) == 1


def _make_headings(waveforms: Variables) -> dict[str, str]:
    """Give each array a column heading: nothing, its name or its path, as needed to be unique."""
    if len(waveforms) == 1:
        return dict.fromkeys(waveforms, "")
    if len({base_name(path) for path in waveforms}) == len(waveforms):
        return {path: base_name(path) for path in waveforms}
    return {path: path.replace("/", ".") for path in waveforms}


def _has_direction_in_all(headings: dict[str, str]) -> bool:
    return all(parsed.axis for parsed in parse_headings(list(headings.values())))


def _build_series_sets(
    waveforms: Variables, time_vectors: dict[str, Column], headers: ArrayHeaders
) -> list[list[Series]]:
    """Convert the waveform arrays to series, in sets that are assigned to sensors separately."""
    headings = _make_headings(waveforms)
    has_directions = _has_direction_in_all(headings)

    series_by_matrix: dict[str, list[Series]] = {}
    vector_paths_by_timing: dict[_VectorTiming, list[str]] = defaultdict(list)
    for path, array in waveforms.items():
        header = headers.find(path)
        time_path = _find_time_path(path, array, time_vectors)
        if array.ndim == 1:
            vector_paths_by_timing[_VectorTiming(time_path, header, len(array))].append(path)
        else:
            series = _split_matrix(array, header, time_vectors.get(time_path))
            series_by_matrix[path] = _apply_matrix_name(series, headings[path], has_directions)

    # Vectors with the same timing form one table, in which one of them may yet be the time.
    vector_series = []
    for (time_path, header, _), paths in vector_paths_by_timing.items():
        is_named_by_header = len(paths) == 1 and len(header.channels) == 1
        columns = [time_vectors[time_path]] if time_path else []
        for path in paths:
            heading = "" if is_named_by_header else (headings[path] or base_name(path))
            columns.append(Column(heading, waveforms[path]))
        vector_series += build_series(extract_times(columns, header))

    if has_directions:  # The components of a sensor are spread over the arrays.
        matrix_series = [series for matrix in series_by_matrix.values() for series in matrix]
        return [matrix_series + vector_series]
    return [*_keep_matrices_apart(series_by_matrix, headings), vector_series]


def _split_matrix(array: np.ndarray, header: Header, time_vector: Column | None) -> list[Series]:
    """Split an array of two or three dimensions into one series per channel."""
    if array.ndim > 3:
        raise DataError(f"Its array has the shape {array.shape}. Save (channels, samples).")
    time_axis, header = _choose_time_axis(array, header, time_vector)
    n_channels = array.size // array.shape[time_axis] if array.ndim == 2 else 0
    limits.check_shape(n_channels, array.size)
    array = np.moveaxis(array, time_axis, -1)
    if time_vector and len(time_vector.values) != array.shape[-1]:
        time_vector = None
    if array.ndim == 3:
        return _split_stack(array, header, time_vector)
    return _rows_to_series(array, header, time_vector)


def _choose_time_axis(
    array: np.ndarray, header: Header, time_vector: Column | None
) -> tuple[int, Header]:
    """Return the time axis, and the header with a guess if the axis had to be guessed."""
    if time_vector and array.shape.count(len(time_vector.values)) == 1:
        return array.shape.index(len(time_vector.values)), header
    if (axis := find_stated_time_axis(array.shape, header)) is not None:
        return axis, header
    if array.ndim == 2:  # The first column or the first row may hold the time.
        ramp_axes = [
            axis
            for axis, edge in enumerate((array[:, 0], array[0]))
            if len(edge) >= MIN_RAMP_ROWS and is_ramp(edge)
        ]
        if len(ramp_axes) == 1 and array.shape[ramp_axes[0]] == max(array.shape):
            return ramp_axes[0], header
    axis = guess_time_axis(array)
    return axis, header.with_guesses(describe_axis_guess(array.shape, axis))


def _split_stack(array: np.ndarray, header: Header, time_vector: Column | None) -> list[Series]:
    """Split an array of shape (sensors, components, samples) or (components, sensors, samples)."""
    n_components = len(header.channels) or 3
    if array.shape[0] == array.shape[1]:
        header = header.with_guesses("the first axis that is not time is taken to count sensors")
    elif array.shape[0] == n_components:
        array = array.swapaxes(0, 1)
    n_sensors = len(array)
    limits.check_shape(n_sensors, array.size)
    sensors = header.sensors
    if len(set(sensors)) != n_sensors:
        sensors = tuple(f"{header.sensor} {number}".strip() for number in range(1, n_sensors + 1))
    series = []
    for rows, sensor in zip(array, sensors, strict=True):
        series += _rows_to_series(rows, replace(header, sensors=(sensor,)), time_vector)
    return series


def _rows_to_series(rows: np.ndarray, header: Header, time_vector: Column | None) -> list[Series]:
    """Convert an array of shape (channels, samples) to series."""
    columns = [time_vector] if time_vector else []
    columns += [Column("", row) for row in rows]
    return build_series(extract_times(columns, header))


def _apply_matrix_name(matrix: list[Series], name: str, has_direction: bool) -> list[Series]:
    """Put the name of a matrix into the headings or the sensors of its series.

    A matrix "WellZ" holds one component of many sensors. A matrix "S1" holds the components of one
    sensor, or of several if the header names several.
    """
    if name and has_direction:
        return [
            replace(series, heading=f"{name} {number}") for number, series in enumerate(matrix, 1)
        ]
    if len({series.sensor for series in matrix}) > 1:
        return [replace(series, sensor=f"{name} {series.sensor}".strip()) for series in matrix]
    return [replace(series, sensor=series.sensor or name) for series in matrix]


def _keep_matrices_apart(
    series_by_matrix: dict[str, list[Series]], names: dict[str, str]
) -> list[list[Series]]:
    """Return the series of each matrix, renaming sensors where records would be mixed up.

    Several matrices of one sensor are separate records. If they also have the same start time, they
    would later be joined into one. Their sensor names then get the matrix's name in front.
    """
    sensor_and_start = {
        path: (matrix[0].sensor, matrix[0].runs[0].start_time)
        for path, matrix in series_by_matrix.items()
    }
    matrix_counts = Counter(sensor_and_start.values())
    matrices = []
    for path, matrix in series_by_matrix.items():
        if matrix_counts[sensor_and_start[path]] > 1:
            matrix = [replace(series, sensor=f"{names[path]} {series.sensor}") for series in matrix]
        matrices.append(matrix)
    return matrices


def _read_asdf(
    names: dict[str, re.Match], arrays: Variables, headers: ArrayHeaders, options: ReadOptions
) -> list[Channel]:
    """Read the arrays of an ASDF file. `names` holds the match of `_ASDF_NAME` per path.

    Each tag is another version of the same waveforms, so only one is read: the raw one if present.
    """
    tags = sorted(
        {name["tag"] for name in names.values()}, key=lambda tag: (not tag.startswith("raw"), tag)
    )
    guesses = (f"of the tags {', '.join(tags)}, only {tags[0]} is read",) if len(tags) > 1 else ()
    traces = []
    for path, name in names.items():
        if name["tag"] != tags[0]:
            continue
        header = replace(headers.find(path), channels=())
        (series,) = build_series(extract_times([Column("", arrays[path])], header))
        codes = Codes(*name.groups()[:4])
        traces += [
            RawTrace(run.samples, run.sampling_rate, run.start_time or 0.0, codes, guesses=guesses)
            for run in series.runs
        ]
    return [item for item in build_channels(traces, options) if isinstance(item, Channel)]
