"""From tables of numbers, whose columns may hold time, to channels."""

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
from quakesift.io.table_kind import describes_event, is_event_key
from quakesift.io.waveforms.channels import TRUNCATED, Channel
from quakesift.io.waveforms.grouping.headings import place_columns, read_headings
from quakesift.io.waveforms.headers import Header, meaning, split_unit
from quakesift.io.waveforms.headers.start import StartTime
from quakesift.io.waveforms.time_axis import SHORTEST_TRACE, sampling_of
from quakesift.io.waveforms.time_columns import SINCE_1970, Column, take_times

_SEED_ID = re.compile(r"(\w{0,8})\.([\w-]{1,8})\.([\w-]{0,8})\.(\w{1,4})")
_OTHER_QUANTITY = re.compile(
    r"(mic(rophone)?[lac]?|air|sound)(blast|pressure|overpressure)?\d?|overpressure|acoustic"
    r"|temp(erature)?[cf]?|humidity|batt(ery)?(v|volt|voltage)?|status|flags?|trigger|date"
    r"|p?vs|vectorsum|resultant|absoluteacceleration|温度|合速度"
)
# SAC's tools for MATLAB put its 302 header values in a column beside time and amplitude.
_LONGEST_HEADER = 310
_UNDEFINED = -12345
_SAC_BEGIN, _SAC_CLOCK, _SAC_COUNT = 5, slice(70, 76), 79


@dataclass(frozen=True)
class Series:
    """One column with its rate and start, before it is known whose component it is.

    Attributes:
        sensor: What the header calls the sensor, or "".
        runs: More than one where rows are missing.
    """

    heading: str
    sensor: str
    runs: list[Channel]


def to_series(columns: list[Column], header: Header) -> list[Series]:
    """Time the samples among equally long `columns`, some of which may hold the time."""
    return timed_series(*take_times(columns, header))


def timed_series(columns: list[Column], times: np.ndarray | None, header: Header) -> list[Series]:
    """Give columns of samples a rate and a start, from each row's `times` or else the `header`."""
    columns = _with_header_names(columns, header)
    columns, header = _without_other_columns(columns, header, times)
    count = len(columns[0].values)
    if times is not None and np.isfinite(times).sum() > 1:
        rows = np.flatnonzero(np.isfinite(times))
        if np.median(np.diff(times[rows])) < 0:  # The newest row is first.
            rows = rows[::-1]
        columns = [Column(heading, values[rows]) for heading, values in columns]
        rate, runs = sampling_of(times[rows], header)
    else:
        rate, header = _rate_without_times(header)
        runs = [(slice(None), 0.0)]

    guesses = header.guesses + (header.rate.guesses if header.rate and times is None else ())
    first_time = runs[0][1]
    if first_time > SINCE_1970:
        origin: float | None = 0.0
    elif header.start:
        origin = header.start.first_sample(rate, count, first_time) - first_time
        guesses += header.start.guesses
    else:  # With no clock, times only keep runs apart.
        origin = -first_time if len(runs) > 1 else None
    notes = header.notes
    if header.count and count < header.count != count * len(columns):
        message = f"it holds {count} of the {header.count} samples its header announces"
        notes += (Diagnostic(TRUNCATED, message),)

    blank = Channel(np.empty(0), rate, notes=notes, codes=header.codes, guesses=guesses)
    starts = [(rows, None if origin is None else origin + time) for rows, time in runs]
    sensors = (
        header.sensors if len(header.sensors) == len(columns) else [header.sensor] * len(columns)
    )
    return [
        Series(
            heading, sensor, [replace(blank, samples=values[r], start_time=t) for r, t in starts]
        )
        for (heading, values), sensor in zip(columns, sensors, strict=True)
    ]


def to_channels(series: Sequence[Series], order: str | None) -> list[Channel]:
    """Sort timed columns into sensors. `order` is the user's `--components`."""
    by_sensor: dict[str, list[Series]] = defaultdict(list)
    for one in series:
        by_sensor[one.sensor].append(one)
    channels = []
    for stated, own in by_sensor.items():
        for one, place in zip(own, place_columns([one.heading for one in own], order), strict=True):
            if place is None:
                continue
            # A lone column's heading adds nothing to the header's name for the sensor.
            is_named = stated and len(own) == 1
            sensor = stated if is_named else ".".join(filter(None, (stated, place.sensor)))
            channels += [
                replace(
                    run,
                    sensor=sensor,
                    component=place.component,
                    codes=_codes(one.heading, sensor, run.codes),
                    notes=run.notes + place.notes,
                    guesses=run.guesses + place.guesses,
                    trace_name=TraceName(one.heading, stated) if one.heading else None,
                )
                for run in one.runs
            ]
    return channels


