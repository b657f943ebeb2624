"""Arrays of two or three dimensions, taken apart into columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io import limits
from quakesift.io.waveforms.columns import Series, to_series
from quakesift.io.waveforms.headers import Header
from quakesift.io.waveforms.time_axis import guessed_time_axis, stated_time_axis
from quakesift.io.waveforms.time_columns import FEWEST_FOR_A_RAMP, Column, rises_steadily


def series_of(array: np.ndarray, header: Header, clock: Column | None) -> list[Series]:
    """Time the channels of an array."""
    if array.ndim > 3:
        raise DataError(f"Its array has the shape {array.shape}. Save (channels, samples).")
    axis, header = _time_axis(array, header, clock)
    limits.check_shape(array.size // array.shape[axis] if array.ndim == 2 else 0, array.size)
    array = np.moveaxis(array, axis, -1)
    times = [clock] if clock and len(clock.values) == array.shape[-1] else []
    if array.ndim == 3:
        return _of_a_stack(array, header, times)
    return to_series(times + [Column("", row) for row in array], header)


def _time_axis(array: np.ndarray, header: Header, clock: Column | None) -> tuple[int, Header]:
    if clock and array.shape.count(len(clock.values)) == 1:
        return array.shape.index(len(clock.values)), header
    if (axis := stated_time_axis(array.shape, header)) is not None:
        return axis, header
    if array.ndim == 2:  # Its first row or column may be the time.
        edges = (array[:, 0], array[0])
        ramps = [len(edge) >= FEWEST_FOR_A_RAMP and rises_steadily(edge) for edge in edges]
        if sum(ramps) == 1 and array.shape[ramps.index(True)] == max(array.shape):
            return ramps.index(True), header
    axis, guess = guessed_time_axis(array)
    return axis, header.guessing(guess)


def _of_a_stack(array: np.ndarray, header: Header, times: list[Column]) -> list[Series]:
    """Of the two axes that are not time, one of length three holds the components."""
    components = len(header.channels) or 3
    if array.shape[0] == components != array.shape[1]:
        array = array.swapaxes(0, 1)
    elif array.shape[0] == array.shape[1]:
        header = header.guessing("the first axis that is not time is taken to count sensors")
    limits.check_shape(len(array), array.size)
    sensors = header.sensors
    if len(set(sensors)) != len(array):
        sensors = tuple(f"{header.sensor} {at}".strip() for at in range(1, len(array) + 1))
    return [
        one
        for rows, sensor in zip(array, sensors, strict=True)
        for one in to_series(
            times + [Column("", row) for row in rows], replace(header, sensors=(sensor,))
        )
    ]
