"""Each table row's time. A column that may be part of it is used, or named in a warning."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io.options import ReadOptions, parse_zone
from quakesift.io.tables.sheets import Table
from quakesift.io.time_assembly import FRACTION_UNITS_S, add_finer_part, join_parts
from quakesift.io.time_parsing import ZONE_ABBREVIATION, parse_times, with_hints
from quakesift.io.tokenizer import is_missing, number

_TOTAL = re.compile(r"(total|sum|count|number|合计|总计)\b", re.I)
_STATED_ZONE = re.compile(
    r"(?:time ?zone|时区|times?(?: are| is| in)*)[\s:：=(]+((?:UTC|GMT)?[+-][\d:]+|\w+/[\w/]+)",
    re.I,
)
# Two columns that give the same fraction may differ by their rounding.
_ROUNDING_S = 0.01
_SAYS_SECONDS = re.compile(
    r"sec|sek|milli|micro|nano|frac|hundredth|秒|초|сек|(?<![a-z])(s+|[muµμnc]s)(?![a-z])", re.I
)
_SAYS_OTHERWISE = re.compile(
    r"mag|lat|lon|dep|elev|east|north|dur|len|err|unc|res|rms|travel|period|window|vel|energ|amp"
    r"|moment|count|num|sta|sect|pick|phase|level|prob|score|snr|qual|gap|dist|freq|ppv|index"
    r"|震级|能量|纬度|经度|深度|持续|[/²]|^(m[a-z]?|[xyzn]|no|id)(?![a-z])",
    re.I,
)


def missing_parts(table: Table) -> list[str]:
    """Name what a table lacks for a time of separate parts. It lacks nothing if it has a time."""
    roles = table.cells.keys()
    if roles & {"time", "date"}:
        return []
    date = ["year"] if "day_of_year" in roles else ["year", "month", "day"]
    clock = [] if "second_of_day" in roles else ["hour", "minute"]
    return [part for part in date + clock if part not in roles]


def row_times(table: Table, options: ReadOptions) -> tuple[np.ndarray, list[str]]:
    """Give each row's POSIX seconds or NaN, and what the user should be told about them."""
    written = join_parts(table.cells, table.headings.get("time", ""))
    rows = [at for at, text in enumerate(written) if text and not _is_total(table, at)]
    texts, lines = [written[at] for at in rows], [table.lines[at] for at in rows]
    times = np.full(len(table.lines), np.nan)
    if not rows:
        return times, []
    cautions = [table.guess] if table.guess else []
    options = _as_stated(table, options)
    known = parse_times(texts, options, lines)
    if "second" in table.cells:
        known = _with_seconds(known, texts, table, rows, cautions)
    known = _with_fractions(known, table, rows, cautions)
    if "year" in table.cells and not (known % 1).any():
        known = _with_decimal_years(known, _values(table, "year", rows))
    if not (known % 1).any():
        spells_seconds = any(re.search(r":\d+:\d", text) for text in texts)
        has_seconds = spells_seconds or "second" in table.cells or bool((known % 60).any())
        cautions += _suspects(table, has_seconds)
    times[rows] = known
    for cells in table.spare_columns().values():
        if not options.timezone and all(map(ZONE_ABBREVIATION.fullmatch, cells)):
            cautions.append(
                f"The column that holds '{cells[0]}' is not used for the times, as such an "
                "abbreviation can name several zones. Give the zone with --timezone."
            )
    return times, cautions


def _as_stated(table: Table, options: ReadOptions) -> ReadOptions:
    """Apply what the title and the headings say of the zone and the order of dates."""
    stated = _STATED_ZONE.search(table.title)
    if stated and parse_zone(stated[1]):
        options = replace(options, timezone=stated[1])
    clock = next(filter(table.cells.__contains__, ("time", "hour", "second_of_day")), "")
    headings = (table.headings.get(role, "") for role in ("date", clock))
    return with_hints(options, " ".join(headings).strip())


def _is_total(table: Table, at: int) -> bool:
    """Whether this is a last row that sums the table up."""
    is_last = at == len(table.lines) - 1
    return is_last and any(_TOTAL.match(cells[at]) for cells in table.cells.values())


def _values(table: Table, role: str, rows: list[int]) -> np.ndarray:
    """A column's numbers: 0 for an empty cell, and NaN for any other text."""
    cells = (table.cells[role][at] for at in rows)
    return np.array([0 if is_missing(cell) else number(cell) for cell in cells], float)


