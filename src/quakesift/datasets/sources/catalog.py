"""`data=catalog`: cut event and noise windows from continuous records at a catalogue's times.

The cutting itself is in `windows.cutting`. It needs a window length, and the *search span*: the
earliest and latest onset relative to a catalogue time. Both depend on the site, so by default a
*survey* estimates them from the data:

1. Compute the energy envelope of each record around each catalogue time, in three frequency bands.
2. Stack (average) these envelopes, and choose the band in which events stand out most.
3. Read off when the average event starts, peaks and ends.
"""

import logging
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from quakesift.core.errors import ConfigError, DataError
from quakesift.core.records import LONG_PERIOD_HZ, Problem, Record, WindowSpec, iso_time
from quakesift.core.roles import means_false_detection, means_no_label
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.assemble import LEAD_FRACTION
from quakesift.datasets.windows.conditioning import fill_gaps, true_runs
from quakesift.datasets.windows.cutting import CutSettings, cut_events
from quakesift.datasets.windows.onsets import DEFAULT_THRESHOLD
from quakesift.io import FileIndex, ReadOptions, read_catalog
from quakesift.io.index.archive import find_misdated_periods
from quakesift.io.index.recording import Recording
from quakesift.io.tables.catalog import drop_repeated_events

logger = logging.getLogger(__name__)

# The survey stops once it has seen this many events and also this many records.
_ENOUGH_EVENTS = 100
_ENOUGH_RECORDS = 600
# An envelope has this many frames (time steps), of which some lie before the catalogue time.
_N_FRAMES = 250
_N_FRAMES_BEFORE_EVENT = 50
# Limits on the length of an envelope, and of one frame.
_MAX_ENVELOPE_S = 60.0
_MAX_ENVELOPE_SAMPLES = 30_000
_MIN_FRAME_SAMPLES = 4
# The frequency bands of the envelopes, as fractions of the Nyquist frequency.
_BANDS = ((1 / 64, 1 / 16), (1 / 16, 1 / 4), (1 / 4, 0.9))
# The background level is this percentile over time, of one envelope and of the stack.
_ENVELOPE_BACKGROUND_PERCENTILE = 25
_STACK_BACKGROUND_PERCENTILE = 35
_SMOOTHING_FRAMES = 3
# As fractions of the stack's peak: the level above which there is signal, and the level that a run
# of such frames must reach to count as part of the event.
_SIGNAL_LEVEL = 0.2
_STRONG_SIGNAL_LEVEL = 0.4
# The window's length as a multiple of the average event's duration, and its minimum.
_WINDOW_PER_DURATION = 1.25
_MIN_WINDOW_SAMPLES = 256
# How far the search span extends before the average event's start and after its peak, as fractions
# of the window.
_SEARCH_BEFORE_START = 0.15
_SEARCH_AFTER_PEAK = 0.25


class _CuttingPlan(NamedTuple):
    """The records to cut, the problems found in them, how to cut, and the windows' shape."""

    recording: Recording
    problems: list[Problem]
    cutting: CutSettings
    spec: WindowSpec


class _Survey(NamedTuple):
    """The most common sampling rate and components, and the estimated window and search span."""

    rate_hz: float
    components: tuple[str, ...]
    window_s: float
    search_s: tuple[float, float]


