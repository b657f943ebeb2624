"""A spreadsheet or text file that lists events, read as columns with roles."""

from __future__ import annotations

import gzip
import io
import logging
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import mode

from quakesift.core.errors import DataError
from quakesift.io import limits
from quakesift.io.decoding import decode, is_text
from quakesift.io.options import ReadOptions
from quakesift.io.table_kind import Excerpt
from quakesift.io.tables.column_inference import ROWS_JUDGED, choose_columns, find_files_and_classes
from quakesift.io.tables.fixed_width import FIXED_WIDTH_HEADING, read_fixed_width
from quakesift.io.tables.headerless import add_heading
from quakesift.io.tables.headings import (
    DEEPEST_HEADING,
    find_heading,
    is_row_of_units,
    roles_of,
)
from quakesift.io.tables.mixed_rows import read_event_lines
from quakesift.io.tables.workbooks import read_sheets
from quakesift.io.time_parsing import clock_seconds, is_date, is_time
from quakesift.io.tokenizer import BLANKS, DELIMITERS, Rows, is_number, split_headings, split_rows

log = logging.getLogger(__name__)

_COMMENT_MARKS = ("#", "%")
# Without a heading to go by, commas come late: they may be decimal commas.
_HEADERLESS_DELIMITERS = (";", "\t", "|", ",", "，", BLANKS)


@dataclass(frozen=True)
class Table:
    """A table's columns.

    Attributes:
        cells: The cells of each column whose role is known, by role.
        headings: The headings of those columns, by role.
        lines: Each row's line in the file.
        all_headings: The heading row, or the first row of a table that has none.
        title: The text above the heading.
        has_heading: Whether the file has a heading row.
        guess: What was guessed about the time for want of one, to tell the user.
        cautions: What was left out, to tell the user.
        columns: The places of the columns whose role is known, by role.
        excerpt: The headings and the first rows, with all their cells.
        delimiter, heading_line: What parts the cells of a text file, and where its heading ends.
    """

    cells: dict[str, list[str]]
    headings: dict[str, str]
    lines: list[int]
    all_headings: list[str]
    excerpt: Excerpt
    title: str = ""
    has_heading: bool = True
    guess: str = ""
    cautions: list[str] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    delimiter: str = ","
    heading_line: int = 0

    def spare_columns(self) -> dict[int, list[str]]:
        """The first cells of each column that has no role and is not empty, by its place."""
        places = [at for at in range(len(self.excerpt.headings)) if at not in self.columns.values()]
        return {at: cells for at in places if (cells := self.excerpt.column(at))}


def read_table(path: Path, options: ReadOptions) -> Table:
    """Read a workbook or a text table. Errors do not name the file; the caller adds it."""
    limits.check_bytes(path.stat().st_size, limits.TABLE_BYTES, "It")
    raw = path.read_bytes()
    if (sheets := read_sheets(path, raw)) is not None:
        return _from_rows(_best_sheet(path, sheets), ",")
    raw = gunzipped(raw)
    if not is_text(raw[:4096]):
        raise DataError(
            "It holds binary data, and is no xlsx, xls or ods workbook. "
            "Check that it is the right file, and whole."
        )
    text, caution = decode(raw, options.encoding)
    if caution:
        log.warning("%s: %s", path, caution)
    if mixed := read_event_lines(text):
        heading, rows, cautions = mixed
        return replace(_under(heading, rows), has_heading=False, cautions=cautions)
    if cards := read_fixed_width(text):
        return replace(_under(FIXED_WIDTH_HEADING, cards), has_heading=False)
    delimiter = _delimiter(text)
    return _from_rows(split_rows(text, delimiter, strict=True), delimiter)


def read_head(text: str) -> Table:
    """Read as many of a text table's rows as settle its columns."""
    delimiter, lines = _delimiter(text), 2 * DEEPEST_HEADING + ROWS_JUDGED
    start = "\n".join(text.split("\n", lines)[:lines])
    return _from_rows(split_rows(start, delimiter, strict=False), delimiter)


def gunzipped(raw: bytes) -> bytes:
    """Unpack the bytes of a file if they are gzip, up to the limit for a table."""
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    try:
        raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limits.TABLE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise DataError(f"It is a damaged gzip file ({error}). Get a whole copy of it.") from error
    limits.check_bytes(len(raw), limits.TABLE_BYTES, "Unpacked, it")
    return raw


def _best_sheet(path: Path, sheets: dict[str, Rows]) -> Rows:
    if not sheets:
        raise DataError("It has no visible sheet. Unhide the one that lists the events.")
    roles = {title: find_heading(rows, ",").roles for title, rows in sheets.items()}
    best = max(sheets, key=lambda title: (roles[title], bool(sheets[title])))
    if others := [title for title in sheets if roles[title] and title != best]:
        log.warning("%s: Only the sheet '%s' is read, not %s.", path, best, ", ".join(others))
    return sheets[best]


