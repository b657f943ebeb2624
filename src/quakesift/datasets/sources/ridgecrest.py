"""`data=ridgecrest`: a dense sequence of real earthquakes, each on the codas of the last."""

from collections.abc import Sequence

import pandas as pd

from quakesift.datasets.source import Source
from quakesift.datasets.sources.downloads import public_files
from quakesift.datasets.sources.public import CataloguedFiles, catalog_of, continuous_source
from quakesift.datasets.windows.cutting import Cutting

CREDIT = (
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
) -> Source:
    """Ridgecrest, around the M 6.4 of 4 July 2019: three components at 100 Hz."""
    cutting = Cutting(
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
        "ridgecrest", CREDIT, ridgecrest_recording(), cutting, 100.0, ("Z", "N", "E")
    )
