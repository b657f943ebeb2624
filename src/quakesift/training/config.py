"""Compose the configuration of a run with Hydra, and explain mistakes in it before any work.

Hydra starts from a primary file (conf/config.yaml), adds one choice per config group (such as
`data=brady`), and then applies the other `key=value` overrides. There are three levels here:

- `load_raw_config` returns what Hydra composes, and turns its errors into helpful messages.
- `job_config` also fills in the run's name and folder, as if a Hydra job had started.
- `compose` returns a configuration that no longer depends on Hydra. Most callers want this one.

The last functions decide which folder a run writes to.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import OmegaConfBaseException

from quakesift.core.errors import ConfigError, unknown_choice_error
from quakesift.core.user_code import TARGET, has_target, raised_in_user_code
from quakesift.training.overrides import (
    CONFIG_GROUPS,
    USER_CODE_CHOICE,
    escape_interpolations,
    format_override,
    iter_settings,
    normalise_overrides,
    parse_key,
)

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has conf/ inside the package. A Git checkout has it at the top level.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
PRIMARY_CONFIG = CONF_DIR / "config.yaml"

# The groups whose choices make up a run's default name, such as "stft+forest".
_METHOD_GROUPS = ("study", "experiment", "transform", "model")
# These nodes accept keys that no config file lists.
_EXTENSIBLE_NODES = ("trainer.", "callbacks.", "roles.")
_MAX_FOLDER_NAME_LENGTH = 100

# A reference to Hydra's runtime that is not escaped, such as ${hydra:runtime.choices.model}.
_HYDRA_REFERENCE = re.compile(r"(?<!\\)\$\{hydra:")
# A reference to Hydra's folder: ${hydra:runtime.output_dir} or ${hydra:run.dir}.
_HYDRA_DIR_REFERENCE = re.compile(r"\{hydra:(runtime.output_|run.)dir")
# Hydra's default for `hydra.run.dir` and `hydra.sweep.dir`, before the time is filled in.
_HYDRA_DEFAULT_DIR = re.compile(r"(outputs|multirun)/\$\{now:%Y-%m-%d}/\$\{now:%H-%M-%S}")


def compose(
    overrides: Sequence[str] = (), config_dir: Path | None = None, primary: Path = PRIMARY_CONFIG
) -> DictConfig:
    """Compose the configuration of one run, outside a Hydra job.

    Args:
        overrides: Hydra overrides, such as "data=brady" or "seed=1".
        config_dir: A folder with the user's config groups.
        primary: The file that Hydra starts from.

    Returns:
        The configuration without its `hydra` node. `name` is filled in. `output_dir` is None,
        unless the user chose a folder or a setting refers to `${hydra:...}`.

    Raises:
        ConfigError: If a value is missing, or a key or choice is unknown. The message names the
            allowed ones.
    """
    with job_config(normalise_overrides(overrides), config_dir, primary) as config:
        folder = chosen_output_dir(config, "run")
        # `${hydra:...}` resolves only inside a job, so those values are fixed now.
        had_references = _resolve_hydra_references(config)
        if had_references and not folder:
            folder = config.hydra.runtime.output_dir  # They may contain this folder.
        config.output_dir = None if folder is None else escape_interpolations(folder)
    with open_dict(config):
        del config["hydra"]
    return config


def to_plain_dict(config: Any) -> dict[str, Any]:
    """Convert a configuration, or a node of one, to ordinary dicts and lists.

    Args:
        config: A `DictConfig`, whose `${...}` references are resolved. Any other mapping is
            copied, and None becomes an empty dict.

    Raises:
        ConfigError: If a reference cannot be resolved.
    """
    if not isinstance(config, DictConfig):
        return dict(config or {})
    try:
        return dict(OmegaConf.to_container(config, resolve=True))  # type: ignore[arg-type]
    except OmegaConfBaseException as error:
        raise ConfigError(str(error).splitlines()[0]) from error


def list_choices(group: str, config_dir: Path | None = None) -> list[str]:
    """List the choices of a config group such as "data", in alphabetical order.

    The choices in the user's `config_dir` are included. Files that start with `_` are not choices.
    """
    folders = [CONF_DIR, config_dir] if config_dir else [CONF_DIR]
    return sorted({file.stem for folder in folders for file in (folder / group).glob("[!_]*.yaml")})


@contextmanager
def job_config(
    overrides: Sequence[str], config_dir: Path | None, primary: Path
) -> Iterator[DictConfig]:
    """Yield the configuration that a Hydra job would get, without starting a job.

    It keeps its `hydra` node, and `${hydra:...}` resolves until the block ends. The `overrides`
    must already be normalised.
    """
    config = load_raw_config(overrides, config_dir, primary, RunMode.RUN)
    config.hydra.job.id = config.hydra.job.num = 0
    callers_config = HydraConfig.instance().cfg
    HydraConfig.instance().set_config(config)
    try:
        with translate_hydra_errors():
            complete_config(config, overrides)
            folder = chosen_output_dir(config, "run") or default_output_dir(config)
            with read_write(config.hydra):
                config.hydra.runtime.output_dir = escape_interpolations(Path(folder).absolute())
            HydraConfig.instance().set_config(config)
            yield config
    finally:
        HydraConfig.instance().cfg = callers_config


def load_raw_config(
    overrides: Sequence[str], config_dir: Path | None, primary: Path, mode: RunMode
) -> DictConfig:
    """Return what Hydra composes, with its `hydra` node. The `overrides` must be normalised."""
    search_path = search_path_overrides(overrides, config_dir, primary)
    with translate_hydra_errors(), isolated_hydra():
        hydra.initialize_config_dir(str(primary.parent), version_base="1.3")
        loader = GlobalHydra.instance().config_loader()
        for parsed in OverridesParser.create().parse_overrides(list(overrides)):
            if parsed.is_sweep_override() and mode == RunMode.RUN:
                raise ConfigError(f"'{parsed.input_line}' lists several values. Add -m to sweep.")
        try:
            return loader.load_configuration(primary.stem, [*search_path, *overrides], mode)
        except HydraException:
            # Look for a misspelt choice or key, to raise a clearer error than Hydra's.
            choices = [text for text in overrides if parse_key(text) in CONFIG_GROUPS]
            for text in choices:
                _check_choice(text, config_dir)
            base_config = loader.load_configuration(primary.stem, [*search_path, *choices], mode)
            for text in overrides:
                if text not in choices and not text.startswith(("+", "hydra")):
                    _check_key(base_config, parse_key(text))
            raise


def search_path_overrides(
    overrides: Sequence[str], config_dir: Path | None, primary: Path
) -> list[str]:
    """Return the override, if one is needed, that lets Hydra find our groups and the user's."""
    if config_dir is not None and not config_dir.is_dir():
        raise ConfigError(f"{config_dir} is not a folder. Give the one that holds your configs.")
    if not primary.is_file():
        raise ConfigError(f"There is no {primary}. Check --config-path and --config-name.")
    # Hydra searches the folder of the primary file by itself.
    folders = [folder for folder in (CONF_DIR, config_dir) if folder and folder != primary.parent]
    if not folders:
        return []

    # Hydra reads only one setting of the search path, so the user's is merged into ours.
    user_entries: Any = OmegaConf.select(OmegaConf.load(primary), "hydra.searchpath", default=[])
    for text in overrides:
        if parse_key(text) == "hydra.searchpath":
            user_entries = OverridesParser.create().parse_override(text).value()
    our_entries = [f"file://{folder.resolve()}" for folder in folders]
    return [format_override("hydra.searchpath", [*user_entries, *our_entries])]


