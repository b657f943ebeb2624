import numpy as np
from scipy.ndimage import correlate1d

from quakesift.models.ridge import Ridge
from quakesift.transforms.ppv_kernels import PPVKernels


def test_each_feature_is_the_share_of_a_dilated_correlation_above_a_threshold():
    windows = np.random.default_rng(0).normal(size=(5, 2, 203)).astype(np.float32)
    step = PPVKernels(3, 2, random_state=0).fit(windows)
    actual = step.transform(windows).reshape(5, -1, 2, 3)
    for index, dilation in enumerate(step.dilations_):
        kernel = np.zeros((2, 8 * dilation + 1))
        kernel[:, ::dilation] = step.weights_[index, 1].reshape(2, 9)
        response = sum(correlate1d(windows[:, c], kernel[c], mode="constant") for c in range(2))
        expected = (response > step.thresholds_[index, 0, 1]).mean(axis=1)
        np.testing.assert_allclose(actual[:, index, 0, 1], expected, atol=1.1 / 203)


def test_with_a_ridge_they_tell_a_pulse_from_its_negative():
    rng = np.random.default_rng(0)
    signs = np.tile([1, -1], 40)
    samples_after_onset = np.arange(256) - rng.integers(20, 150, (80, 1))
    pulses = signs[:, None] * (samples_after_onset > 0) * np.exp(-np.abs(samples_after_onset) / 20)
    windows = (pulses + 0.05 * rng.normal(size=(80, 256)))[:, None]
    features = PPVKernels(random_state=0).fit_transform(windows)
    assert Ridge().fit(features[:40], signs[:40]).score(features[40:], signs[40:]) == 1