def catalog_source(
    path: str | Sequence[str],
    catalog: str,
    window_s: float | None = None,
    lead_s: float | None = None,
    sta_s: float | None = None,
    search_s: Sequence[float] | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    noise_before_search: bool = False,
    jitter_s: float = 0.0,
    rate: float | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    component_order: str | None = None,
    time_axis: str | None = None,
) -> RecordSource:
    """Cut an event window and a noise window per catalogued event and sensor.

    Args:
        path: One or more folders or files of continuous records.
        catalog: The event catalogue.
        window_s: The length of a window. None estimates it from the events.
        lead_s: How long before the onset an event window starts. None is 5% of the window.
        sta_s: The short-term average of the STA/LTA trigger that finds the onset. None is 5% of
            the window.
        search_s: The earliest and latest onset, in seconds after the catalogue time. None
            estimates them from the events.
        threshold: The STA/LTA ratio that triggers.
        noise_before_search: Whether a noise window ends before the earliest possible onset, rather
            than before the onset that was found. Use it for weak events.
        jitter_s: Start each event window earlier by a random time of up to this length.
        rate, encoding, date_order, timezone, component_order, time_axis: What to assume for files
            that do not state it. See `ReadOptions`, where `component_order` is `components`.

    Raises:
        ConfigError: `search_s` is not two numbers in ascending order.
        DataError: The catalogue cannot be read.
    """
    if search_s is not None and (len(search_s) != 2 or search_s[0] > search_s[1]):
        raise ConfigError("data.search_s takes the earliest and latest onset, such as [0,2].")
    options = ReadOptions(rate, encoding, date_order, timezone, component_order, time_axis)
    events, false_detections = read_events(Path(catalog), options)
    events = drop_repeated_events(events)
    if all(not label or means_no_label(label) for label in events["label"]):
        events = events.assign(label="")  # Without any class, all get the label "event".
    file_index = FileIndex(path, options, leave_out=[Path(catalog)])

    # The survey reads waveforms. It is deferred, because cached windows do not need it.
    @cache
    def make_plan() -> _CuttingPlan:
        recording, problems = select_timed_recording(file_index)
        survey = _run_survey(recording, events["time"].to_numpy(float), catalog)
        length_s = window_s or survey.window_s
        earliest_s, latest_s = search_s or survey.search_s
        cutting = CutSettings(
            window_s=length_s,
            lead_s=LEAD_FRACTION * length_s if lead_s is None else lead_s,
            sta_s=sta_s or LEAD_FRACTION * length_s,
            search_s=(earliest_s, latest_s),
            threshold=threshold,
            noise_before_search=noise_before_search,
            jitter_s=jitter_s,
            noise_in_codas=True,
        )
        spec = cutting.spec(survey.rate_hz, survey.components)
        return _CuttingPlan(recording, problems, cutting, spec)

    def generate_records() -> Iterator[Record | Problem]:
        plan = make_plan()
        yield from false_detections
        yield from cut_events(plan.recording, events, plan.cutting)
        yield from plan.problems  # Last, because cutting may add to them.

    return RecordSource(
        name=Path(catalog).stem,
        records=generate_records,
        inputs=[*file_index.existing_files(), Path(catalog)],
        spec=lambda: make_plan().spec,
    )


def select_timed_recording(file_index: FileIndex) -> tuple[Recording, list[Problem]]:
    """Select the data that can be matched with a catalogue.

    This leaves out files without a start time, misdated time spans, and long-period sensors unless
    there are no others.

    Returns:
        The recording, and a list of problems. The list grows whenever damage is found while the
        recording is read.

    Raises:
        DataError: No file has a start time.
    """
    archive = file_index.archive()
    problems = archive.problems
    # The timed data comes first, as one recording without a name. Untimed files have names.
    recording = archive.recordings[0]
    if recording.name:
        raise DataError(f"{recording.name} has no start time to match the catalogue by.")
    for untimed in archive.recordings[1:]:
        problems.append(Problem(untimed.name, "it has no start time to match the catalogue by"))

    fast_sensors = [sensor for sensor, rate in recording.rates.items() if rate >= LONG_PERIOD_HZ]
    for header, _ in recording.traces:
        if fast_sensors and header.sensor not in fast_sensors:
            recording.add_problem(
                Problem(header.file, "it is sampled too slowly to show events", header.sensor)
            )
    recording = recording.select_sensors(fast_sensors or recording.rates)
    return recording.without(find_misdated_periods(recording.traces)), problems


