"""What the builders of the real public sets share.

`data=brady`: real records from a geothermal field.

`data=gujarat`: real records that a person sorted into earthquakes and blasts.

`data=lead_angle`: acoustic emission of pencil leads broken at six angles.

`data=ncedc`: real earthquakes, The Geysers' among them.

`data=pnw`: real earthquakes and explosions that an earlier classifier got wrong.

`data=ridgecrest`: a dense sequence of real earthquakes, each on the codas of the last.

`data=rutford`: real icequakes, many of them near the noise.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from quakesift.core.records import Problem, Record, WindowSpec
from quakesift.datasets.source import RecordSource
from quakesift.datasets.sources.downloads import public_files
from quakesift.datasets.windows.assemble import LEAD_SHARE
from quakesift.datasets.windows.cutting import CutSettings, cut_events, cut_record
from quakesift.io import FileIndex, read_records


class CataloguedFiles(NamedTuple):
    """Continuous files and their catalogue.

    Attributes:
        listed_by_sta_lta: Whether the catalogue was made from STA/LTA ratios. It then favours
            that method in a comparison.
    """

    files: list[Path]
    catalog: pd.DataFrame
    listed_by_sta_lta: bool = False


def public_source(
    name: str,
    credit: str,
    files: dict[str, Path],
    records: Callable[[], Iterator[Record | Problem]],
    spec: WindowSpec | None = None,
    caveat: str = "",
) -> RecordSource:
    """Describe a set whose `records` are read from `files`, as `public_files` gives them."""

    def with_manifest_names() -> Iterator[Record | Problem]:
        # Results then name no folder of the machine that made them.
        names = {str(path): entry for entry, path in files.items()}
        for item in records():
            if isinstance(item, Problem):
                yield replace(item, file=names.get(item.file, item.file))
            else:
                yield replace(item, files=tuple(names.get(file, file) for file in item.files))

    inputs = list(files.values())
    return RecordSource(name, with_manifest_names, inputs, spec, credit=credit, caveat=caveat)


def continuous_source(
    name: str,
    credit: str,
    recording: CataloguedFiles,
    cutting: CutSettings,
    rate: float,
    components: tuple[str, ...],
) -> RecordSource:
    """A public set that is cut from continuous files, at `rate` Hz, and their catalogue."""
    paths, catalog, _ = recording

    def records() -> Iterator[Record | Problem]:
        archive = FileIndex(paths).archive()
        whole = archive.recordings[0]
        # Sensor by sensor, since the peers' stored predictions go by the order of the windows.
        for sensor in dict.fromkeys(trace.head.sensor for trace in whole.traces):
            yield from cut_events(whole.only([sensor]), catalog, cutting)
        yield from archive.problems

    files = {path.name: path for path in paths}
    return public_source(name, credit, files, records, cutting.spec(rate, components))


def catalog_of(times: pd.Series, event_ids: pd.Series) -> pd.DataFrame:
    """Make the table that `cut_events` takes, from UTC times as text."""
    seconds = posix_seconds(pd.to_datetime(times, utc=True))
    table = pd.DataFrame({"time": seconds, "event_id": event_ids, "label": ""})
    return table.sort_values("time", ignore_index=True)


def posix_seconds(moments: pd.Series) -> pd.Series:
    """Turn times that know their zone into seconds since 1970."""
    return (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds()


BRADY_CREDIT = (
    "Lawrence Berkeley National Laboratory's Induced Seismicity Data Website, through LLNL's "
    "PyWCC (LGPL-2.1)"
)


def brady_source(
    window_s: float, lead_s: float, sta_s: float, search_s: Sequence[float], threshold: float
) -> RecordSource:
    """Brady geothermal field: 59 events on one three-component station at 500 Hz."""
    files = public_files("brady")
    rows = pd.read_csv(files.pop("TemplateCatalog"), sep=r"\s+", header=None, dtype=str)
    catalog = catalog_of(rows[1] + " " + rows[2], rows[0])
    cutting = CutSettings(window_s, lead_s, sta_s, search_s, threshold)

    def records() -> Iterator[Record | Problem]:
        archive = FileIndex(files.values()).archive()
        yield from cut_events(archive.recordings[0], catalog, cutting)
        yield from archive.problems

    return public_source(
        "brady", BRADY_CREDIT, files, records, cutting.spec(500.0, ("Z", "N", "E"))
    )


GUJARAT_CREDIT = (
    "Records of the Institute of Seismological Research, Gandhinagar, published and labelled "
    "with Waradpande and Jain's GroundMotionClassifier, 2017 (MIT)"
)
GUJARAT_CAVEAT = (
    "The labels of gujarat appear to have been given by eye, and most of its 'earthquakes' are "
    "probably blasts too. A score shows how well a method learns one person's sorting. It is no "
    "evidence of physical discrimination."
)
_LABEL_OF_FOLDER = {"SUR_eq": "earthquake", "SUR_bl": "blast"}


def gujarat_source() -> RecordSource:
    """Station SUR in Gujarat: 671 events of 200 s, with P near 20 s, at 50 Hz."""
    files = public_files("gujarat")

    def records() -> Iterator[Record | Problem]:
        for folder, label in _LABEL_OF_FOLDER.items():
            # A file's name starts with its origin time, so each class comes in order of time.
            paths = [files[name] for name in sorted(files) if name.startswith(f"{folder}/")]
            for item in read_records(paths):
                yield item if isinstance(item, Problem) else replace(item, label=label)

    return public_source("gujarat", GUJARAT_CREDIT, files, records, caveat=GUJARAT_CAVEAT)


LEAD_ANGLE_CREDIT = "Muir et al. 2023, doi:10.1007/s40192-023-00293-8 (MIT)"
LEAD_ANGLE_CAVEAT = (
    "lead_angle is a laboratory stand-in for six source mechanisms. Each class is one recording "
    "run, so a method may learn the run instead of the source."
)
_WAVEFORMS, _VALID_EVENTS = "_wave.txt", "_filter.csv"


def lead_angle_source() -> RecordSource:
    """514 pencil-lead breaks on one sensor, each of 1,024 samples at 10 MHz."""
    files = public_files("lead_angle")

    def records() -> Iterator[Record]:
        for name in sorted(files):
            if name.endswith(_WAVEFORMS):
                yield from _read_run(files[name], files[name.replace(_WAVEFORMS, _VALID_EVENTS)])

    return public_source("lead_angle", LEAD_ANGLE_CREDIT, files, records, caveat=LEAD_ANGLE_CAVEAT)


def _read_run(waveform_file: Path, valid_events_file: Path) -> Iterator[Record]:
    """Yield the valid events of one recording run, in the order of recording."""
    with waveform_file.open(encoding="ascii") as text:
        megahertz, events, samples, channels = map(int, text.readline().split())
        waveforms = np.loadtxt(text).reshape(events, channels, samples)
    angle = waveform_file.name.split("_")[1]  # As in 220426_20deg_4mm_wave.txt.
    for number in pd.read_csv(valid_events_file)["Event"]:
        yield Record(
            waveforms[number - 1],  # The events are counted from 1.
            megahertz * 1e6,
            event_id=f"{angle}_{number}",
            label=angle,
            files=(str(waveform_file),),
        )


NCEDC_CREDIT = (
    "Zhu & Beroza 2019 (PhaseNet), from the Northern California Earthquake Data Center (MIT)"
)
_RATE, _COMPONENTS = 100.0, ("Z", "N", "E")


def ncedc_source(
    window_s: float, lead_s: float, sta_s: float, search_s: Sequence[float], threshold: float
) -> RecordSource:
    """Northern California: 154 earthquakes, each on one station, at 100 Hz."""
    files = public_files("ncedc")
    cutting = CutSettings(window_s, lead_s, sta_s, search_s, threshold, noise_before_search=True)

    def records() -> Iterator[Record | Problem]:
        picks = pd.read_csv(files["waveform.csv"])
        # A name holds the event's time to a hundredth of a second. It stands in for the P pick's
        # time, which the files lack, and is good enough to order the records by.
        stamps = picks["fname"].str.extract(r"_(\d{16})")[0]
        picks["time"] = posix_seconds(pd.to_datetime(stamps, format="%Y%m%d%H%M%S%f", utc=True))
        for pick in picks.sort_values("time").itertuples():
            path = files[f"waveform_train/{pick.fname}"]
            with np.load(path) as stored:
                samples = stored["data"].T[::-1].astype(float)
            # Flat padding is missing data, and must not end up in a noise window.
            samples[:, : np.diff(samples).any(axis=0).argmax()] = np.nan
            sensor = ".".join(path.stem.split("_")[:2])
            start = pick.time - pick.itp / _RATE
            record = Record(samples, _RATE, _COMPONENTS, sensor, start, files=(str(path),))
            event = pd.DataFrame({"time": [pick.time], "event_id": path.stem, "label": ""})
            yield from cut_record(record, event, cutting)

    return public_source("ncedc", NCEDC_CREDIT, files, records, cutting.spec(_RATE, _COMPONENTS))


PNW_CREDIT = (
    "Pacific Northwest Seismic Network's catalogue through Ni et al. 2023, "
    "doi:10.26443/seismica.v2i1.368; waveforms gathered by Kharita, doi:10.5281/zenodo.14963739"
    " (MIT)"
)
PNW_CAVEAT = (
    "The events of pnw were collected because an earlier classifier got them wrong, so scores near "
    "chance are expected. It is no benchmark."
)


def pnw_source(window_s: float) -> RecordSource:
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
    return public_source("pnw", PNW_CREDIT, files, records, spec, PNW_CAVEAT)


def _from_origin(record: Record, event: pd.Series, window_s: float) -> Record | Problem:
    rate = record.sampling_rate
    first = round((event["timestamp"] - (record.start_time or 0)) * rate)
    count = round(window_s * rate)
    if first < 0 or first + count > record.samples.shape[1]:
        return Problem(record.file, "it does not cover the window after the origin", record.sensor)
    return replace(record.cut(first, count), event_id=event.name, label=event["event_type"])


RIDGECREST_CREDIT = (
    "Southern California Seismic Network's catalogue, through Zhu's GaMMA (MIT); waveforms of the "
    "CI and PB networks, through the RED-PAN repository (MIT)"
)


def ridgecrest_recording() -> CataloguedFiles:
    """Return 80 minutes of 11 stations, and their catalogue, which covers more than that."""
    files = public_files("ridgecrest")
    times = pd.read_csv(files.pop("catalog_scsn.csv"), sep="\t", dtype=str)["time"]
    return CataloguedFiles(list(files.values()), catalog_of(times, times))


def ridgecrest_source(
    window_s: float,
    lead_s: float,
    sta_s: float,
    search_s: Sequence[float],
    threshold: float,
    jitter_s: float,
) -> RecordSource:
    """Ridgecrest, around the M 6.4 of 4 July 2019: three components at 100 Hz."""
    cutting = CutSettings(
        window_s,
        lead_s,
        sta_s,
        search_s,
        threshold,
        noise_before_search=True,
        jitter_s=jitter_s,
        noise_in_codas=True,
    )
    return continuous_source(
        "ridgecrest", RIDGECREST_CREDIT, ridgecrest_recording(), cutting, 100.0, ("Z", "N", "E")
    )


RUTFORD_CREDIT = (
    "Winder, Bacon, Smith, Hudson & White, doi:10.5281/zenodo.15236744 (waveforms: MIT; "
    "QuakeMigrate's automatic catalogue: no licence stated)"
)


def rutford_recording() -> CataloguedFiles:
    """Return Rutford's six hour-long files, and its catalogue, which covers more than that hour."""
    files = public_files("rutford")
    rows = pd.read_csv(files.pop("rutford_icequakes_gc150_coa55.csv"), usecols=[0, 1], dtype=str)
    catalog = catalog_of(rows["DT"], rows["EventID"])
    # QuakeMigrate made it by stacking STA/LTA ratios over the array.
    return CataloguedFiles(list(files.values()), catalog, listed_by_sta_lta=True)


def rutford_source(
    window_s: float,
    lead_s: float,
    sta_s: float,
    search_s: Sequence[float],
    threshold: float,
    jitter_s: float,
) -> RecordSource:
    """Rutford Ice Stream: an hour of icequakes on six vertical sensors at 1 kHz."""
    cutting = CutSettings(
        window_s, lead_s, sta_s, search_s, threshold, noise_before_search=True, jitter_s=jitter_s
    )
    return continuous_source(
        "rutford", RUTFORD_CREDIT, rutford_recording(), cutting, 1000.0, ("Z",)
    )
