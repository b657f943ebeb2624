"""Reading a pickle of NumPy arrays without running anything that it names."""

from __future__ import annotations

import pickle
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io import limits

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
