"""Track the new and changed files in a watched folder, and group them into events.

A file passes through three stages:

1. `Inbox` finds it in the folder. The file is then *waiting* until the watcher marks it as done.
2. `inspect_file` reads it, and describes its content or the reason why it cannot be used.
3. `group_files` puts it into a `Batch` with the other files of its event.

The watcher of continuous records uses only the first stage. Throughout, a file's *name* is its path
relative to the watched folder, with forward slashes.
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
from quakesift.io.index.events import EventGroup, EventGrouper, assign_event_numbers
from quakesift.io.index.listing import walk
from quakesift.io.index.siblings import component_in_name, describe_file, mask_component
from quakesift.io.waveforms.channels import TRUNCATED
from quakesift.io.waveforms.formats import read_file
from quakesift.io.waveforms.joining import join_channels

# The suffixes that copying tools give to a file or folder until it is complete, as in
# "a.mseed.part" or "upload.tmp/a.mseed".
_TEMPORARY_NAME = re.compile(r"\.(part|partial|filepart|tmp|temp|crdownload|!sync)(/|$)", re.I)
# How many of a recording's first samples go into its identity.
_IDENTITY_SAMPLES = 64

# A file's (size in bytes, modification time in nanoseconds). A new stamp means a changed file.
FileStamp = tuple[int, int]


@dataclass(frozen=True, slots=True, eq=False)
class FileInfo(RecordInfo):
    """A description of the whole content of a file, as if it were one record.

    If the file's name contains a component, the inherited `file` has that component masked. So the
    Z, N and E files of one record have the same `file`.

    Attributes:
        identity: A hash of the start time and the first samples. It stays the same when the file
            grows or is renamed, and it differs for another recording.
        is_damaged: Whether the reader reported a problem, as it does for a half-written file.
        triggers: The file's records if they belong to several events, and otherwise empty.
    """

    identity: str = ""
    is_damaged: bool = False
    triggers: tuple[RecordInfo, ...] = ()


@dataclass
class PendingFile:
    """A new or changed file that the watcher has yet to process.

    Attributes:
        name: Its path relative to the watched folder.
        stamp: Its size and modification time.
        changed_at: When the watcher last saw it change, in seconds of a monotonic clock.
        read_result: The result of reading it, or None if it has not been read since it changed.
    """

    name: str
    stamp: FileStamp
    changed_at: float
    read_result: FileInfo | Problem | None = None


@dataclass
class PendingEvent:
    """An event that has waiting files.

    Attributes:
        records: What each waiting file contains of the event. If the event is already written, the
            first item describes the files that it had then.
        row_id: The event's id in the state if its row is already written, and otherwise None.
        files: The part of each waiting file that belongs to this event, by file name.
    """

    records: list[RecordInfo]
    row_id: int | None
    files: dict[str, RecordInfo] = field(default_factory=dict)


@dataclass
class Batch:
    """Files that are classified together: those of one event, or of events that share a file."""

    events: list[PendingEvent]
    files: list[PendingFile]

    def is_late(self, name: str, record: RecordInfo) -> bool:
        """Return whether a record of the file `name` belongs to an event that has its row."""
        start_time = record.start_time or 0.0

        def distance_s(event: PendingEvent) -> float:
            return abs((event.files[name].start_time or 0.0) - start_time)

        events_in_file = [event for event in self.events if name in event.files]
        return min(events_in_file, key=distance_s).row_id is not None


class Inbox:
    """Polls a folder and its subfolders for new and changed files.

    Args:
        folder: The watched folder.
        done: The files that are already processed, each with the stamp that it had at that time.
        is_ignored: Returns true for the name of a file to skip, such as the watcher's own output.

    Attributes:
        waiting: The files that are not done, or have changed since, by name.
    """

    def __init__(
        self, folder: Path, done: dict[str, FileStamp], is_ignored: Callable[[str], bool]
    ) -> None:
        self.folder = folder
        self.done = done
        self.waiting: dict[str, PendingFile] = {}
        self._is_ignored = is_ignored

    def refresh(self, now: float, recheck_done: bool) -> None:
        """List the folder, and bring `waiting` up to date.

        Args:
            now: The time on a monotonic clock, in seconds.
            recheck_done: Whether to look for changes in the files that are done, which is slower.

        Raises:
            OSError: If the folder cannot be listed.
        """
        waiting = {}
        for name, path in self._list_files():
            pending = self.waiting.get(name)
            is_done = name in self.done and pending is None
            if (is_done and not recheck_done) or self._is_ignored(name):
                continue
            stamp = _read_stamp(path)
            if stamp is None or stamp == self.done.get(name):
                continue
            if pending is None or pending.stamp != stamp:
                pending = PendingFile(name, stamp, changed_at=now)
            waiting[name] = pending
        self.waiting = waiting

    def mark_done(self, pending: PendingFile) -> None:
        """Remove a file from `waiting`. It returns there if it changes."""
        self.done[pending.name] = self.waiting.pop(pending.name).stamp

    def is_link_to_watched_file(self, name: str) -> bool:
        """Return whether a file is a symbolic link to one that is waiting or done."""
        path = self.folder / name
        folder = self.folder.resolve()
        if not (path.is_symlink() and path.resolve().is_relative_to(folder)):
            return False
        target = path.resolve().relative_to(folder).as_posix()
        return target in self.done or target in self.waiting

    def _list_files(self) -> Iterator[tuple[str, str]]:
        """Yield the (name, absolute path) of each file, except hidden and temporary ones."""
        folder = self.folder.absolute()
        # This raises OSError if the folder is gone. `walk` would not raise.
        with os.scandir(folder):
            pass
        prefix_length = len(os.path.join(folder, ""))  # noqa: PTH118
        for path in walk(folder, sort=False):
            if isinstance(path, str):
                name = path[prefix_length:].replace(os.sep, "/")
                if not _TEMPORARY_NAME.search(name):
                    yield name, path


def _read_stamp(path: str) -> FileStamp | None:
    """Return a file's stamp, or None if it has vanished or is not a regular file."""
    try:
        # The sizes in a folder listing are unreliable: NTFS leaves them stale while a file is open.
        status = os.stat(path)  # noqa: PTH116 (Path objects are slow)
    except OSError:
        return None
    return (status.st_size, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else None


def is_open_for_writing(path: Path) -> bool:
    """Return whether some program has a file open for writing.

    Linux refuses a read lease on such a file with EAGAIN. The result is False on other systems, and
    if the lease is refused for another reason, as it is for another user's file.
    """
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        with path.open("rb") as file:
            # If a writer opens the file during the lease, we get a signal. SIGURG is harmless.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False


def inspect_file(folder: Path, name: str, options: ReadOptions) -> FileInfo | Problem:
    """Read a file, and return a description of it or the reason why it cannot be used."""
    items = read_file(str(folder / name), options)
    channels = [item for item in items if isinstance(item, Channel) and len(item.samples)]
    problems = [item for item in items if isinstance(item, Problem)]
    if not channels:
        return problems[0] if problems else Problem(name, "It holds no samples.")

    identity = _compute_identity(channels)
    is_truncated = any(note.code == TRUNCATED for channel in channels for note in channel.notes)
    is_damaged = is_truncated or any(not problem.ignorable for problem in problems)
    # In a file name, a 1 or 2 is more often an event counter than a component.
    component = component_in_name(name).strip("12")
    channel_names = [(channel.sensor, channel.component or component) for channel in channels]
    info = describe_file(mask_component(name) if component else name, channels, channel_names)
    return FileInfo(
        info.files,
        info.channels,
        info.start_time,
        info.duration,
        identity=identity,
        is_damaged=is_damaged,
        triggers=_find_triggers(channels),
    )


def _compute_identity(channels: list[Channel]) -> str:
    """Hash the start time and the first samples of the earliest channel."""
    earliest = min(channels, key=lambda channel: channel.start_time or 0.0)
    first_samples = np.asarray(earliest.samples[:_IDENTITY_SAMPLES], float).tobytes()
    return hashlib.sha256(f"{earliest.start_time}".encode() + first_samples).hexdigest()[:16]


def _find_triggers(channels: list[Channel]) -> tuple[RecordInfo, ...]:
    """Return a file's records if they belong to several events, and otherwise nothing."""
    if len({channel.start_time for channel in channels}) == 1:
        return ()
    records = [item.info for item in join_channels(channels) if isinstance(item, Record)]
    has_several_events = any(number > 0 for number in assign_event_numbers(records))
    return tuple(records) if has_several_events else ()


def group_files(
    files: Sequence[tuple[PendingFile, FileInfo]], written_events: Mapping[int, RecordInfo]
) -> list[Batch]:
    """Group waiting files into events, by the same rule as `quakesift predict --by-event`.

    Args:
        files: The waiting files that have been read, each with its description.
        written_events: Events that already have a row, by their id in the state. A late file joins
            its event among these, so that the event does not get a second row.

    Returns:
        The batches, in time order.
    """
    # A part is a whole file, or one record of a file that contains several events.
    parts: list[tuple[str, RecordInfo]] = []
    for file, info in files:
        parts += [(file.name, part) for part in info.triggers or [info]]
    parts.sort(key=lambda named_part: (named_part[1].start_time or 0.0, named_part[0]))
    part_infos = [part for _, part in parts]

    grouper = EventGrouper[RecordInfo]()
    row_ids: dict[EventGroup, int] = {}
    for row_id, written_event in written_events.items():
        if not any(_is_possibly_new_trigger(part, written_event) for part in part_infos):
            row_ids[grouper.restore(written_event)] = row_id

    events: dict[EventGroup, PendingEvent] = {}
    for (name, part), group in zip(parts, grouper.add(part_infos), strict=True):
        event = events.setdefault(group, PendingEvent(group.records, row_ids.get(group)))
        event.files.setdefault(name, part)
    return _make_batches(list(events.values()), {file.name: file for file, _ in files})


def _is_possibly_new_trigger(part: RecordInfo, written_event: RecordInfo) -> bool:
    """Return whether a file repeats a channel of a written event, and so may be another trigger.

    Recorders reuse file names, and some give every file the same start time. The grouping rule
    could then join a new trigger to an old event, and the new trigger would get no row.
    """
    repeated_channels = part.channels & written_event.channels
    if not repeated_channels:
        return False
    has_unnamed_sensor = any(not sensor for sensor, _ in repeated_channels)
    return has_unnamed_sensor or part.start_time == written_event.start_time


def _make_batches(events: list[PendingEvent], files: Mapping[str, PendingFile]) -> list[Batch]:
    """Put events that share a file into one batch, by union-find over the file names."""
    linked_files = DisjointSet(files)
    for event in events:
        for name, next_name in pairwise(event.files):
            linked_files.merge(name, next_name)

    events_by_root = defaultdict(list)
    for event in events:
        first_name = next(iter(event.files))
        events_by_root[linked_files[first_name]].append(event)

    batches = []
    for linked_events in events_by_root.values():
        names = dict.fromkeys(name for event in linked_events for name in event.files)
        batches.append(Batch(linked_events, [files[name] for name in names]))
    return batches
