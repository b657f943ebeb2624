"""A model file that asks for no trust cannot choose code to run."""

import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.ensemble import StackingClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from quakesift.cli import main
from quakesift.core.errors import ModelFileError, UntrustedError
from quakesift.models import Network
from quakesift.models.chain import Chain
from quakesift.models.foreign import ForeignModel
from quakesift.papers.finished_runs import FinishedRun, rebuild_dataset
from quakesift.prediction import model_file
from quakesift.prediction.allow_list import ESTIMATORS
from quakesift.prediction.model_file import SavedModel, load_model, save_model
from quakesift.training.config import compose
from quakesift.transforms import EnvelopeShape
from tests.models.test_contract import SPEC, records
from tests.own_code import Loudness
from tests.synthetic import trace, write

WINDOWS, LABELS = records(6)
CLASSES = [
    getattr(import_module(module), name)
    for module, _, name in (address.rpartition(".") for address in sorted(ESTIMATORS))
]


@pytest.fixture(autouse=True)
def work_in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit_pipeline(*steps):
    return Chain([], ForeignModel(make_pipeline(EnvelopeShape(), *steps))).fit(WINDOWS, LABELS)


def save_unchecked(chain):
    """Write the file as it is, without trying whether it loads."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(model_file, "_check_round_trip", lambda *_: None)
        return save_model(SavedModel(chain, SPEC), "m.qsm")


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_each_listed_estimator_is_documented_and_loads_without_trust(cls):
    assert f"`{cls.__name__}`" in (Path(__file__).parents[2] / "docs/model-file.md").read_text()
    if cls.__name__ in ("Pipeline", "FeatureUnion"):
        steps = [cls([("scale", StandardScaler())]), SVC()]
    elif cls.__name__ == "LabelBinarizer":
        steps = [RidgeClassifier()]  # It holds one.
    else:
        steps = [cls()] if hasattr(cls, "predict") else [cls(), SVC()]
    chain = fit_pipeline(*steps)
    assert save_unchecked(chain) == []
    loaded = load_model("m.qsm").chain
    np.testing.assert_allclose(loaded.predict_proba(WINDOWS), chain.predict_proba(WINDOWS))


def test_a_stack_that_would_write_a_file_is_refused(capsys):
    chain = fit_pipeline(LogisticRegression())
    to_path = FunctionTransformer(np.str_)
    stack = StackingClassifier([("array", np.arange(3))])
    stack.estimators_, stack.stack_method_ = [np.arange(3)], ["tofile"]
    chain.model_.estimator_ = Pipeline([("path", to_path), ("stack", stack)])
    save_unchecked(chain)
    write(Path("new/a.mseed"), trace(WINDOWS[0, 0]))
    for trust in ([], ["--trust", "tests"]):
        assert main(["predict", "m.qsm", "new", *trust]) == 2
        named = re.findall(r"--trust (\S+)", capsys.readouterr().err)
        assert named == [
            "sklearn.ensemble._stacking",
            "sklearn.preprocessing._function_transformer",
        ]


@pytest.mark.parametrize("nested_in", [None, list, set])
def test_only_a_method_that_predicts_can_be_named(nested_in):
    chain = fit_pipeline(LogisticRegression())
    wrapper = chain.model_
    wrapper.estimator_, wrapper.answers_by_ = np.arange(3), "tofile"
    if nested_in is not None:
        chain = fit_pipeline(LogisticRegression())
        chain.model_.estimator_.steps = nested_in([("inner", wrapper)])
    save_unchecked(chain)
    with pytest.raises(ModelFileError, match="gives no predictions"):
        load_model("m.qsm")


def change(name, edit):
    return lambda estimator: setattr(estimator, name, edit(getattr(estimator, name)))


TAMPERED = {
    "svc with fewer vectors": (SVC, change("support_vectors_", lambda old: old[:2])),
    "svc with narrower vectors": (SVC, change("support_vectors_", lambda old: old[:, :2])),
    "svc with a longer index": (SVC, change("support_", lambda old: np.tile(old, 9))),
    "svc with a negative count": (SVC, change("_n_support", lambda n: n + np.array([99, -99, 0]))),
    "svc with fewer weights": (SVC, change("_dual_coef_", lambda old: old[:, :1])),
    "svc with fewer intercepts": (SVC, change("_intercept_", lambda old: old[:1])),
    "svc with one sigmoid": (SVC, change("_probA", lambda _: np.ones(1))),
    "svc with a precomputed kernel": (SVC, change("kernel", lambda _: "precomputed")),
    "svc with a callable kernel": (SVC, change("kernel", lambda _: np.float64)),
    "svc of another kind": (SVC, change("_impl", lambda _: "one_class")),
    "replaced method": (LogisticRegression, change("predict_proba", lambda _: np.float64)),
    "sparse weights": (LogisticRegression, change("coef_", sparse.csr_matrix)),
    "labels out of range": (KNeighborsClassifier, change("_y", lambda old: old + 99)),
    "more neighbours than records": (KNeighborsClassifier, change("n_neighbors", lambda _: 999)),
    "another metric": (KNeighborsClassifier, change("effective_metric_", lambda _: "mahalanobis")),
    "a host of processes": (KNeighborsClassifier, change("n_jobs", lambda _: 10**6)),
}


@pytest.mark.parametrize(("cls", "tamper"), TAMPERED.values(), ids=TAMPERED)
def test_a_listed_estimator_with_other_contents_needs_trust(cls, tamper):
    chain = fit_pipeline(cls())
    tamper(chain.model_.estimator_[-1])
    needed = save_unchecked(chain)
    with pytest.raises(UntrustedError, match=re.escape(f"--trust {needed[0]}")):
        load_model("m.qsm")
    assert load_model("m.qsm", needed).labels == ["blast", "event", "noise"]


def test_our_own_step_cannot_have_its_methods_replaced():
    chain = fit_pipeline(LogisticRegression())
    chain.model_.estimator_[0].transform_batch = np.float64
    save_unchecked(chain)
    with pytest.raises(UntrustedError, match=r"quakesift\.transforms\.envelope_shape"):
        load_model("m.qsm")


@pytest.mark.parametrize(("callee", "module"), [(np.add, "numpy"), (map, "builtins")])
def test_a_networks_arguments_call_nothing_without_trust(callee, module):
    chain = fit_pipeline(LogisticRegression())
    chain.model_ = Network(module=float, arguments={"a": {"_target_": callee}})
    save_unchecked(chain)
    with pytest.raises(UntrustedError, match=f"--trust {module}"):
        load_model("m.qsm")


def test_trust_in_an_object_covers_its_data_but_no_other_estimator():
    chain = Chain([], ForeignModel(make_pipeline(Loudness(), PCA(2), SVC()))).fit(WINDOWS, LABELS)
    chain.model_.estimator_[0].random_ = np.random.default_rng(0)
    assert save_unchecked(chain) == ["tests.own_code"]
    chain.model_.estimator_[0].inner_ = FunctionTransformer()
    assert save_unchecked(chain) == [
        "sklearn.preprocessing._function_transformer",
        "tests.own_code",
    ]


def test_a_study_calls_no_function_that_a_runs_model_file_names():
    data = {"name": "geothermal", "_target_": "os.mkdir", "path": "made"}
    model = SavedModel(fit_pipeline(SVC()), SPEC, provenance={"config": {"data": data}})
    dataset, [caution] = rebuild_dataset(FinishedRun(Path(), model, None, {}), compose())
    assert dataset is None and "data function" in caution.message
    assert not Path("made").exists()
