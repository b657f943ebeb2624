"""Hyperparameter search, with our sweeper and with anyone's."""

import json
import os
import subprocess
import sys
from pathlib import Path

import mlflow
import optuna
import pandas as pd
import pytest
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser

from hydra_plugins.quakesift_search import _draw_override
from quakesift.cli import main
from quakesift.training.store import tracking_uri

SEARCH = ["run", "-m", "hydra/sweeper=search", "data.max_records=60", "output_dir=out"]
QUIET = "tracking.enabled=false"
# Runs the settings in reverse order, and records its direction and the scores that it receives.
OTHER_SWEEPER = """
import json
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper

node = {"_target_": "hydra_plugins.backwards.Backwards", "direction": "minimize"}
ConfigStore.instance().store("backwards", node, "hydra/sweeper")

class Backwards(Sweeper):
    def __init__(self, direction):
        self.direction = direction

    def setup(self, **arguments):
        self.launcher = Plugins.instance().instantiate_launcher(**arguments)

    def sweep(self, arguments):
        jobs = self.launcher.launch([[*arguments[:-1], f"model={m}"] for m in ("forest", "majority")], 0)
        with open("received.json", "w") as file:
            json.dump([self.direction, [job.return_value for job in jobs]], file)
"""  # noqa: E501
DATA = """
import os
import numpy as np
import quakesift

def data():
    labels = np.arange(100) % 2
    windows = np.random.default_rng(0).normal(size=(100, 8))
    # The last fifth is the test set. FLIP turns its evidence round, and nothing else.
    flipped = (np.arange(100) >= 80) & ("FLIP" in os.environ)
    windows[:, :3] += np.where(flipped, 1 - labels, labels)[:, None] * 2
    return quakesift.Dataset(windows, labels, sampling_rate=100)
"""


@pytest.fixture(autouse=True)
def temporary_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def draws(text, count=200):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    parser = OverridesParser.create()
    drawn = (_draw_override(study.ask(), parser.parse_override(text)) for _ in range(count))
    return pd.Series([parser.parse_override(override).value() for override in drawn])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        pytest.param("a=int(interval(2,5))", {2, 3, 4, 5}, id="integer-interval"),
        pytest.param("a=range(2,5)", {2, 3, 4}, id="range"),
        pytest.param("a=range(9,0,-4)", {9, 5, 1}, id="descending-range"),
        pytest.param("a=range(0,1,0.25)", {0, 0.25, 0.5, 0.75}, id="float-range"),
        pytest.param("+a=tag(log,range(1,8,3))", {1, 4, 7}, id="log-range"),
        pytest.param("a=choice(x,'b, c',2)", {"x", "b, c", 2}, id="choice"),
        pytest.param("a=7", {7}, id="fixed"),
    ],
)
def test_the_values_that_can_be_drawn(text, values):
    assert set(draws(text)) == values


@pytest.mark.parametrize(
    ("text", "median"),
    [
        ("a=interval(1,10000)", 5000),
        ("a=tag(log,interval(1e-5,0.1))", 1e-3),
        ("a=tag(log,int(interval(1,10000)))", 70),
        ("a=tag(log,range(1,10000))", 100),
    ],
)
def test_the_scale_of_the_draws(text, median):
    assert median / 2 < draws(text).median() < median * 2


def test_the_winner_is_chosen_on_validation_whatever_the_test_set_holds(monkeypatch, capsys):
    Path("sites.py").write_text(DATA)
    arguments = [*SEARCH[:3], "data._target_=sites.data", "hydra.sweeper.n_trials=4"]
    arguments += ["model.trees=int(interval(1,9))", "model.max_depth=choice(1,4)"]
    assert main([*arguments, "output_dir=out"]) == 0
    printed = capsys.readouterr().out
    monkeypatch.setenv("FLIP", "1")
    assert main([*arguments, QUIET, "output_dir=flipped"]) == 0

    ranking, flipped = (pd.read_csv(f"{name}/ranking.csv") for name in ("out", "flipped"))
    chosen_on = ["setting", "cv_balanced_accuracy_mean"]
    pd.testing.assert_frame_equal(ranking[chosen_on], flipped[chosen_on])
    assert flipped["balanced_accuracy_mean"].mean() < ranking["balanced_accuracy_mean"].mean() - 0.1
    assert ranking["cv_balanced_accuracy_mean"].is_monotonic_decreasing
    assert ranking["cv_balanced_accuracy_mean"].nunique() > 1
    assert f"Winner, chosen on validation: {ranking['setting'][0]}" in printed
    tagged = mlflow.MlflowClient(tracking_uri()).search_runs(["1"], "tags.winner = 'true'")
    assert {run.data.tags["setting"] for run in tagged} == {ranking["setting"][0]}


def test_a_declared_search_runs_under_joblib_and_outlives_failed_trials():
    Path("experiment").mkdir()
    Path("experiment/tune.yaml").write_text(
        "# @package _global_\n"
        "defaults: [{override /hydra/sweeper: search}, {override /hydra/launcher: joblib}]\n"
        "hydra:\n  mode: MULTIRUN\n  launcher: {n_jobs: 2}\n"
        "  sweeper: {n_trials: 5, params: {model.trees: 'choice(0,3)'}}\n"
    )
    command = [sys.executable, "-m", "quakesift", "run", "-cd", ".", "experiment=tune"]
    process = subprocess.run([*command, *SEARCH[3:], QUIET], capture_output=True, text=True)
    assert process.returncode == 1, process.stderr
    jobs = pd.read_csv("out/jobs.csv")
    assert list(jobs["job"]) == [0, 1, 2, 3, 4]
    assert list(jobs["error"].notna()) == list(jobs["setting"] == "model.trees=0")
    assert "Winner, chosen on validation: model.trees=3" in process.stdout


def test_another_sweeper_receives_the_validation_score_and_maximises_it():
    Path("plugins/hydra_plugins").mkdir(parents=True)
    Path("plugins/hydra_plugins/backwards.py").write_text(OTHER_SWEEPER)
    paths = filter(None, ["plugins", os.environ.get("PYTHONPATH")])
    command = [sys.executable, "-m", "quakesift", "run", "-m", "hydra/sweeper=backwards"]
    command += [*SEARCH[3:], QUIET, "model=majority,forest"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)}, check=True)

    direction, scores = json.loads(Path("received.json").read_text())
    jobs = pd.read_csv("out/jobs.csv")
    assert direction == "maximize"
    assert scores == pytest.approx(list(jobs["cv_balanced_accuracy"]), abs=1e-5)
    assert list(jobs["setting"]) == ["model=forest", "model=majority"]
    assert yaml.safe_load(Path("out/1/config.yaml").read_text())["model"]["name"] == "majority"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("model.trees=3", "needs a range"),
        ("model.trees=3,4 protocol=kfold", "would choose on test records"),
        ("model.trees=3,4 protocol.select_on_test=true", "would choose on test records"),
        ("model.trees=3,4 seed=0,1", "cannot vary the seed"),
        ("protocol.train_share=interval(0.5,0.9)", "cannot vary"),
        ("experiment=kim2021_forest,fan2022_scattering", "cannot vary"),
        ("model.trees=3,4 hydra.sweeper.n_trials=0", "n_trials must be 1 or more"),
        ("model.trees=tag(log,int(interval(0,9)))", "cannot be searched"),
    ],
)
def test_a_search_that_cannot_work_starts_no_job(overrides, message, capsys):
    assert main([*SEARCH, QUIET, *overrides.split()]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out/0").exists()
