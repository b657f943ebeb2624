"""Loading array files into one common form, `Variables`.

The formats are NumPy's NPY and NPZ, MATLAB, HDF5 (including MATLAB 7.3, ASDF, PRODML and netCDF-4)
and National Instruments' TDMS. Each `load_*` function returns a flat dict from a path to a plain
array. Groups, structs and attributes all become parts of the path, for example:

    {"event/data": <array of shape (3, 600)>, "event/data/units": "m/s", "event/fs": 500.0}

Nothing is interpreted here: `array_channels` finds the waveforms among the variables.

The files are not trusted. Pickled objects are never loaded, references to other files are never
followed, and the declared sizes are checked before memory is spent.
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
from quakesift.io.waveforms.channels import report_parser_errors
from quakesift.io.waveforms.headers import classify_key

# The path of an attribute continues that of its array or group. Single values are arrays too.
Variables: TypeAlias = dict[str, np.ndarray]

_MAX_NESTING_DEPTH = 6
_MAT_HEADER_BYTES = 128
_MAT_TAG_BYTES = 8  # Each element of a MAT file starts with its type and its size.
_MAT_COMPRESSED_TYPE = 15
_MAT_PEEK_BYTES = 1024  # Enough compressed bytes to unpack one tag.
_MAX_CELL_TEXT_LENGTH = 98  # Longer text in a MATLAB cell array is not a name, and is skipped.
# If the clock was never set, LabVIEW writes a start in 1904, and other programs one in 1970.
_MIN_TDMS_START_TIME = np.datetime64("1971-01-01")


def parent_path(path: str) -> str:
    """Return the path of the group, struct or array that holds a variable. The root is ""."""
    return path.rpartition("/")[0]


def base_name(path: str) -> str:
    """Return the last part of a variable's path."""
    return path.rpartition("/")[2]


def format_value(value: Any) -> str:
    """Format one value as a text header would write it: 500.0 becomes "500"."""
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    if isinstance(value, np.datetime64):
        return f"{value}Z"
    is_whole = isinstance(value, float | np.floating) and value.is_integer()
    return str(int(value) if is_whole else value)


@report_parser_errors("NPY")
def load_npy(path: Path) -> Variables:
    """Load a `.npy` file as the variable "data"."""
    with path.open("rb") as file:
        array = _read_npy_array(file, path.stat().st_size)
    if array is None:
        raise DataError("It holds pickled objects, which could run code. Save plain arrays.")
    return dict(_flatten("data", array))


@report_parser_errors("NPZ")
def load_npz(path: Path) -> Variables:
    """Load the arrays of a `.npz` file, skipping pickled ones."""
    variables: Variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                array = _read_npy_array(file, member.file_size)
            if array is not None:
                variables |= _flatten(member.filename.removesuffix(".npy"), array)
    if not variables:
        raise DataError("It holds only pickled objects, which could run code. Save plain arrays.")
    return variables


def _read_npy_array(file: IO[bytes], file_bytes: int) -> np.ndarray | None:
    """Read an array in NPY format after checking its size. Return None if it is pickled."""
    if npy.read_magic(file) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy.read_array_header_2_0(file)
    if dtype.hasobject:
        return None
    n_values = math.prod(shape)
    limits.check_shape(0, n_values)
    if n_values * dtype.itemsize > file_bytes:
        raise DataError("It is cut off: it is shorter than its header says. Copy it again.")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


@report_parser_errors("MATLAB")
def load_mat(path: Path) -> Variables:
    """Load a MATLAB file older than version 7.3. Newer ones are HDF5 files."""
    from scipy.io import loadmat

    with path.open("rb") as file:
        limits.check_bytes(_sum_unpacked_mat_bytes(file), limits.MAX_UNPACKED_BYTES, "Unpacked, it")
        file.seek(0)
        contents = loadmat(file, squeeze_me=True)
    variables: Variables = {}
    for name, value in contents.items():
        if not name.startswith("__"):  # SciPy adds entries such as "__header__".
            variables |= _flatten(name, np.asarray(value))
    return variables


def _sum_unpacked_mat_bytes(file: IO[bytes]) -> int:
    """Add up the sizes that the compressed variables of a MAT file declare."""
    header = file.read(_MAT_HEADER_BYTES)
    if not header.startswith(b"MATLAB"):  # Version 4 has no such header, and no compression.
        return 0
    is_little_endian = header.endswith(b"IM")
    tag = struct.Struct("<II" if is_little_endian else ">II")
    total_bytes = 0
    while len(tag_bytes := file.read(_MAT_TAG_BYTES)) == _MAT_TAG_BYTES:
        element_type, element_bytes = tag.unpack(tag_bytes)
        element_end = file.tell() + element_bytes
        if element_type == _MAT_COMPRESSED_TYPE:
            # The compressed data starts with the tag of the variable inside.
            packed = file.read(min(element_bytes, _MAT_PEEK_BYTES))
            _, unpacked_bytes = tag.unpack(zlib.decompressobj().decompress(packed, _MAT_TAG_BYTES))
            total_bytes += unpacked_bytes
        file.seek(element_end)
    return total_bytes


