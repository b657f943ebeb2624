"""The continuous records and catalogue that the detection study works on."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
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
from quakesift.papers.study import number

_PUBLIC = {"ridgecrest": load_ridgecrest_files, "rutford": load_rutford_files}


@dataclass(frozen=True, eq=False)
class StudySegment:
    """All sensors over one span of time, with the events known to lie in it.

    Attributes:
        traces: (sensors, components, samples), with gaps filled.
        rate: Hz.
        onsets: When each catalogued event is due at the sensors, in seconds from the start.
    """

    traces: np.ndarray
    rate: float
    components: tuple[str, ...]
    onsets: np.ndarray

    @property
    def duration(self) -> float:
        """Seconds covered."""
        return self.traces.shape[-1] / self.rate

    def between(self, start_s: float, end_s: float) -> "StudySegment":
        """Return a part, with its times counted from its own start."""
        traces = self.traces[..., round(start_s * self.rate) : round(end_s * self.rate)]
        onsets = self.onsets[(self.onsets >= start_s) & (self.onsets < end_s)] - start_s
        return replace(self, traces=traces, onsets=onsets)

    def split(self, share: float) -> tuple["StudySegment", "StudySegment"]:
        """Cut at the whole second nearest `share` of the way through."""
        cut_s = round(share * self.duration)
        return self.between(0, cut_s), self.between(cut_s, self.duration)


class StudyData(NamedTuple):
    """A recording, with the facts that decide what a study on it can show.

    Attributes:
        listed_by_sta_lta: Whether its catalogue was itself made from STA/LTA ratios.
    """

    recording: StudySegment
    title: str
    simulated: bool = False
    listed_by_sta_lta: bool = False


def load_recording(config: DictConfig) -> StudyData:
    """Return up to `study.duration_s` of the data."""
    data, duration_s = config.data, number(config, "study.duration_s")
    if data.name in SITES:
        events = round(number(config, "study.simulation.events_per_hour") * duration_s / 3600)
        snr_db = _span(config.study.simulation.snr_db, "study.simulation.snr_db", "[0,10]")
        made, catalog = simulate_continuous(data.name, duration_s, events, snr_db, data.seed)
        aligned = _align(build_recording(made), catalog["time"].to_numpy(), duration_s)
        return StudyData(aligned, f"{data.name} (simulated)", simulated=True)

    if data.name in _PUBLIC:
        files, catalog, listed_by_sta_lta = _PUBLIC[data.name]()
        index, title = FileIndex(files), data.name
    elif data.name == "catalog":
        options = ReadOptions(
            data.rate,
            data.encoding,
            data.date_order,
            data.timezone,
            data.component_order,
            data.time_axis,
        )
        table = Path(data.catalog)
        index = FileIndex(data.path, options, leave_out=[table])
        catalog, title, listed_by_sta_lta = read_events(table, options)[0], table.stem, False
    else:
        raise ConfigError(
            f"Detection needs continuous records, and data={data.name} has only short ones. Use "
            f"data=catalog for your own, data=rutford, data=ridgecrest, or a simulated site: "
            f"{', '.join(SITES)}."
        )
    delay_s = np.mean(_span(data.search_s, "data.search_s", "[0.5,2] for onsets that far behind"))
    onsets = catalog["time"].to_numpy(float) + delay_s
    recording, problems = select_timed_recording(index)
    aligned = _align(recording, onsets, duration_s)
    for problem in problems:
        if not problem.ignorable:
            raise DataError(f"{problem.file}: {problem.reason}. Mend it, or move it away.")
    return StudyData(aligned, title, listed_by_sta_lta=listed_by_sta_lta)


def _span(setting: object, key: str, example: str) -> tuple[float, float]:
    match setting:
        case [int() | float() as low, int() | float() as high] if low <= high:
            return low, high
    raise ConfigError(f"{key} takes a lowest and a highest value, such as {example}.")


def _align(recording: Recording, onsets: np.ndarray, duration_s: float) -> StudySegment:
    """Put the first `duration_s` of a recording into one array. `onsets` are POSIX seconds."""
    start = float(recording.coverage[0, 0])
    records = recording.read(start, start + duration_s)
    if not records:
        raise DataError("The first records cannot be read. Check them with `quakesift info`.")
    rate, components = records[0].sampling_rate, records[0].components
    sensors = sorted({record.sensor for record in records})
    covered_s = min(duration_s, max(record.info.end_time for record in records) - start)
    traces = np.full((len(sensors), len(components), round(covered_s * rate)), np.nan)
    for record in records:
        samples = fill_gaps(select_components(record, components)[0].samples)
        samples = resample(samples, record.sampling_rate, rate)
        first = round(((record.start_time or 0.0) - start) * rate)
        room = traces[sensors.index(record.sensor), :, first:]
        room[:, : samples.shape[1]] = samples[:, : room.shape[1]]
    for trace in traces:
        trace[:] = fill_gaps(trace)
    return StudySegment(traces, rate, components, onsets - start).between(0, covered_s)
