"""Anyone's scikit-learn classifier or pipeline behind our contract."""

from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn import config_context
from sklearn.base import clone, is_regressor

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import Assessment, FitContext, Model
from quakesift.core.foreign import (
    calling_estimator,
    foreign_inputs,
    foreign_labels,
    nested_estimators,
)
from quakesift.core.user_code import parameters_of

_WAYS_TO_ANSWER = ("predict_proba", "decision_function", "predict")


class ForeignModel(Model):
    """Fits a copy of `estimator`, on flattened records unless it declares 3-D input.

    Labels are its own `predict`'s, so the score is the one that scikit-learn would give it.

    Attributes:
        known_as_: Each of `classes_` as the estimator was given it.
        answers_by_: The method that the probabilities come from.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def check(self) -> None:
        estimator = self.estimator
        refuse_torch_module(estimator)
        if isinstance(estimator, type):
            name = estimator.__name__
            raise ConfigError(f"The model is the class {name}. Give an object of it: {name}().")
        # The class counts too: a stack offers none of these until it is fitted.
        answers = any(hasattr(type(estimator), n) or hasattr(estimator, n) for n in _WAYS_TO_ANSWER)
        regresses = hasattr(estimator, "__sklearn_tags__") and is_regressor(estimator)
        if regresses or not (answers and hasattr(estimator, "fit")):
            raise _no_classifier(estimator)

    def check_loaded(self) -> None:
        if self.answers_by_ not in _WAYS_TO_ANSWER:
            raise ValueError("it names a method that gives no predictions")

    def assess(self, X: Rows) -> Assessment:
        probabilities = self.predict_proba(X)
        if hasattr(self.estimator_, "predict"):
            labels = self.classes_[self._codes_of(self._ask("predict", X))]
        else:
            labels = self.decide(probabilities)
        return Assessment(probabilities, labels, [None] * len(labels))

    def _fit(self, X: Rows, codes: np.ndarray, groups: np.ndarray, context: FitContext) -> None:
        with calling_estimator():
            self.estimator_ = estimator = clone(self.estimator, safe=False)
            self.known_as_ = foreign_labels(estimator, self.classes_)
            _fit_with_groups(estimator, foreign_inputs(estimator, X), self.known_as_[codes], groups)

        ways = [name for name in _WAYS_TO_ANSWER if hasattr(estimator, name)]
        if len(self.classes_) > 2 and _gives_pairs(estimator):
            ways.remove("decision_function")
        if not ways:
            raise _no_classifier(estimator)
        self.answers_by_ = ways[0]
        name = type(estimator).__name__
        if self.answers_by_ == "decision_function":
            self.cautions_.append(
                f"{name} has no predict_proba, so its probabilities are a softmax of its "
                "decision_function. They rank records but are not calibrated."
            )
        elif self.answers_by_ == "predict":
            self.cautions_.append(
                f"{name} gives no score a class, so its probabilities are 0 or 1 and its AUC says "
                "little."
            )

    def _probabilities(self, X: Rows) -> np.ndarray:
        answer, classes = self._ask(self.answers_by_, X), len(self.classes_)
        if self.answers_by_ == "predict":
            return np.eye(classes)[self._codes_of(answer)]
        scores = answer.astype(float)
        if self.answers_by_ == "decision_function":
            if classes == 2 and scores.size == len(X):
                scores = np.column_stack([np.zeros(len(X)), scores])
            scores = softmax(scores, axis=-1)
        if scores.shape != (len(X), classes) or not np.isfinite(scores).all():
            raise ConfigError(
                f"{type(self.estimator_).__name__}.{self.answers_by_} must give finite numbers of "
                f"shape {(len(X), classes)}, a column a class. It gave shape {answer.shape}"
                f"{'' if np.isfinite(answer).all() else ' with NaN or infinity'}."
            )
        columns = getattr(self.estimator_, "classes_", np.sort(self.known_as_))
        return scores[:, np.argsort(self._codes_of(np.asarray(columns)))]

    def _ask(self, method: str, X: Rows) -> np.ndarray:
        self.check_loaded()  # Again, so that no way of loading can lead round it.
        with calling_estimator():
            return np.asarray(getattr(self.estimator_, method)(foreign_inputs(self.estimator_, X)))

    def _codes_of(self, labels: np.ndarray) -> np.ndarray:
        code_of = {label: code for code, label in enumerate(self.known_as_.tolist())}
        try:
            return np.array([code_of[label] for label in labels.ravel().tolist()], int)
        except KeyError as error:
            raise ConfigError(
                f"{type(self.estimator_).__name__} names the class {error}, and was trained on "
                f"{list(code_of)}. Its `predict` and `classes_` must use those labels."
            ) from None


def refuse_torch_module(model: Any) -> None:
    """Raise `ConfigError` for a torch module, or the class of one, given as a classifier."""
    ancestry = (model if isinstance(model, type) else type(model)).__mro__
    if any(kind.__module__.startswith("torch.nn") for kind in ancestry):
        raise ConfigError(
            "A torch module trains as `model=network model.module._target_=...`, "
            "or from Python as `quakesift.models.Network(module=...)`."
        )


def _no_classifier(estimator: Any) -> ConfigError:
    return ConfigError(
        f"This {type(estimator).__name__} is no classifier: that is an object with `fit`, and "
        "`predict_proba` or `decision_function`."
    )


def _fit_with_groups(estimator: Any, X: np.ndarray, y: np.ndarray, groups: np.ndarray) -> None:
    """Fit, with `groups` for a `fit` that names them and for group splitters at any depth."""
    splitting = [part for part in nested_estimators(estimator) if _splits_by_group(part)]
    # A halving search splits samples of the records, so it must keep its splitter.
    is_search = splitting == [estimator] and "Search" in type(estimator).__name__
    if "groups" in parameters_of(estimator.fit) or is_search:
        estimator.fit(X, y, groups=groups)
    elif not splitting:
        estimator.fit(X, y)
    elif splitting == [estimator]:
        # Not all that have a `cv` can be given groups, but all take the splits themselves.
        splitter = estimator.cv
        estimator.cv = list(splitter.split(X, y, groups))
        estimator.fit(X, y)
        estimator.cv = splitter
    else:
        with config_context(enable_metadata_routing=True):
            estimator.fit(X, y, groups=groups)


def _splits_by_group(part: Any) -> bool:
    return "Group" in type(getattr(part, "cv", None)).__name__


def _gives_pairs(estimator: Any) -> bool:
    """Whether it is an SVM whose margins are for pairs of classes."""
    shapes = (getattr(part, "decision_function_shape", "") for part in nested_estimators(estimator))
    return "ovo" in shapes and hasattr(estimator, "decision_function")
