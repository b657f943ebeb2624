"""Turn a channel's samples into one value per frame, such as the power in frequency bands.

A frame is one time step of a feature series. Frame n is centred on `n * frame_s` POSIX seconds, so
its value does not depend on where a file or a chunk starts. NaN marks missing data, and the two
statistics at the end of this file ignore it.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from quakesift.core.records import Record
from quakesift.io.index.sample_sources import find_nearest_sample

_VERTICAL = "Z"
_MIN_FFT_SAMPLES = 4


def iter_channels(
    records: Sequence[Record], sensor: str, vertical_only: bool
) -> Iterator[tuple[str, np.ndarray, Record]]:
    """Yield (component, samples, record) for each channel of one sensor.

    With `vertical_only`, a record that has no vertical component still yields all its channels.
    """
    for record in records:
        if record.sensor != sensor:
            continue
        use_all = not vertical_only or _VERTICAL not in record.components
        for component, samples in zip(record.components, record.samples, strict=True):
            if use_all or component == _VERTICAL:
                yield component, samples, record


def frame_centres(record: Record, start_frame: int, stop_frame: int, frame_s: float) -> np.ndarray:
    """Return the sample index of each frame's centre. Indices may lie outside the record."""
    times = np.arange(start_frame, stop_frame) * frame_s
    return np.asarray(find_nearest_sample(times, record.start_time or 0.0, record.sampling_rate))


def frame_means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Average `values` from each index in `edges` up to the next.

    The result is NaN where either edge is not a valid index of `values`.

    Examples:
        >>> frame_means(np.arange(6.0), np.array([-2, 0, 2, 4, 8])).tolist()
        [nan, 0.5, 2.5, nan]
    """
    means = np.full(len(edges) - 1, np.nan)
    start, stop = np.searchsorted(edges, [0, len(values)])
    if stop - start > 1:
        valid_edges = edges[start:stop]
        sums = np.add.reduceat(values[: valid_edges[-1] + 1], valid_edges)[:-1]
        means[start : stop - 1] = sums / np.maximum(np.diff(valid_edges), 1)
    return means


def log_band_power(
    samples: np.ndarray, rate: float, centres: np.ndarray, window_s: float, edges_hz: np.ndarray
) -> np.ndarray:
    """Compute the log power in frequency bands with a short-time Fourier transform.

    Args:
        samples: One channel, in any unit.
        rate: Its sampling rate in Hz.
        centres: The sample index of each frame's centre, in ascending order.
        window_s: The length of the Hann window.
        edges_hz: The bands' edges, in ascending order.

    Returns:
        The natural log of the power of the differenced samples, of shape (bands, frames). It is
        NaN where a frame is flat, touches a gap or reaches outside the samples.
    """
    from scipy.fft import rfft

    n_fft = max(_MIN_FFT_SAMPLES, round(window_s * rate))
    log_power = np.full((len(edges_hz) - 1, len(centres)), np.nan, np.float32)
    # Differencing removes the offset, and keeps strong low frequencies from leaking into the bands.
    differences = np.diff(samples)
    starts = centres - n_fft // 2
    inside = slice(*np.searchsorted(starts, [0, len(differences) - n_fft + 1]))
    if inside.stop <= inside.start:
        return log_power

    # Scale so that the squares fit float32 in any unit. A power of two adds no rounding error.
    exponent = int(np.frexp(np.fmax.reduce(np.abs(differences)))[1])
    scaled = np.ldexp(differences, -exponent).astype(np.float32)
    taper = np.hanning(n_fft + 2)[1:-1].astype(np.float32)
    spectrum = rfft(sliding_window_view(scaled, n_fft)[starts[inside]] * taper)

    frequencies_hz = np.fft.rfftfreq(n_fft, 1 / rate)
    is_in_band = (frequencies_hz >= edges_hz[:-1, None]) & (frequencies_hz < edges_hz[1:, None])
    power = is_in_band.astype(np.float32) @ (spectrum.real**2 + spectrum.imag**2).T
    np.log(power, out=log_power[:, inside], where=power > 0)
    return log_power + np.float32(2 * exponent * np.log(2))  # Undo the scaling.


def quantiles(values: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Replace the last axis of `values` by its quantiles at `fractions`, ignoring NaN.

    This equals `np.nanquantile(..., method="nearest")` but is far faster.
    """
    n_finite = np.isfinite(values).sum(axis=-1, keepdims=True)
    ranks = np.rint(np.maximum(n_finite - 1, 0) * fractions).astype(int)
    return np.take_along_axis(np.sort(values, axis=-1), ranks, axis=-1)  # NaN sorts last.


def mean_of_finite(values: np.ndarray, axis: int) -> np.ndarray:
    """Like `np.nanmean`, but return NaN without a warning where no value is finite."""
    is_finite = np.isfinite(values)
    counts = is_finite.sum(axis=axis, dtype=values.dtype)
    return np.where(is_finite, values, 0).sum(axis=axis) / np.where(counts, counts, np.nan)
