"""Other people's estimators and classes in a model file: stored by skops, loaded only on trust."""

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
from quakesift.core.user_code import running_user_code, search_working_folder
from quakesift.prediction import allow_list
from quakesift.prediction.encoding import is_fitted_step

logger = logging.getLogger(__name__)


def pack(objects: list[Any]) -> np.ndarray:
    """Return skops's file of `objects`, as an array of bytes."""
    from skops.io import dumps

    try:
        return np.frombuffer(dumps(objects), np.uint8)
    except Exception as error:  # An object's own `__reduce__` may raise anything.
        raise UnstorableError(f"skops cannot store it ({type(error).__name__}: {error})") from error


def modules_to_trust(packed: np.ndarray, objects: Any = None) -> list[str]:
    """List the modules that loading `packed` needs trust in. Nothing is imported.

    Given the `objects` that it holds, the modules that their contents need are listed too.
    """
    unlisted = set(allow_list.unlisted_types(_schema(packed)))
    types = unlisted | (_untrusted_types(packed) - allow_list.OUR_STEPS)
    modules = {name.rpartition(".")[0] for name in types}
    if not all(part.isidentifier() for module in modules for part in module.split(".")):
        raise ValueError("it names a module that cannot be one")
    modules |= allow_list.modules_of_unsafe_objects(objects)
    return sorted(each for each in modules if not _covered(each.rpartition(".")[0], modules))


def unpack(packed: np.ndarray, trust: Collection[str], path: str | Path) -> list[Any]:
    """Load what `pack` stored in the model file `path`, if `trust` covers all that needs it."""
    from skops.io import loads

    needed = modules_to_trust(packed)
    _require_trust(needed, trust, path)
    if needed:
        search_working_folder()
    for module in needed:
        _import(module, path)
    try:
        objects = loads(packed.tobytes(), sorted(_untrusted_types(packed)))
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
    _require_trust(sorted(allow_list.modules_of_unsafe_objects(objects)), trust, path)
    for step in filter(is_fitted_step, allow_list.objects_in(objects)):
        step.check_loaded()
    return list(objects)


def _require_trust(modules: list[str], trust: Collection[str], path: str | Path) -> None:
    if missing := [module for module in modules if not _covered(module, trust)]:
        flags = " ".join(f"--trust {module}" for module in missing)
        raise UntrustedError(
            f"{path} runs code from {', '.join(missing)}, so it is not loaded. If you trust both "
            f"the file and that code, add {flags} (from Python, trust={missing}). "
            "A package covers its submodules."
        )


def library_versions(packed: np.ndarray) -> dict[str, str]:
    """Give the version of each installed library that has a type in `packed`."""
    modules = _modules_in(_schema(packed))
    packages = {module.partition(".")[0] for module in modules} - {"quakesift"}
    names = {name for package in packages for name in _distributions().get(package, ())}
    return {name: metadata.version(name) for name in sorted({*names, "skops"})}


def warn_of_other_versions(required: Mapping[str, str], path: str | Path) -> None:
    """Say which of the libraries that stored a model have changed since."""
    changes = []
    for name, then in required.items():
        try:
            now = metadata.version(name)
        except metadata.PackageNotFoundError:
            now = "not installed"
        if now != then:
            changes.append(f"{name} {then} (now {now})")
    if changes:
        logger.warning(f"{path} was stored with {', '.join(changes)}, and may predict otherwise.")


def _schema(packed: np.ndarray) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(packed.tobytes())) as archive:
            return json.loads(archive.read("schema.json"))
    except zipfile.BadZipFile as error:
        raise ValueError("its estimator cannot be unpacked") from error


def _untrusted_types(packed: np.ndarray) -> set[str]:
    from skops.io import get_untrusted_types

    return set(get_untrusted_types(data=packed.tobytes()))


def _covered(module: str, trust: Collection[str]) -> bool:
    return any(f"{module}.".startswith(f"{trusted}.") for trusted in trust)


def _import(module: str, path: str | Path) -> None:
    with running_user_code():
        try:
            import_module(module)
        except ModuleNotFoundError as error:
            if not _covered(module, [error.name or ""]):
                raise
            # A bound method is listed under its class, which is no module.
            if "is not a package" not in str(error):
                raise ModelFileError(
                    f"{path} needs the module {module}, which cannot be found. Work in the folder "
                    "that holds it, or install it."
                ) from None


def _modules_in(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        if isinstance(module := node.get("__module__"), str):
            yield module
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from _modules_in(child)


@cache
def _distributions() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()
