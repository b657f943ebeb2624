"""Indexing continuous records by time, in memory that does not grow with them."""

from __future__ import annotations

import math
import shutil
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.progress import progress
from quakesift.core.records import Problem, Record
from quakesift.io.index.reading import read_listed
from quakesift.io.index.recording import Recording
from quakesift.io.index.sds import may_hold
from quakesift.io.index.sources import HeldSamples, SpilledSamples
from quakesift.io.index.traces import IndexedFile, head_of, index_headers, placed, traces_in
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import Channel
from quakesift.io.waveforms.seismic.streams import channels_of

_HELD_BYTES = 2**27
ALL_TIME = (-math.inf, math.inf)


@dataclass(frozen=True)
class Archive:
    """Continuous records.

    Attributes:
        recordings: The one with a clock first. Each file without a clock makes another.
        problems: What could not be used. It grows as damage is met.
    """

    recordings: list[Recording]
    problems: list[Problem]

    @property
    def notes(self) -> list[str]:
        """What looked wrong in the files, each finding after its file's name."""
        heads = (trace.head for recording in self.recordings for trace in recording.traces)
        return list(dict.fromkeys(f"{head.file}: {note}" for head in heads for note in head.notes))


def archive_of_files(
    listing: Sequence[str | Problem],
    options: ReadOptions,
    named: Container[str],
    span: tuple[float, float],
    mapper: Callable[..., Iterable],
) -> Archive:
    """Do the work of `FileIndex.archive`.

    miniSEED and SAC stay on disk. Other formats are read once, a file at a time, and what does
    not fit in memory waits in a temporary folder.
    """
    problems = [item for item in listing if isinstance(item, Problem)]
    paths = [item for item in listing if isinstance(item, str) and may_hold(item, *span)]
    indexing = mapper(partial(index_headers, folder=Path.cwd()), paths)
    indexed = list(progress(indexing, "Indexing", len(paths)))
    by_clock = defaultdict(list, {"": placed(list(filter(None, indexed)), options)})
    others = [path for path, file in zip(paths, indexed, strict=True) if not file]
    store = _SampleStore()
    for item in read_listed(others, options, named):
        if isinstance(item, Problem):
            problems.append(item)
        elif _overlaps((item.start_time or 0.0, item.info.end_time), span):
            by_clock[item.file if item.start_time is None else ""].append(store.keep(item))
    return _archive(by_clock, problems, span)


def archive_of_stream(
    stream: Any, options: ReadOptions | None, span: tuple[float, float]
) -> Archive:
    """Index an ObsPy `Stream` or `Trace`."""
    files = []
    for item in channels_of(getattr(stream, "traces", [stream]), options):
        if isinstance(item, Channel):
            files.append(_in_memory([replace(item, start_time=item.start_time or 0.0)]))
    return _archive({"": files}, [], span)


def recording_of(records: Iterable[Record]) -> Recording:
    """Put records that are in memory on one clock."""
    return Recording([_in_memory(_channels(record)) for record in records], [])


def _archive(
    by_clock: dict[str, list[IndexedFile]], problems: list[Problem], span: tuple[float, float]
) -> Archive:
    recordings = []
    for clock, files in sorted(by_clock.items()):
        if wanted := [file for file in files if file.traces and _overlaps(file.span, span)]:
            recordings.append(Recording(wanted, problems, clock))
    if not recordings:
        when = "" if span == ALL_TIME else " between the start and the end that were given"
        causes = "".join(f"\n  {problem.file}: {problem.reason}" for problem in problems[:5])
        raise DataError(f"There are no waveforms to read{when}.{causes}")
    return Archive(recordings, problems)


def _overlaps(first: tuple[float, float], second: tuple[float, float]) -> bool:
    return first[0] < second[1] and second[0] < first[1]


def _channels(record: Record) -> list[Channel]:
    rate, start = record.sampling_rate, record.start_time or 0.0
    about = start, record.file, record.notes, record.codes
    rows = zip_longest(record.components, record.samples, record.trace_names)
    return [
        Channel(row, rate, record.sensor, component, *about, trace_name=name)
        for component, row, name in rows
    ]


def _in_memory(channels: list[Channel]) -> IndexedFile:
    return IndexedFile(traces_in(channels), HeldSamples(channels))


class _SampleStore:
    """Keeps records in memory up to a limit, and the rest on disk."""

    def __init__(self) -> None:
        self._bytes = 0

    @cached_property
    def _folder(self) -> Path:
        folder = Path(tempfile.mkdtemp(prefix="quakesift-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return folder

    def keep(self, record: Record) -> IndexedFile:
        self._bytes += record.samples.nbytes
        channels = _channels(record)
        if self._bytes <= _HELD_BYTES:
            return _in_memory(channels)
        path = self._folder / f"{self._bytes}.npy"
        np.save(path, record.samples)
        source = SpilledSamples(list(map(head_of, channels)), path, self)
        return IndexedFile(traces_in(channels), source)
