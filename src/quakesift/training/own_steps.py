"""A user's own estimators as steps: made from a `_target_`, or handed over as objects."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from quakesift.core.estimators import FILLED_IN, Model, Transform
from quakesift.core.foreign import parts_of
from quakesift.core.registry import step_name
from quakesift.core.user_code import TARGET, instantiate, locate, parameters_of, running_user_code
from quakesift.models.foreign import ForeignModel
from quakesift.training.overrides import escaped
from quakesift.transforms.foreign import ForeignTransform

# What anyone's estimator may leave unset. Our own steps may leave all of `FILLED_IN`.
_FILLED_FOR_ALL = ("random_state", "sampling_rate")


def make_estimator(key: str, settings: Mapping[str, Any], known: Mapping[str, Any]) -> Any:
    """Call the `_target_` of `settings`, with the seed and rate if it has such arguments unset."""
    parameters = parameters_of(locate(key, settings[TARGET]))
    unset = [
        name
        for name in unset_arguments(settings, parameters)
        if name in settings or parameters[name].default in (None, parameters[name].empty)
    ]
    # Configs written for a trainer that calls the model later mark it as partial.
    settings = {**settings, "_partial_": False}
    return instantiate(settings, **{name: known[name] for name in unset})


def unset_arguments(settings: Mapping[str, Any], parameters: Mapping[str, Any]) -> list[str]:
    """List the `parameters` that the trainer can fill in and `settings` leave open."""
    return [name for name in _FILLED_FOR_ALL if name in parameters and settings.get(name) is None]


def as_step(estimator: Any, kind: type[Transform | Model], known: Mapping[str, Any]) -> Any:
    """Return a copy of `estimator` that keeps our contract, with `known` filled in at any depth."""
    wrapper = ForeignModel if kind is Model else ForeignTransform
    is_ours = isinstance(estimator, kind) and step_name(estimator) is not None
    if not is_ours:
        wrapper(estimator).check()
    with running_user_code():
        copy = clone(estimator, safe=False)
        for part in parts_of(copy):
            if not isinstance(part, type):
                _fill_in(part, known)
                _restore_tuples(part)
    return copy if is_ours else wrapper(copy)


def _fill_in(part: Any, known: Mapping[str, Any]) -> None:
    if step_name(part) is not None:
        parameters = parameters_of(type(part))
        unset = [n for n in FILLED_IN if n in parameters and _is_default(part, n, parameters)]
    # A splitter is seeded too, but scikit-learn's refuse a seed unless they shuffle.
    elif hasattr(part, "fit") or (hasattr(part, "split") and getattr(part, "shuffle", True)):
        unset = [name for name in _FILLED_FOR_ALL if getattr(part, name, "") is None]
    else:
        return
    for name in unset:
        setattr(part, name, known[name])


def _restore_tuples(part: Any) -> None:
    """YAML has only lists, and scikit-learn refuses one for a range such as `feature_range`."""
    if hasattr(part, "get_params"):
        for name, parameter in parameters_of(type(part)).items():
            if isinstance(parameter.default, tuple) and type(getattr(part, name, None)) is list:
                setattr(part, name, tuple(getattr(part, name)))


def _is_default(part: Any, name: str, parameters: Mapping[str, Any]) -> bool:
    value = getattr(part, name)
    return value is None or repr(value) == repr(parameters[name].default)


def name_of(estimator: Any) -> str:
    """Name an object after its class, and a pipeline after its steps."""
    steps = estimator.steps if isinstance(estimator, Pipeline) else []
    names = [name_of(step) for _, step in steps if hasattr(step, "fit")]
    return "+".join(names) or type(estimator).__name__


def describe(value: Any) -> Any:
    """Write an object as a config would name it, with the arguments that are not defaults."""
    if isinstance(value, np.generic | np.ndarray) and value.size <= 100:
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, partial):
        return {TARGET: describe(value.func), "_partial_": True} | describe(value.keywords)
    if hasattr(value, "__qualname__"):
        return f"{value.__module__}.{value.__qualname__}"
    if hasattr(value, "fit"):
        settings = value.get_params(deep=False) if hasattr(value, "get_params") else {}
        parameters = parameters_of(type(value))
        changed = {
            name: describe(item)
            for name, item in settings.items()
            if name not in parameters or repr(item) != repr(parameters[name].default)
        }
        return {TARGET: describe(type(value))} | changed
    text = value if isinstance(value, str) else re.sub(r" at 0x\w+", "", repr(value))
    return escaped(text)
