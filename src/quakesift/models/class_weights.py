"""The `class_weight` setting, which the forest and the networks share."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from quakesift.core.errors import ConfigError, unknown_choice
from quakesift.core.estimators import is_positive

ClassWeight: TypeAlias = str | Mapping[str, float] | None


def check_class_weight(setting: ClassWeight) -> None:
    """Raise `ConfigError` unless `setting` is None, `balanced`, or weights by label."""
    by_label = isinstance(setting, Mapping) and all(map(is_positive, setting.values()))
    if not (by_label or setting in (None, "balanced")):
        raise ConfigError(
            "model.class_weight must be null, balanced, or weights above 0 by label, "
            f"not {setting!r}."
        )


def class_weights(setting: ClassWeight, classes: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Give a weight for each of `classes`, scaled so that the records of `codes` average 1."""
    labels = [str(label) for label in classes]
    shares = np.bincount(codes) / len(codes)
    weights = 1 / shares if setting == "balanced" else np.ones(len(labels))
    if isinstance(setting, Mapping):
        for label, weight in setting.items():
            if str(label) not in labels:
                raise unknown_choice("label in model.class_weight", label, labels)
            weights[labels.index(str(label))] = weight
    return weights / (weights @ shares)
