"""List the files under the paths that a user gives, and filter them by name.

`walk` does the listing. `may_have_samples` and `is_auxiliary` let a caller skip files of an SDS
archive without opening them. SDS (SeisComP Data Structure) is the usual layout of continuous data.
It has one file per channel and day, and the name of the file states both.
"""

import os
import re
from calendar import timegm
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from quakesift.core.files import is_hidden
from quakesift.core.records import Problem

# One path, or several.
Paths: TypeAlias = str | os.PathLike | Iterable[str | os.PathLike]

# NET.STA.LOC.CHAN.TYPE.YEAR.DAY at the end of a path, such as XX.S12.00.GPZ.D.2024.075.
_SDS_NAME = re.compile(
    r"(?:^|[/\\])(?:[^./\\]*\.){4}(?P<type>[A-Z])\.(?P<year>[12]\d{3})\.(?P<day>[0-3]\d\d)$"
)
_DAY_S = 86_400
# A miniSEED record that spans midnight is stored whole in the file of one of the two days. So an
# SDS file is assumed to reach up to this far into the days before and after its own.
_SDS_MARGIN_S = 600


def as_paths(paths: Paths) -> list[Path]:
    """Convert one path, or an iterable of paths, to a list."""
    if isinstance(paths, str | os.PathLike):
        return [Path(paths)]
    return [Path(path) for path in paths]


def find_files(paths: Paths) -> list[Path]:
    """List the files that `walk` yields, without its problems."""
    return [Path(item) for item in walk(paths) if isinstance(item, str)]


def walk(paths: Paths, sort: bool = True) -> Iterator[str | Problem]:
    """Yield the given files, and all files under the given folders, without repeats.

    Symbolic links are followed.

    Args:
        paths: Files and folders.
        sort: Whether to sort each folder by name. Sorting takes longer than listing.

    Yields:
        The path of each file. A path that does not exist is yielded too, so that the reader
        reports it. A hidden file or folder, and a folder that cannot be listed, is yielded as a
        `Problem`.
    """
    roots = [(str(path), os.path.realpath(path)) for path in as_paths(paths)]
    real_roots = {real_path for _, real_path in roots}
    visited: set[str] = set()

    def visit(path: str, real_path: str, is_folder: bool) -> Iterator[str | Problem]:
        # Links to folders are resolved in `real_path`, so a loop of links ends here.
        if real_path in visited:
            return
        visited.add(real_path)
        if not is_folder:
            yield path
            return
        try:
            with os.scandir(path) as listing:
                entries = list(listing)
        except OSError as error:
            yield Problem(path, f"The folder cannot be listed: {error.strerror}.")
            return
        if sort:
            entries.sort(key=lambda entry: natural_sort_key(entry.name))
        for entry in entries:
            # Under the current folder, report "a.mseed" and not "./a.mseed".
            child_path = os.path.normpath(entry.path) if path == "." else entry.path
            if is_hidden(entry.name):
                yield Problem(child_path, "It is hidden, or a system file.", ignorable=True)
            elif not _is_folder(entry):
                yield from visit(child_path, real_path + os.sep + entry.name, is_folder=False)
            else:
                target = os.path.realpath(child_path)
                # Skip a link such as `latest` if its target is listed anyway. The files then keep
                # their permanent paths.
                is_duplicate = entry.is_symlink() and _is_under_root(Path(target), real_roots)
                if not is_duplicate:
                    yield from visit(child_path, target, is_folder=True)

    for path, real_path in roots:
        # Unlike `Path.is_dir`, this never raises an error.
        yield from visit(path, real_path, os.path.isdir(path))  # noqa: PTH112


def natural_sort_key(name: str) -> str:
    """Return a key for natural sort order, in which "event2" comes before "event10"."""
    padded = re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
    return padded + "\0" + name  # The name breaks ties, as between "a1" and "a01".


def may_have_samples(file: str, start: float, end: float) -> bool:
    """Return whether a file may contain samples between two POSIX times, judging by its name.

    The result is false only for an SDS file of another day.
    """
    sds_name = _SDS_NAME.search(file)
    if not sds_name:
        return True
    # `timegm` accepts the day of the year as a day of January.
    midnight = timegm((int(sds_name["year"]), 1, int(sds_name["day"]), 0, 0, 0))
    return midnight - _SDS_MARGIN_S < end and start < midnight + _DAY_S + _SDS_MARGIN_S


def is_auxiliary(file: str) -> bool:
    """Return whether a file has an SDS name for logs, timing or the like, and not waveform data."""
    sds_name = _SDS_NAME.search(file)
    return sds_name is not None and sds_name["type"] != "D"


def _is_folder(entry: os.DirEntry) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # A broken link. It is listed as a file, so that the reader reports it.
        return False


def _is_under_root(folder: Path, roots: set[str]) -> bool:
    """Return whether `folder` is in or under one of `roots`, with no hidden folder in between."""
    for ancestor in (folder, *folder.parents):
        if str(ancestor) in roots:
            return True
        if is_hidden(ancestor.name):
            break
    return False
