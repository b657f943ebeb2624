"""`data=labelled`: waveform files with a table of labels.

`labelled_source` reads the table, matches its rows with the records (see `label_matching`), and
reports whatever is left over on either side.

An *answer* is a label that `quakesift review` has written. Answers take precedence over other
rows. They are in the table itself, or in a CSV file beside it if the table cannot be edited.
"""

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
    find_common_folder,
    index_labels,
    map_to_relative_paths,
    read_label_rows,
)
from quakesift.io import FileIndex, ReadOptions
from quakesift.io.index.siblings import mask_component
from quakesift.io.tables.answers import get_answers_path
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
    """Label the records under `path` from a table that is keyed by file name, event id or time.

    The source yields a `Problem` for each record without a label, each record with conflicting
    labels, and each label without a record.

    Args:
        path: One or more folders or waveform files.
        labels: The label table.
        rate, encoding, date_order, timezone, component_order, time_axis: What to assume for files
            that do not state it. See `ReadOptions`, where `component_order` is `components`.

    Raises:
        DataError: A path does not exist, or the table is unreadable or has no labels.
    """
    paths = path if isinstance(path, Sequence) and not isinstance(path, str) else [path]
    roots = [Path(str(root)).expanduser() for root in paths]
    table = Path(str(labels)).expanduser()
    options = ReadOptions(rate, encoding, date_order, timezone, component_order, time_axis)
    for root in roots:
        if not root.exists():
            raise DataError(f"{root}: There is no such file or folder.")

    answers_file = get_answers_path(table)
    tables = [table, answers_file] if answers_file.exists() else [table]
    rows = _read_tables(tables, options)
    file_index = FileIndex(roots, options, leave_out=tables)
    inputs = [*file_index.existing_files(), *tables]
    relative_paths = map_to_relative_paths(file_index.files, find_common_folder(roots))
    label_indexes = index_labels(rows, relative_paths)
    if all(row.is_answer for row in rows if row.label):
        file_index.listing = _skip_unanswered_files(
            file_index.listing, relative_paths, label_indexes[0], table.name
        )
    _warn_of_lost_answers(tables[-1], rows)

    def generate_records() -> Iterator[Record | Problem]:
        return _label_records(file_index, label_indexes, table.name)

    root = roots[0] if len(roots) == 1 else find_common_folder(roots)
    return RecordSource(root.resolve().name, generate_records, inputs)


def _read_tables(tables: list[Path], options: ReadOptions) -> list[LabelRow]:
    """Read the label table, and the file of answers beside it if `tables` includes one."""
    if len(tables) == 1:
        return read_label_rows(tables[0], options)
    # Either file may have no labels, and the spellings must be unified across both.
    rows = [row for table in tables for row in read_label_rows(table, options, unfinished=True)]
    spellings = unify_spellings(row.label for row in rows if row.label)
    if not spellings:
        raise DataError(f"{tables[0]}: No row has a label.")
    return [replace(row, label=spellings.get(row.label, "")) for row in rows]


def _skip_unanswered_files(
    listing: list[str | Problem],
    relative_paths: dict[str, str],
    answers: LabelIndex,
    table_name: str,
) -> list[str | Problem]:
    """Replace each file that has no answer with a `Problem`, so that it is not read at all.

    This avoids reading a large folder for a few answers. The other component files of an answered
    file are kept. Where their names do not show that they belong together, `review` lists each.
    """
    answered_names = {mask_component(file) for file in relative_paths if answers.rows_of_file(file)}
    # Files with other extensions are still read, so that a note is not reported as lacking a label.
    suffixes = tuple({Path(files[0]).suffix for files in answers.files_by_row.values()})
    skipped_files = {
        file
        for file in relative_paths
        if file.endswith(suffixes) and mask_component(file) not in answered_names
    }
    reason = f"It has no label in {table_name}: no row has its file."
    return [Problem(str(item), reason) if item in skipped_files else item for item in listing]


