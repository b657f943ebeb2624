"""The linear algebra behind PCA, for records with far more features than there are records."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from quakesift.core.arrays import batch_slices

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