def _delimiter(text: str) -> str:
    """Choose the delimiter that gives the best heading, or else columns that can be headed."""
    start = "\n".join(text.split("\n", 2 * DEEPEST_HEADING)[: 2 * DEEPEST_HEADING])
    trials = {mark: split_rows(start, mark, strict=False) for mark in DELIMITERS}
    roles = {mark: find_heading(rows, mark).roles for mark, rows in trials.items()}
    if any(roles.values()):
        # Blanks also split a title or a date into words, so they are the last resort.
        return max(DELIMITERS, key=lambda m: (roles[m], m != BLANKS and _is_split(trials[m])))
    bodies = {mark: _without_comments(rows) for mark, rows in trials.items()}
    for mark in _HEADERLESS_DELIMITERS:
        if _is_split(bodies[mark]) and any(add_heading(bodies[mark]).heading):
            return mark
    return next((mark for mark in DELIMITERS if _is_split(bodies[mark])), ",")


def _is_split(rows: Rows) -> bool:
    """Whether the usual row has more than one cell."""
    return bool(rows) and mode(len(cells) for _, cells in rows) > 1


def _without_comments(rows: Rows) -> Rows:
    return [row for row in rows if not row[1][0].startswith(_COMMENT_MARKS)] or rows


def _from_rows(rows: Rows, delimiter: str) -> Table:
    if not rows:
        raise DataError("It is empty.")
    found = find_heading(rows, delimiter)
    if not found.roles:
        heading, body, guess = add_heading(_without_comments(rows))
        first_row = [cell for cell in rows[0][1] if cell]
        table = _under(heading, body, has_heading=False)
        return replace(table, all_headings=first_row, guess=guess)
    heading, body = _heading_and_body(rows[found.at :], delimiter)
    title = "\n".join(" ".join(cells) for _, cells in rows[: found.at])
    line = rows[found.at][0]
    table = replace(_under(heading, body), title=title, delimiter=delimiter, heading_line=line)
    if lost := [line for line, cells in rows[: found.at] if _is_like_an_event(cells)]:
        table.cautions.append(
            f"Left out {len(lost)} dated rows above the heading, the first at line {lost[0]}. "
            "If they are events, give them a table of their own."
        )
    return table


def _is_like_an_event(cells: list[str]) -> bool:
    """Whether a row holds a time among values, unlike the title "Exported:, 2024-04-01 10:00"."""
    filled = list(filter(None, cells))
    if filled[0].startswith(_COMMENT_MARKS) or len(filled) < 2:
        return False
    starts = filled[: 2 if any(map(is_number, filled)) else 1]
    return any(map(is_time, starts)) or (
        is_date(filled[0]) and clock_seconds(filled[1]) is not None
    )


def _heading_and_body(rows: Rows, delimiter: str) -> tuple[list[str], Rows]:
    """Part the heading, which is the first row, from the rows that list events."""
    heading = rows[0][1]
    # A heading that comes again, as where files were joined, lacks the columns added since.
    body = [
        (line, cells)
        for line, cells in rows
        if cells != heading[: max(len(cells), 2)] and not _is_comment(cells)
    ]
    if delimiter == BLANKS and heading[0] in _COMMENT_MARKS:
        heading = heading[1:]
    if delimiter == BLANKS and body and not any(cell[:1] in "([" for cell in body[0][1]):
        # "time (UTC)" stands over one column.
        heading = heading if " " in "".join(heading) else split_headings(" ".join(heading), BLANKS)
    roles = roles_of(heading)
    if body and is_row_of_units(body[0][1], roles):
        units = body.pop(0)[1] + [""] * len(heading)
        heading = [
            f"{h} ({u})" if h and u else h or u for h, u in zip(heading, units, strict=False)
        ]
    if delimiter == BLANKS and "time" in roles and "date" not in roles:
        body = [(line, _rejoin_time(cells, roles["time"][0])) for line, cells in body]
    for line, cells in body:
        if any(cells[len(heading) :]):
            raise DataError(
                f"Line {line} has {len(cells)} cells under {len(heading)} headings. "
                f"Put quotation marks round any cell that holds '{delimiter}'."
            )
    return heading, body


def _is_comment(cells: list[str]) -> bool:
    if not "".join(cells).strip("-="):  # A rule under the heading.
        return True
    return cells[0].startswith("#") and (cells[0][1:2] in ("", " ") or not any(cells[1:]))


def _rejoin_time(cells: list[str], at: int) -> list[str]:
    """Undo the split at the blank between a date and its time of day."""
    if at + 1 < len(cells) and is_date(cells[at]) and clock_seconds(cells[at + 1]) is not None:
        return [*cells[:at], " ".join(cells[at : at + 2]), *cells[at + 2 :]]
    return cells


def _under(heading: list[str], body: Rows, has_heading: bool = True) -> Table:
    """Sort the cells of `body` into columns by the roles that `heading` gives them."""

    def column(at: int, rows: Rows) -> list[str]:
        return [cells[at] if at < len(cells) else "" for _, cells in rows]

    samples = [list(filter(None, column(at, body[:ROWS_JUDGED]))) for at in range(len(heading))]
    chosen = choose_columns(heading, roles_of(heading), samples)
    if has_heading:
        chosen = find_files_and_classes(chosen, [cells[:20] for cells in samples])
    return Table(
        cells={role: column(at, body) for role, at in chosen.items()},
        headings={role: heading[at] for role, at in chosen.items()},
        lines=[line for line, _ in body],
        all_headings=[name for name in heading if name],
        excerpt=Excerpt(heading, [cells for _, cells in body[:ROWS_JUDGED]]),
        has_heading=has_heading,
        columns=chosen,
    )
