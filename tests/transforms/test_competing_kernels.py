import numpy as np
import pytest
from scipy import signal

from quakesift.transforms import CompetingKernels


def test_the_first_dilation_counts_what_scipys_correlations_win():
    trace = np.random.default_rng(0).normal(size=300)
    step = CompetingKernels(groups=1).fit(trace[None, None])
    kernels = step.weights_[0, 0, :, 0, 0]
    responses = np.array(
        [signal.correlate(trace / trace.std(), kernel, "same") for kernel in kernels]
    )
    won = responses == responses.max(axis=0)
    expected = np.column_stack([won.mean(axis=1), (won * responses).mean(axis=1).clip(0)])
    actual = step.transform(trace[None, None])[0, :16].reshape(8, 2)
    np.testing.assert_allclose(actual**2, expected, atol=1e-5)


@pytest.mark.parametrize("samples", [1, 8, 30_000])
def test_amplitude_does_not_matter_and_a_dead_record_wins_nothing(samples):
    windows = np.random.default_rng(0).normal(size=(2, 3, samples))
    windows[0] = 0
    step = CompetingKernels().fit(windows)
    features = step.transform(windows)
    assert not features[0].any()
    np.testing.assert_allclose(step.transform(2.0**-30 * windows), features, atol=1e-4)
