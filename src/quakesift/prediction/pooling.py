"""A learned way to turn the probabilities of an event's sensors into one answer.

From one row per sensor record to one row per event.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import softmax

from quakesift.core.diagnostics import Diagnostic, Level, status_text
from quakesift.core.estimators import Step
from quakesift.evaluation.voting import TEST_EVENT, vote_by_event, vote_on_test, with_event_ids
from quakesift.io.index.events import event_numbers
from quakesift.models.auto.novelty import UNFAMILIAR, is_unfamiliar_event
from quakesift.models.calibration import as_scores, calibrate
from quakesift.prediction.miss_limit import MissLimit

RULES = ("mean log-odds", "mean probability", "highest probability")
_FOLDS, _FEWEST_EVENTS = 5, 5


class SensorPool(Step):
    """Pools the sensors by one of `RULES`, and sharpens the result as held-out events bore out.

    As for a record, the label treats all classes as equally important.

    Attributes:
        shares_: Each class's share of the records.
        scale_, offsets_: The calibration for events of `usual_sensors_`. With fewer sensors it
            counts for less, and a lone sensor keeps its own answer.
    """

    def __init__(self, rule: str = RULES[0]) -> None:
        self.rule = rule

    def fit(self, held_out: pd.DataFrame) -> Self:
        """Learn from a predictions table of records that the model had not seen."""
        self.classes_ = np.array([name[2:] for name in held_out if name.startswith("p_")])
        counts = held_out["label"].value_counts().reindex(self.classes_, fill_value=1)
        self.shares_ = (counts / counts.sum()).to_numpy()
        scores, sizes = self._pooled(held_out, TEST_EVENT)
        several = sizes > 1
        truth = pd.Index(self.classes_).get_indexer(sizes.index.get_level_values("label"))
        calibration = calibrate(scores[several], truth[several])
        self.scale_, self.offsets_ = calibration.scale, calibration.offsets
        self.usual_sensors_, self.loss_ = float(sizes[several].median()), calibration.loss
        return self

    def check_loaded(self) -> None:
        shapes = {each.shape for each in (self.classes_, self.shares_, self.offsets_)}
        if self.rule not in RULES or len(shapes) > 1 or not self.usual_sensors_ > 1:
            raise ValueError("the rule for an event's sensors does not match its classes")

    def combine(self, records: pd.DataFrame, by: Sequence[str], vote: str) -> pd.DataFrame:
        """As `voting.vote_by_event`, with this rule's label and probabilities."""
        events = vote_by_event(records, by, None, vote)
        voters = records[records[vote].isin(self.classes_)]
        if voters.empty:
            return events
        scores, sizes = self._pooled(voters, by)
        strength = np.minimum(1, (sizes.to_numpy()[:, None] - 1) / (self.usual_sensors_ - 1))
        scores += strength * ((self.scale_ - 1) * scores + self.offsets_)
        several = sizes.to_numpy() > 1
        events.loc[several, vote] = self.classes_[scores.argmax(axis=1)][several]
        columns = [f"p_{name}" for name in self.classes_]
        events.loc[several, columns] = softmax(scores + np.log(self.shares_), axis=1)[several]
        event_of = voters.groupby(list(by), sort=False).ngroup().to_numpy()
        agrees = voters[vote].to_numpy() == events[vote].to_numpy()[event_of]
        return events.assign(votes=np.bincount(event_of, agrees).astype(int))

    def _pooled(self, records: pd.DataFrame, by: Sequence[str]) -> tuple[np.ndarray, pd.Series]:
        """Give each event's scores (events, classes) for equally common classes, and its size."""
        even = records[[f"p_{name}" for name in self.classes_]].to_numpy(float) / self.shares_
        even /= even.sum(axis=1, keepdims=True)
        values = as_scores(even) if self.rule == RULES[0] else even
        events = pd.DataFrame(values, records.index).groupby([records[k] for k in by], sort=False)
        pooled = (events.max() if self.rule == RULES[2] else events.mean()).to_numpy(copy=True)
        return pooled if self.rule == RULES[0] else as_scores(pooled), events.size()


def combine_sensors(
    records: pd.DataFrame,
    by: Sequence[str],
    event_label: str | None,
    pool: SensorPool | None,
    vote: str = "predicted",
) -> pd.DataFrame:
    """As `voting.vote_by_event`, but by the rule `pool` where there is one."""
    if pool is None:
        return vote_by_event(records, by, event_label, vote)
    return pool.combine(records, by, vote)


def learn_pool(held_out: pd.DataFrame, event_label: str | None) -> SensorPool | None:
    """Choose the rule with the least log loss. None stands for the vote, where that does better
    or too few events have several sensors."""
    named = with_event_ids(held_out)
    voted = vote_on_test(named, event_label)
    several = voted[voted["sensors"] > 1]["label"].value_counts()
    several = several.reindex(held_out["label"].unique(), fill_value=0)
    if len(several) < 2 or several.min() < _FEWEST_EVENTS:
        return None
    pool = min((SensorPool(rule).fit(named) for rule in RULES), key=lambda each: each.loss_)
    pooled = pool.combine(named, TEST_EVENT, "predicted")
    return pool if _balanced_accuracy(pooled) >= _balanced_accuracy(voted) else None


