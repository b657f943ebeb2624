"""The networks' layers, as plain torch modules.

Each takes (records, channels, height, width) and gives one logit a class. A waveform is a picture
one row high: torch's fast channels-last convolutions exist only in two dimensions.
"""

from collections import OrderedDict
from collections.abc import Sequence

from torch import nn

from quakesift.errors import ConfigError
from quakesift.models.networks.attention import Attention

HEADS = ("flatten", "global_max", "global_average")


class InputTooSmall(ConfigError):
    """The pooling layers would run out of positions to pool."""


def vgg_layers(
    shape: Sequence[int],
    classes: int,
    *,
    blocks: Sequence[Sequence[int]],
    dense: Sequence[int],
    pool: int,
    dropout: float,
    attention: bool,
    reduction: int,
    attention_kernel: int,
) -> nn.Sequential:
    """Build a VGG for records of `shape` (channels, height, width); see `vgg.VGG`."""
    channels, height, width = shape
    _require_room(shape, pool, len(blocks), "take blocks out of model.blocks")

    def extent(size: int) -> tuple[int, int]:
        return (size if shape[1] > 1 else 1, size)

    layers: OrderedDict[str, nn.Module] = OrderedDict()
    count = 0
    for block, widths in enumerate(blocks, 1):
        for filters in widths:
            count += 1
            layers[f"conv{count}"] = _convolution(channels, filters, extent(3))
            layers[f"norm{count}"] = nn.BatchNorm2d(filters)
            layers[f"relu{count}"] = nn.ReLU(inplace=True)
            channels = filters
        if attention:
            layers[f"attention{block}"] = Attention(channels, reduction, extent(attention_kernel))
        layers[f"pool{block}"] = nn.MaxPool2d(extent(pool), ceil_mode=True)
        height, width = _pooled(height, pool), _pooled(width, pool)

    layers["flatten"] = nn.Flatten()
    features = channels * height * width
    for count, units in enumerate(dense, 1):
        layers[f"dense{count}"] = nn.Linear(features, units)
        layers[f"dense_relu{count}"] = nn.ReLU(inplace=True)
        features = units
    layers["dropout"] = nn.Dropout(dropout)
    layers["output"] = nn.Linear(features, classes)
    return nn.Sequential(layers)


def cnn_layers(
    shape: Sequence[int],
    classes: int,
    *,
    blocks: Sequence[Sequence[int]],
    kernel: int,
    separable: bool,
    max_pool: bool,
    dropout: float,
    head: str,
    head_dropout: float,
) -> nn.Sequential:
    """Build a 1D CNN for records of `shape` (channels, 1, samples); see `cnn.CNN`."""
    channels, _, samples = shape
    pool = max(2, kernel - 1)
    if max_pool:
        _require_room(shape, pool, len(blocks), "set model.max_pool=false")

    layers: OrderedDict[str, nn.Module] = OrderedDict()
    count = 0
    for block, widths in enumerate(blocks, 1):
        for filters in widths:
            count += 1
            if separable:
                layers[f"depthwise{count}"] = _convolution(
                    channels, channels, (1, kernel), channels
                )
            layers[f"conv{count}"] = _convolution(
                channels, filters, (1, 1 if separable else kernel)
            )
            layers[f"relu{count}"] = nn.ReLU(inplace=True)
            channels = filters
        if max_pool:
            layers[f"pool{block}"] = nn.MaxPool2d((1, pool), ceil_mode=True)
            samples = _pooled(samples, pool)
        layers[f"dropout{block}"] = nn.Dropout(dropout)

    if head != "flatten":
        reduce = nn.MaxPool2d if head == "global_max" else nn.AvgPool2d
        layers[head], samples = reduce((1, samples)), 1
    layers["flatten"] = nn.Flatten()
    layers["dropout"] = nn.Dropout(head_dropout)
    layers["output"] = nn.Linear(channels * samples, classes)
    return nn.Sequential(layers)


def _convolution(inputs: int, outputs: int, kernel: tuple[int, int], groups: int = 1) -> nn.Conv2d:
    padding = (kernel[0] // 2, kernel[1] // 2)
    return nn.Conv2d(inputs, outputs, kernel, padding=padding, groups=groups)


def _pooled(size: int, pool: int) -> int:
    return -(-size // pool)


def _require_room(shape: Sequence[int], pool: int, blocks: int, remedy: str) -> None:
    """Refuse an input that is down to one position before the last pooling layer."""
    needed = pool ** (blocks - 1) + 1
    if max(shape[1:]) < needed:
        size = " x ".join(str(side) for side in shape[1:] if side > 1) or "1"
        raise InputTooSmall(
            f"An input of size {size} is too small for {blocks} pooling layers of {pool}: its "
            f"longest side must be at least {needed}. Use longer windows, or {remedy}."
        )
