"""Four sets of real public records, each a thin builder over its manifest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from quakesift.datasets.assemble import LEAD_SHARE
from quakesift.datasets.cutting import EVENT, Cutting, cut_events
from quakesift.datasets.downloads import public_files
from quakesift.datasets.source import Source
from quakesift.io import read_records
from quakesift.records import Problem, Record, WindowSpec

CREDITS = {
    "brady": "Lawrence Berkeley National Laboratory's Induced Seismicity Data Website, through "
    "LLNL's PyWCC (LGPL-2.1)",
    "rutford": "Winder, Bacon, Smith, Hudson & White, doi:10.5281/zenodo.15236744 (waveforms: MIT; "
    "QuakeMigrate's automatic catalogue: no licence stated)",
    "ncedc": "Zhu & Beroza 2019 (PhaseNet), from the Northern California Earthquake Data "
    "Center (MIT)",
    "pnw": "Pacific Northwest Seismic Network's catalogue through Ni et al. 2023, "
    "doi:10.26443/seismica.v2i1.368; waveforms gathered by Kharita, "
    "doi:10.5281/zenodo.14963739 (MIT)",
}
_ZNE = ("Z", "N", "E")
_NCEDC_RATE = 100.0


def brady_source(
    window_s: float, lead_s: float, sta_s: float, search_s: Sequence[float], threshold: float
) -> Source:
    """Brady geothermal field: 59 events on one three-component station at 500 Hz."""
    files = public_files("brady")
    rows = pd.read_csv(files.pop("TemplateCatalog"), sep=r"\s+", header=None, dtype=str)
    catalog = _catalog(rows[1] + " " + rows[2], rows[0])
    cutting = Cutting(window_s, lead_s, sta_s, (search_s[0], search_s[1]), threshold)

    def records() -> Iterator[Record | Problem]:
        for folder in sorted({path.parent for path in files.values()}):
            yield from read_records([path for path in files.values() if path.parent == folder])

    spec = cutting.spec(500.0, _ZNE)
    return _source("brady", files, lambda: cut_events(records(), catalog, cutting), spec)


def rutford_recording() -> tuple[list[Path], pd.DataFrame]:
    """Return Rutford's six hour-long files, and its catalogue, which covers more than that hour."""
    files = public_files("rutford")
    rows = pd.read_csv(files.pop("rutford_icequakes_gc150_coa55.csv"), usecols=[0, 1], dtype=str)
    return list(files.values()), _catalog(rows["DT"], rows["EventID"])


def rutford_source(
    window_s: float,
    lead_s: float,
    sta_s: float,
    search_s: Sequence[float],
    threshold: float,
    jitter_s: float,
) -> Source:
    """Rutford Ice Stream: an hour of icequakes on six vertical sensors at 1 kHz."""
    paths, catalog = rutford_recording()
    search = (search_s[0], search_s[1])
    cutting = Cutting(
        window_s, lead_s, sta_s, search, threshold, noise_before_search=True, jitter_s=jitter_s
    )
    files, spec = {path.name: path for path in paths}, cutting.spec(1000.0, ("Z",))
    return _source(
        "rutford", files, lambda: cut_events(read_records(paths), catalog, cutting), spec
    )


def ncedc_source(
    window_s: float, lead_s: float, sta_s: float, search_s: Sequence[float], threshold: float
) -> Source:
    """Northern California: 154 earthquakes, each on one station, at 100 Hz."""
    files = public_files("ncedc")
    search = (search_s[0], search_s[1])
    cutting = Cutting(window_s, lead_s, sta_s, search, threshold, noise_before_search=True)

    def records() -> Iterator[Record | Problem]:
        picks = pd.read_csv(files["waveform.csv"])
        # A name holds the event's time to a hundredth of a second. It stands in for the P pick's
        # time, which the files lack, and is good enough to order the records by.
        stamps = picks["fname"].str.extract(r"_(\d{16})")[0]
        picks["time"] = _seconds(pd.to_datetime(stamps, format="%Y%m%d%H%M%S%f", utc=True))
        for pick in picks.sort_values("time").itertuples():
            path = files[f"waveform_train/{pick.fname}"]
            with np.load(path) as stored:
                samples = stored["data"].T[::-1].astype(float)
            # Flat padding is missing data, and must not end up in a noise window.
            samples[:, : np.diff(samples).any(axis=0).argmax()] = np.nan
            sensor = ".".join(path.stem.split("_")[:2])
            start = pick.time - pick.itp / _NCEDC_RATE
            record = Record(samples, _NCEDC_RATE, _ZNE, sensor, start, files=(str(path),))
            event = pd.DataFrame({"time": [pick.time], "event_id": path.stem, "label": ""})
            yield from cut_events([record], event, cutting)

    return _source("ncedc", files, records, cutting.spec(_NCEDC_RATE, _ZNE))


def pnw_source(window_s: float) -> Source:
    """Pacific Northwest: earthquakes and explosions, cut from their origin times, at 100 Hz."""
    files = public_files("pnw")

    def records() -> Iterator[Record | Problem]:
        events = pd.read_csv(files["pnsn_comcat_2018-2022.csv"], index_col="source_id")
        for name, path in files.items():
            if path.suffix == ".csv":
                continue
            event = events.loc[name.split("_")[0]]
            for item in read_records([path]):
                yield item if isinstance(item, Problem) else _from_origin(item, event, window_s)

    spec = WindowSpec(100.0, round(window_s * 100), ("Z",), 0.1 * window_s, LEAD_SHARE * window_s)
    return _source("pnw", files, records, spec, event_label="earthquake")


def _from_origin(record: Record, event: pd.Series, window_s: float) -> Record | Problem:
    rate = record.sampling_rate
    first = round((event["timestamp"] - (record.start_time or 0)) * rate)
    count = round(window_s * rate)
    if first < 0 or first + count > record.samples.shape[1]:
        return Problem(record.file, "it does not cover the window after the origin", record.sensor)
    return replace(record.cut(first, count), event_id=event.name, label=event["event_type"])


def _source(
    name: str,
    files: dict[str, Path],
    records: Callable[[], Iterator[Record | Problem]],
    spec: WindowSpec,
    event_label: str = EVENT,
) -> Source:
    def with_manifest_names() -> Iterator[Record | Problem]:
        # Results then name no folder of the machine that made them.
        names = {str(path): entry for entry, path in files.items()}
        for item in records():
            if isinstance(item, Problem):
                yield replace(item, file=names.get(item.file, item.file))
            else:
                yield replace(item, files=tuple(names.get(file, file) for file in item.files))

    inputs = list(files.values())
    return Source(name, with_manifest_names, inputs, spec, None, event_label, False, CREDITS[name])


def _catalog(times: pd.Series, event_ids: pd.Series) -> pd.DataFrame:
    seconds = _seconds(pd.to_datetime(times, utc=True))
    table = pd.DataFrame({"time": seconds, "event_id": event_ids, "label": ""})
    return table.sort_values("time", ignore_index=True)


def _seconds(moments: pd.Series) -> pd.Series:
    return (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
