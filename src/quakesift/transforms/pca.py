"""Principal components, kept by contribution rate: equations 6 to 9 of Wei et al. 2020.

The linear algebra behind PCA, for records with far more features than there are records.
"""

import copy
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse
from sklearn.utils.validation import check_is_fitted

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError, DataError
from quakesift.core.estimators import Transform, is_positive
from quakesift.transforms.min_max import ScaledImages

_BLOCK_VALUES = 2**21
_RUNNING_VALUES = 2**24
_SPARSE_SHARE = 0.05  # With more entries than this, BLAS beats a sparse product.
_FIRST_PROBES = 64
_POWER_STEPS = 2


@dataclass(frozen=True)
class CentredRows:
    """The matrix `(rows - mean) * scale`, which is only ever built a few columns at a time.

    Attributes:
        rows: (records, features) of any number type.
        mean: float32 (features,), the mean of `rows`.
        scale: float32 (features,).
    """

    rows: np.ndarray
    mean: np.ndarray
    scale: np.ndarray

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """Return `weights @ matrix`: (m, records) becomes (m, features)."""
        weights = weights.astype(np.float32, copy=False)
        combined = np.empty((len(weights), len(self.mean)), np.float32)
        for columns, block in self._blocks():
            combined[:, columns] = weights @ block * self.scale[columns]
        return combined

    def inner(self, vectors: np.ndarray) -> np.ndarray:
        """Return `vectors @ matrix.T`: (m, features) becomes (m, records)."""
        products = np.zeros((len(vectors), len(self.rows)), np.float32)
        for columns, block in self._blocks():
            products += vectors[:, columns] * self.scale[columns] @ block.T
        return products

    def gram_times(self, vectors: np.ndarray) -> np.ndarray:
        """Return `gram() @ vectors` for vectors (records, m), without forming the Gram matrix."""
        products = np.zeros(vectors.shape, np.float32)
        for columns, block in self._blocks():
            block *= self.scale[columns]
            products += block @ (block.T @ vectors)
        return products

    def sum_of_squares(self) -> float:
        """Return the trace of the Gram matrix."""
        return sum(
            float(np.square(block * self.scale[columns]).sum(dtype=float))
            for columns, block in self._blocks()
        )

    def gram(self) -> np.ndarray:
        """Return `matrix @ matrix.T`, float32 (records, records), right in its lower triangle."""
        gram = np.zeros((len(self.rows),) * 2, np.float32, order="F")
        for columns, block in self._blocks():
            block *= self.scale[columns]
            linalg.blas.ssyrk(1, block.T, 1, gram, trans=1, lower=1, overwrite_c=1)
        return gram

    def gram_of_drawings(self, width: int) -> np.ndarray:
        """As `gram`, for 8-bit line drawings `width` pixels wide, several times faster.

        Going down a column of a drawing, the grey changes at only a few edges. Summing by parts,
        the product of two images is the edges of one times the running sums of the other.
        """
        count, pixels = self.rows.shape
        edges = _edges(self.rows, width)
        if edges is None:
            return self.gram()
        mean_edges = (edges.sum(axis=0) / count).astype(np.float32)
        images = self.rows.reshape(count, -1, width)
        mean, weight = self.mean.reshape(-1, width, 1), self.scale.reshape(-1, width, 1) ** 2
        size = max(1, min(count, _RUNNING_VALUES // pixels))
        gram = np.zeros((count, count), np.float32, order="F")
        sums = np.zeros((images.shape[1] + 1, width, size), np.float32)
        flat_sums = sums[:-1].reshape(pixels, size)
        for first in range(0, count, size):
            block = images[first : first + size]
            for row in reversed(range(images.shape[1])):
                line = sums[row, :, : len(block)]
                np.subtract(block[:, row].T, mean[row], out=line)
                line *= weight[row]
                line += sums[row + 1, :, : len(block)]
            products = edges[first:].tocsc() @ flat_sums - mean_edges @ flat_sums
            gram[first:, first : first + size] = products[:, : len(block)]
        return gram

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        width = max(256, _BLOCK_VALUES // len(self.rows))
        for first in range(0, len(self.mean), width):
            columns = slice(first, first + width)
            yield columns, np.subtract(self.rows[:, columns], self.mean[columns], dtype=np.float32)


def _edges(images: np.ndarray, width: int) -> sparse.csr_array | None:
    """Return each pixel less the one above it (white above the top), or None if that is dense."""
    parts = []
    for rows in batch_slices(images):
        batch = images[rows]
        above = np.hstack([np.full((len(batch), width), 255, np.uint8), batch[:, :-width]])
        places = np.flatnonzero(batch != above)
        if len(places) > _SPARSE_SHARE * batch.size:
            return None
        steps = np.subtract(batch.ravel()[places], above.ravel()[places], dtype=np.float32)
        record, pixel = np.array(np.divmod(places, batch.shape[1]), np.int32)
        parts.append(sparse.csr_array((steps, (record, pixel)), batch.shape))
    return sparse.vstack(parts, format="csr")


def largest_first(symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues, descending, and eigenvectors (as columns) of a lower triangle.

    The matrix is overwritten. Eigenvalues that are only rounding error are left out.
    """
    values, vectors = linalg.eigh(symmetric, driver="evd", overwrite_a=True, check_finite=False)
    real = np.flatnonzero(values > 10 * np.finfo(np.float32).eps * max(values[-1], 0))[::-1]
    return values[real].astype(float), vectors[:, real]


def leading_subspace(
    matrix: CentredRows, wanted: float, most: int, seed: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """As `largest_first(matrix.gram())`, approximately, by a randomised range finder.

    The search (Halko, Martinsson & Tropp 2011) doubles its subspace until the eigenvalues found
    sum to `wanted`, or there are `most` of them.
    """
    random = np.random.default_rng(seed)
    count = len(matrix.rows)
    most = min(most, *matrix.rows.shape)
    basis = images = np.empty((count, 0), np.float32)
    while basis.shape[1] < most and np.einsum("ij,ij", basis, images, dtype=float) < wanted:
        known = basis.shape[1]
        image = random.standard_normal((count, min(max(known, _FIRST_PROBES), most - known)), "f")
        for _ in range(_POWER_STEPS + 1):
            probes = linalg.qr(np.hstack([basis, image]), mode="economic")[0][:, known:]
            image = matrix.gram_times(probes)
        basis, images = np.hstack([basis, probes]), np.hstack([images, image])
    values, rotation = largest_first(basis.T @ images)
    return values, basis @ rotation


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
