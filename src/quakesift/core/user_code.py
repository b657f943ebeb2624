"""Finding the code that a user's config names, and telling their errors from ours."""

import inspect
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from functools import partial
from importlib import import_module, invalidate_caches
from pathlib import Path
from typing import Any

from quakesift.core.errors import ConfigError, QuakesiftError, unknown_choice

TARGET = "_target_"
_HYDRA_KEYS = (TARGET, "_args_", "_partial_", "_recursive_", "_convert_")
_MARK = "raised_in_user_code"


def search_working_folder(working_folder: Path | None = None) -> None:
    """Let imports find modules in the working folder, last, so that none hides a library."""
    if (folder := str(working_folder or Path.cwd())) not in sys.path:
        sys.path.append(folder)
    invalidate_caches()


@contextmanager
def running_user_code() -> Iterator[None]:
    """Mark what is raised inside, so that no handler of ours puts a message in its place."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, QuakesiftError):
            setattr(error, _MARK, True)
        raise


def raised_in_user_code(error: BaseException) -> bool:
    """Whether `error` came out of `running_user_code`."""
    return hasattr(error, _MARK)


def names_target(settings: Any) -> bool:
    """Whether a part of a config names a class or function."""
    return isinstance(settings, Mapping) and TARGET in settings


def locate(key: str, address: Any) -> Callable[..., Any]:
    """Import the class or function at a dotted `address`, which the config has under `key`."""
    parts = address.split(".") if isinstance(address, str) else []
    if len(parts) < 2 or not all(part.isidentifier() for part in parts):
        raise ConfigError(f"{key} is '{address}'. Give a module and a name in it, as in mine.Net.")
    search_working_folder()
    found: Any = None
    for count, part in enumerate(parts, 1):
        module = ".".join(parts[:count])
        with running_user_code():
            inner = getattr(found, part, None) if count > 1 else None
            inner = _module(module) if inner is None else inner
        if inner is None:
            raise _not_found(key, address, found, part)
        found = inner
    if not callable(found):
        raise ConfigError(f"{key} is {address}, which is no class or function.")
    return found


def check_targets(key: str, settings: Any, supplied: Collection[str] = ()) -> None:
    """Check that every `_target_` in `settings` exists and takes its keys, without calling any.

    `supplied` names the arguments that the outermost one gets besides.
    """
    if isinstance(settings, list):
        settings = dict(enumerate(settings))
    if not isinstance(settings, Mapping):
        return
    if TARGET in settings:
        _check_arguments(key, locate(f"{key}.{TARGET}", settings[TARGET]), settings, supplied)
    if settings.get("_recursive_", True):
        for name, value in settings.items():
            check_targets(f"{key}.{name}", value)


def parameters_of(target: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Give a class's or function's parameters; none for a compiled one that does not tell."""
    try:
        return inspect.signature(target).parameters
    except (ValueError, TypeError):
        return {}


def instantiate(settings: Mapping[str, Any], **supplied: Any) -> Any:
    """Call a checked `_target_` as Hydra does, but let its errors through as they are."""
    import hydra
    from hydra.errors import InstantiationException

    search_working_folder()
    try:
        return hydra.utils.instantiate(dict(settings), _convert_="all", **supplied)
    except InstantiationException as error:
        cause = error.__cause__ or ConfigError(str(error))
    with running_user_code():
        raise cause


def located(settings: Any) -> Any:
    """Put the class or function itself in place of each checked `_target_`, for `built`."""
    if isinstance(settings, list):
        return [located(item) for item in settings]
    if not isinstance(settings, Mapping):
        return settings
    deeper = located if settings.get("_recursive_", True) else lambda value: value
    return {k: locate(k, v) if k == TARGET else deeper(v) for k, v in settings.items()}


def built(recipe: Any) -> Any:
    """Make what `located` describes. It imports nothing, so a model file may hold the recipe."""
    if isinstance(recipe, list):
        return [built(item) for item in recipe]
    if not isinstance(recipe, Mapping):
        return recipe
    if not callable(recipe.get(TARGET)):
        return {key: built(value) for key, value in recipe.items()}
    maker = partial(recipe[TARGET], *built(recipe.get("_args_", [])), **built(arguments_in(recipe)))
    return maker if recipe.get("_partial_") else maker()


def arguments_in(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Give the keyword arguments of a `_target_`, without the keys that speak to Hydra."""
    return {key: value for key, value in settings.items() if key not in _HYDRA_KEYS}


def _module(name: str) -> Any:
    """Import a module, or give None if there is none. What it fails to import is its own error."""
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if error.name is not None and f"{name}.".startswith(f"{error.name}."):
            return None
        raise


def _not_found(key: str, address: str, parent: Any, name: str) -> ConfigError:
    if parent is None:
        return ConfigError(
            f"{key} is {address}, and there is no module '{name}'. Put {name}.py in the working "
            f"folder, {Path.cwd()}, or install the package."
        )
    nearest = get_close_matches(name, dir(parent), n=1)
    hint = f"Did you mean '{nearest[0]}'?" if nearest else "Check the name."
    own = f"{getattr(parent, '__name__', '')}.py"
    if Path(own).is_file() and Path(own).absolute() != Path(getattr(parent, "__file__", "") or ""):
        hint = f"An installed module hides your {own}: give yours another name."
    home = getattr(parent, "__file__", None) or getattr(parent, "__name__", parent)
    return ConfigError(f"{key} is {address}, and {home} has no '{name}'. {hint}")


def _check_arguments(
    key: str, target: Callable[..., Any], settings: Mapping[str, Any], supplied: Collection[str]
) -> None:
    parameters, address = parameters_of(target), settings[TARGET]
    named = [n for n, p in parameters.items() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    given = list(arguments_in(settings))
    if parameters and all(p.kind is not p.VAR_KEYWORD for p in parameters.values()):
        if refused := [name for name in supplied if name not in named]:
            raise ConfigError(
                f"{address} is called with {' and '.join(supplied)}. "
                f"Give it the argument {refused[0]}."
            )
        if unknown := [name for name in given if name not in named]:
            allowed = [f"{key}.{name}" for name in named if name not in supplied]
            raise unknown_choice(f"key for {address}:", f"{key}.{unknown[0]}", allowed)
    for name in named[len(settings.get("_args_", ())) :]:
        is_needed = parameters[name].default is inspect.Parameter.empty
        if is_needed and name not in (*given, *supplied) and not settings.get("_partial_"):
            raise ConfigError(f"{address} needs a value for {name}: add +{key}.{name}=...")
