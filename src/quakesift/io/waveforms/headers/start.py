"""Working out the time of the first sample from a file header.

A triggered recorder often states the time of its *trigger*, and not that of the first sample. The
first sample then lies a *pre-trigger* length before the trigger, or a signed *delay* after it. The
time itself may be spread over several keys: a date, a time of day and a fraction of a second.

`apply_stated_zone` settles the time zone. `read_start` then lists every way to read a time from the
header, parses the best one, adds the fraction, and records the shift to the first sample. The
header is passed as `Facts`: its entries, grouped by what their keys state (see `keys`).

What had to be assumed is kept for the user in `guesses`, and what could not be used in `notes`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.io.options import ReadOptions, format_utc_offset, parse_zone
from quakesift.io.time_assembly import CALENDAR_RANGES, DAY_S, join_parts
from quakesift.io.time_parsing import apply_heading_hints, is_date, is_time, parse_times
from quakesift.io.waveforms.headers.keys import SECONDS_PER_UNIT, Facts, HeaderEntry

MATLAB_DAY_OF_1970 = 719_529  # MATLAB's datenum(1970, 1, 1).
ZONE_GUESS = "its times name no zone, and are taken as UTC (see --timezone)"
_TIME_KINDS = ("start", "trigger", "time")  # In order of preference.
_MAX_UTC_OFFSET_HOURS = 14
# Seconds, milliseconds, microseconds or nanoseconds since 1970: "1710511509250".
_POSIX_TIME = re.compile(r"1\d{9}(\d{3}){0,3}([.,]\d+)?")
# "739326.586912"
_MATLAB_DATE_NUMBER = re.compile(r"7[2-5]\d{4}\.\d+")
# Something like a date, followed by a time of day: "2024-03-15 14:05:09 CST".
_LOOKS_LIKE_A_TIME = re.compile(r"\d[-/.]\w+[-/.]\d.*\d:\d|\d{4}.*\d:\d\d")
# A blast monitor writes "Vert at 14:05:09 March 15, 2024". The groups are the time and the date.
_TIME_BEFORE_DATE = re.compile(r"^(?:\w+ at )?(\d\d?:\d\d:[\d.]+(?: [AP]M)?),? (.*\d{4}.*)$")
# The "UTC+08:00" of "(UTC+08:00) Beijing".
_OFFSET_AMONG_WORDS = re.compile(r"(?<!/)(UTC|GMT) ?[+-]\d\d?(:?\d\d)?(?![\d.])", re.I)
# "8", "-3.5 h", "480 min"
_OFFSET_AS_A_NUMBER = re.compile(r"([-+]?\d{1,3}(?:\.\d+)?) ?(h|hours?|min|minutes|)", re.I)
# "-0.25 sec", "10%", "256"
_NUMBER_AND_UNIT = re.compile(r"([-+]?\d*[.,]?\d+(?:e[-+]?\d+)?)[\s,;]*([^\s.,;]*).*", re.I)
_UNSIGNED_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")
_SAMPLES_UNIT = re.compile(r"samples?|points?|pts|index|点数")


class UnclearZoneError(DataError):
    """A header names an ambiguous or unknown time zone. CST, for example, is Chicago or China."""

    def __init__(self, zone: str) -> None:
        super().__init__(f"Its time zone '{zone}' is unclear. Name it with --timezone.")
        self.zone = zone


@dataclass(frozen=True)
class StartTime:
    """A time that a header states, and the shift from that time to the first sample.

    Attributes:
        timestamp: The stated time, in POSIX seconds.
        kind: "start" if it is the time of the first sample, "trigger" if it is the trigger time,
            and "time" if the key leaves that open.
        shift: How far the first sample lies after `timestamp`. It is negative for a pre-trigger.
        shift_unit: "s", "samples", or "%" of the record's length.
        guesses: What was assumed, as messages for the user.
        notes: Diagnostics about entries that could not be used.
    """

    timestamp: float
    kind: str = "start"
    shift: float | None = None
    shift_unit: str = "s"
    guesses: tuple[str, ...] = ()
    notes: tuple[Diagnostic, ...] = ()

    def first_sample_time(self, rate_hz: float, n_samples: int, first_row_s: float = 0.0) -> float:
        """Return the time of the first sample, in POSIX seconds.

        Args:
            rate_hz: The sampling rate, for a shift in samples or per cent.
            n_samples: The length of the record, for a shift in per cent.
            first_row_s: The first value of the table's time column, if it has one. A negative value
                shows that the column counts from the trigger, and then replaces the shift.
        """
        if first_row_s < 0 and self.kind != "start":
            return self.timestamp + first_row_s
        seconds_per_unit = {"s": 1.0, "samples": 1 / rate_hz, "%": n_samples / rate_hz / 100}
        return self.timestamp + (self.shift or 0.0) * seconds_per_unit[self.shift_unit]


class _TimeCandidate(NamedTuple):
    """One way to read a time from a header."""

    kind: str  # One of `_TIME_KINDS`.
    entry: HeaderEntry  # Its value may have been assembled from several entries.
    keys: str  # The keys that it came from, which may show the time zone or the date order.


def apply_stated_zone(facts: Facts, options: ReadOptions) -> ReadOptions:
    """Return `options` with the header's time zone, which takes priority over the user's.

    Raises:
        UnclearZoneError: The zone is not understood, the user named none, and no key is in UTC.
    """
    if not facts["zone"]:
        return options
    zone = _normalise_zone(facts["zone"][-1])
    if parse_zone(zone):
        return replace(options, timezone=zone)
    has_utc_time = any(entry.is_utc for kind in _TIME_KINDS for entry in facts[kind])
    if not options.timezone and not has_utc_time:
        raise UnclearZoneError(zone)
    return options


def read_start(facts: Facts, options: ReadOptions) -> StartTime | None:
    """Parse the best statement of the start time, or return None. UTC keys are tried first."""
    candidates = list(_list_candidates(facts))
    if any(kind == "start" and is_time(entry.value) for kind, entry, _ in candidates):
        # A stated start beats the trigger time, even if only the trigger time is in UTC.
        candidates = [candidate for candidate in candidates if candidate.kind != "trigger"]
    candidates.sort(key=lambda candidate: not candidate.entry.is_utc)
    for candidate in candidates:
        if start := _parse_candidate(candidate, facts, options):
            return _add_shift(start, candidate.entry, facts)
    return None


def diagnose_unparsed_start(facts: Facts) -> tuple[Diagnostic, ...]:
    """Report the first value that looks like a time. Call this if `read_start` returned None."""
    for _, entry, _ in _list_candidates(facts):
        if _LOOKS_LIKE_A_TIME.search(entry.value):
            return (_unclear_start(f"the start '{entry.value[:60]}' was not understood"),)
    return ()


def is_zone_guessed(time_text: str, options: ReadOptions) -> bool:
    """Whether a time is read as UTC only because neither the text nor the user names a zone."""
    if options.timezone:
        return False
    date_order = options.date_order or "dmy"  # Any order will do for the comparison.

    def parse_in(zone: str) -> float:
        zone_options = ReadOptions(date_order=date_order, timezone=zone)
        return parse_times([time_text], zone_options, needs_clock=False)[0]

    return bool(parse_in("UTC") != parse_in("+01:00"))


def _normalise_zone(entry: HeaderEntry) -> str:
    """Rewrite "8", "480 min" and "(UTC+08:00) Beijing" as offsets. Leave other values unchanged."""
    if offset := _OFFSET_AMONG_WORDS.search(entry.value):
        return offset[0]
    if amount := _OFFSET_AS_A_NUMBER.fullmatch(entry.value):
        is_in_minutes = "min" in f"{entry.key} {amount[2]}".lower()
        hours = float(amount[1]) / (60 if is_in_minutes else 1)
        if abs(hours) <= _MAX_UTC_OFFSET_HOURS:
            return format_utc_offset(hours)
    return entry.value


def _list_candidates(facts: Facts) -> Iterator[_TimeCandidate]:
    """Yield each way to read a time, the most likely first. Later entries beat earlier ones."""
    for kind in _TIME_KINDS:
        for time in reversed(facts[kind]):
            date_first = _TIME_BEFORE_DATE.sub(r"\2 \1", time.value)
            yield _TimeCandidate(kind, time._replace(value=date_first), time.key)
            if facts["date"] and not is_date(time.value):
                date = min(reversed(facts["date"]), key=partial(_rank_date, time=time))
                combined = time._replace(value=f"{date.value} {time.value}")
                yield _TimeCandidate(kind, combined, f"{date.key} {time.key}")

    # The value under a date key may include the time of day.
    for date in reversed(facts["date"]):
        yield _TimeCandidate("start" if "start" in date.name else "time", date, date.key)

    # One key per part: "Year", "Month", ..., "Second".
    parts = {entry.name.removeprefix("start"): entry.value for entry in facts["calendar"]}
    if parts.keys() >= CALENDAR_RANGES.keys():
        (up_to_minute,) = join_parts({name: [parts[name]] for name in CALENDAR_RANGES})
        time_text = f"{up_to_minute}:{parts['second'].rstrip('.')}"
        yield _TimeCandidate("time", HeaderEntry("year to second", time_text, "", ""), "")


def _rank_date(date: HeaderEntry, time: HeaderEntry) -> tuple[bool, bool]:
    """Return a sort key that is lowest for the date that belongs to a time of day.

    The same zone counts most. Next comes a matching key, as "Event date" matches "Event time".
    """
    return date.is_utc != time.is_utc, date.name.replace("date", "time") != time.name


def _parse_candidate(
    candidate: _TimeCandidate, facts: Facts, options: ReadOptions
) -> StartTime | None:
    """Parse a candidate, or return None if it is not a complete date and time."""
    kind, entry, keys = candidate
    if _MATLAB_DATE_NUMBER.fullmatch(entry.value):
        days = float(entry.value) - MATLAB_DAY_OF_1970
        guess = f"{entry} is taken as a MATLAB date number, in UTC"
        return StartTime(round(days * DAY_S, 4), kind, guesses=(guess,))
    if not (is_time(entry.value) or _POSIX_TIME.fullmatch(entry.value)):
        return None

    options = apply_heading_hints(options, keys)
    timestamp = float(parse_times([entry.value], options)[0])
    notes: tuple[Diagnostic, ...] = ()
    if timestamp % 1 == 0:
        timestamp += _read_second_fraction(facts, entry)
        if timestamp % 1 == 0:
            notes = _diagnose_unused_fractions(facts)
    guesses = (ZONE_GUESS,) if is_zone_guessed(entry.value, options) else ()
    return StartTime(timestamp, kind, guesses=guesses, notes=notes)


def _read_second_fraction(facts: Facts, time: HeaderEntry) -> float:
    """Return the seconds that keys such as "Milliseconds" or "Time (us)" add to `time`."""
    same_name = [entry for kind in _TIME_KINDS for entry in facts[kind] if entry.name == time.name]
    # Entries in the same zone as `time` come last, so that they overwrite the others.
    entries = sorted(facts["fraction"] + same_name, key=lambda entry: entry.is_utc == time.is_utc)
    seconds_by_unit: dict[float, float] = {}
    for entry in entries:
        unit_s = _finest_unit_s(entry)
        is_the_time_itself = entry in same_name and unit_s == 1
        if is_the_time_itself or not _UNSIGNED_NUMBER.fullmatch(entry.value):
            continue
        seconds = float(entry.value) * unit_s
        if seconds < 1:
            seconds_by_unit[unit_s] = seconds

    # Microseconds may count from the second or from the millisecond. So start at the finest unit,
    # and add a coarser one only if the total does not include it already.
    total_s = 0.0
    for unit_s in sorted(seconds_by_unit):
        if total_s < unit_s:
            total_s += seconds_by_unit[unit_s]
    return total_s


def _finest_unit_s(entry: HeaderEntry) -> float:
    """Return the finest unit that a key names, in brackets or as its last letters, in seconds."""
    name = re.sub("utc|gmt", "", entry.name)
    units = [entry.unit, *(unit for unit in SECONDS_PER_UNIT if name.endswith(unit))]
    return min(SECONDS_PER_UNIT.get(unit, 1.0) for unit in units)


def _diagnose_unused_fractions(facts: Facts) -> tuple[Diagnostic, ...]:
    return tuple(
        _unclear_start(f"{entry} is no fraction of a second, so the start ignores it")
        for entry in facts["fraction"]
        if _is_nonzero(entry)
    )


def _add_shift(start: StartTime, time: HeaderEntry, facts: Facts) -> StartTime:
    """Add the pre-trigger length or the delay to `start`, which was read from `time`."""
    if start.kind == "start":
        # Only a "start offset", as in TDMS files, moves a time that is stated to be the start.
        shifts = [entry for entry in facts["delay"] if entry.name == "startoffset"]
        ignored = [entry for entry in facts["pretrigger"] + facts["delay"] if _is_nonzero(entry)]
        if ignored and not shifts and not facts["trigger"]:
            guess = f"'{time.key}' is taken as the time of the first sample, despite {ignored[0]}"
            return _with_guess(start, guess)
    else:
        # A negative start, as in "Time of first sample: -0.25", is relative to the trigger.
        starts = [*facts["start"], *(entry for entry in facts["time"] if entry.name == "t0")]
        relative_starts = [entry for entry in starts if entry.value.startswith("-")]
        shifts = [*relative_starts, *facts["pretrigger"], *facts["delay"]]

    for entry in shifts:
        if shifted := _apply_shift_entry(start, entry, is_pretrigger=entry in facts["pretrigger"]):
            return shifted
    if start.kind == "trigger" and not shifts:
        guess = f"'{time.key}' is taken as the time of the first sample, or of time 0"
        return _with_guess(start, guess)
    return start


def _apply_shift_entry(
    start: StartTime, entry: HeaderEntry, is_pretrigger: bool
) -> StartTime | None:
    """Return `start` with the shift that `entry` states, or None if that is zero or no number."""
    match = _NUMBER_AND_UNIT.fullmatch(entry.value)
    if not match:
        return None
    number = float(match[1].replace(",", "."))
    if not number:
        return None
    shift = -abs(number) if is_pretrigger else number  # A pre-trigger is written with either sign.
    unit = match[2].lower().replace("µ", "μ") or entry.unit.lower()  # The micro sign becomes mu.

    if unit in SECONDS_PER_UNIT:
        return replace(start, shift=shift * SECONDS_PER_UNIT[unit])
    if unit == "%":
        return replace(start, shift=shift, shift_unit="%")
    if _SAMPLES_UNIT.search(unit or entry.name):
        return replace(start, shift=shift, shift_unit="samples")
    if not unit and abs(number) < 1:
        return _with_guess(replace(start, shift=shift), f"{entry} is taken to be in seconds")
    note = _unclear_start(f"{entry} has no known unit, so the start ignores it")
    return replace(start, notes=(*start.notes, note))


def _is_nonzero(entry: HeaderEntry) -> bool:
    return bool(re.search("[1-9]", entry.value))


def _with_guess(start: StartTime, guess: str) -> StartTime:
    return replace(start, guesses=(*start.guesses, guess))


def _unclear_start(message: str) -> Diagnostic:
    return Diagnostic("unclear_start", message)
