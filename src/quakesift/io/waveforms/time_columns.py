"""Finding the columns of a table that hold time, and reading them as seconds."""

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

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.io import limits
from quakesift.io.tables.headings import roles_of
from quakesift.io.time_assembly import (
    CALENDAR_RANGES,
    DAY_S,
    MIDNIGHT,
    Parts,
    add_finer_part,
    join_parts,
)
from quakesift.io.time_parsing import clock_seconds, is_date, is_time, parse_times, with_hints
from quakesift.io.waveforms.grouping.axes import orientation
from quakesift.io.waveforms.headers import SECONDS_PER, Header, split_unit
from quakesift.io.waveforms.headers.keys import LONGEST_BARE_STEP
from quakesift.io.waveforms.headers.start import MATLAB_DAY_OF_1970, ZONE_GUESS, is_zone_guessed
from quakesift.io.waveforms.time_axis import MOST_GAPS

SINCE_1970 = 5e8  # Seconds: from 1985 on, a count is taken for a date.
FEWEST_FOR_A_RAMP = 8
_DAY_OF_1970 = {"a spreadsheet's": 25_569, "MATLAB's": MATLAB_DAY_OF_1970}
_LONGEST_STEP_IN_DAYS = 9e-7  # 13 Hz. As seconds it would be over 1 MHz.
_TIME_NAME = re.compile(
    r"t|(rel|relative|elapsed|date|utc|epoch|unix|posix|gps|raw|rawdata|data|sample)?"
    r"times?(stamps?|axis|vector|\d{1,3})?|(seconds|time)?elapsed|epoch|utc|xvalue"
    r"|时间|时刻|zeit|temps|tiempo|время|시간"
)
_COUNTER_NAME = re.compile(
    r"|unnamed0|i|n|no|nr|idx|index|row|record|scan|point|sample(s|no|number|index)?|序号|点号"
)
_CALENDAR_PARTS = ("year", "month", "day", "day_of_year", "hour", "minute")
_FRACTION_NAME = re.compile(r"frac(tion)?(al)?(sec(ond)?s?)?|subsec(ond)?s?")
_SCALES = (1.0, 1e-3, 1e-6, 1e-9)
_NEAR_THE_START_S = 3600


class Column(NamedTuple):
    """A column of numbers under its heading, which may be ""."""

    heading: str
    values: np.ndarray


def is_time_name(name: str) -> bool:
    """Whether a column of this name holds times."""
    bare = split_unit(name)[0]
    return bool(_TIME_NAME.fullmatch(bare)) or (bare in SECONDS_PER and not orientation(bare))


def take_times(
    columns: list[Column], header: Header, written: Sequence[Column] = ()
) -> tuple[list[Column], np.ndarray | None, Header]:
    """Give the columns of samples, each row's time in seconds if known, and what was guessed.

    Args:
        columns: The columns of numbers.
        header: What the file states above them.
        written: The columns of written dates and times of day, which numbers may only refine.
    """
    limits.check_shape(len(columns), sum(len(column.values) for column in columns))
    counters = [at for at, own in enumerate(columns) if (own.heading or not at) and is_counter(own)]
    columns = [own for at, own in enumerate(columns) if at not in counters] or columns
    columns = _with_calendar_named(columns)
    calendar = _calendar_columns(columns)
    clocks = [column for at, column in enumerate(columns) if _is_clock(column, at == 0)]
    taken = {id(column) for column in (*clocks, *calendar.values())}
    samples = [column for column in columns if id(column) not in taken]
    if not samples:
        samples, clocks, calendar = columns, [], {}
    _require_one_pace(clocks)

    times = None
    if written or "minute" in calendar:
        times, header = _from_parts(written, calendar, header)
    elif clocks:
        # Of two clocks, the one that tells the date says more.
        main = next((clock for clock in clocks if _epoch_scale(clock.values)), clocks[0])
        clocks = [clock for clock in clocks if clock is not main]
        times, header = _in_seconds(main, header)
    if times is None:
        return samples, None, header
    for clock in sorted(clocks, key=lambda clock: -(_scale(clock.heading) or 0)):
        times, header = _refined(times, clock, header)
    return samples, times, header


def _require_one_pace(clocks: list[Column]) -> None:
    """Where each channel has a time column of its own, the first must be true of them all."""
    steps: dict[tuple[str, str], float] = {}
    for heading, values in clocks:
        if rises_steadily(values):
            known = values[np.isfinite(values)].astype(float)
            step = (known[-1] - known[0]) / (len(known) - 1)
            first = steps.setdefault(split_unit(re.sub(r"\d", "", heading)), step)
            if not math.isclose(first, step, rel_tol=0.01):
                raise DataError(
                    "Its time columns advance at different rates. Give each rate a file of its own."
                )


