"""Indexing continuous records by time, in memory that does not grow with them.

Finding records that are dated years from the rest, as after a GPS week rollover or a reset.
"""

from __future__ import annotations

import logging
import math
import shutil
import tempfile
import time
import weakref
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record, iso_time
from quakesift.core.terminal import progress
from quakesift.io.index.listing import may_hold
from quakesift.io.index.reading import read_listed
from quakesift.io.index.recording import Recording
from quakesift.io.index.sample_sources import HeldSamples, SpilledSamples
from quakesift.io.index.spans import NO_SPANS, clipped, merged
from quakesift.io.index.traces import (
    IndexedFile,
    TraceInfo,
    head_of,
    index_headers,
    placed,
    traces_in,
)
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import Channel
from quakesift.io.waveforms.seismic.files import channels_of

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


logger = logging.getLogger(__name__)

_DAY_S = 86_400
# A clock that is wrong by a whole year still leaves a gap of less than a year.
_SHORTEST_JUMP_S = 300 * _DAY_S


class _Period(NamedTuple):
    """Records with no jump among them: their sensors, first file, and POSIX times."""

    sensors: list[str]
    file: str
    start: float
    end: float

    def __str__(self) -> str:
        days = (iso_time(moment)[:10] for moment in (self.start, self.end))
        return " to ".join(dict.fromkeys(days))


def misdated_periods(
    traces: Sequence[TraceInfo], warn: Callable[[str], None] = logger.warning
) -> np.ndarray:
    """Warn of each period that lies years from the main one, which has the most sensors.

    Returns:
        Shape (periods, 2): the POSIX times of those that a scan must leave out, since half of the
        sensors or fewer share them. Any other period may be an earlier or later deployment.
    """
    spans = merged(np.concatenate([NO_SPANS, *(trace.spans for trace in traces)]), _SHORTEST_JUMP_S)
    if len(spans) < 2:
        return NO_SPANS
    periods = [_period(traces, start, end) for start, end in spans]
    main = _main_period(periods)
    misdated = []
    for period in periods:
        if period is main:
            continue
        names = ", ".join(period.sensors) or "an unnamed sensor"
        if period.file:
            names += f" (such as {period.file})"
        finding = (
            f"Records of {names} are dated {period}, far from the rest ({main}). "
            "Check the recorder's clock."
        )
        # Records of today are rightly dated, however few sensors are left.
        is_current = abs(time.time() - period.end) < _DAY_S
        if 2 * len(period.sensors) <= len(main.sensors) and not is_current:
            misdated.append((period.start, period.end))
            finding += " They are left out. To scan them, give `detect` their --start and --end."
        warn(finding)
    return np.reshape(misdated, (-1, 2))


def _main_period(periods: Sequence[_Period]) -> _Period:
    """Of periods alike in sensors and length, take the latest: rollovers set clocks back."""
    most = max(len(period.sensors) for period in periods)
    fullest = [period for period in periods if len(period.sensors) == most]
    longest_s = max(period.end - period.start for period in fullest)
    alike = [period for period in fullest if period.end - period.start >= longest_s / 2]
    return max(alike, key=lambda period: (period.start <= time.time(), period.start))


def _period(traces: Sequence[TraceInfo], start: float, end: float) -> _Period:
    heads = [head for head, spans in traces if len(clipped(spans, start, end))]
    return _Period(sorted({head.sensor for head in heads}), heads[0].file, start, end)
