"""Composing a run's configuration with Hydra, and catching mistakes in it before any work."""

import itertools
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

from quakesift.core.errors import ConfigError, unknown_choice
from quakesift.core.user_code import TARGET, names_target, raised_in_user_code
from quakesift.training.overrides import (
    GROUPS,
    OWN,
    escaped,
    key_of,
    leaves_of,
    normalise,
    override,
)

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries conf/ inside the package; a checkout has it at the top.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
PRIMARY = CONF_DIR / "config.yaml"
_METHOD_GROUPS = ("study", "experiment", "transform", "model")
_HYDRA_RESOLVER = re.compile(r"(?<!\\)\$\{hydra:")
_HYDRA_DEFAULT_DIR = re.compile(r"(outputs|multirun)/\$\{now:%Y-%m-%d}/\$\{now:%H-%M-%S}")


def options_of(group: str, config_dir: Path | None = None) -> list[str]:
    """List the choices of a config group, with those in the user's own `config_dir`."""
    folders = [CONF_DIR, config_dir] if config_dir else [CONF_DIR]
    files = (file for folder in folders for file in (folder / group).glob("[!_]*.yaml"))
    return sorted({file.stem for file in files})


def compose(
    overrides: Sequence[str] = (), config_dir: Path | None = None, primary: Path = PRIMARY
) -> DictConfig:
    """Compose the configuration of one run, outside a Hydra job.

    Args:
        overrides: Such as "data=brady" or "seed=1".
        config_dir: A folder of the user's own config groups.
        primary: The file that Hydra starts from.

    Raises:
        ConfigError: For an unknown key or choice, naming the allowed ones.
    """
    with as_job(normalise(overrides), config_dir, primary) as config:
        # Hydra's resolver works only within a job, so its values are taken now.
        folder = chosen_dir(config, "run")
        if _resolve_hydra_values(config):
            folder = folder or config.hydra.runtime.output_dir
        config.output_dir = folder and escaped(folder)
    with open_dict(config):
        del config["hydra"]
    return config


@contextmanager
def as_job(
    overrides: Sequence[str], config_dir: Path | None, primary: Path
) -> Iterator[DictConfig]:
    """Compose as `compose` does, but keep the `hydra` node and let `${hydra:...}` resolve."""
    config = load(overrides, config_dir, primary, RunMode.RUN)
    config.hydra.job.id = config.hydra.job.num = 0
    outer = HydraConfig.instance().cfg
    HydraConfig.instance().set_config(config)
    try:
        with hydra_errors():
            complete(config, overrides)
            folder = chosen_dir(config, "run") or default_dir(config)
            with read_write(config.hydra):
                config.hydra.runtime.output_dir = escaped(Path(folder).absolute())
            HydraConfig.instance().set_config(config)
            yield config
    finally:
        HydraConfig.instance().cfg = outer


def load(
    overrides: Sequence[str], config_dir: Path | None, primary: Path, mode: RunMode
) -> DictConfig:
    """Return what Hydra composes, with its `hydra` node. `overrides` are already normalised."""
    search = search_path(overrides, config_dir, primary)
    with hydra_errors(), no_global_hydra():
        hydra.initialize_config_dir(str(primary.parent), version_base="1.3")
        loader = GlobalHydra.instance().config_loader()
        parsed = OverridesParser.create().parse_overrides(list(overrides))
        for each in parsed:
            if each.is_sweep_override() and mode == RunMode.RUN:
                raise ConfigError(f"'{each.input_line}' lists several values. Add -m to sweep.")
        try:
            return loader.load_configuration(primary.stem, [*search, *overrides], mode)
        except HydraException:
            groups = [text for text in overrides if key_of(text) in GROUPS]
            for text in groups:
                _check_choice(text, config_dir)
            base = loader.load_configuration(primary.stem, [*search, *groups], mode)
            for text in overrides:
                if text not in groups and not text.startswith(("+", "hydra")):
                    _check_key(base, key_of(text))
            raise


def search_path(overrides: Sequence[str], config_dir: Path | None, primary: Path) -> list[str]:
    """Give the override that adds our config groups and the user's to Hydra's search path."""
    if config_dir is not None and not config_dir.is_dir():
        raise ConfigError(f"{config_dir} is not a folder. Give the one that holds your configs.")
    if not primary.is_file():
        raise ConfigError(f"There is no {primary}. Check --config-path and --config-name.")
    folders = [folder for folder in (CONF_DIR, config_dir) if folder not in (None, primary.parent)]
    if not folders:
        return []
    # Hydra reads only one setting of the search path, so any other is merged into this.
    others: Any = OmegaConf.select(OmegaConf.load(primary), "hydra.searchpath", default=[])
    for text in overrides:
        if key_of(text) == "hydra.searchpath":
            others = OverridesParser.create().parse_override(text).value()
    added = [f"file://{folder.resolve()}" for folder in folders if folder]
    return [override("hydra.searchpath", [*others, *added])]


