"""Atomic writes, safe CSV and JSON output, and arrays on disk."""

import json

import numpy as np
import pandas as pd
import pytest

from quakesift.core.arrays import DiskArray, take_rows, write_rows
from quakesift.core.files import atomic_path, format_csv, unescape_cell, write_json


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    target = tmp_path / "result.txt"
    target.write_text("old")
    with pytest.raises(RuntimeError), atomic_path(target) as draft:
        draft.write_text("half")
        raise RuntimeError
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_formulas_become_text_and_numbers_stay_numbers():
    text = format_csv(pd.DataFrame({"=a": ["@x", "-1", "-x"], "b": [-1.5, 2, 3]}))
    assert text == "'=a,b\n'@x,-1.5\n-1,2\n'-x,3\n"
    assert [unescape_cell(cell) for cell in ("'@x", "'quoted")] == ["@x", "'quoted"]


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "a.json", {"x": np.array([1.0, np.nan])})
    assert json.loads((tmp_path / "a.json").read_text()) == {"x": [1.0, None]}


def test_streamed_rows_are_a_numpy_file(tmp_path):
    array = np.arange(1200 * 6, dtype=np.float32).reshape(1200, 2, 3)
    assert write_rows(tmp_path / "a.npy", np.array_split(array, 7)) == 1200
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), array)
    selection = take_rows(DiskArray(tmp_path / "a.npy"), np.array([900, 2, 5]))
    np.testing.assert_array_equal(selection, array[[900, 2, 5]])
