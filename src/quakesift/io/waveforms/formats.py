"""Telling a file's format from its content, and handing it to the right reader.

What to say of a file that holds no waveforms that can be read.
"""

from __future__ import annotations

import logging
import lzma
import os
import re
import stat
import struct
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePath

from quakesift.core.errors import DataError
from quakesift.core.records import Problem
from quakesift.io import compressed, limits
from quakesift.io.decoding import is_text
from quakesift.io.options import ReadOptions
from quakesift.io.waveforms import formats
from quakesift.io.waveforms.array_channels import variables_to_channels
from quakesift.io.waveforms.array_files import (
    Variables,
    load_hdf5,
    load_mat,
    load_npy,
    load_npz,
    load_tdms,
)
from quakesift.io.waveforms.channels import Channel, NotWaveformError, cause_of, is_real_time
from quakesift.io.waveforms.grouping.codes import moved, places_among
from quakesift.io.waveforms.seismic import miniseed
from quakesift.io.waveforms.seismic.files import read_seismic
from quakesift.io.waveforms.seismic.traces import place_traces
from quakesift.io.waveforms.text import read_text

# What unpacking, or an absurd value in a header, may raise. A missing module or attribute is a
# fault of the installation, and must not pass for one of the file.
SIGNS_OF_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    TypeError,
    LookupError,
    ArithmeticError,
    RuntimeError,
    struct.error,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)
_NOT_WAVEFORMS = {
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"GIF8": "an image",
    b"II*\x00": "an image",
    b"%PDF": "a document",
    b"\xd0\xcf\x11\xe0": "an Office or system file",
    b"SQLite format": "a database",
    b"TDSh": "the index of a TDMS file",
}
_NOT_READ = {
    b"PAR1": "a Parquet table. Save it as CSV or NPZ",
    b"ARROW1": "an Arrow table. Save it as CSV or NPZ",
    b"CDF\x01": "classic netCDF. Save it as netCDF-4 or NPZ",
    b"CDF\x02": "classic netCDF. Save it as netCDF-4 or NPZ",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!\x1a": "a RAR archive. Unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it first",
}
# A name never picks a reader. It only says whether an unreadable file is a loss.
_DATA_SUFFIX = re.compile(
    r"\.(m|ms|msd|ms[23]|(mini|m)?seed3?|sac|se?g[y2]|su|wav|np[yz]|mat|gse|gcf|dat|tdms)"
)
_NOTE_SUFFIX = re.compile(
    r"\.(txt|md|log|ini|cfg|json|xml|ya?ml|html|bmp|png|jpe?g|pdf|docx?|db|lnk|qbn|w|tmp|lock)"
)
_NAMED_AS = {
    "miniSEED": re.compile(r"\.(ms|msd|ms[23]|(mini|m)?seed3?)"),
    "SAC": re.compile(r"\.sac"),
    "SEG-Y": re.compile(r"\.se?gy"),
    "text": re.compile(r"\.(txt|csv|tsv|asc)"),
}


def suffix_of(name: str) -> str:
    """The extension of a file's name, in lower case and without ".gz"."""
    return PurePath(name.lower().removesuffix(".gz")).suffix


def is_named_as_data(name: str) -> bool:
    """Whether a file of this name is expected to hold waveforms."""
    return bool(_DATA_SUFFIX.fullmatch(suffix_of(name)))


def refuse_other_kinds(head: bytes, name: str) -> None:
    """Refuse a file that is empty, or whose first bytes show a kind that is not read."""
    if not head:
        raise _error_for(name)("It is empty.")
    for signature, kind in _NOT_WAVEFORMS.items():
        if head.startswith(signature):
            raise NotWaveformError(f"It is {kind}, not a waveform.")
    for signature, advice in _NOT_READ.items():
        if head.startswith(signature):
            raise DataError(f"It is {advice}.")


def unknown_format(head: bytes, name: str) -> DataError:
    """The error for a file that no reader knows. It never advises the format that was given."""
    if head[0] == 0x80 and head[1:2] in b"\x02\x03\x04\x05":
        return DataError("It is a pickle, which could run code. Save it as miniSEED or NPZ.")
    given = [kind for kind, suffix in _NAMED_AS.items() if suffix.fullmatch(suffix_of(name))]
    *others, last = (kind for kind in _NAMED_AS if kind not in given)
    advice = f"{', '.join(others)} or {last}"
    if given:
        return _error_for(name)(
            f"It is named as {given[0]}, but its content is damaged or of another kind. Copy it "
            f"again, or convert it to {advice}."
        )
    return _error_for(name)(f"It is in no known waveform format. Export it as {advice}.")


def _error_for(name: str) -> type[DataError]:
    return NotWaveformError if _NOTE_SUFFIX.fullmatch(suffix_of(name)) else DataError


log = logging.getLogger(__name__)

HEAD_BYTES = 4096
# Up to here, reading a file whole costs less than opening it twice.
_SMALL_FILE_BYTES = 2**20
_DEEPEST_PACKING = 3


