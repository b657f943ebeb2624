import numpy as np
import pytest
from sklearn.svm import SVC

from quakesift.core.errors import ConfigError, DataError
from quakesift.models.chain import Chain
from quakesift.models.linear_svm import LinearSVM
from quakesift.transforms.min_max import MinMax
from quakesift.transforms.pca import ContributionPCA
from quakesift.transforms.waveform_image import WaveformImage


def make_blobs(records, features, classes=2, apart=1.5, seed=0):
    class_indices = np.arange(records) % classes
    rows = np.random.default_rng(seed).standard_normal((records, features)) + 3
    rows[np.arange(records), class_indices] += apart
    return rows, np.array(["blast", "event", "noise"])[class_indices]


@pytest.mark.parametrize("features", [5, 150, 400])
def test_finds_the_same_plane_as_libsvm(features):
    rows, labels = make_blobs(200, features)
    ours, theirs = LinearSVM(1.0).fit(rows, labels), SVC(kernel="linear").fit(rows, labels)
    unseen, _ = make_blobs(500, features, seed=1)
    assert np.corrcoef(ours.weights_[0], theirs.coef_[0])[0, 1] > 0.98
    assert (ours.predict(unseen) == theirs.predict(unseen)).mean() > 0.95


@pytest.mark.parametrize("classes", [2, 3])
def test_absorbing_keeps_the_margins_and_leaves_one_weight_image_per_class(classes):
    rng = np.random.default_rng(0)
    class_indices = np.arange(90) % classes
    decay = np.exp(-np.outer(1 + 4 * class_indices, np.linspace(0, 2, 300)))
    windows = (rng.standard_normal((90, 300)) * decay)[:, None]
    train, test = windows[:60], windows[60:]
    steps = [WaveformImage(40, 30), MinMax(), ContributionPCA(0.9)]
    chain = Chain(steps, LinearSVM()).fit(train, class_indices[:60])
    assert [type(step) for step in chain.transforms_] == [WaveformImage]
    assert chain.model_.weights_.shape == (1 if classes == 2 else 3, 1200)
    assert (chain.predict(test) == class_indices[60:]).mean() > 0.9

    absorbed = chain.predict_proba(test)
    for step in steps:
        train, test = step.fit_transform(train), step.transform(test)
    separate = LinearSVM().fit(train, class_indices[:60]).predict_proba(test)
    np.testing.assert_allclose(absorbed, separate, atol=1e-3)


@pytest.mark.parametrize(
    ("classes", "apart"),
    [
        pytest.param(2, 0, id="no signal"),
        pytest.param(2, 3, id="two classes"),
        pytest.param(3, 3, id="three classes"),
    ],
)
def test_confidence_matches_accuracy_though_the_training_records_separate(classes, apart):
    rows, labels = make_blobs(300, 400, classes, apart)
    model = LinearSVM(1.0).fit(rows, labels)
    assert model.score(rows, labels) == 1
    unseen, y_true = make_blobs(1500, 400, classes, apart, seed=1)
    confidence = model.predict_proba(unseen).max(axis=1).mean()
    assert confidence == pytest.approx(model.score(unseen, y_true), abs=0.06)


def test_copies_of_one_event_do_not_inflate_confidence():
    rows, labels = make_blobs(100, 200, apart=0)
    events = np.repeat(np.arange(100), 4)
    model = LinearSVM().fit(rows[events], labels[events], groups=events)
    assert model.predict_proba(make_blobs(300, 200, apart=0, seed=1)[0]).max(axis=1).mean() < 0.6


def test_the_penalty_is_chosen_to_suit_the_records_whatever_their_scale():
    rows, labels = make_blobs(400, 300, apart=1.5)
    unseen, y_true = make_blobs(3000, 300, apart=1.5, seed=1)
    chosen, hard = LinearSVM().fit(rows, labels), LinearSVM(1.0).fit(rows, labels)
    assert chosen.score(unseen, y_true) > hard.score(unseen, y_true) + 0.04
    assert pytest.approx(chosen.C_ / 1e6) == LinearSVM().fit(1000 * rows, labels).C_


def test_many_records_get_the_same_plane_from_liblinear(monkeypatch):
    rows, labels = make_blobs(600, 10, classes=3)
    few = LinearSVM(0.1).fit(rows, labels)
    monkeypatch.setattr("quakesift.models.linear_svm._MAX_LIBSVM_RECORDS", 100)
    many = LinearSVM(0.1).fit(rows, labels)
    np.testing.assert_allclose(many.decision_function(rows), few.decision_function(rows), atol=0.15)
    assert many.cautions_ == []


def test_cautions_when_it_cannot_calibrate():
    assert "ranking only" in LinearSVM().fit(*make_blobs(2, 5)).cautions_[0]


def test_bad_input_is_named():
    rows, labels = make_blobs(20, 5)
    with pytest.raises(ConfigError, match="C is 0"):
        LinearSVM(C=0).fit(rows, labels)
    with pytest.raises(DataError, match=r"one class.*blast"):
        LinearSVM().fit(rows[::2], labels[::2])
    model = LinearSVM().fit(rows, labels)
    with pytest.raises(DataError, match="trained on 5 values per record and was given 4"):
        model.predict(rows[:, :4])
    with pytest.raises(DataError, match="NaN"):
        model.predict(rows * np.nan)
