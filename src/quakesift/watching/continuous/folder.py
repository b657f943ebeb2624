"""A folder of growing files, as a recording that can be read by time."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quakesift.compat.sensor_names import as_known_to, under_old_names
from quakesift.core.errors import DataError
from quakesift.core.records import Problem
from quakesift.io.index import listing
from quakesift.io.index.archive import misdated_periods
from quakesift.io.index.recording import Recording
from quakesift.io.index.sample_sources import HeldSamples, SourceFile
from quakesift.io.index.spans import NO_SPANS
from quakesift.io.index.traces import (
    GrowingFile,
    IndexedFile,
    TraceInfo,
    channel_key,
    index_records,
    index_whole,
    placed,
)
from quakesift.io.waveforms.channels import NotWaveformError
from quakesift.watching.inbox import Inbox, PendingFile, Stamp
from quakesift.watching.settings import WatchSettings


class FileChange(NamedTuple):
    """A file that has changed, with all that it now holds, or none if `pending.found` is why."""

    pending: PendingFile
    indexed: IndexedFile | None


class GrowingFolder:
    """Keeps an index of the files that reach past `horizon`, a POSIX time.

    Attributes:
        outline: Every channel seen so far. It tells sensors and rates, and holds no samples.
    """

    def __init__(
        self,
        settings: WatchSettings,
        done: dict[str, Stamp],
        is_ours: Callable[[str], bool],
        known_sensors: Sequence[str],
        warn: Callable[[str], None],
    ) -> None:
        self.settings, self.horizon, self._known = settings, -math.inf, known_sensors
        self.inbox = Inbox(settings.folder, done, lambda name: is_ours(name) or self._is_past(name))
        self.outline = Recording([], [])
        self._files: dict[str, tuple[PendingFile, GrowingFile]] = {}
        self._channels: dict[tuple, TraceInfo] = {}
        self._uses_old_names = False
        self._misdated, self._warn = NO_SPANS, warn

    def index(self, now: float, patient: bool) -> list[FileChange]:
        """Index the files that the inbox found changed. If `patient`, wait for unfinished ones."""
        tries = (self._try(pending, now, patient) for pending in list(self.inbox.waiting.values()))
        changes = list(filter(None, tries))
        changed = [change.indexed for change in changes if change.indexed]
        if changed:
            self._take_in_channels(changed)
            traces = [trace for _, file in self._files.values() for trace in file.index.traces]
            self._misdated = misdated_periods(traces, self._warn)
        ready = iter(self._placed(changed))
        return [FileChange(pending, indexed and next(ready)) for pending, indexed in changes]

    def between(self, start: float, end: float) -> Recording:
        """Give a recording that holds at least the samples between two POSIX times."""
        near = {
            name: file.index for name, file in self._reaching(start) if file.index.span[0] < end
        }
        for name in [name for name in near if not os.path.lexists(self.settings.folder / name)]:
            del near[name], self._files[name]
            self.inbox.done.pop(name, None)
        return Recording(self._placed([near[name] for name in sorted(near)]), [])

    def may_be_misread(self, start: float, end: float, had_problems: bool) -> bool:
        """Whether a file just read between two POSIX times no longer matches its index."""
        for name, file in self._reaching(start):
            if file.index.span[0] >= end:
                continue
            if name in self.inbox.waiting:
                return True
            # Records added to a miniSEED file leave the earlier ones where they were.
            if had_problems or not file.read_to:
                with suppress(OSError):
                    status = (self.settings.folder / name).stat()
                    if (status.st_size, status.st_mtime_ns) != self._files[name][0].stamp:
                        return True
        return False

    def next_sample(self, time: float) -> float:
        """Give the first POSIX time from `time` on that any channel has recorded, or infinity."""
        files = self._rightly_dated([file.index for _, file in self._reaching(time)])
        starts = (
            spans[np.searchsorted(spans[:, 1], time, "right") :, 0].min(initial=math.inf)
            for file in files
            for _, spans in file.traces
        )
        return max(time, float(min(starts, default=math.inf)))

    def forget(self, horizon: float) -> list[PendingFile]:
        """Drop what ends before `horizon`, and give the files whose names do not tell as much."""
        self.horizon = horizon
        past = [name for name, (_, file) in self._files.items() if file.index.span[1] <= horizon]
        forgotten = [self._files.pop(name)[0] for name in past]
        self.inbox.done = {
            name: stamp for name, stamp in self.inbox.done.items() if not self._is_past(name)
        }
        return [pending for pending in forgotten if not self._is_past(pending.name)]

    def _is_past(self, name: str) -> bool:
        return listing.is_auxiliary(name) or not listing.may_hold(name, self.horizon, math.inf)

    def _reaching(self, time: float) -> Iterator[tuple[str, GrowingFile]]:
        return (
            (name, file) for name, (_, file) in self._files.items() if file.index.span[1] > time
        )

    def _take_in_channels(self, files: list[IndexedFile]) -> None:
        known = len(self._channels)
        self._channels |= {
            channel_key(trace.head): trace for file in files for trace in file.traces
        }
        if len(self._channels) > known:
            every = IndexedFile(list(self._channels.values()), HeldSamples([]))
            current = Recording(placed([every], self.settings.options), [])
            self.outline = as_known_to(current, self._known)
            self._uses_old_names = self.outline is not current

    def _placed(self, files: list[IndexedFile]) -> list[IndexedFile]:
        heads = [trace.head for trace in self._channels.values()]
        files = placed(files, self.settings.options, heads) if files else []
        if self._uses_old_names:
            files = under_old_names(files, self._known)
        return self._rightly_dated(files)

    def _rightly_dated(self, files: list[IndexedFile]) -> list[IndexedFile]:
        return [file.without(self._misdated) for file in files] if len(self._misdated) else files

    def _try(self, pending: PendingFile, now: float, patient: bool) -> FileChange | None:
        still_s = now - pending.changed_at if patient else math.inf
        if pending.found and still_s < self.settings.wait_s:
            return None
        _, before = self._files.get(pending.name, (None, None))
        try:
            file = SourceFile.at(str(self.settings.folder / pending.name), Path.cwd())
            # Whole records can be told from half ones at once. Other formats must come to rest.
            is_at_rest = still_s >= self.settings.settle_s
            if not (indexed := index_records(file, before, is_at_rest)):
                if not is_at_rest:
                    return None
                indexed = index_whole(file, self.settings.options)
        except (DataError, OSError) as error:
            is_note = isinstance(error, NotWaveformError)
            pending.found = Problem(pending.name, str(error), ignorable=is_note)
            if still_s < self.settings.wait_s:
                return None
            self.inbox.finish(pending)
            return FileChange(pending, None)
        pending.found, self._files[pending.name] = None, (pending, indexed)
        self.inbox.finish(pending)
        return FileChange(pending, indexed.index)