def is_counter(column: Column) -> bool:
    """Whether a column only numbers the rows."""
    bare, values = split_unit(column.heading)[0], column.values
    return (
        len(values) >= FEWEST_FOR_A_RAMP
        and bool(_COUNTER_NAME.fullmatch(bare))
        and (values[0] in (0, 1) or len(bare) > 1)
        and bool(np.all(np.diff(values) == 1))
    )


def rises_steadily(values: np.ndarray) -> bool:
    """Whether numbers climb as times or distances do, and no waveform does."""
    steps = np.diff(values[np.isfinite(values)].astype(float))
    if len(steps) == 0 or np.mean(steps < 0) > 0.01 or np.mean(steps > 0) < 0.1:
        return False
    rises = steps[steps > 0]
    usual = np.median(rises)
    return bool(np.mean(np.abs(rises - usual) <= 0.51 * usual) > 0.6)


@lru_cache(maxsize=256)
def _roles(headings: tuple[str, ...]) -> dict[str, list[int]]:
    # A heading with a digit is a channel's, and there may be thousands.
    names = ["" if re.search(r"\d", heading) else heading for heading in headings]
    return roles_of(names) if any(names) else {}


def _calendar_columns(columns: list[Column]) -> dict[str, Column]:
    """The columns from the year to the minute: whole numbers that seldom fall, unlike samples."""
    roles = _roles(tuple(column.heading for column in columns))
    calendar = {}
    for part in filter(roles.__contains__, _CALENDAR_PARTS):
        column = columns[roles[part][0]]
        steps = np.diff(column.values.astype(float))
        is_slow = np.count_nonzero(steps < 0) <= max(1, MOST_GAPS * len(steps))
        # Without a month, "dy" is a displacement, even if it stands still.
        is_direction = "month" not in roles and column.heading.lower() == "dy"
        if is_slow and not is_direction and np.all(column.values % 1 == 0):
            calendar[part] = column
    return calendar


def _with_calendar_named(columns: list[Column]) -> list[Column]:
    """Name the first six columns of rows such as 2024 3 15 14 5 9.25, or seconds such as "SC"."""
    roles = _roles(tuple(column.heading for column in columns))
    if roles.keys() >= {"hour", "minute", "second"}:
        at = roles["second"][0]
        return [*columns[:at], Column("second", columns[at].values), *columns[at + 1 :]]
    if len(columns) <= len(CALENDAR_RANGES) or any(column.heading for column in columns):
        return columns
    named = []
    for (name, (low, high)), (_, values) in zip(CALENDAR_RANGES.items(), columns, strict=False):
        if not (low <= values.min() and values.max() <= high):
            return columns
        named.append(Column(name, values))
    return named + columns[len(named) :]


def _is_clock(column: Column, is_first: bool) -> bool:
    """A column is time by its name, or by coming first and rising steadily."""
    heading, values = column
    bare = split_unit(heading)[0]
    if len(values) < 2 or (orientation(heading) and bare != "x"):
        return False
    if bare == "t":  # Also the transverse component, or a temperature.
        steps = np.diff(values[np.isfinite(values)].astype(float))
        return bool(np.any(steps > 0) and np.mean(steps < 0) <= MOST_GAPS)
    if is_time_name(heading) or _FRACTION_NAME.fullmatch(bare):
        return True
    return is_first and len(values) >= FEWEST_FOR_A_RAMP and rises_steadily(values)


def _scale(heading: str) -> float | None:
    """Seconds in the unit that a heading names."""
    bare, unit = split_unit(heading)
    of_a_fraction = 1.0 if _FRACTION_NAME.fullmatch(bare) else None
    return SECONDS_PER.get(unit) or SECONDS_PER.get(bare) or of_a_fraction


def _epoch_scale(values: np.ndarray) -> float | None:
    """Seconds in the unit under which the numbers are counts since 1970, if there is one."""
    first = float(values[np.isfinite(values).argmax()])
    return next((s for s in _SCALES if SINCE_1970 < first * s < 8 * SINCE_1970), None)


def _in_seconds(clock: Column, header: Header) -> tuple[np.ndarray | None, Header]:
    """Scale a time column by its unit; give None if the rate is known and the unit cannot be."""
    values, unit = clock.values.astype(float), split_unit(clock.heading)[1]
    stated = _scale(clock.heading) or SECONDS_PER.get(header.time_unit.lower())
    if scale := stated or _epoch_scale(values):
        return values * scale, header
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    if not len(steps):
        return None, header
    step = float(np.median(steps) or steps.mean())
    if step < _LONGEST_STEP_IN_DAYS and (dated := _from_day_numbers(values, header)):
        return dated
    rate = header.known_rate
    if rate:
        for scale in _SCALES:
            if 0.6 < step * scale * rate < 1.6:
                return values * scale, header
        if step == 1:  # Numbered samples.
            return values / rate, header
    if step <= LONGEST_BARE_STEP * (1 + 1e-6) and not unit:
        which = f"'{clock.heading}'" if clock.heading else "the first column, which rises steadily,"
        return values, header.guessing(f"{which} is taken as time in seconds")
    if not rate and not header.likely_rate:
        raise DataError(
            f"Its time column steps by {step:g} in no known unit. Give the sampling rate with "
            "--rate, or head the column 'time (s)' or 'time (ms)'."
        )
    return None, header


