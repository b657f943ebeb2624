"""Grouping records into events. Every command uses this one rule.

Records of different channels are one event if they share an event id, or if each overlaps another
by more than half and all overlap. A chain of overlaps alone would join a whole dense sequence.
Records that have one file and one start time, or no time, are always one event.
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

# One channel cannot start so many different records at one instant, unless the time is a stand-in.
PLACEHOLDER_COUNT = 3
# Files that name no sensor may be two sensors, or two triggers of one. Sensors that are
# triggered together overlap almost wholly.
_UNNAMED_OVERLAP = 0.9
# How many later records each is tried with. Matches are passed on, so an event may have more.
_NEIGHBOURS = 8


@dataclass(eq=False, slots=True)
class EventGroup(Generic[Info]):
    """The records of one event. `number` counts the events in the order of their first records."""

    records: list[Info] = field(default_factory=list)
    number: int | None = None


class EventGrouper(Generic[Info]):
    """Groups records that come in batches. The events of earlier batches only gain records."""

    def __init__(self) -> None:
        self._count = 0
        self._by_file: dict[Hashable, EventGroup[Info]] = {}
        self._by_id: dict[str, list[EventGroup[Info]]] = defaultdict(list)
        self._by_start: list[EventGroup[Info]] = []
        self._longest_s = 0.0
        self._placeholders: set[float | None] = {None}

    def add(self, records: Sequence[Info]) -> list[EventGroup[Info]]:
        """Take in a batch, and return the event of each of its records."""
        self._placeholders |= _placeholder_times(records)
        groups = []
        for record in records:
            group = self._by_file.setdefault(_file_key(record), EventGroup())
            group.records.append(record)
            groups.append(group)
        new = [group for group in dict.fromkeys(groups) if group.number is None]
        merged_into = merge_groups(self._candidates(new), self._can_be_one_event)
        groups = [merged_into.get(group, group) for group in groups]
        for record, group in zip(records, groups, strict=True):
            self._by_file[_file_key(record)] = group
            if group.number is None:
                self._register(group)
        return groups

    def restore(self, record: Info) -> EventGroup[Info]:
        """Take in an earlier event, as one record with all its channels."""
        group = self._by_file[_file_key(record)] = EventGroup([record])
        self._register(group)
        return group

    def _register(self, group: EventGroup[Info]) -> None:
        group.number = self._count
        self._count += 1
        if event_id := group.records[0].event_id:
            self._by_id[event_id].append(group)
        if self._is_timed(group.records[0]):
            insort(self._by_start, group, key=_start)
            self._longest_s = max(self._longest_s, group.records[0].duration)

    def _candidates(
        self, new: list[EventGroup[Info]]
    ) -> list[tuple[EventGroup[Info], EventGroup[Info]]]:
        """Pair the groups that may be one event, those with the closest starts first."""
        timed = [group for group in new if self._is_timed(group.records[0])]
        earlier = {event: None for group in timed for event in self._events_near(group)}
        pairs = [
            (first, second)
            for first, second in neighbours(sorted([*earlier, *timed], key=_start))
            if any(_are_close(one, other) for one in first.records for other in second.records)
        ]
        by_id = defaultdict(list)
        for group in new:
            if event_id := group.records[0].event_id:
                by_id[event_id].append(group)
        for event_id, groups in by_id.items():
            pairs += neighbours(sorted([*self._by_id.get(event_id, ()), *groups], key=_start))
        return sorted(pairs, key=lambda pair: _start(pair[1]) - _start(pair[0]))

    def _events_near(self, group: EventGroup[Info]) -> list[EventGroup[Info]]:
        first = bisect_left(self._by_start, _start(group) - self._longest_s, key=_start)
        last = bisect_left(self._by_start, group.records[0].end_time, key=_start)
        return self._by_start[first:last]

    def _is_timed(self, record: RecordInfo) -> bool:
        return record.start_time not in self._placeholders

    def _can_be_one_event(self, first: RecordInfo, second: RecordInfo) -> bool:
        shared_sensors = {sensor for sensor, _ in first.channels & second.channels}
        if first.label != second.label:
            return False
        if any(shared_sensors):
            return _is_link_to(first, second)
        if first.event_id and second.event_id:
            return first.event_id == second.event_id
        if not (self._is_timed(first) and self._is_timed(second)):
            return False
        return overlap(first, second) > (_UNNAMED_OVERLAP if shared_sensors else 0)


def event_numbers(records: Sequence[RecordInfo]) -> list[int]:
    """Number each record's event, in the order of first appearance."""
    return [group.number or 0 for group in EventGrouper[RecordInfo]().add(records)]


