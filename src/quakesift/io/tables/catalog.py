"""Catalogues and label tables: when events happened, which files hold them, and what they were."""

from __future__ import annotations

import logging
import os
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io import limits
from quakesift.io.options import ReadOptions
from quakesift.io.table_kind import TableKind, judge_table
from quakesift.io.tables.answers import has_answers
from quakesift.io.tables.bulletins import read_bulletin
from quakesift.io.tables.mixed_rows import LONGEST_PICKS_S, settle_picks
from quakesift.io.tables.row_times import missing_parts, row_times
from quakesift.io.tables.sheets import Table, read_table
from quakesift.io.time_parsing import parse_times
from quakesift.io.tokenizer import is_number

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

TEXT_COLUMNS = ("file", "sensor", "event_id", "label", "kind", "split")
_ANSWER_COLUMNS = ("labelled_at", "chosen_by")


def read_catalog(path: str | os.PathLike, options: ReadOptions | None = None) -> pd.DataFrame:
    """Read a table or an ObsPy event format as `time` (POSIX s), `event_id` and `label`.

    Rows are sorted by time. An absent id or label is "". The label is the type that the file
    states, whatever it is. Whatever is left out is counted in a warning.

    Args:
        path: The catalogue.
        options: The code page, order of dates and time zone, for a file that leaves them open.
    """
    events, table = _read_events(Path(path), options or ReadOptions(), needs="time")
    untimed = events["time"].isna()
    cautions = []
    if untimed.any():
        place = f"{'line' if table else 'event'} {events['line'][untimed].iloc[0]}"
        cautions.append(f"Left out {untimed.sum()} without a time, the first at {place}.")
    events = events[~untimed].sort_values("time", kind="stable")
    if table:
        try:
            events, about_picks = settle_picks(events, table.excerpt)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        cautions += about_picks
    for caution in cautions:
        log.warning("%s: %s", path, caution)
    catalog = events[["time", "event_id", "label"]].reset_index(drop=True)
    ids = list(filter(None, catalog["event_id"].tolist()))
    may_repeat = not catalog["time"].is_unique or len(set(ids)) < len(ids)
    if may_repeat and (repeats := len(catalog) - len(distinct_events(catalog))):
        message = "%s: %d of its %d rows repeat an event's time or id, and count as that event."
        log.warning(message, path, repeats, len(catalog))
    return catalog


def distinct_events(catalog: pd.DataFrame) -> pd.DataFrame:
    """Keep the earliest of the rows that repeat an event's time, or list its picks under one id."""
    rows = catalog.sort_values("time", kind="stable")
    labels = ["label"] if "label" in rows else []
    repeats = rows.duplicated(["time", *labels])
    if "event_id" in rows:
        keys = ["event_id", *labels]
        times = rows.groupby(keys, dropna=False)["time"]
        # An id that comes back much later, as a day's running number does, is another event's.
        is_brief = times.transform("max") - times.transform("min") <= LONGEST_PICKS_S
        repeats |= rows.duplicated(keys) & is_brief & (rows["event_id"].fillna("") != "")
    return rows[~repeats.to_numpy()].reset_index(drop=True)


def read_labels(path: str | os.PathLike, options: ReadOptions | None = None) -> pd.DataFrame:
    """Read a label table as `TEXT_COLUMNS` ("" where absent), `time` (or NaN) and `line`.

    Times are not read from a table that names files.
    """
    return read_with_answers(path, options)[[*TEXT_COLUMNS, "time", "line"]]


def read_with_answers(
    path: str | os.PathLike, options: ReadOptions | None = None, unfinished: bool = False
) -> pd.DataFrame:
    """As `read_labels`, with `labelled_at`, `chosen_by` and `stretch_start` (POSIX s or NaN).

    `review` adds rows that name files to any table. So in one that it has written to, or may, a
    row without a file keeps its id and time. Such an `unfinished` table needs no label yet, and
    its labels are left as they are spelled.
    """
    rows, _ = _read_events(Path(path), options or ReadOptions(), "label", unfinished)
    if not unfinished and not (rows["label"] != "").any():
        raise DataError(f"{path}: No row has a label.")
    return rows


def unify_spellings(labels: Iterable[str], settled: Iterable[str] = ()) -> dict[str, str]:
    """Map labels that differ only in case or spaces to a `settled` spelling, or the commonest."""
    counts = Counter(labels)
    chosen = {_folded(label): label for label in settled}
    for label in sorted(counts, key=lambda label: (-counts[label], label != label.lower(), label)):
        chosen.setdefault(_folded(label), unicodedata.normalize("NFC", " ".join(label.split())))
    return {label: chosen[_folded(label)] for label in counts}


def _folded(label: str) -> str:
    return unicodedata.normalize("NFKC", " ".join(label.split())).casefold()


