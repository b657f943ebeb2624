"""Sweeps: launchers, failed jobs, and sweeps that a config declares."""

import json
import os
import subprocess
import sys

import mlflow
import pandas as pd
import pytest
import yaml

from quakesift.cli import main
from quakesift.training.store import tracking_uri

SMALL = ["data.max_records=40", "model.trees=5"]


def sweep(folder, *overrides):
    """Sweep in a new project, as a user would, and return the process and its MLflow runs."""
    unset = ("QUAKESIFT_HOME", "OMP_NUM_THREADS")
    environment = {key: value for key, value in os.environ.items() if key not in unset}
    command = [sys.executable, "-m", "quakesift", "run", "-m", "output_dir=out", *overrides]
    process = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    client = mlflow.MlflowClient(f"sqlite:///{folder}/.quakesift/mlflow.db")
    return process, client.search_runs([client.get_experiment_by_name("quakesift").experiment_id])


def test_eight_jobs_four_at_a_time_lose_no_run(tmp_path):
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=4"]
    process, runs = sweep(tmp_path, *SMALL, "model.max_depth=1,8", "seed=range(4)", *launcher)
    [parent] = [run for run in runs if "mlflow.parentRunId" not in run.data.tags]
    children = [
        run for run in runs if run.data.tags.get("mlflow.parentRunId") == parent.info.run_id
    ]
    assert [run.info.status for run in children] == ["FINISHED"] * 8
    assert all("accuracy" in run.data.metrics for run in children)
    assert max(int(run.data.params["threads"]) for run in children) <= max(1, os.cpu_count() // 4)
    assert "MLflow" not in process.stderr

    ranking, jobs = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("ranking", "jobs"))
    means = jobs.groupby("setting")["balanced_accuracy"].mean().sort_values(ascending=False)
    assert list(ranking["balanced_accuracy_mean"]) == pytest.approx(list(means))
    assert list(ranking["runs"]) == [4, 4]
    assert "±" in process.stdout


def test_submitits_local_executor(tmp_path):
    _, runs = sweep(tmp_path, *SMALL, "seed=0,1", "hydra/launcher=submitit_local")
    assert [run.info.status for run in runs] == ["FINISHED"] * 3


def test_one_failed_job_does_not_lose_the_others(tmp_path, capsys):
    code = main(["run", "-m", *SMALL, "protocol=by_sensor,random", f"output_dir={tmp_path}"])
    assert code == 1
    assert "Failed: job 0, protocol=by_sensor" in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "ranking.csv")["setting"]) == ["protocol=random"]


def test_a_misspelling_stops_the_sweep_before_its_first_job(tmp_path, capsys):
    assert main(["run", "-m", "model=forest,forrest", f"output_dir={tmp_path}/out"]) == 2
    assert "Did you mean 'forest'" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "flags",
    [pytest.param(["-m"], id="flag"), pytest.param(["hydra.mode=MULTIRUN"], id="hydra-mode")],
)
def test_a_sweep_that_a_config_declares_is_ranked_whole(tmp_path, flags):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "depths.yaml").write_text(
        "# @package _global_\nhydra:\n  sweeper:\n    params:\n"
        "      model.max_depth: 1,8\n      seed: range(9)\n"
    )
    arguments = ["--config-dir", str(tmp_path), "experiment=depths", "seed=0", "name=浅,深"]
    assert main(["run", *flags, *SMALL, *arguments, f"output_dir={tmp_path}/out"]) == 0
    jobs = pd.read_csv(tmp_path / "out" / "jobs.csv")
    assert len(jobs) == len(pd.read_csv(tmp_path / "out" / "ranking.csv")) == 4
    for job in jobs.itertuples():
        config = yaml.safe_load((tmp_path / f"out/{job.job}/config.yaml").read_text("utf-8"))
        assert (
            job.setting == f"model.max_depth={config['model']['max_depth']} name='{config['name']}'"
        )


def test_a_declared_sweep_reads_as_a_typed_one_and_keeps_our_folders(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "theirs.yaml").write_text(
        "# @package _global_\nhydra:\n  sweep:\n    subdir: ${hydra.job.override_dirname}\n"
        "  sweeper:\n    params:\n      model._target_: sklearn.dummy.DummyClassifier\n"
        "      name: 浅,深\n      ++seed: 0,1\n",
        "utf-8",
    )
    arguments = ["--config-dir", str(tmp_path), "experiment=theirs", "data.max_records=40"]
    assert main(["run", "-m", *arguments, f"output_dir={tmp_path}/out"]) == 0
    ranking = pd.read_csv(tmp_path / "out" / "ranking.csv")
    assert dict(zip(ranking["setting"], ranking["runs"], strict=True)) == {
        "name='浅'": 2,
        "name='深'": 2,
    }
    run_id = json.loads((tmp_path / "out/3/job.json").read_text("utf-8"))["mlflow_run_id"]
    logged = mlflow.MlflowClient(tracking_uri()).get_run(run_id).data
    assert (logged.tags["setting"], logged.params["seed"]) == ("name='深'", "1")
