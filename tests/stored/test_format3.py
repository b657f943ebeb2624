"""A model with a preparation, a limit on misses and a list of its training records."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import quakesift


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "format3", tmp_path / "stored"))


@pytest.mark.parametrize("rows", ["records", "events"])
def test_it_gives_the_rows_and_marks_that_it_gave(rows):
    found = quakesift.load("limited.qsm").predict("site", by_event=rows == "events")
    expected = pd.read_csv(f"{rows}.csv")
    assert expected["status"].nunique() > 1
    assert found[["label", "status"]].to_dict() == expected[["label", "status"]].to_dict()
    assert list(found["p_event"]) == pytest.approx(list(expected["p_event"]), abs=0.01)


def test_it_knows_its_limit_and_its_training_records():
    metrics = quakesift.evaluate("limited.qsm", "site").metrics
    assert metrics["max_miss"] == {"event": 0.1, "noise": 0.1}
    assert metrics["seen_records"] == 2
