"""SAC files, as its many writers write them."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

from quakesift.core.errors import DataError
from quakesift.io.waveforms.seismic.traces import RawTrace

HEADER_BYTES = 632
_FOOTER_BYTES = 176  # Version 7 repeats 22 values there, as doubles.
_VERSION_AT, _COUNT_AT, _KIND_AT, _EVEN_AT = 304, 316, 340, 420
_SPECTRAL_KINDS = (2, 3)


class SacFile(NamedTuple):
    """A file's byte order, "<" or ">", and whether more follows its samples."""

    byte_order: str
    has_footer: bool


def identify(head: bytes, size: int) -> SacFile | None:
    """Know SAC by its version and length. ObsPy's test fails where Fortran wrote true as -1."""
    for order in "<>" if len(head) >= HEADER_BYTES else ():
        version, count, kind, is_even = (
            struct.unpack_from(f"{order}i", head, at)[0]
            for at in (_VERSION_AT, _COUNT_AT, _KIND_AT, _EVEN_AT)
        )
        if version not in (6, 7) or count < 0:
            continue
        extra = size - HEADER_BYTES - 4 * count
        if extra in (0, _FOOTER_BYTES * (version == 7)):
            return SacFile(order, extra > 0)
        if extra == 4 * count and (kind in _SPECTRAL_KINDS or not is_even):
            what = "a spectrum" if kind in _SPECTRAL_KINDS else "unevenly spaced samples"
            raise DataError(f"It is a SAC file of {what}. Give evenly sampled ground motion.")
    return None


def with_header(trace: RawTrace, header: Mapping[str, Any], delta: float) -> RawTrace:
    """Add the exact rate, and the direction of a channel with no name. `delta` is ObsPy's."""
    # ObsPy rounds the interval to microseconds, which turns 6000 Hz into 5988 Hz.
    interval = float(header.get("delta", 0))
    if interval > 0 and abs(round(interval, 6) - delta) < 1e-9:
        trace = trace._replace(rate=1 / interval)
    if not trace.codes.channel and header.get("cmpinc") == 90:
        return trace._replace(axis={0: "N", 90: "E"}.get(header.get("cmpaz", -1), ""))
    is_vertical = not trace.codes.channel and header.get("cmpinc") in (0, 180)
    return trace._replace(axis="Z") if is_vertical else trace