def complete(config: DictConfig, overrides: Sequence[str]) -> None:
    """Check that what Hydra composed from `overrides` lacks no value, and fill in its names."""
    leaves = leaves_of(OmegaConf.to_container(config))
    if missing := [key for key, value in leaves if value == "???" and not key.startswith("hydra.")]:
        raise ConfigError(f"This run needs a value for {', '.join(missing)}: add {missing[0]}=...")
    pairs = ((key_of(text), text.partition("=")[2].strip("'\"")) for text in overrides)
    chosen = {key: value for key, value in pairs if key in GROUPS and value}
    for group in ("data", "model"):
        if TARGET in config[group]:
            _name_after_target(config[group], chosen.get(group, OWN))
    method = config.model.get("name", "")
    if names_target(module := config.model.get("module")) and method == "network":
        method = str(module[TARGET]).rpartition(".")[2]
    if chosen.get("model") in (OWN, "network"):
        chosen["model"] = method
    named = "+".join(chosen[group] for group in _METHOD_GROUPS if group in chosen)
    config.name = escaped(config.name or named or method)


def _name_after_target(settings: DictConfig, choice: str) -> None:
    if "name" not in settings:
        with open_dict(settings):
            settings.name = str(settings[TARGET]).rpartition(".")[2] if choice == OWN else choice


def _resolve_hydra_values(config: DictConfig) -> bool:
    """Replace each `${hydra:...}` by its value, and return whether there was any."""
    leaves = leaves_of(OmegaConf.to_container(config))
    keys = [key for key, value in leaves if _HYDRA_RESOLVER.search(str(value))]
    keys = [key for key in keys if not key.startswith("hydra.")]
    for key in keys:
        value = OmegaConf.select(config, key)
        if OmegaConf.is_config(value):
            value = OmegaConf.to_container(value, resolve=True)
        OmegaConf.update(config, key, value, merge=False)
    return bool(keys)


def _check_choice(text: str, config_dir: Path | None) -> None:
    """Raise `ConfigError` if an override names a choice that its config group lacks."""
    parsed = OverridesParser.create().parse_override(text)
    group, allowed = parsed.key_or_group, options_of(parsed.key_or_group, config_dir)
    if not parsed.is_delete() and not parsed.is_sweep_override() and parsed.value() not in allowed:
        raise unknown_choice(group, parsed.value(), allowed)


def _check_key(config: DictConfig, key: str) -> None:
    node: Any = OmegaConf.to_container(config)
    prefix = ""
    for part in key.split("."):
        if not isinstance(node, dict):
            return
        if part not in node:
            known = {*node, *(() if prefix else GROUPS)}
            error = unknown_choice("key", prefix + part, [prefix + name for name in known])
            if TARGET in node or prefix.startswith(("trainer.", "callbacks.", "roles.")):
                raise ConfigError(f"{error} To add it, write +{key}=...")
            raise error
        node, prefix = node[part], f"{prefix}{part}."


@contextmanager
def no_global_hydra() -> Iterator[None]:
    """Let Hydra be initialised anew, even inside a caller's own Hydra app."""
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        yield
    finally:
        GlobalHydra.instance().hydra = outer


@contextmanager
def hydra_errors() -> Iterator[None]:
    """Turn the errors of Hydra and OmegaConf into a short `ConfigError`."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        if raised_in_user_code(error):
            raise
        cause = re.split(r"\n\n|\nSee https", str(error) or str(error.__cause__))[0]
        raise ConfigError(f"{cause}\nSettings are written key=value, such as seed=1.") from error


def plain(config: Any) -> dict[str, Any]:
    """Resolve a configuration, or a part of one, into plain dicts and lists."""
    if not isinstance(config, DictConfig):
        return dict(config or {})
    try:
        return dict(OmegaConf.to_container(config, resolve=True))  # type: ignore[arg-type]
    except OmegaConfBaseException as error:
        raise ConfigError(str(error).splitlines()[0]) from error


def chosen_dir(config: DictConfig, mode: str) -> str | None:
    """Return `output_dir`, or else `hydra.<mode>.dir` (run or sweep) if the user set it."""
    unresolved: Any = OmegaConf.to_container(config)
    defers_to_hydra = re.search(r"\{hydra:(runtime.output_|run.)dir", str(unresolved["output_dir"]))
    if not defers_to_hydra and config.output_dir:
        return str(config.output_dir)
    if _HYDRA_DEFAULT_DIR.fullmatch(unresolved["hydra"][mode]["dir"]):
        return None
    return str(config.hydra[mode].dir)


def output_dir_of(config: DictConfig) -> Path:
    """Return `output_dir`, or else a new folder under outputs/ named for the time and the run."""
    return Path(config.output_dir or default_dir(config))


def default_dir(config: DictConfig) -> Path:
    """Return a new folder for the run that `config` describes."""
    return new_output_dir(f"{config.name}_{config.data.name}")


def new_output_dir(name: str) -> Path:
    """Return a folder under outputs/ that does not exist yet, named for the time and `name`."""
    name = re.sub(r"[^\w+-]", "_", name)[:100]
    stem = f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_{name}"
    folders = (Path(f"{stem}_{number}" if number > 1 else stem) for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())
