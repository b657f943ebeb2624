"""Recognising the keys of a file header, and the units that are written into keys and headings.

A *fact* is a kind of information that a header can state, such as "rate" or "start". Recorders
spell the key for one fact in many ways: "fs", "Sample Rate (Hz)" and "采样率" all state the rate.
`split_unit` reduces a key to a plain name and a unit, `classify_key` looks that name up in
`_KEYS_BY_FACT`, and `group_by_fact` does both for a whole header.
"""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

SECONDS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "秒"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisecond", "milliseconds", "毫秒"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "μsec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanosecond", "nanoseconds"), 1e-9),
    "微秒": 1e-6,
}
# Units are looked up in lower case, so the prefix "m" stands for mega.
HERTZ_PER_UNIT = {
    prefix + unit: scale
    for prefix, scale in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit in ("hz", "sps", "s/s", "sa/s", "samples/s", "samples/sec", "samples/second")
}
HERTZ_PER_UNIT |= {"kilohertz": 1e3, "samples/ms": 1e3}
HERTZ_PER_UNIT |= dict.fromkeys(("samples/min", "samples/minute"), 1 / 60)
HERTZ_PER_UNIT |= dict.fromkeys(("1/s", "/s", "/sec", "/second", "hertz"), 1.0)
# A sampling interval without a unit is read as seconds up to this value. A larger one is just as
# likely to be in milliseconds.
MAX_UNITLESS_INTERVAL_S = 0.05

_ANY_UNIT = "|".join([*SECONDS_PER_UNIT, *HERTZ_PER_UNIT, "utc", "gmt", "local"])
# "time (ms)", "rate [hz]"
_UNIT_IN_BRACKETS = re.compile(r"[(\[](.*)[)\]]")
# "time_ms", "rate in hz"
_UNIT_AFTER_SEPARATOR = re.compile(rf"(.+?)(?:[ _-]in)?[ _/,-]+({_ANY_UNIT})")
# "timems", "sampleratehz", "pretrigms". The word "times" is a plural, not a time in seconds.
_UNIT_WITHOUT_SEPARATOR = re.compile(
    r"(time(?!s$)|dt|fs|.*(?:rate|interval|freq|frequency|delay)"
    rf"|pre.?trig(?:ger)?(?:length|time)?)({_ANY_UNIT})"
)

_RECORD_WORD = "(trace|record|recording|acquisition|acq|measurement|data|part|wf)?"
_TRIGGER_WORD = "(trigger|trig|event|shot)"
# The patterns match the plain names that `split_unit` returns. The first match wins.
_KEYS_BY_FACT = {
    # The sampling rate: "Sample rate", "fs".
    "rate": r"(trace|output|effective)?(sampl(e|es|ing)?|samp|s|scan|acquisition|acq|recording)"
    r"(rate|freq|frequency)|output(data)?rate|odr|sampling|fs|fsamp|sr|sps|rate"
    r"|samples(per)?sec(ond)?|采样频?率|abtast(rate|frequenz)",
    # The sampling interval: "dt", "Sampling period".
    "interval": r"dt|delta[tx]?|(sampl(e|ing)|samp|time)(interval|period|spacing|increment)"
    r"|interval|timestep|tsamp|xincrement|采样(间隔|周期)",
    # These keys just as often state a geophone's natural frequency, or the speed of a data link.
    "likely rate": r"freq|frequency|datarate",
    "likely interval": r"period",
    # A date, to be combined with a time of day: "Date", "Event date".
    "date": rf"({_RECORD_WORD}(start|begin)?|{_TRIGGER_WORD})date|(开始|记录|触发)?日期",
    # The time of the first sample: "Start time".
    "start": rf"{_RECORD_WORD}(start|begin)(date)?(time|timestamp)?|(time|date)offirstsample"
    r"|firstsampletime|datetimefirstsample(yyyymmddhhmmss)?|timestart|tstart|start(epoch|unix)"
    r"|(开始|起始)时间",
    # The time at which the recorder triggered: "Trigger time", "Event time".
    "trigger": rf"{_TRIGGER_WORD}(date)?(time|timestamp)|trigger(ed)?(at)?|timeof{_TRIGGER_WORD}"
    r"|触发时[间刻]",
    # A time that may be the start or the trigger: "Time", "t0".
    "time": rf"{_RECORD_WORD}(date)?time|timestamp|t0|(记录|采集)?时间",
    # The fraction of a second that belongs to one of those times: "Milliseconds".
    "fraction": rf"({_RECORD_WORD}(start)?|{_TRIGGER_WORD})(time)?"
    r"((milli|micro|nano)sec(ond)?s?|[mun]sec|millis|micros|(second)?fraction)|[mu]s|毫秒|微秒"
    r"|subsec(ond)?s?",
    # One part of a time that is spread over six keys: "Year", "Start hour".
    "calendar": r"(start)?(year|month|day|hour|minute|second)",
    # How much was recorded before the trigger: "Pre-trigger length", "Samples before trigger".
    "pretrigger": r"(n|num|number|no)?(of)?pre(trig|trigger|event|record|roll)"
    r"(length|time|duration|delay|samples|points|memory|buffer|window)?"
    r"|(samples|points|time)beforetrigger|trigger(sample|index|point|position|offset)"
    r"|预触发(时间|长度|点数)?|负延时",
    # The signed time from the trigger to the first sample: "Recording delay".
    "delay": r"(recording|trigger|start)?delay(time)?|(start|time)offset|延时|延迟",
    "zone": r"timezone|tz|(utc|gmt|timezone|tz)offset(h|hours|min|minutes)?|时区",
    "sensor": r"(sensor|station|sta|geophone)(id|name|code|no|number)?|(sensor|station)(name)?s"
    r"|(台站|传感器|测点)(名|名称|编号)?",
    "network": r"net|network(code)?",
    "location": r"loc|location(code|id)?",
    # The names of all channels: "Channels: Z N E".
    "channels": r"(chan|channel|comp|component|column)s?(names?|order|labels?|codes?)?"
    r"|ch(names|labels)|orientations?|directions?|axis|通道|分量|方向",
    # The name of one numbered channel: "Channel 1: Vertical".
    "channel": r"(ch|channel|column)\d{1,4}(name|label|direction|orientation|axis|component)?",
    "sample count": r"npts|n?samples|nt|(num|number|no)(of)?(samples|points)|(sample|point)count"
    r"|n?points|datapoints|采样点数",
    "channel count": r"n(ch|chan|channels|traces)|(num|number|no)(of)?(channels|traces|loci)"
    r"|channelcount",
    # The names of an array's axes: "dims".
    "dimensions": r"dims|(array)?dimensions|dimension(order|labels|names)|axes",
}
_PATTERN_BY_FACT = {fact: re.compile(keys) for fact, keys in _KEYS_BY_FACT.items()}
# The "utc" of "utctime" or "dateutc", but not that of "utcoffset".
_ZONE_IN_KEY = re.compile(r"^(utc|gmt|local)(?!offset)|(utc|gmt|local)$")
# A key that states the unit of another key: "samplerateunit".
_UNIT_KEY = re.compile(r"(.+?)(units?|uom)")
_MAX_KEY_CHARACTERS = 80


