"""The time axis of an array or a table: which way it runs, and at what rate it is sampled.

**Direction.** Without a time column, an array of shape (600, 3) could hold 3 channels of 600
samples, or 600 channels of 3. `find_stated_time_axis` uses the file header and the user's
`--time-axis`. If neither settles it, `guess_time_axis` uses the shape, and the fact that a waveform
is smoother along time than across channels.

**Rate.** With a time column, `measure_sampling` finds the sampling rate and the gaps. The times may
have been written with too few digits. They may even be so coarse that many rows show the same time,
as when a 100 Hz logger writes whole seconds.
"""

from __future__ import annotations

import math
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io.waveforms.channels import RATE_PRECISION, is_real_time, round_rate
from quakesift.io.waveforms.headers import Header

MIN_TRACE_SAMPLES = 32  # A shorter axis is unlikely to be time.
_TYPICAL_TRACE_SAMPLES = 128  # An axis of at least this length may well be time.
_MAX_GUESSED_CHANNELS = 256  # More channels than this are not assumed from the shape alone.
_SMOOTHNESS_WINDOW = 256  # Smoothness is measured on this many central values per axis.
_MAX_ROUGHNESS_RATIO = 0.5  # Of the mean absolute differences along the two axes.
# Sign autocorrelations above the first value show dependence, and those below the second none.
_MIN_DEPENDENT_CORRELATION = 0.2
_MAX_INDEPENDENT_CORRELATION = 0.05
_TIME_DIMENSION_NAME = re.compile(r"t|times?|samples?|nt|npts|w", re.I)

MAX_GAP_FRACTION = 0.1  # Of the steps between rows, at most this fraction may be gaps or go back.
_GAP_FACTOR = 1.5  # A step that exceeds the usual one by this factor is a gap.
_MAX_RATE_ERROR = 0.02  # Relative. A measured rate is never rounded by more than this.
_MIN_HEADER_TOLERANCE = (
    0.01  # Relative. The header's rate may always be this far from the column's.
)
_UNEVEN_MESSAGE = "Its time column is not evenly spaced. Export it at one sampling rate."


def find_stated_time_axis(shape: tuple[int, ...], header: Header) -> int | None:
    """Return the time axis according to the header, or else to `--time-axis`, or else None.

    The header settles it by naming the dimensions, or by a number of samples or channels that
    matches exactly one axis. `shape` has two or three axes.
    """
    names = header.dimensions
    if len(names) == 1 and len(names[0]) == len(shape):  # One letter per axis: SeisBench's "CW".
        names = tuple(names[0])
    time_axes = [axis for axis, name in enumerate(names) if _TIME_DIMENSION_NAME.fullmatch(name)]
    if len(names) == len(shape) and len(time_axes) == 1:
        return time_axes[0]

    n_samples = header.n_samples or 0
    if shape.count(n_samples) == 1:
        return shape.index(n_samples)

    first, last = sorted(_two_longest_axes(shape))
    for n_channels in (header.n_channels or 0, len(header.channels), len(header.sensors)):
        if (shape[first], shape[last]).count(n_channels) == 1:
            return last if shape[first] == n_channels else first
    return {"first": first, "last": last}.get(header.options.time_axis or "")


def guess_time_axis(array: np.ndarray) -> int:
    """Guess the time axis of an array of two or three dimensions. It is usually the longest.

    Raises:
        DataError: The second longest axis is just as likely to be time.
    """
    longest, second = _two_longest_axes(array.shape)
    second_length = array.shape[second]
    is_much_longer = array.shape[longest] >= 2 * second_length
    if second_length < MIN_TRACE_SAMPLES:
        return longest
    if second_length < _TYPICAL_TRACE_SAMPLES and is_much_longer:
        return longest

    # Records are usually stacked along the first of three axes, however many there are.
    if array.ndim == 3 and second == 0:
        return longest
    if array.ndim == 3 and longest == 0:
        if _is_smoother(array, second, longest):
            return second
        raise ambiguous_axis_error(array.shape)

    if second_length > _MAX_GUESSED_CHANNELS or _is_smoother(array, second, longest):
        raise ambiguous_axis_error(array.shape)
    if is_much_longer or _is_smoother(array, longest, second):
        return longest
    raise ambiguous_axis_error(array.shape)


