"""The networks of Ma et al. 2023: TFMC, its time-domain twin TMC, and plain VGGs."""

import math
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

from torch import nn

from quakesift.core.estimators import is_count
from quakesift.models.networks.attention import Attention
from quakesift.models.networks.convolutional import Convolutional, convolution, require_room
from quakesift.models.networks.settings import are_counts


@dataclass(kw_only=True, eq=False, repr=False)
class VGG(Convolutional):
    """Blocks of 3 x 3 convolutions, attention and pooling; 1D on waveforms. The default is TFMC.

    Args:
        dense: Units of each hidden layer between the last block and the output layer.
        pool: Positions pooled into one along each axis. None is 2 for images; for waveforms it
            is 4, which shrinks a block as much, or less where the record is too short for that.
        dropout: Before the output layer.
        attention: Put channel and spatial attention before each pooling layer.
        reduction: Channels to each hidden unit of the channel gate.
        attention_kernel: Side of the spatial gate's convolution; odd.
    """

    takes = ("spectrogram", "waveform", "image")

    blocks: Sequence[Sequence[int]] = tuple((width,) * 2 for width in (32, 64, 128, 256, 512, 512))
    dense: Sequence[int] = ()
    pool: int | None = None
    dropout: float = 0.35
    attention: bool = True
    reduction: int = 16
    attention_kernel: int = 7
    epochs: int = 100
    batch_size: int = 8
    patience: int | None = 3
    learning_rate: float = 3e-4
    schedule: str = "plateau"

    def check(self) -> None:
        super().check()
        self._require("dense", are_counts(self.dense), "a list of unit counts")
        self._require_shares("dropout")
        self._require_counts("reduction")
        if self.pool is not None:
            self._require_counts("pool")
        odd = is_count(self.attention_kernel) and self.attention_kernel % 2 == 1
        self._require("attention_kernel", odd, "an odd number")

    def build(self, shape: Sequence[int], classes: int) -> nn.Sequential:
        channels, height, width = shape
        pool = self.pool or self._default_pool(height, width)
        require_room(shape, pool, len(self.blocks), "take blocks out of model.blocks")

        def extent(size: int) -> tuple[int, int]:
            return (size if shape[1] > 1 else 1, size)

        layers: OrderedDict[str, nn.Module] = OrderedDict()
        count = 0
        for block, widths in enumerate(self.blocks, 1):
            for filters in widths:
                count += 1
                layers[f"conv{count}"] = convolution(channels, filters, extent(3))
                layers[f"norm{count}"] = nn.BatchNorm2d(filters)
                layers[f"relu{count}"] = nn.ReLU(inplace=True)
                channels = filters
            if self.attention:
                layers[f"attention{block}"] = Attention(
                    channels, self.reduction, extent(self.attention_kernel)
                )
            layers[f"pool{block}"] = nn.MaxPool2d(extent(pool), ceil_mode=True)
            height, width = math.ceil(height / pool), math.ceil(width / pool)

        layers["flatten"] = nn.Flatten()
        features = channels * height * width
        for count, units in enumerate(self.dense, 1):
            layers[f"dense{count}"] = nn.Linear(features, units)
            layers[f"dense_relu{count}"] = nn.ReLU(inplace=True)
            features = units
        layers["dropout"] = nn.Dropout(self.dropout)
        layers["output"] = nn.Linear(features, classes)
        return nn.Sequential(layers)

    def _default_pool(self, height: int, width: int) -> int:
        fitting = [pool for pool in (4, 3) if width > pool ** (len(self.blocks) - 1)]
        return max(fitting, default=2) if height == 1 else 2
