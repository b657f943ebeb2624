"""`FileIndex`, the entry point for reading all waveform files under some paths.

Triggered data, with one short file per event, is read with `FileIndex.records`. Continuous data is
read by time, through `FileIndex.archive`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from quakesift.core.records import Problem, Record
from quakesift.io.index.archive import ALL_TIME, Archive, index_files, index_stream
from quakesift.io.index.listing import Paths, as_paths, walk
from quakesift.io.index.reading import read_listed
from quakesift.io.options import ReadOptions


class FileIndex:
    """The files under some paths. They are listed once, and opened only by `records` or `archive`.

    Args:
        paths: Files and folders. Folders are searched recursively.
        options: Facts that the files do not state.
        leave_out: Files to omit from the listing, such as a catalogue in the same folder.

    Attributes:
        listing: The path of each file, sorted by name within each folder. Each hidden entry and
            each folder that cannot be listed appears as a `Problem`.
    """

    def __init__(
        self, paths: Paths, options: ReadOptions | None = None, leave_out: Sequence[Path] = ()
    ) -> None:
        self.paths = as_paths(paths)
        self.options = options or ReadOptions()
        self.listing = [
            item
            for item in walk(self.paths)
            if isinstance(item, Problem) or not _is_one_of(item, leave_out)
        ]

    @property
    def files(self) -> list[str]:
        """The paths of the files, in the order of `listing`."""
        return [item for item in self.listing if isinstance(item, str)]

    @property
    def explicit_paths(self) -> frozenset[str]:
        """The paths that the user gave. It is an error if a file among them has no waveforms."""
        return frozenset(map(str, self.paths))

    def existing_files(self) -> list[Path]:
        """List the files, without broken links and other paths that do not exist."""
        return [path for path in map(Path, self.files) if path.exists()]

    def records(self) -> Iterator[Record | Problem]:
        """Read the files one after another, holding the samples of only a few at a time.

        Yields:
            One record per sensor and time span. Components that are stored in separate files are
            joined. Anything that cannot be read is yielded as a `Problem`, and reading continues.
        """
        return read_listed(self.listing, self.options, self.explicit_paths)

    def archive(
        self, span: tuple[float, float] = ALL_TIME, mapper: Callable[..., Iterable] = map
    ) -> Archive:
        """Index the files by time, so that any time span can be read across file boundaries.

        Args:
            span: The POSIX times between which samples are wanted. Files with no samples there
                are left out. If their name shows that, as in an SDS archive, they are not opened.
            mapper: A replacement for `map`, which may index the files in other processes.

        Raises:
            DataError: If no file has samples within `span`.
        """
        return index_files(self.listing, self.options, self.explicit_paths, span, mapper)


def read_records(paths: Paths, options: ReadOptions | None = None) -> Iterator[Record | Problem]:
    """Read all records under some paths. This is short for `FileIndex(...).records()`."""
    return FileIndex(paths, options).records()


def index_archive(
    source: Any,
    options: ReadOptions | None = None,
    span: tuple[float, float] = ALL_TIME,
    mapper: Callable[..., Iterable] = map,
) -> Archive:
    """Index continuous data by time, whether it is in files or in memory.

    Args:
        source: One or more paths, or an ObsPy `Stream` or `Trace`.
        options: Facts that the source does not state.
        span: The POSIX times between which samples are wanted.
        mapper: A replacement for `map`, which may index files in other processes.

    Raises:
        DataError: If there are no samples within `span`.
    """
    if is_stream(source):
        return index_stream(source, options, span)
    return FileIndex(source, options).archive(span, mapper)


def is_stream(source: Any) -> bool:
    """Return whether `source` is an ObsPy `Stream` or `Trace`, without importing ObsPy."""
    return hasattr(source, "traces") or hasattr(source, "stats")


def _is_one_of(file: str, others: Sequence[Path]) -> bool:
    # Comparing the names first saves a system call for most files.
    return any(
        file.endswith(other.name) and Path(file).exists() and other.samefile(file)
        for other in others
    )
