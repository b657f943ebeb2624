import numpy as np
import pytest
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from quakesift.core.arrays import DiskArray
from quakesift.core.errors import ConfigError, DataError
from quakesift.models.svm import SVM

FEATURES = 6
PEERS = {
    "quadratic": {"kernel": "poly", "degree": 2, "coef0": 1},
    "rbf": {"kernel": "rbf"},
    "linear": {"kernel": "poly", "degree": 1},
}


def make_overlapping(count, classes=2, frames=5, seed=0, gap=1.0):
    """Records whose frames share an offset, as scattering frames do."""
    rng = np.random.default_rng(seed)
    class_indices = np.arange(count) % classes
    centres = gap * np.eye(FEATURES)[class_indices] + rng.normal(size=(count, FEATURES))
    X = centres[:, None] + 0.7 * rng.normal(size=(count, frames, FEATURES))
    return X.astype(np.float32), np.array(["blast", "event", "noise", "other"])[class_indices]


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("kernel", PEERS)
def test_margins_match_scikit_learn(kernel, classes):
    (X, y), (new, _) = make_overlapping(61, classes), make_overlapping(30, classes, seed=1)
    scaler = StandardScaler()
    peer = SVC(gamma="auto", class_weight="balanced", decision_function_shape="ovo")
    peer.set_params(**PEERS[kernel])
    peer.fit(scaler.fit_transform(X.reshape(-1, FEATURES).astype(float)), y.repeat(5))
    expected = peer.decision_function(scaler.transform(new.reshape(-1, FEATURES)))
    ours = SVM(kernel).fit(X, y).pair_margins(new).reshape(expected.shape)
    assert np.allclose(ours, expected if classes > 2 else -expected, atol=5e-3)


@pytest.mark.parametrize(
    ("classes", "frames"),
    [
        pytest.param(2, 5, id="odd frames"),
        pytest.param(2, 4, id="tied votes"),
        pytest.param(4, 7, id="four classes"),
    ],
)
def test_a_record_takes_the_label_most_of_its_frames_get(classes, frames):
    model = SVM().fit(*make_overlapping(80, classes, frames))
    new, _ = make_overlapping(400, classes, frames, seed=1)
    frame_labels = model.predict(new.reshape(-1, FEATURES)).reshape(400, frames)
    votes = (frame_labels[..., None] == model.classes_).sum(axis=1)
    probabilities = model.predict_proba(new)
    assert (votes.max(axis=1) < frames).sum() > 100
    assert (votes[np.arange(400), probabilities.argmax(axis=1)] == votes.max(axis=1)).all()
    assert np.allclose(probabilities.sum(axis=1), 1)


def test_confidence_is_close_to_accuracy_on_new_records():
    model = SVM().fit(*make_overlapping(300, frames=3, gap=1.2))
    new, y_true = make_overlapping(3000, frames=3, seed=1, gap=1.2)
    accuracy = (model.predict(new) == y_true).mean()
    assert 0.7 < accuracy < 0.85
    assert model.predict_proba(new).max(axis=1).mean() == pytest.approx(accuracy, abs=0.05)


def test_copies_within_a_group_do_not_make_a_guess_look_certain():
    X, y = make_overlapping(40, gap=0.0)
    copies = X.repeat(4, axis=0), y.repeat(4)
    new, _ = make_overlapping(200, seed=1, gap=0.0)
    grouped = SVM("rbf").fit(*copies, groups=np.arange(40).repeat(4)).predict_proba(new)
    leaky = SVM("rbf").fit(*copies).predict_proba(new)
    assert grouped.max(axis=1).mean() < 0.65 < leaky.max(axis=1).mean()


def test_sampling_frames_keeps_a_rare_class_cautions_and_is_repeatable(tmp_path):
    X, y = make_overlapping(400, gap=6.0)
    X[:3], y[:3] = X[:3] - 12, "rare"
    np.save(tmp_path / "X.npy", X)
    model = SVM("rbf", max_rows=60).fit(X, y)
    again = SVM("rbf", max_rows=60).fit(DiskArray(tmp_path / "X.npy"), y)
    assert "60 of 2,000 rows" in model.cautions_[0]
    assert (model.predict(X) == y).mean() > 0.95
    assert list(model.predict(X[:3])) == ["rare"] * 3
    assert np.array_equal(model.predict_proba(X), again.predict_proba(X))


def test_units_and_constant_features_change_nothing():
    X, y = make_overlapping(60)
    X[..., -1] = 0.1
    rescaled = X * np.float32([1e-20, 1e9, 1, 1, 1, 1])
    expected = SVM().fit(X, y).predict_proba(X)
    model = SVM().fit(rescaled, y)
    rescaled[..., -1] = 7
    assert np.allclose(model.predict_proba(rescaled), expected, atol=5e-3)


def test_one_record_per_class_trains_with_a_caution():
    X, y = make_overlapping(2, gap=6.0)
    model = SVM().fit(X, y)
    assert list(model.predict(X)) == list(y)
    assert "not calibrated" in model.cautions_[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        pytest.param({"kernel": "cubic"}, "Allowed: linear", id="kernel"),
        pytest.param({"C": 0}, "above 0", id="C"),
        pytest.param({"max_rows": 1.5}, "whole", id="max_rows"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(ConfigError, match=message):
        SVM(**settings).check()


def test_bad_records_name_their_cause():
    X, y = make_overlapping(20)
    model = SVM().fit(X, y)
    with pytest.raises(DataError, match="one class"):
        SVM().fit(X[::2], y[::2])
    with pytest.raises(DataError, match="trained on 6 features and was given 5"):
        model.predict(X[..., :5])
    X[3, 1, 2] = np.nan
    with pytest.raises(DataError, match="NaN"):
        model.predict(X)


def test_damaged_state_is_refused():
    model = SVM().fit(*make_overlapping(20))
    model.check_loaded()
    model.weights_ = model.weights_[1:]
    with pytest.raises(ValueError, match="do not fit together"):
        model.check_loaded()
