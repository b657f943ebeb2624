"""The files in a watched folder that are not done yet, and whether each is finished.

Which of the waiting files belong to one event.
"""

from __future__ import annotations

import errno
import hashlib
import os
import re
import signal
import stat
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from quakesift.core.records import Problem, Record, RecordInfo
from quakesift.io import Channel, ReadOptions
from quakesift.io.index.events import EventGroup, EventGrouper, event_numbers
from quakesift.io.index.listing import walk
from quakesift.io.index.siblings import component_in_name, file_info, shared_name
from quakesift.io.waveforms.channels import TRUNCATED
from quakesift.io.waveforms.formats import read_file
from quakesift.io.waveforms.joining import join_channels

# The names that copying tools give a file or folder until it is whole.
_UNFINISHED = re.compile(r"\.(part|partial|filepart|tmp|temp|crdownload|!sync)(/|$)", re.I)
_IDENTIFYING_SAMPLES = 64

# Size in bytes and modification time in nanoseconds.
Stamp = tuple[int, int]


@dataclass(frozen=True, slots=True, eq=False)
class FileInfo(RecordInfo):
    """All that a file holds. Its `file` is the name that it shares with its sibling components.

    Attributes:
        identity: Stays the same while the file grows, and differs for another recording.
        is_damaged: Whether a reader complained, as it does of a file that is half written.
        triggers: Its records, if they are of several events.
    """

    identity: str = ""
    is_damaged: bool = False
    triggers: tuple[RecordInfo, ...] = ()


@dataclass
class PendingFile:
    """A file that is not done. `changed_at` is when the watcher last saw it change."""

    name: str
    stamp: Stamp
    changed_at: float
    found: FileInfo | Problem | None = None


def inspect(folder: Path, name: str, options: ReadOptions) -> FileInfo | Problem:
    """Read a file, and describe it or say why it cannot be used."""
    found = read_file(str(folder / name), options)
    channels = [item for item in found if isinstance(item, Channel) and len(item.samples)]
    problems = [item for item in found if isinstance(item, Problem)]
    if not channels:
        return problems[0] if problems else Problem(name, "It holds no samples.")
    first = min(channels, key=lambda channel: channel.start_time or 0.0)
    opening = np.asarray(first.samples[:_IDENTIFYING_SAMPLES], float).tobytes()
    identity = hashlib.sha256(f"{first.start_time}".encode() + opening).hexdigest()[:16]
    is_truncated = any(note.code == TRUNCATED for channel in channels for note in channel.notes)
    is_damaged = is_truncated or any(not problem.ignorable for problem in problems)
    # A 1 or 2 in a name more often counts events than it names a component.
    component = component_in_name(name).strip("12")
    names = [(channel.sensor, channel.component or component) for channel in channels]
    info = file_info(shared_name(name) if component else name, channels, names)
    return FileInfo(
        info.files,
        info.channels,
        info.start_time,
        info.duration,
        identity=identity,
        is_damaged=is_damaged,
        triggers=_triggers(channels),
    )


def _triggers(channels: list[Channel]) -> tuple[RecordInfo, ...]:
    if len({channel.start_time for channel in channels}) == 1:
        return ()
    records = [item.info for item in join_channels(channels) if isinstance(item, Record)]
    return tuple(records) if any(event_numbers(records)) else ()


def is_open_for_writing(path: Path) -> bool:
    """Ask Linux whether some program is still writing a file. Elsewhere, or if it won't say, no."""
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        with path.open("rb") as file:
            # A writer that opens it meanwhile raises a signal; this one does no harm.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False


def _stamp_of(path: str) -> Stamp | None:
    """Give None for what has gone since it was listed, or is no regular file."""
    try:
        # The listing's own sizes will not do: NTFS leaves them stale while a file is held open.
        status = os.stat(path)  # noqa: PTH116 (Paths are slow)
    except OSError:
        return None
    return (status.st_size, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else None


class Inbox:
    """Follows a folder's files until they are `done`.

    Attributes:
        done: The stamp that each file had when it was dealt with.
        waiting: The rest, by name.
    """

    def __init__(
        self, folder: Path, done: dict[str, Stamp], is_ours: Callable[[str], bool]
    ) -> None:
        self.folder, self.done, self._is_ours = folder, done, is_ours
        self.waiting: dict[str, PendingFile] = {}

    def look(self, now: float, thorough: bool) -> None:
        """Bring `waiting` up to date. Only a thorough look sees changes to files that are done.

        Raises:
            OSError: If the folder cannot be listed.
        """
        waiting = {}
        for name, path in self._listing():
            known = self.waiting.get(name)
            if (name in self.done and not known and not thorough) or self._is_ours(name):
                continue
            stamp = _stamp_of(path)
            if stamp and stamp != self.done.get(name):
                waiting[name] = (
                    known if known and known.stamp == stamp else PendingFile(name, stamp, now)
                )
        self.waiting = waiting

    def _listing(self) -> Iterator[tuple[str, str]]:
        """Yield the name within the folder, and the path, of each file that may be finished."""
        folder = self.folder.absolute()
        with os.scandir(folder):  # `walk` would only report a folder that is lost.
            pass
        prefix = len(os.path.join(folder, ""))  # noqa: PTH118
        for path in walk(folder, in_order=False):
            if isinstance(path, str) and not _UNFINISHED.search(
                name := path[prefix:].replace(os.sep, "/")
            ):
                yield name, path

    def links_to_another(self, name: str) -> bool:
        """Whether the file is a symbolic link to another of the folder's files."""
        path, folder = self.folder / name, self.folder.resolve()
        if not (path.is_symlink() and path.resolve().is_relative_to(folder)):
            return False
        target = path.resolve().relative_to(folder).as_posix()
        return target in self.done or target in self.waiting

    def finish(self, pending: PendingFile) -> None:
        """Stop following a file, until it changes."""
        self.done[pending.name] = self.waiting.pop(pending.name).stamp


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