def read_events(path: Path, options: ReadOptions | None) -> tuple[pd.DataFrame, list[Problem]]:
    """Read a catalogue, and remove the rows whose label marks them as false detections.

    Args:
        path: The catalogue.
        options: The encoding, date order and time zone to assume if the file does not state them.

    Returns:
        The remaining events, in the columns of `io.read_catalog`, and one `Problem` per false
        detection. The false detections are also counted in a logged warning.

    Raises:
        DataError: The catalogue cannot be read.
    """
    catalog = read_catalog(path, options)
    is_false = np.array([means_false_detection(label) for label in catalog["label"]], bool)
    for label, count in catalog["label"][is_false].value_counts().items():
        logger.warning(f"{path}: '{label}' means a false detection, so {count} rows are left out.")
    problems = [
        Problem(str(path), f"'{row.label}' means a false detection: {iso_time(row.time)}")
        for row in catalog[is_false].itertuples()
    ]
    return catalog[~is_false].reset_index(drop=True), problems


def _run_survey(recording: Recording, event_times: np.ndarray, catalog_name: str) -> _Survey:
    """Estimate the window length and the search span from the events' average envelope.

    Args:
        recording: The continuous records.
        event_times: The catalogue's times in POSIX seconds, sorted.
        catalog_name: The catalogue's path, for error messages.
    """
    covered_times = _select_covered_times(recording, event_times, catalog_name)
    frame_s = _choose_frame_length_s(statistics.mode(recording.rates.values()), event_times)

    rates_and_components: Counter[tuple[float, tuple[str, ...]]] = Counter()
    envelopes: list[np.ndarray] = []
    for n_events, event_time in enumerate(covered_times, 1):
        read_start = event_time - _N_FRAMES_BEFORE_EVENT * frame_s
        read_end = max(read_start + (_N_FRAMES + 1) * frame_s, event_time + 1)
        for record in recording.read(read_start, read_end):
            rounded_rate_hz = float(f"{record.sampling_rate:.5g}")
            rates_and_components[rounded_rate_hz, record.components] += 1
            event_offset_s = event_time - (record.start_time or 0.0)
            envelopes.append(_compute_envelope(record, event_offset_s, frame_s))
        if n_events >= _ENOUGH_EVENTS and len(envelopes) >= _ENOUGH_RECORDS:
            break
    if not envelopes:
        causes = "".join(f" {problem.file}: {problem.reason}" for problem in recording.problems[:3])
        raise DataError(f"The records cannot be read at any time of {catalog_name}.{causes}")

    (rate_hz, components), _ = rates_and_components.most_common(1)[0]
    event_frames = _find_event_frames(_stack_envelopes(np.array(envelopes)))
    start_s, peak_s, end_s = (np.array(event_frames) - _N_FRAMES_BEFORE_EVENT) * frame_s
    window_s = max(_WINDOW_PER_DURATION * (end_s - start_s), _MIN_WINDOW_SAMPLES / rate_hz)
    window_s = float(f"{window_s:.2g}")  # Round to two significant digits.
    earliest_s = float(start_s - _SEARCH_BEFORE_START * window_s)
    latest_s = float(peak_s + _SEARCH_AFTER_PEAK * window_s)
    return _Survey(rate_hz, components, window_s, (earliest_s, latest_s))


def _select_covered_times(
    recording: Recording, event_times: np.ndarray, catalog_name: str
) -> np.ndarray:
    """Return the event times at which there is data, or raise `DataError` if there are none."""
    # A triggered record starts after its event's origin time, so one second later counts too.
    is_covered = recording.covers(event_times) | recording.covers(event_times + 1)
    if is_covered.any():
        return event_times[is_covered]
    if len(event_times):
        extent = f"runs from {iso_time(event_times[0])} to {iso_time(event_times[-1])}"
    else:
        extent = "is empty"
    first_file = min(recording.files, key=lambda file: file.span[0])
    raise DataError(
        f"No event of {catalog_name} falls within the records. The catalogue {extent}; "
        f"{first_file.traces[0].channel.file} starts at {iso_time(first_file.span[0])}. Check the "
        "paths, and set the time zone if the catalogue's times are local."
    )


