"""Find events in continuous records with any saved model."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quakesift.compat.sensor_names import as_known_to
from quakesift.core.errors import DataError
from quakesift.core.records import iso_time
from quakesift.detection.event_timing import event_times
from quakesift.detection.scanning.archive_scan import (
    Detection,
    open_checkpoint,
    place_in_cache,
    scan_archive,
)
from quakesift.detection.scanning.settings import ScanSettings, posix_time, span_to_index
from quakesift.io import ReadOptions
from quakesift.io.index.archive import Archive, misdated_periods
from quakesift.io.index.file_index import index_archive, is_stream
from quakesift.io.index.listing import as_paths
from quakesift.io.index.recording import Recording
from quakesift.prediction.model_file import SavedModel
from quakesift.prediction.workers import OpenModel, Workers, open_workers

logger = logging.getLogger(__name__)

COLUMNS = ["time", "end_time", "label", "probability", "sensors"]


def detect(
    model: Any,
    source: Any,
    method: str | None = None,
    threshold: float | None = None,
    min_sensors: int | None = None,
    labels: Sequence[str] | None = None,
    options: ReadOptions | None = None,
    *,
    trust: Sequence[str] | None = None,
    start: Any = None,
    end: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    roles: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Scan files, folders or an ObsPy `Stream`. Files that cannot be read are logged.

    A long scan of files that is stopped goes on where it was, when it is called again.

    Args:
        model: A model file's path, or what `quakesift.load` returns.
        method: "array" (the model's all-sensor detector), "stalta" (its tuned STA/LTA), "trigger"
            (classify where a plain STA/LTA fires) or "sliding". By default the model's first
            detector, or "trigger" if it has none for these sensors.
        threshold: The least probability of an event. By default the detector's own, or 0.5.
        min_sensors: How many sensors must show it. By default half of the live ones, except
            that a stored detector decides for itself.
        labels: The classes to report. By default all but noise.
        trust: As for `quakesift.load`, where `model` is a path.
        start: Report only events from this time: ISO 8601 text, a `datetime`, ObsPy's
            `UTCDateTime` or POSIX seconds.
        end: Report only events before this time.
        jobs: How many processes share the work. The rows are the same for any number.
        scheduler: The address of a Dask scheduler whose workers see the same files.
        roles: Classes whose role is not the model's, such as {"pump": "noise"}.

    Returns:
        A row an event: `time` of the first arrival and `end_time` (ISO 8601, UTC), `label`,
        `probability`, and the names of the `sensors` that showed it, joined by spaces.
    """
    span = posix_time(start, options, -math.inf), posix_time(end, options, math.inf)
    settings = ScanSettings(method, threshold, min_sensors, labels, *span)
    opened = OpenModel(model, trust, roles)
    with open_scan(opened, source, settings, options, jobs, scheduler) as (_, detections):
        return as_table(detections)


@contextmanager
def open_scan(
    model: OpenModel,
    source: Any,
    settings: ScanSettings,
    options: ReadOptions | None,
    jobs: int,
    scheduler: str | None,
    progress_file: Path | None = None,
) -> Iterator[tuple[Archive, Iterator[Detection]]]:
    """Yield the archive, and its detections as they are found.

    Progress is kept, by default in the project's cache, until the block ends without an error.
    """
    settings.check_model(model.saved)
    with ExitStack() as stack:
        checkpoint = None
        if not is_stream(source):
            source = as_paths(source)
            path = progress_file or place_in_cache(source, settings)
            checkpoint = stack.enter_context(open_checkpoint(path, model))
        workers = stack.enter_context(open_workers(model, jobs, scheduler))
        span = span_to_index(model.saved, settings)
        archive = index_archive(source, options, span, workers.map)
        wanted = [whole.between(settings.start, settings.end) for whole in archive.recordings]
        if not any(recording.files for recording in wanted):
            raise DataError("There are no waveforms between the start and the end that were given.")
        if len(misdated := misdated_periods(wanted[0].traces)):
            archive.recordings[0] = archive.recordings[0].without(misdated)
        known = settings.sensors_known(model.saved)
        archive.recordings[:] = [as_known_to(whole, known) for whole in archive.recordings]
        yield archive, scan_archive(workers, archive, settings, checkpoint)


def find_events(
    saved: SavedModel,
    archive: Archive,
    method: str | None = None,
    threshold: float | None = None,
    min_sensors: int | None = None,
    labels: Sequence[str] | None = None,
    chunk_s: float | None = None,
) -> list[Detection]:
    """Scan an open archive here. `chunk_s` sets how much is read at once, and changes no result."""
    settings = ScanSettings(method, threshold, min_sensors, labels)
    settings.check_model(saved)
    return list(scan_archive(Workers(OpenModel(saved)), archive, settings, chunk_s=chunk_s))


def as_table(detections: Iterable[Detection]) -> pd.DataFrame:
    """Give the rows that `detect` returns."""
    rows = [
        (iso_time(d.time), iso_time(d.end_time), d.label, round(d.probability, 4), _names(d))
        for d in detections
    ]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"probability": float})


def catalogued_within(recording: Recording, catalog: pd.DataFrame, saved: SavedModel) -> np.ndarray:
    """Give the POSIX times of the catalogue's events that lie within the records."""
    times = event_times(catalog, saved.roles)
    if recording.name:
        raise DataError(f"{recording.name} has no start time to match the catalogue by.")
    if not (inside := recording.covers(times)).any():
        logger.warning("No catalogued event lies within the records. Check its time zone.")
    return times[inside]


def _names(detection: Detection) -> str:
    # With no clock, only the file says where a detection is.
    file = Path(detection.recording.name).name
    return " ".join(":".join(filter(None, (file, name))) for name in sorted(detection.onsets))
