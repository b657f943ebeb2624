"""ObsPy's readers, called one by one. `obspy.read` would take a name for a pattern or a URL."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from quakesift.core.diagnostics import Diagnostic
from quakesift.io.waveforms.channels import DAMAGED, parsing

log = logging.getLogger(__name__)

_DAMAGE_WORDS = ("corrupt", "end of file", "skip", "integrity", "truncat", "not enough")


@cache
def _entry_points() -> Any:
    """Those of every package: others may add formats to ObsPy."""
    from importlib.metadata import EntryPoints, distributions

    return EntryPoints(
        entry
        for package in distributions()
        for entry in package.entry_points
        if entry.group.startswith("obspy.plugin.")
    )


@cache
def plugin(kind: str, name: str, function: str) -> Callable[..., Any]:
    """Load one function of an ObsPy format. Raises `ImportError` if ObsPy does not offer it."""
    for entry in _entry_points().select(group=f"obspy.plugin.{kind}.{name}", name=function):
        return entry.load()
    raise ImportError(f"ObsPy's format {name} has no {function}. Install ObsPy again.")


def first_format(path: Path, kind: str, names: Sequence[str]) -> str | None:
    """Return the first of ObsPy's formats `names` that claims the file."""
    with warnings.catch_warnings(action="ignore"):
        for name in names:
            is_format = plugin(kind, name, "isFormat")  # A broken installation must be seen.
            try:
                if is_format(str(path)):
                    return name
            except Exception:  # On other formats, these tests raise all kinds, and bare ones.
                log.debug("ObsPy's test for %s failed on %s", name, path, exc_info=True)
    return None


def read_stream(source: Any, name: str, **settings: Any) -> tuple[Any, tuple[Diagnostic, ...]]:
    """Read a path or an open file of the waveform format `name`, with a note if it is damaged."""
    read = plugin("waveform", name, "readFormat")
    with warnings.catch_warnings(record=True, action="always") as caught, parsing(name):
        stream = read(str(source) if isinstance(source, Path) else source, **settings)
    complaints = " ".join(str(warning.message) for warning in caught or ()).lower()
    return stream, (DAMAGED,) if any(word in complaints for word in _DAMAGE_WORDS) else ()
