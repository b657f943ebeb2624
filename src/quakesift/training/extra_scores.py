"""A run's scores beside the headline ones: in training, by fold, by event, and its speed."""

import time

import numpy as np
import pandas as pd
from omegaconf import DictConfig

from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import score
from quakesift.evaluation.splits import Split, make_splits
from quakesift.evaluation.voting import vote_on_test
from quakesift.models.chain import Chain
from quakesift.prediction.pooling import pool_on_test
from quakesift.training.folds import FoldTrainer, run_folds

_TIMING_SAMPLE = 64


def sample_rows(rows: np.ndarray, most: int) -> np.ndarray:
    """Draw up to `most` of `rows`, the same every time."""
    return (
        rows
        if len(rows) <= most
        else np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
    )


def cross_validate(
    fitter: FoldTrainer, rows: np.ndarray, config: DictConfig
) -> dict[str, Estimate]:
    """Cross-validate within the training part, where the protocol asks for that."""
    if not config.protocol.cv_folds:
        return {}
    folds, grouped = config.protocol.cv_folds, config.protocol.grouped
    return _prefixed("cv", predict_in_folds(fitter, rows, folds, config.seed, grouped))


def predict_in_folds(
    fitter: FoldTrainer, rows: np.ndarray, folds: int, seed: int, grouped: bool = True
) -> pd.DataFrame:
    """Predict each of `rows` by a model that is fitted on the other folds of them."""
    table = fitter.dataset.table.iloc[rows].reset_index(drop=True)
    inner = make_splits(table, {"name": "kfold", "folds": folds, "grouped": grouped}, seed)
    return run_folds(fitter, [Split(rows[train], rows[test]) for train, test in inner]).predictions


def held_out_events(tested: pd.DataFrame, event_label: str | None, learned: bool) -> pd.DataFrame:
    """Combine each event's held-out records, by the vote or by a rule `learned` from the others."""
    return (pool_on_test if learned else vote_on_test)(tested, event_label)


def event_scores(events: pd.DataFrame) -> dict[str, Estimate]:
    """Score the events by all their sensors, if any has several."""
    return _prefixed("by_event", events) if (events["sensors"] > 1).any() else {}


def extra_scores(tested: pd.DataFrame, trained: pd.DataFrame) -> dict[str, Estimate]:
    """Score the training records, and each fold."""
    scores = _prefixed("train", trained)
    if tested["fold"].nunique() > 1:
        for fold, part in tested.groupby("fold"):
            scores |= _prefixed(f"fold{fold}", part)
    return scores


def _prefixed(prefix: str, predictions: pd.DataFrame) -> dict[str, Estimate]:
    scores = score(predictions[["group", "label", "predicted"]])
    return {f"{prefix}_{key}": scores[key] for key in ("accuracy", "balanced_accuracy", "mcc")}


def seconds_per_record(chain: Chain, dataset: WindowSet, rows: np.ndarray) -> float:
    """Time the whole chain on windows in memory, after a first call has warmed it up."""
    windows = dataset.windows[sample_rows(rows, _TIMING_SAMPLE)]
    chain.predict_proba(windows[:2])
    started = time.perf_counter()
    chain.predict_proba(windows)
    return (time.perf_counter() - started) / len(windows)
