"""Combining the predictions for an event's sensors into one prediction per event.

By default the sensors vote (see `evaluation/voting.py`). A vote fails if only the few nearest
sensors record an event above the noise. `SensorPool` is the learned alternative: it pools the
probabilities of the sensors and calibrates the result.

- In training, `learn_pool` chooses between the two, and `cross_validate_pool` cross-validates that
  choice. They take a predictions table. It has one row per record, with its `fold`, `group`,
  `event_id`, true `label`, `predicted` label and one probability `p_<class>` per class.
- In prediction, `combine_into_events` builds the output rows. It takes the table of
  `Classifier.classify`, in which `label` is the predicted label, and is empty for a record that
  could not be classified. The other records are the event's voters.

In both, `event_label` is the class that wins a vote if at least half of the sensors predict it.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import softmax

from quakesift.core.diagnostics import Diagnostic, Level, format_status
from quakesift.core.estimators import Step
from quakesift.evaluation.voting import (
    TEST_EVENT_COLUMNS,
    fill_event_ids,
    vote_by_event,
    vote_on_test,
)
from quakesift.io.index.events import assign_event_numbers
from quakesift.models.auto.novelty import UNFAMILIAR, is_unfamiliar_event
from quakesift.models.calibration import calibrate, to_log_scores
from quakesift.prediction.miss_limit import MissLimit

_MEAN_LOG_ODDS = "mean log-odds"
_MEAN_PROBABILITY = "mean probability"
_HIGHEST_PROBABILITY = "highest probability"
RULES = (_MEAN_LOG_ODDS, _MEAN_PROBABILITY, _HIGHEST_PROBABILITY)

# The columns of `Classifier.classify` that are not shown to users. They hold a `RecordInfo` and a
# tuple of `Diagnostic`.
INTERNAL_COLUMNS = ["info", "diagnostics"]

_N_FOLDS = 5
# A rule is learned only if each class has this many events with several sensors.
_MIN_EVENTS_PER_CLASS = 5


class SensorPool(Step):
    """Pools the probabilities of an event's sensors, and calibrates them on held-out events.

    The pooled values are scores: centred log probabilities. They are calibrated by a scale and by
    one offset per class. As for a record, the label treats all classes as equally important, while
    the probabilities reflect how common each class is.

    Args:
        rule: How to pool, one of `RULES`.

    Attributes:
        classes_: The classes, in the order of the probability columns.
        shares_: The share of each class among the held-out records.
        usual_sensors_: The median number of sensors of the held-out events that have several.
        scale_: The calibration's factor on the scores.
        offsets_: The calibration's offset per class.
        loss_: The log loss of the calibration, by which `learn_pool` compares the rules.
    """

    def __init__(self, rule: str = _MEAN_LOG_ODDS) -> None:
        self.rule = rule

    def fit(self, held_out: pd.DataFrame) -> Self:
        """Learn from a predictions table of records that the model was not trained on."""
        self.classes_ = np.array(
            [name.removeprefix("p_") for name in _probability_columns(held_out)]
        )
        class_counts = held_out["label"].value_counts().reindex(self.classes_, fill_value=1)
        self.shares_ = (class_counts / class_counts.sum()).to_numpy()

        scores, sensor_counts = self._pool_scores(held_out, TEST_EVENT_COLUMNS)
        has_several_sensors = sensor_counts > 1
        true_labels = sensor_counts.index.get_level_values("label")
        y_true = pd.Index(self.classes_).get_indexer(true_labels)
        calibration = calibrate(scores[has_several_sensors], y_true[has_several_sensors])
        self.scale_ = calibration.scale
        self.offsets_ = calibration.offsets
        self.usual_sensors_ = float(sensor_counts[has_several_sensors].median())
        self.loss_ = calibration.loss
        return self

    def check_loaded(self) -> None:
        has_equal_shapes = self.classes_.shape == self.shares_.shape == self.offsets_.shape
        if self.rule not in RULES or not has_equal_shapes or not self.usual_sensors_ > 1:
            raise ValueError("the rule for an event's sensors does not match its classes")

    def combine(self, records: pd.DataFrame, by: Sequence[str], vote: str) -> pd.DataFrame:
        """Combine records by this rule. `combine_sensors` describes the arguments and the result.

        An event with a single sensor keeps that sensor's label and probabilities.
        """
        events = vote_by_event(records, by, None, vote)
        voters = records[records[vote].isin(self.classes_)]
        if voters.empty:
            return events
        scores, sensor_counts = self._pool_scores(voters, by)
        n_sensors = sensor_counts.to_numpy()

        # The calibration was fitted on events with about `usual_sensors_` sensors. Its weight rises
        # linearly from 0 for a single sensor to 1 for that many.
        weight = np.minimum(1, (n_sensors[:, None] - 1) / (self.usual_sensors_ - 1))
        scores += weight * ((self.scale_ - 1) * scores + self.offsets_)
        labels = self.classes_[scores.argmax(axis=1)]
        probabilities = softmax(scores + np.log(self.shares_), axis=1)

        has_several_sensors = n_sensors > 1
        columns = [f"p_{label}" for label in self.classes_]
        events.loc[has_several_sensors, vote] = labels[has_several_sensors]
        events.loc[has_several_sensors, columns] = probabilities[has_several_sensors]

        # Count the votes again, because the labels may have changed.
        event_indices = voters.groupby(list(by), sort=False).ngroup().to_numpy()
        agrees = voters[vote].to_numpy() == events[vote].to_numpy()[event_indices]
        return events.assign(votes=np.bincount(event_indices, agrees).astype(int))

    def _pool_scores(
        self, records: pd.DataFrame, by: Sequence[str]
    ) -> tuple[np.ndarray, pd.Series]:
        """Return uncalibrated scores (events, classes), and each event's number of sensors."""
        # Dividing by the shares gives the probabilities for equally common classes.
        columns = [f"p_{label}" for label in self.classes_]
        balanced = records[columns].to_numpy(float) / self.shares_
        balanced /= balanced.sum(axis=1, keepdims=True)

        values = to_log_scores(balanced) if self.rule == _MEAN_LOG_ODDS else balanced
        event_keys = [records[column] for column in by]
        events = pd.DataFrame(values, records.index).groupby(event_keys, sort=False)
        pooled = events.max() if self.rule == _HIGHEST_PROBABILITY else events.mean()
        scores = pooled.to_numpy(copy=True)
        if self.rule != _MEAN_LOG_ODDS:
            scores = to_log_scores(scores)
        return scores, events.size()


