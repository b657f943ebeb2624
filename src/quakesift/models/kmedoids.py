"""k-medoids clustering, also used as a classifier as in Kim et al. 2021.

A medoid is the record that represents a cluster: the member with the smallest total distance to
the other members. The medoids are found by partitioning around medoids (PAM). Because a medoid is
a real record, a person can label it, and the whole cluster then takes that label.

`KMedoids.partition` only clusters, and needs no labels. `KMedoids.fit` clusters and then labels.
"""

from __future__ import annotations

from typing import Self

import kmedoids
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.metrics import euclidean_distances
from sklearn.utils.extmath import randomized_svd

from quakesift.core.arrays import Rows, batch_slices, take_rows
from quakesift.core.errors import ConfigError, DataError
from quakesift.core.estimators import FitContext, Model, is_count
from quakesift.models.features import flatten_records

_MAX_PAM_ITERATIONS = 1000
# Added to the count of every class in every cluster, so that no probability is 0.
_PSEUDO_COUNT = 0.5
# Added to the count of the medoid's class, so that it wins a tie.
_TIE_BREAK = 0.01


class KMedoids(Model):
    """Clusters the records, and gives each cluster the label of its medoid (Kim et al. 2021).

    The medoid is the most central record of a cluster. Records may have any shape. They are
    flattened and compared by Euclidean distance. Labels play no part in the clustering.

    A new record joins the cluster of the nearest medoid. Its probabilities are the smoothed shares
    of the classes among that cluster's training records, with the medoid's class raised to be the
    highest if it is not.

    Args:
        k: The number of clusters.
        max_records: With more records than this, the medoids are chosen among a random sample of
            this size, because the algorithm needs the distances between all pairs.
        random_state: The seed for that sample. `None` means 0.

    Attributes:
        medoids_: The flattened medoids, of shape (clusters, features), largest cluster first.
        medoid_rows_: The index of each medoid among the training records.
        clusters_: The cluster of each training record.
        map_: Coordinates for plotting the training records, of shape (records, 2), from classical
            multidimensional scaling.
        probabilities_: The class probabilities of each cluster, of shape (clusters, classes).

    Examples:
        >>> from quakesift.models import KMedoids
        >>> X = [[0.0], [0.1], [0.2], [1.0], [1.1], [1.2]]
        >>> y = ["noise", "noise", "noise", "event", "event", "event"]
        >>> model = KMedoids(k=2).fit(X, y)
        >>> model.medoid_rows_.tolist()
        [1, 4]
        >>> model.predict([[0.05], [1.15]]).tolist()
        ['noise', 'event']
    """

    def __init__(
        self, k: int = 10, max_records: int = 5000, random_state: int | None = None
    ) -> None:
        self.k = k
        self.max_records = max_records
        self.random_state = random_state

    def check(self) -> None:
        if not is_count(self.k):
            raise ConfigError(f"k is {self.k}. Give a whole number of clusters, 1 or more.")
        if not is_count(self.max_records) or self.max_records < self.k:
            raise ConfigError(
                f"max_records is {self.max_records}. Give a whole number no less than k ({self.k})."
            )

    def check_loaded(self) -> None:
        n_clusters, _ = self.medoids_.shape
        if not n_clusters or self.probabilities_.shape != (n_clusters, len(self.classes_)):
            raise ValueError("the medoids do not match their probabilities")

    def partition(self, X: Rows) -> Self:
        """Cluster records without any labels.

        This sets `medoids_`, `medoid_rows_`, `clusters_`, `map_` and `cautions_`. There are fewer
        than `k` clusters if fewer than `k` records differ from each other.

        Args:
            X: An array of shape (records, ...).

        Returns:
            This model. It cannot predict labels until `fit` is called.

        Raises:
            QuakesiftError: If a setting is invalid, there are fewer than `k` records, or a value
                is NaN or infinite.
        """
        self.check()
        if self.k > len(X):
            raise DataError(
                f"k is {self.k}, but there are only {len(X)} records to cluster. "
                "Ask for fewer clusters, or add records."
            )
        self.cautions_ = []
        sample_rows = self._sample_rows(len(X))
        sample = flatten_records(take_rows(X, sample_rows)).astype(np.float32, copy=False)
        medoids = self._find_medoids(sample)
        clusters = find_nearest_medoid(X, sample[medoids])

        largest_first = np.argsort(-np.bincount(clusters), kind="stable")
        self.medoids_ = sample[medoids[largest_first]]
        self.medoid_rows_ = sample_rows[medoids[largest_first]]
        self.clusters_ = largest_first.argsort()[clusters]
        self.map_ = _project_to_plane(X, sample)
        return self

    def _sample_rows(self, n_records: int) -> np.ndarray:
        """Return the sorted indices of the records among which the medoids are chosen."""
        rows = np.arange(n_records)
        if n_records > self.max_records:
            rng = np.random.default_rng(self.seed)
            rows = np.sort(rng.choice(rows, self.max_records, replace=False))
            self.cautions_.append(
                f"The medoids were chosen among {len(rows)} of the {n_records} records."
            )
        return rows

    def _find_medoids(self, sample: np.ndarray) -> np.ndarray:
        """Return the sorted indices of the medoids in `sample`, without identical records."""
        # FastPAM1 makes the same swaps as PAM, and is k times faster.
        pam = kmedoids.fastpam1(
            euclidean_distances(sample), int(self.k), _MAX_PAM_ITERATIONS, init="build"
        )
        _, distinct = np.unique(sample[pam.medoids], axis=0, return_index=True)
        medoids = np.sort(pam.medoids[distinct].astype(int))
        if len(medoids) < self.k:
            self.cautions_.append(
                f"Only {len(medoids)} records differ from each other, so there are that many "
                f"clusters and not {self.k}."
            )
        return medoids

    def _fit(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> None:
        self.partition(X)
        n_clusters = len(self.medoids_)
        counts = np.zeros((n_clusters, len(self.classes_)))
        np.add.at(counts, (self.clusters_, class_indices), 1)
        medoid_classes = class_indices[self.medoid_rows_]
        medoid_cells = (np.arange(n_clusters), medoid_classes)
        n_outvoted = int((counts[medoid_cells] < counts.max(axis=1)).sum())

        # The medoid's class must have the highest probability, even where it is not the commonest.
        counts[medoid_cells] = counts.max(axis=1)
        counts += _PSEUDO_COUNT
        counts[medoid_cells] += _TIE_BREAK
        self.probabilities_ = counts / counts.sum(axis=1, keepdims=True)

        self.cautions_ += [
            f"No medoid is labelled '{label}', so that class is never predicted. Raise model.k."
            for label in np.delete(self.classes_, medoid_classes)
        ]
        if n_outvoted:
            self.cautions_.append(
                f"In {n_outvoted} of {n_clusters} clusters, "
                "the medoid's label is not the commonest."
            )

    def _probabilities(self, X: Rows) -> np.ndarray:
        return self.probabilities_[find_nearest_medoid(X, self.medoids_)]


def find_nearest_medoid(X: Rows, medoids: np.ndarray) -> np.ndarray:
    """Assign records to clusters by Euclidean distance.

    Args:
        X: Records of shape (records, ...), in memory or on disk.
        medoids: Flattened medoids of shape (clusters, features).

    Returns:
        For each record, the index of its nearest medoid.

    Raises:
        DataError: If the records differ in size from the medoids, or hold NaN or infinity.
    """
    nearest = np.empty(len(X), int)
    for rows in batch_slices(X):
        batch = flatten_records(X[rows], medoids.shape[1])
        nearest[rows] = cdist(batch, medoids).argmin(axis=1)
    return nearest


def _project_to_plane(X: Rows, sample: np.ndarray) -> np.ndarray:
    """Return the classical multidimensional scaling of `X`, of shape (records, 2).

    For Euclidean distances, that is the projection on the first two principal components. They are
    estimated from `sample`, of shape (sampled records, features).
    """
    centre = sample.mean(axis=0)
    _, _, axes = randomized_svd(sample - centre, 2, n_oversamples=30, n_iter=15, random_state=0)
    axes = np.pad(axes, ((0, 2 - len(axes)), (0, 0)))  # One feature or record gives only one axis.
    batches = (flatten_records(X[rows]) for rows in batch_slices(X))
    return np.concatenate([(batch - centre) @ axes.T for batch in batches])
