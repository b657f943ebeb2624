"""Our own networks: stacks of convolutions, which have a fast path for prediction.

Each takes (records, channels, height, width) and gives one logit per class. A waveform is an image
one row high, since torch's fast channels-last convolutions exist only in two dimensions.

The fast path for prediction: folded batch norm, channels last, and bfloat16 if asked.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import fuse_conv_bn_eval

from quakesift.core.errors import ConfigError
from quakesift.models.networks.attention import Attention
from quakesift.models.networks.data import as_images
from quakesift.models.networks.hardware import cpu_has_bfloat16
from quakesift.models.networks.settings import are_counts
from quakesift.models.networks.torch_model import TorchModel

# A stage takes as many records at once as keep its feature maps in the CPU's cache. Early stages
# have large maps and few weights; late ones the reverse, and want many records a call.
_STAGE_VALUES = 2**21

Layers = TypeVar("Layers", bound=nn.Module)


class FoldedNetwork:
    """A frozen copy of `layers` whose convolutions run in `dtype`, and its head in float32."""

    def __init__(self, layers: nn.Sequential, dtype: torch.dtype) -> None:
        stages: list[list[nn.Module]] = [[]]
        for layer in deepcopy(layers).eval().requires_grad_(False):
            if isinstance(layer, Attention):
                layer.inplace = True
            if isinstance(layer, nn.BatchNorm2d):
                assert isinstance(stages[-1][-1], nn.Conv2d)
                stages[-1][-1] = fuse_conv_bn_eval(stages[-1][-1], layer)
            elif isinstance(layer, nn.Flatten):
                stages.append([layer])
            elif not isinstance(layer, nn.Dropout):
                stages[-1].append(layer)
            if isinstance(layer, nn.MaxPool2d):
                stages.append([])
        self.dtype = dtype
        self.head = nn.Sequential(*stages.pop())
        self.stages = [channels_last(nn.Sequential(*stage).to(dtype)) for stage in stages if stage]

    def __call__(self, inputs: Tensor) -> Tensor:
        """Return float32 logits for (records, channels, height, width)."""
        with torch.inference_mode():
            x = inputs.to(self.dtype)
            for stage in self.stages:
                widths = [layer.out_channels for layer in stage if isinstance(layer, nn.Conv2d)]
                values = max(widths, default=x.shape[1]) * x.shape[2] * x.shape[3]
                x = torch.cat([stage(few) for few in x.split(max(1, _STAGE_VALUES // values))])
            return self.head(x.float())


def channels_last(layers: Layers) -> Layers:
    """Lay the convolutions' weights out as the fast kernels want them, in place."""
    return layers.to(memory_format=torch.channels_last)  # type: ignore[call-overload]


# A record whose label would change if its probabilities moved this far is redone in float32.
_CLOSE_CALL = 0.01


@dataclass(kw_only=True, eq=False, repr=False)
class Convolutional(TorchModel):
    """Trains and runs the layers that a subclass builds.

    Args:
        blocks: The filters of each convolution, block by block.
    """

    built_in = True

    blocks: Sequence[Sequence[int]] = ()

    def build(self, shape: Sequence[int], classes: int) -> nn.Sequential:
        """Return untrained layers for records of `shape` (channels, height, width)."""
        raise NotImplementedError

    def check(self) -> None:
        super().check()
        listed = isinstance(self.blocks, list | tuple) and len(self.blocks) > 0
        filled = listed and all(block and are_counts(block) for block in self.blocks)
        self._require("blocks", filled, "lists of filter counts, such as [[32, 32], [64]]")

    def layers(self) -> nn.Sequential:
        """Return the trained layers, which take `data.as_images(batch, input_scale_)`."""
        layers = self._skeleton()
        weights = {name: torch.tensor(value) for name, value in self.weights_.items()}
        layers.load_state_dict(weights, assign=True)
        return layers.float().eval()

    def check_loaded(self) -> None:
        try:
            expected = self._skeleton().state_dict()
        except (RuntimeError, TypeError) as error:
            raise ValueError(f"the network cannot be built: {error}") from error
        shapes = {name: tuple(value.shape) for name, value in expected.items()}
        if shapes != {name: np.shape(value) for name, value in self.weights_.items()}:
            raise ValueError("the weights do not fit the network")

    def _new_network(self, shape: Sequence[int], classes: int) -> nn.Sequential:
        image_shape = shape if len(shape) == 3 else (shape[0], 1, shape[1])
        return channels_last(self.build(image_shape, classes))

    def _skeleton(self) -> nn.Sequential:
        """Build the layers without allocating or drawing their weights."""
        with torch.device("meta"):
            return self._new_network(self.input_shape_, len(self.classes_))

    def _batch_probabilities(self, batch: np.ndarray) -> np.ndarray:
        precision = str((self.trainer or {}).get("precision"))
        if precision.startswith(("32", "64")) or not cpu_has_bfloat16():
            return self._run(batch, torch.float32)
        probabilities = self._run(batch, torch.bfloat16)
        if (close := self._close_calls(probabilities)).any():
            probabilities[close] = self._run(batch[close], torch.float32)
        return probabilities

    def _run(self, batch: np.ndarray, dtype: torch.dtype) -> np.ndarray:
        folded = self._predictor(dtype, lambda: FoldedNetwork(self.layers(), dtype))
        return folded(as_images(batch, self.input_scale_)).double().softmax(dim=1).numpy()

    def _close_calls(self, probabilities: np.ndarray) -> np.ndarray:
        if self.threshold_ is None:
            second, first = np.sort(probabilities, axis=1)[:, -2:].T
            return first - second < 2 * _CLOSE_CALL
        event = probabilities[:, self.classes_.tolist().index(self.event_label)]
        return np.abs(event - self.threshold_) < _CLOSE_CALL


class InputTooSmall(ConfigError):
    """The pooling layers would run out of positions to pool."""


def convolution(inputs: int, outputs: int, kernel: tuple[int, int], groups: int = 1) -> nn.Conv2d:
    """Return a convolution that is padded to keep the size of its input."""
    padding = (kernel[0] // 2, kernel[1] // 2)
    return nn.Conv2d(inputs, outputs, kernel, padding=padding, groups=groups)


def require_room(shape: Sequence[int], pool: int, blocks: int, remedy: str) -> None:
    """Refuse an input that is down to one position before the last pooling layer."""
    needed = pool ** (blocks - 1) + 1
    if max(shape[1:]) < needed:
        size = " x ".join(str(side) for side in shape[1:] if side > 1) or "1"
        raise InputTooSmall(
            f"An input of size {size} is too small for {blocks} pooling layers of {pool}: its "
            f"longest side must be at least {needed}. Use longer windows, or {remedy}."
        )
