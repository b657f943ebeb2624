"""Comparing two methods on the same test records."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from quakesift.core.errors import DataError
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
from quakesift.evaluation.metrics import (
    classes_of,
    confusion_by_group,
    scores_by_seed,
    scores_from_confusion,
    with_a_wrong_answer,
)

# As many as there are ways to flip 14 events, so that up to there every way is tried.
_FLIPS = 2**14
_FLIPS_A_BATCH = 2**10


class Difference(NamedTuple):
    """The first method's score minus the second's, and the two-sided p-value of no difference."""

    estimate: Estimate
    p_value: float


def paired_difference(
    first: pd.DataFrame, second: pd.DataFrame, metric: str = "balanced_accuracy"
) -> Difference:
    """Give the difference in `metric`, with its interval and a sign-flip test over events.

    If the methods are equally good, an event's two sets of answers might as well be swapped. The
    p-value is the share of such swaps that leave a difference as large as the one found.

    Both are predictions tables with `record`, `group`, `label` and `predicted`. A table may pool
    several runs; if it names their `seed`, the spread over them counts too.
    """
    if _tested(first) != _tested(second):
        raise DataError(
            "The two runs were not tested on the same records, so they cannot be paired. "
            "Run both with the same data, protocol and seed."
        )
    classes = with_a_wrong_answer(sorted({*classes_of(first), *classes_of(second)}))
    group_of = first.groupby("record")["group"].first()
    ordered = (table.sort_values("record", kind="stable") for table in (first, second))
    ours, theirs = (
        confusion_by_group(table.assign(group=table["record"].map(group_of)), classes).astype(float)
        for table in ordered
    )
    # A method with more runs has no more say in an event.
    theirs *= (ours.sum(axis=(1, 2)) / theirs.sum(axis=(1, 2)))[:, None, None]

    def difference(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        scores = [scores_from_confusion(counts, classes)[metric] for counts in (one, other)]
        # Rounded, so that equal scores reached by different sums are a tie.
        return np.round(scores[0] - scores[1], 12)

    value = float(difference(ours.sum(axis=0), theirs.sum(axis=0)))
    luck = _luck_of_seeds(first, second, metric)

    # Many classes make each resample costly.
    resamples = int(np.clip(4 * _FLIPS // len(classes) ** 2, RESAMPLES, _FLIPS))
    both, sizes = np.stack([ours, theirs], axis=1), ours.sum(axis=2)
    weights = event_weights(len(both), len(both), resamples)
    totals = np.concatenate([np.tensordot(batch, both, 1) for batch in weights])
    gaps = np.abs((ours - theirs).diagonal(axis1=1, axis2=2))

    def with_unseen(won: bool) -> np.ndarray:
        differences = []
        for event in unseen_events(sizes, gaps):
            records = unseen_weights(resamples)[:, None] * event
            one, other = (
                as_answered(records, right, sizes.any(axis=0)) for right in (won, not won)
            )
            differences.append(difference(totals[:, 0] + one, totals[:, 1] + other))
        return (np.array(differences) + luck[:resamples]).clip(-1, 1)

    changes = (theirs - ours)[(theirs != ours).any(axis=(1, 2))]
    swaps = (np.tensordot(flips, changes, 1) for flips in _flips(len(changes)))
    chance = np.concatenate(
        [difference(ours.sum(0) + each, theirs.sum(0) - each) for each in swaps]
    )
    # The seeds' luck also breaks ties, which must not make a difference look surer.
    as_large = max((np.abs(chance + extra) >= abs(value)).sum() for extra in (0, luck))
    estimate = interval_between(value, with_unseen(won=False), with_unseen(won=True))
    return Difference(estimate, float(as_large / _FLIPS))


def _flips(events: int) -> Iterator[np.ndarray]:
    """Yield batches (ways, events) of which events to swap: every way, or else random ones."""
    random = np.random.default_rng(0)
    for ways in np.arange(_FLIPS).reshape(-1, _FLIPS_A_BATCH, 1):
        if 2**events <= _FLIPS:
            yield (ways >> np.arange(events) & 1).astype(float)
        else:
            # The first way is the one observed, as a valid p-value needs.
            yield random.integers(2, size=(len(ways), events)) * (ways > 0).astype(float)


def _luck_of_seeds(first: pd.DataFrame, second: pd.DataFrame, metric: str) -> np.ndarray:
    ours, theirs = (scores_by_seed(table)[metric] for table in (first, second))
    if set(ours.index) == set(theirs.index):  # A seed may also draw the split, which both share.
        return np.round(seed_variation(ours - theirs, _FLIPS), 12)
    return np.round(seed_variation(ours, _FLIPS) - seed_variation(theirs, _FLIPS, stream=1), 12)


def _tested(predictions: pd.DataFrame) -> set[tuple[int, str]]:
    return set(zip(predictions["record"], predictions["label"], strict=True))


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Correct a family of p-values for multiple comparisons, by Holm's step-down method."""
    order = np.argsort(p_values)
    scaled = np.asarray(p_values, dtype=float)[order] * np.arange(len(order), 0, -1)
    corrected = np.empty(len(order))
    corrected[order] = np.minimum(1.0, np.maximum.accumulate(scaled))
    return corrected
