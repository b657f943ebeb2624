"""NumPy's files, without their pickled objects."""

from __future__ import annotations

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from quakesift.core.errors import DataError
from quakesift.io import limits
from quakesift.io.waveforms.arrays.variables import Variables, flatten
from quakesift.io.waveforms.damage import parsing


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
