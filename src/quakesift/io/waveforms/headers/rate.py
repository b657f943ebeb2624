"""The sampling rate that a header gives, as a frequency or as an interval."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.io.waveforms.channels import tidy_rate
from quakesift.io.waveforms.headers.keys import Entry, Facts
from quakesift.io.waveforms.headers.units import HERTZ_PER, LONGEST_BARE_STEP, SECONDS_PER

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
        raise DataError(f"Its header gives {_listed(clear)}. Give the right one with --rate.")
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
        return None, f" It mentions {_listed(clear)}."
    for entry, rate in clear.items():
        return Rate(rate.hertz, (f"{entry} is taken as the sampling rate (see --rate)",)), ""
    return None, ""


def _read(
    frequencies: Sequence[Entry], intervals: Sequence[Entry], mark: str
) -> dict[Entry, Rate | None]:
    return {entry: _from_frequency(entry, mark) for entry in frequencies} | {
        entry: _from_interval(entry) for entry in intervals
    }


def _is_too_fast(rate: Rate | None) -> bool:
    return rate is not None and rate.hertz > _FASTEST_HZ


def _agree(rates: dict[Entry, Rate]) -> bool:
    values = [rate.hertz for rate in rates.values()]
    return not values or math.isclose(min(values), max(values), rel_tol=_SAME)


def _gives_unit(option: float, rates: dict[Entry, Rate]) -> bool:
    """Whether the option shows what unit an interval that names none is in."""
    return all(
        rate.guesses
        and any(math.isclose(rate.hertz * k, option, rel_tol=_SAME) for k in (1, 1e3, 1e6))
        for rate in rates.values()
    )


def _listed(rates: dict[Entry, Rate]) -> str:
    differing = {rate.hertz: entry for entry, rate in rates.items()}
    return " and ".join(f"{hz:g} Hz ({entry})" for hz, entry in list(differing.items())[:3])


def _split(entry: Entry) -> tuple[str, str, str] | None:
    """Give a value's digits, exponent and unit."""
    value = _GROUPING_BLANK.sub("", unicodedata.normalize("NFKC", entry.value))
    parts = _QUANTITY.fullmatch(_PER.sub("/", value))
    if not parts:
        return None
    digits = parts["digits"]
    digits = digits.replace(",", "") if "." in digits else digits
    unit = parts["unit"].rstrip(".") or _PER.sub("/", entry.unit)
    return digits, parts["exponent"] or "", _FOR_EACH.sub("", unit)


def _from_frequency(entry: Entry, mark: str) -> Rate | None:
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


def _from_interval(entry: Entry) -> Rate | None:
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
