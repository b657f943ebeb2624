"""Classification scores, confusion matrices and ROC curves of a predictions table.

A *predictions table* has one row per tested record, and these columns:

- `label`: the true class.
- `predicted`: the class that the model chose.
- `group`: the record's group, usually its event. Confidence intervals resample whole groups.
- `p_<class>` (optional): the probability of each class, for ROC curves and their areas (AUC).
- `seed` (optional): tells the runs apart in a table that pools several runs of one method.

`score` is the entry point. It computes each score from weighted confusion matrices, so that all
bootstrap resamples are scored at once. The module `intervals` explains the bootstrap, and the
"unseen group" that it adds to each resample.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from quakesift.evaluation.intervals import (
    N_RESAMPLES,
    Estimate,
    draw_group_weights,
    draw_seed_variation,
    draw_unseen_weights,
    percentile_interval,
    size_unseen_groups,
    to_confusion_counts,
)

OVERALL_SCORES = ("accuracy", "balanced_accuracy", "macro_f1", "mcc", "auc")
# A large table needs fewer resamples than a small one to fix the bounds as closely.
_MIN_LARGE_TABLE_ROWS = 10_000
_N_LARGE_TABLE_RESAMPLES = 500
# A model counts as constant if it predicts the other classes less than this fraction as often as
# they occur.
_MIN_OTHER_PREDICTIONS_FRACTION = 0.2
# No real class has this name.
_DUMMY_CLASS = "\0"
_ROC_COLUMNS = ["class", "false_positive_rate", "true_positive_rate", "auc"]


def score(predictions: pd.DataFrame) -> dict[str, Estimate]:
    """Compute all scores, each with a 95% interval from a Bayesian bootstrap over the groups.

    Args:
        predictions: A predictions table. If it has several values of `seed`, the intervals also
            cover the variation between the seeds, except those of the AUC.

    Returns:
        The estimates by name: `accuracy`, `balanced_accuracy`, `macro_f1`, `mcc` (the Matthews
        correlation coefficient), and `precision_<class>`, `recall_<class>` and `f1_<class>`. A
        tested class with a probability column also gets `auc_<class>`, the area under its
        one-against-the-rest ROC curve, and `auc` is the mean of those. An undefined score is NaN.
    """
    is_large = len(predictions) >= _MIN_LARGE_TABLE_ROWS
    n_resamples = _N_LARGE_TABLE_RESAMPLES if is_large else N_RESAMPLES
    bootstrap = _ScoreBootstrap(predictions)
    resamples = bootstrap.resample(n_resamples)
    pessimistic = bootstrap.score_with_unseen_groups(resamples, is_correct=False)
    optimistic = bootstrap.score_with_unseen_groups(resamples, is_correct=True)
    by_seed = scores_by_seed(predictions) if "seed" in predictions else {}

    estimates = {}
    for key, value in bootstrap.score_observed().items():
        if key.endswith(_DUMMY_CLASS):
            continue
        seed_scores = by_seed[key].dropna() if key in by_seed else ()
        seed_variation = draw_seed_variation(seed_scores, n_resamples)
        lows = np.array([scores[key] for scores in pessimistic]) + seed_variation
        highs = np.array([scores[key] for scores in optimistic]) + seed_variation
        minimum = -1 if key == "mcc" else 0
        estimates[key] = percentile_interval(value, lows.clip(minimum, 1), highs.clip(minimum, 1))
    return estimates


class _Resamples(NamedTuple):
    """The statistics from which all scores follow, for each weighting of the groups."""

    confusion: np.ndarray  # (resamples, true classes, predicted classes)
    aucs: np.ndarray  # (resamples, classes that have an AUC)


class _ScoreBootstrap:
    """Scores one predictions table under different weights for its groups."""

    def __init__(self, predictions: pd.DataFrame) -> None:
        self.classes = pad_to_two_classes(list_classes(predictions))
        self.counts = confusion_by_group(predictions, self.classes)
        self.group_of_record = pd.factorize(predictions["group"])[0]
        self.auc_classes = [
            name for name in sorted(set(predictions["label"])) if f"p_{name}" in predictions
        ]
        self.is_positive = [(predictions["label"] == name).to_numpy() for name in self.auc_classes]
        self.probabilities = [predictions[f"p_{name}"].to_numpy() for name in self.auc_classes]

    def score_observed(self) -> dict[str, float]:
        """Score the table as it is, with a weight of 1 for every group."""
        scores = self._score(self._weigh(np.ones((1, len(self.counts)))))
        return {key: values[0] for key, values in scores.items()}

    def resample(self, n_resamples: int) -> _Resamples:
        """Weigh the groups at random, `n_resamples` times."""
        weights = draw_group_weights(len(self.counts), len(self.group_of_record), n_resamples)
        batches = [self._weigh(batch) for batch in weights]
        return _Resamples(
            confusion=np.concatenate([batch.confusion for batch in batches]),
            aucs=np.concatenate([batch.aucs for batch in batches]),
        )

    def score_with_unseen_groups(
        self, resamples: _Resamples, is_correct: bool
    ) -> list[dict[str, np.ndarray]]:
        """Score the resamples with an unseen group added, which is all correct or all wrong.

        Returns:
            For each candidate unseen group, the scores by name, each of shape (resamples,).
        """
        group_sizes = self.counts.sum(axis=2)
        n_correct = self.counts.diagonal(axis1=1, axis2=2)
        observed = n_correct if is_correct else group_sizes - n_correct
        is_tested = group_sizes.any(axis=0)
        unseen_weights = draw_unseen_weights(len(resamples.confusion))[:, None]
        auc_indices = [self.classes.index(name) for name in self.auc_classes]

        results = []
        for unseen_group in size_unseen_groups(group_sizes, observed):
            added = to_confusion_counts(unseen_weights * unseen_group, is_correct, is_tested)
            confusion = resamples.confusion + added
            # An AUC is the fraction of pairs that are ranked correctly. The pairs that involve the
            # unseen group are either all correct or all wrong.
            with np.errstate(invalid="ignore"):
                seen_fraction = _count_auc_pairs(resamples.confusion) / _count_auc_pairs(confusion)
            seen_fraction = seen_fraction[:, auc_indices]
            aucs = seen_fraction * resamples.aucs + (1 - seen_fraction) * is_correct
            results.append(self._score(_Resamples(confusion, aucs)))
        return results

    def _weigh(self, weights: np.ndarray) -> _Resamples:
        """Compute the statistics for each row of `weights` (resamples, groups)."""
        aucs = [
            _weighted_auc(is_positive, probabilities, weights[:, self.group_of_record])
            for is_positive, probabilities in zip(self.is_positive, self.probabilities, strict=True)
        ]
        return _Resamples(
            confusion=np.tensordot(weights, self.counts, 1),
            aucs=np.reshape(aucs, (len(self.auc_classes), len(weights))).T,
        )

    def _score(self, resamples: _Resamples) -> dict[str, np.ndarray]:
        scores = scores_from_confusion(resamples.confusion, self.classes)
        if self.auc_classes:
            scores["auc"] = resamples.aucs.mean(axis=-1)
        for index, name in enumerate(self.auc_classes):
            scores[f"auc_{name}"] = resamples.aucs[..., index]
        return scores


def _weighted_auc(is_positive: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Compute the area under the ROC curve as a weighted Mann-Whitney U statistic.

    That is the fraction of (positive, negative) pairs in which the positive record has the higher
    value. A tie counts as half.

    Args:
        is_positive: Shape (records,): whether the record belongs to the class.
        values: Shape (records,): the predicted probability of the class.
        weights: Shape (resamples, records).

    Returns:
        Shape (resamples,). The areas are NaN if all records are positive, or none is.
    """
    order = np.argsort(values, kind="stable")
    tie_starts = np.unique(values[order], return_index=True)[1]
    sorted_weights = weights[:, order]
    # The total weight at each distinct value, from the lowest value to the highest.
    positives = np.add.reduceat(sorted_weights * is_positive[order], tie_starts, axis=1)
    negatives = np.add.reduceat(sorted_weights * ~is_positive[order], tie_starts, axis=1)
    negatives_below = negatives.cumsum(axis=1) - negatives / 2
    correct_pairs = (positives * negatives_below).sum(axis=1)
    with np.errstate(invalid="ignore"):
        return correct_pairs / (positives.sum(axis=1) * negatives.sum(axis=1))


