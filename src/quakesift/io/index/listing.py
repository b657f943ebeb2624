"""Listing the files under the paths that a user gives.

What the name of a file in a SeisComP Data Structure (SDS) says of its contents.
"""

import os
import re
from calendar import timegm
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from quakesift.core.files import is_hidden
from quakesift.core.records import Problem

Paths: TypeAlias = str | os.PathLike | Iterable[str | os.PathLike]


def as_paths(paths: Paths) -> list[Path]:
    """Take one path or many."""
    several = [paths] if isinstance(paths, str | os.PathLike) else paths
    return [Path(path) for path in several]


def find_files(paths: Paths) -> list[Path]:
    """List the files that `walk` finds."""
    return [Path(found) for found in walk(paths) if isinstance(found, str)]


def walk(paths: Paths, in_order: bool = True) -> Iterator[str | Problem]:
    """Yield the given files and those under the given folders, each once.

    Symbolic links are followed. A path that does not exist is yielded, for its reader to report.
    A hidden file, and a folder that cannot be listed, is yielded as a `Problem`.

    Args:
        paths: Files and folders.
        in_order: Whether to sort each folder by name. That takes longer than to list it.
    """
    roots = [(str(path), os.path.realpath(path)) for path in as_paths(paths)]
    real_roots = {real_path for _, real_path in roots}
    seen: set[str] = set()

    def visit(path: str, real_path: str, is_folder: bool) -> Iterator[str | Problem]:
        # `real_path` has the links to folders resolved, so a link that loops is followed once.
        if real_path in seen:
            return
        seen.add(real_path)
        if not is_folder:
            yield path
            return
        try:
            with os.scandir(path) as listing:
                entries = list(listing)
        except OSError as error:
            yield Problem(path, f"The folder cannot be listed: {error.strerror}.")
            return
        if in_order:
            entries.sort(key=lambda entry: natural(entry.name))
        for entry in entries:
            inner = os.path.normpath(entry.path) if path == "." else entry.path
            if is_hidden(entry.name):
                yield Problem(inner, "It is hidden, or a system file.", ignorable=True)
            elif not _is_folder(entry):
                yield from visit(inner, real_path + os.sep + entry.name, False)
            else:
                target = os.path.realpath(inner)
                # A link such as `latest` must not take the files from their lasting names.
                if not (entry.is_symlink() and _is_listed_under(Path(target), real_roots)):
                    yield from visit(inner, target, True)

    for path, real_path in roots:
        yield from visit(path, real_path, os.path.isdir(path))  # noqa: PTH112 (never raises)


def _is_folder(entry: os.DirEntry) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # A link that leads nowhere. Its reader says so.
        return False


def _is_listed_under(folder: Path, roots: set[str]) -> bool:
    for parent in (folder, *folder.parents):
        if str(parent) in roots:
            return True
        if is_hidden(parent.name):
            break
    return False


def natural(name: str) -> str:
    """A sort key under which event2 comes before event10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) + "\0" + name


_DAY_S = 86_400
# NET.STA.LOC.CHAN.TYPE.YEAR.DAY
_NAME = re.compile(
    r"(?:^|[/\\])(?:[^./\\]*\.){4}(?P<type>[A-Z])\.(?P<year>[12]\d{3})\.(?P<day>[0-3]\d\d)$"
)
# A record that runs over midnight goes whole into one of the two days' files.
_SPILL_S = 600


def may_hold(file: str, start: float, end: float) -> bool:
    """Whether a file can hold samples between two POSIX times. Any but an SDS name can."""
    if not (name := _NAME.search(file)):
        return True
    midnight = timegm((int(name["year"]), 1, int(name["day"]), 0, 0, 0))
    return midnight - _SPILL_S < end and start < midnight + _DAY_S + _SPILL_S


def is_auxiliary(file: str) -> bool:
    """Whether an SDS name marks logs, timing or the like, and not waveforms."""
    name = _NAME.search(file)
    return name is not None and name["type"] != "D"
