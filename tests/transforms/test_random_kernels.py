import numpy as np
import pytest
from scipy.signal import correlate

from quakesift.core.errors import ConfigError
from quakesift.transforms.frame_summary import FrameSummary
from quakesift.transforms.random_kernels import RandomKernels


def test_features_pool_scipys_correlation():
    records = np.random.default_rng(0).normal(size=(2, 3, 200)).astype(np.float32)
    step = RandomKernels(kernels=2).fit(records)
    features = step.transform(records).reshape(2, len(step.dilations_), 3, 2)
    for index, dilation in enumerate(step.dilations_):
        kernel = np.zeros((3, 8 * dilation + 1))
        kernel[:, ::dilation] = step.weights_[index, 1]
        response = sum(map(correlate, records[1], kernel, ["same"] * 3))[:: dilation // 2 + 1]
        expected = [response.max(), -response.min(), np.abs(response).mean()]
        np.testing.assert_allclose(np.exp(features[1, index, :, 1]), expected, atol=1e-3)


def test_kernels_learn_nothing_from_the_samples():
    first, second = np.random.default_rng(0).normal(size=(2, 4, 1, 100))
    np.testing.assert_array_equal(*(RandomKernels().fit(x).weights_ for x in (first, second)))


def test_no_kernels_is_refused():
    with pytest.raises(ConfigError, match="kernels"):
        RandomKernels(kernels=0).check()


def test_frame_summary_gives_mean_peak_and_fall():
    assert FrameSummary().transform(np.array([[[3.0], [8.0], [1.0]]])).tolist() == [[4, 4, 2]]