def describe_axis_guess(shape: tuple[int, ...], axis: int) -> str:
    """Return the message that informs the user of the guess that time runs along `axis`."""
    size = " x ".join(map(str, shape))
    return f"time is taken to run along the {shape[axis]} of its {size} values (see --time-axis)"


def ambiguous_axis_error(shape: tuple[int, ...]) -> DataError:
    """Build the error for an array in which either of the two longest axes could be time."""
    first_length, last_length = (shape[axis] for axis in sorted(_two_longest_axes(shape)))
    return DataError(
        f"Either axis of its {' x '.join(map(str, shape))} values could be time. Give --time-axis "
        f"first for {first_length} samples per channel, or --time-axis last for {last_length}."
    )


def has_waveforms_in_rows(table: np.ndarray) -> bool:
    """Whether the rows of a table look far more like waveforms than its columns do."""
    return table.shape[1] >= _TYPICAL_TRACE_SAMPLES and _is_smoother(table, 1, 0)


def _two_longest_axes(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the longest axis and the second longest. Of equally long axes, the later is first."""
    longest, second = sorted(range(len(shape)), key=lambda axis: (-shape[axis], -axis))[:2]
    return longest, second


def _is_smoother(array: np.ndarray, axis: int, other_axis: int) -> bool:
    """Whether neighbouring values are far more alike along `axis` than along `other_axis`."""
    centre = tuple(
        slice(max(0, length - _SMOOTHNESS_WINDOW) // 2, (length + _SMOOTHNESS_WINDOW) // 2)
        for length in array.shape
    )
    values = np.nan_to_num(array[centre].astype(float), posinf=0, neginf=0)
    roughness = np.abs(np.diff(values, axis=axis)).mean()
    other_roughness = np.abs(np.diff(values, axis=other_axis)).mean()
    if roughness < _MAX_ROUGHNESS_RATIO * other_roughness:
        return True
    # A waveform with energy near the Nyquist frequency is rough, but it is still autocorrelated.
    signs = np.sign(values - np.median(values))
    return (
        _sign_autocorrelation(signs, axis) > _MIN_DEPENDENT_CORRELATION
        and _sign_autocorrelation(signs, other_axis) < _MAX_INDEPENDENT_CORRELATION
    )


def _sign_autocorrelation(signs: np.ndarray, axis: int) -> float:
    """Return the larger absolute autocorrelation of `signs` at lags 1 and 2, from 0 to 1."""
    signs = np.moveaxis(signs, axis, 0)
    return max(abs(float(np.mean(signs[lag:] * signs[:-lag]))) for lag in (1, 2))


class RowRun(NamedTuple):
    """Consecutive rows of a table without a gap in time, and the time of the first one."""

    rows: slice
    start_s: float


class Sampling(NamedTuple):
    """The sampling rate of a table, and its rows split at the gaps."""

    rate_hz: float
    runs: list[RowRun]


class _IntervalEstimate(NamedTuple):
    """A measured sampling interval, its relative error from rounded times, and the runs."""

    interval_s: float
    relative_error: float
    runs: list[RowRun]


def measure_sampling(times_s: np.ndarray, header: Header) -> Sampling:
    """Find the sampling rate and the gaps of a time column.

    Args:
        times_s: The time of each row in seconds, finite and generally rising.
        header: If it states a rate that agrees with the times, that rate is returned.

    Raises:
        DataError: The times are unevenly spaced, hardly advance, or contradict the header.
    """
    if np.median(np.diff(times_s)) == 0:
        interval_s, relative_error, runs = _estimate_from_coarse_times(times_s, header)
    else:
        interval_s, relative_error, runs = _estimate_from_fine_times(times_s)
    rate_hz = 1 / interval_s
    if not header.rate:
        return Sampling(round_rate(rate_hz, relative_error), runs)
    tolerance = max(_MIN_HEADER_TOLERANCE, 2 * relative_error)
    if not math.isclose(header.rate.hertz, rate_hz, rel_tol=tolerance):
        raise DataError(
            f"Its header says {header.rate.hertz:g} Hz, but its time column says {rate_hz:g} Hz. "
            "Remove the wrong one."
        )
    return Sampling(header.rate.hertz, runs)


def _estimate_from_coarse_times(times_s: np.ndarray, header: Header) -> _IntervalEstimate:
    """Estimate the interval where most rows repeat the time of the previous row.

    A *tick* is a row in which the time changes. The interval is the time between the first and the
    last tick, divided by the rows between them. Gaps are not allowed.
    """
    ticks = np.flatnonzero(np.diff(times_s)) + 1
    if len(ticks) >= 2:
        jumps_s = np.diff(times_s[ticks])
        rows_per_tick = np.diff(ticks)
        if np.ptp(rows_per_tick) > 2 or not 0 < jumps_s.max() < _GAP_FACTOR * jumps_s.min():
            raise DataError(_UNEVEN_MESSAGE)
        n_rows = ticks[-1] - ticks[0]
        interval_s = float(jumps_s.sum() / n_rows)
        relative_error = min(_MAX_RATE_ERROR, 2 / n_rows)  # One row at either end.
    elif header.known_rate_hz:
        interval_s = 1 / header.known_rate_hz
        relative_error = 0.0
    else:
        raise DataError("Its time column hardly advances. Give the sampling rate with --rate.")

    start_s = float(times_s[0])
    if len(ticks) and is_real_time(start_s):
        # A clock truncates the fraction. Counting back from the first tick recovers it.
        start_s = max(start_s, float(times_s[ticks[0]] - ticks[0] * interval_s))
    return _IntervalEstimate(interval_s, relative_error, [RowRun(slice(None), start_s)])


def _estimate_from_fine_times(times_s: np.ndarray) -> _IntervalEstimate:
    """Split the rows at gaps, and estimate the interval by a line fit to the longest run."""
    steps_s = np.diff(times_s)
    breaks = np.flatnonzero((steps_s > _GAP_FACTOR * np.median(steps_s)) | (steps_s <= 0)) + 1
    resolution_s = np.abs(steps_s[steps_s != 0]).min()
    interval_s, scatter_s = _fit_line(times_s)
    # Times with too few digits jump and stall throughout, but stay within one digit of a line.
    is_only_rounding = len(breaks) >= 3 and scatter_s <= 1.05 * resolution_s and steps_s.min() >= 0
    if is_only_rounding:
        breaks = breaks[:0]

    bounds = list(pairwise([0, *breaks.tolist(), len(times_s)]))
    longest_start, longest_end = max(bounds, key=lambda bound: bound[1] - bound[0])
    if len(breaks):
        interval_s, scatter_s = _fit_line(times_s[longest_start:longest_end])

    is_drifting = scatter_s > 2 * max(interval_s, resolution_s)
    has_too_many_gaps = len(breaks) > max(2, MAX_GAP_FRACTION * len(steps_s))
    if is_drifting or has_too_many_gaps or not interval_s > 0:
        raise DataError(_UNEVEN_MESSAGE)

    fitted_span_s = interval_s * (longest_end - longest_start)
    relative_error = min(_MAX_RATE_ERROR, max(RATE_PRECISION, scatter_s / fitted_span_s))
    runs = [RowRun(slice(start, end), float(times_s[start])) for start, end in bounds]
    return _IntervalEstimate(interval_s, relative_error, runs)


def _fit_line(times_s: np.ndarray) -> tuple[float, float]:
    """Fit time against row number by least squares. Return the slope and the residuals' range."""
    if len(times_s) < 2:
        return 0.0, 0.0
    centred_rows = np.arange(len(times_s)) - (len(times_s) - 1) / 2
    elapsed_s = times_s - times_s[0]
    slope_s = float(centred_rows @ elapsed_s / (centred_rows @ centred_rows))
    return slope_s, float(np.ptp(elapsed_s - slope_s * centred_rows))
