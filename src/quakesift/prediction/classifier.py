"""A saved model, ready to classify files."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from quakesift.core.diagnostics import Diagnostic, Level, status_text
from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record, WindowSpec, iso_time
from quakesift.core.terminal import progress
from quakesift.datasets.windows.windowing import Window, to_window
from quakesift.io import ReadOptions
from quakesift.models.auto.novelty import UNFAMILIAR
from quakesift.prediction.inputs import records_of
from quakesift.prediction.model_file import SavedModel, load_model
from quakesift.prediction.pooling import INNER_COLUMNS, vote_on_records
from quakesift.prediction.workers import OpenModel, Workers, open_workers

if TYPE_CHECKING:
    from quakesift.prediction.inputs import Inputs

# A batch ends at this many records, values in their windows, or bytes of their samples.
_BATCH_RECORDS, _BATCH_VALUES, _BATCH_BYTES = 512, 2**22, 2**25


def load(path: str | os.PathLike, trust: str | Iterable[str] | None = None) -> Classifier:
    """Open a model file.

    Args:
        trust: The modules or packages whose code it may run, such as ["mine"]. A model made of
            quakesift's own steps needs none; any other says what it needs, and is not loaded.
    """
    return Classifier(load_model(Path(path), trust))


class Classifier:
    """Classifies records with the preprocessing and model that training stored."""

    def __init__(self, saved: SavedModel) -> None:
        self.saved = saved

    @property
    def labels(self) -> list[str]:
        """The classes it can give."""
        return self.saved.labels

    @property
    def roles(self) -> dict[str, str]:
        """The role of each class: "event" for a rock event, "other" or "noise"."""
        return {label: str(role) for label, role in self.saved.roles.items()}

    @property
    def max_miss(self) -> dict[str, float]:
        """The share of each class that may be missed. It is empty if the model has no limit."""
        return dict(self.saved.limit.limits or {}) if self.saved.limit else {}

    @property
    def sampling_rate(self) -> float:
        """The rate in Hz that records are resampled to."""
        return self.saved.spec.sampling_rate

    @property
    def components(self) -> tuple[str, ...]:
        """The components it uses."""
        return self.saved.spec.components

    @property
    def provenance(self) -> dict[str, Any]:
        """The data, settings, scores and versions behind it."""
        return self.saved.provenance

    def predict(
        self,
        inputs: Inputs,
        by_event: bool = False,
        options: ReadOptions | None = None,
        *,
        sampling_rate: float | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
    ) -> pd.DataFrame:
        """Classify files, folders, an ObsPy stream, a `Dataset` or an array.

        Args:
            inputs: An array is (records, components, samples), with the model's `components` in
                their order. One record, and one component, can do without their axis.
            sampling_rate: An array's, in Hz.
            jobs: How many processes classify what this one reads. The rows stay the same.
            scheduler: The address of a Dask scheduler, whose workers do so.

        Returns:
            A row a sensor record: `file`, `sensor`, `start_time` (of the window classified),
            `label`, `probability`, a `p_<class>` a class, and `status`. What cannot be classified
            gets no label, and "error: " with the reason as its status. With `by_event`, a row an
            event, whose sensors have voted.
        """
        items = records_of(inputs, self.components, options, sampling_rate)
        with open_workers(OpenModel(self.saved), jobs, scheduler) as workers:
            table = self._classify_on(workers, items)
        return self.combine(table) if by_event else table.drop(columns=INNER_COLUMNS)

    def combine(self, records: pd.DataFrame) -> pd.DataFrame:
        """Turn the rows of `classify` into a row an event."""
        return vote_on_records(records, self.saved.event_label, self.saved.pool, self.saved.limit)

    def classify(self, items: Iterable[Record | Problem]) -> pd.DataFrame:
        """Give `predict`'s rows for records already read, with the columns that voting needs."""
        return self._classify_on(Workers(OpenModel(self.saved)), items)

    def _classify_on(self, workers: Workers, items: Iterable[Record | Problem]) -> pd.DataFrame:
        batches = _batches(progress(items, "Classifying"), self.saved.spec)
        rows = [row for batch in workers.map_model(rows_of, batches) for row in batch]
        numbers = ["probability", *(f"p_{label}" for label in self.labels)]
        columns = ["file", "sensor", "start_time", "label", *numbers, "status", *INNER_COLUMNS]
        return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(numbers, float))


def _batches(
    items: Iterable[Record | Problem], spec: WindowSpec
) -> Iterator[list[Record | Problem]]:
    """Group records alike for any number of workers: a batch's size can change a last digit."""
    most = min(_BATCH_RECORDS, _BATCH_VALUES // (spec.samples * len(spec.components)))
    batch, size = [], 0
    for item in items:
        batch.append(item)
        size += item.samples.nbytes if isinstance(item, Record) else 0
        if len(batch) >= most or size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def rows_of(saved: SavedModel, items: Sequence[Record | Problem]) -> list[dict[str, Any]]:
    """Classify one batch into the rows of `Classifier.classify`."""
    rows: list[dict[str, Any]] = []
    waiting: list[tuple[dict[str, Any], Window]] = []
    for item in items:
        row: dict[str, Any] = {
            "file": item.file,
            "sensor": item.sensor,
            "label": "",
            "info": item.info,
        }
        rows.append(row)
        if isinstance(item, Problem):
            row |= {"start_time": "", "diagnostics": (item.diagnostic,)}
            continue
        try:
            waiting.append((row, to_window(item, saved.spec)))
        except DataError as error:
            unusable = Diagnostic("unusable", str(error), Level.ERROR)
            row |= {"start_time": iso_time(item.start_time), "diagnostics": (unusable,)}
    _fill_in(saved, waiting)
    for row in rows:
        row["status"] = status_text(row["diagnostics"])
    return rows


def _fill_in(saved: SavedModel, waiting: list[tuple[dict[str, Any], Window]]) -> None:
    """Classify the waiting windows into their rows."""
    if not waiting:
        return
    assessment = saved.chain.assess(np.stack([window.samples for _, window in waiting]))
    if saved.limit is not None:
        is_unfamiliar = [review == UNFAMILIAR for review in assessment.reviews]
        reviews = saved.limit.reviews(assessment.probabilities, assessment.labels, is_unfamiliar)
        assessment = assessment._replace(reviews=reviews)
    for (row, window), probabilities, label, review in zip(waiting, *assessment, strict=True):
        for name, probability in zip(saved.labels, probabilities, strict=True):
            row[f"p_{name}"] = probability
        row |= {
            "start_time": iso_time(window.start_time),
            "label": str(label),
            "probability": row[f"p_{label}"],
            "diagnostics": (review, *window.warnings) if review else window.warnings,
        }
