"""Principal component analysis (PCA) by contribution rate: equations 6 to 9 of Wei et al. 2020.

The contribution rate is the share of the total variance that the kept principal components hold.
In this file, "component" always means a principal component, not a direction of motion.

For the centred data matrix A (records, features), `ContributionPCA` decomposes one of two matrices
that have the same non-zero eigenvalues:

- the scatter matrix `A.T @ A`, which is the covariance matrix times (records - 1);
- the Gram matrix `A @ A.T`, which is much smaller if there are far more features than records.

`CentredMatrix` computes products with A without ever holding it in memory as floats.
"""

from __future__ import annotations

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

logger = logging.getLogger(__name__)

# The side of the largest matrix that is decomposed exactly, which takes about 1 GiB.
MAX_EXACT_SIZE = 8000
MAX_RANDOMISED_COMPONENTS = 2048
_INITIAL_PROBES = 64
_POWER_ITERATIONS = 2
_CONTRIBUTION_TOLERANCE = 1e-3

# The approximate sizes of working arrays, in values.
_BATCH_VALUES = 2**25
_COLUMN_BLOCK_VALUES = 2**21
_CUMULATIVE_SUM_VALUES = 2**24

_MAX_EDGE_DENSITY = 0.05  # With more non-zero entries, a dense product is faster than a sparse one.
_WHITE = 255


