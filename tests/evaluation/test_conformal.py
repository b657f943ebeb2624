"""Conformal thresholds: compared with the library crepes, and their coverage in simulations."""

import numpy as np
import pandas as pd
import pytest
from crepes import ConformalClassifier
from scipy.special import expit

from quakesift.evaluation.conformal import (
    class_threshold,
    class_thresholds,
    min_calibration_events,
    other_possible_classes,
)

CLASSES = ["blast", "event", "noise"]


def make_predictions(rng, counts):
    y_true = np.repeat(np.arange(3), counts)
    probabilities = np.array(
        [rng.dirichlet(1 + 2 * np.eye(3)[class_index]) for class_index in y_true]
    )
    table = pd.DataFrame(probabilities, columns=[f"p_{name}" for name in CLASSES])
    return table.assign(label=np.array(CLASSES)[y_true], group=table.index), probabilities, y_true


@pytest.mark.filterwarnings("ignore:.*too small")
@pytest.mark.parametrize("rate", [0.013, 0.052, 0.11, 0.27])
def test_independent_records_get_the_prediction_sets_of_crepes(rate):
    rng = np.random.default_rng(0)
    table, probabilities, y_true = make_predictions(rng, [12, 150, 61])
    new = rng.dirichlet(np.ones(3), 400)
    oracle = ConformalClassifier().fit(
        1 - probabilities[np.arange(len(y_true)), y_true], bins=y_true
    )
    p_values = [
        oracle.predict_p(1 - new, bins=np.full(len(new), class_index), smoothing=False)[
            :, class_index
        ]
        for class_index in range(3)
    ]
    thresholds = class_thresholds(table, CLASSES, dict.fromkeys(CLASSES, rate))
    prediction_sets = other_possible_classes(new, np.full(len(new), ""), CLASSES, thresholds)
    np.testing.assert_array_equal(prediction_sets, np.transpose(p_values) > rate)


@pytest.mark.parametrize(("rate", "needed"), [(0.01, 99), (0.02, 49), (0.03, 33), (0.1, 9)])
def test_with_too_few_events_everything_could_be_the_class(rate, needed):
    assert min_calibration_events(rate) == needed
    enough = np.linspace(0.3, 0.9, needed)
    assert class_threshold(enough, np.arange(needed), rate) == 0.3
    # More sensors do not make up for too few events.
    assert class_threshold(np.tile(enough[1:], 8), np.tile(np.arange(needed - 1), 8), rate) == 0


def test_a_class_without_a_limit_never_marks_a_record():
    table, probabilities, _ = make_predictions(np.random.default_rng(0), [30, 30, 30])
    thresholds = class_thresholds(table, CLASSES, {"event": 0.1})
    labels = np.array(CLASSES)[probabilities.argmax(axis=1)]
    possible = other_possible_classes(probabilities, labels, CLASSES, thresholds)
    assert possible.any(axis=0).tolist() == [False, True, False]
    assert not possible[labels == "event"].any()


def grouped_records(rng, events, size_effect):
    """An event's sensors are alike, and its number of sensors may go with its difficulty."""
    sizes = rng.integers(1, 13, events)
    groups = np.repeat(np.arange(events), sizes)
    shared = rng.normal(size=events) + size_effect * (sizes - 6) / 6
    return expit(1 + shared[groups] + 0.3 * rng.normal(size=len(groups))), groups


@pytest.mark.parametrize(
    "size_effect", [-1, 0, 1], ids=["large events are hard", "no effect", "large events are easy"]
)
@pytest.mark.parametrize("events", [22, 300], ids=["rare class", "common class"])
def test_grouped_records_are_missed_no_more_often_than_the_limit(events, size_effect):
    rng, rate = np.random.default_rng(0), 0.05
    new, groups = grouped_records(rng, 20_000, size_effect)
    thresholds = [
        class_threshold(*grouped_records(rng, events, size_effect), rate) for _ in range(400)
    ]
    is_missed = new < np.array(thresholds)[:, None]
    by_record = is_missed.mean()
    by_event = np.average(is_missed.mean(axis=0), weights=1 / np.bincount(groups)[groups])
    assert 0.5 * rate < max(by_record, by_event) <= 1.05 * rate


def test_taking_grouped_records_as_independent_would_break_the_limit():
    rng = np.random.default_rng(0)
    new, _ = grouped_records(rng, 20_000, 0)
    held_out = (grouped_records(rng, 22, 0)[0] for _ in range(400))
    thresholds = [class_threshold(sample, np.arange(len(sample)), 0.05) for sample in held_out]
    assert (new < np.array(thresholds)[:, None]).mean() > 0.06
