"""Random dilated convolution kernels, pooled to the proportion of positive values (PPV).

A kernel is a short filter with nine weights, or taps, per component. Its dilation is the distance
in samples between its taps. A feature is the share of positions at which a kernel's response minus
a threshold is positive.

The method follows MiniRocket (Dempster et al. 2021). As in MultiRocket (Tan et al. 2022), it is
applied to two series: the waveform and its first difference. Each pair of a series and a dilation
has its own set of kernels.
"""

import math
from collections.abc import Iterator
from typing import Self

import numpy as np

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import Transform, is_count

_TAPS = 9
_N_SERIES = 2
_MAX_DILATIONS = 8
# The dilation sets the size of the padding, so a damaged model file could exhaust the memory.
_MAX_STORED_DILATION = 2**20
# In a longer window, the kernels skip samples.
_MAX_POSITIONS = 1024
_N_RECORDS_FOR_THRESHOLDS = 8
# About this many responses stay in the processor's cache while they are counted.
_BLOCK_VALUES = 2**17


class PPVKernels(Transform):
    """Measures how often the response of each random kernel exceeds each of its thresholds.

    The input has shape (records, components, samples) and the output (records, features). Unlike
    an envelope, these features keep the polarity and the fine shape of a waveform.

    Args:
        kernels: The number of kernels per set.
        thresholds: The number of thresholds per kernel.
        random_state: The seed for the kernels and the thresholds. None means 0.

    Attributes:
        dilations_: The dilations, in samples.
        weights_: The kernels, of shape (sets, kernels, components * taps). The sets for the
            waveform come first, in the order of `dilations_`.
        thresholds_: Shape (sets, thresholds, kernels).
    """

    takes = ("waveform",)
    gives = "features"

    def __init__(
        self, kernels: int = 32, thresholds: int = 6, random_state: int | None = None
    ) -> None:
        self.kernels = kernels
        self.thresholds = thresholds
        self.random_state = random_state

    def check(self) -> None:
        for key, value in (("kernels", self.kernels), ("thresholds", self.thresholds)):
            if not is_count(value):
                raise ConfigError(f"{key} must be a whole number from 1 up, not {value!r}.")

    def check_loaded(self) -> None:
        if not len(self.weights_) == len(self.thresholds_) == _N_SERIES * len(self.dilations_):
            raise ValueError("the kernels, their dilations and their thresholds do not match")
        if not all(1 <= dilation <= _MAX_STORED_DILATION for dilation in self.dilations_):
            raise ValueError("a kernel's dilation is out of range")

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        """Draw the kernels, and take their thresholds from their responses to a few records."""
        self.check()
        X = self._validate_input(X)
        _, n_components, n_samples = X.shape
        rng = np.random.default_rng(self.seed)
        widest_dilation = max(1.0, (n_samples - 1) / (_TAPS - 1))  # It spans the whole window.
        self.dilations_ = np.unique(np.geomspace(1, widest_dilation, _MAX_DILATIONS).astype(int))
        self.weights_ = self._draw_kernels(n_components, rng)
        self.thresholds_ = self._draw_thresholds(X, rng)
        return self

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        patches_per_set = self._extract_patches(batch.astype(np.float32, copy=False))
        shares = map(_shares_above_thresholds, patches_per_set, self.weights_, self.thresholds_)
        return np.concatenate(list(shares), axis=1)

    def _draw_kernels(self, n_components: int, rng: np.random.Generator) -> np.ndarray:
        n_sets = _N_SERIES * len(self.dilations_)
        weights = rng.normal(size=(n_sets, self.kernels, n_components, _TAPS))
        # Each kernel favours some of the components.
        weights *= rng.random((n_sets, self.kernels, n_components, 1)) ** 2
        weights -= weights.mean(axis=-1, keepdims=True)
        return weights.reshape(n_sets, self.kernels, -1).astype(np.float32)

    def _draw_thresholds(self, X: Rows, rng: np.random.Generator) -> np.ndarray:
        """Use each kernel's responses at random positions in random records as its thresholds."""
        examples = X[rng.permutation(len(X))[:_N_RECORDS_FOR_THRESHOLDS]].astype(np.float32)
        thresholds = []
        for kernels, patches in zip(self.weights_, self._extract_patches(examples), strict=True):
            responses = np.concatenate(kernels @ patches, axis=-1)  # (kernels, all positions)
            positions = rng.integers(responses.shape[1], size=(self.kernels, self.thresholds))
            thresholds.append(np.take_along_axis(responses, positions, axis=1).T)
        return np.array(thresholds)

    def _extract_patches(self, batch: np.ndarray) -> Iterator[np.ndarray]:
        """Yield, for each set of kernels, the samples under the taps at each position.

        Each array has shape (records, components * taps, positions), so that the convolution is
        the matrix product `kernels @ patches`.
        """
        n_samples = batch.shape[-1]
        margin = _TAPS // 2 * int(self.dilations_.max())
        stride = math.ceil(n_samples / _MAX_POSITIONS)
        first_difference = np.diff(batch, prepend=batch[..., :1])
        for series in (batch, first_difference):
            padded = np.pad(series, ((0, 0), (0, 0), (margin, margin)))
            for dilation in self.dilations_:
                tap_starts = margin + (np.arange(_TAPS) - _TAPS // 2) * dilation
                shifted = [padded[..., start : start + n_samples : stride] for start in tap_starts]
                patches = np.stack(shifted, axis=2)
                yield patches.reshape(len(batch), -1, patches.shape[-1])


def _shares_above_thresholds(
    patches: np.ndarray, kernels: np.ndarray, thresholds: np.ndarray
) -> np.ndarray:
    """Return the PPV features of one set of kernels, of shape (records, thresholds * kernels)."""
    n_records, patch_size, n_positions = patches.shape
    counts = []
    for rows in batch_slices(patches, _BLOCK_VALUES * patch_size // len(kernels)):
        responses = kernels @ patches[rows]
        is_above = responses[:, None] > thresholds[..., None]
        # Counting packed bits is several times faster than summing booleans.
        packed = np.packbits(is_above, axis=-1)
        counts.append(np.bitwise_count(packed).sum(axis=-1, dtype=np.uint16))
    return np.concatenate(counts).reshape(n_records, -1) / np.float32(n_positions)