def complete_config(config: DictConfig, overrides: Sequence[str]) -> None:
    """Check that `config` lacks no value, and fill in the names of the data, model and run.

    Args:
        config: Changed in place.
        overrides: The overrides that `config` was composed from.
    """
    _check_no_missing_values(config)
    choices = _choices_by_group(overrides)
    for group in ("data", "model"):
        if TARGET in config[group]:
            _name_user_code(config[group], choices.get(group, USER_CODE_CHOICE))

    model_name = config.model.get("name", "")
    module = config.model.get("module")
    if has_target(module) and model_name == "network":
        model_name = _target_name(module)
    if choices.get("model") in (USER_CODE_CHOICE, "network"):
        choices["model"] = model_name  # These two choices do not identify a method.
    name_from_choices = "+".join(choices[group] for group in _METHOD_GROUPS if group in choices)
    config.name = escape_interpolations(config.name or name_from_choices or model_name)


def _check_no_missing_values(config: DictConfig) -> None:
    settings = iter_settings(OmegaConf.to_container(config))
    missing = [key for key, value in settings if value == "???" and not key.startswith("hydra.")]
    if missing:
        raise ConfigError(f"This run needs a value for {', '.join(missing)}: add {missing[0]}=...")


def _choices_by_group(overrides: Sequence[str]) -> dict[str, str]:
    choices = {}
    for text in overrides:
        key = parse_key(text)
        value = text.partition("=")[2].strip("'\"")
        if key in CONFIG_GROUPS and value:
            choices[key] = value
    return choices


