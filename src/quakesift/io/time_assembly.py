"""Assemble a time whose parts are in several columns, for both tables and waveform exports.

A file may have the columns year, month, day, hour, minute, second and millisecond, for example.
A caller combines them in three steps:

1. `join_parts` writes the date, the clock (the time of day) and the zone as one text per row.
2. `time_parsing.parse_times` converts these texts to POSIX seconds.
3. `add_finer_part` adds each column of seconds or of fractions of a second.
"""

import re

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io.tables.headings import parse_time_unit
from quakesift.io.time_parsing import expand_year, is_time
from quakesift.io.tokenizer import parse_number

DAY_S = 86_400
# The minimum and maximum of each part. Rounding can push seconds slightly out of their range.
CALENDAR_RANGES = {
    "year": (1900, 2199),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 23),
    "minute": (0, 59),
    "second": (-1, 61),
}
FRACTION_UNITS_S = {
    "fraction": 1.0,
    "decisecond": 1e-1,
    "centisecond": 1e-2,
    "millisecond": 1e-3,
    "microsecond": 1e-6,
    "nanosecond": 1e-9,
}
# A clock of zero at the end of a text: the " 00:00:00" of "2024-03-15 00:00:00".
MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$")
# A packed clock has no colons, as in "140549.75". The groups are its digits and its fraction.
_PACKED_CLOCK = re.compile(r"(\d{1,9})([.,]\d+)?")
# A heading with one letter per digit of a packed clock: "hhmm", "HRMN", "hhmmss", "hhmmsscc".
_PACKED_CLOCK_HEADING = re.compile(r"h[hr]m[mn](ss(s{1,3}|cc|fff|mmm)?)?", re.I)
# Seconds or a finer unit since 1970.
_EPOCH_COUNT = re.compile(r"\d{9,}([.,]\d+)?")

# Columns of cells, all of the same length. The key is the part of the time that a column contains,
# as `tables.headings` names it: "date", "time", "year", "hour", "zone", ...
TimeParts = dict[str, list[str]]


def join_parts(columns: TimeParts, time_heading: str = "") -> list[str]:
    """Write the date, clock and zone of each row as one text.

    Args:
        columns: The parts of the time. The seconds within a minute, and their fractions, are not
            included in the result. A column of the seconds since midnight is.
        time_heading: The heading of the "time" column. It may state the format, as "hhmmss" does.

    Returns:
        One text per row, which is "" for a row with neither a date nor a clock.

    Raises:
        DataError: If clocks are written without colons and their format is ambiguous.

    >>> join_parts({"year": ["24"], "day_of_year": ["75"], "time": ["140549.75"], "zone": ["8"]})
    ['2024-075 14:05:49.75 +8']
    """
    dates = _format_dates(columns)
    clocks = _format_clocks(columns, time_heading, has_dates=any(dates))
    texts = _join_dates_and_clocks(dates, clocks) if dates and clocks else clocks or dates
    for part in ("half_of_day", "zone"):
        if part in columns:
            rows = zip(texts, columns[part], strict=True)
            texts = [_append_suffix(text, suffix) for text, suffix in rows]
    return texts


def add_finer_part(times: np.ndarray, part_s: np.ndarray) -> np.ndarray | None:
    """Add a column of seconds or of fractions of a second, if the times lack that part.

    The times lack it if they are all multiples of a unit (a minute, second, millisecond or
    microsecond), and the column stays within that unit. So a column of microseconds may count
    from the last whole second or from the last whole millisecond.

    Args:
        times: Shape (rows,): the times assembled so far, in seconds.
        part_s: Shape (rows,): the column, converted to seconds.

    Returns:
        The sums, or None if the column is empty, has negative values or is not a missing part.
    """
    if not np.isfinite(part_s).any() or np.nanmin(part_s) < 0:
        return None
    largest_s = np.nanmax(part_s)
    for unit_s in (60.0, 1.0, 1e-3, 1e-6):
        # Rounding in the file may give exactly 60.0 seconds, or 1000 milliseconds.
        is_within_unit = largest_s <= unit_s if unit_s >= 1 else largest_s < unit_s
        if not is_within_unit:
            continue
        remainders_s = np.abs(times - np.round(times / unit_s) * unit_s)
        if np.nanmax(remainders_s) < 1e-6:
            return times + part_s
    return None


def _join_dates_and_clocks(dates: list[str], clocks: list[str]) -> list[str]:
    """Put each date in front of its clock, unless the clock cell is a complete time already."""
    # A spreadsheet may write a plain date with midnight after it.
    plain_dates = {date: MIDNIGHT.sub("", date) for date in set(dates)}
    return [
        f"{plain_dates[date]} {clock}" if date and _is_clock_only(clock) else clock or date
        for date, clock in zip(dates, clocks, strict=True)
    ]


def _is_clock_only(cell: str) -> bool:
    """Return whether a cell of the time column needs a date to become a complete time."""
    if ":" in cell[1:3]:  # The usual case, which is much quicker to test.
        return True
    return bool(cell) and not is_time(cell) and not _EPOCH_COUNT.fullmatch(cell)


def _append_suffix(text: str, suffix: str) -> str:
    """Append a zone, or AM or PM. A zone that is only digits is hours east of Greenwich."""
    if not text or not suffix:
        return text
    if parse_number(text) is not None and not is_time(text):
        return text  # A count since 1970 is the same in every zone.
    return f"{text} +{suffix}" if suffix.isdigit() else f"{text} {suffix}"


