"""`data=ncedc`: real earthquakes, The Geysers' among them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quakesift.core.records import Problem, Record
from quakesift.datasets.source import Source
from quakesift.datasets.sources.downloads import public_files
from quakesift.datasets.sources.public import posix_seconds, public_source
from quakesift.datasets.windows.cutting import Cutting, cut_record

CREDIT = "Zhu & Beroza 2019 (PhaseNet), from the Northern California Earthquake Data Center (MIT)"
_RATE, _COMPONENTS = 100.0, ("Z", "N", "E")


def ncedc_source(
    window_s: float, lead_s: float, sta_s: float, search_s: Sequence[float], threshold: float
) -> Source:
    """Northern California: 154 earthquakes, each on one station, at 100 Hz."""
    files = public_files("ncedc")
    cutting = Cutting(window_s, lead_s, sta_s, search_s, threshold, noise_before_search=True)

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

    return public_source("ncedc", CREDIT, files, records, cutting.spec(_RATE, _COMPONENTS))
