"""An adapter that lets a user's scikit-learn classifier or pipeline act as a quakesift model.

"Foreign" means that the estimator is not one of quakesift's own. `ForeignModel` covers the ways in
which such an estimator may differ from our models:

- It may take only 2-D input, or only integer labels (see `quakesift.core.foreign`).
- It may have no `predict_proba`. The probabilities then come from `decision_function`, or as a
  last resort from `predict`.
- It may cross-validate internally, and then needs the records' groups (see `_fit_with_groups`).
"""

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
    prepare_foreign_inputs,
    prepare_foreign_labels,
    walk_nested_params,
)
from quakesift.core.user_code import get_parameters

# The methods that probabilities can be derived from, in order of preference.
_PREDICTION_METHODS = ("predict_proba", "decision_function", "predict")


class ForeignModel(Model):
    """Fits a copy of a user's classifier, and translates its output into ours.

    The labels come from the estimator's own `predict` where it has one, so its score here is the
    one that scikit-learn would give it.

    Args:
        estimator: An object with `fit`, and with `predict_proba`, `decision_function` or `predict`.
            It gets flattened records, unless its tags declare that it takes 3-D input.

    Attributes:
        estimator_: The fitted copy.
        known_as_: For each of `classes_`, the label that the estimator was trained with. For
            example, the class "1" may have been passed as the integer 1.
        answers_by_: The name of the estimator's method that the probabilities come from.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def check(self) -> None:
        estimator = self.estimator
        refuse_torch_module(estimator)
        if isinstance(estimator, type):
            name = estimator.__name__
            raise ConfigError(f"The model is the class {name}. Give an object of it: {name}().")
        # Look at the class too, since a StackingClassifier hides these methods until it is fitted.
        can_predict = any(
            hasattr(type(estimator), method) or hasattr(estimator, method)
            for method in _PREDICTION_METHODS
        )
        is_regression = hasattr(estimator, "__sklearn_tags__") and is_regressor(estimator)
        if is_regression or not can_predict or not hasattr(estimator, "fit"):
            raise _not_a_classifier_error(estimator)

    def check_loaded(self) -> None:
        if self.answers_by_ not in _PREDICTION_METHODS:
            raise ValueError("it names a method that gives no predictions")

    def assess(self, X: Rows) -> Assessment:
        probabilities = self.predict_proba(X)
        if hasattr(self.estimator_, "predict"):
            labels = self.classes_[self._to_class_indices(self._call_estimator("predict", X))]
        else:
            labels = self.decide(probabilities)
        return Assessment(probabilities, labels, [None] * len(labels))

    def _fit(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> None:
        with calling_estimator():
            self.estimator_ = clone(self.estimator, safe=False)
            self.known_as_ = prepare_foreign_labels(self.estimator_, self.classes_)
            inputs = prepare_foreign_inputs(self.estimator_, X)
            _fit_with_groups(self.estimator_, inputs, self.known_as_[class_indices], groups)

        self.answers_by_ = self._choose_prediction_method()
        name = type(self.estimator_).__name__
        if self.answers_by_ == "decision_function":
            self.cautions_.append(
                f"{name} has no predict_proba, so its probabilities are a softmax of its "
                "decision_function. They rank records but are not calibrated."
            )
        elif self.answers_by_ == "predict":
            self.cautions_.append(
                f"{name} gives no score per class, so its probabilities are 0 or 1 and its AUC "
                "says little."
            )

    def _choose_prediction_method(self) -> str:
        methods = [method for method in _PREDICTION_METHODS if hasattr(self.estimator_, method)]
        if len(self.classes_) > 2 and _has_pairwise_margins(self.estimator_):
            methods.remove("decision_function")
        if not methods:
            raise _not_a_classifier_error(self.estimator_)
        return methods[0]

    def _probabilities(self, X: Rows) -> np.ndarray:
        n_classes = len(self.classes_)
        output = self._call_estimator(self.answers_by_, X)
        if self.answers_by_ == "predict":
            return np.eye(n_classes)[self._to_class_indices(output)]

        scores = output.astype(float)
        if self.answers_by_ == "decision_function":
            if n_classes == 2 and scores.size == len(X):  # One margin, for the second class.
                scores = np.column_stack([np.zeros(len(X)), scores])
            scores = softmax(scores, axis=-1)
        if scores.shape != (len(X), n_classes) or not np.isfinite(scores).all():
            raise ConfigError(
                f"{type(self.estimator_).__name__}.{self.answers_by_} must give finite numbers of "
                f"shape {(len(X), n_classes)}, one column per class. It gave shape {output.shape}"
                f"{'' if np.isfinite(output).all() else ' with NaN or infinity'}."
            )

        # The estimator's columns may be in another order than our `classes_`.
        column_labels = getattr(self.estimator_, "classes_", np.sort(self.known_as_))
        return scores[:, np.argsort(self._to_class_indices(np.asarray(column_labels)))]

    def _call_estimator(self, method: str, X: Rows) -> np.ndarray:
        # The method's name may come from a model file. It is checked again here, so that no way of
        # loading a model can get an arbitrary method called.
        self.check_loaded()
        with calling_estimator():
            return np.asarray(
                getattr(self.estimator_, method)(prepare_foreign_inputs(self.estimator_, X))
            )

    def _to_class_indices(self, labels: np.ndarray) -> np.ndarray:
        """Convert the estimator's labels to indices into `classes_`."""
        index_by_label = {label: index for index, label in enumerate(self.known_as_.tolist())}
        try:
            return np.array([index_by_label[label] for label in labels.ravel().tolist()], int)
        except KeyError as error:
            raise ConfigError(
                f"{type(self.estimator_).__name__} names the class {error}, and was trained on "
                f"{list(index_by_label)}. Its `predict` and `classes_` must use those labels."
            ) from None


