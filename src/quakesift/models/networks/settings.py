"""The base class of all network models: their shared settings, checks and validation split.

Both a single network (`torch_model.TorchModel`) and the architecture search (`search.SearchedCNN`)
derive from `NetworkSettings`. These classes are dataclasses, so that a subclass inherits the
constructor arguments. They use `eq=False` and `repr=False` to keep scikit-learn's behaviour.
"""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError, DataError, unknown_choice_error
from quakesift.core.estimators import FitContext, Model, is_count, is_positive
from quakesift.models.class_weights import ClassWeight, check_class_weight
from quakesift.models.networks.data import LabelledRecords, TrainingData, choose_validation_mask
from quakesift.models.networks.hardware import require_gpus
from quakesift.version import __version__


@dataclass(kw_only=True, eq=False, repr=False)
class NetworkSettings(Model):
    """A model that trains in epochs, and keeps the epoch with the lowest validation loss.

    The public subclasses repeat these arguments in their docstrings, for the API reference.

    Args:
        epochs: The maximum number of passes over the training records.
        batch_size: The number of records per step, over all devices together.
        patience: Stop after this many epochs without a lower validation loss. None never stops
            early.
        validation_share: The share of each class that is held out for validation. With 0, the last
            epoch is kept.
        class_weight: The weight of each class in the loss: None, "balanced", or weights by label.
        wanted_recall: If given, `event_label` is predicted from a probability threshold, which is
            set to find this share of its validation records. None predicts the likeliest class.
        event_label: The class that `wanted_recall` applies to.
        random_state: The seed for the validation split and for training. None means 0.
        trainer: Arguments for Lightning's Trainer, including `callbacks`. An object may be given as
            a mapping with `_target_`. `precision` may also be "auto", which is the default.
    """

    epochs: int = 300
    batch_size: int = 32
    patience: int | None = 10
    validation_share: float = 0.2
    class_weight: ClassWeight = "balanced"
    wanted_recall: float | None = None
    event_label: str | None = None
    random_state: int | None = None
    trainer: Mapping[str, Any] | None = None

    def check(self) -> None:
        from quakesift.models.networks.trainer_setup import check_trainer_arguments

        check_trainer_arguments(self.trainer or {})
        self._require_counts("epochs", "batch_size")
        self._require_shares("validation_share")
        if self.patience is not None:
            self._require_counts("patience")
        if self.wanted_recall is not None:
            is_valid = is_positive(self.wanted_recall) and self.wanted_recall <= 1
            self._require("wanted_recall", is_valid, "above 0, up to 1")
        check_class_weight(self.class_weight)

    def check_hardware(self) -> None:
        require_gpus(self.trainer or {})

    def stored_params(self) -> dict[str, Any]:
        # Prediction needs only the precision. Callbacks and loggers are code, and are not stored.
        precision = (self.trainer or {}).get("precision", "auto")
        return super().stored_params() | {"trainer": {"precision": precision}}

    def _require(self, key: str, is_valid: bool, allowed: str) -> None:
        """Raise `ConfigError` for the setting `key` unless it is valid."""
        if not is_valid:
            raise ConfigError(f"model.{key} must be {allowed}, not {getattr(self, key)!r}.")

    def _require_counts(self, *keys: str) -> None:
        for key in keys:
            self._require(key, is_count(getattr(self, key)), "a whole number, 1 or more")

    def _require_shares(self, *keys: str) -> None:
        for key in keys:
            share = getattr(self, key)
            is_valid = share == 0 or (is_positive(share) and share < 1)
            self._require(key, is_valid, "from 0 to under 1")

    def _split_for_validation(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> TrainingData:
        """Divide the records into a training set and a validation set.

        Some papers choose the best epoch on the test records. Under such a protocol, `context`
        holds those records, and they become the validation set.
        """
        records = LabelledRecords(X, class_indices)
        if context.test_part is None:
            mask = choose_validation_mask(class_indices, groups, self.validation_share, self.seed)
            training = records.subset(np.flatnonzero(~mask))
            validation = records.subset(np.flatnonzero(mask))
        else:
            test_inputs, test_labels = context.test_part
            test_records = LabelledRecords(test_inputs, np.searchsorted(self.classes_, test_labels))
            has_known_class = np.isin(test_labels, self.classes_)
            training = records
            validation = test_records.subset(np.flatnonzero(has_known_class))
        if self.wanted_recall is not None:
            self._check_recall_can_be_set(validation, context)
        return TrainingData.from_sets(self.classes_, training, validation)

    def _check_recall_can_be_set(self, validation: LabelledRecords, context: FitContext) -> None:
        classes = self.classes_
        if context.test_part is not None:
            raise ConfigError(
                "model.wanted_recall would be set on the test records. "
                "Use it with protocol.select_on_test=false."
            )
        if self.event_label not in classes.tolist():
            raise unknown_choice_error(
                "event label for model.wanted_recall", self.event_label, classes
            )
        if self.event_label not in classes[validation.targets].tolist():
            raise DataError(
                f"model.wanted_recall needs '{self.event_label}' records in the validation part, "
                "and there are none. Raise model.validation_share, or add records."
            )

    def _compute_fingerprint(
        self, data: TrainingData, ignored: Sequence[str] = (), extra: str = ""
    ) -> str:
        """Hash the release, the data and the settings, so that only the same fit is resumed.

        Args:
            data: The training and validation sets.
            ignored: The names of settings that may change without preventing a resume.
            extra: Any further text that must stay the same.
        """
        settings = {key: value for key, value in self.get_params().items() if key not in ignored}
        hashed = [__version__, data.digest, settings, extra]
        text = json.dumps(hashed, sort_keys=True, default=_describe_object)
        # A repr such as "<Callback object at 0x7f3a>" has another address in every process.
        without_addresses = re.sub(r" at 0x\w+", "", text)
        return hashlib.sha256(without_addresses.encode()).hexdigest()[:16]


def is_list_of_counts(value: object) -> bool:
    """Whether a setting is a list or tuple of whole numbers from 1 up. It may be empty."""
    return isinstance(value, list | tuple) and all(map(is_count, value))


def _describe_object(value: Any) -> str:
    """Return an object's `repr` and its attributes, which the `repr` of a callback omits."""
    return repr(value) if isinstance(value, type) else f"{value!r} {getattr(value, '__dict__', '')}"
