"""Read miniSEED with the optional library pymseed, and detect files that are cut off.

A miniSEED file is a sequence of "records": packets that each have a header and some samples of one
channel. pymseed is used for version 3, which ObsPy cannot read. It is also the fast path for small,
intact files of version 2, which it reads in about a tenth of ObsPy's time.
"""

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
from quakesift.io.waveforms.channels import DAMAGED_NOTE, report_parser_errors
from quakesift.io.waveforms.seismic.traces import RawTrace

# The length of every version 2 record is a multiple of this.
MIN_RECORD_BYTES = 128
# The start of a version 2 record: a sequence number, a quality letter, a reserved byte, and twelve
# characters of codes. For example, b"000001D S12  00GPZXX".
RECORD_HEADER = re.compile(rb"[0-9 \0]{6}[DRQM][ \0][ -~\0]{12}")
# The start of a full SEED volume, which has station metadata before any data: b"000001V 010".
FULL_SEED_HEADER = re.compile(rb"[0-9]{6}V[ *]0[01]\d")
VERSION_3_SIGNATURE = b"MS\x03"
_VERSION_3_HEADER_BYTES = 40
# The fields of that header with the lengths of the source identifier, extra headers and data.
_VERSION_3_LENGTH_FIELDS = (slice(33, 34), slice(34, 36), slice(36, 40))


def read_intact_version_2(content: bytes) -> list[RawTrace] | None:
    """Read an intact miniSEED 2 file quickly.

    Returns:
        The traces, with the channels in the order of the file. None if pymseed is not installed, or
        if the file is damaged or unusual in any way. The caller should then use ObsPy.
    """
    pymseed = extras.import_if_installed("pymseed")
    if not pymseed or len(content) % MIN_RECORD_BYTES:
        return None
    try:
        traces, is_damaged = _read_with_pymseed(pymseed, content)
    except (pymseed.PymseedError, ValueError):
        return None
    # Overlapping traces are resolved by their order in the file, which pymseed does not keep.
    has_overlaps = any(_has_overlap(first, second) for first, second in pairwise(traces))
    if is_damaged or not traces or has_overlaps:
        return None

    # pymseed sorts the channels by name. Restore the order in which they first appear in the file.
    distinct_codes = {trace.codes for trace in traces}
    offsets = {codes: content.find(_encode_codes(codes)) for codes in distinct_codes}
    if min(offsets.values()) < 0:
        return None
    return sorted(traces, key=lambda trace: offsets[trace.codes])


def read_version_3(content: bytes) -> list[RawTrace]:
    """Read a miniSEED 3 file. If part of it is damaged, each trace gets a diagnostic.

    Raises:
        DataError: If pymseed is not installed, or cannot read the file.
    """
    pymseed = extras.require("pymseed", "miniSEED 3")
    with report_parser_errors("miniSEED 3"):
        traces, is_damaged = _read_with_pymseed(pymseed, content)
    if is_damaged:
        return [trace._replace(notes=(DAMAGED_NOTE,)) for trace in traces]
    return traces


def has_partial_last_record(path: Path, stream: Any) -> bool:
    """Return whether a version 2 file is cut off. ObsPy drops a partial record without a warning.

    Args:
        path: The file.
        stream: The `Stream` that ObsPy has read from it.
    """
    size = path.stat().st_size
    if size % MIN_RECORD_BYTES:
        return True
    layouts = [trace.stats.mseed for trace in stream]
    record_lengths = {layout.record_length for layout in layouts}
    if len(record_lengths) != 1:  # The position of the last record is then unknown.
        return False
    if size == sum(layout.number_of_records * layout.record_length for layout in layouts):
        return False
    # The bytes after the last complete record may be padding, or the start of another record.
    with path.open("rb") as handle:
        handle.seek(size - size % record_lengths.pop())
        return bool(RECORD_HEADER.match(handle.read(MIN_RECORD_BYTES)))


def _read_with_pymseed(pymseed: ModuleType, content: bytes) -> tuple[list[RawTrace], bool]:
    """Return the traces, and whether any part of `content` is damaged or cut off."""
    pymseed.clear_error_messages()
    traces = []
    with pymseed.MS3TraceList.from_buffer(content, unpack_data=True) as trace_list:
        for channel in trace_list:
            codes = _parse_source_id(channel.sourceid)
            for segment in channel:
                # A log channel gets an empty text array, by which `build_channels` recognises it.
                is_numeric = segment.sampletype in ("i", "f", "d")
                samples = segment.np_datasamples.copy() if is_numeric else np.empty(0, "S1")
                start_time = segment.starttime / 1e9  # From nanoseconds.
                traces.append(RawTrace(samples, segment.samprate, start_time, codes))
    is_damaged = bool(pymseed.get_error_messages()) or _is_cut_off(pymseed, content)
    return traces, is_damaged


def _is_cut_off(pymseed: ModuleType, content: bytes) -> bool:
    """Return whether `content` is not a whole number of records."""
    if not content.startswith(VERSION_3_SIGNATURE):
        return bool(len(content) % pymseed.MS3Record.parse(content).reclen)
    # In version 3 each record has its own length, so step from one header to the next.
    offset = 0
    while True:
        header = content[offset : offset + _VERSION_3_HEADER_BYTES]
        if len(header) < _VERSION_3_HEADER_BYTES or not header.startswith(VERSION_3_SIGNATURE):
            return offset != len(content)
        lengths = (int.from_bytes(header[field], "little") for field in _VERSION_3_LENGTH_FIELDS)
        offset += _VERSION_3_HEADER_BYTES + sum(lengths)


def _has_overlap(first: RawTrace, second: RawTrace) -> bool:
    """Return whether two successive traces are of one channel, and overlap or have no rate."""
    if first.codes != second.codes:
        return False
    if first.sampling_rate <= 0:
        return True
    return second.start_time < first.start_time + len(first.samples) / first.sampling_rate


@lru_cache(maxsize=4096)
def _parse_source_id(source_id: str) -> Codes:
    """Parse an identifier such as FDSN:XX_S12_00_G_P_Z. Any other form is used as the station."""
    parts = [part.strip() for part in source_id.removeprefix("FDSN:").split("_")]
    if not source_id.startswith("FDSN:") or len(parts) != 6:
        return Codes(station=source_id)
    network, station, location, *channel_letters = parts
    return Codes(network, station, location, "".join(channel_letters))


def _encode_codes(codes: Codes) -> bytes:
    """Return the twelve bytes that represent these codes in the header of a version 2 record."""
    return f"{codes.station:5}{codes.location:2}{codes.channel:3}{codes.network:2}".encode()
