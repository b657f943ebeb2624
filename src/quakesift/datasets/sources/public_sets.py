"""The real public data sets that quakesift downloads itself. docs/data.md describes each.

Four sets have the classes "event" and "noise". Their windows are cut at the times of a catalogue:

- `brady`: a geothermal field.
- `ncedc`: earthquakes in Northern California, including The Geysers.
- `ridgecrest`: a dense earthquake sequence, in which events lie on the codas of earlier ones.
- `rutford`: icequakes, many of them near the noise level.

The builders of these four take the fields of `CutSettings`, which documents them: `window_s`,
`lead_s`, `sta_s`, `search_s`, `threshold` and, for two of them, `jitter_s`. The values are in
`conf/data/<name>.yaml`.

Three sets have types of source as their classes:

- `gujarat`: records that a person sorted into earthquakes and blasts.
- `lead_angle`: acoustic emission of pencil leads that were broken at six angles.
- `pnw`: earthquakes and explosions that an earlier classifier got wrong.

Each builder gets its files from `public_files`, and returns a `RecordSource` with a *credit* (whom
to cite, and the licence). The last three add a *caveat*, which is a warning about their labels.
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
from quakesift.datasets.windows.assemble import LEAD_FRACTION
from quakesift.datasets.windows.cutting import CutSettings, cut_events, cut_record
from quakesift.io import FileIndex, read_records

_ZNE = ("Z", "N", "E")


class CataloguedFiles(NamedTuple):
    """Files of continuous records, and the catalogue of their events.

    Attributes:
        files: The waveform files.
        catalog: The columns `time` (POSIX seconds, sorted), `event_id` and `label`.
        listed_by_sta_lta: Whether the catalogue was made from STA/LTA ratios. It then favours
            that method in a comparison of detectors.
    """

    files: list[Path]
    catalog: pd.DataFrame
    listed_by_sta_lta: bool = False


BRADY_CREDIT = (
    "Lawrence Berkeley National Laboratory's Induced Seismicity Data Website, through LLNL's "
    "PyWCC (LGPL-2.1)"
)


def brady_source(
    window_s: float, lead_s: float, sta_s: float, search_s: Sequence[float], threshold: float
) -> RecordSource:
    """Build the Brady geothermal set: 59 events on one three-component station at 500 Hz."""
    files = public_files("brady")
    rows = pd.read_csv(files.pop("TemplateCatalog"), sep=r"\s+", header=None, dtype=str)
    # The first three columns are the event id, the date and the time of day.
    catalog = _make_catalog(times=rows[1] + " " + rows[2], event_ids=rows[0])
    cutting = CutSettings(window_s, lead_s, sta_s, search_s, threshold)

    def generate_records() -> Iterator[Record | Problem]:
        archive = FileIndex(files.values()).archive()
        yield from cut_events(archive.recordings[0], catalog, cutting)
        yield from archive.problems

    return _make_source("brady", BRADY_CREDIT, files, generate_records, cutting.spec(500.0, _ZNE))


NCEDC_CREDIT = (
    "Zhu & Beroza 2019 (PhaseNet), from the Northern California Earthquake Data Center (MIT)"
)
_NCEDC_RATE_HZ = 100.0


def ncedc_source(
    window_s: float, lead_s: float, sta_s: float, search_s: Sequence[float], threshold: float
) -> RecordSource:
    """Build the Northern California set: 154 earthquakes, each on one station, at 100 Hz."""
    files = public_files("ncedc")
    cutting = CutSettings(window_s, lead_s, sta_s, search_s, threshold, noise_before_search=True)

    def generate_records() -> Iterator[Record | Problem]:
        picks = pd.read_csv(files["waveform.csv"])
        # A file name such as BG_ACR_2012082505145960.npz holds the event's time to a hundredth of
        # a second. It is used as the P pick's time, which the files lack. That is good enough to
        # put the records in order.
        timestamps = picks["fname"].str.extract(r"_(\d{16})")[0]
        datetimes = pd.to_datetime(timestamps, format="%Y%m%d%H%M%S%f", utc=True)
        picks["time"] = _convert_to_posix_seconds(datetimes)
        for pick in picks.sort_values("time").itertuples():
            path = files[f"waveform_train/{pick.fname}"]
            start_time = pick.time - pick.itp / _NCEDC_RATE_HZ  # `itp` is the P pick's sample.
            record = _read_ncedc_record(path, start_time)
            catalog = pd.DataFrame({"time": [pick.time], "event_id": path.stem, "label": ""})
            yield from cut_record(record, catalog, cutting)

    spec = cutting.spec(_NCEDC_RATE_HZ, _ZNE)
    return _make_source("ncedc", NCEDC_CREDIT, files, generate_records, spec)


def _read_ncedc_record(path: Path, start_time: float) -> Record:
    with np.load(path) as arrays:
        # The file's shape is (samples, components), in the order E, N, Z.
        samples = arrays["data"].T[::-1].astype(float)
    # Flat padding at the start is missing data, and must not end up in a noise window.
    n_padding_samples = np.diff(samples).any(axis=0).argmax()
    samples[:, :n_padding_samples] = np.nan
    sensor = ".".join(path.stem.split("_")[:2])  # The network and the station.
    return Record(samples, _NCEDC_RATE_HZ, _ZNE, sensor, start_time, files=(str(path),))


RIDGECREST_CREDIT = (
    "Southern California Seismic Network's catalogue, through Zhu's GaMMA (MIT); waveforms of the "
    "CI and PB networks, through the RED-PAN repository (MIT)"
)


def load_ridgecrest_files() -> CataloguedFiles:
    """Return Ridgecrest's 80 minutes on 11 stations, and its catalogue, which covers more time."""
    files = public_files("ridgecrest")
    times = pd.read_csv(files.pop("catalog_scsn.csv"), sep="\t", dtype=str)["time"]
    return CataloguedFiles(list(files.values()), _make_catalog(times, event_ids=times))


