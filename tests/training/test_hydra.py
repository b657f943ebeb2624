"""`quakesift run` as a user of Hydra knows it."""

import json
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

import quakesift
from quakesift.cli import main

SMALL = ["data.max_records=40", "model.trees=5", "tracking.enabled=false"]
CALLBACK = """
from hydra.experimental.callback import Callback

class Diary(Callback):
    def note(self, text):
        with open("diary.txt", "a") as file:
            print(text, file=file)

    def on_run_start(self, config, **_):
        self.note("run")

    def on_multirun_start(self, config, **_):
        self.note("sweep")

    def on_job_end(self, config, job_return, **_):
        self.note(job_return.status.name)
"""


@pytest.fixture(autouse=True)
def temporary_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry not in ("", ".")])


def run(*arguments, code=0):
    assert main(["run", *SMALL, *arguments]) == code


def read_config(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text("utf-8"))


def run_folders():
    return sorted(path.parent.as_posix() for path in Path().rglob("metrics.json"))


def test_resolvers_and_the_run_folder():
    name = "name=${hydra:runtime.choices.model}-${now:%Y}"
    run(name, "hydra.run.dir=runs/${data.name}", "+note=${hydra:runtime.output_dir}")
    config = read_config("runs/geothermal")
    assert config["name"] == f"forest-{pd.Timestamp.now().year}"
    assert Path(config["note"]) == Path("runs/geothermal").absolute()
    assert "model.trees=5" in Path("runs/geothermal/.hydra/overrides.yaml").read_text()


def test_the_python_api_has_them_too():
    note = "+notes=[${hydra:runtime.output_dir},${hydra:runtime.choices.data}]"
    result = quakesift.run(*SMALL, note, "hydra.run.dir=here")
    assert result.output_dir == Path("here")
    assert read_config("here")["notes"] == [str(Path("here").absolute()), "geothermal"]


@pytest.mark.parametrize(
    ("arguments", "folders"),
    [
        pytest.param("hydra.run.dir=theirs output_dir=ours", ["ours"], id="output-dir-wins"),
        pytest.param(
            "hydra.run.dir=theirs output_dir=${hydra:runtime.output_dir}",
            ["theirs"],
            id="output-dir-refers-to-hydra",
        ),
        pytest.param("hydra.run.dir=矿山 hydra.job.chdir=true", ["矿山"], id="chdir"),
        pytest.param(
            "-m seed=4,5 hydra.sweep.dir=theirs", ["theirs/0", "theirs/1"], id="sweep-dir"
        ),
        pytest.param(
            "-m seed=4 hydra.sweep.dir=theirs output_dir=ours",
            ["ours/0"],
            id="output-dir-wins-in-sweep",
        ),
        pytest.param(
            "-m seed=4,5 hydra.sweep.dir=theirs hydra.sweep.subdir=${seed}",
            ["theirs/4", "theirs/5"],
            id="sweep-subdir",
        ),
    ],
)
def test_where_the_files_go(arguments, folders):
    run(*arguments.split())
    assert run_folders() == folders
    assert [path.name for path in Path().iterdir()] == [folders[0].partition("/")[0]]


def test_compare_finds_jobs_whose_folders_are_not_their_numbers(caplog):
    run("-m", "seed=4,5", "hydra.sweep.dir=sweep", "hydra.sweep.subdir=${seed}")
    assert main(["compare", "sweep", "--out", "board"]) == 0
    assert list(pd.read_csv("sweep/jobs.csv")["folder"]) == [4, 5]


def test_without_a_choice_the_folder_is_named_for_the_run():
    run()
    [folder] = run_folders()
    assert folder.startswith("outputs/20") and folder.endswith("_forest_geothermal")


