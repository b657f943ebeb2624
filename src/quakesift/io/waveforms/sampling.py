"""The rate and the gaps that a column of times shows, however coarsely it is written."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io.waveforms.channels import is_real_time, tidy_rate
from quakesift.io.waveforms.headers import Header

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
