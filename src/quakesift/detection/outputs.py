"""Write the detections of a scan as CSV, as QuakeML, or as an HTML page with waveforms."""

import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np

from quakesift.core.files import atomic_path, format_csv
from quakesift.core.records import Codes, Record, iso_time
from quakesift.detection.scan import Detection, detections_to_table
from quakesift.io.index.recording import Recording

_CSV_BATCH_ROWS = 10_000
# QuakeML's limit on the length of a network, station, location or channel code.
_MAX_CODE_LENGTH = 8
_OVERVIEW_BINS = 1200
_SAMPLES_PER_READ = 2**22
_MAX_CLOSE_UPS = 24
_MIN_CLOSE_UP_EVENT_SAMPLES = 50


def write_rows(path: Path | None, detections: Iterable[Detection]) -> list[float]:
    """Write detections as CSV, without holding them all in memory.

    Args:
        path: The file to write, or None for stdout.
        detections: The detections, which may still be arriving from a scan.

    Returns:
        The POSIX times of the detections, except those in files that have no start time.
    """
    times: list[float] = []
    remaining = iter(detections)
    # The rows are collected in an unnamed file, so an interrupted scan leaves no partial output.
    with tempfile.TemporaryFile(
        "w+", encoding="utf-8", errors="backslashreplace", newline=""
    ) as spool:
        spool.write(format_csv(detections_to_table([])))
        while batch := list(islice(remaining, _CSV_BATCH_ROWS)):
            spool.write(format_csv(detections_to_table(batch), header=False))
            # A recording has a name only if it is a single file without a start time.
            times += [detection.time for detection in batch if not detection.recording.name]
        spool.seek(0)
        if path is None:
            shutil.copyfileobj(spool, sys.stdout)
        else:
            with atomic_path(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
                shutil.copyfileobj(spool, file)
    return times


def write_quakeml(path: Path, detections: Sequence[Detection]) -> None:
    """Write one QuakeML event per detection, with one pick per sensor.

    The events have no origins, because they are not located.
    """
    from obspy.core.event import Catalog

    recordings = dict.fromkeys(detection.recording for detection in detections)
    original_codes = {
        sensor: codes._replace(station=codes.station or sensor)
        for recording in recordings
        for sensor, codes in recording.codes.items()
    }
    short_codes = _shorten_codes(original_codes)
    catalog = Catalog(resource_id="smi:local/quakesift/detections")
    for number, detection in enumerate(detections, 1):
        catalog.append(_make_quakeml_event(detection, number, original_codes, short_codes))
    with atomic_path(path) as draft:
        catalog.write(str(draft), format="QUAKEML")


def write_html(
    path: Path,
    detections: Sequence[Detection],
    recording: Recording,
    catalogued: np.ndarray | None,
    scores: Mapping[str, float] | None,
    cautions: Sequence[str],
) -> None:
    """Write a page with an overview of the records and close-ups of some detections.

    Args:
        path: The file to write.
        detections: All detections of the scan.
        recording: The recording that the overview shows.
        catalogued: The POSIX times of the catalogued events, or None without a catalogue.
        scores: The detections' scores against the catalogue, or None without a catalogue.
        cautions: Warnings to show on the page.
    """
    from quakesift.reporting.detections_page import (
        detection_figure,
        overview_figure,
        write_detections_page,
    )

    table = detections_to_table(detections)
    bin_edges, peaks = _measure_overview(recording)
    times_by_label = _group_times_by_label(detections, recording)
    overview = overview_figure(bin_edges, peaks, times_by_label, catalogued)
    close_ups = []
    for index in _select_close_ups(table["probability"].to_numpy()):
        detection = detections[index]
        figure = detection_figure(_read_around(detection), detection.onsets, detection.end_time)
        close_ups.append((table.iloc[index], figure))
    hours = float(np.diff(recording.coverage).sum()) / 3600
    write_detections_page(path, table, hours, overview, close_ups, scores, cautions)


def _make_quakeml_event(
    detection: Detection,
    number: int,
    original_codes: Mapping[str, Codes],
    short_codes: Mapping[str, Codes],
) -> Any:
    """Make an ObsPy `Event`. A pick whose station code was changed gets the sensor's name too."""
    from obspy import UTCDateTime
    from obspy.core.event import Comment, Event, EventDescription, Pick, WaveformStreamID

    event_id = f"smi:local/quakesift/{iso_time(detection.time).replace(':', '')}/{number}"
    event = Event(resource_id=event_id, event_type_certainty="suspected")
    event.event_descriptions.append(EventDescription(detection.label))
    remark = f"probability {detection.probability:.4f}"
    event.comments.append(Comment(text=remark, resource_id=f"{event_id}/probability"))

    onsets_by_time = sorted(detection.onsets.items(), key=lambda item: item[1])
    for index, (sensor, onset) in enumerate(onsets_by_time):
        pick_id = f"{event_id}/pick/{index}"
        pick = Pick(
            resource_id=pick_id,
            time=UTCDateTime(onset),
            waveform_id=WaveformStreamID(*short_codes[sensor]),
            evaluation_mode="automatic",
        )
        if short_codes[sensor].station != original_codes[sensor].station:
            pick.comments.append(Comment(text=f"sensor {sensor}", resource_id=f"{pick_id}/sensor"))
        event.picks.append(pick)
    return event


def _shorten_codes(original_codes: Mapping[str, Codes]) -> dict[str, Codes]:
    """Fit each sensor's codes into QuakeML's length limit, keeping all sensors distinct."""
    truncated = {
        sensor: Codes(*(code[:_MAX_CODE_LENGTH] for code in original_codes[sensor]))
        for sensor in sorted(original_codes)
    }
    counts = Counter(truncated.values())
    # Codes that are already short and unique stay as they are.
    short_codes = {
        sensor: codes
        for sensor, codes in truncated.items()
        if codes == original_codes[sensor] and counts[codes] == 1
    }
    taken = set(short_codes.values())
    for sensor, codes in truncated.items():
        if sensor in short_codes:
            continue
        choices = (codes._replace(station=station) for station in _propose_stations(sensor))
        short_codes[sensor] = next(choice for choice in choices if choice not in taken)
        taken.add(short_codes[sensor])
    return short_codes


def _propose_stations(sensor: str) -> Iterator[str]:
    """Yield an endless series of short station codes for a sensor.

    Examples:
        >>> list(islice(_propose_stations("geophone_01"), 3))
        ['geone_01', 'geone_~1', 'geone_~2']
    """
    short_name = sensor
    if len(sensor) > _MAX_CODE_LENGTH:
        # Long names mostly differ at their end, so cut out the middle.
        short_name = sensor[:3] + sensor[3 - _MAX_CODE_LENGTH :]
    yield short_name
    for number in count(1):
        suffix = f"~{number}"
        yield short_name[: _MAX_CODE_LENGTH - len(suffix)] + suffix


def _measure_overview(recording: Recording) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Summarise a recording in equal time bins.

    Returns:
        The bins' edges in POSIX seconds, and for each sensor the largest difference between
        consecutive samples in each bin. That is NaN in bins without data.
    """
    edges = np.linspace(recording.coverage[0, 0], recording.coverage[-1, 1], _OVERVIEW_BINS + 1)
    peaks = {sensor: np.full(_OVERVIEW_BINS, np.nan) for sensor in recording.rates}
    chunk_s = _SAMPLES_PER_READ / recording.samples_per_s
    for chunk in recording.list_tiles(chunk_s):
        for record in recording.read(chunk * chunk_s, (chunk + 1) * chunk_s):
            differences = np.fmax.reduce(np.abs(np.diff(record.samples)), axis=0)
            positions = (edges - (record.start_time or 0.0)) * record.sampling_rate
            sample_edges = np.clip(positions, 0, len(differences)).astype(int)
            filled_bins = np.flatnonzero(np.diff(sample_edges))
            if len(filled_bins):
                chunk_peaks = np.fmax.reduceat(differences, sample_edges[filled_bins])
                sensor_peaks = peaks[record.sensor]
                sensor_peaks[filled_bins] = np.fmax(sensor_peaks[filled_bins], chunk_peaks)
    return edges, peaks


def _group_times_by_label(
    detections: Sequence[Detection], recording: Recording
) -> dict[str, np.ndarray]:
    """Return the times of the detections in one recording, by label in alphabetical order."""
    times: dict[str, list[float]] = {}
    for detection in detections:
        if detection.recording.name == recording.name:
            times.setdefault(detection.label, []).append(detection.time)
    return {label: np.array(times[label]) for label in sorted(times)}


def _select_close_ups(probabilities: np.ndarray) -> np.ndarray:
    """Return the sorted indices of the detections to plot.

    They cover the whole range of probabilities, so that a reader can judge the threshold.
    """
    ranking = np.argsort(probabilities)
    ranks = np.linspace(0, len(ranking) - 1, min(len(ranking), _MAX_CLOSE_UPS)).astype(int)
    return np.sort(ranking[ranks])


def _read_around(detection: Detection) -> list[Record]:
    """Read from half the event's length before its onset to twice its length after the onset."""
    min_length_s = _MIN_CLOSE_UP_EVENT_SAMPLES / min(detection.recording.rates.values())
    length_s = max(detection.end_time - detection.time, min_length_s)
    return detection.recording.read(detection.time - length_s / 2, detection.time + 2 * length_s)
