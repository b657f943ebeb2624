"""`quakesift.load` and `quakesift.Classifier`: classifying records with a saved model.

`Classifier.predict` reads its inputs as records, and groups them into batches. Each batch becomes
rows of the result, in this process or in a worker: its records are cut into windows, and the model
classifies those. A file or record that cannot be used gets a row too, with the reason.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from quakesift.core.diagnostics import Diagnostic, Level, format_status
from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record, WindowSpec, iso_time
from quakesift.core.terminal import progress
from quakesift.datasets.windows.windowing import Window, to_window
from quakesift.io import ReadOptions
from quakesift.models.auto.novelty import UNFAMILIAR
from quakesift.prediction.inputs import read_inputs
from quakesift.prediction.model_file import SavedModel, load_model
from quakesift.prediction.pooling import INTERNAL_COLUMNS, combine_into_events
from quakesift.prediction.workers import LoadedModel, Workers, open_workers

if TYPE_CHECKING:
    from quakesift.prediction.inputs import Inputs

# A batch ends when it reaches one of these three limits.
_MAX_BATCH_RECORDS = 512
_MAX_BATCH_WINDOW_VALUES = 2**22
_MAX_BATCH_RECORD_BYTES = 2**25


def load(path: str | os.PathLike, trust: str | Iterable[str] | None = None) -> Classifier:
    """Load a model file.

    Args:
        path: A `.qsm` file, as `quakesift.fit` and `quakesift.run` write.
        trust: The modules or packages whose code the file may run, such as `["mine"]`. A package
            covers its submodules. A model made of quakesift's own steps needs none. If a model
            needs more than is listed, it is not loaded, and the error names the missing modules.

    Returns:
        The classifier, ready to predict.

    Raises:
        QuakesiftError: If the file is missing, damaged or from a newer release, or if it needs
            code that is not trusted, cannot be found or has changed.

    Examples:
        Train a small model on simulated records in a temporary folder, and load its file.

        >>> import contextlib, tempfile, quakesift
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     result = quakesift.run("data.max_records=20", "tracking.enabled=false")
        ...     classifier = quakesift.load(result.model_path)
        >>> classifier.labels
        ['event', 'noise']
    """
    return Classifier(load_model(Path(path), trust))


class Classifier:
    """Classifies records with the same preprocessing and model as in training.

    Get one from `quakesift.load`. Most users need only `predict`.

    Args:
        saved: The contents of a model file.

    Examples:
        >>> import contextlib, tempfile, quakesift
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     result = quakesift.run("data.max_records=20", "tracking.enabled=false")
        ...     classifier = quakesift.load(result.model_path)
        >>> classifier.roles
        {'event': 'event', 'noise': 'noise'}
        >>> classifier.sampling_rate, classifier.components
        (500.0, ('Z', 'N', 'E'))
    """

    def __init__(self, saved: SavedModel) -> None:
        self.saved = saved

    @property
    def labels(self) -> list[str]:
        """The classes that the model can predict, in the order of the probability columns."""
        return self.saved.labels

    @property
    def roles(self) -> dict[str, str]:
        """Each class's role, which is "event" (rock event), "other" (other source) or "noise"."""
        return {label: str(role) for label, role in self.saved.roles.items()}

    @property
    def max_miss(self) -> dict[str, float]:
        """The share of each class that may get a wrong label without being marked for review.

        It is empty if the model has no limit on misses.
        """
        if self.saved.limit is None:
            return {}
        return dict(self.saved.limit.limits or {})

    @property
    def sampling_rate(self) -> float:
        """The rate in Hz to which records are resampled."""
        return self.saved.spec.sampling_rate

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the components that the model uses, in the order of an array's rows."""
        return self.saved.spec.components

    @property
    def provenance(self) -> dict[str, Any]:
        """The data, settings, scores and library versions of the run that trained the model."""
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
            inputs: One or several paths of files or folders, an ObsPy `Stream` or `Trace`, a
                `Dataset`, or an array of shape (records, components, samples). An array has the
                model's `components`, in that order. The axis of a single record or of a single
                component may be left out.
            by_event: Whether to combine the sensors of each event into one row, as in `combine`.
            options: How to read files that do not state, for example, their sampling rate.
            sampling_rate: The sampling rate of an array, in Hz. It is for arrays only.
            jobs: The number of processes that classify the records. This process reads them. The
                result does not depend on the number.
            scheduler: The address of a Dask scheduler, whose workers classify the records instead.

        Returns:
            A table with one row per record, or per event with `by_event`. Its columns are `file`,
            `sensor`, `start_time` (of the classified window), `label`, `probability` (of that
            label), one `p_<class>` per class, and `status`. The status is "ok", or a level such as
            "warning" or "review" with the reasons. A file or record that cannot be classified
            raises no error: it gets an empty label, and the status "error: " with the reason.

        Raises:
            QuakesiftError: If an array has the wrong shape or no sampling rate, if other inputs
                come with `sampling_rate`, if `jobs` or `scheduler` is invalid, or if a worker dies.

        Examples:
            >>> import contextlib, tempfile, numpy as np, quakesift
            >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            ...     result = quakesift.run("data.max_records=20", "tracking.enabled=false")
            ...     classifier = quakesift.load(result.model_path)
            >>> windows = np.random.default_rng(0).normal(size=(5, 3, 1001))
            >>> table = classifier.predict(windows, sampling_rate=500)
            >>> len(table)
            5
            >>> list(table.columns)
            ['file', 'sensor', 'start_time', 'label', 'probability', 'p_event', 'p_noise', 'status']
        """
        records = read_inputs(inputs, self.components, options, sampling_rate)
        with open_workers(LoadedModel(self.saved), jobs, scheduler) as workers:
            table = self._classify_with(workers, records)
        return self.combine(table) if by_event else table.drop(columns=INTERNAL_COLUMNS)

    def classify(self, items: Iterable[Record | Problem]) -> pd.DataFrame:
        """Classify records that have already been read.

        `classify` and `combine` are the two halves of `predict(..., by_event=True)`. Together they
        produce a table per record and a table per event from one pass of the model.

        Args:
            items: `Record` objects, and a `Problem` for each file that could not be read. Both
                classes are in `quakesift.core.records`.

        Returns:
            One row per item. It has the columns of `predict`, and also `info` and `diagnostics`,
            which hold objects that `combine` needs.

        Examples:
            >>> import contextlib, tempfile, numpy as np, quakesift
            >>> from quakesift.core.records import Problem, Record
            >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            ...     result = quakesift.run("data.max_records=20", "tracking.enabled=false")
            ...     classifier = quakesift.load(result.model_path)
            >>> samples = np.random.default_rng(0).normal(size=(3, 1001))
            >>> items = [Record(samples, 500.0, ("Z", "N", "E")), Problem("a.mseed", "it is empty")]
            >>> classifier.classify(items)["status"].tolist()
            ['ok', 'error: it is empty']
        """
        return self._classify_with(Workers(LoadedModel(self.saved)), items)

    def combine(self, records: pd.DataFrame) -> pd.DataFrame:
        """Group classified records into events, and give each event one label.

        Records belong to one event if they share an event id or overlap in time. Their predictions
        are combined by the rule that the model learned, or by a vote if it has none.

        Args:
            records: A table from `classify`.

        Returns:
            One row per event. It has the columns of `predict`, and also `votes` (the number of
            sensors that agree with the label) and `sensors` (the number that were classified).

        Examples:
            Two sensors recorded the same event.

            >>> import contextlib, tempfile, numpy as np, quakesift
            >>> from quakesift.core.records import Record
            >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            ...     result = quakesift.run("data.max_records=20", "tracking.enabled=false")
            ...     classifier = quakesift.load(result.model_path)
            >>> samples = np.random.default_rng(0).normal(size=(3, 1001))
            >>> records = [
            ...     Record(samples, 500.0, ("Z", "N", "E"), sensor=name, event_id="event 1")
            ...     for name in ("S1", "S2")
            ... ]
            >>> classifier.combine(classifier.classify(records))[["sensor", "votes", "sensors"]]
              sensor  votes  sensors
            0  S1 S2      2        2
        """
        saved = self.saved
        return combine_into_events(records, saved.event_label, saved.pool, saved.limit)

    def _classify_with(self, workers: Workers, items: Iterable[Record | Problem]) -> pd.DataFrame:
        batches = _split_into_batches(progress(items, "Classifying"), self.saved.spec)
        rows = []
        for batch_rows in workers.map_model(classify_batch, batches):
            rows.extend(batch_rows)
        probabilities = ["probability", *(f"p_{label}" for label in self.labels)]
        columns = ["file", "sensor", "start_time", "label", *probabilities, "status"]
        table = pd.DataFrame(rows, columns=[*columns, *INTERNAL_COLUMNS])
        return table.astype(dict.fromkeys(probabilities, float))


def _split_into_batches(
    items: Iterable[Record | Problem], spec: WindowSpec
) -> Iterator[list[Record | Problem]]:
    """Split records into batches that do not depend on the number of workers.

    The size of a batch can change the last digit of a probability.
    """
    values_per_window = spec.samples * len(spec.components)
    max_items = min(_MAX_BATCH_RECORDS, _MAX_BATCH_WINDOW_VALUES // values_per_window)
    batch = []
    n_bytes = 0
    for item in items:
        batch.append(item)
        if isinstance(item, Record):
            n_bytes += item.samples.nbytes
        if len(batch) >= max_items or n_bytes >= _MAX_BATCH_RECORD_BYTES:
            yield batch
            batch = []
            n_bytes = 0
    if batch:
        yield batch


def classify_batch(saved: SavedModel, items: Sequence[Record | Problem]) -> list[dict[str, Any]]:
    """Classify one batch.

    Args:
        saved: The model.
        items: Records, and a `Problem` for each file that could not be read.

    Returns:
        One dict per item, in order, with the columns of `Classifier.classify` as keys. An item
        that cannot be classified has an empty label and no probabilities.
    """
    rows = []
    usable_rows = []
    windows = []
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
            windows.append(to_window(item, saved.spec))
        except DataError as error:
            unusable = Diagnostic("unusable", str(error), Level.ERROR)
            row |= {"start_time": iso_time(item.start_time), "diagnostics": (unusable,)}
        else:
            usable_rows.append(row)

    if windows:
        for row, prediction in zip(usable_rows, _predict_windows(saved, windows), strict=True):
            row |= prediction
    for row in rows:
        row["status"] = format_status(row["diagnostics"])
    return rows


def _predict_windows(saved: SavedModel, windows: list[Window]) -> Iterator[dict[str, Any]]:
    """Run the model, and yield the label, probabilities, time and diagnostics of each window."""
    probabilities, labels, reviews = saved.chain.assess(
        np.stack([window.samples for window in windows])
    )
    if saved.limit is not None:
        # The limit on misses replaces the model's own reasons for review, except "unfamiliar".
        is_unfamiliar = [review == UNFAMILIAR for review in reviews]
        reviews = saved.limit.review_reasons(probabilities, labels, is_unfamiliar)

    columns = [f"p_{label}" for label in saved.labels]
    for window, values, label, review in zip(windows, probabilities, labels, reviews, strict=True):
        class_probabilities = dict(zip(columns, values, strict=True))
        yield class_probabilities | {
            "start_time": iso_time(window.start_time),
            "label": str(label),
            "probability": class_probabilities[f"p_{label}"],
            "diagnostics": (review, *window.warnings) if review else window.warnings,
        }
