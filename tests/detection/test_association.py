import math

import numpy as np
import pytest

from quakesift.detection.scanning.association import MAX_BURST_WINDOWS, SensorHit, associate_hits

IS_EVENT, WINDOW_S = np.array([True, False]), 2.0


def make_hit(sensor, onset, seconds=0.5, rise=10.0):
    return SensorHit(sensor, onset, onset + seconds, rise, [0.9, 0.1], 3)


def associate_in_steps(hits, step_s):
    """Supply hits every `step_s` seconds, and return the events and their longest delay."""
    events, waiting, longest_s = [], [], 0.0
    for horizon in np.arange(1, 140 / step_s) * step_s:
        new = [hit for hit in hits if horizon - step_s <= hit.onset < horizon]
        finished, waiting = associate_hits([*waiting, *new], horizon, IS_EVENT, None, WINDOW_S)
        events += finished
        longest_s = max([longest_s, *(horizon - event[0].onset for event in finished)])
    assert not waiting
    return events, longest_s


def test_events_without_a_pause_get_one_row_each_and_soon():
    times = np.arange(0, 100, 1.5)
    # Each sensor's S wave triggers again.
    hits = [
        make_hit(sensor, time + 0.1 * index + lag, rise=10 - lag)
        for time in times
        for index, sensor in enumerate("ABC")
        for lag in (0, 0.3)
    ]
    events, longest_s = associate_in_steps(hits, 0.25)
    np.testing.assert_allclose([min(hit.onset for hit in event) for event in events], times)
    assert {len(event) for event in events} == {3}
    assert longest_s <= MAX_BURST_WINDOWS * WINDOW_S + 0.25


@pytest.mark.parametrize("count", [60, 300], ids=["sparse", "dense"])
def test_the_steps_in_which_hits_come_change_nothing(count):
    rng = np.random.default_rng(count)
    hits = [
        make_hit(rng.choice(list("ABC")), rng.uniform(0, 100), rng.uniform(0, 2), rng.integers(3))
        for _ in range(count)
    ]
    at_once, _ = associate_hits(hits, math.inf, IS_EVENT, None, WINDOW_S)
    assert len(at_once) > 5
    assert associate_in_steps(hits, 0.25)[0] == associate_in_steps(hits, 7)[0] == at_once
