"""`Header`, all that a file header states about a waveform, and `read_header`, which builds it.

`read_header` groups the key-value pairs by fact, that is, by what each key states (see `keys`).
The modules `start` and `rate` interpret the timing. The names and counts are read here.

The readers of text and of arrays then pass the `Header` from step to step. It also carries the
user's options, and collects the guesses and diagnostics that end up on the channels.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.records import NO_CODES, Codes
from quakesift.io.options import ReadOptions
from quakesift.io.time_parsing import is_date
from quakesift.io.waveforms.headers.keys import Facts, HeaderEntry, group_by_fact
from quakesift.io.waveforms.headers.rate import Rate, find_likely_rate, find_stated_rate
from quakesift.io.waveforms.headers.start import (
    StartTime,
    apply_stated_zone,
    diagnose_unparsed_start,
    read_start,
)

_MAX_LOCATION_CODE_LENGTH = 2  # A longer "location" is a place name, not a SEED code.
_MAX_CHANNEL_COUNT_DIGITS = 2  # "Channels: 12" is a count, but "Channels: 123" lists components.
# The 600 of "600", "600.0" or "600 samples", but not of "600.5" or "600,600".
_LEADING_WHOLE_NUMBER = re.compile(r"(\d{1,12})(\.0*)?(?![\d.,:])")


@dataclass(frozen=True)
class Header:
    """What a file states about its samples. A fact that it does not state is None or empty.

    Attributes:
        options: The user's options, with the header's time zone in place of the user's.
        rate: The sampling rate, if it is stated beyond doubt.
        likely_rate: A guessed rate. The user's `--rate` and a time column both take priority.
        rate_remark: A sentence that lists contradictory rates, for an error message.
        start: The stated time, and the shift from it to the first sample.
        date: The date as written, for a time column that holds only times of day.
        time_unit: The unit for a time column whose heading has none.
        sensors: One sensor name for all channels, or one per channel.
        codes: The SEED network and location codes.
        channels: The names of the channels.
        n_samples: The number of samples per channel.
        n_channels: The number of channels.
        dimensions: The names of an array's axes.
        notes: Diagnostics about what could not be used.
        guesses: What has been assumed so far, as messages for the user.
    """

    options: ReadOptions
    rate: Rate | None = None
    likely_rate: Rate | None = None
    rate_remark: str = ""
    start: StartTime | None = None
    date: str = ""
    time_unit: str = ""
    sensors: tuple[str, ...] = ()
    codes: Codes = NO_CODES
    channels: tuple[str, ...] = ()
    n_samples: int | None = None
    n_channels: int | None = None
    dimensions: tuple[str, ...] = ()
    notes: tuple[Diagnostic, ...] = ()
    guesses: tuple[str, ...] = ()

    @property
    def known_rate_hz(self) -> float | None:
        """The rate that the file states, or else the user's `--rate`."""
        return self.rate.hertz if self.rate else self.options.rate

    @property
    def sensor(self) -> str:
        """The name of the one sensor that all channels belong to, or ""."""
        return self.sensors[0] if len(set(self.sensors)) == 1 else ""

    def with_guesses(self, *guesses: str) -> Header:
        """Return a copy with `guesses` added."""
        return replace(self, guesses=(*self.guesses, *guesses))

    def with_note(self, code: str, message: str) -> Header:
        """Return a copy with a diagnostic added."""
        return replace(self, notes=(*self.notes, Diagnostic(code, message)))


