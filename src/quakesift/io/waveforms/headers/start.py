"""When a header says that the first sample was taken."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.io.options import ReadOptions, offset_of_hours, parse_zone
from quakesift.io.time_assembly import CALENDAR_RANGES, join_parts
from quakesift.io.time_parsing import is_date, is_time, parse_times, with_hints
from quakesift.io.waveforms.headers.keys import SECONDS_PER, Facts, HeaderEntry

MATLAB_DAY_OF_1970 = 719_529
ZONE_GUESS = "its times name no zone, and are taken as UTC (see --timezone)"
_SINCE_1970 = re.compile(r"1\d{9}(\d{3}){0,3}([.,]\d+)?")
_MATLAB_DAY = re.compile(r"7[2-5]\d{4}\.\d+")
_LOOKS_LIKE_A_TIME = re.compile(r"\d[-/.]\w+[-/.]\d.*\d:\d|\d{4}.*\d:\d\d")
_AMOUNT = re.compile(r"([-+]?\d*[.,]?\d+(?:e[-+]?\d+)?)[\s,;]*([^\s.,;]*).*", re.I)
_OFFSET_AMONG_WORDS = re.compile(r"(?<!/)(UTC|GMT) ?[+-]\d\d?(:?\d\d)?(?![\d.])", re.I)
_OFFSET_AS_A_NUMBER = re.compile(r"([-+]?\d{1,3}(?:\.\d+)?) ?(h|hours?|min|minutes|)", re.I)
# A blast monitor writes "Vert at 14:05:09 March 15, 2024".
_CLOCK_FIRST = re.compile(r"^(?:\w+ at )?(\d\d?:\d\d:[\d.]+(?: [AP]M)?),? (.*\d{4}.*)$")
_KINDS = ("start", "trigger", "time")
_IN_SAMPLES = re.compile(r"samples?|points?|pts|index|点数")


class UnclearZoneError(DataError):
    """A header names its time zone in a way that could mean several, as CST does."""

    def __init__(self, zone: str) -> None:
        super().__init__(f"Its time zone '{zone}' is unclear. Name it with --timezone.")
        self.zone = zone


@dataclass(frozen=True)
class StartTime:
    """A moment that a header states, and how far the first sample lies from it.

    Attributes:
        moment: POSIX seconds.
        kind: "start" if that is the first sample's time, "trigger", or "time" if it is unsaid.
        shift: From the moment to the first sample, in `shift_unit`: "s", "samples" or "%".
    """

    moment: float
    kind: str = "start"
    shift: float | None = None
    shift_unit: str = "s"
    guesses: tuple[str, ...] = ()
    notes: tuple[Diagnostic, ...] = ()

    def first_sample(self, rate: float, count: int, first_time: float = 0.0) -> float:
        """POSIX seconds of the first of `count` samples, whose time column shows `first_time`."""
        if first_time < 0 and self.kind != "start":
            return self.moment + first_time  # The column counts from the trigger.
        seconds_per = {"s": 1.0, "samples": 1 / rate, "%": count / rate / 100}[self.shift_unit]
        return self.moment + (self.shift or 0.0) * seconds_per


def with_stated_zone(facts: Facts, options: ReadOptions) -> ReadOptions:
    """Put the header's time zone in place of the user's."""
    for entry in facts["zone"][-1:]:
        if parse_zone(zone := _zone(entry)):
            return replace(options, timezone=zone)
        has_utc = any(own.is_utc for kind in _KINDS for own in facts[kind])
        if not options.timezone and not has_utc:
            raise UnclearZoneError(zone)
    return options


def _zone(entry: HeaderEntry) -> str:
    """Reword "8", "480 min" and "(UTC+08:00) Beijing" as offsets."""
    if offset := _OFFSET_AMONG_WORDS.search(entry.value):
        return offset[0]
    if amount := _OFFSET_AS_A_NUMBER.fullmatch(entry.value):
        in_minutes = "min" in f"{entry.key} {amount[2]}".lower()
        hours = float(amount[1]) / (60 if in_minutes else 1)
        if abs(hours) <= 14:
            return offset_of_hours(hours)
    return entry.value


def read_start(facts: Facts, options: ReadOptions) -> StartTime | None:
    """Find the most exact statement of the start: a UTC key beats a local one."""
    candidates = list(_candidates(facts))
    if any(kind == "start" and is_time(entry.value) for kind, entry, _ in candidates):
        # An event's time is not the start, in whichever zone it is written.
        candidates = [found for found in candidates if found[0] != "trigger"]
    for kind, entry, keys in sorted(candidates, key=lambda found: not found[1].is_utc):
        if _MATLAB_DAY.fullmatch(entry.value):
            day = float(entry.value) - MATLAB_DAY_OF_1970
            guess = f"{entry} is taken as a MATLAB date number, in UTC"
            return _shifted(StartTime(round(day * 86_400, 4), kind, guesses=(guess,)), entry, facts)
        if is_time(entry.value) or _SINCE_1970.fullmatch(entry.value):
            options = with_hints(options, keys)
            moment = float(parse_times([entry.value], options)[0])
            notes: tuple[Diagnostic, ...] = ()
            if moment % 1 == 0:
                moment += _fraction(facts, entry)
                notes = () if moment % 1 else _unused_fractions(facts)
            guesses = (ZONE_GUESS,) if is_zone_guessed(entry.value, options) else ()
            return _shifted(StartTime(moment, kind, guesses=guesses, notes=notes), entry, facts)
    return None


def unread_start(facts: Facts) -> tuple[Diagnostic, ...]:
    """A note on what looks like a date and time, for a header that gave no start."""
    unread = [entry for _, entry, _ in _candidates(facts) if _LOOKS_LIKE_A_TIME.search(entry.value)]
    return tuple(
        _unclear(f"the start '{entry.value[:60]}' was not understood") for entry in unread[:1]
    )


def is_zone_guessed(written: str, options: ReadOptions) -> bool:
    """Whether a written time would be another moment if the user named a zone."""
    if options.timezone:
        return False
    order = options.date_order or "dmy"  # Any order will do to compare.
    here, elsewhere = (
        parse_times([written], ReadOptions(date_order=order, timezone=zone), needs_clock=False)[0]
        for zone in ("UTC", "+01:00")
    )
    return bool(here != elsewhere)


def _candidates(facts: Facts) -> Iterator[tuple[str, HeaderEntry, str]]:
    """Yield each way to spell a moment, the likeliest first: its kind, text, and keys."""
    for kind in _KINDS:
        for clock in reversed(facts[kind]):
            yield kind, clock._replace(value=_CLOCK_FIRST.sub(r"\2 \1", clock.value)), clock.key
            if facts["date"] and not is_date(clock.value):
                date = min(reversed(facts["date"]), key=partial(_distance, clock=clock))
                both = clock._replace(value=f"{date.value} {clock.value}")
                yield kind, both, f"{date.key} {clock.key}"
    for date in reversed(facts["date"]):
        yield "start" if "start" in date.bare else "time", date, date.key
    parts = {entry.bare.removeprefix("start"): entry.value for entry in facts["calendar"]}
    if parts.keys() >= CALENDAR_RANGES.keys():
        (minute,) = join_parts({name: [parts[name]] for name in CALENDAR_RANGES})
        written = f"{minute}:{parts['second'].rstrip('.')}"
        yield "time", HeaderEntry("year to second", written, "", ""), ""


def _distance(date: HeaderEntry, clock: HeaderEntry) -> tuple[bool, bool]:
    """A clock goes with the date of its own zone, and then of its own name."""
    return date.is_utc != clock.is_utc, date.bare.replace("date", "time") != clock.bare


def _fraction(facts: Facts, clock: HeaderEntry) -> float:
    """The seconds that keys such as "milliseconds" or "time (us)" add to a whole second."""
    namesakes = [entry for kind in _KINDS for entry in facts[kind] if entry.bare == clock.bare]
    by_scale: dict[float, float] = {}
    # A key in the clock's own zone comes last, and so wins.
    for entry in sorted(facts["fraction"] + namesakes, key=lambda own: own.is_utc == clock.is_utc):
        scale = _seconds_per_unit(entry)
        is_the_clock_again = entry in namesakes and scale == 1
        if is_the_clock_again or not re.fullmatch(r"\d+\.?\d*|\.\d+", entry.value):
            continue
        if (seconds := float(entry.value) * scale) < 1:
            by_scale[scale] = seconds
    # Microseconds may count from the second, or from the millisecond.
    total = 0.0
    for scale in sorted(by_scale):
        if total < scale:
            total += by_scale[scale]
    return total


def _seconds_per_unit(entry: HeaderEntry) -> float:
    """By the finest unit that a key names, in brackets or as its last letters."""
    bare = re.sub("utc|gmt", "", entry.bare)
    units = [entry.unit, *(unit for unit in SECONDS_PER if bare.endswith(unit))]
    return min(SECONDS_PER.get(unit, 1.0) for unit in units)


def _unclear(message: str) -> Diagnostic:
    return Diagnostic("unclear_start", message)


def _unused_fractions(facts: Facts) -> tuple[Diagnostic, ...]:
    unused = [entry for entry in facts["fraction"] if re.search("[1-9]", entry.value)]
    return tuple(
        _unclear(f"{entry} is no fraction of a second, so the start ignores it") for entry in unused
    )


def _shifted(start: StartTime, clock: HeaderEntry, facts: Facts) -> StartTime:
    """Add the pre-trigger time, or the delay, that lies between a trigger and the first sample."""
    if start.kind == "start":
        leads = [entry for entry in facts["delay"] if entry.bare == "startoffset"]
        others = [e for e in facts["pretrigger"] + facts["delay"] if re.search("[1-9]", e.value)]
        if others and not leads and not facts["trigger"]:
            guess = f"'{clock.key}' is taken as the time of the first sample, despite {others[0]}"
            return replace(start, guesses=(*start.guesses, guess))
    else:
        # Beside a trigger, "first sample time: -0.25" counts from it.
        firsts = [*facts["start"], *(entry for entry in facts["time"] if entry.bare == "t0")]
        relative = [entry for entry in firsts if entry.value.startswith("-")]
        leads = [*relative, *facts["pretrigger"], *facts["delay"]]
    for entry in leads:
        amount = _AMOUNT.fullmatch(entry.value)
        if not amount or not (number := float(amount[1].replace(",", "."))):
            continue
        shift = -abs(number) if entry in facts["pretrigger"] else number
        unit = amount[2].lower().replace("µ", "μ") or entry.unit.lower()
        if unit in SECONDS_PER:
            return replace(start, shift=shift * SECONDS_PER[unit])
        if unit == "%" or _IN_SAMPLES.search(unit or entry.bare):
            return replace(start, shift=shift, shift_unit="%" if unit == "%" else "samples")
        if not unit and abs(number) < 1:
            guess = f"{entry} is taken to be in seconds"
            return replace(start, shift=shift, guesses=(*start.guesses, guess))
        note = f"{entry} has no known unit, so the start ignores it"
        return replace(start, notes=(*start.notes, _unclear(note)))
    if start.kind == "trigger" and not leads:
        guess = f"'{clock.key}' is taken as the time of the first sample, or of time 0"
        return replace(start, guesses=(*start.guesses, guess))
    return start
