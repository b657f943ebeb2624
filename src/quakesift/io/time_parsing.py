"""Dates and times as people write them. A column is read as a whole, and never by guessing."""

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

ZONE_ABBREVIATION = re.compile(r"(?<![a-z])(kst|jst|ces?t|[ecmp][sd]t|a[ew]st)(?![a-z])", re.I)
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.I)
# The digits after hh:mm:ss or hhmmss, behind a point, a comma or a third colon.
_FRACTION = re.compile(r"(?:(?<=:\d\d:\d\d)[.,:]|(?<=\d{6})[.,](?=\d+\D*$))(\d+)")
# A clock and all that follows it. Chinese and Korean put their a.m. and p.m. before it.
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_,-])|(?<=\d{4}:))(?P<before>上午|下午|오전|오후)?\s*"
    r"(?P<h>\d\d?):(?P<m>\d\d?)(?::(?P<s>\d\d?)(?:[.,](?P<f>\d+))?)?"
    r"\s*(?P<after>[ap]\.?m\b\.?)?\s*(?P<zone>.*)$",
    re.I,
)
# Clocks without colons, as in file names: 20240102_030405, 2024-01-02 03.04.05.
_BARE_CLOCK = re.compile(
    r"^(\d{8}[T_ -]?|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T_ -])(\d\d)[-.]?(\d\d)[-.]?(\d\d)(?!\d)", re.I
)
# Counts since 1970, in seconds, milliseconds, microseconds or nanoseconds.
_NUMBER = re.compile(r"\d{9,10}([.,]\d*)?|\d{12,13}([.,]\d*)?|\d{16}|\d{19}")


class _Written(NamedTuple):
    """A time taken apart: its date under each order that gives one, and its clock."""

    dates: dict[str, date]
    seconds: float | None
    zone: tzinfo | None


def parse_times(
    texts: Sequence[str],
    options: ReadOptions,
    lines: Sequence[int] | None = None,
    needs_clock: bool = True,
) -> np.ndarray:
    """Turn written times into POSIX seconds. `lines` numbers them for error messages."""

    def refuse(at: int, why: str) -> DataError:
        where = "" if lines is None else f"Line {lines[at]}: "
        return DataError(f"{where}'{texts[at][:60]}' {why}")

    result, rows_of = _split_fractions(texts)
    written = {}
    for text, rows in rows_of.items():
        if (parts := _take_apart(text)) is None:
            raise refuse(rows[0], "is not a date and time. Write it as 2024-01-31 14:05:09.25.")
        written[text] = parts
    if needs_clock and written and all(parts.seconds is None for parts in written.values()):
        raise refuse(next(iter(rows_of.values()))[0], "has no time of day.")

    orders = [o for o in DATE_ORDERS if all(o in parts.dates for parts in written.values())]
    if options.date_order in orders:
        orders = [options.date_order]
    if not orders:
        at = rows_of[min(written, key=lambda text: len(written[text].dates))][0]
        raise refuse(at, "does not share one order of day and month with the other dates.")
    for text, parts in written.items():
        rows = rows_of[text]
        if len({parts.dates[order] for order in orders}) > 1:
            choices = " or ".join(f"--date-order {order}" for order in orders)
            raise refuse(
                rows[0], f"is ambiguous: which is the day, and which the month? Give {choices}."
            )
        clock = datetime.combine(parts.dates[orders[0]], datetime.min.time())
        clock += timedelta(seconds=parts.seconds or 0.0)
        moment = clock.replace(tzinfo=parts.zone or options.zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise refuse(rows[0], "falls in a change of summer time. Write its offset after it.")
        result[rows] += moment.timestamp()
    return result


def _split_fractions(texts: Sequence[str]) -> tuple[np.ndarray, dict[str, list[int]]]:
    """Give the seconds that need no calendar, and the rows of each text that is left to parse.

    A waveform's time column repeats each whole second many times, so those are parsed once.
    """
    seconds = np.zeros(len(texts))
    rows_of: dict[str, list[int]] = {}
    for at, text in enumerate(texts):
        if (count := _posix(text)) is not None:
            seconds[at] = count
            continue
        if fraction := _FRACTION.search(text):
            seconds[at] = float("." + fraction[1])
            text = text[: fraction.start()] + text[fraction.end() :]
        rows_of.setdefault(text, []).append(at)
    return seconds, rows_of


def is_count_since_1970(text: str) -> bool:
    """Whether `text` is a time in seconds, or a finer unit, since 1970."""
    return _posix(text) is not None


def is_time(text: str) -> bool:
    """Whether `text` is a date with a time of day, in some order of day and month."""
    parts = _take_apart(_FRACTION.sub("", text))
    return parts is not None and parts.seconds is not None


def is_date(text: str) -> bool:
    """Whether `text` starts with a date."""
    return _take_apart(_FRACTION.sub("", text)) is not None


def clock_seconds(text: str) -> float | None:
    """Seconds since midnight of a time of day that has no date, or None for anything else."""
    clock = _CLOCK.fullmatch(text.strip())
    return _seconds(clock) if clock and not clock["zone"].strip("Zz") else None


def with_hints(options: ReadOptions, heading: str) -> ReadOptions:
    """Apply what a heading says of its times, as in "Time (UTC+8)" or "Date dd/mm/yyyy"."""
    heading = unicodedata.normalize("NFKC", heading).lower()
    if order := re.search(r"(dd|mm|yy)+[-/.]?(dd|mm)[-/.]?(dd|yy)", heading):
        letters = "".join(part[0] for part in order.groups())
        options = replace(options, date_order=letters) if letters in DATE_ORDERS else options
    zone = re.search(r"(utc|gmt)(\s*[+-]\d\d?(:?\d\d)?)?", heading)
    if zone and parse_zone(zone[0]):
        return replace(options, timezone=zone[0])
    if re.search("北京|beijing", heading):
        return replace(options, timezone="+08:00")
    if not options.timezone and (
        re.search("local|当地", heading) or ZONE_ABBREVIATION.search(heading)
    ):
        raise DataError(f"'{heading}' is a local time. Name its zone with --timezone.")
    return options


def _posix(text: str) -> float | None:
    """Read a count since 1970, whose unit its size gives away."""
    if not _NUMBER.fullmatch(text):
        return None
    digits = len(re.split("[.,]", text)[0])
    seconds = float(text.replace(",", ".")) / 1000 ** ((digits - 8) // 3)
    # Past 2033 the digits are more likely a packed date, 2024010203.
    return seconds if seconds < 2e9 and digits != 12 else None


def _in_usual_notation(text: str) -> str:
    """Drop a weekday, and write Chinese, Korean and bare-digit times with dashes and colons."""
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text).strip().lstrip("'"))
    text = re.sub(r"(\d)\s*[时時시]\s*(\d+)\s*[分분]\s*([\d.]+)\s*[秒초]?", r"\1:\2:\3", text)
    text = re.sub(r"\s*[日일]", " ", re.sub(r"\s*[年月년월]\s*", "-", text))
    # In 20240315140509250, what follows the fourteenth digit is a fraction.
    text = re.sub(r"^((?:19|20)\d{12})(\d{1,6})$", r"\1.\2", text)
    return _BARE_CLOCK.sub(r"\1 \2:\3:\4", text)


