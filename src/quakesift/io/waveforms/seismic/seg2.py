"""SEG-2's free-form headers, of which ObsPy reads only the local time to the second."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from quakesift.core.diagnostics import Diagnostic
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.grouping.axes import axis_of
from quakesift.io.waveforms.headers import read_header
from quakesift.io.waveforms.headers.start import UnclearZoneError
from quakesift.io.waveforms.seismic.traces import RawTrace

SIGNATURES = (b"\x55\x3a", b"\x3a\x55")
_DATE, _HIDDEN_DATE = "ACQUISITION_DATE", "ACQUISITION_DAY_"
_TIME_KEY = re.compile(r"ACQUISITION_(DA|TIME|SECOND).*|TIME_?ZONE|UTC_OFFSET")
_DIRECTION_KEYS = ("REGISTRATION_DIRECTION", "COMPONENT", "ORIENTATION", "DIRECTION", "AXIS")


def without_date(content: bytes) -> io.BytesIO:
    """Hide the date from ObsPy, which fails on any spelling but 15/MAR/2024."""
    return io.BytesIO(re.sub(f"{_DATE}(?=\\s)".encode(), _HIDDEN_DATE.encode(), content, count=1))


def with_names(trace: RawTrace, header: Mapping[str, Any]) -> RawTrace:
    """Add the station, the direction and the receiver's place."""
    axes = (axis_of(str(header.get(key, ""))) for key in _DIRECTION_KEYS)
    axis = next(filter(None, axes), "")
    station = trace.codes.station or str(header.get("STATION_CODE", "")).strip()
    return trace._replace(
        codes=trace.codes._replace(station=station),
        axis="Z" if axis in ("V", "U") else axis,
        receiver=str(header.get("RECEIVER_LOCATION", "")),
        shot=trace.start,
    )


def with_timing(trace: RawTrace, header: Mapping[str, Any], options: ReadOptions) -> RawTrace:
    """Take the rate and the start from the header, whose times are in seconds."""
    pairs = [
        (key.replace(_HIDDEN_DATE, _DATE), str(value))
        for key, value in header.items()
        if _TIME_KEY.fullmatch(key)
    ]
    pairs += [(f"{key} (s)", str(header.get(key, ""))) for key in ("SAMPLE_INTERVAL", "DELAY")]
    # The standard puts the day first.
    options = replace(options, date_order=options.date_order or "dmy")
    try:
        facts = read_header(pairs, options)
    except UnclearZoneError as error:  # Only the start is in doubt, and most uses need none.
        facts = read_header(pairs, replace(options, timezone="UTC"))
        note = f"its time zone '{error.zone}' is unclear, and is taken as UTC (see --timezone)"
        facts = replace(facts, notes=(*facts.notes, Diagnostic("unclear_start", note)))
    rate = facts.rate.hertz if facts.rate else trace.rate
    if not facts.start:
        return trace._replace(rate=rate, notes=facts.notes)
    start = facts.start.first_sample(rate, len(trace.samples))
    return trace._replace(rate=rate, start=start, notes=facts.notes, guesses=facts.start.guesses)
