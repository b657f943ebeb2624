"""Indexing a file again as it grows. Of miniSEED, only the records that are new are read."""

from __future__ import annotations

import io
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Problem
from quakesift.io.index.sources import BLOCK, File, MiniseedBlocks, WholeFile
from quakesift.io.index.traces import IndexedFile, index_headers, index_miniseed, traces_in
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import Channel, NotWaveformError, is_real_time
from quakesift.io.waveforms.damage import parsing
from quakesift.io.waveforms.formats import read_file
from quakesift.io.waveforms.seismic.miniseed import RECORD_HEADER, SHORTEST_RECORD_BYTES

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


def index_records(file: File, before: GrowingFile | None, is_at_rest: bool) -> GrowingFile | None:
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


def index_whole(file: File, options: ReadOptions) -> GrowingFile:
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
