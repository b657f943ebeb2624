"""Random kernels that compete in groups, after Hydra (Dempster et al. 2023)."""

from typing import Self

import numpy as np

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import Transform, is_count

_TAPS, _RIVALS = 9, 8
_MOST_DILATIONS = 9
# Counts of wins are steady long before every sample of a long record has been tried.
_MOST_POSITIONS = 512
_BLOCK_VALUES = 2**18


class CompetingKernels(Transform):
    """Maps (components, samples) to how often, and how strongly, each kernel beats its group.

    That counts the small shapes of which a waveform and its slope are made, wherever they lie.

    Args:
        groups: How many groups of eight kernels to draw at each dilation.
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
        dilations, series, rivals, _, _, taps = self.weights_.shape
        if not (dilations <= _MOST_DILATIONS and (series, rivals, taps) == (2, _RIVALS, _TAPS)):
            raise ValueError("the competing kernels have the wrong shape")

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        """Draw the kernels. Only the shape of `X` is used."""
        self.check()
        _, components, samples = self._records(X).shape
        dilations = int(np.clip((samples // (_TAPS - 1)).bit_length(), 1, _MOST_DILATIONS))
        random = np.random.default_rng(self.seed)
        weights = random.normal(size=(dilations, 2, _RIVALS, self.groups, components, _TAPS))
        # A group listens to one mix of the components.
        weights *= random.random((dilations, 2, 1, self.groups, components, 1)) ** 2
        weights -= weights.mean(axis=-1, keepdims=True)
        weights /= np.abs(weights).sum(axis=(-2, -1), keepdims=True)
        self.weights_ = weights.astype(np.float32)
        return self

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        margin = _TAPS // 2 * 2 ** (len(self.weights_) - 1)
        counts = []
        for index, values in enumerate((batch, np.diff(batch, prepend=batch[..., :1]))):
            spread = values.std(axis=(1, 2), keepdims=True)
            scaled = (values / np.where(spread > 0, spread, 1)).astype(np.float32, copy=False)
            padded = np.pad(scaled, ((0, 0), (0, 0), (margin, margin)))
            for power, weights in enumerate(self.weights_[:, index]):
                counts.append(_wins(padded, margin, 2**power, weights))
        return np.sqrt(np.maximum(np.concatenate(counts, axis=1), 0))


def _wins(padded: np.ndarray, margin: int, dilation: int, weights: np.ndarray) -> np.ndarray:
    """Give each kernel's share of the positions won, and its mean winning response."""
    samples = padded.shape[-1] - 2 * margin
    stride = max(dilation // 4, -(-samples // _MOST_POSITIONS))
    starts = margin + (np.arange(_TAPS) - _TAPS // 2) * dilation
    taps = np.stack([padded[..., at : at + samples : stride] for at in starts], axis=2)
    taps = taps.reshape(len(taps), -1, taps.shape[-1])
    kernels = weights.reshape(-1, taps.shape[1])
    parts = []
    for rows in batch_slices(taps, _BLOCK_VALUES * taps.shape[1] // len(kernels)):
        response = (kernels @ taps[rows]).reshape(-1, *weights.shape[:2], taps.shape[-1])
        best = response.max(axis=1, keepdims=True)
        # Padding answers 0 to every kernel, and none wins there.
        won = ((response == best) & (best != 0)).astype(np.float32)
        both = np.stack([np.ones_like(best[:, 0]), best[:, 0]], axis=-1)
        parts.append((won.swapaxes(1, 2) @ both).reshape(len(won), -1))
    return np.concatenate(parts) / np.float32(taps.shape[-1])
