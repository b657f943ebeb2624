"""A plain one-dimensional convolutional neural network (CNN) for waveforms.

Its settings span the space of architectures that `search.SearchedCNN` explores. It is built from
2-D layers with a height of 1, for the reason given in `convolutional`.
"""

import math
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

from torch import nn

from quakesift.core.errors import unknown_choice_error
from quakesift.core.estimators import is_count
from quakesift.models.networks.convolutional import (
    Convolutional,
    check_input_size,
    make_convolution,
)

HEADS = ("flatten", "global_max", "global_average")


@dataclass(kw_only=True, eq=False, repr=False)
class CNN(Convolutional):
    """A 1-D convolutional network for waveforms of shape (records, components, samples).

    Each block has convolutions with ReLU, then optional max pooling, and then dropout. A head turns
    the last feature map into a vector, and a linear layer gives one logit per class. The defaults
    are the first network that AutoKeras tries. All arguments are keyword-only.

    Args:
        blocks: One list per block, with the number of filters of each of its convolutions.
        kernel: The length of each convolution's kernel, which must be odd.
        separable: Whether to use depthwise separable convolutions. These filter each channel alone
            and then mix the channels, which needs fewer weights.
        max_pool: Whether each block ends with max pooling over `kernel - 1` samples (at least 2).
        dropout: The dropout rate after each block.
        head: How the last feature map becomes a vector. `"flatten"` keeps every position.
            `"global_max"` and `"global_average"` keep one value per filter, so the time of the
            onset matters little.
        head_dropout: The dropout rate before the output layer.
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
        >>> from quakesift.models import CNN
        >>> X = np.random.default_rng(0).normal(size=(20, 1, 64))
        >>> y = ["event", "noise"] * 10
        >>> model = CNN(blocks=[[8], [16]], head="global_max", epochs=2).fit(X, y)
        >>> model.predict_proba(X).shape
        (20, 2)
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
            raise unknown_choice_error("model.head", self.head, HEADS)

    def build(self, shape: Sequence[int], classes: int) -> nn.Sequential:
        n_channels, _, n_samples = shape
        pool = max(2, self.kernel - 1)
        if self.max_pool:
            check_input_size(shape, pool, len(self.blocks), "set model.max_pool=false")

        # The layers' names are the keys of the stored weights, so they must not change.
        layers: OrderedDict[str, nn.Module] = OrderedDict()
        conv_number = 0
        for block_number, filter_counts in enumerate(self.blocks, 1):
            for n_filters in filter_counts:
                conv_number += 1
                layers.update(self._make_convolution_layers(conv_number, n_channels, n_filters))
                n_channels = n_filters
            if self.max_pool:
                layers[f"pool{block_number}"] = nn.MaxPool2d((1, pool), ceil_mode=True)
                n_samples = math.ceil(n_samples / pool)
            layers[f"dropout{block_number}"] = nn.Dropout(self.dropout)

        if self.head != "flatten":
            pooling_class = nn.MaxPool2d if self.head == "global_max" else nn.AvgPool2d
            layers[self.head] = pooling_class((1, n_samples))
            n_samples = 1
        layers["flatten"] = nn.Flatten()
        layers["dropout"] = nn.Dropout(self.head_dropout)
        layers["output"] = nn.Linear(n_channels * n_samples, classes)
        return nn.Sequential(layers)

    def _make_convolution_layers(
        self, number: int, n_channels: int, n_filters: int
    ) -> dict[str, nn.Module]:
        """Return one plain or separable convolution and its ReLU, by name."""
        kernel = (1, self.kernel)
        layers: dict[str, nn.Module] = {}
        if self.separable:
            depthwise = make_convolution(n_channels, n_channels, kernel, groups=n_channels)
            layers[f"depthwise{number}"] = depthwise
            layers[f"conv{number}"] = make_convolution(n_channels, n_filters, (1, 1))
        else:
            layers[f"conv{number}"] = make_convolution(n_channels, n_filters, kernel)
        layers[f"relu{number}"] = nn.ReLU(inplace=True)
        return layers
