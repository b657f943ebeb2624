"""Random dilated convolutions, pooled over time, after ROCKET (Dempster et al. 2020)."""

from typing import Self

import numpy as np

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import Transform, is_count

_TAPS = 9
_MOST_DILATIONS = 8
# Outputs of about this many numbers stay in the processor's cache while they are pooled.
_BLOCK_VALUES = 2**18


class RandomKernels(Transform):
    """Maps (rows, samples) to the highest, lowest and mean absolute response of each kernel.

    A kernel spans a few neighbouring rows: components of a waveform, or bands after
    `band_envelopes`, where it answers to a pattern in time and frequency wherever that lies.

    Args:
        kernels: How many to draw at each dilation.
    """

    takes = ("waveform",)
    gives = "features"

    def __init__(self, kernels: int = 64, random_state: int | None = None) -> None:
        self.kernels = kernels
        self.random_state = random_state

    def check(self) -> None:
        if not is_count(self.kernels):
            raise ConfigError(f"kernels must be a whole number from 1 up, not {self.kernels!r}.")

    def check_loaded(self) -> None:
        if len(self.dilations_) != len(self.weights_) or self.weights_.shape[-1] != _TAPS:
            raise ValueError("the kernels and their dilations do not match")
        if not all(1 <= dilation <= 2**20 for dilation in self.dilations_):
            raise ValueError("a kernel's dilation is out of range")

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        """Draw the kernels. Only the shape of `X` is used."""
        self.check()
        _, rows, samples = self._records(X).shape
        random = np.random.default_rng(self.seed)
        widest = max(1.0, samples / (_TAPS + 1))
        count = min(_MOST_DILATIONS, int(np.log2(widest)) + 2)
        self.dilations_ = np.unique(np.geomspace(1, widest, count).astype(int))
        shape = (len(self.dilations_), self.kernels)
        centre = random.uniform(-0.5, rows - 0.5, (*shape, 1))
        reach = random.uniform(0.5, max(1, rows / 4), (*shape, 1))
        across = np.exp(-0.5 * ((np.arange(rows) - centre) / reach) ** 2)
        # Mostly one course in time for all of a kernel's rows: an arrival fills several at once.
        shared = random.normal(size=(*shape, 1, _TAPS))
        weights = across[..., None] * (shared + 0.5 * random.normal(size=(*shape, rows, _TAPS)))
        weights -= weights.mean(axis=-1, keepdims=True)
        weights /= np.linalg.norm(weights, axis=(-2, -1), keepdims=True)
        self.weights_ = weights.astype(np.float32)
        return self

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        batch = batch.astype(np.float32, copy=False)
        values = _BLOCK_VALUES * batch.shape[1] // self.weights_.shape[1]
        pooled = np.concatenate([self._pool(batch[rows]) for rows in batch_slices(batch, values)])
        return np.log(np.maximum(pooled, 0) + np.float32(1e-4))

    def _pool(self, block: np.ndarray) -> np.ndarray:
        records, rows, samples = block.shape
        margin = _TAPS // 2 * int(self.dilations_.max())
        # Time before records, so that one product serves the block and pooling adds long rows.
        padded = np.zeros((rows, samples + 2 * margin, records), np.float32)
        padded[:, margin:-margin] = block.transpose(1, 2, 0)
        features = []
        for dilation, weights in zip(self.dilations_, self.weights_, strict=True):
            starts = margin + (np.arange(_TAPS) - _TAPS // 2) * dilation
            # A wide kernel's output changes slowly, so fewer positions do.
            stride = (int(dilation) + 2) // 2
            taps = np.stack([padded[:, at : at + samples : stride] for at in starts], axis=1)
            response = taps.reshape(rows * _TAPS, -1).T @ weights.reshape(len(weights), -1).T
            response = response.reshape(-1, records, len(weights))
            features += [response.max(axis=0), -response.min(axis=0)]
            features.append(np.abs(response, out=response).mean(axis=0))
        return np.concatenate(features, axis=1)
