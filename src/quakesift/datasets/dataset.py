"""`quakesift.Dataset`: labelled windows in NumPy arrays, for notebooks and users' own loaders.

The class validates the arrays. The functions after it convert a `Dataset` to records, so that
arrays are processed in the same way as files, and convert a built `WindowSet` to a `Dataset`.
The checks of the individual arguments come last. Prediction uses some of them for plain arrays.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quakesift.core.arrays import batch_slices
from quakesift.core.errors import DataError
from quakesift.core.records import Record, WindowSpec
from quakesift.datasets.source import RecordSource
from quakesift.datasets.windows.windowing import MIN_SAMPLES
from quakesift.datasets.windows.windowset import WindowSet

DEFAULT_NAME = "arrays"
# The arguments of `Dataset` other than `windows`. Each is also an attribute.
_METADATA_ARGUMENTS = (
    "labels",
    "sampling_rate",
    "groups",
    "components",
    "sensors",
    "times",
    "name",
    "simulated",
)
_NUMERIC_KINDS = "iuf"  # NumPy's dtype kinds for signed integers, unsigned integers and floats.


class Dataset:
    """Labelled waveforms in arrays, all with the same length and sampling rate.

    Pass a `Dataset` to `quakesift.run`, `quakesift.fit` or `quakesift.evaluate` instead of files.
    The waveforms need no preprocessing. As with files, training removes the linear trend of each
    component and scales it to a peak of 1.

    Every argument is also available as an attribute. There, `windows` always has three axes, and
    `times` is in POSIX seconds. `len(dataset)` is the number of records.

    Args:
        windows: The waveforms, of shape (records, components, samples), or (records, samples) for
            one component. They may be in any unit. NaN or masked values mark missing samples.
        labels: The class of each record, as text or numbers. Outputs name the classes as text.
        sampling_rate: The sampling rate in Hz.
        groups: One value per record, such as the id of its event. Records with the same value stay
            on the same side of every split into training and test data. By default every record
            is its own group.
        components: One name per component. The default is `Z` for one component, `Z`, `N`, `E` for
            three, and otherwise `1`, `2`, and so on.
        sensors: The name of the sensor of each record. `protocol=by_sensor` needs them.
        times: The start time of each record, as POSIX seconds, date objects or ISO 8601 text.
            Times without a time zone are in UTC. `protocol=by_time` needs them. Records that
            overlap in time also stay on the same side of every split.
        name: The name of the data in reports.
        simulated: Whether the records come from a simulation. Every output then states this.

    Raises:
        QuakesiftError: If an array has the wrong shape or type, if a label, group or sensor is
            missing, if a time cannot be read, or if the sampling rate is not a positive number.

    Examples:
        Six events, each recorded by two three-component sensors for 2 s at 500 Hz:

        >>> import numpy as np
        >>> import quakesift
        >>> windows = np.random.default_rng(0).normal(size=(12, 3, 1000))
        >>> labels = ["event"] * 8 + ["blast"] * 4
        >>> event_ids = np.repeat(np.arange(6), 2)
        >>> dataset = quakesift.Dataset(windows, labels, sampling_rate=500, groups=event_ids)
        >>> dataset
        <Dataset arrays: 4 blast, 8 event; Z N E x 1,000 samples at 500 Hz>
        >>> len(dataset)
        12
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
        name: str = DEFAULT_NAME,
        simulated: bool = False,
    ) -> None:
        self.windows: np.ndarray = as_windows(windows)
        n_records, n_components, _ = self.windows.shape
        self.labels: np.ndarray = _parse_column("labels", labels, n_records)
        self.sampling_rate: float = parse_sampling_rate(sampling_rate)
        self.groups: np.ndarray = (
            np.arange(n_records) if groups is None else _parse_column("groups", groups, n_records)
        )
        self.components: tuple[str, ...] = _parse_components(components, n_components)
        self.sensors = None if sensors is None else _parse_column("sensors", sensors, n_records)
        self.times = None if times is None else _parse_times(times, n_records)
        self.name = name
        self.simulated = simulated
        self._origin: _DatasetOrigin | None = None

    def __len__(self) -> int:
        return len(self.windows)

    def __repr__(self) -> str:
        names, counts = np.unique(self.labels.astype(str), return_counts=True)
        classes = ", ".join(f"{count:,} {name}" for name, count in zip(names, counts, strict=True))
        return (
            f"<Dataset {self.name}: {classes}; {' '.join(self.components)} x "
            f"{self.windows.shape[-1]:,} samples at {self.sampling_rate:g} Hz>"
        )


