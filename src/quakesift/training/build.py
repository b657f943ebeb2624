"""Check a configuration, and build the chain of steps (transforms and a model) that it describes.

A step can come from three places:

- a name in our registry, such as `model.name: forest`;
- a Hydra `_target_`, which is the import path of a user's class or function;
- a Python object that was passed to `quakesift.run`.

An estimator that is not one of ours is wrapped in `ForeignModel` or `ForeignTransform`, so that it
behaves like our steps. The run supplies some arguments that a user may leave unset, such as the
seed and the sampling rate. They are called `run_arguments` here.
"""

import inspect
import types
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from omegaconf import DictConfig
from sklearn.base import clone

from quakesift.core.errors import ConfigError, unknown_choice_error
from quakesift.core.estimators import TRAINER_SUPPLIED_PARAMS, Layout, Model, Transform
from quakesift.core.foreign import walk_nested_params
from quakesift.core.records import WindowSpec
from quakesift.core.registry import MODELS, TRANSFORMS, step_class, step_name
from quakesift.core.roles import parse_roles
from quakesift.core.user_code import (
    TARGET,
    check_targets,
    get_parameters,
    has_target,
    instantiate,
    locate,
    resolve_targets,
    running_user_code,
    target_arguments,
)
from quakesift.datasets.build import check_data_settings
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.splits import check_protocol
from quakesift.models.chain import Chain
from quakesift.models.foreign import ForeignModel, refuse_torch_module
from quakesift.prediction.miss_limit import parse_limits
from quakesift.training.config import to_plain_dict
from quakesift.training.overrides import USER_CODE_CHOICE
from quakesift.transforms.foreign import ForeignTransform

# The run arguments that any estimator gets. Our own steps get all of `TRAINER_SUPPLIED_PARAMS`.
_FOREIGN_RUN_ARGUMENTS = ("random_state", "sampling_rate")
_COMBINE_RULES = ("vote", "learned")
# The annotations that a setting is checked against, and their names in messages.
_TYPE_NAMES = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    type(None): "null",
}


@dataclass(frozen=True)
class ObjectOverrides:
    """Python objects that replace groups of the configuration. None keeps the configured one."""

    data: WindowSet | None = None
    transforms: Sequence[Any] | None = None
    model: Any = None


NO_OBJECTS = ObjectOverrides()


def check_config(
    config: DictConfig, objects: ObjectOverrides = NO_OBJECTS, check_hardware: bool = False
) -> None:
    """Look for every mistake that can be found without reading data.

    A user's `_target_` is imported and its arguments are checked, but it is not called.

    Args:
        config: The configuration of one run.
        objects: Objects that replace parts of `config`.
        check_hardware: Also check that this machine can fit the model. A sweep does not, because
            its jobs may run on other machines.

    Raises:
        ConfigError: For the first mistake.
    """
    if not isinstance(config.seed, int) or not 0 <= config.seed < 2**32:
        raise ConfigError(f"seed must be a whole number from 0 up, not '{config.seed}'.")
    if objects.data is None:
        check_data_settings(to_plain_dict(config.data))
    if config.combine not in _COMBINE_RULES:
        raise unknown_choice_error("combine", config.combine, _COMBINE_RULES)
    parse_roles(to_plain_dict(config).get("roles"))
    parse_limits(to_plain_dict(config).get("max_miss"))
    check_protocol(to_plain_dict(config.protocol))

    placeholder_spec = WindowSpec(1.0, 1, ("Z",))  # The real one is known only after reading.
    run_arguments = _collect_run_arguments(config, placeholder_spec, event_label=None)
    model = _build_steps(config, objects, run_arguments, call_targets=False)[-1]
    if check_hardware and model is not None:
        model.check_hardware()


def build_chain(
    config: DictConfig, dataset: WindowSet, objects: ObjectOverrides = NO_OBJECTS
) -> Chain:
    """Build the unfitted transforms and model of a run.

    Args:
        config: The configuration of one run.
        dataset: Supplies the sampling rate, the components and the label of rock events.
        objects: Objects that replace parts of `config`. They are copied.

    Raises:
        ConfigError: If a setting is wrong, or a step cannot take the output of the one before it.
    """
    run_arguments = _collect_run_arguments(config, dataset.spec, dataset.event_label)
    *transforms, model = _build_steps(config, objects, run_arguments, call_targets=True)
    return Chain(transforms, model)


def _collect_run_arguments(
    config: DictConfig, spec: WindowSpec, event_label: str | None
) -> dict[str, Any]:
    """Return a value for each argument in `TRAINER_SUPPLIED_PARAMS`."""
    lightning_arguments = to_plain_dict(config.trainer)
    callbacks = to_plain_dict(config).get("callbacks")
    if callbacks:
        if "callbacks" in lightning_arguments:
            raise ConfigError("Both callbacks and trainer.callbacks are set. Keep only the first.")
        lightning_arguments["callbacks"] = callbacks
    return {
        "sampling_rate": spec.sampling_rate,
        "components": spec.components,
        "event_label": event_label,
        "random_state": config.seed,
        "trainer": lightning_arguments,
    }


