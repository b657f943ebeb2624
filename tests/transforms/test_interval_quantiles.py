import numpy as np
import pytest

from quakesift.core.errors import ConfigError
from quakesift.transforms import IntervalQuantiles
from quakesift.transforms.interval_quantiles import SERIES


def test_the_quantiles_of_the_whole_and_of_three_halves_are_numpys():
    trace = np.random.default_rng(0).normal(size=402)
    actual = IntervalQuantiles(["samples"], depth=2, quantiles=3).transform(trace[None, None])
    expected = [
        np.quantile(part, [0, 0.5, 1], method="nearest") - [0, part.mean(), 0]
        for part in (trace, trace[:201], trace[100:301], trace[201:])
    ]
    np.testing.assert_allclose(actual.reshape(4, 3), expected, atol=1e-5)


def test_a_long_interval_keeps_a_spike_that_subsampling_skips():
    trace = np.zeros((1, 1, 30_000))
    trace[..., 12_345] = 1
    assert IntervalQuantiles(["samples"], 1, 3).transform(trace)[0, -1] == 1


@pytest.mark.parametrize("samples", [1, 8, 127, 1001])
def test_every_series_is_finite_on_short_and_dead_records(samples):
    windows = np.random.default_rng(0).normal(size=(3, 3, samples))
    windows[0] = windows[1, 2] = 0
    assert np.isfinite(IntervalQuantiles(list(SERIES)).transform(windows)).all()


@pytest.mark.parametrize(
    "settings",
    [{"series": "samples"}, {"series": ["fft"]}, {"depth": 0}],
    ids=["series is not a list", "unknown series", "zero depth"],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(ConfigError, match=next(iter(settings))):
        IntervalQuantiles(**settings).transform(np.ones((1, 1, 9)))
