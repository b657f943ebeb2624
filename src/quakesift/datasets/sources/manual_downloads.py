"""Two public data sets from mines, which the user has to download by hand.

- `data=open_pit` is an ordinary folder of class folders.
- `data=peng2026` consists of two Python pickles in a zip archive, for training and for testing.

Loading a pickle normally runs whatever code the file names, which is unsafe for a download. So the
second half of this module is a restricted unpickler, `load_arrays_pickle`. It replaces the few
NumPy classes and functions that arrays need with harmless stand-ins, and refuses every other name.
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

_PENG_DOI = "doi:10.5281/zenodo.15654539"
_PENG_ARCHIVE_NAME = "Data&Network_MPA_SincNet.zip"
_PENG_PICKLE_NAMES = {
    "train": "signal_selected_train_data.pkl",
    "test": "signal_selected_predict_data.pkl",
}
_PENG_LABELS = {0: "microseismic", 1: "blast", 2: "noise"}
_PENG_RATE_HZ = 10_000.0

# What a damaged pickle or zip archive raises, in the unpickler or in the stand-ins.
_DAMAGE_ERRORS = (
    pickle.UnpicklingError,
    EOFError,
    AttributeError,
    LookupError,
    TypeError,
    ValueError,
    OverflowError,
    SyntaxError,
    zipfile.BadZipFile,
    zlib.error,
)
# Arrays are looked for down to the traces in a list of (list of traces, label) pairs.
_MAX_LIST_DEPTH = 3


def open_pit_source(path: str | Path) -> RecordSource:
    """Read the open-pit mine set. `path` is the folder with its five class folders of NPZ files."""
    credit = "doi:10.6084/m9.figshare.34128987, CC BY 4.0"
    return replace(folder_source(path), name="open_pit", credit=credit)


def peng2026_source(path: str | Path) -> RecordSource:
    """Read the set of Peng et al. 2026, with microseismic events, blasts and noise.

    Each event has four traces at 10 kHz, which are read as four sensors. The records of the second
    pickle have the split "test", which `protocol=given` uses.

    Args:
        path: The published zip archive, or a folder that holds it or its two pickles at any depth.

    Raises:
        DataError: The archive is damaged, or a pickle is missing or exists in different versions.
    """
    locations = _find_pickles(Path(str(path)).expanduser())

    def generate_records() -> Iterator[Record | Problem]:
        for split, location in locations.items():
            events = load_arrays_pickle(location.file, location.member)
            if not isinstance(events, list | tuple):
                raise DataError(f"{location} is not a list of (traces, label) pairs.")
            for index, event in enumerate(events):
                yield from _convert_event(event, f"{split}-{index}", split, str(location))

    inputs = list(dict.fromkeys(location.file for location in locations.values()))
    credit = f"Peng et al. 2026, {_PENG_DOI}, CC BY 4.0"
    return RecordSource("peng2026", generate_records, inputs, credit=credit)


class _FileLocation(NamedTuple):
    """A file on disk, or a member of a zip archive.

    Attributes:
        file: The file itself, or the archive.
        member: The member's path in the archive, or "" for a file on disk.
        crc: The member's CRC-32 checksum, as the archive states it.
    """

    file: Path
    member: str = ""
    crc: int = 0

    def __str__(self) -> str:
        return f"{self.file}/{self.member}" if self.member else str(self.file)

    @property
    def name(self) -> str:
        """The name without any folders. In an archive, either kind of slash may separate them."""
        return PureWindowsPath(self.member).name if self.member else self.file.name

    def is_copy_of(self, other: _FileLocation) -> bool:
        """Return whether two files on disk, or two members, have the same content."""
        if self.member:
            return self.crc == other.crc
        return filecmp.cmp(self.file, other.file, shallow=False)


def _find_pickles(path: Path) -> dict[str, _FileLocation]:
    """Locate the pickle of each split. Several copies of one are accepted if they are identical."""
    if not path.exists():
        raise DataError(
            f"{path} is missing. Download {_PENG_ARCHIVE_NAME} from {_PENG_DOI}, and give its path."
        )
    candidates = _list_candidates(path)
    location_by_split = {}
    for split, name in _PENG_PICKLE_NAMES.items():
        copies = [location for location in candidates if location.name == name]
        if not copies:
            both_names = " and ".join(_PENG_PICKLE_NAMES.values())
            raise DataError(
                f"{path} does not hold both {both_names}. Give {_PENG_ARCHIVE_NAME} "
                f"from {_PENG_DOI}, or the folder that it was unpacked into."
            )
        first_copy, *other_copies = copies
        for other_copy in other_copies:
            if not other_copy.is_copy_of(first_copy):
                raise DataError(
                    f"{first_copy} and {other_copy} differ. Set data.path to a folder that holds "
                    "only the pair you mean."
                )
        location_by_split[split] = first_copy
    return location_by_split


def _list_candidates(path: Path) -> list[_FileLocation]:
    """List the files among which to look for the pickles.

    These are the files directly in `path` if both pickles are among them, or else the files at any
    depth on the same condition, or else the members of the zip archives.
    """
    files = find_files(path)
    at_any_depth = [_FileLocation(file) for file in files]
    at_top_level = [location for location in at_any_depth if location.file.parent == path]
    for locations in (at_top_level, at_any_depth):
        if {location.name for location in locations} >= set(_PENG_PICKLE_NAMES.values()):
            return locations
    archives = [file for file in files if file.suffix.lower() == ".zip" or file == path]
    return _list_zip_members(archives)


def _list_zip_members(archives: list[Path]) -> list[_FileLocation]:
    members = []
    for file in archives:
        try:
            with zipfile.ZipFile(file) as archive:
                for info in archive.infolist():
                    members.append(_FileLocation(file, info.filename, info.CRC))
        except zipfile.BadZipFile:
            # A folder of downloads may hold unrelated archives, whose damage does not matter.
            if len(archives) == 1 or file.name == _PENG_ARCHIVE_NAME:
                raise DataError(
                    f"{file} is no zip archive, or was cut short. "
                    f"Download {_PENG_ARCHIVE_NAME} from {_PENG_DOI}."
                ) from None
    return members


def _convert_event(event: Any, event_id: str, split: str, file: str) -> Iterator[Record | Problem]:
    """Yield one record per trace of a (traces, class index) pair, or else one `Problem`."""
    try:
        traces, class_index = event
        traces = np.asarray(traces, float)
        label = _PENG_LABELS[np.asarray(class_index).item()]
        if traces.ndim != 2:
            raise ValueError
    except (TypeError, ValueError, KeyError):
        yield Problem(file, f"It is not a 2-D array with a label of 0, 1 or 2: event {event_id}.")
        return
    if traces.shape[0] > traces.shape[1]:  # Time is the longer axis, and must come last.
        traces = traces.T
    for sensor_number, trace in enumerate(traces, 1):
        record = Record(trace[None], _PENG_RATE_HZ, sensor=str(sensor_number), files=(file,))
        yield replace(record, event_id=event_id, label=label, split=split)


# The restricted unpickler.


def load_arrays_pickle(path: Path, member: str = "") -> Any:
    """Load a pickle of lists, numbers and numeric NumPy arrays, without running code from it.

    Args:
        path: The pickle, or a zip archive if `member` is given.
        member: The pickle's path in the archive. It is read without unpacking it to disk.

    Returns:
        The pickled object. In its outer three levels, tuples become lists.

    Raises:
        DataError: The pickle names any other class or function, or is damaged or too large.
    """
    name = f"{path}/{member}" if member else path
    try:
        with _open_member(path, member) if member else _open_file(path) as file:
            loaded = _ArrayUnpickler(file, encoding="latin1").load()
            file.read()  # A zip member's checksum is verified only when its end is reached.
        return _unwrap_arrays(loaded)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    except MemoryError:
        raise DataError(f"{name} is damaged, or needs more memory than is free.") from None
    except _DAMAGE_ERRORS as error:
        raise DataError(f"{name} is damaged ({error}). Download it again.") from error


def _open_file(path: Path) -> IO[bytes]:
    limits.check_bytes(path.stat().st_size, limits.MAX_FILE_BYTES, "It")
    return path.open("rb")


def _open_member(path: Path, member: str) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        # Checking the declared size is enough, because `zipfile` never unpacks more than that.
        if archive.getinfo(member).file_size > limits.MAX_UNPACKED_BYTES:
            raise DataError(
                f"Unpacked, it is over the limit of {limits.MAX_UNPACKED_BYTES / 2**20:,.0f} MiB. "
                "Unpack the archive, and give its folder."
            )
        try:
            return archive.open(member)
        except (NotImplementedError, RuntimeError) as error:  # Deflate64, or a password.
            raise DataError(
                f"Python cannot unpack it ({error}). Unpack the archive, and give its folder."
            ) from error


class _ArrayUnpickler(pickle.Unpickler):
    """An unpickler that can create NumPy arrays and scalars, but no other class or function."""

    def find_class(self, module: str, name: str) -> Any:
        """Return the stand-in for a class or function that the pickle names."""
        # The functions are new lambdas, because a pickle can set attributes on what it is given.
        stand_ins = {
            "numpy.ndarray": _ArrayStandIn,
            "numpy.dtype": _DtypeStandIn,
            "numpy.core.multiarray._reconstruct": _ArrayStandIn,
            "numpy.core.multiarray.scalar": lambda dtype, raw: _build_array(raw, dtype).item(),
            "numpy.core.numeric._frombuffer": lambda *arguments: _build_array(*arguments),
            "_codecs.encode": lambda text, _: text.encode("latin1"),  # Bytes, in protocol 2.
        }
        numpy_1_module = module.replace("._core", ".core")  # NumPy 2 renamed this package.
        stand_in = stand_ins.get(f"{numpy_1_module}.{name}")
        if stand_in is None:
            raise DataError(f"It asks for {module}.{name}, and only NumPy arrays are admitted.")
        return stand_in


class _DtypeStandIn:
    """Replaces `np.dtype`, whose own unpickling trusts flags that the file sets."""

    def __init__(self, type_code: str, *_: Any) -> None:
        self.dtype = np.dtype(str(type_code))
        if self.dtype.kind not in "biuf":  # Boolean, integer, unsigned integer or float.
            raise DataError(f"It holds an array of {self.dtype}, and only numbers are admitted.")

    def __setstate__(self, state: tuple) -> None:
        byte_order = state[1]
        self.dtype = self.dtype.newbyteorder(byte_order)


class _ArrayStandIn:
    """Replaces `np.ndarray`, and builds `values` only from bytes that the file holds."""

    def __init__(self, *_: Any) -> None:
        self.values = np.empty(0)

    def __setstate__(self, state: tuple) -> None:
        shape, dtype, is_fortran, raw = state[-4:]
        self.values = _build_array(raw, dtype, shape, "F" if is_fortran else "C")


def _build_array(
    raw: Any, dtype: _DtypeStandIn, shape: tuple = (), order: Any = "C", *_: Any
) -> np.ndarray:
    if isinstance(raw, str):  # The bytes in a pickle from Python 2 are loaded as text.
        raw = raw.encode("latin1")
    return np.frombuffer(raw, dtype.dtype).reshape(shape, order=order)


def _unwrap_arrays(value: Any, depth: int = 0) -> Any:
    """Replace each `_ArrayStandIn` in nested lists and tuples with its array."""
    if isinstance(value, list | tuple) and depth < _MAX_LIST_DEPTH:
        return [_unwrap_arrays(item, depth + 1) for item in value]
    return value.values if isinstance(value, _ArrayStandIn) else value
