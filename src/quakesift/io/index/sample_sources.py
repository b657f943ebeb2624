"""Sources from which the samples of an indexed file are loaded on demand.

Each class implements the `SampleSource` protocol for one kind of storage:

- `MiniseedBlocks` decodes only the byte ranges of a miniSEED file that a time span needs.
- `SacSamples` reads only the needed samples of a SAC file.
- `WholeFile` reads a file of any other format in full.
- `InMemorySamples` has the samples in memory.
- `SpilledSamples` has them in a temporary NumPy file, because they did not fit in memory.

A source can be sent to another process, if that process can reach the same files. All times are
POSIX seconds.
"""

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
from quakesift.io.waveforms.seismic.files import extract_traces
from quakesift.io.waveforms.seismic.plugins import read_stream
from quakesift.io.waveforms.seismic.traces import build_channels

# Times are rounded to a sample as floor(x + 0.513) and not floor(x + 0.5). Times that people choose
# often fall on a sample or exactly halfway between two. With a threshold slightly off those points,
# floating-point error cannot decide which sample is meant.
_ROUNDING_OFFSET = 0.513
# A block is a byte range of a miniSEED file that contains whole records, with the time span of
# those records. The byte at `stop_byte` is not included.
BLOCK_DTYPE = np.dtype([("first_byte", "i8"), ("stop_byte", "i8"), ("start", "f8"), ("end", "f8")])


class SourceFile(NamedTuple):
    """A file and its state at the time of indexing.

    Attributes:
        name: The path as the user gave it, for messages and results.
        path: The absolute path.
        size: The size in bytes.
        change_times_ns: `st_mtime_ns` and `st_ctime_ns`.
    """

    name: str
    path: Path
    size: int
    change_times_ns: tuple[int, int]

    @classmethod
    def describe(cls, name: str, folder: Path) -> SourceFile:
        """Describe a file as it is now. A relative `name` is resolved against `folder`."""
        path = folder / name
        status = path.stat()
        return cls(name, path.absolute(), status.st_size, (status.st_mtime_ns, status.st_ctime_ns))

    def fingerprint(self) -> str:
        """Return a text that changes when the file does."""
        return repr((self.path, self.size, self.change_times_ns))


class ChannelLoader(NamedTuple):
    """A function that loads channels, and the key under which its result may be cached, if any."""

    load: Callable[[], list[Channel]]
    cache_key: Hashable | None = None


class SampleSource(Protocol):
    """Provides the samples of one file, or of one record in memory."""

    def make_loaders(self, start: float, end: float) -> list[ChannelLoader]:
        """Return loaders that together load at least the samples between two times."""

    def between(self, start: float, end: float) -> SampleSource:
        """Return a source, as small as possible, that can load the samples between two times."""

    def fingerprint(self) -> str:
        """Return a text that changes when the samples do."""


@dataclass(frozen=True, eq=False)
class MiniseedBlocks:
    """A miniSEED file that is decoded block by block. `blocks` is an array of `BLOCK_DTYPE`."""

    file: SourceFile
    blocks: np.ndarray

    def make_loaders(self, start: float, end: float) -> list[ChannelLoader]:
        loaders = []
        for block in self.between(start, end).blocks.tolist():
            first_byte, stop_byte, _, _ = block
            load = partial(read_miniseed_bytes, self.file, first_byte, stop_byte)
            loaders.append(ChannelLoader(load, cache_key=(self.file.path, block)))
        return loaders

    def between(self, start: float, end: float) -> MiniseedBlocks:
        overlaps = (self.blocks["start"] < end) & (self.blocks["end"] > start)
        return MiniseedBlocks(self.file, self.blocks[overlaps])

    def fingerprint(self) -> str:
        return self.file.fingerprint()


@dataclass(frozen=True, eq=False)
class SacSamples:
    """A SAC file, of which only the requested samples are read.

    Attributes:
        channel: The file's one channel, without its samples.
        byte_order: "<" for little-endian or ">" for big-endian.
    """

    file: SourceFile
    channel: Channel
    n_samples: int
    byte_order: str

    def make_loaders(self, start: float, end: float) -> list[ChannelLoader]:
        first, stop = _find_sample_range(self.channel, self.n_samples, start, end)
        return [ChannelLoader(partial(self._read_samples, first, stop))]

    def between(self, start: float, end: float) -> SacSamples:
        return self

    def fingerprint(self) -> str:
        return self.file.fingerprint()

    def _read_samples(self, first: int, stop: int) -> list[Channel]:
        with self.file.path.open("rb", buffering=0) as handle:
            handle.seek(sac.HEADER_BYTES + sac.SAMPLE_BYTES * first)
            content = handle.read(sac.SAMPLE_BYTES * (stop - first))
        n_read = len(content) // sac.SAMPLE_BYTES
        samples = np.frombuffer(content, f"{self.byte_order}f4", n_read)
        return [_make_segment(self.channel, first, samples)]


