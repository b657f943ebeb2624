"""Turning the columns of a table into channels. Text exports and array files both end here.

There are two steps:

1. `build_series` drops the columns that are not ground motion, and gives the others a sampling rate
   and a start time. The result is one `Series` per column.
2. `series_to_channels` works out the sensor and the component of each series from its heading.

The steps are separate because an array file may hold several tables with different timing, whose
headings must be compared with each other.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.core.records import Codes, TraceName
from quakesift.io.table_kind import is_event_key, is_event_metadata
from quakesift.io.waveforms.channels import TRUNCATED, Channel
from quakesift.io.waveforms.grouping.headings import assign_columns, parse_headings
from quakesift.io.waveforms.headers import Header, classify_key, split_unit
from quakesift.io.waveforms.headers.start import StartTime
from quakesift.io.waveforms.time_axis import MIN_TRACE_SAMPLES, RowRun, measure_sampling
from quakesift.io.waveforms.time_columns import MIN_POSIX_TIME_S, Column, SampleTable

# Network, station, location and channel: "XX.S12.00.GPZ".
_SEED_ID = re.compile(r"(\w{0,8})\.([\w-]{1,8})\.([\w-]{0,8})\.(\w{1,4})")
_SEED_CHANNEL_CODE = re.compile(r"[A-Z]{2}[ZNEXY123]")
# One letter per channel: "ZNE".
_COMPONENT_LETTERS = re.compile(r"[ZNEXYVLRT12]{2,}", re.I)
# Headings, in lower case and without their unit: "micl", "temperature", "battv", "vectorsum".
_NOT_GROUND_MOTION = re.compile(
    r"(mic(rophone)?[lac]?|air|sound)(blast|pressure|overpressure)?\d?|overpressure|acoustic"
    r"|temp(erature)?[cf]?|humidity|batt(ery)?(v|volt|voltage)?|status|flags?|trigger|date"
    r"|p?vs|vectorsum|resultant|absoluteacceleration|温度|合速度"
)
# SAC's tools for MATLAB put the 302 values of the SAC header in a column beside time and amplitude.
_MAX_PACKED_HEADER_ROWS = 310
_MAX_COLUMNS_WITH_PACKED_HEADER = 4
_SAC_UNDEFINED = -12345
_SAC_BEGIN_ROW = 5  # B, the seconds from the reference time to the first sample.
_SAC_REFERENCE_TIME_ROWS = slice(70, 76)  # NZYEAR to NZMSEC.
_SAC_NPTS_ROW = 79


@dataclass(frozen=True)
class Series:
    """One column of samples that has its timing, but is not yet assigned to a component.

    Attributes:
        heading: The column heading, or "".
        sensor: The sensor that the file header states, or "".
        runs: The samples, split at gaps in the time column into one channel per unbroken run.
    """

    heading: str
    sensor: str
    runs: list[Channel]


def build_series(table: SampleTable) -> list[Series]:
    """Give each column of ground motion a rate and a start, from the times or else the header.

    Raises:
        DataError: The rate is unknown or contradictory, or the rows mix several sensors or events.
    """
    columns, times_s, header = table
    columns = _apply_channel_names(columns, header)
    columns, header = _drop_non_motion_columns(columns, header, times_s)
    n_rows = len(columns[0].values)

    if times_s is not None and np.isfinite(times_s).sum() > 1:
        rows = np.flatnonzero(np.isfinite(times_s))
        if np.median(np.diff(times_s[rows])) < 0:  # The newest row comes first.
            rows = rows[::-1]
        columns = [Column(heading, values[rows]) for heading, values in columns]
        rate_hz, runs = measure_sampling(times_s[rows], header)
    else:
        rate_hz, header = _choose_rate_without_times(header)
        runs = [RowRun(slice(None), 0.0)]
    if header.rate and times_s is None:  # No time column confirms the header's rate.
        header = header.with_guesses(*header.rate.guesses)

    origin_s, header = _find_time_origin(runs, rate_hz, n_rows, header)
    notes = header.notes + _diagnose_truncation(header, n_rows, len(columns))
    template = Channel(
        np.empty(0), rate_hz, notes=notes, codes=header.codes, guesses=header.guesses
    )
    start_times = [None if origin_s is None else origin_s + run.start_s for run in runs]
    has_sensor_per_column = len(header.sensors) == len(columns)
    sensors = header.sensors if has_sensor_per_column else [header.sensor] * len(columns)

    all_series = []
    for column, sensor in zip(columns, sensors, strict=True):
        channels = [
            replace(template, samples=column.values[run.rows], start_time=start_time)
            for run, start_time in zip(runs, start_times, strict=True)
        ]
        all_series.append(Series(column.heading, sensor, channels))
    return all_series


def series_to_channels(all_series: Sequence[Series], component_order: str | None) -> list[Channel]:
    """Assign each series to a sensor and a component, and return the channels of all of them.

    Args:
        all_series: The series. The headings of those with the same stated sensor are read together.
        component_order: The user's `--components`, for series whose heading names no direction.
    """
    series_by_sensor: dict[str, list[Series]] = defaultdict(list)
    for series in all_series:
        series_by_sensor[series.sensor].append(series)

    channels = []
    for stated_sensor, sensor_series in series_by_sensor.items():
        assignments = assign_columns([series.heading for series in sensor_series], component_order)
        for series, assignment in zip(sensor_series, assignments, strict=True):
            if assignment is None:  # The user's order leaves this column out.
                continue
            if stated_sensor and len(sensor_series) == 1:
                sensor = stated_sensor  # The heading of a single column adds nothing to the name.
            else:
                sensor = ".".join(filter(None, (stated_sensor, assignment.sensor)))
            channels += [
                replace(
                    run,
                    sensor=sensor,
                    component=assignment.component,
                    codes=_derive_codes(series.heading, sensor, run.codes),
                    notes=run.notes + assignment.notes,
                    guesses=run.guesses + assignment.guesses,
                    trace_name=TraceName(series.heading, stated_sensor) if series.heading else None,
                )
                for run in series.runs
            ]
    return channels


def _derive_codes(heading: str, sensor: str, header_codes: Codes) -> Codes:
    """Return a column's SEED codes. A heading that is a complete SEED id beats the file header."""
    if seed_id := _SEED_ID.fullmatch(heading):
        return Codes(*seed_id.groups())
    channel_code = heading if _SEED_CHANNEL_CODE.fullmatch(heading) else ""
    return header_codes._replace(station=sensor, channel=channel_code)


