"""The evaluation loop that all methods share: fit on each training part, predict each test part.

`run_folds` is the loop, and `FoldTrainer` does one fit or prediction. Records are always addressed
by `rows`, an array of their indices in the data set.

A stateless transform learns nothing, so it cannot leak test records into training. The stateless
transforms at the start of a chain therefore run only once, on all records. Their output is cached
on disk and shared by every fold and job. All later steps are fitted inside the fold.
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

from quakesift.core.arrays import DiskArray, Rows, batch_slices, take_rows, write_rows
from quakesift.core.estimators import Assessment, FitContext, StatelessTransform, Tracker
from quakesift.core.files import atomic_path
from quakesift.core.project import cache_dir, lock_cache_entry
from quakesift.core.records import iso_time
from quakesift.core.registry import step_name
from quakesift.core.terminal import progress
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.grouping import assign_groups
from quakesift.evaluation.splits import Split, make_splits
from quakesift.models.chain import Chain

_CACHE_KEY_LENGTH = 24


class FoldTrainer:
    """Fits copies of a chain on rows of a data set, and tabulates their predictions.

    Args:
        chain: The transforms and the model. It is never changed.
        dataset: All records, for both training and testing.

    Attributes:
        groups: The group number of each record. A group must stay on one side of every split.
    """

    def __init__(self, chain: Chain, dataset: WindowSet) -> None:
        self.chain = chain
        self.dataset = dataset
        self.groups = assign_groups(dataset.table)
        stateless_steps = chain.leading_stateless_steps()
        self._n_cached_steps = len(stateless_steps)
        self._features = _cached_features(dataset, stateless_steps)

    def fit(
        self,
        rows: np.ndarray,
        work_dir: Path | None = None,
        tracker: Tracker | None = None,
        selection_rows: np.ndarray | None = None,
    ) -> Chain:
        """Return a copy of the chain that is fitted on `rows`.

        Args:
            rows: The indices of the training records.
            work_dir: A folder for checkpoints, or None to keep none.
            tracker: Receives the training curves.
            selection_rows: Test records on which a network chooses its best epoch. This makes the
                scores optimistic, and serves only to reproduce a paper's protocol.
        """
        labels = self.dataset.labels
        test_part = None
        if selection_rows is not None:
            test_part = (take_rows(self._features, selection_rows), labels[selection_rows])
        context = FitContext(work_dir, tracker or Tracker(), test_part)
        features = take_rows(self._features, rows)
        return clone(self.chain).fit(
            features, labels[rows], self.groups[rows], context, self._n_cached_steps
        )

    def predict(self, fitted: Chain, rows: np.ndarray, fold: int = 1) -> pd.DataFrame:
        """Predict `rows` with a `fitted` copy of the chain, and return a `predictions_table`."""
        assessment = fitted.assess(take_rows(self._features, rows), self._n_cached_steps)
        classes = list(fitted.classes_)
        return predictions_table(self.dataset, rows, self.groups[rows], classes, assessment, fold)


@dataclass(frozen=True)
class FoldResults:
    """The outcome of `run_folds`.

    Attributes:
        predictions: The `predictions_table`s of all test parts, joined.
        first_chain: The fitted chain of the first fold. The others are not kept.
        fit_seconds: The mean duration of a fit.
    """

    predictions: pd.DataFrame
    first_chain: Chain
    fit_seconds: float


def run_folds(
    fold_trainer: FoldTrainer,
    splits: Sequence[Split],
    work_dir: Path | None = None,
    tracker: Tracker | None = None,
    select_on_test: bool = False,
) -> FoldResults:
    """Fit on the training part of each split, and predict its test part.

    Args:
        fold_trainer: The chain and the data set.
        splits: The training and test rows of each fold.
        work_dir: Gets the subfolders fold1, fold2, ... for checkpoints. None keeps no checkpoints.
        tracker: Receives the training curves of the first fold only.
        select_on_test: Let a network choose its best epoch on the test part.
    """
    tables = []
    fit_seconds = []
    for fold, split in enumerate(progress(splits, "Folds"), 1):
        started = time.perf_counter()
        chain = fold_trainer.fit(
            split.train,
            work_dir / f"fold{fold}" if work_dir else None,
            tracker if fold == 1 else None,
            split.test if select_on_test else None,
        )
        fit_seconds.append(time.perf_counter() - started)
        tables.append(fold_trainer.predict(chain, split.test, fold))
        if fold == 1:
            first_chain = chain
    predictions = pd.concat(tables, ignore_index=True)
    return FoldResults(predictions, first_chain, float(np.mean(fit_seconds)))


def cross_val_predictions(
    fold_trainer: FoldTrainer, rows: np.ndarray, n_folds: int, seed: int, grouped: bool = True
) -> pd.DataFrame:
    """Return out-of-fold predictions for `rows`, from k-fold cross-validation within them."""
    table = fold_trainer.dataset.table.iloc[rows].reset_index(drop=True)
    inner_splits = make_splits(table, {"name": "kfold", "folds": n_folds, "grouped": grouped}, seed)
    # The inner splits index `rows`. Convert them to rows of the whole data set.
    splits = [Split(rows[train], rows[test]) for train, test in inner_splits]
    return run_folds(fold_trainer, splits).predictions


def predictions_table(
    dataset: WindowSet,
    rows: np.ndarray,
    groups: np.ndarray,
    classes: Sequence[str],
    assessment: Assessment,
    fold: int = 1,
) -> pd.DataFrame:
    """Tabulate a model's predictions beside the facts of each record.

    Args:
        dataset: The data set that `rows` index.
        rows: The indices of the predicted records.
        groups: The group number of each of `rows`.
        classes: The model's classes, sorted, in the order of its probabilities.
        assessment: The model's output for `rows`.
        fold: The number of the fold, from 1.

    Returns:
        One row per record, with the columns of predictions.csv (see docs/running.md). `record` is
        the index in `dataset`, `label` the true class, and `p_<class>` a probability. `review` is
        the code of the reason why a person should check the record, or "".
    """
    probabilities, predicted, reviews = assessment
    indices = pd.DataFrame({"record": rows, "fold": fold, "group": groups})
    records = dataset.table.iloc[rows].reset_index(drop=True)
    predicted_columns = np.searchsorted(classes, predicted)
    outcomes = records[["file", "sensor", "start_time", "event_id", "kind", "label"]].assign(
        start_time=records["start_time"].map(iso_time),
        predicted=predicted,
        probability=probabilities[np.arange(len(rows)), predicted_columns],
    )
    class_probabilities = pd.DataFrame(probabilities, columns=[f"p_{name}" for name in classes])
    return pd.concat([indices, outcomes, class_probabilities], axis=1).assign(
        data=dataset.title, review=[review.code if review else "" for review in reviews]
    )


def _cached_features(dataset: WindowSet, steps: Sequence[StatelessTransform]) -> Rows:
    """Return the windows after `steps`, of shape (records, ...). They are computed only once."""
    if not steps:
        return dataset.windows
    path = cache_dir("features") / f"{_cache_key(dataset, steps)}.npy"
    with lock_cache_entry(path) as is_missing:
        if is_missing:
            with atomic_path(path) as draft:
                write_rows(draft, _transform_in_batches(dataset.windows, steps))
    return DiskArray(path)


def _transform_in_batches(
    windows: Rows, steps: Sequence[StatelessTransform]
) -> Iterator[np.ndarray]:
    for rows in progress(list(batch_slices(windows)), "Transforming"):
        batch = windows[rows]
        for step in steps:
            batch = step.transform(batch)
        yield batch


def _cache_key(dataset: WindowSet, steps: Sequence[StatelessTransform]) -> str:
    """Hash all that the features depend on: the samples, the steps' settings and their code."""
    digest = hashlib.sha256()
    # `dataset.digest` is computed from rounded samples, which is too coarse for a cache.
    for rows in batch_slices(dataset.windows):
        digest.update(np.ascontiguousarray(dataset.windows[rows]).data)

    step_settings = [(step_name(step), step.version, step.get_params()) for step in steps]
    description = json.dumps([dataset.windows.shape, step_settings], sort_keys=True, default=repr)
    digest.update(description.encode())

    # After an edit to a transform, its old output must not be reused.
    source_folders = {Path(inspect.getfile(type(step))).parent for step in steps}
    for folder in sorted(source_folders):
        for source_file in sorted(folder.glob("*.py")):
            digest.update(source_file.read_bytes())
    return digest.hexdigest()[:_CACHE_KEY_LENGTH]
