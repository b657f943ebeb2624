"""Working out the sampling rate from a file header, which states a frequency or an interval.

There are two levels of confidence:

- `find_stated_rate` reads keys that can mean nothing else, such as "Sample rate" or "dt". This rate
  takes priority over the user's `--rate`.
- `find_likely_rate` reads ambiguous keys, such as "Frequency", and keys from other parts of the
  file. This rate is a guess, and is used only if there is no other.

The header is passed as `Facts`: its entries, grouped by what their keys state (see `keys`).
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.io.waveforms.channels import RATE_PRECISION, round_rate
from quakesift.io.waveforms.headers.keys import (
    HERTZ_PER_UNIT,
    MAX_UNITLESS_INTERVAL_S,
    SECONDS_PER_UNIT,
    Facts,
    HeaderEntry,
)

# "500", "1,000.5 Hz", "2,5e-4 (s)"
_QUANTITY = re.compile(
    r"""\+? (?P<digits> \d+,\d{3}\.\d+ | \d*[.,]?\d+ | \d+\.)
    (?P<exponent> e[+-]?\d+)? [\s,;]* [(\[]? (?P<unit> [^\s)\],;]*) .*""",
    re.VERBOSE | re.IGNORECASE,
)
# The separator in "10 000" or "10'000".
_DIGIT_GROUP_SEPARATOR = re.compile(r"(?<=\d)[ '](?=\d{3}(?!\d))")
# "1,000" or "1.000", in which the mark may separate either thousands or decimals.
_MAYBE_THOUSANDS = re.compile(r"([1-9]\d{0,2})([.,])\d{3}")
# The "per" of "samples per second", or a slash, with the spaces around it.
_PER = re.compile(r"\s*(?:/|\bper\b)\s*(?=[a-z])", re.I)
# The end of "samples/s/channel" or "ms/sample", which does not change the unit.
_PER_CHANNEL_OR_SAMPLE = re.compile(
    r"/(ch|chan|channel|axis|sensor|component|trace|sample|point)$", re.I
)
_SAME_RATE_TOLERANCE = 0.01  # Relative.
# A higher rate is more likely the digitiser clock of a fibre-optic interrogator than its output.
_MAX_PLAUSIBLE_RATE_HZ = 5e7
_MAX_EXACT_DIGITS = 3  # An interval with more significant digits may have been rounded.


class Rate(NamedTuple):
    """A sampling rate, and what was assumed in reading it, as messages for the user."""

    hertz: float
    guesses: tuple[str, ...] = ()


class _Quantity(NamedTuple):
    """A value split into its parts: "2,5e-4 s" has digits "2,5", exponent "e-4" and unit "s"."""

    digits: str
    exponent: str
    unit: str

    @property
    def number(self) -> float:
        """The number, with a comma read as a decimal mark."""
        return float(self.digits.replace(",", ".") + self.exponent)


def find_stated_rate(facts: Facts, user_rate_hz: float | None, decimal_mark: str) -> Rate | None:
    """Return the rate under the keys that can mean nothing else.

    Args:
        facts: The header's entries.
        user_rate_hz: The value of `--rate`, or None.
        decimal_mark: The decimal mark of the file's samples, or "" if they are whole numbers.

    Returns:
        The rate. None if the header states none, or if the user's rate settles an unclear header.

    Raises:
        DataError: The rates contradict each other or cannot be parsed, and the user gave none.
    """
    rates = _parse_rates(facts["rate"], facts["interval"], decimal_mark)
    rates = {entry: rate for entry, rate in rates.items() if not _is_too_fast(rate)}
    parsed = {entry: rate for entry, rate in rates.items() if rate}
    is_consistent = _is_consistent(parsed)
    if user_rate_hz and (not parsed or not is_consistent or _is_unit_settled(parsed, user_rate_hz)):
        return None
    if not is_consistent:
        raise DataError(f"Its header gives {_list_rates(parsed)}. Give the right one with --rate.")
    if rates and not parsed:
        raise DataError(f"{next(iter(rates))} is no clear sampling rate. Give it with --rate.")
    return next(iter(parsed.values()), None)


def find_likely_rate(
    facts: Facts, fallback_facts: Facts, decimal_mark: str
) -> tuple[Rate | None, str]:
    """Guess the rate from ambiguous keys, or from keys in other parts of the file.

    Returns:
        The rate or None, and a remark. If the candidates contradict each other, there is no rate
        and the remark lists them, for use in an error message. Otherwise the remark is "".
    """
    rates = _parse_rates(
        [*facts["likely rate"], *fallback_facts["rate"], *fallback_facts["likely rate"]],
        [*facts["likely interval"], *fallback_facts["interval"]],
        decimal_mark,
    )
    candidates = {entry: rate for entry, rate in rates.items() if rate and not _is_too_fast(rate)}
    if not candidates:  # The last resort is a rate that `find_stated_rate` rejects as too fast.
        rates = _parse_rates(facts["rate"], facts["interval"], decimal_mark)
        candidates = {entry: rate for entry, rate in rates.items() if rate and _is_too_fast(rate)}
    if not candidates:
        return None, ""
    if not _is_consistent(candidates):
        return None, f" It mentions {_list_rates(candidates)}."
    entry, rate = next(iter(candidates.items()))
    return Rate(rate.hertz, (f"{entry} is taken as the sampling rate (see --rate)",)), ""


def _is_too_fast(rate: Rate | None) -> bool:
    return rate is not None and rate.hertz > _MAX_PLAUSIBLE_RATE_HZ


def _is_consistent(rates: dict[HeaderEntry, Rate]) -> bool:
    rates_hz = [rate.hertz for rate in rates.values()]
    return not rates_hz or math.isclose(min(rates_hz), max(rates_hz), rel_tol=_SAME_RATE_TOLERANCE)


def _is_unit_settled(rates: dict[HeaderEntry, Rate], user_rate_hz: float) -> bool:
    """Whether all entries are unitless intervals that match the user's rate in s, ms or µs."""

    def matches_in_some_unit(rate: Rate) -> bool:
        return any(
            math.isclose(rate.hertz * factor, user_rate_hz, rel_tol=_SAME_RATE_TOLERANCE)
            for factor in (1, 1e3, 1e6)
        )

    # Only an interval without a unit has a guess.
    return all(rate.guesses and matches_in_some_unit(rate) for rate in rates.values())