def _choose_frame_length_s(rate_hz: float, event_times: np.ndarray) -> float:
    """Choose frames short enough that an envelope does not usually include the next event."""
    event_spacing_s = float(np.median(np.diff(event_times))) if len(event_times) > 1 else np.inf
    envelope_s = min(_MAX_ENVELOPE_S, _MAX_ENVELOPE_SAMPLES / rate_hz, event_spacing_s)
    return max(envelope_s / _N_FRAMES, _MIN_FRAME_SAMPLES / rate_hz)


def _compute_envelope(record: Record, event_offset_s: float, frame_s: float) -> np.ndarray:
    """Compute a record's energy per frequency band and frame, summed over its components.

    Args:
        record: The data around one event.
        event_offset_s: The time from the record's start to the catalogue time.
        frame_s: The length of a frame.

    Returns:
        The natural logarithm of the energy relative to the band's background level, with shape
        (bands, frames). It is NaN where there is no data.
    """
    from scipy.signal import butter, sosfilt

    edges_s = event_offset_s + (np.arange(_N_FRAMES + 1) - _N_FRAMES_BEFORE_EVENT) * frame_s
    last_sample = record.samples.shape[1] - 1
    edges = np.rint(edges_s * record.sampling_rate).clip(0, last_sample).astype(int)
    samples_per_frame = np.maximum(np.diff(edges), 1)
    segment = fill_gaps(record.samples[:, edges[0] : edges[-1] + 1].astype(float))
    segment = segment - segment[:, :1]  # Start at zero, so that an offset makes no transient.

    envelope = np.full((len(_BANDS), _N_FRAMES), np.nan)
    for band_index, band in enumerate(_BANDS):
        filtered = sosfilt(butter(2, band, "bandpass", output="sos"), segment)
        cumulative_energy = np.append(0, np.cumsum(np.square(filtered).sum(axis=0)))
        energy = np.diff(cumulative_energy[edges - edges[0]]) / samples_per_frame
        has_energy = energy > 0
        if has_energy.any():
            background = np.percentile(energy[has_energy], _ENVELOPE_BACKGROUND_PERCENTILE)
            envelope[band_index, has_energy] = np.log(energy[has_energy] / background)
    return envelope


def _stack_envelopes(envelopes: np.ndarray) -> np.ndarray:
    """Average the envelopes, and keep the band in which the events stand out most.

    Args:
        envelopes: The results of `_compute_envelope`, with shape (records, bands, frames).

    Returns:
        That band's smoothed mean, minus its background level, with shape (frames,).
    """
    counts = np.isfinite(envelopes).sum(axis=0)
    if not counts.any():
        raise DataError("The records are flat at every catalogued time. Check the sensors.")
    means = np.nansum(envelopes, axis=0) / np.maximum(counts, 1)
    means = uniform_filter1d(means, _SMOOTHING_FRAMES, axis=1)
    has_data = counts.any(axis=0)
    backgrounds = np.percentile(
        means[:, has_data], _STACK_BACKGROUND_PERCENTILE, axis=1, keepdims=True
    )
    stacks = means - backgrounds
    # Each band's peak is compared with that band's fluctuation from frame to frame.
    fluctuations = np.abs(np.diff(means)).mean(axis=1)
    best_band = (stacks.max(axis=1) / fluctuations).argmax()
    return stacks[best_band]


def _find_event_frames(stack: np.ndarray) -> tuple[int, int, int]:
    """Return the frames at which the stacked event starts, peaks and has ended."""
    peak = int(stack.argmax())
    signal_runs = true_runs(stack >= _SIGNAL_LEVEL * stack[peak])
    # The signal may drop between P and S, so the event spans all strong runs and not only one.
    strong_runs = [
        (start, stop)
        for start, stop in signal_runs
        if stack[start:stop].max() >= _STRONG_SIGNAL_LEVEL * stack[peak]
    ]
    first_start, _ = strong_runs[0]
    _, last_stop = strong_runs[-1]
    return int(first_start), peak, int(last_stop)
