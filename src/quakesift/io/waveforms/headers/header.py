"""All the facts of one header.

The sampling rate that a header gives, as a frequency or as an interval.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.core.records import NO_CODES, Codes
from quakesift.io.options import ReadOptions
from quakesift.io.time_parsing import is_date
from quakesift.io.waveforms.channels import tidy_rate
from quakesift.io.waveforms.headers.keys import (
    HERTZ_PER,
    LONGEST_BARE_STEP,
    SECONDS_PER,
    Facts,
    HeaderEntry,
    sort_by_fact,
)
from quakesift.io.waveforms.headers.start import (
    StartTime,
    read_start,
    unread_start,
    with_stated_zone,
)

_QUANTITY = re.compile(
    r"""\+? (?P<digits> \d+,\d{3}\.\d+ | \d*[.,]?\d+ | \d+\.)
    (?P<exponent> e[+-]?\d+)? [\s,;]* [(\[]? (?P<unit> [^\s)\],;]*) .*""",
    re.VERBOSE | re.IGNORECASE,
)
_GROUPING_BLANK = re.compile(r"(?<=\d)[ '](?=\d{3}(?!\d))")
_THOUSANDS = re.compile(r"([1-9]\d{0,2})([.,])\d{3}")
_PER = re.compile(r"\s*(?:/|\bper\b)\s*(?=[a-z])", re.I)
_FOR_EACH = re.compile(r"/(ch|chan|channel|axis|sensor|component|trace|sample|point)$", re.I)
_SAME = 0.01
# Faster than this is more likely the clock of a fibre interrogator's digitiser than its output.
_FASTEST_HZ = 5e7


class Rate(NamedTuple):
    """A rate in Hz, and what was guessed in reading it."""

    hertz: float
    guesses: tuple[str, ...] = ()


def stated_rate(facts: Facts, option: float | None, mark: str) -> Rate | None:
    """The rate under keys that can mean nothing else. `mark` is the file's decimal mark."""
    rates = _read(facts["rate"], facts["interval"], mark)
    rates = {entry: rate for entry, rate in rates.items() if not _is_too_fast(rate)}
    clear = {entry: rate for entry, rate in rates.items() if rate}
    if option and (not clear or not _agree(clear) or _gives_unit(option, clear)):
        return None
    if not _agree(clear):
        raise DataError(f"Its header gives {_list_rates(clear)}. Give the right one with --rate.")
    if rates and not clear:
        raise DataError(f"{next(iter(rates))} is no clear sampling rate. Give it with --rate.")
    return next(iter(clear.values()), None)


def likely_rate(facts: Facts, remote: Facts, mark: str) -> tuple[Rate | None, str]:
    """A rate under a doubtful key, or far from the samples; else a remark on those that differ."""
    rates = _read(
        [*facts["likely rate"], *remote["rate"], *remote["likely rate"]],
        [*facts["likely interval"], *remote["interval"]],
        mark,
    )
    clear = {entry: rate for entry, rate in rates.items() if rate and not _is_too_fast(rate)}
    near = _read(facts["rate"], facts["interval"], mark)
    clear = clear or {entry: rate for entry, rate in near.items() if rate and _is_too_fast(rate)}
    if not _agree(clear):
        return None, f" It mentions {_list_rates(clear)}."
    for entry, rate in clear.items():
        return Rate(rate.hertz, (f"{entry} is taken as the sampling rate (see --rate)",)), ""
    return None, ""


def _read(
    frequencies: Sequence[HeaderEntry], intervals: Sequence[HeaderEntry], mark: str
) -> dict[HeaderEntry, Rate | None]:
    return {entry: _from_frequency(entry, mark) for entry in frequencies} | {
        entry: _from_interval(entry) for entry in intervals
    }


def _is_too_fast(rate: Rate | None) -> bool:
    return rate is not None and rate.hertz > _FASTEST_HZ


def _agree(rates: dict[HeaderEntry, Rate]) -> bool:
    values = [rate.hertz for rate in rates.values()]
    return not values or math.isclose(min(values), max(values), rel_tol=_SAME)


def _gives_unit(option: float, rates: dict[HeaderEntry, Rate]) -> bool:
    """Whether the option shows what unit an interval that names none is in."""
    return all(
        rate.guesses
        and any(math.isclose(rate.hertz * k, option, rel_tol=_SAME) for k in (1, 1e3, 1e6))
        for rate in rates.values()
    )


def _list_rates(rates: dict[HeaderEntry, Rate]) -> str:
    differing = {rate.hertz: entry for entry, rate in rates.items()}
    return " and ".join(f"{hz:g} Hz ({entry})" for hz, entry in list(differing.items())[:3])


def _split(entry: HeaderEntry) -> tuple[str, str, str] | None:
    """Give a value's digits, exponent and unit."""
    value = _GROUPING_BLANK.sub("", unicodedata.normalize("NFKC", entry.value))
    parts = _QUANTITY.fullmatch(_PER.sub("/", value))
    if not parts:
        return None
    digits = parts["digits"]
    digits = digits.replace(",", "") if "." in digits else digits
    unit = parts["unit"].rstrip(".") or _PER.sub("/", entry.unit)
    return digits, parts["exponent"] or "", _FOR_EACH.sub("", unit)


def _from_frequency(entry: HeaderEntry, mark: str) -> Rate | None:
    if not (parts := _split(entry)):
        return None
    digits, exponent, unit = parts
    if unit.lower() in SECONDS_PER:  # "Sample rate: 0.25 ms" is common in exploration.
        return _from_interval(entry)
    scale = 1.0 if unit.lower() in ("", "samples") else HERTZ_PER.get(unit.lower())
    if scale is None:
        return None
    if "mHz" in entry.key + unit:
        scale = 1e-3
    # 1,000 Hz and 1.000 Hz mean one thing or another, by how the samples are written.
    if scale == 1 and (grouped := _THOUSANDS.fullmatch(digits)):
        leading, separator = int(grouped[1]), grouped[2]
        if (separator, mark) == (",", ".") and leading < 100:
            digits = digits.replace(",", "")
        elif leading < 20 or separator != (mark or "."):
            return None
    hertz = float(digits.replace(",", ".") + exponent) * scale
    return Rate(tidy_rate(hertz)) if 0 < hertz < math.inf else None


def _from_interval(entry: HeaderEntry) -> Rate | None:
    if not (parts := _split(entry)):
        return None
    digits, exponent, unit = parts
    scale = SECONDS_PER.get(unit.lower()) if unit else 1.0
    seconds = float(digits.replace(",", ".") + exponent) * (scale or 0)
    if not 0 < seconds <= (math.inf if unit else LONGEST_BARE_STEP) or math.isinf(seconds):
        return None
    # 0.000166667 s is 6000 Hz, to the digits given; but 0.003 s is exact.
    figures = len(re.sub(r"\D", "", digits).strip("0"))
    hertz = tidy_rate(1 / seconds, max(2e-7, 5 * 10.0**-figures if figures > 3 else 0))
    return Rate(hertz, () if unit else (f"{entry} is taken to be in seconds",))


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
    start: StartTime | None = None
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


def _last(entries: list[HeaderEntry]) -> str:
    return entries[-1].value if entries else ""


def _values(entries: list[HeaderEntry]) -> tuple[str, ...]:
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
