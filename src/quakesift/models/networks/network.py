"""A torch network behind the estimator contract. Only `fit` loads Lightning."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import nn

from quakesift.arrays import Rows, batch_slices
from quakesift.errors import DataError, unknown_choice
from quakesift.models.networks.examples import Examples, Part, as_tensor
from quakesift.models.networks.hardware import Hardware, cpu_has_bfloat16
from quakesift.models.networks.inference import FoldedNetwork
from quakesift.models.networks.settings import TrainedByEpochs, are_counts, is_positive
from quakesift.steps import FitContext

OPTIMIZERS = ("adam", "adamw", "sgd")
SCHEDULES = ("constant", "one_cycle")

# A record whose label would change if its probabilities moved this far is redone in float32.
_CLOSE_CALL = 0.01

# Kept outside the estimators, whose attributes are only what a model file stores.
_FOLDED: WeakKeyDictionary[Network, dict[torch.dtype, FoldedNetwork]] = WeakKeyDictionary()


@dataclass(kw_only=True, eq=False, repr=False)
class Network(TrainedByEpochs):
    """Trains and runs the layers that a subclass builds.

    Args:
        blocks: The filters of each convolution, block by block.
        optimizer: `adam`, `adamw` or `sgd`.
        schedule: `constant`, or `one_cycle`, which rises to `learning_rate` and falls to 0.
    """

    blocks: Sequence[Sequence[int]] = ()
    optimizer: str = "adam"
    learning_rate: float = 1e-3
    schedule: str = "constant"

    def build(self, shape: Sequence[int], classes: int) -> nn.Sequential:
        """Return untrained layers for records of `shape` (channels, height, width)."""
        raise NotImplementedError

    def check(self) -> None:
        super().check()
        if self.optimizer not in OPTIMIZERS:
            raise unknown_choice("model.optimizer", self.optimizer, OPTIMIZERS)
        if self.schedule not in SCHEDULES:
            raise unknown_choice("model.schedule", self.schedule, SCHEDULES)
        self._require("learning_rate", is_positive(self.learning_rate), "above 0")
        listed = isinstance(self.blocks, list | tuple) and len(self.blocks) > 0
        filled = listed and all(block and are_counts(block) for block in self.blocks)
        self._require("blocks", filled, "lists of filter counts, such as [[32, 32], [64]]")

    def fit(
        self,
        X: Rows,
        y: np.ndarray,
        groups: np.ndarray | None = None,
        context: FitContext | None = None,
    ) -> Self:
        self.check()
        context = context or FitContext()
        self.learn(self._examples(X, y, groups, context), context)
        return self

    def learn(
        self,
        examples: Examples,
        context: FitContext,
        should_stop: Callable[[int, dict[str, float]], bool] = lambda epoch, scores: False,
    ) -> None:
        """Train on prepared examples, asking `should_stop(epoch, scores)` after each epoch."""
        from quakesift.models.networks.lesson import Recipe
        from quakesift.models.networks.training import train

        def listener(epoch: int, scores: dict[str, float]) -> bool:
            # A run's own `accuracy` is its test score.
            context.tracker.log_metrics({f"epoch_{key}": scores[key] for key in scores}, epoch)
            return should_stop(epoch, scores)

        recipe = Recipe(
            epochs=self.epochs,
            batch_size=self.batch_size,
            optimizer=self.optimizer,
            learning_rate=self.learning_rate,
            schedule=self.schedule,
            patience=self.patience,
            class_weights=self._class_weights(examples),
            seed=self.random_state,
        )
        name = f"checkpoint-{self._fingerprint(examples)}.pt"
        checkpoint = None if context.work_dir is None else context.work_dir / name
        hardware = Hardware.from_settings(self.trainer)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.random_state)
            layers = self.build(_as_picture(examples.shape), len(examples.classes))
            progress = train(layers, examples, recipe, hardware, checkpoint, listener)
        self.adopt(
            examples,
            {name: value.contiguous().numpy() for name, value in progress.best_weights.items()},
            {key: [scores[key] for scores in progress.scores] for key in progress.scores[0]},
        )

    def adopt(
        self, examples: Examples, weights: dict[str, np.ndarray], history: dict[str, list[float]]
    ) -> None:
        """Become the fitted network that has `weights`, learned from `examples`."""
        _FOLDED.pop(self, None)
        self.classes_ = examples.classes
        self.input_shape_ = list(examples.shape)
        self.input_scale_ = examples.scale
        self.weights_ = weights
        self.history_ = history
        losses = history.get("val_loss")
        self.best_epoch_ = int(np.argmin(losses)) + 1 if losses else len(history["loss"])
        self._review(examples.validation)

    def layers(self) -> nn.Sequential:
        """Return the trained network as a plain torch module, in evaluation mode.

        It takes `examples.as_tensor(batch, self.input_scale_)`.
        """
        layers = self._skeleton()
        weights = {name: torch.tensor(value) for name, value in self.weights_.items()}
        layers.load_state_dict(weights, assign=True)
        return layers.eval()

    def check_loaded(self) -> None:
        try:
            expected = self._skeleton().state_dict()
        except (RuntimeError, TypeError) as error:
            raise ValueError(f"the network cannot be built: {error}") from error
        shapes = {name: tuple(value.shape) for name, value in expected.items()}
        if shapes != {name: np.shape(value) for name, value in self.weights_.items()}:
            raise ValueError("the weights do not fit the network")

    def predict_proba(self, X: Rows) -> np.ndarray:
        if list(X.shape[1:]) != list(self.input_shape_):
            raise DataError(
                f"The network was trained on inputs of shape {tuple(self.input_shape_)} and was "
                f"given {X.shape[1:]}. Cut the windows as for training."
            )
        halved = cpu_has_bfloat16() and (self.trainer or {}).get("precision") != "32-true"
        probabilities = np.empty((len(X), len(self.classes_)))
        for rows in batch_slices(X):
            batch = X[rows]
            found = self._run(batch, torch.bfloat16 if halved else torch.float32)
            if halved and (close := self._close_calls(found)).any():
                found[close] = self._run(batch[close], torch.float32)
            probabilities[rows] = found
        return probabilities

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        if self.threshold_ is None:
            return super().decide(probabilities)
        event = self.classes_.tolist().index(self.event_label)
        ranks = probabilities.copy()
        ranks[:, event] = np.where(probabilities[:, event] >= self.threshold_, np.inf, -np.inf)
        return super().decide(ranks)

    def _skeleton(self) -> nn.Sequential:
        """Build the layers without allocating or drawing their weights."""
        with torch.device("meta"):
            return self.build(_as_picture(self.input_shape_), len(self.classes_))

    def _run(self, batch: np.ndarray, dtype: torch.dtype) -> np.ndarray:
        folded = _FOLDED.setdefault(self, {})
        if dtype not in folded:
            folded[dtype] = FoldedNetwork(self.layers(), dtype)
        return folded[dtype](as_tensor(batch, self.input_scale_)).double().softmax(dim=1).numpy()

    def _close_calls(self, probabilities: np.ndarray) -> np.ndarray:
        if self.threshold_ is None:
            second, first = np.sort(probabilities, axis=1)[:, -2:].T
            return first - second < 2 * _CLOSE_CALL
        event = probabilities[:, self.classes_.tolist().index(self.event_label)]
        return np.abs(event - self.threshold_) < _CLOSE_CALL

    def _review(self, validation: Part) -> None:
        """Set the threshold, and say what a reader of the scores should know."""
        self.threshold_: float | None = None
        self.cautions_: list[str] = []
        if not len(validation):
            if self.validation_share:
                self.cautions_.append(
                    "There were too few separate events to hold some out for validation, so the "
                    "network keeps its last epoch, which may be overfitted."
                )
            return
        if self.wanted_recall is not None:
            event = self.classes_.tolist().index(self.event_label)
            scores = self.predict_proba(validation.inputs)[:, event]
            is_event = validation.targets == event
            self.threshold_ = threshold_for_recall(scores, is_event, self.wanted_recall)
        accuracy = self.history_["val_accuracy"][self.best_epoch_ - 1]
        commonest = np.bincount(validation.targets).max() / len(validation)
        if accuracy <= commonest < 1:
            self.cautions_.append(
                f"The network got {accuracy:.0%} of its validation records right, no more than by "
                "always predicting one class. Train on more records or for more epochs, lower the "
                "learning rate, or set model.class_weight=balanced."
            )


def _as_picture(shape: Sequence[int]) -> Sequence[int]:
    return shape if len(shape) == 3 else (shape[0], 1, shape[1])


def threshold_for_recall(scores: np.ndarray, is_event: np.ndarray, recall: float) -> float:
    """Return a threshold that `recall` of the events reach, and as few other records as can be.

    It lies halfway between the last event needed and the next lower score.
    """
    events = np.sort(scores[is_event])[::-1]
    last_needed = events[np.argmax(np.arange(1, len(events) + 1) / len(events) >= recall)]
    return float(last_needed + scores[scores < last_needed].max(initial=0.0)) / 2
