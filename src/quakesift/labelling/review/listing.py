"""Listing the waveforms of a source, and splitting them into batches that can be read separately.

A source holds waveform files, imported data sets, or both. A data set is in SeisBench's format:
each *chunk* of it is a metadata CSV file with one row per trace, and an HDF5 file of the samples.

`SourceListing` lists the source without reading any samples. Its `make_batches` keeps the files of
one event together as far as their names show that. `read_referenced` reads one batch.
"""

import os
import random
import re
from collections.abc import Container, Iterator, Sequence
from itertools import groupby, zip_longest
from pathlib import Path
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.datasets.sources.label_matching import find_common_folder, map_to_relative_paths
from quakesift.io import FileIndex, ReadOptions
from quakesift.io.index.reading import read_listed
from quakesift.io.index.siblings import mask_component
from quakesift.io.waveforms.seisbench import find_chunk, get_trace_file, read_rows, read_traces

# A batch is full when it has this many files or traces, or this many bytes.
_BATCH_LENGTH = 128
_BATCH_BYTES = 2**23
# A batch may grow to this multiple of those sizes, to avoid splitting an event.
_MAX_BATCH_OVERRUN = 2
# The numbers in a file name that identify its event, in order of preference. A station number has
# up to three digits, so three digits count only in a name that has no longer number.
_EVENT_NUMBER_PATTERNS = (re.compile(r"\d{4,}"), re.compile(r"\d{3}"))
_CELL_SEPARATOR = "\x1f"  # ASCII's unit separator.


class StoredTrace(NamedTuple):
    """One trace of a data set.

    Attributes:
        waveforms: The HDF5 file that holds its samples.
        columns: The column headings of the metadata.
        joined_cells: Its metadata row as one string. That saves memory with a million rows.
    """

    waveforms: Path
    columns: tuple[str, ...]
    joined_cells: str

    @property
    def row(self) -> dict[str, str]:
        """Its metadata row, by column heading."""
        return dict(zip(self.columns, self.joined_cells.split(_CELL_SEPARATOR), strict=False))


# A reference to something that can be read: the path of a waveform file, or a trace of a data set.
WaveformRef = str | StoredTrace


class _Bundle(NamedTuple):
    """What must be read together: the component files of one record, or one stored trace.

    Attributes:
        refs: What to read.
        files: The values of `Record.file` that reading it can give.
        n_bytes: Its approximate size on disk.
        event_key: Bundles with the same key may belong to one event.
    """

    refs: list[WaveformRef]
    files: list[str]
    n_bytes: int
    event_key: str


class SourceListing:
    """The waveform files and stored traces of a source.

    Args:
        paths: The files, folders or data sets to list.
        tables: Label tables, which are left out if they lie among the waveforms.

    Attributes:
        paths: As given.
        table_names: For each `Record.file`, the name under which a label table lists it.
        problems: The folders and data sets that could not be listed.
    """

    def __init__(self, paths: Sequence[Path], tables: Sequence[Path]) -> None:
        self.paths = paths
        index = FileIndex(paths, leave_out=tables)
        self.problems = [
            item for item in index.listing if isinstance(item, Problem) and not item.ignorable
        ]
        # The page's "Train" button may have written a model file into this folder.
        files = [file for file in index.files if not file.endswith(".qsm")]
        self.table_names = map_to_relative_paths(files, find_common_folder(paths))
        # The two files of a chunk are not in `table_names`. Their traces are listed instead.
        self._bundles = _bundle_files([file for file in files if file in self.table_names])
        chunks = dict.fromkeys(chunk for file in files if (chunk := find_chunk(file)))
        for metadata, waveforms in chunks:
            try:
                self._bundles += _bundle_traces(metadata, waveforms)
            except DataError as error:
                self.problems.append(Problem(str(metadata), str(error)))

    def make_batches(self, labelled_files: Container[str], seed: int) -> list[list[WaveformRef]]:
        """Split the source into batches, in the order in which to read them.

        The batches are shuffled, so that the part that has been read is a fair sample at any
        time. Batches of unlabelled and of labelled files alternate, so that the existing labels
        become available early.
        """
        labelled: list[_Bundle] = []
        unlabelled: list[_Bundle] = []
        for bundle in self._bundles:
            if any(file in labelled_files for file in bundle.files):
                labelled.append(bundle)
            else:
                unlabelled.append(bundle)
        pairs = zip_longest(_shuffled_batches(unlabelled, seed), _shuffled_batches(labelled, seed))
        return [batch for pair in pairs for batch in pair if batch]