def _count_auc_pairs(confusion: np.ndarray) -> np.ndarray:
    """Count, per class, the pairs of one record of that class and one of another class."""
    n_true = confusion.sum(axis=-1)
    return n_true * (n_true.sum(axis=-1, keepdims=True) - n_true)


def scores_from_confusion(counts: np.ndarray, classes: Sequence[str]) -> dict[str, np.ndarray]:
    """Compute the scores of any number of confusion matrices, without intervals.

    A class with no true record has a recall of NaN, and stays out of the balanced accuracy. A class
    that is never predicted has a precision of 0.

    Args:
        counts: Shape (..., true classes, predicted classes).
        classes: The class names, in the order of the last two axes.

    Returns:
        The scores that `score` lists, apart from the AUC. Each has the shape (...).
    """
    counts = np.asarray(counts, dtype=float)
    true_positives = np.diagonal(counts, axis1=-2, axis2=-1)
    n_true = counts.sum(axis=-1)
    n_predicted = counts.sum(axis=-2)
    n_records = n_true.sum(axis=-1)
    n_correct = true_positives.sum(axis=-1)

    with np.errstate(invalid="ignore", divide="ignore"):
        recall = true_positives / n_true
        f1 = 2 * true_positives / (n_true + n_predicted)
    precision = true_positives / np.maximum(n_predicted, 1e-300)

    # The multi-class Matthews correlation (Gorodkin 2004). It is 0 if either variance is 0.
    covariance = n_correct * n_records - (n_true * n_predicted).sum(axis=-1)
    true_variance = n_records**2 - (n_true**2).sum(axis=-1)
    predicted_variance = n_records**2 - (n_predicted**2).sum(axis=-1)
    variance_product = true_variance * predicted_variance

    scores = {
        "accuracy": n_correct / n_records,
        "balanced_accuracy": np.nanmean(recall, axis=-1),
        "macro_f1": np.nanmean(f1, axis=-1),
        "mcc": covariance / np.sqrt(np.where(variance_product > 0, variance_product, np.inf)),
    }
    for index, name in enumerate(classes):
        scores[f"precision_{name}"] = precision[..., index]
        scores[f"recall_{name}"] = recall[..., index]
        scores[f"f1_{name}"] = f1[..., index]
    return scores


