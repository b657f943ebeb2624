"""The convolutional block attention module (CBAM) of Woo et al. 2018, arXiv:1807.06521.

CBAM multiplies a feature map by two gates, each with values from 0 to 1:

1. The channel gate has one weight per channel. A small dense network computes it from the mean and
   the maximum of each channel over all positions.
2. The spatial gate has one weight per position. A convolution computes it from the mean and the
   maximum of each position over all channels.

Written with `mean`, `amax` and `*`, the module takes longer in bfloat16 on a CPU than the
convolutions around it. `_MeanAndMax` and `_Multiply` give the same values and gradients with faster
kernels. `TextbookAttention` in benchmarks/networks.py is the plain version, for comparison.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

# Inside this module, a feature map has the shape (records, positions, channels).
_POSITION_AXIS = 1
_CHANNEL_AXIS = 2
# Both gates start at the sigmoid of this, about 0.95, so they let nearly everything through.
_INITIAL_GATE_LOGIT = 3.0


class Attention(nn.Module):
    """Applies the channel gate and then the spatial gate to (records, channels, height, width).

    Args:
        channels: The number of channels of the input, which the output keeps.
        reduction: The number of channels per hidden unit of the channel gate.
        kernel: The odd height and width of the spatial gate's convolution.

    Attributes:
        inplace: Set it to overwrite the input, which is possible only if no gradients are needed.
    """

    inplace = False

    def __init__(self, channels: int, reduction: int, kernel: tuple[int, int]) -> None:
        super().__init__()
        n_hidden = max(1, channels // reduction)
        hidden_layer = nn.Linear(channels, n_hidden)
        output_layer = nn.Linear(n_hidden, channels)
        self.channel_gate = nn.Sequential(hidden_layer, nn.ReLU(), output_layer)
        self.spatial_gate = nn.Conv2d(2, 1, kernel, padding=(kernel[0] // 2, kernel[1] // 2))
        # With random weights, each gate would start half closed and distort the features, block
        # after block. The channel gate's bias is halved because its two outputs are added.
        _initialise_to_constant(output_layer, _INITIAL_GATE_LOGIT / 2)
        _initialise_to_constant(self.spatial_gate, _INITIAL_GATE_LOGIT)

    def forward(self, maps: Tensor) -> Tensor:
        n_records, n_channels, height, width = maps.shape
        x = maps.permute(0, 2, 3, 1).reshape(n_records, -1, n_channels)

        channel_summary = _MeanAndMax.apply(x, _POSITION_AXIS)  # (records, 2, channels)
        from_mean, from_max = self.channel_gate(channel_summary).chunk(2, _POSITION_AXIS)
        x = self._apply_gate(x, torch.sigmoid(from_mean + from_max), _POSITION_AXIS)

        spatial_summary = _MeanAndMax.apply(x, _CHANNEL_AXIS).view(n_records, height, width, 2)
        logits = self.spatial_gate(spatial_summary.permute(0, 3, 1, 2)).reshape(n_records, -1, 1)
        x = self._apply_gate(x, torch.sigmoid(logits), _CHANNEL_AXIS)
        return x.view(n_records, height, width, n_channels).permute(0, 3, 1, 2)

    def _apply_gate(self, x: Tensor, gate: Tensor, broadcast_axis: int) -> Tensor:
        return x.mul_(gate) if self.inplace else _Multiply.apply(x, gate, broadcast_axis)


def _initialise_to_constant(layer: nn.Linear | nn.Conv2d, output: float) -> None:
    """Make `layer` start with the same output for every input."""
    assert layer.bias is not None
    nn.init.zeros_(layer.weight)
    nn.init.constant_(layer.bias, output)


class _MeanAndMax(torch.autograd.Function):
    """Reduces one axis to a length of two: the mean and the maximum along it."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, axis: int) -> Tensor:
        if axis == _POSITION_AXIS:
            pooled = functional.adaptive_max_pool2d(_view_as_image(x), 1, return_indices=True)
            maxima, max_indices = (part.reshape(len(x), 1, -1) for part in pooled)
        elif ctx.needs_input_grad[0]:
            maxima, max_indices = x.max(axis, keepdim=True)
        else:  # Only the backward pass needs the indices.
            maxima = x.float().amax(axis, keepdim=True).to(x.dtype)
            max_indices = None
        ctx.axis = axis
        ctx.shape = x.shape
        ctx.save_for_backward(max_indices)
        return torch.cat([_fast_mean(x, axis), maxima], axis)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        # Every element gets an equal share of the mean's gradient.
        mean_gradient, max_gradient = gradient.chunk(2, ctx.axis)
        share = mean_gradient / ctx.shape[ctx.axis]
        input_gradient = share.expand(ctx.shape).clone(memory_format=torch.contiguous_format)

        # The largest element also gets the maximum's gradient. `scatter_` would be simpler than
        # `index_put_`, but it converts the whole tensor to float32 and back.
        ranges = [torch.arange(size, device=share.device) for size in share.shape]
        indices = list(torch.meshgrid(ranges, indexing="ij"))
        indices[ctx.axis] = ctx.saved_tensors[0]
        return input_gradient.index_put_(tuple(indices), share + max_gradient), None


class _Multiply(torch.autograd.Function):
    """Computes `x * gate`, where `gate` has a length of 1 along `axis`."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, gate: Tensor, axis: int) -> Tensor:
        ctx.axis = axis
        ctx.save_for_backward(x, gate)
        return x * gate

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        x, gate = ctx.saved_tensors
        # This is the sum along the axis, computed as the mean times the length.
        gate_gradient = _fast_mean(gradient * x, ctx.axis) * x.shape[ctx.axis]
        return gradient * gate, gate_gradient, None


def _fast_mean(x: Tensor, axis: int) -> Tensor:
    """Compute `x.mean(axis, keepdim=True)` by a matrix product or by average pooling."""
    n_records, n_positions, n_channels = x.shape
    if axis == _CHANNEL_AXIS:
        return x @ x.new_ones(n_channels, 1) / n_channels
    means = functional.avg_pool2d(_view_as_image(x), (1, n_positions))
    return means.reshape(n_records, 1, n_channels)


def _view_as_image(x: Tensor) -> Tensor:
    """View (records, positions, channels) as (records, channels, 1, positions), for 2-D pooling."""
    return x.unsqueeze(1).permute(0, 3, 1, 2)
