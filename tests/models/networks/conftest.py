import numpy as np
import pytest
import torch

from quakesift.core.estimators import Tracker


@pytest.fixture(autouse=True)
def _seeded_torch():
    """Layers built outside a fit draw their weights from whatever the last test left."""
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def tones():
    """Make (waveforms, labels): noise, with a tone of `loudness` in every other record."""

    def make(count=48, samples=64, loudness=2.0, seed=0):
        rng = np.random.default_rng(seed)
        waves = rng.standard_normal((count, 1, samples)).astype(np.float32)
        phases = rng.uniform(0, 2 * np.pi, (len(waves[::2]), 1, 1))
        waves[::2] += loudness * np.sin(0.7 * np.arange(samples) + phases)
        return waves, np.resize(["event", "noise"], count)

    return make


class Killed(Exception):
    pass


class RecordingTracker(Tracker):
    """Records epochs and child runs, and raises `Killed` once `kill_at` epochs are logged."""

    Killed = Killed

    def __init__(self, kill_at=None):
        self.kill_at = kill_at
        self.epochs = []
        self.children = []

    def log_metrics(self, metrics, step=0):
        if "epoch_loss" in metrics:
            self.epochs.append(step)
            if len(self.epochs) == self.kill_at:
                raise Killed

    def child(self, name, params):
        self.children.append(name)
        return super().child(name, params)


@pytest.fixture
def make_tracker():
    return RecordingTracker
