"""Write, read and repair Hydra overrides.

An override is a `key=value` string that changes one setting, such as "model.trees=500". A leading
`+` adds a key, `++` adds or replaces it, and `~` deletes it. If the key is a config group (a folder
under conf/), the value names one file of that group, which is called a choice.

Hydra's grammar rejects or misreads many ordinary values, such as paths with spaces or non-Latin
letters. This module quotes them, so that users do not have to.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from quakesift.core.errors import ConfigError
from quakesift.core.user_code import TARGET

CONFIG_GROUPS = ("experiment", "study", "data", "transform", "model", "protocol", "trainer")
# The choice of `data` and `model` for a user's code: a `_target_` names their class or function.
USER_CODE_CHOICE = "own"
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
# These are always text. Hydra would read the time zone +8 or the name 1e3 as a number.
_TEXT_KEYS = ("name", "data.timezone", "data.encoding", "tracking.experiment")


def format_override(key: str, value: Any) -> str:
    """Write `key=value` so that Hydra reads the Python value back unchanged.

    Args:
        key: A dotted key such as "model.trees", optionally with a leading `+` or `++`.
        value: None, a number, text, a path, or a list, array or mapping of those. For a config
            group, the name of a choice.
    """
    if key in CONFIG_GROUPS:
        return f"{key}={value}"
    return f"{key}={_format_value(value)}"


def normalise_overrides(overrides: Sequence[str], is_sweep: bool = False) -> list[str]:
    """Rewrite the overrides that a user typed so that Hydra reads them as they were meant.

    Args:
        overrides: The overrides as typed.
        is_sweep: Whether a comma separates the values of a sweep. Otherwise it is part of the text.

    Raises:
        ConfigError: If a key contains non-ASCII letters, which Hydra's grammar cannot express.

    Examples:
        >>> normalise_overrides(["name=1e3", "model._target_=sklearn.svm.SVC"])
        ['model=own', "name='1e3'", '++model._target_=sklearn.svm.SVC']
    """
    quoted = [_quote_if_needed(text, is_sweep) for text in overrides]
    keys = [parse_key(text) for text in quoted]
    for group in ("data", "model"):
        # Otherwise the keys of the group's default choice would be passed to the user's code.
        if f"{group}.{TARGET}" in keys and group not in keys:
            quoted.insert(0, f"{group}={USER_CODE_CHOICE}")
    return [_force_add_target(text) for text in quoted]


def parse_key(text: str) -> str:
    """Return the key of an override, without the signs that add or delete it.

    >>> parse_key("++model.trees=500")
    'model.trees'
    """
    return text.partition("=")[0].lstrip("+~")


def escape_interpolations(text: object) -> str:
    """Escape each `${`, so that OmegaConf takes it as text and not as a reference to a key."""
    # Backslashes just before `${` are doubled, or they would cancel the one that is added.
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", str(text))


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested mappings into one mapping with dotted keys, each starting with `prefix`.

    >>> flatten({"seed": 0, "model": {"trees": 500}})
    {'seed': 0, 'model.trees': 500}
    """
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def iter_settings(node: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each setting of a nested config, with the dotted key that would override it.

    Unlike `flatten`, this also enters lists that contain dicts.

    >>> list(iter_settings({"sizes": [4, 8], "steps": [{"C": 3}]}))
    [('sizes', [4, 8]), ('steps.0.C', 3)]
    """
    if isinstance(node, list) and _has_dict(node):
        node = dict(enumerate(node))
    if not isinstance(node, dict):
        yield key, node
        return
    for name, child in node.items():
        yield from iter_settings(child, f"{key}.{name}" if key else name)


def _has_dict(node: Any) -> bool:
    if isinstance(node, list):
        return any(_has_dict(item) for item in node)
    return isinstance(node, dict)


def _format_value(value: Any) -> str:
    """Write a Python value in Hydra's override grammar."""
    if hasattr(value, "tolist"):  # A NumPy array or scalar.
        value = value.tolist()
    if isinstance(value, str | Path):
        return QuotedString(escape_interpolations(value), Quote.single).with_quotes()
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_format_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Sequence):
        return "[" + ",".join(map(_format_value, value)) + "]"
    return "null" if value is None else str(value)


def _force_add_target(text: str) -> str:
    """Prefix a `_target_` override with `++`, so that it works whether or not the key exists."""
    is_deletion = text.startswith("~")
    if parse_key(text).endswith(TARGET) and not is_deletion:
        return f"++{text.lstrip('+')}"
    return text


def _quote_if_needed(text: str, is_sweep: bool) -> str:
    """Quote the value of one override, if Hydra would reject or misread it."""
    signed_key, equals_sign, value = text.partition("=")
    key = parse_key(text)
    parsed = _try_parse(text)
    if not equals_sign or not _may_need_quotes(key, value, parsed):
        return text

    is_path = key in _PATH_KEYS
    is_non_ascii_dict = value.startswith("{") and not value.isascii() and not is_path
    if not key.isascii() or is_non_ascii_dict:
        raise ConfigError(
            f"Hydra's command line takes only Latin letters in keys, unlike those of '{text}'. "
            "Put the setting in a config file, and give its folder with --config-dir."
        )

    if _is_meant_as_list(key, value):
        items = [item.strip() for item in value[1:-1].split(",")]
        quoted_items = _quote_and_join(items, is_path)
        return text if parsed else f"{signed_key}=[{quoted_items}]"
    if parsed and value.startswith("[") and parsed.is_sweep_override():
        return text  # A sweep over lists, such as [a,b],[c].

    is_output_folder = key.endswith(("output_dir", ".dir"))
    values = value.split(",") if is_sweep and not is_output_folder else [value]
    return f"{signed_key}={_quote_and_join(values, is_path)}"


def _may_need_quotes(key: str, value: str, parsed: Override | None) -> bool:
    """Whether Hydra rejects an override (`parsed` is None), or might misread a path or text."""
    if value == "null" or "${" in value:
        return False
    if parsed is None:
        return True
    if value.startswith(("'", '"')):
        return False
    return key in _PATH_KEYS or (key in _TEXT_KEYS and not parsed.is_sweep_override())


def _is_meant_as_list(key: str, value: str) -> bool:
    """Whether `value` is a flat list such as [a,b], and not a name or a folder such as [2024]."""
    inside = value[1:-1]
    is_bracketed = value.startswith("[") and value.endswith("]")
    if not is_bracketed or "[" in inside or "]" in inside or key in _TEXT_KEYS:
        return False
    return not (key in _PATH_KEYS and _is_existing_path(value))


def _quote_and_join(items: Sequence[str], is_path: bool) -> str:
    return ",".join(_format_value(Path(item).expanduser() if is_path else item) for item in items)


def _try_parse(text: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(text)
    except HydraException:
        return None


def _is_existing_path(text: str) -> bool:
    try:
        return Path(text).exists()
    except OSError:  # A list of paths may be longer than a file name can be.
        return False
