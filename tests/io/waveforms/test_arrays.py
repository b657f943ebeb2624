"""Reading NumPy, MATLAB and HDF5 files."""

import h5py
import numpy as np
import pytest
from numpy.lib import format as npy
from scipy.io import savemat

from quakesift.core.errors import DataError
from quakesift.core.records import iso_time
from quakesift.io import ReadOptions, limits, read_channels, read_records

DATA = np.random.default_rng(0).normal(size=(3, 200))
TIME = np.arange(200) / 500


def save_mat73(path, variables):
    """MATLAB's layout: a 512-byte preface, column-major arrays, and text as 16-bit codes."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            is_text = isinstance(value, str)
            value = np.array(list(map(ord, value)), np.uint16) if is_text else value
            file[name] = np.atleast_2d(value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez_compressed(file, **variables)


SAVERS = {
    "npz": save_npz,
    "mat4": lambda path, variables: savemat(path, variables, format="4"),
    "mat7": lambda path, variables: savemat(path, variables, do_compression=True),
    "struct": lambda path, variables: savemat(path, {"event": variables}),
    "mat73": save_mat73,
}


@pytest.mark.parametrize("kind", SAVERS)
@pytest.mark.parametrize(
    "variables",
    [
        {"data": DATA, "fs": 500.0, "channels": "ZNE"},
        {"w": DATA.T[:, ::-1], "dt": 0.002, "channels": "HHE,HHN,HHZ"},
        {"z": DATA[0], "y": DATA[1], "x": DATA[2], "t": TIME},
    ],
    ids=["rows", "columns", "vectors"],
)
def test_named_variables(tmp_path, kind, variables):
    SAVERS[kind](
        tmp_path / "a.mat", variables | {"station": "S1", "start_time": "2024-03-15 14:05:09"}
    )
    (record,) = read_records(tmp_path)
    assert (record.sensor, record.components, record.sampling_rate) == ("S1", ("Z", "N", "E"), 500)
    assert iso_time(record.start_time) == "2024-03-15T14:05:09.000000Z"
    np.testing.assert_array_equal(record.samples, DATA)


@pytest.mark.parametrize(
    ("array", "shapes"),
    [
        pytest.param(DATA[0], [(1, 200)], id="vector"),
        pytest.param(DATA.T, [(3, 200)], id="one column per component"),
        pytest.param(DATA[:2].astype(">f4"), [(1, 200)] * 2, id="two big-endian rows"),
        pytest.param(np.stack([DATA, DATA]), [(3, 200)] * 2, id="stack of two sensors"),
        pytest.param(np.column_stack([TIME, DATA[0]]), [(1, 200)], id="time column"),
        pytest.param(np.rec.fromarrays(DATA, names="Z,N,E"), [(3, 200)], id="named columns"),
    ],
)
def test_npy_shapes(tmp_path, array, shapes):
    np.save(tmp_path / "a.npy", array)
    records = list(read_records(tmp_path, ReadOptions(rate=500)))
    assert [record.samples.shape for record in records] == shapes
    np.testing.assert_allclose(records[0].samples[0], DATA[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        pytest.param({"data": DATA}, "--rate", id="no rate"),
        pytest.param({"a": DATA, "b": DATA[0], "fs": 1}, "several arrays", id="unrelated arrays"),
        pytest.param({"data": np.zeros((300, 400)), "fs": 1}, "Either axis", id="two long axes"),
        pytest.param(
            {"data": DATA * 1j, "fs": 1}, "no array of real numbers", id="complex numbers"
        ),
    ],
)
def test_refusals(tmp_path, variables, cause):
    np.savez(tmp_path / "a.npz", **variables)
    with pytest.raises(DataError, match=cause):
        read_channels(tmp_path / "a.npz")


@pytest.mark.parametrize(("length", "cause"), [(10**12, "limit"), (10**8, "cut off")])
def test_a_header_that_promises_too_much_costs_no_memory(tmp_path, length, cause):
    with (tmp_path / "a.npy").open("wb") as file:
        npy.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (length,)}
        )
    with pytest.raises(DataError, match=cause):
        read_channels(tmp_path / "a.npy")


@pytest.mark.parametrize("kind", ["npz", "mat7", "struct", "mat73"])
def test_the_unpacked_size_is_limited(tmp_path, monkeypatch, kind):
    save = SAVERS["mat7" if kind == "struct" else kind]
    save(tmp_path / "a.mat", {"data": {"inner": DATA} if kind == "struct" else DATA})
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="limit"):
        read_channels(tmp_path / "a.mat")


def test_hdf5_cannot_point_at_another_file(tmp_path):
    (tmp_path / "other").write_bytes(bytes(800))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", (100,), "f8", external=[(tmp_path / "other", 0, 800)])
    with pytest.raises(DataError, match="another file"):
        read_channels(tmp_path / "a.h5", ReadOptions(rate=1))
