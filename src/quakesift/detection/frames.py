"""Band power in frames.

Frame n is centred on n times `frame_s` POSIX seconds, so its value does not depend on where a file
or a chunk happens to start.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from quakesift.core.records import Record
from quakesift.io.index.sample_sources import sample_at

VERTICAL = "Z"


def channels_of(
    records: Sequence[Record], sensor: str, vertical_only: bool
) -> Iterator[tuple[str, np.ndarray, Record]]:
    """Yield the component and samples of each of a sensor's channels, with its record.

    With `vertical_only`, a record with no vertical gives all that it has.
    """
    for record in (record for record in records if record.sensor == sensor):
        for component, row in zip(record.components, record.samples, strict=True):
            if not vertical_only or component == VERTICAL or VERTICAL not in record.components:
                yield component, row, record


def frame_centres(record: Record, first: int, last: int, frame_s: float) -> np.ndarray:
    """Give the sample of `record` at each of frames `first` up to `last`, inside it or not."""
    times = np.arange(first, last) * frame_s
    return np.asarray(sample_at(times, record.start_time or 0.0, record.sampling_rate))


def frame_means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Average `values` between each of `edges` and the next, with NaN beyond their ends."""
    means = np.full(len(edges) - 1, np.nan)
    first, last = np.searchsorted(edges, [0, len(values)])
    if last - first > 1:
        inside = edges[first:last]
        sums = np.add.reduceat(values[: inside[-1] + 1], inside)[:-1]
        means[first : last - 1] = sums / np.maximum(np.diff(inside), 1)
    return means


def log_power(
    row: np.ndarray, rate: float, centres: np.ndarray, window_s: float, edges_hz: np.ndarray
) -> np.ndarray:
    """Return (bands, frames), with NaN where a frame touches a gap or is flat."""
    from scipy.fft import rfft

    size = max(4, round(window_s * rate))
    result = np.full((len(edges_hz) - 1, len(centres)), np.nan, np.float32)
    # Differences carry no offset, and keep strong swell from leaking into the bands.
    slope = np.diff(row)
    starts = centres - size // 2
    inside = slice(*np.searchsorted(starts, [0, len(slope) - size + 1]))
    if inside.stop <= inside.start:
        return result
    # Any unit must fit float32 once squared. A power of two changes no digit.
    exponent = int(np.frexp(np.fmax.reduce(np.abs(slope)))[1])
    frames = sliding_window_view(np.ldexp(slope, -exponent).astype(np.float32), size)
    spectrum = rfft(frames[starts[inside]] * np.hanning(size + 2)[1:-1].astype(np.float32))
    hertz = np.fft.rfftfreq(size, 1 / rate)
    members = (hertz >= edges_hz[:-1, None]) & (hertz < edges_hz[1:, None])
    power = members.astype(np.float32) @ (spectrum.real**2 + spectrum.imag**2).T
    np.log(power, out=result[:, inside], where=power > 0)
    return result + np.float32(2 * exponent * np.log(2))


def quantiles(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Replace the last axis by its nearest-rank quantiles. As `np.nanquantile`, but far faster."""
    known = np.isfinite(values).sum(axis=-1, keepdims=True)
    ranks = np.rint(np.maximum(known - 1, 0) * shares).astype(int)
    return np.take_along_axis(np.sort(values, axis=-1), ranks, axis=-1)


def mean_of_known(values: np.ndarray, axis: int) -> np.ndarray:
    """As `np.nanmean`, but with NaN and no warning where nothing is known."""
    known = np.isfinite(values)
    counts = known.sum(axis=axis, dtype=values.dtype)
    return np.where(known, values, 0).sum(axis=axis) / np.where(counts, counts, np.nan)
