"""A file's arrays and single values, each under a path such as "event/fs".

NumPy's files, without their pickled objects.

MATLAB's files before version 7.3, which is HDF5.

HDF5 files: plain ones, MATLAB's version 7.3, ASDF, PRODML and netCDF-4.

National Instruments' TDMS files, through npTDMS.
"""

from __future__ import annotations

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.lib import format as npy

from quakesift.core.errors import DataError
from quakesift.io import extras, limits
from quakesift.io.waveforms.channels import parsing
from quakesift.io.waveforms.headers import meaning

# An attribute's path continues that of the array or group that it is attached to.
Variables: TypeAlias = dict[str, np.ndarray]

_DEEPEST = 6


def parent_of(path: str) -> str:
    """The group, struct or array that holds a variable; "" is the file."""
    return path.rpartition("/")[0]


def name_of(path: str) -> str:
    """The last part of a path."""
    return path.rpartition("/")[2]


def flatten(path: str, array: np.ndarray, depth: int = 0) -> Iterator[tuple[str, np.ndarray]]:
    """Take structs and cells apart into plain arrays."""
    if depth > _DEEPEST:
        return
    if array.dtype.names and array.dtype.hasobject and array.size > 1:  # A struct a channel.
        for at in range(array.size):
            yield from flatten(f"{path} {at + 1}", array.ravel()[at : at + 1], depth + 1)
    elif array.dtype.names:
        for field in array.dtype.names:
            yield from flatten(f"{path}/{field}", array[field], depth + 1)
    elif not array.dtype.hasobject:
        yield path, array
    elif array.size and all(isinstance(item, str | bytes) for item in array.flat):
        yield path, np.array([as_text(item) for item in array.flat])
    else:
        for at, item in enumerate(array.flat, 1):
            if isinstance(item, np.ndarray | int | float):
                own = path if array.size == 1 else f"{path} {at}"
                yield from flatten(own, np.asarray(item), depth + 1)


def as_text(value: Any) -> str:
    """Write a value as a text header would."""
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    if isinstance(value, np.datetime64):
        return f"{value}Z"
    is_whole = isinstance(value, float | np.floating) and value.is_integer()
    return str(int(value) if is_whole else value)


@parsing("NPY")
def load_npy(path: Path) -> Variables:
    """Load a `.npy` file as one variable."""
    with path.open("rb") as file:
        array = _read_array(file, path.stat().st_size)
    if array is None:
        raise DataError("It holds pickled objects, which could run code. Save plain arrays.")
    return dict(flatten("data", array))


@parsing("NPZ")
def load_npz(path: Path) -> Variables:
    """Load the arrays of a `.npz` file, passing over pickled ones."""
    variables: Variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                array = _read_array(file, member.file_size)
            if array is not None:
                variables |= flatten(member.filename.removesuffix(".npy"), array)
    if not variables:
        raise DataError("It holds only pickled objects, which could run code. Save plain arrays.")
    return variables


def _read_array(file: IO[bytes], size: int) -> np.ndarray | None:
    is_first_version = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (
        npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    )(file)
    if dtype.hasobject:
        return None
    limits.check_shape(0, math.prod(shape))
    if math.prod(shape) * dtype.itemsize > size:
        raise DataError("It is cut off: it is shorter than its header says. Copy it again.")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


_MAT_COMPRESSED = 15


@parsing("MATLAB")
def load_mat(path: Path) -> Variables:
    """Load a MATLAB file older than v7.3. The fields of a struct count as variables."""
    from scipy.io import loadmat

    with path.open("rb") as file:
        limits.check_bytes(_unpacked_size(file), limits.UNPACKED_BYTES, "Unpacked, it")
        file.seek(0)
        stored = loadmat(file, squeeze_me=True)
    named = ((name, value) for name, value in stored.items() if not name.startswith("__"))
    return dict(pair for name, value in named for pair in flatten(name, np.asarray(value)))


