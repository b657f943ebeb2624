"""All the facts of one header."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.records import NO_CODES, Codes
from quakesift.io.options import ReadOptions
from quakesift.io.time_parsing import is_date
from quakesift.io.waveforms.headers.keys import Entry, Facts, sort_by_fact
from quakesift.io.waveforms.headers.rate import Rate, likely_rate, stated_rate
from quakesift.io.waveforms.headers.start import Start, read_start, unread_start, with_stated_zone

_LONGEST_LOCATION_CODE = 2


@dataclass(frozen=True)
class Header:
    """The facts a file states.

    Attributes:
        rate: Stated beyond doubt.
        likely_rate: A guess, which gives way to an option or a time column.
        rate_remark: A sentence on rates that it mentions but that cannot be used, or "".
        day: The written date, for a column of times of day.
        time_unit: The unit of a time column that shows none.
        sensors: One name, or one for each channel.
        codes: The network and location.
        channels: The names of the channels.
        count: Samples in each channel.
        dimensions: What the axes of an array are called.
        options: The user's, with the header's time zone.
    """

    options: ReadOptions
    rate: Rate | None = None
    likely_rate: Rate | None = None
    rate_remark: str = ""
    start: Start | None = None
    day: str = ""
    time_unit: str = ""
    sensors: tuple[str, ...] = ()
    codes: Codes = NO_CODES
    channels: tuple[str, ...] = ()
    count: int | None = None
    channel_count: int | None = None
    dimensions: tuple[str, ...] = ()
    notes: tuple[Diagnostic, ...] = ()
    guesses: tuple[str, ...] = ()

    @property
    def known_rate(self) -> float | None:
        """The rate in Hz that the file or the user gives."""
        return self.rate.hertz if self.rate else self.options.rate

    @property
    def sensor(self) -> str:
        """The name of the one sensor that all channels belong to, or ""."""
        return self.sensors[0] if len(set(self.sensors)) == 1 else ""

    def guessing(self, *guesses: str) -> Header:
        """Return the header with more guesses."""
        return replace(self, guesses=(*self.guesses, *guesses))


def read_header(
    pairs: Iterable[tuple[str, str]],
    options: ReadOptions,
    mark: str = ".",
    remote: Iterable[tuple[str, str]] = (),
) -> Header:
    """Understand (key, value) pairs.

    Args:
        mark: The file's decimal mark, or "" if it shows none.
        remote: Pairs from other parts of the file, which may be about something else.
    """
    facts, far = sort_by_fact(pairs), sort_by_fact(remote)
    options = with_stated_zone(facts if facts["zone"] else far, options)
    start = read_start(facts, options)
    if not start and (start := read_start(far, options)):
        guess = "the start is taken from another part of the file than the samples"
        start = replace(start, guesses=(*start.guesses, guess))
    likely, remark = likely_rate(facts, far, mark)
    location = _last(facts["location"])
    time_units = [entry for entry in facts["unit"] if entry.bare.startswith("timeunit")]
    channels, channel_count = _channels(facts if facts["channels"] or facts["channel"] else far)
    return Header(
        options,
        rate=stated_rate(facts, options.rate, mark),
        likely_rate=likely,
        rate_remark=remark,
        start=start,
        day=next((date.value for date in facts["date"] if is_date(date.value)), ""),
        time_unit=_last(time_units),
        sensors=_values(facts["sensor"] or far["sensor"]),
        codes=Codes(
            network=_last(facts["network"]),
            location=location if len(location) <= _LONGEST_LOCATION_CODE else "",
        ),
        channels=channels,
        count=_whole_number(_last(facts["count"])),
        channel_count=_whole_number(_last(facts["channel count"])) or channel_count,
        dimensions=_listed(_values(facts["dimensions"])),
        notes=start.notes if start else unread_start(facts),
    )


def _last(entries: list[Entry]) -> str:
    return entries[-1].value if entries else ""


def _values(entries: list[Entry]) -> tuple[str, ...]:
    """The values under the longest key, which is the most exact: "sensor id" beats "sensor"."""
    exact = max(reversed(entries), key=lambda entry: len(entry.bare), default=None)
    return tuple(entry.value for entry in entries if exact and entry.bare == exact.bare)


def _whole_number(value: str) -> int | None:
    number = re.match(r"(\d{1,12})(\.0*)?(?![\d.,:])", value)
    return int(number[1]) if number else None


def _listed(values: tuple[str, ...]) -> tuple[str, ...]:
    """Take apart a list that is written as one value."""
    if len(values) != 1:
        return values
    separator = r"[,;|]" if re.search("[,;|]", values[0]) else r"[\s_]"
    return tuple(filter(None, (item.strip(" '\"[]") for item in re.split(separator, values[0]))))


def _channels(facts: Facts) -> tuple[tuple[str, ...], int | None]:
    """The channels' names, and their number if that is all that "Channels: 3" gives."""
    # "Channel 1: Vertical", a line each.
    numbered = {int(re.sub(r"\D", "", entry.bare)): entry.value for entry in facts["channel"]}
    if len(numbered) > 1:
        return tuple(numbered[number] for number in sorted(numbered)), None
    counts = [
        entry for entry in facts["channels"] if entry.value.isdigit() and len(entry.value) < 3
    ]
    names = _listed(_values([entry for entry in facts["channels"] if entry not in counts]))
    is_count = len(counts) == 1 and counts[0].bare.endswith("s")
    return names, int(counts[0].value) if is_count else None
