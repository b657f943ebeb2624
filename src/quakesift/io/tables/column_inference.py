"""Use a table's cells to decide what its headings leave open.

The *role* of a column is what it holds, such as "file", "label" or "time".
`headings.find_column_roles` proposes columns for each role from the headings alone.
`choose_columns` picks one column per role, and corrects the roles that the cells contradict.
`infer_file_and_label_columns` then finds file names and labels under headings that do not announce
them.

Throughout, `column_samples` holds the first non-empty cells of each column, and `chosen` maps a
role to the index of its column. The private helpers change `chosen` in place.
"""

import re

from quakesift.core.errors import DataError
from quakesift.io.options import parse_zone
from quakesift.io.time_parsing import is_date, is_epoch_count, is_time, parse_clock
from quakesift.io.tokenizer import parse_number

# How many rows at the top of a table are inspected to infer what its columns hold.
MAX_INSPECTED_ROWS = 200
# The end of a file name with an extension, such as "a.sac".
FILE_NAME_ENDING = re.compile(r"\w\.[A-Za-z]\w{0,7}$")

_AM_OR_PM = re.compile(r"[ap]\.?m\.?", re.I)
_UTC_WITHOUT_OFFSET = re.compile(r"(utc|gmt)(?!\s*[+-]\d)", re.I)
_ZONE_WORDS_AND_PUNCTUATION = re.compile(r"utc|gmt|local|[\W_]")
# "UTC+8", "+08:00" or "Asia/Shanghai". A bare "+8" could be any number, so it needs a heading.
_EVIDENT_ZONE = re.compile(r"(UTC|GMT) ?[+-].+|[+-]\d\d:\d\d|[A-Z]\w+/[\w/]+")
_MAX_MAGNITUDE = 10
_MAX_DAY_OF_MONTH = 31


def choose_columns(
    headings: list[str], candidates: dict[str, list[int]], column_samples: list[list[str]]
) -> dict[str, int]:
    """Choose one column for each role.

    Args:
        headings: The heading of each column.
        candidates: The indices of the columns that may have each role, the best first.
        column_samples: The first non-empty cells of each column.

    Returns:
        The index of the column for each role. Two roles can be found from the cells alone:
        "half_of_day" (AM or PM) and "zone".

    Raises:
        DataError: The best candidate for a role has the same heading as another candidate.
    """
    chosen = _choose_best_candidates(headings, candidates, column_samples)
    _prefer_utc(chosen, headings, candidates, column_samples)
    _correct_date_roles(chosen, column_samples)
    _correct_time_role(chosen, candidates.get("time", []), column_samples)
    _add_time_suffix_columns(chosen, column_samples)
    return chosen


def infer_file_and_label_columns(
    chosen: dict[str, int], column_samples: list[list[str]]
) -> dict[str, int]:
    """Find file names under any heading, and labels under a heading such as "Event".

    "Event" usually heads ids. It is taken for the labels if its cells have no digits, no other
    column holds labels, and a file or a time identifies each row.

    Returns:
        The updated mapping from role to column index. `chosen` itself may be changed too.
    """
    for column, cells in enumerate(column_samples):
        if not cells:
            continue
        if "file" not in chosen and all(map(FILE_NAME_ENDING.search, cells)):
            chosen = {role: index for role, index in chosen.items() if index != column}
            chosen["file"] = column
        elif column == chosen.get("event_id") and "label" not in chosen:
            has_digits = re.search(r"\d", "".join(cells))
            has_other_key = chosen.keys() & {"file", "time", "date", "year"}
            if has_other_key and not has_digits:
                chosen["label"] = chosen.pop("event_id")
    return chosen


def _choose_best_candidates(
    headings: list[str], candidates: dict[str, list[int]], column_samples: list[list[str]]
) -> dict[str, int]:
    chosen = {}
    for role, proposed_columns in candidates.items():
        columns = [
            column
            for column in proposed_columns
            if not _is_magnitude(headings[column], column_samples[column])
        ]
        if not columns:
            continue
        names = [headings[column].casefold() for column in columns]
        if names.count(names[0]) > 1:
            raise DataError(
                f"Two columns are headed '{headings[columns[0]]}'. Rename or remove one."
            )
        chosen[role] = columns[0]
    return chosen


