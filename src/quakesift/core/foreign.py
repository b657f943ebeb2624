"""Helpers for calling foreign estimators: those from other libraries, or written by a user.

`ForeignModel` and `ForeignTransform` wrap such an estimator as a quakesift step. Both use this
module to convert inputs and labels to the form that the estimator expects, and to handle its
errors. Most scikit-learn estimators need a table of shape (records, features), so records are
flattened unless the estimator declares that it accepts three-dimensional input.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError
from quakesift.core.user_code import running_user_code


def prepare_foreign_inputs(estimator: Any, X: Rows) -> np.ndarray:
    """Prepare records as the input of a foreign estimator.

    Args:
        estimator: The estimator that will receive them.
        X: Records of shape (records, ...), in memory or on disk.

    Returns:
        A copy in memory, which the estimator may overwrite. It is flattened to
        (records, features) unless the estimator accepts three-dimensional input.
    """
    # Reading a disk array makes a copy already.
    records = np.array(X) if isinstance(X, np.ndarray) else np.asarray(X)
    if accepts_3d_input(estimator):
        return records
    return records.reshape(len(records), -1)


def prepare_foreign_labels(estimator: Any, classes: np.ndarray) -> np.ndarray:
    """Convert class labels to the form that a foreign estimator expects.

    Args:
        estimator: The estimator that will receive them.
        classes: The distinct labels.

    Returns:
        One label per class, in the same order. If the estimator contains an XGBoost model, these
        are 0, 1, 2, ..., because XGBoost accepts nothing else. Otherwise they are integers if all
        labels spell distinct integers, such as "0" and "1", and are unchanged if not.
    """
    if any(type(part).__module__.startswith("xgboost") for part in walk_nested_params(estimator)):
        return np.arange(len(classes))
    try:
        integers = np.array([int(str(label)) for label in classes])
    except ValueError:
        return classes
    return integers if len(set(integers)) == len(classes) else classes


@contextmanager
def calling_estimator() -> Iterator[None]:
    """Wrap a call to a foreign estimator. Its errors are marked as raised in user code.

    Raises:
        ConfigError: If scikit-learn rejects a parameter value, which is a mistake in the config.
    """
    with running_user_code():
        try:
            yield
        except ValueError as error:
            # The class is private in scikit-learn, so it is recognised by its name.
            if type(error).__name__ == "InvalidParameterError":
                raise ConfigError(str(error)) from None
            raise


def accepts_3d_input(estimator: Any) -> bool:
    """Whether an estimator accepts three-dimensional input, so that records need no flattening.

    The answer comes from its scikit-learn tags. A meta-estimator, such as a pipeline, also
    qualifies if all the inner estimators that receive its input do.
    """
    has_tags = hasattr(estimator, "__sklearn_tags__")
    if has_tags and estimator.__sklearn_tags__().input_tags.three_d_array:
        return True
    receivers = _find_input_receivers(estimator)
    return bool(receivers) and all(accepts_3d_input(receiver) for receiver in receivers)


def _find_input_receivers(estimator: Any) -> list[Any]:
    """List the inner estimators to which a meta-estimator passes its input unchanged."""
    # These are the (name, estimator) lists of a pipeline, a feature union and a voting ensemble.
    for attribute in ("steps", "transformer_list", "estimators"):
        pairs: Any = getattr(estimator, attribute, None)
        if _is_list_of_pairs(pairs):
            inner = [pair[1] for pair in pairs if hasattr(pair[1], "fit")]
            # In a pipeline, only the first step receives the input.
            return inner[:1] if attribute == "steps" else inner
    # Bagging has an `estimator` too, but passes it selected columns of a table.
    if hasattr(estimator, "n_estimators"):
        return []
    wrapped = getattr(estimator, "estimator", None)  # As in a grid search.
    return [wrapped] if hasattr(wrapped, "fit") else []


def _is_list_of_pairs(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(item, list | tuple) for item in value)


def walk_nested_params(estimator: Any) -> Iterator[Any]:
    """Yield an estimator and, recursively, all its parameter values, including search grids.

    Values that are not estimators, such as numbers and lists, are yielded too.
    """
    yield estimator
    if isinstance(estimator, Mapping):
        children = list(estimator.values())
    elif isinstance(estimator, list | tuple):
        children = list(estimator)
    elif hasattr(estimator, "get_params") and not isinstance(estimator, type):
        children = list(estimator.get_params(deep=False).values())
    else:
        children = []
    for child in children:
        yield from walk_nested_params(child)
