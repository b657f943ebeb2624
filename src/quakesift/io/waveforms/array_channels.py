"""Finding the waveforms, and the times that go with them, among a file's variables.

Which of a file's values describe an array: those that stand beside it.

Arrays of two or three dimensions, taken apart into columns.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Codes
from quakesift.io import limits
from quakesift.io.options import ReadOptions
from quakesift.io.time_parsing import is_date, parse_times
from quakesift.io.waveforms.array_files import Variables, as_text, name_of, parent_of
from quakesift.io.waveforms.channels import Channel, NotWaveformError
from quakesift.io.waveforms.columns import Series, to_channels, to_series
from quakesift.io.waveforms.grouping.headings import read_headings
from quakesift.io.waveforms.headers import SECONDS_PER, Header, meaning, read_header
from quakesift.io.waveforms.seismic.traces import RawTrace, place_traces
from quakesift.io.waveforms.time_axis import SHORTEST_TRACE, guessed_time_axis, stated_time_axis
from quakesift.io.waveforms.time_columns import (
    FEWEST_FOR_A_RAMP,
    Column,
    is_time_name,
    rises_steadily,
)

Pairs = tuple[tuple[str, str], ...]

_HEADER_GROUP = re.compile(
    r"(file|trace|data)?_?(h|hdr|head|headers?|meta(_?data)?|info|stats|attr(ibute)?s|properties"
    r"|param(eter)?s?|config(uration)?|settings|acq|acquisition|data_format)",
    re.I,
)
_OF_THE_HARDWARE = re.compile(
    r"laser|digiti[sz]|adc|clock|gps|gnss|pulse|optic|interrogator|fpga|temperature|aux|filter",
    re.I,
)
# Keys that answer one question, so that the nearest of them hides the rest.
_QUESTION = {"interval": "rate", "trigger": "start", "time": "start", "channel": "channels"}


class Scopes:
    """Looks up the header of each of a file's `arrays`, among its other variables."""

    def __init__(
        self,
        variables: Variables,
        arrays: Collection[str],
        options: ReadOptions,
    ) -> None:
        self._options = options
        self._headers: dict[Pairs, Header] = {}
        self._pairs: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for path, value in variables.items():
            if path in arrays or not 0 < value.size <= limits.CHANNELS:
                continue
            scope, key = parent_of(path), name_of(path)
            if key.lower() in ("unit", "units") and meaning(name_of(scope)):
                scope, key = parent_of(scope), f"{name_of(scope)} unit"
            if meaning(key):
                self._pairs[scope] += [(key, text) for text in _texts(key, value)]
        self._annexes: dict[str, list[str]] = defaultdict(list)
        for scope in self._pairs:
            if (home := _home_of(scope)) != scope:
                self._annexes[home].append(scope)
        self._remote = self._unclaimed(
            [path for path in arrays if variables[path].size >= SHORTEST_TRACE]
        )

    def header_of(self, path: str) -> Header:
        """The nearest answer to each question: the array's own, its group's, and so on outwards."""
        pairs: list[tuple[str, str]] = []
        answered: set[str | None] = set()
        for scope in self._around(path):
            new = [
                pair for pair in self._pairs.get(scope, ()) if _question(pair[0]) not in answered
            ]
            pairs += new
            answered |= {_question(key) for key, _ in new} - {"unit"}
        if (key := tuple(pairs)) not in self._headers:
            self._headers[key] = read_header(key, self._options, remote=self._remote)
        return self._headers[key]

    def _around(self, path: str) -> Iterator[str]:
        for scope in _outwards(path):
            yield scope
            yield from self._annexes.get(scope, ())

    def _unclaimed(self, arrays: Collection[str]) -> Pairs:
        """The values that describe neither these `arrays` nor a part of the instrument."""
        claimed = {scope for path in arrays for scope in self._around(path)}
        return tuple(
            pair
            for scope, pairs in self._pairs.items()
            if scope not in claimed and not _OF_THE_HARDWARE.search(scope)
            for pair in pairs
        )


