"""`ReadOptions`, which supplies facts that files do not state, and helpers for time zones."""

import codecs
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from quakesift.core.errors import ConfigError, unknown_choice_error

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_AXES = ("first", "last", "wrapped")
# In a component order, this stands for a channel to leave out.
SKIPPED_CHANNEL = "_"
_COMPONENT_LETTERS = "ZNEXYVLRT123"
_MAX_UTC_OFFSET_HOURS = 14
# A sign, hours and optional minutes: "+8", "-0500", "UTC+05:30".
_UTC_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?(\d\d))?", re.IGNORECASE)


@dataclass(frozen=True)
class ReadOptions:
    """Facts about input files, for use where the files do not state them.

    What a file states takes precedence over these options. Most seismic formats, such as miniSEED
    and SAC, need none of them. Text exports and array files often need `rate`.

    Args:
        rate: The sampling rate in Hz, for files that state none.
        encoding: The code page of text that is neither UTF-8 nor UTF-16, such as `"gbk"`. By
            default it is inferred, and a file is refused if that is not possible.
        date_order: The order of day, month and year in ambiguous dates such as 01/02/2024:
            `"dmy"`, `"mdy"` or `"ymd"`.
        timezone: The zone of times that are written without one. It is a name such as
            `"Asia/Shanghai"` or an offset such as `"+08:00"`. The default is UTC.
        components: The directions of channels that state none, with one letter from
            `ZNEXYVLRT123` per channel. The pattern repeats as often as needed: `"ENZ"` makes a
            sensor of every three channels, and `"Z"` makes a sensor of each channel. `/`
            separates sensors of different kinds, as in `"Z/ZNE"`. `_` leaves a channel out, as
            in `"ZNE_"`.
        time_axis: The direction in which time runs in a table or array. It is `"first"` for one
            row per sample, `"last"` for one row per channel, and `"wrapped"` for text in which
            one channel continues from line to line. By default it is inferred.

    Raises:
        QuakesiftError: If a value is not valid.

    Examples:
        Describe exports that have the columns east, north and vertical, and Chinese local time.
        Pass the result as `options` to `Classifier.predict`, for example.

        >>> from quakesift import ReadOptions
        >>> options = ReadOptions(rate=6000, components="e,n,z", timezone="+08:00")
        >>> options.components
        'ENZ'
        >>> print(options.zone)
        UTC+08:00

        Mistakes are reported before any file is read.

        >>> ReadOptions(rate=0)
        Traceback (most recent call last):
            ...
        quakesift.core.errors.ConfigError: The rate must be a positive number of hertz, not 0.
    """

    rate: float | None = None
    encoding: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    components: str | None = None
    time_axis: str | None = None

    def __post_init__(self) -> None:
        # A YAML configuration delivers +8 as a number, and [Z,N,E] as a list.
        if isinstance(self.timezone, int | float) and abs(self.timezone) <= _MAX_UTC_OFFSET_HOURS:
            object.__setattr__(self, "timezone", format_utc_offset(self.timezone))
        if self.components is not None:
            object.__setattr__(self, "components", _normalise_components(self.components))

        if self.time_axis is not None and self.time_axis not in TIME_AXES:
            raise unknown_choice_error("time axis", self.time_axis, TIME_AXES)
        if self.rate is not None:
            _check_rate(self.rate)
        if self.date_order is not None and self.date_order not in DATE_ORDERS:
            raise unknown_choice_error("date order", self.date_order, DATE_ORDERS)
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.timezone is not None and parse_zone(str(self.timezone)) is None:
            raise ConfigError(
                f"Unknown time zone '{self.timezone}'. "
                "Give a name such as Asia/Shanghai, or an offset such as +08:00."
            )

    @property
    def zone(self) -> tzinfo:
        """`timezone` as a `datetime.tzinfo`, or UTC if it is not set."""
        return parse_zone(str(self.timezone or "UTC")) or UTC


def _check_rate(rate: object) -> None:
    if not (isinstance(rate, int | float) and 0 < rate < math.inf):
        raise ConfigError(f"The rate must be a positive number of hertz, not {rate}.")


def _check_encoding(encoding: str) -> None:
    # The round trip also rejects codecs that are not text encodings, such as "hex".
    try:
        codecs.encode("a", encoding).decode(encoding)
    except (LookupError, TypeError, AttributeError):
        raise ConfigError(
            f"Unknown encoding '{encoding}'. Usual ones: gbk, cp1252, cp1251, cp949."
        ) from None


def _normalise_components(components: object) -> str:
    """Validate a component order, and convert forms such as "z, n, e" or a list to "ZNE"."""
    text = "".join(map(str, components)) if isinstance(components, Iterable) else str(components)
    letters = re.sub(r"[\s,-]", "", text.upper())
    sensor_pattern = f"[{_COMPONENT_LETTERS}{SKIPPED_CHANNEL}]+"
    is_well_formed = re.fullmatch(f"{sensor_pattern}(/{sensor_pattern})*", letters)
    skips_every_channel = not letters.strip(SKIPPED_CHANNEL + "/")
    if not is_well_formed or skips_every_channel:
        raise ConfigError(
            f"'{text}' is no order of components. Give one letter per channel, from "
            f"{_COMPONENT_LETTERS}: such as ENZ, or Z if each channel is a sensor of its own."
        )
    return letters


def format_utc_offset(hours: float) -> str:
    """Format hours east of Greenwich as a UTC offset: 5.5 becomes "+05:30"."""
    sign = "-" if hours < 0 else "+"
    whole_hours, minutes = divmod(round(abs(hours) * 60), 60)
    return f"{sign}{whole_hours:02}:{minutes:02}"


def parse_zone(text: str) -> tzinfo | None:
    """Parse "UTC", an offset such as "+08:00", or a full zone name such as "Asia/Shanghai".

    Return None for anything else. That includes abbreviations, because they are ambiguous: CST is
    used in both Chicago and Shanghai.
    """
    text = text.strip()
    if text.upper() in ("Z", "UTC", "GMT", "UT"):
        return UTC
    if match := _UTC_OFFSET.fullmatch(text):
        sign, hours, minutes = match.groups()
        offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
        if offset >= timedelta(hours=_MAX_UTC_OFFSET_HOURS + 1):
            return None
        return timezone(-offset if sign == "-" else offset)
    if "/" not in text:
        return None
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        return None
