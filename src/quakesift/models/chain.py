"""Transforms and the model after them, as one model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from sklearn.base import clone

from quakesift.core.arrays import Rows, batch_slices
from quakesift.core.estimators import Assessment, FitContext, Model, StatelessTransform, Transform

_PREDICT_VALUES = 2**22


class Chain(Model):
    """Runs `transforms` in order on windows (records, components, samples), then `model`.

    Fitting leaves the arguments alone; the fitted steps are `transforms_` and `model_`.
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
        applied: int = 0,
    ) -> Self:
        """Fit every step. `X` has already been through the first `applied` stateless ones."""
        context = context or FitContext()
        self.transforms_: list[Transform] = [clone(step) for step in self.transforms]
        for step in self.transforms_[applied:]:
            X = step.fit_transform(X, y)
            if context.test_part is not None:
                test_inputs, test_labels = context.test_part
                context = replace(context, test_part=(step.transform(test_inputs), test_labels))
        self.model_: Model = clone(self.model).fit(X, y, groups, context)
        while len(self.transforms_) > applied and self.model_.absorb(self.transforms_[-1]):
            self.transforms_.pop()
        self.classes_ = self.model_.classes_
        return self

    def stateless_start(self) -> list[StatelessTransform]:
        """Return the leading transforms that learn nothing."""
        start = []
        for step in self.transforms:
            if not isinstance(step, StatelessTransform):
                break
            start.append(step)
        return start

    def assess(self, X: Rows, applied: int = 0) -> Assessment:
        """As `Model.assess`; `X` has already been through the first `applied` transforms."""
        parts = [self.model_.assess(batch) for batch in self._transformed(X, applied)]
        return Assessment(
            np.concatenate([self._no_records(), *(part.probabilities for part in parts)]),
            np.concatenate([self.classes_[:0], *(part.labels for part in parts)]),
            [review for part in parts for review in part.reviews],
        )

    def _probabilities(self, X: Rows) -> np.ndarray:
        parts = map(self.model_.predict_proba, self._transformed(X))
        return np.concatenate([self._no_records(), *parts])

    def _transformed(self, X: Rows, applied: int = 0) -> Iterator[np.ndarray]:
        for rows in batch_slices(X, _PREDICT_VALUES):
            batch = X[rows]
            for step in self.transforms_[applied:]:
                batch = step.transform(batch)
            yield batch

    def _no_records(self) -> np.ndarray:
        return np.empty((0, len(self.classes_)))