def _choose_rate_without_times(header: Header) -> tuple[float, Header]:
    """Return the stated rate, or else the user's, or else the likely one, in Hz."""
    if header.known_rate_hz:
        return float(header.known_rate_hz), header
    if header.likely_rate:
        return header.likely_rate.hertz, header.with_guesses(*header.likely_rate.guesses)
    raise DataError(
        f"It does not give its sampling rate.{header.rate_remark} Give it with --rate, in Hz."
    )


def _find_time_origin(
    runs: list[RowRun], rate_hz: float, n_rows: int, header: Header
) -> tuple[float | None, Header]:
    """Return the seconds to add to the table's times to get POSIX times, or None if unknown."""
    first_row_s = runs[0].start_s
    if first_row_s > MIN_POSIX_TIME_S:  # They are POSIX times already.
        return 0.0, header
    if header.start:
        origin_s = header.start.first_sample_time(rate_hz, n_rows, first_row_s) - first_row_s
        return origin_s, header.with_guesses(*header.start.guesses)
    if len(runs) > 1:  # There is no date, but the runs need relative times to keep their gaps.
        return -first_row_s, header
    return None, header


def _diagnose_truncation(header: Header, n_rows: int, n_columns: int) -> tuple[Diagnostic, ...]:
    """Report a table that is shorter than its header states."""
    n_stated = header.n_samples
    # Some headers count the samples of all channels together.
    if not n_stated or n_rows >= n_stated or n_stated == n_rows * n_columns:
        return ()
    message = f"it holds {n_rows} of the {n_stated} samples its header announces"
    return (Diagnostic(TRUNCATED, message),)


def _apply_channel_names(columns: list[Column], header: Header) -> list[Column]:
    """Name columns that are unnamed or only numbered, from an entry such as "Channels: Z N E"."""
    names = list(header.channels)
    if not names:
        return columns
    parsed_headings = parse_headings([column.heading for column in columns])
    if any(parsed.number is None for parsed in parsed_headings):
        return columns

    if len(names) == 1 and _COMPONENT_LETTERS.fullmatch(names[0]):
        names = list(names[0])
    if len(names) == len(columns) + 1 and re.match(r"t(ime)?\b", names[0], re.I):
        names = names[1:]  # The time column has been removed already.
    if len(columns) == 3 and len(names) < 3:
        # PhaseNet's files always have the columns E, N and Z, but name only the live ones.
        live_components = [
            component
            for component, column in zip("ENZ", columns, strict=True)
            if np.any(column.values != column.values[:1])
        ]
        if live_components == [name[-1].upper() for name in names]:
            names = list("ENZ")
    elif len(names) == 3 and len(columns) % 3 == 0:  # Several three-component sensors.
        names *= len(columns) // 3

    if len(names) != len(columns):
        return columns
    return [Column(name, column.values) for name, column in zip(names, columns, strict=True)]


