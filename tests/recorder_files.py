"""Files as recorders and their software write them, and a short way to read them."""

import struct

import numpy as np
import obspy

from quakesift.core.records import Problem, iso_time
from quakesift.io import ReadOptions, read_records

START = obspy.UTCDateTime(2024, 3, 15, 14, 5, 9)
DATA = np.random.default_rng(0).integers(-9000, 9000, (40, 600)).astype(np.float32)


def read(path, **options):
    """The records under `path`, which must all be readable."""
    found = list(read_records(path, ReadOptions(**options)))
    problems = [item for item in found if isinstance(item, Problem)]
    assert not problems, problems
    return found


def refusal(path, **options):
    (problem,) = read_records(path, ReadOptions(**options))
    return problem.reason


def grouping(records):
    """Each sensor as "name:Z0N1E2": its components, and the rows of DATA that they hold."""
    rows = {row[:8].tobytes(): at for at, row in enumerate(DATA)}
    return " ".join(
        f"{record.sensor}:"
        + "".join(
            f"{component}{rows[row[:8].astype(np.float32).tobytes()]}"
            for component, row in zip(record.components, record.samples, strict=True)
        )
        for record in records
    )


def clock(record):
    """The start's time of day, which must be on the day of START."""
    day, _, time = iso_time(record.start_time).partition("T")
    assert day == "2024-03-15"
    return time.rstrip("Z").rstrip("0").rstrip(".")


def stream(channels, station="K7", network="XX", rate=1000):
    header = {"network": network, "station": station, "starttime": START, "sampling_rate": rate}
    return obspy.Stream(
        [obspy.Trace(DATA[at], header | {"channel": code}) for at, code in enumerate(channels)]
    )


def table(path, above, columns, delimiter=","):
    """Write lines of text, then a row a sample. `columns` is a count of DATA's rows, or arrays."""
    columns = DATA[:columns] if isinstance(columns, int) else columns
    rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([*above.splitlines(), *rows]) + "\n", encoding="utf-8")
    return path


def segy(path, traces, order=">", kind=(5, "f4"), binary=(), texts=0):
    """Write a trace of DATA for each {first byte: (struct code, value)} of its header."""

    def packed(size, fields, first):
        block = bytearray(size)
        for byte, (code, value) in fields.items():
            struct.pack_into(order + code, block, byte - first, value)
        return bytes(block)

    whole = {3217: ("h", 1000), 3221: ("h", 600), 3225: ("h", kind[0]), 3505: ("h", texts)}
    each = {115: ("h", 600), 117: ("h", 1000)}
    each |= {157 + 2 * at: ("h", part) for at, part in enumerate((2024, 75, 14, 5, 9))}
    content = b" " * 3200 + packed(400, whole | dict(binary), 3201) + b" " * 3200 * max(texts, 0)
    for row, own in zip(DATA, traces, strict=False):
        content += packed(240, each | own, 1) + row.astype(order + kind[1]).tobytes()
    path.write_bytes(content)
    return path


def seg2(path, whole, traces):
    """Write a trace of DATA for each dictionary of strings, under those of the `whole` file."""

    def strings(fields):
        texts = [f"{key} {value}\0".encode() for key, value in fields.items()]
        block = b"".join(struct.pack("<H", len(text) + 2) + text for text in texts) + b"\0\0"
        return block.ljust(-(-len(block) // 4) * 4, b"\0")

    blocks = []
    for row, own in zip(DATA, traces, strict=False):
        text = strings({"SAMPLE_INTERVAL": "0.001"} | own)
        head = struct.pack("<HHIIB", 0x4422, 32 + len(text), row.nbytes, len(row), 4)
        blocks.append(head.ljust(32, b"\0") + text + row.tobytes())
    head = struct.pack("<4H6B", 0x3A55, 1, 4 * len(blocks), len(blocks), 1, 0, 0, 1, 10, 0)
    text = strings(whole)
    places = np.cumsum([32 + 4 * len(blocks) + len(text), *map(len, blocks[:-1])], dtype="<u4")
    path.write_bytes(head.ljust(32, b"\0") + places.tobytes() + text + b"".join(blocks))
    return path
