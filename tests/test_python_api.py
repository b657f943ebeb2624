"""The Python API on arrays and objects."""

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import RandomForestClassifier, StackingClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    GroupKFold,
    cross_val_score,
)
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

import quakesift
from quakesift import Dataset, QuakesiftError
from quakesift.datasets.windows.conditioning import normalise
from quakesift.models import SVM, ExtraTrees, Forest, LinearSVM, Logistic, Network
from quakesift.transforms import (
    ContributionPCA,
    EnvelopeShape,
    Flatten,
    FourierAmplitude,
    Outline,
    PickComponent,
    Scattering,
)
from tests.own_code import Backwards, Loudness, Net
from tests.synthetic import START, waveform

KINDS = ("event", "blast", "noise")


def arrays(count=12, kinds=KINDS, seed=0):
    rng, labels = np.random.default_rng(seed), np.array(kinds * count)
    return np.array([[waveform(label, rng) for _ in "ZN"] for label in labels]), labels


@pytest.fixture(scope="module")
def site():
    return Dataset(*arrays(), sampling_rate=200, components="ZN", name="site")


@pytest.fixture
def run(site, tmp_path, monkeypatch):
    monkeypatch.setattr("quakesift.training.run_files.save_figure", lambda *_: None)

    def run(*overrides, data=site, **settings):
        return quakesift.run(
            "tracking.enabled=false", *overrides, data=data, output_dir=tmp_path, **settings
        )

    return run


def load_chain(result):
    return quakesift.load(result.model_path, result.metrics["trust"]).saved.chain


@pytest.mark.parametrize(
    "estimator",
    [
        make_pipeline(EnvelopeShape(), StandardScaler(), LogisticRegression()),
        make_pipeline(Loudness(), SVC(decision_function_shape="ovo")),
        make_pipeline(make_union(Outline(), FourierAmplitude()), RidgeClassifier()),
        CalibratedClassifierCV(make_pipeline(Outline(), SVC()), cv=2),
        RidgeClassifier(),
        StackingClassifier([("ridge", make_pipeline(Outline(), RidgeClassifier()))], cv=2),
    ],
    ids=["probabilities", "pairs", "union", "nested", "flat", "stack"],
)
def test_an_estimator_scores_what_scikit_learn_gives_it_and_comes_back(run, site, estimator):
    result = run(model=estimator)
    test = result.predictions["record"]
    train = np.setdiff1d(np.arange(len(site)), test)
    X = normalise(site.windows)
    X = X.reshape(len(X), -1) if isinstance(estimator, RidgeClassifier) else X
    assert not hasattr(estimator, "classes_")
    expected = estimator.fit(X[train], site.labels[train]).predict(X[test])
    assert list(result.predictions["predicted"]) == list(expected)

    model = quakesift.load(result.model_path, trust=["sklearn", "tests"])
    again = model.predict(site.windows[test], sampling_rate=200)
    assert list(again["label"]) == list(expected)
    np.testing.assert_allclose(again["p_event"], result.predictions["p_event"], atol=1e-5)


def test_an_estimators_own_threshold_decides_its_labels(run):
    never = FixedThresholdClassifier(make_pipeline(Outline(), LogisticRegression()), threshold=1.1)
    result = run(model=never, data=Dataset(*arrays(kinds=("event", "noise")), 200))
    assert set(result.predictions["predicted"]) == {"event"}
    assert result.metrics["auc"] == 1


def test_probabilities_follow_the_estimators_own_order_of_classes(run):
    result = run(model=Backwards(), transform=Loudness(8))
    assert result.metrics["accuracy"] == result.metrics["auc"] == 1


@pytest.mark.parametrize(
    ("whole", "shape"),
    [pytest.param(True, (2, 400), id="windows"), pytest.param(False, (800,), id="flattened")],
)
def test_a_transform_is_fitted_inside_the_fold_on_what_it_declares(run, whole, shape):
    result = run(transform=Loudness(whole=whole), model="logistic")
    [step] = load_chain(result).transforms_
    assert step.estimator_.shape_ == (result.metrics["train_records"], *shape)
    assert step.estimator_.sampling_rate == 200


def test_the_seed_fills_an_unset_random_state_only(run):
    def state(model):
        chain = load_chain(run(model=make_pipeline(Outline(), model), seed=7))
        return chain.model_.estimator_[-1].random_state

    assert state(RandomForestClassifier(3)) == state(ExtraTrees(3)) == 7
    assert state(RandomForestClassifier(3, random_state=0)) == state(ExtraTrees(3, 0)) == 0


def test_a_search_gets_the_groups_that_it_splits_by(run):
    search = GridSearchCV(make_pipeline(Outline(), SVC()), {"svc__C": [1, 9]}, cv=GroupKFold(2))
    assert run(model=search).metrics["accuracy"] > 0.8


class SpyGroupKFold(GroupKFold):
    last_groups = None

    def split(self, X, y=None, groups=None):
        SpyGroupKFold.last_groups = groups
        return super().split(X, y, groups)


