"""The base class of our own networks, `cnn.CNN` and `vgg.VGG`, and their fast prediction.

Each network takes (records, channels, height, width) and gives one logit per class. A waveform is
treated as an image with a height of 1, since torch's fast channels-last convolutions exist only in
two dimensions. "Channels last" is the memory layout in which a position's channels are adjacent.

Prediction uses a `FoldedNetwork`, in which each batch norm is merged (folded) into the convolution
before it. It runs in bfloat16 if the CPU supports that, unless the network was trained with an
explicit precision of 32 or 64 bits. Records near the decision boundary are then computed again in
float32, so that the lower precision does not change labels.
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
from quakesift.models.networks.settings import is_list_of_counts
from quakesift.models.networks.torch_model import TorchModel

# A record is a close call if a change of this size in its probabilities could change its label.
_CLOSE_CALL_MARGIN = 0.01
# A feature map with up to this many values stays in the CPU's cache.
_MAX_FEATURE_MAP_VALUES = 2**21

ModuleT = TypeVar("ModuleT", bound=nn.Module)


class InputTooSmall(ConfigError):
    """The input has too few positions for all the pooling layers."""


@dataclass(kw_only=True, eq=False, repr=False)
class Convolutional(TorchModel):
    """Trains and runs a stack of convolutions. Subclasses implement `build`.

    It takes the arguments of `TorchModel`, and one more.

    Args:
        blocks: One list per block, with the number of filters of each of its convolutions.
    """

    is_built_in = True

    blocks: Sequence[Sequence[int]] = ()

    def build(self, shape: Sequence[int], classes: int) -> nn.Sequential:
        """Build the untrained network.

        Args:
            shape: The shape of one record, as (channels, height, width). For a waveform that is
                (components, 1, samples).
            classes: The number of classes.

        Returns:
            Named layers that map (records, channels, height, width) to logits (records, classes).

        Raises:
            QuakesiftError: If a record is too small for the pooling layers.
        """
        raise NotImplementedError

    def layers(self) -> nn.Sequential:
        """Return the trained network as torch layers.

        Returns:
            A new float32 module in evaluation mode. It takes records that have been multiplied by
            `input_scale_`, with the shape (records, channels, height, width), and returns logits.
            A waveform has a height of 1.
        """
        layers = self._create_empty_network()
        weights = {name: torch.tensor(value) for name, value in self.weights_.items()}
        layers.load_state_dict(weights, assign=True)
        return layers.float().eval()

    def check(self) -> None:
        super().check()
        has_blocks = isinstance(self.blocks, list | tuple) and len(self.blocks) > 0
        is_valid = has_blocks and all(block and is_list_of_counts(block) for block in self.blocks)
        self._require("blocks", is_valid, "lists of filter counts, such as [[32, 32], [64]]")

    def check_loaded(self) -> None:
        try:
            expected_weights = self._create_empty_network().state_dict()
        except (RuntimeError, TypeError) as error:
            raise ValueError(f"the network cannot be built: {error}") from error
        expected_shapes = {name: tuple(value.shape) for name, value in expected_weights.items()}
        stored_shapes = {name: np.shape(value) for name, value in self.weights_.items()}
        if stored_shapes != expected_shapes:
            raise ValueError("the weights do not fit the network")

    def _create_network(self, shape: Sequence[int], n_classes: int) -> nn.Sequential:
        image_shape = shape if len(shape) == 3 else (shape[0], 1, shape[1])
        return channels_last(self.build(image_shape, n_classes))

    def _create_empty_network(self) -> nn.Sequential:
        """Build the layers without allocating their weights or drawing random numbers."""
        with torch.device("meta"):
            return self._create_network(self.input_shape_, len(self.classes_))

    def _predict_batch(self, batch: np.ndarray) -> np.ndarray:
        precision = str((self.trainer or {}).get("precision"))
        if precision.startswith(("32", "64")) or not cpu_has_bfloat16():
            return self._predict_in(torch.float32, batch)
        probabilities = self._predict_in(torch.bfloat16, batch)
        is_close_call = self._find_close_calls(probabilities)
        if is_close_call.any():
            probabilities[is_close_call] = self._predict_in(torch.float32, batch[is_close_call])
        return probabilities

    def _predict_in(self, dtype: torch.dtype, batch: np.ndarray) -> np.ndarray:
        network = self._get_predictor(dtype, lambda: FoldedNetwork(self.layers(), dtype))
        logits = network(as_images(batch, self.input_scale_))
        return logits.double().softmax(dim=1).numpy()

    def _find_close_calls(self, probabilities: np.ndarray) -> np.ndarray:
        """Return a mask of the records whose label a small rounding error could change."""
        if self.threshold_ is None:
            second_highest, highest = np.sort(probabilities, axis=1)[:, -2:].T
            return highest - second_highest < 2 * _CLOSE_CALL_MARGIN
        event_probabilities = probabilities[:, self._find_event_index()]
        return np.abs(event_probabilities - self.threshold_) < _CLOSE_CALL_MARGIN


class FoldedNetwork:
    """A frozen copy of a network that is optimised for prediction on a CPU.

    The layers are divided into stages, each of which ends at a max-pooling layer or at the head.
    Each stage has its own batch size. Early stages have large feature maps and few weights, so they
    are fastest on few records at a time. Late stages are the opposite.

    Args:
        layers: The trained network, with a `Flatten` layer at the start of its head.
        dtype: The type that the stages compute in. The head always uses float32.
    """

    def __init__(self, layers: nn.Sequential, dtype: torch.dtype) -> None:
        *stages, head = _fold_into_stages(deepcopy(layers).eval().requires_grad_(False))
        self.dtype = dtype
        self.head = nn.Sequential(*head)
        self.stages = [channels_last(nn.Sequential(*stage).to(dtype)) for stage in stages if stage]

    def __call__(self, inputs: Tensor) -> Tensor:
        """Return float32 logits for inputs of shape (records, channels, height, width)."""
        with torch.inference_mode():
            x = inputs.to(self.dtype)
            for stage in self.stages:
                batches = x.split(_choose_batch_size(stage, x))
                x = torch.cat([stage(batch) for batch in batches])
            return self.head(x.float())


def _fold_into_stages(layers: nn.Sequential) -> list[list[nn.Module]]:
    """Group the layers into stages and a head, dropping dropout and folding batch norm."""
    stages: list[list[nn.Module]] = [[]]
    for layer in layers:
        stage = stages[-1]
        if isinstance(layer, Attention):
            layer.inplace = True
        if isinstance(layer, nn.BatchNorm2d):
            assert isinstance(stage[-1], nn.Conv2d)
            stage[-1] = fuse_conv_bn_eval(stage[-1], layer)
        elif isinstance(layer, nn.Flatten):
            stages.append([layer])
        elif not isinstance(layer, nn.Dropout):
            stage.append(layer)
        if isinstance(layer, nn.MaxPool2d):
            stages.append([])
    return stages


def _choose_batch_size(stage: nn.Sequential, inputs: Tensor) -> int:
    """Return the number of records for which the stage's largest feature map stays in the cache."""
    _, input_channels, height, width = inputs.shape
    filter_counts = [layer.out_channels for layer in stage if isinstance(layer, nn.Conv2d)]
    values_per_record = max(filter_counts, default=input_channels) * height * width
    return max(1, _MAX_FEATURE_MAP_VALUES // values_per_record)


def channels_last(layers: ModuleT) -> ModuleT:
    """Convert the weights to the channels-last layout in place, and return `layers`."""
    return layers.to(memory_format=torch.channels_last)  # type: ignore[call-overload]


def make_convolution(
    in_channels: int, out_channels: int, kernel: tuple[int, int], groups: int = 1
) -> nn.Conv2d:
    """Return a convolution that is padded to keep the size of its input. `kernel` must be odd."""
    padding = (kernel[0] // 2, kernel[1] // 2)
    return nn.Conv2d(in_channels, out_channels, kernel, padding=padding, groups=groups)


def check_input_size(shape: Sequence[int], pool: int, n_blocks: int, remedy: str) -> None:
    """Check that more than one position is left for the last pooling layer.

    Args:
        shape: The shape of one record, as (channels, height, width).
        pool: The factor by which each pooling layer shrinks a side.
        n_blocks: The number of pooling layers.
        remedy: The end of the error message, naming a setting that the user could change.

    Raises:
        InputTooSmall: If even the longest side is too short.
    """
    min_side = pool ** (n_blocks - 1) + 1
    if max(shape[1:]) < min_side:
        size = " x ".join(str(side) for side in shape[1:] if side > 1) or "1"
        raise InputTooSmall(
            f"An input of size {size} is too small for {n_blocks} pooling layers of {pool}: its "
            f"longest side must be at least {min_side}. Use longer windows, or {remedy}."
        )