class _DatasetOrigin(NamedTuple):
    """The `WindowSet` that a `Dataset` was loaded from, and a hash that reveals later edits."""

    window_set: WindowSet
    hash_when_loaded: str


def from_window_set(window_set: WindowSet, groups: np.ndarray) -> Dataset:
    """Read a built data set into memory, for `quakesift.load_dataset`.

    Args:
        window_set: The built data set. The result keeps a reference to it.
        groups: One group id per window.
    """
    table = window_set.table
    has_times = table["start_time"].notna().any()
    dataset = Dataset(
        np.asarray(window_set.windows),
        window_set.labels,
        window_set.spec.sampling_rate,
        groups,
        components=window_set.spec.components,
        sensors=table["sensor"].to_numpy(str),
        times=table["start_time"].to_numpy(float) if has_times else None,
        name=window_set.name,
        simulated=window_set.simulated,
    )
    dataset._origin = _DatasetOrigin(window_set, content_hash(dataset))
    return dataset


def unedited_window_set(dataset: Dataset) -> WindowSet | None:
    """Return the `WindowSet` that `dataset` was loaded from, which has file names and a credit.

    Return None if the user created `dataset`, or has edited it since it was loaded.
    """
    origin = dataset._origin
    if origin is None or origin.hash_when_loaded != content_hash(dataset):
        return None
    return origin.window_set


def content_hash(dataset: Dataset) -> str:
    """Return a SHA-256 hash of the windows and all other public attributes."""
    windows = np.asarray(dataset.windows)
    digest = hashlib.sha256(f"{windows.shape} {windows.dtype}".encode())
    for rows in batch_slices(windows):
        digest.update(np.ascontiguousarray(windows[rows]).data)
    metadata = [np.asarray(getattr(dataset, key)).tolist() for key in _METADATA_ARGUMENTS]
    digest.update(json.dumps(metadata, default=str).encode())
    return digest.hexdigest()


def revalidate(dataset: Dataset) -> Dataset:
    """Return a shallow copy that has been validated again, in case attributes were reassigned.

    Raises:
        DataError: If the constructor rejects the current attributes.
    """
    argument_names = ("windows", *_METADATA_ARGUMENTS)
    return Dataset(**{key: value for key, value in vars(dataset).items() if key in argument_names})


def iter_records(dataset: Dataset) -> Iterator[Record]:
    """Yield one record per window. Its `file`, such as "arrays[7]", contains the window's index."""
    for index, window in enumerate(dataset.windows):
        start_time = np.nan if dataset.times is None else dataset.times[index]
        yield Record(
            window.astype(float),
            dataset.sampling_rate,
            dataset.components,
            sensor="" if dataset.sensors is None else str(dataset.sensors[index]),
            start_time=None if np.isnan(start_time) else float(start_time),
            event_id=str(dataset.groups[index]),
            label=str(dataset.labels[index]),
            files=(f"{dataset.name}[{index}]",),
        )


def to_record_source(dataset: Dataset) -> RecordSource:
    """Wrap the arrays as a `RecordSource`. A loaded data set keeps its credit, even if edited."""
    original = dataset._origin.window_set if dataset._origin else None
    validated = revalidate(dataset)
    return RecordSource(
        validated.name,
        lambda: iter_records(validated),
        count=len(validated),
        simulated=validated.simulated,
        credit=original.credit if original else "",
        caveat=original.caveat if original else "",
        spec=_reusable_spec(original.spec, validated) if original else None,
    )


def _reusable_spec(spec: WindowSpec, dataset: Dataset) -> WindowSpec | None:
    """Return `spec`, with its rules for cutting long records, if the windows still match it."""
    has_same_shape = (
        dataset.sampling_rate == spec.sampling_rate
        and dataset.windows.shape[-1] == spec.samples
        and dataset.components == spec.components
    )
    return spec if has_same_shape else None