@dataclass(frozen=True, eq=False)
class WholeFile:
    """A file in a format that can only be read in full."""

    file: SourceFile
    options: ReadOptions

    def make_loaders(self, start: float, end: float) -> list[ChannelLoader]:
        load = partial(read_channels, self.file.path, self.options)
        return [ChannelLoader(load, cache_key=self.file)]

    def between(self, start: float, end: float) -> WholeFile:
        return self

    def fingerprint(self) -> str:
        return self.file.fingerprint()


@dataclass(frozen=True, eq=False)
class InMemorySamples:
    """Channels whose samples are in memory."""

    channels: list[Channel]

    def make_loaders(self, start: float, end: float) -> list[ChannelLoader]:
        return [ChannelLoader(self.channels.copy)]

    def between(self, start: float, end: float) -> InMemorySamples:
        return InMemorySamples([cut_channel(channel, start, end) for channel in self.channels])

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for channel in self.channels:
            digest.update(np.ascontiguousarray(channel.samples).data)
        return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class SpilledSamples:
    """Channels whose samples are in a temporary NumPy file.

    Other processes may be unable to reach that file, so `between` returns the samples themselves.

    Attributes:
        channels: The channels, without their samples.
        path: The file. It contains an array of shape (channels, samples).
        owner: The file is deleted when this object is garbage-collected, so it is kept alive here.
    """

    channels: list[Channel]
    path: Path
    owner: object

    def make_loaders(self, start: float, end: float) -> list[ChannelLoader]:
        return self._map_into_memory().make_loaders(start, end)

    def between(self, start: float, end: float) -> InMemorySamples:
        return self._map_into_memory().between(start, end)

    def fingerprint(self) -> str:
        return self._map_into_memory().fingerprint()

    def _map_into_memory(self) -> InMemorySamples:
        # The pages of a permanent map would count as memory of this process, so map it per use.
        rows = np.asarray(np.load(self.path, mmap_mode="r"))
        pairs = zip(self.channels, rows, strict=True)
        return InMemorySamples([replace(channel, samples=row) for channel, row in pairs])


def find_nearest_sample(time: Any, start_time: float, sampling_rate: float) -> Any:
    """Find the sample nearest to a time.

    Args:
        time: One time, or an array of times.
        start_time: The time of sample 0.
        sampling_rate: In Hz.

    Returns:
        The index of the sample, as int64 in the shape of `time`. It may lie outside the data.
    """
    return np.floor((time - start_time) * sampling_rate + _ROUNDING_OFFSET).astype(np.int64)


def cut_channel(channel: Channel, start: float, end: float) -> Channel:
    """Return the part of a channel between two times. Its samples are a view and not a copy."""
    first, stop = _find_sample_range(channel, len(channel.samples), start, end)
    return _make_segment(channel, first, channel.samples[first:stop])


def read_miniseed_bytes(
    file: SourceFile, first_byte: int, stop_byte: int, headers_only: bool = False
) -> list[Channel]:
    """Decode the miniSEED records from `first_byte` up to, but not including, `stop_byte`.

    With `headers_only`, the samples are zeros of the right length.

    Raises:
        DataError: If the records are damaged, or the file has become shorter.
    """
    n_bytes = stop_byte - first_byte
    with file.path.open("rb", buffering=0) as handle:
        handle.seek(first_byte)
        content = io.BytesIO(handle.read(n_bytes))
    if len(content.getbuffer()) < n_bytes:
        raise DataError("It was cut short while it was being read. Scan it again.")
    try:
        return read_with_obspy(content, "MSEED", file.name, headers_only)
    except DataError as error:
        raise DataError(
            f"Bytes {first_byte:,} to {stop_byte:,} are damaged and were left out. Copy it again."
        ) from error


def read_with_obspy(
    source: Path | io.BytesIO, format_name: str, file: str, headers_only: bool, **settings: bool
) -> list[Channel]:
    """Read the waveform channels of a file, or of part of one, in a known format.

    Args:
        source: The path or the bytes to read.
        format_name: ObsPy's name of the format, such as "MSEED".
        file: The name to store in `Channel.file`.
        headers_only: Whether to skip the samples, and return zeros of the right length.
        **settings: Further arguments for ObsPy's reader.
    """
    # The user's component order is applied later, to the channels of all blocks and files together.
    options = ReadOptions()
    stream, notes = read_stream(source, format_name, headonly=headers_only, **settings)
    contents = build_channels(extract_traces(stream, options, headers_only), options, notes, file)
    return [item for item in contents if isinstance(item, Channel)]


def _find_sample_range(
    channel: Channel, n_samples: int, start: float, end: float
) -> tuple[int, int]:
    """Return the slice bounds of the samples between two times, limited to 0 to `n_samples`."""
    channel_start = channel.start_time or 0.0

    def find_index(time: float) -> int:
        # Limit the position before converting it, because the time may be infinite.
        position = (time - channel_start) * channel.sampling_rate + _ROUNDING_OFFSET
        return int(min(max(position, 0), n_samples))

    return find_index(start), find_index(end)


def _make_segment(channel: Channel, first: int, samples: np.ndarray) -> Channel:
    """Build the part of a channel that starts at sample `first`, without the channel's notes."""
    start_time = (channel.start_time or 0.0) + first / channel.sampling_rate
    return replace(channel, samples=samples, start_time=start_time, notes=())
