"""Files that list picks as well as events, or in their place. A pick must not count as an event."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io.table_kind import Excerpt
from quakesift.io.tables.fixed_width import FIXED_WIDTH_HEADING
from quakesift.io.tables.headings import PHASE_NAME
from quakesift.io.tokenizer import Rows, is_missing, is_number

if TYPE_CHECKING:
    import pandas as pd

LONGEST_PICKS_S = 120.0  # From an event's first pick to its last.
_CLOSE_PICKS_S = 2.0  # Between picks of one phase at neighbouring stations.
_MARKER_TIME = r"\d{4}-\d\d-\d\d +\d\d:\d\d:[\d.]+"
# After its time or span: its colour, hash, latitude, longitude, depth, magnitude, catalogue, name.
_SNUFFLER_EVENT = re.compile(
    rf"event: +(?P<time>{_MARKER_TIME})(?: +{_MARKER_TIME} +\S+)?"
    r"(?: +\d+ +(?P<hash>\S+)(?:(?: +\S+){4} +(?:'[^']*'|\S+) +(?P<name>'[^']*'|\S+))?)?"
)
_SNUFFLER_PHASE = re.compile(rf"^phase: +{_MARKER_TIME} ", re.M)
_HYPODD_EVENT = re.compile(r"#\s*(\d{4}(?:\s+\d\d?){4}\s+-?[\d.]+)(?:\s+\S+){7}\s+(\d+)\s*$")
_HYPODD_PICK = re.compile(r"\s*\S+\s+-?[\d.]+\s+-?[\d.]+\s+[PS]\w*\s*$")
_MAY_HEAD_PHASES = re.compile(r"$|.*(pha|typ|kind|label|wave|震相|类型)", re.I)
_PICK_WORD = re.compile(r"(pick|phase|arrival|einsatz|到时|[PS].?(wave|波)):?", re.I)
_EVENT_WORD = re.compile(r"(event|origin|hypocent(er|re)|ereignis|事件|震源):?", re.I)
_CELLS_COMPARED = 8
_NO_EVENT = ("", "-1")  # The id of a pick that belongs to no event.


def read_event_lines(text: str) -> tuple[list[str], Rows, list[str]] | None:
    """Give a heading, the events and cautions for Snuffler's markers or hypoDD's phase file.

    Give None for any other `text`.
    """
    start = text[:10_000]
    if (
        start.startswith("# Snuffler")
        or _SNUFFLER_PHASE.search(start)
        or _SNUFFLER_EVENT.match(start)
    ):
        return _read_markers(text.split("\n"))
    top = start.split("\n")
    if any(map(_HYPODD_EVENT.match, top)) and any(map(_HYPODD_PICK.match, top)):
        return _read_phase_file(text.split("\n"))
    return None


def _read_markers(lines: list[str]) -> tuple[list[str], Rows, list[str]] | None:
    rows, hashes, others = [], set(), []
    for number, line in enumerate(lines, 1):
        if found := _SNUFFLER_EVENT.match(line.strip()):
            name = (found["name"] or "").strip("'")
            time = f"{found['time']} UTC"
            rows.append((number, [time, "" if name in ("None", "Event") else name]))
            hashes.add(found["hash"])
        elif line.strip() and not line.startswith("#"):
            others.append((number, line.split()))
    if not rows and any(cells[0] == "phase:" for _, cells in others):
        raise DataError(
            "It is a Snuffler marker file with picks, but no 'event:' lines. "
            "Add an event marker for each event in Snuffler, and save all markers."
        )
    if not rows:
        return None  # Plain markers alone are a list of times.
    lost = [n for n, cells in others if cells[0] != "phase:" or hashes.isdisjoint(cells)]
    cautions = []
    if lost:
        cautions.append(
            f"Left out {len(lost)} of its markers, which are neither an event nor an event's "
            f"pick, the first at line {lost[0]}."
        )
    return ["time", "id"], rows, cautions


def _read_phase_file(lines: list[str]) -> tuple[list[str], Rows, list[str]]:
    rows = []
    for number, line in enumerate(lines, 1):
        if found := _HYPODD_EVENT.match(line):
            rows.append((number, [*found[1].split(), found[2]]))
        elif re.match(r"#\s*\d", line):
            raise DataError(f"Line {number} is not laid out like the other events. Mend it.")
    return FIXED_WIDTH_HEADING, rows, []


def settle_picks(rows: pd.DataFrame, excerpt: Excerpt) -> tuple[pd.DataFrame, list[str]]:
    """Prepare a table of picks for `distinct_events`, or refuse it if nothing groups its rows.

    Args:
        rows: The table's `time`, `event_id`, `label`, `sensor` and `line`, sorted by time.
        excerpt: Its first rows, with all their cells.

    Returns:
        The rows to keep, and cautions. Any other table is returned as it is.
    """
    phases = _phases(excerpt) or _row_tags(excerpt)
    if not phases and rows["sensor"].nunique() < 2:
        return rows, []
    has_event = ~rows["event_id"].isin(_NO_EVENT)
    times = rows[has_event].groupby("event_id")["time"]
    is_brief = times.max() - times.min() <= LONGEST_PICKS_S
    # An id that is really a station's comes back with every event.
    has_groups = (is_brief & (times.size() > 1)).any() and is_brief.mean() > 0.5
    if phases and (has_groups or rows["time"].duplicated().mean() > 1 / 3):
        return _as_grouped(rows, has_event if has_groups else None)

    # Only the rows' times can show whether they are one per event or one per pick.
    # P and S as labels may be classes, so they must be as close as picks of one phase.
    has_event_rows = any(map(_EVENT_WORD.fullmatch, phases))
    may_be_classes = rows["label"].str.fullmatch("[PSps]").any() and not has_event_rows
    is_mixed = len(phases) > 1 and not may_be_classes
    is_close = np.diff(rows["time"].unique()) < (LONGEST_PICKS_S if is_mixed else _CLOSE_PICKS_S)
    if has_groups or is_close.sum() < max(1, len(rows) / 3):
        return rows, []
    fix = "Give one row per event, or add a column 'event_id' that groups the picks."
    if len(phases) > 1 or (phases and _names_stations(rows, excerpt)):
        raise DataError(f"Its rows are picks, several per event, and nothing groups them. {fix}")
    if rows["sensor"].nunique() < 2:
        return rows, []
    return rows, [f"Its rows may be picks at several sensors, but each counts as an event. {fix}"]


def _phases(excerpt: Excerpt) -> set[str]:
    """The words of a column that names phases, with those that mark the rows of events."""
    for at in range(max(map(len, excerpt.rows), default=0)):
        heading = excerpt.headings[at] if at < len(excerpt.headings) else ""
        if not _MAY_HEAD_PHASES.match(heading):
            continue
        words = {cell for cell in excerpt.column(at) if not is_number(cell)}
        if len(words) > 1 and any(map(_PICK_WORD.fullmatch, words)):
            return words
        phases = set(filter(PHASE_NAME.fullmatch, words))
        initials = {phase[0].upper() for phase in phases}
        # "S" alone may be a hemisphere, and "P" among other words a class.
        if "P" in initials and ("S" in initials or all(map(_EVENT_WORD.fullmatch, words - phases))):
            return words
    return set()


def _row_tags(excerpt: Excerpt) -> set[str]:
    """The words that start rows of different layouts, such as E and P, if there is no heading."""
    if excerpt.headings[:1] != [""] or any(is_number(row[0]) for row in excerpt.rows):
        return set()
    # A row's layout is which of its first cells hold words.
    layouts = {
        (row[0], tuple(is_number(cell) or is_missing(cell) for cell in row[:_CELLS_COMPARED]))
        for row in excerpt.rows
    }
    tags = {tag for tag, _ in layouts}
    has_one_each = len(tags) == len(layouts) == len({layout for _, layout in layouts})
    return tags if has_one_each and 1 < len(tags) <= len(excerpt.rows) / 2 else set()


def _names_stations(rows: pd.DataFrame, excerpt: Excerpt) -> bool:
    """Whether the rows are from several stations, as far as can be told without headings."""
    if rows["sensor"].nunique() > 1:
        return True
    unnamed = [at for at, heading in enumerate(excerpt.headings) if heading in ("", "id")]
    return any(
        len({cell for cell in excerpt.column(at) if not is_number(cell)}) > 1 for at in unnamed
    )


def _as_grouped(rows: pd.DataFrame, has_event: pd.Series | None) -> tuple[pd.DataFrame, list[str]]:
    """Give all of an event's rows its label, and leave out the picks that belong to no event."""
    is_no_class = re.compile(f"|{PHASE_NAME.pattern}|(?i:{_PICK_WORD.pattern})").fullmatch
    labels = rows["label"].map(lambda label: None if is_no_class(label) else label)
    event = rows["time" if has_event is None else "event_id"]
    of_the_event = labels.groupby(event).transform("first")
    rows = rows.assign(label=labels.fillna(of_the_event).fillna("").astype(str))
    if has_event is None or has_event.all():
        return rows, []
    lines = rows["line"][~has_event]
    caution = f"Left out {len(lines)} picks without an event id, the first at line {lines.min()}."
    return rows[has_event], [caution]
