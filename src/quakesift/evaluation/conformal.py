"""Class-conditional (Mondrian) conformal prediction, for records that come in groups.

Each class gets a probability threshold, which is calibrated on held-out records. A new record
could be of any class whose probability reaches that class's threshold. These classes form its
prediction set. A record is *missed* if its true class is not in the set. If new events resemble the
held-out ones, a class's mean miss rate is at most the chosen limit (Vovk 2012; Sadinle et al.
2019).

The sensors of one event are not independent, so an event counts once, as in the hierarchical
conformal prediction of Lee, Barber and Willett (2023).
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

# Keeps a floating-point error from pushing a whole number to the next one.
_ROUNDING_TOLERANCE = 1e-9


def class_thresholds(
    held_out: pd.DataFrame, classes: Sequence[str], limits: Mapping[str, float]
) -> np.ndarray:
    """Calibrate a probability threshold for each class.

    Args:
        held_out: Predictions for records that the model was not trained on. The columns are the
            true `label`, the `group`, and one `p_<class>` per class.
        classes: The model's classes.
        limits: The highest miss rate allowed, as a fraction, by class.

    Returns:
        Shape (classes,). The threshold is infinite for a class that has no limit.
    """
    thresholds = np.full(len(classes), np.inf)
    for index, name in enumerate(classes):
        if name in limits:
            members = held_out[held_out["label"] == name]
            probabilities = members[f"p_{name}"].to_numpy(float)
            thresholds[index] = class_threshold(probabilities, members["group"], limits[name])
    return thresholds


def class_threshold(probabilities: np.ndarray, groups: np.ndarray, miss_rate: float) -> float:
    """Find the highest threshold that keeps one class's miss rate on new records within a limit.

    Args:
        probabilities: For each held-out record of the class, the probability given to that class.
        groups: Each record's event, or other group of records that are not independent.
        miss_rate: The fraction of the class's records that may fall below the threshold.

    Returns:
        The threshold. It is 0 if there are fewer groups than `min_calibration_events(miss_rate)`.
    """
    _, group_of_record, group_sizes = np.unique(groups, return_inverse=True, return_counts=True)
    n_groups = len(group_sizes)
    if n_groups < min_calibration_events(miss_rate):
        return 0.0
    # The finite-sample correction: one group is reserved for the new event, which may be the worst.
    allowed_groups = miss_rate * (n_groups + 1) - 1 + _ROUNDING_TOLERANCE

    # How many groups' worth is missed if the 1, 2, 3... least probable records are. Groups differ
    # in size, so the limit must hold both if all groups weigh the same and if all records do.
    order = np.argsort(probabilities)
    missed_with_equal_groups = np.cumsum(1 / group_sizes[group_of_record[order]])
    missed_with_equal_records = np.arange(1, len(order) + 1) / group_sizes.mean()
    missed_groups = np.maximum(missed_with_equal_groups, missed_with_equal_records)

    n_allowed_records = int(np.sum(missed_groups <= allowed_groups))
    first_kept_record = order[min(n_allowed_records, len(order) - 1)]
    return float(probabilities[first_kept_record])


def min_calibration_events(miss_rate: float) -> int:
    """Return how many held-out events a class needs before its miss rate can be limited.

    Examples:
        >>> min_calibration_events(0.05)
        19
    """
    return math.ceil(1 / miss_rate - _ROUNDING_TOLERANCE) - 1


def other_possible_classes(
    probabilities: np.ndarray, labels: np.ndarray, classes: Sequence[str], thresholds: np.ndarray
) -> np.ndarray:
    """Find the classes in each record's prediction set, apart from its predicted class.

    Args:
        probabilities: Shape (records, classes).
        labels: Shape (records,): the name of each record's predicted class.
        classes: The class names, in the order of the columns.
        thresholds: Shape (classes,), from `class_thresholds`.

    Returns:
        Booleans of shape (records, classes).
    """
    is_other_class = np.asarray(labels, str)[:, None] != np.asarray(classes, str)
    return is_other_class & (probabilities >= thresholds)
