"""Which way time runs through an array or a table that has no time column.

The rate and the gaps that a column of times shows, however coarsely it is written.
"""

from __future__ import annotations

import math
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io.waveforms.channels import is_real_time, tidy_rate
from quakesift.io.waveforms.headers import Header

SHORTEST_TRACE = 32
_USUAL_TRACE = 128
_MOST_UNNAMED_CHANNELS = 256
_CLEARLY_SMOOTHER = 0.5
_RELATED, _UNRELATED = 0.2, 0.05
_LOOKED_AT = 256
_TIME_DIMENSION = re.compile(r"t|times?|samples?|nt|npts|w", re.I)


def stated_time_axis(shape: tuple[int, ...], header: Header) -> int | None:
    """The axis of time by what the file declares, or else by the user's option."""
    names = header.dimensions
    if len(names) == 1 and len(names[0]) == len(shape):  # SeisBench's "CW".
        names = tuple(names[0])
    named = [at for at, name in enumerate(names) if _TIME_DIMENSION.fullmatch(name)]
    if len(names) == len(shape) and len(named) == 1:
        return named[0]
    if shape.count(header.count or 0) == 1:
        return shape.index(header.count or 0)
    first, last = sorted(_two_longest(shape))
    for channels in (header.channel_count or 0, len(header.channels), len(header.sensors)):
        if (shape[first], shape[last]).count(channels) == 1:
            return last if shape[first] == channels else first
    return {"first": first, "last": last}.get(header.options.time_axis or "")


def guessed_time_axis(array: np.ndarray) -> tuple[int, str]:
    """Take the longest axis for time, and word that guess. Refuse where another is as likely."""
    long, short = _two_longest(array.shape)
    length, rival = array.shape[long], array.shape[short]
    if rival < SHORTEST_TRACE or (rival < _USUAL_TRACE and length >= 2 * rival):
        axis = long
    elif array.ndim == 3 and 0 in (long, short):
        # Records are usually stacked along the first axis, however many there are.
        other = long or short
        if long == 0 and not _smoother(array, other, 0):
            raise either_axis(array.shape)
        axis = other
    elif rival > _MOST_UNNAMED_CHANNELS or _smoother(array, short, long):
        raise either_axis(array.shape)
    elif length >= 2 * rival or _smoother(array, long, short):
        axis = long
    else:
        raise either_axis(array.shape)
    return axis, guess_about(array.shape, axis)


def guess_about(shape: tuple[int, ...], axis: int) -> str:
    """Word the guess that time runs along `axis`."""
    size = " x ".join(map(str, shape))
    return f"time is taken to run along the {shape[axis]} of its {size} values (see --time-axis)"


def either_axis(shape: tuple[int, ...]) -> DataError:
    """The refusal of a shape that reads both ways."""
    first, last = (shape[axis] for axis in sorted(_two_longest(shape)))
    return DataError(
        f"Either axis of its {' x '.join(map(str, shape))} values could be time. Give --time-axis "
        f"first for {first} samples a channel, or --time-axis last for {last}."
    )


def is_smoother_across(table: np.ndarray) -> bool:
    """Whether the rows of a table look far more like waveforms than its columns do."""
    return table.shape[1] >= _USUAL_TRACE and _smoother(table, 1, 0)


def _two_longest(shape: tuple[int, ...]) -> tuple[int, int]:
    long, short = sorted(range(len(shape)), key=lambda axis: (-shape[axis], -axis))[:2]
    return long, short


