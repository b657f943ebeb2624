"""Composing a run's configuration with Hydra, and catching mistakes in it before any work."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from quakesift.errors import ConfigError, unknown_choice

_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf/ inside the package; a checkout has it at the top.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
GROUPS = ("experiment", "study", "data", "transform", "model", "protocol", "trainer")
_METHOD_GROUPS = ("study", "experiment", "transform", "model")
_PATH_KEYS = (
    "output_dir",
    "data.path",
    "data.labels",
    "data.catalog",
    "study.runs",
    "study.png_dir",
)


def options_of(group: str, config_dir: Path | None = None) -> list[str]:
    """List the choices of a config group, with those in the user's own `config_dir`."""
    folders = [CONF_DIR, config_dir] if config_dir else [CONF_DIR]
    files = (file for folder in folders for file in (folder / group).glob("[!_]*.yaml"))
    return sorted({file.stem for file in files})


def override(key: str, value: Any) -> str:
    """Write `key=value` so that Hydra reads the Python value back as it is."""
    return f"{key}={value if key in GROUPS else _literal(value)}"


def _literal(value: Any) -> str:
    if isinstance(value, str | Path):
        return QuotedString(str(value).replace("${", r"\${"), Quote.single).with_quotes()
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Sequence):
        return "[" + ",".join(map(_literal, value)) + "]"
    return "null" if value is None else str(value)


def quote_paths(overrides: Sequence[str], sweeping: bool = False) -> list[str]:
    """Quote paths, whose spaces, brackets and scripts Hydra's grammar would trip on."""
    quoted = []
    for text in overrides:
        key, _, value = text.partition("=")
        is_hydra_syntax = value.startswith(("'", '"', "[")) or value == "null" or "${" in value
        if key in _PATH_KEYS and not is_hydra_syntax:
            paths = value.split(",") if sweeping and key != "output_dir" else [value]
            text = f"{key}={','.join(_literal(Path(path).expanduser()) for path in paths)}"
        quoted.append(text)
    return quoted


def compose(overrides: Sequence[str] = (), config_dir: Path | None = None) -> DictConfig:
    """Compose conf/config.yaml with Hydra `overrides`, such as "data=brady" or "seed=1".

    Raises:
        ConfigError: For an unknown key or choice, naming the allowed ones.
    """
    overrides = quote_paths(overrides)
    search = (
        [override("hydra.searchpath", [f"file://{config_dir.resolve()}"])] if config_dir else []
    )
    with own_hydra():
        parsed = OverridesParser.create().parse_overrides(overrides)
        choices = [each for each in parsed if each.key_or_group in GROUPS]
        for each in parsed:
            if each.is_sweep_override():
                raise ConfigError(
                    f"'{each.input_line}' lists several values. Add -m to sweep them."
                )
        for each in choices:
            allowed = options_of(each.key_or_group, config_dir)
            if not each.is_delete() and each.value() not in allowed:
                raise unknown_choice(each.key_or_group, each.value(), allowed)
        try:
            config = hydra.compose("config", [*search, *overrides])
        except HydraException:
            base = hydra.compose("config", [*search, *(str(each.input_line) for each in choices)])
            for each in parsed:
                if each not in choices and not each.is_add() and not each.is_force_add():
                    _check_key(base, each.key_or_group)
            raise
        if missing := sorted(OmegaConf.missing_keys(config)):
            raise ConfigError(
                f"This run needs a value for {', '.join(missing)}: add {missing[0]}=..."
            )
    chosen = {each.key_or_group: str(each.value()) for each in choices}
    method = "+".join(chosen[group] for group in _METHOD_GROUPS if group in chosen)
    config.name = str(config.name or method or config.model.name)
    return config


def _check_key(config: DictConfig, key: str) -> None:
    node: Any = OmegaConf.to_container(config) | {"hydra": None}  # type: ignore[operator]
    prefix = ""
    for part in key.split("."):
        if not isinstance(node, dict):
            return
        if part not in node:
            known = {*node, *(() if prefix else GROUPS)}
            raise unknown_choice("key", prefix + part, [prefix + name for name in known])
        node, prefix = node[part], f"{prefix}{part}."


@contextmanager
def own_hydra() -> Iterator[None]:
    """Point Hydra at our configs, even inside a caller's own Hydra app, and tidy its errors."""
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_dir(str(CONF_DIR), version_base="1.3"):
            yield
    except (HydraException, OmegaConfBaseException) as error:
        cause = re.split(r"\n\n|\nSee https", str(error) or str(error.__cause__))[0]
        raise ConfigError(f"{cause}\nSettings are written key=value, such as seed=1.") from error
    finally:
        GlobalHydra.instance().hydra = outer


def plain(config: Any) -> dict[str, Any]:
    """Resolve a configuration, or a part of one, into plain dicts and lists."""
    if not isinstance(config, DictConfig):
        return dict(config or {})
    try:
        return dict(OmegaConf.to_container(config, resolve=True))  # type: ignore[arg-type]
    except OmegaConfBaseException as error:
        raise ConfigError(str(error).splitlines()[0]) from error


def output_dir_of(config: DictConfig, name: str = "") -> Path:
    """Return `output_dir`, or else a new folder under outputs/ named for the time and the run."""
    if config.output_dir:
        return Path(config.output_dir)
    name = re.sub(r"[^\w+-]", "_", name or f"{config.name}_{config.data.name}")
    stem = f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_{name}"
    folders = (Path(f"{stem}_{number}" if number > 1 else stem) for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())
