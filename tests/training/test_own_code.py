"""Configs that name a user's own code, from their own folder."""

import sys
from pathlib import Path

import pytest

import quakesift
from quakesift.cli import main

USER_MODULE = """
import numpy as np
import quakesift
import torch
from sklearn.dummy import DummyClassifier
from torch import nn

class Failing(DummyClassifier):
    def fit(self, X, y):
        open("my_table.csv")

class Wide(nn.Module):
    def __init__(self, input_shape, classes):
        super().__init__()
        self.output = nn.Linear(int(np.prod(input_shape)), classes + 1)

    def forward(self, x):
        return self.output(x.flatten(1))

class Line(nn.Module):
    def __init__(self, input_shape, classes, flaw="", kind="float32"):
        super().__init__()
        self.flaw, self.output = flaw, nn.LazyLinear(classes)
        self.register_buffer("third", torch.tensor(1 / 3, dtype=getattr(torch, kind)))

    def forward(self, x):
        if self.training and self.flaw == "reads":
            open("my_table.csv")
        logits = self.output(x.flatten(1))
        return logits.squeeze() if self.flaw == "squeezes" else logits

class Noting(Line):
    def get_extra_state(self):
        return {"site": "mine"}

def broken(size):
    return size / 0

def seeded(random_state, sampling_rate=None):
    return DummyClassifier(strategy="uniform", random_state=random_state + int(sampling_rate))

def data(count=20, window_s=0.5):
    windows = np.random.default_rng(0).normal(size=(count, round(100 * window_s)))
    return quakesift.Dataset(windows, np.arange(count) % 2, sampling_rate=100)

def no_data():
    return [1, 2]
"""
SMALL = ("data.max_records=40", "tracking.enabled=false", "output_dir=out")
LINEAR_NETWORK = "model=network model.epochs=1 model.module._target_=theirs.Line"


