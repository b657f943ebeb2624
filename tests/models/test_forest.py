import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import balanced_accuracy_score

from quakesift.core.errors import DataError
from quakesift.models.forest import Forest


@pytest.mark.parametrize("depth", [1, 10, None])
def test_stored_trees_predict_as_scikit_learn_does(depth):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((400, 2, 50)).astype(np.float32), rng.choice(list("abc"), 400)
    ours = Forest(20, depth, random_state=0, class_weight=None).fit(X[:300], y[:300])
    theirs = RandomForestClassifier(20, max_depth=depth, max_features=10, random_state=0)
    theirs.fit(X[:300].reshape(300, -1), y[:300])
    np.testing.assert_allclose(
        ours.predict_proba(X), theirs.predict_proba(X.reshape(400, -1)), atol=1e-6
    )


def test_records_of_another_width_are_refused():
    forest = Forest(3).fit(np.eye(4, 5), list("abab"))
    with pytest.raises(DataError, match="trained on 5 values"):
        forest.predict(np.eye(4, 9))


def test_a_rare_class_is_still_predicted_although_the_trees_overfit():
    rng = np.random.default_rng(0)
    y = np.where(np.arange(1600) % 10 == 0, "blast", "event")
    X = rng.standard_normal((1600, 100)) + 0.6 * (y == "blast")[:, None] * (np.arange(100) < 10)
    plain, balanced = (
        Forest(100, class_weight=weight).fit(X[:600], y[:600]) for weight in (None, "balanced")
    )
    assert set(plain.predict(X[600:])) == {"event"}
    assert balanced_accuracy_score(y[600:], balanced.predict(X[600:])) > 0.65


def test_kims_shape_gives_kims_55_features():
    X = np.random.default_rng(0).standard_normal((6, 3, 1001))
    assert Forest(2).fit(X, np.array(list("ababab"))).features_per_split_ == 55
