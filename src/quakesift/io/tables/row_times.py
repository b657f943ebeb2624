"""Compute the time of each row of a table, which may be spread over several columns.

`parse_row_times` first joins the date, the time of day and the zone into one text per row, and
parses it. It then adds the columns of seconds and of fractions of a second. A column that may be
part of the time is never ignored silently: it is either used, or named in a warning.

A column's *role* is what it holds, such as "date" or "millisecond" (see `headings`). In the private
helpers, `rows` lists the indices of the rows that have a time, and `times` holds the POSIX seconds
of those rows. A helper that takes `warnings` appends its messages for the user to that list.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io.options import ReadOptions, parse_zone
from quakesift.io.tables.sheets import Table
from quakesift.io.time_assembly import FRACTION_UNITS_S, add_finer_part, join_parts
from quakesift.io.time_parsing import ZONE_ABBREVIATION, apply_heading_hints, parse_times
from quakesift.io.tokenizer import is_missing, parse_number

# The start of a cell in a last row that sums up the table.
_TOTAL_WORD = re.compile(r"(total|sum|count|number|合计|总计)\b", re.I)
# A time zone in a table's title, as in "Time zone: UTC+8" or "Times are in Asia/Shanghai".
_ZONE_IN_TITLE = re.compile(
    r"(?:time ?zone|时区|times?(?: are| is| in)*)[\s:：=(]+((?:UTC|GMT)?[+-][\d:]+|\w+/[\w/]+)",
    re.I,
)
# Two columns that give the same fraction of a second may differ by this much through rounding.
_ROUNDING_TOLERANCE_S = 0.01
# A heading that suggests seconds or their fractions, such as "whole secs" or "t_ms".
_SUGGESTS_SECONDS = re.compile(
    r"sec|sek|milli|micro|nano|frac|hundredth|秒|초|сек|(?<![a-z])(s+|[muµμnc]s)(?![a-z])", re.I
)
# A heading that suggests another quantity, such as "Mw", "depth", "duration_ms" or "PPV (mm/s)".
_SUGGESTS_OTHER_QUANTITY = re.compile(
    r"mag|lat|lon|dep|elev|east|north|dur|len|err|unc|res|rms|travel|period|window|vel|energ|amp"
    r"|moment|count|num|sta|sect|pick|phase|level|prob|score|snr|qual|gap|dist|freq|ppv|index"
    r"|震级|能量|纬度|经度|深度|持续|[/²]|^(m[a-z]?|[xyzn]|no|id)(?![a-z])",
    re.I,
)


def list_missing_time_parts(table: Table) -> list[str]:
    """List the columns, such as "month", that a table lacks to give each row a time.

    The list is empty if the table has a "time" or "date" column, or all the separate parts.
    """
    roles = table.cells.keys()
    if roles & {"time", "date"}:
        return []
    date_parts = ["year"] if "day_of_year" in roles else ["year", "month", "day"]
    clock_parts = [] if "second_of_day" in roles else ["hour", "minute"]
    return [part for part in date_parts + clock_parts if part not in roles]


def parse_row_times(table: Table, options: ReadOptions) -> tuple[np.ndarray, list[str]]:
    """Compute the time of each row.

    Args:
        table: A table for which `list_missing_time_parts` is empty.
        options: The date order and time zone to assume if the table does not state them.

    Returns:
        The POSIX seconds of each row, with NaN for a row without a time, and warnings for the user.

    Raises:
        DataError: A time is invalid or ambiguous.
    """
    all_texts = join_parts(table.cells, table.headings.get("time", ""))
    rows = [row for row, text in enumerate(all_texts) if text and not _is_total_row(table, row)]
    all_times = np.full(len(table.lines), np.nan)
    if not rows:
        return all_times, []
    texts = [all_texts[row] for row in rows]
    lines = [table.lines[row] for row in rows]
    warnings = [table.guess_warning] if table.guess_warning else []

    options = _apply_stated_options(table, options)
    times = parse_times(texts, options, lines)
    if "second" in table.cells:
        times = _add_seconds(times, texts, table, rows, warnings)
    times = _add_fractions(times, table, rows, warnings)
    if "year" in table.cells and not _has_fractions(times):
        times = _refine_with_decimal_years(times, _parse_numbers(table, "year", rows))
    all_times[rows] = times

    if not _has_fractions(times):
        texts_have_seconds = any(re.search(r":\d+:\d", text) for text in texts)
        has_seconds = texts_have_seconds or "second" in table.cells or bool((times % 60).any())
        warnings += _describe_possible_finer_columns(table, has_seconds)
    if not options.timezone:
        warnings += _describe_zone_abbreviation_columns(table)
    return all_times, warnings


def _is_total_row(table: Table, row: int) -> bool:
    """Return whether this is a last row that sums up the table."""
    is_last = row == len(table.lines) - 1
    return is_last and any(_TOTAL_WORD.match(cells[row]) for cells in table.cells.values())


def _apply_stated_options(table: Table, options: ReadOptions) -> ReadOptions:
    """Update `options` with the time zone and date order that the title and headings state."""
    zone_match = _ZONE_IN_TITLE.search(table.title)
    if zone_match and parse_zone(zone_match[1]):
        options = replace(options, timezone=zone_match[1])
    clock_roles = [role for role in ("time", "hour", "second_of_day") if role in table.cells]
    date_heading = table.headings.get("date", "")
    clock_heading = table.headings[clock_roles[0]] if clock_roles else ""
    return apply_heading_hints(options, f"{date_heading} {clock_heading}".strip())


def _add_seconds(
    times: np.ndarray, texts: list[str], table: Table, rows: list[int], warnings: list[str]
) -> np.ndarray:
    """Combine the column "second" with `times`, which were parsed from `texts`."""
    seconds = _parse_numbers(table, "second", rows)
    # Location programs may write seconds that fall into the previous or the next minute.
    is_valid = (seconds > -60) & (seconds < 120)
    if not is_valid.all():
        _report_invalid_second(table, rows[int(np.argmin(is_valid))], warnings)
        return times

    are_whole_minutes = not (times % 60).any()
    if are_whole_minutes:
        warnings += _describe_doubtful_seconds(seconds, texts, table, rows)
        return times + seconds

    # The times have seconds already. The column may repeat them, perhaps with more digits.
    difference_s = (seconds - times + 30) % 60 - 30  # Wrapped into [-30, 30).
    if np.abs(difference_s).max() >= 1:
        reason = "it differs from the seconds that they have"
        warnings.append(_describe_unused_column(table, "second", reason))
        return times
    return times if _has_fractions(times) else times + difference_s


def _report_invalid_second(table: Table, row: int, warnings: list[str]) -> None:
    """Raise `DataError` if the times depend on the column "second", or else add a warning."""
    line = table.lines[row]
    fault = f"'{table.cells['second'][row][:30]}' is no second of a minute"
    if "time" not in table.cells and "minute" in table.cells:
        raise DataError(f"Line {line}: Under '{table.headings['second']}', {fault}. Correct it.")
    warnings.append(_describe_unused_column(table, "second", f"in line {line} {fault}"))


def _describe_doubtful_seconds(
    seconds: np.ndarray, texts: list[str], table: Table, rows: list[int]
) -> Iterator[str]:
    """Yield warnings if seconds are added to times that state ":00", or if some are missing."""
    heading = table.headings["second"]
    if seconds.any() and any(re.search(r":\d+:00", text) for text in texts):
        yield (
            f"The times are all whole minutes, so the column '{heading}' is added to them. "
            "If it is something else, rename it."
        )
    blank_rows = [row for row in rows if is_missing(table.cells["second"][row])]
    if blank_rows:
        yield (
            f"'{heading}' has no value in {len(blank_rows)} of the rows, the first at line "
            f"{table.lines[blank_rows[0]]}. Those times are whole minutes."
        )


def _add_fractions(
    times: np.ndarray, table: Table, rows: list[int], warnings: list[str]
) -> np.ndarray:
    """Add each column of fractions of a second, such as milliseconds, from coarse to fine."""
    for role, unit_s in FRACTION_UNITS_S.items():
        if role not in table.cells:
            continue
        fractions_s = _parse_numbers(table, role, rows) * unit_s
        if not ((fractions_s >= 0) & (fractions_s < 1)).all():
            reason = "not all its values are under a second. Head it with its unit, such as 'ms'"
            warnings.append(_describe_unused_column(table, role, reason))
            continue
        refined_times = add_finer_part(times, fractions_s)
        if refined_times is not None:
            times = refined_times
        elif np.abs(fractions_s - times % 1).max() > _ROUNDING_TOLERANCE_S:
            reason = "it differs from the fraction that they have"
            warnings.append(_describe_unused_column(table, role, reason))
    return times


def _refine_with_decimal_years(times: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Use decimal years, such as 2024.203, in place of `times` if all agree to within a second.

    The ZMAP format rounds its seconds, but a decimal year with enough digits keeps their fraction.
    """
    are_plausible = ((years > 1900) & (years < 2200)).all()
    if not are_plausible or not _has_fractions(years):
        return times
    year_starts = (years.astype(int) - 1970).astype("datetime64[Y]")
    year_ends = year_starts + np.timedelta64(1, "Y")
    start_s, end_s = np.array([year_starts, year_ends], "datetime64[s]").astype(float)
    exact_times = start_s + years % 1 * (end_s - start_s)
    return exact_times if np.abs(exact_times - times).max() < 1 else times