def combine_sensors(
    records: pd.DataFrame,
    by: Sequence[str],
    event_label: str | None,
    pool: SensorPool | None,
    vote: str = "predicted",
) -> pd.DataFrame:
    """Combine the records of each event by the learned rule, or by a vote if there is none.

    Args:
        records: One row per record, with a `p_<class>` column per class.
        by: The columns that identify an event.
        event_label: The class that wins with half of the votes. The learned rule ignores it.
        pool: The learned rule, or None.
        vote: The column with the predicted labels. A record with an empty label does not count.

    Returns:
        One row per event that has a voter. It has the columns `by`, the label in the column
        `vote`, the `votes` for that label, the number of voting `sensors`, and each `p_<class>`.
    """
    if pool is None:
        return vote_by_event(records, by, event_label, vote)
    return pool.combine(records, by, vote)


def learn_pool(held_out: pd.DataFrame, event_label: str | None) -> SensorPool | None:
    """Fit each of the `RULES`, and choose the one with the lowest log loss.

    Args:
        held_out: A predictions table of records that the model was not trained on.
        event_label: The class that wins with half of the votes.

    Returns:
        The fitted rule, or None to keep the vote. The vote is kept if it has the higher balanced
        accuracy, or if too few events have several sensors.
    """
    records = fill_event_ids(held_out)
    voted = vote_on_test(records, event_label)
    multi_sensor_labels = voted[voted["sensors"] > 1]["label"]
    classes = held_out["label"].unique()
    events_per_class = multi_sensor_labels.value_counts().reindex(classes, fill_value=0)
    if len(classes) < 2 or events_per_class.min() < _MIN_EVENTS_PER_CLASS:
        return None

    candidates = [SensorPool(rule).fit(records) for rule in RULES]
    best = min(candidates, key=lambda candidate: candidate.loss_)
    pooled = best.combine(records, TEST_EVENT_COLUMNS, "predicted")
    return best if _balanced_accuracy(pooled) >= _balanced_accuracy(voted) else None


def cross_validate_pool(tested: pd.DataFrame, event_label: str | None) -> pd.DataFrame:
    """Combine the test records of each event, by a rule that was learned without its group.

    This is five-fold cross-validation of `learn_pool`, so the result can be scored fairly.

    Args:
        tested: A predictions table of test records.
        event_label: The class that wins with half of the votes.

    Returns:
        A predictions table with one row per event, as from `combine_sensors`.
    """
    events_by_fold = []
    for _, fold_records in fill_event_ids(tested).groupby(tested["group"] % _N_FOLDS):
        pool = learn_pool(tested.drop(fold_records.index), event_label)
        events_by_fold.append(combine_sensors(fold_records, TEST_EVENT_COLUMNS, event_label, pool))
    if not events_by_fold:
        return vote_on_test(tested, event_label)  # An empty table with the right columns.
    return pd.concat(events_by_fold, ignore_index=True)


def _balanced_accuracy(events: pd.DataFrame) -> float:
    is_correct = events["label"] == events["predicted"]
    recall_per_class = is_correct.groupby(events["label"]).mean()
    return float(recall_per_class.mean())


