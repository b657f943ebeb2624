"""A user's own `torch.nn.Module` or LightningModule as a model."""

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
from quakesift.core.user_code import built, running_user_code
from quakesift.models.networks.data import TrainingData, as_tensor
from quakesift.models.networks.torch_model import TorchModel

logger = logging.getLogger(__name__)


@dataclass(kw_only=True, eq=False, repr=False)
class Network(TorchModel):
    """Trains `module(input_shape=..., classes=..., **arguments)`.

    The module maps float32 (records, *input_shape) to logits (records, classes). A LightningModule
    with a `training_step` brings its own loss and optimiser, and gets (inputs, class indices).

    Args:
        module: A subclass of `torch.nn.Module`, or a function that returns one. It is given the
            shape of one record and the number of classes.
        arguments: Its further keyword arguments. One written as `{"_target_": nn.PReLU}` is made
            anew for each fit; a ready module with weights of its own cannot be stored.
    """

    module: Callable[..., nn.Module] | None = None
    arguments: Mapping[str, Any] | None = None

    epochs: int = 100

    def check(self) -> None:
        super().check()
        self._check_module()

    def layers(self) -> nn.Module:
        """Return the trained module, which takes records multiplied by `input_scale_`."""
        with torch.random.fork_rng(devices=[]):
            layers = self._new_network(self.input_shape_, len(self.classes_))
        try:
            layers.load_state_dict({k: torch.tensor(value) for k, value in self.weights_.items()})
        except RuntimeError as error:
            raise ChangedCodeError(
                f"{self._name} has changed since it was trained. Bring back its earlier code, or "
                f"train again. {error}"
            ) from None
        return layers.eval()

    def check_loaded(self) -> None:
        self._check_module()
        self._require_counts("batch_size")
        self._predictor(torch.float32, self.layers)

    def _check_module(self) -> None:
        is_factory = callable(self.module) and not isinstance(self.module, nn.Module)
        self._require("module", is_factory, "the class of a torch.nn.Module")

    @property
    def _name(self) -> str:
        return getattr(self.module, "__name__", repr(self.module))

    def _new_network(self, shape: Sequence[int], classes: int) -> nn.Module:
        assert self.module is not None
        # Copied, or folds would share the weights of an argument that is itself a module.
        arguments = deepcopy(dict(self.arguments or {}))
        with running_user_code():
            layers = self.module(input_shape=tuple(shape), classes=classes, **built(arguments))
            if not isinstance(layers, nn.Module):
                raise ConfigError(f"{self._name} gives {layers!r:.60}, not a torch.nn.Module.")
        # A bare `squeeze()` goes wrong only on one record. A pass also sizes lazy layers.
        for records in (2, 1):
            self._check_logits(layers.eval(), torch.zeros(records, *shape), classes)
        for key, value in layers.state_dict().items():
            if not isinstance(value, torch.Tensor):
                raise ConfigError(
                    f"{self._name} keeps '{key}', which is no tensor, in its state_dict. "
                    "Hold it in a buffer, or in an argument."
                )
        return layers.train()

    def _check_logits(self, layers: nn.Module, batch: torch.Tensor, classes: int) -> None:
        with running_user_code(), torch.no_grad():
            logits = layers(batch)
        found = tuple(logits.shape) if isinstance(logits, torch.Tensor) else type(logits).__name__
        if found != (len(batch), classes):
            raise ConfigError(
                f"{self._name} must give one logit per class, of shape {(len(batch), classes)} for "
                f"a batch of {len(batch)}, and gives {found}."
            )

    def _lightning_module(self, network: nn.Module, data: TrainingData) -> Any:
        # By name, since the packages `lightning` and `pytorch_lightning` each have such a class.
        bases = {base.__name__: base for base in type(network).__mro__}
        base = bases.get("LightningModule")
        if base is None or type(network).training_step is base.training_step:  # type: ignore[attr-defined]
            return super()._lightning_module(network, data)
        if base.__module__.startswith("lightning."):
            raise ConfigError(
                f"{self._name} is built on the package `lightning`, whose classes the Trainer of "
                "`pytorch_lightning` refuses. Import LightningModule from pytorch_lightning."
            )
        for key in ("optimizer", "learning_rate", "schedule", "class_weight"):
            if getattr(self, key) != getattr(Network, key):
                logger.warning(
                    f"model.{key} has no effect, since {self._name} has its own loss and "
                    "optimiser. Make it an argument of the module."
                )
        return network

    def _source_code(self, network: nn.Module) -> str:
        definitions = [self.module, *(type(layer) for layer in network.modules())]
        sources = {_source_around(definition) for definition in definitions}
        return "".join([repr(network), *sorted(sources)])

    def _batch_probabilities(self, batch: np.ndarray) -> np.ndarray:
        layers = self._predictor(torch.float32, self.layers)
        parts = as_tensor(batch, self.input_scale_).split(int(self.batch_size))
        with running_user_code(), torch.no_grad():
            return torch.cat([layers(part) for part in parts]).double().softmax(dim=1).numpy()


def _source_around(definition: Any) -> str:
    """Give the file that defines a class or function, or in a notebook its own methods."""
    with suppress(TypeError, OSError):
        return inspect.getsource(inspect.getmodule(definition))  # type: ignore[arg-type]
    members = vars(definition).values() if isinstance(definition, type) else [definition]
    with suppress(OSError):
        return "".join(map(inspect.getsource, filter(inspect.isfunction, members)))
    return ""