def refuse_torch_module(model: Any) -> None:
    """Check that a user's classifier is not a torch module, without importing torch.

    Args:
        model: An object or a class.

    Raises:
        ConfigError: If it is a `torch.nn.Module`. The message explains how to train one.
    """
    model_class = model if isinstance(model, type) else type(model)
    if any(base.__module__.startswith("torch.nn") for base in model_class.__mro__):
        raise ConfigError(
            "A torch module trains as `model=network model.module._target_=...`, "
            "or from Python as `quakesift.models.Network(module=...)`."
        )


def _not_a_classifier_error(estimator: Any) -> ConfigError:
    return ConfigError(
        f"This {type(estimator).__name__} is no classifier: that is an object with `fit`, and "
        "`predict_proba` or `decision_function`."
    )


def _fit_with_groups(estimator: Any, X: np.ndarray, y: np.ndarray, groups: np.ndarray) -> None:
    """Fit `estimator`, and pass `groups` to whichever part of it needs them.

    They are needed by a `fit` with a `groups` parameter, and by a splitter such as `GroupKFold`
    in the `cv` of the estimator or of any estimator inside it.
    """
    grouped_parts = [part for part in walk_nested_params(estimator) if _has_group_splitter(part)]
    only_outermost_is_grouped = grouped_parts == [estimator]
    # A search takes `groups` directly. It must keep its splitter, and not be given fixed splits as
    # below, because a halving search splits subsamples of the records.
    is_grouped_search = only_outermost_is_grouped and "Search" in type(estimator).__name__
    if "groups" in get_parameters(estimator.fit) or is_grouped_search:
        estimator.fit(X, y, groups=groups)
    elif not grouped_parts:
        estimator.fit(X, y)
    elif only_outermost_is_grouped:
        # Not every estimator with a `cv` accepts groups, but all accept a list of splits.
        splitter = estimator.cv
        estimator.cv = list(splitter.split(X, y, groups))
        estimator.fit(X, y)
        estimator.cv = splitter
    else:
        with config_context(enable_metadata_routing=True):
            estimator.fit(X, y, groups=groups)


def _has_group_splitter(estimator: Any) -> bool:
    return "Group" in type(getattr(estimator, "cv", None)).__name__


def _has_pairwise_margins(estimator: Any) -> bool:
    """Whether its `decision_function` has one column per pair of classes (a one-vs-one SVM)."""
    shapes = (
        getattr(part, "decision_function_shape", "") for part in walk_nested_params(estimator)
    )
    return "ovo" in shapes and hasattr(estimator, "decision_function")
