"""The `class_weight` setting, which the random forest and the networks share.

The setting is one of:

- None: every class has the same weight, so common classes dominate.
- "balanced": a class's weight is inversely proportional to its number of records.
- A mapping from label to weight. Labels that it omits have a weight of 1.
"""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from quakesift.core.errors import ConfigError, unknown_choice_error
from quakesift.core.estimators import is_positive

ClassWeight: TypeAlias = str | Mapping[str, float] | None


def check_class_weight(setting: ClassWeight) -> None:
    """Raise `ConfigError` unless `setting` is None, "balanced", or positive weights by label."""
    is_valid_mapping = isinstance(setting, Mapping) and all(map(is_positive, setting.values()))
    if not (is_valid_mapping or setting in (None, "balanced")):
        raise ConfigError(
            "model.class_weight must be null, balanced, or weights above 0 by label, "
            f"not {setting!r}."
        )


def compute_class_weights(
    setting: ClassWeight, classes: np.ndarray, class_indices: np.ndarray
) -> np.ndarray:
    """Turn the setting into one weight per class.

    Args:
        setting: The model's `class_weight`.
        classes: The labels, of shape (classes,).
        class_indices: The class of each training record, as an index into `classes`.

    Returns:
        Weights of shape (classes,), scaled so that their mean over the training records is 1.

    Raises:
        ConfigError: If the setting names a label that is not in `classes`.

    Examples:
        >>> compute_class_weights("balanced", np.array(["blast", "event"]), np.array([0, 1, 1, 1]))
        array([2.        , 0.66666667])
    """
    labels = [str(label) for label in classes]
    class_shares = np.bincount(class_indices) / len(class_indices)
    weights = 1 / class_shares if setting == "balanced" else np.ones(len(labels))
    if isinstance(setting, Mapping):
        for label, weight in setting.items():
            if str(label) not in labels:
                raise unknown_choice_error("label in model.class_weight", label, labels)
            weights[labels.index(str(label))] = weight
    return weights / (weights @ class_shares)
