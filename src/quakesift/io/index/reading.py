"""From listed files to records, a few files at a time."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record, RecordInfo
from quakesift.io.index.siblings import component_in_name, sibling_info, sibling_sets
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import Channel, is_real_time
from quakesift.io.waveforms.formats import read_file
from quakesift.io.waveforms.grouping.axes import components_of
from quakesift.io.waveforms.grouping.codes import moved, places_among
from quakesift.io.waveforms.joining import join_channels
from quakesift.io.waveforms.seisbench import chunk_of, read_chunk
from quakesift.io.waveforms.seismic.files import channels_of

# So much of what the search for siblings reads is kept, to save reading it again.
_HELD_BYTES = 2**26
_BYTES_A_CHANNEL = 1000  # Beside its samples.
_JOINED_BY_NAME = "files are joined into one sensor by the directions in their names"


def read_listed(
    listing: Sequence[str | Problem], options: ReadOptions, named: Container[str] = ()
) -> Iterator[Record | Problem]:
    """As `FileIndex.records`, for all or part of a listing. The user gave `named` files singly."""
    files = _Files([file for file in listing if isinstance(file, str)], options)
    for file in listing:
        if isinstance(file, Problem):
            yield file
        elif chunk := chunk_of(file):
            metadata, waveforms = chunk
            # Where both of its files are listed, the chunk is read once.
            if Path(file) == waveforms or str(waveforms) not in files.all:
                yield from _read_chunk(metadata, waveforms, options)
        elif found := files.read_with_siblings(file):
            channels = _channels(found)
            for item in found:
                if isinstance(item, Problem):
                    # Someone who names a file expects a result for it.
                    asked_for = item.file in named and not channels
                    yield replace(item, ignorable=False) if asked_for else item
            yield from join_channels(channels)


def records_from_stream(stream: Any, options: ReadOptions | None = None) -> list[Record]:
    """Turn an ObsPy `Stream` or `Trace` into records. Logs and empty traces are left out."""
    traces = [stream] if hasattr(stream, "data") else list(stream)
    joined = join_channels(_channels(channels_of(traces, options)))
    return [record for record in joined if isinstance(record, Record)]


class _Files:
    """Reads each of some files once, together with those that hold its other components."""

    def __init__(self, files: list[str], options: ReadOptions) -> None:
        self.all, self._options = frozenset(files), options
        self._unread = dict.fromkeys(files)
        self._siblings: dict[str, list[str]] | None = None
        self._held: dict[str, list[Channel | Problem]] = {}

    def read_with_siblings(self, file: str) -> list[Channel | Problem]:
        """Give nothing for a file that has been read as another's sibling."""
        if file not in self._unread:
            return []
        found = self._read(file)
        # The survey may cost a second look at each file, so it waits until one needs it.
        if self._siblings is None and (first := sibling_info(file, _channels(found))):
            self._siblings = sibling_sets([first, *self._survey()])
        if not self._siblings or file not in self._siblings:
            return found
        members = self._siblings[file]
        found += [item for other in members if other != file for item in self._read(other)]
        problems = [item for item in found if isinstance(item, Problem)]
        try:
            places = places_among(_channels(found), self._options.components)
        except DataError as error:
            return [*problems, *(Problem(member, str(error)) for member in members)]
        return [*problems, *_with_components_from_names(moved(_channels(found), places))]

    def _read(self, file: str) -> list[Channel | Problem]:
        del self._unread[file]
        return self._held.pop(file, None) or read_file(file, self._options)

    def _survey(self) -> Iterator[RecordInfo]:
        room = _HELD_BYTES
        for file in self._unread:
            if chunk_of(file):
                continue
            found = read_file(file, self._options, headers_only=room <= 0)
            channels = _channels(found)
            room -= sum(channel.samples.nbytes + _BYTES_A_CHANNEL for channel in channels)
            if room > 0:
                self._held[file] = found
            if info := sibling_info(file, channels):
                yield info


def _channels(found: Iterable[Channel | Problem]) -> list[Channel]:
    return [item for item in found if isinstance(item, Channel)]


def _read_chunk(
    metadata: Path, waveforms: Path, options: ReadOptions
) -> Iterator[Record | Problem]:
    try:
        yield from read_chunk(metadata, waveforms, options)
    except DataError as error:
        yield Problem(str(waveforms), str(error))


def _with_components_from_names(channels: list[Channel]) -> list[Channel]:
    """Give the channels that name no direction the one in their file's name."""
    axes = {
        channel.file: component_in_name(channel.file)
        for channel in channels
        if not channel.component
        and not (channel.named_by_codes and is_real_time(channel.start_time))
    }
    components = components_of(axes.values())
    return [
        replace(c, component=components[axes[c.file]], guesses=(*c.guesses, _JOINED_BY_NAME))
        if axes.get(c.file)
        else c
        for c in channels
    ]