def _smoother(array: np.ndarray, axis: int, other: int) -> bool:
    """Whether neighbours along `axis` are far more alike than those along `other`."""
    middle = tuple(slice(max(0, n - _LOOKED_AT) // 2, (n + _LOOKED_AT) // 2) for n in array.shape)
    part = np.nan_to_num(array[middle].astype(float), posinf=0, neginf=0)
    own, others = (np.abs(np.diff(part, axis=along)).mean() for along in (axis, other))
    if own < _CLEARLY_SMOOTHER * others:
        return True
    # A waveform that fills its band is rough, yet its samples depend on those just before them.
    signs = np.sign(part - np.median(part))
    return _dependence(signs, axis) > _RELATED and _dependence(signs, other) < _UNRELATED


def _dependence(signs: np.ndarray, axis: int) -> float:
    """From 0 to 1: how well a value's sign tells that of the next, or the next but one."""
    signs = np.moveaxis(signs, axis, 0)
    return max(abs(float(np.mean(signs[lag:] * signs[:-lag]))) for lag in (1, 2))


MOST_GAPS = 0.1  # Of the steps between rows.
_MOST_BLUR = 0.02
_UNEVEN = "Its time column is not evenly spaced. Export it at one sampling rate."


class Sampling(NamedTuple):
    """A rate in Hz, and each unbroken run's rows and first time."""

    rate: float
    runs: list[tuple[slice, float]]


def sampling_of(times: np.ndarray, header: Header) -> Sampling:
    """Measure rising `times`, in seconds. A header that contradicts them is an error."""
    if np.median(np.diff(times)) == 0:
        step, blur, first = _coarse_step(times, header)
        runs = [(slice(None), first)]
    else:
        step, blur, edges = _fine_step(times)
        runs = [(slice(first, end), float(times[first])) for first, end in pairwise(edges)]
    if not header.rate:
        return Sampling(tidy_rate(1 / step, blur), runs)
    if not math.isclose(header.rate.hertz, 1 / step, rel_tol=max(0.01, 2 * blur)):
        raise DataError(
            f"Its header says {header.rate.hertz:g} Hz, but its time column says {1 / step:g} Hz. "
            "Remove the wrong one."
        )
    return Sampling(header.rate.hertz, runs)


def _coarse_step(times: np.ndarray, header: Header) -> tuple[float, float, float]:
    """The step, its relative error and the first time, where many rows show the same time."""
    ticks = np.flatnonzero(np.diff(times)) + 1
    if len(ticks) >= 2:
        jumps, rows = np.diff(times[ticks]), ticks[-1] - ticks[0]
        if np.ptp(np.diff(ticks)) > 2 or not 0 < jumps.max() < 1.5 * jumps.min():
            raise DataError(_UNEVEN)
        step, blur = float(jumps.sum() / rows), min(_MOST_BLUR, 2 / rows)
    elif header.known_rate:
        step, blur = 1 / header.known_rate, 0.0
    else:
        raise DataError("Its time column hardly advances. Give the sampling rate with --rate.")
    first = float(times[0])
    if len(ticks) and is_real_time(first):
        # A clock drops the fraction, and the rows before its first tick show how much that was.
        first = max(first, float(times[ticks[0]] - ticks[0] * step))
    return step, blur, first


def _fine_step(times: np.ndarray) -> tuple[float, float, list[int]]:
    """The step, its relative error from rounding, and the edges of the unbroken runs."""
    steps = np.diff(times)
    breaks = np.flatnonzero((steps > 1.5 * np.median(steps)) | (steps <= 0)) + 1
    finest = np.abs(steps[steps != 0]).min()
    step, scatter = _fit(times)
    # Times written with too few digits jump and stall all the way, yet stay close to a line.
    if len(breaks) >= 3 and scatter <= 1.05 * finest and steps.min() >= 0:
        breaks = breaks[:0]
    edges = [0, *breaks.tolist(), len(times)]
    first, last = max(pairwise(edges), key=lambda run: run[1] - run[0])
    if len(breaks):
        step, scatter = _fit(times[first:last])
    wanders = scatter > 2 * max(step, finest)
    if wanders or not step > 0 or len(breaks) > max(2, MOST_GAPS * len(steps)):
        raise DataError(_UNEVEN)
    return step, min(_MOST_BLUR, max(2e-7, scatter / (step * (last - first)))), edges


def _fit(times: np.ndarray) -> tuple[float, float]:
    """The step of the best straight line through `times`, and the width of the scatter about it."""
    if len(times) < 2:
        return 0.0, 0.0
    rows = np.arange(len(times)) - (len(times) - 1) / 2
    since = times - times[0]
    step = float(rows @ since / (rows @ rows))
    return step, float(np.ptp(since - step * rows))
