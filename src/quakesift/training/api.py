"""`quakesift run`, and the data sets that it knows, as Python calls."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from quakesift.core.errors import ConfigError
from quakesift.core.roles import parse_roles
from quakesift.core.user_code import TARGET
from quakesift.datasets.build import COMMON_KEYS, build_dataset, build_from_arrays
from quakesift.datasets.dataset import Dataset, dataset_of
from quakesift.evaluation.grouping import leak_groups
from quakesift.prediction.miss_limit import parse_limits
from quakesift.training.build import ObjectOverrides, describe, name_of
from quakesift.training.config import compose, options_of, plain
from quakesift.training.overrides import GROUPS, OWN, key_of, override
from quakesift.training.result import RunResult


def run(*overrides: str, config_dir: str | Path | None = None, **settings: Any) -> RunResult:
    """Train and score an experiment.

    Keywords choose config groups and top-level keys; dotted keys go in as Hydra overrides::

        quakesift.run("model.trees=500", experiment="kim2021_forest", data="brady", seed=0)

    `data` may also be a `Dataset`, `model` a scikit-learn classifier or pipeline, and `transform`
    a transformer or a list of them. They are copied, and stay unfitted::

        quakesift.run(model=SVC(), transform=EnvelopeShape(), data=dataset, protocol="kfold")

    Args:
        config_dir: A folder of your own config groups.
    """
    from quakesift.training.trainer import train

    roles = settings.pop("roles", None)
    limits = parse_limits(settings.pop("max_miss", None))
    objects = {
        key: settings.pop(key) for key in GROUPS if not isinstance(settings.get(key), str | None)
    }
    for key, value in objects.items():
        if key not in ("data", "transform", "model") or isinstance(value, Mapping):
            raise ConfigError(
                f"{key} is a {type(value).__name__}. Name a choice, and set its keys as in "
                f'run("{key}.<key>=<value>").'
            )
    data, model, transforms = (objects.get(key) for key in ("data", "model", "transform"))
    if data is not None and not isinstance(data, Dataset):
        raise ConfigError(
            f"data is a {type(data).__name__}. Give a data set's name, or "
            "quakesift.Dataset(windows, labels, sampling_rate=...)."
        )
    _refuse_overrides_of(objects, [*overrides, *settings])
    if transforms is not None and not isinstance(transforms, list | tuple):
        transforms = [transforms]

    if data is not None:
        settings |= settings_for_arrays(data)
    if model is not None:
        settings |= {"model": OWN, f"model.{TARGET}": describe(type(model))}
        settings |= {"+model.name": name_of(model)}
    if transforms is not None:
        settings |= {"transform": "raw"}
    named = [override(key, value) for key, value in settings.items()]
    config = compose([*named, *overrides], None if config_dir is None else Path(config_dir))
    set_roles(config, roles)
    if limits:
        config.max_miss = limits
    _record(config, transforms, model)
    shape = {key: config.data.get(key) for key in COMMON_KEYS}
    windows = None if data is None else build_from_arrays(data, plain(config.roles), **shape)
    return train(config, ObjectOverrides(windows, transforms, model))


def load_dataset(name: str, config_dir: str | Path | None = None, **settings: Any) -> Dataset:
    """Read into memory the windows that `data=<name>` trains on.

    Args:
        name: Such as "ncedc", "tunnel" or "folder".
        config_dir: A folder of your own config groups.
        settings: Keys of the data set's config, such as `window_s=5` or `path="triggers"`.
    """
    folder = None if config_dir is None else Path(config_dir)
    # A user's function may have arguments that its config leaves out. Its signature checks them.
    sign = "" if name in options_of("data") else "++"
    overrides = [override(f"{sign}data.{key}", value) for key, value in settings.items()]
    windows = build_dataset(plain(compose([f"data={name}", *overrides], folder).data))
    return dataset_of(windows, leak_groups(windows.table))


def set_roles(config: DictConfig, roles: Mapping[str, str] | None) -> None:
    """Add `roles` to `config`. Overrides could not, since they take only Latin letters in keys."""
    stated = {label: str(role) for label, role in parse_roles(roles).items()}
    config.roles = plain(config.roles) | stated


def settings_for_arrays(dataset: Dataset) -> dict[str, Any]:
    """Give the settings that stand for `dataset` in a run's configuration."""
    return {"data": OWN, f"data.{TARGET}": "quakesift.Dataset", "+data.name": dataset.name}


def _refuse_overrides_of(groups: Collection[str], overrides: Sequence[str]) -> None:
    """An object is used as it is, so a setting of its group would only mislabel the run."""
    for key in map(key_of, overrides):
        group, _, inner = key.partition(".")
        if group in groups and inner != "name" and not (group == "data" and inner in COMMON_KEYS):
            raise ConfigError(
                f"{group} is given as an object, so the setting '{key}' would have no effect. "
                "Leave it out, and make the change on the object."
            )


def _record(config: DictConfig, transforms: Sequence[Any] | None, model: Any) -> None:
    """Write the objects into `config`, which the run's files and MLflow then keep."""
    if model is not None and isinstance(described := describe(model), dict):
        config.model = described | {"name": config.model.name}
    if transforms is not None:
        names = [name_of(step) for step in transforms]
        keys = [
            f"{name}_{at}" if names.count(name) > 1 else name for at, name in enumerate(names, 1)
        ]
        config.transform = dict(zip(keys, map(describe, transforms), strict=True))
        config.name = "+".join(
            "+".join(names) or "raw" if part == "raw" else part for part in config.name.split("+")
        )
