"""Read the facts in SEG-2 headers that ObsPy ignores.

SEG-2 is a format of engineering seismographs. Its headers are free-form pairs of a keyword and a
text. For the start time, ObsPy uses only the local time to the whole second. This module adds
fractions of a second, the time zone and the recording delay. It also reads the station, the
direction and the position of the receiver.
"""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from quakesift.core.diagnostics import Diagnostic
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.grouping.axes import parse_axis
from quakesift.io.waveforms.headers import read_header
from quakesift.io.waveforms.headers.start import UnclearZoneError
from quakesift.io.waveforms.seismic.traces import RawTrace

# The first two bytes of a file, in little-endian and big-endian order.
SIGNATURES = (b"\x55\x3a", b"\x3a\x55")
_DATE_KEY = "ACQUISITION_DATE"
# It has the same length, so that the byte offsets in the file stay valid.
_HIDDEN_DATE_KEY = "ACQUISITION_DAY_"
# Keywords for a part of the start time. "ACQUISITION_DA" matches both forms of the date keyword.
_TIME_KEY = re.compile(r"ACQUISITION_(DA|TIME|SECOND).*|TIME_?ZONE|UTC_OFFSET")
_DIRECTION_KEYS = ("REGISTRATION_DIRECTION", "COMPONENT", "ORIENTATION", "DIRECTION", "AXIS")


def hide_date(content: bytes) -> io.BytesIO:
    """Rename the date keyword in the bytes of a file, so that ObsPy does not parse the date.

    ObsPy fails on any notation other than 15/MAR/2024. `apply_timing` parses the date later.
    """
    date_key = f"{_DATE_KEY}(?=\\s)".encode()
    return io.BytesIO(re.sub(date_key, _HIDDEN_DATE_KEY.encode(), content, count=1))


def apply_geometry(trace: RawTrace, header: Mapping[str, Any]) -> RawTrace:
    """Set the station, axis and receiver position of a trace, and mark it as part of a gather."""
    axes = (parse_axis(str(header.get(key, ""))) for key in _DIRECTION_KEYS)
    axis = next(filter(None, axes), "")
    station = trace.codes.station or str(header.get("STATION_CODE", "")).strip()
    return trace._replace(
        codes=trace.codes._replace(station=station),
        axis="Z" if axis in ("V", "U") else axis,
        receiver_position=str(header.get("RECEIVER_LOCATION", "")),
        shot_time=trace.start_time,
    )


def apply_timing(trace: RawTrace, header: Mapping[str, Any], options: ReadOptions) -> RawTrace:
    """Set the sampling rate and start time of a trace from its header, where that states them."""
    # Pass the keywords to the general parser of file headers, with their units added.
    fields = [
        (key.replace(_HIDDEN_DATE_KEY, _DATE_KEY), str(value))
        for key, value in header.items()
        if _TIME_KEY.fullmatch(key)
    ]
    fields += [(f"{key} (s)", str(header.get(key, ""))) for key in ("SAMPLE_INTERVAL", "DELAY")]
    # The SEG-2 standard puts the day first.
    options = replace(options, date_order=options.date_order or "dmy")
    try:
        parsed = read_header(fields, options)
    except UnclearZoneError as error:
        # Only the start time is in doubt, and most uses do not need it. So this is just a warning.
        parsed = read_header(fields, replace(options, timezone="UTC"))
        message = f"its time zone '{error.zone}' is unclear, and is taken as UTC (see --timezone)"
        parsed = replace(parsed, notes=(*parsed.notes, Diagnostic("unclear_start", message)))

    sampling_rate = parsed.rate.hertz if parsed.rate else trace.sampling_rate
    trace = trace._replace(sampling_rate=sampling_rate, notes=parsed.notes)
    if not parsed.start:
        return trace
    start_time = parsed.start.first_sample_time(sampling_rate, len(trace.samples))
    return trace._replace(start_time=start_time, guesses=parsed.start.guesses)
