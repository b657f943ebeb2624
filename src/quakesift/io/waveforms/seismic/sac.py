"""Recognise SAC (Seismic Analysis Code) files, and correct what ObsPy reads from them.

A SAC file contains one channel: a header of 632 bytes, and then the samples as 32-bit floats in
either byte order. Version 7 adds a footer after the samples.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

from quakesift.core.errors import DataError
from quakesift.io.waveforms.seismic.traces import RawTrace

HEADER_BYTES = 632
SAMPLE_BYTES = 4
# The footer repeats 22 header values in double precision.
_FOOTER_BYTES = 176
# Byte offsets of 32-bit integers in the header, with SAC's names for them.
_VERSION_OFFSET = 304  # NVHDR
_SAMPLE_COUNT_OFFSET = 316  # NPTS
_FILE_TYPE_OFFSET = 340  # IFTYPE
_EVENLY_SPACED_OFFSET = 420  # LEVEN
# A spectrum is stored as real and imaginary parts (2), or as amplitude and phase (3).
_SPECTRAL_FILE_TYPES = (2, 3)
_HORIZONTAL_AXIS_BY_AZIMUTH = {0: "N", 90: "E"}


class SacLayout(NamedTuple):
    """The byte order of a SAC file ("<" or ">"), and whether a footer follows its samples."""

    byte_order: str
    has_footer: bool


def identify(head: bytes, size: int) -> SacLayout | None:
    """Recognise a SAC file by its version number, and a sample count that matches its size.

    ObsPy's own test is not used. It rejects files from Fortran programs that write true as -1.

    Args:
        head: The first bytes of the file.
        size: The size of the file in bytes.

    Returns:
        The layout, or None if the file is not SAC.

    Raises:
        DataError: If it is a SAC file with a spectrum or with unevenly spaced samples.
    """
    if len(head) < HEADER_BYTES:
        return None
    for byte_order in "<>":
        version = _read_int(head, byte_order, _VERSION_OFFSET)
        n_samples = _read_int(head, byte_order, _SAMPLE_COUNT_OFFSET)
        if version not in (6, 7) or n_samples < 0:
            continue
        data_bytes = SAMPLE_BYTES * n_samples
        extra_bytes = size - HEADER_BYTES - data_bytes
        has_footer = version == 7 and extra_bytes == _FOOTER_BYTES
        if extra_bytes == 0 or has_footer:
            return SacLayout(byte_order, has_footer)

        # Spectra and unevenly spaced data have a second array of the same length.
        is_spectrum = _read_int(head, byte_order, _FILE_TYPE_OFFSET) in _SPECTRAL_FILE_TYPES
        is_uneven = not _read_int(head, byte_order, _EVENLY_SPACED_OFFSET)
        if extra_bytes == data_bytes and (is_spectrum or is_uneven):
            content = "a spectrum" if is_spectrum else "unevenly spaced samples"
            raise DataError(f"It is a SAC file of {content}. Give evenly sampled ground motion.")
    return None


def apply_header(trace: RawTrace, header: Mapping[str, Any], obspy_interval_s: float) -> RawTrace:
    """Set the exact sampling rate of a trace, and its axis if it has no channel code.

    Args:
        trace: The trace as ObsPy read it.
        header: Its SAC header, `stats.sac`.
        obspy_interval_s: Its sample interval according to ObsPy, `stats.delta`.
    """
    # ObsPy rounds the interval to microseconds, which turns 6000 Hz into 5988 Hz. If the two
    # intervals differ by more than that rounding, the trace was resampled and keeps its rate.
    interval_s = float(header.get("delta", 0))
    if interval_s > 0 and abs(round(interval_s, 6) - obspy_interval_s) < 1e-9:
        trace = trace._replace(sampling_rate=1 / interval_s)
    if trace.codes.channel:
        return trace

    # CMPINC is in degrees from vertical, and CMPAZ in degrees clockwise from north.
    inclination = header.get("cmpinc")
    if inclination == 90:
        return trace._replace(axis=_HORIZONTAL_AXIS_BY_AZIMUTH.get(header.get("cmpaz", -1), ""))
    if inclination in (0, 180):
        return trace._replace(axis="Z")
    return trace


def _read_int(head: bytes, byte_order: str, offset: int) -> int:
    return struct.unpack_from(f"{byte_order}i", head, offset)[0]