def scores_by_seed(predictions: pd.DataFrame) -> pd.DataFrame:
    """Score each run in a predictions table separately, without intervals.

    Returns:
        One row per seed, indexed by the seed, with the scores of `scores_from_confusion` as
        columns. A table without a `seed` column counts as one run with seed 0.
    """
    grouped_by_seed = predictions.assign(group=predictions.get("seed", 0))
    classes = list_classes(predictions)
    scores = scores_from_confusion(confusion_by_group(grouped_by_seed, classes), classes)
    return pd.DataFrame(scores, index=grouped_by_seed["group"].unique())


def pool_runs(by_seed: Mapping[int, pd.DataFrame]) -> pd.DataFrame:
    """Concatenate the predictions tables of one method's runs, and add the column `seed`."""
    return pd.concat(
        [table.assign(seed=seed) for seed, table in by_seed.items()], ignore_index=True
    )


def list_classes(predictions: pd.DataFrame) -> list[str]:
    """List, sorted, every class that is a true label, is predicted or has a probability column."""
    with_probability = {
        column.removeprefix("p_") for column in predictions if column.startswith("p_")
    }
    return sorted({*predictions["label"], *predictions["predicted"], *with_probability})


def pad_to_two_classes(classes: list[str]) -> list[str]:
    """Add a dummy class to a single class, so that the unseen group can be misclassified."""
    return classes if len(classes) > 1 else [*classes, _DUMMY_CLASS]


def confusion_matrix(predictions: pd.DataFrame) -> pd.DataFrame:
    """Count the records of a predictions table by true class (rows) and predicted class."""
    classes = list_classes(predictions)
    counts = confusion_by_group(predictions, classes).sum(axis=0)
    return pd.DataFrame(counts, index=classes, columns=classes)


def confusion_by_group(predictions: pd.DataFrame, classes: Sequence[str]) -> np.ndarray:
    """Make one confusion matrix per group.

    Returns:
        Shape (groups, true classes, predicted classes), with the groups in order of appearance.
    """
    group_indices, groups = pd.factorize(predictions["group"])
    y_true = pd.Index(classes).get_indexer(predictions["label"])
    y_predicted = pd.Index(classes).get_indexer(predictions["predicted"])
    counts = np.zeros((len(groups), len(classes), len(classes)), dtype=int)
    np.add.at(counts, (group_indices, y_true, y_predicted), 1)
    return counts


def find_constant_prediction(predictions: pd.DataFrame) -> str | None:
    """Find out whether a model predicts the same class for all or nearly all records.

    Returns:
        That class. None if the model predicts other classes at least a fifth as often as they
        occur, or if all test records truly have one class.
    """
    commonest = predictions["predicted"].mode()[0]
    n_predicted_other = (predictions["predicted"] != commonest).sum()
    n_true_other = (predictions["label"] != commonest).sum()
    is_constant = n_predicted_other < _MIN_OTHER_PREDICTIONS_FRACTION * n_true_other
    return commonest if is_constant and predictions["label"].nunique() > 1 else None


def roc_table(predictions: pd.DataFrame) -> pd.DataFrame:
    """Compute the one-against-the-rest ROC curve of each tested class that has probabilities.

    Returns:
        One row per point of a curve, with the columns `class`, `false_positive_rate`,
        `true_positive_rate` and `auc`. It has no rows if only one class was tested.
    """
    from sklearn.metrics import auc, roc_curve

    tested_classes = sorted(set(predictions["label"]))
    curve_classes = [name for name in tested_classes if f"p_{name}" in predictions]
    if len(tested_classes) < 2 or not curve_classes:
        return pd.DataFrame(columns=_ROC_COLUMNS)

    curves = []
    for name in curve_classes:
        fpr, tpr, _ = roc_curve(predictions["label"] == name, predictions[f"p_{name}"])
        values = (name, fpr, tpr, auc(fpr, tpr))
        curves.append(pd.DataFrame(dict(zip(_ROC_COLUMNS, values, strict=True))))
    return pd.concat(curves, ignore_index=True)
