"""A transform, a classifier, a network, a callback and a data set; see docs/your-method.md."""

import numpy as np
from pytorch_lightning import Callback
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from torch import nn

import quakesift


class LogSpectrum(TransformerMixin, BaseEstimator):
    """(records, components, samples) becomes each component's log power in `bins` bands."""

    def __init__(self, bins=16):
        self.bins = bins

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True  # Or else each record arrives as one flat row.
        return tags

    def fit(self, X, y=None):
        self.usual_ = self._levels(X).mean(axis=0)
        return self

    def transform(self, X):
        return self._levels(X) - self.usual_

    def _levels(self, X):
        power = np.abs(np.fft.rfft(X)) ** 2
        starts = np.unique(np.geomspace(1, power.shape[-1], self.bins, endpoint=False).astype(int))
        return np.log(np.add.reduceat(power, starts, axis=-1) + 1e-6).reshape(len(X), -1)


class NearestMean(ClassifierMixin, BaseEstimator):
    """Names the class whose mean is nearest, by the `norm` 1 or 2."""

    def __init__(self, norm=2):
        self.norm = norm

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        self.means_ = np.array([X[y == label].mean(axis=0) for label in self.classes_])
        return self

    def decision_function(self, X):
        return -np.linalg.norm(X[:, None] - self.means_, self.norm, axis=-1)

    def predict(self, X):
        return self.classes_[self.decision_function(X).argmax(axis=1)]


class Net(nn.Module):
    """Two convolutions, and the strongest response of each filter."""

    def __init__(self, input_shape, classes, width=16):
        super().__init__()
        components, _ = input_shape
        self.filters = nn.Sequential(
            nn.Conv1d(components, width, 9, stride=2),
            nn.ReLU(),
            nn.MaxPool1d(8),
            nn.Conv1d(width, width, 15),
            nn.ReLU(),
        )
        self.output = nn.Linear(width, classes)

    def forward(self, windows):
        return self.output(self.filters(windows).amax(dim=-1))


class GradientNorm(Callback):
    """Logs the size of the gradients, which MLflow then shows as `epoch_gradient_norm`."""

    def on_before_optimizer_step(self, trainer, module, optimizer):
        norm = sum(weights.grad.square().sum() for weights in module.parameters()).sqrt()
        module.log("gradient_norm", norm, on_step=False, on_epoch=True)


def noisy_ncedc(noise=0.1):
    """ncedc under white noise, whose deviation is `noise` times each component's peak."""
    clean = quakesift.load_dataset("ncedc")
    windows = clean.windows + np.random.default_rng(0).normal(0, noise, clean.windows.shape)
    return quakesift.Dataset(
        windows, clean.labels, sampling_rate=clean.sampling_rate, groups=clean.groups
    )