def event_ids(records: Sequence[RecordInfo]) -> list[str]:
    """Give each record its event's id. An event of several records that has none is named by
    its first file, and by its time if that file holds other events."""
    if all(record.event_id for record in records):
        return [record.event_id for record in records]
    groups = EventGrouper[RecordInfo]().add(records)
    first_records: dict[EventGroup, RecordInfo] = {}
    for record, group in zip(records, groups, strict=True):
        first_records.setdefault(group, record)
    events_in_file = Counter(record.file for record in first_records.values())
    ids = {}
    for group, first in first_records.items():
        stated = [record.event_id for record in group.records if record.event_id]
        if stated or len(group.records) == 1:
            ids[group] = stated[0] if stated else ""
        elif events_in_file[first.file] == 1:
            ids[group] = first.file
        else:
            ids[group] = f"{first.file} {iso_time(first.start_time)}"
    return [ids[group] for group in groups]


def overlap(first: RecordInfo, second: RecordInfo) -> float:
    """Give the share of the shorter record that the other covers. It is negative across a gap."""
    start = max(first.start_time or 0.0, second.start_time or 0.0)
    shorter_s = min(first.duration, second.duration)
    return (min(first.end_time, second.end_time) - start) / shorter_s if shorter_s else 0.0


def neighbours(groups: Sequence[EventGroup]) -> Iterator[tuple[EventGroup, EventGroup]]:
    """Pair each group with the next few."""
    for at, first in enumerate(groups):
        for second in groups[at + 1 : at + 1 + _NEIGHBOURS]:
            yield first, second


def merge_groups(
    pairs: Iterable[tuple[EventGroup, EventGroup]], fit: Callable[[RecordInfo, RecordInfo], bool]
) -> dict[EventGroup, EventGroup]:
    """Merge each pair in turn, if all records of one `fit` all of the other.

    A group that has a number is never merged into another.

    Returns:
        For each group that was merged away, the group that now holds its records.
    """
    merged_into: dict[EventGroup, EventGroup] = {}

    def holder(group: EventGroup) -> EventGroup:
        while group in merged_into:
            group = merged_into[group]
        return group

    for pair in pairs:
        kept, other = map(holder, pair)
        if other.number is not None:
            kept, other = other, kept
        if kept is other or other.number is not None:
            continue
        if all(fit(first, second) for first in kept.records for second in other.records):
            kept.records += other.records
            merged_into[other] = kept
    return {group: holder(group) for group in merged_into}


def _are_close(first: RecordInfo, second: RecordInfo) -> bool:
    return overlap(first, second) > (0 if first.files == second.files else 0.5)


def _is_link_to(first: RecordInfo, second: RecordInfo) -> bool:
    """Whether they are one record, read under two names."""
    is_alike = first.start_time == second.start_time and first.file != second.file
    return is_alike and os.path.realpath(first.file) == os.path.realpath(second.file)


def _file_key(record: RecordInfo) -> Hashable:
    return record.file, record.start_time, record.event_id


def _start(group: EventGroup) -> float:
    return group.records[0].start_time or 0.0


def _placeholder_times(records: Sequence[RecordInfo]) -> set[float | None]:
    starts = Counter((record.start_time, record.channels) for record in records)
    return {time for (time, _), count in starts.items() if count >= PLACEHOLDER_COUNT}