def read_header(
    pairs: Iterable[tuple[str, str]],
    options: ReadOptions,
    decimal_mark: str = ".",
    fallback_pairs: Iterable[tuple[str, str]] = (),
) -> Header:
    """Interpret the key-value pairs of a file header.

    Args:
        pairs: The (key, value) pairs that describe the samples, in the order of the file.
        options: The user's options.
        decimal_mark: The decimal mark of the file's samples, or "" if they are whole numbers.
        fallback_pairs: Pairs from other parts of the file, such as another HDF5 group. They may
            describe something else, so they only supply a time zone, start, rate,
            channel list or sensor name that `pairs` lacks.

    Raises:
        DataError: The rate, the date order or the time zone is unclear, and no option settles it.

    >>> header = read_header([("Sample rate", "2 kHz"), ("Channels", "Z N E")], ReadOptions())
    >>> header.known_rate_hz, header.channels
    (2000.0, ('Z', 'N', 'E'))
    """
    facts = group_by_fact(pairs)
    fallback_facts = group_by_fact(fallback_pairs)
    options = apply_stated_zone(facts if facts["zone"] else fallback_facts, options)
    start = read_start(facts, options) or _read_fallback_start(fallback_facts, options)
    likely_rate, rate_remark = find_likely_rate(facts, fallback_facts, decimal_mark)
    has_channels = facts["channels"] or facts["channel"]
    channels, n_channels = _read_channels(facts if has_channels else fallback_facts)
    location = _last_value(facts["location"])
    time_units = [entry for entry in facts["unit"] if entry.name.startswith("timeunit")]
    return Header(
        options,
        rate=find_stated_rate(facts, options.rate, decimal_mark),
        likely_rate=likely_rate,
        rate_remark=rate_remark,
        start=start,
        date=next((entry.value for entry in facts["date"] if is_date(entry.value)), ""),
        time_unit=_last_value(time_units),
        sensors=_most_specific_values(facts["sensor"] or fallback_facts["sensor"]),
        codes=Codes(
            network=_last_value(facts["network"]),
            location=location if len(location) <= _MAX_LOCATION_CODE_LENGTH else "",
        ),
        channels=channels,
        n_samples=_parse_count(_last_value(facts["sample count"])),
        n_channels=_parse_count(_last_value(facts["channel count"])) or n_channels,
        dimensions=_split_list(_most_specific_values(facts["dimensions"])),
        notes=start.notes if start else diagnose_unparsed_start(facts),
    )


def _read_fallback_start(fallback_facts: Facts, options: ReadOptions) -> StartTime | None:
    start = read_start(fallback_facts, options)
    if not start:
        return None
    guess = "the start is taken from another part of the file than the samples"
    return replace(start, guesses=(*start.guesses, guess))


def _read_channels(facts: Facts) -> tuple[tuple[str, ...], int | None]:
    """Return the channel names, and the channel count of an entry such as "Channels: 3"."""
    # One entry per channel: "Channel 1: Vertical".
    name_by_number = {int(re.sub(r"\D", "", entry.name)): entry.value for entry in facts["channel"]}
    if len(name_by_number) > 1:
        return tuple(name_by_number[number] for number in sorted(name_by_number)), None

    number_entries = [
        entry
        for entry in facts["channels"]
        if entry.value.isdigit() and len(entry.value) <= _MAX_CHANNEL_COUNT_DIGITS
    ]
    name_entries = [entry for entry in facts["channels"] if entry not in number_entries]
    names = _split_list(_most_specific_values(name_entries))
    # Only the plural states a count: "Channel: 3" is the number of one channel.
    is_count = len(number_entries) == 1 and number_entries[0].name.endswith("s")
    return names, int(number_entries[0].value) if is_count else None


def _last_value(entries: list[HeaderEntry]) -> str:
    return entries[-1].value if entries else ""


def _most_specific_values(entries: list[HeaderEntry]) -> tuple[str, ...]:
    """Return the values under the longest key, so that "sensor id" beats "sensor"."""
    if not entries:
        return ()
    # Of equally long keys, the last one in the file wins.
    longest_name = max((entry.name for entry in reversed(entries)), key=len)
    return tuple(entry.value for entry in entries if entry.name == longest_name)


def _parse_count(value: str) -> int | None:
    match = _LEADING_WHOLE_NUMBER.match(value)
    return int(match[1]) if match else None


def _split_list(values: tuple[str, ...]) -> tuple[str, ...]:
    """Split a list that is written as a single value, such as "Z N E" or "['Z', 'N', 'E']"."""
    if len(values) != 1:
        return values
    separator = r"[,;|]" if re.search("[,;|]", values[0]) else r"[\s_]"
    items = (item.strip(" '\"[]") for item in re.split(separator, values[0]))
    return tuple(item for item in items if item)