class ReadItem(NamedTuple):
    """A record or the reason why there is none, and the stored trace that it came from, if any."""

    item: Record | Problem
    stored_trace: StoredTrace | None


def read_referenced(
    refs: Sequence[WaveformRef], options: ReadOptions, named_paths: Container[str] = ()
) -> Iterator[ReadItem]:
    """Read the files among `refs`, and then the stored traces.

    Args:
        refs: What to read.
        options: Facts that the files do not state.
        named_paths: The paths that the user gave. If such a file holds no waveform, that is
            reported as a real problem, and not as one that can be ignored.
    """
    files = [ref for ref in refs if isinstance(ref, str)]
    for item in read_listed(files, options, named_paths):
        yield ReadItem(item, None)
    traces = [ref for ref in refs if isinstance(ref, StoredTrace)]
    for waveforms, group in groupby(traces, key=lambda trace: trace.waveforms):
        chunk_traces = list(group)
        try:
            items = read_traces((trace.row for trace in chunk_traces), waveforms, options)
            for item, trace in zip(items, chunk_traces, strict=True):
                yield ReadItem(item, trace)
        except DataError as error:
            yield ReadItem(Problem(str(waveforms), str(error)), None)


def _bundle_files(files: list[str]) -> list[_Bundle]:
    """Bundle files whose names differ only in the component, and sort the bundles by event."""
    files_by_shared_name: dict[str, list[str]] = {}
    for file in files:
        files_by_shared_name.setdefault(mask_component(file), []).append(file)
    bundles = [
        _Bundle([*siblings], siblings, sum(map(_file_size, siblings)), _event_key(siblings[0]))
        for siblings in files_by_shared_name.values()
    ]
    return sorted(bundles, key=lambda bundle: bundle.event_key)


def _bundle_traces(metadata: Path, waveforms: Path) -> list[_Bundle]:
    """Make one bundle per trace of a chunk."""
    first_row = next(read_rows(metadata), {})
    columns = tuple(heading for heading in first_row if heading is not None)
    traces = []
    for row in read_rows(metadata):
        file = get_trace_file(row, waveforms)
        joined_cells = _CELL_SEPARATOR.join(row[heading] for heading in columns)
        traces.append((file, StoredTrace(waveforms, columns, joined_cells)))
    mean_bytes = _file_size(str(waveforms)) // max(1, len(traces))
    return [_Bundle([trace], [file], mean_bytes, event_key=file) for file, trace in traces]


def _event_key(file: str) -> str:
    """Return the long numbers in a file's name, or the whole name if it has none.

    The files of one event usually share these numbers, even if each sensor has its own folder.

    >>> _event_key("G101_20240315_0042.sac")
    '202403150042'
    """
    name = file.rpartition(os.sep)[2]
    for pattern in _EVENT_NUMBER_PATTERNS:
        if numbers := pattern.findall(name):
            return "".join(numbers)
    return name


def _file_size(file: str) -> int:
    try:
        return os.stat(file).st_size  # noqa: PTH116 (Paths are slow)
    except OSError:  # The error is reported when the file is read.
        return 0


def _shuffled_batches(bundles: list[_Bundle], seed: int) -> list[list[WaveformRef]]:
    batches = list(_split_into_batches(bundles))
    random.Random(seed).shuffle(batches)
    return batches


def _split_into_batches(bundles: list[_Bundle]) -> Iterator[list[WaveformRef]]:
    """Cut the list of bundles into batches, preferably where the event key changes."""
    batch: list[WaveformRef] = []
    n_bytes = 0
    previous_key = ""
    for bundle in bundles:
        overrun = _MAX_BATCH_OVERRUN if bundle.event_key == previous_key else 1
        if len(batch) >= overrun * _BATCH_LENGTH or n_bytes >= overrun * _BATCH_BYTES:
            yield batch
            batch = []
            n_bytes = 0
        batch += bundle.refs
        n_bytes += bundle.n_bytes
        previous_key = bundle.event_key
    if batch:
        yield batch
