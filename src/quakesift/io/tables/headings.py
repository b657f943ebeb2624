"""What a table's headings mean, and which of its rows holds them."""

import re
import unicodedata
from typing import NamedTuple

from quakesift.io.tokenizer import BLANKS, Rows, number

DEEPEST_HEADING = 50
PHASE_NAME = re.compile(r"[PSps][gnb*]?|P[Pm]P?|S[Sm]S?|[ps]P|[LR]g|I?AML")

# The headings of each role, the most telling first. Case, spaces and punctuation do not count.
_ROLES = {
    "file": "file filename fname filepath path waveformfile waveform record recordname recording "
    "tracename name 文件 文件名 文件名称 波形文件 파일 파일명 datei dateiname fichier archivo файл",
    "label": "label labels class classname classification category eventtype sourcetype "
    "tracecategory eventclass type 标签 类别 类型 事件类型 分类 분류 라벨 klasse typ classe clase "
    "tipo метка класс тип evtype etype",
    "event_id": "eventid sourceid evid eventno eventnumber eventname event id 事件编号 事件id 编号",
    "time": "time origintime datetime eventtime timestamp dt ot origin triggertime starttime "
    "arrivaltime picktime sourceorigintime tracestarttime utc utctime localtime dateandtime start "
    "时间 发震时刻 发震时间 发生时间 事件时间 时刻 北京时间 日期时间 "
    "시간 시각 zeit uhrzeit heure hora время "
    "otime origindatetime eventdatetime utcdatetime timeofday hms epoch epochtime unixtime",
    "date": "date eventdate origindate 日期 发震日期 날짜 datum fecha дата "
    "utcdate localdate ymd jdate",
    "zone": "timezone tz utcoffset 时区",
    "sensor": "sensor sensorid station stationcode 传感器 台站",
    "kind": "kind subclass subtype",
    "split": "split",
    "labelled_at": "labelledat",
    "chosen_by": "chosenby",
    "stretch_start": "stretchstart",
}
# These may also follow a word for the event, as in "origin_year".
_TIME_PARTS = {
    "year": "year yr yyyy yy years 年 年份 년 jahr année annee año ano anno год",
    "month": "month mo mon mth months 月 月份 월 monat mois mes mês mese месяц",
    "day": "day dy dd da dayofmonth days 日 일 tag jour día dia giorno день",
    "day_of_year": "dayofyear doy jday julday julianday yday yearday jdy jd ddd jjj 年积日",
    "hour": "hour hr hh hours hrs 时 時 小时 시 stunde std ora час",
    "minute": "minute min mi minutes mins 分 分钟 분 minuto minuti минута мин",
    "second": "second seconds sec ss secs sc 秒 초 sekunde sek seconde segundo seg secondi "
    "секунда сек",
    "second_of_day": "secondofday secondsofday secofday sod secondssincemidnight",
    "fraction": "fraction frac fracsec fracsecs secfrac fsec subsec subsecond subseconds "
    "fractionalsecond fractionalseconds fractionofsecond secondfraction",
    "decisecond": "decisecond deciseconds tenths",
    "centisecond": "centisecond centiseconds centisec csec hundredths hsec 1100s 1100sec",
    "millisecond": "millisecond milliseconds millisec millisecs msec msecs millis milli ms "
    "毫秒 밀리초 millisekunde millisekunden milliseconde milisegundos мс",
    "microsecond": "microsecond microseconds microsec microsecs usec usecs μsec micros micro us μs "
    "微秒",
    "nanosecond": "nanosecond nanoseconds nanosec nsec nsecs nanos 纳秒",
}
_EVENT_WORDS = "source|origin|orig|event|ev|trigger|time|ot|utc|local|发震"
# These mean other things too, M a magnitude and Y a northing, so they count only within a run.
_SHORT_NAMES = {
    "year": ("y",),
    "month": ("m", "mm", "mn"),
    "day": ("d",),
    "hour": ("h", "hora", "heure"),
    "minute": ("m", "mm", "mn"),
    "second": ("s", "se"),
    "centisecond": ("cs",),
    "nanosecond": ("ns",),
}
_RUNS = (
    ("year", "month", "day"),
    ("day", "month", "year"),
    ("month", "day", "year"),
    ("hour", "minute"),
    ("minute", "second"),
    ("time", "second"),
    ("second", "centisecond"),
    ("second", "nanosecond"),
    ("time", "centisecond"),
    ("time", "nanosecond"),
)
_KEYS = {"file", "event_id", "time", "date", "year", "label"}

_DATE_PATTERN = r"y{2,4}[-/.]?(mm[-/.]?dd|ddd)|(dd[-/.]?mm|mm[-/.]?dd)[-/.]?y{2,4}"
_CLOCK_PATTERN = r"t?h[hr][:.]?m[mn]([:.]?ss)?([.,]?(s+|f+|cc|mmm|0+))?z?"
_ZONE_AT_THE_END = re.compile(r"(?<=.)[\s_/,-]*(utc|gmt|local)(\s*[+-][\d:]+)?$")
_UNIT_AT_THE_END = re.compile(r"(.+?)(?:(?:[ _-]in)?[ _/,-]+|(?<=time)|(?<=stamp))([^\W_]+)")


class _Meaning(NamedTuple):
    """A heading's bare name, its role or "", and the part of a time that its unit names."""

    name: str
    role: str = ""
    rank: int = 0
    unit: str = ""


def _index(table: dict[str, str]) -> dict[str, _Meaning]:
    return {
        name: _Meaning(name, role, rank)
        for role, names in table.items()
        for rank, name in enumerate(names.split())
    }


