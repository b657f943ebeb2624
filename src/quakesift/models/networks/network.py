"""A model that trains a user's own `torch.nn.Module` or LightningModule.

The user supplies a class or a factory function instead of a ready module. Every fit then starts
from new weights, and a saved model can be rebuilt from the user's code and the stored weights. The
new module is checked on dummy input, so that common mistakes get a clear message before training.
"""

from __future__ import annotations

import inspect
import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from quakesift.core.errors import ChangedCodeError, ConfigError
from quakesift.core.user_code import build_recipe, running_user_code
from quakesift.models.networks.data import TrainingData, as_tensor
from quakesift.models.networks.torch_model import TorchModel

logger = logging.getLogger(__name__)

# These settings have no effect on a LightningModule that has its own `training_step`.
_LOSS_AND_OPTIMIZER_SETTINGS = ("optimizer", "learning_rate", "schedule", "class_weight")


@dataclass(kw_only=True, eq=False, repr=False)
class Network(TorchModel):
    """Trains your own PyTorch module, built as `module(input_shape=..., classes=..., **arguments)`.

    The module must map a float32 tensor of shape `(records, *input_shape)` to logits of shape
    (records, classes). Records may have any shape. All arguments are keyword-only.

    A `LightningModule` with its own `training_step` gets batches of (inputs, class indices), and
    uses its own loss and optimiser. `optimizer`, `learning_rate`, `schedule` and `class_weight`
    then have no effect.

    Args:
        module: A subclass of `torch.nn.Module`, or a function that returns a module. It gets the
            shape of one record as `input_shape`, and the number of classes as `classes`.
        arguments: Further keyword arguments for `module`. A value such as `{"_target_": nn.PReLU}`
            is built again for each fit. Use that form for a layer, since a ready module with its
            own weights cannot be stored in a model file.
        optimizer: `"adam"`, `"adamw"`, or `"sgd"` with a momentum of 0.9.
        learning_rate: The learning rate, or its peak under a schedule.
        schedule: How the learning rate changes. `"constant"` keeps it fixed. `"one_cycle"` raises
            it over the first 15% of the steps, and then lowers it to 0. `"plateau"` raises it over
            the first epoch, and then halves it after each epoch without a lower validation loss.
        epochs: The maximum number of passes over the training records.
        batch_size: The number of records per step, over all devices together.
        patience: Stop after this many epochs without a lower validation loss. `None` never stops
            early.
        validation_share: The share of each class that is held out, in whole groups, to choose the
            best epoch. With 0, the last epoch is kept.
        class_weight: The weight of each class in the loss. `"balanced"` is inversely proportional
            to the class's number of records, and `None` gives every class a weight of 1. A mapping
            gives weights by label, with 1 for the labels that it omits.
        wanted_recall: A share above 0 and up to 1. If it is given, `event_label` is predicted from
            a probability threshold that finds this share of its validation records. `None`
            predicts the likeliest class.
        event_label: The class that `wanted_recall` applies to. A run fills this in.
        random_state: The seed for the validation split, the initial weights and the training.
            `None` means 0.
        trainer: Arguments for PyTorch Lightning's `Trainer`, including `callbacks`. An object may
            be given as a mapping with `_target_`. `precision` may also be `"auto"`, the default,
            which is float32 for your own module.

    Attributes:
        history_: For each metric, such as `loss` and `val_loss`, its value in every epoch.
        best_epoch_: The epoch whose weights were kept, counted from 1.
        weights_: Those weights, as NumPy arrays by name.
        input_scale_: The factor by which records are multiplied before they enter the network.
        threshold_: The probability from which `event_label` is predicted, or `None` without
            `wanted_recall`.

    Examples:
        >>> import numpy as np
        >>> from torch import nn
        >>> from quakesift.models import Network
        >>> def make_linear(input_shape, classes):
        ...     components, samples = input_shape
        ...     return nn.Sequential(nn.Flatten(), nn.Linear(components * samples, classes))
        >>> X = np.random.default_rng(0).normal(size=(20, 1, 64))
        >>> y = ["event", "noise"] * 10
        >>> Network(module=make_linear, epochs=2).fit(X, y).predict_proba(X).shape
        (20, 2)
    """

    module: Callable[..., nn.Module] | None = None
    arguments: Mapping[str, Any] | None = None

    epochs: int = 100  # An inherited setting that has another default here.

    def layers(self) -> nn.Module:
        """Return the trained module.

        Returns:
            A new instance with the trained weights, in evaluation mode. It takes records that have
            been multiplied by `input_scale_`.

        Raises:
            QuakesiftError: If the module's code has changed, so that the weights no longer fit.
        """
        with torch.random.fork_rng(devices=[]):  # Leaves the caller's random state unchanged.
            network = self._create_network(self.input_shape_, len(self.classes_))
        try:
            weights = {name: torch.tensor(value) for name, value in self.weights_.items()}
            network.load_state_dict(weights)
        except RuntimeError as error:
            raise ChangedCodeError(
                f"{self._module_name} has changed since it was trained. Bring back its earlier "
                f"code, or train again. {error}"
            ) from None
        return network.eval()

    def check(self) -> None:
        super().check()
        self._check_module_setting()

    def check_loaded(self) -> None:
        self._check_module_setting()
        self._require_counts("batch_size")
        # Building the module now shows at once whether its code still fits the weights.
        self._get_predictor(torch.float32, self.layers)

    def _check_module_setting(self) -> None:
        is_factory = callable(self.module) and not isinstance(self.module, nn.Module)
        self._require("module", is_factory, "the class of a torch.nn.Module")

    @property
    def _module_name(self) -> str:
        return getattr(self.module, "__name__", repr(self.module))

    def _create_network(self, shape: Sequence[int], n_classes: int) -> nn.Module:
        assert self.module is not None
        # Without a copy, the folds would share the weights of an argument that is itself a module.
        arguments = deepcopy(dict(self.arguments or {}))
        with running_user_code():
            network = self.module(
                input_shape=tuple(shape), classes=n_classes, **build_recipe(arguments)
            )
            if not isinstance(network, nn.Module):
                raise ConfigError(
                    f"{self._module_name} gives {network!r:.60}, not a torch.nn.Module."
                )
        # A batch of one is tried too, since a bare `squeeze()` fails only there. These passes also
        # give lazy layers their sizes.
        for n_records in (2, 1):
            self._check_output_shape(network.eval(), torch.zeros(n_records, *shape), n_classes)
        self._check_state_is_storable(network)
        return network.train()

    def _check_output_shape(self, network: nn.Module, batch: torch.Tensor, n_classes: int) -> None:
        with running_user_code(), torch.no_grad():
            output = network(batch)
        expected = (len(batch), n_classes)
        actual = tuple(output.shape) if isinstance(output, torch.Tensor) else type(output).__name__
        if actual != expected:
            raise ConfigError(
                f"{self._module_name} must give one logit per class, of shape {expected} for "
                f"a batch of {len(batch)}, and gives {actual}."
            )

    def _check_state_is_storable(self, network: nn.Module) -> None:
        for key, value in network.state_dict().items():
            if not isinstance(value, torch.Tensor):
                raise ConfigError(
                    f"{self._module_name} keeps '{key}', which is no tensor, in its state_dict. "
                    "Hold it in a buffer, or in an argument."
                )

    def _make_lightning_module(self, network: nn.Module, data: TrainingData) -> Any:
        """Return `network` itself if it has its own `training_step`, and otherwise wrap it."""
        # The base is found by name, since the packages `lightning` and `pytorch_lightning` each
        # have a LightningModule.
        network_class: Any = type(network)
        bases_by_name = {base.__name__: base for base in network_class.__mro__}
        lightning_base = bases_by_name.get("LightningModule")
        if lightning_base is None or network_class.training_step is lightning_base.training_step:
            return super()._make_lightning_module(network, data)

        if lightning_base.__module__.startswith("lightning."):
            raise ConfigError(
                f"{self._module_name} is built on the package `lightning`, whose classes the "
                "Trainer of `pytorch_lightning` refuses. Import LightningModule from "
                "pytorch_lightning."
            )
        for key in _LOSS_AND_OPTIMIZER_SETTINGS:
            default = getattr(Network, key)
            if getattr(self, key) != default:
                logger.warning(
                    f"model.{key} has no effect, since {self._module_name} has its own loss and "
                    "optimiser. Make it an argument of the module."
                )
        return network

    def _read_user_code(self, network: nn.Module) -> str:
        definitions = [self.module, *(type(layer) for layer in network.modules())]
        sources = {_read_source(definition) for definition in definitions}
        return "".join([repr(network), *sorted(sources)])

    def _predict_batch(self, batch: np.ndarray) -> np.ndarray:
        network = self._get_predictor(torch.float32, self.layers)
        minibatches = as_tensor(batch, self.input_scale_).split(int(self.batch_size))
        with running_user_code(), torch.no_grad():
            logits = torch.cat([network(minibatch) for minibatch in minibatches])
            return logits.double().softmax(dim=1).numpy()


def _read_source(definition: Any) -> str:
    """Return the source of the whole file that defines a class or function.

    A notebook has no such file. The result is then the source of the function, or of the class's
    methods. It is empty if that is not available either.
    """
    with suppress(TypeError, OSError):
        return inspect.getsource(inspect.getmodule(definition))  # type: ignore[arg-type]
    members = vars(definition).values() if isinstance(definition, type) else [definition]
    functions = filter(inspect.isfunction, members)
    with suppress(OSError):
        return "".join(map(inspect.getsource, functions))
    return ""
