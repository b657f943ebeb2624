"""Waveforms drawn as grey images, as in Wei et al. 2020."""

import numpy as np

from quakesift.core.errors import ConfigError, DataError
from quakesift.core.estimators import StatelessTransform, is_count

WHITE = 255
_MOST_PIXELS_A_SIDE = 4096


class WaveformImage(StatelessTransform):
    """(records, components, samples) becomes uint8 (records, components, height, width).

    Each trace is a black line on white, one pixel thick, with no axes and scaled to its own peak.
    A column of pixels is inked between the lowest and highest points that the line reaches in it,
    and the two end pixels are grey by the share of them that is covered.
    """

    takes = ("waveform",)
    gives = "image"

    def __init__(self, width: int = 400, height: int = 300) -> None:
        self.width = width
        self.height = height

    def check(self) -> None:
        for name, pixels in (("width", self.width), ("height", self.height)):
            if not is_count(pixels) or not 2 <= pixels <= _MOST_PIXELS_A_SIDE:
                raise ConfigError(
                    f"waveform_image.{name} is {pixels}. "
                    f"Give a whole number of pixels from 2 to {_MOST_PIXELS_A_SIDE}."
                )

    def check_loaded(self) -> None:
        self.check()

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        low, high = _column_ranges(batch.reshape(-1, batch.shape[-1]), self.width)
        peak = np.maximum(high.max(axis=1), -low.min(axis=1))[:, None]
        if not np.isfinite(peak).all():
            raise DataError("A record holds NaN or infinite samples and cannot be drawn.")
        peak[peak == 0] = 1
        middle = (self.height - 1) / 2
        images = _ink(middle * (1 - high / peak), middle * (1 - low / peak), self.height)
        return images.reshape(*batch.shape[:2], self.height, self.width)


def _column_ranges(traces: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and highest value, each (traces, width), of the line in each column."""
    last = traces.shape[1] - 1
    edges = np.linspace(0, last, width + 1)
    before, after = np.floor(edges).astype(int), np.ceil(edges).astype(int)
    crossing = traces[:, before] * (1 - edges + before) + traces[:, after] * (edges - before)
    low = np.minimum(crossing[:, :-1], crossing[:, 1:])
    high = np.maximum(crossing[:, :-1], crossing[:, 1:])
    # With fewer samples than columns, some columns hold only a stretch of line between two.
    filled = np.flatnonzero(np.diff(after))
    inner, starts = traces[:, :last], after[filled]
    low[:, filled] = np.minimum(low[:, filled], np.minimum.reduceat(inner, starts, axis=1))
    high[:, filled] = np.maximum(high[:, filled], np.maximum.reduceat(inner, starts, axis=1))
    return low, high


def _ink(top: np.ndarray, bottom: np.ndarray, height: int) -> np.ndarray:
    """Draw each column from row `top` down to row `bottom`; both are fractional (traces, width)."""
    count, width = top.shape
    first, last = np.floor(top).astype(np.int16), np.ceil(bottom).astype(np.int16)
    rows = np.arange(height, dtype=np.int16)[:, None]
    blank = rows < first[:, None]
    blank |= rows > last[:, None]
    images = blank.view(np.uint8)
    images *= WHITE
    trace, column = np.ogrid[:count, :width]
    images[trace, first, column] = np.rint(WHITE * (top - first))
    images[trace, last, column] = np.rint(WHITE * (last - bottom))
    return images
