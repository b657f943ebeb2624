"""Fast start-up: lazy imports of a package's public names, and garbage collector settings."""

import atexit
import gc
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def make_lazy_getattr(package: str, modules_by_name: Mapping[str, str]) -> Callable[[str], Any]:
    """Make a package import its public names on first use (PEP 562).

    This also sets the `__dir__` of the package, so that a notebook can complete names that have
    not been imported yet.

    Args:
        package: The `__name__` of the package.
        modules_by_name: The module that defines each name, without the "quakesift." prefix. A name
            that maps to itself stands for that module.

    Returns:
        The function to assign to the `__getattr__` of the package.
    """

    def import_name(name: str) -> Any:
        if name not in modules_by_name:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        module_name = modules_by_name[name]
        module = import_module(f"quakesift.{module_name}")
        return module if module_name == name else getattr(module, name)

    namespace = vars(sys.modules[package])
    namespace["__dir__"] = lambda: sorted({*namespace, *modules_by_name})
    return import_name


def tune_garbage_collector() -> None:
    """Run the garbage collector less often, and skip its search for cycles at exit.

    With Python's defaults, a short command spends a third of its time in the collector, which
    scans the objects of the imported libraries. These settings affect the whole process, so call
    this only in a process that quakesift started, never from library code.
    """
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
