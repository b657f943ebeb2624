"""Which of the waiting files belong to one event."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from scipy.cluster.hierarchy import DisjointSet

from quakesift.core.records import RecordInfo
from quakesift.io.index.events import EventGroup, EventGrouper
from quakesift.watching.inbox import FileInfo, PendingFile


@dataclass
class PendingEvent:
    """The waiting files of one event.

    Attributes:
        records: What each file holds of it, after what the event held already, if it is written.
        number: Its row in the state, once it is written.
        files: Each file by its name, with the part of it that belongs to this event.
    """

    records: list[RecordInfo]
    number: int | None
    files: dict[str, RecordInfo] = field(default_factory=dict)


@dataclass
class Batch:
    """Files that are classified together: one event's, or those of events that share a file."""

    events: list[PendingEvent]
    files: list[PendingFile]

    def is_late(self, name: str, record: RecordInfo) -> bool:
        """Whether this record of the file `name` belongs to an event whose row is written."""
        own = [event for event in self.events if name in event.files]
        start = record.start_time or 0.0
        nearest = min(own, key=lambda event: abs((event.files[name].start_time or 0.0) - start))
        return nearest.number is not None


def group_files(
    files: Sequence[tuple[PendingFile, FileInfo]], written: Mapping[int, RecordInfo]
) -> list[Batch]:
    """Sort files into events, in order of time. A late file joins its `written` event."""
    parts = [(file.name, part) for file, info in files for part in info.triggers or [info]]
    parts.sort(key=lambda part: (part[1].start_time or 0.0, part[0]))
    infos = [info for _, info in parts]
    grouper = EventGrouper[RecordInfo]()
    numbers = {
        grouper.restore(event): number
        for number, event in written.items()
        if not any(_may_be_a_new_trigger(info, event) for info in infos)
    }
    events: dict[EventGroup, PendingEvent] = {}
    for (name, info), group in zip(parts, grouper.add(infos), strict=True):
        event = events.setdefault(group, PendingEvent(group.records, numbers.get(group)))
        event.files.setdefault(name, info)
    return _batches(list(events.values()), {file.name: file for file, _ in files})


def _batches(events: list[PendingEvent], files: Mapping[str, PendingFile]) -> list[Batch]:
    linked = DisjointSet(files)
    for event in events:
        for pair in pairwise(event.files):
            linked.merge(*pair)
    by_first_file = defaultdict(list)
    for event in events:
        by_first_file[linked[next(iter(event.files))]].append(event)
    return [
        Batch(own, list({name: files[name] for event in own for name in event.files}.values()))
        for own in by_first_file.values()
    ]


def _may_be_a_new_trigger(file: RecordInfo, event: RecordInfo) -> bool:
    """Recorders reuse names, and some stamp every file alike. A new trigger must get its row."""
    repeated = file.channels & event.channels
    is_unnamed = any(not sensor for sensor, _ in repeated)
    return bool(repeated) and (is_unnamed or file.start_time == event.start_time)
