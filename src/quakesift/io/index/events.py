"""Group records into events. Every command uses this one rule.

- Records from the same file are one event if they have the same start time (or none) and the same
  event id.
- Records of different channels are one event if they have the same event id. Different event ids
  or different labels keep records apart.
- Otherwise, records of different channels are one event if all of them overlap in time, and each
  overlaps another by more than half. Within one file, any overlap is enough. All must overlap
  because a mere chain of overlaps would join a whole dense sequence of events.

The method is greedy agglomerative clustering with complete linkage. Candidate pairs of groups are
tried in order of the distance between their start times. A pair is merged if every record of one
group is compatible with every record of the other.

`assign_event_numbers` and `assign_event_ids` group a complete list of records. `EventGrouper`
groups records that arrive in batches. docs/formats.md has the details under "Which records make one
event".
"""

from __future__ import annotations

import os
from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from quakesift.core.records import RecordInfo, iso_time

Info = TypeVar("Info", bound=RecordInfo)

# Some exporters write the same placeholder time into every file. A start time is taken for a
# placeholder, and ignored, if at least this many records of the same channels have it.
MIN_PLACEHOLDER_COUNT = 3
# Overlaps are shares of the shorter record.
_MIN_OVERLAP = 0.5
# Two files that name no sensor may be two sensors, or two successive triggers of one sensor.
# Sensors that are triggered together overlap almost completely.
_MIN_UNNAMED_OVERLAP = 0.9
# Each group is compared with this many later ones. Merges accumulate, so an event can be larger.
_MAX_NEIGHBOURS = 8


@dataclass(eq=False, slots=True)
class EventGroup(Generic[Info]):
    """The records of one event. Groups are compared and hashed by identity.

    Attributes:
        records: The records. The first one supplies the start time and the id of the group.
        number: The index of the event, from 0, in the order of the events' first records. It is
            None while the group is still being formed.
    """

    records: list[Info] = field(default_factory=list)
    number: int | None = None


GroupPair = tuple[EventGroup, EventGroup]


def assign_event_numbers(records: Sequence[RecordInfo]) -> list[int]:
    """Return the event of each record as a number, counted from 0 in order of first appearance."""
    return [group.number or 0 for group in EventGrouper[RecordInfo]().add(records)]


def assign_event_ids(records: Sequence[RecordInfo]) -> list[str]:
    """Return the id of each record's event.

    An event takes the id that one of its records states. Without one, an event of a single record
    gets "". An event of several records is named after its first file, followed by its start time
    if other events also begin in that file.
    """
    if all(record.event_id for record in records):
        return [record.event_id for record in records]
    groups = EventGrouper[RecordInfo]().add(records)
    first_records: dict[EventGroup, RecordInfo] = {}
    for record, group in zip(records, groups, strict=True):
        first_records.setdefault(group, record)
    event_count_by_file = Counter(record.file for record in first_records.values())

    id_by_group = {}
    for group, first in first_records.items():
        stated_ids = [record.event_id for record in group.records if record.event_id]
        if stated_ids:
            id_by_group[group] = stated_ids[0]
        elif len(group.records) == 1:
            id_by_group[group] = ""
        elif event_count_by_file[first.file] == 1:
            id_by_group[group] = first.file
        else:
            id_by_group[group] = f"{first.file} {iso_time(first.start_time)}"
    return [id_by_group[group] for group in groups]


