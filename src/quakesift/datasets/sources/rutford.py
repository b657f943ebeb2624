"""`data=rutford`: real icequakes, many of them near the noise."""

from collections.abc import Sequence

import pandas as pd

from quakesift.datasets.source import Source
from quakesift.datasets.sources.downloads import public_files
from quakesift.datasets.sources.public import CataloguedFiles, catalog_of, continuous_source
from quakesift.datasets.windows.cutting import Cutting

CREDIT = (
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
) -> Source:
    """Rutford Ice Stream: an hour of icequakes on six vertical sensors at 1 kHz."""
    cutting = Cutting(
        window_s, lead_s, sta_s, search_s, threshold, noise_before_search=True, jitter_s=jitter_s
    )
    return continuous_source("rutford", CREDIT, rutford_recording(), cutting, 1000.0, ("Z",))
