"""Conversion of what `Classifier.predict` takes (paths, streams, data sets, arrays) to records."""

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
from quakesift.datasets.dataset import as_windows, parse_sampling_rate
from quakesift.io import ReadOptions, read_records, records_from_stream

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from obspy import Stream, Trace

    Paths: TypeAlias = str | os.PathLike | Iterable[str | os.PathLike]
    Inputs: TypeAlias = Paths | Stream | Trace | dataset.Dataset | ArrayLike


def read_inputs(
    inputs: Any,
    components: tuple[str, ...],
    options: ReadOptions | None,
    sampling_rate: float | None,
) -> Iterable[Record | Problem]:
    """Return the records in `inputs`, and a `Problem` for each file that cannot be read.

    Args:
        inputs: Anything that `Classifier.predict` takes.
        components: The model's components. An array must have these, in this order.
        options: How to read files and streams. Its `rate` is the default for `sampling_rate`.
        sampling_rate: The sampling rate of an array, in Hz.

    Raises:
        DataError: If an array has the wrong shape or no sampling rate, or if another kind of input
            comes with `sampling_rate`.
    """
    records: Iterable[Record | Problem]
    if isinstance(inputs, dataset.Dataset):
        records = _read_dataset(inputs)
    elif _is_obspy_data(inputs):
        records = records_from_stream(inputs, options)
    else:
        items = _as_sequence(inputs)
        if not len(items):
            return []
        if not isinstance(next(iter(items)), str | os.PathLike):
            if sampling_rate is None and options is not None:
                sampling_rate = options.rate
            return _read_array(items, components, sampling_rate)
        records = read_records([Path(path) for path in items], options)

    if sampling_rate is not None:
        raise DataError(
            "sampling_rate is for arrays. For files that do not state their rate, give "
            "options=ReadOptions(rate=...)."
        )
    return records


def _is_obspy_data(inputs: Any) -> bool:
    # ObsPy is slow to import. If it has not been imported yet, no stream can exist.
    obspy = sys.modules.get("obspy")
    return obspy is not None and isinstance(inputs, obspy.Stream | obspy.Trace)


def _as_sequence(inputs: Any) -> Any:
    """Return one path, a pandas object, an array or any iterable as something with a length."""
    if isinstance(inputs, str | os.PathLike):
        return [inputs]
    if hasattr(inputs, "to_numpy"):
        return inputs.to_numpy()
    return inputs if hasattr(inputs, "shape") else list(inputs)


def _read_dataset(data: dataset.Dataset) -> Iterable[Record]:
    records = dataset.iter_records(dataset.revalidate(data))
    # The groups become event ids. If no two records share a group, they identify no events.
    if len(set(data.groups)) == len(data.groups):
        return (replace(record, event_id="") for record in records)
    return records


def _read_array(values: Any, components: tuple[str, ...], rate: float | None) -> Iterable[Record]:
    """Split an array (records, components, samples) into records.

    A 1-D array is one trace. A 2-D array is one record if it has one row per component, and
    otherwise holds one single-component record per row.
    """
    if rate is None:
        raise DataError("An array does not say how fast it was sampled. Give sampling_rate, in Hz.")
    rate = parse_sampling_rate(rate)
    n_components = len(components)
    n_dimensions = 1 + np.ndim(values[0])  # `values` may be a list of rows of unequal lengths.

    windows = as_windows(np.ma.asarray(values)[None] if n_dimensions == 1 else values)
    if n_dimensions == 2 and len(windows) == n_components:
        windows = windows.swapaxes(0, 1)
    if windows.shape[1] != n_components:
        raise DataError(
            f"The array has shape {np.shape(values)}, but the model takes (records, "
            f"{n_components}, samples), with the components {', '.join(components)}. To name other "
            "components, give a quakesift.Dataset."
        )
    return (Record(window.astype(float), rate, components) for window in windows)
