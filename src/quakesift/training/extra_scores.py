"""The scores that a run reports beside its test scores, and its prediction speed.

Each kind has a prefix in metrics.json, as in `cv_accuracy`:

- `cv_`: cross-validation within the training part.
- `by_event_`: one prediction per event, combined from the records of all its sensors.
- `train_`: records that the model was fitted on.
- `fold<n>_`: the test records of one fold.

The tables here are predictions tables, with one row per record (see `folds.predictions_table`).
"""

import time

import numpy as np
import pandas as pd
from omegaconf import DictConfig

from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import score
from quakesift.evaluation.voting import vote_on_test
from quakesift.models.chain import Chain
from quakesift.prediction.pooling import cross_validate_pool
from quakesift.training.folds import FoldTrainer, cross_val_predictions

_SCORE_NAMES = ("accuracy", "balanced_accuracy", "mcc")
_MAX_TIMED_RECORDS = 64


def cross_validation_scores(
    fold_trainer: FoldTrainer, train_rows: np.ndarray, config: DictConfig
) -> dict[str, Estimate]:
    """Cross-validate within `train_rows`. There are no scores unless `protocol.cv_folds` is set."""
    protocol = config.protocol
    if not protocol.cv_folds:
        return {}
    predictions = cross_val_predictions(
        fold_trainer, train_rows, protocol.cv_folds, config.seed, protocol.grouped
    )
    return _score_with_prefix("cv", predictions)


def combine_test_events(
    test_predictions: pd.DataFrame, event_label: str | None, use_learned_rule: bool
) -> pd.DataFrame:
    """Combine the test records of each event into one row.

    Args:
        test_predictions: One row per record.
        event_label: The class of rock events, which wins the vote with half of the sensors.
        use_learned_rule: In place of the vote, use a rule that is learned from other events.
    """
    if use_learned_rule:
        return cross_validate_pool(test_predictions, event_label)
    return vote_on_test(test_predictions, event_label)


def event_scores(events: pd.DataFrame) -> dict[str, Estimate]:
    """Score a table with one row per event. There are no scores if no event has several sensors."""
    if not (events["sensors"] > 1).any():
        return {}
    return _score_with_prefix("by_event", events)


def training_scores(train_predictions: pd.DataFrame) -> dict[str, Estimate]:
    """Score predictions for training records, which shows how much the model overfits."""
    return _score_with_prefix("train", train_predictions)


def fold_scores(test_predictions: pd.DataFrame) -> dict[str, Estimate]:
    """Score each fold separately, if there are several."""
    scores: dict[str, Estimate] = {}
    if test_predictions["fold"].nunique() > 1:
        for fold, predictions in test_predictions.groupby("fold"):
            scores |= _score_with_prefix(f"fold{fold}", predictions)
    return scores


def measure_seconds_per_record(chain: Chain, dataset: WindowSet, rows: np.ndarray) -> float:
    """Time the transforms and the model on a sample of `rows`, without reading from disk."""
    windows = dataset.windows[sample_rows(rows, _MAX_TIMED_RECORDS)]
    chain.predict_proba(windows[:2])  # A warm-up, since the first call can be much slower.
    started = time.perf_counter()
    chain.predict_proba(windows)
    return (time.perf_counter() - started) / len(windows)


def sample_rows(rows: np.ndarray, max_count: int) -> np.ndarray:
    """Draw up to `max_count` of `rows`. The seed is fixed, so the sample is always the same."""
    if len(rows) <= max_count:
        return rows
    rng = np.random.default_rng(0)
    return np.sort(rng.choice(rows, max_count, replace=False))


def _score_with_prefix(prefix: str, predictions: pd.DataFrame) -> dict[str, Estimate]:
    scores = score(predictions[["group", "label", "predicted"]])
    return {f"{prefix}_{name}": scores[name] for name in _SCORE_NAMES}