def _name_user_code(node: DictConfig, choice: str) -> None:
    """Name a node that has a `_target_` after its config file, or else after the target."""
    if "name" not in node:
        with open_dict(node):
            node.name = _target_name(node) if choice == USER_CODE_CHOICE else choice


def _target_name(node: DictConfig) -> str:
    """Return the last part of a node's `_target_`, such as "SVC" for sklearn.svm.SVC."""
    return str(node[TARGET]).rpartition(".")[2]


def _resolve_hydra_references(config: DictConfig) -> bool:
    """Replace each `${hydra:...}` by its value, and return whether there was any."""
    keys = [
        key
        for key, value in iter_settings(OmegaConf.to_container(config))
        if _HYDRA_REFERENCE.search(str(value)) and not key.startswith("hydra.")
    ]
    for key in keys:
        value = OmegaConf.select(config, key)
        if OmegaConf.is_config(value):
            value = OmegaConf.to_container(value, resolve=True)
        OmegaConf.update(config, key, value, merge=False)
    return bool(keys)


def _check_choice(text: str, config_dir: Path | None) -> None:
    """Raise `ConfigError` if an override names a choice that its config group lacks."""
    parsed = OverridesParser.create().parse_override(text)
    group = parsed.key_or_group
    allowed = list_choices(group, config_dir)
    if not parsed.is_delete() and not parsed.is_sweep_override() and parsed.value() not in allowed:
        raise unknown_choice_error(group, parsed.value(), allowed)


def _check_key(config: DictConfig, key: str) -> None:
    """Raise `ConfigError` at the first part of a dotted `key` that `config` lacks."""
    node: Any = OmegaConf.to_container(config)
    prefix = ""
    for part in key.split("."):
        if not isinstance(node, dict):
            return
        if part not in node:
            allowed = set(node) if prefix else {*node, *CONFIG_GROUPS}
            error = unknown_choice_error("key", prefix + part, [prefix + name for name in allowed])
            if TARGET in node or prefix.startswith(_EXTENSIBLE_NODES):
                raise ConfigError(f"{error} To add it, write +{key}=...")
            raise error
        node = node[part]
        prefix = f"{prefix}{part}."


@contextmanager
def isolated_hydra() -> Iterator[None]:
    """Set Hydra's global state aside, so that it can be initialised even inside a caller's app."""
    callers_hydra = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        yield
    finally:
        GlobalHydra.instance().hydra = callers_hydra


@contextmanager
def translate_hydra_errors() -> Iterator[None]:
    """Turn the errors of Hydra and OmegaConf into a short `ConfigError`."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        if raised_in_user_code(error):
            raise
        message = str(error) or str(error.__cause__)
        first_paragraph = re.split(r"\n\n|\nSee https", message)[0]
        raise ConfigError(
            f"{first_paragraph}\nSettings are written key=value, such as seed=1."
        ) from error


def resolve_output_dir(config: DictConfig) -> Path:
    """Return `config.output_dir`, or else the path of a new folder under outputs/."""
    return Path(config.output_dir or default_output_dir(config))


def chosen_output_dir(config: DictConfig, mode: str) -> str | None:
    """Return the folder that the user chose, or None if they chose none.

    Args:
        config: A configuration with its `hydra` node.
        mode: "run" or "sweep". `hydra.<mode>.dir` counts if `output_dir` is unset or refers to it.
    """
    unresolved: Any = OmegaConf.to_container(config)
    refers_to_hydra = _HYDRA_DIR_REFERENCE.search(str(unresolved["output_dir"]))
    if not refers_to_hydra and config.output_dir:
        return str(config.output_dir)
    if _HYDRA_DEFAULT_DIR.fullmatch(unresolved["hydra"][mode]["dir"]):
        return None
    return str(config.hydra[mode].dir)


def default_output_dir(config: DictConfig) -> Path:
    """Return the path of a new folder that is named after the run's method and data."""
    return new_output_dir(f"{config.name}_{config.data.name}")


def new_output_dir(name: str) -> Path:
    """Return an unused path of the form outputs/<date>_<time>_<name>, without creating it."""
    safe_name = re.sub(r"[^\w+-]", "_", name)[:_MAX_FOLDER_NAME_LENGTH]
    stem = f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_{safe_name}"
    folder = Path(stem)
    number = 1
    while folder.exists():
        number += 1
        folder = Path(f"{stem}_{number}")
    return folder
