"""Paired comparisons of two methods that were tested on the same records.

`paired_difference` estimates the difference between their scores:

- Its 95% interval comes from a paired Bayesian bootstrap, in which both methods get the same
  weights for the groups. The module `intervals` explains it, and the "unseen group" that it adds.
- Its p-value comes from a paired permutation test, also called a sign-flip test. If the methods are
  equally good, swapping their predictions for a group makes no systematic difference. The p-value
  is the fraction of such swaps that give a difference at least as large as the observed one.

`holm_correction` adjusts the p-values of several such tests for multiple comparisons.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from quakesift.core.errors import DataError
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
from quakesift.evaluation.metrics import (
    confusion_by_group,
    list_classes,
    pad_to_two_classes,
    scores_by_seed,
    scores_from_confusion,
)

# There are this many ways to swap 14 groups, so the test is exact for up to 14 groups that differ.
_N_PERMUTATIONS = 2**14
_PERMUTATIONS_PER_BATCH = 2**10
# Differences are rounded, so that equal scores which were reached by different sums are a tie.
_DECIMALS = 12


class Difference(NamedTuple):
    """The result of a paired comparison.

    Attributes:
        estimate: The first method's score minus the second's, with its 95% interval.
        p_value: The two-sided p-value of the null hypothesis that the methods are equally good.
    """

    estimate: Estimate
    p_value: float


def paired_difference(
    first: pd.DataFrame, second: pd.DataFrame, metric: str = "balanced_accuracy"
) -> Difference:
    """Compare two methods' scores, by a paired bootstrap and a permutation test over the groups.

    Args:
        first: One method's predictions table, with the columns `record`, `group`, `label` and
            `predicted`. It may pool several runs. If it has a `seed` column, the interval and the
            p-value also allow for the variation between the seeds.
        second: The other method's table, for the same records in any order.
        metric: The name of one of the scores of `metrics.scores_from_confusion`.

    Raises:
        DataError: If the two tables differ in their records or true labels.
    """
    if _tested_records(first) != _tested_records(second):
        raise DataError(
            "The two runs were not tested on the same records, so they cannot be paired. "
            "Run both with the same data, protocol and seed."
        )
    pair = _count_pair(first, second, metric)
    observed = float(pair.score_difference(pair.first.sum(axis=0), pair.second.sum(axis=0)))
    seed_variation = _draw_paired_seed_variation(first, second, metric)
    return Difference(
        estimate=_bootstrap_interval(pair, observed, seed_variation),
        p_value=_permutation_p_value(pair, observed, seed_variation),
    )


def holm_correction(p_values: Sequence[float]) -> np.ndarray:
    """Adjust p-values for multiple comparisons, by the step-down method of Holm (1979).

    Examples:
        >>> holm_correction([0.01, 0.04, 0.03]).round(2).tolist()
        [0.03, 0.06, 0.06]
    """
    order = np.argsort(p_values)
    n_remaining_tests = np.arange(len(order), 0, -1)
    scaled = np.asarray(p_values, dtype=float)[order] * n_remaining_tests
    corrected = np.empty(len(order))
    corrected[order] = np.minimum(1.0, np.maximum.accumulate(scaled))
    return corrected


@dataclass(frozen=True, eq=False)
class _PairedCounts:
    """Both methods' confusion matrices, each of shape (groups, true classes, predicted classes)."""

    first: np.ndarray
    second: np.ndarray
    classes: list[str]
    metric: str

    def score_difference(self, first_totals: np.ndarray, second_totals: np.ndarray) -> np.ndarray:
        """Subtract the scores of two stacks of confusion matrices (..., true, predicted)."""
        first_score = scores_from_confusion(first_totals, self.classes)[self.metric]
        second_score = scores_from_confusion(second_totals, self.classes)[self.metric]
        return np.round(first_score - second_score, _DECIMALS)


def _tested_records(predictions: pd.DataFrame) -> set[tuple[int, str]]:
    return set(zip(predictions["record"], predictions["label"], strict=True))


def _count_pair(first: pd.DataFrame, second: pd.DataFrame, metric: str) -> _PairedCounts:
    """Count both methods' predictions by the groups of `first`, in the same order."""
    classes = pad_to_two_classes(sorted({*list_classes(first), *list_classes(second)}))
    group_of_record = first.groupby("record")["group"].first()

    def count(predictions: pd.DataFrame) -> np.ndarray:
        ordered = predictions.sort_values("record", kind="stable")
        regrouped = ordered.assign(group=ordered["record"].map(group_of_record))
        return confusion_by_group(regrouped, classes).astype(float)

    first_counts = count(first)
    second_counts = count(second)
    # Both methods must have the same weight in a group, even if one has more runs.
    scale = first_counts.sum(axis=(1, 2)) / second_counts.sum(axis=(1, 2))
    second_counts *= scale[:, None, None]
    return _PairedCounts(first_counts, second_counts, classes, metric)