def _list_rates(rates: dict[HeaderEntry, Rate]) -> str:
    """List up to three different rates with their entries, for a message."""
    entry_by_rate = {rate.hertz: entry for entry, rate in rates.items()}
    listed = list(entry_by_rate.items())[:3]
    return " and ".join(f"{rate_hz:g} Hz ({entry})" for rate_hz, entry in listed)


def _parse_rates(
    frequencies: Sequence[HeaderEntry], intervals: Sequence[HeaderEntry], decimal_mark: str
) -> dict[HeaderEntry, Rate | None]:
    """Parse each entry. An entry that is invalid or ambiguous maps to None."""
    rates = {entry: _parse_frequency(entry, decimal_mark) for entry in frequencies}
    return rates | {entry: _parse_interval(entry) for entry in intervals}


def _parse_frequency(entry: HeaderEntry, decimal_mark: str) -> Rate | None:
    quantity = _split_quantity(entry)
    if not quantity:
        return None
    unit = quantity.unit.lower()
    if unit in SECONDS_PER_UNIT:  # "Sample rate: 0.25 ms" is common in exploration seismics.
        return _parse_interval(entry)
    unit_hz = 1.0 if unit in ("", "samples") else HERTZ_PER_UNIT.get(unit)
    if unit_hz is None:
        return None
    if "mHz" in entry.key + quantity.unit:  # Only the case distinguishes it from MHz.
        unit_hz = 1e-3

    # "1,000 Hz" and "1.000 Hz" may be 1 Hz or 1000 Hz. Only two readings are accepted:
    # - a comma separates thousands if the samples have a decimal point, below 100 kHz;
    # - the samples' decimal mark (by default a point) separates decimals, from 20 Hz up.
    if unit_hz == 1 and (match := _MAYBE_THOUSANDS.fullmatch(quantity.digits)):
        leading_number = int(match[1])
        separator = match[2]
        if separator == "," and decimal_mark == "." and leading_number < 100:
            quantity = quantity._replace(digits=quantity.digits.replace(",", ""))
        elif leading_number < 20 or separator != (decimal_mark or "."):
            return None
    rate_hz = quantity.number * unit_hz
    return Rate(round_rate(rate_hz)) if 0 < rate_hz < math.inf else None


def _parse_interval(entry: HeaderEntry) -> Rate | None:
    quantity = _split_quantity(entry)
    if not quantity:
        return None
    unit_s = SECONDS_PER_UNIT.get(quantity.unit.lower()) if quantity.unit else 1.0
    if unit_s is None:
        return None
    interval_s = quantity.number * unit_s
    if not 0 < interval_s < math.inf:
        return None
    if not quantity.unit and interval_s > MAX_UNITLESS_INTERVAL_S:
        return None

    # 0.000166667 s is 6000 Hz to within its last digit, whereas 0.003 s is taken as exact.
    n_significant = len(re.sub(r"\D", "", quantity.digits).strip("0"))
    rounding_error = 5 * 10.0**-n_significant if n_significant > _MAX_EXACT_DIGITS else 0
    rate_hz = round_rate(1 / interval_s, max(RATE_PRECISION, rounding_error))
    guesses = () if quantity.unit else (f"{entry} is taken to be in seconds",)
    return Rate(rate_hz, guesses)


def _split_quantity(entry: HeaderEntry) -> _Quantity | None:
    """Split an entry's value, or return None. A value without a unit takes that of its key."""
    value = _DIGIT_GROUP_SEPARATOR.sub("", unicodedata.normalize("NFKC", entry.value))
    match = _QUANTITY.fullmatch(_PER.sub("/", value))
    if not match:
        return None
    digits = match["digits"]
    if "." in digits:  # Then a comma can only separate thousands.
        digits = digits.replace(",", "")
    unit = match["unit"].rstrip(".") or _PER.sub("/", entry.unit)
    return _Quantity(digits, match["exponent"] or "", _PER_CHANNEL_OR_SAMPLE.sub("", unit))