def _read_events(
    path: Path, options: ReadOptions, needs: str, unfinished: bool = False
) -> tuple[pd.DataFrame, Table | None]:
    """Give every column that a caller may need, and the table, unless it is an ObsPy format."""
    import pandas as pd

    if not path.is_file():
        raise DataError(f"{path}: There is no such file.")
    try:
        limits.check_bytes(path.stat().st_size, limits.TABLE_BYTES, "It")
        source = _read_table_or_bulletin(path, options)
        table = source if isinstance(source, Table) else None
        columns = (
            source
            if isinstance(source, dict)
            else _read_columns(path, source, options, needs, unfinished)
        )
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    blank: dict = dict.fromkeys([*TEXT_COLUMNS, *_ANSWER_COLUMNS], "")
    blank |= {"time": np.nan, "stretch_start": np.nan, "line": 0}
    events = pd.DataFrame(blank | columns).astype({key: type(own) for key, own in blank.items()})
    for column in ("kind",) if unfinished else ("label", "kind"):
        events[column] = events[column].map(unify_spellings(events[column])).astype(str)
    return events, table


def _read_table_or_bulletin(path: Path, options: ReadOptions) -> Table | dict:
    try:
        table = read_table(path, options)
    except DataError:
        if columns := read_bulletin(path):
            return columns
        raise
    # A bulletin's lines can pass for a table, but a table's heading stands on its first line.
    is_plain = len(table.headings) > 1 and table.lines[:1] == [2] and table.has_heading
    if not is_plain and (columns := read_bulletin(path, try_zmap=bool(missing_parts(table)))):
        return columns
    for caution in table.cautions:
        log.warning("%s: %s", path, caution)
    return table


def _read_columns(
    path: Path, table: Table, options: ReadOptions, needs: str, unfinished: bool
) -> dict:
    if not (unfinished and "file" in table.cells):
        _check_roles(table, needs)
    columns = {role: table.cells[role] for role in TEXT_COLUMNS if role in table.cells}
    if needs == "time":
        return {**columns, "time": _times(path, table, options, needs), "line": table.lines}
    files, times = (
        table.cells.get("file", [""] * len(table.lines)),
        np.full(len(table.lines), np.nan),
    )
    if not any(files):
        times = _times(path, table, options, needs)
    elif unfinished or has_answers(table.cells):
        labels = table.cells.get("label", files)
        rows = [at for at, file in enumerate(files) if labels[at] and not file]
        times[rows] = _times(path, _with_rows(table, rows), options, needs) if rows else []
    elif "event_id" in columns and any(map(all, zip(files, columns["label"], strict=True))):
        columns["event_id"] = [
            own if file else "" for own, file in zip(columns["event_id"], files, strict=True)
        ]
    return {**columns, **_answer_columns(table), "time": times, "line": table.lines}


def _check_roles(table: Table, needs: str) -> None:
    missing = missing_parts(table)
    if needs == "time" and missing:
        wanted = f"'{missing[0]}'" if len(missing) < 3 else "'time'"
        fix = "Rename the column that holds it."
    elif needs == "label" and missing and not table.cells.keys() & {"file", "event_id"}:
        wanted, fix = "'file', 'event_id' or 'time'", "Rename one."
    elif needs == "label" and "label" not in table.cells:
        wanted, fix = "'label'", "Rename the column of classes."
    else:
        return
    seen = ", ".join(table.all_headings[:20])[:300]
    if not table.has_heading and any(map(is_number, table.all_headings)):
        raise DataError(
            f"It has no heading row, and starts: {seen}. Add one, with {wanted} over its column. "
            "A time in parts is headed year, month, day, hour, minute and second."
        )
    raise DataError(f"No column is headed {wanted}. It has: {seen}. {fix}")


def _with_rows(table: Table, rows: list[int]) -> Table:
    cells = {role: [own[at] for at in rows] for role, own in table.cells.items()}
    return replace(table, cells=cells, lines=[table.lines[at] for at in rows])


def _answer_columns(table: Table) -> dict:
    if not has_answers(table.cells):
        return {}
    cells, starts = table.cells.get("stretch_start", []), np.full(len(table.lines), np.nan)
    if rows := [at for at, cell in enumerate(cells) if cell]:
        lines = [table.lines[at] for at in rows]
        starts[rows] = parse_times([cells[at] for at in rows], ReadOptions(), lines)
    texts = {role: table.cells[role] for role in _ANSWER_COLUMNS if role in table.cells}
    return {**texts, "stretch_start": starts}


def _times(path: Path, table: Table, options: ReadOptions, needs: str) -> np.ndarray:
    untimed = np.full(len(table.lines), np.nan)
    if missing_parts(table):
        return untimed
    try:
        times, cautions = row_times(table, options)
    except DataError as error:
        # Ids can be the key instead, unless they only number the rows.
        ids = filter(None, table.cells.get("event_id", ()))
        if needs == "time" or all(own.isdigit() and len(own) <= 5 for own in ids):
            raise
        times = untimed
        cautions = [f"The labels are matched by event id alone, as the times are unclear. {error}"]
    has_numbers = any(is_number(cells[0]) for cells in table.spare_columns().values())
    if has_numbers and judge_table(table.excerpt, times) is TableKind.WAVEFORM:
        raise DataError(
            "Its rows are evenly spaced samples of a waveform, not events. "
            "Give a table with one row per event."
        )
    for caution in cautions:
        log.warning("%s: %s", path, caution)
    return times
