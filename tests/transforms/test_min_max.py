import numpy as np
import pytest
from sklearn.preprocessing import MinMaxScaler

from quakesift.core.errors import DataError
from quakesift.transforms.min_max import MinMax


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_matches_scikit_learn(dtype):
    train, test = np.random.default_rng(0).integers(0, 256, (2, 9, 1, 4, 5)).astype(dtype)
    step, peer = MinMax(), MinMaxScaler()
    scaled, expected = step.fit_transform(train), peer.fit_transform(train.reshape(9, -1))
    np.testing.assert_allclose(np.asarray(scaled), expected.reshape(train.shape), atol=1e-6)
    np.testing.assert_array_equal(scaled[2:4], np.asarray(scaled)[2:4])
    expected = peer.transform(test.reshape(9, -1)).reshape(test.shape)
    np.testing.assert_allclose(step.transform(test), expected, atol=1e-6)


def test_a_constant_feature_becomes_zero():
    step = MinMax().fit(np.array([[7.0, 1e-9], [7.0, 3e-9]]))
    np.testing.assert_allclose(step.transform(np.array([[9.0, 2e-9]])), [[0, 0.5]], atol=1e-6)


def test_nan_is_refused():
    with pytest.raises(DataError, match="NaN"):
        MinMax().fit(np.array([[1.0], [np.nan]]))
