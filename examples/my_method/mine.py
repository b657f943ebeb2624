"""Examples of your own code for quakesift. See docs/your-method.md.

There is one of each kind: a transform, a classifier, a network, a Lightning callback and a data
set. The YAML files under conf/ refer to them with `_target_: mine.<name>`.
"""

import numpy as np
from pytorch_lightning import Callback
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from torch import nn

import quakesift


class LogSpectrum(TransformerMixin, BaseEstimator):
    """A transform: the log power of each component in frequency bands, minus its training mean.

    The input has shape (records, components, samples), and the output (records, features), with
    one feature per component and band.

    Args:
        bins: The number of logarithmically spaced bands. There are fewer if some of the lowest
            bands would start at the same frequency.
    """

    def __init__(self, bins=16):
        self.bins = bins

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        # Without this tag, quakesift flattens each record into one row.
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X, y=None):
        self.mean_ = self._log_band_power(X).mean(axis=0)
        return self

    def transform(self, X):
        return self._log_band_power(X) - self.mean_

    def _log_band_power(self, X):
        power = np.abs(np.fft.rfft(X)) ** 2
        n_frequencies = power.shape[-1]
        band_starts = np.geomspace(1, n_frequencies, self.bins, endpoint=False).astype(int)
        band_power = np.add.reduceat(power, np.unique(band_starts), axis=-1)
        return np.log(band_power + 1e-6).reshape(len(X), -1)  # The offset avoids log(0).


class NearestMean(ClassifierMixin, BaseEstimator):
    """A classifier that predicts the class with the nearest mean. It takes (records, features).

    Args:
        norm: 1 for the Manhattan distance, or 2 for the Euclidean distance.
    """

    def __init__(self, norm=2):
        self.norm = norm

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        self.means_ = np.array([X[y == label].mean(axis=0) for label in self.classes_])
        return self

    def decision_function(self, X):
        """Return the negative distance to each class mean, with shape (records, classes)."""
        return -np.linalg.norm(X[:, None] - self.means_, self.norm, axis=-1)

    def predict(self, X):
        return self.classes_[self.decision_function(X).argmax(axis=1)]


class Net(nn.Module):
    """A network of two 1D convolutions, global max pooling and a linear output layer.

    Args:
        input_shape: The shape of one record, (components, samples). quakesift passes it.
        classes: The number of classes. quakesift passes it.
        width: The number of filters per convolution.
    """

    def __init__(self, input_shape, classes, width=16):
        super().__init__()
        n_components, _ = input_shape
        self.filters = nn.Sequential(
            nn.Conv1d(n_components, width, kernel_size=9, stride=2),
            nn.ReLU(),
            nn.MaxPool1d(8),
            nn.Conv1d(width, width, kernel_size=15),
            nn.ReLU(),
        )
        self.output = nn.Linear(width, classes)

    def forward(self, windows):
        """Map (records, components, samples) to logits of shape (records, classes)."""
        return self.output(self.filters(windows).amax(dim=-1))


class GradientNorm(Callback):
    """A callback that logs the L2 norm of the gradients. MLflow shows `epoch_gradient_norm`."""

    def on_before_optimizer_step(self, trainer, module, optimizer):
        norm = sum(weights.grad.square().sum() for weights in module.parameters()).sqrt()
        module.log("gradient_norm", norm, on_step=False, on_epoch=True)


def noisy_ncedc(noise=0.1):
    """Return the data set `ncedc` with white noise added.

    Args:
        noise: The standard deviation of the noise, relative to the peak of each component. The
            windows are already scaled to a peak of 1.
    """
    clean = quakesift.load_dataset("ncedc")
    rng = np.random.default_rng(0)
    windows = clean.windows + rng.normal(0, noise, clean.windows.shape)
    return quakesift.Dataset(
        windows, clean.labels, sampling_rate=clean.sampling_rate, groups=clean.groups
    )
