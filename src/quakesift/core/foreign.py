"""What the wrappers of other people's estimators share: how to feed them, and call them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError
from quakesift.core.user_code import running_user_code


def takes_whole_records(estimator: Any) -> bool:
    """Whether it declares, or the estimators that get its input do, that it takes 3-D input."""
    if hasattr(estimator, "__sklearn_tags__") and (
        estimator.__sklearn_tags__().input_tags.three_d_array
    ):
        return True
    first = _first_in_line(estimator)
    return bool(first) and all(map(takes_whole_records, first))


def _first_in_line(estimator: Any) -> list[Any]:
    """List those that a pipeline, a union, a vote or a search hands its input to."""
    for attribute in ("steps", "transformer_list", "estimators"):
        pairs = getattr(estimator, attribute, None)
        if isinstance(pairs, list | tuple) and all(isinstance(p, list | tuple) for p in pairs):
            inner = [pair[1] for pair in pairs if hasattr(pair[1], "fit")]
            return inner[:1] if attribute == "steps" else inner
    # Bagging has an `estimator` too, but picks columns of a table for it.
    wrapped = None if hasattr(estimator, "n_estimators") else getattr(estimator, "estimator", None)
    return [wrapped] if hasattr(wrapped, "fit") else []


def nested_estimators(estimator: Any) -> Iterator[Any]:
    """Yield it and its arguments at any depth, those in a search's grid included."""
    yield estimator
    if isinstance(estimator, Mapping):
        inner = list(estimator.values())
    elif isinstance(estimator, list | tuple):
        inner = list(estimator)
    elif hasattr(estimator, "get_params") and not isinstance(estimator, type):
        inner = list(estimator.get_params(deep=False).values())
    else:
        inner = []
    for part in inner:
        yield from nested_estimators(part)


def foreign_inputs(estimator: Any, X: Rows) -> np.ndarray:
    """Read (records, ...) into an array that `estimator` takes, and is free to overwrite."""
    records = np.array(X) if isinstance(X, np.ndarray) else np.asarray(X)
    return records if takes_whole_records(estimator) else records.reshape(len(records), -1)


def foreign_labels(estimator: Any, classes: np.ndarray) -> np.ndarray:
    """Give `classes` as `estimator` expects them: names as text, and whole numbers as such."""
    if any(type(part).__module__.startswith("xgboost") for part in nested_estimators(estimator)):
        return np.arange(len(classes))  # It takes no other labels.
    try:
        numbers = np.array([int(str(label)) for label in classes])
    except ValueError:
        return classes
    return numbers if len(set(numbers)) == len(classes) else classes


@contextmanager
def calling_estimator() -> Iterator[None]:
    """Let an estimator's errors through, except that a value it refuses is a config's mistake."""
    with running_user_code():
        try:
            yield
        except ValueError as error:
            # scikit-learn keeps the class private.
            if type(error).__name__ == "InvalidParameterError":
                raise ConfigError(str(error)) from None
            raise
