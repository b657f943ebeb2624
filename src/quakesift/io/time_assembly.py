"""Putting a time together from parts in several columns, for tables and waveform exports alike.

`join_parts` writes the date and the clock as one text, which `time_parsing.parse_times` reads.
`add_finer_part` then adds each column of seconds or their fractions.
"""

import re

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io.tables.headings import unit_of
from quakesift.io.time_parsing import full_year, is_time
from quakesift.io.tokenizer import number

DAY_S = 86_400
# The least and the greatest value of each part. Rounding pushes seconds a little past their ends.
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
# A heading such as hhmmss, which has a letter for each digit of a clock without colons.
_PACKED_CLOCK = re.compile(r"h[hr]m[mn](ss(s{1,3}|cc|fff|mmm)?)?", re.I)
_DIGITS = re.compile(r"(\d{1,9})([.,]\d+)?")
_COUNT_SINCE_1970 = re.compile(r"\d{9,}([.,]\d+)?")
MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$")

# Equally long columns of cells, by their role in `tables.headings`: "date", "time", "year", ...
Parts = dict[str, list[str]]


def join_parts(cells: Parts, time_heading: str = "") -> list[str]:
    """Write each row's date, clock and zone as one text, or "" for a row that has none.

    Args:
        cells: The columns. Those of seconds and their fractions are not used.
        time_heading: The heading of the column "time", which may say how it is written.
    """
    days = _days(cells)
    clocks = _clocks(cells, time_heading, has_days=any(days))
    written = clocks or days
    if days and clocks:
        # A spreadsheet may write a bare date with midnight after it.
        bare = {day: MIDNIGHT.sub("", day) for day in set(days)}
        written = [
            f"{bare[day]} {clock}" if day and _lacks_date(clock) else clock or day
            for day, clock in zip(days, clocks, strict=True)
        ]
    for role in ("half_of_day", "zone"):
        if role in cells:
            written = [_with_suffix(*row) for row in zip(written, cells[role], strict=True)]
    return written


def add_finer_part(times: np.ndarray, part_s: np.ndarray) -> np.ndarray | None:
    """Add a column of seconds or their fractions, or give None unless `times` lack just that much.

    Args:
        times: Each row's seconds so far.
        part_s: The column, in seconds. Microseconds may count from a second or a millisecond.
    """
    if not np.isfinite(part_s).any() or np.nanmin(part_s) < 0:
        return None
    largest = np.nanmax(part_s)
    for step in (60.0, 1.0, 1e-3, 1e-6):
        # Rounding may give 60.0 seconds, or 1000 milliseconds.
        fits = largest <= step if step >= 1 else largest < step
        if fits and np.nanmax(np.abs(times - np.round(times / step) * step)) < 1e-6:
            return times + part_s
    return None


def _lacks_date(clock: str) -> bool:
    if ":" in clock[1:3]:  # The usual case, and much quicker to see.
        return True
    return bool(clock) and not is_time(clock) and not _COUNT_SINCE_1970.fullmatch(clock)


def _with_suffix(text: str, suffix: str) -> str:
    """Add a zone, or AM or PM. A count since 1970 is the same in every zone."""
    if not text or not suffix or (number(text) is not None and not is_time(text)):
        return text
    return f"{text} +{suffix}" if suffix.isdigit() else f"{text} {suffix}"


def _days(cells: Parts) -> list[str]:
    if "date" in cells:
        spelled = {cell: _date(cell) for cell in set(cells["date"])}
        return [spelled[cell] for cell in cells["date"]]
    if {"year", "month", "day"} <= cells.keys():
        months, days = ([*map(_whole_number, cells[part])] for part in ("month", "day"))
        parts = zip(_years(cells["year"], months), months, days, strict=True)
        return ["-".join(row).strip("-") for row in parts]
    if {"year", "day_of_year"} <= cells.keys():
        pairs = zip(cells["year"], map(_whole_number, cells["day_of_year"]), strict=True)
        return [f"{_year(year)}-{day:0>3}" if year or day else "" for year, day in pairs]
    return []


def _date(cell: str) -> str:
    """Put dashes into bare digits: 2024075 is a day of the year, 240315 is left to --date-order."""
    cell = re.sub(r"^((?:19|20)\d\d)(\d{3})$", r"\1-\2", cell)
    return re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", cell)


def _whole_number(cell: str) -> str:
    """Write 3.0 and 3e+00 as 3, and leave any other cell as it is."""
    value = None if cell.isdigit() else number(cell)
    return str(int(value)) if value is not None and value.is_integer() else cell


def _year(cell: str) -> str:
    year = _whole_number(cell)
    return str(full_year(year)) if year.isdecimal() else year


def _years(cells: list[str], months: list[str]) -> list[str]:
    # A spreadsheet may group a year's digits like any number's: 2,024.
    cells = [re.sub(r"^([12])[,. ](\d{3})$", r"\1\2", cell) for cell in cells]
    values = [number(cell) for cell in cells]
    if all(value is None or value.is_integer() for value in values):
        return [_year(cell) for cell in cells]
    # ZMAP's decimal years. The month tells which year a rounded 2025.000 stands for.
    return [
        str(round(value - (int(month) - 0.5) / 12)) if value and month.isdecimal() else cell
        for cell, value, month in zip(cells, values, months, strict=True)
    ]


def _clocks(cells: Parts, time_heading: str, has_days: bool) -> list[str]:
    """Write each row's time of day. Seconds in a column of their own are added later."""
    if "time" in cells:
        return _with_colons(cells, time_heading) if has_days else cells["time"]
    if "hour" in cells and "minute" in cells:
        pairs = zip(cells["hour"], cells["minute"], strict=True)
        return [f"{_whole_number(h)}:{_whole_number(m)}" if h or m else "" for h, m in pairs]
    return [_clock_at(cell) for cell in cells.get("second_of_day", ())]


def _clock_at(seconds_of_day: str) -> str:
    seconds = number(seconds_of_day)
    if seconds is None or not 0 <= seconds < DAY_S:
        return seconds_of_day
    return f"{seconds // 3600:.0f}:{seconds % 3600 // 60:.0f}:{seconds % 60:09.6f}"


def _with_colons(cells: Parts, heading: str) -> list[str]:
    """Put colons into a column of clocks such as 140549.75, whose leading zeros may be lost."""
    clocks = cells["time"]
    packed = [None if ":" in clock else _DIGITS.fullmatch(clock) for clock in clocks]
    longest = max((found[1] for found in packed if found), key=len, default="")
    # Nine digits past 23:59 are seconds since 1970.
    if not longest or (len(longest) == 9 and longest >= "24"):
        return clocks
    if (pattern := _PACKED_CLOCK.search(heading)) and len(pattern[0]) >= len(longest):
        width = len(pattern[0])
    elif unit_of(heading) == "second":
        return [_clock_at(clock) for clock in clocks]
    elif len(longest) <= 4 and "second" in cells:
        width = 4
    elif len(longest) in (6, 9) and not unit_of(heading):
        width = len(longest)
    else:
        raise DataError(
            f"'{longest}' under '{heading}' can be read as more than one time of day. Head the "
            "column as it is written: hhmm, hhmmss, hhmmsscc with hundredths, or 'seconds of day'."
        )

    def spelled(found: re.Match) -> str:
        digits = found[1].zfill(width)
        clock = ":".join(filter(None, (digits[:2], digits[2:4], digits[4:6])))
        return clock + (f".{digits[6:]}" if digits[6:] else "") + (found[2] or "")

    return [spelled(found) if found else clock for found, clock in zip(packed, clocks, strict=True)]