class ContributionPCA(Transform):
    """Projects records onto the fewest principal components that hold a share of the variance.

    The input has shape (records, ...), and each record is flattened. The output is float32 of
    shape (records, principal components).

    The result is exact if there are at most 8,000 records or at most 8,000 features. Otherwise a
    randomised solver finds up to 2,048 components, and logs a warning if they are not enough.

    Args:
        contribution: The share of the variance of the training records to keep, above 0 and up
            to 1. Wei et al. 2020 call it the contribution rate.
        random_state: The seed for the randomised solver. None means 0.

    Attributes:
        mean_: The mean of the flattened training records.
        variances_: The variance along each kept component, largest first.
        total_variance_: The sum of the variances along all components, kept or not.
        axes_: One row per component. A row has one weight per feature, or one weight per training
            image if `images_` is set.
        images_: The training pixels with their mean and scale, if the fit was on 8-bit images
            from `MinMax` and used the Gram matrix. Otherwise None. Writing the components out
            pixel by pixel would take more memory, and as long as the fit itself.

    Raises:
        ConfigError: On fitting, if `contribution` is out of range.
        DataError: On fitting, if the records are all the same, or hold NaN or infinite values.

    Examples:
        These 50 features are mixtures of only 3 sources.

        >>> import numpy as np
        >>> from quakesift.transforms import ContributionPCA
        >>> rng = np.random.default_rng(0)
        >>> features = rng.normal(size=(20, 3)) @ rng.normal(size=(3, 50))
        >>> features.shape
        (20, 50)
        >>> ContributionPCA(contribution=0.99).fit_transform(features).shape
        (20, 3)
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
        """Find the principal components, and project the training records onto them.

        Args:
            X: The training records, of shape (records, ...).
            y: Ignored.

        Returns:
            The scores, of shape (records, principal components).
        """
        self.check()
        X = self._validate_input(X)
        matrix, self.mean_ = _centre(X)
        self.images_: list[np.ndarray] | None = None
        n_records, n_features = matrix.rows.shape
        if n_features <= min(n_records, MAX_EXACT_SIZE):
            return self._fit_by_scatter_matrix(X)
        return self._fit_by_gram_matrix(X, matrix)

    def transform(self, X: Rows) -> np.ndarray:
        """Project records onto the principal components.

        Args:
            X: Records of the same shape as the training records.

        Returns:
            The scores, of shape (records, principal components).
        """
        check_is_fitted(self)
        X = self._validate_input(X)
        # Each batch reads all the axes, so the batches are larger than for other transforms.
        batches = batch_slices(X, _BATCH_VALUES)
        return np.concatenate([self.transform_batch(X[rows]) for rows in batches])

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        centred = np.subtract(batch.reshape(len(batch), -1), self.mean_, dtype=np.float32)
        if self.images_ is not None:
            return CentredMatrix(*self.images_).dot_with_rows(centred) @ self.axes_.T
        return centred @ self.axes_.T

    def pull_back(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Merge this projection into the weights of a linear model that follows it.

        Args:
            weights: Shape (outputs, principal components). They apply to the scores.

        Returns:
            Weights (outputs, features) and offsets (outputs,) that produce the same outputs from
            the flattened records.
        """
        input_weights = weights @ self.axes_
        if self.images_ is not None:
            input_weights = CentredMatrix(*self.images_).combine_rows(input_weights).astype(float)
        offsets = -input_weights @ self.mean_
        return input_weights, offsets

    def at_rate(self, contribution: float) -> Self:
        """Return the transform that a lower contribution rate would give, without fitting again.

        Args:
            contribution: The share of the variance to keep.

        Returns:
            A fitted copy with the leading components. It shares its arrays with this transform.

        Raises:
            ValueError: If `contribution` is higher than this transform's, or is not above 0.
        """
        if contribution > self.contribution:
            raise ValueError(f"Only {self.contribution} of the variance was kept.")
        truncated = copy.copy(self).set_params(contribution=contribution)
        truncated.check()
        n_kept = _count_components(self.variances_, contribution * self.total_variance_)
        truncated.variances_ = self.variances_[:n_kept]
        truncated.axes_ = self.axes_[:n_kept]
        return truncated

    def _fit_by_scatter_matrix(self, X: Rows) -> np.ndarray:
        """Fit when there are few features, and return the training scores."""
        eigenvalues, eigenvectors = _eigendecompose(_scatter_matrix(X, self.mean_))
        n_kept = self._select_components(eigenvalues, eigenvalues.sum(), len(X))
        self.axes_ = _fix_signs(eigenvectors[:, :n_kept]).T.astype(np.float32)
        return self.transform(X)

    def _fit_by_gram_matrix(self, X: Rows, matrix: CentredMatrix) -> np.ndarray:
        """Fit when there are many features, and return the training scores."""
        is_exact = len(X) <= MAX_EXACT_SIZE
        is_images = isinstance(X, ScaledImages)
        if is_exact:
            gram = matrix.gram_of_line_drawings(width=X.shape[-1]) if is_images else matrix.gram()
            eigenvalues, eigenvectors = _eigendecompose(gram)
            eigenvalue_sum = eigenvalues.sum()
        else:
            eigenvalue_sum = matrix.sum_of_squares()
            eigenvalues, eigenvectors = _eigendecompose_randomised(
                matrix, self.contribution * eigenvalue_sum, MAX_RANDOMISED_COMPONENTS, self.seed
            )
        n_kept = self._select_components(eigenvalues, eigenvalue_sum, len(X))
        eigenvectors = _fix_signs(eigenvectors[:, :n_kept])
        singular_values = np.sqrt(eigenvalues[:n_kept]).astype(np.float32)

        # Each principal axis is a weighted sum of the training records.
        self.axes_ = (eigenvectors / singular_values).T
        if is_images:
            self.images_ = [matrix.rows, matrix.mean, matrix.scale]
        else:
            self.axes_ = matrix.combine_rows(self.axes_)

        if is_exact:
            return eigenvectors * singular_values
        # The shortcut above holds only for exact eigenvectors.
        return matrix.gram_times(eigenvectors) / singular_values

    def _select_components(
        self, eigenvalues: np.ndarray, eigenvalue_sum: float, n_records: int
    ) -> int:
        """Set `variances_` and `total_variance_`, and return the number of components to keep.

        Args:
            eigenvalues: The leading eigenvalues of the scatter or Gram matrix, largest first.
            eigenvalue_sum: The sum of all its eigenvalues.
            n_records: The number of training records.
        """
        if not len(eigenvalues):
            raise DataError(
                f"All {n_records} training records are the same, so PCA has no variance to keep."
            )
        degrees_of_freedom = n_records - 1  # Centred records span no more dimensions than this.
        variances = eigenvalues[:degrees_of_freedom] / degrees_of_freedom
        self.total_variance_ = float(eigenvalue_sum / degrees_of_freedom)
        n_kept = _count_components(variances, self.contribution * self.total_variance_)
        self.variances_ = variances[:n_kept]

        kept_share = self.variances_.sum() / self.total_variance_
        if kept_share < self.contribution - _CONTRIBUTION_TOLERANCE:
            logger.warning(
                f"PCA of {n_records} records stops at {n_kept} components, which hold "
                f"{kept_share:.3f} of the variance, not {self.contribution}. "
                f"It is exact up to {MAX_EXACT_SIZE} records."
            )
        return n_kept


