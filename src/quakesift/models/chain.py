"""A chain: a sequence of transforms and the model after them, used as one model.

It is the counterpart of scikit-learn's `Pipeline`, and is what a run trains and a model file
stores. It differs from a `Pipeline` in three ways:

- It predicts in batches, so the windows may stay on disk.
- It can skip its leading stateless transforms. Those learn nothing, so the trainer applies them
  once and shares the result between the folds.
- The fitted model may absorb the transforms just before it into its own weights.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from sklearn.base import clone

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.estimators import Assessment, FitContext, Model, StatelessTransform, Transform

# About this many input values pass through the chain at once during prediction.
_PREDICT_BATCH_VALUES = 2**22


class Chain(Model):
    """Applies transforms to windows of shape (records, components, samples), and then a model.

    Args:
        transforms: The transforms, in order. They are cloned for fitting, and stay unchanged.
        model: The classifier that gets the last transform's output. It is cloned too.

    Attributes:
        transforms_: The fitted transforms, without those that the model has absorbed.
        model_: The fitted model.
    """

    def __init__(self, transforms: Sequence[Transform], model: Model) -> None:
        self.transforms = transforms
        self.model = model

    def fit(
        self,
        X: Rows,
        y: np.ndarray,
        groups: np.ndarray | None = None,
        context: FitContext | None = None,
        n_applied: int = 0,
    ) -> Self:
        """Fit each transform on the output of the one before, and then fit the model.

        Args:
            X: The training records, of shape (records, ...).
            y: One label per record.
            groups: One value per record. The model's inner splits keep equal values together.
            context: Passed on to the model, with its test inputs transformed like `X`.
            n_applied: How many leading transforms `X` has already been through. They must be
                stateless.

        Returns:
            This chain.
        """
        context = context or FitContext()
        self.transforms_: list[Transform] = [clone(step) for step in self.transforms]
        for step in self.transforms_[n_applied:]:
            X = step.fit_transform(X, y)
            if context.test_part is not None:
                test_inputs, test_labels = context.test_part
                context = replace(context, test_part=(step.transform(test_inputs), test_labels))
        self.model_: Model = clone(self.model).fit(X, y, groups, context)
        # A linear model can merge linear transforms into its weights, from the last one backwards.
        while len(self.transforms_) > n_applied and self.model_.absorb(self.transforms_[-1]):
            self.transforms_.pop()
        self.classes_ = self.model_.classes_
        return self

    def leading_stateless_steps(self) -> list[StatelessTransform]:
        """Return the transforms that come before the first one that learns from data."""
        stateless = []
        for step in self.transforms:
            if not isinstance(step, StatelessTransform):
                break
            stateless.append(step)
        return stateless

    def assess(self, X: Rows, n_applied: int = 0) -> Assessment:
        """Classify records in batches.

        Args:
            X: Records of shape (records, ...). There may be none.
            n_applied: How many leading transforms `X` has already been through.

        Returns:
            Each record's probabilities, its label, and any reason to review it.
        """
        parts = [self.model_.assess(batch) for batch in self._transform_batches(X, n_applied)]
        # The empty arrays give the result its shape and type when there are no records.
        probabilities = [self._empty_probabilities(), *(part.probabilities for part in parts)]
        labels = [self.classes_[:0], *(part.labels for part in parts)]
        reviews = [review for part in parts for review in part.reviews]
        return Assessment(np.concatenate(probabilities), np.concatenate(labels), reviews)

    def _probabilities(self, X: Rows) -> np.ndarray:
        parts = map(self.model_.predict_proba, self._transform_batches(X))
        return np.concatenate([self._empty_probabilities(), *parts])

    def _transform_batches(self, X: Rows, n_applied: int = 0) -> Iterator[np.ndarray]:
        for rows in batch_slices(X, _PREDICT_BATCH_VALUES):
            batch = X[rows]
            for step in self.transforms_[n_applied:]:
                batch = step.transform(batch)
            yield batch

    def _empty_probabilities(self) -> np.ndarray:
        return np.empty((0, len(self.classes_)))
