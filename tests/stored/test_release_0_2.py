"""What users stored with release 0.2. Run as a module with that release, this wrote the folder."""

import json
import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import quakesift
from quakesift import transforms
from quakesift.cli import main
from quakesift.core.files import format_csv
from quakesift.core.registry import MODELS, TRANSFORMS
from quakesift.detection.scanning import segments
from quakesift.models.chain import Chain
from quakesift.models.foreign import ForeignModel
from quakesift.prediction.model_file import SavedModel, load_model, save_model
from tests.array_records import array_record
from tests.models.test_contract import SPEC, chain_round, make, records
from tests.stored.test_stored import skip_if_stored_by_newer_libraries
from tests.synthetic import START, class_folders, trace, waveform, write

FOLDER = Path(__file__).parent / "format2_release0.2"
CLASSES = {"event": "VT", "blast": "blast", "noise": "background"}
WATCH = ["watch", "site.qsm", "site", "--once", "--out", "watch/watch.csv"]
DETECT = ["detect", "site.qsm", "continuous", "--out", "found.csv"]
SHORT_CHUNKS = {"_SAMPLES_PER_CHUNK": 4000, "_MAX_SAMPLES_PER_CHUNK": 4000}


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FOLDER, tmp_path / "stored"))


def write_continuous():
    stream, _ = array_record(0, ["event", "blast"] * 3)
    write(Path("continuous/all.mseed"), *stream)


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("models/*.qsm")))
def test_each_model_gives_the_probabilities_it_gave_and_needs_no_trust(name):
    skip_if_stored_by_newer_libraries(FOLDER / f"models/{name}.qsm")
    expected = json.loads((FOLDER / "models/expected.json").read_text())[name]
    chain = load_model(FOLDER / f"models/{name}.qsm").chain
    # Networks use bfloat16 on some processors and not on others.
    tolerance = 0.02 if name in ("cnn", "searched_cnn", "vgg") else 1e-4
    found = chain.predict_proba(np.load(FOLDER / "models/windows.npy"))
    np.testing.assert_allclose(found, expected, atol=tolerance)


def test_a_sites_model_classifies_as_it_did(stored):
    assert main(["predict", "site.qsm", "site", "--out", "again.csv"]) == 0
    before, again = pd.read_csv("predicted.csv"), pd.read_csv("again.csv")
    pd.testing.assert_frame_equal(again[before.columns], before, atol=1e-4)


def test_an_older_model_gets_roles():
    roles = quakesift.load(FOLDER / "site.qsm").roles
    assert roles == {"VT": "event", "background": "noise", "blast": "other"}


def test_the_imported_set_holds_its_records(stored):
    imported = quakesift.load_dataset("seisbench", path="imported")
    original = quakesift.load_dataset("folder", path="site")
    assert list(imported.labels) == list(original.labels)
    np.testing.assert_allclose(imported.windows, original.windows, atol=1e-6)


def test_the_watcher_of_triggered_files_goes_on_where_it_stopped(stored):
    before = pd.read_csv("watch/watch.csv")
    samples = waveform("event", np.random.default_rng(1))
    write(Path("site/new.mseed"), trace(samples, start=START + 9000))
    assert main(WATCH) == 0
    after = pd.read_csv("watch/watch.csv")
    assert (len(before), len(after), after["label"].iloc[-1]) == (9, 10, "VT")
    pd.testing.assert_frame_equal(after[:9], before)


def test_a_scan_with_stored_progress_finds_every_event(stored):
    write_continuous()
    shutil.copy("scan.progress", ".found.csv.progress")
    with mock.patch.multiple(segments, **SHORT_CHUNKS):  # A scan of one chunk keeps no progress.
        assert main(DETECT) == 0
    found, before = (pd.read_csv(name) for name in ("found.csv", "detected.csv"))
    pd.testing.assert_frame_equal(found, before, atol=0.02)
    assert not Path(".found.csv.progress").exists()


def test_labels_typed_beside_stored_clusters_spread(stored):
    medoids = pd.read_csv("clusters/medoids.csv")
    medoids["label"] = [Path(file).parts[0] for file in medoids["file"]]
    medoids.to_csv("clusters/medoids.csv", index=False)
    assert main(["cluster", "site"]) == 0
    labels = pd.read_csv("clusters/labels.csv")
    assert list(labels["label"]) == [Path(file).parts[0] for file in labels["file"]]
    assert len(labels) == 9


def write_models(folder):
    smaller = {
        "cnn": {"model__blocks": [[16]], "model__head": "global_max"},
        "auto": {"model__candidates": ["shape_logistic", "shape_trees"]},
    }
    names = [name for name in (*TRANSFORMS, *MODELS) if name not in ("network", "searched_cnn")]
    chains = {name: chain_round(name).set_params(**smaller.get(name, {})) for name in names}
    shape = transforms.EnvelopeShape
    union = make_union(shape(), transforms.Outline())
    pipelines = {
        "scaled_svc": make_pipeline(shape(), StandardScaler(), SVC()),
        "union_pca_ridge": make_pipeline(union, PCA(3), RidgeClassifier()),
        "all_of_ours": make_pipeline(make("whiten"), make("fft"), make("forest")),
    }
    chains |= {name: Chain([], ForeignModel(each)) for name, each in pipelines.items()}

    windows, labels = records(4)
    folder.mkdir()
    np.save(folder / "windows.npy", windows[:3])
    expected = {}
    for name, chain in chains.items():
        chain.fit(windows, labels, np.arange(len(labels)))
        assert not save_model(SavedModel(chain, SPEC, "event"), folder / f"{name}.qsm")
        expected[name] = chain.predict_proba(windows[:3]).round(6).tolist()
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


def write_site():
    """Works with relative paths, which are all that the stored files then hold."""
    class_folders(Path("site"), tuple(CLASSES), 3, tuple(CLASSES.values()))
    class_folders(Path("training"), tuple(CLASSES), 15, tuple(CLASSES.values()))
    method = ["transform=vertical_fft", "model.trees=20", "tracking.enabled=false"]
    main(["run", "data=folder", "data.path=training", *method, "output_dir=run"])
    shutil.copy("run/model.qsm", "site.qsm")
    main(["predict", "site.qsm", "site", "--out", "predicted.csv"])
    main(["import", "site", "--out", "imported"])
    main(["cluster", "site", "-k", "3"])
    main(WATCH)

    write_continuous()
    Path("detected.csv").write_text(format_csv(quakesift.detect("site.qsm", "continuous")))
    scan, calls = segments.scan_segment, iter(range(2))

    def interrupted(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return scan(*arguments)

    with mock.patch.multiple(segments, scan_segment=interrupted, **SHORT_CHUNKS):
        main(DETECT)
    Path(".found.csv.progress").rename("scan.progress")

    for folder in ("training", "run", "continuous"):
        shutil.rmtree(folder)
    for pattern in ("*.html", "*.lock", "*.jsonl", "*.log"):
        for path in Path().rglob(pattern):
            path.unlink()


if __name__ == "__main__":
    FOLDER.mkdir()
    os.environ["QUAKESIFT_HOME"] = tempfile.mkdtemp()
    os.chdir(FOLDER)
    write_models(Path("models"))
    write_site()
