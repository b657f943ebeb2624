"""`data=catalog`: a user's continuous records and event catalogue."""

import logging
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from quakesift.core.errors import ConfigError, DataError
from quakesift.core.records import LONG_PERIOD_HZ, Problem, Record, WindowSpec, iso_time
from quakesift.core.roles import means_false_detection, means_no_label
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.assemble import LEAD_SHARE
from quakesift.datasets.windows.conditioning import fill_gaps, true_runs
from quakesift.datasets.windows.cutting import CutSettings, cut_events
from quakesift.datasets.windows.onsets import DEFAULT_THRESHOLD
from quakesift.io import FileIndex, ReadOptions, read_catalog
from quakesift.io.index.archive import misdated_periods
from quakesift.io.index.recording import Recording
from quakesift.io.tables.catalog import distinct_events

logger = logging.getLogger(__name__)

# The survey ends once it has seen both so many events and so many records of them.
_SURVEY_EVENTS, _SURVEY_RECORDS = 100, 600
_SURVEY_BINS = 250
_BINS_BEFORE = 50
_SURVEY_BANDS = ((1 / 64, 1 / 16), (1 / 16, 1 / 4), (1 / 4, 0.9))  # Shares of the Nyquist rate.
_SHORTEST_WINDOW = 256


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
    """Cut the records under `path` at the times in `catalog`; see `CutSettings` for the seconds.

    A window or search span left None is read off the events' average envelope.
    """
    if search_s is not None and (len(search_s) != 2 or search_s[0] > search_s[1]):
        raise ConfigError("data.search_s takes the earliest and latest onset, such as [0,2].")
    options = ReadOptions(rate, encoding, date_order, timezone, component_order, time_axis)
    events, false_detections = read_events(Path(catalog), options)
    events = distinct_events(events)
    if all(not label or means_no_label(label) for label in events["label"]):
        events = events.assign(label="")  # Then they are simply events.
    index = FileIndex(path, options, leave_out=[Path(catalog)])

    @cache
    def plan() -> tuple[Recording, list[Problem], CutSettings, WindowSpec]:
        recording, problems = continuous_recording(index)
        survey = _survey(recording, events["time"].to_numpy(float), catalog)
        length_s = window_s or survey.window_s
        earliest, latest = search_s or survey.search_s
        cutting = CutSettings(
            window_s=length_s,
            lead_s=LEAD_SHARE * length_s if lead_s is None else lead_s,
            sta_s=sta_s or LEAD_SHARE * length_s,
            search_s=(earliest, latest),
            threshold=threshold,
            noise_before_search=noise_before_search,
            jitter_s=jitter_s,
            noise_in_codas=True,
        )
        return recording, problems, cutting, cutting.spec(survey.rate, survey.components)

    def records() -> Iterator[Record | Problem]:
        recording, problems, cutting, _ = plan()
        yield from false_detections
        yield from cut_events(recording, events, cutting)
        yield from problems

    return RecordSource(
        name=Path(catalog).stem,
        records=records,
        inputs=[*index.existing_files(), Path(catalog)],
        spec=lambda: plan()[-1],
    )


def continuous_recording(index: FileIndex) -> tuple[Recording, list[Problem]]:
    """Give the sensors that a catalogue can be matched with, and what is left out.

    The list grows as damage is met in reading.
    """
    archive = index.archive()
    recording, problems = archive.recordings[0], archive.problems
    if recording.name:
        raise DataError(f"{recording.name} has no start time to match the catalogue by.")
    for untimed in archive.recordings[1:]:
        problems.append(Problem(untimed.name, "it has no start time to match the catalogue by"))
    # Slow channels count only where there are no others.
    fast = [sensor for sensor, rate in recording.rates.items() if rate >= LONG_PERIOD_HZ]
    for head, _ in recording.traces:
        if fast and head.sensor not in fast:
            recording.report(
                Problem(head.file, "it is sampled too slowly to show events", head.sensor)
            )
    recording = recording.only(fast or recording.rates)
    return recording.without(misdated_periods(recording.traces)), problems


def read_events(path: Path, options: ReadOptions | None) -> tuple[pd.DataFrame, list[Problem]]:
    """Read a catalogue as `io.read_catalog` does, but set aside and report its false detections."""
    catalog = read_catalog(path, options)
    is_false = np.array([means_false_detection(label) for label in catalog["label"]], bool)
    for label, count in catalog["label"][is_false].value_counts().items():
        logger.warning(f"{path}: '{label}' means a false detection, so {count} rows are left out.")
    problems = [
        Problem(str(path), f"'{row.label}' means a false detection: {iso_time(row.time)}")
        for row in catalog[is_false].itertuples()
    ]
    return catalog[~is_false].reset_index(drop=True), problems


