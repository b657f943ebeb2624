"""Index one waveform file: its channels, their time spans, and where their samples are.

The result is an `IndexedFile`, from which a `Recording` loads any time span. There are three ways
to build one:

- `index_headers` reads only the headers of a finished miniSEED or SAC file.
- `index_new_records` extends the index of a miniSEED file that is still growing, and reads only the
  new part.
- `index_whole_file` indexes a file of any format from its start.

In this module a "record" is a miniSEED record: a packet of some hundred or thousand bytes with its
own header. A file is a sequence of these, so it can be decoded from the start of any record. Its
index divides it into "blocks" of whole records. All times are POSIX seconds.
"""

from __future__ import annotations

import io
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.core.records import Codes, Problem
from quakesift.io.index import sample_sources
from quakesift.io.index.sample_sources import (
    BLOCK_DTYPE,
    MiniseedBlocks,
    SacSamples,
    SampleSource,
    SourceFile,
    WholeFile,
)
from quakesift.io.index.spans import clip_spans, merge_spans, subtract_spans
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import (
    TRUNCATED,
    Channel,
    NotWaveformError,
    is_real_time,
    report_parser_errors,
)
from quakesift.io.waveforms.formats import read_file
from quakesift.io.waveforms.grouping.codes import apply_assignments, assign_across_files
from quakesift.io.waveforms.grouping.sensors import ChannelAssignment
from quakesift.io.waveforms.seismic import sac
from quakesift.io.waveforms.seismic.miniseed import MIN_RECORD_BYTES, RECORD_HEADER

# Segments of a channel that are at most this many samples apart count as continuous.
GAP_TOLERANCE_SAMPLES = 1.5
# The approximate size of a block.
_BLOCK_BYTES = 2**18
# A growing file gains a small block per update. These are joined once they add up to this size.
_MIN_JOINED_BLOCK_BYTES = 2**15
_RECORD_HEADER_BYTES = 64
_NO_SAMPLES = np.empty(0, np.float32)


class TraceInfo(NamedTuple):
    """One channel of a file, and the times for which the file has its samples.

    Attributes:
        channel: The channel, without its samples.
        spans: Shape (segments, 2): the start and end of each segment without gaps, in order.
    """

    channel: Channel
    spans: np.ndarray