def _describe_possible_finer_columns(table: Table, has_seconds: bool) -> Iterator[str]:
    """Yield a warning for each unused column that may hold the next finer part of the times.

    That part is the fraction of a second if the times have seconds, and otherwise the seconds.
    """
    missing_part = "a fraction of a second" if has_seconds else "seconds"
    suggested_heading = "ms" if has_seconds else "second"
    time_columns = [table.column_indices.get(role) for role in ("time", "date", "minute", "second")]
    for column, cells in table.sample_unused_columns().items():
        heading = table.excerpt.headings[column]
        follows_time = column - 1 in time_columns
        if _may_hold_finer_part(heading, cells, has_seconds, follows_time):
            name = f"'{heading}'" if heading else f"that starts {cells[0]}"
            yield (
                f"The column {name} is not used for the times, but may hold {missing_part}. "
                f"If it does, give it a heading such as '{suggested_heading}'."
            )


def _may_hold_finer_part(
    heading: str, cells: list[str], has_seconds: bool, follows_time: bool
) -> bool:
    """Judge a column by its heading, or else by its position and the range of its values."""
    values = np.array([parse_number(cell) for cell in cells], float)
    values = values[~np.isnan(values)]
    if not values.any() or values.min() < 0 or values.max() >= 1e9:  # Too large for nanoseconds.
        return False
    are_integers = not _has_fractions(values)
    if heading.lower() == "ms":  # It is unused because it was taken for the magnitude Ms.
        return are_integers
    if _SUGGESTS_OTHER_QUANTITY.search(heading):
        return False
    if _SUGGESTS_SECONDS.search(heading):
        return True
    if not follows_time:
        return False
    if has_seconds:  # The values may be anything from hundredths to microseconds.
        return are_integers and 10 <= values.max() < 1e6
    return values.max() <= 60


def _describe_zone_abbreviation_columns(table: Table) -> Iterator[str]:
    """Yield a warning for each unused column of zone abbreviations, such as CST."""
    for cells in table.sample_unused_columns().values():
        if all(map(ZONE_ABBREVIATION.fullmatch, cells)):
            yield (
                f"The column that holds '{cells[0]}' is not used for the times, as such an "
                "abbreviation can name several zones. Give the zone with --timezone."
            )


def _describe_unused_column(table: Table, role: str, reason: str) -> str:
    return f"The column '{table.headings[role]}' is not used for the times, as {reason}."


def _parse_numbers(table: Table, role: str, rows: list[int]) -> np.ndarray:
    """Parse a column as numbers, with 0 for a missing value and NaN for any other text."""
    cells = (table.cells[role][row] for row in rows)
    return np.array([0 if is_missing(cell) else parse_number(cell) for cell in cells], float)


def _has_fractions(values: np.ndarray) -> bool:
    return bool((values % 1).any())
