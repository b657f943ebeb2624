"""Read waveforms, catalogues and label tables. Every command reads its input through this package.

- `waveforms/` reads one waveform file into channels, and joins channels into records.
- `tables/` reads one catalogue or label table.
- `index/` works on many files. It lists them, groups records into events and reads time spans.

The modules beside these packages are shared by the readers. They handle options, size limits,
compressed files, text encodings, cells and numbers, and dates and times.
"""

from quakesift.io.index.file_index import FileIndex, read_records
from quakesift.io.index.listing import find_files
from quakesift.io.index.reading import records_from_stream
from quakesift.io.options import ReadOptions
from quakesift.io.tables.catalog import read_catalog, read_labels
from quakesift.io.waveforms.channels import Channel
from quakesift.io.waveforms.formats import read_channels
from quakesift.io.waveforms.joining import join_channels

__all__ = [
    "Channel",
    "FileIndex",
    "ReadOptions",
    "find_files",
    "join_channels",
    "read_catalog",
    "read_channels",
    "read_labels",
    "read_records",
    "records_from_stream",
]