def _unpacked_size(file: IO[bytes]) -> int:
    """Add up the sizes that a MAT file's compressed variables declare."""
    head, total = file.read(128), 0
    tag = struct.Struct("<II" if head.endswith(b"IM") else ">II")
    while head.startswith(b"MATLAB") and len(raw := file.read(8)) == 8:
        kind, size = tag.unpack(raw)
        end = file.tell() + size
        if kind == _MAT_COMPRESSED:
            total += tag.unpack(zlib.decompressobj().decompress(file.read(min(size, 1024)), 8))[1]
        file.seek(end)
    return total


_LONGEST_NAME = 99


@parsing("HDF5")
def load_hdf5(path: Path) -> Variables:
    """Load the data sets, and the attributes that say something of them."""
    import h5py

    with h5py.File(path, "r") as file:
        nodes: dict[str, Any] = {"": file}
        file.visititems(nodes.__setitem__)  # It follows no link to another file.
        datasets = {
            name: node
            for name, node in nodes.items()
            if isinstance(node, h5py.Dataset) and node.shape is not None
        }
        for dataset in datasets.values():
            require_inside(dataset)
        # MATLAB keeps the contents of cells under #refs#.
        stored = {name: node for name, node in datasets.items() if not name.startswith("#")}
        limits.check_shape(len(stored), sum(node.size for node in stored.values()))
        size = sum(node.nbytes for node in stored.values())
        limits.check_bytes(size, limits.UNPACKED_BYTES, "Unpacked, it")

        variables: Variables = {}
        for name, node in nodes.items():
            for key in node.attrs:
                if meaning(key) or key.lower() in ("unit", "units"):
                    variables |= flatten(f"{name}/{key}".lstrip("/"), np.asarray(node.attrs[key]))
        for name, node in stored.items():
            variables |= flatten(name, _values(node))
    return variables


def _values(dataset: Any) -> np.ndarray:
    values, matlab_class = np.asarray(dataset[()]), dataset.attrs.get("MATLAB_class")
    if matlab_class == b"char":
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values.T)])
    if matlab_class == b"cell":
        cells = [dataset.file[reference] for reference in values.flat]
        texts = [cell for cell in cells if cell.attrs.get("MATLAB_class") == b"char"]
        names = [cell for cell in texts if cell.size < _LONGEST_NAME]
        return np.array(["".join(map(chr, cell[()].flat)) for cell in names], str)
    return values if matlab_class is None else values.T  # MATLAB stores columns first.


def require_inside(dataset: Any) -> None:
    """Refuse an HDF5 data set whose values are kept in other files, which could be any file."""
    if dataset.external or dataset.is_virtual:
        raise DataError(f"Its array {dataset.name} is stored in another file. Save it in one.")


_CLOCK_NEVER_SET = np.datetime64("1971-01-01")  # LabVIEW then writes 1904, and others 1970.


@parsing("TDMS")
def load_tdms(path: Path) -> Variables:
    """Load each group's channels, with their timing as attributes."""
    nptdms = extras.require("nptdms", "a TDMS file")
    with nptdms.TdmsFile.open(path) as file:
        channels = [channel for group in file.groups() for channel in group.channels()]
        limits.check_shape(len(channels), sum(map(len, channels)))
        variables = _properties("", file.properties)
        for group in file.groups():
            folder = group.name.replace("/", ".")
            variables |= _properties(folder, group.properties)
            for channel in group.channels():
                own = f"{folder}/{channel.name.replace('/', '.')}"
                variables |= {own: channel[:]} | _properties(own, channel.properties)
    return variables


def _properties(path: str, properties: dict[str, Any]) -> Variables:
    facts = {key: value for key, value in properties.items() if meaning(key) and key[:3] != "wf_"}
    # An increment of 1 is what LabVIEW writes for samples with no timing.
    if properties.get("wf_increment", 1) != 1:
        facts["dt (s)"] = properties["wf_increment"]
    if properties.get("wf_start_time", _CLOCK_NEVER_SET) > _CLOCK_NEVER_SET:
        facts["start time"] = properties["wf_start_time"]
        facts["start offset (s)"] = properties.get("wf_start_offset", 0)
    return {f"{path}/{key}".lstrip("/"): np.asarray(value) for key, value in facts.items()}
