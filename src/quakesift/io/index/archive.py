"""Build an `Archive`: continuous data that is indexed by time.

`index_files` and `index_stream` build one from files or from an ObsPy stream. With files, the
memory used for samples is bounded, however much data there is.

`find_misdated_periods` checks the result for data that is dated years away from the rest. That
happens when the clock of a recorder is reset, or after a GPS week rollover, which sets it back 19.6
years. All times are POSIX seconds.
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
from quakesift.io.index.listing import may_have_samples
from quakesift.io.index.reading import read_listed
from quakesift.io.index.recording import Recording
from quakesift.io.index.sample_sources import InMemorySamples, SpilledSamples
from quakesift.io.index.spans import NO_SPANS, clip_spans, merge_spans
from quakesift.io.index.traces import (
    IndexedFile,
    TraceInfo,
    assign_sensors,
    collect_traces,
    drop_samples,
    index_headers,
)
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import Channel
from quakesift.io.waveforms.seismic.files import convert_stream

logger = logging.getLogger(__name__)

ALL_TIME = (-math.inf, math.inf)
# Files that must be read in full keep up to this many bytes of samples in memory, all together.
_MAX_IN_MEMORY_BYTES = 2**27
_MAX_PROBLEMS_SHOWN = 5
_DAY_S = 86_400
# A longer gap is a suspected clock jump. This is under a year, because a clock that is wrong by
# exactly one year leaves a gap of one year minus the length of the data.
_MIN_CLOCK_JUMP_S = 300 * _DAY_S


@dataclass(frozen=True)
class Archive:
    """Continuous data, indexed by time.

    Attributes:
        recordings: First the recording of all data that has start times, if there is any. Then one
            recording per file that has no start time.
        problems: What could not be used. The recordings add to it when they meet damaged data.
    """

    recordings: list[Recording]
    problems: list[Problem]

    @property
    def notes(self) -> list[str]:
        """The diagnostics of all channels, each once, in the form "file: message"."""
        channels = (channel for recording in self.recordings for channel, _ in recording.traces)
        notes = (f"{channel.file}: {note}" for channel in channels for note in channel.notes)
        return list(dict.fromkeys(notes))


def index_files(
    listing: Sequence[str | Problem],
    options: ReadOptions,
    explicit_paths: Container[str],
    span: tuple[float, float],
    mapper: Callable[..., Iterable],
) -> Archive:
    """Index files by time. `FileIndex.archive` calls this, and describes the arguments.

    The samples of miniSEED and SAC files stay on disk. Files of other formats are read once, one
    at a time. Their samples go to a temporary folder if they do not fit in memory.
    """
    problems = [item for item in listing if isinstance(item, Problem)]
    paths = [item for item in listing if isinstance(item, str) and may_have_samples(item, *span)]

    indexing = mapper(partial(index_headers, folder=Path.cwd()), paths)
    indexes = list(progress(indexing, "Indexing", len(paths)))
    files_by_recording: dict[str, list[IndexedFile]] = defaultdict(list)
    files_by_recording[""] = assign_sensors([index for index in indexes if index], options)

    remaining_paths = [path for path, index in zip(paths, indexes, strict=True) if not index]
    store = _SampleStore()
    for item in read_listed(remaining_paths, options, explicit_paths):
        if isinstance(item, Problem):
            problems.append(item)
        elif _has_overlap((item.start_time or 0.0, item.info.end_time), span):
            recording_name = item.file if item.start_time is None else ""
            files_by_recording[recording_name].append(store.add(item))
    return _build_archive(files_by_recording, problems, span)


def index_stream(stream: Any, options: ReadOptions | None, span: tuple[float, float]) -> Archive:
    """Index an ObsPy `Stream` or `Trace` as one recording. A trace without a time starts at 0."""
    files = []
    for item in convert_stream(getattr(stream, "traces", [stream]), options):
        if isinstance(item, Channel):
            files.append(_index_in_memory([replace(item, start_time=item.start_time or 0.0)]))
    return _build_archive({"": files}, [], span)


def build_recording(records: Iterable[Record]) -> Recording:
    """Combine records that are in memory into one recording, without copying their samples."""
    return Recording([_index_in_memory(_split_into_channels(record)) for record in records], [])


def _build_archive(
    files_by_recording: dict[str, list[IndexedFile]],
    problems: list[Problem],
    span: tuple[float, float],
) -> Archive:
    """Build the recordings from the files that overlap `span`. Raise `DataError` if none does."""
    recordings = []
    for name, files in sorted(files_by_recording.items()):
        files_in_span = [file for file in files if file.traces and _has_overlap(file.span, span)]
        if files_in_span:
            recordings.append(Recording(files_in_span, problems, name))
    if not recordings:
        when = "" if span == ALL_TIME else " between the start and the end that were given"
        causes = "".join(
            f"\n  {problem.file}: {problem.reason}" for problem in problems[:_MAX_PROBLEMS_SHOWN]
        )
        raise DataError(f"There are no waveforms to read{when}.{causes}")
    return Archive(recordings, problems)


def _has_overlap(first: tuple[float, float], second: tuple[float, float]) -> bool:
    return first[0] < second[1] and second[0] < first[1]


def _split_into_channels(record: Record) -> list[Channel]:
    # `trace_names` is empty for a record that does not come from a file.
    rows = zip_longest(record.components, record.samples, record.trace_names)
    return [
        Channel(
            samples,
            record.sampling_rate,
            record.sensor,
            component,
            start_time=record.start_time or 0.0,
            file=record.file,
            notes=record.notes,
            codes=record.codes,
            trace_name=trace_name,
        )
        for component, samples, trace_name in rows
    ]


def _index_in_memory(channels: list[Channel]) -> IndexedFile:
    return IndexedFile(collect_traces(channels), InMemorySamples(channels))


class _SampleStore:
    """Keeps the samples of records in memory up to a limit, and the rest in a temporary folder."""

    def __init__(self) -> None:
        self._total_bytes = 0

    @cached_property
    def _folder(self) -> Path:
        """The temporary folder. It is created on first use, and deleted with this store."""
        folder = Path(tempfile.mkdtemp(prefix="quakesift-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return folder

    def add(self, record: Record) -> IndexedFile:
        """Store the samples of a record, and return an index that can load them."""
        self._total_bytes += record.samples.nbytes
        channels = _split_into_channels(record)
        if self._total_bytes <= _MAX_IN_MEMORY_BYTES:
            return _index_in_memory(channels)
        path = self._folder / f"{self._total_bytes}.npy"  # The running total is a unique name.
        np.save(path, record.samples)
        source = SpilledSamples(list(map(drop_samples, channels)), path, owner=self)
        return IndexedFile(collect_traces(channels), source)


class _Period(NamedTuple):
    """A time span of data with no clock jump inside it, and the sensors that have data in it."""

    sensors: list[str]
    example_file: str
    start: float
    end: float

    def __str__(self) -> str:
        first_day = iso_time(self.start)[:10]
        last_day = iso_time(self.end)[:10]
        return first_day if first_day == last_day else f"{first_day} to {last_day}"


def find_misdated_periods(
    traces: Sequence[TraceInfo], warn: Callable[[str], None] = logger.warning
) -> np.ndarray:
    """Find the data whose dates are probably wrong.

    The data is split into periods at gaps of more than 300 days. The main period is the one with
    the most sensors, and every other period causes a warning. Such a period counts as misdated if
    it has at most half as many sensors, unless it ends within a day of now. With more sensors, it
    may be an earlier or later deployment.

    Args:
        traces: The traces of all files.
        warn: Is called with the text of each warning.

    Returns:
        Shape (periods, 2): the start and end of each misdated period. A scan must leave them out.
    """
    all_spans = np.concatenate([NO_SPANS, *(trace.spans for trace in traces)])
    period_spans = merge_spans(all_spans, _MIN_CLOCK_JUMP_S)
    if len(period_spans) < 2:
        return NO_SPANS
    periods = [_describe_period(traces, start, end) for start, end in period_spans]
    main_period = _choose_main_period(periods)

    misdated_spans = []
    for period in periods:
        if period is main_period:
            continue
        sensor_names = ", ".join(period.sensors) or "an unnamed sensor"
        if period.example_file:
            sensor_names += f" (such as {period.example_file})"
        message = (
            f"Records of {sensor_names} are dated {period}, far from the rest ({main_period}). "
            "Check the recorder's clock."
        )
        has_few_sensors = 2 * len(period.sensors) <= len(main_period.sensors)
        # Data from today is correctly dated, however few sensors are still working.
        is_current = abs(time.time() - period.end) < _DAY_S
        if has_few_sensors and not is_current:
            misdated_spans.append((period.start, period.end))
            message += " They are left out. To scan them, give `detect` their --start and --end."
        warn(message)
    return np.reshape(misdated_spans, (-1, 2))


def _describe_period(traces: Sequence[TraceInfo], start: float, end: float) -> _Period:
    channels = [channel for channel, spans in traces if len(clip_spans(spans, start, end))]
    sensors = sorted({channel.sensor for channel in channels})
    return _Period(sensors, channels[0].file, start, end)


def _choose_main_period(periods: Sequence[_Period]) -> _Period:
    """Choose the period with the most sensors, then by length, and then by date."""
    max_sensor_count = max(len(period.sensors) for period in periods)
    candidates = [period for period in periods if len(period.sensors) == max_sensor_count]
    longest_s = max(period.end - period.start for period in candidates)
    candidates = [period for period in candidates if period.end - period.start >= longest_s / 2]
    # Rollovers set clocks back, so prefer the latest period that is not in the future.
    return max(candidates, key=lambda period: (period.start <= time.time(), period.start))