def _build_steps(
    config: DictConfig,
    objects: ObjectOverrides,
    run_arguments: Mapping[str, Any],
    call_targets: bool,
) -> list[Any]:
    """Return the transforms and then the model. Without `call_targets`, a `_target_` is None."""
    if objects.transforms is not None:
        steps = [_adapt_estimator(step, Transform, run_arguments) for step in objects.transforms]
    else:
        steps = [
            _build_step(Transform, f"transform.{name}", name, settings, run_arguments, call_targets)
            for name, settings in to_plain_dict(config.transform).items()
        ]
    if objects.model is not None:
        steps.append(_adapt_estimator(objects.model, Model, run_arguments))
    else:
        settings = to_plain_dict(config.model)
        name = settings.pop("name", None)
        steps.append(_build_step(Model, "model", name, settings, run_arguments, call_targets))
    _check_steps(steps)
    return steps


def _check_steps(steps: Sequence[Any]) -> None:
    """Check each step's settings, and that it takes the layout (such as "image") that it gets."""
    layout: Layout | None = "waveform"
    for step in steps:
        if step is None or isinstance(step, ForeignTransform):
            layout = None  # The layout of its output is unknown until it runs.
            continue
        if layout is not None and layout not in step.takes:
            raise _layout_error(str(step_name(step)), step.takes, layout)
        step.check()
        layout = getattr(step, "gives", None) or layout


def _layout_error(name: str, accepted: tuple[Layout, ...], layout: Layout) -> ConfigError:
    """Explain that a step cannot take `layout`, and list the steps that would fit."""
    models = [model for model in MODELS if layout in step_class(model).takes]
    transforms = [transform for transform in TRANSFORMS if step_class(transform).gives in accepted]
    if "waveform" in accepted:
        transforms.append("none (transform=raw)")
    return ConfigError(
        f"'{name}' takes {' or '.join(accepted)} input, but gets {layout} input here. "
        f"Transforms that can come before it: {', '.join(transforms)}. "
        f"Models that take {layout} input: {', '.join(models)}."
    )


def _build_step(
    kind: type[Transform | Model],
    key: str,
    name: str,
    settings: Any,
    run_arguments: Mapping[str, Any],
    call_targets: bool,
) -> Any:
    """Build one step from `settings`, which the config has under `key` (such as "model")."""
    if has_target(settings):
        _check_target(key, name, settings)
        if not call_targets:
            return None
        return _adapt_estimator(_call_target(key, settings, run_arguments), kind, run_arguments)

    registered = MODELS if kind is Model else TRANSFORMS
    if name not in registered:
        subject = "model.name" if kind is Model else "transform step"
        raise ConfigError(
            f"{unknown_choice_error(subject, name, registered)} Or give {key}.{TARGET}."
        )
    settings = settings or {}
    if not isinstance(settings, Mapping):
        raise ConfigError(f"{key} must hold keys and values, or be {{}}, not '{settings}'.")
    if name == "network":
        settings = {**settings, **_network_arguments(settings.get("module"))}
    return _build_registered_step(key, name, settings, run_arguments)


# Steps from our registry.


def _build_registered_step(
    key: str, name: str, settings: Mapping[str, Any], run_arguments: Mapping[str, Any]
) -> Any:
    step_type = step_class(name)
    parameters = get_parameters(step_type)
    for argument, value in settings.items():
        if argument not in parameters:
            allowed = [
                f"{key}.{other}" for other in parameters if other not in TRAINER_SUPPLIED_PARAMS
            ]
            raise unknown_choice_error(f"key for {name}:", f"{key}.{argument}", allowed)
        _check_type(f"{key}.{argument}", value, parameters[argument].annotation)
    supplied = {
        argument: run_arguments[argument]
        for argument in TRAINER_SUPPLIED_PARAMS
        if argument in parameters and settings.get(argument) is None
    }
    return step_type(**{**settings, **supplied})


def _check_type(key: str, value: Any, annotation: Any) -> None:
    """Check `value` against a simple annotation such as `int | None`. Others are not checked."""
    is_union = isinstance(annotation, types.UnionType)
    allowed_types = typing.get_args(annotation) if is_union else (annotation,)
    if not all(allowed in _TYPE_NAMES for allowed in allowed_types):
        return
    is_int_for_float = type(value) is int and float in allowed_types
    if type(value) not in allowed_types and not is_int_for_float:
        expected = " or ".join(_TYPE_NAMES[allowed] for allowed in allowed_types)
        raise ConfigError(f"{key} must be {expected}, not '{value}'.")