class HeaderEntry(NamedTuple):
    """One key-value pair of a file header.

    Attributes:
        key: The key as written, such as "Sample Rate (Hz)".
        value: The value as written.
        name: The plain name of the key, such as "samplerate".
        unit: The unit from the key itself or from a key such as "SampleRateUnit", or "".
    """

    key: str
    value: str
    name: str
    unit: str

    @property
    def is_utc(self) -> bool:
        """Whether the key marks its time as UTC."""
        return bool(re.search("utc|gmt", self.key, re.I))

    def __str__(self) -> str:
        """Quote the entry for a message to the user."""
        return f"'{self.key}: {self.value[:40]}'"


# The entries of a header per fact. A fact that the header does not state gives an empty list.
Facts: TypeAlias = defaultdict[str, list[HeaderEntry]]


def group_by_fact(pairs: Iterable[tuple[str, str]]) -> Facts:
    """Group (key, value) pairs by their fact, in order. Drop unknown keys and empty values."""
    pairs = [(key.strip(" \t\"'"), value.strip()) for key, value in pairs if value.strip()]
    unit_by_name = {}
    for key, value in pairs:
        if unit_key := _UNIT_KEY.fullmatch(split_unit(key)[0]):
            unit_by_name[unit_key[1]] = value.strip("()[]")

    facts: Facts = defaultdict(list)
    for key, value in pairs:
        if fact := classify_key(key):
            name, unit = split_unit(key)
            facts[fact].append(HeaderEntry(key, value, name, unit or unit_by_name.get(name, "")))
    return facts


@lru_cache(maxsize=4096)
def classify_key(key: str) -> str | None:
    """Return the fact that a header key states, or None for an unknown key.

    The fact is one of `_KEYS_BY_FACT`, or "unit" for a key that states the unit of another key.

    >>> [classify_key(key) for key in ("Sample Rate (Hz)", "UTC time", "dt_unit", "Operator")]
    ['rate', 'time', 'unit', None]
    """
    name = split_unit(key[:_MAX_KEY_CHARACTERS])[0]
    unit_key = _UNIT_KEY.fullmatch(name)
    if unit_key and classify_key(unit_key[1]):
        return "unit"
    name = "time" if name in ("utc", "gmt") else _ZONE_IN_KEY.sub("", name)
    for fact, pattern in _PATTERN_BY_FACT.items():
        if pattern.fullmatch(name):
            return fact
    return None


@lru_cache(maxsize=4096)
def split_unit(heading: str) -> tuple[str, str]:
    """Split a key or a column heading into its plain name and its unit, both in lower case.

    The plain name consists of letters and digits only. The unit is "" if there is none.

    >>> split_unit("Elapsed Time (ms)"), split_unit("fs_kHz"), split_unit("Z")
    (('elapsedtime', 'ms'), ('fs', 'khz'), ('z', ''))
    """
    name = unicodedata.normalize("NFKC", heading).strip().lower()
    unit = ""
    if brackets := _UNIT_IN_BRACKETS.search(name):
        unit = brackets[1].strip()
        name = name[: brackets.start()]
    elif match := _UNIT_AFTER_SEPARATOR.fullmatch(name) or _UNIT_WITHOUT_SEPARATOR.fullmatch(name):
        name, unit = match.groups()
    return re.sub(r"[\W_]", "", name), unit
