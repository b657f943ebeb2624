"""Checks on waveforms that a caller hands over as arrays."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from quakesift.core.errors import DataError
from quakesift.datasets.windows.windowing import MIN_SAMPLES

_SHAPES = "(records, components, samples), or (records, samples) for one component"


def as_windows(values: Any) -> np.ndarray:
    """Return `values` as (records, components, samples). Masked samples become NaN."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        windows = np.asarray(values)
    except ValueError:
        raise DataError("The windows differ in length. Cut or pad them to one.") from None
    if windows.ndim not in (2, 3) or windows.dtype.kind not in "iuf" or not windows.size:
        raise DataError(
            f"The windows are {windows.dtype} of shape {windows.shape}. Give numbers of shape "
            f"{_SHAPES}."
        )
    shaped = windows[:, None] if windows.ndim == 2 else windows
    if shaped.shape[-1] < MIN_SAMPLES:
        raise DataError(
            f"The windows have shape {windows.shape}, so {shaped.shape[-1]} samples each. Time "
            "must be the last axis: try windows.swapaxes(-1, -2)."
        )
    return shaped


def checked_rate(rate: Any) -> float:
    """Return a sampling rate in Hz as a float."""
    if not isinstance(rate, Real) or not 0 < float(rate) < math.inf:
        raise DataError(f"sampling_rate is {rate!r}. Give the arrays' samples a second, in Hz.")
    return float(rate)


def component_names(names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    """Return a name for each of `count` components, the usual ones where `names` is None."""
    if names is None:
        usual = {1: "Z", 3: "ZNE"}.get(count) or range(1, count + 1)
        return tuple(map(str, usual))
    if len(set(names)) != count or len(names) != count:
        raise DataError(
            f"The windows have {count} components, and components is {names!r}. "
            "Give each a name of its own."
        )
    return tuple(map(str, names))
