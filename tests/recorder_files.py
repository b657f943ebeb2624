"""Test helpers that write files as recorders do, and read them back.

Every channel holds one row of `DATA`, so a test can tell which channel ended up in which record.
"""

import struct

import numpy as np
import obspy

from quakesift.core.records import Problem, iso_time
from quakesift.io import ReadOptions, read_records

START = obspy.UTCDateTime(2024, 3, 15, 14, 5, 9)
DATA = np.random.default_rng(0).integers(-9000, 9000, (40, 600)).astype(np.float32)


def read(path, **options):
    """Return the records under `path`, which must all be readable."""
    items = list(read_records(path, ReadOptions(**options)))
    problems = [item for item in items if isinstance(item, Problem)]
    assert not problems, problems
    return items


def refusal(path, **options):
    """Return the reason why the one file at `path` cannot be read."""
    (problem,) = read_records(path, ReadOptions(**options))
    return problem.reason


def grouping(records):
    """Describe which row of DATA each component of each record holds.

    "A:Z0N1E2 B:Z3" means that sensor A has rows 0 to 2 as Z, N and E, and sensor B row 3 as Z.
    """
    index_by_first_samples = {row[:8].tobytes(): index for index, row in enumerate(DATA)}
    descriptions = []
    for record in records:
        description = f"{record.sensor}:"
        for component, samples in zip(record.components, record.samples, strict=True):
            index = index_by_first_samples[samples[:8].astype(np.float32).tobytes()]
            description += f"{component}{index}"
        descriptions.append(description)
    return " ".join(descriptions)


def clock(record):
    """Return the start as a time of day, such as "14:05:09.5". It must be on the day of START."""
    day, _, time = iso_time(record.start_time).partition("T")
    assert day == "2024-03-15"
    return time.rstrip("Z").rstrip("0").rstrip(".")


def stream(channels, station="K7", network="XX", rate=1000):
    """Return an ObsPy stream with one trace per channel code."""
    header = {"network": network, "station": station, "starttime": START, "sampling_rate": rate}
    return obspy.Stream(
        [
            obspy.Trace(DATA[index], header | {"channel": code})
            for index, code in enumerate(channels)
        ]
    )


def table(path, above, columns, delimiter=","):
    """Write the text `above`, then a table with one row per sample.

    `columns` is a list of arrays, or the number of DATA's rows to use as columns.
    """
    columns = DATA[:columns] if isinstance(columns, int) else columns
    rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([*above.splitlines(), *rows]) + "\n", encoding="utf-8")
    return path


def segy(path, traces, order=">", kind=(5, "f4"), binary=(), texts=0):
    """Write a SEG-Y file. Header fields are given as {first byte: (struct code, value)}.

    Args:
        path: The file to write.
        traces: One dictionary of trace header fields per trace.
        order: The byte order, ">" or "<".
        kind: The SEG-Y code of the sample format, and the matching NumPy type.
        binary: Fields of the binary file header.
        texts: The number of extended textual headers.
    """

    def pack_header(size, fields, first_byte):
        block = bytearray(size)
        for byte, (code, value) in fields.items():
            struct.pack_into(order + code, block, byte - first_byte, value)
        return bytes(block)

    format_code, sample_type = kind
    # The sample interval in microseconds, the sample count, the format and the extended headers.
    file_fields = {
        3217: ("h", 1000),
        3221: ("h", 600),
        3225: ("h", format_code),
        3505: ("h", texts),
    }
    # The sample count and interval, then START as year, day of year, hour, minute and second.
    common_fields = {115: ("h", 600), 117: ("h", 1000)}
    for index, part in enumerate((2024, 75, 14, 5, 9)):
        common_fields[157 + 2 * index] = ("h", part)

    blank_text = b" " * 3200
    content = blank_text + pack_header(400, file_fields | dict(binary), 3201)
    content += blank_text * max(texts, 0)
    for row, trace_fields in zip(DATA, traces, strict=False):
        content += pack_header(240, common_fields | trace_fields, 1)
        content += row.astype(order + sample_type).tobytes()
    path.write_bytes(content)
    return path


def seg2(path, file_fields, traces):
    """Write a SEG-2 file. `file_fields` and each of `traces` map header keywords to values."""

    def pack_strings(fields):
        texts = [f"{key} {value}\0".encode() for key, value in fields.items()]
        block = b"".join(struct.pack("<H", len(text) + 2) + text for text in texts) + b"\0\0"
        return block + b"\0" * (-len(block) % 4)  # Padded to a multiple of four bytes.

    blocks = []
    for row, trace_fields in zip(DATA, traces, strict=False):
        text = pack_strings({"SAMPLE_INTERVAL": "0.001"} | trace_fields)
        header = struct.pack("<HHIIB", 0x4422, 32 + len(text), row.nbytes, len(row), 4)
        blocks.append(header.ljust(32, b"\0") + text + row.tobytes())
    header = struct.pack("<4H6B", 0x3A55, 1, 4 * len(blocks), len(blocks), 1, 0, 0, 1, 10, 0)
    text = pack_strings(file_fields)
    offsets = np.cumsum([32 + 4 * len(blocks) + len(text), *map(len, blocks[:-1])], dtype="<u4")
    path.write_bytes(header.ljust(32, b"\0") + offsets.tobytes() + text + b"".join(blocks))
    return path
