"""A data set in SeisBench's format, such as one that `quakesift import` wrote."""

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
    """Read every chunk of a SeisBench folder, a trace at a time.

    The label is `source_type`, or else `trace_category`. The rest serve where nothing is stored.
    """
    root = Path(str(path)).expanduser()
    options = ReadOptions(rate, components=component_order, time_axis=time_axis)
    chunks = find_chunks(root)
    if not chunks:
        raise DataError(
            f"{root} is not a SeisBench data set: it needs metadata.csv and waveforms.hdf5, or "
            "such a pair for each chunk."
        )

    def records() -> Iterator[Record | Problem]:
        for table in sorted(set(root.glob("metadata*.csv")) - {table for table, _ in chunks}):
            yield Problem(str(table), "This chunk has no file of waveforms.")
        for metadata, waveforms in chunks:
            for item in read_chunk(metadata, waveforms, options):
                if isinstance(item, Record) and not item.label:
                    reason = "It has no label: source_type and trace_category are empty."
                    item = Problem(item.file, reason, item.sensor)
                yield item

    return RecordSource(root.resolve().name, records, [file for chunk in chunks for file in chunk])
