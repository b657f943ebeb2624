"""Cut labelled event and noise windows from continuous data, at the times in a catalogue.

The method follows section 2.1 of Kim et al. (2021). For each catalogued event and each sensor:

1. An STA/LTA trigger finds the onset in a search interval around the catalogue time.
2. The event window starts shortly before that onset.
3. The noise window is the nearest earlier window that overlaps no other event or noise window.

The windows are returned as `Record`s at their original sampling rate. `cut_events` reads a long
recording in segments. One `_SensorCutter` per sensor does the cutting, and remembers in its
`_NoiseAllocator` which time spans are in use.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from quakesift.core.records import Problem, Record, WindowSpec, iso_time
from quakesift.datasets.windows.onsets import DEFAULT_THRESHOLD, LTA_PER_STA, find_onsets
from quakesift.io.index.recording import Recording, filler_margin_s

EVENT = "event"
NOISE = "noise"
# The search for a noise window goes back by about this many window lengths.
_MAX_NOISE_WINDOWS_BACK = 30
# The approximate size of one segment, summed over all channels.
_SAMPLES_PER_READ = 2**22


@dataclass(frozen=True)
class CutSettings:
    """Where to search for an onset, and which windows to cut there. All times are in seconds.

    Attributes:
        window_s: The time from the first to the last sample of a window. Both ends count, so 2 s
            at 500 Hz is 1,001 samples.
        lead_s: How long before the onset the event window starts.
        sta_s: The length of the short-term average. The long-term average is ten times as long.
        search_s: The earliest and the latest possible onset, relative to the catalogue time. If
            nothing triggers in this interval, the earliest time is used as the onset.
        threshold: The STA/LTA ratio that triggers.
        noise_before_search: Place the noise window before the earliest possible onset, instead of
            before the onset that was found. Use this for weak events, whose P wave the trigger
            may miss.
        jitter_s: Add a random time of up to this length to `lead_s`. For events near the noise
            level, the trigger otherwise puts a spike at the same sample of every event window, and
            a model learns that spike instead of the event.
        noise_in_codas: If there is no quiet window before an event, use the nearest window in which
            no catalogued event can begin. It may contain the coda (the tail) of an earlier event.
    """

    window_s: float
    lead_s: float
    sta_s: float
    search_s: Sequence[float]
    threshold: float = DEFAULT_THRESHOLD
    noise_before_search: bool = False
    jitter_s: float = 0.0
    noise_in_codas: bool = False

    @property
    def search_length_s(self) -> float:
        """The length of the interval in which the onset is searched for."""
        return self.search_s[1] - self.search_s[0]

    @property
    def warm_up_s(self) -> float:
        """The data that the trigger gets before the search interval: two long-term averages."""
        return 2 * LTA_PER_STA * self.sta_s

    def samples_at(self, rate: float) -> int:
        """Return the number of samples in a window at `rate` Hz."""
        return round(self.window_s * rate) + 1

    def spec(self, rate: float, components: tuple[str, ...]) -> WindowSpec:
        """Describe the windows at `rate` Hz, so that prediction cuts long records the same way."""
        mean_lead_s = self.lead_s + self.jitter_s / 2
        return WindowSpec(rate, self.samples_at(rate), components, mean_lead_s, self.sta_s)


def cut_events(
    recording: Recording, catalog: pd.DataFrame, settings: CutSettings
) -> Iterator[Record | Problem]:
    """Cut an event window and a noise window for each event, on each sensor that covers it.

    The recording is read by time, so the boundaries between its files do not matter.

    Args:
        recording: Continuous or triggered records with absolute times.
        catalog: One row per event, sorted by `time` (POSIX seconds). It also has the columns
            `event_id` and `label`. An empty id becomes the time, and an empty label "event".
        settings: Where to search for the onset, and what to cut there.

    Yields:
        The event record and the noise record, which share an event id. If only the noise window
        cannot be cut, a `Problem` replaces it. If the event window cannot, one replaces both.
    """
    search_starts = catalog["time"].to_numpy(float) + settings.search_s[0]
    cutters = {
        sensor: _SensorCutter(catalog, settings, _first_sample_time(recording, sensor))
        for sensor in recording.rates
    }
    for segment in _plan_segments(recording, search_starts, settings):
        segment_recording = recording.between(segment.start_time, segment.end_time)
        times = search_starts[segment.event_indices]
        for record in recording.read(segment.start_time, segment.end_time):
            is_covered = (times >= (record.start_time or 0.0)) & (times < record.info.end_time)
            for event_index in segment.event_indices[is_covered].tolist():
                for item in cutters[record.sensor].cut(record, event_index):
                    yield _with_source_files(item, segment_recording, search_starts[event_index])


def cut_record(
    record: Record, catalog: pd.DataFrame, settings: CutSettings
) -> list[Record | Problem]:
    """Do the same as `cut_events` for one record in memory that covers all events of `catalog`."""
    cutter = _SensorCutter(catalog, settings, record.start_time or 0.0)
    items = []
    for event_index in range(len(catalog)):
        items += cutter.cut(record, event_index)
    return items


def _first_sample_time(recording: Recording, sensor: str) -> float:
    return min(spans[0, 0] for header, spans in recording.traces if header.sensor == sensor)


class _SegmentToRead(NamedTuple):
    """A time span of the recording, in POSIX seconds, and the catalogue rows to cut from it."""

    event_indices: np.ndarray
    start_time: float
    end_time: float


def _plan_segments(
    recording: Recording, search_starts: np.ndarray, settings: CutSettings
) -> Iterator[_SegmentToRead]:
    """Group nearby events into segments that are small enough to read at once.

    `search_starts` contains the earliest possible onset of each event, in POSIX seconds.
    """
    # How much data an event needs before and after the start of its search interval.
    lowest_rate = min(recording.rates.values())
    window_s = settings.samples_at(lowest_rate) / lowest_rate
    noise_search_s = settings.lead_s + settings.jitter_s + (_MAX_NOISE_WINDOWS_BACK + 1) * window_s
    margin_s = filler_margin_s(lowest_rate)  # Needed to recognise a gap that a recorder has filled.
    before_s = max(noise_search_s, settings.warm_up_s) + margin_s
    after_s = settings.search_length_s + window_s + abs(settings.lead_s) + margin_s
    max_segment_s = max(_SAMPLES_PER_READ / recording.samples_per_s, before_s)

    covered_events = np.flatnonzero(recording.covers(search_starts))
    if not len(covered_events):
        return
    # A new segment starts after a long pause between events, and after every `max_segment_s`.
    times = search_starts[covered_events]
    is_long_pause = np.diff(times) > before_s + after_s
    is_segment_full = np.diff((times - times[0]) // max_segment_s) > 0
    boundaries = np.flatnonzero(is_long_pause | is_segment_full) + 1
    for indices in np.split(covered_events, boundaries):
        start_time = search_starts[indices[0]] - before_s
        end_time = search_starts[indices[-1]] + after_s
        yield _SegmentToRead(indices, start_time, end_time)


def _with_source_files(
    item: Record | Problem, segment: Recording, search_start: float
) -> Record | Problem:
    """Name only the files that contain a window, instead of all files of its segment."""
    if isinstance(item, Problem):
        files = segment.find_sensor_files(item.sensor, search_start, search_start + 1)
        return replace(item, file=files[0]) if files else item
    # Half a sample is left out at each end, to exclude a file that only touches the window.
    half_sample_s = 0.5 / item.sampling_rate
    start_time = (item.start_time or 0.0) + half_sample_s
    end_time = item.info.end_time - half_sample_s
    return replace(item, files=segment.find_sensor_files(item.sensor, start_time, end_time))


class _SensorCutter:
    """Cuts the windows of one sensor, from records that are segments of its recording.

    Times are measured from `origin`, the POSIX time of the first sample of the sensor. They are
    therefore rounded to the same samples however the recording is divided into segments.
    """

    def __init__(self, catalog: pd.DataFrame, settings: CutSettings, origin: float) -> None:
        self._catalog = catalog
        self._settings = settings
        self._origin = origin
        self._search_starts_s = catalog["time"].to_numpy(float) + settings.search_s[0] - origin
        self._allocator = _NoiseAllocator(self._search_starts_s, settings)

    def cut(self, record: Record, event_index: int) -> list[Record | Problem]:
        """Cut the window of one event, and a noise window that no other event has used."""
        settings = self._settings
        event = self._catalog.iloc[event_index]
        rate = record.sampling_rate
        n_window = settings.samples_at(rate)

        # From here on, positions are sample indices into `record`.
        search_start = round(self._search_starts_s[event_index] * rate) - self._offset(record)
        n_lead = round(self._draw_lead_s(event_index, record.sensor) * rate)
        event_start = _pick_onset(record, search_start, settings) - n_lead
        if not _is_complete(record, event_start, n_window):
            reason = f"an event lies at a gap or the record's edge: {iso_time(event['time'])}"
            return [Problem(record.file, reason, record.sensor)]
        record = replace(record, event_id=event["event_id"] or iso_time(event["time"]))
        event_window = replace(record.cut(event_start, n_window), label=event["label"] or EVENT)

        noise_stop = search_start - n_lead if settings.noise_before_search else event_start
        noise_start = self._find_noise_start(record, event_index, noise_stop)
        if noise_start is None:
            reason = (
                f"no quiet stretch for a noise window before an event: {iso_time(event['time'])}"
            )
            return [event_window, Problem(record.file, reason, record.sensor)]
        return [event_window, replace(record.cut(noise_start, n_window), label=NOISE)]

    def _offset(self, record: Record) -> int:
        """Return the number of samples from the origin to the start of `record`."""
        return round(((record.start_time or 0.0) - self._origin) * record.sampling_rate)

    def _draw_lead_s(self, event_index: int, sensor: str) -> float:
        """Return the lead with its jitter, which depends only on the event and the sensor."""
        rng = np.random.default_rng([event_index, zlib.crc32(sensor.encode())])
        return self._settings.lead_s + rng.random() * self._settings.jitter_s

    def _find_noise_start(self, record: Record, event_index: int, latest_stop: int) -> int | None:
        """Reserve the nearest free window that ends by `latest_stop`. Return its first index."""
        rate = record.sampling_rate
        n_window = self._settings.samples_at(rate)
        offset = self._offset(record)
        search_limit = latest_stop - (_MAX_NOISE_WINDOWS_BACK + 1) * n_window

        def candidates(step: int) -> Iterator[tuple[float, float]]:
            """Yield windows without gaps, going back in time, in seconds from the origin."""
            for start in range(latest_stop - n_window, search_limit, -step):
                if _is_complete(record, start, n_window):
                    yield (offset + start) / rate, (offset + start + n_window) / rate

        start_s = self._allocator.reserve_quiet(event_index, candidates(step=n_window))
        if start_s is None and self._settings.noise_in_codas:
            finer_candidates = candidates(step=max(1, n_window // 4))
            start_s = self._allocator.reserve_without_onset(event_index, finer_candidates)
        return None if start_s is None else round(start_s * rate) - offset


class _NoiseAllocator:
    """Tracks the time spans on one sensor that a new noise window must not overlap.

    Each attribute has one (start, stop) row per event, in seconds from the sensor's first sample.
    The `reserve_` methods take candidate spans in order of preference. They return the start of
    the reserved span, or None if no candidate is free.

    Attributes:
        onset_spans: Where the event may begin, that is, its search interval.
        event_spans: Where its event window may lie. Once the event has a quiet noise window, this
            extends back to the start of that window.
        noise_spans: Its noise window, or minus infinity until it has one.
    """

    def __init__(self, search_starts_s: np.ndarray, settings: CutSettings) -> None:
        self.onset_spans = search_starts_s[:, None] + [0, settings.search_length_s]
        window_extent_s = np.array([-settings.lead_s - settings.jitter_s, settings.window_s])
        self.event_spans = self.onset_spans + window_extent_s
        self.noise_spans = np.full((len(search_starts_s), 2), -np.inf)

    def reserve_quiet(
        self, event_index: int, candidates: Iterable[tuple[float, float]]
    ) -> float | None:
        """Reserve the first free candidate that is clear of all other events."""
        other_event_spans = np.delete(self.event_spans, event_index, axis=0)
        start_s = self._reserve(event_index, candidates, other_event_spans)
        if start_s is not None:
            self.event_spans[event_index, 0] = min(self.event_spans[event_index, 0], start_s)
        return start_s

    def reserve_without_onset(
        self, event_index: int, candidates: Iterable[tuple[float, float]]
    ) -> float | None:
        """Reserve the first free candidate in which no event can begin."""
        return self._reserve(event_index, candidates, self.onset_spans)

    def _reserve(
        self, event_index: int, candidates: Iterable[tuple[float, float]], excluded: np.ndarray
    ) -> float | None:
        blocked = np.concatenate([excluded, self.noise_spans])
        for start_s, stop_s in candidates:
            overlaps = (blocked[:, 0] < stop_s) & (blocked[:, 1] > start_s)
            if not overlaps.any():
                self.noise_spans[event_index] = start_s, stop_s
                return start_s
        return None


def _pick_onset(record: Record, search_start: int, settings: CutSettings) -> int:
    """Return the index of the first trigger in the search interval, or else `search_start`."""
    rate = record.sampling_rate
    search_end = search_start + round(settings.search_length_s * rate)
    warm_up_start = max(0, search_start - round(settings.warm_up_s * rate))
    samples = record.samples[:, warm_up_start : search_end + 1]
    onsets = warm_up_start + find_onsets(samples, rate, settings.sta_s, settings.threshold)
    onsets = onsets[onsets >= search_start]
    return int(onsets[0] if len(onsets) else search_start)


def _is_complete(record: Record, start: int, n_samples: int) -> bool:
    """Whether a window lies inside the record, with data on some component at every sample."""
    if start < 0 or start + n_samples > record.samples.shape[1]:
        return False
    return bool(np.isfinite(record.samples[:, start : start + n_samples]).any(axis=0).all())
