"""The limit on misses that a user sets with `max_miss`, and the marks for review that keep to it.

A miss is a record that gets a wrong label and is not marked for review. The method is
class-conditional conformal prediction (see `evaluation/conformal.py`). Each class with a limit gets
a probability threshold. A record is marked if a class other than its label reaches its threshold.

`parse_limits` and `limits_by_class` check the user's setting. `MissLimit` learns the thresholds,
and is stored in the model file.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from quakesift.core.diagnostics import Diagnostic, Level
from quakesift.core.errors import ConfigError, unknown_choice_error
from quakesift.core.estimators import Step
from quakesift.evaluation.conformal import class_thresholds, other_possible_classes
from quakesift.models.auto.novelty import UNFAMILIAR

# In a mapping of classes to rates, this key holds the rate for all classes that are not named.
_EVERY_CLASS = "*"
_MIN_RATE = 1e-9


class MissLimit(Step):
    """Marks a record or an event for review if it could belong to a class other than its label.

    Args:
        limits: The share of each class that may be missed. Classes without a limit are left out.

    Attributes:
        classes_: The model's classes.
        record_thresholds_: For each class, the probability from which a single record could belong
            to it. It is infinite for a class without a limit.
        event_thresholds_: The same for the combined probabilities of an event's sensors.
    """

    def __init__(self, limits: dict[str, float] | None = None) -> None:
        self.limits = limits

    def fit(self, classes: Sequence[str], records: pd.DataFrame, events: pd.DataFrame) -> Self:
        """Learn the thresholds from predictions for records that the model was not trained on.

        Args:
            classes: The model's classes, in the order of its probabilities.
            records: One row per record, with its true `label`, its `group` and each `p_<class>`.
            events: The same columns, with one row per event.
        """
        limits = self.limits or {}
        self.classes_ = np.array(classes, str)
        self.record_thresholds_ = class_thresholds(records, classes, limits)
        self.event_thresholds_ = class_thresholds(events, classes, limits)
        return self

    def check_loaded(self) -> None:
        if not self.classes_.shape == self.record_thresholds_.shape == self.event_thresholds_.shape:
            raise ValueError("the limit on misses does not match its classes")

    def review_reasons(
        self,
        probabilities: np.ndarray,
        labels: np.ndarray,
        is_unfamiliar: Sequence[bool] | np.ndarray,
        sensors: np.ndarray | None = None,
    ) -> list[Diagnostic | None]:
        """Return the reason to review each row, or None where there is no reason.

        Args:
            probabilities: Shape (rows, classes). A row is a record or an event.
            labels: The predicted label of each row.
            is_unfamiliar: Whether each row is unlike the training data. Such a row is always
                marked.
            sensors: For events, the number of sensors that voted in each. None for records.
        """
        if sensors is None:
            thresholds = self.record_thresholds_
        else:
            # An event with only one sensor is as uncertain as a record, so both thresholds apply.
            single_sensor_thresholds = np.minimum(self.record_thresholds_, self.event_thresholds_)
            has_several_sensors = sensors[:, None] > 1
            thresholds = np.where(
                has_several_sensors, self.event_thresholds_, single_sensor_thresholds
            )
        is_possible = other_possible_classes(probabilities, labels, list(self.classes_), thresholds)
        return [
            UNFAMILIAR if unfamiliar else _describe_alternatives(self.classes_[class_mask])
            for class_mask, unfamiliar in zip(is_possible, is_unfamiliar, strict=True)
        ]


def _describe_alternatives(other_classes: np.ndarray) -> Diagnostic | None:
    if not len(other_classes):
        return None
    return Diagnostic("could_be", f"could be {' or '.join(other_classes)}", Level.REVIEW)


def parse_limits(max_miss: Any) -> dict[str, float]:
    """Check the user's `max_miss` setting, before the classes are known.

    Args:
        max_miss: None, one rate for all classes, or a mapping of classes to rates.

    Returns:
        The rates by class. A rate for all classes has the key "*".

    Raises:
        ConfigError: If a rate is not a number above 0 and below 1.
    """
    if max_miss is None:
        return {}
    rates = max_miss if isinstance(max_miss, Mapping) else {_EVERY_CLASS: max_miss}
    for rate in rates.values():
        if not isinstance(rate, Real) or not _MIN_RATE <= float(rate) < 1:
            raise ConfigError(
                f"A limit on misses is a share above 0 and below 1, such as 0.01, not '{rate}'."
            )
    return {str(label): float(rate) for label, rate in rates.items()}


def limits_by_class(max_miss: Any, classes: Sequence[str]) -> dict[str, float]:
    """Return the rate of each class that has a limit, with "*" expanded to the unnamed classes.

    Args:
        max_miss: As for `parse_limits`, or its result.
        classes: The model's classes.

    Raises:
        ConfigError: If a rate is invalid, or is for a class that is not in `classes`.

    Examples:
        >>> limits_by_class({"*": 0.05, "event": 0.01}, ["blast", "event", "noise"])
        {'blast': 0.05, 'event': 0.01, 'noise': 0.05}
    """
    limits = parse_limits(max_miss)
    default_rate = limits.pop(_EVERY_CLASS, None)
    for label in limits:
        if label not in classes:
            raise unknown_choice_error("class in the limit on misses:", label, classes)
    if default_rate is None:
        return limits
    return dict.fromkeys(classes, default_rate) | limits
