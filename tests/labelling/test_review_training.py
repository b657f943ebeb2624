"""The page's Train button, with the real process behind it."""

import json
import time
from pathlib import Path

import pytest

import quakesift
from quakesift.core.errors import ConfigError
from quakesift.io import ReadOptions
from quakesift.labelling.page.training import TrainingProcess


@pytest.fixture
def training(triggers):
    # Names that a code page lacks, and one that looks like a line of `fit`'s output.
    names = {"event": "微震", "blast": "Warning: as windows of", "noise": "noise"}
    rows = [f"{file.name},{names[file.name.partition('_')[0]]}" for file in triggers.iterdir()]
    Path("标签.csv").write_text("\n".join(["file,label", *rows]), "utf-8")
    training = TrainingProcess(
        [triggers], Path("标签.csv"), Path("模型.qsm"), 5, ReadOptions(rate=200)
    )
    yield training
    training.stop()


def wait_for_training(training):
    """Wait until the run ends. Return its final state, and all messages seen before that."""
    messages, deadline = set(), time.monotonic() + 300
    while (state := training.state())["status"] == "running":
        assert time.monotonic() < deadline
        messages.add(state["message"])
        time.sleep(0.02)
    return state, messages


def test_a_stopped_run_is_idle_and_the_next_one_reports_its_results(training):
    training.start()
    with pytest.raises(ConfigError, match="already"):
        training.start()
    training.stop()
    state, _ = wait_for_training(training)
    assert (state["status"], state["message"], state["report"]) == ("idle", "", False)
    assert not Path("模型.qsm").exists()

    training.start()
    state, messages = wait_for_training(training)
    assert (state["status"], state["message"], state["report"]) == ("done", "", True)
    counts = "20 records (2 Warning: as windows of, 14 noise, 4 微震)"
    assert f"Comparing methods on {counts}" in messages
    metrics = json.loads(training.report.with_name("metrics.json").read_text("utf-8"))
    assert training.report.is_file() and state["warnings"] == len(metrics["cautions"])
    assert "微震" in quakesift.load("模型.qsm").saved.labels


def test_a_refusal_is_shown_in_full_even_after_a_stop(training):
    training.start()
    training.stop()
    wait_for_training(training)
    Path("模型.qsm").mkdir()
    training.start()
    state, _ = wait_for_training(training)
    assert state["status"] == "failed"
    assert state["message"].startswith("模型.qsm is a folder. Name a file for the model")


def test_a_process_that_dies_is_a_failure(training, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import os; print('{', flush=True); os._exit(1)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    training.start()
    state, _ = wait_for_training(training)
    assert state["status"] == "failed" and "exit code 1" in state["message"]