class EventGrouper(Generic[Info]):
    """Groups records that arrive in batches.

    An event of an earlier batch can gain records. It is never split, or merged with another one.
    """

    def __init__(self) -> None:
        self._event_count = 0
        self._group_by_file_key: dict[Hashable, EventGroup[Info]] = {}
        self._events_by_id: dict[str, list[EventGroup[Info]]] = defaultdict(list)
        self._events_by_start: list[EventGroup[Info]] = []  # Only those with a real start time.
        self._max_duration_s = 0.0
        self._placeholder_times: set[float | None] = {None}

    def add(self, records: Sequence[Info]) -> list[EventGroup[Info]]:
        """Add a batch of records, and return the event of each one."""
        self._placeholder_times |= _find_placeholder_times(records)
        groups = []
        for record in records:
            group = self._group_by_file_key.setdefault(_make_file_key(record), EventGroup())
            group.records.append(record)
            groups.append(group)

        new_groups = [group for group in dict.fromkeys(groups) if group.number is None]
        merged_into = merge_groups(self._find_candidate_pairs(new_groups), self._are_compatible)
        groups = [merged_into.get(group, group) for group in groups]

        for record, group in zip(records, groups, strict=True):
            self._group_by_file_key[_make_file_key(record)] = group
            if group.number is None:
                self._register_event(group)
        return groups

    def restore(self, record: Info) -> EventGroup[Info]:
        """Register an event that was grouped earlier, so that new records can join it.

        Args:
            record: A summary of the whole event, with the channels of all its records.
        """
        group = EventGroup([record])
        self._group_by_file_key[_make_file_key(record)] = group
        self._register_event(group)
        return group

    def _register_event(self, group: EventGroup[Info]) -> None:
        """Number a group, and index it by id and start time."""
        group.number = self._event_count
        self._event_count += 1
        first = group.records[0]
        if first.event_id:
            self._events_by_id[first.event_id].append(group)
        if self._has_real_time(first):
            insort(self._events_by_start, group, key=_get_start)
            self._max_duration_s = max(self._max_duration_s, first.duration)

    def _find_candidate_pairs(self, new_groups: list[EventGroup[Info]]) -> list[GroupPair]:
        """List the pairs of groups that may be one event, those with the closest starts first."""
        pairs = [*self._pair_by_time(new_groups), *self._pair_by_id(new_groups)]
        return sorted(pairs, key=lambda pair: _get_start(pair[1]) - _get_start(pair[0]))

    def _pair_by_time(self, new_groups: list[EventGroup[Info]]) -> Iterator[GroupPair]:
        timed_groups = [group for group in new_groups if self._has_real_time(group.records[0])]
        nearby_events = dict.fromkeys(
            event for group in timed_groups for event in self._find_events_near(group)
        )
        groups = sorted([*nearby_events, *timed_groups], key=_get_start)
        return filter(_has_overlapping_records, pair_with_neighbours(groups))

    def _pair_by_id(self, new_groups: list[EventGroup[Info]]) -> Iterator[GroupPair]:
        new_groups_by_id = defaultdict(list)
        for group in new_groups:
            if event_id := group.records[0].event_id:
                new_groups_by_id[event_id].append(group)
        for event_id, groups in new_groups_by_id.items():
            earlier_events = self._events_by_id.get(event_id, ())
            yield from pair_with_neighbours(sorted([*earlier_events, *groups], key=_get_start))

    def _find_events_near(self, group: EventGroup[Info]) -> list[EventGroup[Info]]:
        """List the registered events whose start times allow an overlap with `group`."""
        earliest_start = _get_start(group) - self._max_duration_s
        first = bisect_left(self._events_by_start, earliest_start, key=_get_start)
        stop = bisect_left(self._events_by_start, group.records[0].end_time, key=_get_start)
        return self._events_by_start[first:stop]

    def _has_real_time(self, record: RecordInfo) -> bool:
        return record.start_time not in self._placeholder_times

    def _are_compatible(self, first: RecordInfo, second: RecordInfo) -> bool:
        """Return whether two records may belong to the same event."""
        if first.label != second.label:
            return False
        shared_sensors = {sensor for sensor, _ in first.channels & second.channels}
        if shared_sensors - {""}:
            # One channel of a named sensor records an event only once.
            return _is_same_record_via_link(first, second)
        if first.event_id and second.event_id:
            return first.event_id == second.event_id
        if not (self._has_real_time(first) and self._has_real_time(second)):
            return False
        min_overlap = _MIN_UNNAMED_OVERLAP if "" in shared_sensors else 0
        return measure_overlap(first, second) > min_overlap


def measure_overlap(first: RecordInfo, second: RecordInfo) -> float:
    """Return the share of the shorter record that the other covers. A gap makes it negative."""
    start = max(first.start_time or 0.0, second.start_time or 0.0)
    end = min(first.end_time, second.end_time)
    shorter_s = min(first.duration, second.duration)
    return (end - start) / shorter_s if shorter_s else 0.0


def pair_with_neighbours(groups: Sequence[EventGroup]) -> Iterator[GroupPair]:
    """Pair each group with the next few in the sequence."""
    for index, first in enumerate(groups):
        for second in groups[index + 1 : index + 1 + _MAX_NEIGHBOURS]:
            yield first, second


def merge_groups(
    pairs: Iterable[GroupPair], are_compatible: Callable[[RecordInfo, RecordInfo], bool]
) -> dict[EventGroup, EventGroup]:
    """Merge pairs of groups in place, using union-find.

    A group that has a number can absorb other groups, but is never absorbed.

    Args:
        pairs: The candidates, in the order in which to try them.
        are_compatible: A pair is merged only if this is true for every record of one group
            together with every record of the other.

    Returns:
        For each group that was absorbed, the group that now contains its records.
    """
    parents: dict[EventGroup, EventGroup] = {}

    def find_root(group: EventGroup) -> EventGroup:
        while group in parents:
            group = parents[group]
        return group

    for pair in pairs:
        kept, absorbed = map(find_root, pair)
        if absorbed.number is not None:
            kept, absorbed = absorbed, kept
        if kept is absorbed or absorbed.number is not None:
            continue
        if all(
            are_compatible(first, second) for first in kept.records for second in absorbed.records
        ):
            kept.records += absorbed.records
            parents[absorbed] = kept
    return {group: find_root(group) for group in parents}


def _has_overlapping_records(pair: GroupPair) -> bool:
    """Return whether a record of one group overlaps a record of the other enough to link them."""
    for first in pair[0].records:
        for second in pair[1].records:
            min_overlap = 0 if first.files == second.files else _MIN_OVERLAP
            if measure_overlap(first, second) > min_overlap:
                return True
    return False


def _is_same_record_via_link(first: RecordInfo, second: RecordInfo) -> bool:
    """Return whether one record was read twice, under two paths that lead to the same file."""
    if first.start_time != second.start_time or first.file == second.file:
        return False
    return os.path.realpath(first.file) == os.path.realpath(second.file)


def _make_file_key(record: RecordInfo) -> Hashable:
    """Return a key such that records with the same key are always one event."""
    return record.file, record.start_time, record.event_id


def _get_start(group: EventGroup) -> float:
    return group.records[0].start_time or 0.0


def _find_placeholder_times(records: Sequence[RecordInfo]) -> set[float | None]:
    counts = Counter((record.start_time, record.channels) for record in records)
    return {
        start_time for (start_time, _), count in counts.items() if count >= MIN_PLACEHOLDER_COUNT
    }
