"""Detect the seismic format of a file, and read it with the library that handles it best.

`read_seismic` is the entry point. ObsPy reads most formats. The exceptions are miniSEED 3
(pymseed), some variants of SEG-Y (segyio) and WAV (SciPy).

ObsPy leaves some facts in the header of the original format, such as the direction of a SEG-Y trace
or its recording delay. `extract_traces` and `convert_stream` recover them from an ObsPy `Stream`.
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
from quakesift.io.waveforms.channels import (
    DAMAGED_NOTE,
    Channel,
    NotWaveformError,
    report_parser_errors,
)
from quakesift.io.waveforms.grouping.headings import assign_columns
from quakesift.io.waveforms.seismic import miniseed, sac, seg2, segy
from quakesift.io.waveforms.seismic.plugins import detect_format, read_stream
from quakesift.io.waveforms.seismic.traces import RawTrace, build_channels

# The ObsPy formats that are tried on a file that starts as text. Trying the binary formats is slow,
# and some of their tests are loose enough to accept text.
_TEXT_FORMATS = re.compile("GSE[12]|SACXY|Q|SH_ASC|SLIST|TSPAIR|CSS|NNSA_KB_CORE|KNET|PDAS|MSEED")
# For these formats, reading only the headers saves time.
_HEADERS_ONLY_FORMATS = ("MSEED", "SAC")
# A wfdisc file is a fixed-width table whose lines refer to the files that contain the samples.
# These are the columns of the folder and the file name, in its two variants.
_WFDISC_PATH_COLUMNS = {
    "CSS": (slice(148, 212), slice(213, 245)),
    "NNSA_KB_CORE": (slice(149, 213), slice(214, 246)),
}


def read_seismic(
    path: Path, head: bytes, size: int, options: ReadOptions, headers_only: bool = False
) -> list[Channel | Problem] | None:
    """Read a file, if it is in a seismic format.

    Args:
        path: The file.
        head: Its first few thousand bytes.
        size: Its size in bytes.
        options: Facts that the file does not state.
        headers_only: Whether the samples may be skipped, and replaced by as many zeros.

    Returns:
        The channels, and a `Problem` per log channel. None if the format is not a seismic one.

    Raises:
        DataError: If the format is recognised, but the file is damaged or an unsupported variant.
    """
    if head.startswith(miniseed.VERSION_3_SIGNATURE):
        return build_channels(miniseed.read_version_3(path.read_bytes()), options)
    if head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE":
        return _read_wav(path, options)
    if miniseed.RECORD_HEADER.match(head) and not is_text(head):
        return _read_as_format(path, "MSEED", options, headers_only)
    if sac_layout := sac.identify(head, size):
        # `fsize` makes ObsPy check the size of the file, and a footer would fail that check.
        return _read_as_format(path, "SAC", options, headers_only, fsize=not sac_layout.has_footer)
    if segy_layout := segy.identify(head, size):
        if segy_layout.special_feature:
            return build_channels(segy.read_with_segyio(path, segy_layout, options), options)
        return _read_as_format(path, "SEGY", options, headers_only)
    if format_name := _detect_other_format(path, head):
        return _read_as_format(path, format_name, options, headers_only)
    if miniseed.FULL_SEED_HEADER.match(head):
        raise NotWaveformError("It is dataless SEED: it describes stations, and has no samples.")
    return None


def convert_stream(
    stream: Iterable[Any], options: ReadOptions | None = None
) -> list[Channel | Problem]:
    """Convert ObsPy traces that come from a user to channels.

    The user may have resampled or trimmed the traces. So their own rates and start times are used,
    and not those in the headers of the original files.
    """
    traces = [_convert_trace(obspy_trace) for obspy_trace in stream]
    return build_channels(traces, options or ReadOptions())


def extract_traces(stream: Any, options: ReadOptions, headers_only: bool = False) -> list[RawTrace]:
    """Convert an ObsPy `Stream` that was just read from a file, and correct its timing.

    Pass `headers_only` if the stream was read without samples. Each trace then gets zeros.
    """
    traces = []
    for obspy_trace in stream:
        stats = obspy_trace.stats
        trace = _convert_trace(obspy_trace)
        if headers_only and obspy_trace.data.dtype.kind in "iuf":
            # Broadcasting gives the right length without using memory.
            trace = trace._replace(samples=np.broadcast_to(np.float32(0), stats.npts))
        if "seg2" in stats:
            trace = seg2.apply_timing(trace, stats.seg2, options)
        elif trace_header := _get_segy_header(stats):
            file_header = getattr(stream, "stats", {}).get("binary_file_header", {})
            file_interval_us = file_header.get("sample_interval_in_microseconds", 0)
            trace = segy.apply_timing(trace, trace_header, file_interval_us, options)
        traces.append(trace)
    return traces


def _detect_other_format(path: Path, head: bytes) -> str | None:
    """Detect a format with ObsPy's own tests, and return ObsPy's name for it."""
    from obspy.core.util.base import ENTRY_POINTS

    # Even the test for a pickle would run the code in it.
    format_names = [name for name in ENTRY_POINTS["waveform"] if name != "PICKLE"]
    if is_text(head):
        format_names = [name for name in format_names if _TEXT_FORMATS.fullmatch(name)]
        # Full SEED starts with pages of text, but a table of numbers must not be taken for it.
        may_be_seed = miniseed.FULL_SEED_HEADER.match(head) or head[6:128].isspace()
        if not may_be_seed:
            format_names = [name for name in format_names if name != "MSEED"]
    elif head.startswith(seg2.SIGNATURES):
        format_names.insert(0, "SEG2")  # Before the formats that have no signature.
    return detect_format(path, "waveform", format_names)


def _read_as_format(
    path: Path, format_name: str, options: ReadOptions, headers_only: bool, **settings: bool
) -> list[Channel | Problem]:
    """Read a file with ObsPy's reader for `format_name`, which receives the `settings`."""
    _check_data_files(path, format_name)
    headers_only = headers_only and format_name in _HEADERS_ONLY_FORMATS
    source = seg2.hide_date(path.read_bytes()) if format_name == "SEG2" else path
    stream, notes = read_stream(source, format_name, headonly=headers_only, **settings)
    if format_name == "MSEED" and miniseed.has_partial_last_record(path, stream):
        notes = (DAMAGED_NOTE,)
    return build_channels(extract_traces(stream, options, headers_only), options, notes)


