"""The limit on misses that a user sets, and the marks for review that keep to it.

A miss is a record that gets a wrong label and is not marked for review.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from quakesift.core.diagnostics import Diagnostic, Level
from quakesift.core.errors import ConfigError, unknown_choice
from quakesift.core.estimators import Step
from quakesift.evaluation.conformal import class_thresholds, other_possible_classes
from quakesift.models.auto.novelty import UNFAMILIAR

EVERY_CLASS = "*"
COULD_BE = "could_be"
_LOWEST_RATE = 1e-9


class MissLimit(Step):
    """Marks a record or an event that could be of another class than its label says.

    Args:
        limits: For each class that has a limit, the share of it that may be missed.

    Attributes:
        record_thresholds_, event_thresholds_: For each of `classes_`, the probability from which
            a record, or an event of several sensors, could be of that class.
    """

    def __init__(self, limits: dict[str, float] | None = None) -> None:
        self.limits = limits

    def fit(self, classes: Sequence[str], records: pd.DataFrame, events: pd.DataFrame) -> Self:
        """Set the thresholds from held-out predictions, of single `records` and of `events`."""
        self.classes_ = np.array(classes, str)
        self.record_thresholds_ = class_thresholds(records, classes, self.limits or {})
        self.event_thresholds_ = class_thresholds(events, classes, self.limits or {})
        return self

    def check_loaded(self) -> None:
        if not self.classes_.shape == self.record_thresholds_.shape == self.event_thresholds_.shape:
            raise ValueError("the limit on misses does not match its classes")

    def reviews(
        self,
        probabilities: np.ndarray,
        labels: np.ndarray,
        is_unfamiliar: Sequence[bool] | np.ndarray,
        sensors: np.ndarray | None = None,
    ) -> list[Diagnostic | None]:
        """Give each row's reason for review, or None.

        Args:
            probabilities: (rows, classes).
            labels: The label that each row was given.
            is_unfamiliar: Whether the row is unlike the training data. It is then always marked.
            sensors: For rows that are events, how many sensors voted. None for records.
        """
        thresholds = self.record_thresholds_
        if sensors is not None:
            # An event that only one sensor saw is as uncertain as a record.
            of_one_sensor = np.minimum(thresholds, self.event_thresholds_)
            thresholds = np.where(sensors[:, None] > 1, self.event_thresholds_, of_one_sensor)
        possible = other_possible_classes(probabilities, labels, list(self.classes_), thresholds)
        return [
            UNFAMILIAR if unfamiliar else _could_be(self.classes_[row])
            for row, unfamiliar in zip(possible, is_unfamiliar, strict=True)
        ]


def _could_be(classes: np.ndarray) -> Diagnostic | None:
    if not len(classes):
        return None
    return Diagnostic(COULD_BE, f"could be {' or '.join(classes)}", Level.REVIEW)


def parse_limits(stated: Any) -> dict[str, float]:
    """Check a user's `max_miss`: None, a rate for every class, or a mapping of classes to rates."""
    if stated is None:
        return {}
    rates = stated if isinstance(stated, Mapping) else {EVERY_CLASS: stated}
    for rate in rates.values():
        if not isinstance(rate, Real) or not _LOWEST_RATE <= float(rate) < 1:
            raise ConfigError(
                f"A limit on misses is a share above 0 and below 1, such as 0.01, not '{rate}'."
            )
    return {str(label): float(rate) for label, rate in rates.items()}


def limits_by_class(stated: Any, classes: Sequence[str]) -> dict[str, float]:
    """As `parse_limits`, with the rate for every class given to those that have none.

    Raises:
        ConfigError: If a class is not among `classes`.
    """
    limits = parse_limits(stated)
    default = limits.pop(EVERY_CLASS, None)
    for label in limits:
        if label not in classes:
            raise unknown_choice("class in the limit on misses:", label, classes)
    return (dict.fromkeys(classes, default) if default else {}) | limits