def _take_apart(text: str) -> _Written | None:
    if len(text) > 80:
        return None
    text = _in_usual_notation(text)
    seconds = zone = None
    if clock := _CLOCK.search(text):
        text, rest = text[: clock.start()], clock["zone"].strip("()[] ")
        if year := re.search(r"(?:^|\s)(\d{4})$", rest):  # C's asctime puts the year last.
            text, rest = f"{text} {year[1]}", rest[: year.start()]
        seconds, zone = _seconds(clock), parse_zone(rest) if rest else None
        if seconds is None or (rest and zone is None):
            return None
    dates = _dates(re.sub(r"(?<=\d)[Tt]\s*$|\bat\s*$", "", text))
    return _Written(dates, seconds, zone) if dates else None


def _seconds(clock: re.Match) -> float | None:
    hour, minute, second = (int(clock[part] or 0) for part in "hms")
    if half := (clock["after"] or clock["before"] or "").lower():
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (half[0] == "p" or half in ("下午", "오후"))
    if hour > 23 or minute > 59 or second > 60:
        return None
    return 3600 * hour + 60 * minute + second + float("0." + (clock["f"] or "0"))


def _dates(text: str) -> dict[str, date]:
    """The date under each order of day, month and year. A spelling that fixes it fits all three."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower())
    if not re.fullmatch(r"[a-z0-9\s,./_:-]+", text):
        return {}
    parts = re.findall(r"\d+|[a-z]+", text)
    if len(parts) == 1 and re.fullmatch(r"(19|20)\d{6}", parts[0]):
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    sizes = [len(part) if part.isdigit() else 0 for part in parts]
    if sizes == [4, 3] and (new_year := _date(parts[0], "1", "1")):
        nth_day = new_year + timedelta(int(parts[1]) - 1)
        return dict.fromkeys(DATE_ORDERS, nth_day) if nth_day.year == new_year.year else {}
    if len(parts) != 3 or sizes.count(0) > 1:
        return {}
    fixed = "ymd" if sizes[0] == 4 else None
    if 0 in sizes:  # The month is a word.
        at = sizes.index(0)
        months = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(parts[at])]
        if len(parts[at]) < 3 or not months or at == 2:
            return {}
        parts[at], fixed = str(months[0]), fixed or ("dmy" if at else "mdy")
    found = {}
    for order in DATE_ORDERS:
        by_letter = dict(zip(fixed or order, parts, strict=True))
        if day := _date(*(by_letter[letter] for letter in "ymd")):
            found[order] = day
    return found


def full_year(digits: str) -> int:
    """Read a year of four digits, or one of two as lying from 1969 to 2068."""
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 69 else 1900)


def _date(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full = full_year(year)
    try:
        return date(full, int(month), int(day)) if 1900 <= full < 2200 else None
    except ValueError:
        return None