def _centre(X: Rows | ScaledImages) -> tuple[CentredMatrix, np.ndarray]:
    """Return `X` as a centred matrix (records, features), and the mean (features,) of `X`."""
    if isinstance(X, ScaledImages):
        pixels = X.pixels.reshape(len(X), -1)
        pixel_mean = (pixels.sum(axis=0, dtype=np.uint32) / len(X)).astype(np.float32)
        scaled_mean = X.scaler.transform_batch(pixel_mean.reshape(X.shape[1:])).ravel()
        return CentredMatrix(pixels, pixel_mean, X.scaler.scale_.ravel()), scaled_mean
    rows = np.asarray(X).reshape(len(X), -1)
    mean = rows.mean(axis=0, dtype=float).astype(np.float32)
    if not np.isfinite(mean).all():
        raise DataError("A training record holds NaN or infinite values, so PCA cannot be fitted.")
    return CentredMatrix(rows, mean, np.ones_like(mean)), mean


def _scatter_matrix(X: Rows, mean: np.ndarray) -> np.ndarray:
    scatter = np.zeros((len(mean), len(mean)), np.float32)
    for rows in batch_slices(X, _BATCH_VALUES):
        centred = np.subtract(X[rows].reshape(-1, len(mean)), mean, dtype=np.float32)
        scatter += centred.T @ centred
    return scatter


def _count_components(variances: np.ndarray, target_variance: float) -> int:
    """Return how many leading `variances` reach `target_variance`, or all if they fall short."""
    n_below_target = int(np.searchsorted(np.cumsum(variances), target_variance))
    return min(len(variances), n_below_target + 1)


def _fix_signs(eigenvectors: np.ndarray) -> np.ndarray:
    """Make the largest entry of each column positive, because a solver may return either sign."""
    largest_rows = np.abs(eigenvectors).argmax(axis=0)
    largest_entries = eigenvectors[largest_rows, np.arange(eigenvectors.shape[1])]
    return eigenvectors * np.sign(largest_entries)


