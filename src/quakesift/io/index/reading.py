"""Read a listing of files into records, with only a few files in memory at a time.

Most files are read on their own. There are two exceptions:

- Siblings are files that contain different components of one record, such as ev1_Z.sac, ev1_N.sac
  and ev1_E.sac. They are read together, and the `siblings` module finds them.
- A chunk of a SeisBench data set is a pair of files, with metadata in one and waveforms in the
  other. It is read once, trace by trace.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record, RecordInfo
from quakesift.io.index.siblings import (
    component_in_name,
    describe_incomplete_file,
    find_sibling_sets,
)
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import Channel, is_real_time
from quakesift.io.waveforms.formats import read_file
from quakesift.io.waveforms.grouping.axes import name_components
from quakesift.io.waveforms.grouping.codes import apply_assignments, assign_across_files
from quakesift.io.waveforms.joining import join_channels
from quakesift.io.waveforms.seisbench import find_chunk, read_chunk
from quakesift.io.waveforms.seismic.files import convert_stream

# The search for siblings caches up to this much of what it reads, to avoid reading it twice.
_MAX_CACHE_BYTES = 2**26
# The estimated memory that a channel takes in addition to its samples.
_CHANNEL_OVERHEAD_BYTES = 1000
_JOINED_BY_NAME_GUESS = "files are joined into one sensor by the directions in their names"


def read_listed(
    listing: Sequence[str | Problem], options: ReadOptions, explicit_paths: Container[str] = ()
) -> Iterator[Record | Problem]:
    """Read files into records.

    Args:
        listing: All or part of `FileIndex.listing`. Siblings are searched for only within it.
        options: Facts that the files do not state.
        explicit_paths: The paths that the user gave, as opposed to files found in a folder. If
            such a file has no waveforms, its `Problem` is never marked as ignorable.

    Yields:
        One record per sensor and time span, and a `Problem` for anything that cannot be read.
    """
    reader = _SiblingReader([entry for entry in listing if isinstance(entry, str)], options)
    for entry in listing:
        if isinstance(entry, Problem):
            yield entry
        elif chunk := find_chunk(entry):
            metadata_path, waveforms_path = chunk
            # If both files of the chunk are listed, read it only at its waveform file.
            if Path(entry) == waveforms_path or str(waveforms_path) not in reader.files:
                yield from _read_seisbench_chunk(metadata_path, waveforms_path, options)
        elif contents := reader.read_with_siblings(entry):
            channels = _select_channels(contents)
            for problem in _select_problems(contents):
                is_result_expected = problem.file in explicit_paths and not channels
                yield replace(problem, ignorable=False) if is_result_expected else problem
            yield from join_channels(channels)


def records_from_stream(stream: Any, options: ReadOptions | None = None) -> list[Record]:
    """Convert an ObsPy `Stream` or `Trace` to records, without log channels and empty traces."""
    is_single_trace = hasattr(stream, "data")
    traces = [stream] if is_single_trace else list(stream)
    channels = _select_channels(convert_stream(traces, options))
    return [item for item in join_channels(channels) if isinstance(item, Record)]


class _SiblingReader:
    """Returns the contents of each file once, together with those of its siblings."""

    def __init__(self, files: list[str], options: ReadOptions) -> None:
        self.files = frozenset(files)
        self._options = options
        self._unread_files = dict.fromkeys(files)  # An ordered set.
        # None until the first incomplete file is met.
        self._siblings_by_file: dict[str, list[str]] | None = None
        self._cache: dict[str, list[Channel | Problem]] = {}

    def read_with_siblings(self, file: str) -> list[Channel | Problem]:
        """Read a file and its siblings. Return nothing if it was read earlier as a sibling."""
        if file not in self._unread_files:
            return []
        contents = self._read(file)
        # The search may read every file a second time, so it is delayed until a file needs it.
        if self._siblings_by_file is None:
            info = describe_incomplete_file(file, _select_channels(contents))
            if info:
                self._siblings_by_file = find_sibling_sets([info, *self._scan_unread_files()])
        if not self._siblings_by_file or file not in self._siblings_by_file:
            return contents

        siblings = self._siblings_by_file[file]
        for sibling in siblings:
            if sibling != file:
                contents += self._read(sibling)
        return self._group_into_sensors(contents, siblings)

    def _read(self, file: str) -> list[Channel | Problem]:
        del self._unread_files[file]
        return self._cache.pop(file, None) or read_file(file, self._options)

    def _scan_unread_files(self) -> Iterator[RecordInfo]:
        """Describe each unread file that is incomplete. Once the cache is full, read headers."""
        free_bytes = _MAX_CACHE_BYTES
        for file in self._unread_files:
            if find_chunk(file):
                continue
            contents = read_file(file, self._options, headers_only=free_bytes <= 0)
            channels = _select_channels(contents)
            free_bytes -= sum(
                channel.samples.nbytes + _CHANNEL_OVERHEAD_BYTES for channel in channels
            )
            if free_bytes > 0:
                self._cache[file] = contents
            if info := describe_incomplete_file(file, channels):
                yield info

    def _group_into_sensors(
        self, contents: list[Channel | Problem], siblings: list[str]
    ) -> list[Channel | Problem]:
        """Assign sensors and components again, now that the channels of all siblings are known."""
        channels = _select_channels(contents)
        problems = _select_problems(contents)
        try:
            assignments = assign_across_files(channels, self._options.components)
        except DataError as error:
            return [*problems, *(Problem(sibling, str(error)) for sibling in siblings)]
        return [
            *problems,
            *_take_components_from_file_names(apply_assignments(channels, assignments)),
        ]


def _select_channels(contents: Iterable[Channel | Problem]) -> list[Channel]:
    return [item for item in contents if isinstance(item, Channel)]


def _select_problems(contents: Iterable[Channel | Problem]) -> list[Problem]:
    return [item for item in contents if isinstance(item, Problem)]


def _read_seisbench_chunk(
    metadata_path: Path, waveforms_path: Path, options: ReadOptions
) -> Iterator[Record | Problem]:
    try:
        yield from read_chunk(metadata_path, waveforms_path, options)
    except DataError as error:
        yield Problem(str(waveforms_path), str(error))


def _take_components_from_file_names(channels: list[Channel]) -> list[Channel]:
    """Give each channel that has no component the one in the name of its file."""
    axis_by_file = {}
    for channel in channels:
        # Channel codes with a real start time take precedence over the file name.
        is_identified = channel.is_named_by_codes and is_real_time(channel.start_time)
        if not channel.component and not is_identified:
            axis_by_file[channel.file] = component_in_name(channel.file)
    component_by_axis = name_components(axis_by_file.values())

    named_channels = []
    for channel in channels:
        if axis := axis_by_file.get(channel.file):
            guesses = (*channel.guesses, _JOINED_BY_NAME_GUESS)
            channel = replace(channel, component=component_by_axis[axis], guesses=guesses)
        named_channels.append(channel)
    return named_channels
