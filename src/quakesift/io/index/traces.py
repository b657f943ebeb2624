"""An index of what each file holds and when, from which any span of it can be loaded.

Indexing a file again as it grows. Of miniSEED, only the records that are new are read.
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
    BLOCK,
    MiniseedBlocks,
    SacSamples,
    SampleSource,
    SourceFile,
    WholeFile,
)
from quakesift.io.index.spans import clipped, merged, uncovered
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import (
    TRUNCATED,
    Channel,
    NotWaveformError,
    is_real_time,
    parsing,
)
from quakesift.io.waveforms.formats import read_file
from quakesift.io.waveforms.grouping.codes import moved, places_among
from quakesift.io.waveforms.grouping.sensors import ChannelAssignment
from quakesift.io.waveforms.seismic import sac
from quakesift.io.waveforms.seismic.miniseed import RECORD_HEADER, SHORTEST_RECORD_BYTES

_BLOCK_BYTES = 2**18
_NO_SAMPLES = np.empty(0, np.float32)
# Runs of a channel that lie within this many samples of each other have no gap between them.
SLACK_SAMPLES = 1.5


class TraceInfo(NamedTuple):
    """One channel of a file.

    Attributes:
        head: The channel, without its samples.
        spans: Shape (segments, 2): from when to when it has samples, in POSIX seconds.
    """

    head: Channel
    spans: np.ndarray


@dataclass(frozen=True, eq=False)
class IndexedFile:
    """A file's traces, and the source of their samples.

    Attributes:
        places: The sensor and component of each channel that is named by its codes.
        aliases: Other names to give some of those, as (sensor, component).
    """

    traces: list[TraceInfo]
    source: SampleSource
    places: dict[Codes, ChannelAssignment | None] = field(default_factory=dict)
    aliases: Mapping[tuple[str, str], tuple[str, str]] = field(default_factory=dict)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The POSIX times at which its first trace starts and its last ends."""
        start = min(trace.spans[0, 0] for trace in self.traces)
        return start, max(trace.spans[-1, 1] for trace in self.traces)

    def between(self, start: float, end: float) -> IndexedFile:
        """Keep only what is needed to load the samples between two POSIX times."""
        part = self._with_spans(lambda spans: clipped(spans, start, end))
        return replace(part, source=self.source.between(start, end))

    def without(self, periods: np.ndarray) -> IndexedFile:
        """Forget the samples in `periods`, which are merged spans."""
        return self._with_spans(lambda spans: uncovered(spans, periods, 0.0))

    def with_aliases(self, aliases: Mapping[tuple[str, str], tuple[str, str]]) -> IndexedFile:
        """Give some channels other names."""
        renamed = replace(self, aliases=aliases)
        traces = [TraceInfo(renamed.under_alias(head), spans) for head, spans in self.traces]
        return replace(renamed, traces=traces)

    def under_alias(self, channel: Channel) -> Channel:
        """Give one of its channels the name that `aliases` has for it, if any."""
        alias = self.aliases.get((channel.sensor, channel.component))
        return replace(channel, sensor=alias[0], component=alias[1]) if alias else channel

    def _with_spans(self, change: Callable[[np.ndarray], np.ndarray]) -> IndexedFile:
        traces = [TraceInfo(head, change(spans)) for head, spans in self.traces]
        return replace(self, traces=[trace for trace in traces if len(trace.spans)])


def head_of(channel: Channel) -> Channel:
    """Give a channel without its samples."""
    return replace(channel, samples=_NO_SAMPLES)


def traces_in(channels: Iterable[Channel], earlier: Iterable[TraceInfo] = ()) -> list[TraceInfo]:
    """Gather runs of samples, and `earlier` traces, into one trace per channel."""
    runs = list(earlier)
    for channel in channels:
        if len(channel.samples):
            start = channel.start_time or 0.0
            runs.append(TraceInfo(channel, np.array([[start, start + channel.duration]])))
    by_channel: dict[tuple, list[TraceInfo]] = defaultdict(list)
    for run in runs:
        by_channel[channel_key(run.head)].append(run)
    traces = []
    for alike in by_channel.values():
        notes = tuple(dict.fromkeys(note for run in alike for note in run.head.notes))
        head = replace(head_of(alike[0].head), notes=notes)
        spans = np.concatenate([run.spans for run in alike])
        traces.append(TraceInfo(head, merged(spans, SLACK_SAMPLES / head.sampling_rate)))
    return traces