def _eigendecompose(symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues, largest first, and the eigenvectors as columns.

    Only the lower triangle is read, and the matrix is overwritten. Eigenvalues that are only
    rounding error are left out.
    """
    eigenvalues, eigenvectors = linalg.eigh(
        symmetric, driver="evd", overwrite_a=True, check_finite=False
    )
    rounding_error = 10 * np.finfo(np.float32).eps * max(eigenvalues[-1], 0)
    descending = np.flatnonzero(eigenvalues > rounding_error)[::-1]
    return eigenvalues[descending].astype(float), eigenvectors[:, descending]


def _eigendecompose_randomised(
    matrix: CentredMatrix, target_sum: float, max_rank: int, seed: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Approximate the leading part of `_eigendecompose(matrix.gram())`.

    This is the randomised range finder of Halko, Martinsson & Tropp (2011). It doubles its
    subspace until the eigenvalues in it add up to `target_sum`, or it has `max_rank` dimensions.
    """
    rng = np.random.default_rng(seed)
    n_records, n_features = matrix.rows.shape
    max_rank = min(max_rank, n_records, n_features)
    basis = np.empty((n_records, 0), np.float32)  # Orthonormal columns.
    gram_basis = np.empty((n_records, 0), np.float32)  # The Gram matrix times `basis`.
    captured_sum = 0.0
    while basis.shape[1] < max_rank and captured_sum < target_sum:
        rank = basis.shape[1]
        n_probes = min(max(rank, _INITIAL_PROBES), max_rank - rank)
        directions = rng.standard_normal((n_records, n_probes), np.float32)
        for _ in range(_POWER_ITERATIONS + 1):
            # The QR decomposition makes the new directions orthogonal to the basis so far.
            probes = linalg.qr(np.hstack([basis, directions]), mode="economic")[0][:, rank:]
            directions = matrix.gram_times(probes)
        basis = np.hstack([basis, probes])
        gram_basis = np.hstack([gram_basis, directions])
        # The trace of the projected Gram matrix is the sum of its eigenvalues.
        captured_sum = np.einsum("ij,ij", basis, gram_basis, dtype=float)
    eigenvalues, rotation = _eigendecompose(basis.T @ gram_basis)
    return eigenvalues, basis @ rotation


@dataclass(frozen=True)
class CentredMatrix:
    """The matrix `A = (rows - mean) * scale`, which is built only a few columns at a time.

    Attributes:
        rows: Shape (records, features), of any numeric type, such as 8-bit pixels.
        mean: The mean of `rows`, float32 of shape (features,).
        scale: A factor per feature, float32 of shape (features,).
    """

    rows: np.ndarray
    mean: np.ndarray
    scale: np.ndarray

    def combine_rows(self, weights: np.ndarray) -> np.ndarray:
        """Return `weights @ A`, which maps shape (m, records) to (m, features)."""
        weights = weights.astype(np.float32, copy=False)
        combined = np.empty((len(weights), len(self.mean)), np.float32)
        for columns, block in self._unscaled_blocks():
            combined[:, columns] = weights @ block * self.scale[columns]
        return combined

    def dot_with_rows(self, vectors: np.ndarray) -> np.ndarray:
        """Return `vectors @ A.T`, which maps shape (m, features) to (m, records)."""
        products = np.zeros((len(vectors), len(self.rows)), np.float32)
        for columns, block in self._unscaled_blocks():
            products += (vectors[:, columns] * self.scale[columns]) @ block.T
        return products

    def gram_times(self, vectors: np.ndarray) -> np.ndarray:
        """Return `A @ A.T @ vectors` for vectors (records, m), without forming the Gram matrix."""
        products = np.zeros(vectors.shape, np.float32)
        for columns, block in self._unscaled_blocks():
            block *= self.scale[columns]
            products += block @ (block.T @ vectors)
        return products

    def sum_of_squares(self) -> float:
        """Return the sum of the squared entries, which is the trace of the Gram matrix."""
        return sum(
            float(np.square(block * self.scale[columns]).sum(dtype=float))
            for columns, block in self._unscaled_blocks()
        )

    def gram(self) -> np.ndarray:
        """Return `A @ A.T` as float32 (records, records). Only its lower triangle is valid."""
        n_records = len(self.rows)
        gram = np.zeros((n_records, n_records), np.float32, order="F")
        for columns, block in self._unscaled_blocks():
            block *= self.scale[columns]
            # This adds `block @ block.T` to the lower triangle, in place.
            linalg.blas.ssyrk(1, block.T, 1, gram, trans=1, lower=1, overwrite_c=1)
        return gram

    def gram_of_line_drawings(self, width: int) -> np.ndarray:
        """Compute `gram()` several times faster for 8-bit line drawings `width` pixels wide.

        Down a pixel column of a line drawing, the grey value changes at only a few edges. By
        summation by parts, the dot product of two images equals the dot product of the sparse
        edges of one with the cumulative sums, from the bottom up, of the other.
        """
        n_images, n_pixels = self.rows.shape
        edges = _vertical_edges(self.rows, width)
        if edges is None:
            return self.gram()
        mean_edges = (edges.sum(axis=0) / n_images).astype(np.float32)

        images = self.rows.reshape(n_images, -1, width)
        height = images.shape[1]
        mean = self.mean.reshape(height, width, 1)
        # The edges are not scaled, so the cumulative sums carry the scale of both images.
        squared_scale = self.scale.reshape(height, width, 1) ** 2

        block_size = max(1, min(n_images, _CUMULATIVE_SUM_VALUES // n_pixels))
        gram = np.zeros((n_images, n_images), np.float32, order="F")
        # The extra row at the bottom stays 0, and starts the sums.
        sums = np.zeros((height + 1, width, block_size), np.float32)
        flat_sums = sums[:-1].reshape(n_pixels, block_size)  # A view of `sums`.
        for start in range(0, n_images, block_size):
            block = images[start : start + block_size]
            for row in reversed(range(height)):
                row_sums = sums[row, :, : len(block)]
                np.subtract(block[:, row].T, mean[row], out=row_sums)
                row_sums *= squared_scale[row]
                row_sums += sums[row + 1, :, : len(block)]
            # The lower triangle needs only the images from `start` on.
            products = edges[start:].tocsc() @ flat_sums - mean_edges @ flat_sums
            gram[start:, start : start + block_size] = products[:, : len(block)]
        return gram

    def _unscaled_blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield a slice of columns, and `rows - mean` in those columns as a new float32 array."""
        n_columns = max(256, _COLUMN_BLOCK_VALUES // len(self.rows))
        for start in range(0, len(self.mean), n_columns):
            columns = slice(start, start + n_columns)
            yield columns, np.subtract(self.rows[:, columns], self.mean[columns], dtype=np.float32)


def _vertical_edges(images: np.ndarray, width: int) -> sparse.csr_array | None:
    """Return each pixel minus the pixel above it, or None if too many of these are not 0.

    `images` and the result have shape (images, pixels). Above the top row, an image is white.
    """
    parts = []
    for rows in batch_slices(images):
        batch = images[rows]
        white_row = np.full((len(batch), width), _WHITE, np.uint8)
        above = np.hstack([white_row, batch[:, :-width]])
        changed = np.flatnonzero(batch != above)
        if len(changed) > _MAX_EDGE_DENSITY * batch.size:
            return None
        differences = np.subtract(batch.ravel()[changed], above.ravel()[changed], dtype=np.float32)
        image_indices, pixel_indices = np.array(np.divmod(changed, batch.shape[1]), np.int32)
        parts.append(sparse.csr_array((differences, (image_indices, pixel_indices)), batch.shape))
    return sparse.vstack(parts, format="csr")
