import json
import os
import subprocess
import sys
from pathlib import Path

import mlflow
import pytest

SCORES = "results/metrics/kim2021_forest/geothermal.json"


def listed_scores(dvc, name):
    """The files under results/ that `dvc exp show` has scores from for the experiment `name`."""
    _, baseline = json.loads(dvc("exp", "show", "--json"))
    [experiment] = [entry for entry in baseline["experiments"] if entry["name"] == name]
    files = experiment["revs"][0]["data"]["metrics"]
    scored = {path: file["data"] for path, file in files.items() if "data" in file}
    return {path: scores for path, scores in scored.items() if path.startswith("results/")}


def append(path, text):
    path.write_text(f"{path.read_text('utf-8')}\n{text}\n", "utf-8")


def test_one_stage_in_a_fresh_clone_is_saved_with_its_own_scores_alone(dvc, tmp_path):
    dvc("exp", "run", "kim2021_forest", "-n", "trial", "-S", "scale=quick", "-S", "seed=1")
    run = json.loads((tmp_path / "results/geothermal/kim2021_forest/metrics.json").read_text())
    scores = listed_scores(dvc, "trial")
    assert scores.keys() == {SCORES}
    assert scores[SCORES]["job"] == "kim2021_forest"
    assert scores[SCORES]["ran_with"] == "scale=quick seed=1"
    assert scores[SCORES]["mcc"] == pytest.approx(run["mcc"], abs=1e-4)
    changed = subprocess.check_output(["git", "status", "--porcelain"], cwd=tmp_path, text=True)
    assert changed.split()[1::2] == ["dvc.lock", "params.yaml"]


def test_a_queued_experiment_runs_its_own_copy_and_logs_to_the_project(dvc, tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")  # The three seeds run in two workers.
    source = tmp_path / "src/quakesift"
    append(source / "version.py", "__version__ = 'queued'")
    child = (
        "import subprocess, sys; subprocess.check_call([sys.executable, '-m', 'quakesift.version'])"
    )
    append(source / "pipeline/data.py", child)
    settings = ["-S", "conf/model/forest.yaml:trees=3"]
    settings += ["-S", "+stages.data_geothermal.default.data.max_records=40"]
    dvc("exp", "run", "--queue", "kim2021_forest", "-n", "small", *settings)
    append(source / "__init__.py", "raise SystemExit('The workspace has changed since.')")
    try:
        output = dvc("exp", "run", "--run-all")
    finally:
        dvc("queue", "stop")

    scores = listed_scores(dvc, "small")
    assert SCORES in scores, output
    client = mlflow.MlflowClient(f"sqlite:///{tmp_path}/.quakesift/mlflow.db")
    runs = client.search_runs(["1"], "tags.`dvc.experiment` = 'small'")
    assert sorted(run.data.params["seed"] for run in runs) == ["0", "1", "2"]
    for run in runs:
        assert run.data.params["model.trees"] == "3"
        assert run.data.tags["versions.quakesift"] == "queued"
        assert "report.html" in {file.path for file in client.list_artifacts(run.info.run_id)}
    mean = sum(run.data.metrics["accuracy"] for run in runs) / 3
    assert scores[SCORES]["accuracy"] == pytest.approx(mean, abs=1e-4)
    assert list((tmp_path / ".quakesift/cache/datasets").glob("geothermal-*/"))


def test_a_temporary_experiment_takes_relative_paths_from_the_project(
    dvc, tmp_path, monkeypatch, real_data
):
    monkeypatch.setenv("QUAKESIFT_DATA", os.path.relpath(real_data, tmp_path))
    monkeypatch.setenv("QUAKESIFT_HOME", "home")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///runs.db")
    settings = [
        "-S",
        "scale=quick",
        "-S",
        "+stages.kim2021_clusters_real.quick.tracking.enabled=true",
    ]
    dvc("exp", "run", "--temp", "kim2021_clusters_real@brady", "-n", "real", *settings)
    assert listed_scores(dvc, "real").keys() == {"results/metrics/kim2021_clusters/brady.json"}
    client = mlflow.MlflowClient(f"sqlite:///{tmp_path}/runs.db")
    [run] = client.search_runs(["1"], "tags.`dvc.experiment` = 'real'")
    assert (tmp_path / "home/artifacts" / run.info.run_id / "artifacts/metrics.json").is_file()


@pytest.mark.usefixtures("dvc")
def test_a_stage_started_by_hand_runs_the_working_folders_code(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2] / "src"))
    append(tmp_path / "src/quakesift/pipeline/data.py", "raise SystemExit(7)")
    command = [sys.executable, "-m", "quakesift.pipeline", "data", "geothermal"]
    assert subprocess.run(command, cwd=tmp_path).returncode == 7
