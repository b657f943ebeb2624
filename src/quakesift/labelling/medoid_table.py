"""Reading back the table of medoids, after a person has labelled it in a spreadsheet."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.io import ReadOptions
from quakesift.io.tables.catalog import one_spelling
from quakesift.io.tables.sheets import read_table


class TypedRow(NamedTuple):
    """A row that has a label, with its cells as text."""

    table: Path
    line: int
    id: str
    file: str
    label: str


def typed_rows(path: Path, options: ReadOptions) -> list[TypedRow]:
    """Return the labelled rows of a CSV or xlsx table of medoids."""
    try:
        table = read_table(path, options)
    except DataError as error:
        raise DataError(f"{path}: {error}") from error
    if not {"event_id", "label"} <= table.cells.keys():
        raise DataError(
            f"{path} needs the columns 'id' and 'label', and has: "
            f"{', '.join(table.all_headings)[:200]}. Put the headings back, or give a new --out."
        )
    files = table.cells.get("file", [""] * len(table.lines))
    rows = zip(table.lines, table.cells["event_id"], files, table.cells["label"], strict=True)
    return [TypedRow(path, *row) for row in rows if row[-1]]


def medoid_labels(rows: Sequence[TypedRow], files: Sequence[str]) -> list[str]:
    """Return the label of each medoid, or "". `files` are the medoids' own, in cluster order."""
    spelling = one_spelling(row.label for row in rows)
    labels = [""] * len(files)
    for row in rows:
        place, label = f"{row.table}, line {row.line}", spelling[row.label]
        number = re.fullmatch(r"(\d+)([.,]0*)?", row.id)
        if not number or not 1 <= int(number[1]) <= len(files):
            raise DataError(
                f"{place}: '{row.id}' is no cluster's id. Put back a number from 1 to {len(files)}."
            )
        cluster = int(number[1]) - 1
        # A spreadsheet may garble other names, through its code page or by taking them for numbers.
        survives = files[cluster].isascii() and re.search(r"[A-DF-Za-df-z]", files[cluster])
        if survives and row.file and row.file.casefold() != files[cluster].strip().casefold():
            raise DataError(
                f"{place}: the medoid of cluster {cluster + 1} is {files[cluster]}, not "
                f"{row.file}. The table is from other clusters, or one column was sorted alone."
            )
        if labels[cluster] not in ("", label):
            raise DataError(
                f"{place}: cluster {cluster + 1} is labelled '{label}' here and "
                f"'{labels[cluster]}' elsewhere. Keep one."
            )
        labels[cluster] = label
    return labels