def _texts(key: str, value: np.ndarray) -> list[str]:
    is_date_vector = value.size == 6 and value.dtype.kind in "iuf" and 1900 < value.flat[0] < 2200
    if is_date_vector and _question(key) in ("start", "date"):  # As MATLAB's clock gives it.
        return ["{:.0f}-{:02.0f}-{:02.0f} {:02.0f}:{:02.0f}:{:09.6f}".format(*value.flat)]
    return [as_text(item) for item in value.flat]


def _outwards(path: str) -> Iterator[str]:
    while path:
        yield path
        path = parent_of(path)
    yield ""


def _home_of(scope: str) -> str:
    """A group called "header" or the like speaks for the group that holds it."""
    while _HEADER_GROUP.fullmatch(name_of(scope)):
        scope = parent_of(scope)
    return scope


def _question(key: str) -> str | None:
    fact = meaning(key)
    return _QUESTION.get(fact or "", fact)


def series_of(array: np.ndarray, header: Header, clock: Column | None) -> list[Series]:
    """Time the channels of an array."""
    if array.ndim > 3:
        raise DataError(f"Its array has the shape {array.shape}. Save (channels, samples).")
    axis, header = _time_axis(array, header, clock)
    limits.check_shape(array.size // array.shape[axis] if array.ndim == 2 else 0, array.size)
    array = np.moveaxis(array, axis, -1)
    times = [clock] if clock and len(clock.values) == array.shape[-1] else []
    if array.ndim == 3:
        return _of_a_stack(array, header, times)
    return to_series(times + [Column("", row) for row in array], header)


def _time_axis(array: np.ndarray, header: Header, clock: Column | None) -> tuple[int, Header]:
    if clock and array.shape.count(len(clock.values)) == 1:
        return array.shape.index(len(clock.values)), header
    if (axis := stated_time_axis(array.shape, header)) is not None:
        return axis, header
    if array.ndim == 2:  # Its first row or column may be the time.
        edges = (array[:, 0], array[0])
        ramps = [len(edge) >= FEWEST_FOR_A_RAMP and rises_steadily(edge) for edge in edges]
        if sum(ramps) == 1 and array.shape[ramps.index(True)] == max(array.shape):
            return ramps.index(True), header
    axis, guess = guessed_time_axis(array)
    return axis, header.guessing(guess)


def _of_a_stack(array: np.ndarray, header: Header, times: list[Column]) -> list[Series]:
    """Of the two axes that are not time, one of length three holds the components."""
    components = len(header.channels) or 3
    if array.shape[0] == components != array.shape[1]:
        array = array.swapaxes(0, 1)
    elif array.shape[0] == array.shape[1]:
        header = header.guessing("the first axis that is not time is taken to count sensors")
    limits.check_shape(len(array), array.size)
    sensors = header.sensors
    if len(set(sensors)) != len(array):
        sensors = tuple(f"{header.sensor} {at}".strip() for at in range(1, len(array) + 1))
    return [
        one
        for rows, sensor in zip(array, sensors, strict=True)
        for one in to_series(
            times + [Column("", row) for row in rows], replace(header, sensors=(sensor,))
        )
    ]


_WAVEFORM_NAME = re.compile(
    r"(raw_?)?data|signals?|wave(form)?s?|traces?|samples|amplitudes?|strain(_?rate)?", re.I
)
_COORDINATE_NAME = re.compile(
    r"dist(ance)?s?|depths?|offsets?|positions?|coord\w*|lat(itude)?|lon(gitude)?|elev(ation)?",
    re.I,
)
_SIDE_GROUP = re.compile(r"(^|/)(aux\w*|temperature|gps|soh|housekeeping)($|/)", re.I)
# NET.STA.LOC.CHA__start__end__tag
_ASDF_NAME = re.compile(r"([^.]*)\.([^.]*)\.([^.]*)\.([^._]*)__.*__.*?__(.*)")
_SHORTEST_WAVEFORM = 8


def variables_to_channels(variables: Variables, options: ReadOptions) -> list[Channel]:
    """Make channels of the arrays that hold waveforms, each timed by what stands beside it."""
    arrays = {path: np.squeeze(value) for path, value in variables.items() if _is_long(path, value)}
    scopes = Scopes(variables, arrays, options)
    if asdf := {path: name for path in arrays if (name := _ASDF_NAME.fullmatch(name_of(path)))}:
        return _asdf_channels(asdf, arrays, scopes, options)
    clocks = {
        path: _as_clock(path, array, variables, options)
        for path, array in arrays.items()
        if len(arrays) > 1 and _is_clock(path, array)
    }
    waveforms = _waveforms({path: array for path, array in arrays.items() if path not in clocks})
    headings = _headings(waveforms)
    are_axes = _are_axes(headings)

    # Vectors that share a header are the columns of one table, which may hold its own time.
    tables: dict[tuple[str, Header, int], list[str]] = defaultdict(list)
    matrices: dict[str, list[Series]] = {}
    for path, array in waveforms.items():
        header, clock = scopes.header_of(path), _clock_of(path, array, clocks)
        if array.ndim == 1:
            tables[clock, header, len(array)].append(path)
        else:
            rows = series_of(array, header, clocks.get(clock))
            matrices[path] = _under_name(rows, headings[path], are_axes)
    series = [row for rows in matrices.values() for row in rows] if are_axes else []
    for (clock, header, _), paths in tables.items():
        is_described = len(paths) == 1 and len(header.channels) == 1
        columns = [
            Column("" if is_described else headings[path] or name_of(path), waveforms[path])
            for path in paths
        ]
        series += to_series([clocks[clock], *columns] if clock else columns, header)
    parts = [series] if are_axes else [*_kept_apart(matrices, headings), series]
    return [channel for part in parts for channel in to_channels(part, options.components)]


def _kept_apart(matrices: dict[str, list[Series]], names: dict[str, str]) -> list[list[Series]]:
    """Matrices of one sensor are its records, which only their names part if their starts agree."""
    keys = {path: (rows[0].sensor, rows[0].runs[0].start_time) for path, rows in matrices.items()}
    counts = Counter(keys.values())
    return [
        [replace(row, sensor=f"{names[path]} {row.sensor}") for row in rows]
        if counts[keys[path]] > 1
        else rows
        for path, rows in matrices.items()
    ]


def _under_name(rows: list[Series], name: str, is_an_axis: bool) -> list[Series]:
    """WellZ holds one component of each sensor, where S1 holds the components of one."""
    if name and is_an_axis:
        return [replace(row, heading=f"{name} {at}") for at, row in enumerate(rows, 1)]
    if len({row.sensor for row in rows}) > 1:
        return [replace(row, sensor=f"{name} {row.sensor}".strip()) for row in rows]
    return [replace(row, sensor=row.sensor or name) for row in rows]


def _is_long(path: str, value: np.ndarray) -> bool:
    """Whether a variable may be samples or their times, and is no list of a fact a channel."""
    name = name_of(path)
    if value.size < _SHORTEST_WAVEFORM:
        return False
    if value.dtype.kind in "SU":
        return is_time_name(name) and is_date(as_text(value.flat[0]))
    is_fact = meaning(name) not in (None, "channel") and not is_time_name(name)
    is_list = is_fact and not _WAVEFORM_NAME.fullmatch(name) and np.squeeze(value).ndim == 1
    return value.dtype.kind in "iufM" and not (is_list and _is_orderly(np.ravel(value)))


def _is_orderly(values: np.ndarray) -> bool:
    return values.dtype.kind == "M" or len(np.unique(values)) <= 3 or rises_steadily(values)


def _is_clock(path: str, array: np.ndarray) -> bool:
    if array.ndim != 1 or array.dtype.kind in "MSU":
        return array.ndim == 1
    name = name_of(path)
    return is_time_name(name) and (name.lower() != "t" or rises_steadily(array))


def _as_clock(path: str, array: np.ndarray, variables: Variables, options: ReadOptions) -> Column:
    """A time vector under a heading that holds its unit, if the file gives one."""
    if array.dtype.kind == "M":
        return Column("time (s)", (array - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    if array.dtype.kind in "SU":
        return Column("time (s)", parse_times([as_text(text) for text in array], options))
    units = [variables[key] for own in ("units", "unit") if (key := f"{path}/{own}") in variables]
    # netCDF writes "seconds since 2024-03-15 14:05:09", in UTC.
    unit, _, since = as_text(units[0].flat[0]).partition(" since ") if units else ("", "", "")
    if unit.lower() not in SECONDS_PER:
        return Column(name_of(path), array)
    origin = parse_times([since], ReadOptions(), needs_clock=False)[0] if since else 0.0
    return Column("time (s)", origin + array.astype(float) * SECONDS_PER[unit.lower()])


def _clock_of(path: str, array: np.ndarray, clocks: dict[str, Column]) -> str:
    """The path of the nearest time vector that is as long as one of the array's axes, or ""."""
    fitting = [own for own, clock in clocks.items() if len(clock.values) in array.shape]
    beside = [own for own in fitting if path.startswith(f"{parent_of(own)}/".lstrip("/"))]
    return max(
        beside, key=lambda own: own.count("/"), default=fitting[0] if len(fitting) == 1 else ""
    )


def _waveforms(arrays: Variables) -> Variables:
    """Choose by name; else take all that are no coordinates, if they can be one recording."""
    arrays = {path: array for path, array in arrays.items() if array.dtype.kind in "iuf"}
    arrays = {p: a for p, a in arrays.items() if not _SIDE_GROUP.search(parent_of(p))} or arrays
    named = {p: a for p, a in arrays.items() if _WAVEFORM_NAME.fullmatch(name_of(p))}
    lengths = {length for array in arrays.values() if array.ndim > 1 for length in array.shape}
    # A vector with a value for each channel of a matrix describes it, as x, y and z do.
    counts = {min(array.shape) for array in arrays.values() if array.ndim > 1}
    chosen = named or {
        path: array
        for path, array in arrays.items()
        if not _COORDINATE_NAME.fullmatch(name_of(path))
        and not (array.ndim == 1 and len(array) in lengths and rises_steadily(array))
        and not (array.ndim == 1 and len(array) in counts)
    }
    if not chosen:
        raise NotWaveformError("It holds no array of real numbers long enough to be a waveform.")
    if len(chosen) > 1 and not _belong_together(chosen):
        shapes = ", ".join(f"{path} {array.shape}" for path, array in list(chosen.items())[:6])
        raise DataError(
            f"It holds several arrays that may be its waveforms: {shapes}. Name the one with the "
            "waveforms 'data', or end each name with its direction, as in 'WellZ'."
        )
    return chosen


def _belong_together(arrays: Variables) -> bool:
    """Whether arrays are like channels, and not, say, raw and filtered copies of the same."""
    in_own_groups = len({parent_of(path) for path in arrays}) == len(arrays)
    if in_own_groups and len({name_of(path) for path in arrays}) == 1:
        return True
    are_axes = _are_axes(_headings(arrays))
    are_numbered = len({re.sub(r"\d+", "", path) for path in arrays}) == 1
    if all(array.ndim == 1 for array in arrays.values()):
        return are_axes or are_numbered or len({len(array) for array in arrays.values()}) == 1
    return (are_axes or are_numbered) and len({array.ndim for array in arrays.values()}) == 1


def _are_axes(headings: dict[str, str]) -> bool:
    return all(name.axis for name in read_headings(list(headings.values())))


def _headings(waveforms: Variables) -> dict[str, str]:
    """As much of each path as tells the arrays apart."""
    if len(waveforms) == 1:
        return dict.fromkeys(waveforms, "")
    are_unique = max(Counter(map(name_of, waveforms)).values()) == 1
    return {path: name_of(path) if are_unique else path.replace("/", ".") for path in waveforms}


def _asdf_channels(
    names: dict[str, re.Match], arrays: Variables, scopes: Scopes, options: ReadOptions
) -> list[Channel]:
    """Read the raw recordings, or else one other tag: each is a version of the same waveforms."""
    tags = sorted({name[5] for name in names.values()}, key=lambda tag: (tag[:3] != "raw", tag))
    guesses = (f"of the tags {', '.join(tags)}, only {tags[0]} is read",) if len(tags) > 1 else ()
    traces = []
    for path, name in names.items():
        if name[5] == tags[0]:
            header = replace(scopes.header_of(path), channels=())
            (series,) = to_series([Column("", arrays[path])], header)
            codes = Codes(*name.groups()[:4])
            traces += [
                RawTrace(
                    run.samples, run.sampling_rate, run.start_time or 0.0, codes, guesses=guesses
                )
                for run in series.runs
            ]
    return [item for item in place_traces(traces, options) if isinstance(item, Channel)]
