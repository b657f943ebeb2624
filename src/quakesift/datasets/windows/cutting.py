"""Cut event and noise windows from continuous records, after Kim et al. 2021, section 2.1."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from quakesift.core.records import Problem, Record, WindowSpec, iso_time
from quakesift.datasets.windows.onsets import DEFAULT_THRESHOLD, LTA_PER_STA, find_onsets
from quakesift.io.index.recording import Recording, filler_reach_s

EVENT, NOISE = "event", "noise"
_NOISE_TRIES = 30
_SAMPLES_PER_READ = 2**22


@dataclass(frozen=True)
class CutSettings:
    """Where to look for an onset and what to cut there. Times are seconds.

    Attributes:
        window_s: From a window's first sample to its last: 2 s at 500 Hz is 1,001 samples.
        lead_s: The step back from the onset.
        sta_s: The short-term average; the long one is ten times this.
        search_s: The earliest and latest onset, after the catalogue's time. Where nothing
            triggers, the earliest stands in.
        threshold: The STA/LTA ratio that triggers.
        noise_before_search: End the noise window before the earliest onset, not before the one
            found. For weak events, whose P wave the trigger may miss.
        jitter_s: Step back by up to this much more, at random. Near the noise, the trigger puts
            some spike at the same sample of every event window, and a model learns that instead.
        noise_in_codas: Where nothing before an event is quiet, take for its noise the nearest
            window in which no catalogued event can begin.
    """

    window_s: float
    lead_s: float
    sta_s: float
    search_s: Sequence[float]
    threshold: float = DEFAULT_THRESHOLD
    noise_before_search: bool = False
    jitter_s: float = 0.0
    noise_in_codas: bool = False

    def samples_at(self, rate: float) -> int:
        """Return the length of a window at `rate` Hz."""
        return round(self.window_s * rate) + 1

    def spec(self, rate: float, components: tuple[str, ...]) -> WindowSpec:
        """Describe the windows, so that prediction cuts long records the same way."""
        lead_s = self.lead_s + self.jitter_s / 2
        return WindowSpec(rate, self.samples_at(rate), components, lead_s, self.sta_s)


def cut_events(
    recording: Recording, catalog: pd.DataFrame, cutting: CutSettings
) -> Iterator[Record | Problem]:
    """Yield an event and a noise record for each catalogued event on each sensor that covers it.

    The recording is read by time, so the boundaries of its files do not matter.

    Args:
        recording: Continuous or triggered records, with a clock.
        catalog: Has `time` (sorted POSIX seconds), `event_id` and `label`.
        cutting: Where to look for the onset, and what to cut there.

    Yields:
        The two records, which share an event id, or a `Problem` for one that cannot be cut.
    """
    arrivals = catalog["time"].to_numpy(float) + cutting.search_s[0]
    cutters: dict[str, _SensorCutter] = {}
    for sensor in recording.rates:
        first_sample = min(spans[0, 0] for head, spans in recording.traces if head.sensor == sensor)
        cutters[sensor] = _SensorCutter(catalog, cutting, first_sample)
    for events, start, end in _chunks(recording, arrivals, cutting):
        chunk = recording.between(start, end)
        for record in recording.read(start, end):
            first_sample, last_sample = record.start_time or 0.0, record.info.end_time
            covered = events[(arrivals[events] >= first_sample) & (arrivals[events] < last_sample)]
            for index in covered.tolist():
                for item in cutters[record.sensor].cut(record, index):
                    yield _with_own_files(item, chunk, arrivals[index])


def cut_record(
    record: Record, catalog: pd.DataFrame, cutting: CutSettings
) -> list[Record | Problem]:
    """As `cut_events`, for one timed record in memory that covers all of `catalog`."""
    cutter = _SensorCutter(catalog, cutting, record.start_time or 0.0)
    return [item for index in range(len(catalog)) for item in cutter.cut(record, index)]


def _chunks(
    recording: Recording, arrivals: np.ndarray, cutting: CutSettings
) -> Iterator[tuple[np.ndarray, float, float]]:
    """Yield the events to cut from one read, with the POSIX times between which to read."""
    slowest_hz = min(recording.rates.values())
    window_s = cutting.samples_at(slowest_hz) / slowest_hz
    noise_s = cutting.lead_s + cutting.jitter_s + (_NOISE_TRIES + 1) * window_s
    margin_s = filler_reach_s(slowest_hz)
    before_s = max(noise_s, 2 * LTA_PER_STA * cutting.sta_s) + margin_s
    after_s = cutting.search_s[1] - cutting.search_s[0] + window_s + abs(cutting.lead_s) + margin_s
    longest_s = max(_SAMPLES_PER_READ / recording.samples_per_s, before_s)
    events = np.flatnonzero(recording.covers(arrivals))
    if not len(events):
        return
    times = arrivals[events]
    is_far = np.diff(times) > before_s + after_s
    is_in_next_chunk = np.diff((times - times[0]) // longest_s) > 0
    for chunk in np.split(events, np.flatnonzero(is_far | is_in_next_chunk) + 1):
        yield chunk, arrivals[chunk[0]] - before_s, arrivals[chunk[-1]] + after_s


def _with_own_files(item: Record | Problem, chunk: Recording, arrival: float) -> Record | Problem:
    """Name the files that hold a window, and not all those of its chunk."""
    if isinstance(item, Problem):
        files = chunk.files_of(item.sensor, arrival, arrival + 1)
        return replace(item, file=files[0]) if files else item
    half_sample_s = 0.5 / item.sampling_rate
    start, end = (item.start_time or 0.0) + half_sample_s, item.info.end_time - half_sample_s
    return replace(item, files=chunk.files_of(item.sensor, start, end))


class _Claims:
    """The spans of one sensor that a noise window must keep clear of, as (start, stop) seconds.

    Attributes:
        onsets: Where each event may begin.
        busy: Each event's window at its earliest and latest, and the way back to its quiet noise.
        noise: The noise windows taken so far.
    """

    def __init__(self, arrivals: np.ndarray, cutting: CutSettings) -> None:
        search_s = cutting.search_s[1] - cutting.search_s[0]
        self.onsets = arrivals[:, None] + [0, search_s]
        self.busy = self.onsets + np.array([-cutting.lead_s - cutting.jitter_s, cutting.window_s])
        self.noise = np.full((len(arrivals), 2), -np.inf)

    def take_quiet(self, index: int, spans: Iterable[tuple[float, float]]) -> float | None:
        """Give the start of the first of `spans` that is clear of all events but `index`."""
        start = self._take(index, spans, np.delete(self.busy, index, axis=0))
        if start is not None:
            self.busy[index, 0] = min(self.busy[index, 0], start)
        return start

    def take_without_onset(self, index: int, spans: Iterable[tuple[float, float]]) -> float | None:
        """Give the start of the first of `spans` in which no event can begin."""
        return self._take(index, spans, self.onsets)

    def _take(
        self, index: int, spans: Iterable[tuple[float, float]], avoided: np.ndarray
    ) -> float | None:
        avoided = np.concatenate([avoided, self.noise])
        for start, stop in spans:
            if not ((avoided[:, 0] < stop) & (avoided[:, 1] > start)).any():
                self.noise[index] = start, stop
                return start
        return None


class _SensorCutter:
    """Cuts one sensor's windows, from records that are parts of its recording.

    Samples are counted from `origin`, the POSIX time of the sensor's first. They then fall alike
    however the recording is divided.
    """

    def __init__(self, catalog: pd.DataFrame, cutting: CutSettings, origin: float) -> None:
        self._catalog, self._cutting, self._origin = catalog, cutting, origin
        self._arrivals_s = catalog["time"].to_numpy(float) + cutting.search_s[0] - origin
        self._claims = _Claims(self._arrivals_s, cutting)

    def cut(self, record: Record, index: int) -> list[Record | Problem]:
        """Cut event `index`, and a noise window that no other event has taken."""
        cutting, event = self._cutting, self._catalog.iloc[index]
        rate, count = record.sampling_rate, cutting.samples_at(record.sampling_rate)
        offset = round(((record.start_time or 0.0) - self._origin) * rate)
        draw = np.random.default_rng([index, zlib.crc32(record.sensor.encode())]).random()
        earliest = round(self._arrivals_s[index] * rate) - offset
        lead = round((cutting.lead_s + draw * cutting.jitter_s) * rate)
        first = _onset(record, earliest, cutting) - lead
        if not _is_whole(record, first, count):
            reason = f"an event lies at a gap or the record's edge: {iso_time(event['time'])}"
            return [Problem(record.file, reason, record.sensor)]
        record = replace(record, event_id=event["event_id"] or iso_time(event["time"]))
        signal = replace(record.cut(first, count), label=event["label"] or EVENT)

        def windows_before(end: int, step: int) -> Iterator[tuple[float, float]]:
            for start in range(end - count, end - (_NOISE_TRIES + 1) * count, -step):
                if _is_whole(record, start, count):
                    yield (offset + start) / rate, (offset + start + count) / rate

        end = earliest - lead if cutting.noise_before_search else first
        start_s = self._claims.take_quiet(index, windows_before(end, count))
        if start_s is None and cutting.noise_in_codas:
            start_s = self._claims.take_without_onset(
                index, windows_before(end, max(1, count // 4))
            )
        if start_s is None:
            reason = (
                f"no quiet stretch for a noise window before an event: {iso_time(event['time'])}"
            )
            return [signal, Problem(record.file, reason, record.sensor)]
        return [signal, replace(record.cut(round(start_s * rate) - offset, count), label=NOISE)]


def _onset(record: Record, earliest: int, cutting: CutSettings) -> int:
    rate = record.sampling_rate
    latest = earliest + round((cutting.search_s[1] - cutting.search_s[0]) * rate)
    first = max(0, earliest - round(2 * LTA_PER_STA * cutting.sta_s * rate))
    nearby = record.samples[:, first : latest + 1]
    onsets = first + find_onsets(nearby, rate, cutting.sta_s, cutting.threshold)
    return int(next(iter(onsets[onsets >= earliest]), earliest))


def _is_whole(record: Record, first: int, count: int) -> bool:
    if first < 0 or first + count > record.samples.shape[1]:
        return False
    return bool(np.isfinite(record.samples[:, first : first + count]).any(axis=0).all())
