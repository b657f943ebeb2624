"""Two public data sets from mines, read from files that the user has downloaded."""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from quakesift.datasets.folder import folder_source
from quakesift.datasets.source import Source
from quakesift.errors import DataError
from quakesift.io import limits
from quakesift.records import Problem, Record

_PENG_DOI = "doi:10.5281/zenodo.15654539"
_PENG_FILES = {
    "train": "signal_selected_train_data.pkl",
    "test": "signal_selected_predict_data.pkl",
}
_PENG_LABELS = {0: "microseismic", 1: "blast", 2: "noise"}
_PENG_RATE = 10_000.0


def peng2026_source(path: str | Path) -> Source:
    """Peng et al. 2026: each event is four traces at 10 kHz, read as four sensors.

    `path` is the folder of the two pickles. The second is the test part of `protocol=given`.
    """
    files = {split: Path(str(path)).expanduser() / name for split, name in _PENG_FILES.items()}
    for file in files.values():
        if not file.is_file():
            raise DataError(f"{file} is missing. Download it from {_PENG_DOI}.")

    def records() -> Iterator[Record | Problem]:
        for split, file in files.items():
            events = load_arrays_pickle(file)
            if not isinstance(events, list | tuple):
                raise DataError(f"{file} is not a list of (traces, label) pairs.")
            for number, event in enumerate(events):
                yield from _peng_records(event, f"{split}-{number}", split, str(file))

    credit = f"Peng et al. 2026, {_PENG_DOI}, CC BY 4.0"
    return Source(
        "peng2026", records, list(files.values()), event_label="microseismic", credit=credit
    )


def _peng_records(event: Any, event_id: str, split: str, file: str) -> Iterator[Record | Problem]:
    try:
        traces, code = event
        traces, label = np.asarray(traces, float), _PENG_LABELS[np.asarray(code).item()]
        if traces.ndim != 2:
            raise ValueError
    except (TypeError, ValueError, KeyError):
        yield Problem(file, f"It is not a 2-D array with a label of 0, 1 or 2: event {event_id}.")
        return
    for number, trace in enumerate(traces if len(traces) <= traces.shape[1] else traces.T, 1):
        record = Record(trace[None], _PENG_RATE, sensor=str(number), files=(file,))
        yield replace(record, event_id=event_id, label=label, split=split)


def open_pit_source(path: str | Path) -> Source:
    """The open-pit mine set: `path` holds its five class folders of NPZ files."""
    credit = "doi:10.6084/m9.figshare.34128987, CC BY 4.0"
    return replace(folder_source(path), name="open_pit", credit=credit)


def load_arrays_pickle(path: Path) -> Any:
    """Unpickle lists, numbers and NumPy arrays of numbers, and refuse anything else."""
    try:
        limits.check_bytes(path.stat().st_size, limits.FILE_BYTES, "It")
        with path.open("rb") as file:
            return _arrays_of(_ArraysOnly(file, encoding="latin1").load())
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise DataError(f"{path} is damaged ({error}). Download it again.") from error


class _Type:
    """Stands in for `np.dtype`, whose own unpickling trusts flags that the file sets."""

    def __init__(self, code: str, *_: Any) -> None:
        self.dtype = np.dtype(str(code))
        if self.dtype.kind not in "biuf":
            raise DataError(f"It holds an array of {self.dtype}, and only numbers are admitted.")

    def __setstate__(self, state: tuple) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


class _Array:
    """Stands in for `np.ndarray`, and builds one only from bytes that the file holds."""

    def __init__(self, *_: Any) -> None:
        self.values = np.empty(0)

    def __setstate__(self, state: tuple) -> None:
        shape, kind, is_fortran, raw = state[-4:]
        self.values = _from_bytes(raw, kind, shape, "F" if is_fortran else "C")


def _from_bytes(raw: Any, kind: _Type, shape: tuple = (), order: Any = "C", *_: Any) -> np.ndarray:
    raw = raw.encode("latin1") if isinstance(raw, str) else raw
    return np.frombuffer(raw, kind.dtype).reshape(shape, order=order)


class _ArraysOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        stand_ins = {
            "numpy.ndarray": _Array,
            "numpy.dtype": _Type,
            "numpy.core.multiarray._reconstruct": _Array,
            "numpy.core.multiarray.scalar": lambda kind, raw: _from_bytes(raw, kind).item(),
            "numpy.core.numeric._frombuffer": lambda *parts: _from_bytes(*parts),
            "_codecs.encode": lambda text, _: text.encode("latin1"),  # Bytes, in protocol 2.
        }
        found = stand_ins.get(f"{module.replace('._core', '.core')}.{name}")
        if found is None:
            raise DataError(f"It asks for {module}.{name}, and only NumPy arrays are admitted.")
        return found


def _arrays_of(value: Any, depth: int = 0) -> Any:
    """Swap the stand-ins for their arrays, down to a list of events' lists of traces."""
    if isinstance(value, list | tuple) and depth < 3:
        return [_arrays_of(item, depth + 1) for item in value]
    return value.values if isinstance(value, _Array) else value
