"""`quakesift.run` and `quakesift.load_dataset`: the Python counterparts of `quakesift run`.

Both turn their arguments into Hydra overrides and compose a configuration. `run` also accepts
objects in place of the data, the transforms and the model. It passes those to the trainer beside
the configuration, and writes a description of them into it, so that the run's files record them.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig
from sklearn.pipeline import Pipeline

from quakesift.core.errors import ConfigError
from quakesift.core.roles import parse_roles
from quakesift.core.user_code import TARGET, get_parameters
from quakesift.datasets.build import COMMON_KEYS, build_dataset, build_from_arrays
from quakesift.datasets.dataset import Dataset, from_window_set
from quakesift.evaluation.grouping import assign_groups
from quakesift.prediction.miss_limit import parse_limits
from quakesift.training.build import ObjectOverrides
from quakesift.training.config import compose, list_choices, to_plain_dict
from quakesift.training.overrides import (
    CONFIG_GROUPS,
    USER_CODE_CHOICE,
    escape_interpolations,
    format_override,
    parse_key,
)
from quakesift.training.result import RunResult

# The config groups that an object can replace.
_OBJECT_GROUPS = ("data", "transform", "model")
# A larger array is recorded in the configuration by its `repr`, and not as a list.
_MAX_LISTED_ARRAY_SIZE = 100


def run(*overrides: str, config_dir: str | Path | None = None, **settings: Any) -> RunResult:
    """Train and score one experiment, as the command `quakesift run` does.

    The run writes its model, scores, predictions and report to a folder, and logs them to MLflow.

    Args:
        *overrides: Hydra overrides for dotted keys, such as `"model.trees=500"`.
        config_dir: A folder with your own config groups.
        **settings: Choices of config groups, such as `experiment="kim2021_forest"` or
            `data="brady"`, and top-level keys, such as `seed`, `output_dir`, `roles` or
            `max_miss`. Three groups also take objects. `data` may be a `Dataset`, `model` a
            scikit-learn classifier or pipeline, and `transform` a transformer or a list of them.
            Estimators are copied, so yours stay unfitted.

    Returns:
        The scores, the predictions and the paths of the run's files.

    Raises:
        QuakesiftError: If a setting is wrong or the data cannot be used. A setting inside a group
            that you gave as an object is wrong too, because it would have no effect.

    Examples:
        Train a random forest on simulated records. The temporary folder keeps the example from
        leaving files behind.

        >>> import contextlib, tempfile
        >>> import quakesift
        >>> quick = ["data.max_records=40", "tracking.enabled=false"]
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     result = quakesift.run(*quick, "model.trees=10", data="geothermal", model="forest")
        >>> result.name
        'forest on geothermal (simulated)'

        Use objects as the steps:

        >>> from sklearn.svm import SVC
        >>> from quakesift.transforms import EnvelopeShape
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     result = quakesift.run(*quick, transform=EnvelopeShape(), model=SVC())
        >>> result.name
        'EnvelopeShape+SVC on geothermal (simulated)'
    """
    from quakesift.training.trainer import train

    # These two have class names as keys, which overrides cannot always express.
    roles = settings.pop("roles", None)
    limits = parse_limits(settings.pop("max_miss", None))

    objects = _pop_objects(settings)
    _refuse_overridden_objects(objects, [*overrides, *settings])
    data = objects.get("data")
    model = objects.get("model")
    transforms = objects.get("transform")
    if transforms is not None and not isinstance(transforms, list | tuple):
        transforms = [transforms]

    settings |= _placeholder_settings(data, transforms, model)
    keyword_overrides = [format_override(key, value) for key, value in settings.items()]
    config = compose([*keyword_overrides, *overrides], _optional_path(config_dir))
    set_roles(config, roles)
    if limits:
        config.max_miss = limits
    if model is not None:
        _record_model(config, model)
    if transforms is not None:
        _record_transforms(config, transforms)

    windows = None
    if data is not None:
        window_settings = {key: config.data.get(key) for key in COMMON_KEYS}
        windows = build_from_arrays(data, to_plain_dict(config.roles), **window_settings)
    return train(config, ObjectOverrides(windows, transforms, model))


def load_dataset(name: str, config_dir: str | Path | None = None, **settings: Any) -> Dataset:
    """Read into memory the windows that a run with `data=<name>` trains on.

    Args:
        name: The data set, such as `"ncedc"`, `"tunnel"` or `"folder"`. `quakesift run --help`
            lists them all.
        config_dir: A folder with your own config groups.
        **settings: Keys of the data set's config, such as `window_s=5`, `max_records=1000` or
            `path="triggers"`.

    Returns:
        The windows, of shape (records, components, samples), with their labels. Records that must
        stay in the same fold, such as those of one event, have the same value in `groups`.

    Raises:
        QuakesiftError: If the name or a setting is unknown, or the records cannot be read.

    Examples:
        The windows are also cached on disk, here in a temporary folder.

        >>> import contextlib, tempfile
        >>> import quakesift
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     dataset = quakesift.load_dataset("geothermal", max_records=40)
        >>> dataset.windows.shape
        (40, 3, 1001)
    """
    # A user's function may have arguments that its config file leaves out. `++` lets them
    # through, and they are checked against the function's signature later.
    is_built_in = name in list_choices("data")
    prefix = "data." if is_built_in else "++data."
    overrides = [format_override(prefix + key, value) for key, value in settings.items()]
    config = compose([f"data={name}", *overrides], _optional_path(config_dir))
    windows = build_dataset(to_plain_dict(config.data))
    return from_window_set(windows, assign_groups(windows.table))


def set_roles(config: DictConfig, roles: Mapping[str, str] | None) -> None:
    """Add class roles to `config`, in place.

    Overrides cannot do this, because their keys take only Latin letters and class names may be in
    any script.

    Args:
        config: A composed configuration.
        roles: Maps class names to "event", "other" or "noise".
    """
    role_names = {label: str(role) for label, role in parse_roles(roles).items()}
    config.roles = to_plain_dict(config.roles) | role_names


def settings_for_arrays(dataset: Dataset) -> dict[str, Any]:
    """Return the override keys and values that represent `dataset` in a run's configuration."""
    return {
        "data": USER_CODE_CHOICE,
        f"data.{TARGET}": "quakesift.Dataset",
        "+data.name": dataset.name,
    }