def _unused(table: Table, role: str, why: str) -> str:
    return f"The column '{table.headings[role]}' is not used for the times, as {why}."


def _with_seconds(
    times: np.ndarray, texts: list[str], table: Table, rows: list[int], cautions: list[str]
) -> np.ndarray:
    seconds = _values(table, "second", rows)
    heading = table.headings["second"]
    # Location programs let seconds run out of their minute.
    are_seconds = (seconds > -60) & (seconds < 120)
    if not are_seconds.all():
        at = rows[int(np.argmin(are_seconds))]
        fault = f"'{table.cells['second'][at][:30]}' is no second of a minute"
        if "time" not in table.cells and "minute" in table.cells:
            raise DataError(f"Line {table.lines[at]}: Under '{heading}', {fault}. Correct it.")
        cautions.append(_unused(table, "second", f"in line {table.lines[at]} {fault}"))
        return times
    if not (times % 60).any():
        if seconds.any() and any(re.search(r":\d+:00", text) for text in texts):
            cautions.append(
                f"The times are all whole minutes, so the column '{heading}' is added to them. "
                "If it is something else, rename it."
            )
        blank = [at for at in rows if is_missing(table.cells["second"][at])]
        if blank:
            cautions.append(
                f"'{heading}' has no value in {len(blank)} of the rows, the first at line "
                f"{table.lines[blank[0]]}. Those times are whole minutes."
            )
        return times + seconds
    # The times have seconds already. The column may repeat them, perhaps with more digits.
    difference = (seconds - times + 30) % 60 - 30
    if np.abs(difference).max() >= 1:
        cautions.append(_unused(table, "second", "it differs from the seconds that they have"))
        return times
    return times if (times % 1).any() else times + difference


def _with_fractions(
    times: np.ndarray, table: Table, rows: list[int], cautions: list[str]
) -> np.ndarray:
    for role, unit_s in FRACTION_UNITS_S.items():
        if role not in table.cells:
            continue
        part = _values(table, role, rows) * unit_s
        if not ((part >= 0) & (part < 1)).all():
            why = "not all its values are under a second. Head it with its unit, such as 'ms'"
            cautions.append(_unused(table, role, why))
        elif (refined := add_finer_part(times, part)) is not None:
            times = refined
        elif np.abs(part - times % 1).max() > _ROUNDING_S:
            cautions.append(_unused(table, role, "it differs from the fraction that they have"))
    return times


def _with_decimal_years(times: np.ndarray, years: np.ndarray) -> np.ndarray:
    """ZMAP rounds its seconds, but a decimal year of enough digits still holds their fraction."""
    if not ((years > 1900) & (years < 2200)).all() or not (years % 1).any():
        return times
    year = (years.astype(int) - 1970).astype("datetime64[Y]")
    start, end = np.array([year, year + np.timedelta64(1, "Y")], "datetime64[s]").astype(float)
    exact = start + years % 1 * (end - start)
    return exact if np.abs(exact - times).max() < 1 else times


def _suspects(table: Table, has_seconds: bool) -> Iterator[str]:
    """Name the columns with no role that may hold what times of whole seconds or minutes lack."""
    lacking, heading = ("a fraction of a second", "ms") if has_seconds else ("seconds", "second")
    ends = [table.columns.get(role) for role in ("time", "date", "minute", "second")]
    for at, cells in table.spare_columns().items():
        own = table.excerpt.headings[at]
        if _may_complete(own, cells, has_seconds, follows_the_time=at - 1 in ends):
            name = f"'{own}'" if own else f"that starts {cells[0]}"
            yield (
                f"The column {name} is not used for the times, but may hold {lacking}. "
                f"If it does, give it a heading such as '{heading}'."
            )


def _may_complete(
    heading: str, cells: list[str], has_seconds: bool, follows_the_time: bool
) -> bool:
    values = np.array([number(cell) for cell in cells], float)
    values = values[~np.isnan(values)]
    if not values.any() or values.min() < 0 or values.max() >= 1e9:
        return False
    are_whole = not (values % 1).any()
    if heading.lower() == "ms":  # It was taken for a magnitude.
        return are_whole
    if _SAYS_OTHERWISE.search(heading):
        return False
    if _SAYS_SECONDS.search(heading):
        return True
    if not follows_the_time:
        return False
    return are_whole and 10 <= values.max() < 1e6 if has_seconds else values.max() <= 60
