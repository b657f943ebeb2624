"""From a configuration to the chain of steps it describes.

A user's own estimators as steps: made from a `_target_`, or handed over as objects.
"""

import re
import types
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from omegaconf import DictConfig
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from quakesift.core.errors import ConfigError, unknown_choice
from quakesift.core.estimators import FILLED_IN, Layout, Model, Transform
from quakesift.core.foreign import nested_estimators
from quakesift.core.records import WindowSpec
from quakesift.core.registry import MODELS, TRANSFORMS, step_class, step_name
from quakesift.core.roles import parse_roles
from quakesift.core.user_code import (
    TARGET,
    arguments_in,
    check_targets,
    instantiate,
    locate,
    located,
    names_target,
    parameters_of,
    running_user_code,
)
from quakesift.datasets.build import check_data_settings
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.splits import check_protocol
from quakesift.models.chain import Chain
from quakesift.models.foreign import ForeignModel, refuse_torch_module
from quakesift.prediction.miss_limit import parse_limits
from quakesift.training.config import plain
from quakesift.training.overrides import OWN, escaped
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
        for part in nested_estimators(copy):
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


_SIMPLE_TYPES = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    type(None): "null",
}


@dataclass(frozen=True)
class ObjectOverrides:
    """Objects from Python that stand in for groups of the configuration."""

    data: WindowSet | None = None
    transforms: Sequence[Any] | None = None
    model: Any = None


_NOTHING = ObjectOverrides()


def check_config(
    config: DictConfig, given: ObjectOverrides = _NOTHING, runs_here: bool = False
) -> None:
    """Raise `ConfigError` for anything that can be seen to be wrong without reading data.

    With `runs_here`, also for hardware that this machine lacks.
    """
    if not isinstance(config.seed, int) or not 0 <= config.seed < 2**32:
        raise ConfigError(f"seed must be a whole number from 0 up, not '{config.seed}'.")
    if given.data is None:
        check_data_settings(plain(config.data))
    if config.combine not in (ways := ("vote", "learned")):
        raise unknown_choice("combine", config.combine, ways)
    parse_roles(plain(config).get("roles"))
    parse_limits(plain(config).get("max_miss"))
    check_protocol(plain(config.protocol))
    known = _known(config, WindowSpec(1.0, 1, ("Z",)), None)
    model = _steps(config, given, known, call_targets=False)[-1]
    if runs_here and model is not None:
        model.check_hardware()


def build_chain(config: DictConfig, dataset: WindowSet, given: ObjectOverrides = _NOTHING) -> Chain:
    """Make the unfitted transforms and model of `config`, for the windows of `dataset`."""
    known = _known(config, dataset.spec, dataset.event_label)
    *transforms, model = _steps(config, given, known, call_targets=True)
    return Chain(transforms, model)


def _known(config: DictConfig, spec: WindowSpec, event_label: str | None) -> dict[str, Any]:
    trainer = plain(config.trainer)
    if callbacks := plain(config).get("callbacks"):
        if "callbacks" in trainer:
            raise ConfigError("Both callbacks and trainer.callbacks are set. Keep only the first.")
        trainer["callbacks"] = callbacks
    return {
        "sampling_rate": spec.sampling_rate,
        "components": spec.components,
        "event_label": event_label,
        "random_state": config.seed,
        "trainer": trainer,
    }


def _steps(
    config: DictConfig, given: ObjectOverrides, known: Mapping[str, Any], call_targets: bool
) -> list[Any]:
    """Make the transforms and then the model. Without `call_targets`, a `_target_` gives None."""
    if given.transforms is not None:
        steps = [as_step(each, Transform, known) for each in given.transforms]
    else:
        steps = [
            _from_settings(Transform, f"transform.{name}", name, settings, known, call_targets)
            for name, settings in plain(config.transform).items()
        ]
    if given.model is not None:
        steps.append(as_step(given.model, Model, known))
    else:
        settings = plain(config.model)
        name = settings.pop("name", None)
        steps.append(_from_settings(Model, "model", name, settings, known, call_targets))

    layout: Layout | None = "waveform"
    for step in steps:
        if step is None or isinstance(step, ForeignTransform):
            layout = None  # Only its output will tell.
            continue
        if layout is not None and layout not in step.takes:
            raise _mismatch(str(step_name(step)), step.takes, layout)
        step.check()
        layout = getattr(step, "gives", None) or layout
    return steps


