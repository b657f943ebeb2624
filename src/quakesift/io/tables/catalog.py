"""Read event catalogues and label tables into data frames.

A catalogue lists when events happened, and is read with `read_catalog`. A label table gives the
class of each file, event id or time, and is read with `read_labels`. Either may be a text table or
a workbook (see `sheets`), or a *bulletin*: a seismological event format such as QuakeML (see
`bulletins`). All of them pass through `_read_events`, which returns the same columns for each.

An *answer* is a label that `quakesift review` has written into a table, with a few extra columns
(see `answers`).
"""

from __future__ import annotations

import logging
import os
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io import limits
from quakesift.io.options import ReadOptions
from quakesift.io.table_kind import TableKind, classify_table
from quakesift.io.tables.answers import has_answers
from quakesift.io.tables.bulletins import read_bulletin
from quakesift.io.tables.mixed_rows import MAX_PICK_SPAN_S, resolve_picks
from quakesift.io.tables.row_times import list_missing_time_parts, parse_row_times
from quakesift.io.tables.sheets import Table, read_table
from quakesift.io.time_parsing import parse_times
from quakesift.io.tokenizer import is_number

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

TEXT_COLUMNS = ("file", "sensor", "event_id", "label", "kind", "split")
_ANSWER_TEXT_COLUMNS = ("labelled_at", "chosen_by")
# Every column of `_read_events`, in order, with its value for a file that lacks it.
_COLUMN_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys([*TEXT_COLUMNS, *_ANSWER_TEXT_COLUMNS], ""),
    "time": np.nan,
    "stretch_start": np.nan,
    "line": 0,
}
# An id with up to this many digits may be only a row number.
_MAX_ROW_NUMBER_DIGITS = 5

# The column that a file must have: "time" for a catalogue, and "label" for a label table.
_RequiredColumn = Literal["time", "label"]


def read_catalog(path: str | os.PathLike, options: ReadOptions | None = None) -> pd.DataFrame:
    """Read an event catalogue from a table or from an event format that ObsPy knows.

    Rows that are left out, such as those without a time, are counted in a logged warning. Rows
    that repeat an event are counted too, but kept. `drop_repeated_events` removes them.

    Args:
        path: The catalogue.
        options: The encoding, date order and time zone to assume if the file does not state them.

    Returns:
        The columns `time` (POSIX seconds), `event_id` and `label`, sorted by time. The label is
        whichever event type the file states. An absent id or label is "".

    Raises:
        DataError: The file is missing or unreadable, its times are absent or ambiguous, or it
            lists picks that nothing groups into events.
    """
    events, table = _read_events(Path(path), options or ReadOptions(), required="time")
    warnings = []
    lacks_time = events["time"].isna()
    if lacks_time.any():
        location = f"{'line' if table else 'event'} {events['line'][lacks_time].iloc[0]}"
        warnings.append(f"Left out {lacks_time.sum()} without a time, the first at {location}.")
    events = events[~lacks_time].sort_values("time", kind="stable")
    if table:
        try:
            events, pick_warnings = resolve_picks(events, table.excerpt)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        warnings += pick_warnings
    _log_warnings(path, warnings)

    catalog = events[["time", "event_id", "label"]].reset_index(drop=True)
    if n_repeats := _count_repeats(catalog):
        message = "%s: %d of its %d rows repeat an event's time or id, and count as that event."
        log.warning(message, path, n_repeats, len(catalog))
    return catalog


def drop_repeated_events(catalog: pd.DataFrame) -> pd.DataFrame:
    """Reduce a catalogue to one row per event, by keeping each event's earliest row.

    Rows with the same label belong to one event if they have the same time. They also do if they
    share an id and lie within `MAX_PICK_SPAN_S` of each other, as the picks of an event do.

    Args:
        catalog: A table with the column `time` (POSIX seconds), and optionally `event_id` and
            `label`.

    Returns:
        The remaining rows, sorted by time and with a new index.
    """
    rows = catalog.sort_values("time", kind="stable")
    label_columns = ["label"] if "label" in rows else []
    is_repeat = rows.duplicated(["time", *label_columns])
    if "event_id" in rows:
        key_columns = ["event_id", *label_columns]
        times = rows.groupby(key_columns, dropna=False)["time"]
        # An id that recurs much later, such as a daily running number, belongs to another event.
        is_brief = times.transform("max") - times.transform("min") <= MAX_PICK_SPAN_S
        has_id = rows["event_id"].fillna("") != ""
        is_repeat |= rows.duplicated(key_columns) & is_brief & has_id
    return rows[~is_repeat.to_numpy()].reset_index(drop=True)


def read_labels(path: str | os.PathLike, options: ReadOptions | None = None) -> pd.DataFrame:
    """Read a label table, whose rows are keyed by file name, event id or time.

    Args:
        path: The table. It may have any format that `read_catalog` reads.
        options: The encoding, date order and time zone to assume if the file does not state them.

    Returns:
        The `TEXT_COLUMNS` ("" where absent), `time` (POSIX seconds or NaN) and `line` (the row's
        line number in the file). Times are not read for a table that names files, except in the
        case that `read_labels_with_answers` describes.

    Raises:
        DataError: The file is missing or unreadable, or has no key column or no labels.
    """
    return read_labels_with_answers(path, options)[[*TEXT_COLUMNS, "time", "line"]]