def _drop_non_motion_columns(
    columns: list[Column], header: Header, times_s: np.ndarray | None
) -> tuple[list[Column], Header]:
    """Drop microphones, thermometers, ids and packed SAC headers, with a guess for each.

    If that would leave no column, all are kept.
    """
    kept = []
    new_header = header
    for column in columns:
        may_be_packed_header = (
            not column.heading and len(columns) <= _MAX_COLUMNS_WITH_PACKED_HEADER
        )
        if (
            _NOT_GROUND_MOTION.fullmatch(split_unit(column.heading)[0])
            or (times_s is not None and _is_constant_id(column))
            or is_event_metadata(column.heading, column.values)
        ):
            guess = f"'{column.heading}' is left out as no ground motion"
            new_header = new_header.with_guesses(guess)
        elif may_be_packed_header and _is_packed_header(column.values, header, times_s):
            guess = "a mostly empty column is left out as header values"
            start = new_header.start or _read_sac_start(column.values)
            new_header = replace(new_header.with_guesses(guess), start=start)
        else:
            kept.append(column)
    return (kept, new_header) if kept else (columns, header)


def _is_constant_id(column: Column) -> bool:
    """Whether a column holds the same sensor, channel or event number in every row.

    Raises:
        DataError: It holds several numbers with many rows each. Their samples would otherwise be
            read as one waveform.
    """
    heading, values = column
    has_id_heading = classify_key(heading) in ("sensor", "channels") or is_event_key(heading)
    if not has_id_heading or np.any(values % 1):
        return False
    rows_per_id = np.unique(values, return_counts=True)[1]
    if len(rows_per_id) > 1 and rows_per_id.min() >= max(MIN_TRACE_SAMPLES, rows_per_id.max() / 2):
        raise DataError(f"Its rows mix several of '{heading}'. Give each its own column.")
    return len(rows_per_id) == 1


def _is_packed_header(values: np.ndarray, header: Header, times_s: np.ndarray | None) -> bool:
    """Whether a column holds header values and not samples.

    Such a column is mostly empty, has values only near the top, and one of those is the table's
    length, sampling rate or sampling interval.
    """
    used_rows = np.flatnonzero(np.isfinite(values) & (values != 0) & (values != _SAC_UNDEFINED))
    if not len(used_rows):
        return False
    if used_rows[-1] >= _MAX_PACKED_HEADER_ROWS or len(used_rows) > len(values) / 3:
        return False
    interval_s = float(np.median(np.diff(times_s))) if times_s is not None else 0.0
    rate_hz = 1 / interval_s if interval_s > 0 else header.known_rate_hz
    expected_values: list[float] = [len(values)]
    if rate_hz:
        expected_values += [rate_hz, 1 / rate_hz]
    return bool(np.isclose(values[used_rows, None], expected_values, rtol=1e-5, atol=0).any())


def _read_sac_start(values: np.ndarray) -> StartTime | None:
    """Read the start time from a column of SAC header values, or return None if it has none."""
    if len(values) <= _SAC_NPTS_ROW or values[_SAC_NPTS_ROW] != len(values):
        return None
    time_parts = values[_SAC_REFERENCE_TIME_ROWS].tolist()
    year, day_of_year, hour, minute, second, millisecond = time_parts
    is_in_range = 1970 < year < 2200 and all(0 <= part < 1000 for part in time_parts[1:])
    if not is_in_range or day_of_year < 1:
        return None
    begin_s = 0.0 if values[_SAC_BEGIN_ROW] == _SAC_UNDEFINED else float(values[_SAC_BEGIN_ROW])
    since_new_year = timedelta(
        days=day_of_year - 1,
        hours=hour,
        minutes=minute,
        seconds=second + begin_s,
        milliseconds=millisecond,
    )
    return StartTime((datetime(int(year), 1, 1, tzinfo=UTC) + since_new_year).timestamp())
