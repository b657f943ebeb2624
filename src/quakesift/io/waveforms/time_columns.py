"""Finding the columns of a table that hold time, and converting them to seconds.

`extract_times` is the entry point. It distinguishes these kinds of column:

- A *row counter* only numbers the rows (0, 1, 2, ...), and is dropped.
- A *text time column* holds dates or times of day, such as "2024-03-15 14:05:09".
- A *calendar column* holds one part of a time as a whole number, from the year down to the minute.
- A *clock column* holds a number in some unit of time: elapsed seconds, milliseconds since 1970,
  or the seconds or the fraction that complete the other time columns.
- All other columns hold samples.

The main time comes from the text and calendar columns, or else from one clock column. The remaining
clock columns may then refine it, as the milliseconds do in a table headed "time,ms,Z".
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io import limits
from quakesift.io.tables.headings import find_column_roles
from quakesift.io.time_assembly import (
    CALENDAR_RANGES,
    DAY_S,
    MIDNIGHT,
    TimeParts,
    add_finer_part,
    join_parts,
)
from quakesift.io.time_parsing import (
    apply_heading_hints,
    is_date,
    is_time,
    parse_clock,
    parse_times,
)
from quakesift.io.waveforms.grouping.axes import parse_orientation
from quakesift.io.waveforms.headers import SECONDS_PER_UNIT, Header, split_unit
from quakesift.io.waveforms.headers.keys import MAX_UNITLESS_INTERVAL_S
from quakesift.io.waveforms.headers.start import MATLAB_DAY_OF_1970, ZONE_GUESS, is_zone_guessed
from quakesift.io.waveforms.time_axis import MAX_GAP_FRACTION

# Seconds in this range, from 1985 to 2096, are taken as POSIX times and not as elapsed time.
MIN_POSIX_TIME_S = 5e8
_MAX_POSIX_TIME_S = 4e9
MIN_RAMP_ROWS = 8  # Fewer values may rise steadily by chance.
_HOUR_S = 3600
_TIME_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
# The day number of 1970-01-01 per program. The keys are worded for a message.
_DAY_NUMBER_OF_1970 = {"a spreadsheet's": 25_569, "MATLAB's": MATLAB_DAY_OF_1970}
_MAX_STEP_DAYS = 9e-7  # In days this step is 13 Hz. In seconds it would be over 1 MHz.
_CALENDAR_PARTS = ("year", "month", "day", "day_of_year", "hour", "minute")
# The next three patterns match a heading without its unit, spaces and punctuation, in lower case.
# "t", "time", "elapsedtime", "timestamp", "time2"
_TIME_NAME = re.compile(
    r"t|(rel|relative|elapsed|date|utc|epoch|unix|posix|gps|raw|rawdata|data|sample)?"
    r"times?(stamps?|axis|vector|\d{1,3})?|(seconds|time)?elapsed|epoch|utc|xvalue"
    r"|时间|时刻|zeit|temps|tiempo|время|시간"
)
# "index", "sampleno", pandas' "unnamed0", or no heading at all.
_COUNTER_NAME = re.compile(
    r"|unnamed0|i|n|no|nr|idx|index|row|record|scan|point|sample(s|no|number|index)?|序号|点号"
)
# "frac", "fractionalseconds", "subsec"
_FRACTION_NAME = re.compile(r"frac(tion)?(al)?(sec(ond)?s?)?|subsec(ond)?s?")


class Column(NamedTuple):
    """A column of a table: its heading, which may be "", and one value per row."""

    heading: str
    values: np.ndarray


class SampleTable(NamedTuple):
    """A table whose time has been separated from its samples.

    Attributes:
        columns: The columns of samples.
        times_s: The time of each row, in POSIX seconds or in seconds from an arbitrary origin.
            None if the table has no usable time column.
        header: The file header, with the guesses and diagnostics so far.
    """

    columns: list[Column]
    times_s: np.ndarray | None
    header: Header


def extract_times(
    columns: list[Column], header: Header, text_times: Sequence[Column] = ()
) -> SampleTable:
    """Separate the time columns of a table from its samples, and combine them into seconds.

    Args:
        columns: The numeric columns, all of the same length.
        header: The file header.
        text_times: The text time columns, as arrays of strings. If there are any, numeric columns
            can only complete them.

    Raises:
        DataError: The time columns contradict each other or cannot be parsed, or neither their unit
            nor the sampling rate is known.
    """
    limits.check_shape(len(columns), sum(len(column.values) for column in columns))
    columns = _name_calendar_columns(_drop_row_counters(columns))
    calendar = _find_calendar_columns(columns)
    clocks = [
        column for index, column in enumerate(columns) if _is_clock(column, is_first=index == 0)
    ]
    time_column_ids = {id(column) for column in (*clocks, *calendar.values())}
    sample_columns = [column for column in columns if id(column) not in time_column_ids]
    if not sample_columns:  # If every column looks like time, take them all as samples.
        sample_columns = columns
        clocks = []
        calendar = {}
    _check_clocks_agree(clocks)

    times_s = None
    if text_times or "minute" in calendar:
        times_s, header = _assemble_times(text_times, calendar, header)
    elif clocks:
        # Prefer a clock that counts from 1970, because it also gives the date.
        main_clock = next((clock for clock in clocks if _posix_unit_s(clock.values)), clocks[0])
        clocks = [clock for clock in clocks if clock is not main_clock]
        times_s, header = _convert_to_seconds(main_clock, header)
    if times_s is None:
        return SampleTable(sample_columns, None, header)

    coarsest_first = sorted(clocks, key=lambda clock: -(_heading_unit_s(clock.heading) or 0))
    for clock in coarsest_first:
        times_s, header = _refine_times(times_s, clock, header)
    return SampleTable(sample_columns, times_s, header)


def is_time_name(heading: str) -> bool:
    """Whether a heading names a time ("Time (s)") or only a unit of time ("ms")."""
    name = split_unit(heading)[0]
    if _TIME_NAME.fullmatch(name):
        return True
    return name in SECONDS_PER_UNIT and not parse_orientation(name)  # "NS" is north-south.


def is_row_counter(column: Column) -> bool:
    """Whether a column only numbers the rows."""
    name = split_unit(column.heading)[0]
    values = column.values
    return (
        len(values) >= MIN_RAMP_ROWS
        and bool(_COUNTER_NAME.fullmatch(name))
        and (values[0] in (0, 1) or len(name) > 1)  # A clear heading allows any first number.
        and bool(np.all(np.diff(values) == 1))
    )


def is_ramp(values: np.ndarray) -> bool:
    """Whether values rise steadily, as times and distances do and waveforms do not.

    Repeated values and some gaps are allowed. At most 1% of the steps may fall, and at least 10%
    must rise. Over 60% of the rises must be within about half of the median rise.
    """
    steps = _finite_steps(values)
    if len(steps) == 0 or np.mean(steps < 0) > 0.01 or np.mean(steps > 0) < 0.1:
        return False
    rises = steps[steps > 0]
    median_rise = np.median(rises)
    return bool(np.mean(np.abs(rises - median_rise) <= 0.51 * median_rise) > 0.6)


def _finite_steps(values: np.ndarray) -> np.ndarray:
    return np.diff(values[np.isfinite(values)].astype(float))


def _drop_row_counters(columns: list[Column]) -> list[Column]:
    """Drop the row counters, unless nothing else is left. An unnamed one must come first."""
    kept = []
    for index, column in enumerate(columns):
        may_be_counter = column.heading or index == 0
        if not (may_be_counter and is_row_counter(column)):
            kept.append(column)
    return kept or columns


@lru_cache(maxsize=256)
def _find_heading_roles(headings: tuple[str, ...]) -> dict[str, list[int]]:
    """Map roles such as "year" or "minute" to the indices of the headings that name them."""
    # A heading with a digit names a channel. Skip those, since there may be thousands.
    names = ["" if re.search(r"\d", heading) else heading for heading in headings]
    return find_column_roles(names) if any(names) else {}


def _name_calendar_columns(columns: list[Column]) -> list[Column]:
    """Give standard headings to the parts of a time that would otherwise pass for samples.

    These are seconds under a heading such as "SC", and the first six columns of a table without
    headings whose rows start like "2024 3 15 14 5 9.25".
    """
    roles = _find_heading_roles(tuple(column.heading for column in columns))
    if roles.keys() >= {"hour", "minute", "second"}:
        index = roles["second"][0]
        return [*columns[:index], Column("second", columns[index].values), *columns[index + 1 :]]
    if len(columns) <= len(CALENDAR_RANGES) or any(column.heading for column in columns):
        return columns
    named = []
    for (part, (low, high)), column in zip(CALENDAR_RANGES.items(), columns, strict=False):
        if not (low <= column.values.min() and column.values.max() <= high):
            return columns
        named.append(Column(part, column.values))
    return named + columns[len(named) :]


def _find_calendar_columns(columns: list[Column]) -> dict[str, Column]:
    """Return the calendar columns by part. They hold whole numbers that seldom fall."""
    roles = _find_heading_roles(tuple(column.heading for column in columns))
    calendar = {}
    for part in _CALENDAR_PARTS:
        if part not in roles:
            continue
        column = columns[roles[part][0]]
        steps = np.diff(column.values.astype(float))
        seldom_falls = np.count_nonzero(steps < 0) <= max(1, MAX_GAP_FRACTION * len(steps))
        # Without a month, "dy" is a displacement and not a day, even if it is constant.
        is_displacement = "month" not in roles and column.heading.lower() == "dy"
        if seldom_falls and not is_displacement and np.all(column.values % 1 == 0):
            calendar[part] = column
    return calendar


def _is_clock(column: Column, is_first: bool) -> bool:
    """Whether a column is a clock: by its heading, or because it comes first and rises steadily."""
    heading, values = column
    name = split_unit(heading)[0]
    is_component = (
        parse_orientation(heading) and name != "x"
    )  # "x" may also be the abscissa of a plot.
    if len(values) < 2 or is_component:
        return False
    if name == "t":  # This may also be the transverse component, or a temperature.
        steps = _finite_steps(values)
        return bool(np.any(steps > 0) and np.mean(steps < 0) <= MAX_GAP_FRACTION)
    if is_time_name(heading) or _FRACTION_NAME.fullmatch(name):
        return True
    return is_first and len(values) >= MIN_RAMP_ROWS and is_ramp(values)


def _check_clocks_agree(clocks: list[Column]) -> None:
    """Raise if per-channel clocks, such as "Time1" and "Time2", differ in rate by over 1%.

    Only one of them will be used for all channels.
    """
    first_step_by_heading: dict[tuple[str, str], float] = {}
    for heading, values in clocks:
        if not is_ramp(values):
            continue
        finite = values[np.isfinite(values)].astype(float)
        mean_step = (finite[-1] - finite[0]) / (len(finite) - 1)
        unnumbered_heading = split_unit(re.sub(r"\d", "", heading))
        first_step = first_step_by_heading.setdefault(unnumbered_heading, mean_step)
        if not math.isclose(first_step, mean_step, rel_tol=0.01):
            raise DataError(
                "Its time columns advance at different rates. Give each rate a file of its own."
            )


def _heading_unit_s(heading: str) -> float | None:
    """Return the unit of time that a heading names, in seconds, or None."""
    name, unit = split_unit(heading)
    if _FRACTION_NAME.fullmatch(name):
        return SECONDS_PER_UNIT.get(unit, 1.0)
    return SECONDS_PER_UNIT.get(unit) or SECONDS_PER_UNIT.get(name)


def _posix_unit_s(values: np.ndarray) -> float | None:
    """Return the unit, in seconds, in which the values are plausible times since 1970, or None."""
    first_value = float(values[np.isfinite(values).argmax()])
    for unit_s in _TIME_UNITS_S:
        if MIN_POSIX_TIME_S < first_value * unit_s < _MAX_POSIX_TIME_S:
            return unit_s
    return None


def _convert_to_seconds(clock: Column, header: Header) -> tuple[np.ndarray | None, Header]:
    """Convert a clock column to seconds, inferring its unit if none is stated.

    Returns:
        The seconds, and the header with any guesses. The seconds are None if the unit stays unknown
        but the rate is available from elsewhere, or if there are fewer than two values.
    """
    values = clock.values.astype(float)
    stated_unit_s = _heading_unit_s(clock.heading) or SECONDS_PER_UNIT.get(header.time_unit.lower())
    if unit_s := stated_unit_s or _posix_unit_s(values):
        return values * unit_s, header

    steps = np.abs(_finite_steps(values))
    if not len(steps):
        return None, header
    step = float(np.median(steps) or steps.mean())  # The median is 0 if most times repeat.
    if step < _MAX_STEP_DAYS and (converted := _convert_day_numbers(values, header)):
        return converted

    rate_hz = header.known_rate_hz
    if rate_hz:
        for unit_s in _TIME_UNITS_S:
            samples_per_step = step * unit_s * rate_hz
            if 0.6 < samples_per_step < 1.6:
                return values * unit_s, header
        if step == 1:  # The column holds sample numbers.
            return values / rate_hz, header

    has_unknown_unit = bool(split_unit(clock.heading)[1])
    if step <= MAX_UNITLESS_INTERVAL_S * (1 + 1e-6) and not has_unknown_unit:
        name = f"'{clock.heading}'" if clock.heading else "the first column, which rises steadily,"
        return values, header.with_guesses(f"{name} is taken as time in seconds")
    if not rate_hz and not header.likely_rate:
        raise DataError(
            f"Its time column steps by {step:g} in no known unit. Give the sampling rate with "
            "--rate, or head the column 'time (s)' or 'time (ms)'."
        )
    return None, header


def _convert_day_numbers(days: np.ndarray, header: Header) -> tuple[np.ndarray, Header] | None:
    """Convert the day numbers of spreadsheets or MATLAB to POSIX seconds, or return None.

    Read as seconds, their tiny steps would give a rate of tens of MHz.
    """
    for program, day_of_1970 in _DAY_NUMBER_OF_1970.items():
        local_s = (days - day_of_1970) * DAY_S
        first_local_s = np.nanmin(local_s)
        if MIN_POSIX_TIME_S < first_local_s < _MAX_POSIX_TIME_S:
            start = datetime.fromtimestamp(first_local_s, UTC).replace(tzinfo=header.options.zone)
            header = header.with_guesses(f"its times are taken as {program} day numbers")
            if not header.options.timezone:
                header = header.with_guesses(ZONE_GUESS)
            return local_s + start.timestamp() - first_local_s, header
    return None


def _assemble_times(
    text_times: Sequence[Column], calendar: dict[str, Column], header: Header
) -> tuple[np.ndarray, Header]:
    """Combine the text time columns and the calendar columns into seconds per row."""
    has_minutes = "minute" in calendar
    parts = _split_date_and_time(text_times, has_minutes)
    headings = " ".join(column.heading for column in text_times)
    header = replace(header, options=apply_heading_hints(header.options, headings))
    if "time" in parts or not has_minutes:
        return _parse_time_texts(join_parts(parts), header, may_be_elapsed=True)
    if "hour" not in calendar:  # Minutes alone give only elapsed time.
        return np.unwrap(60.0 * calendar["minute"].values, period=_HOUR_S), header

    # The parts stay the same for a minute, so parse only the rows in which they change.
    numbers = np.column_stack([column.values for column in calendar.values()]).astype(int)
    is_new_minute = np.concatenate([[True], np.diff(numbers, axis=0).any(axis=1)])
    parts = {role: list(compress(cells, is_new_minute)) for role, cells in parts.items()}
    parts |= dict(zip(calendar, numbers[is_new_minute].T.astype(str).tolist(), strict=True))
    minute_starts_s, header = _parse_time_texts(join_parts(parts), header, may_be_elapsed=False)
    return minute_starts_s[np.cumsum(is_new_minute) - 1], header


def _split_date_and_time(text_times: Sequence[Column], has_minutes: bool) -> TimeParts:
    """Return the cells of the text time columns under the roles "date" and "time"."""
    parts: TimeParts = {}
    for heading, cells in text_times:
        # A spreadsheet may write a plain date with "00:00:00" after it.
        is_midnight = has_minutes and all(map(MIDNIGHT.search, cells[[0, -1]]))
        is_only_date = is_date(cells[0]) and (
            len(text_times) > 1 or is_midnight or not is_time(cells[0])
        )
        role = "date" if is_only_date else "time"
        if role in parts:
            raise DataError(f"'{heading or cells[0]}' is a second column of {role}s. Remove one.")
        parts[role] = [cell.strip() for cell in cells]
    return parts


def _parse_time_texts(
    texts: list[str], header: Header, may_be_elapsed: bool
) -> tuple[np.ndarray, Header]:
    """Parse one time per row. Times of day take their date from the header, if it has one.

    With `may_be_elapsed`, times of day that start over an hour from the header's start time are
    taken as elapsed time, like "00:00:01.5" on a stopwatch, and get no date.
    """
    first_text = texts[0]
    if is_date(first_text):
        times_s = parse_times(texts, header.options)
    else:
        times_s = _parse_times_of_day(texts)
        if not header.date:
            return times_s, header
        first_text = f"{header.date} {first_text}"
        start_s = parse_times([first_text], header.options)[0]
        if may_be_elapsed and header.start and abs(start_s - header.start.timestamp) > _HOUR_S:
            return times_s, header
        times_s += start_s - times_s[0]
    if is_zone_guessed(first_text, header.options):
        header = header.with_guesses(ZONE_GUESS)
    return times_s, header


def _parse_times_of_day(texts: list[str]) -> np.ndarray:
    """Return seconds since the first row's midnight. They keep rising past the next midnight."""
    times_s = np.array([parse_clock(text) for text in texts], float)
    is_invalid = np.isnan(times_s)
    if is_invalid.any():
        raise DataError(f"'{texts[int(is_invalid.argmax())][:40]}' is not a time.")
    return np.unwrap(times_s, period=DAY_S)


def _refine_times(times_s: np.ndarray, clock: Column, header: Header) -> tuple[np.ndarray, Header]:
    """Add a column of seconds or fractions to `times_s`, if they lack exactly that precision."""
    values = clock.values.astype(float)
    refined_s = add_finer_part(times_s, values * (_heading_unit_s(clock.heading) or np.nan))
    if refined_s is not None and _is_refinement(refined_s, times_s):
        return refined_s, header
    if is_ramp(values):  # A second, independent clock needs no warning.
        return times_s, header
    message = f"the column '{clock.heading}' looks like part of the time, but was not used"
    return times_s, header.with_note("unclear_start", message)


def _is_refinement(refined_s: np.ndarray, times_s: np.ndarray) -> bool:
    """Whether `times_s` repeat, and so need a finer part, and `refined_s` seldom go back.

    Adding an independent clock would instead double the pace of the time, or turn it back.
    """
    has_repeats = np.any(np.diff(times_s) == 0)
    return bool(has_repeats and np.mean(np.diff(refined_s) < 0) <= MAX_GAP_FRACTION)
