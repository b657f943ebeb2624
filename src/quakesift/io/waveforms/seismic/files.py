"""Telling which seismic format a file has, and reading it with the library that knows it best.

Formats that keep their samples in other files, which must lie in the index's own folder.

ObsPy's traces, with the facts that it leaves in their formats' own headers.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Codes, Problem
from quakesift.io.decoding import is_text
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import DAMAGED, Channel, NotWaveformError, parsing
from quakesift.io.waveforms.grouping.headings import place_columns
from quakesift.io.waveforms.seismic import miniseed, sac, seg2, segy
from quakesift.io.waveforms.seismic.plugins import first_format, read_stream
from quakesift.io.waveforms.seismic.traces import RawTrace, place_traces

# Where a line of a wfdisc table names a folder and a file.
_WFDISC_FIELDS = {
    "CSS": (slice(148, 212), slice(213, 245)),
    "NNSA_KB_CORE": (slice(149, 213), slice(214, 246)),
}


def require_own_folder(index: Path, format_name: str) -> None:
    """Refuse an index that would give out the bytes of any other file as samples."""
    for named in dict.fromkeys(_named_files(index, format_name)):
        # ObsPy falls back on the same name with .gz.
        places = [named.resolve(), Path(f"{named}.gz").resolve()]
        if not all(place.is_relative_to(index.parent.resolve()) for place in places):
            raise DataError(
                f"It takes its samples from {named}, outside its own folder. Move that file "
                "beside or below it, and name it by a relative path."
            )
        found = next((place for place in places if place.exists()), None)
        if found is None or not found.is_file():
            raise DataError(f"Its samples are in {named}, which is missing. Copy that file too.")


def _named_files(index: Path, format_name: str) -> Iterator[Path]:
    if format_name == "Q":
        yield index.with_name(f"{index.stem}.QBN")
    elif fields := _WFDISC_FIELDS.get(format_name):
        with index.open("rb") as lines:
            for line in lines:
                yield index.parent.joinpath(*(line[field].strip().decode() for field in fields))


def channels_of(
    stream: Iterable[Any], options: ReadOptions | None = None
) -> list[Channel | Problem]:
    """Turn a stream that a user has read, and perhaps changed, into channels.

    Its own rates and start times count, and no longer those in its files' headers.
    """
    return place_traces([_with_names(trace) for trace in stream], options or ReadOptions())


def traces_of(stream: Any, options: ReadOptions, headers_only: bool = False) -> list[RawTrace]:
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


def _with_names(read: Any) -> RawTrace:
    stats, samples = read.stats, read.data
    if np.ma.isMaskedArray(samples):
        samples = np.ma.filled(samples.astype(np.float64), np.nan)
    codes = Codes(*(stats[name].strip() for name in Codes._fields))
    trace = RawTrace(samples, float(stats.sampling_rate), stats.starttime.timestamp, codes)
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


# Trying binary formats on text is slow, and the looser of their tests pass it.
_TEXT_FORMATS = re.compile("GSE[12]|SACXY|Q|SH_ASC|SLIST|TSPAIR|CSS|NNSA_KB_CORE|KNET|PDAS|MSEED")
_HAS_QUICK_HEADERS = ("MSEED", "SAC")


def read_seismic(
    path: Path, head: bytes, size: int, options: ReadOptions, headers_only: bool = False
) -> list[Channel | Problem] | None:
    """Read a file that starts with `head`, or give None if it is in no seismic format.

    With `headers_only` the samples may be stand-ins.
    """
    if head.startswith(miniseed.VERSION_3):
        return place_traces(miniseed.read_version_3(path.read_bytes()), options)
    if head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE":
        return _read_wav(path, options)
    settings = {}
    if miniseed.RECORD_HEADER.match(head) and not is_text(head):
        name: str | None = "MSEED"
    elif sac_file := sac.identify(head, size):
        name, settings = "SAC", {"fsize": not sac_file.has_footer}
    elif segy_file := segy.identify(head, size):
        if segy_file.feature:
            return place_traces(segy.read_with_segyio(path, segy_file, options), options)
        name = "SEGY"
    else:
        name = _obspy_format(path, head)
    if name is None:
        if miniseed.FULL_SEED_HEADER.match(head):
            raise NotWaveformError(
                "It is dataless SEED: it describes stations, and has no samples."
            )
        return None

    require_own_folder(path, name)
    headers_only = headers_only and name in _HAS_QUICK_HEADERS
    source = seg2.without_date(path.read_bytes()) if name == "SEG2" else path
    stream, notes = read_stream(source, name, headonly=headers_only, **settings)
    if name == "MSEED" and miniseed.ends_within_a_record(path, stream):
        notes = (DAMAGED,)
    return place_traces(traces_of(stream, options, headers_only), options, notes)


def _obspy_format(path: Path, head: bytes) -> str | None:
    from obspy.core.util.base import ENTRY_POINTS

    # Even testing for a pickle would run the code in it.
    names = [name for name in ENTRY_POINTS["waveform"] if name != "PICKLE"]
    if is_text(head):  # Full SEED starts with pages of text, but a table of numbers is not SEED.
        is_seed = miniseed.FULL_SEED_HEADER.match(head) or head[6:128].isspace()
        names = [n for n in names if _TEXT_FORMATS.fullmatch(n) and (n != "MSEED" or is_seed)]
    elif head.startswith(seg2.SIGNATURES):  # Before the formats that have no signature.
        names.insert(0, "SEG2")
    return first_format(path, "waveform", names)


def _read_wav(path: Path, options: ReadOptions) -> list[Channel | Problem]:
    # ObsPy's reader would interleave the channels into one trace, and knows only integers.
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True, action="always") as caught, parsing("WAV"):
        rate, samples = wavfile.read(path)
    if not rate or not samples.size:
        raise DataError("It is a WAV file with no samples, or no sampling rate. Export it again.")
    notes = (DAMAGED,) if any("EOF" in str(warning.message) for warning in caught or ()) else ()
    rows = samples.reshape(len(samples), -1).T
    places = place_columns([""] * len(rows), options.components)
    return [
        Channel(row, float(rate), place.sensor, place.component, notes=notes, guesses=place.guesses)
        for row, place in zip(rows, places, strict=True)
        if place
    ]