def _format_dates(columns: TimeParts) -> list[str]:
    """Write the date of each row. Return an empty list if the columns do not make a date."""
    if "date" in columns:
        dashed = {cell: _insert_dashes(cell) for cell in set(columns["date"])}
        return [dashed[cell] for cell in columns["date"]]
    if {"year", "month", "day"} <= columns.keys():
        months = list(map(_format_integer, columns["month"]))
        days = list(map(_format_integer, columns["day"]))
        years = _format_years(columns["year"], months)
        return ["-".join(row).strip("-") for row in zip(years, months, days, strict=True)]
    if {"year", "day_of_year"} <= columns.keys():
        rows = zip(columns["year"], map(_format_integer, columns["day_of_year"]), strict=True)
        return [f"{_format_year(year)}-{day:0>3}" if year or day else "" for year, day in rows]
    return []


def _insert_dashes(date: str) -> str:
    """Convert 2024075 (a year and a day of the year) to 2024-075, and 240315 to 24-03-15.

    The order of day, month and year in the second form is decided later, by `parse_times`.
    """
    date = re.sub(r"^((?:19|20)\d\d)(\d{3})$", r"\1-\2", date)
    return re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", date)


def _format_integer(cell: str) -> str:
    """Convert "3.0" and "3e+00" to "3". Return a cell that is not a whole number unchanged."""
    if cell.isdigit():
        return cell
    value = parse_number(cell)
    return str(int(value)) if value is not None and value.is_integer() else cell


def _format_year(cell: str) -> str:
    year = _format_integer(cell)
    return str(expand_year(year)) if year.isdecimal() else year


def _format_years(cells: list[str], months: list[str]) -> list[str]:
    """Write a column of years with four digits each."""
    # A spreadsheet may separate the thousands of a year, as in "2,024".
    cells = [re.sub(r"^([12])[,. ](\d{3})$", r"\1\2", cell) for cell in cells]
    values = [parse_number(cell) for cell in cells]
    if all(value is None or value.is_integer() for value in values):
        return [_format_year(cell) for cell in cells]
    # These are decimal years, as in the ZMAP catalogue format. Truncating them would be wrong:
    # late December 2024 may be rounded to 2025.000. So subtract the middle of the month, and round.
    return [
        str(round(value - (int(month) - 0.5) / 12)) if value and month.isdecimal() else cell
        for cell, value, month in zip(cells, values, months, strict=True)
    ]


def _format_clocks(columns: TimeParts, time_heading: str, has_dates: bool) -> list[str]:
    """Write the time of day of each row, without the seconds if those have their own column."""
    if "time" in columns:
        return _unpack_clocks(columns, time_heading) if has_dates else columns["time"]
    if "hour" in columns and "minute" in columns:
        return [
            f"{_format_integer(hour)}:{_format_integer(minute)}" if hour or minute else ""
            for hour, minute in zip(columns["hour"], columns["minute"], strict=True)
        ]
    return [_format_seconds_of_day(cell) for cell in columns.get("second_of_day", ())]


def _format_seconds_of_day(cell: str) -> str:
    """Convert seconds since midnight to a clock. Return any other cell unchanged."""
    seconds = parse_number(cell)
    if seconds is None or not 0 <= seconds < DAY_S:
        return cell
    return f"{seconds // 3600:.0f}:{seconds % 3600 // 60:.0f}:{seconds % 60:09.6f}"


def _unpack_clocks(columns: TimeParts, heading: str) -> list[str]:
    """Convert the cells of the "time" column that are plain numbers to clocks with colons.

    Leading zeros may have been lost, so "549" could be 05:49, 00:05:49 or 549 seconds. The format
    is therefore chosen for the whole column, from its heading and its longest number.
    """
    clocks = columns["time"]
    matches = [None if ":" in clock else _PACKED_CLOCK.fullmatch(clock) for clock in clocks]
    longest = max((match[1] for match in matches if match), key=len, default="")
    # Nine digits are hhmmssfff, unless the hour would be past 23.
    is_epoch_count = len(longest) == 9 and int(longest[:2]) >= 24
    if not longest or is_epoch_count:
        return clocks

    stated_format = _PACKED_CLOCK_HEADING.search(heading)
    if stated_format and len(stated_format[0]) >= len(longest):
        n_digits = len(stated_format[0])
    elif parse_time_unit(heading) == "second":
        return [_format_seconds_of_day(clock) for clock in clocks]
    elif len(longest) <= 4 and "second" in columns:
        n_digits = 4  # hhmm
    elif len(longest) in (6, 9) and not parse_time_unit(heading):
        n_digits = len(longest)  # hhmmss or hhmmssfff
    else:
        raise DataError(
            f"'{longest}' under '{heading}' can be read as more than one time of day. Head the "
            "column as it is written: hhmm, hhmmss, hhmmsscc with hundredths, or 'seconds of day'."
        )
    return [
        _insert_colons(match, n_digits) if match else clock
        for match, clock in zip(matches, clocks, strict=True)
    ]


def _insert_colons(packed_clock: re.Match, n_digits: int) -> str:
    """Pad a match of `_PACKED_CLOCK` to `n_digits`, and write it as hh:mm or hh:mm:ss.fff."""
    digits = packed_clock[1].zfill(n_digits)
    clock = ":".join(filter(None, (digits[:2], digits[2:4], digits[4:6])))
    if len(digits) > 6:
        clock += f".{digits[6:]}"
    return clock + (packed_clock[2] or "")
