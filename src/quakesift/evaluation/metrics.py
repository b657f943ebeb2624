"""Scores of a predictions table.

The table has a row a tested record: its true `label`, the `predicted` one, its `group` (the
event, for intervals) and, for ROC curves, a `p_<class>` column a class. A table that pools several
runs of one method tells them apart by `seed`.

ROC curves of a predictions table.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from quakesift.evaluation.intervals import (
    RESAMPLES,
    Estimate,
    as_answered,
    event_weights,
    interval_between,
    seed_variation,
    unseen_events,
    unseen_weights,
)

HEADLINE = ("accuracy", "balanced_accuracy", "macro_f1", "mcc", "auc")
# A model is as good as constant if it names the other classes this much more rarely than they come.
_NEXT_TO_NEVER = 0.2
_SPARE = "\0"


def classes_of(predictions: pd.DataFrame) -> list[str]:
    """List every class that the table names, sorted."""
    with_probability = {column[2:] for column in predictions if column.startswith("p_")}
    return sorted({*predictions["label"], *predictions["predicted"], *with_probability})


def with_a_wrong_answer(classes: list[str]) -> list[str]:
    """Add a class to a lone one, so that an unseen event can be got wrong."""
    return classes if len(classes) > 1 else [*classes, _SPARE]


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


def pool_runs(by_seed: Mapping[int, pd.DataFrame]) -> pd.DataFrame:
    """Join the predictions tables of one method's runs."""
    return pd.concat(
        [table.assign(seed=seed) for seed, table in by_seed.items()], ignore_index=True
    )


def scores_by_seed(predictions: pd.DataFrame) -> pd.DataFrame:
    """Give `scores_from_confusion` with a row a `seed`, or one row where the table names none."""
    runs = predictions.assign(group=predictions.get("seed", 0))
    classes = classes_of(predictions)
    scores = scores_from_confusion(confusion_by_group(runs, classes), classes)
    return pd.DataFrame(scores, runs["group"].unique())


def constant_answer(predictions: pd.DataFrame) -> str | None:
    """Name the class that is predicted for all or nearly all of the records, if there is one."""
    answer = predictions["predicted"].mode()[0]
    named, present = ((predictions[column] != answer).sum() for column in ("predicted", "label"))
    return (
        answer if predictions["label"].nunique() > 1 and named < _NEXT_TO_NEVER * present else None
    )


def score(predictions: pd.DataFrame) -> dict[str, Estimate]:
    """Give every score with its 95% interval, over the table's groups and any seeds."""
    classes = with_a_wrong_answer(classes_of(predictions))
    counts = confusion_by_group(predictions, classes)
    ranked = [name for name in sorted(set(predictions["label"])) if f"p_{name}" in predictions]
    groups = pd.factorize(predictions["group"])[0]
    truth = {name: (predictions["label"] == name).to_numpy() for name in ranked}

    def under(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        areas = [
            weighted_auc(truth[name], predictions[f"p_{name}"].to_numpy(), weights[:, groups])
            for name in ranked
        ]
        return np.tensordot(weights, counts, 1), np.reshape(areas, (len(ranked), len(weights))).T

    def named(totals: np.ndarray, areas: np.ndarray) -> dict[str, np.ndarray]:
        each = {f"auc_{name}": areas[..., index] for index, name in enumerate(ranked)}
        mean = {"auc": areas.mean(axis=-1)} if ranked else {}
        return scores_from_confusion(totals, classes) | mean | each

    # Many records pin the interval down with fewer resamples than few do.
    resamples = RESAMPLES if len(predictions) < 10_000 else 500
    batches = map(under, event_weights(len(counts), len(predictions), resamples))
    totals, areas = map(np.concatenate, zip(*batches, strict=True))
    sizes, hits = counts.sum(axis=2), counts.diagonal(axis1=1, axis2=2)
    places = [classes.index(name) for name in ranked]

    def with_unseen(right: bool) -> list[dict[str, np.ndarray]]:
        results = []
        for event in unseen_events(sizes, hits if right else sizes - hits):
            more = totals + as_answered(
                unseen_weights(resamples)[:, None] * event, right, sizes.any(axis=0)
            )
            with np.errstate(invalid="ignore"):
                kept = (_pairs(totals) / _pairs(more))[:, places]
            results.append(named(more, kept * areas + (1 - kept) * right))
        return results

    by_seed = scores_by_seed(predictions) if "seed" in predictions else {}
    sides = with_unseen(right=False), with_unseen(right=True)
    estimates = {}
    for key, value in named(*under(np.ones((1, len(counts))))).items():
        luck = seed_variation(by_seed[key].dropna() if key in by_seed else (), resamples)
        lows, highs = (np.array([each[key] for each in side]) + luck for side in sides)
        estimates[key] = interval_between(
            value[0], *(side.clip(-1 if key == "mcc" else 0, 1) for side in (lows, highs))
        )
    return {key: found for key, found in estimates.items() if not key.endswith(_SPARE)}


def _pairs(totals: np.ndarray) -> np.ndarray:
    """Count, for each class, the pairs of one of its records and another's, which an AUC ranks."""
    actual = totals.sum(axis=-1)
    return actual * (actual.sum(axis=-1, keepdims=True) - actual)


_COLUMNS = ["class", "false_positive_rate", "true_positive_rate", "auc"]


def roc_table(predictions: pd.DataFrame) -> pd.DataFrame:
    """Give each tested class's curve against the rest, a row a point; none for a lone class."""
    from sklearn.metrics import auc, roc_curve

    tested = sorted(set(predictions["label"]))
    curves = []
    known = [name for name in tested if f"p_{name}" in predictions]
    for name in known if len(tested) > 1 else ():
        x, y, _ = roc_curve(predictions["label"] == name, predictions[f"p_{name}"])
        curves.append(pd.DataFrame(dict(zip(_COLUMNS, (name, x, y, auc(x, y)), strict=True))))
    return pd.concat(curves, ignore_index=True) if curves else pd.DataFrame(columns=_COLUMNS)
