"""Scores of a predictions table.

The table has a row a tested record: its true `label`, the `predicted` one, its `group` (the
event, for intervals) and, for ROC curves, a `p_<class>` column a class.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from quakesift.evaluation.intervals import (
    Estimate,
    event_weights,
    percentile_interval,
    unseen_share,
)

HEADLINE = ("accuracy", "balanced_accuracy", "macro_f1", "mcc", "auc")


def classes_of(predictions: pd.DataFrame) -> list[str]:
    """List every class that the table names, sorted."""
    with_probability = {column[2:] for column in predictions if column.startswith("p_")}
    return sorted({*predictions["label"], *predictions["predicted"], *with_probability})


def confusion_by_group(predictions: pd.DataFrame, classes: Sequence[str]) -> np.ndarray:
    """Count records in an array of shape (groups, true classes, predicted classes)."""
    groups, names = pd.factorize(predictions["group"])
    true, predicted = (
        pd.Index(classes).get_indexer(predictions[c]) for c in ("label", "predicted")
    )
    counts = np.zeros((len(names), len(classes), len(classes)), dtype=int)
    np.add.at(counts, (groups, true, predicted), 1)
    return counts


def confusion_matrix(predictions: pd.DataFrame) -> pd.DataFrame:
    """Count records, with a row a true class and a column a predicted one."""
    classes = classes_of(predictions)
    return pd.DataFrame(confusion_by_group(predictions, classes).sum(axis=0), classes, classes)


def scores_from_confusion(counts: np.ndarray, classes: Sequence[str]) -> dict[str, np.ndarray]:
    """Score confusion matrices of shape (..., true, predicted); each score has shape (...).

    A class with no true record has no recall and stays out of the balanced accuracy. One that is
    never predicted has a precision of 0.
    """
    counts = np.asarray(counts, dtype=float)
    hits = np.diagonal(counts, axis1=-2, axis2=-1)
    actual, called = counts.sum(axis=-1), counts.sum(axis=-2)
    total, correct = actual.sum(axis=-1), hits.sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        recall = hits / actual
        f1 = 2 * hits / (actual + called)
    precision = hits / np.maximum(called, 1e-300)
    covariance = correct * total - (actual * called).sum(axis=-1)
    spread = (total**2 - (actual**2).sum(axis=-1)) * (total**2 - (called**2).sum(axis=-1))
    scores = {
        "accuracy": correct / total,
        "balanced_accuracy": np.nanmean(recall, axis=-1),
        "macro_f1": np.nanmean(f1, axis=-1),
        "mcc": covariance / np.sqrt(np.where(spread > 0, spread, np.inf)),
    }
    for index, name in enumerate(classes):
        for score_name, values in (("precision", precision), ("recall", recall), ("f1", f1)):
            scores[f"{score_name}_{name}"] = values[..., index]
    return scores


def weighted_auc(positive: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the area under the ROC curve for each row of `weights` (resamples, records)."""
    order = np.argsort(values, kind="stable")
    ties = np.unique(values[order], return_index=True)[1]
    ordered = weights[:, order]
    hits = np.add.reduceat(ordered * positive[order], ties, axis=1)
    others = np.add.reduceat(ordered * ~positive[order], ties, axis=1)
    beaten = (hits * (others.cumsum(axis=1) - others / 2)).sum(axis=1)
    with np.errstate(invalid="ignore"):
        return beaten / (hits.sum(axis=1) * others.sum(axis=1))


def score(predictions: pd.DataFrame) -> dict[str, Estimate]:
    """Give every score with its 95% interval, bootstrapped over the table's groups."""
    classes = classes_of(predictions)
    counts = confusion_by_group(predictions, classes)
    groups = pd.factorize(predictions["group"])[0]
    ranked = [name for name in sorted(set(predictions["label"])) if f"p_{name}" in predictions]
    truth = {name: (predictions["label"] == name).to_numpy() for name in ranked}

    def scores_under(weights: np.ndarray) -> dict[str, np.ndarray]:
        scores = scores_from_confusion(np.tensordot(weights, counts, 1), classes)
        areas = {
            f"auc_{name}": weighted_auc(
                truth[name], predictions[f"p_{name}"].to_numpy(), weights[:, groups]
            )
            for name in ranked
        }
        return scores | ({"auc": np.mean(list(areas.values()), axis=0)} if areas else {}) | areas

    values = scores_under(np.ones((1, len(counts))))
    # Many records pin the interval down with fewer resamples than few do.
    resamples = 2000 if len(predictions) < 10_000 else 500
    batches = [scores_under(w) for w in event_weights(len(counts), len(predictions), resamples)]
    estimates = {}
    for key, value in values.items():
        estimate = percentile_interval(value[0], np.concatenate([batch[key] for batch in batches]))
        if estimate.low == 1:
            name = key.partition("_")[2]
            events = (
                counts[:, classes.index(name)].any(axis=1).sum() if name in classes else len(counts)
            )
            estimate = estimate._replace(low=1 - unseen_share(events) * (2 if key == "mcc" else 1))
        estimates[key] = estimate
    return estimates
