import json
import re
import shutil
import subprocess
from pathlib import Path

import mlflow
import networkx
import pytest
import yaml

from quakesift.pipeline import plan
from quakesift.pipeline.settings import job_overrides
from quakesift.training.build import check_config
from quakesift.training.config import compose

ROOT = Path(__file__).parents[2]
STAGES = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    """Every stage as DVC itself reads it."""
    from dvc.repo import Repo

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DVC_SITE_CACHE_DIR", str(tmp_path_factory.mktemp("dvc")))
        folder = tmp_path_factory.mktemp("graph")
        for name in ("dvc.yaml", "params.yaml"):
            shutil.copy(ROOT / name, folder / name)
        shutil.copytree(
            ROOT / ".dvc", folder / ".dvc", ignore=shutil.ignore_patterns("cache", "tmp")
        )
        subprocess.run(["git", "init", "-q"], cwd=folder, check=True)
        with Repo(str(folder)) as repo:
            return repo.index.graph


def paths(entries):
    return [entry.def_path for entry in entries if not hasattr(entry, "params")]


def test_each_stage_has_its_key_in_params_and_depends_on_it_and_on_files_that_exist(
    graph, monkeypatch
):
    monkeypatch.chdir(ROOT)
    assert plan.read_params()["stages"].keys() == STAGES.keys() - {*plan.PAPERS, "leaderboard"}
    for stage in graph:
        name = stage.name.partition("@")[0]
        keys = [key for entry in stage.params for key in entry.params]
        assert f"stages.{name}" in keys or name in (*plan.PAPERS, "leaderboard")
        assert [
            p for p in paths(stage.deps) if not (p.startswith("results") or Path(p).exists())
        ] == []


def test_each_job_declares_the_scores_that_it_writes(graph):
    for stage in graph:
        job, *sets = stage.cmd.split()[3:]
        written = [plan.metrics_file(data, job).as_posix() for data in sets if job != "data"]
        assert paths(stage.metrics) == written


def test_a_papers_page_waits_for_all_that_it_reads_and_for_no_other_paper(graph):
    for name, paper in plan.PAPERS.items():
        before = networkx.descendants(graph, next(stage for stage in graph if stage.name == name))
        outputs = {path for stage in before for path in paths(stage.outs)}
        jobs, sets = (*paper.experiments, *paper.studies), (paper.site, *paper.real_sets)
        assert {plan.result_dir(data, job).as_posix() for data in sets for job in jobs} <= outputs
        assert all(stage.name.startswith((name, "data_")) for stage in before)


@pytest.mark.parametrize(
    "edited",
    [
        "detection/scan.py",
        "evaluation/detections.py",
        "labelling/page/server.py",
        "models/auto/model.py",
        "reporting/status_page.py",
        "watching/watcher.py",
    ],
)
def test_edits_elsewhere_retrain_no_network(graph, edited):
    networks = [stage for stage in graph if re.match(r"kim2021_cnn|ma2023_(?!eval)", stage.name)]
    assert len(networks) == 12 and (ROOT / "src/quakesift" / edited).is_file()
    for stage in networks:
        assert not any(f"src/quakesift/{edited}".startswith(path) for path in paths(stage.deps))


def test_the_networks_depend_on_every_model_file_that_they_import(graph):
    listed = paths(next(stage for stage in graph if stage.name == "ma2023_tfmc@tunnel").deps)
    code = "".join(file.read_text() for file in ROOT.glob("src/quakesift/models/networks/*.py"))
    for module in set(re.findall(r"from quakesift\.((?:models|transforms)\.\w+)", code)):
        assert any(path.startswith(f"src/quakesift/{module.replace('.', '/')}") for path in listed)


def test_every_stage_has_valid_settings_at_every_scale(graph, monkeypatch):
    monkeypatch.setattr("torch.cuda.device_count", lambda: 1)  # The papers' sizes ask for a GPU.
    monkeypatch.chdir(ROOT)
    params, distinct = plan.read_params(), set()
    for job, *sets in (stage.cmd.split()[3:] for stage in graph):
        settings_by_set = params["stages"].get(f"{job}_real", {}).get("default", {}).get("only", {})
        for data in [*sets[:1], *set(sets) & set(settings_by_set)] if job != "data" else ():
            for scale in plan.SCALES:
                distinct.add(tuple(job_overrides(job, data, params | {"scale": scale})[0]))
    for overrides in distinct:
        check_config(compose(overrides))


