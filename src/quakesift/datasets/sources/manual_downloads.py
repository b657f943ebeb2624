"""`data=open_pit`: a public set from an open-pit mine, which the user has downloaded.

`data=peng2026`: a public set from a mine, which the user has downloaded.

Reading a pickle of NumPy arrays without running anything that it names.
"""

from __future__ import annotations

import filecmp
import pickle
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import IO, Any, NamedTuple

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.datasets.source import RecordSource
from quakesift.datasets.sources.folder import folder_source
from quakesift.io import find_files, limits


def open_pit_source(path: str | Path) -> RecordSource:
    """The open-pit mine set: `path` holds its five class folders of NPZ files."""
    credit = "doi:10.6084/m9.figshare.34128987, CC BY 4.0"
    return replace(folder_source(path), name="open_pit", credit=credit)


# What a damaged pickle raises, in the unpickler or in the stand-ins below.
_DAMAGE = (
    pickle.UnpicklingError,
    EOFError,
    AttributeError,
    LookupError,
    TypeError,
    ValueError,
    OverflowError,
    SyntaxError,
)
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error)


def load_arrays_pickle(path: Path, member: str = "") -> Any:
    """Unpickle lists, numbers and NumPy arrays of numbers, and refuse anything else.

    With `member`, `path` is a zip archive, and that file in it is read without unpacking it.
    """
    name = f"{path}/{member}" if member else path
    try:
        with _open_member(path, member) if member else _open_file(path) as file:
            loaded = _ArraysOnly(file, encoding="latin1").load()
            file.read()  # A zip archive compares its checksum only at the member's end.
        return _arrays_of(loaded)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    except MemoryError:
        raise DataError(f"{name} is damaged, or needs more memory than is free.") from None
    except (*_DAMAGE, *_ZIP_DAMAGE) as error:
        raise DataError(f"{name} is damaged ({error}). Download it again.") from error


def _open_file(path: Path) -> IO[bytes]:
    limits.check_bytes(path.stat().st_size, limits.FILE_BYTES, "It")
    return path.open("rb")


def _open_member(path: Path, member: str) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        # No more than the declared size is ever unpacked.
        if archive.getinfo(member).file_size > limits.UNPACKED_BYTES:
            raise DataError(
                f"Unpacked, it is over the limit of {limits.UNPACKED_BYTES / 2**20:,.0f} MiB. "
                "Unpack the archive, and give its folder."
            )
        try:
            return archive.open(member)
        except (NotImplementedError, RuntimeError) as error:  # Deflate64, or a password.
            raise DataError(
                f"Python cannot unpack it ({error}). Unpack the archive, and give its folder."
            ) from error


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


_DOI = "doi:10.5281/zenodo.15654539"
_ARCHIVE = "Data&Network_MPA_SincNet.zip"
_FILES = {
    "train": "signal_selected_train_data.pkl",
    "test": "signal_selected_predict_data.pkl",
}
_LABELS = {0: "microseismic", 1: "blast", 2: "noise"}
_RATE = 10_000.0


def peng2026_source(path: str | Path) -> RecordSource:
    """Peng et al. 2026: each event is four traces at 10 kHz, read as four sensors.

    `path` is the published zip archive, or a folder that holds it or its two pickles at any depth.
    The second pickle is the test part of `protocol=given`.
    """
    pickles = _find_pickles(Path(str(path)).expanduser())

    def records() -> Iterator[Record | Problem]:
        for split, found in pickles.items():
            events = load_arrays_pickle(found.file, found.member)
            if not isinstance(events, list | tuple):
                raise DataError(f"{found} is not a list of (traces, label) pairs.")
            for number, event in enumerate(events):
                yield from _records_of(event, f"{split}-{number}", split, str(found))

    inputs = list(dict.fromkeys(found.file for found in pickles.values()))
    credit = f"Peng et al. 2026, {_DOI}, CC BY 4.0"
    return RecordSource("peng2026", records, inputs, credit=credit)


class _Pickle(NamedTuple):
    """A pickle on disk, or the `member` of a zip archive, with the checksum that the zip gives."""

    file: Path
    member: str = ""
    checksum: int = 0

    def __str__(self) -> str:
        return f"{self.file}/{self.member}" if self.member else str(self.file)

    @property
    def name(self) -> str:
        return PureWindowsPath(self.member).name if self.member else self.file.name

    def is_copy_of(self, other: _Pickle) -> bool:
        if self.member:
            return self.checksum == other.checksum
        return filecmp.cmp(self.file, other.file, shallow=False)


def _find_pickles(path: Path) -> dict[str, _Pickle]:
    """Give each split's pickle. Those right in the folder come first, and zipped ones last."""
    if not path.exists():
        raise DataError(f"{path} is missing. Download {_ARCHIVE} from {_DOI}, and give its path.")
    files = find_files(path)
    unpacked = [_Pickle(file) for file in files]
    for found in ([own for own in unpacked if own.file.parent == path], unpacked):
        if {own.name for own in found} >= set(_FILES.values()):
            break
    else:
        found = list(
            _zipped([file for file in files if file.suffix.lower() == ".zip" or file == path])
        )
    chosen = {}
    for split, name in _FILES.items():
        copies = [own for own in found if own.name == name]
        if not copies:
            raise DataError(
                f"{path} does not hold both {' and '.join(_FILES.values())}. Give {_ARCHIVE} "
                f"from {_DOI}, or the folder that it was unpacked into."
            )
        if other := next((own for own in copies[1:] if not own.is_copy_of(copies[0])), None):
            raise DataError(
                f"{copies[0]} and {other} differ. Set data.path to a folder that holds only the "
                "pair you mean."
            )
        chosen[split] = copies[0]
    return chosen


def _zipped(archives: list[Path]) -> Iterator[_Pickle]:
    for file in archives:
        try:
            with zipfile.ZipFile(file) as archive:
                members = [_Pickle(file, own.filename, own.CRC) for own in archive.infolist()]
        except zipfile.BadZipFile:
            # In a folder of downloads, another archive's damage is none of our business.
            if len(archives) == 1 or file.name == _ARCHIVE:
                raise DataError(
                    f"{file} is no zip archive, or was cut short. Download {_ARCHIVE} from {_DOI}."
                ) from None
        else:
            yield from members


def _records_of(event: Any, event_id: str, split: str, file: str) -> Iterator[Record | Problem]:
    try:
        traces, code = event
        traces, label = np.asarray(traces, float), _LABELS[np.asarray(code).item()]
        if traces.ndim != 2:
            raise ValueError
    except (TypeError, ValueError, KeyError):
        yield Problem(file, f"It is not a 2-D array with a label of 0, 1 or 2: event {event_id}.")
        return
    for number, trace in enumerate(traces if len(traces) <= traces.shape[1] else traces.T, 1):
        record = Record(trace[None], _RATE, sensor=str(number), files=(file,))
        yield replace(record, event_id=event_id, label=label, split=split)