@dataclass(frozen=True)
class _Survey:
    rate: float
    components: tuple[str, ...]
    window_s: float
    search_s: tuple[float, float]


def _survey(recording: Recording, times: np.ndarray, catalog: str) -> _Survey:
    """Stack envelopes round the catalogue's times, to see when and how long events shake."""
    # A triggered record starts after its event's origin.
    covered = times[recording.covers(times) | recording.covers(times + 1)]
    if not len(covered):
        span = (
            f"runs from {iso_time(times[0])} to {iso_time(times[-1])}" if len(times) else "is empty"
        )
        first = min(recording.files, key=lambda file: file.span[0])
        raise DataError(
            f"No event of {catalog} falls within the records. The catalogue {span}; "
            f"{first.traces[0].head.file} starts at {iso_time(first.span[0])}. Check the paths, "
            "and set the time zone if the catalogue's times are local."
        )
    bin_s = _bin_seconds(statistics.mode(recording.rates.values()), times)
    shapes: Counter[tuple[float, tuple[str, ...]]] = Counter()
    envelopes: list[np.ndarray] = []
    for count, time in enumerate(covered, 1):
        start = time - _BINS_BEFORE * bin_s
        for record in recording.read(start, max(start + (_SURVEY_BINS + 1) * bin_s, time + 1)):
            shapes[float(f"{record.sampling_rate:.5g}"), record.components] += 1
            envelopes.append(_envelope(record, time - (record.start_time or 0.0), bin_s))
        if count >= _SURVEY_EVENTS and len(envelopes) >= _SURVEY_RECORDS:
            break
    if not shapes:
        causes = "".join(f" {problem.file}: {problem.reason}" for problem in recording.problems[:3])
        raise DataError(f"The records cannot be read at any time of {catalog}.{causes}")
    rate, components = shapes.most_common(1)[0][0]
    start, peak, stop = (np.array(_shaking(np.array(envelopes))) - _BINS_BEFORE) * bin_s
    window_s = float(f"{max(1.25 * (stop - start), _SHORTEST_WINDOW / rate):.2g}")
    search_s = (float(start - 0.15 * window_s), float(peak + 0.25 * window_s))
    return _Survey(rate, components, window_s, search_s)


def _bin_seconds(rate: float, times: np.ndarray) -> float:
    spacing_s = float(np.median(np.diff(times))) if len(times) > 1 else np.inf
    span_s = min(60.0, 30_000 / rate, spacing_s)
    return max(span_s / _SURVEY_BINS, 4 / rate)


def _envelope(record: Record, offset_s: float, bin_s: float) -> np.ndarray:
    """Return log energy above the background as (bands, bins), with NaN where there is no data."""
    from scipy.signal import butter, sosfilt

    edges_s = offset_s + (np.arange(_SURVEY_BINS + 1) - _BINS_BEFORE) * bin_s
    edges = np.rint(edges_s * record.sampling_rate).clip(0, record.samples.shape[1] - 1).astype(int)
    stretch = fill_gaps(record.samples[:, edges[0] : edges[-1] + 1].astype(float))
    levels = np.full((len(_SURVEY_BANDS), _SURVEY_BINS), np.nan)
    for level, band in zip(levels, _SURVEY_BANDS, strict=True):
        filtered = sosfilt(butter(2, band, "bandpass", output="sos"), stretch - stretch[:, :1])
        gathered = np.append(0, np.cumsum(np.square(filtered).sum(axis=0)))
        energy = np.diff(gathered[edges - edges[0]]) / np.maximum(np.diff(edges), 1)
        if (heard := energy > 0).any():
            level[heard] = np.log(energy[heard] / np.percentile(energy[heard], 25))
    return levels


def _shaking(envelopes: np.ndarray) -> tuple[int, int, int]:
    """Return the bins at which the average event starts, peaks and has died away."""
    counts = np.isfinite(envelopes).sum(axis=0)
    if not counts.any():
        raise DataError("The records are flat at every catalogued time. Check the sensors.")
    means = np.nansum(envelopes, axis=0) / np.maximum(counts, 1)
    means = uniform_filter1d(means, 3, axis=1)
    excesses = means - np.percentile(means[:, counts.any(axis=0)], 35, axis=1, keepdims=True)
    # The band in which events stand out most from the stack's own jitter.
    jitter = np.abs(np.diff(means)).mean(axis=1)
    excess = excesses[(excesses.max(axis=1) / jitter).argmax()]
    peak = int(excess.argmax())
    loud = true_runs(excess >= 0.2 * excess[peak])
    # P and S may have a lull between them: take in runs nearly as loud as the loudest.
    strong = [(a, b) for a, b in loud if excess[a:b].max() >= 0.4 * excess[peak]]
    return int(strong[0][0]), peak, int(strong[-1][1])
