"""The VGG-style networks of Ma et al. 2023.

A VGG is a stack of blocks of small convolutions, with pooling after each block. One class covers
all the paper's networks, and the files in conf/model/ hold their settings:

- TFMC, the paper's method, works on spectrograms and has an attention module in each block.
- TMC has the same layers in one dimension, and works on waveforms.
- VGG13 and VGG16 have no attention, and end in hidden dense layers.
"""

import math
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

from torch import nn

from quakesift.core.estimators import is_count
from quakesift.models.networks.attention import Attention
from quakesift.models.networks.convolutional import (
    Convolutional,
    check_input_size,
    make_convolution,
)
from quakesift.models.networks.settings import is_list_of_counts


@dataclass(kw_only=True, eq=False, repr=False)
class VGG(Convolutional):
    """A VGG-style network with attention. The defaults are the TFMC network of Ma et al. 2023.

    Each block has 3 x 3 convolutions with batch normalisation and ReLU, then an optional attention
    module, and then max pooling. It takes spectrograms or images of shape (records, channels,
    height, width). For waveforms of shape (records, components, samples), every layer is
    one-dimensional instead. All arguments are keyword-only.

    Args:
        blocks: One list per block, with the number of filters of each of its convolutions.
        dense: The number of units of each hidden layer between the last block and the output.
        pool: The size of the max pooling along each axis. `None` is 2 for images. For waveforms it
            is 4, which shrinks a feature map as much, or less if the record is too short for that.
        dropout: The dropout rate before the output layer.
        attention: Whether each block has channel and spatial attention (CBAM, Woo et al. 2018).
        reduction: The number of channels per hidden unit of the channel attention.
        attention_kernel: The side of the spatial attention's convolution, which must be odd.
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
            which uses bfloat16 where the hardware supports it.

    Attributes:
        history_: For each metric, such as `loss` and `val_loss`, its value in every epoch.
        best_epoch_: The epoch whose weights were kept, counted from 1.
        weights_: Those weights, as NumPy arrays by name.
        input_scale_: The factor by which records are multiplied before they enter the network.
        threshold_: The probability from which `event_label` is predicted, or `None` without
            `wanted_recall`.

    Examples:
        >>> import numpy as np
        >>> from quakesift.models import VGG
        >>> X = np.random.default_rng(0).normal(size=(20, 1, 64))
        >>> y = ["event", "noise"] * 10
        >>> model = VGG(blocks=[[8, 8], [16, 16]], epochs=2).fit(X, y)
        >>> len(model.history_["val_loss"])
        2
    """

    takes = ("spectrogram", "waveform", "image")

    blocks: Sequence[Sequence[int]] = (
        (32, 32),
        (64, 64),
        (128, 128),
        (256, 256),
        (512, 512),
        (512, 512),
    )
    dense: Sequence[int] = ()
    pool: int | None = None
    dropout: float = 0.35
    attention: bool = True
    reduction: int = 16
    attention_kernel: int = 7

    # Inherited settings that have another default here.
    epochs: int = 100
    batch_size: int = 8
    patience: int | None = 3
    learning_rate: float = 3e-4
    schedule: str = "plateau"

    def check(self) -> None:
        super().check()
        self._require("dense", is_list_of_counts(self.dense), "a list of unit counts")
        self._require_shares("dropout")
        self._require_counts("reduction")
        if self.pool is not None:
            self._require_counts("pool")
        is_odd = is_count(self.attention_kernel) and self.attention_kernel % 2 == 1
        self._require("attention_kernel", is_odd, "an odd number")

    def build(self, shape: Sequence[int], classes: int) -> nn.Sequential:
        n_channels, height, width = shape
        is_waveform = height == 1
        pool = self.pool or self._choose_default_pool(is_waveform, width)
        check_input_size(shape, pool, len(self.blocks), "take blocks out of model.blocks")

        def make_kernel(side: int) -> tuple[int, int]:
            return (1, side) if is_waveform else (side, side)

        # The layers' names are the keys of the stored weights, so they must not change.
        layers: OrderedDict[str, nn.Module] = OrderedDict()
        number = 0  # Convolutions are numbered through all blocks.
        for block_number, filter_counts in enumerate(self.blocks, 1):
            for n_filters in filter_counts:
                number += 1
                layers[f"conv{number}"] = make_convolution(n_channels, n_filters, make_kernel(3))
                layers[f"norm{number}"] = nn.BatchNorm2d(n_filters)
                layers[f"relu{number}"] = nn.ReLU(inplace=True)
                n_channels = n_filters
            if self.attention:
                layers[f"attention{block_number}"] = Attention(
                    n_channels, self.reduction, make_kernel(self.attention_kernel)
                )
            layers[f"pool{block_number}"] = nn.MaxPool2d(make_kernel(pool), ceil_mode=True)
            height, width = math.ceil(height / pool), math.ceil(width / pool)

        layers.update(self._make_head(n_channels * height * width, classes))
        return nn.Sequential(layers)

    def _make_head(self, n_features: int, n_classes: int) -> dict[str, nn.Module]:
        """Return the layers from the last feature map to the logits, by name."""
        layers: dict[str, nn.Module] = {"flatten": nn.Flatten()}
        for number, n_units in enumerate(self.dense, 1):
            layers[f"dense{number}"] = nn.Linear(n_features, n_units)
            layers[f"dense_relu{number}"] = nn.ReLU(inplace=True)
            n_features = n_units
        layers["dropout"] = nn.Dropout(self.dropout)
        layers["output"] = nn.Linear(n_features, n_classes)
        return layers

    def _choose_default_pool(self, is_waveform: bool, width: int) -> int:
        """Return 2 for an image. For a waveform, return 4 or 3 if it is long enough, or else 2."""
        if is_waveform:
            for pool in (4, 3):
                if width > pool ** (len(self.blocks) - 1):
                    return pool
        return 2
