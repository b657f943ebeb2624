import pytest
import torch
from torch import nn

from benchmarks.networks import TextbookAttention
from quakesift.core.errors import ConfigError
from quakesift.models.networks.attention import Attention
from quakesift.models.networks.cnn import CNN
from quakesift.models.networks.convolutional import FoldedNetwork
from quakesift.models.networks.vgg import VGG

# Ma's table 1: each layer's output (height, width, channels) and parameters.
TABLE_1 = {
    "conv1": ((129, 236, 32), 608),
    "conv2": ((129, 236, 32), 9_248),
    "pool1": ((65, 118, 32), 0),
    "conv3": ((65, 118, 64), 18_496),
    "conv4": ((65, 118, 64), 36_928),
    "pool2": ((33, 59, 64), 0),
    "conv5": ((33, 59, 128), 73_856),
    "conv6": ((33, 59, 128), 147_584),
    "pool3": ((17, 30, 128), 0),
    "conv7": ((17, 30, 256), 295_168),
    "conv8": ((17, 30, 256), 590_080),
    "pool4": ((9, 15, 256), 0),
    "conv9": ((9, 15, 512), 1_180_160),
    "conv10": ((9, 15, 512), 2_359_808),
    "pool5": ((5, 8, 512), 0),
    "conv11": ((5, 8, 512), 2_359_808),
    "conv12": ((5, 8, 512), 2_359_808),
    "pool6": ((3, 4, 512), 0),
    "flatten": ((6144,), 0),
    "output": ((2,), 12_290),
}


def test_tfmc_is_table_1():
    layers = VGG().build((2, 129, 236), 2)
    x, actual = torch.zeros(1, 2, 129, 236), {}
    for name, layer in layers.named_children():
        x = layer(x).detach()
        actual[name] = (x.movedim(1, -1).shape[1:], sum(p.numel() for p in layer.parameters()))
    assert {name: actual[name] for name in TABLE_1} == TABLE_1
    assert sum(actual[name][1] for name in TABLE_1) == 9_443_842
    block = [nn.Conv2d, nn.BatchNorm2d, nn.ReLU] * 2 + [Attention, nn.MaxPool2d]
    assert [type(layer) for layer in layers] == [*block * 6, nn.Flatten, nn.Dropout, nn.Linear]
    assert layers.dropout.p == 0.35


@pytest.mark.parametrize(
    "shape",
    [
        pytest.param((6, 24, 45), id="six channels"),
        pytest.param((2, 3, 33), id="low image"),
        pytest.param((1, 1, 2001), id="long waveform"),
        pytest.param((3, 1, 1001), id="three components"),
        pytest.param((1, 1, 33), id="shortest waveform"),
    ],
)
def test_other_sizes_and_class_counts(shape):
    assert VGG(blocks=[[4]] * 6).build(shape, 5)(torch.zeros(1, *shape)).shape == (1, 5)


def test_an_input_too_small_for_the_pooling_stack_says_what_to_change():
    with pytest.raises(ConfigError, match=r"9 x 32 is too small.*at least 33.*model\.blocks"):
        VGG().build((2, 9, 32), 2)
    with pytest.raises(ConfigError, match=r"at least 37.*max_pool"):
        CNN(blocks=[[4]] * 3, kernel=7).build((1, 1, 36), 2)


@pytest.mark.parametrize(
    "shape",
    [
        pytest.param((3, 8, 5, 7), id="image"),
        pytest.param((1, 8, 1, 9), id="waveform"),
        pytest.param((2, 1, 4, 4), id="one channel"),
    ],
)
def test_attention_has_the_textbooks_values_and_gradients(shape):
    ours = Attention(shape[1], 2, (7, 7)).double()
    x = torch.randn(shape, dtype=torch.float64, requires_grad=True)
    direction = torch.randn_like(x)
    results = []
    for layer in (ours, TextbookAttention(ours)):
        y = layer(x)
        results.append([y, *torch.autograd.grad(y, [x, *ours.parameters()], direction)])
    torch.testing.assert_close(*results)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        pytest.param(VGG(blocks=[[8, 8], [16]], dense=[8]), (2, 17, 30), id="2-D VGG"),
        pytest.param(VGG(blocks=[[8], [8]]), (3, 1, 101), id="1-D VGG"),
        pytest.param(CNN(separable=True, head="global_max"), (3, 1, 101), id="separable CNN"),
        pytest.param(
            CNN(max_pool=False, head="global_average"), (3, 1, 101), id="CNN without pooling"
        ),
    ],
)
@pytest.mark.parametrize(
    ("dtype", "error"),
    [
        pytest.param(torch.float32, 1e-5, id="float32"),
        pytest.param(torch.bfloat16, 2e-2, id="bfloat16"),
    ],
)
def test_the_fast_path_gives_the_plain_networks_logits(model, shape, dtype, error):
    layers, x = model.build(shape, 3), 3 * torch.randn(5, *shape) + 1
    for _ in range(10):
        layers(x)  # Gives batch norm statistics worth folding.
    plain = layers.eval()(x).detach()
    torch.testing.assert_close(FoldedNetwork(layers, dtype)(x), plain, atol=error, rtol=error)
