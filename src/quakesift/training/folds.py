"""The one evaluation loop: fit on each training part, predict each test part."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

from quakesift.core.arrays import take
from quakesift.core.estimators import Assessment, FitContext, Tracker
from quakesift.core.progress import progress
from quakesift.core.records import iso_time
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.splits import Split, leak_groups
from quakesift.models.chain import Chain
from quakesift.training.features import cached_features


class Fitter:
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
class Folds:
    """The test predictions of every fold, the first fold's chain, and the mean seconds a fit."""

    predictions: pd.DataFrame
    first_chain: Chain
    fit_seconds: float


def run_folds(
    fitter: Fitter,
    splits: Sequence[Split],
    work_dir: Path | None = None,
    tracker: Tracker | None = None,
    select_on_test: bool = False,
) -> Folds:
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
    return Folds(pd.concat(tables, ignore_index=True), chains[0], float(np.mean(seconds)))