def _from_day_numbers(days: np.ndarray, header: Header) -> tuple[np.ndarray, Header] | None:
    """Read the days that spreadsheets and MATLAB count, which would pass for tens of MHz."""
    for program, day_of_1970 in _DAY_OF_1970.items():
        seconds = (days - day_of_1970) * DAY_S
        if SINCE_1970 < (first := np.nanmin(seconds)) < 8 * SINCE_1970:
            local = datetime.fromtimestamp(first, UTC).replace(tzinfo=header.options.zone)
            header = header.guessing(f"its times are taken as {program} day numbers")
            zone_guesses = () if header.options.timezone else (ZONE_GUESS,)
            return seconds + local.timestamp() - first, header.guessing(*zone_guesses)
    return None


def _from_parts(
    written: Sequence[Column], calendar: dict[str, Column], header: Header
) -> tuple[np.ndarray, Header]:
    """Assemble each row's seconds from written dates and clocks, and columns down to the minute."""
    parts: Parts = {}
    for heading, cells in written:
        # A spreadsheet may write a bare date with midnight after it.
        is_midnight = "minute" in calendar and all(map(MIDNIGHT.search, cells[[0, -1]]))
        is_day = is_date(cells[0]) and (len(written) > 1 or is_midnight or not is_time(cells[0]))
        role = "date" if is_day else "time"
        if role in parts:
            raise DataError(f"'{heading or cells[0]}' is a second column of {role}s. Remove one.")
        parts[role] = [cell.strip() for cell in cells]
    options = with_hints(header.options, " ".join(column.heading for column in written))
    header = replace(header, options=options)
    if "time" in parts or "minute" not in calendar:
        return _read_written(join_parts(parts), header, may_be_stopwatch=True)
    if "hour" not in calendar:  # Minutes alone tell no time of day.
        return np.unwrap(60.0 * calendar["minute"].values, period=3600), header
    # These parts stay the same for a minute, so only the rows in which they change are written.
    numbers = np.column_stack([column.values for column in calendar.values()]).astype(int)
    is_new = np.concatenate([[True], np.diff(numbers, axis=0).any(axis=1)])
    parts = {role: list(compress(cells, is_new)) for role, cells in parts.items()}
    parts |= dict(zip(calendar, numbers[is_new].T.astype(str).tolist(), strict=True))
    minutes, header = _read_written(join_parts(parts), header, may_be_stopwatch=False)
    return minutes[np.cumsum(is_new) - 1], header


def _read_written(
    texts: list[str], header: Header, may_be_stopwatch: bool
) -> tuple[np.ndarray, Header]:
    """Read written times. Times of day take their date from the header, if it has one."""
    first = texts[0]
    if is_date(first):
        times = parse_times(texts, header.options)
    else:
        times = np.array([clock_seconds(text) for text in texts], float)
        if np.isnan(times).any():
            raise DataError(f"'{texts[int(np.isnan(times).argmax())][:40]}' is not a time.")
        times = np.unwrap(times, period=DAY_S)  # Past midnight.
        if not header.day:
            return times, header
        first = f"{header.day} {first}"
        began = parse_times([first], header.options)[0]
        # Far from the header's own time, the column is a stopwatch.
        if (
            may_be_stopwatch
            and header.start
            and abs(began - header.start.moment) > _NEAR_THE_START_S
        ):
            return times, header
        times += began - times[0]
    return times, header.guessing(ZONE_GUESS) if is_zone_guessed(first, header.options) else header


def _refined(times: np.ndarray, clock: Column, header: Header) -> tuple[np.ndarray, Header]:
    """Add a column of seconds or their fractions to `times`, which must lack just that much."""
    values = clock.values.astype(float)
    refined = add_finer_part(times, values * (_scale(clock.heading) or np.nan))
    # A second clock beside the first would double its pace, or turn it back.
    if refined is not None and _is_steadier(refined, times):
        return refined, header
    if rises_steadily(values):
        return times, header
    note = f"the column '{clock.heading}' looks like part of the time, but was not used"
    return times, replace(header, notes=(*header.notes, Diagnostic("unclear_start", note)))


def _is_steadier(refined: np.ndarray, times: np.ndarray) -> bool:
    before, after = np.diff(times), np.diff(refined)
    return bool(np.any(before == 0) and np.mean(after < 0) <= MOST_GAPS)