def _optional_path(path: str | Path | None) -> Path | None:
    return None if path is None else Path(path)


def _pop_objects(settings: dict[str, Any]) -> dict[str, Any]:
    """Remove from `settings`, and return, the groups that are set to an object and not a name."""
    objects = {}
    for group in CONFIG_GROUPS:
        if isinstance(settings.get(group), str | None):
            continue
        value = settings.pop(group)
        if group not in _OBJECT_GROUPS or isinstance(value, Mapping):
            raise ConfigError(
                f"{group} is a {type(value).__name__}. Name a choice, and set its keys as in "
                f'run("{group}.<key>=<value>").'
            )
        objects[group] = value
    if "data" in objects and not isinstance(objects["data"], Dataset):
        raise ConfigError(
            f"data is a {type(objects['data']).__name__}. Give a data set's name, or "
            "quakesift.Dataset(windows, labels, sampling_rate=...)."
        )
    return objects


def _refuse_overridden_objects(object_groups: Collection[str], overrides: Sequence[str]) -> None:
    """Refuse an override inside a group that an object replaces. It would only mislabel the run."""
    for key in map(parse_key, overrides):
        group, _, inner_key = key.partition(".")
        still_applies = inner_key == "name" or (group == "data" and inner_key in COMMON_KEYS)
        if group in object_groups and not still_applies:
            raise ConfigError(
                f"{group} is given as an object, so the setting '{key}' would have no effect. "
                "Leave it out, and make the change on the object."
            )


def _placeholder_settings(
    data: Dataset | None, transforms: Sequence[Any] | None, model: Any
) -> dict[str, Any]:
    """Return settings that keep an experiment's choices out of the groups that objects replace."""
    settings: dict[str, Any] = {}
    if data is not None:
        settings |= settings_for_arrays(data)
    if model is not None:
        settings["model"] = USER_CODE_CHOICE
        settings[f"model.{TARGET}"] = _to_config_value(type(model))
        settings["+model.name"] = _estimator_name(model)
    if transforms is not None:
        settings["transform"] = "raw"
    return settings


def _record_model(config: DictConfig, model: Any) -> None:
    """Write the class and arguments of `model` into `config`."""
    description = _to_config_value(model)
    if isinstance(description, dict):
        config.model = description | {"name": config.model.name}


def _record_transforms(config: DictConfig, transforms: Sequence[Any]) -> None:
    """Write the classes and arguments of `transforms` into `config`, and name the run for them."""
    names = [_estimator_name(transform) for transform in transforms]
    descriptions = {}
    for position, (name, transform) in enumerate(zip(names, transforms, strict=True), 1):
        key = f"{name}_{position}" if names.count(name) > 1 else name
        descriptions[key] = _to_config_value(transform)
    config.transform = descriptions

    # The placeholder "raw" is in the run's name: "raw+SVC" becomes "Outline+SVC".
    transforms_name = "+".join(names) or "raw"
    name_parts = config.name.split("+")
    config.name = "+".join(transforms_name if part == "raw" else part for part in name_parts)


def _estimator_name(estimator: Any) -> str:
    """Name an estimator after its class, and a pipeline after its steps, as in "Outline+SVC"."""
    steps = estimator.steps if isinstance(estimator, Pipeline) else []
    step_names = [_estimator_name(step) for _, step in steps if hasattr(step, "fit")]
    return "+".join(step_names) or type(estimator).__name__


def _to_config_value(value: Any) -> Any:
    """Describe an object as a config would, with only the arguments that are not defaults.

    >>> from sklearn.svm import SVC
    >>> _to_config_value(SVC(C=3))
    {'_target_': 'sklearn.svm._classes.SVC', 'C': 3}
    """
    if isinstance(value, np.generic | np.ndarray) and value.size <= _MAX_LISTED_ARRAY_SIZE:
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_to_config_value(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _to_config_value(item) for key, item in value.items()}
    if isinstance(value, partial):
        function = {TARGET: _to_config_value(value.func), "_partial_": True}
        return function | _to_config_value(value.keywords)
    if hasattr(value, "__qualname__"):  # A class or a function.
        return f"{value.__module__}.{value.__qualname__}"
    if hasattr(value, "fit"):
        return {TARGET: _to_config_value(type(value))} | _changed_arguments(value)
    if isinstance(value, str):
        return escape_interpolations(value)
    # A memory address would differ between runs that are otherwise the same.
    return escape_interpolations(re.sub(r" at 0x\w+", "", repr(value)))


def _changed_arguments(estimator: Any) -> dict[str, Any]:
    arguments = estimator.get_params(deep=False) if hasattr(estimator, "get_params") else {}
    parameters = get_parameters(type(estimator))
    return {
        name: _to_config_value(value)
        for name, value in arguments.items()
        if name not in parameters or repr(value) != repr(parameters[name].default)
    }