@report_parser_errors("HDF5")
def load_hdf5(path: Path) -> Variables:
    """Load the data sets of an HDF5 file, and those attributes that are units or header keys."""
    import h5py

    with h5py.File(path, "r") as file:
        nodes: dict[str, Any] = {"": file}
        file.visititems(nodes.__setitem__)  # This does not follow links to other files.
        datasets = {
            name: node
            for name, node in nodes.items()
            if isinstance(node, h5py.Dataset) and node.shape is not None
        }
        for dataset in datasets.values():
            reject_external_storage(dataset)
        # MATLAB keeps the contents of cell arrays under "#refs#". They are read through their cell.
        datasets = {name: dataset for name, dataset in datasets.items() if not name.startswith("#")}
        limits.check_shape(len(datasets), sum(dataset.size for dataset in datasets.values()))
        total_bytes = sum(dataset.nbytes for dataset in datasets.values())
        limits.check_bytes(total_bytes, limits.MAX_UNPACKED_BYTES, "Unpacked, it")

        variables: Variables = {}
        for name, node in nodes.items():
            for key in node.attrs:
                if classify_key(key) or key.lower() in ("unit", "units"):
                    variables |= _flatten(f"{name}/{key}".lstrip("/"), np.asarray(node.attrs[key]))
        for name, dataset in datasets.items():
            variables |= _flatten(name, _read_hdf5_dataset(dataset))
    return variables


def reject_external_storage(dataset: Any) -> None:
    """Raise for an HDF5 data set that keeps its values in other files, which could be any file."""
    if dataset.external or dataset.is_virtual:
        raise DataError(f"Its array {dataset.name} is stored in another file. Save it in one.")


def _read_hdf5_dataset(dataset: Any) -> np.ndarray:
    """Read a data set, and undo MATLAB's encoding if MATLAB wrote it."""
    values = np.asarray(dataset[()])
    matlab_class = dataset.attrs.get("MATLAB_class")
    if matlab_class == b"char":  # Text is stored as character codes.
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values.T)])
    if matlab_class == b"cell":  # Only short texts are read, such as channel names.
        cells = [dataset.file[reference] for reference in values.flat]
        text_cells = [cell for cell in cells if cell.attrs.get("MATLAB_class") == b"char"]
        name_cells = [cell for cell in text_cells if cell.size <= _MAX_CELL_TEXT_LENGTH]
        return np.array(["".join(map(chr, cell[()].flat)) for cell in name_cells], str)
    return values if matlab_class is None else values.T  # MATLAB's arrays are column-major.


@report_parser_errors("TDMS")
def load_tdms(path: Path) -> Variables:
    """Load the channels of a TDMS file as "group/channel", with their properties as attributes."""
    nptdms = extras.require("nptdms", "a TDMS file")
    with nptdms.TdmsFile.open(path) as file:
        channels = [channel for group in file.groups() for channel in group.channels()]
        limits.check_shape(len(channels), sum(map(len, channels)))
        variables = _convert_tdms_properties("", file.properties)
        for group in file.groups():
            group_path = group.name.replace("/", ".")
            variables |= _convert_tdms_properties(group_path, group.properties)
            for channel in group.channels():
                channel_path = f"{group_path}/{channel.name.replace('/', '.')}"
                variables[channel_path] = channel[:]
                variables |= _convert_tdms_properties(channel_path, channel.properties)
    return variables


def _convert_tdms_properties(path: str, properties: dict[str, Any]) -> Variables:
    """Keep the properties that are header keys, and rename LabVIEW's "wf_" timing properties."""
    values = {
        key: value
        for key, value in properties.items()
        if classify_key(key) and not key.startswith("wf_")
    }
    # LabVIEW writes an increment of 1 for samples that have no timing.
    if properties.get("wf_increment", 1) != 1:
        values["dt (s)"] = properties["wf_increment"]
    if properties.get("wf_start_time", _MIN_TDMS_START_TIME) > _MIN_TDMS_START_TIME:
        values["start time"] = properties["wf_start_time"]
        values["start offset (s)"] = properties.get("wf_start_offset", 0)
    return {f"{path}/{key}".lstrip("/"): np.asarray(value) for key, value in values.items()}


def _flatten(path: str, array: np.ndarray, depth: int = 0) -> Iterator[tuple[str, np.ndarray]]:
    """Yield (path, plain array) for everything inside nested structs and cell arrays.

    A field extends the path to "path/field", and an element to "path 1", "path 2" and so on.
    """
    if depth > _MAX_NESTING_DEPTH:
        return
    if array.dtype.names and array.dtype.hasobject and array.size > 1:  # An array of structs.
        for index in range(array.size):
            element = array.ravel()[index : index + 1]
            yield from _flatten(f"{path} {index + 1}", element, depth + 1)
    elif array.dtype.names:  # One struct, or a table with named columns.
        for field in array.dtype.names:
            yield from _flatten(f"{path}/{field}", array[field], depth + 1)
    elif not array.dtype.hasobject:
        yield path, array
    elif array.size and all(isinstance(item, str | bytes) for item in array.flat):
        yield path, np.array([format_value(item) for item in array.flat])
    else:  # A cell array.
        for number, item in enumerate(array.flat, 1):
            if isinstance(item, np.ndarray | int | float):
                item_path = path if array.size == 1 else f"{path} {number}"
                yield from _flatten(item_path, np.asarray(item), depth + 1)