@dataclass(frozen=True, eq=False)
class IndexedFile:
    """The index of one file.

    `traces` has the final sensor and component names. Channels loaded from `source` do not have
    them yet, so `assignments` and then `aliases` must be applied to those.

    Attributes:
        traces: One entry per channel.
        source: Loads the samples.
        assignments: The sensor and component of each channel that is named by its codes. None
            means that the channel is left out.
        aliases: Maps a (sensor, component) to the one that replaces it. Detectors stored by an
            older release know some sensors under other names.
    """

    traces: list[TraceInfo]
    source: SampleSource
    assignments: dict[Codes, ChannelAssignment | None] = field(default_factory=dict)
    aliases: Mapping[tuple[str, str], tuple[str, str]] = field(default_factory=dict)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The earliest start and the latest end of its traces."""
        start = min(trace.spans[0, 0] for trace in self.traces)
        end = max(trace.spans[-1, 1] for trace in self.traces)
        return start, end

    def between(self, start: float, end: float) -> IndexedFile:
        """Return a copy with only what is needed to load the samples between two times."""
        part = self._map_spans(lambda spans: clip_spans(spans, start, end))
        return replace(part, source=self.source.between(start, end))

    def without(self, periods: np.ndarray) -> IndexedFile:
        """Return a copy whose traces omit `periods`, which are merged spans of shape (spans, 2)."""
        return self._map_spans(lambda spans: subtract_spans(spans, periods, 0.0))

    def with_aliases(self, aliases: Mapping[tuple[str, str], tuple[str, str]]) -> IndexedFile:
        """Return a copy in which channels are renamed, from one (sensor, component) to another."""
        renamed = replace(self, aliases=aliases)
        traces = [TraceInfo(renamed.apply_alias(channel), spans) for channel, spans in self.traces]
        return replace(renamed, traces=traces)

    def apply_alias(self, channel: Channel) -> Channel:
        """Rename a channel of this file, if `aliases` has an entry for it."""
        alias = self.aliases.get((channel.sensor, channel.component))
        return replace(channel, sensor=alias[0], component=alias[1]) if alias else channel

    def _map_spans(self, transform: Callable[[np.ndarray], np.ndarray]) -> IndexedFile:
        """Transform the spans of each trace, and drop the traces that have none left."""
        traces = [TraceInfo(channel, transform(spans)) for channel, spans in self.traces]
        return replace(self, traces=[trace for trace in traces if len(trace.spans)])


@dataclass(frozen=True)
class GrowingFile:
    """The index of a file that may still grow, and the point from which to extend it.

    Attributes:
        index: The index so far.
        indexed_bytes: The byte offset of the end of the last indexed record. It is 0 if the file
            was indexed by `index_whole_file`.
        last_record_offset: The byte offset of the start of that record.
        last_record_header: The header of that record. If it changes, the file has been rewritten
            and not just extended.
    """

    index: IndexedFile
    indexed_bytes: int = 0
    last_record_offset: int = 0
    last_record_header: bytes = b""


def index_headers(name: str, folder: Path) -> IndexedFile | None:
    """Index a miniSEED or SAC file from its headers, without decoding samples.

    Args:
        name: The path of the file.
        folder: The folder against which a relative `name` is resolved. A worker process may have
            another working directory than its caller.

    Returns:
        The index, or None if the file needs the full reader. That is so for other formats, for
        damaged files, and for files that do not identify their channels.
    """
    try:
        if not (folder / name).is_file():
            return None
        file = SourceFile.describe(name, folder)
        with file.path.open("rb") as handle:
            first_bytes = handle.read(sac.HEADER_BYTES)
        if RECORD_HEADER.match(first_bytes):
            return _index_miniseed_file(file)
        sac_layout = sac.identify(first_bytes, file.size)
        return _index_sac_file(file, sac_layout) if sac_layout else None
    except (DataError, OSError):  # The full reader will report what is wrong.
        return None


def index_new_records(
    file: SourceFile, previous: GrowingFile | None, is_settled: bool
) -> GrowingFile | None:
    """Add the new, complete records of a growing miniSEED file to its index.

    Args:
        file: The file in its present state.
        previous: The last result for this file, if there is one.
        is_settled: Whether the file has stopped changing. A file that was rewritten, and not just
            extended, is indexed again only then.

    Returns:
        The extended index, or `previous` if there is no new complete record. None if the file is
        not miniSEED, needs the full reader, or was rewritten and has not settled.
    """
    with suppress(DataError), file.path.open("rb", buffering=0) as handle:
        if not RECORD_HEADER.match(_read_record_header(handle, 0)):
            return None
        if previous and not _has_only_grown(handle, file.size, previous):
            if not is_settled:
                return None
            previous = None

        first_byte = previous.indexed_bytes if previous else 0
        last_record = _find_last_complete_record(handle, first_byte, file.size)
        if not last_record:
            return previous
        last_record_offset, stop_byte = last_record

        channels, blocks = _index_miniseed_bytes(file, first_byte, stop_byte)
        if previous and isinstance(previous.index.source, MiniseedBlocks):
            blocks = np.concatenate([_join_small_blocks(previous.index.source.blocks), blocks])
        if traces := collect_traces(channels, previous.index.traces if previous else ()):
            index = IndexedFile(traces, MiniseedBlocks(file, blocks))
            last_record_header = _read_record_header(handle, last_record_offset)
            return GrowingFile(index, stop_byte, last_record_offset, last_record_header)
    return None


def index_whole_file(file: SourceFile, options: ReadOptions) -> GrowingFile:
    """Index a file of any format from its start.

    Raises:
        NotWaveformError: If the file is something else, such as a note.
        DataError: If it cannot be read, perhaps because it is half written, or has no start time.
    """
    if index := index_headers(file.name, Path.cwd()):
        return GrowingFile(index)
    contents = read_file(file.name, options)
    traces = collect_traces(item for item in contents if isinstance(item, Channel))
    if not traces:
        problem = next((item for item in contents if isinstance(item, Problem)), None)
        if problem is None:
            raise DataError("It holds no samples.")
        error_type = NotWaveformError if problem.ignorable else DataError
        raise error_type(problem.reason)
    if not all(is_real_time(channel.start_time) for channel, _ in traces):
        raise DataError("It has no start time, which a continuous record needs.")
    return GrowingFile(IndexedFile(traces, WholeFile(file, options)))


def assign_sensors(
    files: Sequence[IndexedFile], options: ReadOptions | None, all_channels: Sequence[Channel] = ()
) -> list[IndexedFile]:
    """Group the channels of several files into sensors.

    One file is not enough for this. Whether CH1 is a horizontal component or a sensor of its own
    depends on the other channels of its station, which may be in other files.

    Args:
        files: The files whose channels are to be named.
        options: Supplies the user's component order.
        all_channels: Every channel that was recorded together with these, including their own.
            The default is the channels of `files`.

    Returns:
        One new index per file, with `assignments` set and no aliases.
    """
    channels = all_channels or (channel for file in files for channel, _ in file.traces)
    assignments = assign_across_files(channels, options.components if options else None)
    return [_rename_channels(file, assignments) for file in files]


def collect_traces(
    channels: Iterable[Channel], earlier: Iterable[TraceInfo] = ()
) -> list[TraceInfo]:
    """Combine segments of samples, and any `earlier` traces, into one trace per channel."""
    segments = list(earlier)
    for channel in channels:
        if len(channel.samples):
            start = channel.start_time or 0.0
            segments.append(TraceInfo(channel, np.array([[start, start + channel.duration]])))
    segments_by_channel: dict[tuple, list[TraceInfo]] = defaultdict(list)
    for segment in segments:
        segments_by_channel[channel_key(segment.channel)].append(segment)
    return list(map(_merge_segments, segments_by_channel.values()))


def channel_key(channel: Channel) -> tuple:
    """Return a key that is the same for all segments of one channel."""
    return channel.codes, channel.sensor, channel.component, channel.sampling_rate


def drop_samples(channel: Channel) -> Channel:
    """Return a copy of a channel with an empty array of samples."""
    return replace(channel, samples=_NO_SAMPLES)


def _merge_segments(segments: list[TraceInfo]) -> TraceInfo:
    notes = tuple(dict.fromkeys(note for channel, _ in segments for note in channel.notes))
    channel = replace(drop_samples(segments[0].channel), notes=notes)
    spans = np.concatenate([segment.spans for segment in segments])
    return TraceInfo(channel, merge_spans(spans, GAP_TOLERANCE_SAMPLES / channel.sampling_rate))


def _rename_channels(
    file: IndexedFile, assignments: dict[Codes, ChannelAssignment | None]
) -> IndexedFile:
    traces = []
    file_assignments = {}
    for channel, spans in file.traces:
        # The list is empty if the user's component order leaves this channel out.
        traces += [
            TraceInfo(renamed, spans) for renamed in apply_assignments([channel], assignments)
        ]
        if channel.codes in assignments:
            file_assignments[channel.codes] = assignments[channel.codes]
    return IndexedFile(traces, file.source, file_assignments)


def _is_self_describing(channel: Channel) -> bool:
    """Return whether a channel has a start time and a reliable sensor name.

    Without them, only the full reader can work out which pieces belong together.
    """
    if channel.start_time is None or not channel.sensor:
        return False
    return channel.is_named_by_codes or not channel.guesses


def _index_sac_file(file: SourceFile, layout: sac.SacLayout) -> IndexedFile | None:
    # `fsize` makes ObsPy check the size of the file, and a footer would fail that check.
    channels = sample_sources.read_with_obspy(
        file.path, "SAC", file.name, headers_only=True, fsize=not layout.has_footer
    )
    traces = collect_traces(channels)
    if not traces or not _is_self_describing(channels[0]):
        return None
    channel = channels[0]
    source = SacSamples(file, drop_samples(channel), len(channel.samples), layout.byte_order)
    return IndexedFile(traces, source)


def _index_miniseed_file(file: SourceFile) -> IndexedFile | None:
    leftover_bytes = file.size % MIN_RECORD_BYTES
    channels, blocks = _index_miniseed_bytes(file, 0, file.size - leftover_bytes)
    notes = (Diagnostic(TRUNCATED, "the end of the file is cut off"),) if leftover_bytes else ()
    traces = [
        TraceInfo(replace(channel, notes=notes), spans)
        for channel, spans in collect_traces(channels)
    ]
    return IndexedFile(traces, MiniseedBlocks(file, blocks)) if traces else None


def _index_miniseed_bytes(
    file: SourceFile, first_byte: int, stop_byte: int
) -> tuple[list[Channel], np.ndarray]:
    """Read the record headers from `first_byte` up to, but not including, `stop_byte`.

    Returns:
        The segments of all channels, with zeros for samples, and an array of `BLOCK_DTYPE`.

    Raises:
        DataError: If the records are damaged, or do not state their sensor and time.
    """
    all_channels = []
    blocks = []
    boundaries = [first_byte, *_find_block_boundaries(file.path, first_byte, stop_byte), stop_byte]
    for block_first, block_stop in pairwise(boundaries):
        channels = sample_sources.read_miniseed_bytes(
            file, block_first, block_stop, headers_only=True
        )
        if not all(map(_is_self_describing, channels)):
            raise DataError("Its records do not say whose they are, and when.")
        if non_empty := [channel for channel in channels if len(channel.samples)]:
            start = min(channel.start_time or 0.0 for channel in non_empty)
            end = max((channel.start_time or 0.0) + channel.duration for channel in non_empty)
            blocks.append((block_first, block_stop, start, end))
        all_channels += channels
    return all_channels, np.array(blocks, BLOCK_DTYPE)


def _find_block_boundaries(path: Path, first_byte: int, stop_byte: int) -> Iterator[int]:
    """Step through a byte range by the block size, and yield the next record start at each step."""
    with path.open("rb") as handle:
        for search_first in range(first_byte + _BLOCK_BYTES, stop_byte, _BLOCK_BYTES):
            search_stop = min(search_first + _BLOCK_BYTES, stop_byte)
            for offset in range(search_first, search_stop, MIN_RECORD_BYTES):
                if RECORD_HEADER.match(_read_record_header(handle, offset)):
                    yield offset
                    break


def _read_record_header(handle: BinaryIO, offset: int) -> bytes:
    handle.seek(offset)
    return handle.read(_RECORD_HEADER_BYTES)


def _has_only_grown(handle: BinaryIO, size: int, previous: GrowingFile) -> bool:
    """Return whether the last indexed record is still where it was."""
    if not 0 < previous.indexed_bytes <= size:
        return False
    return _read_record_header(handle, previous.last_record_offset) == previous.last_record_header


def _find_last_complete_record(
    handle: BinaryIO, first_byte: int, size: int
) -> tuple[int, int] | None:
    """Return the start and end offsets of the last fully written record from `first_byte` on."""
    from obspy.io.mseed.util import get_record_information

    for offset in reversed(range(first_byte, size - MIN_RECORD_BYTES + 1, MIN_RECORD_BYTES)):
        if RECORD_HEADER.match(_read_record_header(handle, offset)):
            handle.seek(offset)
            record_start = io.BytesIO(handle.read(MIN_RECORD_BYTES))
            with report_parser_errors("miniSEED"), warnings.catch_warnings(action="ignore"):
                end_offset = offset + get_record_information(record_start)["record_length"]
            if end_offset <= size:
                return offset, end_offset
    return None


def _join_small_blocks(blocks: np.ndarray) -> np.ndarray:
    """Join the small blocks at the end into one, so that the index of a whole day stays short."""
    large_indices = np.flatnonzero(
        blocks["stop_byte"] - blocks["first_byte"] >= _MIN_JOINED_BLOCK_BYTES
    )
    n_kept = large_indices[-1] + 1 if len(large_indices) else 0
    kept, small = np.split(blocks, [n_kept])
    if not len(small):
        return blocks
    first_byte = small["first_byte"][0]
    stop_byte = small["stop_byte"][-1]
    if stop_byte - first_byte < _MIN_JOINED_BLOCK_BYTES:
        return blocks
    joined = (first_byte, stop_byte, small["start"].min(), small["end"].max())
    return np.concatenate([kept, np.array([joined], BLOCK_DTYPE)])
