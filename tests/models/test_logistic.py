import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

from quakesift.models.logistic import Logistic


@pytest.mark.parametrize("classes", [2, 3])
def test_matches_scikit_learn_whatever_the_units(classes):
    labels = np.arange(90) % classes
    features = np.random.default_rng(0).normal(size=(90, 4)) + labels[:, None]
    reference = LogisticRegression(C=2).fit(scale(features), labels).predict_proba(scale(features))
    with_constant = np.column_stack([features * [1e-9, 1, 1e9, 5], np.full(90, 0.1)])
    model = Logistic(C=10).fit(with_constant, labels)
    np.testing.assert_allclose(model.predict_proba(with_constant), reference, atol=0.02)
