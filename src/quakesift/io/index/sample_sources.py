"""Where an indexed file's samples lie. A source can be sent to a process that shares the files."""

from __future__ import annotations

import hashlib
import io
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import Channel
from quakesift.io.waveforms.formats import read_channels
from quakesift.io.waveforms.seismic import sac
from quakesift.io.waveforms.seismic.files import traces_of
from quakesift.io.waveforms.seismic.plugins import read_stream
from quakesift.io.waveforms.seismic.traces import place_traces

# Times that people choose fall on a sample or halfway between two. Rounding a little off those
# points keeps a float's last digit from deciding which sample is meant.
_NEAREST = 0.513
BLOCK = np.dtype([("first", "i8"), ("last", "i8"), ("start", "f8"), ("end", "f8")])


def sample_at(time: Any, start_time: float, sampling_rate: float) -> Any:
    """Give the index of the sample nearest to each `time`, in POSIX seconds."""
    return np.floor((time - start_time) * sampling_rate + _NEAREST).astype(np.int64)


def cut(channel: Channel, start: float, end: float) -> Channel:
    """Give a view of a channel's samples between two POSIX times."""
    first, last = _places(channel, len(channel.samples), start, end)
    return _from_sample(channel, first, channel.samples[first:last])


def _places(channel: Channel, count: int, start: float, end: float) -> tuple[int, int]:
    origin, rate = channel.start_time or 0.0, channel.sampling_rate
    first, last = (min(max((time - origin) * rate + _NEAREST, 0), count) for time in (start, end))
    return int(first), int(last)


def _from_sample(channel: Channel, first: int, samples: np.ndarray) -> Channel:
    start = (channel.start_time or 0.0) + first / channel.sampling_rate
    return replace(channel, samples=samples, start_time=start, notes=())


class SourceFile(NamedTuple):
    """A file as the user named it, its absolute path, and how it was when it was indexed."""

    name: str
    path: Path
    size: int
    changed: tuple[int, int]

    @classmethod
    def at(cls, name: str, folder: Path) -> SourceFile:
        """Describe a file as it is now. A relative `name` counts from `folder`."""
        status = (path := folder / name).stat()
        return cls(name, path.absolute(), status.st_size, (status.st_mtime_ns, status.st_ctime_ns))


class ChannelLoader(NamedTuple):
    """A call that gives channels. What it gave may be used again while `key` is the same."""

    call: Callable[[], list[Channel]]
    key: Hashable | None = None


class SampleSource(Protocol):
    """The samples of a file, or of an array."""

    def loads(self, start: float, end: float) -> list[ChannelLoader]:
        """Give the calls that load at least the samples between two POSIX times."""

    def between(self, start: float, end: float) -> SampleSource:
        """Drop what only other times need."""

    def identity(self) -> str:
        """Give a text that changes when the samples do."""


@dataclass(frozen=True, eq=False)
class MiniseedBlocks:
    """Ranges of bytes that hold whole records, with the times that each reaches; see `BLOCK`."""

    file: SourceFile
    blocks: np.ndarray

    def loads(self, start: float, end: float) -> list[ChannelLoader]:
        return [
            ChannelLoader(
                partial(read_miniseed_bytes, self.file, *block[:2]), (self.file.path, block)
            )
            for block in self.between(start, end).blocks.tolist()
        ]

    def between(self, start: float, end: float) -> MiniseedBlocks:
        wanted = (self.blocks["start"] < end) & (self.blocks["end"] > start)
        return MiniseedBlocks(self.file, self.blocks[wanted])

    def identity(self) -> str:
        return repr(self.file[1:])


class _OneFile:
    file: SourceFile

    def between(self, start: float, end: float) -> Any:
        return self

    def identity(self) -> str:
        return repr(self.file[1:])


@dataclass(frozen=True, eq=False)
class SacSamples(_OneFile):
    """The `count` samples of a SAC file, of which only those asked for are read."""

    file: SourceFile
    head: Channel
    count: int
    byte_order: str

    def loads(self, start: float, end: float) -> list[ChannelLoader]:
        return [ChannelLoader(partial(self._read, *_places(self.head, self.count, start, end)))]

    def _read(self, first: int, last: int) -> list[Channel]:
        with self.file.path.open("rb", buffering=0) as file:
            file.seek(sac.HEADER_BYTES + 4 * first)
            content = file.read(4 * (last - first))
        samples = np.frombuffer(content, f"{self.byte_order}f4", len(content) // 4)
        return [_from_sample(self.head, first, samples)]


@dataclass(frozen=True, eq=False)
class WholeFile(_OneFile):
    """A file in a format that can only be read whole."""

    file: SourceFile
    options: ReadOptions

    def loads(self, start: float, end: float) -> list[ChannelLoader]:
        return [ChannelLoader(partial(read_channels, self.file.path, self.options), self.file)]


@dataclass(frozen=True, eq=False)
class HeldSamples:
    """Channels in memory."""

    channels: list[Channel]

    def loads(self, start: float, end: float) -> list[ChannelLoader]:
        return [ChannelLoader(self.channels.copy)]

    def between(self, start: float, end: float) -> HeldSamples:
        return HeldSamples([cut(channel, start, end) for channel in self.channels])

    def identity(self) -> str:
        digest = hashlib.sha256()
        for channel in self.channels:
            digest.update(np.ascontiguousarray(channel.samples).data)
        return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class SpilledSamples:
    """Channels whose samples are the rows of a temporary NumPy file, which only we can reach."""

    heads: list[Channel]
    path: Path
    owner: object  # The file is deleted once nothing refers to this.

    def loads(self, start: float, end: float) -> list[ChannelLoader]:
        return self._held().loads(start, end)

    def between(self, start: float, end: float) -> HeldSamples:
        return self._held().between(start, end)

    def identity(self) -> str:
        return self._held().identity()

    def _held(self) -> HeldSamples:
        # Pages of a lasting map would count as our memory, so each use maps it anew.
        rows = np.asarray(np.load(self.path, mmap_mode="r"))
        pairs = zip(self.heads, rows, strict=True)
        return HeldSamples([replace(head, samples=row) for head, row in pairs])


def read_miniseed_bytes(
    file: SourceFile, first: int, last: int, headers_only: bool = False
) -> list[Channel]:
    """Read the records from byte `first` up to `last`."""
    with file.path.open("rb", buffering=0) as opened:
        opened.seek(first)
        content = io.BytesIO(opened.read(last - first))
    if len(content.getbuffer()) < last - first:
        raise DataError("It was cut short while it was being read. Scan it again.")
    try:
        return read_format(content, "MSEED", file.name, headers_only)
    except DataError as error:
        raise DataError(
            f"Bytes {first:,} to {last:,} are damaged and were left out. Copy it again."
        ) from error


def read_format(
    source: Path | io.BytesIO, name: str, file: str, headers_only: bool, **settings: bool
) -> list[Channel]:
    """Read with ObsPy's reader of the format `name`."""
    # The user's order of components applies later, to the channels of all pieces together.
    options = ReadOptions()
    stream, notes = read_stream(source, name, headonly=headers_only, **settings)
    found = place_traces(traces_of(stream, options, headers_only), options, notes, file)
    return [item for item in found if isinstance(item, Channel)]
