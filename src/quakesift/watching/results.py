"""What the watcher makes of triggered files that are finished."""

from __future__ import annotations

import logging
import time

import pandas as pd

from quakesift.core.files import csv_text
from quakesift.io import read_records
from quakesift.prediction.classifier import Classifier
from quakesift.prediction.events import INNER_COLUMNS
from quakesift.watching.events import Batch
from quakesift.watching.reports import Reports
from quakesift.watching.settings import WatchSettings
from quakesift.watching.state import State

logger = logging.getLogger(__name__)


class Results(Reports):
    """Classifies each event's files, and reports their rows."""

    def __init__(self, model: Classifier, settings: WatchSettings, state: State) -> None:
        nothing = model.classify([])
        headers = {
            "events": csv_text(model.combine(nothing)),
            "records": csv_text(nothing.drop(columns=INNER_COLUMNS)),
        }
        super().__init__(model, settings, state, headers)

    def classify(self, batch: Batch) -> None:
        """Classify a batch's files together, as `predict --by-event` would, and queue the rows."""
        paths = {str(self.settings.folder / file.name): file for file in batch.files}
        records = self.model.classify(read_records(list(paths), self.settings.options))
        used: set[str] = set()
        faults: dict[str, str] = {}
        for label, info, diagnostics in records[["label", "info", "diagnostics"]].to_numpy():
            if label:
                used.update(info.files)
            else:
                faults |= dict.fromkeys(info.files, diagnostics[0].message)
        for path, file in paths.items():
            if path in used:
                self.state.add_file(file)
            else:
                self.set_aside(file, faults.get(path, "It adds nothing to the event's records."))
        if not used:
            return
        for event in batch.events:
            self.state.add_files_of(event)
        self.state.queue_lines(
            "records", csv_text(records.drop(columns=INNER_COLUMNS), header=False)
        )
        is_late = records["info"].map(lambda info: batch.is_late(paths[info.file].name, info))
        if is_late.any():
            names = dict.fromkeys(paths[file].name for file in records["file"][is_late])
            self.log(
                f"{', '.join(names)} came after the event's row, so is only in "
                f"{self.settings.paths['records'].name}. See --files-per-event and --wait.",
                logging.WARNING,
            )
        rows = self.model.combine(records[~is_late]).query("label != ''")
        self.state.queue_lines("events", csv_text(rows, header=False))
        for row in rows.to_dict("records"):
            has_clock = batch.events[0].records[0].start_time is not None and row["start_time"]
            logger.info(f"{row['file']}: {row['label']}, by {row['votes']} of {row['sensors']}")
            self.count(
                pd.Timestamp(row["start_time"]).timestamp() if has_clock else time.time(), row
            )
