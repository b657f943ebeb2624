import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesClassifier

from quakesift.core.errors import DataError
from quakesift.models.extra_trees import ExtraTrees


def test_matches_scikit_learn_and_refuses_another_width():
    rng = np.random.default_rng(0)
    train, test = rng.normal(size=(2, 80, 6))
    labels = np.digitize(train[:, 0], [-1, 0])
    reference = ExtraTreesClassifier(10, class_weight="balanced", random_state=3).fit(train, labels)
    model = ExtraTrees(10, random_state=3).fit(train, labels)
    np.testing.assert_allclose(model.predict_proba(test), reference.predict_proba(test), atol=1e-6)
    with pytest.raises(DataError, match="6 values"):
        model.predict_proba(test[:, :5])
