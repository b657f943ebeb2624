"""Hydra overrides as people type them, and from Python values."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from quakesift.core.errors import ConfigError
from quakesift.core.user_code import TARGET

GROUPS = ("experiment", "study", "data", "transform", "model", "protocol", "trainer")
# The choice of `data` and `model` that holds nothing but a `_target_`.
OWN = "own"
_PATH_KEYS = (
    "output_dir",
    "hydra.run.dir",
    "hydra.sweep.dir",
    "data.path",
    "data.labels",
    "data.catalog",
    "study.runs",
    "study.png_dir",
)
# Hydra would take the zone +8 or the name 1e3 for a number.
_TEXT_KEYS = ("name", "data.timezone", "data.encoding", "tracking.experiment")


def override(key: str, value: Any) -> str:
    """Write `key=value` so that Hydra reads the Python value back as it is."""
    return f"{key}={value if key in GROUPS else _literal(value)}"


def normalise(overrides: Sequence[str], sweeping: bool = False) -> list[str]:
    """Quote the text that Hydra's grammar would trip on, and clear the way for a `_target_`."""
    meant = [_quoted(text, sweeping) for text in overrides]
    keys = [key_of(text) for text in meant]
    for group in ("data", "model"):
        # The default choice's keys would be handed to the user's class.
        if f"{group}.{TARGET}" in keys and group not in keys:
            meant.insert(0, f"{group}={OWN}")
    return [
        f"++{text.lstrip('+')}" if key_of(text).endswith(TARGET) and text[0] != "~" else text
        for text in meant
    ]


def key_of(text: str) -> str:
    """Give an override's key, without the signs that add or delete it."""
    return text.partition("=")[0].lstrip("+~")


def escaped(text: object) -> str:
    """Write text so that OmegaConf finds no interpolation in it."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", str(text))


def _literal(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str | Path):
        return QuotedString(escaped(value), Quote.single).with_quotes()
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Sequence):
        return "[" + ",".join(map(_literal, value)) + "]"
    return "null" if value is None else str(value)


def _quoted(text: str, sweeping: bool) -> str:
    written, equals, value = text.partition("=")
    key, parsed = key_of(text), _parsed(text)
    if not equals or value == "null" or "${" in value or (parsed and value.startswith(("'", '"'))):
        return text
    is_path = key in _PATH_KEYS
    if parsed and not is_path and (key not in _TEXT_KEYS or parsed.is_sweep_override()):
        return text

    def one(item: str) -> str:
        return _literal(Path(item).expanduser() if is_path else item)

    if not key.isascii() or (value.startswith("{") and not value.isascii() and not is_path):
        raise ConfigError(
            f"Hydra's command line takes only Latin letters in keys, unlike those of '{text}'. "
            "Put the setting in a config file, and give its folder with --config-dir."
        )
    items = value[1:-1]
    is_list = value.startswith("[") and value.endswith("]") and not {"[", "]"} & set(items)
    if is_list and key not in _TEXT_KEYS and not (is_path and _exists(value)):
        listed = ",".join(one(item.strip()) for item in items.split(","))
        return text if parsed else f"{written}=[{listed}]"
    if parsed and value.startswith("[") and parsed.is_sweep_override():
        return text
    values = value.split(",") if sweeping and not key.endswith(("output_dir", ".dir")) else [value]
    return f"{written}={','.join(map(one, values))}"


def _parsed(text: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(text)
    except HydraException:
        return None


def _exists(path: str) -> bool:
    try:
        return Path(path).exists()
    except OSError:  # A list of paths may be longer than any name.
        return False


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested mappings into one with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        nested = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def leaves_of(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each setting under the key that overrides it, such as `model.steps.1.1.C`."""
    if isinstance(value, list) and any(map(_holds_settings, value)):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        yield key, value
        return
    for name, item in value.items():
        yield from leaves_of(item, f"{key}.{name}" if key else name)


def _holds_settings(value: Any) -> bool:
    return any(map(_holds_settings, value)) if isinstance(value, list) else isinstance(value, dict)
