"""Call the format plugins of ObsPy directly.

ObsPy registers each file format as a plugin with the functions `isFormat` and `readFormat`. The
usual entry point, `obspy.read`, is avoided because it treats a file name as a glob pattern or URL.
"""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from quakesift.core.diagnostics import Diagnostic
from quakesift.io.waveforms.channels import DAMAGED_NOTE, report_parser_errors

logger = logging.getLogger(__name__)

# A warning from ObsPy with one of these in its text means that part of the file was not read.
_DAMAGE_WORDS = ("corrupt", "end of file", "skip", "integrity", "truncat", "not enough")


def detect_format(path: Path, plugin_type: str, format_names: Sequence[str]) -> str | None:
    """Detect the format of a file with ObsPy's tests.

    Args:
        path: The file.
        plugin_type: "waveform" or "event".
        format_names: ObsPy's names of the formats to try, in order.

    Returns:
        The first format whose test accepts the file, or None.
    """
    with warnings.catch_warnings(action="ignore"):
        for format_name in format_names:
            # This is outside the `try`, so that a broken installation raises an error.
            is_format = load_plugin(plugin_type, format_name, "isFormat")
            try:
                if is_format(str(path)):
                    return format_name
            except Exception:  # On files of other formats, the tests raise even bare `Exception`.
                logger.debug("ObsPy's test for %s failed on %s", format_name, path, exc_info=True)
    return None


def read_stream(
    source: Any, format_name: str, **settings: Any
) -> tuple[Any, tuple[Diagnostic, ...]]:
    """Read waveforms of a known format with ObsPy.

    Args:
        source: A path or an open binary file.
        format_name: ObsPy's name of the format, such as "MSEED".
        **settings: Further arguments for ObsPy's reader.

    Returns:
        The ObsPy `Stream`, and a tuple that has a diagnostic if ObsPy warned of damage.

    Raises:
        DataError: If the reader fails.
    """
    read = load_plugin("waveform", format_name, "readFormat")
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        report_parser_errors(format_name),
    ):
        stream = read(str(source) if isinstance(source, Path) else source, **settings)
    warning_text = " ".join(str(warning.message) for warning in caught or ()).lower()
    is_damaged = any(word in warning_text for word in _DAMAGE_WORDS)
    notes = (DAMAGED_NOTE,) if is_damaged else ()
    return stream, notes


@cache
def load_plugin(plugin_type: str, format_name: str, function_name: str) -> Callable[..., Any]:
    """Load one function of an ObsPy plugin.

    Args:
        plugin_type: "waveform" or "event".
        format_name: ObsPy's name of the format, such as "MSEED".
        function_name: "isFormat" or "readFormat".

    Raises:
        ImportError: If no installed package provides it.
    """
    group = f"obspy.plugin.{plugin_type}.{format_name}"
    for entry_point in _find_entry_points().select(group=group, name=function_name):
        return entry_point.load()
    raise ImportError(f"ObsPy's format {format_name} has no {function_name}. Install ObsPy again.")


@cache
def _find_entry_points() -> Any:
    """Collect the ObsPy plugins of all installed packages, since any package may add formats."""
    from importlib.metadata import EntryPoints, distributions

    return EntryPoints(
        entry_point
        for package in distributions()
        for entry_point in package.entry_points
        if entry_point.group.startswith("obspy.plugin.")
    )
