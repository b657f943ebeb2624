"""`Recording`: continuous data of many sensors, read by time span and not by file.

A recording is built from indexed files (see `traces`), and loads samples only in `read`. Its other
methods answer questions from the index, or derive a smaller recording. All times are POSIX seconds.

Recorders and merging tools often fill a gap with zeros, or repeat the last value. `read` replaces
such filler with NaN, because its edges would look like arrivals to a detector.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.io.index.sample_sources import cut_channel
from quakesift.io.index.spans import NO_SPANS, clip_spans, merge_spans
from quakesift.io.index.traces import GAP_TOLERANCE_SAMPLES, IndexedFile
from quakesift.io.waveforms.channels import Channel
from quakesift.io.waveforms.grouping.codes import apply_assignments
from quakesift.io.waveforms.joining import join_channels

# A run of equal samples must be at least this long to count as filler.
_MIN_FILLER_SAMPLES = 32
# Unless its value is zero, it must also last this long. Clipping repeats a value too, but briefly.
_MIN_NONZERO_FILLER_S = 0.5


class Recording:
    """Continuous data of any number of sensors on a common time axis.

    Args:
        files: The indexed files. Those without traces are dropped.
        problems: The list to which problems are appended. It may be shared with other recordings.
        name: The recording's name, or "" for data with start times. A file without a start time
            is a recording of its own, which has the name of the file and starts at time 0.

    Attributes:
        traces: The traces of all files.
        rates: The sampling rate of each sensor in Hz, sorted by sensor name.
        codes: The network, station, location and channel codes of each sensor. They are those of
            its vertical component, if it has one.
        samples_per_s: The number of samples per second in all channels together.
        coverage: Shape (spans, 2): the merged time spans in which at least one sensor has data.
        decode_cache: A cache of the channels that the last `read` decoded. The next usually
            overlaps it.
    """

    def __init__(self, files: list[IndexedFile], problems: list[Problem], name: str = "") -> None:
        self.name = name
        self.problems = problems
        self.files = [file for file in files if file.traces]
        self.traces = [trace for file in self.files for trace in file.traces]
        self.decode_cache: dict[Hashable, list[Channel]] = {}
        file_spans = np.reshape([file.span for file in self.files], (-1, 2))
        self._file_starts, self._file_ends = file_spans.T

        channels = [channel for channel, _ in self.traces]
        rate_by_channel = {
            (channel.sensor, channel.component): channel.sampling_rate for channel in channels
        }
        self.rates = {sensor: rate for (sensor, _), rate in sorted(rate_by_channel.items())}
        self.samples_per_s = sum(rate_by_channel.values())
        # Later entries overwrite earlier ones, so the vertical components are put last.
        verticals_last = sorted(channels, key=lambda channel: channel.component == "Z")
        self.codes = {channel.sensor: channel.codes for channel in verticals_last}

        spans = np.concatenate([NO_SPANS, *(trace.spans for trace in self.traces)])
        lowest_rate = min(rate_by_channel.values(), default=1.0)
        self.coverage = merge_spans(spans, GAP_TOLERANCE_SAMPLES / lowest_rate)

    @property
    def has_horizontals(self) -> bool:
        """Whether at least one sensor has more than one component."""
        # `samples_per_s` counts every component, and `rates` has one entry per sensor.
        return self.samples_per_s > sum(self.rates.values())

    def read(self, start: float, end: float) -> list[Record]:
        """Load the samples between two times.

        Data that cannot be read is left out and added to `problems`.

        Returns:
            One record per sensor, or several if its data has a long gap. Other gaps are NaN, even
            if the file filled them with a constant.
        """
        # A file may also contain sensors that are not part of this recording.
        channels = [
            cut_channel(channel, start, end)
            for channel in self._load_channels(start, end)
            if channel.sensor in self.rates
        ]
        records = []
        for item in join_channels(channel for channel in channels if len(channel.samples)):
            if isinstance(item, Problem):
                self.add_problem(item)
                continue
            for component_samples in item.samples:
                _replace_filler_with_nan(component_samples, item.sampling_rate)
            records.append(item)
        return records

    def between(self, start: float, end: float) -> Recording:
        """Return the part between two times, with a new, empty list of problems.

        The result can be pickled and sent to a worker process.
        """
        files = [file.between(start, end) for file in self._find_overlapping_files(start, end)]
        return Recording(files, [], self.name)

    def select_sensors(self, sensors: Collection[str]) -> Recording:
        """Return a recording of just these sensors. It does not read files that lack them."""
        files = []
        for file in self.files:
            traces = [trace for trace in file.traces if trace.channel.sensor in sensors]
            files.append(replace(file, traces=traces))
        return Recording(files, self.problems, self.name)

    def without(self, periods: np.ndarray) -> Recording:
        """Return the recording without `periods`, which are merged spans of shape (spans, 2)."""
        return Recording([file.without(periods) for file in self.files], self.problems, self.name)

    def find_sensor_files(self, sensor: str, start: float, end: float) -> tuple[str, ...]:
        """List the files with a sensor's samples between two times, those of the vertical first."""
        channels = [
            channel
            for file in self._find_overlapping_files(start, end)
            for channel, spans in file.traces
            if channel.sensor == sensor and len(clip_spans(spans, start, end))
        ]
        channels.sort(key=lambda channel: channel.component != "Z")
        return tuple(dict.fromkeys(channel.file for channel in channels if channel.file))

    def fingerprint(self) -> str:
        """Return a checksum that changes if a file changes, or the name or span of a channel."""
        digest = hashlib.sha256()
        for file in self.files:
            digest.update(file.source.fingerprint().encode("utf-8", "backslashreplace"))
            for channel, spans in file.traces:
                description = (channel.sensor, channel.component, channel.sampling_rate)
                digest.update(ascii(description).encode())
                digest.update(spans.tobytes())
        return digest.hexdigest()

    def list_tiles(self, length_s: float) -> list[int]:
        """Divide time into tiles of equal length, and list the indices of those that have data.

        Tile `n` runs from `n * length_s` to `(n + 1) * length_s`.
        """
        tile_ranges = np.floor(self.coverage / length_s).astype(np.int64).tolist()
        return sorted({tile for first, last in tile_ranges for tile in range(first, last + 1)})

    def covers(self, times: np.ndarray) -> np.ndarray:
        """Return for each time whether at least one sensor has data, as a Boolean array."""
        # Starts and ends alternate, so a time is inside a span if an odd number precede it.
        return np.searchsorted(self.coverage.ravel(), times, "right") % 2 == 1

    def add_problem(self, problem: Problem) -> None:
        """Append a problem to `problems`, unless it is there already."""
        if problem not in self.problems:
            self.problems.append(problem)

    def _find_overlapping_files(self, start: float, end: float) -> list[IndexedFile]:
        overlaps = (self._file_starts < end) & (self._file_ends > start)
        return [self.files[index] for index in np.flatnonzero(overlaps)]

    def _load_channels(self, start: float, end: float) -> Iterator[Channel]:
        """Yield channels that contain at least the samples between two times."""
        loaders = [
            (file, loader)
            for file in self._find_overlapping_files(start, end)
            for loader in file.source.make_loaders(start, end)
        ]
        # Keep only the cached channels that this read needs.
        cache_keys = [loader.cache_key for _, loader in loaders]
        self.decode_cache = {
            key: self.decode_cache[key] for key in cache_keys if key in self.decode_cache
        }

        for file, (load, cache_key) in loaders:
            try:
                channels = (
                    self.decode_cache[cache_key] if cache_key in self.decode_cache else load()
                )
            except (DataError, OSError) as error:
                self.add_problem(Problem(file.traces[0].channel.file, str(error)))
                continue
            if cache_key is not None:
                self.decode_cache[cache_key] = channels
            yield from map(file.apply_alias, apply_assignments(channels, file.assignments))


