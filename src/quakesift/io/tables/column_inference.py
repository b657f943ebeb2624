"""Letting a table's cells settle what its headings leave open."""

import re

from quakesift.core.errors import DataError
from quakesift.io.options import parse_zone
from quakesift.io.time_parsing import clock_seconds, is_count_since_1970, is_date, is_time
from quakesift.io.tokenizer import number

ROWS_JUDGED = 200
FILE_NAME = re.compile(r"\w\.[A-Za-z]\w{0,7}$")
_HALF_OF_DAY = re.compile(r"[ap]\.?m\.?", re.I)
_UTC = re.compile(r"(utc|gmt)(?!\s*[+-]\d)", re.I)
_ZONE_WORDS = re.compile(r"utc|gmt|local|[\W_]")
_LARGEST_MAGNITUDE = 10


def choose_columns(
    heading: list[str], candidates: dict[str, list[int]], columns: list[list[str]]
) -> dict[str, int]:
    """Give each role one of its `candidates`. `columns` hold the first cells that are not empty."""
    chosen = {}
    for role, places in candidates.items():
        places = [at for at in places if not _is_magnitude(heading[at], columns[at])]
        names = [heading[at].casefold() for at in places]
        if names and names.count(names[0]) > 1:
            raise DataError(f"Two columns are headed '{heading[places[0]]}'. Rename or remove one.")
        if places:
            chosen[role] = places[0]
    _prefer_utc(chosen, heading, candidates, columns)
    _settle_date(chosen, columns)
    _settle_time(chosen, candidates.get("time", []), columns)
    for at, cells in enumerate(columns):
        if cells and at not in chosen.values():
            if all(map(_HALF_OF_DAY.fullmatch, cells)):
                chosen.setdefault("half_of_day", at)
            elif all(map(_is_zone, cells)):
                chosen.setdefault("zone", at)
    return chosen


def find_files_and_classes(chosen: dict[str, int], columns: list[list[str]]) -> dict[str, int]:
    """Know file names under any heading, and classes under "Event", where ids may stand too."""
    for at, cells in enumerate(columns):
        if not cells:
            continue
        is_class = at == chosen.get("event_id") and not re.search(r"\d", "".join(cells))
        if "file" not in chosen and all(map(FILE_NAME.search, cells)):
            chosen = {role: own for role, own in chosen.items() if own != at} | {"file": at}
        elif (
            is_class and "label" not in chosen and chosen.keys() & {"file", "time", "date", "year"}
        ):
            chosen["label"] = chosen.pop("event_id")
    return chosen


def _is_magnitude(heading: str, cells: list[str]) -> bool:
    """Ms is the surface-wave magnitude, and ms are milliseconds."""
    if heading.lower() != "ms":
        return False
    values = [value for value in map(number, cells) if value is not None]
    are_small = all(value < _LARGEST_MAGNITUDE for value in values)
    return are_small and (heading != "ms" or not all(map(str.isdigit, cells)))


def _is_zone(cell: str) -> bool:
    """A bare +8 could be any number, so it is no zone without its heading."""
    return bool(
        re.fullmatch(r"(UTC|GMT) ?[+-].+|[+-]\d\d:\d\d|[A-Z]\w+/[\w/]+", cell) and parse_zone(cell)
    )


def _prefer_utc(
    chosen: dict[str, int],
    heading: list[str],
    candidates: dict[str, list[int]],
    columns: list[list[str]],
) -> None:
    """Of "Time" and "Time (UTC)" take the latter, unless it would be left with a local date."""
    names = [_ZONE_WORDS.sub("", name.casefold()) for name in heading]
    twins = {
        role: at
        for role in chosen.keys() & {"date", "time"}
        for at in candidates[role]
        if names[at] == names[chosen[role]] and _UTC.search(heading[at]) and columns[at]
    }
    if "time" in twins and ("date" in twins or _is_moment(columns[twins["time"]][0])):
        chosen |= twins


def _settle_date(chosen: dict[str, int], columns: list[list[str]]) -> None:
    """Beside a year, "Date" may be the day of the month, and "Day" that of the year."""
    if "year" not in chosen:
        return
    if "month" in chosen and "date" in chosen and "day" not in chosen:
        if all(len(cell) <= 2 for cell in columns[chosen["date"]]):
            chosen["day"] = chosen.pop("date")
    elif "day" in chosen and not chosen.keys() & {"month", "day_of_year"}:
        days = columns[chosen["day"]]
        if any(len(day) == 3 or (number(day) or 0) > 31 for day in days if day.isdigit()):
            chosen["day_of_year"] = chosen.pop("day")


def _settle_time(chosen: dict[str, int], candidates: list[int], columns: list[list[str]]) -> None:
    """Pass over a column headed like the time that holds only its date, its clock or a duration."""
    if "time" not in chosen or not columns[chosen["time"]]:
        return
    first = columns[chosen["time"]][0]
    has_date = bool(chosen.keys() & {"date", "year"})
    if _is_moment(first):
        return
    if not has_date:
        moments = [at for at in candidates if columns[at] and _is_moment(columns[at][0])]
        if moments and clock_seconds(first) is not None:
            chosen["time"] = moments[0]
        elif is_date(first) and {"hour", "minute"} <= chosen.keys():
            chosen["date"] = chosen.pop("time")
    elif {"hour", "minute"} <= chosen.keys() and clock_seconds(first) is None:
        del chosen["time"]


def _is_moment(cell: str) -> bool:
    return is_time(cell) or is_count_since_1970(cell)
