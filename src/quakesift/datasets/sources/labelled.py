"""Waveform files with a table of labels."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record, iso_time
from quakesift.datasets.source import RecordSource
from quakesift.datasets.sources.label_matching import (
    LabelIndex,
    LabelRow,
    common_folder,
    index_labels,
    names_in_tables,
    read_label_rows,
)
from quakesift.io import FileIndex, ReadOptions
from quakesift.io.index.siblings import shared_name
from quakesift.io.tables.answers import answers_beside
from quakesift.io.tables.catalog import unify_spellings
from quakesift.io.tables.journal import AnswerCells, Journal
from quakesift.io.waveforms.seisbench import SPLITS

log = logging.getLogger(__name__)


def labelled_source(
    path: str | Path | Sequence[str | Path],
    labels: str | Path,
    rate: float | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    component_order: str | None = None,
    time_axis: str | None = None,
) -> RecordSource:
    """Label the records under `path` from a table keyed by file name, event id or time.

    Records without a label and labels without a record are both yielded as problems.
    """
    given = path if isinstance(path, Sequence) and not isinstance(path, str) else [path]
    roots, table = [Path(str(own)).expanduser() for own in given], Path(str(labels)).expanduser()
    options = ReadOptions(rate, encoding, date_order, timezone, component_order, time_axis)
    for root in roots:
        if not root.exists():
            raise DataError(f"{root}: There is no such file or folder.")
    tables = [table, *filter(Path.exists, [answers_beside(table)])]
    rows = _read_tables(tables, options)
    file_index = FileIndex(roots, options, leave_out=tables)
    inputs = [*file_index.existing_files(), *tables]
    names = names_in_tables(file_index.files, common_folder(roots))
    indexes = index_labels(rows, names)
    if all(row.is_answer for row in rows if row.label):
        file_index.listing = _only_answered(file_index.listing, names, indexes[0], table.name)
    _warn_of_lost_answers(tables[-1], rows)

    def records() -> Iterator[Record | Problem]:
        used: set[LabelRow] = set()
        for item in file_index.records():
            if isinstance(item, Problem):
                used.update(row for index in indexes for row in index.rows_of_file(item.file))
                yield item
            elif found := [own for index in indexes if (own := index.rows_for(item))]:
                used.update(*found)
                yield _with_label(item, found[0], found[-1][0])
            else:
                yield _without_label(item, max(indexes, key=lambda own: len(own.rows)), table.name)
        for index in indexes:
            yield from (_without_record(row, index) for row in index.rows if row not in used)

    name = (roots[0] if len(roots) == 1 else common_folder(roots)).resolve().name
    return RecordSource(name, records, inputs)


def _read_tables(tables: list[Path], options: ReadOptions) -> list[LabelRow]:
    if len(tables) == 1:
        return read_label_rows(tables[0], options)
    rows = [row for table in tables for row in read_label_rows(table, options, unfinished=True)]
    spelling = unify_spellings(row.label for row in rows if row.label)
    if not spelling:
        raise DataError(f"{tables[0]}: No row has a label.")
    return [replace(row, label=spelling.get(row.label, "")) for row in rows]


def _warn_of_lost_answers(table: Path, rows: list[LabelRow]) -> None:
    unseen, _ = Journal(table.resolve()).read(row.labelled_at for row in rows)
    now = {
        (row.file, iso_time(row.stretch_start)): AnswerCells(
            row.label, row.labelled_at, row.chosen_by
        )
        for row in (rows if unseen else ())
    }
    if any(
        own.leads_on_from(now.get((key.file, key.stretch_start))) for key, own in unseen.items()
    ):
        log.warning(
            f"{table} may lack the latest answers from `quakesift review`, as when it was locked "
            "or an older copy was saved over it. Start `review` on it once to put them back."
        )


def _only_answered(
    listing: list[str | Problem], names: dict[str, str], answers: LabelIndex, table: str
) -> list[str | Problem]:
    """Spare reading a large folder for a few answers. `review` names each sibling that needs it."""
    named = {shared_name(file) for file in names if answers.rows_of_file(file)}
    reason = f"It has no label in {table}: no row has its file."
    # Files of other kinds are read, so that a note is not reported as lacking a label.
    kinds = tuple({Path(own[0]).suffix for own in answers.paths_of.values()})
    unread = {file for file in names if file.endswith(kinds) and shared_name(file) not in named}
    return [Problem(str(item), reason) if item in unread else item for item in listing]


def _without_label(record: Record, index: LabelIndex, table: str) -> Problem:
    why = f"no row has its {index.key}"
    if index.key == "time" and record.start_time is None:
        why = "it has no start time"
    elif index.rows_of_file(record.file):
        why = f"its rows name other times, or sensors other than '{record.sensor}'"
    return Problem(record.file, f"It has no label in {table}: {why}.", record.sensor)


def _with_label(record: Record, rows: list[LabelRow], facts: LabelRow) -> Record | Problem:
    """`facts` is the row with the rest, which an answer that corrects its label leaves standing."""
    row = rows[0]
    if other := next((other for other in rows if other.label != row.label), None):
        reason = (
            f"It has two labels in {row.table}: '{row.label}' at line {row.line} and "
            f"'{other.label}' at line {other.line}."
        )
        return Problem(record.file, reason, record.sensor)
    event_id = facts.event_id or iso_time(facts.time) or record.event_id
    return replace(
        record,
        label=row.label,
        kind=facts.kind if facts.label == row.label else row.kind,
        split=SPLITS.get(facts.split.lower(), "") or record.split,
        event_id=event_id or _shared_name(facts, record),
        chosen_by=row.chosen_by,
    )


def _shared_name(row: LabelRow, record: Record) -> str:
    """A row that names a folder or the start of several names stands for one event."""
    name, own = row.file.replace("\\", "/").rpartition("/")[2], Path(record.file)
    return "" if name.casefold() in (own.name.casefold(), own.stem.casefold()) else row.file


def _without_record(row: LabelRow, index: LabelIndex) -> Problem:
    table = row.table
    name = {"file": row.file, "event id": row.event_id, "time": iso_time(row.time)}[index.key]
    if row in index.ambiguous:
        reason = f"Its label in {table} fits files in several folders: add the folder at line"
    else:
        reason = f"It has a label in {table}, but no file was found for it: line"
    return Problem(name or table, f"{reason} {row.line}.", row.sensor)
