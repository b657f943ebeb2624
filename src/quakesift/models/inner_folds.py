"""Folds within a model's own training records, and its score on them."""

import numpy as np
import pandas as pd


def balanced_order(truth: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Shuffle the records so that the classes take turns. Any first part holds the rare ones."""
    turn = pd.Series(random.random(len(truth))).groupby(truth).rank().to_numpy()
    return np.argsort(turn, kind="stable")


def assign_folds(
    truth: np.ndarray, groups: np.ndarray, folds: int, random: np.random.Generator
) -> np.ndarray:
    """Give each record a fold, keeping groups whole and spreading each class over the folds."""
    _, group_of = np.unique(groups, return_inverse=True)
    rarest = pd.Series(np.bincount(truth)[truth]).groupby(group_of).idxmin().to_numpy()
    return np.lexsort((random.random(len(rarest)), truth[rarest])).argsort()[group_of] % folds


def balanced_accuracy(scores: np.ndarray, truth: np.ndarray) -> float:
    """Return the mean over classes of the share whose `scores` (records, classes) name it."""
    right = scores.argmax(axis=1) == truth
    return float(np.mean([right[truth == each].mean() for each in np.unique(truth)]))
