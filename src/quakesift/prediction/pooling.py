"""A learned way to turn the probabilities of an event's sensors into one answer."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import softmax

from quakesift.core.estimators import Step
from quakesift.evaluation.voting import TEST_EVENT, vote_by_event, vote_on_test, with_event_ids
from quakesift.models.calibration import as_scores, calibrate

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
