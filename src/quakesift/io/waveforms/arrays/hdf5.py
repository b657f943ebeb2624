"""HDF5 files: plain ones, MATLAB's version 7.3, ASDF, PRODML and netCDF-4."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from quakesift.core.errors import DataError
from quakesift.io import limits
from quakesift.io.waveforms.arrays.variables import Variables, flatten
from quakesift.io.waveforms.damage import parsing
from quakesift.io.waveforms.headers import meaning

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