def filler_margin_s(sampling_rate: float) -> float:
    """Return how many seconds to read beyond a sample to decide whether it is gap filler."""
    return max(_MIN_NONZERO_FILLER_S, _MIN_FILLER_SAMPLES / sampling_rate) + 2 / sampling_rate


def _replace_filler_with_nan(samples: np.ndarray, sampling_rate: float) -> None:
    """Overwrite long runs of one value in `samples`, of shape (samples,), with NaN."""
    repeats = np.flatnonzero(samples[1:] == samples[:-1])  # Samples that equal the next one.
    if len(repeats) < _MIN_FILLER_SAMPLES - 1:
        return
    # Consecutive indices in `repeats` form one run, which includes the sample after the last.
    breaks = np.flatnonzero(np.diff(repeats) > 1)
    run_starts = repeats[np.r_[0, breaks + 1]]
    run_stops = repeats[np.r_[breaks, -1]] + 2

    min_nonzero_length = max(_MIN_FILLER_SAMPLES, math.ceil(_MIN_NONZERO_FILLER_S * sampling_rate))
    min_lengths = np.where(samples[run_starts] == 0, _MIN_FILLER_SAMPLES, min_nonzero_length)
    is_filler = run_stops - run_starts >= min_lengths
    for start, stop in zip(run_starts[is_filler], run_stops[is_filler], strict=True):
        samples[start:stop] = np.nan