def _from_settings(
    kind: type[Transform | Model],
    key: str,
    name: str,
    settings: Any,
    known: Mapping[str, Any],
    call_targets: bool,
) -> Any:
    if names_target(settings):
        _check_target(key, name, settings)
        return as_step(make_estimator(key, settings, known), kind, known) if call_targets else None
    registered, what = (MODELS, "model.name") if kind is Model else (TRANSFORMS, "transform step")
    if name not in registered:
        raise ConfigError(f"{unknown_choice(what, name, registered)} Or give {key}.{TARGET}.")
    if not isinstance(settings := settings or {}, Mapping):
        raise ConfigError(f"{key} must hold keys and values, or be {{}}, not '{settings}'.")
    if name == "network":
        settings = {**settings, **_module_of(settings.get("module"))}
    return _registered_step(name, key, settings, known)


def _check_target(key: str, name: str, settings: Mapping[str, Any]) -> None:
    target = locate(f"{key}.{TARGET}", settings[TARGET])
    if key == "model":
        refuse_torch_module(target)
    try:
        check_targets(key, settings, unset_arguments(settings, parameters_of(target)))
    except ConfigError as error:
        if key == "model" and name in MODELS:
            raise ConfigError(
                f"{error} To start without the keys of model={name}, choose model={OWN}."
            ) from None
        raise


def _module_of(settings: Any) -> dict[str, Any]:
    """Turn the `module` of a network's config into its class and that class's arguments."""
    if not names_target(settings):
        raise ConfigError(f"model=network needs model.module.{TARGET}, such as mine.Net.")
    if "_args_" in settings:
        raise ConfigError("model.module takes no _args_. Give each argument under its name.")
    check_targets("model.module", settings, ("input_shape", "classes"))
    # Nested modules are made anew at each fit, under its seed, and again from the model file.
    recipe = located(settings)
    return {"module": recipe[TARGET], "arguments": arguments_in(recipe)}


def _registered_step(
    name: str, prefix: str, settings: Mapping[str, Any], known: Mapping[str, Any]
) -> Any:
    cls = step_class(name)
    parameters = parameters_of(cls)
    for key, value in settings.items():
        if key not in parameters:
            allowed = [f"{prefix}.{each}" for each in parameters if each not in FILLED_IN]
            raise unknown_choice(f"key for {name}:", f"{prefix}.{key}", allowed)
        _check_type(f"{prefix}.{key}", value, parameters[key].annotation)
    filled = {
        key: known[key] for key in FILLED_IN if key in parameters and settings.get(key) is None
    }
    return cls(**{**settings, **filled})


def _mismatch(name: str, takes: tuple[Layout, ...], layout: Layout) -> ConfigError:
    models = [each for each in MODELS if layout in step_class(each).takes]
    transforms = [each for each in TRANSFORMS if step_class(each).gives in takes]
    transforms += ["none (transform=raw)"] if "waveform" in takes else []
    return ConfigError(
        f"'{name}' takes {' or '.join(takes)} input, but gets {layout} input here. "
        f"Transforms that can come before it: {', '.join(transforms)}. "
        f"Models that take {layout} input: {', '.join(models)}."
    )


def _check_type(key: str, value: Any, annotation: Any) -> None:
    allowed = (
        typing.get_args(annotation) if isinstance(annotation, types.UnionType) else (annotation,)
    )
    if not all(kind in _SIMPLE_TYPES for kind in allowed):
        return
    if type(value) not in allowed and not (type(value) is int and float in allowed):
        wanted = " or ".join(_SIMPLE_TYPES[kind] for kind in allowed)
        raise ConfigError(f"{key} must be {wanted}, not '{value}'.")
