"""The files under some paths, to be read as records or by time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from quakesift.core.records import Problem, Record
from quakesift.io.index.archive import ALL_TIME, Archive, archive_of_files, archive_of_stream
from quakesift.io.index.listing import Paths, as_paths, walk
from quakesift.io.index.reading import read_listed
from quakesift.io.options import ReadOptions


class FileIndex:
    """Lists the files once. They are opened when `records` or `archive` needs them.

    Args:
        paths: Files and folders.
        options: What the files do not state themselves.
        leave_out: Files that may lie among the records, such as a catalogue.

    Attributes:
        listing: Each file's path in name order, and a `Problem` for each thing passed over.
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
        """The paths of the files, in name order."""
        return [item for item in self.listing if isinstance(item, str)]

    @property
    def named(self) -> frozenset[str]:
        """The paths that the user gave. A file among them must hold waveforms."""
        return frozenset(map(str, self.paths))

    def existing_files(self) -> list[Path]:
        """List the files, without any link that leads nowhere."""
        return [path for path in map(Path, self.files) if path.exists()]

    def records(self) -> Iterator[Record | Problem]:
        """Yield one record per sensor and segment of time, file by file.

        Components kept in separate files are joined. Whatever cannot be read is yielded as a
        `Problem`, and the rest goes on. Memory does not grow with the number of files.
        """
        return read_listed(self.listing, self.options, self.named)

    def archive(
        self, span: tuple[float, float] = ALL_TIME, mapper: Callable[..., Iterable] = map
    ) -> Archive:
        """Index the files by time, so that any span can be read across their boundaries.

        Args:
            span: The POSIX times between which samples are wanted. SDS files of other days are
                not opened, and other files with no samples there are forgotten.
            mapper: Does the work of `map`, perhaps in other processes.

        Raises:
            DataError: If no file holds samples within `span`.
        """
        return archive_of_files(self.listing, self.options, self.named, span, mapper)


def read_records(paths: Paths, options: ReadOptions | None = None) -> Iterator[Record | Problem]:
    """Short for `FileIndex(paths, options).records()`."""
    return FileIndex(paths, options).records()


def is_stream(source: Any) -> bool:
    """Whether `source` is an ObsPy `Stream` or `Trace`. ObsPy is not imported to tell."""
    return hasattr(source, "traces") or hasattr(source, "stats")


def index_archive(
    source: Any,
    options: ReadOptions | None = None,
    span: tuple[float, float] = ALL_TIME,
    mapper: Callable[..., Iterable] = map,
) -> Archive:
    """As `FileIndex.archive`, for paths or for an ObsPy `Stream` or `Trace`."""
    if is_stream(source):
        return archive_of_stream(source, options, span)
    return FileIndex(source, options).archive(span, mapper)


def _is_one_of(file: str, others: Sequence[Path]) -> bool:
    # The names are compared first, since most files are not worth a system call.
    return any(
        file.endswith(other.name) and Path(file).exists() and other.samefile(file)
        for other in others
    )