@pytest.mark.parametrize(
    "model",
    [
        CalibratedClassifierCV(RidgeClassifier(), cv=SpyGroupKFold(2)),
        StackingClassifier([("ridge", RidgeClassifier())], cv=SpyGroupKFold(2)),
        make_pipeline(StandardScaler(), GridSearchCV(SVC(), {"C": [1]}, cv=SpyGroupKFold(2))),
    ],
    ids=["calibration", "stack", "pipeline"],
)
def test_any_group_splitter_gets_the_groups(run, model):
    SpyGroupKFold.last_groups = None
    run(model=model, transform=Outline(), data=Dataset(*arrays(), 200, np.arange(36) // 3))
    assert set(np.unique(SpyGroupKFold.last_groups, return_counts=True)[1]) == {3}


def test_the_seed_reaches_the_estimators_in_a_grid(run):
    grid = {"last": [RandomForestClassifier(2)]}
    search = GridSearchCV(Pipeline([("last", SVC())]), grid, cv=2)
    result = run(model=search, transform=Outline(), seed=7)
    assert load_chain(result).model_.estimator_.best_estimator_["last"].random_state == 7


def test_our_steps_get_the_components_back_after_a_flat_step(run, site):
    steps = [FunctionTransformer(np.negative), PickComponent("N")]
    first, second = load_chain(run(transform=steps, model="majority")).transforms_
    np.testing.assert_array_equal(
        second.transform(first.transform(site.windows)), -site.windows[:, 1:]
    )
    with pytest.raises(QuakesiftError, match="given as Z, N, but the records have 1"):
        run(transform=[Loudness(), PickComponent("N")], model="majority")


def test_a_pipeline_is_named_after_its_steps(run):
    assert run(model=make_pipeline(Outline(), "passthrough", SVC())).name == "Outline+SVC on site"


def test_numbers_as_labels_reach_the_estimator_as_numbers(run):
    windows, _ = arrays()
    numbered = Dataset(windows, np.array([10, 2, 0] * 12), 200)
    model = make_pipeline(Outline(), LogisticRegression(class_weight={10: 1, 2: 2, 0: 1}))
    result = run(model=model, data=numbered)
    assert (result.metrics["classes"], result.metrics["accuracy"]) == (["0", "10", "2"], 1)
    assert result.metrics["auc"] == 1


def test_our_own_steps_as_objects_need_no_trust(run):
    result = run(model=Forest(trees=np.int64(9)), transform=[Outline()])
    assert result.metrics["trust"] == []
    model = quakesift.load(result.model_path)
    assert model.provenance["config"]["model"]["trees"] == 9
    assert result.name == "Outline+Forest on site"


def test_a_network_of_ones_own_learns_and_comes_back(run, site):
    result = run(model=Network(module=Net, epochs=25, learning_rate=0.03))
    assert result.metrics["accuracy"] == 1
    assert "Training curves" in result.report_path.read_text("utf-8")
    model = quakesift.load(result.model_path, trust="tests.own_code")
    assert list(model.predict(site)["label"]) == list(site.labels)


def test_what_cannot_be_stored_is_still_scored(run):
    run(model=Forest(3))
    result = run(model=make_pipeline(FunctionTransformer(lambda X: np.abs(X)), RidgeClassifier()))
    assert not result.model_path.exists()
    assert result.metrics["accuracy"] > 0.8
    assert "no model file" in result.report_path.read_text("utf-8")
    assert any("lambda" in caution for caution in result.metrics["cautions"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        pytest.param({"model": SVC}, r"Give an object of it: SVC\(\)", id="class-as-model"),
        pytest.param({"model": StandardScaler()}, "no classifier", id="transformer-as-model"),
        pytest.param({"model": Net}, "models.Network", id="torch-module"),
        pytest.param({"model": SVC(C=-1)}, "'C' parameter", id="invalid-argument"),
        pytest.param({"transform": np.log}, "FunctionTransformer", id="function-as-transform"),
        pytest.param({"data": np.zeros((4, 9))}, "quakesift.Dataset", id="bare-array"),
    ],
)
def test_wrong_objects_are_named(run, settings, message):
    with pytest.raises(QuakesiftError, match=message):
        run(**settings)


def test_groups_stay_whole_and_records_keep_their_indices(run):
    windows, labels = arrays()
    windows[3] = 0
    groups = np.repeat([f"day {n}" for n in range(6)], 6)
    result = run(data=Dataset(windows, labels, 200, groups), model="majority", protocol="kfold")
    table = result.predictions
    assert sorted(table["record"]) == [n for n in range(36) if n != 3]
    assert list(table["label"]) == list(labels[table["record"]])
    assert table.groupby(groups[table["record"]])["fold"].nunique().max() == 1
    assert list(pd.read_csv(result.output_dir / "left_out.csv")["file"]) == ["arrays[3]"]


@pytest.mark.parametrize(
    "convert",
    [
        pytest.param(lambda s: s, id="posix"),
        pytest.param(lambda s: s.astype("datetime64[s]"), id="numpy"),
        pytest.param(lambda s: [UTCDateTime(int(second)) for second in s], id="obspy"),
        pytest.param(
            lambda s: pd.Series(pd.to_datetime(s, unit="s", utc=True)).dt.tz_convert(
                "Asia/Shanghai"
            ),
            id="pandas-with-zone",
        ),
        pytest.param(lambda s: [f"{time}Z" for time in s.astype("datetime64[s]")], id="iso-text"),
    ],
)
def test_times_in_any_form_are_posix_seconds(convert):
    seconds = int(START) + 60 * np.arange(3)
    assert list(Dataset(*arrays(1), 200, times=convert(seconds)).times) == list(seconds)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        pytest.param(
            {"windows": np.zeros((3, 400, 2))},
            "Time must be the last axis",
            id="time-axis-not-last",
        ),
        pytest.param(
            {"windows": [[1.0] * 9, [1.0] * 10, [1.0] * 9]}, "differ in length", id="ragged"
        ),
        pytest.param({"labels": ["a", "b"]}, "3 windows", id="too-few-labels"),
        pytest.param({"labels": ["a", np.nan, "b"]}, r"labels\[1\] is empty", id="empty-label"),
        pytest.param({"sampling_rate": 0}, "in Hz", id="zero-rate"),
        pytest.param({"components": "ZNE"}, "2 components", id="too-many-components"),
        pytest.param({"times": ["01/02/2024"] * 3}, "POSIX seconds", id="ambiguous-dates"),
    ],
)
def test_bad_arrays_are_named(changes, message):
    windows, labels = arrays(1)
    with pytest.raises(QuakesiftError, match=message):
        Dataset(**{"windows": windows, "labels": labels, "sampling_rate": 200} | changes)


