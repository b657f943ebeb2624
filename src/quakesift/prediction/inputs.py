"""Whatever a caller hands to `Classifier.predict`, as records."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.datasets import dataset
from quakesift.datasets.dataset import as_windows, checked_rate
from quakesift.io import ReadOptions, read_records, records_from_stream

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from obspy import Stream, Trace

    Paths: TypeAlias = str | os.PathLike | Iterable[str | os.PathLike]
    Inputs: TypeAlias = Paths | Stream | Trace | dataset.Dataset | ArrayLike


def records_of(
    inputs: Any,
    components: tuple[str, ...],
    options: ReadOptions | None,
    sampling_rate: float | None,
) -> Iterable[Record | Problem]:
    """Read `inputs` for a model of `components`. `sampling_rate` (Hz) is an array's."""
    stated: Iterable[Any]
    if isinstance(inputs, dataset.Dataset):
        stated = dataset.records_of(dataset.checked_again(inputs))
        if len(set(inputs.groups)) == len(inputs.groups):  # Then they say nothing about events.
            stated = (replace(record, event_id="") for record in stated)
    elif (obspy := sys.modules.get("obspy")) and isinstance(inputs, obspy.Stream | obspy.Trace):
        stated = records_from_stream(inputs, options)
    else:
        if isinstance(inputs, str | os.PathLike):
            inputs = [inputs]
        elif hasattr(inputs, "to_numpy"):
            inputs = inputs.to_numpy()
        elif not hasattr(inputs, "shape"):
            inputs = list(inputs)
        if not len(inputs) or not isinstance(next(iter(inputs)), str | os.PathLike):
            rate = options.rate if options and sampling_rate is None else sampling_rate
            return _records_of_array(inputs, components, rate) if len(inputs) else []
        stated = read_records([Path(path) for path in inputs], options)
    if sampling_rate is not None:
        raise DataError(
            "sampling_rate is for arrays. For files that do not state their rate, give "
            "options=ReadOptions(rate=...)."
        )
    return stated


def _records_of_array(
    values: Any, components: tuple[str, ...], rate: float | None
) -> Iterable[Record]:
    if rate is None:
        raise DataError("An array does not say how fast it was sampled. Give sampling_rate, in Hz.")
    rate, count = checked_rate(rate), len(components)
    is_one_trace = np.ndim(values[0]) == 0
    windows = as_windows(np.ma.asarray(values)[None] if is_one_trace else values)
    if np.ndim(values[0]) == 1 and len(windows) == count:
        windows = windows.swapaxes(0, 1)  # The rows are one record's components.
    if windows.shape[1] != count:
        raise DataError(
            f"The array has shape {np.shape(values)}, but the model takes (records, {count}, "
            f"samples), with the components {', '.join(components)}. To name other components, "
            "give a quakesift.Dataset."
        )
    return (Record(window.astype(float), rate, components) for window in windows)
