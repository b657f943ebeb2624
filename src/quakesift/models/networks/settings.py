"""The settings that a network and an architecture search share, and their checks."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError, DataError, unknown_choice
from quakesift.core.estimators import FitContext, Model, is_count, is_positive
from quakesift.models.class_weights import ClassWeight, check_class_weight
from quakesift.models.networks.data import LabelledRecords, TrainingData, validation_mask
from quakesift.models.networks.hardware import require_gpus
from quakesift.version import __version__


@dataclass(kw_only=True, eq=False, repr=False)
class NetworkSettings(Model):
    """A model that trains in epochs and keeps the one with the lowest validation loss.

    Args:
        epochs: The most passes over the training records.
        batch_size: Records per step, over all devices together.
        patience: Stop after this many epochs without a better one; None never stops early.
        validation_share: The share of each class held out. With 0, the last epoch is kept.
        class_weight: What a mistake on each class costs: None, `balanced`, or weights by label.
        wanted_recall: Set the threshold for `event_label` to find this share of its validation
            records. None predicts the likeliest class.
        trainer: Arguments for Lightning's Trainer, `callbacks` included. Objects may be given as
            `_target_` mappings. `precision` may also be `auto`, which is the default.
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
        from quakesift.models.networks.training import check_trainer_arguments

        check_trainer_arguments(self.trainer or {})
        self._require_counts("epochs", "batch_size")
        self._require_shares("validation_share")
        if self.patience is not None:
            self._require_counts("patience")
        if self.wanted_recall is not None:
            recall = self.wanted_recall
            self._require("wanted_recall", is_positive(recall) and recall <= 1, "above 0, up to 1")
        check_class_weight(self.class_weight)

    def check_hardware(self) -> None:
        require_gpus(self.trainer or {})

    def stored_params(self) -> dict[str, Any]:
        # Callbacks and loggers are code, and prediction needs none of them.
        precision = (self.trainer or {}).get("precision", "auto")
        return super().stored_params() | {"trainer": {"precision": precision}}

    def _require(self, key: str, holds: bool, allowed: str) -> None:
        if not holds:
            raise ConfigError(f"model.{key} must be {allowed}, not {getattr(self, key)!r}.")

    def _require_counts(self, *keys: str) -> None:
        for key in keys:
            self._require(key, is_count(getattr(self, key)), "a whole number, 1 or more")

    def _require_shares(self, *keys: str) -> None:
        for key in keys:
            share = getattr(self, key)
            self._require(
                key, share == 0 or (is_positive(share) and share < 1), "from 0 to under 1"
            )

    def _training_data(
        self, X: Rows, targets: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> TrainingData:
        """Hold out a validation set, or use the test set if the protocol hands it over."""
        classes, records = self.classes_, LabelledRecords(X, targets)
        if context.test_part is None:
            held_out = validation_mask(targets, groups, self.validation_share, self.seed)
            training = records.subset(np.flatnonzero(~held_out))
            validation = records.subset(np.flatnonzero(held_out))
        else:
            inputs, labels = context.test_part
            tested = LabelledRecords(inputs, np.searchsorted(classes, labels))
            training, validation = records, tested.subset(np.flatnonzero(np.isin(labels, classes)))
        if self.wanted_recall is not None:
            self._check_recall_can_be_set(classes, validation, context)
        return TrainingData.from_sets(classes, training, validation)

    def _check_recall_can_be_set(
        self, classes: np.ndarray, validation: LabelledRecords, context: FitContext
    ) -> None:
        if context.test_part is not None:
            raise ConfigError(
                "model.wanted_recall would be set on the test records. "
                "Use it with protocol.select_on_test=false."
            )
        if self.event_label not in classes.tolist():
            raise unknown_choice("event label for model.wanted_recall", self.event_label, classes)
        if self.event_label not in classes[validation.targets].tolist():
            raise DataError(
                f"model.wanted_recall needs '{self.event_label}' records in the validation part, "
                "and there are none. Raise model.validation_share, or add records."
            )

    def _fingerprint(self, data: TrainingData, ignored: Sequence[str] = (), extra: str = "") -> str:
        """Hash the data and settings, so that only the same fit resumes from a checkpoint."""
        settings = {key: value for key, value in self.get_params().items() if key not in ignored}
        facts = [__version__, data.digest, settings, extra]
        text = json.dumps(facts, sort_keys=True, default=_describe)
        without_addresses = re.sub(r" at 0x\w+", "", text)
        return hashlib.sha256(without_addresses.encode()).hexdigest()[:16]


def _describe(value: Any) -> str:
    """Write an object with its attributes, which the `repr` of a callback leaves out."""
    return repr(value) if isinstance(value, type) else f"{value!r} {getattr(value, '__dict__', '')}"


def are_counts(values: object) -> bool:
    """Whether a setting is a list of whole numbers from 1 up."""
    return isinstance(values, list | tuple) and all(map(is_count, values))