def as_windows(values: Any) -> np.ndarray:
    """Validate a caller's waveforms.

    Args:
        values: Numbers of shape (records, components, samples) or (records, samples).

    Returns:
        An array of shape (records, components, samples). Masked samples become NaN.

    Raises:
        DataError: If the values are empty, are not numeric, differ in length, have another number
            of axes, or have too few samples along the last axis.
    """
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError("The windows differ in length. Cut or pad them to one.") from None
    if array.ndim not in (2, 3) or array.dtype.kind not in _NUMERIC_KINDS or not array.size:
        raise DataError(
            f"The windows are {array.dtype} of shape {array.shape}. Give numbers of shape "
            "(records, components, samples), or (records, samples) for one component."
        )
    if array.shape[-1] < MIN_SAMPLES:
        raise DataError(
            f"The windows have shape {array.shape}, so {array.shape[-1]} samples each. Time "
            "must be the last axis: try windows.swapaxes(-1, -2)."
        )
    return array[:, None] if array.ndim == 2 else array


def parse_sampling_rate(rate: Any) -> float:
    """Return a sampling rate in Hz as a float. Raise `DataError` unless it is a positive number."""
    if not isinstance(rate, Real) or not 0 < float(rate) < math.inf:
        raise DataError(f"sampling_rate is {rate!r}. Give the arrays' samples per second, in Hz.")
    return float(rate)


def _parse_components(names: Sequence[str] | None, n_components: int) -> tuple[str, ...]:
    """Validate the names of the components, or return the default names if `names` is None."""
    if names is None:
        if n_components == 1:
            return ("Z",)
        if n_components == 3:
            return ("Z", "N", "E")
        return tuple(str(number) for number in range(1, n_components + 1))
    if len(set(names)) != n_components or len(names) != n_components:
        raise DataError(
            f"The windows have {n_components} components, and components is {names!r}. "
            "Give each a name of its own."
        )
    return tuple(map(str, names))


def _parse_column(argument: str, values: ArrayLike, n_records: int) -> np.ndarray:
    """Validate an argument that has one value per record, of which none may be missing."""
    array = _as_vector(argument, values, n_records)
    if any(isinstance(value, bytes) for value in array):  # h5py reads text as bytes.
        array = np.array([_decode_if_bytes(value) for value in array], object)
    # Test the original values, because NumPy turns a NaN among strings into the text "nan".
    is_missing = pd.isna(np.asarray(values, object))
    if argument == "labels":
        is_missing |= array.astype(str) == ""
    if is_missing.any():
        raise DataError(
            f"{argument}[{is_missing.argmax()}] is empty, as are {is_missing.sum()} in all. "
            "Fill them in, or leave those windows out."
        )
    return array


def _parse_times(times: Any, n_records: int) -> np.ndarray:
    """Convert one number, date object or ISO 8601 text per record to POSIX seconds."""
    array = _as_vector("times", times, n_records)
    if array.dtype.kind in _NUMERIC_KINDS:
        return array.astype(float)
    dates: Any = array
    if array.dtype == object:
        # pandas cannot read ObsPy's `UTCDateTime`, but can read its `datetime` attribute.
        dates = [getattr(time, "datetime", time) for time in array]
    try:
        timestamps = pd.to_datetime(dates, utc=True, format="ISO8601")
    except (ValueError, TypeError) as error:
        raise DataError(
            f"times cannot be read ({str(error).splitlines()[0]}). Give POSIX seconds, dates, or "
            "text such as 2024-03-15T14:05:09Z."
        ) from error
    return np.asarray((timestamps - pd.Timestamp(0, tz="UTC")).total_seconds(), float)


def _as_vector(argument: str, values: ArrayLike, n_records: int) -> np.ndarray:
    """Convert an argument to an array, and check that its shape is (n_records,)."""
    array = np.asarray(values)
    if array.shape != (n_records,):
        raise DataError(
            f"There are {n_records} windows, and {argument} has shape {array.shape}. "
            "Give one value per window."
        )
    return array


def _decode_if_bytes(value: Any) -> Any:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else value
