"""miniSEED through pymseed: version 3, and small files of version 2 at a tenth of ObsPy's cost."""

from __future__ import annotations

import re
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from quakesift.core.records import Codes
from quakesift.io import extras
from quakesift.io.waveforms.channels import DAMAGED, parsing
from quakesift.io.waveforms.seismic.traces import RawTrace

VERSION_3 = b"MS\x03"
SHORTEST_RECORD_BYTES = 128
# A sequence number, a quality letter, and twelve characters of codes.
RECORD_HEADER = re.compile(rb"[0-9 \0]{6}[DRQM][ \0][ -~\0]{12}")
FULL_SEED_HEADER = re.compile(rb"[0-9]{6}V[ *]0[01]\d")


def read_sound_version_2(content: bytes) -> list[RawTrace] | None:
    """Read a file with nothing odd about it. Give None for ObsPy to judge any other."""
    if not (pymseed := extras.installed("pymseed")) or len(content) % SHORTEST_RECORD_BYTES:
        return None
    try:
        traces, unread = _read(pymseed, content)
    except (pymseed.PymseedError, ValueError):
        return None
    if unread or not traces or any(map(_overlap, pairwise(traces))):
        return None
    # pymseed sorts by name, but records come out in the order of the file.
    places = {codes: content.find(_as_written(codes)) for codes in {t.codes for t in traces}}
    return sorted(traces, key=lambda t: places[t.codes]) if min(places.values()) >= 0 else None


def ends_within_a_record(path: Path, stream: Any) -> bool:
    """Whether a file that ObsPy has read is cut off. It drops half a record without a word."""
    size = path.stat().st_size
    if size % SHORTEST_RECORD_BYTES or not len(stream):
        return bool(size % SHORTEST_RECORD_BYTES)
    layouts = [trace.stats.mseed for trace in stream]
    lengths = {layout.record_length for layout in layouts}
    if len(lengths) > 1 or size == sum(
        own.number_of_records * own.record_length for own in layouts
    ):
        return False
    with path.open("rb") as file:
        file.seek(size - size % lengths.pop())
        return bool(RECORD_HEADER.match(file.read(SHORTEST_RECORD_BYTES)))


def read_version_3(content: bytes) -> list[RawTrace]:
    """Read miniSEED 3, which ObsPy does not know."""
    pymseed = extras.require("pymseed", "miniSEED 3")
    with parsing("miniSEED 3"):
        traces, unread = _read(pymseed, content)
    return [trace._replace(notes=(DAMAGED,)) for trace in traces] if unread else traces


def _read(pymseed: ModuleType, content: bytes) -> tuple[list[RawTrace], bool]:
    """The traces, and whether anything was wrong with the rest of `content`."""
    pymseed.clear_error_messages()
    traces = []
    with pymseed.MS3TraceList.from_buffer(content, unpack_data=True) as listed:
        for source in listed:
            codes = _codes(source.sourceid)
            for segment in source:
                is_numbers = segment.sampletype in ("i", "f", "d")
                samples = segment.np_datasamples.copy() if is_numbers else np.empty(0, "S1")
                traces.append(RawTrace(samples, segment.samprate, segment.starttime / 1e9, codes))
    has_complained = bool(pymseed.get_error_messages())
    return traces, has_complained or _is_cut_off(pymseed, content)


def _is_cut_off(pymseed: ModuleType, content: bytes) -> bool:
    if content.startswith(VERSION_3):  # Each of its records has a length of its own.
        whole = 0
        while len(header := content[whole : whole + 40]) == 40 and header.startswith(VERSION_3):
            sizes = (header[33:34], header[34:36], header[36:40])
            whole += 40 + sum(int.from_bytes(size, "little") for size in sizes)
        return whole != len(content)
    return bool(len(content) % pymseed.MS3Record.parse(content).reclen)


def _overlap(pair: tuple[RawTrace, RawTrace]) -> bool:
    """Only their order in the file tells such traces apart, and pymseed does not keep it."""
    first, second = pair
    is_shared = first.rate <= 0 or second.start < first.start + len(first.samples) / first.rate
    return first.codes == second.codes and is_shared


@lru_cache(maxsize=4096)
def _codes(source: str) -> Codes:
    """Take apart an identifier such as FDSN:XX_S12_00_G_P_Z."""
    parts = [part.strip() for part in source.removeprefix("FDSN:").split("_")]
    if not source.startswith("FDSN:") or len(parts) != 6:
        return Codes(station=source)
    network, station, location, *channel = parts
    return Codes(network, station, location, "".join(channel))


def _as_written(codes: Codes) -> bytes:
    return f"{codes.station:5}{codes.location:2}{codes.channel:3}{codes.network:2}".encode()