def _codes(heading: str, sensor: str, stated: Codes) -> Codes:
    if whole := _SEED_ID.fullmatch(heading):
        return Codes(*whole.groups())
    is_code = re.fullmatch(r"[A-Z]{2}[ZNEXY123]", heading)
    return stated._replace(station=sensor, channel=heading if is_code else "")


def _rate_without_times(header: Header) -> tuple[float, Header]:
    if header.known_rate:
        return float(header.known_rate), header
    if header.likely_rate:
        return header.likely_rate.hertz, header.guessing(*header.likely_rate.guesses)
    raise DataError(
        f"It does not give its sampling rate.{header.rate_remark} Give it with --rate, in Hz."
    )


def _with_header_names(columns: list[Column], header: Header) -> list[Column]:
    """Name columns that are blank or only numbered from a line such as "Channels: Z N E"."""
    given = list(header.channels)
    if not given or any(
        name.number is None for name in read_headings([c.heading for c in columns])
    ):
        return columns
    if len(given) == 1 and re.fullmatch(r"[ZNEXYVLRT12]{2,}", given[0], re.I):
        given = list(given[0])
    if len(given) == len(columns) + 1 and re.match("t(ime)?\\b", given[0], re.I):
        given = given[1:]
    if len(columns) == 3 > len(given):
        # PhaseNet's files keep columns E, N and Z, and name only those that are alive.
        alive = [axis for axis, (_, v) in zip("ENZ", columns, strict=True) if np.any(v != v[:1])]
        given = list("ENZ") if alive == [name[-1].upper() for name in given] else given
    elif len(given) == 3 and len(columns) % 3 == 0:
        given *= len(columns) // 3
    if len(given) != len(columns):
        return columns
    return [Column(name, column.values) for name, column in zip(given, columns, strict=True)]


def _without_other_columns(
    columns: list[Column], header: Header, times: np.ndarray | None
) -> tuple[list[Column], Header]:
    """Leave out microphones, thermometers and packed header values, and say so."""
    kept, changed = [], header
    for column in columns:
        is_other = _OTHER_QUANTITY.fullmatch(split_unit(column.heading)[0])
        if is_other or (times is not None and _is_owner(column)) or describes_event(*column):
            changed = changed.guessing(f"'{column.heading}' is left out as no ground motion")
        elif (
            not column.heading
            and len(columns) <= 4
            and _holds_a_header(column.values, header, times)
        ):
            changed = changed.guessing("a mostly empty column is left out as header values")
            changed = replace(changed, start=changed.start or _sac_start(column.values))
        else:
            kept.append(column)
    return (kept, changed) if kept else (columns, header)


def _is_owner(column: Column) -> bool:
    """Whether a column says whose each row is. Rows of several would pass for one waveform."""
    is_key = meaning(column.heading) in ("sensor", "channels") or is_event_key(column.heading)
    if not is_key or np.any(column.values % 1):
        return False
    counts = np.unique(column.values, return_counts=True)[1]
    if len(counts) > 1 and counts.min() >= max(SHORTEST_TRACE, counts.max() / 2):
        raise DataError(f"Its rows mix several of '{column.heading}'. Give each its own column.")
    return len(counts) == 1


def _holds_a_header(values: np.ndarray, header: Header, times: np.ndarray | None) -> bool:
    """Whether a column is mostly blank, and early on repeats the table's own rate or length."""
    used = np.flatnonzero(np.isfinite(values) & (values != 0) & (values != _UNDEFINED))
    if not len(used) or used[-1] >= _LONGEST_HEADER or len(used) > len(values) / 3:
        return False
    step = float(np.median(np.diff(times))) if times is not None else 0.0
    rate = 1 / step if step > 0 else header.known_rate
    own = [len(values), *([rate, 1 / rate] if rate else [])]
    return bool(np.isclose(values[used, None], own, rtol=1e-5, atol=0).any())


def _sac_start(values: np.ndarray) -> StartTime | None:
    if len(values) <= _SAC_COUNT or values[_SAC_COUNT] != len(values):
        return None
    clock = values[_SAC_CLOCK].tolist()
    year, day, hour, minute, second, millisecond = clock
    if not (1970 < year < 2200 and all(0 <= part < 1000 for part in clock[1:]) and day >= 1):
        return None
    begin = 0.0 if values[_SAC_BEGIN] == _UNDEFINED else float(values[_SAC_BEGIN])
    since = timedelta(day - 1, second + begin, 0, millisecond, minute, hour)
    return StartTime((datetime(int(year), 1, 1, tzinfo=UTC) + since).timestamp())