def channel_key(channel: Channel) -> tuple:
    """What all runs of one channel share."""
    return channel.codes, channel.sensor, channel.component, channel.sampling_rate


def placed(
    files: Sequence[IndexedFile], options: ReadOptions | None, among: Sequence[Channel] = ()
) -> list[IndexedFile]:
    """Group channels into sensors, together with all those `among` which they were recorded."""
    heads = among or (trace.head for file in files for trace in file.traces)
    places = places_among(heads, options.components if options else None)
    return [
        IndexedFile(
            [TraceInfo(new, spans) for head, spans in file.traces for new in moved([head], places)],
            file.source,
            {head.codes: places[head.codes] for head, _ in file.traces if head.codes in places},
        )
        for file in files
    ]


def index_headers(name: str, folder: Path) -> IndexedFile | None:
    """Index a miniSEED or SAC file from its headers. Give None if it must be read whole.

    A relative `name` counts from `folder`, since a worker's working folder may not be ours.
    """
    try:
        if not (folder / name).is_file():
            return None
        file = SourceFile.at(name, folder)
        with file.path.open("rb") as opened:
            head = opened.read(sac.HEADER_BYTES)
        if RECORD_HEADER.match(head):
            return _whole_miniseed(file)
        kind = sac.identify(head, file.size)
        return _index_sac(file, kind) if kind else None
    except (DataError, OSError):  # The full reader will say what is wrong.
        return None


def index_miniseed(file: SourceFile, first: int, last: int) -> tuple[list[Channel], np.ndarray]:
    """Give the runs, with stand-in samples, and the blocks from byte `first` up to `last`.

    Raises:
        DataError: If the records are damaged, or do not say whose they are and when.
    """
    channels, blocks = [], []
    for begin, stop in pairwise([first, *_record_starts(file.path, first, last), last]):
        read = sample_sources.read_miniseed_bytes(file, begin, stop, headers_only=True)
        if not all(map(_stands_alone, read)):
            raise DataError("Its records do not say whose they are, and when.")
        if runs := [(own.start_time or 0.0, own.duration) for own in read if len(own.samples)]:
            blocks.append((begin, stop, min(runs)[0], max(map(sum, runs))))
        channels += read
    return channels, np.array(blocks, BLOCK)


def _stands_alone(channel: Channel) -> bool:
    """Without a clock or a name, only the full reader can tell what belongs together."""
    is_named = channel.start_time is not None and bool(channel.sensor)
    return is_named and (channel.named_by_codes or not channel.guesses)


def _whole_miniseed(file: SourceFile) -> IndexedFile | None:
    spare = file.size % SHORTEST_RECORD_BYTES
    channels, blocks = index_miniseed(file, 0, file.size - spare)
    notes = (Diagnostic(TRUNCATED, "the end of the file is cut off"),) if spare else ()
    traces = [TraceInfo(replace(head, notes=notes), spans) for head, spans in traces_in(channels)]
    return IndexedFile(traces, MiniseedBlocks(file, blocks)) if traces else None


def _record_starts(path: Path, first: int, last: int) -> Iterator[int]:
    """Find where a record starts, soon after each multiple of the block size."""
    with path.open("rb") as file:
        for block in range(first + _BLOCK_BYTES, last, _BLOCK_BYTES):
            for place in range(block, min(block + _BLOCK_BYTES, last), SHORTEST_RECORD_BYTES):
                file.seek(place)
                if RECORD_HEADER.match(file.read(20)):
                    yield place
                    break


def _index_sac(file: SourceFile, kind: sac.SacFile) -> IndexedFile | None:
    read = sample_sources.read_format(file.path, "SAC", file.name, True, fsize=not kind.has_footer)
    if not (traces := traces_in(read)) or not _stands_alone(read[0]):
        return None
    return IndexedFile(
        traces, SacSamples(file, head_of(read[0]), len(read[0].samples), kind.byte_order)
    )