def read_labels_with_answers(
    path: str | os.PathLike, options: ReadOptions | None = None, unfinished: bool = False
) -> pd.DataFrame:
    """Read a label table as `read_labels` does, and include the columns that `review` adds.

    `review` adds rows that name files even to a table that is keyed by id or time. So in a table
    that has answers or is `unfinished`, a row without a file keeps its id and time.

    Args:
        path: The table.
        options: As for `read_labels`.
        unfinished: Whether `review` may still write to the table. It then needs no labels yet, and
            the spellings of its labels are not unified.

    Returns:
        The columns of `read_labels`, and `labelled_at`, `chosen_by` and `stretch_start` (POSIX
        seconds or NaN).
    """
    rows, _ = _read_events(Path(path), options or ReadOptions(), "label", unfinished)
    if not unfinished and not (rows["label"] != "").any():
        raise DataError(f"{path}: No row has a label.")
    return rows


def unify_spellings(labels: Iterable[str], settled: Iterable[str] = ()) -> dict[str, str]:
    """Choose one spelling for labels that differ only in case, spacing or Unicode form.

    Args:
        labels: The labels as written, with their repeats.
        settled: Spellings that are already in use, and take precedence. Otherwise the most common
            spelling is chosen, and in a tie the one in lower case.

    Returns:
        The chosen spelling for each distinct label.

    Examples:
        >>> unify_spellings(["Blast", "blast", "Blast", "NOISE"], settled=["noise"])
        {'Blast': 'Blast', 'blast': 'Blast', 'NOISE': 'noise'}
    """
    counts = Counter(labels)
    spellings = {_fold_spelling(label): label for label in settled}
    best_first = sorted(counts, key=lambda label: (-counts[label], label != label.lower(), label))
    for label in best_first:
        tidied = unicodedata.normalize("NFC", " ".join(label.split()))
        spellings.setdefault(_fold_spelling(label), tidied)
    return {label: spellings[_fold_spelling(label)] for label in counts}


def _fold_spelling(label: str) -> str:
    """Reduce a label to the form that all its spellings share."""
    return unicodedata.normalize("NFKC", " ".join(label.split())).casefold()


def _count_repeats(catalog: pd.DataFrame) -> int:
    event_ids = list(filter(None, catalog["event_id"].tolist()))
    if catalog["time"].is_unique and len(set(event_ids)) == len(event_ids):
        return 0  # The usual case, which needs no grouping.
    return len(catalog) - len(drop_repeated_events(catalog))


def _read_events(
    path: Path, options: ReadOptions, required: _RequiredColumn, unfinished: bool = False
) -> tuple[pd.DataFrame, Table | None]:
    """Read a file as a data frame with all the columns of `_COLUMN_DEFAULTS`.

    Returns:
        The data frame, and the table that it was made from, which is None for a bulletin.
    """
    import pandas as pd

    if not path.is_file():
        raise DataError(f"{path}: There is no such file.")
    table = None
    try:
        limits.check_bytes(path.stat().st_size, limits.MAX_TABLE_BYTES, "It")
        content = _read_table_or_bulletin(path, options)
        if isinstance(content, Table):
            table = content
            columns = _extract_columns(path, table, options, required, unfinished)
        else:
            columns = content
    except DataError as error:
        raise DataError(f"{path}: {error}") from None

    dtypes = {name: type(default) for name, default in _COLUMN_DEFAULTS.items()}
    events = pd.DataFrame(_COLUMN_DEFAULTS | columns).astype(dtypes)
    columns_to_unify = ("kind",) if unfinished else ("label", "kind")
    for name in columns_to_unify:
        events[name] = events[name].map(unify_spellings(events[name])).astype(str)
    return events, table


def _read_table_or_bulletin(path: Path, options: ReadOptions) -> Table | dict:
    """Return the file as a table, or the columns of `read_bulletin` if it is a bulletin."""
    try:
        table = read_table(path, options)
    except DataError:
        if bulletin_columns := read_bulletin(path):
            return bulletin_columns
        raise
    # The lines of a bulletin can be mistaken for a table. So the bulletin formats are tried too,
    # unless the first line holds several headings and the data starts directly below.
    is_plain_table = table.has_heading_row and len(table.headings) > 1 and table.lines[:1] == [2]
    if not is_plain_table:
        lacks_time = bool(list_missing_time_parts(table))
        if bulletin_columns := read_bulletin(path, try_zmap=lacks_time):
            return bulletin_columns
    _log_warnings(path, table.warnings)
    return table


