"""What users stored with any release still opens, whole."""

import json
import shutil
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from packaging.version import Version
from safetensors import safe_open

import quakesift
from quakesift.cli import main
from quakesift.datasets.build import build_dataset
from quakesift.evaluation.voting import TEST_EVENT_COLUMNS
from quakesift.prediction.model_file import load_model, save_model
from tests.prediction.test_pooling import scored
from tests.stored.make import recording
from tests.synthetic import START, trace, waveform, write


@pytest.fixture
def stored(request, tmp_path, monkeypatch):
    monkeypatch.chdir(
        shutil.copytree(
            Path(__file__).parent / getattr(request, "param", "format1"), tmp_path / "stored"
        )
    )
    return json.loads(Path("expected.json").read_text())


def skip_if_stored_by_newer_libraries(path):
    """Other people's objects need not open in an older release than the one that stored them."""
    with safe_open(path, "numpy") as file:
        required = json.loads(file.metadata()["manifest"]).get("requires", {})
    for library, then in required.items():
        if Version(metadata.version(library)).release < Version(then).release:
            pytest.skip(f"{path} was stored with a newer {library}, {then}")


@pytest.mark.parametrize("stored", ["format1", "format2"], indirect=True)
def test_models_give_the_probabilities_they_gave(stored):
    windows = np.load("windows.npy")
    trust = ["tests.own_code", "torch.nn"] if "network" in stored["probabilities"] else []
    for name, expected in stored["probabilities"].items():
        skip_if_stored_by_newer_libraries(f"{name}.qsm")
        # Networks use bfloat16 on some processors and not on others.
        tolerance = 0.02 if name in ("cnn", "searched_cnn", "vgg") else 1e-4
        found = load_model(f"{name}.qsm", trust).chain.predict_proba(windows)
        np.testing.assert_allclose(found, expected, atol=tolerance, err_msg=name)


def test_the_detector_finds_what_it_found(stored):
    assert len(stored["detections"]) == 14
    assert list(quakesift.detect("detector.qsm", recording()[0])["time"]) == stored["detections"]


def test_the_detector_knows_numbered_inputs_by_the_names_they_had(stored, tmp_path):
    """The first release made a sensor of each of CH1 to CH3, which are now one sensor's axes."""
    saved, (stream, _) = load_model("detector.qsm"), recording()
    saved.detector.sensors_ = [f"A..CH{number}" for number in (1, 2, 3)]
    save_model(saved, "numbered.qsm")
    for number, own in enumerate(stream, 1):
        own.stats.station, own.stats.channel = "A", f"CH{number}"
    write(tmp_path / "in" / "all.mseed", *stream)
    live = ["watch", "numbered.qsm", str(tmp_path / "in"), "--continuous", "--once"]
    assert main([*live, "--method", "array", "--out", "live.csv"]) == 0
    assert list(pd.read_csv("live.csv")["time"]) == stored["detections"]
    for source in (stream, tmp_path / "in"):
        assert list(quakesift.detect("numbered.qsm", source)["time"]) == stored["detections"]


@pytest.mark.parametrize("stored", ["format2"], indirect=True)
def test_both_detectors_and_the_pool_answer_as_they_did(stored):
    expected = json.loads(Path("detectors.json").read_text())
    for method in ("array", "stalta"):
        found = quakesift.detect("detectors.qsm", recording()[0], method)
        assert len(found) == 14
        assert list(found["time"]) == expected[method]
    pooled = load_model("detectors.qsm").pool.combine(scored(1, 4), TEST_EVENT_COLUMNS, "predicted")
    np.testing.assert_allclose(pooled["p_event"], expected["pooled"])


def test_the_imported_set_holds_its_records(stored):
    imported, original = (
        build_dataset({"name": name, "path": path})
        for name, path in (("seisbench", "imported"), ("folder", "site"))
    )
    assert list(imported.labels) == list(original.labels) == ["event", "event", "noise", "noise"]
    np.testing.assert_allclose(imported.windows, original.windows, atol=1e-6)


def test_the_watcher_goes_on_where_it_stopped(stored):
    before = pd.read_csv("watch/watch.csv")
    write(
        Path("site/new.mseed"),
        trace(waveform("event", np.random.default_rng(1)), start=START + 9000),
    )
    assert main(["watch", "forest.qsm", "site", "--once", "--out", "watch/watch.csv"]) == 0
    after = pd.read_csv("watch/watch.csv")
    assert (len(before), len(after)) == (4, 5)
    pd.testing.assert_frame_equal(after[:4], before)
