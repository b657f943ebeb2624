"""Principal components, kept by contribution rate: equations 6 to 9 of Wei et al. 2020."""

import copy
import logging
from typing import Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError, DataError
from quakesift.core.estimators import Transform, is_positive
from quakesift.transforms.decomposition import CentredRows, largest_first, leading_subspace
from quakesift.transforms.min_max import ScaledImages

log = logging.getLogger(__name__)

# The side of the largest matrix that is decomposed exactly, which takes about 1 GiB.
EXACT_UP_TO = 8000
MOST_RANDOMISED_COMPONENTS = 2048
_BATCH_VALUES = 2**25


class ContributionPCA(Transform):
    """Projects (records, ...) onto the fewest components that hold a share of the variance.

    The result is exact, through the smaller of the Gram and covariance matrices, unless both are
    larger than `EXACT_UP_TO`; then a randomised solver takes over.

    Args:
        contribution: The share of the training records' variance to keep.
        random_state: Seeds the randomised solver.

    Attributes:
        variances_: The kept eigenvalues of the covariance matrix, descending.
        total_variance_: The sum of all its eigenvalues.
        axes_: The components as rows: over the features, or over `images_` where that is set.
        images_: For 8-bit images, the training pixels with their mean and scale, or else None.
            Components written out pixel by pixel would take more memory and as long as the fit.
    """

    gives = "features"

    def __init__(self, contribution: float = 0.95, random_state: int | None = None) -> None:
        self.contribution = contribution
        self.random_state = random_state

    def check(self) -> None:
        if not is_positive(self.contribution) or self.contribution > 1:
            raise ConfigError(
                f"pca.contribution is {self.contribution}. "
                "Give a share above 0 and up to 1, such as 0.95."
            )

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Rows, y: np.ndarray | None = None) -> np.ndarray:
        """Fit, and return the training records' scores (records, components)."""
        self.check()
        X = self._records(X)
        matrix, self.mean_ = _centre(X)
        self.images_: list[np.ndarray] | None = None
        count, features = matrix.rows.shape
        if features <= min(count, EXACT_UP_TO):
            values, vectors = largest_first(_scatter(X, self.mean_))
            kept = self._keep(values, values.sum(), count)
            self.axes_ = _with_fixed_sign(vectors[:, :kept]).T.astype(np.float32)
            return self.transform(X)

        exact, drawn = count <= EXACT_UP_TO, isinstance(X, ScaledImages)
        if exact:
            gram = matrix.gram_of_drawings(X.shape[-1]) if drawn else matrix.gram()
            values, vectors = largest_first(gram)
            total = values.sum()
        else:
            total = matrix.sum_of_squares()
            values, vectors = leading_subspace(
                matrix, self.contribution * total, MOST_RANDOMISED_COMPONENTS, self.seed
            )
        kept = self._keep(values, total, count)
        vectors = _with_fixed_sign(vectors[:, :kept])
        lengths = np.sqrt(values[:kept]).astype(np.float32)
        self.axes_ = (vectors / lengths).T
        if drawn:
            self.images_ = [matrix.rows, matrix.mean, matrix.scale]
        else:
            self.axes_ = matrix.combine(self.axes_)
        return (vectors * lengths) if exact else matrix.gram_times(vectors) / lengths

    def transform(self, X: Rows) -> np.ndarray:
        check_is_fitted(self)
        X = self._records(X)
        # Each batch reads all the axes, so batches are larger than other transforms'.
        batches = batch_slices(X, _BATCH_VALUES)
        return np.concatenate([self.transform_batch(X[rows]) for rows in batches])

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        centred = np.subtract(batch.reshape(len(batch), -1), self.mean_, dtype=np.float32)
        if self.images_ is not None:
            centred = CentredRows(*self.images_).inner(centred)
        return centred @ self.axes_.T

    def pull_back(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rewrite `weights` (outputs, components) as weights and offsets on our input."""
        before = weights @ self.axes_
        if self.images_ is not None:
            before = CentredRows(*self.images_).combine(before).astype(float)
        return before, -before @ self.mean_

    def at_rate(self, contribution: float) -> Self:
        """Return what fitting at a lower `contribution` would give, sharing this one's arrays."""
        if contribution > self.contribution:
            raise ValueError(f"Only {self.contribution} of the variance was kept.")
        lower = copy.copy(self).set_params(contribution=contribution)
        lower.check()
        kept = _fewest(self.variances_, contribution * self.total_variance_)
        lower.variances_, lower.axes_ = self.variances_[:kept], self.axes_[:kept]
        return lower

    def _keep(self, scatter_values: np.ndarray, scatter_total: float, count: int) -> int:
        if not len(scatter_values):
            raise DataError(
                f"All {count} training records are the same, so PCA has no variance to keep."
            )
        variances = scatter_values / (count - 1)
        self.total_variance_ = float(scatter_total / (count - 1))
        kept = _fewest(variances[: count - 1], self.contribution * self.total_variance_)
        self.variances_ = variances[:kept]
        reached = self.variances_.sum() / self.total_variance_
        if reached < self.contribution - 1e-3:
            log.warning(
                f"PCA of {count} records stops at {kept} components, which hold {reached:.3f} of "
                f"the variance, not {self.contribution}. It is exact up to {EXACT_UP_TO} records."
            )
        return kept


def _centre(X: Rows | ScaledImages) -> tuple[CentredRows, np.ndarray]:
    """Return `X` as a centred matrix (records, features), and its mean."""
    if isinstance(X, ScaledImages):
        pixels = X.pixels.reshape(len(X), -1)
        mean = (pixels.sum(axis=0, dtype=np.uint32) / len(X)).astype(np.float32)
        scaled_mean = X.scaler.transform_batch(mean.reshape(X.shape[1:])).ravel()
        return CentredRows(pixels, mean, X.scaler.scale_.ravel()), scaled_mean
    rows = np.asarray(X).reshape(len(X), -1)
    mean = rows.mean(axis=0, dtype=float).astype(np.float32)
    if not np.isfinite(mean).all():
        raise DataError("A training record holds NaN or infinite values, so PCA cannot be fitted.")
    return CentredRows(rows, mean, np.ones_like(mean)), mean


def _scatter(X: Rows, mean: np.ndarray) -> np.ndarray:
    scatter = np.zeros((len(mean), len(mean)), np.float32)
    for rows in batch_slices(X, _BATCH_VALUES):
        centred = np.subtract(X[rows].reshape(-1, len(mean)), mean, dtype=np.float32)
        scatter += centred.T @ centred
    return scatter


def _fewest(variances: np.ndarray, wanted: float) -> int:
    return min(len(variances), int(np.searchsorted(np.cumsum(variances), wanted)) + 1)


def _with_fixed_sign(vectors: np.ndarray) -> np.ndarray:
    """Make each column's largest entry positive, since solvers may return either sign."""
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return vectors * np.sign(largest)
