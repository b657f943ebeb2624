"""The page that shows an imported data set: class counts, warnings and sample waveforms."""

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
from quakesift.reporting.class_profiles import RECORDS_A_CLASS, ClassProfiles, class_profiles
from quakesift.reporting.figures import draw_waveforms, new_figure
from quakesift.reporting.pages import write_page

_PANELS = 3


def class_counts(imported: ImportResult) -> pd.DataFrame:
    """A row a class: all records and the new ones, with events, sensors, rates and lengths."""
    rows = [
        {
            "class": label,
            "records": len(own),
            "new": imported.added[str(label)],
            "events": own["event_id"][own["event_id"] != ""].nunique()
            + int((own["event_id"] == "").sum()),
            "sensors": own["sensor"].nunique(),
            "Hz": _span(own["source_rate_hz"]),
            "seconds": _span(own["source_duration_s"]),
        }
        for label, own in imported.table.groupby("label")
    ]
    return pd.DataFrame(rows)


def _span(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{end:.5g}" for end in (values.min(), values.max())))


def write_import_page(
    path: Path, name: str, imported: ImportResult, cautions: Sequence[str]
) -> None:
    """Write the page for the data set called `name`, into that data set's folder."""
    write_page(
        path,
        "import.html",
        f"Data set {name}",
        counts=class_counts(imported),
        cautions=cautions,
        profiles=_profiles(path.parent, imported.table),
        examples=[(label, own, _figure(own)) for label, own in sorted(imported.examples.items())],
        left_out=[*imported.problems, *imported.repeats],
    )


def _profiles(folder: Path, table: pd.DataFrame) -> ClassProfiles | None:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            sample = assemble(sample_source(folder, RECORDS_A_CLASS), Path(scratch))
        except (DataError, ConfigError):
            return None  # The records are flat or too short, which `fit` will explain.
        return class_profiles(sample.windows, sample.labels, sample.spec.sampling_rate, table)


def _figure(records: Sequence[Record]) -> Figure:
    figure, [panels] = new_figure(1, _PANELS, (10.0, 2.0))
    for panel, record in zip(panels, records, strict=False):
        window = np.where(np.isnan(record.samples), np.nan, normalise(fill_gaps(record.samples)))
        if window.shape[1] > 1:
            draw_waveforms(panel, window, record.sampling_rate, record.components)
        panel.set_xlabel("Seconds")
    for panel in panels[len(records) :]:
        panel.set_axis_off()
    return figure
