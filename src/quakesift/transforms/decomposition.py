"""The linear algebra behind PCA, for records with far more features than there are records."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

_BLOCK_VALUES = 2**21
# A sparse product costs the square of a column's entries. It beats BLAS below about this share.
_SPARSE_SHARE = 0.04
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
        """Return the lower triangle of `matrix @ matrix.T`, float32 (records, records).

        Most pixels of a waveform image are white in nearly every record. Such columns go through
        a sparse product, and the rest through BLAS.
        """
        count = len(self.rows)
        gram = np.zeros((count, count), np.float32, order="F")
        samples = np.sort(self.rows[:: max(1, count // 7)], axis=0)
        background = samples[len(samples) // 2]
        sparse_parts = []
        for columns in self._column_slices():
            block, scale = self.rows[:, columns], self.scale[columns]
            marked = block != background[columns]
            dense = marked.view(np.uint8).sum(axis=0, dtype=np.uint16) > _SPARSE_SHARE * count
            if dense.any():
                values = np.subtract(
                    block.compress(dense, axis=1), self.mean[columns][dense], dtype=np.float32
                )
                values *= scale[dense]
                linalg.blas.ssyrk(1, values.T, 1, gram, trans=1, lower=1, overwrite_c=1)
                marked &= ~dense
            row, column = np.divmod(np.flatnonzero(marked), block.shape[1])
            values = np.subtract(block[row, column], background[columns][column], dtype=np.float32)
            sparse_parts.append(
                sparse.csc_array((values * scale[column], (row, column)), block.shape)
            )
        rare = sparse.hstack(sparse_parts, format="csr")
        rare_gram = (rare @ rare.T).toarray()
        rare_gram -= rare_gram.mean(axis=0)
        rare_gram -= rare_gram.mean(axis=1, keepdims=True)
        gram += rare_gram
        return gram

    def _column_slices(self) -> Iterator[slice]:
        width = max(256, _BLOCK_VALUES // len(self.rows))
        return (slice(first, first + width) for first in range(0, len(self.mean), width))

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        for columns in self._column_slices():
            yield columns, np.subtract(self.rows[:, columns], self.mean[columns], dtype=np.float32)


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
