"""SEG-Y: what its trace headers say, and the kinds of file that only segyio reads."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from quakesift.core.errors import DataError
from quakesift.io import extras, limits
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import is_real_time, parsing
from quakesift.io.waveforms.headers.start import ZONE_GUESS
from quakesift.io.waveforms.seismic.traces import RawTrace

# ObsPy's names for the fields of a trace header, and the first byte, by which segyio knows them.
FIELDS = {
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
_AXES = {12: "Z", 13: "E", 14: "N", 15: "Z", 16: "T", 17: "R"}
_LOCAL_TIME = 1
_FILE_HEADER_BYTES, _TEXT_BYTES, _TRACE_HEADER_BYTES = 3600, 3200, 240
_FORMATS_OF_SIZE = {1: (8, 16), 2: (3, 11), 3: (7, 15), 4: (1, 2, 4, 5, 10), 8: (6, 9, 12)}
_SAMPLE_BYTES = {code: size for size, codes in _FORMATS_OF_SIZE.items() for code in codes}
_OBSPY_SAMPLE_FORMATS = (1, 2, 3, 5)
_SEGYIO_SAMPLE_FORMATS = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)
_MOST_EXTRA_HEADERS = 16


class SegyFile(NamedTuple):
    """What a binary file header says. `feature` is one that ObsPy cannot read, or ""."""

    byte_order: str
    interval_us: float
    feature: str
    is_readable: bool = True


def identify(head: bytes, size: int) -> SegyFile | None:
    """Know SEG-Y by a binary header that fits the file. The format has no signature."""
    for order in "><" if len(head) >= _FILE_HEADER_BYTES + _TRACE_HEADER_BYTES else ():
        interval, _, count, _, sample_format = struct.unpack_from(f"{order}5H", head, 3216)
        texts, extra_headers, extra_headers_wide = struct.unpack_from(f"{order}h2H", head, 3504)
        is_second = 2 in head[3500:3502] and max(head[3500:3502]) == 2
        if is_second:
            exact = struct.unpack_from(f"{order}d", head, 3272)[0]
            interval = exact if 1e-3 < exact < 1e9 else interval
        if sample_format not in _SAMPLE_BYTES or not count:
            continue
        if is_second and 0 < extra_headers + extra_headers_wide <= _MOST_EXTRA_HEADERS:
            return SegyFile(order, interval, "additional trace headers", False)
        if is_second and texts == -1:
            return SegyFile(order, interval, "a varying number of extended textual headers", False)
        body = size - _FILE_HEADER_BYTES - _TEXT_BYTES * max(texts, 0)
        if body <= 0 or body % (_TRACE_HEADER_BYTES + count * _SAMPLE_BYTES[sample_format]):
            if is_second and interval:
                return SegyFile(order, interval, "revision 2 and traces of unequal length", False)
            continue
        if sample_format not in _OBSPY_SAMPLE_FORMATS:
            is_readable = sample_format in _SEGYIO_SAMPLE_FORMATS
            return SegyFile(order, interval, f"sample format {sample_format}", is_readable)
        own_count = struct.unpack_from(f"{order}H", head, _FILE_HEADER_BYTES + 114)[0]
        features = {
            "revision 2": is_second,
            "extended textual headers": texts > 0,
            "no sample count in its trace headers": own_count == 0,
        }
        return SegyFile(order, interval, next((name for name, has in features.items() if has), ""))
    return None


def read_with_segyio(path: Path, kind: SegyFile, options: ReadOptions) -> list[RawTrace]:
    """Read a file that has a feature which ObsPy lacks."""
    what = f"SEG-Y with {kind.feature}"
    if not kind.is_readable:
        raise DataError(f"It is {what}, which cannot be read. Convert it to miniSEED or SAC.")
    segyio = extras.require("segyio", what)
    endian = "big" if kind.byte_order == ">" else "little"
    with parsing("SEG-Y"), segyio.open(path, ignore_geometry=True, endian=endian) as file:
        limits.check_shape(file.tracecount, file.tracecount * len(file.samples))
        columns = {name: file.attributes(byte)[:].tolist() for name, byte in FIELDS.items()}
        rows = file.trace.raw[:]
    traces = []
    for at, samples in enumerate(rows):
        header = {name: values[at] for name, values in columns.items()}
        trace = with_names(RawTrace(samples, 0.0, _recorded_at(header)), header)
        traces.append(with_timing(trace, header, kind.interval_us, options))
    return traces


def _recorded_at(header: Mapping[str, int]) -> float:
    year = header["year_data_recorded"]
    if not 0 < year < 3000:
        return 0.0
    year += 0 if year >= 100 else 2000 if year < 30 else 1900  # As ObsPy reads two digits.
    since = timedelta(
        days=max(header["day_of_year"], 1) - 1,
        hours=header["hour_of_day"],
        minutes=header["minute_of_hour"],
        seconds=header["second_of_minute"],
    )
    return (datetime(year, 1, 1, tzinfo=UTC) + since).timestamp()


def with_names(trace: RawTrace, header: Mapping[str, int]) -> RawTrace:
    """Add the direction and the receiver's place."""
    place = ("group_coordinate_x", "group_coordinate_y", "receiver_group_elevation")
    return trace._replace(
        axis=_AXES.get(header["trace_identification_code"], ""),
        receiver=" ".join(str(header[name]) for name in place),
        shot=trace.start,
    )


def with_timing(
    trace: RawTrace, header: Mapping[str, int], file_interval_us: float, options: ReadOptions
) -> RawTrace:
    """Add the rate, the recording delay and the time zone."""
    interval = header["sample_interval_in_ms_for_this_trace"] % 2**16  # Microseconds, in fact.
    if not interval or abs(interval - file_interval_us) < 1:  # Revision 2 has more digits.
        rate = 1e6 / file_interval_us if file_interval_us > 0 else options.rate
    else:
        rate = 1e6 / interval
    if rate is None:
        raise DataError("It does not give its sampling rate. Give it with --rate, in Hz.")
    if not is_real_time(trace.start):
        return trace._replace(rate=rate)

    start, guesses = trace.start, trace.guesses
    if header["time_basis_code"] == _LOCAL_TIME:
        start = datetime.fromtimestamp(start, UTC).replace(tzinfo=options.zone).timestamp()
        guesses += () if options.timezone else (ZONE_GUESS,)
    start += _delay_s(header)
    return trace._replace(rate=rate, start=start, guesses=guesses)


def _delay_s(header: Mapping[str, int]) -> float:
    seconds, scalar = header["delay_recording_time"] / 1000, header["scalar_to_be_applied_to_times"]
    # Before revision 1 the scalar's bytes were free, so only the standard's own values count.
    if abs(scalar) not in (10, 100, 1000, 10_000):
        return seconds
    return seconds * scalar if scalar > 0 else seconds / -scalar