def _is_magnitude(heading: str, cells: list[str]) -> bool:
    """Return whether a column headed "Ms" holds surface-wave magnitudes, not milliseconds."""
    if heading.lower() != "ms":
        return False
    if heading == "ms" and all(map(str.isdigit, cells)):
        return False
    return all(value < _MAX_MAGNITUDE for value in map(parse_number, cells) if value is not None)


def _prefer_utc(
    chosen: dict[str, int],
    headings: list[str],
    candidates: dict[str, list[int]],
    column_samples: list[list[str]],
) -> None:
    """Prefer "Time (UTC)" to "Time", unless it would then be combined with a local date."""
    names = [_ZONE_WORDS_AND_PUNCTUATION.sub("", heading.casefold()) for heading in headings]
    utc_columns = {}
    for role in chosen.keys() & {"date", "time"}:
        for column in candidates[role]:
            has_same_name = names[column] == names[chosen[role]]
            is_utc = _UTC_WITHOUT_OFFSET.search(headings[column])
            if has_same_name and is_utc and column_samples[column]:
                utc_columns[role] = column
    if "time" not in utc_columns:
        return
    first_utc_time = column_samples[utc_columns["time"]][0]
    if "date" in utc_columns or _is_full_time(first_utc_time):
        chosen.update(utc_columns)


def _correct_date_roles(chosen: dict[str, int], column_samples: list[list[str]]) -> None:
    """Beside a year, "Date" may be the day of the month, and "Day" may be the day of the year."""
    if "year" not in chosen:
        return
    if "month" in chosen and "date" in chosen and "day" not in chosen:
        if all(len(cell) <= 2 for cell in column_samples[chosen["date"]]):
            chosen["day"] = chosen.pop("date")
    elif "day" in chosen and not chosen.keys() & {"month", "day_of_year"}:
        days = [cell for cell in column_samples[chosen["day"]] if cell.isdigit()]
        if any(len(day) == 3 or (parse_number(day) or 0) > _MAX_DAY_OF_MONTH for day in days):
            chosen["day_of_year"] = chosen.pop("day")


def _correct_time_role(
    chosen: dict[str, int], time_candidates: list[int], column_samples: list[list[str]]
) -> None:
    """Handle a "time" column that holds only a time of day, only a date, or a duration."""
    if "time" not in chosen or not column_samples[chosen["time"]]:
        return
    first_cell = column_samples[chosen["time"]][0]
    if _is_full_time(first_cell):
        return
    has_hour_and_minute = {"hour", "minute"} <= chosen.keys()
    if chosen.keys() & {"date", "year"}:
        if has_hour_and_minute and parse_clock(first_cell) is None:
            del chosen["time"]  # Other columns give the whole time, so this may be a duration.
        return
    full_time_columns = [
        column
        for column in time_candidates
        if column_samples[column] and _is_full_time(column_samples[column][0])
    ]
    if full_time_columns and parse_clock(first_cell) is not None:
        chosen["time"] = full_time_columns[0]
    elif is_date(first_cell) and has_hour_and_minute:
        chosen["date"] = chosen.pop("time")


def _add_time_suffix_columns(chosen: dict[str, int], column_samples: list[list[str]]) -> None:
    """Find AM/PM and time zones among the columns that have no role yet."""
    for column, cells in enumerate(column_samples):
        if not cells or column in chosen.values():
            continue
        if all(map(_AM_OR_PM.fullmatch, cells)):
            chosen.setdefault("half_of_day", column)
        elif all(map(_is_zone, cells)):
            chosen.setdefault("zone", column)


def _is_zone(cell: str) -> bool:
    return bool(_EVIDENT_ZONE.fullmatch(cell) and parse_zone(cell))


def _is_full_time(cell: str) -> bool:
    """Return whether a cell gives both a date and a time of day, as text or as a POSIX time."""
    return is_time(cell) or is_epoch_count(cell)
