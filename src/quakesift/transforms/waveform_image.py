"""Waveforms drawn as greyscale images, as in Wei et al. 2020.

The drawing needs no plotting library. `_column_ranges` finds the range of amplitudes that the line
passes through in each pixel column, and `_draw_columns` fills that range with black.
"""

import numpy as np

from quakesift.core.errors import ConfigError, DataError
from quakesift.core.estimators import StatelessTransform, is_count

_WHITE = 255
_MAX_SIDE_PIXELS = 4096


class WaveformImage(StatelessTransform):
    """Draws each component as a black line on a white image.

    The input has shape (records, components, samples). The output is uint8 of shape (records,
    components, height, width), where 0 is black and 255 is white.

    The line is one pixel thick, and each trace is scaled to its own peak. There are no axes. Each
    pixel column is black between the lowest and the highest point of the line in that column. The
    two end pixels are grey, according to the share of them that the line covers (anti-aliasing).

    Args:
        width: The width of an image in pixels, from 2 to 4096.
        height: The height of an image in pixels, from 2 to 4096.

    Raises:
        ConfigError: On fitting, if `width` or `height` is not an integer in that range.
        DataError: On transforming, if a record holds NaN or infinite samples.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import WaveformImage
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> images = WaveformImage(width=80, height=60).fit_transform(windows)
        >>> images.shape, images.dtype
        ((4, 3, 60, 80), dtype('uint8'))
    """

    takes = ("waveform",)
    gives = "image"

    def __init__(self, width: int = 400, height: int = 300) -> None:
        self.width = width
        self.height = height

    def check(self) -> None:
        for name, pixels in (("width", self.width), ("height", self.height)):
            if not is_count(pixels) or not 2 <= pixels <= _MAX_SIDE_PIXELS:
                raise ConfigError(
                    f"waveform_image.{name} is {pixels}. "
                    f"Give a whole number of pixels from 2 to {_MAX_SIDE_PIXELS}."
                )

    def check_loaded(self) -> None:
        self.check()

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        traces = batch.reshape(-1, batch.shape[-1])
        low, high = _column_ranges(traces, self.width)
        peak = np.maximum(high.max(axis=1), -low.min(axis=1))[:, None]
        if not np.isfinite(peak).all():
            raise DataError("A record holds NaN or infinite samples and cannot be drawn.")
        peak[peak == 0] = 1  # A flat trace becomes the centre line.

        # Row 0 is the top of the image, which stands for an amplitude of +peak.
        centre_row = (self.height - 1) / 2
        top = centre_row * (1 - high / peak)
        bottom = centre_row * (1 - low / peak)
        images = _draw_columns(top, bottom, self.height)
        return images.reshape(*batch.shape[:2], self.height, self.width)


def _column_ranges(traces: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest value of the line in each pixel column.

    `traces` has shape (traces, samples), and both results have shape (traces, width).
    """
    last_sample = traces.shape[1] - 1
    edges = np.linspace(0, last_sample, width + 1)  # In samples, with fractions.

    # Interpolate the value at which the line crosses each edge between two columns.
    before = np.floor(edges).astype(int)
    after = np.ceil(edges).astype(int)
    crossings = traces[:, before] * (1 - edges + before) + traces[:, after] * (edges - before)
    low = np.minimum(crossings[:, :-1], crossings[:, 1:])
    high = np.maximum(crossings[:, :-1], crossings[:, 1:])

    # Widen the ranges to the samples inside each column. If there are fewer samples than columns,
    # some columns have none.
    columns = np.flatnonzero(np.diff(after))
    first_samples = after[columns]
    samples = traces[:, :last_sample]  # The last sample is the last crossing.
    sample_minima = np.minimum.reduceat(samples, first_samples, axis=1)
    sample_maxima = np.maximum.reduceat(samples, first_samples, axis=1)
    low[:, columns] = np.minimum(low[:, columns], sample_minima)
    high[:, columns] = np.maximum(high[:, columns], sample_maxima)
    return low, high


def _draw_columns(top: np.ndarray, bottom: np.ndarray, height: int) -> np.ndarray:
    """Return images (traces, height, width) in which each column is black from `top` to `bottom`.

    `top` and `bottom` are row numbers with fractions, of shape (traces, width).
    """
    n_traces, width = top.shape
    first_row = np.floor(top).astype(np.int16)
    last_row = np.ceil(bottom).astype(np.int16)
    rows = np.arange(height, dtype=np.int16)[:, None]
    is_white = rows < first_row[:, None]
    is_white |= rows > last_row[:, None]
    images = is_white.view(np.uint8)  # The mask becomes the images without a copy.
    images *= _WHITE

    # The line covers the two end pixels of a column only in part.
    trace, column = np.ogrid[:n_traces, :width]
    images[trace, first_row, column] = np.rint(_WHITE * (top - first_row))
    images[trace, last_row, column] = np.rint(_WHITE * (last_row - bottom))
    return images
