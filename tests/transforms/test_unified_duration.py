import numpy as np
import pytest

from quakesift.core.errors import ConfigError, DataError
from quakesift.transforms.unified_duration import UnifiedDuration

RATE = 1000.0


def padded(durations, window_s=4.0):
    samples = np.arange(round(window_s * RATE))
    return (samples < np.round(np.array(durations) * RATE)[:, None, None]).astype(np.float32)


def learned(durations, labels=None):
    return UnifiedDuration(sampling_rate=RATE).fit(padded(durations), labels).duration_s_


def test_the_papers_durations_give_its_result():
    # Two durations cover 80% of each class. Their plain means are 1.71 s and 1.63 s.
    events = [1.5] * 5 + [1.92] * 3 + [3.9, 0.2]
    blasts = [1.26] * 6 + [2.0] * 2 + [3.5, 3.6]
    assert learned(events + blasts, np.repeat(["event", "blast"], 10)) == 1.8
    assert learned(blasts) == 1.7


@pytest.mark.parametrize(
    ("seconds", "rounded"), [(1.8, 1.8), (0.3, 0.3), (0.83, 0.9), (0.023, 0.03)]
)
def test_rounds_up(seconds, rounded):
    assert learned([seconds] * 3) == rounded


def test_extremes_are_left_out_when_no_duration_repeats():
    assert learned([0.01, 0.91, 0.92, 0.93, 0.94, 0.95, 0.96, 0.97, 0.98, 3.99]) == 1.0


def test_cuts_long_records_and_pads_short_ones():
    step = UnifiedDuration(duration_s=1.8, sampling_rate=RATE).fit(padded([3.0]))
    np.testing.assert_array_equal(step.transform(padded([3.0, 1.0])), padded([1.8, 1.0], 1.8))
    np.testing.assert_array_equal(step.transform(padded([1.2], 1.2)), padded([1.2], 1.8))


def test_flat_records_are_ignored():
    assert learned([0, 0, 0, 0, 1.25]) == 1.3
    with pytest.raises(DataError, match="flat"):
        learned([0, 0])


@pytest.mark.parametrize(
    "setting", [{"coverage": 80}, {"duration_s": 0}], ids=["coverage in percent", "zero duration"]
)
def test_bad_settings_are_named(setting):
    with pytest.raises(ConfigError, match=next(iter(setting))):
        UnifiedDuration(**setting).check()
