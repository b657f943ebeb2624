"""Detections as CSV, as QuakeML, and as a page of waveforms."""

import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, count, islice
from pathlib import Path

import numpy as np

from quakesift.core.files import atomic_path, csv_text
from quakesift.core.records import Codes, iso_time
from quakesift.detection.scan import Detection, as_table
from quakesift.io.index.recording import Recording

_LONGEST_CODE = 8
_OVERVIEW_BINS = 1200
_SAMPLES_A_READ = 2**22
_MOST_DRAWN = 24
_ROWS_AT_ONCE = 10_000


def write_rows(path: Path | None, detections: Iterable[Detection]) -> list[float]:
    """Write the CSV, to stdout if there is no `path`. Return the times of those with a clock."""
    # The rows wait in a file with no name, so a scan that is stopped leaves none behind.
    with tempfile.TemporaryFile(
        "w+", encoding="utf-8", errors="backslashreplace", newline=""
    ) as spool:
        spool.write(csv_text(as_table([])))
        times, waiting = [], iter(detections)
        while batch := list(islice(waiting, _ROWS_AT_ONCE)):
            spool.write(csv_text(as_table(batch), header=False))
            times += [event.time for event in batch if not event.recording.name]
        spool.seek(0)
        if path is None:
            shutil.copyfileobj(spool, sys.stdout)
            return times
        with atomic_path(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            shutil.copyfileobj(spool, file)
    return times


def write_quakeml(path: Path, detections: Sequence[Detection]) -> None:
    """Write an event a detection, with a pick a sensor. It has no origin: nothing is located."""
    from obspy import UTCDateTime
    from obspy.core.event import Catalog, Comment, Event, EventDescription, Pick, WaveformStreamID

    recordings = dict.fromkeys(detection.recording for detection in detections)
    stated = {
        sensor: codes._replace(station=codes.station or sensor)
        for recording in recordings
        for sensor, codes in recording.codes.items()
    }
    streams = _distinct_streams(stated)
    catalog = Catalog(resource_id="smi:local/quakesift/detections")
    for number, detection in enumerate(detections, 1):
        name = f"smi:local/quakesift/{iso_time(detection.time).replace(':', '')}/{number}"
        event = Event(resource_id=name, event_type_certainty="suspected")
        event.event_descriptions.append(EventDescription(detection.label))
        remark = f"probability {detection.probability:.4f}"
        event.comments.append(Comment(text=remark, resource_id=f"{name}/probability"))
        for place, (sensor, onset) in enumerate(
            sorted(detection.onsets.items(), key=lambda o: o[1])
        ):
            pick = Pick(
                resource_id=f"{name}/pick/{place}",
                time=UTCDateTime(onset),
                waveform_id=WaveformStreamID(*streams[sensor]),
                evaluation_mode="automatic",
            )
            if streams[sensor].station != stated[sensor].station:
                own = Comment(text=f"sensor {sensor}", resource_id=f"{name}/pick/{place}/sensor")
                pick.comments.append(own)
            event.picks.append(pick)
        catalog.append(event)
    with atomic_path(path) as draft:
        catalog.write(str(draft), format="QUAKEML")


def _distinct_streams(stated: Mapping[str, Codes]) -> dict[str, Codes]:
    """Fit each sensor's codes into QuakeML's eight characters, without making two alike."""
    cut = {name: Codes(*(code[:_LONGEST_CODE] for code in stated[name])) for name in sorted(stated)}
    counts = Counter(cut.values())
    streams = {name: own for name, own in cut.items() if own == stated[name] and counts[own] == 1}
    taken = set(streams.values())
    for name in (name for name in cut if name not in streams):
        # Long names mostly differ at their end.
        brief = name if len(name) <= _LONGEST_CODE else name[:3] + name[3 - _LONGEST_CODE :]
        numbered = (f"{brief[: _LONGEST_CODE - len(str(n)) - 1]}~{n}" for n in count(1))
        choices = (cut[name]._replace(station=own) for own in chain([brief], numbered))
        streams[name] = next(own for own in choices if own not in taken)
        taken.add(streams[name])
    return streams


def write_html(
    path: Path,
    detections: Sequence[Detection],
    recording: Recording,
    catalogued: np.ndarray | None,
    scores: Mapping[str, float] | None,
    cautions: Sequence[str],
) -> None:
    """Write a page with an overview of `recording`, and detections from the whole range."""
    from quakesift.reporting.detections_page import (
        detection_figure,
        overview_figure,
        write_detections_page,
    )

    table = as_table(detections)
    own = [event for event in detections if event.recording.name == recording.name]
    marks = {
        label: np.array([event.time for event in own if event.label == label])
        for label in sorted({event.label for event in own})
    }
    overview = overview_figure(*_peaks(recording), marks, catalogued)
    # From the surest to the most doubtful, so that a reader can judge the threshold.
    ranked = np.argsort(table["probability"].to_numpy())
    places = np.linspace(0, len(ranked) - 1, min(len(ranked), _MOST_DRAWN)).astype(int)
    drawings = []
    for at in np.sort(ranked[places]):
        event = detections[at]
        length_s = max(event.end_time - event.time, 50 / min(event.recording.rates.values()))
        records = event.recording.read(event.time - length_s / 2, event.time + 2 * length_s)
        drawings.append((table.iloc[at], detection_figure(records, event.onsets, event.end_time)))
    hours = float(np.diff(recording.coverage).sum()) / 3600
    write_detections_page(path, table, hours, overview, drawings, scores, cautions)


def _peaks(recording: Recording) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Give the POSIX edges of equal bins, and each sensor's largest step in each."""
    edges = np.linspace(recording.coverage[0, 0], recording.coverage[-1, 1], _OVERVIEW_BINS + 1)
    peaks = {sensor: np.full(_OVERVIEW_BINS, np.nan) for sensor in recording.rates}
    chunk_s = _SAMPLES_A_READ / recording.samples_per_s
    for tile in recording.tiles(chunk_s):
        for record in recording.read(tile * chunk_s, (tile + 1) * chunk_s):
            steps = np.fmax.reduce(np.abs(np.diff(record.samples)), axis=0)
            places = (edges - (record.start_time or 0.0)) * record.sampling_rate
            cuts = np.clip(places, 0, len(steps)).astype(int)
            if len(bins := np.flatnonzero(np.diff(cuts))):
                own = peaks[record.sensor]
                own[bins] = np.fmax(own[bins], np.fmax.reduceat(steps, cuts[bins]))
    return edges, peaks