def ridgecrest_source(
    window_s: float,
    lead_s: float,
    sta_s: float,
    search_s: Sequence[float],
    threshold: float,
    jitter_s: float,
) -> RecordSource:
    """Build the Ridgecrest set, around the M 6.4 of 4 July 2019: three components at 100 Hz."""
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
    return _make_continuous_source(
        "ridgecrest", RIDGECREST_CREDIT, load_ridgecrest_files(), cutting, 100.0, _ZNE
    )


RUTFORD_CREDIT = (
    "Winder, Bacon, Smith, Hudson & White, doi:10.5281/zenodo.15236744 (waveforms: MIT; "
    "QuakeMigrate's automatic catalogue: no licence stated)"
)


def load_rutford_files() -> CataloguedFiles:
    """Return Rutford's six files of one hour, and its catalogue, which covers more time."""
    files = public_files("rutford")
    rows = pd.read_csv(files.pop("rutford_icequakes_gc150_coa55.csv"), usecols=[0, 1], dtype=str)
    catalog = _make_catalog(times=rows["DT"], event_ids=rows["EventID"])
    # QuakeMigrate made the catalogue by stacking STA/LTA ratios over the array.
    return CataloguedFiles(list(files.values()), catalog, listed_by_sta_lta=True)


def rutford_source(
    window_s: float,
    lead_s: float,
    sta_s: float,
    search_s: Sequence[float],
    threshold: float,
    jitter_s: float,
) -> RecordSource:
    """Build the Rutford Ice Stream set: an hour of icequakes on six vertical sensors at 1 kHz."""
    cutting = CutSettings(
        window_s, lead_s, sta_s, search_s, threshold, noise_before_search=True, jitter_s=jitter_s
    )
    return _make_continuous_source(
        "rutford", RUTFORD_CREDIT, load_rutford_files(), cutting, 1000.0, ("Z",)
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
_GUJARAT_LABEL_BY_FOLDER = {"SUR_eq": "earthquake", "SUR_bl": "blast"}


def gujarat_source() -> RecordSource:
    """Build the Gujarat set: 671 events of 200 s at station SUR, with P near 20 s, at 50 Hz."""
    files = public_files("gujarat")

    def generate_records() -> Iterator[Record | Problem]:
        for folder, label in _GUJARAT_LABEL_BY_FOLDER.items():
            # A file's name starts with its origin time, so each class comes in order of time.
            paths = [files[name] for name in sorted(files) if name.startswith(f"{folder}/")]
            for item in read_records(paths):
                yield item if isinstance(item, Problem) else replace(item, label=label)

    return _make_source("gujarat", GUJARAT_CREDIT, files, generate_records, caveat=GUJARAT_CAVEAT)


LEAD_ANGLE_CREDIT = "Muir et al. 2023, doi:10.1007/s40192-023-00293-8 (MIT)"
LEAD_ANGLE_CAVEAT = (
    "lead_angle is a laboratory stand-in for six source mechanisms. Each class is one recording "
    "run, so a method may learn the run instead of the source."
)
# Each recording run has two files: all its waveforms, and the numbers of the valid events.
_WAVEFORMS_SUFFIX = "_wave.txt"
_VALID_EVENTS_SUFFIX = "_filter.csv"


def lead_angle_source() -> RecordSource:
    """Build the pencil-lead set: 514 breaks on one sensor, each of 1,024 samples at 10 MHz."""
    files = public_files("lead_angle")

    def generate_records() -> Iterator[Record]:
        for name in sorted(files):
            if name.endswith(_WAVEFORMS_SUFFIX):
                valid_events_name = name.replace(_WAVEFORMS_SUFFIX, _VALID_EVENTS_SUFFIX)
                yield from _read_lead_angle_run(files[name], files[valid_events_name])

    return _make_source(
        "lead_angle", LEAD_ANGLE_CREDIT, files, generate_records, caveat=LEAD_ANGLE_CAVEAT
    )


def _read_lead_angle_run(waveform_file: Path, valid_events_file: Path) -> Iterator[Record]:
    """Yield the valid events of one recording run, in the order of recording."""
    with waveform_file.open(encoding="ascii") as file:
        rate_mhz, n_events, n_samples, n_channels = map(int, file.readline().split())
        waveforms = np.loadtxt(file).reshape(n_events, n_channels, n_samples)
    angle = waveform_file.name.split("_")[1]  # "20deg" in 220426_20deg_4mm_wave.txt.
    for event_number in pd.read_csv(valid_events_file)["Event"]:
        yield Record(
            waveforms[event_number - 1],  # The events are counted from 1.
            rate_mhz * 1e6,
            event_id=f"{angle}_{event_number}",
            label=angle,
            files=(str(waveform_file),),
        )


PNW_CREDIT = (
    "Pacific Northwest Seismic Network's catalogue through Ni et al. 2023, "
    "doi:10.26443/seismica.v2i1.368; waveforms gathered by Kharita, doi:10.5281/zenodo.14963739"
    " (MIT)"
)
PNW_CAVEAT = (
    "The events of pnw were collected because an earlier classifier got them wrong, so scores near "
    "chance are expected. It is no benchmark."
)
_PNW_RATE_HZ = 100.0


def pnw_source(window_s: float) -> RecordSource:
    """Build the Pacific Northwest set: earthquakes and explosions, vertical only, at 100 Hz.

    Args:
        window_s: The length of each window, which starts at the event's origin time.
    """
    files = public_files("pnw")

    def generate_records() -> Iterator[Record | Problem]:
        events = pd.read_csv(files["pnsn_comcat_2018-2022.csv"], index_col="source_id")
        for name, path in files.items():
            if path.suffix == ".csv":
                continue
            event_id = name.split("_")[0]  # "uw61348817" in uw61348817_UW.BHW.EHZ.mseed.
            event = events.loc[event_id]
            for item in read_records([path]):
                yield item if isinstance(item, Problem) else _cut_at_origin(item, event, window_s)

    spec = WindowSpec(
        _PNW_RATE_HZ,
        round(window_s * _PNW_RATE_HZ),
        ("Z",),
        lead_s=0.1 * window_s,
        sta_s=LEAD_FRACTION * window_s,
    )
    return _make_source("pnw", PNW_CREDIT, files, generate_records, spec, PNW_CAVEAT)


def _cut_at_origin(record: Record, event: pd.Series, window_s: float) -> Record | Problem:
    """Cut and label the window that starts at the origin time of `event`, a catalogue row."""
    origin_offset_s = event["timestamp"] - (record.start_time or 0)
    first_sample = round(origin_offset_s * record.sampling_rate)
    n_samples = round(window_s * record.sampling_rate)
    if first_sample < 0 or first_sample + n_samples > record.samples.shape[1]:
        return Problem(record.file, "it does not cover the window after the origin", record.sensor)
    window = record.cut(first_sample, n_samples)
    return replace(window, event_id=event.name, label=event["event_type"])


# Helpers that several sets share.


def _make_source(
    name: str,
    credit: str,
    files: dict[str, Path],
    generate_records: Callable[[], Iterator[Record | Problem]],
    spec: WindowSpec | None = None,
    caveat: str = "",
) -> RecordSource:
    """Build a source whose records name their files as the set's manifest does.

    Results then contain no path of the machine that computed them. `files` maps those names to the
    local paths. The other arguments are passed on to `RecordSource`.
    """

    def generate_renamed_records() -> Iterator[Record | Problem]:
        name_by_path = {str(path): manifest_name for manifest_name, path in files.items()}
        for item in generate_records():
            if isinstance(item, Problem):
                yield replace(item, file=name_by_path.get(item.file, item.file))
            else:
                names = tuple(name_by_path.get(file, file) for file in item.files)
                yield replace(item, files=names)

    inputs = list(files.values())
    return RecordSource(name, generate_renamed_records, inputs, spec, credit=credit, caveat=caveat)


def _make_continuous_source(
    name: str,
    credit: str,
    catalogued: CataloguedFiles,
    cutting: CutSettings,
    rate_hz: float,
    components: tuple[str, ...],
) -> RecordSource:
    """Build a source that cuts event and noise windows from continuous files."""

    def generate_records() -> Iterator[Record | Problem]:
        archive = FileIndex(catalogued.files).archive()
        recording = archive.recordings[0]
        # Cut one sensor after another. The stored predictions of the baselines rely on this order.
        for sensor in dict.fromkeys(trace.channel.sensor for trace in recording.traces):
            yield from cut_events(recording.select_sensors([sensor]), catalogued.catalog, cutting)
        yield from archive.problems

    files = {path.name: path for path in catalogued.files}
    return _make_source(name, credit, files, generate_records, cutting.spec(rate_hz, components))


def _make_catalog(times: pd.Series, event_ids: pd.Series) -> pd.DataFrame:
    """Build the table that `cut_events` takes, from UTC times as text."""
    posix_times = _convert_to_posix_seconds(pd.to_datetime(times, utc=True))
    catalog = pd.DataFrame({"time": posix_times, "event_id": event_ids, "label": ""})
    return catalog.sort_values("time", ignore_index=True)


def _convert_to_posix_seconds(datetimes: pd.Series) -> pd.Series:
    """Convert datetimes that have a time zone to seconds since 1970."""
    return (datetimes - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
