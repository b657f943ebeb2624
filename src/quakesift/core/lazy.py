"""Names that load on first use, so that starting up stays quick."""

import atexit
import gc
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Make a package's `__getattr__` and set its `__dir__`. `homes` gives each name's module."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        module = import_module(f"quakesift.{homes[name]}")
        return module if homes[name] == name else getattr(module, name)

    # So that a notebook completes names that have not loaded yet.
    namespace = vars(sys.modules[package])
    namespace["__dir__"] = lambda: sorted({*namespace, *homes})
    return find


def start_and_stop_sooner() -> None:
    """For a process of our own only: these would be rude in a caller's."""
    # A third of a short command went on searching the libraries' objects for garbage.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
