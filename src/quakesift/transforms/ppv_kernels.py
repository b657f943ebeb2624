"""Random dilated kernels, pooled to the proportion of positive values (PPV).

The method follows MiniRocket (Dempster et al. 2021). As in MultiRocket (Tan et al. 2022), it is
applied to the waveform and to its first difference.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import Transform, is_count

_TAPS = 9
_MOST_DILATIONS = 8
_MOST_POSITIONS = 1024
_RECORDS_FOR_THRESHOLDS = 8
# Responses of about this many numbers stay in the processor's cache while they are counted.
_BLOCK_VALUES = 2**17


class PPVKernels(Transform):
    """Maps (components, samples) to how often each kernel's response exceeds its thresholds.

    Unlike an envelope, these features keep the polarity and the fine shape of a waveform.

    Args:
        kernels: How many kernels to draw at each dilation.
        thresholds: How many thresholds each kernel has.
        random_state: The seed for the kernels.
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
        for key in ("kernels", "thresholds"):
            if not is_count(value := getattr(self, key)):
                raise ConfigError(f"{key} must be a whole number from 1 up, not {value!r}.")

    def check_loaded(self) -> None:
        if not len(self.weights_) == len(self.thresholds_) == 2 * len(self.dilations_):
            raise ValueError("the kernels, their dilations and their thresholds do not match")
        if not all(1 <= dilation <= 2**20 for dilation in self.dilations_):
            raise ValueError("a kernel's dilation is out of range")

    def fit(self, X: Rows, y: np.ndarray | None = None) -> Self:
        """Draw the kernels, and take their thresholds from their responses to a few records."""
        self.check()
        X = self._records(X)
        _, components, samples = X.shape
        random = np.random.default_rng(self.seed)
        widest = max(1.0, (samples - 1) / (_TAPS - 1))
        self.dilations_ = np.unique(np.geomspace(1, widest, _MOST_DILATIONS).astype(int))

        shape = (2 * len(self.dilations_), self.kernels, components)
        weights = random.normal(size=(*shape, _TAPS))
        weights *= random.random((*shape, 1)) ** 2  # Each kernel favours some components.
        weights -= weights.mean(axis=-1, keepdims=True)
        self.weights_ = weights.reshape(*shape[:2], -1).astype(np.float32)

        examples = X[random.permutation(len(X))[:_RECORDS_FOR_THRESHOLDS]].astype(np.float32)
        thresholds = []
        for kernels, taps in zip(self.weights_, self._taps(examples), strict=True):
            responses = np.concatenate(kernels @ taps, axis=-1)
            places = random.integers(responses.shape[1], size=(self.kernels, self.thresholds))
            thresholds.append(np.take_along_axis(responses, places, axis=1).T)
        self.thresholds_ = np.array(thresholds)
        return self

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        all_taps = self._taps(batch.astype(np.float32, copy=False))
        shares = map(_shares_above, all_taps, self.weights_, self.thresholds_)
        return np.concatenate(list(shares), axis=1)

    def _taps(self, batch: np.ndarray) -> Iterator[np.ndarray]:
        """Yield (records, components * taps, positions) for each series and dilation."""
        samples = batch.shape[-1]
        margin = _TAPS // 2 * int(self.dilations_.max())
        for series in (batch, np.diff(batch, prepend=batch[..., :1])):
            padded = np.pad(series, ((0, 0), (0, 0), (margin, margin)))
            for dilation in self.dilations_:
                stride = -(-samples // _MOST_POSITIONS)
                starts = margin + (np.arange(_TAPS) - _TAPS // 2) * dilation
                taps = np.stack([padded[..., at : at + samples : stride] for at in starts], axis=2)
                yield taps.reshape(len(batch), -1, taps.shape[-1])


def _shares_above(taps: np.ndarray, kernels: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Return (records, thresholds * kernels): the share of positions above each threshold."""
    counts = []
    for rows in batch_slices(taps, _BLOCK_VALUES * taps.shape[1] // len(kernels)):
        responses = kernels @ taps[rows]
        is_above = responses[:, None] > thresholds[..., None]
        # Counting packed bits is several times faster than summing booleans.
        counts.append(np.bitwise_count(np.packbits(is_above, axis=-1)).sum(-1, dtype=np.uint16))
    return np.concatenate(counts).reshape(len(taps), -1) / np.float32(taps.shape[-1])
