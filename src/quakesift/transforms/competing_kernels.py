"""Random convolution kernels that compete in groups, after Hydra (Dempster et al. 2023).

A kernel is a short filter with nine weights, or taps, per component. Its dilation is the distance
in samples between its taps. At each position in a window, the kernel with the largest response
wins its group. The features are statistics of those wins.

The method is unrelated to the configuration library that is also called Hydra.
"""

import math
from typing import Self

import numpy as np

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import Transform, is_count

_TAPS = 9
_KERNELS_PER_GROUP = 8
_N_SERIES = 2  # The waveform and its first difference.
_MAX_DILATIONS = 9
# The shares of wins are stable long before every sample of a long record has been tried.
_MAX_POSITIONS = 512
# About this many responses are computed at a time.
_BLOCK_VALUES = 2**18


class CompetingKernels(Transform):
    """Measures how often, and how strongly, each random kernel is the best match in its group.

    The features count the small shapes that make up a waveform and its first difference, wherever
    they lie in the window. They do not depend on the amplitude. The method follows Hydra
    (Dempster et al. 2023).

    The input has shape (records, components, samples) and the output (records, features). There
    are `32 * groups` features per dilation, that is, per spacing of a kernel's nine weights. The
    dilations are 1, 2, 4, ... samples, as far as the window allows and up to 256.

    Args:
        groups: The number of groups of eight kernels per dilation. The waveform and its first
            difference each get this many.
        random_state: The seed for the kernels. None means 0.

    Attributes:
        weights_: The kernels, of shape (dilations, 2 series, 8 kernels, groups, components, 9).

    Raises:
        ConfigError: On fitting, if `groups` is not a positive integer.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import CompetingKernels
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> CompetingKernels(groups=2).fit_transform(windows).shape  # 7 dilations
        (4, 448)
    """

    takes = ("waveform",)
    gives = "features"

    def __init__(self, groups: int = 8, random_state: int | None = None) -> None:
        self.groups = groups
        self.random_state = random_state

    def check(self) -> None:
        if not is_count(self.groups):
            raise ConfigError(f"groups must be a whole number from 1 up, not {self.groups!r}.")

    def check_loaded(self) -> None:
        n_dilations, n_series, n_kernels, _, _, n_taps = self.weights_.shape
        has_fixed_sizes = (n_series, n_kernels, n_taps) == (_N_SERIES, _KERNELS_PER_GROUP, _TAPS)
        if n_dilations > _MAX_DILATIONS or not has_fixed_sizes:
            raise ValueError("the competing kernels have the wrong shape")

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        """Draw the random kernels.

        Args:
            X: Windows of shape (records, components, samples). Only the shape is used.
            y: Ignored.

        Returns:
            This transform.
        """
        self.check()
        _, n_components, n_samples = self._validate_input(X).shape
        widest_dilation = n_samples // (_TAPS - 1)
        n_dilations = int(np.clip(widest_dilation.bit_length(), 1, _MAX_DILATIONS))

        rng = np.random.default_rng(self.seed)
        shape = (n_dilations, _N_SERIES, _KERNELS_PER_GROUP, self.groups, n_components, _TAPS)
        weights = rng.normal(size=shape)
        # All the kernels of a group use the same random mix of the components.
        weights *= rng.random((n_dilations, _N_SERIES, 1, self.groups, n_components, 1)) ** 2
        # A mean of 0 and an L1 norm of 1 let the kernels compete on shape alone.
        weights -= weights.mean(axis=-1, keepdims=True)
        weights /= np.abs(weights).sum(axis=(-2, -1), keepdims=True)
        self.weights_ = weights.astype(np.float32)
        return self

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        widest_dilation = 2 ** (len(self.weights_) - 1)
        margin = _TAPS // 2 * widest_dilation
        first_difference = np.diff(batch, prepend=batch[..., :1])
        features = []
        for series_index, series in enumerate((batch, first_difference)):
            std = series.std(axis=(1, 2), keepdims=True)
            scaled = (series / np.where(std > 0, std, 1)).astype(np.float32, copy=False)
            padded = np.pad(scaled, ((0, 0), (0, 0), (margin, margin)))
            for exponent, weights in enumerate(self.weights_[:, series_index]):
                features.append(_count_wins(padded, margin, 2**exponent, weights))
        return np.sqrt(np.maximum(np.concatenate(features, axis=1), 0))


def _count_wins(padded: np.ndarray, margin: int, dilation: int, weights: np.ndarray) -> np.ndarray:
    """Let the kernels of one dilation compete along one series.

    Args:
        padded: The series (records, components, samples), with `margin` zeros at each end.
        margin: The length of that padding, in samples.
        dilation: The distance between the taps of a kernel, in samples.
        weights: The kernels, of shape (kernels per group, groups, components, taps).

    Returns:
        An array (records, groups * kernels per group * 2). Each kernel has its number of wins and
        the sum of its winning responses, both divided by the number of positions.
    """
    n_samples = padded.shape[-1] - 2 * margin
    stride = max(dilation // 4, math.ceil(n_samples / _MAX_POSITIONS))

    # Gather the samples under each tap, so that the convolution is one matrix product.
    tap_starts = margin + (np.arange(_TAPS) - _TAPS // 2) * dilation
    shifted = [padded[..., start : start + n_samples : stride] for start in tap_starts]
    n_positions = shifted[0].shape[-1]
    patches = np.stack(shifted, axis=2).reshape(len(padded), -1, n_positions)
    patch_size = patches.shape[1]  # Components * taps.
    kernels = weights.reshape(-1, patch_size)

    totals = []
    for rows in batch_slices(patches, _BLOCK_VALUES * patch_size // len(kernels)):
        # The axes are (records, kernels per group, groups, positions).
        responses = (kernels @ patches[rows]).reshape(-1, *weights.shape[:2], n_positions)
        best = responses.max(axis=1, keepdims=True)
        # On zero padding every kernel responds with 0, and none of them wins.
        wins = ((responses == best) & (best != 0)).astype(np.float32)
        # One product sums both statistics: a win adds 1 to one and its response to the other.
        gain_per_win = np.stack([np.ones_like(best[:, 0]), best[:, 0]], axis=-1)
        totals.append((wins.swapaxes(1, 2) @ gain_per_win).reshape(len(wins), -1))
    return np.concatenate(totals) / np.float32(n_positions)
