"""`data=pnw`: real earthquakes and explosions that an earlier classifier got wrong."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from quakesift.core.records import Problem, Record, WindowSpec
from quakesift.datasets.source import Source
from quakesift.datasets.sources.downloads import public_files
from quakesift.datasets.sources.public import public_source
from quakesift.datasets.windows.assemble import LEAD_SHARE
from quakesift.io import read_records

CREDIT = (
    "Pacific Northwest Seismic Network's catalogue through Ni et al. 2023, "
    "doi:10.26443/seismica.v2i1.368; waveforms gathered by Kharita, doi:10.5281/zenodo.14963739"
    " (MIT)"
)
CAVEAT = (
    "The events of pnw were collected because an earlier classifier got them wrong, so scores near "
    "chance are expected. It is no benchmark."
)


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
    return public_source("pnw", CREDIT, files, records, spec, CAVEAT)


def _from_origin(record: Record, event: pd.Series, window_s: float) -> Record | Problem:
    rate = record.sampling_rate
    first = round((event["timestamp"] - (record.start_time or 0)) * rate)
    count = round(window_s * rate)
    if first < 0 or first + count > record.samples.shape[1]:
        return Problem(record.file, "it does not cover the window after the origin", record.sensor)
    return replace(record.cut(first, count), event_id=event.name, label=event["event_type"])
