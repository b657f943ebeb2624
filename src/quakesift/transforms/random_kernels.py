"""Random dilated convolution kernels, pooled over time, as in ROCKET (Dempster et al. 2020).

The input of one record has rows, which are components or frequency bands. A kernel is a short
filter with nine weights, or taps, per row. Its dilation is the distance in samples between its
taps. Pooling reduces its responses at evenly spaced positions to a few numbers.
"""

from typing import Self

import numpy as np

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import Transform, is_count

_TAPS = 9
_MAX_DILATIONS = 8
# The dilation sets the size of the padding, so a damaged model file could exhaust the memory.
_MAX_STORED_DILATION = 2**20
# About this many responses stay in the processor's cache while they are pooled.
_BLOCK_VALUES = 2**18
_LOG_FLOOR = np.float32(1e-4)


class RandomKernels(Transform):
    """Convolves each record with random kernels, and keeps three statistics of each response.

    The statistics are the logarithms of the largest positive response, the largest negative
    response (as a magnitude) and the mean absolute response. The method follows ROCKET (Dempster
    et al. 2020).

    The input has shape (records, rows, samples). The rows are the components of a waveform, or
    the bands from `BandEnvelopes`. A kernel covers a few neighbouring rows, so on bands it detects
    a pattern in time and frequency, whenever that occurs.

    The output has shape (records, features), with `3 * kernels` features per dilation, that is,
    per spacing of a kernel's nine weights. There are up to eight dilations.

    Args:
        kernels: The number of kernels per dilation.
        random_state: The seed for the kernels. None means 0.

    Attributes:
        dilations_: The dilations, in samples.
        weights_: The kernels, of shape (dilations, kernels, rows, 9).

    Raises:
        ConfigError: On fitting, if `kernels` is not a positive integer.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import RandomKernels
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> RandomKernels(kernels=10).fit_transform(windows).shape  # 7 dilations
        (4, 210)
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
        if not all(1 <= dilation <= _MAX_STORED_DILATION for dilation in self.dilations_):
            raise ValueError("a kernel's dilation is out of range")

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        """Draw the random kernels.

        Args:
            X: An array of shape (records, rows, samples). Only the shape is used.
            y: Ignored.

        Returns:
            This transform.
        """
        self.check()
        _, n_rows, n_samples = self._validate_input(X).shape
        rng = np.random.default_rng(self.seed)
        widest_dilation = max(1.0, n_samples / (_TAPS + 1))
        n_dilations = min(_MAX_DILATIONS, int(np.log2(widest_dilation)) + 2)
        self.dilations_ = np.unique(np.geomspace(1, widest_dilation, n_dilations).astype(int))
        self.weights_ = self._draw_kernels(n_rows, rng)
        return self

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        batch = batch.astype(np.float32, copy=False)
        n_rows = batch.shape[1]
        n_kernels = self.weights_.shape[1]
        # Each position has `n_rows` input values and `n_kernels` responses.
        blocks = batch_slices(batch, _BLOCK_VALUES * n_rows // n_kernels)
        pooled = np.concatenate([self._convolve_and_pool(batch[block]) for block in blocks])
        return np.log(np.maximum(pooled, 0) + _LOG_FLOOR)

    def _draw_kernels(self, n_rows: int, rng: np.random.Generator) -> np.ndarray:
        shape = (len(self.dilations_), self.kernels)
        # Each kernel weights the rows by a Gaussian with a random centre and width.
        centre_row = rng.uniform(-0.5, n_rows - 0.5, (*shape, 1))
        width_in_rows = rng.uniform(0.5, max(1, n_rows / 4), (*shape, 1))
        row_weights = np.exp(-0.5 * ((np.arange(n_rows) - centre_row) / width_in_rows) ** 2)

        # The rows of a kernel have mostly the same shape in time, because an arrival appears in
        # several rows at once.
        shared_taps = rng.normal(size=(*shape, 1, _TAPS))
        row_taps = rng.normal(size=(*shape, n_rows, _TAPS))
        weights = row_weights[..., None] * (shared_taps + 0.5 * row_taps)

        weights -= weights.mean(axis=-1, keepdims=True)
        weights /= np.linalg.norm(weights, axis=(-2, -1), keepdims=True)
        return weights.astype(np.float32)

    def _convolve_and_pool(self, block: np.ndarray) -> np.ndarray:
        """Return the statistics of a few records, as (records, dilations * 3 * kernels)."""
        n_records, n_rows, n_samples = block.shape
        margin = _TAPS // 2 * int(self.dilations_.max())
        # With the records on the last axis, one matrix product serves the whole block, and the
        # pooling works on long contiguous rows.
        padded = np.zeros((n_rows, n_samples + 2 * margin, n_records), np.float32)
        padded[:, margin:-margin] = block.transpose(1, 2, 0)

        features = []
        for dilation, kernels in zip(self.dilations_, self.weights_, strict=True):
            # The response of a wide kernel changes slowly, so fewer positions are enough.
            stride = (int(dilation) + 2) // 2
            tap_starts = margin + (np.arange(_TAPS) - _TAPS // 2) * dilation
            shifted = [padded[:, start : start + n_samples : stride] for start in tap_starts]
            patches = np.stack(shifted, axis=1).reshape(n_rows * _TAPS, -1)
            responses = patches.T @ kernels.reshape(len(kernels), -1).T
            responses = responses.reshape(-1, n_records, len(kernels))  # Positions come first.

            features.append(responses.max(axis=0))
            features.append(-responses.min(axis=0))
            features.append(np.abs(responses, out=responses).mean(axis=0))
        return np.concatenate(features, axis=1)
