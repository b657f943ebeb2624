"""From a configuration to the chain of steps it describes."""

import types
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from omegaconf import DictConfig

from quakesift.core.errors import ConfigError, unknown_choice
from quakesift.core.estimators import FILLED_IN, Layout, Model, Transform
from quakesift.core.records import WindowSpec
from quakesift.core.registry import MODELS, TRANSFORMS, step_class, step_name
from quakesift.core.roles import parse_roles
from quakesift.core.user_code import (
    TARGET,
    arguments_in,
    check_targets,
    locate,
    located,
    names_target,
    parameters_of,
)
from quakesift.datasets.build import check_data_settings
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.splits import check_protocol
from quakesift.models.chain import Chain
from quakesift.models.foreign import refuse_torch_module
from quakesift.prediction.miss_limit import parse_limits
from quakesift.training.config import plain
from quakesift.training.overrides import OWN
from quakesift.training.own_steps import as_step, make_estimator, unset_arguments
from quakesift.transforms.foreign import ForeignTransform

_SIMPLE_TYPES = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    type(None): "null",
}


@dataclass(frozen=True)
class Given:
    """Objects from Python that stand in for groups of the configuration."""

    data: WindowSet | None = None
    transforms: Sequence[Any] | None = None
    model: Any = None


_NOTHING = Given()


def check_config(config: DictConfig, given: Given = _NOTHING, runs_here: bool = False) -> None:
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


def build_chain(config: DictConfig, dataset: WindowSet, given: Given = _NOTHING) -> Chain:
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
    config: DictConfig, given: Given, known: Mapping[str, Any], call_targets: bool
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