def _network_arguments(module_settings: Any) -> dict[str, Any]:
    """Turn `model.module`, a user's PyTorch module, into `Network`'s `module` and `arguments`."""
    if not has_target(module_settings):
        raise ConfigError(f"model=network needs model.module.{TARGET}, such as mine.Net.")
    if "_args_" in module_settings:
        raise ConfigError("model.module takes no _args_. Give each argument under its name.")
    check_targets("model.module", module_settings, ("input_shape", "classes"))
    # The classes are imported but not called. Nested modules must be created again for each fit,
    # under its seed, and when the model file is loaded.
    recipe = resolve_targets(module_settings)
    return {"module": recipe[TARGET], "arguments": target_arguments(recipe)}


# Steps from a `_target_`.


def _check_target(key: str, name: str, settings: Mapping[str, Any]) -> None:
    """Check that the `_target_` can be imported, and accepts the other keys as arguments."""
    target = locate(f"{key}.{TARGET}", settings[TARGET])
    if key == "model":
        refuse_torch_module(target)
    try:
        check_targets(key, settings, _unset_run_arguments(settings, get_parameters(target)))
    except ConfigError as error:
        if key == "model" and name in MODELS:
            raise ConfigError(
                f"{error} To start without the keys of model={name}, "
                f"choose model={USER_CODE_CHOICE}."
            ) from None
        raise


def _call_target(key: str, settings: Mapping[str, Any], run_arguments: Mapping[str, Any]) -> Any:
    """Call the `_target_`, and supply the seed and the sampling rate where they are unset."""
    parameters = get_parameters(locate(key, settings[TARGET]))
    # A default other than None is kept, unless the config sets that argument to null.
    supplied = {
        name: run_arguments[name]
        for name in _unset_run_arguments(settings, parameters)
        if name in settings or parameters[name].default in (None, inspect.Parameter.empty)
    }
    # A config that was written for another trainer, which calls the model later, may be partial.
    return instantiate({**settings, "_partial_": False}, **supplied)


def _unset_run_arguments(settings: Mapping[str, Any], parameters: Mapping[str, Any]) -> list[str]:
    """List the `parameters` that the run can supply, and to which `settings` give no value."""
    return [
        name for name in _FOREIGN_RUN_ARGUMENTS if name in parameters and settings.get(name) is None
    ]


# Steps from an estimator object.


def _adapt_estimator(
    estimator: Any, kind: type[Transform | Model], run_arguments: Mapping[str, Any]
) -> Any:
    """Copy `estimator`, supply its unset run arguments at any depth, and wrap it if needed."""
    wrapper = ForeignModel if kind is Model else ForeignTransform
    is_ours = isinstance(estimator, kind) and step_name(estimator) is not None
    if not is_ours:
        wrapper(estimator).check()
    with running_user_code():
        copy = clone(estimator, safe=False)
        for nested in walk_nested_params(copy):
            if not isinstance(nested, type):
                _supply_run_arguments(nested, run_arguments)
                _restore_tuples(nested)
    return copy if is_ours else wrapper(copy)


def _supply_run_arguments(estimator: Any, run_arguments: Mapping[str, Any]) -> None:
    if step_name(estimator) is not None:  # One of our steps.
        parameters = get_parameters(type(estimator))
        unset = [
            name
            for name in TRAINER_SUPPLIED_PARAMS
            if name in parameters and _is_unset(getattr(estimator, name), parameters[name].default)
        ]
    elif hasattr(estimator, "fit") or _is_shuffling_splitter(estimator):
        unset = [name for name in _FOREIGN_RUN_ARGUMENTS if getattr(estimator, name, "") is None]
    else:
        return
    for name in unset:
        setattr(estimator, name, run_arguments[name])


def _is_unset(value: Any, default: Any) -> bool:
    # Unlike `==`, comparing the text also works for arrays.
    return value is None or repr(value) == repr(default)


def _is_shuffling_splitter(candidate: Any) -> bool:
    # scikit-learn's cross-validation splitters refuse a seed unless they shuffle.
    return hasattr(candidate, "split") and bool(getattr(candidate, "shuffle", True))


def _restore_tuples(estimator: Any) -> None:
    """Turn a list into a tuple wherever the argument's default is a tuple.

    YAML has only lists, and scikit-learn refuses a list for a range such as `feature_range`.
    """
    if not hasattr(estimator, "get_params"):
        return
    for name, parameter in get_parameters(type(estimator)).items():
        if isinstance(parameter.default, tuple) and type(getattr(estimator, name, None)) is list:
            setattr(estimator, name, tuple(getattr(estimator, name)))
