"""Class-conditional (Mondrian) conformal prediction, for records that come in groups.

Each class gets a threshold. A record could be of any class whose probability reaches that class's
threshold. If new events resemble the held-out ones, a class's records fall below its threshold at
no more than the chosen rate, on average (Vovk 2012; Sadinle et al. 2019).

The sensors of one event are not independent, so an event counts once, as in the hierarchical
conformal prediction of Lee, Barber and Willett (2023).
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

_ROUNDING = 1e-9


def events_needed(rate: float) -> int:
    """Return the fewest held-out events of a class that can support a miss rate of `rate`."""
    return math.ceil(1 / rate - _ROUNDING) - 1


def class_threshold(probabilities: np.ndarray, groups: np.ndarray, rate: float) -> float:
    """Find the highest threshold that a share of at most `rate` of new records will fall below.

    Args:
        probabilities: For each held-out record of one class, the probability given to that class.
        groups: Each record's event, or other group of records that are not independent.
        rate: The share of the class that may be missed.

    Returns:
        The threshold. It is 0 if there are fewer groups than `events_needed(rate)`.
    """
    _, group_of, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if len(sizes) < events_needed(rate):
        return 0.0
    order = np.argsort(probabilities)
    # One group's worth is kept back for the new event, which may be the worst of all.
    allowed_groups = rate * (len(sizes) + 1) - 1 + _ROUNDING
    # Groups differ in size, so the limit must hold with equal groups and with equal records.
    by_group = np.cumsum(1 / sizes[group_of[order]])
    by_record = np.arange(1, len(order) + 1) / sizes.mean()
    allowed_records = int(np.sum(np.maximum(by_group, by_record) <= allowed_groups))
    return float(probabilities[order[min(allowed_records, len(order) - 1)]])


def class_thresholds(
    held_out: pd.DataFrame, classes: Sequence[str], limits: Mapping[str, float]
) -> np.ndarray:
    """Return a threshold for each of `classes`, which is infinite for a class without a limit.

    Args:
        held_out: Predictions with the true `label`, the `group` and a `p_<class>` for each class.
        classes: The model's classes.
        limits: The miss rate allowed, by class.
    """
    thresholds = np.full(len(classes), np.inf)
    for index, name in enumerate(classes):
        if name in limits:
            members = held_out[held_out["label"] == name]
            probabilities = members[f"p_{name}"].to_numpy(float)
            thresholds[index] = class_threshold(probabilities, members["group"], limits[name])
    return thresholds


def other_possible_classes(
    probabilities: np.ndarray, labels: np.ndarray, classes: Sequence[str], thresholds: np.ndarray
) -> np.ndarray:
    """Return (records, classes): which classes a record could be of, besides its given label."""
    is_other = np.asarray(labels, str)[:, None] != np.asarray(classes, str)
    return is_other & (probabilities >= thresholds)
