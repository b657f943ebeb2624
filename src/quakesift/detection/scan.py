"""Find events in continuous records with any saved model.

`detect` is the public function. It and the `detect` command both use `open_scan`, which indexes the
files, starts the workers and stores progress. The scanning itself is in the package `scanning`.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quakesift.compat.sensor_names import match_detector_names
from quakesift.core.errors import DataError
from quakesift.core.records import iso_time
from quakesift.detection.event_timing import event_times
from quakesift.detection.scanning.archive_scan import (
    Detection,
    default_checkpoint_path,
    open_checkpoint,
    scan_archive,
)
from quakesift.detection.scanning.settings import (
    ScanSettings,
    find_required_time_span,
    parse_posix_time,
)
from quakesift.io import ReadOptions
from quakesift.io.index.archive import Archive, find_misdated_periods
from quakesift.io.index.file_index import index_archive, is_stream
from quakesift.io.index.listing import as_paths
from quakesift.io.index.recording import Recording
from quakesift.prediction.model_file import SavedModel
from quakesift.prediction.workers import LoadedModel, Workers, open_workers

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
    """Find and label the events in continuous records.

    Files that cannot be read are logged and skipped. If a long scan of files is interrupted, the
    same call resumes it.

    Args:
        model: The path of a model file, or a `Classifier` from `quakesift.load`.
        source: A file or folder, a list of them, or an ObsPy `Stream`.
        method: How to find events. `"array"` uses the model's all-sensor detector and `"stalta"`
            its tuned STA/LTA; `quakesift.fit` trains both when it is given a `catalog`. `"trigger"`
            classifies a window wherever a plain STA/LTA fires, and `"sliding"` classifies
            overlapping windows throughout. The default is the model's better detector, or
            `"trigger"` if it has no detector for these sensors.
        threshold: The minimum probability of an event, above 0 and up to 1. The default is the
            detector's fitted threshold, or 0.5 for `"trigger"` and `"sliding"`.
        min_sensors: How many sensors must show an event. The default is 1 for `"array"` and
            `"stalta"`, and otherwise half of the sensors that are recording at the time.
        labels: The classes to report. The default is all except noise.
        options: The sampling rate, time zone and so on, for files that do not state them.
        trust: The modules whose code the model file may run, as for `quakesift.load`. It is used
            only if `model` is a path.
        start: Report only events at or after this time. It may be ISO 8601 text, a `datetime`, an
            ObsPy `UTCDateTime` or POSIX seconds. A time without a zone is in the zone of `options`,
            or else in UTC.
        end: Report only events before this time, in the same forms as `start`.
        jobs: The number of processes that share the work. It does not change the result.
        scheduler: The address of a Dask scheduler to use instead of `jobs`. Its workers must see
            the files at the same paths.
        roles: Roles that replace the model's for some classes, such as `{"pump": "noise"}`. A role
            is `"event"`, `"other"` or `"noise"`.

    Returns:
        A table with one row per event, in time order. `time` is the first arrival and `end_time`
            the end of the signal, both as ISO 8601 text in UTC. `label` is the class. `probability`
            is that of there being an event for `"array"` and `"stalta"`, and otherwise the sensors'
            mean probability of the label. `sensors` lists the sensors that show the event,
            separated by spaces.

    Raises:
        QuakesiftError: If the model cannot be loaded, a setting is invalid or does not suit the
            model, or there are no waveforms between `start` and `end`.

    Examples:
        Train a small model on made-up windows of 2 s. With a model file of your own, skip this step
        and pass its path as `model`.

        >>> import contextlib, tempfile
        >>> import numpy as np
        >>> import obspy
        >>> import quakesift
        >>> rng = np.random.default_rng(0)
        >>> seconds = np.arange(200) / 100
        >>> burst = 20 * np.sin(2 * np.pi * 15 * seconds) * np.exp(-3 * seconds)
        >>> windows = rng.normal(size=(40, 200))
        >>> windows[:20] += burst
        >>> data = quakesift.Dataset(windows, ["event"] * 20 + ["noise"] * 20, sampling_rate=100)
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     result = quakesift.run(
        ...         "tracking.enabled=false",
        ...         data=data,
        ...         transform="vertical_fft",
        ...         model="logistic",
        ...         protocol="random",
        ...     )
        ...     model = quakesift.load(result.model_path)

        Scan one minute of noise that has an event after 20 s.

        >>> samples = rng.normal(size=6000)
        >>> samples[2000:2200] += burst
        >>> header = {"station": "A", "channel": "HHZ", "sampling_rate": 100}
        >>> trace = obspy.Trace(samples, header | {"starttime": "2024-03-01"})
        >>> table = quakesift.detect(model, obspy.Stream([trace]))
        >>> table[["time", "label", "sensors"]].to_numpy().tolist()
        [['2024-03-01T00:00:20.010000Z', 'event', 'A..HH']]
    """
    start_s = parse_posix_time(start, options, -math.inf)
    end_s = parse_posix_time(end, options, math.inf)
    settings = ScanSettings(method, threshold, min_sensors, labels, start_s, end_s)
    open_model = LoadedModel(model, trust, roles)
    with open_scan(open_model, source, settings, options, jobs, scheduler) as (_, detections):
        return detections_to_table(detections)


@contextmanager
def open_scan(
    model: LoadedModel,
    source: Any,
    settings: ScanSettings,
    options: ReadOptions | None,
    jobs: int,
    scheduler: str | None,
    progress_file: Path | None = None,
) -> Iterator[tuple[Archive, Iterator[Detection]]]:
    """Index the records and prepare a scan, as a context manager.

    Progress is stored until the `with` block ends without an error. So write all outputs inside it.

    Args:
        model: The model to scan with.
        source: Files, folders or an ObsPy `Stream`. No progress is stored for a `Stream`.
        settings: The user's options.
        options: Settings for files that do not state them.
        jobs: The number of worker processes.
        scheduler: The address of a Dask scheduler, or None.
        progress_file: Where to store progress, or None for the project's cache.

    Yields:
        The indexed archive, and an iterator that scans as its detections are consumed.

    Raises:
        ConfigError: If the settings do not suit the model.
        DataError: If there are no waveforms between the settings' start and end.
    """
    settings.check_model(model.saved)
    with ExitStack() as stack:
        checkpoint = None
        if not is_stream(source):
            source = as_paths(source)
            path = progress_file or default_checkpoint_path(source, settings)
            checkpoint = stack.enter_context(open_checkpoint(path, model))
        workers = stack.enter_context(open_workers(model, jobs, scheduler))
        archive = index_archive(
            source, options, find_required_time_span(model.saved, settings), workers.map
        )
        _prepare_recordings(archive, model.saved, settings)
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
    """Scan an indexed archive in this process, without storing progress.

    `chunk_s` is the number of seconds to read at once, and changes no result. The other options
    are those of `detect`.
    """
    settings = ScanSettings(method, threshold, min_sensors, labels)
    settings.check_model(saved)
    return list(scan_archive(Workers(LoadedModel(saved)), archive, settings, chunk_s=chunk_s))


def detections_to_table(detections: Iterable[Detection]) -> pd.DataFrame:
    """Convert detections to the table that `detect` returns, with one row per detection."""
    rows = [
        (
            iso_time(detection.time),
            iso_time(detection.end_time),
            detection.label,
            round(detection.probability, 4),
            _format_sensors(detection),
        )
        for detection in detections
    ]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"probability": float})


def select_catalog_times(
    recording: Recording, catalog: pd.DataFrame, saved: SavedModel
) -> np.ndarray:
    """Return the POSIX times of the catalogued events that lie within the records.

    Args:
        recording: The records that are scanned.
        catalog: A table with a `time` column in POSIX seconds, and optionally a `label` column.
        saved: The model. Rows whose label has the role of noise in it are not events.

    Raises:
        DataError: If the recording is a file without a start time.
    """
    times = event_times(catalog, saved.roles)
    if recording.name:
        raise DataError(f"{recording.name} has no start time to match the catalogue by.")
    is_covered = recording.covers(times)
    if not is_covered.any():
        logger.warning("No catalogued event lies within the records. Check its time zone.")
    return times[is_covered]


def _prepare_recordings(archive: Archive, saved: SavedModel, settings: ScanSettings) -> None:
    """Check that there is data to scan, and adapt the archive's recordings in place."""
    recordings = archive.recordings
    requested = [recording.between(settings.start, settings.end) for recording in recordings]
    if not any(recording.files for recording in requested):
        raise DataError("There are no waveforms between the start and the end that were given.")
    # Leave out periods in which a recorder's clock had jumped.
    misdated = find_misdated_periods(requested[0].traces)
    if len(misdated):
        recordings[0] = recordings[0].without(misdated)
    # A detector from release 0.1 may have been fitted under older sensor names.
    fitted_sensors = settings.detector_sensors(saved)
    recordings[:] = [match_detector_names(recording, fitted_sensors) for recording in recordings]


def _format_sensors(detection: Detection) -> str:
    """Join the sensors' names with spaces.

    For a file without a start time they are written as `file:sensor`, because the detection's time
    alone does not identify the file.
    """
    file_name = Path(detection.recording.name).name
    names = [":".join(filter(None, (file_name, sensor))) for sensor in sorted(detection.onsets)]
    return " ".join(names)
