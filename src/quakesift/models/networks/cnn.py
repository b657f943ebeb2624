"""A plain 1D convolutional network: one point of the space that `search.SearchedCNN` explores."""

import math
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

from torch import nn

from quakesift.core.errors import unknown_choice
from quakesift.core.estimators import is_count
from quakesift.models.networks.convolutional import Convolutional, convolution, require_room

HEADS = ("flatten", "global_max", "global_average")


@dataclass(kw_only=True, eq=False, repr=False)
class CNN(Convolutional):
    """Classifies waveforms (components, samples). The defaults are AutoKeras's first trial.

    Args:
        kernel: Taps of each convolution; odd.
        separable: Filter each channel alone, then mix the channels.
        max_pool: End each block by pooling `kernel - 1` samples into one.
        dropout: After each block.
        head: How the last feature map becomes a vector: `flatten`, `global_max` or
            `global_average`.
        head_dropout: Before the output layer.
    """

    takes = ("waveform",)

    blocks: Sequence[Sequence[int]] = ((32, 64),)
    kernel: int = 3
    separable: bool = False
    max_pool: bool = True
    dropout: float = 0.25
    head: str = "flatten"
    head_dropout: float = 0.5

    def check(self) -> None:
        super().check()
        self._require("kernel", is_count(self.kernel) and self.kernel % 2 == 1, "an odd number")
        self._require_shares("dropout", "head_dropout")
        if self.head not in HEADS:
            raise unknown_choice("model.head", self.head, HEADS)

    def build(self, shape: Sequence[int], classes: int) -> nn.Sequential:
        channels, _, samples = shape
        pool = max(2, self.kernel - 1)
        if self.max_pool:
            require_room(shape, pool, len(self.blocks), "set model.max_pool=false")

        layers: OrderedDict[str, nn.Module] = OrderedDict()
        count = 0
        for block, widths in enumerate(self.blocks, 1):
            for filters in widths:
                count += 1
                kernel = (1, self.kernel)
                if self.separable:
                    layers[f"depthwise{count}"] = convolution(channels, channels, kernel, channels)
                    kernel = (1, 1)
                layers[f"conv{count}"] = convolution(channels, filters, kernel)
                layers[f"relu{count}"] = nn.ReLU(inplace=True)
                channels = filters
            if self.max_pool:
                layers[f"pool{block}"] = nn.MaxPool2d((1, pool), ceil_mode=True)
                samples = math.ceil(samples / pool)
            layers[f"dropout{block}"] = nn.Dropout(self.dropout)

        if self.head != "flatten":
            reduce = nn.MaxPool2d if self.head == "global_max" else nn.AvgPool2d
            layers[self.head], samples = reduce((1, samples)), 1
        layers["flatten"] = nn.Flatten()
        layers["dropout"] = nn.Dropout(self.head_dropout)
        layers["output"] = nn.Linear(channels * samples, classes)
        return nn.Sequential(layers)
