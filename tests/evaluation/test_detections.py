import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.stats import binomtest, chi2

from quakesift.evaluation.detections import block_estimates, detection_scores, match_detections

times = st.lists(st.integers(0, 40).map(float), max_size=15)


def test_an_event_is_matched_once_and_only_within_the_tolerance():
    matches = match_detections([11.0, 10.5, 19.0, 32.5], [30.0, 10.0, 20.0], 2.5, 0.0)
    assert matches.tolist() == [-1, 1, -1, 0]


@given(times, times, st.integers(0, 5), st.integers(0, 5))
def test_makes_as_many_pairs_as_scipys_optimal_assignment(detections, events, before, after):
    lag = np.subtract.outer(detections, events)
    allowed = (lag <= before) & (lag >= -after)
    matches = match_detections(detections, events, before, after)
    paired = np.flatnonzero(matches >= 0)
    assert allowed[paired, matches[paired]].all()
    assert len(set(matches[paired])) == len(paired)
    assert len(paired) == allowed[linear_sum_assignment(allowed, maximize=True)].sum()


def test_scores_follow_their_definitions():
    scores = detection_scores([1, 11, 50], [0, 10, 20, 30], 2, 0, duration_s=1800)
    assert scores["precision"] == pytest.approx(2 / 3)
    assert scores["recall"] == 0.5
    assert scores["f1"] == pytest.approx(4 / 7)
    assert scores["false_alarms_per_hour"] == 2


def test_no_detections_have_no_precision():
    scores = detection_scores([], [5.0], 1, 1, 60)
    assert math.isnan(scores["precision"])
    assert scores["f1"] == scores["recall"] == 0


@pytest.mark.parametrize("n_found", [40, 39, 20])
def test_with_one_event_per_block_recall_has_the_exact_interval(n_found):
    counts = np.column_stack([np.arange(40) < n_found] * 2 + [np.ones(40)])
    recall = block_estimates(counts, 3600)["recall"]
    assert recall[1:] == pytest.approx(binomtest(n_found, 40).proportion_ci(), abs=0.015)


def test_no_false_alarm_in_an_hour_has_poissons_upper_bound():
    rate = block_estimates(np.ones((40, 3)), 3600)["false_alarms_per_hour"]
    assert rate == pytest.approx((0, 0, chi2.ppf(0.975, 2) / 2), abs=0.05)
