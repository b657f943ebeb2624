import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import mlflow
import pytest
import yaml

from quakesift.pipeline import plan
from quakesift.pipeline.dvc_file import dvc_yaml
from quakesift.pipeline.settings import SCALES, job_overrides
from quakesift.training.build import check_config
from quakesift.training.config import compose

ROOT = Path(__file__).parents[2]
TINY = {
    "data_geothermal": {"default": {"data": {"max_records": 60}}},
    "kim2021_cnn": {"default": {"model": {"trials": 1, "epochs": 1, "max_filters": 16}}},
}


def test_dvc_yaml_matches_the_code(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert (ROOT / "dvc.yaml").read_text() == dvc_yaml(plan.read_params()), "run `make dvc.yaml`"


def test_every_stage_has_valid_settings_at_every_scale(monkeypatch):
    monkeypatch.setattr("torch.cuda.device_count", lambda: 1)  # The papers' sizes ask for a GPU.
    monkeypatch.chdir(ROOT)
    params = plan.read_params()
    assert params["stages"].keys() == {*plan.JOBS, *(f"data_{data}" for data in plan.DATA_SETS)}
    distinct = {
        tuple(job_overrides(job, data, params | {"scale": scale}))
        for job in plan.JOBS.values()
        for data in {job.data[0], *params["stages"][job.stage].get("default", {}).get("only", ())}
        for scale in SCALES
    }
    for overrides in distinct:
        check_config(compose(overrides))


def test_dvc_does_not_call_home():
    config = (ROOT / ".dvc" / "config").read_text()
    assert "analytics = false" in config
    assert "check_update = false" in config


@pytest.fixture
def dvc(tmp_path):
    """Runs DVC in a copy of the checkout whose stages are tiny and leave the real sets out."""
    for name in ("src", "conf", "experiments"):
        shutil.copytree(ROOT / name, tmp_path / name)
    (tmp_path / ".dvc").mkdir()
    for name in ("dvc.yaml", ".dvc/config", ".dvc/.gitignore", ".dvcignore", ".gitignore"):
        shutil.copy(ROOT / name, tmp_path / name)
    params = yaml.safe_load((ROOT / "params.yaml").read_text())
    params |= {"real_data": False, "stages": params["stages"] | TINY}
    (tmp_path / "params.yaml").write_text(yaml.safe_dump(params))
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(tmp_path / "src"),
        "QUAKESIFT_HOME": str(tmp_path / ".quakesift"),
        "DVC_SITE_CACHE_DIR": str(tmp_path / ".dvc" / "tmp"),
    }

    def run(*arguments):
        command = [sys.executable, "-m", "dvc", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def stages_run(output):
    return {line.split("'")[1] for line in output.splitlines() if line.startswith("Running stage")}


def test_a_tiny_repro_reports_a_paper_and_reruns_only_what_changed(dvc, tmp_path):
    assert {"data_geothermal", "kim2021_cnn", "kim2021"} <= stages_run(dvc("repro", "kim2021"))
    page = (tmp_path / "experiments/kim2021/results.md").read_text("utf-8")
    forest = json.loads((tmp_path / "results/geothermal/kim2021_forest/metrics.json").read_text())
    assert f"Forest: test accuracy | 0.974 | {forest['accuracy']:.3f} [" in page
    assert "Ours: geothermal (simulated)" in page
    assert "real sets are left out" in page
    assert "experiments/metrics/kim2021_forest/geothermal.json" in dvc("metrics", "show", "--json")
    client = mlflow.MlflowClient(f"sqlite:///{tmp_path}/.quakesift/mlflow.db")
    assert client.search_runs(["1"], "tags.`dvc.stage` = 'kim2021_kmedoids'")
    assert stages_run(dvc("repro", "kim2021")) == set()

    for name in ("conf/model/forest.yaml", "src/quakesift/transforms/scattering.py"):
        with (tmp_path / name).open("a") as file:
            file.write("# An edit.\n")
    stale = json.loads(dvc("status", "--json", "--with-deps", "kim2021"))
    assert stale.keys() == {"kim2021_forest", "kim2021_forest_real"}