@pytest.mark.parametrize(
    "setting",
    ["+stages.kim2021_forest.default.model.trees=50", "stages.ma2023_tmc.default.model.epochs=5"],
)
def test_an_experiments_setting_changes_its_own_stage_alone(tmp_path, setting):
    from dvc.utils.hydra import apply_overrides

    path = Path(shutil.copy(ROOT / "params.yaml", tmp_path))
    before = yaml.safe_load(path.read_text())["stages"]
    apply_overrides(path, [setting])
    after = yaml.safe_load(path.read_text())["stages"]
    assert [stage for stage in before if after[stage] != before[stage]] == [setting.split(".")[1]]


def test_dvc_does_not_call_home():
    config = (ROOT / ".dvc" / "config").read_text()
    assert "analytics = false" in config
    assert "check_update = false" in config


def stages_run(output):
    return {line.split("'")[1] for line in output.splitlines() if line.startswith("Running stage")}


def test_a_quick_repro_reports_a_paper_apart_and_reruns_only_what_changed(dvc, tmp_path):
    def committed():
        return {
            path: path.read_bytes()
            for path in (tmp_path / "experiments").rglob("*")
            if path.is_file()
        }

    params = yaml.safe_load((ROOT / "params.yaml").read_text())
    params |= {"scale": "quick", "real_data": False}
    params["stages"]["kim2021_kmedoids"] = {"quick": {"tracking": {"enabled": True}}}
    (tmp_path / "params.yaml").write_text(yaml.safe_dump(params))
    before = committed()
    ran = {name.partition("@")[0] for name in stages_run(dvc("repro", "kim2021"))}
    assert {"data_geothermal", "kim2021_cnn", "kim2021"} <= ran
    assert committed() == before
    page = (tmp_path / "results/quick/kim2021/results.md").read_text("utf-8")
    forest = json.loads((tmp_path / "results/geothermal/kim2021_forest/metrics.json").read_text())
    assert f"Forest: test accuracy | 0.974 | {forest['accuracy']:.3f} [" in page
    assert re.findall(r"\| \*\*(.*?)\*\* \|", page) == ["withheld"] * 2
    assert "`kim2021_cnn`: The network has not converged" in page
    assert "real sets are left out" in page
    assert (tmp_path / "results/quick/metrics/kim2021_forest/geothermal.json").is_file()
    listed = json.loads(dvc("metrics", "show", "--json"))[""]["data"]
    assert "experiments/metrics/kim2021_forest/geothermal.json" in listed
    for job in ("kim2021_forest", "kim2021_clusters"):
        scores = listed[f"results/metrics/{job}/geothermal.json"]["data"]
        metrics = json.loads((tmp_path / "results/geothermal" / job / "metrics.json").read_text())
        key = next(key for key in scores if "accuracy" in key)
        assert scores[key] == pytest.approx(metrics[key], abs=1e-4)
    plot = "results/geothermal/kim2021_forest/roc.csv"
    [curves] = json.loads(dvc("plots", "show", "--json", plot))["data"][plot]
    points = curves["content"]["data"]["values"]
    assert len(points) == len((tmp_path / plot).read_text().splitlines()) - 1
    client = mlflow.MlflowClient(f"sqlite:///{tmp_path}/.quakesift/mlflow.db")
    assert client.search_runs(["1"], "tags.`dvc.stage` = 'kim2021_kmedoids'")
    assert stages_run(dvc("repro", "kim2021")) == set()

    for name in ("conf/experiment/kim2021_forest.yaml", "src/quakesift/watching/watcher.py"):
        with (tmp_path / name).open("a") as file:
            file.write("# An edit.\n")
    stale = json.loads(dvc("status", "--json", "--with-deps", "kim2021"))
    assert stale.keys() == {"kim2021_forest@geothermal", "kim2021_forest_real@kim2021_forest"}
