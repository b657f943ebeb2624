"""A torch network behind the estimator contract. Only `fit` loads Lightning."""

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
from quakesift.core.errors import DataError, unknown_choice
from quakesift.core.estimators import FitContext, is_positive
from quakesift.models.class_weights import class_weights
from quakesift.models.networks.convergence import has_converged
from quakesift.models.networks.data import LabelledRecords, TrainingData
from quakesift.models.networks.settings import NetworkSettings

OPTIMIZERS = ("adam", "adamw", "sgd")
SCHEDULES = ("constant", "one_cycle", "plateau")

# Kept outside the estimators, whose attributes are only what a model file stores.
_PREDICTORS: WeakKeyDictionary[TorchModel, dict[torch.dtype, Any]] = WeakKeyDictionary()


@dataclass(kw_only=True, eq=False, repr=False)
class TorchModel(NetworkSettings):
    """Trains the module that a subclass makes, and keeps its weights as arrays.

    Args:
        optimizer: `adam`, `adamw` or `sgd`.
        schedule: `constant`; `one_cycle`, which rises to `learning_rate` and falls to 0; or
            `plateau`, which halves it after each epoch that does not lower the validation loss.
    """

    built_in: ClassVar[bool] = False  # Our networks take `data.as_images`; others any shape.

    optimizer: str = "adam"
    learning_rate: float = 1e-3
    schedule: str = "constant"

    def check(self) -> None:
        super().check()
        if self.optimizer not in OPTIMIZERS:
            raise unknown_choice("model.optimizer", self.optimizer, OPTIMIZERS)
        if self.schedule not in SCHEDULES:
            raise unknown_choice("model.schedule", self.schedule, SCHEDULES)
        self._require("learning_rate", is_positive(self.learning_rate), "above 0")

    def _fit(self, X: Rows, codes: np.ndarray, groups: np.ndarray, context: FitContext) -> None:
        self.train_on(self._training_data(X, codes, groups, context), context)

    def train_on(
        self,
        data: TrainingData,
        context: FitContext,
        should_stop: Callable[[int, dict[str, float]], bool] = lambda epoch, metrics: False,
    ) -> None:
        """Train on prepared data, calling `should_stop(epoch, metrics)` after each epoch."""
        from quakesift.models.networks.lightning_module import RecordDataModule
        from quakesift.models.networks.training import TrainingConfig, fit_module

        def listener(epoch: int, metrics: dict[str, float]) -> bool:
            # The prefix sets them apart from the run's test scores.
            context.tracker.log_metrics({f"epoch_{key}": metrics[key] for key in metrics}, epoch)
            return should_stop(epoch, metrics)

        self.check_hardware()
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed)
            network = self._new_network(data.shape, len(data.classes))
        module = self._lightning_module(network, data)
        datamodule = RecordDataModule(data, int(self.batch_size), self.seed, self.built_in)
        checkpoints = context.work_dir and self._checkpoint_folder(context.work_dir, data, network)
        trainer = self.trainer or {}
        config = TrainingConfig(
            int(self.epochs), self.patience, self.seed, trainer, self.built_in, checkpoints
        )
        result = fit_module(module, datamodule, config, listener)

        prefix = "" if module is network else "network."
        weights = {
            name.removeprefix(prefix): _as_array(value) for name, value in result.state_dict.items()
        }
        history = pd.DataFrame(result.epochs, dtype=float).to_dict("list")
        self.set_weights(data, weights, history, result.best_epoch)

    def set_weights(
        self,
        data: TrainingData,
        weights: dict[str, np.ndarray],
        history: dict[str, list[float]],
        best_epoch: int,
    ) -> None:
        """Become the fitted network that has the `weights` of `best_epoch`, trained on `data`."""
        _PREDICTORS.pop(self, None)
        self.classes_ = data.classes
        self.input_shape_ = list(data.shape)
        self.input_scale_ = data.scale
        self.weights_ = weights
        self.history_ = history
        self.best_epoch_ = best_epoch
        self._set_threshold(data.validation)
        self.cautions_ = self._cautions(data.validation)

    def _probabilities(self, X: Rows) -> np.ndarray:
        if list(X.shape[1:]) != list(self.input_shape_):
            raise DataError(
                f"The network was trained on inputs of shape {tuple(self.input_shape_)} and was "
                f"given {X.shape[1:]}. Cut the windows as for training."
            )
        probabilities = np.empty((len(X), len(self.classes_)))
        for rows in batch_slices(X):
            probabilities[rows] = self._batch_probabilities(X[rows])
        return probabilities

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        if self.threshold_ is None:
            return super().decide(probabilities)
        event = self.classes_.tolist().index(self.event_label)
        ranks = probabilities.copy()
        ranks[:, event] = np.where(probabilities[:, event] >= self.threshold_, np.inf, -np.inf)
        return super().decide(ranks)

    def _new_network(self, shape: Sequence[int], classes: int) -> nn.Module:
        """Make the module for records of `shape`."""
        raise NotImplementedError

    def _lightning_module(self, network: nn.Module, data: TrainingData) -> Any:
        from quakesift.models.networks.lightning_module import ClassifierModule

        weights = class_weights(self.class_weight, data.classes, data.training.targets).tolist()
        return ClassifierModule(network, weights, self.optimizer, self.learning_rate, self.schedule)

    def _checkpoint_folder(self, work_dir: Path, data: TrainingData, network: nn.Module) -> Path:
        # The path counts, since Lightning forgets the best epoch of a folder that has moved.
        work_dir = work_dir.resolve()
        extra = f"{work_dir} {self._source_code(network)}"
        return work_dir / f"resume-{self._fingerprint(data, extra=extra)}"

    def _source_code(self, network: nn.Module) -> str:
        """Give any code of the user's, so that an edit never meets an older checkpoint."""
        return ""

    def _batch_probabilities(self, batch: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _predictor(self, dtype: torch.dtype, make: Callable[[], Any]) -> Any:
        """Return the module that predicts in `dtype`, made once for these weights."""
        predictors = _PREDICTORS.setdefault(self, {})
        if dtype not in predictors:
            predictors[dtype] = make()
        return predictors[dtype]

    def _set_threshold(self, validation: LabelledRecords) -> None:
        self.threshold_: float | None = None
        if self.wanted_recall is None:
            return
        event = self.classes_.tolist().index(self.event_label)
        is_event = validation.targets == event
        for _ in range(2):  # Once there is a threshold, scores near it come out more exactly.
            scores = self.predict_proba(validation.inputs)[:, event]
            self.threshold_ = threshold_for_recall(scores, is_event, self.wanted_recall)

    def _cautions(self, validation: LabelledRecords) -> list[str]:
        """Say what a reader of the scores should know about the training."""
        if not len(validation):
            no_validation = (
                "There were too few separate events to hold some out for validation, so the "
                "network keeps its last epoch, which may be overfitted."
            )
            return [no_validation] if self.validation_share else []
        cautions = []
        right = self.predict_proba(validation.inputs).argmax(axis=1) == validation.targets
        recalls = [right[validation.targets == each].mean() for each in set(validation.targets)]
        if len(recalls) > 1 and sum(recalls) <= 1:
            cautions.append(
                f"The network's balanced accuracy on its validation records is "
                f"{np.mean(recalls):.0%}, no more than by always predicting one class. Train on "
                "more records or for more epochs, or lower the learning rate."
            )
        if (losses := self.history_.get("val_loss")) and not has_converged(losses):
            cautions.append(
                f"The network has not converged: training ended at epoch {len(losses)}, before its "
                "validation loss had stopped falling. Raise model.epochs or model.patience."
            )
        return cautions


def _as_array(weights: torch.Tensor) -> np.ndarray:
    """NumPy has no bfloat16, and float32 holds each of its values exactly."""
    weights = weights.float() if weights.dtype == torch.bfloat16 else weights
    return weights.cpu().contiguous().numpy()


def threshold_for_recall(scores: np.ndarray, is_event: np.ndarray, recall: float) -> float:
    """Return a threshold that `recall` of the events reach, and as few other records as can be.

    It lies halfway between the last event needed and the next lower score.
    """
    events = np.sort(scores[is_event])[::-1]
    last_needed = events[np.argmax(np.arange(1, len(events) + 1) / len(events) >= recall)]
    return float(last_needed + scores[scores < last_needed].max(initial=0.0)) / 2
