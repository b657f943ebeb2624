"""Ensembles of decision trees as plain NumPy arrays.

A model file stores these arrays instead of scikit-learn's objects, so it loads with any release of
scikit-learn. `export_trees` makes the arrays, `predict_trees` predicts with them, and `check_trees`
validates arrays that were read from a file.

The nodes of all trees are numbered in one sequence. A `Trees` dict has these keys:

- `roots` (trees,): the first node of each tree.
- `feature` (nodes,) and `threshold` (nodes,): a record goes to the right child if its value of
  that feature is above the threshold, and to the left child otherwise.
- `children` (nodes, 2): the left and the right child. Both children of a leaf are the leaf itself,
  so further steps from a leaf change nothing.
- `value` (nodes, outputs): the prediction. For a classifier, these are the shares of the classes.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

Trees: TypeAlias = dict[str, np.ndarray]

# A walk is the path of one record down one tree.
_WALKS_PER_BATCH = 2**17
# Dropping finished walks takes time too, so it is done only once per this many steps.
_STEPS_PER_ROUND = 4


def export_trees(estimators: Iterable[Any]) -> Trees:
    """Copy fitted scikit-learn trees, such as a forest's `estimators_`, into plain arrays."""
    trees = [estimator.tree_ for estimator in estimators]
    roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
    children = []
    for tree, root in zip(trees, roots, strict=True):
        pairs = np.stack([tree.children_left, tree.children_right], axis=1)
        nodes = np.arange(tree.node_count)[:, None]
        # scikit-learn marks a leaf with negative children and a negative feature.
        children.append(root + np.where(pairs < 0, nodes, pairs))
    return {
        "roots": roots.astype(np.int32),
        "feature": np.concatenate([tree.feature for tree in trees]).clip(0).astype(np.int32),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "children": np.concatenate(children).astype(np.int32),
        "value": np.concatenate([tree.value[:, 0] for tree in trees]).astype(np.float32),
    }


def predict_trees(trees: Trees, features: np.ndarray) -> np.ndarray:
    """Predict with an ensemble, by averaging the values of the leaves that each record reaches.

    Args:
        trees: The arrays from `export_trees`.
        features: Of shape (records, features). There may be no records.

    Returns:
        An array of shape (records, outputs). For a classifier, these are class probabilities.
    """
    features = np.ascontiguousarray(features, dtype=np.float32)
    batch_size = max(1, _WALKS_PER_BATCH // len(trees["roots"]))
    means = [np.empty((0, trees["value"].shape[1]))]
    for start in range(0, len(features), batch_size):
        leaves = _find_leaves(trees, features[start : start + batch_size])
        means.append(trees["value"][leaves].mean(axis=0, dtype=np.float64))
    return np.concatenate(means)


def check_trees(trees: Trees) -> None:
    """Check that every walk ends, so that a damaged model file cannot make prediction hang.

    Raises:
        ValueError: If a child does not exist, or comes before its parent.
    """
    children = trees["children"]
    nodes = np.arange(len(children))[:, None]
    if (children < nodes).any() or (children >= len(children)).any():
        raise ValueError("its trees have a branch that leads nowhere")


def _find_leaves(trees: Trees, features: np.ndarray) -> np.ndarray:
    """Return the leaf that each record reaches in each tree, with shape (trees, records).

    All walks advance together, and those that have reached a leaf are dropped.
    """
    n_records, n_features = features.shape
    # `take` on flat arrays is faster than indexing in two dimensions.
    flat_features = features.ravel()
    flat_children = trees["children"].ravel()
    leaves = np.repeat(trees["roots"], n_records)

    # For each unfinished walk: its index, its node, and its record's start in `flat_features`.
    walks = np.arange(len(leaves))
    nodes = leaves
    record_starts = np.tile(np.arange(n_records) * n_features, len(trees["roots"]))
    while len(nodes):
        for _ in range(_STEPS_PER_ROUND):
            split_values = flat_features.take(record_starts + trees["feature"].take(nodes))
            goes_right = split_values > trees["threshold"].take(nodes)
            previous_nodes = nodes
            nodes = flat_children.take(2 * nodes + goes_right)
        leaves[walks] = nodes
        unfinished = np.flatnonzero(nodes != previous_nodes)
        walks = walks[unfinished]
        nodes = nodes[unfinished]
        record_starts = record_starts[unfinished]
    return leaves.reshape(-1, n_records)