def _warn_of_lost_answers(table: Path, rows: list[LabelRow]) -> None:
    """Log a warning if the journal that `review` keeps has answers that the table lacks."""
    histories, _ = Journal(table.resolve()).read(row.labelled_at for row in rows)
    if not histories:
        return
    current_cells = {}
    for row in rows:
        cells = AnswerCells(row.label, row.labelled_at, row.chosen_by)
        current_cells[row.file, iso_time(row.stretch_start)] = cells
    if any(
        history.is_ahead_of(current_cells.get((key.file, key.stretch_start)))
        for key, history in histories.items()
    ):
        log.warning(
            f"{table} may lack the latest answers from `quakesift review`, as when it was locked "
            "or an older copy was saved over it. Start `review` on it once to put them back."
        )


def _label_records(
    file_index: FileIndex, label_indexes: list[LabelIndex], table_name: str
) -> Iterator[Record | Problem]:
    """Read and label every record, and then report the rows that matched none.

    `label_indexes` are in order of precedence.
    """
    largest_index = max(label_indexes, key=lambda index: len(index.rows))
    used_rows: set[LabelRow] = set()
    for item in file_index.records():
        if isinstance(item, Problem):
            # An unreadable file is reported once, and not again as a label without a file.
            for index in label_indexes:
                used_rows.update(index.rows_of_file(item.file))
            yield item
            continue
        rows_per_index = [index.find_rows(item) for index in label_indexes]
        matches = [rows for rows in rows_per_index if rows]
        if matches:
            used_rows.update(*matches)
            yield _apply_label(item, label_rows=matches[0], metadata_row=matches[-1][0])
        else:
            yield _report_unlabelled_record(item, largest_index, table_name)

    for index in label_indexes:
        for row in index.rows:
            if row not in used_rows:
                yield _report_unmatched_row(row, index)


def _apply_label(
    record: Record, label_rows: list[LabelRow], metadata_row: LabelRow
) -> Record | Problem:
    """Return the labelled record, or a `Problem` if `label_rows` disagree.

    Args:
        record: The record.
        label_rows: Its rows of highest precedence, which give the label.
        metadata_row: Its row of lowest precedence, which gives the event id and the split. If an
            answer corrects the label of a user's row, the rest of that row thus still applies.
    """
    row = label_rows[0]
    for other_row in label_rows:
        if other_row.label != row.label:
            reason = (
                f"It has two labels in {row.table}: '{row.label}' at line {row.line} and "
                f"'{other_row.label}' at line {other_row.line}."
            )
            return Problem(record.file, reason, record.sensor)
    return replace(
        record,
        label=row.label,
        # A kind is a subclass of its row's label, so it is dropped when that label is corrected.
        kind=metadata_row.kind if metadata_row.label == row.label else row.kind,
        split=SPLITS.get(metadata_row.split.lower(), "") or record.split,
        event_id=_choose_event_id(metadata_row, record),
        chosen_by=row.chosen_by,
    )


def _choose_event_id(row: LabelRow, record: Record) -> str:
    """Return the id that groups the record with the others of its event, or "" if there is none."""
    if event_id := row.event_id or iso_time(row.time) or record.event_id:
        return event_id
    # A row that names a folder, or the start of several file names, stands for one event.
    written_name = row.file.replace("\\", "/").rpartition("/")[2]
    file = Path(record.file)
    names_this_file = written_name.casefold() in (file.name.casefold(), file.stem.casefold())
    return "" if names_this_file else row.file


def _report_unlabelled_record(record: Record, index: LabelIndex, table_name: str) -> Problem:
    if index.key == "time" and record.start_time is None:
        cause = "it has no start time"
    elif index.rows_of_file(record.file):
        cause = f"its rows name other times, or sensors other than '{record.sensor}'"
    else:
        cause = f"no row has its {index.key}"
    return Problem(record.file, f"It has no label in {table_name}: {cause}.", record.sensor)


def _report_unmatched_row(row: LabelRow, index: LabelIndex) -> Problem:
    key_value = {"file": row.file, "event id": row.event_id, "time": iso_time(row.time)}[index.key]
    if row in index.ambiguous_rows:
        reason = f"Its label in {row.table} fits files in several folders: add the folder at line"
    else:
        reason = f"It has a label in {row.table}, but no file was found for it: line"
    return Problem(key_value or row.table, f"{reason} {row.line}.", row.sensor)