def combine_into_events(
    records: pd.DataFrame,
    event_label: str | None,
    pool: SensorPool | None = None,
    limit: MissLimit | None = None,
) -> pd.DataFrame:
    """Group the rows of `Classifier.classify` into events, and combine the rows of each event.

    Args:
        records: One row per record.
        event_label: The class that wins with half of the votes.
        pool: The model's learned rule, which replaces the vote.
        limit: The model's limit on misses, which decides whether an event is marked for review.

    Returns:
        One row per event. It has the `file` of the first voter, the names of all voters in
        `sensor`, their earliest `start_time`, the `label`, the combined `probability` and
        `p_<class>`, the `status`, the `votes` for the label, and the number of voting `sensors`.
        The status includes the warnings of the voters. An event without voters has the status of
        its first record, which states the reason.
    """
    probabilities = ["probability", *_probability_columns(records)]
    columns = ["file", "sensor", "start_time", "label", *probabilities, "status"]
    numbered = records.assign(event=assign_event_numbers(records["info"].tolist()))
    rows = build_event_rows(numbered, event_label, pool, limit) if len(records) else []
    return pd.DataFrame(rows, columns=[*columns, "votes", "sensors"])


def build_event_rows(
    records: pd.DataFrame, event_label: str | None, pool: SensorPool | None, limit: MissLimit | None
) -> list[dict]:
    """Do the work of `combine_into_events` for records that are already grouped.

    Args:
        records: The rows of `Classifier.classify`, with a column `event` that identifies the event.
        event_label: The class that wins with half of the votes.
        pool: The model's learned rule, or None.
        limit: The model's limit on misses, or None.

    Returns:
        One dict per event, sorted by `event`. It has the output columns, and `diagnostics`.
    """
    predictions = combine_sensors(records, ["event"], event_label, pool, "label").set_index("event")
    rows = []
    for event, event_records in records.groupby("event"):
        if event in predictions.index:
            rows.append(_build_event_row(event_records, predictions.loc[event].to_dict(), limit))
        else:
            rows.append(event_records.iloc[0].to_dict() | {"votes": 0, "sensors": 0})
    return rows


def _build_event_row(records: pd.DataFrame, prediction: dict, limit: MissLimit | None) -> dict:
    """Add the names, the time and the status to an event's row from `combine_sensors`."""
    voters = records[records["label"] != ""]
    unclassified = records[records["label"] == ""]
    review = _reason_for_review(voters, prediction, limit)
    diagnostics = [review] if review else []
    diagnostics += _merge_warnings(voters, unclassified)
    return prediction | {
        "file": voters["file"].iloc[0],
        "sensor": " ".join(voters["sensor"]).strip(),
        "start_time": voters["start_time"].min(),
        "probability": prediction[f"p_{prediction['label']}"],
        "diagnostics": diagnostics,
        "status": format_status(diagnostics),
    }


def _reason_for_review(
    voters: pd.DataFrame, prediction: dict, limit: MissLimit | None
) -> Diagnostic | None:
    """Return the reason to review an event, or None.

    Without a limit on misses, an event is marked if at least half of its voters are. With a limit,
    the combined probabilities decide.
    """
    voter_reviews = [
        diagnostic
        for diagnostics in voters["diagnostics"]
        for diagnostic in diagnostics
        if diagnostic.level is Level.REVIEW
    ]
    if limit is None:
        return voter_reviews[0] if 2 * len(voter_reviews) >= len(voters) else None

    probabilities = [prediction[f"p_{label}"] for label in limit.classes_]
    is_unfamiliar = is_unfamiliar_event(voter_reviews.count(UNFAMILIAR) / len(voters))
    (review,) = limit.review_reasons(
        np.array([probabilities]),
        np.array([prediction["label"]]),
        [is_unfamiliar],
        np.array([len(voters)]),
    )
    return review


def _merge_warnings(voters: pd.DataFrame, unclassified: pd.DataFrame) -> list[Diagnostic]:
    """List the sensors that did not vote, and then each of the voters' warnings once.

    A warning names its sensors, unless it applies to all voters.
    """
    sensors_by_warning: dict[Diagnostic, list[str]] = defaultdict(list)
    for name, diagnostics in zip(_sensor_names(voters), voters["diagnostics"], strict=True):
        for diagnostic in dict.fromkeys(diagnostics):  # Without duplicates, in order.
            if diagnostic.level is not Level.REVIEW:
                sensors_by_warning[diagnostic].append(name)

    merged = []
    if len(unclassified):
        message = f"no vote from {' '.join(_sensor_names(unclassified))}"
        merged.append(Diagnostic("no_vote", message))
    for warning, names in sensors_by_warning.items():
        suffix = "" if len(names) == len(voters) else f" ({' '.join(names)})"
        merged.append(Diagnostic(warning.code, warning.message + suffix))
    return merged


def _sensor_names(records: pd.DataFrame) -> pd.Series:
    """Return the sensor of each record, or its file if the sensor has no name."""
    return records["sensor"].mask(records["sensor"] == "", records["file"])


def _probability_columns(table: pd.DataFrame) -> list[str]:
    return [column for column in table if column.startswith("p_")]
