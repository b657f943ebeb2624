"""What a user can tell the readers, where a file does not say."""

import codecs
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from quakesift.core.errors import ConfigError, unknown_choice

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_AXES = ("first", "last", "wrapped")
SKIPPED = "_"
_COMPONENT_LETTERS = "ZNEXYVLRT123"
_LARGEST_OFFSET_HOURS = 14
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?(\d\d))?", re.IGNORECASE)


@dataclass(frozen=True)
class ReadOptions:
    """Answers for files that leave a question open. What a file states always wins.

    Attributes:
        rate: Hz, for files that give no sampling rate.
        encoding: The code page of text that is neither UTF-8 nor UTF-16, such as "gbk".
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        timezone: The zone of written times that name none, such as "Asia/Shanghai" or "+08:00".
            Without it they are UTC.
        components: The directions of channels that name none, in their order: "ENZ", or "Z" if
            each is a sensor of its own. It repeats as often as needed. "/" parts unlike sensors,
            and "_" leaves a channel out.
        time_axis: "first" if time runs down the rows of a table or array, "last" if it runs along
            them, and "wrapped" for text in which one channel fills line after line.
    """

    rate: float | None = None
    encoding: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    components: str | None = None
    time_axis: str | None = None

    def __post_init__(self) -> None:
        # Configuration hands over +8 as a number, and [Z,N,E] as a list.
        if isinstance(self.timezone, int | float) and abs(self.timezone) <= _LARGEST_OFFSET_HOURS:
            object.__setattr__(self, "timezone", offset_of_hours(self.timezone))
        if self.components is not None:
            object.__setattr__(self, "components", _tidy_components(self.components))
        if self.time_axis is not None and self.time_axis not in TIME_AXES:
            raise unknown_choice("time axis", self.time_axis, TIME_AXES)
        if self.rate is not None and not (
            isinstance(self.rate, int | float) and 0 < self.rate < math.inf
        ):
            raise ConfigError(f"The rate must be a positive number of hertz, not {self.rate}.")
        if self.date_order is not None and self.date_order not in DATE_ORDERS:
            raise unknown_choice("date order", self.date_order, DATE_ORDERS)
        if self.encoding is not None:
            try:
                codecs.encode("a", self.encoding).decode(self.encoding)
            except (LookupError, TypeError, AttributeError):
                raise ConfigError(
                    f"Unknown encoding '{self.encoding}'. Usual ones: gbk, cp1252, cp1251, cp949."
                ) from None
        if self.timezone is not None and parse_zone(str(self.timezone)) is None:
            raise ConfigError(
                f"Unknown time zone '{self.timezone}'. "
                "Give a name such as Asia/Shanghai, or an offset such as +08:00."
            )

    @property
    def zone(self) -> tzinfo:
        """The zone of written times that name none."""
        return parse_zone(str(self.timezone or "UTC")) or UTC


def _tidy_components(given: object) -> str:
    written = "".join(map(str, given)) if isinstance(given, Iterable) else str(given)
    letters = re.sub(r"[\s,-]", "", written.upper())
    sensor = f"[{_COMPONENT_LETTERS}{SKIPPED}]+"
    if not re.fullmatch(f"{sensor}(/{sensor})*", letters) or not letters.strip(SKIPPED + "/"):
        raise ConfigError(
            f"'{written}' is no order of components. Give a letter a channel, from "
            f"{_COMPONENT_LETTERS}: such as ENZ, or Z if each channel is a sensor of its own."
        )
    return letters


def offset_of_hours(hours: float) -> str:
    """Write hours east of Greenwich as an offset: 5.5 gives "+05:30"."""
    whole, minutes = divmod(round(abs(hours) * 60), 60)
    return f"{'-' if hours < 0 else '+'}{whole:02}:{minutes:02}"


def parse_zone(text: str) -> tzinfo | None:
    """Understand "UTC", an offset or a zone's full name; give None for anything else."""
    text = text.strip()
    if text.upper() in ("Z", "UTC", "GMT", "UT"):
        return UTC
    if offset := _OFFSET.fullmatch(text):
        span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-span if offset[1] == "-" else span) if span < timedelta(hours=15) else None
    try:
        # Abbreviations are left out: CST is both Chicago and Shanghai.
        return ZoneInfo(text) if "/" in text else None
    except (KeyError, ValueError, OSError):
        return None
