"""Parse dates and times in the many notations that people and recorders use.

`parse_times` converts a whole column to POSIX seconds (seconds since 1970 in UTC). It never
guesses. A date such as 01/02/2024 is ambiguous, so each date is parsed under all three date orders
(day-month-year, month-day-year and year-month-day). The orders that are valid for every date of
the column remain. If these disagree about a date, the user must choose with `--date-order`.

In this module a "clock" is a time of day, and an "epoch count" is a plain number of seconds,
milliseconds, microseconds or nanoseconds since 1970.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io.options import DATE_ORDERS, ReadOptions, parse_zone

# Common abbreviations of local time zones: KST, JST, CET, CEST, EST, PDT, AEST, ...
ZONE_ABBREVIATION = re.compile(r"(?<![a-z])(kst|jst|ces?t|[ecmp][sd]t|a[ew]st)(?![a-z])", re.I)
_MONTHS = "january february march april may june july august september october november december"
# A leading weekday: the "Fri, " of "Fri, 15 Mar 2024".
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.I)
# The fraction of a second in "14:05:09.25", "14:05:09,25", "14:05:09:250" or "140509.25".
_FRACTION = re.compile(r"(?:(?<=:\d\d:\d\d)[.,:]|(?<=\d{6})[.,](?=\d+\D*$))(\d+)")
# A clock and all that follows it: "14:05", "2:05:09.25 p.m. +08:00", "下午2:05:09".
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_,-])|(?<=\d{4}:))"  # at the start, or after the date
    r"(?P<am_pm_before>上午|下午|오전|오후)?\s*"  # a.m. and p.m. in Chinese and Korean
    r"(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?P<am_pm_after>[ap]\.?m\b\.?)?\s*(?P<zone>.*)$",
    re.I,
)
# A date and a clock without colons, as in file names: "20240102_030405", "2024-01-02 03.04.05".
_DATE_AND_PACKED_CLOCK = re.compile(
    r"^(\d{8}[T_ -]?|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T_ -])(\d\d)[-.]?(\d\d)[-.]?(\d\d)(?!\d)", re.I
)
# An epoch count in seconds, milliseconds, microseconds or nanoseconds.
_EPOCH_COUNT = re.compile(r"\d{9,10}([.,]\d*)?|\d{12,13}([.,]\d*)?|\d{16}|\d{19}")
# This is in 2033. A larger number is more likely a date without separators, such as 2024010203.
_MAX_EPOCH_S = 2e9
_MAX_TEXT_LENGTH = 80


class _ParsedTime(NamedTuple):
    """A date and time before the date order has been chosen.

    Attributes:
        date_by_order: The date under each of the `DATE_ORDERS` that gives a valid one.
        seconds_of_day: Seconds since midnight, or None if the text has no clock.
        zone: The time zone, if the text states one.
    """

    date_by_order: dict[str, date]
    seconds_of_day: float | None
    zone: tzinfo | None


def parse_times(
    texts: Sequence[str],
    options: ReadOptions,
    lines: Sequence[int] | None = None,
    needs_clock: bool = True,
) -> np.ndarray:
    """Convert a column of dates and times to POSIX seconds.

    Args:
        texts: One time per row. docs/formats.md lists the notations under "Times".
        options: Supplies the date order and the time zone where the texts leave them open.
        lines: The line number of each row, for error messages.
        needs_clock: Whether to refuse a column in which no date has a time of day. A date without
            one is otherwise taken as midnight.

    Returns:
        Shape (rows,): POSIX seconds.

    Raises:
        DataError: If a text is not a time, the date order is ambiguous or inconsistent, or a local
            time is skipped or repeated by a change to or from summer time.

    >>> parse_times(["02/01/1970 00:00", "13/01/1970 00:00:00.25"], ReadOptions()).tolist()
    [86400.0, 1036800.25]
    """

    def make_error(text: str, complaint: str) -> DataError:
        """Build an error about the first row in which `text` occurs."""
        row = rows_by_text[text][0]
        location = "" if lines is None else f"Line {lines[row]}: "
        return DataError(f"{location}'{texts[row][:60]}' {complaint}")

    times, rows_by_text = _split_off_fractions(texts)
    parsed_by_text = {}
    for text in rows_by_text:
        parsed = _parse_time(text)
        if parsed is None:
            raise make_error(text, "is not a date and time. Write it as 2024-01-31 14:05:09.25.")
        parsed_by_text[text] = parsed
    has_clock = any(parsed.seconds_of_day is not None for parsed in parsed_by_text.values())
    if needs_clock and parsed_by_text and not has_clock:
        raise make_error(next(iter(parsed_by_text)), "has no time of day.")

    orders = _find_date_orders(list(parsed_by_text.values()), options.date_order)
    if not orders:
        most_restrictive = min(
            parsed_by_text, key=lambda text: len(parsed_by_text[text].date_by_order)
        )
        raise make_error(
            most_restrictive, "does not share one order of day and month with the other dates."
        )

    for text, parsed in parsed_by_text.items():
        if len({parsed.date_by_order[order] for order in orders}) > 1:
            choices = " or ".join(f"--date-order {order}" for order in orders)
            raise make_error(
                text, f"is ambiguous: which is the day, and which the month? Give {choices}."
            )
        midnight = datetime.combine(parsed.date_by_order[orders[0]], datetime.min.time())
        local_time = midnight + timedelta(seconds=parsed.seconds_of_day or 0.0)
        moment = local_time.replace(tzinfo=parsed.zone or options.zone)
        # `fold` changes the offset only of a local time that is skipped or repeated (PEP 495).
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise make_error(text, "falls in a change of summer time. Write its offset after it.")
        times[rows_by_text[text]] += moment.timestamp()
    return times


def is_epoch_count(text: str) -> bool:
    """Return whether `text` is a plausible number of seconds, or of a finer unit, since 1970."""
    return _parse_epoch_count(text) is not None


def is_time(text: str) -> bool:
    """Return whether `text` is a date with a time of day, under at least one date order."""
    parsed = _parse_time(_FRACTION.sub("", text))
    return parsed is not None and parsed.seconds_of_day is not None


def is_date(text: str) -> bool:
    """Return whether `text` is a date, with or without a time of day."""
    return _parse_time(_FRACTION.sub("", text)) is not None


def parse_clock(text: str) -> float | None:
    """Convert a time of day such as "14:05:09.25" to seconds since midnight.

    Return None for any other text, including one with a date or with a zone other than "Z".
    """
    clock = _CLOCK.fullmatch(text.strip())
    if not clock or clock["zone"].strip("Zz"):
        return None
    return _convert_clock_to_seconds(clock)


def apply_heading_hints(options: ReadOptions, heading: str) -> ReadOptions:
    """Override the options with the date order and time zone that a column heading states.

    Args:
        options: The user's options.
        heading: A heading such as "Time (UTC+8)" or "Date dd/mm/yyyy".

    Raises:
        DataError: If the heading marks the times as local, and no zone is known.
    """
    heading = unicodedata.normalize("NFKC", heading).lower()
    if date_format := re.search(r"(dd|mm|yy)+[-/.]?(dd|mm)[-/.]?(dd|yy)", heading):
        date_order = "".join(part[0] for part in date_format.groups())
        if date_order in DATE_ORDERS:
            options = replace(options, date_order=date_order)

    zone = re.search(r"(utc|gmt)(\s*[+-]\d\d?(:?\d\d)?)?", heading)
    if zone and parse_zone(zone[0]):
        return replace(options, timezone=zone[0])
    if re.search("北京|beijing", heading):
        return replace(options, timezone="+08:00")
    is_local = re.search("local|当地", heading) or ZONE_ABBREVIATION.search(heading)
    if is_local and not options.timezone:
        raise DataError(f"'{heading}' is a local time. Name its zone with --timezone.")
    return options


def expand_year(digits: str) -> int:
    """Parse a year. A year of one or two digits is placed between 1969 and 2068."""
    year = int(digits)
    if len(digits) > 2:
        return year
    return year + (2000 if year < 69 else 1900)


def _split_off_fractions(texts: Sequence[str]) -> tuple[np.ndarray, dict[str, list[int]]]:
    """Separate what needs no calendar from the texts that remain to be parsed.

    The time column of a waveform repeats each whole second many times. Without the fractions,
    these rows have the same text, which is then parsed only once.

    Returns:
        An array with the fraction of a second of each row, or its whole time if it is an epoch
        count. Then a mapping from each remaining text to the rows that contain it.
    """
    seconds = np.zeros(len(texts))
    rows_by_text: dict[str, list[int]] = {}
    for row, text in enumerate(texts):
        epoch_s = _parse_epoch_count(text)
        if epoch_s is not None:
            seconds[row] = epoch_s
            continue
        if fraction := _FRACTION.search(text):
            seconds[row] = float("." + fraction[1])
            text = text[: fraction.start()] + text[fraction.end() :]
        rows_by_text.setdefault(text, []).append(row)
    return seconds, rows_by_text


def _find_date_orders(parsed_times: list[_ParsedTime], preferred: str | None) -> list[str]:
    """List the date orders that are valid for all times, or just `preferred` if it is one."""
    orders = [
        order
        for order in DATE_ORDERS
        if all(order in parsed.date_by_order for parsed in parsed_times)
    ]
    return [preferred] if preferred in orders else orders


def _parse_epoch_count(text: str) -> float | None:
    """Convert an epoch count to seconds, or return None. The number of digits gives the unit."""
    if not _EPOCH_COUNT.fullmatch(text):
        return None
    n_digits = len(re.split("[.,]", text)[0])
    if n_digits == 12:  # More likely yyyymmddhhmm than milliseconds before 2001.
        return None
    # 9 or 10 digits are seconds, 13 are milliseconds, 16 microseconds and 19 nanoseconds.
    units_per_second = 1000 ** ((n_digits - 8) // 3)
    seconds = float(text.replace(",", ".")) / units_per_second
    return seconds if seconds < _MAX_EPOCH_S else None


def _parse_time(text: str) -> _ParsedTime | None:
    """Parse a date with an optional clock and zone. Return None if `text` is anything else."""
    if len(text) > _MAX_TEXT_LENGTH:
        return None
    text = _normalise_notation(text)
    date_text = text
    seconds_of_day = None
    zone = None
    if clock := _CLOCK.search(text):
        date_text = text[: clock.start()]
        zone_text = clock["zone"].strip("()[] ")
        # C's asctime puts the year last: "Mar 15 14:05:09 2024".
        if year := re.search(r"(?:^|\s)(\d{4})$", zone_text):
            date_text = f"{date_text} {year[1]}"
            zone_text = zone_text[: year.start()]
        seconds_of_day = _convert_clock_to_seconds(clock)
        zone = parse_zone(zone_text) if zone_text else None
        if seconds_of_day is None or (zone_text and zone is None):
            return None
    # Remove the "T" of ISO 8601, or the word "at", from between the date and the clock.
    date_text = re.sub(r"(?<=\d)[Tt]\s*$|\bat\s*$", "", date_text)
    date_by_order = _parse_date(date_text)
    return _ParsedTime(date_by_order, seconds_of_day, zone) if date_by_order else None


def _normalise_notation(text: str) -> str:
    """Drop the weekday, and rewrite Chinese, Korean and digits-only times with separators."""
    # Spreadsheets mark a cell as text with a leading apostrophe.
    text = unicodedata.normalize("NFKC", text).strip().lstrip("'")
    text = _WEEKDAY.sub("", text)
    # 14时05分09秒 becomes 14:05:09.
    text = re.sub(r"(\d)\s*[时時시]\s*(\d+)\s*[分분]\s*([\d.]+)\s*[秒초]?", r"\1:\2:\3", text)
    # 2024年3月15日 becomes 2024-3-15.
    text = re.sub(r"\s*[年月년월]\s*", "-", text)
    text = re.sub(r"\s*[日일]", " ", text)
    # In 20240315140509250, the digits after the fourteenth are a fraction of a second.
    text = re.sub(r"^((?:19|20)\d{12})(\d{1,6})$", r"\1.\2", text)
    return _DATE_AND_PACKED_CLOCK.sub(r"\1 \2:\3:\4", text)


def _convert_clock_to_seconds(clock: re.Match) -> float | None:
    """Convert a match of `_CLOCK` to seconds since midnight, or None if it is out of range."""
    hour = int(clock["hour"])
    minute = int(clock["minute"])
    second = int(clock["second"] or 0)
    am_pm = (clock["am_pm_after"] or clock["am_pm_before"] or "").lower()
    if am_pm:
        if hour > 12:
            return None
        is_pm = am_pm.startswith("p") or am_pm in ("下午", "오후")
        hour = hour % 12 + (12 if is_pm else 0)
    if hour > 23 or minute > 59 or second > 60:  # 60 is a leap second.
        return None
    fraction = float("0." + (clock["fraction"] or "0"))
    return 3600 * hour + 60 * minute + second + fraction


def _parse_date(text: str) -> dict[str, date]:
    """Map each of the `DATE_ORDERS` to the date that it gives, if that date is valid.

    Some notations fix the order, such as "2024-03-15" and "15 Mar 2024". Their date is returned
    under all three orders, so that it does not restrict the order of the other dates.
    """
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower())  # "15th" becomes "15".
    if not re.fullmatch(r"[a-z0-9\s,./_:-]+", text):
        return {}
    fields = re.findall(r"\d+|[a-z]+", text)
    if len(fields) == 1 and re.fullmatch(r"(19|20)\d{6}", fields[0]):  # yyyymmdd
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    digit_counts = [len(field) if field.isdigit() else 0 for field in fields]  # 0 for a word.
    if digit_counts == [4, 3]:
        return _parse_day_of_year(year=fields[0], day_of_year=fields[1])
    if len(fields) != 3 or digit_counts.count(0) > 1:
        return {}

    fixed_order = "ymd" if digit_counts[0] == 4 else None
    if 0 in digit_counts:
        month_index = digit_counts.index(0)
        month = _parse_month_name(fields[month_index])
        if month is None or month_index == 2:
            return {}
        fields[month_index] = str(month)
        if not fixed_order:
            fixed_order = "mdy" if month_index == 0 else "dmy"

    date_by_order = {}
    for order in DATE_ORDERS:
        field_by_letter = dict(zip(fixed_order or order, fields, strict=True))
        if day := _make_date(field_by_letter["y"], field_by_letter["m"], field_by_letter["d"]):
            date_by_order[order] = day
    return date_by_order


def _parse_day_of_year(year: str, day_of_year: str) -> dict[str, date]:
    """Parse the fields of a date such as 2024-075. The result is as for `_parse_date`."""
    new_year = _make_date(year, "1", "1")
    if new_year is None:
        return {}
    day = new_year + timedelta(days=int(day_of_year) - 1)
    return dict.fromkeys(DATE_ORDERS, day) if day.year == new_year.year else {}


def _parse_month_name(word: str) -> int | None:
    """Convert an English month name, or at least its first three letters, to 1 to 12."""
    if len(word) >= 3:
        for month, name in enumerate(_MONTHS.split(), 1):
            if name.startswith(word):
                return month
    return None


def _make_date(year: str, month: str, day: str) -> date | None:
    """Build a date from its digits. Return None unless it exists and is from 1900 to 2199."""
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full_year = expand_year(year)
    if not 1900 <= full_year < 2200:
        return None
    try:
        return date(full_year, int(month), int(day))
    except ValueError:
        return None