def read_channels(
    path: str | os.PathLike, options: ReadOptions | None = None, headers_only: bool = False
) -> list[Channel]:
    """Read the channels of one file as they are stored, without joining them.

    With `headers_only`, formats that allow it may skip their samples and give zeros of the same
    length. Raises `DataError` if no channel can be read.
    """
    found = read_file(str(path), options or ReadOptions(), headers_only)
    channels = [item for item in found if isinstance(item, Channel)]
    for problem in (item for item in found if isinstance(item, Problem)):
        if not channels:
            kind = NotWaveformError if problem.ignorable else DataError
            raise kind(f"{path}: {problem.reason}")
        level = logging.DEBUG if problem.ignorable else logging.WARNING
        log.log(level, "%s: %s", path, problem.reason)
    return channels


def read_file(
    file: str, options: ReadOptions, headers_only: bool = False
) -> list[Channel | Problem]:
    """Read one file into channels, with a `Problem` for whatever cannot be read."""
    found = _attempt(file, file, options, headers_only, 0) or [
        Problem(file, "It holds no samples.")
    ]
    return [item if item.file == file else replace(item, file=file) for item in found]


def _attempt(
    file: str, name: str, options: ReadOptions, headers_only: bool, depth: int
) -> list[Channel | Problem]:
    try:
        return _read(file, name, options, headers_only, depth)
    except NotWaveformError as error:
        return [Problem("", str(error), ignorable=not formats.is_named_as_data(name))]
    except DataError as error:
        return [Problem("", str(error))]
    except FileNotFoundError:
        return [Problem("", "There is no such file.")]
    except PermissionError:
        return [Problem("", "There is no permission to read it.")]
    except MemoryError:
        return [Problem("", "There is too little memory to read it. Split it into smaller files.")]
    except formats.SIGNS_OF_DAMAGE as error:
        log.debug("Reading %s failed", name, exc_info=True)
        return [Problem("", f"It is damaged or cut off ({cause_of(error)}). Copy it again.")]


def _read(
    file: str, name: str, options: ReadOptions, headers_only: bool, depth: int
) -> list[Channel | Problem]:
    status = os.stat(file)  # noqa: PTH116 (a Path would add a tenth to a small file's cost)
    if not stat.S_ISREG(status.st_mode):
        raise NotWaveformError("It is not a regular file.")
    size = status.st_size
    limits.check_bytes(size, limits.FILE_BYTES, "It")
    with open(file, "rb") as opened:  # noqa: PTH123
        content = opened.read(size if size <= _SMALL_FILE_BYTES else HEAD_BYTES)
    is_small_miniseed = len(content) == size and miniseed.RECORD_HEADER.match(content)
    if is_small_miniseed and (traces := miniseed.read_sound_version_2(content)):
        return place_traces(traces, options, file=name)

    path, head = Path(file), content[:HEAD_BYTES]
    formats.refuse_other_kinds(head, name)
    if (variables := _load_arrays(path, head)) is not None:
        return [*variables_to_channels(variables, options)]
    if compressed.is_packed(head):
        members = list(_read_packed(path, name, head, options, depth))
        channels = [item for item in members if isinstance(item, Channel)]
        problems = [item for item in members if isinstance(item, Problem)]
        return [*moved(channels, places_among(channels, options.components)), *problems]
    if (found := read_seismic(path, head, size, options, headers_only)) is not None:
        return found
    if is_text(head):
        limits.check_bytes(size, limits.TEXT_BYTES, "As text, it")
        return [*read_text(path.read_bytes(), options)]
    if formats.suffix_of(name) == ".mat":  # Version 4 has no signature.
        return [*variables_to_channels(load_mat(path), options)]
    raise formats.unknown_format(head, name)


def _load_arrays(path: Path, head: bytes) -> Variables | None:
    if head.startswith(b"\x93NUMPY"):
        return load_npy(path)
    if b"\x89HDF" in (head[:4], head[512:516]):
        return load_hdf5(path)
    if head.startswith(b"MATLAB 5"):
        return load_mat(path)
    if head.startswith(b"TDSm"):
        return load_tdms(path)
    if compressed.is_zip(head):
        names = compressed.zip_names(path, limits.UNPACKED_BYTES)
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise NotWaveformError("It is an Office file. Save waveforms from it as CSV.")
        if all(name.endswith(".npy") for name in names):
            return load_npz(path)
    return None


def _read_packed(
    path: Path, name: str, head: bytes, options: ReadOptions, depth: int
) -> Iterator[Channel | Problem]:
    if depth >= _DEEPEST_PACKING:
        raise DataError("It holds archives within archives. Unpack it first.")
    total = 0
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "unpacked")
        for member in compressed.unpack(path, head, scratch):
            for item in _attempt(str(scratch), member or name, options, False, depth + 1):
                if isinstance(item, Problem):
                    yield replace(item, reason=f"{member}: {item.reason}") if member else item
                    continue
                total += len(item.samples)
                limits.check_shape(0, total)
                if member and not (item.sensor and is_real_time(item.start_time)):
                    # Nothing else keeps the nameless files of one archive apart.
                    sensor = f"{member} {item.sensor}".strip()
                    item = replace(item, sensor=sensor, named_by_codes=False)
                yield item
