"""What a single run writes, logs to MLflow and warns of."""

import json
import re

import mlflow
import pytest
import yaml
from sklearn.metrics import matthews_corrcoef

import quakesift
from quakesift.core.errors import DataError
from quakesift.training.run_folders import read_predictions
from quakesift.training.store import tracking_uri
from tests.synthetic import class_folders

QUICK = ("model.trees=10", "tracking.enabled=false")


def test_a_run_writes_its_files_and_scores_follow_from_predictions(site_run):
    folder = site_run.output_dir
    metrics = json.loads((folder / "metrics.json").read_text())
    table = read_predictions(folder / "predictions.csv")
    assert metrics["accuracy"] == (table["label"] == table["predicted"]).mean() == 1
    assert metrics["mcc"] == pytest.approx(matthews_corrcoef(table["label"], table["predicted"]))
    assert {"balanced_accuracy", "macro_f1", "auc", "recall_blast"} <= metrics["intervals"].keys()
    assert metrics["confusion_matrix"] == [[3, 0, 0], [0, 3, 0], [0, 0, 3]]
    assert yaml.safe_load((folder / "config.yaml").read_text())["model"]["trees"] == 40
    page = site_run.report_path.read_text("utf-8")
    assert all(
        address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)', page)
    )


def test_mlflow_has_the_run_its_provenance_and_a_usable_model(site_run, site_folder):
    client = mlflow.MlflowClient(tracking_uri())
    run = client.get_run(site_run.mlflow_run_id)
    assert (run.info.status, run.data.metrics["accuracy"]) == ("FINISHED", 1)
    assert run.data.params["model.trees"] == "40"
    assert {"data_hash", "versions.obspy"} <= run.data.tags.keys()
    stored = {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert {"report.html", "model.qsm", "confusion_matrix.png", "confusion_matrix.csv"} <= stored
    model = mlflow.pyfunc.load_model(f"{run.info.artifact_uri}/model")
    assert list(model.predict([site_folder / "blast" / "00.mseed"])["label"]) == ["blast"]


def test_a_failed_run_shows_as_failed(tmp_path):
    with pytest.raises(DataError, match="two sensors"):
        quakesift.run("tracking.experiment=failing", protocol="by_sensor", output_dir=tmp_path)
    client = mlflow.MlflowClient(tracking_uri())
    [run] = client.search_runs([client.get_experiment_by_name("failing").experiment_id])
    assert (run.info.status, "two sensors" in run.data.tags["error"]) == ("FAILED", True)


def test_the_seed_decides_the_predictions_and_outputs_say_simulated(tmp_path):
    runs = [
        quakesift.run(*QUICK, seed=seed, output_dir=tmp_path / name)
        for name, seed in zip("abc", (0, 0, 1), strict=True)
    ]
    first, again, other = ((run.output_dir / "predictions.csv").read_text() for run in runs)
    assert first == again != other
    for name in ("metrics.json", "predictions.csv", "confusion_matrix.csv", "report.html"):
        assert "(simulated)" in (runs[0].output_dir / name).read_text("utf-8")
    assert quakesift.load(runs[0].model_path).provenance["simulated"]


def test_loose_protocols_and_useless_models_are_flagged(tmp_path):
    result = quakesift.run(
        "protocol.grouped=false", QUICK[1], model="majority", output_dir=tmp_path
    )
    page = result.report_path.read_text("utf-8")
    assert result.metrics["loose_protocol"]
    assert all(text in page for text in ("Loose protocol", "no better than chance", "one class"))


def test_folds_cross_validate_and_the_saved_model_has_seen_everything(site_folder, tmp_path):
    overrides = (*QUICK, f"data.path={site_folder}", "protocol.cv_folds=2")
    result = quakesift.run(*overrides, data="folder", protocol="kfold", output_dir=tmp_path)
    assert sorted(result.predictions["record"]) == list(range(45))
    assert {"cv_accuracy", "fold5_accuracy"} <= result.metrics.keys()
    assert "fitted on 45 records" in result.report_path.read_text("utf-8")


def test_awkward_labels_stay_text(tmp_path):
    names = ("=1+1", "<b>$x_$ 微震", "NA")
    folder = class_folders(tmp_path / "site", ("event", "blast", "noise"), 6, names)
    result = quakesift.run(
        QUICK[0], f"data.path={folder}", data="folder", output_dir=tmp_path / "out"
    )
    assert "<b>$x_$" not in result.report_path.read_text("utf-8")
    assert ",=1+1" not in (result.output_dir / "predictions.csv").read_text("utf-8")
    assert set(read_predictions(result.output_dir / "predictions.csv")["label"]) == set(names)
    assert (
        mlflow.MlflowClient(tracking_uri()).get_run(result.mlflow_run_id).info.status == "FINISHED"
    )
