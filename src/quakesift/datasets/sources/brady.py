"""`data=brady`: real records from a geothermal field."""

from collections.abc import Iterator, Sequence

import pandas as pd

from quakesift.core.records import Problem, Record
from quakesift.datasets.source import Source
from quakesift.datasets.sources.downloads import public_files
from quakesift.datasets.sources.public import catalog_of, public_source
from quakesift.datasets.windows.cutting import Cutting, cut_events
from quakesift.io import FileIndex

CREDIT = (
    "Lawrence Berkeley National Laboratory's Induced Seismicity Data Website, through LLNL's "
    "PyWCC (LGPL-2.1)"
)


def brady_source(
    window_s: float, lead_s: float, sta_s: float, search_s: Sequence[float], threshold: float
) -> Source:
    """Brady geothermal field: 59 events on one three-component station at 500 Hz."""
    files = public_files("brady")
    rows = pd.read_csv(files.pop("TemplateCatalog"), sep=r"\s+", header=None, dtype=str)
    catalog = catalog_of(rows[1] + " " + rows[2], rows[0])
    cutting = Cutting(window_s, lead_s, sta_s, search_s, threshold)

    def records() -> Iterator[Record | Problem]:
        archive = FileIndex(files.values()).archive()
        yield from cut_events(archive.recordings[0], catalog, cutting)
        yield from archive.problems

    return public_source("brady", CREDIT, files, records, cutting.spec(500.0, ("Z", "N", "E")))
