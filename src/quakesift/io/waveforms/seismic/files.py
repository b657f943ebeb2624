"""Telling which seismic format a file has, and reading it with the library that knows it best."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

from quakesift.core.errors import DataError
from quakesift.core.records import Problem
from quakesift.io.decoding import is_text
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms.channels import Channel, NotWaveformError
from quakesift.io.waveforms.damage import DAMAGED, parsing
from quakesift.io.waveforms.grouping.headings import place_columns
from quakesift.io.waveforms.seismic import miniseed, sac, seg2, segy
from quakesift.io.waveforms.seismic.indexes import require_own_folder
from quakesift.io.waveforms.seismic.plugins import first_format, read_stream
from quakesift.io.waveforms.seismic.streams import traces_of
from quakesift.io.waveforms.seismic.traces import place_traces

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