def pool_on_test(tested: pd.DataFrame, event_label: str | None) -> pd.DataFrame:
    """As `voting.vote_on_test`, each event by a rule that was learned without its group."""
    parts = []
    for _, own in with_event_ids(tested).groupby(tested["group"] % _FOLDS):
        pool = learn_pool(tested.drop(own.index), event_label)
        parts.append(combine_sensors(own, TEST_EVENT, event_label, pool))
    return pd.concat(parts, ignore_index=True) if parts else vote_on_test(tested, event_label)


def _balanced_accuracy(events: pd.DataFrame) -> float:
    return float((events["label"] == events["predicted"]).groupby(events["label"]).mean().mean())


# Columns of `Classifier.classify` that are no output: a `RecordInfo`, and a tuple of `Diagnostic`.
INNER_COLUMNS = ["info", "diagnostics"]


def vote_on_records(
    records: pd.DataFrame,
    event_label: str | None,
    pool: SensorPool | None = None,
    limit: MissLimit | None = None,
) -> pd.DataFrame:
    """Group the rows of `Classifier.classify` into events, and combine each event's rows.

    Args:
        records: One row per sensor record.
        event_label: The class that wins a tied vote.
        pool: The model's learned rule, which replaces the vote.
        limit: The model's limit on misses, which decides whether an event is marked for review.

    Returns:
        One row per event: its first `file`, the voting sensors' names in `sensor`, `start_time`,
        `label`, the combined `probability` and `p_<class>`, `status`, the label's `votes`, and the
        number of voting `sensors`. The status carries the voters' warnings. An event with no voter
        keeps the reason as its status.
    """
    probabilities = [column for column in records if column.startswith("p_")]
    columns = ["file", "sensor", "start_time", "label", "probability", *probabilities, "status"]
    numbered = records.assign(event=event_numbers(records["info"].tolist()))
    rows = event_rows(numbered, event_label, pool, limit) if len(records) else []
    return pd.DataFrame(rows, columns=[*columns, "votes", "sensors"])


def event_rows(
    records: pd.DataFrame, event_label: str | None, pool: SensorPool | None, limit: MissLimit | None
) -> list[dict]:
    """Combine the rows that agree in the column `event`. Each result has its `diagnostics`."""
    votes = combine_sensors(records, ["event"], event_label, pool, "label").set_index("event")
    rows = []
    for event, members in records.groupby("event"):
        if event in votes.index:
            rows.append(_event_row(members, votes.loc[event].to_dict(), limit))
        else:
            rows.append(members.iloc[0].to_dict() | {"votes": 0, "sensors": 0})
    return rows


def _event_row(members: pd.DataFrame, vote: dict, limit: MissLimit | None) -> dict:
    voters = members[members["label"] != ""]
    review = _reason_for_review(voters, vote, limit)
    diagnostics = [review] if review else []
    diagnostics += _warnings(voters, members[members["label"] == ""])
    return vote | {
        "file": voters["file"].iloc[0],
        "sensor": " ".join(voters["sensor"]).strip(),
        "start_time": voters["start_time"].min(),
        "probability": vote[f"p_{vote['label']}"],
        "diagnostics": diagnostics,
        "status": status_text(diagnostics),
    }


def _reason_for_review(
    voters: pd.DataFrame, vote: dict, limit: MissLimit | None
) -> Diagnostic | None:
    """Without a limit on misses, an event is for review if half or more of its voters are."""
    doubts = [
        found for row in voters["diagnostics"] for found in row if found.level is Level.REVIEW
    ]
    if limit is None:
        return doubts[0] if 2 * len(doubts) >= len(voters) else None
    probabilities = np.array([[vote[f"p_{name}"] for name in limit.classes_]])
    is_unfamiliar = is_unfamiliar_event(doubts.count(UNFAMILIAR) / len(voters))
    labels, sensors = np.array([vote["label"]]), np.array([len(voters)])
    return limit.reviews(probabilities, labels, [is_unfamiliar], sensors)[0]


def _warnings(voters: pd.DataFrame, silent: pd.DataFrame) -> list[Diagnostic]:
    """Join the voters' warnings, and name the sensors that gave no vote."""
    warned_sensors: dict[Diagnostic, list[str]] = defaultdict(list)
    for name, diagnostics in zip(_names(voters), voters["diagnostics"], strict=True):
        for diagnostic in dict.fromkeys(diagnostics):
            if diagnostic.level is not Level.REVIEW:
                warned_sensors[diagnostic].append(name)
    joined = []
    if len(silent):
        joined.append(Diagnostic("no_vote", f"no vote from {' '.join(_names(silent))}"))
    for warning, names in warned_sensors.items():
        whose = "" if len(names) == len(voters) else f" ({' '.join(names)})"
        joined.append(Diagnostic(warning.code, warning.message + whose))
    return joined


def _names(records: pd.DataFrame) -> pd.Series:
    return records["sensor"].mask(records["sensor"] == "", records["file"])
