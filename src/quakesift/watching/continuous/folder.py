"""Keep an index of a folder of growing files, so that any time span of them can be read.

An *index* lists the channels of a file and the time spans that they cover, without the samples.
`GrowingFolder.update_index` indexes the files that have changed, and `between` builds a `Recording`
from the index, which loads samples on demand.

To limit memory, files that end before a time called the *horizon* are dropped from the index. The
watcher moves the horizon forward as the scan advances.

Times of samples are POSIX seconds. Every `now` is a time in seconds on a monotonic clock.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quakesift.compat.sensor_names import apply_old_names, match_detector_names
from quakesift.core.errors import DataError
from quakesift.core.records import Problem
from quakesift.io.index import listing
from quakesift.io.index.archive import find_misdated_periods
from quakesift.io.index.recording import Recording
from quakesift.io.index.sample_sources import InMemorySamples, SourceFile
from quakesift.io.index.spans import NO_SPANS
from quakesift.io.index.traces import (
    GrowingFile,
    IndexedFile,
    TraceInfo,
    assign_sensors,
    channel_key,
    index_new_records,
    index_whole_file,
)
from quakesift.io.waveforms.channels import NotWaveformError
from quakesift.watching.inbox import FileStamp, Inbox, PendingFile
from quakesift.watching.settings import WatchSettings


class FileChange(NamedTuple):
    """A file that is new or has changed.

    Attributes:
        pending: Its name and stamp.
        indexed: The index of its whole content. It is None if the file cannot be read, and
            `pending.read_result` then has the reason.
    """

    pending: PendingFile
    indexed: IndexedFile | None


class _TrackedFile(NamedTuple):
    """A file's name and stamp when it was last indexed, and that index."""

    pending: PendingFile
    growing: GrowingFile


