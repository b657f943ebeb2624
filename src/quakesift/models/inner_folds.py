"""Helpers for the cross-validation that a model runs inside its own training records.

Models use it to choose settings and to calibrate probabilities. It is separate from the outer
folds of `quakesift.evaluation`, which give a run its score. A group is a set of records that must
stay in the same fold, such as the records of one event.
"""

import numpy as np
import pandas as pd


def shuffle_by_class(class_indices: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a random order of the records in which the classes take turns.

    The order starts with one record of each class, then a second one of each, and so on. Any
    prefix is therefore as balanced as possible, and includes the rare classes.

    Args:
        class_indices: The class of each record, of shape (records,).
        rng: The source of randomness.

    Returns:
        A permutation of the record indices.
    """
    random_keys = pd.Series(rng.random(len(class_indices)))
    rank_in_class = random_keys.groupby(class_indices).rank().to_numpy()
    return np.argsort(rank_in_class, kind="stable")


def assign_folds(
    class_indices: np.ndarray, groups: np.ndarray, n_folds: int, rng: np.random.Generator
) -> np.ndarray:
    """Split the records into stratified, grouped folds.

    Each group stays whole, and each class is spread over the folds. A group with several classes
    counts as the rarest of them.

    Args:
        class_indices: The class of each record, of shape (records,).
        groups: The group of each record, of shape (records,).
        n_folds: The number of folds. Some stay empty if there are fewer groups.
        rng: The source of randomness.

    Returns:
        The fold of each record, from 0 to `n_folds - 1`.
    """
    _, group_indices = np.unique(groups, return_inverse=True)
    class_size_by_record = pd.Series(np.bincount(class_indices)[class_indices])
    rarest_record_by_group = class_size_by_record.groupby(group_indices).idxmin().to_numpy()
    group_classes = class_indices[rarest_record_by_group]

    # Sort the groups by class, at random within a class, and assign them to the folds in turn.
    group_order = np.lexsort((rng.random(len(group_classes)), group_classes))
    group_ranks = group_order.argsort()
    return group_ranks[group_indices] % n_folds


def balanced_accuracy(scores: np.ndarray, class_indices: np.ndarray) -> float:
    """Return the mean recall over the classes that occur in `class_indices`.

    `scores` has shape (records, classes). The class with the highest score is the prediction.
    """
    is_correct = scores.argmax(axis=1) == class_indices
    recalls = [is_correct[class_indices == index].mean() for index in np.unique(class_indices)]
    return float(np.mean(recalls))