_HEADER_BYTES = 64
# Records that came one by one are joined into a block once they fill this much.
_JOINED_BYTES = 2**15


@dataclass(frozen=True)
class GrowingFile:
    """What is known of a file.

    Attributes:
        read_to: For miniSEED, the end of the last whole record, in bytes.
        mark: That record's place and header, which tell a longer file from a rewritten one.
    """

    index: IndexedFile
    read_to: int = 0
    mark: tuple[int, bytes] = (0, b"")


def index_records(
    file: SourceFile, before: GrowingFile | None, is_at_rest: bool
) -> GrowingFile | None:
    """Add a miniSEED file's new whole records to its index.

    Give None for any other file, and for one that is being written anew and is not at rest yet.
    """
    with suppress(DataError), file.path.open("rb", buffering=0) as opened:
        if not RECORD_HEADER.match(_header_at(opened, 0)):
            return None
        if before and not _has_only_grown(opened, file.size, before):
            if not is_at_rest:
                return None
            before = None
        first = before.read_to if before else 0
        if not (newest := _last_whole_record(opened, first, file.size)):
            return before
        channels, blocks = index_miniseed(file, first, newest[1])
        if before and isinstance(before.index.source, MiniseedBlocks):
            blocks = np.concatenate([_joined(before.index.source.blocks), blocks])
        if traces := traces_in(channels, before.index.traces if before else ()):
            mark = newest[0], _header_at(opened, newest[0])
            return GrowingFile(IndexedFile(traces, MiniseedBlocks(file, blocks)), newest[1], mark)
    return None


def index_whole(file: SourceFile, options: ReadOptions) -> GrowingFile:
    """Index a file of any format from its start.

    Raises:
        DataError: If it cannot be read, as when it is half written, or has no clock.
    """
    if index := index_headers(file.name, Path.cwd()):
        return GrowingFile(index)
    found = read_file(file.name, options)
    traces = traces_in(item for item in found if isinstance(item, Channel))
    if not traces:
        problem = next((p for p in found if isinstance(p, Problem)), None)
        kind = NotWaveformError if problem and problem.ignorable else DataError
        raise kind(problem.reason if problem else "It holds no samples.")
    if not all(is_real_time(trace.head.start_time) for trace in traces):
        raise DataError("It has no start time, which a continuous record needs.")
    return GrowingFile(IndexedFile(traces, WholeFile(file, options)))


def _header_at(opened: BinaryIO, place: int) -> bytes:
    opened.seek(place)
    return opened.read(_HEADER_BYTES)


def _has_only_grown(opened: BinaryIO, size: int, before: GrowingFile) -> bool:
    place, header = before.mark
    return 0 < before.read_to <= size and _header_at(opened, place) == header


def _last_whole_record(opened: BinaryIO, first: int, size: int) -> tuple[int, int] | None:
    """Give the start and end of the last record from byte `first` on that is not half written."""
    from obspy.io.mseed.util import get_record_information

    for place in reversed(range(first, size - SHORTEST_RECORD_BYTES + 1, SHORTEST_RECORD_BYTES)):
        if RECORD_HEADER.match(_header_at(opened, place)):
            opened.seek(place)
            opening = io.BytesIO(opened.read(SHORTEST_RECORD_BYTES))
            with parsing("miniSEED"), warnings.catch_warnings(action="ignore"):
                end = place + get_record_information(opening)["record_length"]
            if end <= size:
                return place, end
    return None


def _joined(blocks: np.ndarray) -> np.ndarray:
    """Join the short blocks at the end, so that a day's index stays small."""
    long = np.flatnonzero(blocks["last"] - blocks["first"] >= _JOINED_BYTES)
    kept, short = np.split(blocks, [long[-1] + 1 if len(long) else 0])
    if not len(short) or short["last"][-1] - short["first"][0] < _JOINED_BYTES:
        return blocks
    block = short["first"][0], short["last"][-1], short["start"].min(), short["end"].max()
    return np.concatenate([kept, np.array([block], BLOCK)])