def _extract_columns(
    path: Path, table: Table, options: ReadOptions, required: _RequiredColumn, unfinished: bool
) -> dict:
    """Return those columns of `_COLUMN_DEFAULTS` that the table provides, by name."""
    if not (unfinished and "file" in table.cells):
        _check_required_columns(table, required)
    columns = {name: table.cells[name] for name in TEXT_COLUMNS if name in table.cells}
    if required == "time":
        times = _read_times(path, table, options, required)
        return {**columns, "time": times, "line": table.lines}

    # In a label table, which columns are read depends on how its rows are keyed.
    files = table.cells.get("file", [""] * len(table.lines))
    times = np.full(len(table.lines), np.nan)
    if not any(files):
        times = _read_times(path, table, options, required)
    elif unfinished or has_answers(table.cells):
        # The files may all come from `review`, so the other labelled rows still need their times.
        labels = table.cells.get("label", files)
        rows = [row for row, file in enumerate(files) if labels[row] and not file]
        if rows:
            times[rows] = _read_times(path, _select_rows(table, rows), options, required)
    elif "event_id" in columns and _has_labelled_file(files, columns["label"]):
        # The table is keyed by file, so a row without a file must not be matched by its id.
        columns["event_id"] = [
            event_id if file else ""
            for event_id, file in zip(columns["event_id"], files, strict=True)
        ]
    return {**columns, **_extract_answer_columns(table), "time": times, "line": table.lines}


def _has_labelled_file(files: list[str], labels: list[str]) -> bool:
    return any(file and label for file, label in zip(files, labels, strict=True))


def _check_required_columns(table: Table, required: _RequiredColumn) -> None:
    """Raise `DataError` if a catalogue has no time, or a label table has no key or no label."""
    missing_parts = list_missing_time_parts(table)
    if required == "time" and missing_parts:
        wanted = f"'{missing_parts[0]}'" if len(missing_parts) < 3 else "'time'"
        fix = "Rename the column that holds it."
    elif required == "label" and missing_parts and not table.cells.keys() & {"file", "event_id"}:
        wanted = "'file', 'event_id' or 'time'"
        fix = "Rename one."
    elif required == "label" and "label" not in table.cells:
        wanted = "'label'"
        fix = "Rename the column of classes."
    else:
        return
    first_row = ", ".join(table.all_headings[:20])[:300]
    if not table.has_heading_row and any(map(is_number, table.all_headings)):
        raise DataError(
            f"It has no heading row, and starts: {first_row}. Add one, with {wanted} over its "
            "column. A time in parts is headed year, month, day, hour, minute and second."
        )
    raise DataError(f"No column is headed {wanted}. It has: {first_row}. {fix}")


def _select_rows(table: Table, rows: list[int]) -> Table:
    cells = {role: [column[row] for row in rows] for role, column in table.cells.items()}
    return replace(table, cells=cells, lines=[table.lines[row] for row in rows])


def _extract_answer_columns(table: Table) -> dict:
    """Return the columns that `review` adds, or none if it has not written to the table."""
    if not has_answers(table.cells):
        return {}
    start_cells = table.cells.get("stretch_start", [])
    start_times = np.full(len(table.lines), np.nan)
    rows = [row for row, cell in enumerate(start_cells) if cell]
    if rows:
        lines = [table.lines[row] for row in rows]
        # `review` wrote these times, so the user's time zone and date order do not apply.
        start_times[rows] = parse_times([start_cells[row] for row in rows], ReadOptions(), lines)
    text_columns = {name: table.cells[name] for name in _ANSWER_TEXT_COLUMNS if name in table.cells}
    return {**text_columns, "stretch_start": start_times}


def _read_times(
    path: Path, table: Table, options: ReadOptions, required: _RequiredColumn
) -> np.ndarray:
    """Return each row's time in POSIX seconds or NaN, and log the warnings about the times."""
    no_times = np.full(len(table.lines), np.nan)
    if list_missing_time_parts(table):
        return no_times
    try:
        times, warnings = parse_row_times(table, options)
    except DataError as error:
        # A label table can do without its times if it has ids.
        if required == "time" or not _has_usable_ids(table):
            raise
        times = no_times
        warnings = [f"The labels are matched by event id alone, as the times are unclear. {error}"]
    _check_not_a_waveform(table, times)
    _log_warnings(path, warnings)
    return times


def _has_usable_ids(table: Table) -> bool:
    """Return whether the table has event ids that are more than row numbers."""
    event_ids = filter(None, table.cells.get("event_id", ()))
    return not all(
        event_id.isdigit() and len(event_id) <= _MAX_ROW_NUMBER_DIGITS for event_id in event_ids
    )


def _check_not_a_waveform(table: Table, times: np.ndarray) -> None:
    has_numbers = any(is_number(cells[0]) for cells in table.sample_unused_columns().values())
    if has_numbers and classify_table(table.excerpt, times) is TableKind.WAVEFORM:
        raise DataError(
            "Its rows are evenly spaced samples of a waveform, not events. "
            "Give a table with one row per event."
        )


def _log_warnings(path: str | os.PathLike, warnings: list[str]) -> None:
    for warning in warnings:
        log.warning("%s: %s", path, warning)
