"""`quakesift.Dataset`: labelled windows held in arrays, for notebooks and users' own loaders.

Checks on waveforms that a caller hands over as arrays.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quakesift.core.arrays import batch_slices
from quakesift.core.errors import DataError
from quakesift.core.records import Record, WindowSpec
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.windowing import MIN_SAMPLES
from quakesift.datasets.windows.windowset import WindowSet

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


UNNAMED = "arrays"
_ARGUMENTS = (
    "windows",
    "labels",
    "sampling_rate",
    "groups",
    "components",
    "sensors",
    "times",
    "name",
    "simulated",
)


class Dataset:
    """Windows of one shape with their labels.

    Training detrends each component and scales it to a peak of 1, as it does for files.

    Args:
        windows: (records, components, samples), or (records, samples) for one component.
        labels: (records,), text or numbers. Outputs name the classes as text.
        sampling_rate: Hz.
        groups: (records,). Records that share a value, such as an event's id, stay on one side of
            every split. By default each record stands alone.
        components: A name a component. By default Z for one, Z N E for three, or else 1, 2, ...
        sensors: (records,) names, for `protocol=by_sensor`.
        times: (records,) starts, as POSIX seconds or as dates, in UTC unless they say otherwise.
            For `protocol=by_time`; records that overlap in time also stay together.
        name: What reports call the data.
        simulated: Whether the records are made up, which every output then says.

    Each argument is also an attribute, with `times` as POSIX seconds.
    """

    def __init__(
        self,
        windows: ArrayLike,
        labels: ArrayLike,
        sampling_rate: float,
        groups: ArrayLike | None = None,
        *,
        components: Sequence[str] | None = None,
        sensors: ArrayLike | None = None,
        times: ArrayLike | None = None,
        name: str = UNNAMED,
        simulated: bool = False,
    ) -> None:
        self.windows: np.ndarray = as_windows(windows)
        count = len(self.windows)
        self.labels: np.ndarray = _one_a_record("labels", labels, count)
        self.sampling_rate: float = checked_rate(sampling_rate)
        self.groups: np.ndarray = (
            np.arange(count) if groups is None else _one_a_record("groups", groups, count)
        )
        self.components: tuple[str, ...] = component_names(components, self.windows.shape[1])
        self.sensors = None if sensors is None else _one_a_record("sensors", sensors, count)
        self.times = None if times is None else _posix_seconds(times, count)
        self.name, self.simulated = name, simulated
        self._loaded: tuple[WindowSet, str] | None = None

    def __len__(self) -> int:
        return len(self.windows)

    def __repr__(self) -> str:
        names, counts = np.unique(self.labels.astype(str), return_counts=True)
        classes = ", ".join(f"{count:,} {name}" for name, count in zip(names, counts, strict=True))
        return (
            f"<Dataset {self.name}: {classes}; {' '.join(self.components)} x "
            f"{self.windows.shape[-1]:,} samples at {self.sampling_rate:g} Hz>"
        )


def dataset_of(windowset: WindowSet, groups: np.ndarray) -> Dataset:
    """Read a built data set into memory."""
    table, spec = windowset.table, windowset.spec
    dataset = Dataset(
        np.asarray(windowset.windows),
        windowset.labels,
        spec.sampling_rate,
        groups,
        components=spec.components,
        sensors=table["sensor"].to_numpy(str),
        times=table["start_time"].to_numpy(float) if table["start_time"].notna().any() else None,
        name=windowset.name,
        simulated=windowset.simulated,
    )
    dataset._loaded = windowset, content_hash(dataset)
    return dataset


def as_loaded(dataset: Dataset) -> WindowSet | None:
    """Return what `dataset_of` was given, with its files and credit, unless it has been edited."""
    if dataset._loaded is None or dataset._loaded[1] != content_hash(dataset):
        return None
    return dataset._loaded[0]


def checked_again(dataset: Dataset) -> Dataset:
    """Return a copy that has passed the constructor, since attributes may have been set anew."""
    return Dataset(**{key: value for key, value in vars(dataset).items() if key in _ARGUMENTS})


def records_of(dataset: Dataset) -> Iterator[Record]:
    """Yield a record a window. Its file, such as `arrays[7]`, says which one it was."""
    for row, window in enumerate(dataset.windows):
        start = np.nan if dataset.times is None else dataset.times[row]
        yield Record(
            window.astype(float),
            dataset.sampling_rate,
            dataset.components,
            sensor="" if dataset.sensors is None else str(dataset.sensors[row]),
            start_time=None if np.isnan(start) else float(start),
            event_id=str(dataset.groups[row]),
            label=str(dataset.labels[row]),
            files=(f"{dataset.name}[{row}]",),
        )


def source_of(dataset: Dataset) -> RecordSource:
    """Describe `dataset` as the builders describe files."""
    loaded = dataset._loaded[0] if dataset._loaded else None
    dataset = checked_again(dataset)
    return RecordSource(
        dataset.name,
        lambda: records_of(dataset),
        count=len(dataset),
        simulated=dataset.simulated,
        credit=loaded.credit if loaded else "",
        caveat=loaded.caveat if loaded else "",
        spec=_spec_if_unchanged(loaded, dataset),
    )


def content_hash(dataset: Dataset) -> str:
    """Hash all that `dataset` holds."""
    windows = np.asarray(dataset.windows)
    digest = hashlib.sha256(f"{windows.shape} {windows.dtype}".encode())
    for rows in batch_slices(windows):
        digest.update(np.ascontiguousarray(windows[rows]).data)
    facts = [np.asarray(getattr(dataset, key)).tolist() for key in _ARGUMENTS[1:]]
    digest.update(json.dumps(facts, default=str).encode())
    return digest.hexdigest()


def _spec_if_unchanged(loaded: WindowSet | None, dataset: Dataset) -> WindowSpec | None:
    """Keep a loaded set's way of cutting long records, while its windows have their shape."""
    shape = dataset.sampling_rate, dataset.windows.shape[-1], dataset.components
    if loaded and shape == (loaded.spec.sampling_rate, loaded.spec.samples, loaded.spec.components):
        return loaded.spec
    return None


def _of_length(what: str, values: ArrayLike, count: int) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != (count,):
        raise DataError(
            f"There are {count} windows, and {what} has shape {array.shape}. Give one a window."
        )
    return array


def _one_a_record(what: str, values: ArrayLike, count: int) -> np.ndarray:
    array = _of_length(what, values, count)
    if any(isinstance(value, bytes) for value in array):  # As h5py gives text.
        array = np.array([_as_text(value) for value in array], object)
    missing = pd.isna(np.asarray(values, object))
    if what == "labels":
        missing |= array.astype(str) == ""
    if missing.any():
        raise DataError(
            f"{what}[{missing.argmax()}] is empty, as are {missing.sum()} in all. "
            "Fill them in, or leave those windows out."
        )
    return array


def _as_text(value: Any) -> Any:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else value


def _posix_seconds(times: Any, count: int) -> np.ndarray:
    array = _of_length("times", times, count)
    if array.dtype.kind in "iuf":
        return array.astype(float)
    # ObsPy's times hold a `datetime`.
    moments = (
        [getattr(each, "datetime", each) for each in array] if array.dtype == object else array
    )
    try:
        stamps = pd.to_datetime(moments, utc=True, format="ISO8601")
    except (ValueError, TypeError) as error:
        raise DataError(
            f"times cannot be read ({str(error).splitlines()[0]}). Give POSIX seconds, dates, or "
            "text such as 2024-03-15T14:05:09Z."
        ) from error
    return np.asarray((stamps - pd.Timestamp(0, tz="UTC")).total_seconds(), float)