def test_a_loaded_set_runs_as_its_name_does_until_it_is_edited(run):
    dataset = quakesift.load_dataset("geothermal", max_records=40)
    assert dataset.windows.shape == (40, 3, 1001)
    assert len(set(dataset.groups)) == 20
    by_name = run("data.max_records=40", data="geothermal", model=Forest(5))
    pd.testing.assert_frame_equal(
        run(data=dataset, model=Forest(5)).predictions, by_name.predictions
    )

    dataset.labels = np.where(dataset.labels == "event", "yes", "no")
    edited = run(data=dataset, model=Forest(5)).metrics
    assert (edited["classes"], edited["simulated"]) == (["no", "yes"], True)


def test_fit_takes_arrays_and_its_model_takes_them_at_any_rate(site, tmp_path):
    quakesift.fit(site, tmp_path / "m.qsm", budget=3, output_dir=tmp_path)
    model, rng = quakesift.load(tmp_path / "m.qsm"), np.random.default_rng(9)
    faster = np.array([[waveform(kind, rng, 400) for _ in "ZN"] for kind in KINDS])
    assert tuple(model.predict(faster, sampling_rate=400)["label"]) == KINDS
    assert list(model.predict(faster[1], sampling_rate=400)["label"]) == ["blast"]
    with pytest.raises(QuakesiftError, match="Give sampling_rate"):
        model.predict(faster)
    with pytest.raises(QuakesiftError, match=r"takes \(records, 2, samples\)"):
        model.predict(faster[:, 0], sampling_rate=400)


def test_our_steps_work_in_scikit_learns_tools():
    windows, labels = arrays(8)
    for pipeline in (
        make_pipeline(Scattering(quality_factors=(1, 1)), SVM()),
        make_pipeline(Scattering(quality_factors=(1,), log=True), Flatten(), SVC()),
        make_pipeline(FourierAmplitude(), ContributionPCA(), LinearSVM()),
    ):
        assert cross_val_score(pipeline, windows, labels, cv=2, error_score="raise").min() > 0.9
    two = labels != "blast"
    rows = pd.DataFrame(windows[two, 0])
    model = make_pipeline(Outline(), LinearSVM())
    assert cross_val_score(model, rows, list(labels[two]), cv=2, scoring="roc_auc").min() == 1

    grid = {"extratrees__trees": np.arange(1, 30, 20)}
    search = GridSearchCV(make_pipeline(Outline(), ExtraTrees()), grid, cv=2, error_score="raise")
    assert search.fit(windows, labels).score(windows, labels) == 1
    assert Logistic().fit(windows, labels).score(windows, labels) == 1


@pytest.mark.parametrize("override", ["+model.C=5", "model=forest", "transform=fft", "data=ncedc"])
def test_a_setting_that_an_object_would_hide_is_refused(run, override):
    with pytest.raises(QuakesiftError, match="would have no effect"):
        run(override, model=SVC(), transform=Outline())


@pytest.mark.parametrize("kind", [bytes, object])
def test_labels_read_from_hdf5_are_text(kind):
    labels = np.array(["微震".encode(), b"noise"], kind)
    assert Dataset(np.ones((2, 50)), labels, 100).labels.tolist() == ["微震", "noise"]


@pytest.mark.parametrize(
    "package",
    [
        pytest.param(quakesift, id="quakesift"),
        pytest.param(quakesift.models, id="models"),
        pytest.param(quakesift.transforms, id="transforms"),
    ],
)
def test_public_names_can_be_completed(package):
    assert set(package.__all__) <= set(dir(package))