class GrowingFolder:
    """The index of the files in a watched folder that end after the horizon.

    Args:
        settings: The user's options.
        done: The files that need no indexing unless they change, with their stamps.
        is_output: Returns true for the name of one of the watcher's own output files.
        detector_sensors: The names of the sensors that the model's detector was fitted on.
        warn: Is called with a message if some records are dated years away from the rest.

    Attributes:
        inbox: Finds the new and changed files.
        horizon: Data before this time is no longer needed.
        outline: A recording that has every channel seen so far, and no samples. It provides the
            sensors' names and sampling rates.
    """

    def __init__(
        self,
        settings: WatchSettings,
        done: dict[str, FileStamp],
        is_output: Callable[[str], bool],
        detector_sensors: Sequence[str],
        warn: Callable[[str], None],
    ) -> None:
        self.settings = settings
        self.horizon = -math.inf
        self.inbox = Inbox(
            settings.folder, done, lambda name: is_output(name) or self._is_excluded_by_name(name)
        )
        self.outline = Recording([], [])
        self._detector_sensors = detector_sensors
        self._warn = warn
        self._files: dict[str, _TrackedFile] = {}
        self._traces_by_channel: dict[tuple, TraceInfo] = {}
        # A detector from an earlier release may know the sensors under other names.
        self._uses_old_names = False
        # The time spans of records whose clock is wrong by years. They are left out.
        self._misdated_spans = NO_SPANS

    def update_index(self, now: float, may_wait: bool) -> list[FileChange]:
        """Index the files that are waiting in the inbox.

        Args:
            now: The current time.
            may_wait: Whether to leave a file that looks unfinished for a later call.

        Returns:
            The files that were indexed, and those that have proved unreadable.
        """
        changes = []
        for pending in list(self.inbox.waiting.values()):
            change = self._index_file(pending, now, may_wait)
            if change is not None:
                changes.append(change)

        indexed_files = [change.indexed for change in changes if change.indexed]
        if indexed_files:
            self._update_outline(indexed_files)
            traces = [trace for file in self._files.values() for trace in file.growing.index.traces]
            self._misdated_spans = find_misdated_periods(traces, self._warn)

        prepared_files = iter(self._prepare_files(indexed_files))
        return [
            FileChange(change.pending, next(prepared_files) if change.indexed else None)
            for change in changes
        ]

    def between(self, start: float, end: float) -> Recording:
        """Return a recording of the files that overlap a time span. Deleted files are dropped."""
        indexes = {}
        for name, file in list(self._find_overlapping(start, end)):
            if os.path.lexists(self.settings.folder / name):
                indexes[name] = file.index
            else:
                del self._files[name]
                self.inbox.done.pop(name, None)
        return Recording(self._prepare_files([indexes[name] for name in sorted(indexes)]), [])

    def is_index_stale(self, start: float, end: float, had_problems: bool) -> bool:
        """Return whether a file has changed in a way that may have spoilt the reading of a span.

        Args:
            start: The start of the time span that has just been read.
            end: Its end.
            had_problems: Whether the reading reported any problem.
        """
        for name, file in self._find_overlapping(start, end):
            if name in self.inbox.waiting:
                return True
            # Appending to a miniSEED file leaves its earlier records in place, so that is harmless.
            is_growing_miniseed = file.indexed_bytes > 0
            if had_problems or not is_growing_miniseed:
                with suppress(OSError):
                    status = (self.settings.folder / name).stat()
                    if (status.st_size, status.st_mtime_ns) != self._files[name].pending.stamp:
                        return True
        return False

    def find_next_sample_time(self, time: float) -> float:
        """Return the first time from `time` on at which any channel has data, or infinity."""
        files = [file.index for _, file in self._find_overlapping(time, math.inf)]
        earliest_start = math.inf
        for file in self._drop_misdated(files):
            for _, spans in file.traces:
                first_ending_later = np.searchsorted(spans[:, 1], time, "right")
                later_starts = spans[first_ending_later:, 0]
                earliest_start = min(earliest_start, later_starts.min(initial=math.inf))
        return max(time, float(earliest_start))

    def advance_horizon(self, horizon: float) -> list[PendingFile]:
        """Set the horizon, and drop the files that end by then.

        Returns:
            The dropped files whose names do not show that they are old. The caller must store them
            as done, or else a restart would open them again.
        """
        self.horizon = horizon
        dropped = []
        for name, file in list(self._files.items()):
            _, file_end = file.growing.index.span
            if file_end <= horizon:
                dropped.append(self._files.pop(name).pending)
        self.inbox.done = {
            name: stamp
            for name, stamp in self.inbox.done.items()
            if not self._is_excluded_by_name(name)
        }
        return [pending for pending in dropped if not self._is_excluded_by_name(pending.name)]

    def _is_excluded_by_name(self, name: str) -> bool:
        """Return whether a name shows that the file holds no waveforms, or only old ones.

        Only names of the SeisComP Data Structure (SDS) show this, by their data type and day.
        """
        return listing.is_auxiliary(name) or not listing.may_have_samples(
            name, self.horizon, math.inf
        )

    def _find_overlapping(self, start: float, end: float) -> Iterator[tuple[str, GrowingFile]]:
        """Yield the name and the index of each file that overlaps a time span."""
        for name, file in self._files.items():
            file_start, file_end = file.growing.index.span
            if file_end > start and file_start < end:
                yield name, file.growing

    def _index_file(self, pending: PendingFile, now: float, may_wait: bool) -> FileChange | None:
        """Index one changed file. Return None if it stays in the inbox for a later attempt."""
        unchanged_s = now - pending.changed_at if may_wait else math.inf
        is_within_wait = unchanged_s < self.settings.wait_s
        has_failed = pending.read_result is not None
        if has_failed and is_within_wait:
            return None
        try:
            growing = self._read_index(pending.name, unchanged_s >= self.settings.settle_s)
        except (DataError, OSError) as error:
            is_ignorable = isinstance(error, NotWaveformError)
            pending.read_result = Problem(pending.name, str(error), ignorable=is_ignorable)
            if is_within_wait:
                return None
            self.inbox.mark_done(pending)
            return FileChange(pending, None)
        if growing is None:
            return None
        pending.read_result = None
        self._files[pending.name] = _TrackedFile(pending, growing)
        self.inbox.mark_done(pending)
        return FileChange(pending, growing.index)

    def _read_index(self, name: str, has_settled: bool) -> GrowingFile | None:
        """Return a file's current index, or None if the file must first stop changing."""
        tracked = self._files.get(name)
        previous_index = tracked.growing if tracked else None
        file = SourceFile.describe(str(self.settings.folder / name), Path.cwd())
        # miniSEED can be read while it grows, because a half-written record is easy to recognise.
        growing = index_new_records(file, previous_index, has_settled)
        if growing is None and has_settled:
            return index_whole_file(file, self.settings.options)
        return growing

    def _update_outline(self, files: list[IndexedFile]) -> None:
        """Rebuild `outline` if these files have a channel that was not seen before."""
        n_channels_before = len(self._traces_by_channel)
        for file in files:
            for trace in file.traces:
                self._traces_by_channel[channel_key(trace.channel)] = trace
        if len(self._traces_by_channel) > n_channels_before:
            all_channels = IndexedFile(list(self._traces_by_channel.values()), InMemorySamples([]))
            with_current_names = Recording(
                assign_sensors([all_channels], self.settings.options), []
            )
            self.outline = match_detector_names(with_current_names, self._detector_sensors)
            self._uses_old_names = self.outline is not with_current_names

    def _prepare_files(self, files: list[IndexedFile]) -> list[IndexedFile]:
        """Name the files' sensors as in `outline`, and leave out misdated records."""
        if files:
            all_channels = [trace.channel for trace in self._traces_by_channel.values()]
            files = assign_sensors(files, self.settings.options, all_channels)
        if self._uses_old_names:
            files = apply_old_names(files, self._detector_sensors)
        return self._drop_misdated(files)

    def _drop_misdated(self, files: list[IndexedFile]) -> list[IndexedFile]:
        if not len(self._misdated_spans):
            return files
        return [file.without(self._misdated_spans) for file in files]
