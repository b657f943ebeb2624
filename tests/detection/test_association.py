import math

import numpy as np
import pytest

from quakesift.detection.scanning.window_scan import LONGEST_BOUT_WINDOWS, SensorHit, settle_hits

IS_EVENT, WINDOW_S = np.array([True, False]), 2.0


def hit(sensor, onset, seconds=0.5, rise=10.0):
    return SensorHit(sensor, onset, onset + seconds, rise, [0.9, 0.1], 3)


def settled_in_steps(hits, step_s):
    """Give the events, and the longest that one waited."""
    events, waiting, longest_s = [], [], 0.0
    for horizon in np.arange(1, 140 / step_s) * step_s:
        new = [own for own in hits if horizon - step_s <= own.onset < horizon]
        found, waiting = settle_hits([*waiting, *new], horizon, IS_EVENT, None, WINDOW_S)
        events += found
        longest_s = max([longest_s, *(horizon - own[0].onset for own in found)])
    assert not waiting
    return events, longest_s


def test_events_without_a_pause_get_one_row_each_and_soon():
    times = np.arange(0, 100, 1.5)
    # Each sensor's S wave triggers again.
    hits = [
        hit(sensor, time + 0.1 * at + lag, rise=10 - lag)
        for time in times
        for at, sensor in enumerate("ABC")
        for lag in (0, 0.3)
    ]
    events, longest_s = settled_in_steps(hits, 0.25)
    np.testing.assert_allclose([min(own.onset for own in event) for event in events], times)
    assert {len(event) for event in events} == {3}
    assert longest_s <= LONGEST_BOUT_WINDOWS * WINDOW_S + 0.25


@pytest.mark.parametrize("count", [60, 300])
def test_the_steps_in_which_hits_come_change_nothing(count):
    rng = np.random.default_rng(count)
    hits = [
        hit(rng.choice(list("ABC")), rng.uniform(0, 100), rng.uniform(0, 2), rng.integers(3))
        for _ in range(count)
    ]
    at_once, _ = settle_hits(hits, math.inf, IS_EVENT, None, WINDOW_S)
    assert len(at_once) > 5
    assert settled_in_steps(hits, 0.25)[0] == settled_in_steps(hits, 7)[0] == at_once
