"""The one evaluation loop: fit on each training part, predict each test part.

The output of stateless transforms, cached on disk for every fold and job to share.
"""

import hashlib
import inspect
import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

from quakesift.core.arrays import DiskArray, Rows, batch_slices, take, write_rows
from quakesift.core.estimators import Assessment, FitContext, StatelessTransform, Tracker
from quakesift.core.files import atomic_path
from quakesift.core.project import cache_dir, cache_entry
from quakesift.core.records import iso_time
from quakesift.core.registry import step_name
from quakesift.core.terminal import progress
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.splits import Split, leak_groups
from quakesift.models.chain import Chain


def cached_features(dataset: WindowSet, steps: Sequence[StatelessTransform]) -> Rows:
    """Return the windows of `dataset` after `steps`, of shape (records, ...)."""
    if not steps:
        return dataset.windows
    path = cache_dir("features") / f"{_key(dataset, steps)}.npy"
    with cache_entry(path) as missing:
        if missing:
            with atomic_path(path) as draft:
                write_rows(draft, _transformed(dataset.windows, steps))
    return DiskArray(path)


def _transformed(windows: Rows, steps: Sequence[StatelessTransform]) -> Iterator[np.ndarray]:
    for rows in progress(list(batch_slices(windows)), "Transforming"):
        batch = windows[rows]
        for step in steps:
            batch = step.transform(batch)
        yield batch


def _key(dataset: WindowSet, steps: Sequence[StatelessTransform]) -> str:
    digest = hashlib.sha256()
    # The data set's own digest is of rounded samples, which is too coarse for a cache.
    for rows in batch_slices(dataset.windows):
        digest.update(np.ascontiguousarray(dataset.windows[rows]).data)
    described = [(step_name(step), step.version, step.get_params()) for step in steps]
    facts = json.dumps([dataset.windows.shape, described], sort_keys=True, default=repr)
    digest.update(facts.encode())
    # The code counts too, so that an edit to a transform never meets its old output.
    for folder in sorted({Path(inspect.getfile(type(step))).parent for step in steps}):
        for module in sorted(folder.glob("*.py")):
            digest.update(module.read_bytes())
    return digest.hexdigest()[:24]


class FoldTrainer:
    """Fits copies of a chain on rows of a data set, and tabulates what they predict."""

    def __init__(self, chain: Chain, dataset: WindowSet) -> None:
        self.chain = chain
        self.dataset = dataset
        self.groups = leak_groups(dataset.table)
        stateless = chain.stateless_start()
        self._applied = len(stateless)
        self._features = cached_features(dataset, stateless)

    def fit(
        self,
        rows: np.ndarray,
        work_dir: Path | None = None,
        tracker: Tracker | None = None,
        select_on: np.ndarray | None = None,
    ) -> Chain:
        """Fit a copy on `rows`. `select_on` gives it test rows to choose its best epoch on."""
        labels = self.dataset.labels
        test_part = (
            None if select_on is None else (take(self._features, select_on), labels[select_on])
        )
        context = FitContext(work_dir, tracker or Tracker(), test_part)
        inputs = take(self._features, rows)
        return clone(self.chain).fit(
            inputs, labels[rows], self.groups[rows], context, self._applied
        )

    def predict(self, fitted: Chain, rows: np.ndarray, fold: int = 1) -> pd.DataFrame:
        """Return the predictions table for `rows`; docs/running.md lists its columns."""
        assessment = fitted.assess(take(self._features, rows), self._applied)
        classes = list(fitted.classes_)
        return predictions_table(self.dataset, rows, self.groups[rows], classes, assessment, fold)


def predictions_table(
    dataset: WindowSet,
    rows: np.ndarray,
    groups: np.ndarray,
    classes: Sequence[str],
    assessment: Assessment,
    fold: int = 1,
) -> pd.DataFrame:
    """Tabulate a model's `assessment` of the `rows` of `dataset`, which lie in `groups`."""
    probabilities, predicted, reviews = assessment
    known = dataset.table.iloc[rows].reset_index(drop=True)
    table = known[["file", "sensor", "start_time", "event_id", "kind", "label"]].assign(
        start_time=known["start_time"].map(iso_time),
        predicted=predicted,
        probability=probabilities[np.arange(len(rows)), np.searchsorted(classes, predicted)],
    )
    by_class = pd.DataFrame(probabilities, columns=[f"p_{name}" for name in classes])
    place = pd.DataFrame({"record": rows, "fold": fold, "group": groups})
    return pd.concat([place, table, by_class], axis=1).assign(
        data=dataset.title, review=[review.code if review else "" for review in reviews]
    )


@dataclass(frozen=True)
class FoldResults:
    """The test predictions of every fold, the first fold's chain, and the mean seconds a fit."""

    predictions: pd.DataFrame
    first_chain: Chain
    fit_seconds: float


def run_folds(
    fitter: FoldTrainer,
    splits: Sequence[Split],
    work_dir: Path | None = None,
    tracker: Tracker | None = None,
    select_on_test: bool = False,
) -> FoldResults:
    """Fit and predict each split. Only the first one's curves go to `tracker`."""
    tables, seconds = [], []
    chains: list[Chain] = []
    for fold, split in enumerate(progress(splits, "Folds"), 1):
        started = time.perf_counter()
        chain = fitter.fit(
            split.train,
            work_dir and work_dir / f"fold{fold}",
            tracker if fold == 1 else None,
            split.test if select_on_test else None,
        )
        seconds.append(time.perf_counter() - started)
        tables.append(fitter.predict(chain, split.test, fold))
        chains = chains or [chain]
    return FoldResults(pd.concat(tables, ignore_index=True), chains[0], float(np.mean(seconds)))
