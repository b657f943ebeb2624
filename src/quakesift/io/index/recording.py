"""All sensors on one clock, read by time and not by file."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.io.index.sample_sources import cut
from quakesift.io.index.spans import NO_SPANS, clipped, merged
from quakesift.io.index.traces import SLACK_SAMPLES, IndexedFile
from quakesift.io.waveforms.channels import Channel
from quakesift.io.waveforms.grouping.codes import moved
from quakesift.io.waveforms.joining import join_channels

# Recorders and merging tools fill gaps with zeros, or repeat the last value. Clipping repeats a
# value too, but briefly.
_ZERO_RUN_SAMPLES = 32
_HELD_RUN_S = 0.5


def filler_reach_s(sampling_rate: float) -> float:
    """Give the seconds to read beyond a sample, to tell whether it only fills a gap."""
    return max(_HELD_RUN_S, _ZERO_RUN_SAMPLES / sampling_rate) + 2 / sampling_rate


class Recording:
    """All sensors on one clock.

    Attributes:
        name: "" for records with a clock. A file with none is a recording of its own, which
            bears the file's name and starts at time 0.
        rates: Each sensor's sampling rate in Hz, in order of name.
        codes: Each sensor's network, station, location and channel: the vertical, if it has one.
        coverage: Shape (segments, 2): from when to when some sensor was recording.
        samples_per_s: Of all channels together.
        traces: Those of all its files.
        problems: Grows as damage is met.
        decoded: What the last read decoded. The next usually overlaps it.
    """

    def __init__(self, files: list[IndexedFile], problems: list[Problem], name: str = "") -> None:
        self.name, self.problems = name, problems
        self.files = [file for file in files if file.traces]
        self._starts, self._ends = np.reshape([file.span for file in self.files], (-1, 2)).T
        self.decoded: dict[Hashable, list[Channel]] = {}
        self.traces = traces = [trace for file in self.files for trace in file.traces]
        rates = {(head.sensor, head.component): head.sampling_rate for head, _ in traces}
        self.rates = {sensor: rate for (sensor, _), rate in sorted(rates.items())}
        vertical_last = sorted(traces, key=lambda trace: trace.head.component == "Z")
        self.codes = {head.sensor: head.codes for head, _ in vertical_last}
        self.samples_per_s = sum(rates.values())
        spans = np.concatenate([NO_SPANS, *(trace.spans for trace in traces)])
        self.coverage = merged(spans, SLACK_SAMPLES / min(rates.values(), default=1.0))

    @property
    def has_horizontals(self) -> bool:
        """Whether some sensor has more than one component."""
        return self.samples_per_s > sum(self.rates.values())

    def read(self, start: float, end: float) -> list[Record]:
        """Return what was recorded from `start` to `end`. Gaps, even filled ones, are NaN."""
        channels = (channel for channel in self._load(start, end) if channel.sensor in self.rates)
        cuts = [cut(channel, start, end) for channel in channels]
        records = []
        for item in join_channels(channel for channel in cuts if len(channel.samples)):
            if isinstance(item, Problem):
                self.report(item)
            else:
                for row in item.samples:
                    _blank_filler(row, item.sampling_rate)
                records.append(item)
        return records

    def between(self, start: float, end: float) -> Recording:
        """Give the part between two POSIX times, with no problems yet. It can be pickled."""
        return Recording(
            [file.between(start, end) for file in self._near(start, end)], [], self.name
        )

    def only(self, sensors: Collection[str]) -> Recording:
        """Give the recording of some sensors. The others' files are not read."""
        files = [
            replace(file, traces=[trace for trace in file.traces if trace.head.sensor in sensors])
            for file in self.files
        ]
        return Recording(files, self.problems, self.name)

    def without(self, periods: np.ndarray) -> Recording:
        """Give the recording without `periods`, which are merged spans."""
        return Recording([file.without(periods) for file in self.files], self.problems, self.name)

    def files_of(self, sensor: str, start: float, end: float) -> tuple[str, ...]:
        """Name the files with a sensor's samples between two times, the vertical's first."""
        traces = [trace for file in self._near(start, end) for trace in file.traces]
        heads = [
            head
            for head, spans in traces
            if head.sensor == sensor and len(clipped(spans, start, end))
        ]
        heads.sort(key=lambda head: head.component != "Z")
        return tuple(dict.fromkeys(head.file for head in heads if head.file))

    def identity(self) -> str:
        """Give a checksum that changes with any file, and with how its channels are named."""
        digest = hashlib.sha256()
        for file in self.files:
            digest.update(file.source.identity().encode("utf-8", "backslashreplace"))
            for head, spans in file.traces:
                digest.update(ascii((head.sensor, head.component, head.sampling_rate)).encode())
                digest.update(spans.tobytes())
        return digest.hexdigest()

    def tiles(self, length_s: float) -> list[int]:
        """List each n for which there is data between n and n + 1 times `length_s`."""
        reached = np.floor(self.coverage / length_s).astype(np.int64).tolist()
        return sorted({tile for first, last in reached for tile in range(first, last + 1)})

    def covers(self, times: np.ndarray) -> np.ndarray:
        """Say for each time whether some sensor was recording."""
        return np.searchsorted(self.coverage.ravel(), times, "right") % 2 == 1

    def report(self, problem: Problem) -> None:
        """Add to `problems`, unless an earlier read has."""
        if problem not in self.problems:
            self.problems.append(problem)

    def _near(self, start: float, end: float) -> list[IndexedFile]:
        return [
            self.files[at] for at in np.flatnonzero((self._starts < end) & (self._ends > start))
        ]

    def _load(self, start: float, end: float) -> Iterator[Channel]:
        loads = [
            (file, load)
            for file in self._near(start, end)
            for load in file.source.loads(start, end)
        ]
        self.decoded = {key: self.decoded[key] for _, (_, key) in loads if key in self.decoded}
        for file, (call, key) in loads:
            try:
                channels = self.decoded[key] if key in self.decoded else call()
            except (DataError, OSError) as error:
                self.report(Problem(file.traces[0].head.file, str(error)))
                continue
            if key is not None:
                self.decoded[key] = channels
            yield from map(file.under_alias, moved(channels, file.places))


def _blank_filler(row: np.ndarray, sampling_rate: float) -> None:
    """Turn long runs of one value into NaN, so that their edges do not look like arrivals."""
    repeats = np.flatnonzero(row[1:] == row[:-1])
    if len(repeats) < _ZERO_RUN_SAMPLES - 1:
        return
    breaks = np.flatnonzero(np.diff(repeats) > 1)
    firsts, ends = repeats[np.r_[0, breaks + 1]], repeats[np.r_[breaks, -1]] + 2
    held = max(_ZERO_RUN_SAMPLES, math.ceil(_HELD_RUN_S * sampling_rate))
    filler = ends - firsts >= np.where(row[firsts] == 0, _ZERO_RUN_SAMPLES, held)
    for first, end in zip(firsts[filler], ends[filler], strict=True):
        row[first:end] = np.nan
