"""The base class that turns a torch network into a quakesift model.

`TorchModel` trains the module that a subclass builds. It then keeps only the weights, as NumPy
arrays, because that is what a model file can store. For prediction the subclass builds the module
again and loads those weights. Lightning is imported only for training.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import torch
from torch import nn

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.errors import DataError, unknown_choice_error
from quakesift.core.estimators import FitContext, is_positive
from quakesift.models.class_weights import compute_class_weights
from quakesift.models.networks.convergence import has_converged
from quakesift.models.networks.data import LabelledRecords, TrainingData
from quakesift.models.networks.settings import NetworkSettings

OPTIMIZERS = ("adam", "adamw", "sgd")
SCHEDULES = ("constant", "one_cycle", "plateau")

# The modules that were rebuilt for prediction, by model and data type. They are cached here because
# a model's own attributes must be only what a model file stores.
_PREDICTOR_CACHE: WeakKeyDictionary[TorchModel, dict[torch.dtype, Any]] = WeakKeyDictionary()


@dataclass(kw_only=True, eq=False, repr=False)
class TorchModel(NetworkSettings):
    """Trains one network. Subclasses implement `_create_network` and `_predict_batch`.

    It takes the arguments of `NetworkSettings`, and three more.

    Args:
        optimizer: "adam", "adamw" or "sgd".
        learning_rate: The learning rate, or its peak under a schedule.
        schedule: "constant"; "one_cycle", which rises to `learning_rate` and then falls to 0; or
            "plateau", which rises during the first epoch and then halves the rate after each epoch
            that does not lower the validation loss.

    Attributes:
        weights_: The state dict of the epoch that was kept, as NumPy arrays.
        best_epoch_: That epoch, counted from 1.
        history_: For each logged metric, its value in every epoch.
        input_shape_: The shape of one record.
        input_scale_: The factor by which records are multiplied before they enter the network.
        threshold_: The probability from which `event_label` is predicted, or None without
            `wanted_recall`.
    """

    # True for our own networks, which take the layout of `data.as_images`. A user's network gets
    # the records in their own shape.
    is_built_in: ClassVar[bool] = False

    optimizer: str = "adam"
    learning_rate: float = 1e-3
    schedule: str = "constant"

    def check(self) -> None:
        super().check()
        if self.optimizer not in OPTIMIZERS:
            raise unknown_choice_error("model.optimizer", self.optimizer, OPTIMIZERS)
        if self.schedule not in SCHEDULES:
            raise unknown_choice_error("model.schedule", self.schedule, SCHEDULES)
        self._require("learning_rate", is_positive(self.learning_rate), "above 0")

    # What subclasses provide

    def _create_network(self, shape: Sequence[int], n_classes: int) -> nn.Module:
        """Return an untrained module for records of `shape`."""
        raise NotImplementedError

    def _predict_batch(self, batch: np.ndarray) -> np.ndarray:
        """Return probabilities of shape (records, classes) for unscaled records in memory."""
        raise NotImplementedError

    def _make_lightning_module(self, network: nn.Module, data: TrainingData) -> Any:
        """Return the LightningModule that trains `network`."""
        from quakesift.models.networks.lightning_module import ClassifierModule

        weights = compute_class_weights(self.class_weight, data.classes, data.training.targets)
        return ClassifierModule(
            network, weights.tolist(), self.optimizer, self.learning_rate, self.schedule
        )

    def _read_user_code(self, network: nn.Module) -> str:
        """Return the user's source code, if any. After an edit, old checkpoints are not resumed."""
        return ""

    # Training

    def _fit(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> None:
        self.train_on(self._split_for_validation(X, class_indices, groups, context), context)

    def train_on(
        self,
        data: TrainingData,
        context: FitContext,
        should_stop: Callable[[int, dict[str, float]], bool] = lambda epoch, metrics: False,
    ) -> None:
        """Train on records that are already split. The architecture search calls this directly.

        Args:
            data: The training and validation sets.
            context: Provides the folder for checkpoints and the tracker for metrics.
            should_stop: Called after each epoch with its number (from 1) and its metrics. If it
                returns True, training ends.
        """
        from quakesift.models.networks.lightning_module import RecordDataModule
        from quakesift.models.networks.trainer_setup import TrainingConfig
        from quakesift.models.networks.training import fit_module

        def on_epoch_end(epoch: int, metrics: dict[str, float]) -> bool:
            # The prefix distinguishes these metrics from the run's test scores.
            prefixed = {f"epoch_{name}": value for name, value in metrics.items()}
            context.tracker.log_metrics(prefixed, epoch)
            return should_stop(epoch, metrics)

        self.check_hardware()
        with torch.random.fork_rng(devices=[]):  # Leaves the caller's random state unchanged.
            torch.manual_seed(self.seed)
            network = self._create_network(data.shape, len(data.classes))
        module = self._make_lightning_module(network, data)
        datamodule = RecordDataModule(data, int(self.batch_size), self.seed, self.is_built_in)
        config = TrainingConfig(
            epochs=int(self.epochs),
            patience=self.patience,
            seed=self.seed,
            trainer_arguments=self.trainer or {},
            is_built_in=self.is_built_in,
            checkpoint_folder=self._choose_checkpoint_folder(context.work_dir, data, network),
        )
        result = fit_module(module, datamodule, config, on_epoch_end)

        # `ClassifierModule` holds the network as an attribute, which prefixes the weights' names.
        prefix = "" if module is network else "network."
        weights = {
            name.removeprefix(prefix): _to_numpy(value) for name, value in result.state_dict.items()
        }
        history = pd.DataFrame(result.epoch_metrics, dtype=float).to_dict("list")
        self.set_weights(data, weights, history, result.best_epoch)

    def set_weights(
        self,
        data: TrainingData,
        weights: dict[str, np.ndarray],
        history: dict[str, list[float]],
        best_epoch: int,
    ) -> None:
        """Set all fitted attributes from the outcome of a training.

        Args:
            data: The data that was trained on. Its validation set gives the threshold and cautions.
            weights: The network's state dict, as NumPy arrays.
            history: For each metric, its value in every epoch.
            best_epoch: The epoch that `weights` come from, counted from 1.
        """
        _PREDICTOR_CACHE.pop(self, None)
        self.classes_ = data.classes
        self.input_shape_ = list(data.shape)
        self.input_scale_ = data.scale
        self.weights_ = weights
        self.history_ = history
        self.best_epoch_ = best_epoch
        self._fit_threshold(data.validation)
        self.cautions_ = self._collect_cautions(data.validation)

    def _choose_checkpoint_folder(
        self, work_dir: Path | None, data: TrainingData, network: nn.Module
    ) -> Path | None:
        """Return a folder whose name changes with everything that affects the training."""
        if not work_dir:
            return None
        # The path is hashed too, since Lightning forgets the best epoch of a folder that has moved.
        work_dir = work_dir.resolve()
        extra = f"{work_dir} {self._read_user_code(network)}"
        return work_dir / f"resume-{self._compute_fingerprint(data, extra=extra)}"

    def _fit_threshold(self, validation: LabelledRecords) -> None:
        self.threshold_: float | None = None
        if self.wanted_recall is None:
            return
        event_index = self._find_event_index()
        is_event = validation.targets == event_index
        # Our networks compute probabilities near the threshold more exactly (see `convolutional`).
        # So a second pass refines the threshold of the first.
        for _ in range(2):
            scores = self.predict_proba(validation.inputs)[:, event_index]
            self.threshold_ = _find_threshold_for_recall(scores, is_event, self.wanted_recall)

    def _collect_cautions(self, validation: LabelledRecords) -> list[str]:
        """Return warnings about the training that a reader of the scores should see."""
        if not len(validation):
            no_validation = (
                "There were too few separate events to hold some out for validation, so the "
                "network keeps its last epoch, which may be overfitted."
            )
            return [no_validation] if self.validation_share else []

        cautions = []
        targets = validation.targets
        is_correct = self.predict_proba(validation.inputs).argmax(axis=1) == targets
        recalls = [is_correct[targets == target].mean() for target in set(targets)]
        # The recalls of a model that always predicts one class sum to 1.
        if len(recalls) > 1 and sum(recalls) <= 1:
            cautions.append(
                f"The network's balanced accuracy on its validation records is "
                f"{np.mean(recalls):.0%}, no more than by always predicting one class. Train on "
                "more records or for more epochs, or lower the learning rate."
            )
        losses = self.history_.get("val_loss")
        if losses and not has_converged(losses):
            cautions.append(
                f"The network has not converged: training ended at epoch {len(losses)}, before its "
                "validation loss had stopped falling. Raise model.epochs or model.patience."
            )
        return cautions

    # Prediction

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        if self.threshold_ is None:
            return super().decide(probabilities)
        # From the threshold up, the event class wins. Below it, the likeliest other class wins.
        event_index = self._find_event_index()
        is_event = probabilities[:, event_index] >= self.threshold_
        scores = probabilities.copy()
        scores[:, event_index] = np.where(is_event, np.inf, -np.inf)
        return super().decide(scores)

    def _probabilities(self, X: Rows) -> np.ndarray:
        if list(X.shape[1:]) != list(self.input_shape_):
            raise DataError(
                f"The network was trained on inputs of shape {tuple(self.input_shape_)} and was "
                f"given {X.shape[1:]}. Cut the windows as for training."
            )
        probabilities = np.empty((len(X), len(self.classes_)))
        for rows in batch_slices(X):
            probabilities[rows] = self._predict_batch(X[rows])
        return probabilities

    def _get_predictor(self, dtype: torch.dtype, build: Callable[[], Any]) -> Any:
        """Return the cached module that predicts in `dtype`, calling `build` the first time."""
        predictors = _PREDICTOR_CACHE.setdefault(self, {})
        if dtype not in predictors:
            predictors[dtype] = build()
        return predictors[dtype]

    def _find_event_index(self) -> int:
        return self.classes_.tolist().index(self.event_label)


def _to_numpy(weights: torch.Tensor) -> np.ndarray:
    if weights.dtype == torch.bfloat16:  # NumPy lacks this type. float32 holds its values exactly.
        weights = weights.float()
    return weights.cpu().contiguous().numpy()


def _find_threshold_for_recall(scores: np.ndarray, is_event: np.ndarray, recall: float) -> float:
    """Return a threshold that a share `recall` of the events reach, with the fewest false alarms.

    It lies halfway between the score of the last event that is needed and the next lower score.
    """
    event_scores = np.sort(scores[is_event])[::-1]
    cumulative_recall = np.arange(1, len(event_scores) + 1) / len(event_scores)
    last_needed = event_scores[np.argmax(cumulative_recall >= recall)]
    next_lower = scores[scores < last_needed].max(initial=0.0)
    return float(last_needed + next_lower) / 2
