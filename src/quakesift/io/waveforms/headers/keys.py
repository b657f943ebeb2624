"""The keys of headers, and the facts they give.

Units of time and frequency, and how they are written into keys and headings.
"""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "秒"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisecond", "milliseconds", "毫秒"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "μsec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanosecond", "nanoseconds"), 1e-9),
    "微秒": 1e-6,
}
HERTZ_PER = {
    prefix + unit: scale
    for prefix, scale in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit in ("hz", "sps", "s/s", "sa/s", "samples/s", "samples/sec", "samples/second")
} | {"kilohertz": 1e3, "samples/ms": 1e3, "samples/min": 1 / 60, "samples/minute": 1 / 60}
HERTZ_PER |= dict.fromkeys(("1/s", "/s", "/sec", "/second", "hertz"), 1.0)
# A step without a unit is in seconds up to here. A longer one is as likely in milliseconds.
LONGEST_BARE_STEP = 0.05

_UNITS = "|".join([*SECONDS_PER, *HERTZ_PER, "utc", "gmt", "local"])
_IN_BRACKETS = re.compile(r"[(\[](.*)[)\]]")
_AFTER_A_SEPARATOR = re.compile(rf"(.+?)(?:[ _-]in)?[ _/,-]+({_UNITS})")
_RUN_TOGETHER = re.compile(
    r"(time(?!s$)|dt|fs|.*(?:rate|interval|freq|frequency|delay)"
    rf"|pre.?trig(?:ger)?(?:length|time)?)({_UNITS})"
)


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str]:
    """Reduce a heading to bare letters and its unit: "Time (ms)" gives ("time", "ms")."""
    name = unicodedata.normalize("NFKC", name).strip().lower()
    unit = ""
    if bracket := _IN_BRACKETS.search(name):
        name, unit = name[: bracket.start()], bracket[1].strip()
    elif parts := _AFTER_A_SEPARATOR.fullmatch(name) or _RUN_TOGETHER.fullmatch(name):
        name, unit = parts.groups()
    return re.sub(r"[\W_]", "", name), unit


_OF_A_RECORD = "(trace|record|recording|acquisition|acq|measurement|data|part|wf)?"
_TRIGGER = "(trigger|trig|event|shot)"
_KEYS = {
    "rate": r"(trace|output|effective)?(sampl(e|es|ing)?|samp|s|scan|acquisition|acq|recording)"
    r"(rate|freq|frequency)|output(data)?rate|odr|sampling|fs|fsamp|sr|sps|rate"
    r"|samples(per)?sec(ond)?|采样频?率|abtast(rate|frequenz)",
    "interval": r"dt|delta[tx]?|(sampl(e|ing)|samp|time)(interval|period|spacing|increment)"
    r"|interval|timestep|tsamp|xincrement|采样(间隔|周期)",
    # As often a geophone's own frequency, or the speed of a link.
    "likely rate": r"freq|frequency|datarate",
    "likely interval": r"period",
    "date": rf"({_OF_A_RECORD}(start|begin)?|{_TRIGGER})date|(开始|记录|触发)?日期",
    "start": rf"{_OF_A_RECORD}(start|begin)(date)?(time|timestamp)?|(time|date)offirstsample"
    r"|firstsampletime|datetimefirstsample(yyyymmddhhmmss)?|timestart|tstart|start(epoch|unix)"
    r"|(开始|起始)时间",
    "trigger": rf"{_TRIGGER}(date)?(time|timestamp)|trigger(ed)?(at)?|timeof{_TRIGGER}"
    r"|触发时[间刻]",
    "time": rf"{_OF_A_RECORD}(date)?time|timestamp|t0|(记录|采集)?时间",
    "fraction": rf"({_OF_A_RECORD}(start)?|{_TRIGGER})(time)?"
    r"((milli|micro|nano)sec(ond)?s?|[mun]sec|millis|micros|(second)?fraction)|[mu]s|毫秒|微秒"
    r"|subsec(ond)?s?",
    "calendar": r"(start)?(year|month|day|hour|minute|second)",
    "pretrigger": r"(n|num|number|no)?(of)?pre(trig|trigger|event|record|roll)"
    r"(length|time|duration|delay|samples|points|memory|buffer|window)?"
    r"|(samples|points|time)beforetrigger|trigger(sample|index|point|position|offset)"
    r"|预触发(时间|长度|点数)?|负延时",
    "delay": r"(recording|trigger|start)?delay(time)?|(start|time)offset|延时|延迟",
    "zone": r"timezone|tz|(utc|gmt|timezone|tz)offset(h|hours|min|minutes)?|时区",
    "sensor": r"(sensor|station|sta|geophone)(id|name|code|no|number)?|(sensor|station)(name)?s"
    r"|(台站|传感器|测点)(名|名称|编号)?",
    "network": r"net|network(code)?",
    "location": r"loc|location(code|id)?",
    "channels": r"(chan|channel|comp|component|column)s?(names?|order|labels?|codes?)?"
    r"|ch(names|labels)|orientations?|directions?|axis|通道|分量|方向",
    "channel": r"(ch|channel|column)\d{1,4}(name|label|direction|orientation|axis|component)?",
    "count": r"npts|n?samples|nt|(num|number|no)(of)?(samples|points)|(sample|point)count"
    r"|n?points|datapoints|采样点数",
    "channel count": r"n(ch|chan|channels|traces)|(num|number|no)(of)?(channels|traces|loci)"
    r"|channelcount",
    "dimensions": r"dims|(array)?dimensions|dimension(order|labels|names)|axes",
}
_PATTERNS = {fact: re.compile(keys) for fact, keys in _KEYS.items()}
_ZONE_IN_KEY = re.compile(r"^(utc|gmt|local)(?!offset)|(utc|gmt|local)$")
_UNIT_OF = re.compile(r"(.+?)(units?|uom)")
_LONGEST_KEY = 80


class HeaderEntry(NamedTuple):
    """One value of a header. `unit` is what its key, or a key beside it, says of it."""

    key: str
    value: str
    bare: str
    unit: str

    @property
    def is_utc(self) -> bool:
        """Whether the key says that its time is UTC."""
        return bool(re.search("utc|gmt", self.key, re.I))

    def __str__(self) -> str:
        return f"'{self.key}: {self.value[:40]}'"


Facts: TypeAlias = defaultdict[str, list[HeaderEntry]]


@lru_cache(maxsize=4096)
def meaning(key: str) -> str | None:
    """Which fact a header's key gives, if any."""
    bare = split_unit(key[:_LONGEST_KEY])[0]
    if (of := _UNIT_OF.fullmatch(bare)) and meaning(of[1]):
        return "unit"
    bare = _ZONE_IN_KEY.sub("", bare) or ("time" if bare in ("utc", "gmt") else "")
    return next((fact for fact, keys in _PATTERNS.items() if keys.fullmatch(bare)), None)


def sort_by_fact(pairs: Iterable[tuple[str, str]]) -> Facts:
    """Sort (key, value) pairs by the fact that each gives, keeping their order."""
    filled = [(key.strip(" \t\"'"), value.strip()) for key, value in pairs if value.strip()]
    units = {
        of[1]: value.strip("()[]")
        for key, value in filled
        if (of := _UNIT_OF.fullmatch(split_unit(key)[0]))
    }
    facts: Facts = defaultdict(list)
    for key, value in filled:
        if fact := meaning(key):
            bare, unit = split_unit(key)
            facts[fact].append(HeaderEntry(key, value, bare, unit or units.get(bare, "")))
    return facts
