"""Which way time runs through an array or a table that has no time column."""

from __future__ import annotations

import re

import numpy as np

from quakesift.core.errors import DataError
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
