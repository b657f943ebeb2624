"""Finding, checking and calling the classes and functions that a user names in a config.

A config names code in Hydra's notation. A mapping with the key `_target_` describes a call, and
its other keys are the arguments: `{"_target_": "mine.Net", "width": 8}` means `mine.Net(width=8)`.

`check_targets` validates such settings before any work starts, and `instantiate` makes the call.
`resolve_targets` and `build_recipe` do the same in two stages, for calls that are stored in a model
file.

An error in the user's code must reach the user with its traceback. `running_user_code` marks such
errors, so that quakesift's own handlers do not replace them with a short message.
"""

import inspect
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from functools import partial
from importlib import import_module, invalidate_caches
from pathlib import Path
from typing import Any

from quakesift.core.errors import ConfigError, QuakesiftError, unknown_choice_error

TARGET = "_target_"
# Keys that control how Hydra makes the call. They are not keyword arguments of the target.
_HYDRA_KEYS = (TARGET, "_args_", "_partial_", "_recursive_", "_convert_")
# The attribute that `running_user_code` sets on an exception.
_USER_ERROR_ATTRIBUTE = "raised_in_user_code"


def has_target(settings: Any) -> bool:
    """Whether a part of a config is a mapping with a `_target_`."""
    return isinstance(settings, Mapping) and TARGET in settings


def target_arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments for a `_target_`: all settings except Hydra's special keys."""
    return {key: value for key, value in settings.items() if key not in _HYDRA_KEYS}


