import numpy as np
import pytest
import torch

from quakesift.models import VGG
from quakesift.models.networks.attention import Attention
from quakesift.models.networks.convergence import has_converged
from quakesift.models.networks.data import as_images


def test_a_loss_that_only_creeps_has_converged_and_one_that_adds_up_has_not():
    assert has_converged([0.5, 0.6, 0.4, 0.3999, 0.41, 0.45])
    assert not has_converged([np.nan, 0.5, np.nan, 0.6, np.nan, 0.7])
    assert has_converged([0.1, 0.001, 0.0005, 0.0002, 0.0001])
    assert not has_converged([0.1, 0.099, 0.0979, 0.097, 0.096])
    assert not has_converged([0.5, 0.6, 0.7]) and not has_converged([])


def test_training_ends_when_the_loss_stops_falling_or_cautions_that_it_had_not(tones):
    X, y = tones()
    whole, cut = (VGG(blocks=[[8]], learning_rate=0.01, epochs=n).fit(X, y) for n in (100, 2))
    assert len(whole.history_["loss"]) < 100
    assert whole.cautions_ == []
    assert "has not converged" in cut.cautions_[-1]


def test_new_gates_let_the_features_through_and_still_learn():
    maps, gates = torch.rand(4, 32, 5, 6), Attention(32, 16, (7, 7))
    passed = gates(maps)
    torch.testing.assert_close(passed, maps * torch.sigmoid(torch.tensor(3.0)) ** 2)
    passed.square().sum().backward()
    assert gates.spatial_gate.weight.grad.any() and gates.channel_gate[2].weight.grad.any()


def test_batch_norm_holds_the_statistics_of_the_weights_that_are_kept(tones):
    X, y = tones(64)
    settings = {"learning_rate": 0.1, "validation_share": 0, "trainer": {"precision": "32-true"}}
    model = VGG(blocks=[[8]], epochs=1, batch_size=8, **settings).fit(X, y)
    layers = model.layers()
    outputs = layers.conv1(as_images(X, model.input_scale_)).detach().numpy()
    np.testing.assert_allclose(layers.norm1.running_mean, outputs.mean(axis=(0, 2, 3)), atol=1e-4)
    assert layers.norm1.running_var == pytest.approx(outputs.var(axis=(0, 2, 3)), rel=0.03)