def test_callbacks_hear_of_runs_and_of_jobs_that_fail():
    Path("hooks.py").write_text(CALLBACK)
    callback = "+hydra.callbacks.diary._target_=hooks.Diary"
    run(callback)
    run("-m", callback, "protocol=by_sensor,random", code=1)
    assert Path("diary.txt").read_text().split() == [
        *("run", "COMPLETED"),
        *("sweep", "FAILED", "COMPLETED"),
    ]


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        ("--cfg job experiment=kim2021_forest", "name: kim2021_forest"),
        ("--cfg job data=folder", "path: ???"),
        ("--cfg job model.max_depth=${seed}", "max_depth: ${seed}"),
        ("--cfg job --resolve model.max_depth=${seed} seed=7", "max_depth: 7"),
        ("--cfg job --resolve +chosen=${hydra:runtime.choices.model}", "chosen: forest"),
        ("-m --cfg job seed=3,4", "seed: 3"),
        ("--cfg hydra -p hydra.sweeper hydra/sweeper=search", "n_trials: 20"),
        ("--info defaults-tree", "model: forest"),
        ("-m seed=3,4 --info plugins", "SearchSweeper"),
    ],
)
def test_listings_print_and_train_nothing(arguments, printed, capfd):
    run(*arguments.split())
    assert printed in capfd.readouterr().out
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "first",
    [
        pytest.param(["output_dir=first/0"], id="single-run"),
        pytest.param(["-m", "output_dir=first"], id="sweep-job"),
    ],
)
def test_a_finished_run_repeats_from_its_config_and_is_left_alone(first):
    run("protocol=random", "seed=3", *first)
    before = {path: path.stat().st_mtime_ns for path in Path("first").rglob("*")}
    assert main(["run", "--config-path", "first/0", "--config-name", "config"]) == 0
    [again] = Path("outputs").iterdir()
    assert (again / "predictions.csv").read_text() == Path("first/0/predictions.csv").read_text()
    assert before == {path: path.stat().st_mtime_ns for path in Path("first").rglob("*")}

    assert main(["run", "-m", "-cp", "first/0", "model.trees=2,3", "output_dir=more"]) == 0
    assert (read_config("more/1")["model"]["trees"], read_config("more/1")["seed"]) == (3, 3)


def test_a_repeated_network_keeps_its_callbacks_files_apart_and_predicts_the_same():
    Path("callbacks").mkdir()
    Path("callbacks/keep.yaml").write_text(
        "best:\n  _target_: pytorch_lightning.callbacks.ModelCheckpoint\n"
        "  dirpath: ${hydra:runtime.output_dir}/kept\n"
    )
    network = ["model=cnn", "model.blocks=[[4]]", "model.epochs=2", "callbacks=keep"]
    assert main(["run", "-cd", ".", *SMALL[::2], *network, "output_dir=first"]) == 0
    assert main(["run", "-cp", "first", "output_dir=again"]) == 0
    assert sorted(path.parts[0] for path in Path().glob("*/kept/*.ckpt")) == ["again", "first"]
    assert Path("again/predictions.csv").read_text() == Path("first/predictions.csv").read_text()


def test_no_job_overwrites_another(capsys):
    layout = ["hydra.sweep.dir=out", "hydra.sweep.subdir=${seed}"]
    run("-m", "model.max_depth=1,2", *layout, code=1)
    assert "job 1, model.max_depth=2: Another job has the same folder" in capsys.readouterr().out
    assert read_config("out/0")["model"]["max_depth"] == 1


def test_a_primary_config_of_ones_own_can_build_on_ours():
    Path("study.yaml").write_text("defaults: [config, _self_]\nseed: 9\n")
    run("--config-path", ".", "--config-name", "study", "protocol=random", "output_dir=out")
    assert (read_config("out")["seed"], read_config("out")["protocol"]["name"]) == (9, "random")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--config-path nowhere", "nowhere/config.yaml"),
        ("--resolve", "Add --cfg"),
        ("name=${nothing}", "nothing"),
        ("trainer.max_epochs=3", "write +trainer.max_epochs="),
        ("-m protocol.train_share=interval(0.5,0.8)", "does not support"),
        ("-m model.max_depth=range(0)", "no value"),
        ("-m model.max_depth=0,-1", "max_depth"),
        ("-m model=forest,logistic", "Unknown key 'model.trees'"),
        ("-m hydra/sweeper=serch", "hydra/sweeper/serch"),
    ],
)
def test_mistakes_get_a_message(arguments, message, capsys):
    run(*arguments.split(), code=2)
    assert message in capsys.readouterr().err
    assert not run_folders()


def test_each_row_names_the_settings_that_its_job_ran():
    run("-m", "model.max_depth=shuffle(1,2,3,4,5)", "output_dir=out")
    jobs, ranking = pd.read_csv("out/jobs.csv"), pd.read_csv("out/ranking.csv", index_col="setting")
    assert len(jobs) == 5
    for job in jobs.itertuples():
        assert (
            job.setting == f"model.max_depth={read_config(f'out/{job.job}')['model']['max_depth']}"
        )
        assert job.setting in json.loads(Path(f"out/{job.job}/job.json").read_text())["overrides"]
        score = json.loads(Path(f"out/{job.job}/metrics.json").read_text())["mcc"]
        assert ranking.loc[job.setting, "mcc_mean"] == pytest.approx(score, abs=1e-5)


def test_a_sweep_into_a_used_folder_ranks_only_its_own_jobs_in_any_batches():
    run("-m", "seed=0,1,2", "output_dir=out")
    batches = "hydra.sweeper.max_batch_size=1"
    run("-m", "protocol=by_sensor,random", batches, "output_dir=out", code=1)
    assert list(pd.read_csv("out/jobs.csv")["error"].isna()) == [False, True]