def get_parameters(target: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Return the parameters of a class or function, or {} for compiled code without a signature."""
    try:
        return inspect.signature(target).parameters
    except (ValueError, TypeError):
        return {}


def check_targets(key: str, settings: Any, supplied: Collection[str] = ()) -> None:
    """Check that every `_target_` in `settings` exists and accepts its arguments.

    The targets are imported but not called.

    Args:
        key: The config key of `settings`, such as "model", for error messages.
        settings: Any part of a config. Nested lists and mappings are checked too.
        supplied: The names of the arguments that quakesift itself passes to the outermost target.

    Raises:
        ConfigError: If a target is not found, or an argument is unknown or missing.
    """
    if isinstance(settings, list):
        settings = dict(enumerate(settings))
    if not isinstance(settings, Mapping):
        return
    if TARGET in settings:
        target = locate(f"{key}.{TARGET}", settings[TARGET])
        _check_arguments(key, target, settings, supplied)
    if settings.get("_recursive_", True):
        for name, value in settings.items():
            check_targets(f"{key}.{name}", value)


def _check_arguments(
    key: str, target: Callable[..., Any], settings: Mapping[str, Any], supplied: Collection[str]
) -> None:
    """Compare the configured and the supplied arguments with the signature of `target`."""
    address = settings[TARGET]
    parameters = get_parameters(target)
    parameter_names = [
        name
        for name, parameter in parameters.items()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]
    configured = list(target_arguments(settings))

    # Without a signature, any keyword may be valid.
    if parameters and not has_var_keyword(parameters):
        for name in supplied:
            if name not in parameter_names:
                raise ConfigError(
                    f"{address} is called with {' and '.join(supplied)}. "
                    f"Give it the argument {name}."
                )
        allowed_keys = [f"{key}.{name}" for name in parameter_names if name not in supplied]
        for name in configured:
            if name not in parameter_names:
                raise unknown_choice_error(f"key for {address}:", f"{key}.{name}", allowed_keys)

    n_positional = len(settings.get("_args_", ()))
    for name in parameter_names[n_positional:]:
        is_required = parameters[name].default is inspect.Parameter.empty
        is_provided = name in configured or name in supplied
        # A `_partial_` call receives its remaining arguments later.
        if is_required and not is_provided and not settings.get("_partial_"):
            raise ConfigError(f"{address} needs a value for {name}: add +{key}.{name}=...")


def has_var_keyword(parameters: Mapping[str, inspect.Parameter]) -> bool:
    """Whether the parameters include `**kwargs`, so that any keyword argument is accepted."""
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())


def instantiate(settings: Mapping[str, Any], **supplied: Any) -> Any:
    """Call a `_target_` through Hydra, and return the result.

    Hydra wraps any error of the target in its own exception. This raises the original instead.

    Args:
        settings: A mapping with a `_target_` that has passed `check_targets`.
        **supplied: Further keyword arguments for the target.
    """
    import hydra
    from hydra.errors import InstantiationException

    add_working_folder_to_path()
    try:
        return hydra.utils.instantiate(dict(settings), _convert_="all", **supplied)
    except InstantiationException as error:
        cause = error.__cause__ or ConfigError(str(error))
    # Raised outside the `except` block, so that the traceback does not show Hydra's exception.
    with running_user_code():
        raise cause


def resolve_targets(settings: Any) -> Any:
    """Replace the address in every `_target_` with the class or function that it names.

    Args:
        settings: Any part of a config that has passed `check_targets`.

    Returns:
        A recipe for `build_recipe`: a copy of `settings` in which each `_target_` is callable.
    """
    if isinstance(settings, list):
        return [resolve_targets(item) for item in settings]
    if not isinstance(settings, Mapping):
        return settings
    is_recursive = settings.get("_recursive_", True)
    recipe = {}
    for key, value in settings.items():
        if key == TARGET:
            recipe[key] = locate(key, value)
        else:
            recipe[key] = resolve_targets(value) if is_recursive else value
    return recipe


def build_recipe(recipe: Any) -> Any:
    """Make the calls in a recipe from `resolve_targets`, from the innermost outwards.

    This never imports anything, so it is safe for a recipe that was read from a model file.

    Returns:
        The recipe with each call replaced by its result. A `_partial_` call is replaced by a
        `functools.partial` instead.
    """
    if isinstance(recipe, list):
        return [build_recipe(item) for item in recipe]
    if not isinstance(recipe, Mapping):
        return recipe
    if not callable(recipe.get(TARGET)):
        return {key: build_recipe(value) for key, value in recipe.items()}
    args = build_recipe(recipe.get("_args_", []))
    kwargs = build_recipe(target_arguments(recipe))
    call = partial(recipe[TARGET], *args, **kwargs)
    return call if recipe.get("_partial_") else call()


def locate(key: str, address: Any) -> Callable[..., Any]:
    """Import a class or function by its dotted address. The working folder is searched too.

    Args:
        key: The config key that contains the address, for error messages.
        address: For example, "sklearn.svm.SVC" or "mine.Net".

    Raises:
        ConfigError: If the address is malformed, is not found, or is not a class or function.
    """
    parts = address.split(".") if isinstance(address, str) else []
    if len(parts) < 2 or not all(part.isidentifier() for part in parts):
        raise ConfigError(f"{key} is '{address}'. Give a module and a name in it, as in mine.Net.")
    add_working_folder_to_path()
    # Each part is an attribute of the previous one, or a module that is not imported yet.
    current: Any = None
    for index, part in enumerate(parts):
        with running_user_code():
            child = getattr(current, part, None) if index > 0 else None
            if child is None:
                child = _import_if_present(".".join(parts[: index + 1]))
        if child is None:
            raise _not_found_error(key, address, current, part)
        current = child
    if not callable(current):
        raise ConfigError(f"{key} is {address}, which is no class or function.")
    return current


def add_working_folder_to_path(working_folder: Path | None = None) -> None:
    """Add a folder, by default the current one, to the import path.

    It is added last, so that a user's file cannot shadow an installed library.
    """
    folder = str(working_folder or Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    invalidate_caches()


def _import_if_present(name: str) -> Any:
    """Import a module, or return None if it or one of its parent packages does not exist.

    If the module exists but one of its own imports fails, that error is raised.
    """
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if error.name is not None and f"{name}.".startswith(f"{error.name}."):
            return None
        raise


def _not_found_error(key: str, address: str, parent: Any, name: str) -> ConfigError:
    """Explain that `parent` has no member `name`. A top-level module has the parent None."""
    if parent is None:
        return ConfigError(
            f"{key} is {address}, and there is no module '{name}'. Put {name}.py in the working "
            f"folder, {Path.cwd()}, or install the package."
        )
    closest = get_close_matches(name, dir(parent), n=1)
    hint = f"Did you mean '{closest[0]}'?" if closest else "Check the name."
    imported_file = getattr(parent, "__file__", None) or ""
    local_file = Path(f"{getattr(parent, '__name__', '')}.py")
    if local_file.is_file() and local_file.absolute() != Path(imported_file):
        hint = f"An installed module hides your {local_file}: give yours another name."
    location = imported_file or getattr(parent, "__name__", parent)
    return ConfigError(f"{key} is {address}, and {location} has no '{name}'. {hint}")


@contextmanager
def running_user_code() -> Iterator[None]:
    """Mark any exception from the `with` block as the user's, unless it is a `QuakesiftError`."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, QuakesiftError):
            setattr(error, _USER_ERROR_ATTRIBUTE, True)
        raise


def raised_in_user_code(error: BaseException) -> bool:
    """Whether `running_user_code` marked this error. A handler must then let it pass unchanged."""
    return hasattr(error, _USER_ERROR_ATTRIBUTE)
