"""`data=seisbench`: a data set in SeisBench's format, such as one that `quakesift import` wrote.

Such a data set is a folder of one or more *chunks*. A chunk is a pair of files: a metadata CSV file
with one row per record, and an HDF5 file with the waveforms.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.datasets.source import RecordSource
from quakesift.io import ReadOptions
from quakesift.io.waveforms.seisbench import find_chunks, read_chunk


def seisbench_source(
    path: str | Path,
    rate: float | None = None,
    component_order: str | None = None,
    time_axis: str | None = None,
) -> RecordSource:
    """Read every chunk of a SeisBench folder, one record at a time.

    A record's label is in the column `source_type`, or else in `trace_category`. A record without
    a label is yielded as a `Problem`.

    Args:
        path: The folder.
        rate: The sampling rate in Hz, used only if the data set does not state it.
        component_order: The order of the components, such as "ENZ", used likewise.
        time_axis: Which array axis is time, "first" or "last", used likewise.

    Raises:
        DataError: The folder holds no chunk.
    """
    root = Path(str(path)).expanduser()
    options = ReadOptions(rate, components=component_order, time_axis=time_axis)
    chunks = find_chunks(root)
    if not chunks:
        raise DataError(
            f"{root} is not a SeisBench data set: it needs metadata.csv and waveforms.hdf5, or "
            "such a pair for each chunk."
        )

    def generate_records() -> Iterator[Record | Problem]:
        paired_metadata = {metadata for metadata, _ in chunks}
        for metadata in sorted(set(root.glob("metadata*.csv")) - paired_metadata):
            yield Problem(str(metadata), "This chunk has no file of waveforms.")
        for metadata, waveforms in chunks:
            for item in read_chunk(metadata, waveforms, options):
                if isinstance(item, Record) and not item.label:
                    reason = "It has no label: source_type and trace_category are empty."
                    item = Problem(item.file, reason, item.sensor)
                yield item

    inputs = [file for chunk in chunks for file in chunk]
    return RecordSource(root.resolve().name, generate_records, inputs)
