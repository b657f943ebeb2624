"""Reading any waveform file: recognise its format from its content, and call the right reader.

`read_file` never raises for a bad file. It returns a `Problem` instead, so that one file does not
stop a whole folder. `read_channels` is the variant that raises.

Formats are recognised by their signature (magic number) in the *head*, the first bytes of the file.
The file's name matters only when that fails. It then decides whether the failure is worth
reporting: an unreadable "a.mseed" is lost data, whereas "notes.txt" can be ignored. The one format
that is recognised by name is MATLAB version 4, which has no signature.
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
from quakesift.io.waveforms.array_channels import variables_to_channels
from quakesift.io.waveforms.array_files import (
    Variables,
    load_hdf5,
    load_mat,
    load_npy,
    load_npz,
    load_tdms,
)
from quakesift.io.waveforms.channels import (
    Channel,
    NotWaveformError,
    is_real_time,
    summarise_error,
)
from quakesift.io.waveforms.grouping.codes import apply_assignments, assign_across_files
from quakesift.io.waveforms.seismic import miniseed
from quakesift.io.waveforms.seismic.files import read_seismic
from quakesift.io.waveforms.seismic.traces import build_channels
from quakesift.io.waveforms.text import read_text

log = logging.getLogger(__name__)

_HEAD_BYTES = 4096
# Up to this size, reading a whole file costs less than opening it twice.
_SMALL_FILE_BYTES = 2**20
_MAX_ARCHIVE_DEPTH = 3
# What unpacking, or an absurd value in a header, may raise. ImportError and AttributeError are left
# out on purpose: they show a faulty installation, which must not be reported as a damaged file.
_DAMAGE_ERRORS = (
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
_NON_WAVEFORM_SIGNATURES = {
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"GIF8": "an image",
    b"II*\x00": "an image",
    b"%PDF": "a document",
    b"\xd0\xcf\x11\xe0": "an Office or system file",
    b"SQLite format": "a database",
    b"TDSh": "the index of a TDMS file",
}
# These formats may well hold waveforms, but there is no reader for them.
_UNSUPPORTED_SIGNATURES = {
    b"PAR1": "a Parquet table. Save it as CSV or NPZ",
    b"ARROW1": "an Arrow table. Save it as CSV or NPZ",
    b"CDF\x01": "classic netCDF. Save it as netCDF-4 or NPZ",
    b"CDF\x02": "classic netCDF. Save it as netCDF-4 or NPZ",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!\x1a": "a RAR archive. Unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it first",
}
# Files that are expected to hold waveforms. A failure to read one is never ignorable.
_DATA_SUFFIX = re.compile(
    r"\.(m|ms|msd|ms[23]|(mini|m)?seed3?|sac|se?g[y2]|su|wav|np[yz]|mat|gse|gcf|dat|tdms)"
)
# Files that often lie among waveforms. They are ignorable if empty or of an unknown format.
_CLUTTER_SUFFIX = re.compile(
    r"\.(txt|md|log|ini|cfg|json|xml|ya?ml|html|bmp|png|jpe?g|pdf|docx?|db|lnk|qbn|w|tmp|lock)"
)
# The formats that the user is advised to convert an unknown file to, with their suffixes.
_ADVISED_FORMATS = {
    "miniSEED": re.compile(r"\.(ms|msd|ms[23]|(mini|m)?seed3?)"),
    "SAC": re.compile(r"\.sac"),
    "SEG-Y": re.compile(r"\.se?gy"),
    "text": re.compile(r"\.(txt|csv|tsv|asc)"),
}


def read_channels(
    path: str | os.PathLike, options: ReadOptions | None = None, headers_only: bool = False
) -> list[Channel]:
    """Read the channels of one file as they are stored, without joining them into records.

    If only a part of the file can be read, the problems with the rest are logged.

    Args:
        path: The file.
        options: Settings for what the file does not state, such as its sampling rate.
        headers_only: Allow the reader to skip the samples, and return zeros of the same length.
            Only some formats can do so.

    Raises:
        NotWaveformError: The file is something else, such as an image or a table of labels.
        DataError: No channel can be read for any other reason.
    """
    items = read_file(str(path), options or ReadOptions(), headers_only)
    channels = [item for item in items if isinstance(item, Channel)]
    problems = [item for item in items if isinstance(item, Problem)]
    for problem in problems:
        if not channels:
            error_type = NotWaveformError if problem.ignorable else DataError
            raise error_type(f"{path}: {problem.reason}")
        level = logging.DEBUG if problem.ignorable else logging.WARNING
        log.log(level, "%s: %s", path, problem.reason)
    return channels


def read_file(
    file: str, options: ReadOptions, headers_only: bool = False
) -> list[Channel | Problem]:
    """Read one file into channels, with a `Problem` for whatever cannot be read.

    Args:
        file: The file's path.
        options: Settings for what the file does not state, such as its sampling rate.
        headers_only: Allow the reader to skip the samples, and return zeros of the same length.

    Returns:
        At least one item. The `file` of every item is set to this path.
    """
    items = _try_read(file, file, options, headers_only, depth=0)
    if not items:
        return [Problem(file, "It holds no samples.")]
    return [item if item.file == file else replace(item, file=file) for item in items]


def _try_read(
    file: str, name: str, options: ReadOptions, headers_only: bool, depth: int
) -> list[Channel | Problem]:
    """Call `_read_by_format`, and turn its errors into a `Problem`."""
    try:
        return _read_by_format(file, name, options, headers_only, depth)
    except NotWaveformError as error:
        is_expected_to_be_data = _DATA_SUFFIX.fullmatch(_suffix(name))
        return [Problem("", str(error), ignorable=not is_expected_to_be_data)]
    except DataError as error:
        return [Problem("", str(error))]
    except FileNotFoundError:
        return [Problem("", "There is no such file.")]
    except PermissionError:
        return [Problem("", "There is no permission to read it.")]
    except MemoryError:
        return [Problem("", "There is too little memory to read it. Split it into smaller files.")]
    except _DAMAGE_ERRORS as error:
        log.debug("Reading %s failed", name, exc_info=True)
        return [Problem("", f"It is damaged or cut off ({summarise_error(error)}). Copy it again.")]


def _read_by_format(
    file: str, name: str, options: ReadOptions, headers_only: bool, depth: int
) -> list[Channel | Problem]:
    """Try each family of formats in turn.

    Args:
        file: The path to read. For a member of an archive, this is a temporary file.
        name: The name that the user knows the file by.
        options: The user's options.
        headers_only: As for `read_file`.
        depth: The number of archives that enclose the file.
    """
    status = os.stat(file)  # noqa: PTH116 (a Path would add a tenth to a small file's cost)
    if not stat.S_ISREG(status.st_mode):
        raise NotWaveformError("It is not a regular file.")
    size = status.st_size
    limits.check_bytes(size, limits.MAX_FILE_BYTES, "It")
    with open(file, "rb") as opened:  # noqa: PTH123
        content = opened.read(size if size <= _SMALL_FILE_BYTES else _HEAD_BYTES)

    # Fast path: a small, undamaged miniSEED file is decoded from the bytes already read.
    if len(content) == size and miniseed.RECORD_HEADER.match(content):
        traces = miniseed.read_intact_version_2(content)
        if traces:
            return build_channels(traces, options, file=name)

    path = Path(file)
    head = content[:_HEAD_BYTES]
    _reject_unsupported(head, name)
    if (variables := _load_array_file(path, head)) is not None:
        return [*variables_to_channels(variables, options)]
    if compressed.is_packed(head):
        return _read_archive(path, name, head, options, depth)
    if (items := read_seismic(path, head, size, options, headers_only)) is not None:
        return items
    if is_text(head):
        limits.check_bytes(size, limits.MAX_TEXT_BYTES, "As text, it")
        return [*read_text(path.read_bytes(), options)]
    if _suffix(name) == ".mat":  # MATLAB version 4 has no signature.
        return [*variables_to_channels(load_mat(path), options)]
    raise _unknown_format_error(head, name)


def _load_array_file(path: Path, head: bytes) -> Variables | None:
    """Load a NumPy, HDF5, MATLAB or TDMS file. Return None for any other format."""
    if head.startswith(b"\x93NUMPY"):
        return load_npy(path)
    if b"\x89HDF" in (head[:4], head[512:516]):  # MATLAB 7.3 puts 512 bytes before the signature.
        return load_hdf5(path)
    if head.startswith(b"MATLAB 5"):
        return load_mat(path)
    if head.startswith(b"TDSm"):
        return load_tdms(path)
    if compressed.is_zip(head):
        members = compressed.list_zip_members(path, limits.MAX_UNPACKED_BYTES)
        if "[Content_Types].xml" in members or "mimetype" in members:
            raise NotWaveformError("It is an Office file. Save waveforms from it as CSV.")
        if all(member.endswith(".npy") for member in members):
            return load_npz(path)
    return None


def _read_archive(
    path: Path, name: str, head: bytes, options: ReadOptions, depth: int
) -> list[Channel | Problem]:
    """Read a compressed file or an archive."""
    if depth >= _MAX_ARCHIVE_DEPTH:
        raise DataError("It holds archives within archives. Unpack it first.")
    items = list(_read_members(path, name, head, options, depth))
    channels = [item for item in items if isinstance(item, Channel)]
    problems = [item for item in items if isinstance(item, Problem)]
    # The components of one sensor may be in different members, so assign the sensors again.
    assignments = assign_across_files(channels, options.components)
    return [*apply_assignments(channels, assignments), *problems]


def _read_members(
    path: Path, name: str, head: bytes, options: ReadOptions, depth: int
) -> Iterator[Channel | Problem]:
    """Unpack the members to a temporary file, one at a time, and read them."""
    n_samples = 0
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "unpacked")
        # `member` is the name inside the archive, or "" for a single compressed file.
        for member in compressed.unpack(path, head, scratch):
            items = _try_read(
                str(scratch), member or name, options, headers_only=False, depth=depth + 1
            )
            for item in items:
                if isinstance(item, Problem):
                    yield replace(item, reason=f"{member}: {item.reason}") if member else item
                    continue
                n_samples += len(item.samples)
                limits.check_shape(0, n_samples)
                if member and not (item.sensor and is_real_time(item.start_time)):
                    # Without a sensor and a start time, only their names keep members apart.
                    sensor = f"{member} {item.sensor}".strip()
                    item = replace(item, sensor=sensor, is_named_by_codes=False)
                yield item


def _reject_unsupported(head: bytes, name: str) -> None:
    """Raise if the file is empty, or if its signature shows a format that has no reader."""
    if not head:
        raise _error_type(name)("It is empty.")
    for signature, description in _NON_WAVEFORM_SIGNATURES.items():
        if head.startswith(signature):
            raise NotWaveformError(f"It is {description}, not a waveform.")
    for signature, advice in _UNSUPPORTED_SIGNATURES.items():
        if head.startswith(signature):
            raise DataError(f"It is {advice}.")


def _unknown_format_error(head: bytes, name: str) -> DataError:
    """Build the error for a file that no reader recognises."""
    is_pickle = head[0] == 0x80 and head[1:2] in b"\x02\x03\x04\x05"  # Protocols 2 to 5.
    if is_pickle:
        return DataError("It is a pickle, which could run code. Save it as miniSEED or NPZ.")
    # Never advise converting a file to the format that its name already claims.
    suffix = _suffix(name)
    claimed = [kind for kind, pattern in _ADVISED_FORMATS.items() if pattern.fullmatch(suffix)]
    advised = [kind for kind in _ADVISED_FORMATS if kind not in claimed]
    advice = f"{', '.join(advised[:-1])} or {advised[-1]}"
    if claimed:
        return _error_type(name)(
            f"It is named as {claimed[0]}, but its content is damaged or of another kind. Copy it "
            f"again, or convert it to {advice}."
        )
    return _error_type(name)(f"It is in no known waveform format. Export it as {advice}.")


def _error_type(name: str) -> type[DataError]:
    """Choose the error for an unreadable file. `NotWaveformError` makes it ignorable."""
    return NotWaveformError if _CLUTTER_SUFFIX.fullmatch(_suffix(name)) else DataError


def _suffix(name: str) -> str:
    """Return a file name's extension in lower case, ignoring a final ".gz"."""
    return PurePath(name.lower().removesuffix(".gz")).suffix