_KNOWN, _KNOWN_PARTS = _index(_ROLES | _TIME_PARTS), _index(_TIME_PARTS)
_PART_OF_AN_EVENT = re.compile(f"(?:{_EVENT_WORDS})+(?P<part>{'|'.join(_KNOWN_PARTS)})")
_UNITS = {"s": "second", "ns": "nanosecond"} | {
    name: part.role for name, part in _KNOWN_PARTS.items() if part.role.endswith("second")
}


def unit_of(heading: str) -> str:
    """The unit of a heading such as "Time (ms)", as "millisecond", or ""."""
    return _meaning(heading).unit


def roles_of(headings: list[str]) -> dict[str, list[int]]:
    """Map each role to the columns that could play it, the best first."""
    meanings = [_meaning(heading) for heading in headings]
    _settle_short_names(meanings)
    _settle_units(meanings)
    roles: dict[str, list[int]] = {}
    for at in sorted(range(len(meanings)), key=lambda at: meanings[at].rank):
        if meanings[at].role:
            roles.setdefault(meanings[at].role, []).append(at)
    return roles


def _meaning(heading: str) -> _Meaning:
    written = unicodedata.normalize("NFKC", heading[:80]).strip().lower()
    text, *bracket = re.split(r"[(\[]", written, maxsplit=1)
    unit = _UNITS.get(_letters("".join(bracket)), "")
    text = _ZONE_AT_THE_END.sub("", text.strip())
    text, dates = re.subn(_DATE_PATTERN, "", text)
    text, clocks = re.subn(_CLOCK_PATTERN, "", text)
    name = _letters(re.sub(r"(?<=ss)\.s+$", "", text))
    if not name and (dates or clocks):
        return _Meaning(name, "time" if clocks else "date", rank=len(_KNOWN))
    if name in _KNOWN:
        return _KNOWN[name]._replace(unit=unit)
    if (split := _UNIT_AT_THE_END.fullmatch(text.strip())) and split[2] in _UNITS:
        known = _KNOWN.get(_letters(split[1]))
        if known and known.role != "event_id":  # "event_sec" is the event's second.
            return known._replace(unit=_UNITS[split[2]])
    if part := _PART_OF_AN_EVENT.fullmatch(name):
        return _KNOWN_PARTS[part["part"]]._replace(rank=len(_KNOWN))
    return _Meaning(name, unit=unit)


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


def _settle_short_names(meanings: list[_Meaning]) -> None:
    """Give roles to short names that stand in a run, as the two Ms do in Y M D H M S."""

    def fits(meaning: _Meaning, role: str) -> bool:
        is_free = meaning.role in ("", "time")  # "Hora" is the time, or else the hour.
        return meaning.role == role or (is_free and meaning.name in _SHORT_NAMES.get(role, ()))

    for run in _RUNS:
        for first in range(len(meanings) - len(run) + 1):
            places = list(enumerate(run, first))
            if all(fits(meanings[at], role) for at, role in places):
                for at, role in places:
                    meanings[at] = meanings[at]._replace(role=role)


def _settle_units(meanings: list[_Meaning]) -> None:
    """Make "Time (ms)" the milliseconds where other columns hold the coarser part of that time."""
    coarseness = ["", *(role for role in _TIME_PARTS if role.endswith("second"))]
    has_minutes = any(meaning.role == "minute" for meaning in meanings)
    times = [meaning for meaning in meanings if meaning.role == "time"]
    for at, meaning in enumerate(meanings):
        if meaning.role != "time" or not meaning.unit:
            continue
        has_coarser = any(
            (meaning.name in other.name or other.name in meaning.name)
            and coarseness.index(other.unit) < coarseness.index(meaning.unit)
            for other in times
        )
        if has_coarser or (has_minutes and meaning.name in ("time", "origintime", "origin", "ot")):
            meanings[at] = meaning._replace(role=meaning.unit, rank=len(_KNOWN))


class Heading(NamedTuple):
    """How many roles a table's heading names, none if it has no heading, and its place in rows."""

    roles: int
    at: int


def find_heading(rows: Rows, delimiter: str) -> Heading:
    """Find, among the first rows, the one that names the most roles."""
    best = Heading(0, 0)
    for at, (_, cells) in enumerate(rows[:DEEPEST_HEADING]):
        # A heading holds no values, though "Date:, 2024-01-31" above it does.
        if any(map(_is_value, cells)):
            continue
        roles = roles_of(cells)
        # Among numbers, the word "event" is a class.
        is_event = roles.keys() == {"event_id"} and any(number(c) is not None for c in cells)
        is_prose = delimiter == BLANKS and all(
            abs(len(cells) - len(row)) > 1 for _, row in rows[at + 1 : at + 3]
        )
        if roles.keys() & _KEYS and len(roles) > best.roles and not is_event and not is_prose:
            best = Heading(len(roles), at)
    return best


def _is_value(cell: str) -> bool:
    is_file_name = re.search(r"\.[a-z]{3,5}$", cell) and not re.search(r"\.(s+|f+|mmm)$", cell)
    return bool(is_file_name or re.fullmatch(r"[\d\s:/.TZ+-]{6,}", cell))


def is_row_of_units(cells: list[str], roles: dict[str, list[int]]) -> bool:
    """Whether the row under a heading says how its times are written, as "hh:mm:ss" does."""
    notation = rf"[(\[]?({_DATE_PATTERN}|{_CLOCK_PATTERN}|yyyy|utc|gmt|local)\b"
    places = [roles[role][0] for role in ("time", "date", "year") if role in roles]
    return any(re.match(notation, cells[at], re.I) for at in places if at < len(cells))