def _check_data_files(index_path: Path, format_name: str) -> None:
    """Check that the files to which an index file refers exist, and are in or under its folder.

    Otherwise a malicious index could expose the bytes of any file on the computer as samples.
    """
    for data_path in dict.fromkeys(_list_data_files(index_path, format_name)):
        # If the file is missing, ObsPy tries the same name with ".gz".
        candidates = [data_path.resolve(), Path(f"{data_path}.gz").resolve()]
        folder = index_path.parent.resolve()
        if not all(candidate.is_relative_to(folder) for candidate in candidates):
            raise DataError(
                f"It takes its samples from {data_path}, outside its own folder. Move that file "
                "beside or below it, and name it by a relative path."
            )
        existing = next((candidate for candidate in candidates if candidate.exists()), None)
        if existing is None or not existing.is_file():
            raise DataError(
                f"Its samples are in {data_path}, which is missing. Copy that file too."
            )


def _list_data_files(index_path: Path, format_name: str) -> Iterator[Path]:
    """Yield the separate files that contain the samples. Most formats have none."""
    if format_name == "Q":
        yield index_path.with_name(f"{index_path.stem}.QBN")
    elif format_name in _WFDISC_PATH_COLUMNS:
        folder_column, name_column = _WFDISC_PATH_COLUMNS[format_name]
        with index_path.open("rb") as lines:
            for line in lines:
                folder = line[folder_column].strip().decode()
                name = line[name_column].strip().decode()
                yield index_path.parent / folder / name


def _convert_trace(obspy_trace: Any) -> RawTrace:
    """Convert an ObsPy `Trace`, with any direction and position from its format's own header."""
    stats = obspy_trace.stats
    samples = obspy_trace.data
    if np.ma.isMaskedArray(samples):
        samples = np.ma.filled(samples.astype(np.float64), np.nan)
    codes = Codes(*(stats[name].strip() for name in Codes._fields))
    trace = RawTrace(samples, float(stats.sampling_rate), stats.starttime.timestamp, codes)
    if "sac" in stats:
        return sac.apply_header(trace, stats.sac, stats.delta)
    if codes.channel:
        return trace
    if "seg2" in stats:
        return seg2.apply_geometry(trace, stats.seg2)
    segy_header = _get_segy_header(stats)
    return segy.apply_geometry(trace, segy_header) if segy_header else trace


def _get_segy_header(stats: Any) -> dict[str, int] | None:
    """Return the fields that are used from a SEG-Y or SU trace header, if there is one."""
    format_stats = stats.get("segy") or stats.get("su") or {}
    header = format_stats.get("trace_header")
    if header is None:
        return None
    return {name: getattr(header, name, 0) for name in segy.TRACE_HEADER_FIELDS}


def _read_wav(path: Path, options: ReadOptions) -> list[Channel | Problem]:
    # ObsPy's reader interleaves the channels into one trace, and supports only integer samples.
    from scipy.io import wavfile

    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        report_parser_errors("WAV"),
    ):
        rate, samples = wavfile.read(path)
    if not rate or not samples.size:
        raise DataError("It is a WAV file with no samples, or no sampling rate. Export it again.")
    is_truncated = any("EOF" in str(warning.message) for warning in caught or ())
    notes = (DAMAGED_NOTE,) if is_truncated else ()

    rows = samples.reshape(len(samples), -1).T  # Shape (channels, samples), also for mono.
    assignments = assign_columns([""] * len(rows), options.components)
    channels: list[Channel | Problem] = []
    for row, assignment in zip(rows, assignments, strict=True):
        if assignment:
            sensor, component, guesses, _ = assignment
            channels.append(
                Channel(row, float(rate), sensor, component, notes=notes, guesses=guesses)
            )
    return channels
