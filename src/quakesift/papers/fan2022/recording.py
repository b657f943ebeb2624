"""Loading the continuous records and the event catalogue for the detection study.

`load_recording` simulates a site, or reads a public recording or the user's own files. It puts all
sensors into one array with a common clock, a `StudySegment`, which the study then cuts into its
training and test parts.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from omegaconf import DictConfig

from quakesift.core.errors import ConfigError, DataError
from quakesift.datasets.simulation.sites import SITES
from quakesift.datasets.simulation.synthesizer import simulate_continuous
from quakesift.datasets.sources.catalog import read_events, select_timed_recording
from quakesift.datasets.sources.public_sets import load_ridgecrest_files, load_rutford_files
from quakesift.datasets.windows.conditioning import fill_gaps, resample
from quakesift.datasets.windows.windowing import select_components
from quakesift.io import FileIndex, ReadOptions
from quakesift.io.index.archive import build_recording
from quakesift.io.index.recording import Recording
from quakesift.papers.study import read_number

_PUBLIC_RECORDINGS = {"ridgecrest": load_ridgecrest_files, "rutford": load_rutford_files}


@dataclass(frozen=True, eq=False)
class StudySegment:
    """The samples of all sensors over one time span, with the catalogued events in it.

    Attributes:
        traces: Shape (sensors, components, samples), with gaps filled.
        rate_hz: The sampling rate.
        components: The names of the components.
        onsets_s: When each catalogued event is expected at the sensors, from the segment's start.
    """

    traces: np.ndarray
    rate_hz: float
    components: tuple[str, ...]
    onsets_s: np.ndarray

    @property
    def n_samples(self) -> int:
        """The length of each trace."""
        return self.traces.shape[-1]

    @property
    def duration_s(self) -> float:
        """The length of the time span."""
        return self.n_samples / self.rate_hz

    def cut(self, start_s: float, end_s: float) -> "StudySegment":
        """Return a part of the segment. Its onsets are counted from its new start."""
        traces = self.traces[..., round(start_s * self.rate_hz) : round(end_s * self.rate_hz)]
        is_inside = (self.onsets_s >= start_s) & (self.onsets_s < end_s)
        return replace(self, traces=traces, onsets_s=self.onsets_s[is_inside] - start_s)

    def split(self, first_share: float) -> tuple["StudySegment", "StudySegment"]:
        """Cut the segment in two, at the whole second nearest to `first_share` of its length."""
        cut_s = round(first_share * self.duration_s)
        return self.cut(0, cut_s), self.cut(cut_s, self.duration_s)


class StudyData(NamedTuple):
    """A recording, with the facts that limit what a study on it can show.

    Attributes:
        segment: The samples and the catalogued onsets.
        title: The name of the data, for figures and messages.
        simulated: Whether the data is simulated.
        is_sta_lta_catalog: Whether the catalogue was itself made from STA/LTA ratios, and so
            favours that detector.
    """

    segment: StudySegment
    title: str
    simulated: bool = False
    is_sta_lta_catalog: bool = False


def load_recording(config: DictConfig) -> StudyData:
    """Load or simulate at most `study.duration_s` of the configured data, from its start.

    Raises:
        ConfigError: If the data set has no continuous records, or a setting is invalid.
        DataError: If a file or the catalogue cannot be read.
    """
    data = config.data
    duration_s = read_number(config, "study.duration_s")
    if data.name in SITES:
        segment = _simulate_segment(config, duration_s)
        return StudyData(segment, f"{data.name} (simulated)", simulated=True)

    if data.name in _PUBLIC_RECORDINGS:
        files, catalog, is_sta_lta_catalog = _PUBLIC_RECORDINGS[data.name]()
        segment = _read_segment(FileIndex(files), catalog, data.search_s, duration_s)
        return StudyData(segment, data.name, is_sta_lta_catalog=is_sta_lta_catalog)

    if data.name == "catalog":
        options = ReadOptions(
            data.rate,
            data.encoding,
            data.date_order,
            data.timezone,
            data.component_order,
            data.time_axis,
        )
        catalog_path = Path(data.catalog)
        file_index = FileIndex(data.path, options, leave_out=[catalog_path])
        catalog, _ = read_events(catalog_path, options)
        segment = _read_segment(file_index, catalog, data.search_s, duration_s)
        return StudyData(segment, catalog_path.stem)

    raise ConfigError(
        f"Detection needs continuous records, and data={data.name} has only short ones. Use "
        f"data=catalog for your own, data=rutford, data=ridgecrest, or a simulated site: "
        f"{', '.join(SITES)}."
    )


def _simulate_segment(config: DictConfig, duration_s: float) -> StudySegment:
    events_per_hour = read_number(config, "study.simulation.events_per_hour")
    n_events = round(events_per_hour * duration_s / 3600)
    snr_db = _parse_range(config.study.simulation.snr_db, "study.simulation.snr_db", "[0,10]")
    records, catalog = simulate_continuous(
        config.data.name, duration_s, n_events, snr_db, config.data.seed
    )
    return _align_sensors(build_recording(records), catalog["time"].to_numpy(), duration_s)


def _read_segment(
    file_index: FileIndex, catalog: pd.DataFrame, search_s: object, duration_s: float
) -> StudySegment:
    """Read files. `search_s` is the range of delays from a catalogue time to the event's onset."""
    delay_range_s = _parse_range(search_s, "data.search_s", "[0.5,2] for onsets that far behind")
    onset_times = catalog["time"].to_numpy(float) + np.mean(delay_range_s)
    recording, problems = select_timed_recording(file_index)
    segment = _align_sensors(recording, onset_times, duration_s)
    # This comes last, since reading the samples adds any damage that it finds to `problems`.
    for problem in problems:
        if not problem.ignorable:
            raise DataError(f"{problem.file}: {problem.reason}. Fix it, or move it away.")
    return segment


def _parse_range(setting: object, key: str, example: str) -> tuple[float, float]:
    """Read a setting of the form [low, high]. `key` and `example` are for the error message."""
    match setting:
        case [int() | float() as low, int() | float() as high] if low <= high:
            return low, high
    raise ConfigError(f"{key} takes a lowest and a highest value, such as {example}.")


def _align_sensors(
    recording: Recording, onset_times: np.ndarray, duration_s: float
) -> StudySegment:
    """Put the first `duration_s` of a recording into one array.

    All sensors get the sampling rate and the components of the first record. `onset_times` are
    POSIX seconds.
    """
    start_time = float(recording.coverage[0, 0])
    records = recording.read(start_time, start_time + duration_s)
    if not records:
        raise DataError("The first records cannot be read. Check them with `quakesift info`.")
    rate_hz = records[0].sampling_rate
    components = records[0].components
    sensors = sorted({record.sensor for record in records})
    end_time = max(record.info.end_time for record in records)
    covered_s = min(duration_s, end_time - start_time)

    traces = np.full((len(sensors), len(components), round(covered_s * rate_hz)), np.nan)
    for record in records:
        selected = select_components(record, components)[0]
        samples = resample(fill_gaps(selected.samples), record.sampling_rate, rate_hz)
        first_sample = round(((record.start_time or 0.0) - start_time) * rate_hz)
        # Copy as many of the samples as fit before the end of the array.
        target = traces[sensors.index(record.sensor), :, first_sample:]
        target[:, : samples.shape[1]] = samples[:, : target.shape[1]]
    for sensor_traces in traces:
        sensor_traces[:] = fill_gaps(sensor_traces)  # The gaps between a sensor's records.
    return StudySegment(traces, rate_hz, components, onset_times - start_time).cut(0, covered_s)
