"""Model files that hold other people's code."""

import importlib
import sys
from pathlib import Path

import mlflow
import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import make_pipeline

import quakesift
from quakesift.cli import main
from quakesift.core.errors import ModelFileError, UnstorableError, UntrustedError
from quakesift.core.project import state_dir
from quakesift.models import Forest, Network
from quakesift.models.chain import Chain
from quakesift.models.foreign import ForeignModel
from quakesift.prediction.model_file import SavedModel, load_model, save_model
from quakesift.transforms import Outline
from tests.models.test_contract import SPEC, records
from tests.prediction.test_model_file import rewritten

USER_CODE = """
from pathlib import Path
from sklearn.dummy import DummyClassifier
from torch import nn

Path("imported").touch()

class Model(DummyClassifier):
    pass

class Forgetful(DummyClassifier):
    def __setstate__(self, state):
        super().__setstate__(state | {"class_prior_": state.get("class_prior_", 0) * 0})

def net(input_shape, classes):
    return nn.Sequential(nn.Flatten(), nn.Linear(800, 4), nn.Linear(4, classes))
"""


def undo_import():
    for name in ("lab", "lab.models"):
        sys.modules.pop(name, None)
    Path("imported").unlink(missing_ok=True)


@pytest.fixture
def user_module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("lab").mkdir()
    Path("lab/models.py").write_text(USER_CODE)
    yield importlib.import_module("lab.models")
    undo_import()


def fit_and_save(model):
    windows, labels = records(3)
    save_model(SavedModel(Chain([], model).fit(windows, labels), SPEC), "m.qsm", windows)
    undo_import()


@pytest.mark.parametrize("kind", ["estimator", "network", "network in a pipeline"])
def test_nothing_is_imported_without_trust(user_module, kind, capsys):
    network = Network(module=user_module.net, epochs=1)
    estimator = user_module.Model() if kind == "estimator" else make_pipeline(network)
    fit_and_save(network if kind == "network" else ForeignModel(estimator))
    for command in ("predict", "detect", "watch"):
        assert main([command, "m.qsm", ".", "--trust", "la", "--trust", "lab.models.deeper"]) == 2
        assert "add --trust lab.models " in capsys.readouterr().err
    assert not Path("imported").exists()
    assert quakesift.load("m.qsm", trust=["lab"]).labels == ["blast", "event", "noise"]
    assert Path("imported").exists()


def test_scikit_learns_trees_need_trust_too(user_module):
    fit_and_save(ForeignModel(RandomForestClassifier(2)))
    with pytest.raises(UntrustedError, match=r"--trust sklearn\.tree"):
        quakesift.load("m.qsm")
    assert {"scikit-learn", "skops"} <= quakesift.load("m.qsm", "sklearn").provenance[
        "versions"
    ].keys()


def test_other_library_versions_are_named(user_module, caplog):
    fit_and_save(ForeignModel(user_module.Model()))
    load_model("m.qsm", "lab")
    assert not caplog.text
    load_model(
        rewritten("m.qsm", "old.qsm", lambda text: text.replace('"skops": "', '"skops": "0.0+')),
        "lab",
    )
    assert "stored with skops 0.0+" in caplog.text


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        pytest.param(
            lambda file: file.unlink(), "needs the module lab.models", id="module deleted"
        ),
        pytest.param(lambda file: file.write_text("\n"), "not as it was", id="function deleted"),
        pytest.param(
            lambda file: file.write_text(USER_CODE.replace("4", "40")),
            "net has changed",
            id="layer resized",
        ),
    ],
)
def test_code_that_has_gone_or_changed_is_named(user_module, edit, message):
    fit_and_save(Network(module=user_module.net, epochs=1))
    edit(Path("lab/models.py"))
    with pytest.raises(ModelFileError, match=message):
        quakesift.load("m.qsm", ["lab"])


def test_a_model_that_would_come_back_changed_is_not_written(user_module):
    with pytest.raises(UnstorableError, match="predicts otherwise"):
        fit_and_save(ForeignModel(user_module.Forgetful()))
    assert not Path("m.qsm").exists()


def test_our_steps_are_checked_inside_a_foreign_pipeline_too(tmp_path):
    chain = Chain([], ForeignModel(make_pipeline(Outline(), Forest(2)))).fit(*records(3))
    chain.model_.estimator_[-1].trees_["children"][:] = 0
    with pytest.raises(UnstorableError, match="leads nowhere"):
        save_model(SavedModel(chain, SPEC), tmp_path / "m.qsm")


def test_mlflow_passes_trust_on(user_module):
    result = quakesift.run("data.max_records=20", model=user_module.Model())
    [folder] = state_dir().glob(f"artifacts/{result.mlflow_run_id}/*/model")
    with pytest.raises(UntrustedError):
        mlflow.pyfunc.load_model(str(folder))
    model = mlflow.pyfunc.load_model(str(folder), model_config={"trust": ["lab"]})
    assert len(model.predict(np.random.default_rng(0).normal(size=(2, 3, 1001)))) == 2

    # What the first release logged names another loader.
    config = mlflow.models.Model.load(str(folder))
    config.flavors["python_function"]["loader_module"] = "quakesift.monitoring.pyfunc"
    config.save(str(folder / "MLmodel"))
    assert mlflow.pyfunc.load_model(str(folder), model_config={"trust": ["lab"]})


def test_a_class_from_a_notebook_is_reported_as_such(tmp_path, monkeypatch):
    model = type("InNotebook", (RandomForestClassifier,), {"__module__": "__main__"})
    with monkeypatch.context() as patch:
        patch.setattr(sys.modules["__main__"], "InNotebook", model, raising=False)
        chain = Chain([], ForeignModel(model(2))).fit(np.eye(4), np.array([*"abab"]))
        save_model(SavedModel(chain, SPEC), tmp_path / "model.qsm")
    with pytest.raises(ModelFileError, match="move it to a module"):
        load_model(tmp_path / "model.qsm", ["__main__", "sklearn"])
