"""The files and stored traces of a source, in batches that can be read apart."""

import os
import random
import re
from collections.abc import Container, Iterator, Sequence
from itertools import groupby, zip_longest
from pathlib import Path
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.datasets.sources.label_matching import common_folder, names_in_tables
from quakesift.io import FileIndex, ReadOptions
from quakesift.io.index.reading import read_listed
from quakesift.io.index.siblings import shared_name
from quakesift.io.waveforms.seisbench import chunk_of, file_of_trace, read_rows, read_traces

_BATCH_PIECES, _BATCH_BYTES = 128, 2**23
# A batch may grow to so many times that, rather than part an event.
_EVENT_ROOM = 2
# A station's number has up to three digits, so those count only where there is no longer one.
_NUMBERS = (re.compile(r"\d{4,}"), re.compile(r"\d{3}"))
_SEPARATOR = "\x1f"


class StoredTrace(NamedTuple):
    """A row of a SeisBench chunk. Its cells are joined, since there may be a million rows."""

    waveforms: Path
    columns: tuple[str, ...]
    cells: str

    @property
    def row(self) -> dict[str, str]:
        """The row, as it was read."""
        return dict(zip(self.columns, self.cells.split(_SEPARATOR), strict=False))


# What can be read: a file's path, or a trace of a data set.
Piece = str | StoredTrace


class _Bundle(NamedTuple):
    """Pieces that are read together, each `Record.file` that they can give, and their bytes.

    Bundles with one `mark` may be of one event.
    """

    pieces: list[Piece]
    files: list[str]
    size: int
    mark: str


class Listing:
    """What lies under `paths`, but for the label `tables`.

    Attributes:
        names: What a label table calls each `Record.file`.
        problems: The folders and data sets that could not be listed.
    """

    def __init__(self, paths: Sequence[Path], tables: Sequence[Path]) -> None:
        self.paths = paths
        index = FileIndex(paths, leave_out=tables)
        self.problems = [
            item for item in index.listing if isinstance(item, Problem) and not item.ignorable
        ]
        # "Train" may have run in this folder.
        files = [file for file in index.files if not file.endswith(".qsm")]
        self.names = names_in_tables(files, common_folder(paths))
        siblings: dict[str, list[str]] = {}
        for file in filter(self.names.__contains__, files):
            siblings.setdefault(shared_name(file), []).append(file)
        bundles = (
            _Bundle([*own], own, sum(map(_size, own)), _mark(own[0])) for own in siblings.values()
        )
        self._bundles = sorted(bundles, key=lambda bundle: bundle.mark)
        for chunk in dict.fromkeys(filter(None, map(chunk_of, files))):
            try:
                self._bundles += _traces_of(*chunk)
            except DataError as error:
                self.problems.append(Problem(str(chunk[0]), str(error)))

    def batches(self, labelled: Container[str], seed: int) -> list[list[Piece]]:
        """Order the source so that any start is a fair sample, with the `labelled` files early."""
        known, fresh = list[_Bundle](), list[_Bundle]()
        for bundle in self._bundles:
            (known if any(file in labelled for file in bundle.files) else fresh).append(bundle)
        both = [list(_in_batches(bundles)) for bundles in (fresh, known)]
        for batches in both:
            random.Random(seed).shuffle(batches)
        return [batch for pair in zip_longest(*both) for batch in pair if batch]


def read_pieces(
    pieces: Sequence[Piece], options: ReadOptions, named: Container[str] = ()
) -> Iterator[tuple[Record | Problem, StoredTrace | None]]:
    """Yield each record, with the stored trace that it is, if any. `named` is `read_listed`'s."""
    files = [piece for piece in pieces if isinstance(piece, str)]
    yield from ((item, None) for item in read_listed(files, options, named))
    traces = [piece for piece in pieces if isinstance(piece, StoredTrace)]
    for waveforms, group in groupby(traces, key=lambda trace: trace.waveforms):
        own = list(group)
        try:
            items = read_traces((trace.row for trace in own), waveforms, options)
            yield from zip(items, own, strict=True)
        except DataError as error:
            yield Problem(str(waveforms), str(error)), None


def _traces_of(metadata: Path, waveforms: Path) -> list[_Bundle]:
    columns = tuple(key for key in next(read_rows(metadata), {}) if key is not None)
    traces = [
        (file_of_trace(row, waveforms), _SEPARATOR.join(row[key] for key in columns))
        for row in read_rows(metadata)
    ]
    size = _size(str(waveforms)) // max(1, len(traces))
    return [
        _Bundle([StoredTrace(waveforms, columns, cells)], [file], size, file)
        for file, cells in traces
    ]


def _mark(file: str) -> str:
    """What the files of one event share, also in a folder a sensor: their names' long numbers."""
    name = file.rpartition(os.sep)[2]
    runs = (pattern.findall(name) for pattern in _NUMBERS)
    return next(("".join(own) for own in runs if own), name)


def _size(file: str) -> int:
    try:
        return os.stat(file).st_size  # noqa: PTH116 (Paths are slow)
    except OSError:  # Its reader says why.
        return 0


def _in_batches(bundles: list[_Bundle]) -> Iterator[list[Piece]]:
    """Cut the list into batches, between events where that can be told."""
    batch, size, mark = list[Piece](), 0, ""
    for bundle in bundles:
        room = _EVENT_ROOM if bundle.mark == mark else 1
        if len(batch) >= room * _BATCH_PIECES or size >= room * _BATCH_BYTES:
            yield batch
            batch, size = [], 0
        batch += bundle.pieces
        size, mark = size + bundle.size, bundle.mark
    if batch:
        yield batch
