"""Partitioning around medoids, used as a classifier as in Kim et al. 2021."""

from __future__ import annotations

from typing import Self

import kmedoids
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.metrics import euclidean_distances
from sklearn.utils.extmath import randomized_svd

from quakesift.core.arrays import Rows, batch_slices, take
from quakesift.core.errors import ConfigError, DataError
from quakesift.core.estimators import FitContext, Model, is_count
from quakesift.models.features import feature_rows


class KMedoids(Model):
    """Clusters records by Euclidean distance; each cluster then takes its medoid's label.

    Labels play no part in the clustering. A record's probabilities are the shares of the classes
    among its cluster's training records, smoothed, with the medoid's class kept the highest.

    Args:
        k: The number of clusters.
        max_records: PAM needs every pairwise distance, so from more records than this it chooses
            the medoids among a random sample.
        random_state: Seeds that sample.

    Attributes:
        medoids_: (clusters, features), the largest cluster first.
        medoid_rows_: The medoids' positions among the training records.
        clusters_: Each training record's cluster.
        map_: (training records, 2), their classical multidimensional scaling.
        probabilities_: (clusters, classes).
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
        clusters, _ = self.medoids_.shape
        if not clusters or self.probabilities_.shape != (clusters, len(self.classes_)):
            raise ValueError("the medoids do not match their probabilities")

    def _fit(self, X: Rows, codes: np.ndarray, groups: np.ndarray, context: FitContext) -> None:
        self.partition(X)
        counts = np.zeros((len(self.medoids_), len(self.classes_)))
        np.add.at(counts, (self.clusters_, codes), 1)
        medoid_cells = np.arange(len(counts)), codes[self.medoid_rows_]
        outvoted = int((counts[medoid_cells] < counts.max(axis=1)).sum())
        counts[medoid_cells] = counts.max(axis=1)
        counts += 0.5
        counts[medoid_cells] += 0.01  # Wins a tie.
        self.probabilities_ = counts / counts.sum(axis=1, keepdims=True)

        self.cautions_ += [
            f"No medoid is labelled '{label}', so that class is never predicted. Raise model.k."
            for label in np.delete(self.classes_, codes[self.medoid_rows_])
        ]
        if outvoted:
            self.cautions_.append(
                f"In {outvoted} of {len(counts)} clusters, the medoid's label is not the commonest."
            )

    def partition(self, X: Rows) -> Self:
        """Find the clusters of (records, ...) without any labels."""
        self.check()
        if self.k > len(X):
            raise DataError(
                f"k is {self.k}, but there are only {len(X)} records to cluster. "
                "Ask for fewer clusters, or add records."
            )
        self.cautions_ = []
        sample = np.arange(len(X))
        if len(X) > self.max_records:
            random = np.random.default_rng(self.seed)
            sample = np.sort(random.choice(sample, self.max_records, replace=False))
            self.cautions_.append(
                f"The medoids were chosen among {len(sample)} of the {len(X)} records."
            )
        rows = feature_rows(take(X, sample)).astype(np.float32, copy=False)
        # FastPAM1 makes the same swaps as PAM, k times faster.
        found = kmedoids.fastpam1(euclidean_distances(rows), int(self.k), 1000, init="build")
        _, distinct = np.unique(rows[found.medoids], axis=0, return_index=True)
        medoids = np.sort(found.medoids[distinct].astype(int))
        if len(medoids) < self.k:
            self.cautions_.append(
                f"Only {len(medoids)} records differ from each other, so there are that many "
                f"clusters and not {self.k}."
            )
        clusters = nearest_medoid(X, rows[medoids])
        largest_first = np.argsort(-np.bincount(clusters), kind="stable")
        self.medoids_ = rows[medoids[largest_first]]
        self.medoid_rows_ = sample[medoids[largest_first]]
        self.clusters_ = largest_first.argsort()[clusters]
        self.map_ = _classical_map(X, rows)
        return self

    def _probabilities(self, X: Rows) -> np.ndarray:
        return self.probabilities_[nearest_medoid(X, self.medoids_)]


def nearest_medoid(X: Rows, medoids: np.ndarray) -> np.ndarray:
    """Return, for each of (records, ...), its nearest row of `medoids` (clusters, features)."""
    nearest = np.empty(len(X), int)
    for rows in batch_slices(X):
        nearest[rows] = cdist(feature_rows(X[rows], medoids.shape[1]), medoids).argmin(axis=1)
    return nearest


def _classical_map(X: Rows, sample: np.ndarray) -> np.ndarray:
    # For Euclidean distances, classical scaling is the projection on two principal components.
    centre = sample.mean(axis=0)
    found = randomized_svd(sample - centre, 2, n_oversamples=30, n_iter=15, random_state=0)[2]
    axes = np.pad(found, ((0, 2 - len(found)), (0, 0)))
    return np.concatenate([(feature_rows(X[rows]) - centre) @ axes.T for rows in batch_slices(X)])
