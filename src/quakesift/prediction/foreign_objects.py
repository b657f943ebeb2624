"""Storing and loading the foreign objects of a model file.

A foreign object is one that quakesift's own encoding cannot store, such as a scikit-learn estimator
or an instance of the user's class. `pack` stores these with skops, a safer replacement for pickle.
A skops file is a zip archive whose `schema.json` lists the type of every object in it.

Loading an object can run the code of its module. `unpack` therefore loads only what `allow_list`
permits, and what comes from modules that the user trusts.
"""

import io
import json
import logging
import zipfile
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import numpy as np

from quakesift.core.errors import ModelFileError, UnstorableError, UntrustedError
from quakesift.core.user_code import add_working_folder_to_path, running_user_code
from quakesift.prediction import allow_list
from quakesift.prediction.encoding import is_fitted_step

logger = logging.getLogger(__name__)


def pack(objects: list[Any]) -> np.ndarray:
    """Return a skops file of `objects` as a uint8 array, which a model file can hold.

    Raises:
        UnstorableError: If skops cannot store one of them.
    """
    from skops.io import dumps

    try:
        return np.frombuffer(dumps(objects), np.uint8)
    except Exception as error:  # An object's own `__reduce__` may raise anything.
        raise UnstorableError(f"skops cannot store it ({type(error).__name__}: {error})") from error


def unpack(packed: np.ndarray, trust: Collection[str], path: str | Path) -> list[Any]:
    """Load the objects that `pack` stored.

    Args:
        packed: The result of `pack`.
        trust: The modules and packages that the user trusts.
        path: The model file, for messages.

    Raises:
        UntrustedError: If an object needs a module that `trust` does not cover.
        ModelFileError: If a module cannot be found, or no longer has the code that was stored.
    """
    # The types are checked before anything is imported.
    modules = modules_to_trust(packed)
    _require_trust(modules, trust, path)
    if modules:
        add_working_folder_to_path()
    for module in modules:
        _import_trusted_module(module, path)
    objects = _load_objects(packed, path)

    # The attributes can be checked only after loading, but before anything uses them.
    _require_trust(sorted(allow_list.modules_of_unsafe_objects(objects)), trust, path)
    for value in allow_list.walk_objects(objects):
        if is_fitted_step(value):
            value.check_loaded()
    return list(objects)


def modules_to_trust(packed: np.ndarray, objects: Any = None) -> list[str]:
    """List the modules that a user must trust to load `packed`. None of them is imported.

    Args:
        packed: The result of `pack`.
        objects: The objects in it, if they are at hand. Their attributes are then checked too.

    Returns:
        The sorted module names. A module is left out if its package is in the list.
    """
    type_names = set(allow_list.unlisted_types(_read_schema(packed)))
    type_names |= _types_unknown_to_skops(packed) - allow_list.QUAKESIFT_STEPS
    modules = {_parent_name(type_name) for type_name in type_names}
    for module in modules:
        if not all(part.isidentifier() for part in module.split(".")):
            raise ValueError("it names a module that cannot be one")
    modules |= allow_list.modules_of_unsafe_objects(objects)
    return sorted(module for module in modules if not _is_within(_parent_name(module), modules))


def library_versions(packed: np.ndarray) -> dict[str, str]:
    """Return the installed versions of skops and of each library that has a type in `packed`."""
    packages = {module.partition(".")[0] for module in _modules_in_schema(_read_schema(packed))}
    libraries = {"skops"}
    for package in packages - {"quakesift"}:
        libraries.update(_libraries_by_package().get(package, ()))
    return {library: metadata.version(library) for library in sorted(libraries)}


def warn_of_changed_versions(stored_versions: Mapping[str, str], path: str | Path) -> None:
    """Log a warning if a library's version differs from the one that stored the model file."""
    changes = []
    for library, stored_version in stored_versions.items():
        try:
            installed_version = metadata.version(library)
        except metadata.PackageNotFoundError:
            installed_version = "not installed"
        if installed_version != stored_version:
            changes.append(f"{library} {stored_version} (now {installed_version})")
    if changes:
        logger.warning(f"{path} was stored with {', '.join(changes)}, and may predict otherwise.")


def _require_trust(modules: list[str], trust: Collection[str], path: str | Path) -> None:
    untrusted = [module for module in modules if not _is_within(module, trust)]
    if untrusted:
        flags = " ".join(f"--trust {module}" for module in untrusted)
        raise UntrustedError(
            f"{path} runs code from {', '.join(untrusted)}, so it is not loaded. If you trust both "
            f"the file and that code, add {flags} (from Python, trust={untrusted}). "
            "A package covers its submodules."
        )


def _import_trusted_module(module: str, path: str | Path) -> None:
    with running_user_code():
        try:
            import_module(module)
        except ModuleNotFoundError as error:
            if not _is_within(module, [error.name or ""]):
                raise  # The module exists, but something that it imports does not.
            if "is not a package" in str(error):
                return  # A bound method is listed under its class, which is not a module.
            raise ModelFileError(
                f"{path} needs the module {module}, which cannot be found. Work in the folder "
                "that holds it, or install it."
            ) from None


def _load_objects(packed: np.ndarray, path: str | Path) -> Any:
    """Let skops load every type in `packed`. The caller must have checked the trust."""
    from skops.io import loads

    try:
        return loads(packed.tobytes(), sorted(_types_unknown_to_skops(packed)))
    except (AttributeError, ImportError) as error:
        if "module '__main__'" in str(error):
            raise ModelFileError(
                f"{path} needs code that the notebook or script which trained it defined "
                f"({error}). Define that before loading, or move it to a module and train again."
            ) from error
        raise ModelFileError(
            f"{path} needs code that is not as it was ({error}). Bring back that version of it, or "
            "train again."
        ) from error


def _read_schema(packed: np.ndarray) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(packed.tobytes())) as archive:
            return json.loads(archive.read("schema.json"))
    except zipfile.BadZipFile as error:
        raise ValueError("its estimator cannot be unpacked") from error


def _modules_in_schema(node: Any) -> Iterator[str]:
    """Yield the module of each type in a skops schema, or in a part of one."""
    if isinstance(node, dict):
        module = node.get("__module__")
        if isinstance(module, str):
            yield module
        for child in node.values():
            yield from _modules_in_schema(child)
    elif isinstance(node, list):
        for child in node:
            yield from _modules_in_schema(child)


def _types_unknown_to_skops(packed: np.ndarray) -> set[str]:
    """Return the full names of the types in `packed` that skops does not trust by default."""
    from skops.io import get_untrusted_types

    return set(get_untrusted_types(data=packed.tobytes()))


def _is_within(module: str, packages: Collection[str]) -> bool:
    """Whether `module` is one of `packages`, or a submodule of one."""
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


def _parent_name(dotted_name: str) -> str:
    """Return the module of a type, or the package of a module: "a.b" for "a.b.c"."""
    return dotted_name.rpartition(".")[0]


@cache
def _libraries_by_package() -> Mapping[str, list[str]]:
    """Map import names to the names of installed libraries, such as sklearn to scikit-learn."""
    return metadata.packages_distributions()