@pytest.fixture(autouse=True)
def temporary_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry not in ("", ".")])
    Path("theirs.py").write_text(USER_MODULE)
    Path("json.py").write_text(USER_MODULE)
    Path("needy.py").write_text("import a_library_they_lack\n")
    yield
    sys.modules.pop("theirs", None)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        pytest.param(
            "model._target_=thiers.Failing",
            "no module 'thiers'. Put thiers.py in the working",
            id="unknown-module",
        ),
        pytest.param("model._target_=theirs.Faling", "Did you mean 'Failing'", id="unknown-class"),
        pytest.param("model._target_=SVC", "a module and a name", id="no-module"),
        pytest.param(
            "model._target_=sklearn.svm.SVC +model.c=1", "Allowed: model.C, ", id="unknown-argument"
        ),
        pytest.param(
            "model._target_=sklearn.svm.SVC model.C=1",
            "write +model.C=",
            id="argument-without-plus",
        ),
        pytest.param(
            "model._target_=sklearn.svm.SVC +model.C=-1",
            "'C' parameter of SVC",
            id="invalid-argument",
        ),
        pytest.param("model._target_=sklearn.svm.SVR", "no classifier", id="regressor"),
        pytest.param("model._target_=theirs.broken", "add +model.size=", id="missing-argument"),
        pytest.param(
            "model=forest +model._target_=sklearn.svm.SVC",
            "choose model=own",
            id="keys-of-another-model",
        ),
        pytest.param(
            "model=network", "needs a value for model.module._target_", id="network-without-module"
        ),
        pytest.param(
            "model=network model.module._target_=torch.nn.ReLU",
            "the argument input_shape",
            id="no-input-shape",
        ),
        pytest.param(
            "model=network model.module._target_=theirs.Wide",
            "(2, 2) for a batch of 2, and gives (2, 3)",
            id="too-many-outputs",
        ),
        pytest.param(
            f"{LINEAR_NETWORK} +model.module.flaw=squeezes",
            "for a batch of 1, and gives (2,)",
            id="squeezed-batch",
        ),
        pytest.param(
            f"{LINEAR_NETWORK} +model.module._args_=[1]",
            "under its name",
            id="positional-arguments",
        ),
        pytest.param(
            "model=network model.module._target_=theirs.Noting",
            "'_extra_state', which is no tensor",
            id="extra-state",
        ),
        pytest.param(
            "model._target_=theirs.Line", "trains as `model=network", id="torch-module-as-model"
        ),
        pytest.param("model._target_=json.Failing", "hides your json.py", id="hidden-module"),
        pytest.param(
            "+transform.mine._target_=sklearn.svm.SVC", "no transform", id="classifier-as-transform"
        ),
        pytest.param(
            "+transform.mine.bins=3", "transform.mine._target_", id="transform-without-target"
        ),
        pytest.param("data._target_=theirs.no_data", "returned a list", id="data-is-a-list"),
        pytest.param(
            "data._target_=theirs.data +data.cont=3",
            "Did you mean 'data.count'",
            id="unknown-data-argument",
        ),
    ],
)
def test_a_mistake_in_a_config_gets_a_message(overrides, message, capsys):
    assert main(["run", *SMALL, *overrides.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("overrides", "error", "file"),
    [
        pytest.param("model._target_=theirs.Failing", FileNotFoundError, "theirs.py", id="in-fit"),
        pytest.param(
            "model._target_=theirs.broken +model.size=1",
            ZeroDivisionError,
            "theirs.py",
            id="in-model-factory",
        ),
        pytest.param(
            "data._target_=theirs.broken +data.size=1",
            ZeroDivisionError,
            "theirs.py",
            id="in-data-function",
        ),
        pytest.param(
            f"{LINEAR_NETWORK} +model.module.flaw=reads",
            FileNotFoundError,
            "theirs.py",
            id="in-forward",
        ),
        pytest.param("model._target_=needy.Model", ModuleNotFoundError, "needy.py", id="on-import"),
    ],
)
def test_a_mistake_in_their_code_shows_their_traceback(overrides, error, file):
    with pytest.raises(error) as raised:
        main(["run", *SMALL, *overrides.split()])
    assert raised.traceback[-1].path.name == file


def test_a_sweep_shows_their_traceback_once_and_goes_on(capsys):
    targets = "model._target_=theirs.Failing,sklearn.dummy.DummyClassifier"
    assert main(["run", "-m", *SMALL, targets, "seed=0,1"]) == 1
    assert capsys.readouterr().err.count('open("my_table.csv")') == 1
    assert Path("out/3/model.qsm").is_file()


def test_functions_get_the_seed_and_rate_and_keep_their_defaults():
    result = quakesift.run(
        *SMALL, "model._target_=theirs.seeded", "data._target_=theirs.data", seed=3
    )
    saved = quakesift.load(result.model_path).saved
    assert (saved.chain.model_.estimator_.random_state, saved.spec.samples) == (103, 50)
    assert result.name == "seeded on data"


def test_a_function_gets_arguments_that_its_config_leaves_out():
    Path("conf/data").mkdir(parents=True)
    Path("conf/data/site.yaml").write_text("_target_: theirs.data\n")
    assert len(quakesift.load_dataset("site", "conf", count=6)) == 6
    with pytest.raises(quakesift.QuakesiftError, match=r"Did you mean 'data\.count'"):
        quakesift.load_dataset("site", "conf", cont=6)


def test_yaml_lists_serve_as_tuples_and_a_partial_model_is_made():
    scaler = "+transform.scale={_target_:sklearn.preprocessing.MinMaxScaler,feature_range:[-2,2]}"
    result = quakesift.run(
        *SMALL, scaler, "model._target_=sklearn.svm.SVC", "+model._partial_=true"
    )
    chain = quakesift.load(result.model_path).saved.chain
    assert chain.transforms_[0].estimator_.feature_range == (-2, 2)
    assert chain.model_.estimator_.fit_status_ == 0


def test_weights_of_unusual_types_are_stored_or_said_not_to_be():
    result = quakesift.run(*SMALL, *LINEAR_NETWORK.split(), "+model.module.kind=bfloat16")
    layers = quakesift.load(result.model_path, "theirs").saved.chain.model_.layers()
    assert layers.third.item() == 171 / 512
    result = quakesift.run(*SMALL, *LINEAR_NETWORK.split(), "+model.module.kind=complex128")
    assert not result.model_path.exists()
    assert "complex128" in result.metrics["cautions"][-1]


@pytest.mark.parametrize(("edit", "resumes"), [("x.abs()", True), ("x.square()", False)])
def test_a_checkpoint_is_resumed_only_by_the_same_code(edit, resumes, monkeypatch, caplog):
    def interrupt(self, metrics, step=0):
        if step == 2:
            raise KeyboardInterrupt

    def write(body):
        sys.modules.pop("theirs", None)
        helper = f"def rectified(x):\n    return {body}\n"
        Path("theirs.py").write_text(
            USER_MODULE.replace("x.flatten", "rectified(x).flatten") + helper
        )

    write("x.abs()")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("quakesift.training.tracking.Run.log_metrics", interrupt)
        quakesift.run(*SMALL, *LINEAR_NETWORK.split(), "model.epochs=2")
    write(edit)
    with caplog.at_level("INFO", "quakesift"):
        quakesift.run(*SMALL, *LINEAR_NETWORK.split(), "model.epochs=2")
    assert ("Resuming after epoch 1" in caplog.text) == resumes


def test_their_network_trains_in_two_processes_with_nested_arguments():
    module = ("model.module._target_=tests.own_code.Net", "+model.module.parts=3")
    nested = "+model.module.activation._target_=torch.nn.PReLU"
    hardware = ("trainer=ddp", "trainer.accelerator=cpu", "model.epochs=2")
    result = quakesift.run(*SMALL, "model=network", *module, nested, *hardware)
    network = quakesift.load(
        result.model_path, ["tests", *result.metrics["trust"]]
    ).saved.chain.model_
    assert len(network.history_["val_loss"]) == 2
    assert network.weights_["layers.1.weight"] != 0.25  # PReLU's start.
