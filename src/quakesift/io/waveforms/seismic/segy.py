"""Recognise SEG-Y files, interpret their trace headers, and read the variants that ObsPy cannot.

SEG-Y is the standard format of exploration seismology. A file consists of:

1. a textual header of 3200 bytes and a binary header of 400 bytes;
2. optionally, extended textual headers of 3200 bytes each;
3. the traces, each with a header of 240 bytes and then its samples.

`identify` reads the binary header. If the file has a feature that ObsPy lacks, `read_with_segyio`
reads it. Either way, `apply_geometry` and `apply_timing` then add the facts from the trace headers.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from quakesift.core.errors import DataError
from quakesift.io import extras, limits
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import is_real_time, report_parser_errors
from quakesift.io.waveforms.headers.start import ZONE_GUESS
from quakesift.io.waveforms.seismic.traces import RawTrace

# The trace header fields that are used. The key is ObsPy's name. The value is the first byte,
# counted from 1, by which segyio identifies the field.
TRACE_HEADER_FIELDS = {
    "trace_identification_code": 29,
    "receiver_group_elevation": 41,
    "group_coordinate_x": 81,
    "group_coordinate_y": 85,
    "delay_recording_time": 109,
    "sample_interval_in_ms_for_this_trace": 117,
    "year_data_recorded": 157,
    "day_of_year": 159,
    "hour_of_day": 161,
    "minute_of_hour": 163,
    "second_of_minute": 165,
    "time_basis_code": 167,
    "scalar_to_be_applied_to_times": 215,
}
_POSITION_FIELDS = ("group_coordinate_x", "group_coordinate_y", "receiver_group_elevation")
# 12 to 14 are vertical, cross-line and in-line. 15 to 17 are rotated components.
_AXIS_BY_TRACE_CODE = {12: "Z", 13: "E", 14: "N", 15: "Z", 16: "T", 17: "R"}
_LOCAL_TIME_BASIS = 1

_FILE_HEADER_BYTES = 3600
_TEXTUAL_HEADER_BYTES = 3200
_TRACE_HEADER_BYTES = 240
# Byte offsets in the file, counted from 0.
_INTERVAL_OFFSET = 3216
_SAMPLE_COUNT_OFFSET = 3220
_SAMPLE_FORMAT_OFFSET = 3224
_EXACT_INTERVAL_OFFSET = 3272
_REVISION_OFFSET = 3500
_TEXTUAL_HEADER_COUNT_OFFSET = 3504
_EXTRA_HEADER_COUNT_OFFSET = 3506
_FIRST_TRACE_SAMPLE_COUNT_OFFSET = _FILE_HEADER_BYTES + 114

# Sample formats are numbered. For example, 1 is IBM floating point and 5 is IEEE floating point.
_FORMATS_BY_SAMPLE_BYTES = {1: (8, 16), 2: (3, 11), 3: (7, 15), 4: (1, 2, 4, 5, 10), 8: (6, 9, 12)}
_SAMPLE_BYTES_BY_FORMAT = {
    sample_format: n_bytes
    for n_bytes, sample_formats in _FORMATS_BY_SAMPLE_BYTES.items()
    for sample_format in sample_formats
}
_OBSPY_SAMPLE_FORMATS = (1, 2, 3, 5)
_SEGYIO_SAMPLE_FORMATS = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)
# A larger count of additional trace headers is implausible, and is ignored.
_MAX_EXTRA_TRACE_HEADERS = 16


class SegyLayout(NamedTuple):
    """How a SEG-Y file is laid out, and which library can read it.

    Attributes:
        byte_order: ">" for big-endian or "<" for little-endian.
        interval_us: The sample interval of the binary header in microseconds, or 0 if unset.
        special_feature: Something that ObsPy cannot read, as text for messages, or "".
        is_readable: False if segyio cannot read that feature either.
    """

    byte_order: str
    interval_us: float
    special_feature: str
    is_readable: bool = True


def identify(head: bytes, size: int) -> SegyLayout | None:
    """Recognise a SEG-Y file. It has no signature, so the test is a plausible binary header.

    Args:
        head: The first bytes of the file, including the first trace header.
        size: The size of the file in bytes.

    Returns:
        The layout, or None if the file is not recognised.
    """
    if len(head) < _FILE_HEADER_BYTES + _TRACE_HEADER_BYTES:
        return None
    return _read_layout(head, size, ">") or _read_layout(head, size, "<")


def read_with_segyio(path: Path, layout: SegyLayout, options: ReadOptions) -> list[RawTrace]:
    """Read a file that has a `special_feature`.

    Raises:
        DataError: If segyio is not installed or cannot read the file, or the file is too large.
    """
    description = f"SEG-Y with {layout.special_feature}"
    if not layout.is_readable:
        raise DataError(
            f"It is {description}, which cannot be read. Convert it to miniSEED or SAC."
        )
    segyio = extras.require("segyio", description)
    endian = "big" if layout.byte_order == ">" else "little"
    with (
        report_parser_errors("SEG-Y"),
        segyio.open(path, ignore_geometry=True, endian=endian) as file,
    ):
        limits.check_shape(file.tracecount, file.tracecount * len(file.samples))
        values_by_field = {
            name: file.attributes(byte)[:].tolist() for name, byte in TRACE_HEADER_FIELDS.items()
        }
        all_samples = file.trace.raw[:]

    traces = []
    for index, samples in enumerate(all_samples):
        header = {name: values[index] for name, values in values_by_field.items()}
        trace = RawTrace(samples, sampling_rate=0.0, start_time=_read_recording_time(header))
        trace = apply_geometry(trace, header)
        traces.append(apply_timing(trace, header, layout.interval_us, options))
    return traces


def apply_geometry(trace: RawTrace, header: Mapping[str, int]) -> RawTrace:
    """Set the axis and receiver position of a trace, and mark it as part of a gather."""
    return trace._replace(
        axis=_AXIS_BY_TRACE_CODE.get(header["trace_identification_code"], ""),
        receiver_position=" ".join(str(header[name]) for name in _POSITION_FIELDS),
        shot_time=trace.start_time,
    )


def apply_timing(
    trace: RawTrace, header: Mapping[str, int], file_interval_us: float, options: ReadOptions
) -> RawTrace:
    """Set the sampling rate of a trace, and correct its start for time zone and recording delay.

    Args:
        trace: A trace whose start is the time in its header, taken as UTC.
        header: The values of `TRACE_HEADER_FIELDS`.
        file_interval_us: The sample interval of the binary header, or 0 if there is none.
        options: Supplies the rate if no header has one, and the zone of local times.

    Raises:
        DataError: If neither the headers nor the options give a sampling rate.
    """
    sampling_rate = _choose_sampling_rate(header, file_interval_us, options)
    if not is_real_time(trace.start_time):
        return trace._replace(sampling_rate=sampling_rate)

    start_time = trace.start_time
    guesses = trace.guesses
    if header["time_basis_code"] == _LOCAL_TIME_BASIS:
        local_time = datetime.fromtimestamp(start_time, UTC).replace(tzinfo=options.zone)
        start_time = local_time.timestamp()
        if not options.timezone:
            guesses += (ZONE_GUESS,)
    start_time += _read_delay_s(header)
    return trace._replace(sampling_rate=sampling_rate, start_time=start_time, guesses=guesses)


def _read_layout(head: bytes, size: int, byte_order: str) -> SegyLayout | None:
    """Read the binary header in one byte order. Return None if the result is not plausible."""

    def read_field(offset: int, struct_code: str = "H") -> Any:
        return struct.unpack_from(byte_order + struct_code, head, offset)[0]

    n_samples = read_field(_SAMPLE_COUNT_OFFSET)
    sample_format = read_field(_SAMPLE_FORMAT_OFFSET)
    if sample_format not in _SAMPLE_BYTES_BY_FORMAT or not n_samples:
        return None
    interval_us = read_field(_INTERVAL_OFFSET)
    n_textual_headers = read_field(_TEXTUAL_HEADER_COUNT_OFFSET, "h")

    # Writers put the major revision number in either of two bytes.
    is_revision_2 = max(head[_REVISION_OFFSET : _REVISION_OFFSET + 2]) == 2
    if is_revision_2:
        exact_interval_us = read_field(_EXACT_INTERVAL_OFFSET, "d")
        if 1e-3 < exact_interval_us < 1e9:
            interval_us = exact_interval_us
        # Adding the two halves of this field finds a small count written as 16 or as 32 bits.
        n_extra_headers = sum(
            struct.unpack_from(f"{byte_order}2H", head, _EXTRA_HEADER_COUNT_OFFSET)
        )
        if 0 < n_extra_headers <= _MAX_EXTRA_TRACE_HEADERS:
            return SegyLayout(
                byte_order, interval_us, "additional trace headers", is_readable=False
            )
        if n_textual_headers == -1:
            feature = "a varying number of extended textual headers"
            return SegyLayout(byte_order, interval_us, feature, is_readable=False)

    # The rest of the file must be a whole number of traces.
    body_bytes = size - _FILE_HEADER_BYTES - _TEXTUAL_HEADER_BYTES * max(n_textual_headers, 0)
    trace_bytes = _TRACE_HEADER_BYTES + n_samples * _SAMPLE_BYTES_BY_FORMAT[sample_format]
    if body_bytes <= 0 or body_bytes % trace_bytes:
        if is_revision_2 and interval_us:
            feature = "revision 2 and traces of unequal length"
            return SegyLayout(byte_order, interval_us, feature, is_readable=False)
        return None

    if sample_format not in _OBSPY_SAMPLE_FORMATS:
        feature = f"sample format {sample_format}"
    elif is_revision_2:
        feature = "revision 2"
    elif n_textual_headers > 0:
        feature = "extended textual headers"
    elif read_field(_FIRST_TRACE_SAMPLE_COUNT_OFFSET) == 0:
        feature = "no sample count in its trace headers"
    else:
        feature = ""
    is_readable = sample_format in _SEGYIO_SAMPLE_FORMATS
    return SegyLayout(byte_order, interval_us, feature, is_readable)


def _choose_sampling_rate(
    header: Mapping[str, int], file_interval_us: float, options: ReadOptions
) -> float:
    """Take the rate from the trace header, or else the binary header, or else the options."""
    # Despite ObsPy's name, this is in microseconds. The remainder makes it an unsigned number.
    trace_interval_us = header["sample_interval_in_ms_for_this_trace"] % 2**16
    # If the headers agree, use the binary header. In revision 2 it has more digits.
    if trace_interval_us and abs(trace_interval_us - file_interval_us) >= 1:
        return 1e6 / trace_interval_us
    if file_interval_us > 0:
        return 1e6 / file_interval_us
    if options.rate is None:
        raise DataError("It does not give its sampling rate. Give it with --rate, in Hz.")
    return options.rate


def _read_recording_time(header: Mapping[str, int]) -> float:
    """Return the time in a trace header as POSIX seconds, or 0 if it has no plausible year."""
    year = header["year_data_recorded"]
    if not 0 < year < 3000:
        return 0.0
    if year < 100:  # Two digits are expanded as ObsPy does it.
        year += 2000 if year < 30 else 1900
    since_new_year = timedelta(
        days=max(header["day_of_year"], 1) - 1,
        hours=header["hour_of_day"],
        minutes=header["minute_of_hour"],
        seconds=header["second_of_minute"],
    )
    return (datetime(year, 1, 1, tzinfo=UTC) + since_new_year).timestamp()


def _read_delay_s(header: Mapping[str, int]) -> float:
    """Return the recording delay: the seconds from the time in the header to the first sample."""
    delay_s = header["delay_recording_time"] / 1000
    scalar = header["scalar_to_be_applied_to_times"]
    # Before revision 1, the bytes of the scalar were free for any use. So it is applied only if it
    # has one of the standard's values. A positive one multiplies, and a negative one divides.
    if abs(scalar) not in (10, 100, 1000, 10_000):
        return delay_s
    return delay_s * scalar if scalar > 0 else delay_s / -scalar
