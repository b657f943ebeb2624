"""The report that `quakesift import` writes into the folder of a data set.

It shows the class counts, any warnings, the profile of each class, a few example waveforms and
the records that were left out. An import may add to an existing data set, so the counts give both
all records and the new ones.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from quakesift.core.errors import ConfigError, DataError
from quakesift.core.records import Record
from quakesift.datasets.importing import ImportResult, sample_source
from quakesift.datasets.windows.assemble import assemble
from quakesift.datasets.windows.conditioning import fill_gaps, normalise
from quakesift.reporting.class_profiles import (
    MAX_RECORDS_PER_CLASS,
    ClassProfiles,
    compute_class_profiles,
)
from quakesift.reporting.figures import draw_waveforms, new_figure
from quakesift.reporting.pages import write_page

_EXAMPLES_PER_CLASS = 3


def write_import_page(
    path: Path, name: str, imported: ImportResult, cautions: Sequence[str]
) -> None:
    """Write the report of an import.

    Args:
        path: The HTML file to write. It must be in the data set's folder, because a sample of
            records is read from there.
        name: The data set's name, for the title.
        imported: What the import did.
        cautions: Warnings to show at the top.
    """
    write_page(
        path,
        "import.html",
        f"Data set {name}",
        counts=class_summary_table(imported),
        cautions=cautions,
        profiles=_profile_classes(path.parent, imported.table),
        examples=[
            (label, records, _examples_figure(records))
            for label, records in sorted(imported.examples.items())
        ],
        left_out=[*imported.problems, *imported.repeats],
    )


def class_summary_table(imported: ImportResult) -> pd.DataFrame:
    """Summarise a data set after an import.

    Returns:
        One row per `class`, with its numbers of `records`, `new` records, `events` and `sensors`.
        The columns `Hz` and `seconds` give the ranges of sampling rates and durations, as text.
    """
    rows = [
        {
            "class": label,
            "records": len(records),
            "new": imported.added[str(label)],
            "events": _count_events(records["event_id"]),
            "sensors": records["sensor"].nunique(),
            "Hz": _format_range(records["source_rate_hz"]),
            "seconds": _format_range(records["source_duration_s"]),
        }
        for label, records in imported.table.groupby("label")
    ]
    return pd.DataFrame(rows)


def _count_events(event_ids: pd.Series) -> int:
    """Count the distinct ids. Each record without an id is a separate event."""
    has_id = event_ids != ""
    return event_ids[has_id].nunique() + int((~has_id).sum())


def _format_range(values: pd.Series) -> str:
    low = f"{values.min():.5g}"
    high = f"{values.max():.5g}"
    return low if low == high else f"{low} to {high}"


def _profile_classes(folder: Path, table: pd.DataFrame) -> ClassProfiles | None:
    """Read a sample of each class from the data set in `folder`, and compute the profiles."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            sample = assemble(sample_source(folder, MAX_RECORDS_PER_CLASS), Path(scratch))
        except (DataError, ConfigError):
            return None  # The records are flat or too short. `fit` will report that in detail.
        rate_hz = sample.spec.sampling_rate
        return compute_class_profiles(sample.windows, sample.labels, rate_hz, table)


def _examples_figure(records: Sequence[Record]) -> Figure:
    """Draw the first few records side by side, normalised and with their gaps left blank."""
    figure, [panels] = new_figure(1, _EXAMPLES_PER_CLASS, (10.0, 2.0))
    for panel, record in zip(panels, records, strict=False):
        normalised = normalise(fill_gaps(record.samples))
        window = np.where(np.isnan(record.samples), np.nan, normalised)
        if window.shape[1] > 1:
            draw_waveforms(panel, window, record.sampling_rate, record.components)
        panel.set_xlabel("Seconds")
    for panel in panels[len(records) :]:
        panel.set_axis_off()
    return figure
