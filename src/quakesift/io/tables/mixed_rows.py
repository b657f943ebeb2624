"""Handle files that list picks as well as events, or picks in place of events.

A pick is the arrival time of one phase, such as P or S, at one station. An event usually has
several picks, so counting every row as an event would inflate the catalogue. There are two cases:

- `read_event_lines` reads two formats that mark their event lines: the marker files of Pyrocko's
  Snuffler, and the phase files of hypoDD.
- `resolve_picks` inspects any other table after it has been read. If its rows are picks, they must
  be grouped into events by an id or an origin time, or else the table is refused.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io.table_kind import Excerpt
from quakesift.io.tables.fixed_width import FIXED_WIDTH_HEADINGS
from quakesift.io.tables.headings import PHASE_NAME
from quakesift.io.tokenizer import Rows, is_missing, is_number

if TYPE_CHECKING:
    import pandas as pd

MAX_PICK_SPAN_S = 120.0  # From an event's first pick to its last.
_MAX_SAME_PHASE_DELAY_S = 2.0  # Between the picks of one phase at neighbouring stations.

_FORMAT_CHECK_CHARACTERS = 10_000
_MARKER_TIME = r"\d{4}-\d\d-\d\d +\d\d:\d\d:[\d.]+"
# The time, or a time span, is followed by the colour, hash, latitude, longitude, depth, magnitude,
# catalogue and name: "event: 2024-03-01 00:05:10.0000 0 h1= 46.1 7.2 2000.0 1.2 None ev1".
_SNUFFLER_EVENT = re.compile(
    rf"event: +(?P<time>{_MARKER_TIME})(?: +{_MARKER_TIME} +\S+)?"
    r"(?: +\d+ +(?P<hash>\S+)(?:(?: +\S+){4} +(?:'[^']*'|\S+) +(?P<name>'[^']*'|\S+))?)?"
)
_SNUFFLER_PICK = re.compile(rf"^phase: +{_MARKER_TIME} ", re.M)
# The time, seven other fields and the id: "# 2024 3 1 0 5 10.00 46.1 7.2 3.0 0.4 0.1 0.1 0.02 701".
_HYPODD_EVENT = re.compile(
    r"#\s*(?P<time>\d{4}(?:\s+\d\d?){4}\s+-?[\d.]+)(?:\s+\S+){7}\s+(?P<id>\d+)\s*$"
)
# The station, travel time, weight and phase: "S1 0.5 1.0 P".
_HYPODD_PICK = re.compile(r"\s*\S+\s+-?[\d.]+\s+-?[\d.]+\s+[PS]\w*\s*$")

# A heading under which phase names may appear. An empty heading matches too.
_PHASE_COLUMN_HEADING = re.compile(r"$|.*(pha|typ|kind|label|wave|震相|类型)", re.I)
# Words that mark a row as a pick, or as an event.
_PICK_WORD = re.compile(r"(pick|phase|arrival|einsatz|到时|[PS].?(wave|波)):?", re.I)
_EVENT_WORD = re.compile(r"(event|origin|hypocent(er|re)|ereignis|事件|震源):?", re.I)
_LAYOUT_CHECK_CELLS = 8
_UNASSOCIATED_IDS = ("", "-1")  # The event id of a pick that belongs to no event.


class EventLines(NamedTuple):
    """The events of a file that also lists picks.

    Attributes:
        headings: The column headings of `rows`.
        rows: One row per event.
        warnings: Messages for the user about lines that were left out.
    """

    headings: list[str]
    rows: Rows
    warnings: list[str]


def read_event_lines(text: str) -> EventLines | None:
    """Parse the events of a Snuffler marker file or a hypoDD phase file.

    Returns:
        The events, or None for any other text.

    Raises:
        DataError: A marker file has picks but no events, or a hypoDD event line is malformed.
    """
    start = text[:_FORMAT_CHECK_CHARACTERS]
    if (
        start.startswith("# Snuffler")
        or _SNUFFLER_PICK.search(start)
        or _SNUFFLER_EVENT.match(start)
    ):
        return _parse_snuffler_markers(text.split("\n"))
    first_lines = start.split("\n")
    if any(map(_HYPODD_EVENT.match, first_lines)) and any(map(_HYPODD_PICK.match, first_lines)):
        return _parse_hypodd_phases(text.split("\n"))
    return None


def resolve_picks(rows: pd.DataFrame, excerpt: Excerpt) -> tuple[pd.DataFrame, list[str]]:
    """Check whether a table's rows are picks, and if so prepare them to be merged into events.

    The picks of one event get that event's label, so that `catalog.drop_repeated_events` can merge
    them. A table that does not list picks is returned unchanged.

    Args:
        rows: The table's `time`, `event_id`, `label`, `sensor` and `line`, sorted by time.
        excerpt: The table's first rows, with all their cells.

    Returns:
        The rows to keep, and warnings for the user.

    Raises:
        DataError: The rows are picks, and no id or origin time groups them into events.
    """
    row_types = _find_phase_names(excerpt) or _find_row_tags(excerpt)
    has_several_sensors = rows["sensor"].nunique() > 1
    if not row_types and not has_several_sensors:
        return rows, []

    has_event_id = ~rows["event_id"].isin(_UNASSOCIATED_IDS)
    if _is_grouped_by_id(rows[has_event_id]):
        if not row_types:
            return rows, []
        rows = _share_labels_within_events(rows, event_key="event_id")
        return _drop_unassociated_picks(rows, has_event_id)
    # Times that often repeat are origin times, which group the picks as well as an id does.
    if row_types and rows["time"].duplicated().mean() > 1 / 3:
        return _share_labels_within_events(rows, event_key="time"), []

    # Nothing groups the rows, so only their spacing can show whether they are events or picks.
    if not _is_spaced_like_picks(rows, row_types):
        return rows, []
    fix = "Give one row per event, or add a column 'event_id' that groups the picks."
    if len(row_types) > 1 or (row_types and (has_several_sensors or _has_station_names(excerpt))):
        raise DataError(f"Its rows are picks, several per event, and nothing groups them. {fix}")
    if not has_several_sensors:
        return rows, []
    return rows, [f"Its rows may be picks at several sensors, but each counts as an event. {fix}"]


def _parse_snuffler_markers(lines: list[str]) -> EventLines | None:
    event_rows = []
    event_hashes = set()  # A pick refers to its event by this hash.
    other_markers = []
    for line_number, line in enumerate(lines, 1):
        if match := _SNUFFLER_EVENT.match(line.strip()):
            name = (match["name"] or "").strip("'")
            event_id = "" if name in ("None", "Event") else name
            event_rows.append((line_number, [f"{match['time']} UTC", event_id]))
            event_hashes.add(match["hash"])
        elif line.strip() and not line.startswith("#"):
            other_markers.append((line_number, line.split()))

    if not event_rows:
        if any(cells[0] == "phase:" for _, cells in other_markers):
            raise DataError(
                "It is a Snuffler marker file with picks, but no 'event:' lines. "
                "Add an event marker for each event in Snuffler, and save all markers."
            )
        return None  # A file of plain markers is read as an ordinary list of times.

    lost_lines = [
        line_number
        for line_number, cells in other_markers
        if cells[0] != "phase:" or event_hashes.isdisjoint(cells)
    ]
    warnings = []
    if lost_lines:
        warnings.append(
            f"Left out {len(lost_lines)} of its markers, which are neither an event nor an event's "
            f"pick, the first at line {lost_lines[0]}."
        )
    return EventLines(["time", "id"], event_rows, warnings)


def _parse_hypodd_phases(lines: list[str]) -> EventLines:
    event_rows = []
    for line_number, line in enumerate(lines, 1):
        if match := _HYPODD_EVENT.match(line):
            event_rows.append((line_number, [*match["time"].split(), match["id"]]))
        elif re.match(r"#\s*\d", line):
            raise DataError(f"Line {line_number} is not laid out like the other events. Fix it.")
    return EventLines(FIXED_WIDTH_HEADINGS, event_rows, warnings=[])


def _find_phase_names(excerpt: Excerpt) -> set[str]:
    """Return all words of the first column that names phases, such as {"origin", "P", "S"}.

    The set is empty if there is no such column.
    """
    n_columns = max(map(len, excerpt.rows), default=0)
    for column in range(n_columns):
        heading = excerpt.headings[column] if column < len(excerpt.headings) else ""
        if not _PHASE_COLUMN_HEADING.match(heading):
            continue
        words = {cell for cell in excerpt.column(column) if not is_number(cell)}
        if len(words) > 1 and any(map(_PICK_WORD.fullmatch, words)):
            return words
        phases = set(filter(PHASE_NAME.fullmatch, words))
        initials = {phase[0].upper() for phase in phases}
        # "S" alone may be a hemisphere, and "P" among other words may be a class.
        other_words_mark_events = all(map(_EVENT_WORD.fullmatch, words - phases))
        if "P" in initials and ("S" in initials or other_words_mark_events):
            return words
    return set()


def _find_row_tags(excerpt: Excerpt) -> set[str]:
    """Return the tags that start each kind of row, such as E for events and P for picks.

    The words of a first column without a heading count as tags if each goes with its own layout,
    and they recur. A row's layout is which of its first cells are numeric. The set is empty if
    there are no tags.
    """
    if excerpt.headings[:1] != [""] or any(is_number(row[0]) for row in excerpt.rows):
        return set()
    tagged_layouts = set()
    for row in excerpt.rows:
        layout = tuple(is_number(cell) or is_missing(cell) for cell in row[:_LAYOUT_CHECK_CELLS])
        tagged_layouts.add((row[0], layout))
    tags = {tag for tag, _ in tagged_layouts}
    layouts = {layout for _, layout in tagged_layouts}
    is_one_to_one = len(tags) == len(tagged_layouts) == len(layouts)
    return tags if is_one_to_one and 1 < len(tags) <= len(excerpt.rows) / 2 else set()


def _is_grouped_by_id(rows: pd.DataFrame) -> bool:
    """Return whether rows share event ids, and most ids span no more time than an event's picks.

    The time span rules out an id that is really a station's, which recurs with every event.
    """
    times_by_id = rows.groupby("event_id")["time"]
    is_brief = times_by_id.max() - times_by_id.min() <= MAX_PICK_SPAN_S
    is_shared = times_by_id.size() > 1
    return bool((is_brief & is_shared).any() and is_brief.mean() > 0.5)


def _is_spaced_like_picks(rows: pd.DataFrame, row_types: set[str]) -> bool:
    """Return whether at least a third of the rows follow the previous one as closely as picks."""
    has_event_rows = any(map(_EVENT_WORD.fullmatch, row_types))
    # P and S as labels may be classes. They must then be as close as the picks of one phase.
    may_be_classes = rows["label"].str.fullmatch("[PSps]").any() and not has_event_rows
    has_several_phases = len(row_types) > 1 and not may_be_classes
    max_delay_s = MAX_PICK_SPAN_S if has_several_phases else _MAX_SAME_PHASE_DELAY_S
    is_close = np.diff(rows["time"].unique()) < max_delay_s
    return bool(is_close.sum() >= max(1, len(rows) / 3))


def _has_station_names(excerpt: Excerpt) -> bool:
    """Return whether a column headed "id", or not headed, holds several words, as stations do."""
    for column, heading in enumerate(excerpt.headings):
        if heading in ("", "id"):
            words = {cell for cell in excerpt.column(column) if not is_number(cell)}
            if len(words) > 1:
                return True
    return False


def _share_labels_within_events(rows: pd.DataFrame, event_key: str) -> pd.DataFrame:
    """Give the first label of its event to each row whose own label is empty or names a phase.

    Args:
        rows: The table.
        event_key: The column whose value is the same for all rows of one event.
    """
    not_a_class = re.compile(f"|{PHASE_NAME.pattern}|(?i:{_PICK_WORD.pattern})")
    labels = rows["label"].map(lambda label: None if not_a_class.fullmatch(label) else label)
    event_labels = labels.groupby(rows[event_key]).transform("first")
    return rows.assign(label=labels.fillna(event_labels).fillna("").astype(str))


def _drop_unassociated_picks(
    rows: pd.DataFrame, has_event_id: pd.Series
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows that belong to an event, and a warning if there are others."""
    if has_event_id.all():
        return rows, []
    lines = rows["line"][~has_event_id]
    warning = f"Left out {len(lines)} picks without an event id, the first at line {lines.min()}."
    return rows[has_event_id], [warning]