def _draw_paired_seed_variation(
    first: pd.DataFrame, second: pd.DataFrame, metric: str
) -> np.ndarray:
    """Draw the error that the choice of seeds adds to the difference, once per permutation."""
    first_scores = scores_by_seed(first)[metric]
    second_scores = scores_by_seed(second)[metric]
    if set(first_scores.index) == set(second_scores.index):
        # A seed may also decide the split, which both methods share, so the runs are paired too.
        variation = draw_seed_variation(first_scores - second_scores, _N_PERMUTATIONS)
    else:
        first_variation = draw_seed_variation(first_scores, _N_PERMUTATIONS)
        second_variation = draw_seed_variation(second_scores, _N_PERMUTATIONS, stream=1)
        variation = first_variation - second_variation
    return np.round(variation, _DECIMALS)


def _bootstrap_interval(
    pair: _PairedCounts, observed: float, seed_variation: np.ndarray
) -> Estimate:
    """Bound the difference, allowing for an unseen group that only one method gets right."""
    # A resample's cost grows with the square of the number of classes. Two classes get the most.
    affordable = 4 * _N_PERMUTATIONS // len(pair.classes) ** 2
    n_resamples = int(np.clip(affordable, N_RESAMPLES, _N_PERMUTATIONS))

    n_groups = len(pair.first)
    both_counts = np.stack([pair.first, pair.second], axis=1)
    weights = draw_group_weights(n_groups, n_groups, n_resamples)
    # Shape (resamples, 2 methods, true classes, predicted classes).
    totals = np.concatenate([np.tensordot(batch, both_counts, 1) for batch in weights])

    group_sizes = pair.first.sum(axis=2)
    is_tested = group_sizes.any(axis=0)
    # Per group and class, how many more records one of the methods classified correctly.
    discordant = np.abs((pair.first - pair.second).diagonal(axis1=1, axis2=2))
    unseen_weights = draw_unseen_weights(n_resamples)[:, None]

    def resample_differences(is_first_correct: bool) -> np.ndarray:
        differences = []
        for unseen_group in size_unseen_groups(group_sizes, discordant):
            records = unseen_weights * unseen_group
            first = totals[:, 0] + to_confusion_counts(records, is_first_correct, is_tested)
            second = totals[:, 1] + to_confusion_counts(records, not is_first_correct, is_tested)
            differences.append(pair.score_difference(first, second))
        return (np.array(differences) + seed_variation[:n_resamples]).clip(-1, 1)

    return percentile_interval(
        observed,
        pessimistic=resample_differences(is_first_correct=False),
        optimistic=resample_differences(is_first_correct=True),
    )


def _permutation_p_value(pair: _PairedCounts, observed: float, seed_variation: np.ndarray) -> float:
    """Run the two-sided sign-flip test."""
    # Swapping changes nothing in a group on which the methods agree.
    is_different = (pair.second != pair.first).any(axis=(1, 2))
    swap_changes = (pair.second - pair.first)[is_different]
    first_total = pair.first.sum(axis=0)
    second_total = pair.second.sum(axis=0)

    batches = []
    for swaps in _generate_swaps(len(swap_changes)):
        change = np.tensordot(swaps, swap_changes, 1)
        batches.append(pair.score_difference(first_total + change, second_total - change))
    null_differences = np.concatenate(batches)

    # The seeds' variation also breaks ties, which could lower the p-value. It may only raise it.
    n_without_seeds = (np.abs(null_differences) >= abs(observed)).sum()
    n_with_seeds = (np.abs(null_differences + seed_variation) >= abs(observed)).sum()
    return float(max(n_without_seeds, n_with_seeds) / _N_PERMUTATIONS)


def _generate_swaps(n_groups: int) -> Iterator[np.ndarray]:
    """Yield batches of shape (permutations, groups), with 1 where a group is to be swapped.

    With few groups, all possible permutations occur equally often. Otherwise they are random.
    """
    rng = np.random.default_rng(0)
    for numbers in np.arange(_N_PERMUTATIONS).reshape(-1, _PERMUTATIONS_PER_BATCH, 1):
        if 2**n_groups <= _N_PERMUTATIONS:
            # Bit i of a permutation's number decides about group i.
            yield ((numbers >> np.arange(n_groups)) & 1).astype(float)
        else:
            # Permutation 0 swaps nothing, since a valid p-value must count the observed case.
            yield rng.integers(2, size=(len(numbers), n_groups)) * (numbers > 0).astype(float)
