"""Safe writing of output files: text, JSON and CSV.

Every write is atomic. The data goes to a hidden draft, which is renamed when it is complete, so a
reader never sees half a file. CSV cells are also escaped against formula injection: a spreadsheet
would otherwise run a label or file name such as "=1+1" as a formula.
"""

from __future__ import annotations

import json
import math
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_PREFIXES = ("=", "+", "-", "@", "\t", "\r")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")  # For example, "-1" or "+2.5".
_SYSTEM_NAMES = {"thumbs.db", "desktop.ini", "__macosx", "@eadir", "$recycle.bin", "__pycache__"}


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Provide a draft path that replaces `path` if the `with` block succeeds.

    If the block fails, the draft is deleted and `path` is left as it was.

    Args:
        path: The final path. Missing parent folders are created.

    Yields:
        A hidden path in the same folder, with the same suffix. The block must create a file there.
        It may create a folder instead if `path` does not exist yet.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield draft
        if draft.is_file():
            # Without this, a power cut could leave an incomplete file under the final name.
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        else:
            draft.unlink(missing_ok=True)


def is_hidden(name: str) -> bool:
    """Whether a file or folder name belongs to the system, an editor's backup, or a draft."""
    return name.startswith((".", "~$")) or name.endswith("~") or name.lower() in _SYSTEM_NAMES


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 text atomically. Characters that cannot be encoded become backslash escapes."""
    with atomic_path(path) as draft:
        draft.write_bytes(text.encode("utf-8", "backslashreplace"))


def write_json(path: str | Path, value: Any) -> None:
    """Write strict JSON atomically. NumPy values are converted; NaN and infinity become null."""
    write_text(path, json.dumps(_to_json_value(value), indent=2, ensure_ascii=False) + "\n")


def _to_json_value(value: Any) -> Any:
    if hasattr(value, "tolist"):  # A NumPy array or scalar.
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _to_json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_json_value(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def write_csv(path: str | Path, table: pd.DataFrame) -> None:
    """Write a table atomically, formatted by `format_csv`.

    Floats keep only six significant digits, so convert POSIX times to text first.
    """
    write_text(path, format_csv(table))


def format_csv(table: pd.DataFrame, header: bool = True) -> str:
    """Format a table as CSV that is safe to open in a spreadsheet.

    Args:
        table: The table. Its index is not written, and floats keep six significant digits.
        header: Whether to start with the column headings.
    """
    escaped = table.rename(columns=escape_cell)
    for column in escaped.select_dtypes(exclude=["number", "bool"]):
        escaped[column] = escaped[column].map(escape_cell)
    return str(escaped.to_csv(index=False, header=header, float_format="%.6g", lineterminator="\n"))


def escape_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Examples:
        >>> [escape_cell(value) for value in ("=1+1", "-2.5", "blast", 7)]
        ["'=1+1", '-2.5', 'blast', 7]
    """
    starts_like_formula = isinstance(value, str) and value.startswith(_FORMULA_PREFIXES)
    if starts_like_formula and not _PLAIN_NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def unescape_cell(text: str) -> str:
    """Remove the apostrophe that `escape_cell` adds. Other apostrophes are kept."""
    is_escaped = text.startswith("'") and text[1:].startswith(_FORMULA_PREFIXES)
    return text[1:] if is_escaped else text
