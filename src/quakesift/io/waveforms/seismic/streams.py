"""ObsPy's traces, with the facts that it leaves in their formats' own headers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from quakesift.core.records import Codes, Problem
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import Channel
from quakesift.io.waveforms.seismic import sac, seg2, segy
from quakesift.io.waveforms.seismic.traces import Trace, place_traces


def channels_of(
    stream: Iterable[Any], options: ReadOptions | None = None
) -> list[Channel | Problem]:
    """Turn a stream that a user has read, and perhaps changed, into channels.

    Its own rates and start times count, and no longer those in its files' headers.
    """
    return place_traces([_with_names(trace) for trace in stream], options or ReadOptions())


def traces_of(stream: Any, options: ReadOptions, headers_only: bool = False) -> list[Trace]:
    """The traces of a stream fresh from a file. With `headers_only` the samples are zeros."""
    traces = []
    for read in stream:
        trace, stats = _with_names(read), read.stats
        if headers_only and read.data.dtype.kind in "iuf":
            trace = trace._replace(samples=np.broadcast_to(np.float32(0), stats.npts))
        if "seg2" in stats:
            trace = seg2.with_timing(trace, stats.seg2, options)
        elif header := _segy_header(stats):
            binary = getattr(stream, "stats", {}).get("binary_file_header", {})
            interval = binary.get("sample_interval_in_microseconds", 0)
            trace = segy.with_timing(trace, header, interval, options)
        traces.append(trace)
    return traces


def _with_names(read: Any) -> Trace:
    stats, samples = read.stats, read.data
    if np.ma.isMaskedArray(samples):
        samples = np.ma.filled(samples.astype(np.float64), np.nan)
    codes = Codes(*(stats[name].strip() for name in Codes._fields))
    trace = Trace(samples, float(stats.sampling_rate), stats.starttime.timestamp, codes)
    if "sac" in stats:
        return sac.with_header(trace, stats.sac, stats.delta)
    if codes.channel:
        return trace
    if "seg2" in stats:
        return seg2.with_names(trace, stats.seg2)
    header = _segy_header(stats)
    return segy.with_names(trace, header) if header else trace


def _segy_header(stats: Any) -> dict[str, int] | None:
    header = (stats.get("segy") or stats.get("su") or {}).get("trace_header")
    return None if header is None else {name: getattr(header, name, 0) for name in segy.FIELDS}
