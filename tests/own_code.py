"""Plays the part of a user's module with their own transform, classifier and network.

The model files in tests/stored/format2 refer to these classes, so their names, arguments and
attributes must not change.
"""

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from torch import nn


class Loudness(TransformerMixin, BaseEstimator):
    """Cuts each record into `parts`, and returns the log of each part's mean absolute amplitude.

    `whole` declares that it takes 3-D windows instead of flattened ones. `shape_` records the shape
    that it was fitted on.
    """

    def __init__(self, parts=4, whole=False, sampling_rate=None):
        self.parts = parts
        self.whole = whole
        self.sampling_rate = sampling_rate

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = self.whole
        return tags

    def fit(self, X, y=None):
        self.shape_ = X.shape
        return self

    def transform(self, X):
        return np.log(np.abs(X).reshape(len(X), self.parts, -1).mean(axis=-1) + 1e-6)


class Backwards(ClassifierMixin, BaseEstimator):
    """A nearest-centroid classifier whose `classes_` are in reverse order."""

    def fit(self, X, y):
        self.classes_ = np.unique(y)[::-1]
        self.means_ = np.array([X[y == label].mean(axis=0) for label in self.classes_])
        return self

    def decision_function(self, X):
        return -np.linalg.norm(X[:, None] - self.means_, axis=-1)


class Net(nn.Module):
    """Has a lazy layer, a weight that it never uses, and a buffer that is not saved."""

    def __init__(self, input_shape, classes, parts=8, activation=None):
        super().__init__()
        self.input_shape, self.parts = input_shape, parts
        self.register_buffer("floor", torch.tensor(1e-3), persistent=False)
        self.unused = nn.Linear(2, 2)
        self.layers = nn.Sequential(
            nn.LazyLinear(16), activation or nn.Tanh(), nn.Linear(16, classes)
        )

    def forward(self, windows):
        assert windows.shape[1:] == self.input_shape
        sizes = windows.view(len(windows), self.parts, -1).abs().mean(dim=-1)
        return self.layers(torch.log(sizes + self.floor))
