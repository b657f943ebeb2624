"""Interpret the column headings of a table, and find the row that holds them.

The *role* of a column is what it holds, such as "file", "label", "time" or "minute". (This is
unrelated to the role of a class.) Users head their columns in many ways and languages, so each
role has a list of known headings.

`find_column_roles` maps a row of headings to roles. It first interprets each heading alone, and
then resolves those that depend on their neighbours, such as the two Ms in "Y M D H M S".
`find_heading_row` uses it to tell the heading row from the title rows above it.
"""

import re
import unicodedata
from typing import NamedTuple

from quakesift.io.tokenizer import BLANKS, Rows, parse_number

# The heading row is searched for among this many rows at the top of a table.
MAX_HEADING_SEARCH_ROWS = 50
# The name of a seismic phase or an amplitude reading, such as P, Sg, PmP, pP, Lg or IAML.
PHASE_NAME = re.compile(r"[PSps][gnb*]?|P[Pm]P?|S[Sm]S?|[ps]P|[LR]g|I?AML")

_MAX_HEADING_LENGTH = 80

# The known headings of each role, the most specific first. Case, spaces and punctuation are
# ignored when a heading is looked up.
_HEADINGS_BY_ROLE = {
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
# The same for the parts of a time, from coarse to fine. These headings may also follow one of
# `_EVENT_PREFIXES`, as in "origin_year".
_HEADINGS_BY_TIME_PART = {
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
_EVENT_PREFIXES = "source|origin|orig|event|ev|trigger|time|ot|utc|local|发震"

# These headings are ambiguous: M may be a magnitude, and Y a northing. They get their role only
# where adjacent columns form one of `_TIME_PART_SEQUENCES`.
_AMBIGUOUS_HEADINGS = {
    "year": ("y",),
    "month": ("m", "mm", "mn"),
    "day": ("d",),
    "hour": ("h", "hora", "heure"),
    "minute": ("m", "mm", "mn"),
    "second": ("s", "se"),
    "centisecond": ("cs",),
    "nanosecond": ("ns",),
}
_TIME_PART_SEQUENCES = (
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
# A heading row must name at least one of these roles.
_KEY_ROLES = {"file", "event_id", "time", "date", "year", "label"}

# A date format within a heading, such as "yyyy-mm-dd", "yyddd" or "dd/mm/yy".
_DATE_FORMAT = r"y{2,4}[-/.]?(mm[-/.]?dd|ddd)|(dd[-/.]?mm|mm[-/.]?dd)[-/.]?y{2,4}"
# A format for the time of day, such as "hh:mm:ss.sss", "hrmn" or "hhmmsscc".
_CLOCK_FORMAT = r"t?h[hr][:.]?m[mn]([:.]?ss)?([.,]?(s+|f+|cc|mmm|0+))?z?"
# The time zone at the end of "time_utc" or "time utc+8".
_ZONE_SUFFIX = re.compile(r"(?<=.)[\s_/,-]*(utc|gmt|local)(\s*[+-][\d:]+)?$")
# A name and a last word that may be its unit, as in "time_ms", "time in ms" or "timestampms".
_NAME_AND_UNIT = re.compile(r"(.+?)(?:(?:[ _-]in)?[ _/,-]+|(?<=time)|(?<=stamp))([^\W_]+)")


class _Meaning(NamedTuple):
    """The interpretation of one heading.

    Attributes:
        name: The heading in lower case, without its unit, time zone and punctuation.
        role: The column's role, or "" if the heading is unknown.
        rank: Of several columns with the same role, the one of lowest rank is preferred.
        unit: The time unit that the heading states, such as "millisecond", or "".
    """

    name: str
    role: str = ""
    rank: int = 0
    unit: str = ""


def _build_lookup(headings_by_role: dict[str, str]) -> dict[str, _Meaning]:
    return {
        name: _Meaning(name, role, rank)
        for role, names in headings_by_role.items()
        for rank, name in enumerate(names.split())
    }


_KNOWN_HEADINGS = _build_lookup(_HEADINGS_BY_ROLE | _HEADINGS_BY_TIME_PART)
_KNOWN_TIME_PARTS = _build_lookup(_HEADINGS_BY_TIME_PART)
# A role that is inferred indirectly ranks after every known heading.
_LAST_RANK = len(_KNOWN_HEADINGS)
# A part of a time after one or more prefixes, such as "originyear" or "eventtimesec".
_PREFIXED_TIME_PART = re.compile(f"(?:{_EVENT_PREFIXES})+(?P<part>{'|'.join(_KNOWN_TIME_PARTS)})")
# Each spelling of a time unit, such as "msec", with its standard name, such as "millisecond".
_UNITS = {"s": "second", "ns": "nanosecond"} | {
    name: part.role for name, part in _KNOWN_TIME_PARTS.items() if part.role.endswith("second")
}
_UNITS_COARSE_TO_FINE = ["", *(role for role in _HEADINGS_BY_TIME_PART if role.endswith("second"))]


class HeadingRow(NamedTuple):
    """The result of the search for a table's heading row.

    Attributes:
        role_count: How many roles the row names. It is 0 if the table has no heading row.
        row_index: The row's position among the rows searched.
    """

    role_count: int
    row_index: int


def find_heading_row(rows: Rows, delimiter: str) -> HeadingRow:
    """Find the row near the top of a table that names the most roles.

    Args:
        rows: The table's rows.
        delimiter: The delimiter at which they were split.
    """
    best = HeadingRow(role_count=0, row_index=0)
    for row_index, (_, cells) in enumerate(rows[:MAX_HEADING_SEARCH_ROWS]):
        # A heading row holds no values, unlike a title row such as "Date:, 2024-01-31".
        if any(map(_is_data_value, cells)):
            continue
        roles = find_column_roles(cells)
        if not roles.keys() & _KEY_ROLES or len(roles) <= best.role_count:
            continue
        # In a row with numbers, the word "event" is a label and not a heading.
        has_numbers = any(parse_number(cell) is not None for cell in cells)
        is_data_row = has_numbers and roles.keys() == {"event_id"}
        # A sentence that is split at blanks has another width than the two rows below it.
        rows_below = rows[row_index + 1 : row_index + 3]
        is_sentence = delimiter == BLANKS and all(
            abs(len(cells) - len(cells_below)) > 1 for _, cells_below in rows_below
        )
        if not is_data_row and not is_sentence:
            best = HeadingRow(len(roles), row_index)
    return best


def find_column_roles(headings: list[str]) -> dict[str, list[int]]:
    """Map each role to the indices of the columns that may have it, the best candidate first.

    Examples:
        >>> find_column_roles(["Type", "Origin Time (UTC)", "Depth", "Label"])
        {'label': [3, 0], 'time': [1]}
    """
    meanings = [_parse_heading(heading) for heading in headings]
    _resolve_ambiguous_headings(meanings)
    _resolve_time_units(meanings)
    columns_by_role: dict[str, list[int]] = {}
    for column in sorted(range(len(meanings)), key=lambda column: meanings[column].rank):
        if role := meanings[column].role:
            columns_by_role.setdefault(role, []).append(column)
    return columns_by_role


def parse_time_unit(heading: str) -> str:
    """Return the time unit that a heading states, or "".

    Examples:
        >>> parse_time_unit("Time (ms)")
        'millisecond'
    """
    return _parse_heading(heading).unit


def is_row_of_units(cells: list[str], columns_by_role: dict[str, list[int]]) -> bool:
    """Return whether a row states the format or zone of the times, such as "hh:mm:ss" or "UTC".

    Args:
        cells: The row directly below the heading row.
        columns_by_role: The result of `find_column_roles` for the heading row.
    """
    time_format = rf"[(\[]?({_DATE_FORMAT}|{_CLOCK_FORMAT}|yyyy|utc|gmt|local)\b"
    columns = [
        columns_by_role[role][0] for role in ("time", "date", "year") if role in columns_by_role
    ]
    return any(
        re.match(time_format, cells[column], re.I) for column in columns if column < len(cells)
    )


def _parse_heading(heading: str) -> _Meaning:
    """Interpret one heading without regard to its neighbours."""
    normalised = unicodedata.normalize("NFKC", heading[:_MAX_HEADING_LENGTH]).strip().lower()
    text, *in_brackets = re.split(r"[(\[]", normalised, maxsplit=1)
    unit = _UNITS.get(_strip_punctuation("".join(in_brackets)), "")
    text = _ZONE_SUFFIX.sub("", text.strip())
    text, n_date_formats = re.subn(_DATE_FORMAT, "", text)
    text, n_clock_formats = re.subn(_CLOCK_FORMAT, "", text)
    name = _strip_punctuation(re.sub(r"(?<=ss)\.s+$", "", text))  # "ss.sss" becomes "ss".

    if not name and (n_date_formats or n_clock_formats):  # The heading is only a format.
        return _Meaning(name, "time" if n_clock_formats else "date", rank=_LAST_RANK)
    if name in _KNOWN_HEADINGS:
        return _KNOWN_HEADINGS[name]._replace(unit=unit)
    if meaning := _parse_name_with_unit(text.strip()):
        return meaning
    if match := _PREFIXED_TIME_PART.fullmatch(name):
        return _KNOWN_TIME_PARTS[match["part"]]._replace(rank=_LAST_RANK)
    return _Meaning(name, unit=unit)


def _parse_name_with_unit(text: str) -> _Meaning | None:
    """Interpret a known heading that is followed by a unit, such as "time_ms"."""
    match = _NAME_AND_UNIT.fullmatch(text)
    if not match or match[2] not in _UNITS:
        return None
    meaning = _KNOWN_HEADINGS.get(_strip_punctuation(match[1]))
    if not meaning or meaning.role == "event_id":  # "event_sec" is a second, not an id.
        return None
    return meaning._replace(unit=_UNITS[match[2]])


def _strip_punctuation(text: str) -> str:
    """Keep only letters and digits."""
    return re.sub(r"[\W_]", "", text)


def _resolve_ambiguous_headings(meanings: list[_Meaning]) -> None:
    """Assign roles, in place, to ambiguous headings that form a sequence such as Y M D."""
    for sequence in _TIME_PART_SEQUENCES:
        for first_column in range(len(meanings) - len(sequence) + 1):
            assignments = list(enumerate(sequence, first_column))
            if all(_can_take_role(meanings[column], role) for column, role in assignments):
                for column, role in assignments:
                    meanings[column] = meanings[column]._replace(role=role)


def _can_take_role(meaning: _Meaning, role: str) -> bool:
    if meaning.role == role:
        return True
    # The role "time" may be replaced, because "Hora" means either the time or the hour.
    is_replaceable = meaning.role in ("", "time")
    return is_replaceable and meaning.name in _AMBIGUOUS_HEADINGS.get(role, ())


def _resolve_time_units(meanings: list[_Meaning]) -> None:
    """Decide, in place, whether a heading such as "Time (ms)" is a whole time or a part of one.

    It holds only the milliseconds if other columns hold the coarser part of the same time.
    """
    has_minutes = any(meaning.role == "minute" for meaning in meanings)
    time_meanings = [meaning for meaning in meanings if meaning.role == "time"]
    for column, meaning in enumerate(meanings):
        if meaning.role != "time" or not meaning.unit:
            continue
        has_coarser_column = any(_is_coarser_part(other, meaning) for other in time_meanings)
        refines_minutes = has_minutes and meaning.name in ("time", "origintime", "origin", "ot")
        if has_coarser_column or refines_minutes:
            meanings[column] = meaning._replace(role=meaning.unit, rank=_LAST_RANK)


def _is_coarser_part(coarse: _Meaning, fine: _Meaning) -> bool:
    """Return whether two headings name the same time, and the first in a coarser unit or none."""
    is_same_time = fine.name in coarse.name or coarse.name in fine.name
    fineness = _UNITS_COARSE_TO_FINE.index
    return is_same_time and fineness(coarse.unit) < fineness(fine.unit)


def _is_data_value(cell: str) -> bool:
    """Return whether a cell looks like a file name, a date, a time or a long number."""
    has_extension = re.search(r"\.[a-z]{3,5}$", cell)
    is_clock_format = re.search(r"\.(s+|f+|mmm)$", cell)  # Such as "hh:mm:ss.sss".
    if has_extension and not is_clock_format:
        return True
    return bool(re.fullmatch(r"[\d\s:/.TZ+-]{6,}", cell))
